"""What the readers of other programs' 1-D models share: numbered lines, gradients, and what a file may leave unsaid."""

import logging
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdd.formats.models.layers import LayerTable, checked_layers
from rtdd.formats.text.fortran_records import Record
from rtdd.profile.model_content import words_of
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError
from rtdd.support.text import read_utf8
from rtdd.traveltime.gradients import Gradients

log = logging.getLogger(__name__)

USUAL_VP_VS = 1.73
SPEED = ("a velocity in km/s, from 0.01 to 30", 0.01, 30)
DEPTH = ("a depth in km", -100, 6400)
RATIO = ("a ratio of Vp to Vs, above 1 and at most 10", 1 + 1e-9, 10)

_MOST_ROWS = 2000
_CHANGE_IN_A_LAYER = 0.005


class Stated(NamedTuple):
    """What the user says of a model, in place of what its file says or leaves out."""

    vp_vs: float | None = None
    datum_km: float | None = None
    """The height above sea level of the model's depth 0."""


class Row(NamedTuple):
    """A depth in km, the velocities there in km/s, and the file and line. Vs is 0 where the file has none."""

    where: str
    depth_km: float
    vp_km_s: float
    vs_km_s: float = 0.0


@dataclass(frozen=True)
class GradientTable:
    """Velocities that are linear between depths in km below sea level. A depth that is given twice is a step."""

    depth_km: Floats
    vp_km_s: Floats
    vs_km_s: Floats
    spherical: bool = False

    def model(self) -> Gradients:
        """The travel-time model of these rows."""
        return Gradients(self.depth_km, self.vp_km_s, self.vs_km_s, self.spherical)

    def thin_layers(self) -> LayerTable:
        """Layers in each of which the velocities change by at most 0.5%, with the velocities of their middles."""
        speeds, tops, middles = np.array([self.vp_km_s, self.vs_km_s]).T, [], []
        for row in np.flatnonzero(np.diff(self.depth_km) > 0):
            count = max(int(np.ceil(np.abs(np.log(speeds[row + 1] / speeds[row])).max() / _CHANGE_IN_A_LAYER)), 1)
            tops.append(np.linspace(self.depth_km[row], self.depth_km[row + 1], count, endpoint=False))
            middles.append(np.linspace(speeds[row], speeds[row + 1], 2 * count + 1)[1::2])
        return LayerTable(np.concatenate([*tops, self.depth_km[-1:]]), *np.vstack([*middles, speeds[-1:]]).T)


def lines_of(path: Path) -> list[Record]:
    """All lines of a file, blank ones too, with their values split as `words_of` does."""
    records = [Record(f"{path}, line {n}", text) for n, text in enumerate(read_utf8(path).decode().split("\n"), 1)]
    for record in records:
        record.words = words_of(record.text)
    return records


def named_file(line: Record, name: str, control: Path) -> Path:
    """The file that a control file names: beside it, in a folder above it, or in the working folder.

    Programs count paths from where they are run, which is often one folder above their control file.
    """
    for folder in (control.parent, Path(), *control.absolute().parents[1:2]):
        if (path := folder / name).is_file():
            return path
    raise line.error("the model file", name, "the name of a file that exists")


def _completed(path: Path, rows: list[Row], stated: Stated, own_vp_vs: float | None) -> Floats:
    """The columns of depth below sea level, Vp and Vs. `own_vp_vs` is the file's ratio for a missing Vs."""
    if not rows or len(rows) > _MOST_ROWS:
        raise InputError(f"{path}: found {len(rows):,} rows of velocities, expected 1 to {_MOST_ROWS:,}")
    depth_km, vp, vs = np.array([row[1:] for row in rows]).T
    if stated.vp_vs:
        log.info("%s: Vs is Vp / %g, as stated", path, stated.vp_vs)
        vs = vp / stated.vp_vs
    elif not vs.all():
        if own_vp_vs:
            log.info("%s: Vs is Vp / %.4g where the model has none", path, own_vp_vs)
        else:
            log.warning("%s: no Vs is given, so Vp/Vs is taken as %g; FILE,vpvs=RATIO states it", path, USUAL_VP_VS)
        vs = np.where(vs > 0, vs, vp / (own_vp_vs or USUAL_VP_VS))
    for at in np.flatnonzero(np.diff(depth_km) < 0)[:1] + 1:
        raise InputError(f"{rows[at].where}: found the depth {depth_km[at]:g}, expected {depth_km[at - 1]:g} or more")
    for at in np.flatnonzero(vs >= vp)[:1]:
        raise InputError(f"{rows[at].where}: found Vs {vs[at]:g}, expected less than Vp ({vp[at]:g} km/s)")
    if stated.datum_km:
        log.info("%s: the model's depth 0 is %g km above sea level", path, stated.datum_km)
    return np.array([depth_km - (stated.datum_km or 0), vp, vs])


def as_layers(path: Path, rows: list[Row], stated: Stated, own_vp_vs: float | None = None) -> LayerTable:
    """Checked layers, of which the rows are the tops. One that has no thickness is left out."""
    columns = _completed(path, rows, stated, own_vp_vs)
    thick = np.flatnonzero(np.append(np.diff(columns[0]) > 0, True))
    return checked_layers(LayerTable(*columns[:, thick]), lambda at: rows[thick[at]].where)


def as_gradients(path: Path, rows: list[Row], stated: Stated, own_vp_vs: float | None = None) -> GradientTable:
    """Checked velocities that are linear between the rows, in a flat Earth."""
    depth_km, vp, vs = _completed(path, rows, stated, own_vp_vs)
    return GradientTable(depth_km, vp, vs)


def on_a_sphere(table: GradientTable) -> GradientTable:
    """The same rows, with the Earth's curvature allowed for."""
    return replace(table, spherical=True)


def joined_waves(p_rows: list[Row], s_rows: list[Row]) -> list[Row]:
    """One list from P layers and S layers whose tops may differ. Both have their velocity as `vp_km_s`."""
    if not s_rows:
        return p_rows
    for rows in (p_rows, s_rows):
        for above, row in pairwise(rows):
            if row.depth_km < above.depth_km:
                raise InputError(f"{row.where}: found the depth {row.depth_km:g}, expected {above.depth_km:g} or more")

    def layer_at(rows: list[Row], depth_km: float) -> Row:
        return next((row for row in reversed(rows) if row.depth_km <= depth_km), rows[0])

    tops_km = sorted({row.depth_km for row in p_rows + s_rows})
    pairs = ((top_km, layer_at(p_rows, top_km), layer_at(s_rows, top_km)) for top_km in tops_km)
    return [Row(s.where, top_km, p.vp_km_s, s.vp_km_s) for top_km, p, s in pairs]
