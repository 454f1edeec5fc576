"""Velocity models as text: `VP,VS`, or a CSV file of layers."""

import logging
from pathlib import Path

import numpy as np

from rtdd.formats.numbers import Quantity, read_numbers
from rtdd.formats.sheet import Layout, Sheet
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError, shown
from rtdd.traveltime.homogeneous import Homogeneous
from rtdd.traveltime.layered import Layered

log = logging.getLogger(__name__)

LAYOUT = Layout(
    "model",
    ("depth", "vp", "vs"),
    (),
    {"depth": ("depth km", "top", "top km"), "vp": ("vp km/s",), "vs": ("vs km/s",)},
)

_FASTEST_KM_S = 30.0
_MOST_LAYERS = 2000
_DEEPEST_USUAL_KM = 800
_VELOCITY = Quantity("a velocity above 0, in km/s", 1e-6, 1000 * _FASTEST_KM_S)
_TOP = Quantity("the depth of the layer's top, in km below sea level", -100, 6371, hint="are the depths in metres?")


def read(path: Path) -> Layered:
    return from_sheet(Sheet.open(path, LAYOUT))


def from_sheet(sheet: Sheet) -> Layered:
    cells, path = sheet.read(), sheet.source
    if not 0 < len(cells) <= _MOST_LAYERS:
        raise InputError(f"{path}: found {len(cells):,} layers, expected from 1 to {_MOST_LAYERS:,}")
    top_km, vp, vs = read_numbers(cells, {"depth": _TOP, "vp": _VELOCITY, "vs": _VELOCITY}).values()
    order = np.argsort(top_km, kind="stable")
    for row in order[1:][np.diff(top_km[order]) == 0][:1]:
        raise cells.error(row, "depth", "each depth once: a row is the top of a layer of constant velocity")
    vp, vs = _in_km_s(vp, vs, path)
    for row in np.flatnonzero(vp > _FASTEST_KM_S)[:1]:
        raise cells.error(row, "vp", "km/s, as in the other rows")
    for row in np.flatnonzero(vs >= vp)[:1]:
        raise cells.error(row, "vs", f"less than vp ({vp[row]:g} km/s)")
    if len(top_km) > 1 and np.diff(top_km[order]).min() >= 50 and top_km.max() > _DEEPEST_USUAL_KM:
        log.warning("%s: the depths look like metres (down to %g); rtdd reads them as km", path, top_km.max())
    return Layered(top_km[order], vp[order], vs[order])


def parse_homogeneous(text: str, where: str) -> Homogeneous:
    try:
        vp, vs = np.array(text.split(","), float).reshape(2, 1)
    except ValueError:
        raise InputError(f"{where}: found {shown(text)}, expected VP,VS in km/s, such as 5.8,3.36") from None
    vp, vs = _in_km_s(vp, vs, where)
    if not 0 < vs[0] < vp[0] <= _FASTEST_KM_S:
        raise InputError(f"{where}: found {shown(text)}, expected VP,VS in km/s with 0 < VS < VP")
    return Homogeneous(float(vp[0]), float(vs[0]))


def _in_km_s(vp: Floats, vs: Floats, where: str) -> tuple[Floats, Floats]:
    """No rock is this fast in km/s, so the unit is not in doubt."""
    if min(vp.min(), vs.min()) > _FASTEST_KM_S:
        log.warning("%s: the velocities look like m/s (Vp %g) and were divided by 1000; expected km/s", where, vp[0])
        return vp / 1000, vs / 1000
    return vp, vs
