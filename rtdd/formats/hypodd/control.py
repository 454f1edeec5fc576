"""The control files of ph2dt and of hypoDD, versions 1 and 2. Parameters are named as in their guides."""

import logging
import math
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rtdd.catalog.columns import Labels
from rtdd.formats.hypodd import models
from rtdd.formats.hypodd.events import plain_ids
from rtdd.formats.models.layers import LayerTable
from rtdd.formats.text.fortran_records import Record, Records, as_number
from rtdd.inversion.hypodd.weights import KindWeights, WeightingSet
from rtdd.pairing.ph2dt import Limits
from rtdd.traveltime.grid.model import Grid
from rtdd.traveltime.grid.pseudo_bending import Bending

if TYPE_CHECKING:
    from rtdd.formats.hypodd.solved_grid import SolvedGrid

log = logging.getLogger(__name__)

_VERSION_2 = ("hypodd_2", "hypodd_v2")
_IDAT = {0: "synthetic", 1: "correlations", 2: "picks", 3: "both"}
_IMOD = {0: "layers", 1: "layers with their own Vp/Vs", 4: "layers for each station", 5: "straight rays", 9: "3-D"}
_ANY = -(2**31)
_LIMITS = "MINWGHT MAXDIST MAXSEP MAXNGH MINLNK MINOBS MAXOBS"


@dataclass(frozen=True)
class Ph2dtControl:
    """The content of ph2dt.inp. Picks with a weight from 0 to below `min_weight` (MINWGHT) are not used."""

    stations: Path
    phases: Path
    min_weight: float
    limits: Limits


@dataclass(frozen=True)
class Files:
    """The inputs and outputs that hypoDD.inp names. An input that is None, or an empty name, is not used."""

    correlations: Path | None
    picks: Path | None
    events: Path
    stations: Path
    loc: str
    reloc: str
    each_iteration: bool
    """Whether a .reloc file is written after each iteration. A `-` after its name turns that off."""
    sta: str
    res: str
    src: str


@dataclass(frozen=True)
class Selection:
    """Which data and events hypoDD.inp asks for. A limit that is off is 0 or infinite."""

    data: int
    """IDAT: 0 for synthetic times, 1 for correlations, 2 for picks and 3 for both."""
    waves: int
    """IPHA: 1 for P, 2 for S and 3 for both."""
    station_radius_km: float
    """DIST."""
    least_observations: int
    """OBSCC plus OBSCT, each if its data are used."""
    pair_range_km: tuple[float, float]
    """MINDS and MAXDS."""
    largest_gap_deg: float
    """MAXGAP."""
    cluster: int
    """CID: the cluster to relocate, or 0 for all."""
    ids: Labels
    """The events to relocate, or none for all."""

    @property
    def limits_pairs(self) -> bool:
        """Whether any of MINDS, MAXDS and MAXGAP is in force."""
        return self.pair_range_km != (0, math.inf) or self.largest_gap_deg < math.inf


@dataclass(frozen=True)
class Control:
    """The content of hypoDD.inp, with its velocity model read."""

    path: Path
    files: Files
    selection: Selection
    from_centroid: bool
    """ISTART 1: all events start at their cluster's centroid."""
    svd: bool
    remove_air_quakes: bool
    sets: list[WeightingSet]
    model_kind: int
    """IMOD."""
    model: LayerTable | dict[int, LayerTable] | Grid
    model_file: Path | None
    lines: list[str]
    """Those that are not comments."""


def read_ph2dt(records: Records, folder: Path) -> Ph2dtControl:
    """Parse the lines of ph2dt.inp. Its files are looked for in the working folder, and then in `folder`."""
    stations, phases = (_input(records, f"the {kind} file", folder) for kind in ("station", "phase"))
    line = records.take(_LIMITS)
    min_weight = line.number("MINWGHT", "a weight")
    distance_km, separation_km = (line.number(name, "a distance in km", 0) for name in ("MAXDIST", "MAXSEP"))
    counts = [
        line.whole("MAXNGH", 1),
        *(max(line.whole(name, _ANY), 0) for name in ("MINLNK", "MINOBS")),
        line.whole("MAXOBS", 1),
    ]
    return Ph2dtControl(stations, phases, min_weight, Limits(distance_km, separation_km, *counts))


