"""One sweep of pseudo-bending, over several rays side by side.

Each move along a ray waits for the one before, so the vector instructions work across rays, one to a lane. Each point
keeps a copy of its cell of the grid, which it seldom leaves. All is in one flat array, over [point, field, lane]:
with constant offsets the compiler can see that the lanes do not overlap.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdd.support.arrays import Floats, Ints
from rtdd.support.jit import inlined, kernel, signed, subroutine
from rtdd.traveltime.grid.model import Medium, sample

_LANES = 16
# The fields: the point, its velocity and its time from the source; its cell's corner, 1 / widths, terms and numbers.
_X, _Y, _Z, _SPEED, _TIME, _CORNER, _PER_KM, _TERMS, _CELL, _POINT = (
    _LANES * field for field in (0, 1, 2, 3, 4, 5, 8, 11, 19, 22)
)


class Lanes(NamedTuple):
    """The rays that are being bent together, one in each lane of the vector instructions."""

    points: Floats
    wave: Ints
    """Negative in a lane that is free."""


@kernel
def new_lanes(most_segments: int) -> Lanes:
    """Free lanes, with room for rays of up to this many segments."""
    return Lanes(np.zeros((most_segments + 1) * _POINT), np.zeros(_LANES, np.int64) - 1)


@subroutine
def put(lanes: Lanes, lane: int, wave: int, path: Floats, segments: int) -> None:
    """Load a ray into a lane, in place of its last one. The rows of `path` are x, y and z in km, and the velocity."""
    lanes.wave[lane] = wave
    for point in range(segments + 1):
        for field in range(4):
            lanes.points[point * _POINT + field * _LANES + lane] = path[point, field]
        lanes.points[point * _POINT + _CORNER + lane] = np.inf
        lanes.points[point * _POINT + _PER_KM + lane] = 1.0


@subroutine
def take(lanes: Lanes, lane: int, path: Floats, segments: int) -> float:
    """The time in s of a lane's ray after a sweep. Its first two points are copied to `path`, for the take-off."""
    for point in range(2):
        for field in range(4):
            path[point, field] = lanes.points[point * _POINT + field * _LANES + lane]
    return float(lanes.points[segments * _POINT + _TIME + lane])


@inlined
def _place(near: Floats, lane: int, midway: bool) -> tuple[float, float, float]:
    """`near` begins at the point before. This point, or the middle of its neighbours."""
    if midway:
        return (
            (near[_X + lane] + near[2 * _POINT + _X + lane]) / 2,
            (near[_Y + lane] + near[2 * _POINT + _Y + lane]) / 2,
            (near[_Z + lane] + near[2 * _POINT + _Z + lane]) / 2,
        )
    return near[_POINT + _X + lane], near[_POINT + _Y + lane], near[_POINT + _Z + lane]


@inlined
def _share(near: Floats, lane: int, axis: int, at: float) -> float:
    offset = _POINT + axis * _LANES + lane
    return float((at - near[_CORNER + offset]) * near[_PER_KM + offset])


@inlined
def _has_left(near: Floats, lane: int, midway: bool) -> bool:
    x, y, z = _place(near, lane, midway)
    u, v, w = _share(near, lane, 0, x), _share(near, lane, 1, y), _share(near, lane, 2, z)
    return (u < 0) | (u >= 1) | (v < 0) | (v >= 1) | (w < 0) | (w >= 1)


@subroutine
def _copy_cell(medium: Medium, wave: int, near: Floats, lane: int, place: tuple[float, float, float]) -> None:
    at = _POINT + _CELL + lane
    cell = signed(near[at]), signed(near[at + _LANES]), signed(near[at + 2 * _LANES])
    cell = sample(medium, wave, place[0], place[1], place[2], cell)[4]
    for axis in range(3):
        near[at + axis * _LANES] = cell[axis]
        near[_POINT + _CORNER + axis * _LANES + lane] = medium.bounds[axis, cell[axis], 0]
        near[_POINT + _PER_KM + axis * _LANES + lane] = medium.bounds[axis, cell[axis], 2]
    for term in range(8):
        near[_POINT + _TERMS + term * _LANES + lane] = medium.corners[wave, cell[2], cell[1], cell[0], term]


