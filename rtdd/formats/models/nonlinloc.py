"""The `LAYER` statements of a NonLinLoc control file: top, then Vp, Vs and density, each with its gradient per km."""

import logging
from collections.abc import Iterator
from pathlib import Path

from rtdd.formats.models.layers import LayerTable
from rtdd.formats.models.profiles import (
    DEPTH,
    RATIO,
    SPEED,
    GradientTable,
    Row,
    Stated,
    as_gradients,
    as_layers,
    lines_of,
    named_file,
)
from rtdd.formats.text.fortran_records import Record
from rtdd.support.errors import InputError

log = logging.getLogger(__name__)

_NOT_LAYERS = {"2DTO3DTRANS", "VERTEX", "EDGE", "POLYGON2", "POLYGON3", "SOLID", "ROUGH", "DISK", "SPHERE", "VGINP"}
_LAST_LAYER_KM = 800.0
_FASTEST_KM_S = 15.0


def read(path: Path, stated: Stated) -> LayerTable | GradientTable:
    """Layers, or gradients if any layer has one. A Vp/Vs in `LOCMETH` replaces the layers' Vs, as in NonLinLoc."""
    tops: list[Row] = []
    slopes: list[tuple[float, float]] = []
    ratio, missing = None, list[str]()
    for keyword, line in _statements(path, missing):
        if keyword == "LAYER":
            top_km, vp = line.number("the top", *DEPTH), line.number("Vp", *SPEED)
            p_slope, vs = line.number("Vp's gradient"), line.number("Vs", "a velocity in km/s", most=SPEED[2])
            tops.append(Row(line.where, top_km, vp, max(vs, 0)))
            slopes.append((p_slope, line.number("Vs's gradient") * (vs > 0)))
        elif keyword == "LOCMETH" and len(line.words) > 5:
            del line.words[:5]
            given = line.number("VpVsRatio", "a ratio of Vp to Vs, or a negative number", most=RATIO[2])
            ratio = given if given > 1 else None
        elif keyword in _NOT_LAYERS:
            raise line.error("the model", keyword, "LAYER statements alone; give the time grids of a 2-D or 3-D model")
    if not tops:
        lacking = f" (its INCLUDE {missing[0]} was not found)" if missing else ""
        raise InputError(f"{path}: found no LAYER statement{lacking}, expected one for each layer")
    if ratio and not stated.vp_vs:
        log.info("%s: LOCMETH gives Vp/Vs, so the layers' own Vs is not used", path)
        tops, slopes = [row._replace(vs_km_s=0) for row in tops], [(p_slope, 0) for p_slope, _ in slopes]
    if not any(map(any, slopes)):
        return as_layers(path, tops, stated, ratio)
    bottoms_km = [row.depth_km for row in tops[1:]] + [tops[-1].depth_km + _last_thickness_km(tops[-1], *slopes[-1])]
    rows = []
    for top, (p_slope, s_slope), bottom_km in zip(tops, slopes, bottoms_km, strict=True):
        thickness_km = bottom_km - top.depth_km
        bottom = Row(top.where, bottom_km, top.vp_km_s + p_slope * thickness_km, top.vs_km_s + s_slope * thickness_km)
        if not 0 < bottom.vp_km_s <= SPEED[2] or (top.vs_km_s and bottom.vs_km_s <= 0):
            raise InputError(
                f"{top.where}: found gradients that lead to Vp {bottom.vp_km_s:g} and Vs {bottom.vs_km_s:g} km/s at"
                f" {bottom_km:g} km, expected gradients in km/s per km"
            )
        rows += [top, bottom]
    return as_gradients(path, rows, stated, ratio)


def _last_thickness_km(top: Row, p_slope: float, s_slope: float) -> float:
    """The last layer has no bottom, so its gradient is followed for as long as the velocities are those of rock."""
    margins = [(_FASTEST_KM_S - top.vp_km_s, p_slope), (top.vp_km_s / 2, -p_slope), (top.vs_km_s / 2, -s_slope)]
    margins.append(((top.vp_km_s - top.vs_km_s) / 2, s_slope - p_slope))
    limits_km = [max(margin, 0) / slope for margin, slope in margins if slope > 0]
    return min([_LAST_LAYER_KM, *limits_km]) if p_slope or s_slope else 0.0


def _statements(path: Path, missing: list[str], included: bool = False) -> Iterator[tuple[str, Record]]:
    """Each keyword and the rest of its line. An included file includes no others; one that is not found is listed."""
    for line in lines_of(path):
        if (keyword := line.word()) != "INCLUDE" or included:
            yield keyword, line
            continue
        try:
            file = named_file(line, name := line.word(), path)
        except InputError:
            log.warning("%s: the included file %s was not found; any layers in it are missing", line.where, name)
            missing.append(name)
        else:
            yield from _statements(file, missing, included=True)
