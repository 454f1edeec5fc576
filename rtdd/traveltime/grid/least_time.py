"""Rays through a grid, bent until their time is least: accurate, and smooth in the source's place.

A ray is a polyline whose corners stand at fixed shares of the chord, closest near the ends where the
velocity changes most, and move across it by quasi-Newton steps. Every ray has the same number of corners.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdd.support import parallel
from rtdd.support.arrays import Floats, Singles
from rtdd.support.jit import inlined, kernel, signed, subroutine
from rtdd.traveltime.grid.model import Medium, chord_frame, sample
from rtdd.traveltime.interface import Rays, TravelTimes

_SEGMENTS = 32
_QUICK_STRIDE, _COARSE_STRIDE = 2, 4
# Starting arcs, by their sag over the chord's length. The deeper ones find rays that turn in a fast layer.
_SAGS = (0.03, 0.12, 0.3)
_STEEP = 4
"""A ray that is less than this many times as long as it is high does not dive, so one arc finds it."""
_MEMORY = 6
_MOST_STEPS = 80
_COARSE_TOLERANCE, _QUICK_TOLERANCE, _TOLERANCE = 1e-5, 3e-6, 1e-8

# Columns of a corner.
_SHARE, _X, _SLOWNESS, _SLOPE, _FORCE, _STIFFNESS, _PIVOT, _COLUMNS = 0, 1, 4, 5, 8, 11, 13, 14


class Paths(NamedTuple):
    """The shapes of rays, over [ray, corner], for a caller that traces them again and again."""

    offsets: Singles
    """From the chord, downward and sideways, in km. NaN for a ray that has not been traced."""
    corners: Singles
    """In the grid's x, y and depth, in km."""

    @classmethod
    def unknown(cls, count: int) -> "Paths":
        """For `count` rays that have not been traced."""
        corners = _SEGMENTS // _QUICK_STRIDE + 1
        return cls(np.full((count, corners, 2), np.nan, np.float32), np.zeros((count, corners, 3), np.float32))


def least_time(medium: Medium, ends: tuple[Floats, Floats], rays: Rays, result: TravelTimes) -> None:
    """The `Tracer` that follows Fermat's principle: it makes T = ∫ds/v least over the shapes of each ray."""
    parallel.divide(_trace, len(rays.source), medium, ends, rays, 1, Paths.unknown(0), result, cost=1000, uneven=True)


def quick_least_time(
    medium: Medium, ends: tuple[Floats, Floats], rays: Rays, paths: Paths | None = None
) -> TravelTimes:
    """The same with half the corners, between points of the grid's own frame. `paths` are started from, and renewed."""
    count, kept = len(rays.source), Paths.unknown(0) if paths is None else paths
    result = TravelTimes(np.zeros(count), np.zeros((count, 3)), np.ones(count, bool))
    parallel.divide(_trace, count, medium, ends, rays, _QUICK_STRIDE, kept, result, cost=500, uneven=True)
    return result


@subroutine
def _time(medium: Medium, wave: int, chord: Floats, offsets: Floats, stride: int, points: Floats) -> float:
    """T = Σ length·(s₀ + 4·s_middle + s₁)/6 along the polyline; leaves ∂T/∂corner and each segment's stiffness.

    Corners are every 2·`stride`th row of `points`, with the middles of their segments halfway between.
    """
    rows = 2 * _SEGMENTS + 1
    for row in range(0, rows, 2 * stride):
        for axis in range(3):
            across = offsets[row] * chord[2, axis] + offsets[row + 1] * chord[3, axis]
            points[row, _X + axis] = chord[0, axis] + points[row, _SHARE] * chord[1, axis] + across
            points[row, _FORCE + axis] = 0.0
            if row:
                points[row - stride, _X + axis] = (points[row, _X + axis] + points[row - 2 * stride, _X + axis]) / 2
    cell = (0, 0, 0)
    for row in range(0, rows, stride):
        speed, by_x, by_y, by_z, cell = sample(
            medium, wave, points[row, _X], points[row, _X + 1], points[row, _X + 2], cell
        )
        points[row, _SLOWNESS] = slowness = 1 / speed
        points[row, _SLOPE] = -slowness * slowness * by_x
        points[row, _SLOPE + 1] = -slowness * slowness * by_y
        points[row, _SLOPE + 2] = -slowness * slowness * by_z
    total_s = 0.0
    for a in range(0, rows - 1, 2 * stride):
        middle, b = a + stride, a + 2 * stride
        squared = along_down = along_side = 1e-30
        for axis in range(3):
            step = points[b, _X + axis] - points[a, _X + axis]
            squared += step * step
            along_down += step * chord[2, axis]
            along_side += step * chord[3, axis]
        length_km = math.sqrt(squared)
        mean = (points[a, _SLOWNESS] + 4 * points[middle, _SLOWNESS] + points[b, _SLOWNESS]) / 6
        total_s += length_km * mean
        tension = mean / length_km
        points[a, _STIFFNESS] = tension * (1.001 - along_down**2 / squared)
        points[a, _STIFFNESS + 1] = tension * (1.001 - along_side**2 / squared)
        for axis in range(3):
            pull = tension * (points[b, _X + axis] - points[a, _X + axis])
            shared = 2 * points[middle, _SLOPE + axis]
            points[a, _FORCE + axis] += length_km / 6 * (points[a, _SLOPE + axis] + shared) - pull
            points[b, _FORCE + axis] += length_km / 6 * (points[b, _SLOPE + axis] + shared) + pull
    return total_s


