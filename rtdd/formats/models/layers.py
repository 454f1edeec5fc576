"""Velocity models as text: `VP,VS`, or a CSV file of layers."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from rtdd import geometry
from rtdd.catalog.assembly import Where
from rtdd.catalog.tables import Table
from rtdd.formats.text.numbers import Quantity, read_numbers
from rtdd.formats.text.sheet import Layout, Sheet
from rtdd.profile.model_content import COLUMN_ALIASES
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError, shown
from rtdd.traveltime.homogeneous import Homogeneous
from rtdd.traveltime.layered import Layered

log = logging.getLogger(__name__)

LAYOUT = Layout("model", tuple(COLUMN_ALIASES), (), COLUMN_ALIASES)

FASTEST_KM_S = 30.0
_MOST_LAYERS = 2000
_DEEPEST_USUAL_KM = 800
_VELOCITY = Quantity("a velocity above 0, in km/s", 1e-6, 1000 * FASTEST_KM_S)
_TOP = Quantity("the depth of the layer's top, in km below sea level", -100, 6371, hint="are the depths in metres?")


@dataclass(frozen=True)
class LayerTable(Table):
    """Layers of constant velocity, each with the depth of its top in km below sea level."""

    top_km: Floats
    vp_km_s: Floats
    vs_km_s: Floats

    def model(self, radius_km: float = geometry.EARTH_RADIUS_KM) -> Layered:
        """The travel-time model of these layers."""
        return Layered(self.top_km, self.vp_km_s, self.vs_km_s, radius_km)

    def from_sea_level(self) -> Self:
        """The layers cut off or extended to begin at depth 0, for programs that need that."""
        kept = self[max(np.searchsorted(self.top_km, 0, "right") - 1, 0) :]
        return replace(kept, top_km=np.append(0, kept.top_km[1:]))

    def at_most(self, count: int) -> Self:
        """So many layers, by joining the neighbours that are most alike. Vertical travel times stay as they are."""
        top_km, slowness = self.top_km, 1 / np.array([self.vp_km_s, self.vs_km_s])
        while len(top_km) > max(count, 2):
            thickness_km = np.diff(top_km)
            contrast = np.abs(np.diff(slowness[:, :-1])).sum(axis=0) / (1 / thickness_km[1:] + 1 / thickness_km[:-1])
            pair = slice(upper := int(contrast.argmin()), upper + 2)
            slowness[:, upper] = np.average(slowness[:, pair], axis=1, weights=thickness_km[pair])
            top_km, slowness = np.delete(top_km, upper + 1), np.delete(slowness, upper + 1, axis=1)
        return replace(self, top_km=top_km, vp_km_s=1 / slowness[0], vs_km_s=1 / slowness[1])


def read(path: Path) -> Layered:
    """The model in a CSV file with the columns depth, vp and vs."""
    return from_sheet(Sheet.open(path, LAYOUT))


def from_sheet(sheet: Sheet) -> Layered:
    """The model in a table of `LAYOUT` that is already open."""
    cells = sheet.read()
    if not len(cells):
        raise InputError(f"{sheet.source}: found 0 layers, expected rows of depth,vp,vs")
    layers = LayerTable(*read_numbers(cells, {"depth": _TOP, "vp": _VELOCITY, "vs": _VELOCITY}).values())
    return checked_layers(layers, cells.where).model()


def checked_layers(layers: LayerTable, where: Where) -> LayerTable:
    """The layers in order of depth and in km/s. Raises InputError for repeated depths or impossible velocities."""
    top_km, order = layers.top_km, np.argsort(layers.top_km, kind="stable")
    if len(layers) > _MOST_LAYERS:
        raise InputError(f"{where(_MOST_LAYERS)}: found {len(layers):,} layers, expected at most {_MOST_LAYERS:,}")
    for row in order[1:][np.diff(top_km[order]) == 0][:1]:
        raise InputError(
            f"{where(row)}: found the depth {top_km[row]:g} again, expected each depth once:"
            " a row is the top of a layer of constant velocity"
        )
    vp, vs = _in_km_s(layers.vp_km_s, layers.vs_km_s, where(0))
    for row in np.flatnonzero(vp > FASTEST_KM_S)[:1]:
        raise InputError(f"{where(row)}: vp: found {vp[row]:g}, expected km/s, as in the other layers")
    for row in np.flatnonzero(vs >= vp)[:1]:
        raise InputError(f"{where(row)}: vs: found {vs[row]:g}, expected less than vp ({vp[row]:g} km/s)")
    if len(top_km) > 1 and np.diff(top_km[order]).min() >= 50 and top_km.max() > _DEEPEST_USUAL_KM:
        log.warning(
            "%s: the depths look like metres (down to %g); rtdd reads them as km", where(order[-1]), top_km.max()
        )
    return LayerTable(top_km, vp, vs)[order]


def parse_homogeneous(text: str, where: str) -> Homogeneous:
    """The model that `VP,VS` stands for, in km/s. `where` names the flag or key for messages."""
    try:
        vp, vs = np.array(text.split(","), float).reshape(2, 1)
    except ValueError:
        raise InputError(f"{where}: found {shown(text)}, expected VP,VS in km/s, such as 5.8,3.36") from None
    vp, vs = _in_km_s(vp, vs, where)
    if not 0 < vs[0] < vp[0] <= FASTEST_KM_S:
        raise InputError(f"{where}: found {shown(text)}, expected VP,VS in km/s with 0 < VS < VP")
    return Homogeneous(float(vp[0]), float(vs[0]))


def _in_km_s(vp: Floats, vs: Floats, where: str) -> tuple[Floats, Floats]:
    """No rock is this fast in km/s, so the unit is not in doubt."""
    if min(vp.min(), vs.min()) > FASTEST_KM_S:
        log.warning("%s: the velocities look like m/s (Vp %g) and were divided by 1000; expected km/s", where, vp[0])
        return vp / 1000, vs / 1000
    return vp, vs