@inlined
def _follow(medium: Medium, wave: Ints, near: Floats, midway: bool) -> None:
    left = 0
    for lane in range(_LANES):
        left |= signed(_has_left(near, lane, midway) & (wave[lane] >= 0)) << lane
    lane = 0
    while left:
        if left & 1:
            _copy_cell(medium, wave[lane], near, lane, _place(near, lane, midway))
        left, lane = left >> 1, lane + 1


@inlined
def _clamped(near: Floats, lane: int, axis: int, at: float) -> tuple[float, float]:
    """The share of the way through the cell, and its change per km. Outside the grid, the velocity is the edge's."""
    share, per_km = _share(near, lane, axis, at), near[_POINT + _PER_KM + axis * _LANES + lane]
    held = 0.0 if share < 0 else share
    held = 1.0 if held > 1 else held
    return held, per_km if held == share else 0.0


@inlined
def _sample(near: Floats, lane: int, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    u, per_x = _clamped(near, lane, 0, x)
    v, per_y = _clamped(near, lane, 1, y)
    w, per_z = _clamped(near, lane, 2, z)
    c, n = _POINT + _TERMS + lane, _LANES
    by_u, by_v = near[c + n] + w * near[c + 5 * n], near[c + 2 * n] + w * near[c + 6 * n]
    by_uv = near[c + 3 * n] + w * near[c + 7 * n]
    by_w = near[c + 4 * n] + u * near[c + 5 * n] + v * (near[c + 6 * n] + u * near[c + 7 * n])
    speed = near[c] + w * near[c + 4 * n] + u * by_u + v * (by_v + u * by_uv)
    return speed, (by_u + v * by_uv) * per_x, (by_v + u * by_uv) * per_y, by_w * per_z


@subroutine
def _move(near: Floats, enhancement: float) -> None:
    """Move a point onto the circle through its neighbours whose curvature is k = |∇v across| / v.

    That is h²·k / (1 + √(1 − h²·k²)) from their middle, along the gradient, for half their distance h.
    """
    for lane in range(_LANES):
        x, y, z = _place(near, lane, True)
        dx, dy, dz = x - near[_X + lane], y - near[_Y + lane], z - near[_Z + lane]
        speed, gx, gy, gz = _sample(near, lane, x, y, z)
        squared, along = dx * dx + dy * dy + dz * dz, gx * dx + gy * dy + gz * dz
        gx, gy, gz = gx * squared - along * dx, gy * squared - along * dy, gz * squared - along * dz
        across = gx * gx + gy * gy + gz * gz
        radicand = speed * speed - across / squared
        reach = 1 / (speed + math.sqrt(radicand if radicand > 0 else 0.0))
        factor = enhancement if across > 0 else 1.0
        near[_POINT + _X + lane] += factor * (x + reach * gx - near[_POINT + _X + lane])
        near[_POINT + _Y + lane] += factor * (y + reach * gy - near[_POINT + _Y + lane])
        near[_POINT + _Z + lane] += factor * (z + reach * gz - near[_POINT + _Z + lane])


@subroutine
def _add_segment(near: Floats) -> None:
    for lane in range(_LANES):
        x, y, z = _place(near, lane, False)
        before, speed = near[_SPEED + lane], _sample(near, lane, x, y, z)[0]
        length_km = math.sqrt((x - near[_X + lane]) ** 2 + (y - near[_Y + lane]) ** 2 + (z - near[_Z + lane]) ** 2)
        near[_POINT + _SPEED + lane] = speed
        near[_POINT + _TIME + lane] = near[_TIME + lane] + length_km * (before + speed) / (2 * before * speed)


@subroutine
def sweep(medium: Medium, enhancement: float, lanes: Lanes, segments: int) -> None:
    """Move each inner point of every lane's ray in turn, and time the new paths (Um and Thurber, 1987)."""
    for point in range(1, segments + 1):
        near = lanes.points[(point - 1) * _POINT :]
        if point < segments:
            _follow(medium, lanes.wave, near, True)
            _move(near, enhancement)
        _follow(medium, lanes.wave, near, False)
        _add_segment(near)
