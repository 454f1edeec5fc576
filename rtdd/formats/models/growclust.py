"""Rows of depth, Vp and Vs with no header, as GrowClust has them, and the `growclust.inp` that names such a file."""

import logging
import math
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
    on_a_sphere,
)
from rtdd.formats.text.fortran_records import Record
from rtdd.support.errors import InputError

log = logging.getLogger(__name__)

_LINES_BEFORE_THE_MODEL = 6
_LEAST_RATIO = 0.01
"""Below it, GrowClust takes √3."""
_BELOW_ANY_EVENT_KM = 1000
_DISCONTINUITIES = {"mantle", "moho", "outer-core", "cmb", "inner-core", "icocb"}


def read_rows(path: Path, stated: Stated, linear: bool | None) -> LayerTable | GradientTable:
    """Gradients on a sphere, or flat layers if `linear` is False. If it is None, and the rows could be either, warn."""
    rows = _rows(path)
    if linear is False:
        return as_layers(path, rows, stated)
    if linear is None and 1 < len(rows) == len({row.depth_km for row in rows}):
        log.warning(
            "%s has no header, so its velocities are taken as linear between the rows, as in GrowClust."
            " If the rows are the tops of uniform layers, give FILE,layers; FILE,gradients confirms this reading",
            path,
        )
    return on_a_sphere(as_gradients(path, rows, stated))


def read_control(path: Path, stated: Stated) -> GradientTable:
    """The model that `growclust.inp` names, with its Vp/Vs where Vs is 0."""
    model, ratio = control_entries(path)
    log.info("%s names the model %s", path, model)
    return on_a_sphere(as_gradients(model, _rows(model), stated, ratio))


def control_entries(path: Path) -> tuple[Path, float]:
    """The model's file and Vp/Vs, from the control file of GrowClust or of GrowClust3D.

    The versions differ in the names between the two, so the ratio is taken from the next line of numbers.
    """
    lines = [line for line in lines_of(path) if line.words and not line.text.lstrip().startswith("*")]
    del lines[:_LINES_BEFORE_THE_MODEL]
    if lines and lines[0].words[0] == "nllgrid":
        raise lines[0].error("the source of times", "nllgrid", "trace; give the path of the time grids as the model")
    if lines and lines[0].words[0] == "trace":
        del lines[0]
    if not (values := [line for line in lines[1:] if line.count_numbers()]):
        raise InputError(f"{path}: found the end of the file, expected the model's file and then Vp/Vs")
    line = values[0]
    ratio = math.sqrt(3) if Record(line.where, line.words[0]).number("Vp/Vs") < _LEAST_RATIO else None
    return named_file(lines[0], lines[0].text.strip(), path), ratio or line.number("Vp/Vs", *RATIO)


def _rows(path: Path) -> list[Row]:
    """A whole Earth is read down to its core, where Vs 0 means a liquid and not a missing value."""
    rows: list[Row] = []
    width = 0
    for line in lines_of(path):
        is_title = not rows and line.count_numbers() < 2
        if not line.words or is_title or line.words[0].lower() in _DISCONTINUITIES:
            continue
        width = width or min(line.count_numbers(), 3)
        depth_km, vp = line.number("depth", *DEPTH), line.number("Vp", *SPEED)
        vs = line.number("Vs", "a velocity in km/s, or 0", 0, SPEED[2]) if line.words or width == 3 else 0
        if depth_km > _BELOW_ANY_EVENT_KM and not vs and rows and rows[-1].vs_km_s:
            break
        rows.append(Row(line.where, depth_km, vp, vs))
    return rows