def read_hypodd(path: Path, lenient: bool = True) -> Control:
    """Parse hypoDD.inp of either version, and check that its input files exist.

    With `lenient`, a choice that is out of range means what it does to the original.
    """
    records = Records(path)
    lines = records.remaining()
    second_version, names, (loc, reloc, *others) = take_names(records)

    line = records.take("IDAT IPHA DIST")
    data, waves = line.choice("IDAT", _IDAT), line.choice("IPHA", {1: "P", 2: "S", 3: "both"}, 3 * lenient)
    radius_km = _limit(line, "DIST")
    line = records.take("OBSCC OBSCT" + " MINDS MAXDS MAXGAP" * second_version)
    least = sum(max(line.whole(name, _ANY), 0) * bool(data & bit) for name, bit in (("OBSCC", 1), ("OBSCT", 2)))
    nearest_km = max(line.number("MINDS"), 0) if second_version else 0
    farthest_km, gap_deg = (_limit(line, name) if second_version else math.inf for name in ("MAXDS", "MAXGAP"))

    line = records.take("ISTART ISOLV" + " IAQ" * second_version + " NSET")
    from_centroid = line.choice("ISTART", {1: "from the centroid", 2: "from the catalog"}, 2 * lenient) == 1
    svd = line.choice("ISOLV", {1: "SVD", 2: "LSQR"}, 2 * lenient) == 1
    remove = (
        not second_version or line.choice("IAQ", {0: "keep air-quakes", 1: "remove them", 2: "keep them"}, lenient) == 1
    )
    sets = [_weighting_set(records, number + 1, data, svd) for number in range(line.whole("NSET", 1))]
    if not any(chosen.iterations for chosen in sets):
        raise line.error("NSET", str(len(sets)), "a set with NITER of 1 or more")

    kind = records.take("IMOD").choice("IMOD", _IMOD) if second_version else 0
    model, model_file = _model(records, kind, path.parent)
    cluster, ids = _cluster_and_ids(records, second_version)
    correlations, picks = (
        _existing(name, f"the {what} file", path.parent)
        if data & bit and (_names_input(name, path.parent) or data == bit)
        else None
        for name, what, bit in zip(names, ("dt.cc", "dt.ct"), (1, 2), strict=False)
    )
    events, stations = (
        _existing(name, f"the {what} file", path.parent)
        for name, what in zip(names[2:], ("event", "station"), strict=True)
    )
    outputs = (loc or "hypoDD.loc", reloc.removesuffix("-") or "hypoDD.reloc")
    files = Files(correlations, picks, events, stations, *outputs, not reloc.endswith("-"), *others)
    selection = Selection(data, waves, radius_km, least, (nearest_km, farthest_km), gap_deg, cluster, ids)
    return Control(path, files, selection, from_centroid, svd, remove, sets, kind, model, model_file, lines)


class ControlModel(NamedTuple):
    """The velocity model of a hypoDD.inp."""

    kind: int
    """IMOD."""
    model: LayerTable | dict[int, LayerTable] | Grid
    station_file: Record
    """The line that names it. With IMOD 4, that file says which layers each station has."""


def read_model(path: Path) -> ControlModel:
    """Only the model of a hypoDD.inp, whose files of events and times need not exist."""
    records = Records(path)
    second_version, names, _ = take_names(records)
    *_, line = (records.take(values) for values in ("IDAT IPHA DIST", "OBSCC OBSCT", "ISTART ISOLV NSET"))
    del line.words[: 2 + second_version]
    for _ in range(line.whole("NSET", 1)):
        records.take("a weighting set")
    kind = records.take("IMOD").choice("IMOD", _IMOD) if second_version else 0
    return ControlModel(kind, _model(records, kind, path.parent)[0], names[-1])


def take_names(records: Records) -> tuple[bool, list[Record], list[str]]:
    """The start of hypoDD.inp: whether it is of version 2, the lines of its four inputs, and its five outputs."""
    if second_version := records.peek().lower().startswith(_VERSION_2):
        records.take("the version")
    inputs = [records.take(f"the name of the {kind} file") for kind in ("dt.cc", "dt.ct", "event", "station")]
    outputs = [records.take(f"the name of the .{kind} file") for kind in ("loc", "reloc", "sta", "res", "src")]
    return second_version, inputs, [line.text.strip() if line.text.strip().strip("-./") else "" for line in outputs]


def _names_input(line: Record, folder: Path) -> bool:
    """To hypoDD a name of one character, such as `-`, is none."""
    name = line.text.strip()
    return len(name) > 1 or Path(name).is_file() or (folder / name).is_file()


def _input(records: Records, what: str, folder: Path) -> Path:
    return _existing(records.take(f"the name of {what}"), what, folder)


def _existing(line: Record, what: str, folder: Path) -> Path:
    """In the working folder, or else beside the control file."""
    name = line.text.strip()
    for path in (Path(name), folder / name):
        if name and path.is_file():
            return path
    raise line.error(what, name, "the name of a file that exists")


def _limit(line: Record, name: str) -> float:
    value = line.number(name, "a limit, or -999 for none")
    return math.inf if value < 0 else value


def _weighting_set(records: Records, number: int, data: int, svd: bool) -> WeightingSet:
    line = records.take(f"weighting set {number}: NITER WTCCP WTCCS WRCC WDCC WTCTP WTCTS WRCT WDCT DAMP")
    iterations, kinds = abs(line.whole("NITER", -100_000 * (number > 1), 100_000)), []
    for kind, bit in (("CC", 1), ("CT", 2)):
        names = (f"WT{kind}P", f"WT{kind}S", f"WR{kind}", f"WD{kind}")
        values = [max(line.number(name, "a number, or -9 for off"), 0) for name in names]
        kinds.append(KindWeights(*(value * bool(data & bit) for value in values)))
    damping = line.number("DAMP")
    return WeightingSet(iterations, kinds[1], kinds[0], 0 if svd else abs(damping))


