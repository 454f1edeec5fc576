"""The first arrival between two depths, from a table of rays.

It is the least of τ(p) + p·Δ over the rays whose own angle is at most Δ. That takes in direct and
diving rays, head waves and waves diffracted along the core. Waves through the core are left out.
"""

import math
from typing import NamedTuple

from rtdd.support.arrays import Floats, Ints
from rtdd.support.jit import inlined, signed, subroutine
from rtdd.traveltime.taup.ray_tables import TauTable

# Rays whose parameter is within this share of the greatest are nearly level, and too far apart in the table.
_NEARLY_LEVEL = 0.995
# A ray's way: straight from one end to the other, turning below both, or turning above both.
_DIRECT, _DIVING, _ARCHING = 0, 1, 2

_Ray = tuple[float, float, float]
"""The parameter in s/rad, the angle in radians and the time in s."""
_End = tuple[int, float]
"""A shell, and η within it."""


class Branch(NamedTuple):
    """Which rays a phase is made of: those whose parameter, in s/rad, is between two limits."""

    number: int
    """The phase's value in `Rays.wave`."""
    least_parameter: float
    most_parameter: float


@subroutine
def _cross(p: float, top: float, bottom: float, power: float) -> tuple[float, float]:
    """The angle and time between two values of η in one shell."""
    upper, lower = math.sqrt(max((top - p) * (top + p), 0.0)), math.sqrt(max((bottom - p) * (bottom + p), 0.0))
    return math.atan2(p * (upper - lower), p * p + upper * lower) / power, (upper - lower) / power


@subroutine
def leg(table: TauTable, end: _End, ray: int) -> tuple[float, float]:
    """The angle in radians and the time in s of a tabulated ray, from the model's top down to an end."""
    shell, slowness = end
    angle, time_s = _cross(table.parameter[ray], table.slowness[shell, 0], slowness, table.power[shell])
    return table.to_top[shell, ray, 0] + angle, table.to_top[shell, ray, 1] + time_s


@subroutine
def _shoot(table: TauTable, p: float, upper: _End, lower: _End, way: int) -> _Ray:
    """A ray that is not in the table."""
    angle = time_s = 0.0
    for shell in range(upper[0], lower[0] + 1):
        top = upper[1] if shell == upper[0] else table.slowness[shell, 0]
        part = _cross(p, top, lower[1] if shell == lower[0] else table.slowness[shell, 1], table.power[shell])
        angle, time_s = angle + part[0], time_s + part[1]
    for shell in range(lower[0], len(table.power) if way == _DIVING else 0):
        top = lower[1] if shell == lower[0] else table.slowness[shell, 0]
        if top <= p:
            break
        part = _cross(p, top, table.slowness[shell, 1], table.power[shell])
        angle, time_s = angle + 2 * part[0], time_s + 2 * part[1]
        if table.slowness[shell, 1] <= p:
            break
    for shell in range(upper[0] if way == _ARCHING else -1, -1, -1):
        bottom = upper[1] if shell == upper[0] else table.slowness[shell, 1]
        if bottom <= p:
            break
        part = _cross(p, table.slowness[shell, 0], bottom, table.power[shell])
        angle, time_s = angle + 2 * part[0], time_s + 2 * part[1]
        if table.slowness[shell, 0] <= p:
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
    table: TauTable, near: _Ray, far: _Ray, angle: float, upper: _End, lower: _End, way: int, level: float
) -> tuple[float, float]:
    """The time and parameter of the ray between two others. Nearly level rays are closed in on by shooting."""
    time_s, p = _between(near, far, angle)
    if max(near[0], far[0]) > _NEARLY_LEVEL * level:
        for _ in range(6):
            if abs(near[0] - far[0]) <= 1e-10 * level:
                break
            margin = 1e-3 * abs(near[0] - far[0])
            p = min(max(p, min(near[0], far[0]) + margin), max(near[0], far[0]) - margin)
            shot = _shoot(table, p, upper, lower, way)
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
        known[ray, 0], known[ray, 1] = leg(table, source, ray)
    return known[ray, 0], known[ray, 1], receiver[ray, 0], receiver[ray, 1]


@subroutine
def _rising(table: TauTable, source: _End, known: Floats, receiver: Floats, ray: int) -> _Ray:
    legs = _legs(table, source, known, receiver, ray)
    return table.parameter[ray], abs(legs[0] - legs[2]), abs(legs[1] - legs[3])


@subroutine
def _first_arching(table: TauTable, upper: _End, lower: _End, level: float, angle: float) -> tuple[float, float]:
    """The time and parameter by way of faster rock above both ends. That is rare, so these rays are not tabulated."""
    least, best = table.slowness[upper[0], 0], (math.inf, 0.0)
    for shell in range(upper[0]):
        least = min(least, table.slowness[shell, 0], table.slowness[shell, 1])
    if least >= level * (1 - 1e-12):
        return best
    near = _shoot(table, level * (1 - 1e-12), upper, lower, signed(_ARCHING))
    for position in range(_first_below(table.parameter, table.diving, level), len(table.diving)):
        p = table.parameter[table.diving[position]]
        if p < least:
            break
        far = _shoot(table, p, upper, lower, signed(_ARCHING))
        found = best
        if far[1] <= angle:
            found = far[2] + p * (angle - far[1]), p
        elif near[1] <= angle:
            found = _arrival(table, near, far, angle, upper, lower, signed(_ARCHING), level)
        near, best = far, found if found[0] < best[0] else best
    return best


@subroutine
def first_arrival(
    table: TauTable, branch: Branch, ends: tuple[_End, _End, _End], known: Floats, receiver: Floats, angle: float
) -> tuple[float, float, tuple[bool, bool]]:
    """The earliest ray of a branch across an epicentral angle Δ in radians: the least of τ(p) + p·Δ.

    It returns the time in s, which is infinite if there is no ray; p in s/rad; and whether the ray leaves the lower end
    and the upper end upward. `ends` are the source, the upper end and the lower end. `known` and `receiver` hold the
    `leg` of each tabulated ray to the source and to the receiver; the source's are NaN until they are needed.
    """
    source, upper, lower = ends
    level = min(upper[1], lower[1])
    for shell in range(upper[0], lower[0]):
        level = min(level, table.slowness[shell, 1], table.slowness[shell + 1, 0])
    best_s, best_p, dives = math.inf, 0.0, False
    if level < branch.least_parameter:
        return best_s, best_p, (not dives, False)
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
            flat = _shoot(table, level, upper, lower, signed(_DIRECT))
        if angle < flat[1]:
            best_s, best_p = _arrival(table, steep, flat, angle, upper, lower, signed(_DIRECT), level)
        else:
            best_s, best_p = flat[2] + level * (angle - flat[1]), level
            joined = level == lower[1] and table.power[lower[0]] > 0
            near = flat if joined else _shoot(table, level * (1 - 1e-12), upper, lower, signed(_DIVING))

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
            time_s, p = _arrival(table, near, far, angle, upper, lower, signed(_DIVING), level)
        if time_s < best_s:
            best_s, best_p, dives = time_s, p, True
        if far[2] - far[0] * far[1] > best_s:  # τ only grows from here
            break
        near = far
    if level <= branch.most_parameter:
        time_s, p = _first_arching(table, upper, lower, level, angle)
        if time_s < best_s:
            return time_s, p, (True, True)
    return best_s, best_p, (not dives, False)
