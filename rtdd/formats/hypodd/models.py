"""hypoDD's model files: layers for each station, and the 3-D grid of simul2000 and tomoDD."""

import logging
import re
from pathlib import Path

import numpy as np

from rtdd.formats.models.layers import FASTEST_KM_S, LayerTable, checked_layers
from rtdd.formats.text.fortran_records import Record, Records, as_number
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError
from rtdd.traveltime.ellipsoid import FlatFrame
from rtdd.traveltime.grid.model import Grid, Tracer

log = logging.getLogger(__name__)

RATIO_WITHOUT_S_MODEL = 1.73
SLOWEST_KM_S = 1e-6
VELOCITY = "a velocity above 0, in km/s"

_HIGH_RATIO = 2.5
_RATIO = "a ratio of Vp to Vs above 1"
_END_OF_LIST = -9


def read_station_models(path: Path) -> dict[int, LayerTable]:
    """The layered models of IMOD 4, under the numbers by which the station file refers to them."""
    records = Records(path, skip_blank=True)
    models: dict[int, LayerTable] = {}
    while records or not models:
        header = records.take("MODID NLAY")
        number, rows, places = header.whole("MODID", -(2**31)), [], []
        if number in models:
            raise header.error("MODID", str(number), "each model once")
        for _ in range(header.whole("NLAY", 1)):
            record = records.take("TOP VP VS")
            places.append(record.where)
            top_km = record.number("TOP", "a depth in km", -100, 6371)
            rows.append((top_km, *(record.number(name, VELOCITY, SLOWEST_KM_S) for name in ("VP", "VS"))))
        models[number] = checked_layers(LayerTable(*np.array(rows).T), places.__getitem__)
    return models


def read_frame(line: Record) -> FlatFrame:
    """The origin and the rotation of a 3-D grid, from the line LAT3D LON3D ROT3D in degrees."""
    origin = line.number("LAT3D", "degrees from -90 to 90", -90, 90), line.number("LON3D", "degrees", -180, 360)
    return FlatFrame(*origin, line.number("ROT3D", "degrees"))


def read_grid(path: Path, frame: FlatFrame, with_ratios: bool | None, tracer: Tracer) -> Grid:
    """Read a grid in simul2000's format. `with_ratios` says whether Vp/Vs follows Vp; None takes it if it is there."""
    return Grid(frame, *read_nodes(path, with_ratios), tracer)


def read_nodes(
    path: Path, with_ratios: bool | None, either_way: bool = False
) -> tuple[tuple[Floats, Floats, Floats], Floats, Floats]:
    """The rising nodes in x, y and depth, and Vp and Vs over [z, y, x]. tomoDD's files lack simul2000's node lists.

    With `either_way`, an axis whose nodes fall throughout is turned round, with its values.
    """
    records = Records(path, skip_blank=True)
    header = records.take("BLD NX NY NZ")
    header.number("BLD")
    sizes = [header.whole(name, 2) for name in ("NX", "NY", "NZ")]
    axes, order = [], []
    for size, name in zip(sizes, ("XN", "YN", "ZN"), strict=True):
        nodes = np.array(records.numbers(size, name, "a position in km"))
        if falls := either_way and bool((np.diff(nodes) < 0).all()):
            log.warning(
                "%s: the nodes of %s fall, from %g to %g. Each value is put at its node as listed; tomoDD and simul2000"
                " need nodes that rise, so check that the model is not mirrored",
                *(path, name, nodes[0], nodes[-1]),
            )
        order.append(slice(None, None, -1 if falls else 1))
        axes.append(nodes := nodes[order[-1]].copy())
        if (np.diff(nodes) <= 0).any():
            raise InputError(
                f"{path}: {name}: found {nodes[1:][np.diff(nodes) <= 0][0]:g}, expected nodes that increase"
            )
    x, y, z = axes
    # No velocity is 0, so a line of zeros ends a list of nodes.
    if any(re.match(r"\s*0[\s,]+0[\s,]+0\b(?!\.)", line) for line in records.remaining()):
        _skip_node_lists(records)

    def block(name: str, expected: str, least: float) -> Floats:
        rows = [records.numbers(len(x), name, expected, least) for _ in range(len(y) * len(z))]
        return np.ascontiguousarray(np.array(rows).reshape(len(z), len(y), len(x))[tuple(order[::-1])])

    vp = block("VP", VELOCITY, SLOWEST_KM_S)
    if vp.min() > 30:
        raise InputError(f"{path}: VP: found {vp.min():g} and more, which looks like m/s; expected km/s")
    if with_ratios or (with_ratios is None and records):
        ratios = block("Vp/Vs", "a ratio above 1", 1 + 1e-9)
        if (usual := np.median(ratios)) > _HIGH_RATIO:
            log.warning("%s: the values after Vp are read as Vp/Vs, but at about %.3g they look like Vs", path, usual)
        return (x, y, z), vp, vp / ratios
    log.info("%s: Vs is Vp / %g", path, RATIO_WITHOUT_S_MODEL)
    return (x, y, z), vp, vp / RATIO_WITHOUT_S_MODEL


