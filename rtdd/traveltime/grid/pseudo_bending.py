"""Rays through a grid as hypoDD finds them: the fastest of a fan of arcs (Thurber, 1983), improved by
pseudo-bending (Um and Thurber, 1987).

The method stops short of the true ray, by enough to move a cluster some tens of metres. It is here so that
control files give the answers that they gave.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdd.support import parallel
from rtdd.support.arrays import Floats
from rtdd.support.jit import inlined, kernel, signed, subroutine
from rtdd.traveltime.grid.bending_sweep import new_lanes, put, sweep, take
from rtdd.traveltime.grid.model import Medium, chord_frame, sample
from rtdd.traveltime.interface import Rays, TravelTimes

_MOST_SEGMENTS = 128
# Once an arc takes this many times as long as the best, no deeper one is tried.
_HOPELESS = 1.03
# hypoDD reads TLIM but does not use it: it sweeps until its single precision sees no gain.
_LEAST_GAIN = 2 * 2.0**-23
_ARC_HALF_ANGLE = math.radians(35)


class Bending(NamedTuple):
    """The ray-tracing parameters of a hypoDD control file."""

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
        """The `Tracer` that bends rays with these parameters."""
        parallel.divide(_trace, len(rays.source), medium, ends, rays, self, result, cost=1000, uneven=True)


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


@subroutine
def _segments(bending: Bending, length_km: float) -> int:
    if length_km <= bending.step_km:
        return signed(1)
    return signed(2 << min(signed(math.log2(length_km / bending.step_km) + 0.5), 6))


@subroutine
def _time_along(path: Floats, segments: int) -> float:
    total_s = 0.0
    for end in range(1, segments + 1):
        squared = 0.0
        for axis in range(3):
            squared += (path[end, axis] - path[end - 1, axis]) ** 2
        total_s += math.sqrt(squared) * (path[end - 1, 3] + path[end, 3]) / (2 * path[end - 1, 3] * path[end, 3])
    return total_s


@inlined
def _take_off_gradient(path: Floats, gradient: Floats, ray: int) -> None:
    """The gradient is the first segment's direction, turned round, over the velocity at the source."""
    x, y, z = path[0, 0] - path[1, 0], path[0, 1] - path[1, 1], path[0, 2] - path[1, 2]
    scale = 1 / (math.sqrt(x * x + y * y + z * z) * path[0, 3])
    gradient[ray, 0], gradient[ray, 1], gradient[ray, 2] = x * scale, y * scale, z * scale


@kernel
def _trace(
    low: int, high: int, medium: Medium, ends: tuple[Floats, Floats], rays: Rays, bending: Bending, result: TravelTimes
) -> None:
    """Fill in rays `low` to `high`: start from the fastest arc, and sweep until the time stops falling.

    The time in s is Σ length·(1/v₀ + 1/v₁)/2 over the segments. The gradient, in s/km along x, y and depth, is −(the
    ray's direction at the source)/v.
    """
    chord, shape, path = np.zeros((4, 3)), np.empty(_MOST_SEGMENTS + 1), np.zeros((_MOST_SEGMENTS + 1, 4))
    for point in range(_MOST_SEGMENTS + 1):
        across = (2 * point / _MOST_SEGMENTS - 1) * math.sin(_ARC_HALF_ANGLE)
        shape[point] = (math.sqrt(1 - across**2) - math.cos(_ARC_HALF_ANGLE)) / (1 - math.cos(_ARC_HALF_ANGLE))
    lanes = new_lanes(signed(_MOST_SEGMENTS))
    ray_of, sweeps_left = np.zeros(len(lanes.wave), np.int64), np.zeros(len(lanes.wave), np.int64)
    segments, waiting, busy = 1, low, 0
    while segments <= _MOST_SEGMENTS:  # rays of one size go together
        for lane in range(len(lanes.wave)):
            while lanes.wave[lane] < 0 and waiting < high:
                ray, waiting = waiting, waiting + 1
                length_km = chord_frame(ends, rays, ray, chord)
                if not result.valid[ray] or length_km < 1e-9 or _segments(bending, length_km) != segments:
                    continue
                wave, sags = signed(rays.wave[ray]), signed(length_km / 2 / bending.sag_step_km) if segments > 1 else 0
                _fastest_arc(medium, wave, chord, shape, bending, (signed(segments), signed(sags)), path)
                result.time_s[ray] = _time_along(path, signed(segments))
                _take_off_gradient(path, result.gradient, ray)
                if bending.most_sweeps:
                    put(lanes, lane, wave, path, signed(segments))
                    ray_of[lane], sweeps_left[lane], busy = ray, bending.most_sweeps, busy + 1
        if not busy:
            segments, waiting = 2 * segments, low
            continue
        sweep(medium, bending.enhancement, lanes, signed(segments))
        for lane in range(len(lanes.wave)):
            if lanes.wave[lane] >= 0:
                time_s = take(lanes, lane, path, signed(segments))
                gain_s = result.time_s[ray_of[lane]] - time_s
                result.time_s[ray_of[lane]], sweeps_left[lane] = time_s, sweeps_left[lane] - 1
                if gain_s >= 0:
                    _take_off_gradient(path, result.gradient, ray_of[lane])
                if sweeps_left[lane] == 0 or not gain_s > _LEAST_GAIN * time_s:
                    lanes.wave[lane], busy = -1, busy - 1
