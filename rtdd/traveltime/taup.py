"""A spherical model by the τ-p method, with both ends of a ray at their true depths.

The first arrival is the least of τ(p) + p·Δ over the rays whose own angle is at most Δ. That takes in direct and
diving rays, head waves and waves diffracted along the core. Waves through the core are left out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from rtdd import geometry
from rtdd.catalog.tables import Stations
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Ints, Mask
from rtdd.support.jit import inlined, kernel, signed, subroutine
from rtdd.traveltime.bearing import bearing
from rtdd.traveltime.earth_models import EarthModel
from rtdd.traveltime.interface import FIRST_ARRIVALS, Rays, TravelTimes
from rtdd.traveltime.tau_tables import DEEPEST_KM, TauTable, tables_of

_FARTHEST_RAD = math.radians(120)
# Rays whose parameter is within this share of the greatest are nearly level, and too far apart in the table.
_NEARLY_LEVEL = 0.995

_Ray = tuple[float, float, float]
"""The parameter in s/rad, the angle in radians and the time in s."""
_End = tuple[int, float]
"""A shell, and η within it."""


class _Ends(NamedTuple):
    frames: Floats
    radius_km: Floats
    shell: Ints
    """−1 outside the table."""
    slowness: Floats


class _Branch(NamedTuple):
    """Which rays a phase is made of."""

    number: int
    least_parameter: float
    most_parameter: float


@dataclass(frozen=True)
class TauP:
    tables: tuple[TauTable, TauTable]
    moho_km: float
    phases: Sequence[str] = FIRST_ARRIVALS

    @classmethod
    def of(cls, model: EarthModel) -> Self:
        return cls(tables_of(model), model.moho_km)

    def __str__(self) -> str:
        bottom_km = geometry.EARTH_RADIUS_KM - self.tables[0].radius_km[-1]
        return f"TauP tables for sources down to {min(bottom_km, DEEPEST_KM):g} km"

    def select(self, stations: Stations, phases: Sequence[str]) -> tuple[Self, Mask]:
        known = [self._branch(0, phase) is not None for phase in phases]
        return replace(self, phases=phases), np.tile(known, (len(stations), 1))

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        result = TravelTimes.empty(len(rays.source))
        result.valid[:] = False
        frames = geometry.local_frames(sources), geometry.local_frames(receivers)
        used, level = np.flatnonzero(np.bincount(rays.receiver)), np.zeros(len(receivers), np.int64)
        _, first, level[used] = np.unique(receivers[used, 2], return_index=True, return_inverse=True)
        for number, phase in enumerate(self.phases):
            if (branch := self._branch(number, phase)) is not None:
                table = self.tables[phase[0] == "S"]
                ends = _ends(table, frames[0], sources), _ends(table, frames[1], receivers)
                legs = np.empty((len(first), len(table.parameter), 2))
                parallel.divide(_fill_legs, len(first), table, ends[1], used[first], legs, cost=len(table.parameter))
                parallel.divide(_look_up, len(rays.source), table, branch, ends, (legs, level), rays, result, cost=30)
        return result

    def _branch(self, number: int, phase: str) -> _Branch | None:
        """Pg and Sg stay above the Moho; Pn and Sn reach below it."""
        if phase in FIRST_ARRIVALS:
            return _Branch(number, 0.0, math.inf)
        table = self.tables[phase[:1] == "S"]
        crust = int((table.radius_km[:-1] > geometry.EARTH_RADIUS_KM - self.moho_km + 1e-6).sum())
        if phase not in ("Pg", "Sg", "Pn", "Sn") or not 0 < crust < len(table.power):
            return None
        least = float(table.slowness[:crust].min())
        return _Branch(number, least, math.inf) if phase[1] == "g" else _Branch(number, 0.0, least * (1 - 1e-12))


def _ends(table: TauTable, frames: Floats, places: Floats) -> _Ends:
    """A place on an interface belongs to the shell above."""
    radius_km = geometry.EARTH_RADIUS_KM - places[:, 2]
    shell = np.searchsorted(-table.radius_km[1:], -radius_km)
    inside = (radius_km <= table.radius_km[0]) & (shell < len(table.to_top)) & (places[:, 2] <= DEEPEST_KM)
    shell = np.where(inside, shell, 0)
    slowness = table.slowness[shell, 0] * np.where(inside, radius_km / table.radius_km[shell], 1) ** table.power[shell]
    slowness = slowness.clip(table.slowness[shell].min(axis=1), table.slowness[shell].max(axis=1))
    return _Ends(frames, radius_km, np.where(inside, shell, -1), slowness)


@subroutine
def _cross(p: float, top: float, bottom: float, power: float) -> tuple[float, float]:
    """The angle and time between two values of η in one shell."""
    upper, lower = math.sqrt(max((top - p) * (top + p), 0.0)), math.sqrt(max((bottom - p) * (bottom + p), 0.0))
    return math.atan2(p * (upper - lower), p * p + upper * lower) / power, (upper - lower) / power


@subroutine
def _leg(table: TauTable, end: _End, ray: int) -> tuple[float, float]:
    """From the model's top down to an end."""
    shell, slowness = end
    angle, time_s = _cross(table.parameter[ray], table.slowness[shell, 0], slowness, table.power[shell])
    return table.to_top[shell, ray, 0] + angle, table.to_top[shell, ray, 1] + time_s