@subroutine
def _relax(points: Floats, stride: int, vector: Floats) -> None:
    """Solve, in place, the tridiagonal system of a taut string with the segments' stiffnesses."""
    step = 2 * stride
    for side in range(2):
        points[0, _PIVOT] = vector[side] = 0.0
        for row in range(step, 2 * _SEGMENTS, step):
            before, after = points[row - step, _STIFFNESS + side], points[row, _STIFFNESS + side]
            scale = 1 / (before * (1 - points[row - step, _PIVOT]) + after)
            points[row, _PIVOT] = after * scale
            vector[row + side] = (vector[row + side] + before * vector[row - step + side]) * scale
        for row in range(2 * _SEGMENTS - 2 * step, 0, -step):
            vector[row + side] += points[row, _PIVOT] * vector[row + step + side]


@inlined
def _dot(work: Floats, a: int, b: int) -> float:
    even = odd = 0.0
    for i in range(_SEGMENTS):
        even += work[a, 2 * i] * work[b, 2 * i]
        odd += work[a, 2 * i + 1] * work[b, 2 * i + 1]
    return even + odd


@inlined
def _combine(work: Floats, into: int, a: int, factor: float, b: int) -> None:
    for i in range(2 * _SEGMENTS):
        work[into, i] = work[a, i] + factor * work[b, i]


@subroutine
def _bend(medium: Medium, wave: int, chord: Floats, stride: int, points: Floats, work: Floats) -> float:
    """L-BFGS from the string's stiffness, on the offsets in row 0 of `work`. Returns the time that it reaches."""
    offsets, trial, gradient, direction, moves, changes = 0, 1, 2, 3, 4, 4 + _MEMORY
    curvature, share = 2 * _SEGMENTS, 2 * _SEGMENTS + 1  # spare columns of the remembered rows
    work[1:] = 0.0
    time_s, known = _time(medium, wave, chord, work[offsets], stride, points), 0
    for count in range(_MOST_STEPS):
        latest = known % _MEMORY
        for row in range(2 * stride, 2 * _SEGMENTS, 2 * stride):
            for side in range(2):
                force = 0.0
                for axis in range(3):
                    force += points[row, _FORCE + axis] * chord[2 + side, axis]
                work[changes + latest, row + side] = force - work[gradient, row + side]
                work[gradient, row + side] = work[direction, row + side] = force
        work[moves + latest, curvature] = _dot(work, moves + latest, changes + latest)
        known += count > 0 and work[moves + latest, curvature] > 0
        oldest = max(known - _MEMORY + 1, 0)
        for past in range(known - 1, oldest - 1, -1):
            move = moves + past % _MEMORY
            work[move, share] = _dot(work, move, direction) / work[move, curvature]
            _combine(work, direction, direction, -work[move, share], move + _MEMORY)
        _relax(points, stride, work[direction])
        for past in range(oldest, known):
            move = moves + past % _MEMORY
            factor = work[move, share] - _dot(work, move + _MEMORY, direction) / work[move, curvature]
            _combine(work, direction, direction, factor, move)

        gain_s, length = _dot(work, gradient, direction), 1.0
        if not gain_s > time_s * (
            _TOLERANCE if stride == 1 else _QUICK_TOLERANCE if stride == 2 else _COARSE_TOLERANCE
        ):
            break
        while True:
            _combine(work, trial, offsets, -length, direction)
            trial_s = _time(medium, wave, chord, work[trial], stride, points)
            if trial_s < time_s:
                break
            length *= max(gain_s * length / (2 * (trial_s - time_s + gain_s * length)), 0.1)
            if not length > 1e-3:  # the ray lies along a crease of the medium
                return _time(medium, wave, chord, work[offsets], stride, points)
        _combine(work, moves + known % _MEMORY, trial, -1.0, offsets)
        _combine(work, offsets, trial, 0.0, trial)
        time_s = trial_s
    return time_s


