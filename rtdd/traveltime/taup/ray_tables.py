"""A spherical model's rays, tabulated over depth and ray parameter (Buland and Chapman, 1983).

The model is cut into shells in which the slowness η = r/v (s/rad) is a power B of the radius. A ray of parameter p
then crosses a shell in the angle [arccos(p/η)]/B and the time [√(η² − p²)]/B, taken between its top and bottom.
"""

import logging
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.support import cache, memory
from rtdd.support.arrays import Array, Floats, Ints
from rtdd.traveltime.taup.earth_models import EarthModel

log = logging.getLogger(__name__)

HIGHEST_KM, DEEPEST_KM = -10.0, 800.0
"""The depths between which the ends of a ray may lie."""

_FORMAT = 1
_RAY_STEP_RAD = 0.02
# The relative error of a shell's velocity. Deep rays are long, so they need a smaller one.
_SHALLOW_ERROR, _DEEP_ERROR, _SHALLOW_KM = 2e-5, 2e-6, 100.0


class TauTable(NamedTuple):
    """A fan of rays of one wave. In `to_top` and `to_turn`, the last axis is the angle (rad) and the time (s)."""

    radius_km: Floats
    """The tops of the shells, and the bottom of the last."""
    slowness: Floats
    """η at each shell's top and bottom."""
    power: Floats
    parameter: Floats
    """The rays' p, falling to 0."""
    diving: Ints
    """The rays that turn within some shell. The others are reflected, and never first."""
    to_top: Floats
    """[shell, ray]: from the model's top to the shell's, over the parts where the ray can be."""
    to_turn: Floats
    """[shell, ray]: the same, to where a ray that goes down in this shell turns."""


def tables_of(model: EarthModel) -> tuple[TauTable, TauTable]:
    """The tables for P and for S. They are kept in the cache folder, and made only if they are not there."""

    def make() -> dict[str, Array]:
        log.info("Tabulating the model's rays")
        tables = (_tabulate(model.depth_km, speed) for speed in (model.vp_km_s, model.vs_km_s))
        return {f"{wave}{name}": v for wave, t in zip("PS", tables, strict=True) for name, v in t._asdict().items()}

    steps = (_RAY_STEP_RAD, _SHALLOW_ERROR, _DEEP_ERROR, _SHALLOW_KM)
    extent = (HIGHEST_KM, DEEPEST_KM, geometry.EARTH_RADIUS_KM)
    stored = cache.arrays("taup", cache.key(_FORMAT, steps, extent, *model[:3]), make)
    p, s = (TauTable(*(stored[f"{wave}{name}"] for name in TauTable._fields)) for wave in "PS")
    return p, s


def _tabulate(depth_km: Floats, speed_km_s: Floats) -> TauTable:
    radii_km, slowness = _shells(depth_km, speed_km_s)
    power = np.log(slowness[:, 0] / slowness[:, 1]) / np.log(radii_km[:, 0] / radii_km[:, 1])
    p = _ray_parameters(slowness)
    memory.require(64 * len(p) * len(power), "tabulating the velocity model", "give it fewer rows")
    to_top = np.zeros((len(power) + 1, len(p), 2))
    diving = np.zeros(len(p), bool)
    for shell, ends in enumerate(slowness):
        vertical = np.sqrt(np.maximum((ends[:, None] - p) * (ends[:, None] + p), 0))
        top, bottom = np.stack([np.arctan2(vertical, p), vertical], axis=-1)
        to_top[shell + 1] = to_top[shell] + (top - bottom) / power[shell]
        diving |= (p <= ends.max()) & (p >= ends.min() * (1 - 1e-9))
    to_turn = to_top[1:].copy()
    for shell in range(len(power) - 2, -1, -1):
        passes = p < min(slowness[shell, 1], slowness[shell + 1, 0])
        to_turn[shell, passes] = to_turn[shell + 1, passes]
    kept = int((radii_km[:, 0] >= geometry.EARTH_RADIUS_KM - DEEPEST_KM).sum())
    radius_km = np.append(radii_km[:, 0], radii_km[-1, 1])
    return TauTable(radius_km, slowness, power, p, np.flatnonzero(diving), to_top[:kept].copy(), to_turn[:kept].copy())


def _shells(depth_km: Floats, speed_km_s: Floats) -> tuple[Floats, Floats]:
    """Rows of the top's and the bottom's radius, and of their η. The top velocity reaches up to the highest place."""
    if depth_km[0] > HIGHEST_KM:
        depth_km, speed_km_s = np.append(HIGHEST_KM, depth_km), np.append(speed_km_s[0], speed_km_s)
    radius_km = np.maximum(geometry.EARTH_RADIUS_KM - depth_km, 1.0)
    radii: list[tuple[float, float]] = []
    speeds: list[tuple[float, float]] = []
    for row in np.flatnonzero(np.diff(radius_km) < 0):
        change, thickness = (abs(np.log(column[row + 1] / column[row])) for column in (speed_km_s, radius_km))
        error = _SHALLOW_ERROR if depth_km[row] < _SHALLOW_KM else _DEEP_ERROR
        count = max(int(np.ceil(np.sqrt(change * (change + thickness) / (8 * error)))), 1)
        speed = np.geomspace(speed_km_s[row], speed_km_s[row + 1], count + 1)
        share = (speed - speed[0]) / (speed[-1] - speed[0]) if count > 1 else np.array([0.0, 1.0])
        radii += pairwise(radius_km[row] * (1 - share) + radius_km[row + 1] * share)
        speeds += pairwise(speed)
    slowness = np.array(radii) / np.array(speeds)
    level = np.abs(slowness[:, 1] / slowness[:, 0] - 1) < 1e-8  # B = 0 would divide by zero
    slowness[level, 1] = slowness[level, 0] * (1 - 1e-8)
    return np.array(radii), slowness


def _ray_parameters(slowness: Floats) -> Floats:
    """The rays that graze each shell's top and bottom, and others between them in even steps of angle.

    Where a slower zone begins, the range jumps, so there is a ray on each side of the jump.
    """
    profile = slowness.ravel()
    lids = profile[:-1][np.diff(profile) > 0]
    grazing = np.unique(np.concatenate([profile, lids * (1 - 1e-11), [0]]))[::-1]
    fans = []
    for high, low in pairwise(grazing):
        angle = np.arccos(low / high)
        fans.append(high * np.cos(np.linspace(0, angle, max(int(np.ceil(angle / _RAY_STEP_RAD)), 1), endpoint=False)))
    return np.concatenate([*fans, [0]])