@kernel
def _fill_legs(low: int, high: int, table: TauTable, ends: _Ends, chosen: Ints, legs: Floats) -> None:
    """Receivers at one depth share their legs, so one is chosen for each."""
    for level in range(low, high):
        end = chosen[level]
        if ends.shell[end] >= 0:
            for ray in range(len(table.parameter)):
                legs[level, ray, 0], legs[level, ray, 1] = _leg(table, (ends.shell[end], ends.slowness[end]), ray)


@subroutine
def _shoot(table: TauTable, p: float, upper: _End, lower: _End, dives: bool) -> _Ray:
    """A ray that is not in the table."""
    angle = time_s = 0.0
    for shell in range(upper[0], lower[0] + 1):
        top = upper[1] if shell == upper[0] else table.slowness[shell, 0]
        part = _cross(p, top, lower[1] if shell == lower[0] else table.slowness[shell, 1], table.power[shell])
        angle, time_s = angle + part[0], time_s + part[1]
    for shell in range(lower[0], len(table.power) if dives else 0):
        top = lower[1] if shell == lower[0] else table.slowness[shell, 0]
        if top <= p:
            break
        part = _cross(p, top, table.slowness[shell, 1], table.power[shell])
        angle, time_s = angle + 2 * part[0], time_s + 2 * part[1]
        if table.slowness[shell, 1] <= p:
            break
    return p, angle, time_s


@subroutine
def _between(near: _Ray, far: _Ray, angle: float) -> tuple[float, float]:
    """The time and parameter from a cubic in T², which is exact for a hyperbola. Across a jump, the near ray creeps."""
    width = far[1] - near[1]
    if abs(near[0] - far[0]) <= 1e-10 * near[0] or width <= 1e-13:
        return near[2] + near[0] * (angle - near[1]), near[0]
    u, rise = (angle - near[1]) / width, (far[2] - near[2]) * (far[2] + near[2]) / width
    start, end = 2 * near[2] * near[0], 2 * far[2] * far[0]
    square, cube = 3 * rise - 2 * start - end, start + end - 2 * rise
    time_s = math.sqrt(max(near[2] ** 2 + width * u * (start + u * (square + u * cube)), 0.0))
    p = (start + u * (2 * square + 3 * u * cube)) / max(2 * time_s, 1e-12)
    return time_s, min(max(p, min(near[0], far[0])), max(near[0], far[0]))


@subroutine
def _arrival(
    table: TauTable, near: _Ray, far: _Ray, angle: float, upper: _End, lower: _End, dives: bool, level: float
) -> tuple[float, float]:
    """The time and parameter of the ray between two others. Nearly level rays are closed in on by shooting."""
    time_s, p = _between(near, far, angle)
    if max(near[0], far[0]) > _NEARLY_LEVEL * level:
        for _ in range(6):
            if abs(near[0] - far[0]) <= 1e-10 * level:
                break
            margin = 1e-3 * abs(near[0] - far[0])
            p = min(max(p, min(near[0], far[0]) + margin), max(near[0], far[0]) - margin)
            shot = _shoot(table, p, upper, lower, dives)
            near, far = (shot, far) if shot[1] <= angle else (near, shot)
            time_s, p = _between(near, far, angle)
            if abs((p - shot[0]) * (angle - shot[1])) < 1e-7:
                break
    return time_s, p


@inlined
def _first_below(parameter: Floats, order: Ints, limit: float) -> int:
    low, high = 0, len(order)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if parameter[order[middle]] < limit else (middle + 1, high)
    return low


@subroutine
def _legs(
    table: TauTable, source: _End, known: Floats, receiver: Floats, ray: int
) -> tuple[float, float, float, float]:
    """Both ends' legs. The source's are kept in `known`, since its rays follow each other."""
    if math.isnan(known[ray, 0]):
        known[ray, 0], known[ray, 1] = _leg(table, source, ray)
    return known[ray, 0], known[ray, 1], receiver[ray, 0], receiver[ray, 1]