@subroutine
def _best_arc(
    medium: Medium, wave: int, chord: Floats, quick: bool, points: Floats, work: Floats, best: Floats
) -> None:
    """Bend three coarse arcs, and leave the offsets of the fastest in row 0 of `work`, at every corner."""
    level_km, least_s = math.hypot(chord[1, 0], chord[1, 1]), np.inf
    for sag in _SAGS:
        if quick and sag != _SAGS[1] and level_km < _STEEP * abs(chord[1, 2]):
            continue
        work[0] = 0.0
        for row in range(0, 2 * _SEGMENTS, 2 * _COARSE_STRIDE):
            work[0, row] = 4 * sag * level_km * points[row, _SHARE] * (1 - points[row, _SHARE])
        time_s = _bend(medium, wave, chord, signed(_COARSE_STRIDE), points, work)
        if time_s < least_s:
            least_s = time_s
            for row in range(len(best)):
                best[row] = work[0, row]
    for row in range(2 * _SEGMENTS):
        side, corner = row % 2, row - row % 2
        a = corner - corner % (2 * _COARSE_STRIDE)
        b = a + 2 * _COARSE_STRIDE
        part = (points[corner, _SHARE] - points[a, _SHARE]) / (points[b, _SHARE] - points[a, _SHARE])
        work[0, row] = best[a + side] + part * (best[b + side] - best[a + side])


@kernel
def _trace(
    low: int,
    high: int,
    medium: Medium,
    ends: tuple[Floats, Floats],
    rays: Rays,
    stride: int,
    paths: Paths,
    result: TravelTimes,
) -> None:
    """Fill in rays `low` to `high`, with a corner at every `stride`th place. Each begins from its path, if it has one.

    The gradient, in s/km along x, y and depth, is Σ (1 − share)·∂T/∂corner, since a corner at that share of the chord
    follows the source by 1 − share.
    """
    chord, points = np.zeros((4, 3)), np.zeros((2 * _SEGMENTS + 1, _COLUMNS))
    work, best = np.zeros((4 + 2 * _MEMORY, 2 * _SEGMENTS + 2)), np.zeros(2 * _SEGMENTS + 2)
    for row in range(2 * _SEGMENTS + 1):
        points[row, _SHARE] = (1 - math.cos(math.pi * row / (2 * _SEGMENTS))) / 2
    for ray in range(low, high):
        wave, kept = signed(rays.wave[ray]), len(paths.offsets) > 0
        if not result.valid[ray] or chord_frame(ends, rays, ray, chord) < 1e-9:
            continue
        if kept and not math.isnan(paths.offsets[ray, 0, 0]):
            for corner in range(_SEGMENTS // stride):
                for side in range(2):
                    work[0, 2 * stride * corner + side] = paths.offsets[ray, corner, side]
        else:
            _best_arc(medium, wave, chord, stride > 1, points, work, best)
        result.time_s[ray] = _bend(medium, wave, chord, stride, points, work)
        for row in range(0, 2 * _SEGMENTS, 2 * stride):
            for axis in range(3):
                result.gradient[ray, axis] += (1 - points[row, _SHARE]) * points[row, _FORCE + axis]
        for corner in range(_SEGMENTS // stride + 1 if kept else 0):
            for side in range(2):
                paths.offsets[ray, corner, side] = work[0, 2 * stride * corner + side]
            for axis in range(3):
                paths.corners[ray, corner, axis] = points[2 * stride * corner, _X + axis]