def _skip_node_lists(records: Records) -> None:
    """Tomography's fixed nodes, and its groups of linked ones. Each list ends with `0 0 0`."""

    def goes_on() -> bool:
        return records.take("a node, or 0 0 0").whole("DUM") > 0

    while goes_on():
        pass
    while goes_on():
        records.take("the kind of link")
        while goes_on():
            pass


def read_layers(records: Records, kind: int) -> LayerTable:
    """The layers that stand in hypoDD.inp itself, for IMOD 0, 1 and 5.

    hypoDD checks none of them, and a deep one often holds a placeholder. So an impossible layer under the first is left
    out, and an impossible ratio is replaced, each with a warning.
    """
    if kind == 0:
        rats = records.take("NLAY RATIO")
        count = rats.whole("NLAY", 1)
        ratios = np.full(count, rats.number("RATIO", _RATIO))
    tops = records.take("TOP")
    if kind != 0:
        count = 1 if kind == 5 else max(tops.count_numbers(), 1)
        count -= count > 1 and as_number(tops.words[count - 1]) == _END_OF_LIST
    top_km = np.array([tops.number(f"TOP({n + 1})", "a depth in km") for n in range(count)])
    line = records.take("VEL")
    vp = np.array([line.number(f"VEL({n + 1})", VELOCITY, -np.inf if n else SLOWEST_KM_S) for n in range(count)])
    if kind != 0:
        rats = records.take("RAT")
        ratios = np.array([rats.number(f"RAT({n + 1})", _RATIO) for n in range(count)])
    for layer in np.flatnonzero(ratios <= 1)[:1]:
        error = rats.error(f"RAT({layer + 1})" if kind else "RATIO", f"{ratios[layer]:g}", _RATIO)
        log.warning("%s; %g is used", error, RATIO_WITHOUT_S_MODEL)
    rising, possible = (
        top_km >= np.maximum.accumulate(top_km),
        (vp >= SLOWEST_KM_S) & ((vp <= FASTEST_KM_S) | (vp[0] > FASTEST_KM_S)),
    )
    for record, name, values, sound, expected in (
        (tops, "TOP", top_km, rising, "depths that increase"),
        (line, "VEL", vp, possible, f"{VELOCITY}, as in the first layer"),
    ):
        for layer in np.flatnonzero(~sound):
            log.warning(
                "%s; the layer is left out", record.error(f"{name}({layer + 1})", f"{values[layer]:g}", expected)
            )
    layers = LayerTable(top_km.clip(-100, 6371), vp, vp / np.where(ratios > 1, ratios, RATIO_WITHOUT_S_MODEL))[
        rising & possible
    ]
    return checked_layers(layers[np.append(np.diff(layers.top_km) > 0, True)], lambda _: line.where)