def _model(records: Records, kind: int, folder: Path) -> tuple[LayerTable | dict[int, LayerTable] | Grid, Path | None]:
    if kind == 4:
        path = _input(records, "the model file (1DMOD)", folder)
        for _ in range(2):  # they stand where other models have their velocities
            if records and not records.peek().isdecimal():
                records.take("an empty line")
        return models.read_station_models(path), path
    if kind == 9:
        path = _input(records, "the model file (3DMOD)", folder)
        frame = models.read_frame(records.take("LAT3D LON3D ROT3D"))
        line = records.take("IPHA NDIP ISKIP SCALE1 SCALE2 XFAC TLIM NITPB")
        with_ratios = line.choice("IPHA", {1: "Vp alone", 2: "Vp and Vp/Vs"}) == 2
        planes = line.whole("NDIP", 1)
        skipped = line.whole("ISKIP", 0, (planes - 1) // 2)
        step_km, sag_step_km = (
            line.number(name, "a length of 0.001 km or more", 0.001) for name in ("SCALE1", "SCALE2")
        )
        enhancement = line.number("XFAC", "a factor such as 1.35, and at most 2", 0.1, 2)
        line.number("TLIM")
        bending = Bending(planes, skipped, step_km, sag_step_km, enhancement, line.whole("NITPB"))
        return models.read_grid(path, frame, with_ratios, bending.trace), path
    return models.read_layers(records, kind), None


def _cluster_and_ids(records: Records, second_version: bool) -> tuple[int, Labels]:
    while records and not records.peek():
        records.take("CID")
    cluster = records.take("CID").whole("CID") if records else 0
    ids: list[str] = []
    while records:
        line = records.take("ID")
        if line.words and not line.count_numbers():
            raise line.error("ID", line.word(), "event ids, or a comment that begins with *")
        listed = line.words[: line.count_numbers()]
        ids += listed if second_version else takewhile(as_number, listed)  # in version 1, a 0 ends the line's list
    if len(ids) == 1:
        if as_number(ids[0]):
            log.warning(
                "%s: the list of IDs has only %s, which hypoDD takes to mean all events", records.source, ids[0]
            )
        ids = []
    return cluster, plain_ids(Labels.of(ids))


def ph2dt_text(control: Ph2dtControl) -> str:
    """The text of a ph2dt.inp with these files and limits."""
    values = " ".join(f"{value:g}" for value in (control.min_weight, *control.limits))
    return f"* Stations and phases\n{control.stations}\n{control.phases}\n* {_LIMITS}\n{values}\n"


def hypodd_text(model: "LayerTable | SolvedGrid", with_correlations: bool, equations: int) -> str:
    """The text of a hypoDD.inp for ph2dt's outputs that suits most data. The damping is 0.15 √`equations`."""
    damping = max(round(0.15 * math.sqrt(equations)), 1)  # gives a condition number near 60
    sets = ["5 0.01 0.01 -999 -999 1.0 0.5 -999 -999", "5 0.01 0.01 -999 -999 1.0 0.5 6 -999"]
    if with_correlations:
        sets += ["5 1.0 0.5 -999 2 0.01 0.005 6 -999", "5 1.0 0.5 6 2 0.01 0.005 6 -999"]
    else:
        sets += ["5 0.01 0.01 -999 -999 1.0 0.5 5 -999"]
    lines = [
        "hypoDD_2",
        *("* Correlation times, catalog times, events, stations", "dt.cc", "dt.ct", "event.sel", "station.sel"),
        *(
            "* Outputs: .loc, .reloc, .sta, .res, .src (a blank line for none)",
            "hypoDD.loc",
            "hypoDD.reloc",
            "hypoDD.sta",
            "",
            "",
        ),
        *("* IDAT IPHA DIST", f"{3 if with_correlations else 2} 3 -999"),
        *("* OBSCC OBSCT MINDS MAXDS MAXGAP", "0 8 -999 -999 -999"),
        *("* ISTART ISOLV IAQ NSET", f"2 2 0 {len(sets)}"),
        *("* NITER WTCCP WTCCS WRCC WDCC WTCTP WTCTS WRCT WDCT DAMP", *(f"{values} {damping}" for values in sets)),
        *(_layer_lines(model.from_sea_level()) if isinstance(model, LayerTable) else model.control_lines()),
        *("* CID", "0"),
    ]
    return "\n".join(lines) + "\n"


def _layer_lines(layers: LayerTable) -> list[str]:
    columns = (layers.top_km, layers.vp_km_s, layers.vp_km_s / layers.vs_km_s)
    return [
        *("* IMOD", "1" if len(layers) > 1 else "5"),
        *("* TOP, VEL, RAT", *(" ".join(f"{value:.5g}" for value in column) for column in columns)),
    ]
