"""Rays through a grid as hypoDD finds them: the fastest of a fan of arcs (Thurber, 1983), improved by
pseudo-bending (Um and Thurber, 1987).

The method stops short of the true ray, by enough to move a cluster some tens of metres. It is here so that
control files give the answers that they gave.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdd.support import parallel
from rtdd.support.arrays import Floats, Ints
from rtdd.support.jit import inlined, kernel, signed, subroutine
from rtdd.traveltime.grid import Medium, chord_frame, sample
from rtdd.traveltime.interface import Rays, TravelTimes

_MOST_SEGMENTS = 128
# Once an arc takes this many times as long as the best, no deeper one is tried.
_HOPELESS = 1.03
_LANES = 8
# hypoDD reads TLIM but does not use it: it sweeps until its single precision sees no gain.
_LEAST_GAIN = 2 * 2.0**-23
_ARC_HALF_ANGLE = math.radians(35)


class Bending(NamedTuple):
    planes: int
    """NDIP: how many planes the arcs lie in, from level on one side, through vertical, to level on the other."""
    planes_skipped: int
    """ISKIP: how many of them are left out on each side."""
    step_km: float
    """SCALE1: segments are about half this long."""
    sag_step_km: float
    """SCALE2: the arcs' sags differ by this."""
    enhancement: float
    """XFAC: each point moves this many times as far as its correction."""
    most_sweeps: int
    """NITPB."""

    def trace(self, medium: Medium, ends: tuple[Floats, Floats], rays: Rays, result: TravelTimes) -> None:
        parallel.divide(_trace, len(rays.source), medium, ends, rays, self, result, cost=1000, uneven=True)


class _Lanes(NamedTuple):
    """The rays that are being bent. A lane with no segments is free."""

    paths: Floats
    cells: Ints
    wave: Ints
    segments: Ints
    time_s: Floats


@subroutine
def _arc(
    medium: Medium, wave: int, chord: Floats, shape: Floats, bulge: tuple[float, float], segments: int, path: Floats
) -> float:
    """The time along an arc that bulges down and sideways by these km. The rows of `path` become x, y, z, velocity."""
    total_s, cell, stride = 0.0, (0, 0, 0), _MOST_SEGMENTS // segments
    for point in range(segments + 1):
        down, side = bulge[0] * shape[point * stride], bulge[1] * shape[point * stride]
        for axis in range(3):
            path[point, axis] = (
                chord[0, axis] + point / segments * chord[1, axis] + down * chord[2, axis] + side * chord[3, axis]
            )
        path[point, 3], _, _, _, cell = sample(medium, wave, path[point, 0], path[point, 1], path[point, 2], cell)
        if point:
            squared = 0.0
            for axis in range(3):
                squared += (path[point, axis] - path[point - 1, axis]) ** 2
            total_s += 2 * math.sqrt(squared) / (path[point, 3] + path[point - 1, 3])
    return total_s


@subroutine
def _bulge(bending: Bending, sag: int, plane: int) -> tuple[float, float]:
    angle = math.pi * plane / max(bending.planes - 1, 1)
    return sag * bending.sag_step_km * math.cos(angle), sag * bending.sag_step_km * math.sin(angle)


@subroutine
def _fastest_arc(
    medium: Medium, wave: int, chord: Floats, shape: Floats, bending: Bending, sizes: tuple[int, int], path: Floats
) -> None:
    """Scan the vertical plane; from each dip in its times, walk downhill over sags and planes."""
    segments, sags = sizes
    widest, best_sag, best_plane, best_s = (bending.planes - 1) // 2 - bending.planes_skipped, 0, 0, np.inf
    before_s = here_s = np.inf
    for following in range(sags + 2):
        after_s = np.inf
        if following <= sags:
            after_s = _arc(medium, wave, chord, shape, _bulge(bending, following, signed(0)), segments, path)
        if here_s < before_s and here_s <= after_s:
            sag, plane, least_s, direction, failures = following - 1, signed(0), here_s, 0, 0
            while failures < 4 and widest > 0:
                next_sag, next_plane = sag + (0, 1, 0, -1)[direction], plane + (1, 0, -1, 0)[direction]
                time_s = np.inf
                if 0 < next_sag <= sags and 0 < abs(next_plane) <= widest:
                    time_s = _arc(medium, wave, chord, shape, _bulge(bending, next_sag, next_plane), segments, path)
                if time_s < least_s:
                    sag, plane, least_s, failures = next_sag, next_plane, time_s, 0
                else:
                    direction, failures = (direction + 1) % 4, failures + 1
            if least_s < best_s:
                best_sag, best_plane, best_s = sag, plane, least_s
        if after_s > _HOPELESS * best_s:
            break
        before_s, here_s = here_s, after_s
    _arc(medium, wave, chord, shape, _bulge(bending, signed(best_sag), signed(best_plane)), segments, path)


@inlined
def _segment_time(paths: Floats, lane: int, end: int) -> float:
    squared = 0.0
    for axis in range(3):
        squared += (paths[lane, end, axis] - paths[lane, end - 1, axis]) ** 2
    near, far = paths[lane, end - 1, 3], paths[lane, end, 3]
    return math.sqrt(squared) * (near + far) / (2 * near * far)