@subroutine
def _rising(table: TauTable, source: _End, known: Floats, receiver: Floats, ray: int) -> _Ray:
    legs = _legs(table, source, known, receiver, ray)
    return table.parameter[ray], abs(legs[0] - legs[2]), abs(legs[1] - legs[3])


@subroutine
def _first(
    table: TauTable, branch: _Branch, ends: tuple[_End, _End, _End], known: Floats, receiver: Floats, angle: float
) -> tuple[float, float, bool]:
    """The time (infinite if there is none), the parameter, and whether the ray dives below its lower end."""
    source, upper, lower = ends
    level = min(upper[1], lower[1])
    for shell in range(upper[0], lower[0]):
        level = min(level, table.slowness[shell, 1], table.slowness[shell + 1, 0])
    best_s, best_p, dives = math.inf, 0.0, False
    if level < branch.least_parameter:
        return best_s, best_p, dives
    first = _first_below(table.parameter, table.diving, min(level, branch.most_parameter))
    near = (0.0, math.inf, 0.0)

    # Straight up: the angle falls with p. A ray that is level at the lower end joins these rays to the diving ones.
    low, high = signed(0), len(table.parameter) - 1
    while low < high:
        middle = (low + high) // 2
        short = table.parameter[middle] < level and _rising(table, source, known, receiver, middle)[1] <= angle
        low, high = (low, middle) if short else (middle + 1, high)
    if level <= branch.most_parameter:
        steep = _rising(table, source, known, receiver, low)
        if low > 0 and table.parameter[low - 1] < level:
            flat = _rising(table, source, known, receiver, low - 1)
        else:
            flat = _shoot(table, level, upper, lower, False)
        if angle < flat[1]:
            best_s, best_p = _arrival(table, steep, flat, angle, upper, lower, False, level)
        else:
            best_s, best_p = flat[2] + level * (angle - flat[1]), level
            joined = level == lower[1] and table.power[lower[0]] > 0
            near = flat if joined else _shoot(table, level * (1 - 1e-12), upper, lower, True)

    for position in range(first, len(table.diving)):
        ray = table.diving[position]
        p = table.parameter[ray]
        if p < branch.least_parameter:
            break
        legs = _legs(table, source, known, receiver, ray)
        turn_angle, turn_s = table.to_turn[lower[0], ray, 0], table.to_turn[lower[0], ray, 1]
        far = (p, 2 * turn_angle - legs[0] - legs[2], 2 * turn_s - legs[1] - legs[3])
        time_s = math.inf
        if far[1] <= angle:
            time_s = far[2] + p * (angle - far[1])
        elif near[1] <= angle:
            time_s, p = _arrival(table, near, far, angle, upper, lower, True, level)
        if time_s < best_s:
            best_s, best_p, dives = time_s, p, True
        if far[2] - far[0] * far[1] > best_s:  # τ only grows from here
            break
        near = far
    return best_s, best_p, dives


@kernel
def _look_up(
    low: int,
    high: int,
    table: TauTable,
    branch: _Branch,
    ends: tuple[_Ends, _Ends],
    receiver_legs: tuple[Floats, Ints],
    rays: Rays,
    result: TravelTimes,
) -> None:
    """At a source of radius r, ∂T/∂range = p/r and ∂T/∂depth = ±√(η² − p²)/r, positive where the ray leaves upward."""
    (sources, receivers), (legs, level) = ends, receiver_legs
    known, known_source = np.empty((len(table.parameter), 2)), -1
    for ray in range(low, high):
        source, receiver = signed(rays.source[ray]), signed(rays.receiver[ray])
        if rays.wave[ray] != branch.number or sources.shell[source] < 0 or receivers.shell[receiver] < 0:
            continue
        if source != known_source:
            known_source = source
            for row in range(len(known)):
                known[row, 0] = np.nan
        angle, east, north = bearing(sources.frames, source, receivers.frames, receiver)
        own = (sources.shell[source], sources.slowness[source])
        other = (receivers.shell[receiver], receivers.slowness[receiver])
        radius_km = sources.radius_km[source]
        beneath = radius_km <= receivers.radius_km[receiver]
        three = (own, other, own) if beneath else (own, own, other)
        time_s, p, dives = _first(table, branch, three, known, legs[level[receiver]], angle)
        vertical = math.sqrt(max(own[1] ** 2 - p * p, 0.0)) / radius_km
        result.time_s[ray] = time_s
        result.gradient[ray, 0], result.gradient[ray, 1] = -east * p / radius_km, -north * p / radius_km
        result.gradient[ray, 2] = vertical if beneath and not dives else -vertical
        result.valid[ray] = time_s < math.inf and angle <= _FARTHEST_RAD