@subroutine
def _sweep(medium: Medium, enhancement: float, lanes: _Lanes) -> None:
    """Move each point in turn onto the circle through its neighbours whose curvature is k = |∇v across| / v.

    That is h²·k / (1 + √(1 − h²·k²)) from their middle, along the gradient, for half their distance h. Each move
    waits for the one before, so several rays go side by side to keep the processor busy.
    """
    paths, cells, longest = lanes.paths, lanes.cells, 0
    for lane in range(_LANES):
        longest, lanes.time_s[lane] = max(longest, lanes.segments[lane]), 0.0
    for point in range(1, longest):
        for lane in range(_LANES):
            if point >= lanes.segments[lane]:
                continue
            x, y, z = paths[lane, point - 1, 0], paths[lane, point - 1, 1], paths[lane, point - 1, 2]
            dx, dy = (paths[lane, point + 1, 0] - x) / 2, (paths[lane, point + 1, 1] - y) / 2
            dz = (paths[lane, point + 1, 2] - z) / 2
            cell = (cells[lane, point, 0], cells[lane, point, 1], cells[lane, point, 2])
            speed, gx, gy, gz, cell = sample(medium, lanes.wave[lane], x + dx, y + dy, z + dz, cell)
            cells[lane, point, 0], cells[lane, point, 1], cells[lane, point, 2] = cell
            squared, along = dx * dx + dy * dy + dz * dz, gx * dx + gy * dy + gz * dz
            gx, gy, gz = gx * squared - along * dx, gy * squared - along * dy, gz * squared - along * dz
            across = gx * gx + gy * gy + gz * gz
            reach = 1 / (speed + math.sqrt(max(speed * speed - across / squared, 0.0)))
            factor = enhancement if across > 0 else 1.0
            paths[lane, point, 0] += factor * (x + dx + reach * gx - paths[lane, point, 0])
            paths[lane, point, 1] += factor * (y + dy + reach * gy - paths[lane, point, 1])
            paths[lane, point, 2] += factor * (z + dz + reach * gz - paths[lane, point, 2])
    for lane in range(_LANES):
        total_s = 0.0
        for point in range(1, lanes.segments[lane] + 1):
            x, y, z = paths[lane, point, 0], paths[lane, point, 1], paths[lane, point, 2]
            cell = (cells[lane, point, 0], cells[lane, point, 1], cells[lane, point, 2])
            paths[lane, point, 3] = sample(medium, lanes.wave[lane], x, y, z, cell)[0]
            total_s += _segment_time(paths, lane, point)
        lanes.time_s[lane] = total_s


@inlined
def _leave(paths: Floats, lane: int, gradient: Floats, ray: int) -> None:
    """The gradient is the first segment's direction, turned round, over the velocity at the source."""
    x, y, z = (
        paths[lane, 0, 0] - paths[lane, 1, 0],
        paths[lane, 0, 1] - paths[lane, 1, 1],
        paths[lane, 0, 2] - paths[lane, 1, 2],
    )
    scale = 1 / (math.sqrt(x * x + y * y + z * z) * paths[lane, 0, 3])
    gradient[ray, 0], gradient[ray, 1], gradient[ray, 2] = x * scale, y * scale, z * scale


@kernel
def _trace(
    low: int, high: int, medium: Medium, ends: tuple[Floats, Floats], rays: Rays, bending: Bending, result: TravelTimes
) -> None:
    chord, shape, paths = np.zeros((4, 3)), np.empty(_MOST_SEGMENTS + 1), np.zeros((_LANES, _MOST_SEGMENTS + 1, 4))
    for point in range(_MOST_SEGMENTS + 1):
        across = (2 * point / _MOST_SEGMENTS - 1) * math.sin(_ARC_HALF_ANGLE)
        shape[point] = (math.sqrt(1 - across**2) - math.cos(_ARC_HALF_ANGLE)) / (1 - math.cos(_ARC_HALF_ANGLE))
    cells = np.zeros((_LANES, _MOST_SEGMENTS + 1, 3), np.int64)
    lanes = _Lanes(paths, cells, np.zeros(_LANES, np.int64), np.zeros(_LANES, np.int64), np.zeros(_LANES))
    ray_of, sweeps_left, waiting, busy = np.zeros(_LANES, np.int64), np.zeros(_LANES, np.int64), low, 0
    while waiting < high or busy:
        for lane in range(_LANES):
            while lanes.segments[lane] == 0 and waiting < high:
                ray, waiting = waiting, waiting + 1
                length_km, segments, sags = chord_frame(ends, rays, ray, chord), 1, 0
                if not result.valid[ray] or length_km < 1e-9:
                    continue
                if length_km > bending.step_km:
                    segments = 2 << min(signed(math.log2(length_km / bending.step_km) + 0.5), 6)
                    sags = signed(length_km / 2 / bending.sag_step_km)
                wave = signed(rays.wave[ray])
                _fastest_arc(medium, wave, chord, shape, bending, (signed(segments), signed(sags)), paths[lane])
                for point in range(1, segments + 1):
                    result.time_s[ray] += _segment_time(paths, lane, point)
                _leave(paths, lane, result.gradient, ray)
                if bending.most_sweeps:
                    lanes.wave[lane], lanes.segments[lane] = wave, segments
                    ray_of[lane], sweeps_left[lane], busy = ray, bending.most_sweeps, busy + 1
        _sweep(medium, bending.enhancement, lanes)
        for lane in range(_LANES):
            if lanes.segments[lane]:
                gain_s = result.time_s[ray_of[lane]] - lanes.time_s[lane]
                result.time_s[ray_of[lane]], sweeps_left[lane] = lanes.time_s[lane], sweeps_left[lane] - 1
                if gain_s >= 0:
                    _leave(paths, lane, result.gradient, ray_of[lane])
                if sweeps_left[lane] == 0 or not gain_s > _LEAST_GAIN * lanes.time_s[lane]:
                    lanes.segments[lane], busy = 0, busy - 1
