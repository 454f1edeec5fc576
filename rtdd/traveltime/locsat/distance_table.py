"""Times tabulated over a source's depth and distance, for a receiver at sea level.

What is interpolated is the mean slowness: the time over the straight distance. It is constant in uniform rock, so the
cone of times about the receiver is exact. Bicubic patches make the derivatives continuous.

A ray whose upper end is off sea level gets a leg from there to sea level, joined to the tabulated ray by Snell's law.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from rtdd import geometry
from rtdd.support import parallel
from rtdd.support.arrays import Floats
from rtdd.support.jit import kernel, signed, subroutine
from rtdd.traveltime.bearing import bearing
from rtdd.traveltime.interface import Rays, TravelTimes

_HIGHEST_KM = -10.0
_ROUNDING_S = 1e-3
_EDGE_KM = 1e-7
"""Rounding may put a place on the last node this far beyond it."""

_Value = tuple[float, float, float]
"""A time in s, and its change in s/km with range at sea level and with depth."""


class DistanceTable(NamedTuple):
    """One phase's times, ready for bicubic interpolation. Ranges are great-circle distances at sea level."""

    depth_km: Floats
    range_km: Floats
    nodes: Floats
    """[depth, range]: the mean slowness and its derivatives by range, by depth and by both. NaN where there is none."""
    radius_km: float

    @classmethod
    def of(cls, depth_km: Floats, distance_deg: Floats, time_s: Floats) -> Self:
        """Make the table from times over [depth, distance], which are NaN where the phase does not exist."""
        radius_km = geometry.EARTH_RADIUS_KM
        range_km, depth = np.radians(distance_deg) * radius_km, depth_km[:, None]
        chord_km = np.sqrt(depth**2 + 4 * radius_km * (radius_km - depth) * np.sin(range_km / radius_km / 2) ** 2)
        slowness = time_s / np.where(chord_km > 0, chord_km, np.nan)
        # The time at the receiver itself tells nothing. In SeisComP's own table for S it is negative.
        for row in np.flatnonzero(chord_km[:, 0] == 0).tolist():
            slowness[row, 0] = slowness[min(row + 1, len(depth_km) - 1), 0]
        if 0 < distance_deg[0] <= min(1, 2 * (distance_deg[1] - distance_deg[0])):
            # Near the receiver the slowness is even in the range.
            share = range_km[0] ** 2 / (range_km[1] ** 2 - range_km[0] ** 2)
            above = slowness[:, 0] + share * (slowness[:, 0] - slowness[:, 1])
            range_km, slowness = np.append(0, range_km), np.column_stack([above, slowness])
        by_range = _slopes(range_km, slowness.T).T
        by_range[:, range_km == 0] *= 0
        nodes = np.stack([slowness, by_range, _slopes(depth_km, slowness), _slopes(depth_km, by_range)], axis=-1)
        return cls(np.array(depth_km, float), range_km, np.ascontiguousarray(nodes), radius_km)

    def column(self) -> Floats:
        """The velocities beneath the receiver, for the legs between sea level and a station.

        Each row is a depth in km, the time in s straight up from it, and ∫v·dz in km²/s. There are no rows if the table
        has no vertical rays.
        """
        time_s = self.nodes[:, 0, 0] * self.depth_km
        rows = np.flatnonzero(self.depth_km > 0)
        depth_km, time_s = np.append(0, self.depth_km[rows]), np.append(0, time_s[rows])
        count = int(np.argmin(np.append(np.diff(time_s) > 0, False))) + 1
        if self.range_km[0] > 0 or count < 2:
            return np.zeros((0, 3))
        depth_km, time_s = depth_km[:count], time_s[:count]
        kept = _corners(depth_km, time_s)
        depth_km, time_s = depth_km[kept], time_s[kept]
        return np.column_stack([depth_km, time_s, np.append(0, np.cumsum(np.diff(depth_km) ** 2 / np.diff(time_s)))])

    def fill(self, column: Floats, wave: int, places: tuple[Floats, Floats], rays: Rays, result: TravelTimes) -> None:
        """Write into `result` the rays whose `Rays.wave` is `wave`. `places` are the sources and the receivers."""
        ends = tuple((geometry.local_frames(side), np.array(side[:, 2], float)) for side in places)
        parallel.divide(_look_up, len(rays.source), self, column, wave, ends, rays, result, cost=30)


def _corners(depth_km: Floats, time_s: Floats) -> list[int]:
    """The rows between which the velocity is uniform. Over thin steps the times' rounding would spoil it."""
    corners = [0]
    for row in range(2, len(depth_km)):
        ends, within = [corners[-1], row], slice(corners[-1], row)
        if np.abs(np.interp(depth_km[within], depth_km[ends], time_s[ends]) - time_s[within]).max() > _ROUNDING_S:
            corners.append(row - 1)
    return [*corners, len(depth_km) - 1]


def _slopes(axis: Floats, values: Floats) -> Floats:
    """Along the first axis: those of the parabola through three nodes, or of the line through two beside a gap.

    They are limited so that no cubic overshoots where two branches cross (Steffen, 1990).
    """
    step = np.diff(axis)[:, None]
    slope, gap = np.diff(values, axis=0) / step, np.full((1, values.shape[1]), np.nan)
    before, after = np.vstack([gap, slope]), np.vstack([slope, gap])
    share = np.vstack([[0], step[:-1] / (step[:-1] + step[1:]), [0]])
    steepest = 2 * np.minimum(np.abs(before), np.abs(after)) * (before * after > 0)
    both = np.clip(before + share * (after - before), -steepest, steepest)
    return np.where(np.isnan(before), after, np.where(np.isnan(after), before, both))


@subroutine
def _cell(axis: Floats, value: float) -> int:
    low, high = 0, len(axis) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if axis[middle] <= value else (low, middle)
    return low


@subroutine
def _hermite(u: float, width: float, a: float, slope_a: float, b: float, slope_b: float) -> tuple[float, float]:
    rise = (b - a) / width
    square, cube = 3 * rise - 2 * slope_a - slope_b, slope_a + slope_b - 2 * rise
    return a + width * u * (slope_a + u * (square + u * cube)), slope_a + u * (2 * square + 3 * u * cube)


@subroutine
def _chord(radius_km: float, upper_km: float, lower_km: float, range_km: float) -> tuple[float, float, float, float]:
    """The straight distance between two depths, and its change with the range and with each of them."""
    sine = math.sin(range_km / (2 * radius_km))
    upper, lower, spread = radius_km - upper_km, radius_km - lower_km, 2 * sine * sine
    length_km = max(math.sqrt((upper - lower) ** 2 + 2 * upper * lower * spread), 1e-12)
    outward = 2 * upper * lower * sine * math.sqrt(1 - sine * sine) / (radius_km * length_km)
    return (
        length_km,
        outward,
        (lower - upper - lower * spread) / length_km,
        (upper - lower - upper * spread) / length_km,
    )


@subroutine
def _interpolate(table: DistanceTable, row: int, depth_km: float, range_km: float) -> _Value:
    """NaN outside the table."""
    if not table.range_km[0] - _EDGE_KM <= range_km <= table.range_km[-1] + _EDGE_KM:
        return math.nan, math.nan, math.nan
    k, n = _cell(table.range_km, range_km), table.nodes
    width, height = table.range_km[k + 1] - table.range_km[k], table.depth_km[row + 1] - table.depth_km[row]
    u, w, below = (range_km - table.range_km[k]) / width, (depth_km - table.depth_km[row]) / height, row + 1
    top = _hermite(u, width, n[row, k, 0], n[row, k, 1], n[row, k + 1, 0], n[row, k + 1, 1])
    top_slope = _hermite(u, width, n[row, k, 2], n[row, k, 3], n[row, k + 1, 2], n[row, k + 1, 3])
    bottom = _hermite(u, width, n[below, k, 0], n[below, k, 1], n[below, k + 1, 0], n[below, k + 1, 1])
    bottom_slope = _hermite(u, width, n[below, k, 2], n[below, k, 3], n[below, k + 1, 2], n[below, k + 1, 3])
    slowness, by_depth = _hermite(w, height, top[0], top_slope[0], bottom[0], bottom_slope[0])
    by_range = _hermite(w, height, top[1], top_slope[1], bottom[1], bottom_slope[1])[0]
    length_km, outward, _, downward = _chord(table.radius_km, 0.0, depth_km, range_km)
    return slowness * length_km, by_range * length_km + slowness * outward, by_depth * length_km + slowness * downward


@subroutine
def _leg(column: Floats, radius_km: float, depth_km: float, range_km: float) -> _Value:
    """Between sea level and a depth: T² = t² + c²·t/m, for the vertical time t, m = ∫v·dz and the level chord c.

    This is Dix's hyperbola, and the straight ray where the velocity is uniform, as it is above sea level.
    """
    k = _cell(column[:, 0], depth_km)
    slowness = (column[k + 1, 1] - column[k, 1]) / (column[k + 1, 0] - column[k, 0])
    vertical_s = column[k, 1] + (depth_km - column[k, 0]) * slowness
    moment = column[k, 2] + (depth_km - column[k, 0]) / slowness
    bend = (range_km / radius_km) ** 2
    square, ratio = range_km**2 * (1 - bend / 12), vertical_s / moment
    shrink = 1 - depth_km / radius_km
    time_s = math.sqrt(vertical_s**2 + square * shrink * ratio)
    ratio_change = (slowness - ratio / slowness) / moment
    by_depth = vertical_s * slowness + square * (shrink * ratio_change - ratio / radius_km) / 2
    return time_s, range_km * (1 - bend / 6) * shrink * ratio / time_s, by_depth / time_s


@subroutine
def _joined(
    table: DistanceTable, column: Floats, upper_km: float, lower_km: float, range_km: float
) -> tuple[float, float, float, float]:
    """The time, and its change with the range and with the upper and the lower depth.

    From above sea level it is the least of T(Δ − x) + leg(x); from a borehole the greatest of T(Δ + x) − leg(x). Each
    branch of the table has its own extreme, so x is scanned. There the derivatives by x vanish.
    """
    row = _cell(table.depth_km, lower_km)
    if abs(upper_km) < 1e-9 and not len(column):
        value = _interpolate(table, row, lower_km, range_km)
        return value[0], value[1], 0.0, value[2]
    if not len(column) or upper_km > column[-1, 0]:
        return math.nan, 0.0, 0.0, 0.0
    if abs(upper_km) < 1e-9:
        value = _interpolate(table, row, lower_km, range_km)
        vertical = math.sqrt(max((column[1, 1] / column[1, 0]) ** 2 - value[1] ** 2, 0.0))
        return value[0], value[1], -vertical, value[2]
    sign, height_km = -math.copysign(1.0, upper_km), abs(upper_km)
    limit_km = range_km if sign > 0 else math.sqrt(2 * table.radius_km * height_km)
    straight_km = range_km * height_km / max(lower_km - upper_km, 1e-9)
    best = (math.nan, 0.0, 0.0, 0.0)
    x = before = 0.0
    slope_before = math.nan
    while True:
        value, leg = _interpolate(table, row, lower_km, range_km - sign * x), _leg(column, table.radius_km, upper_km, x)
        slope = leg[1] - value[1]
        found = x >= limit_km and slope < 0
        if slope >= 0 and (x == 0 or slope_before < 0):
            found, a, b, slope_a, slope_b = True, before, x, slope_before, slope
            for _ in range(30 if x > 0 else 0):  # Anderson and Björck's false position
                if abs(slope_b * (b - a)) < 1e-9 or abs(slope_b) < 1e-7:
                    break
                c = b - slope_b * (b - a) / (slope_b - slope_a)
                value = _interpolate(table, row, lower_km, range_km - sign * c)
                leg = _leg(column, table.radius_km, upper_km, c)
                slope_c = leg[1] - value[1]
                if slope_c * slope_b < 0:
                    a, slope_a = b, slope_b
                else:
                    slope_a *= 1 - slope_c / slope_b if abs(slope_c) < abs(slope_b) else 0.5
                b, slope_b = c, slope_c
        time_s = value[0] + sign * leg[0]
        if found and not math.isnan(time_s) and not sign * time_s >= sign * best[0]:
            best = (time_s, leg[1] if sign > 0 else value[1], sign * leg[2], value[2])
        if x >= limit_km or (x >= straight_km and slope >= 0):
            return best
        before, slope_before = x, slope
        x = min(max(1.6 * x, height_km), limit_km, straight_km if x < straight_km else math.inf)


@kernel
def _look_up(
    low: int,
    high: int,
    table: DistanceTable,
    column: Floats,
    wave: int,
    ends: tuple[tuple[Floats, Floats], ...],
    rays: Rays,
    result: TravelTimes,
) -> None:
    """Fill in those of rays `low` to `high` that are of this wave, with T = mean slowness · straight distance.

    A ray takes the same time both ways, so its lower end is looked up as the source. The gradient is in s/km, for a
    move of the true source east, north and down.
    """
    for ray in range(low, high):
        if rays.wave[ray] != wave:
            continue
        source, receiver = signed(rays.source[ray]), signed(rays.receiver[ray])
        angle, east, north = bearing(ends[0][0], source, ends[1][0], receiver)
        source_km, receiver_km, range_km = ends[0][1][source], ends[1][1][receiver], angle * table.radius_km
        upper_km, lower_km = min(source_km, receiver_km), max(source_km, receiver_km)
        top_km = table.depth_km[0]
        if upper_km < _HIGHEST_KM or lower_km > table.depth_km[-1] + _EDGE_KM or top_km > max(lower_km, 0.0):
            time_s = outward = by_upper = by_lower = math.nan
        elif lower_km > 0 or upper_km == 0:
            time_s, outward, by_upper, by_lower = _joined(table, column, upper_km, lower_km, range_km)
        else:
            # Two legs at one angle are one leg of both heights. The straight ray between the ends may be earlier.
            time_s, outward, by_upper, _ = _joined(table, column, upper_km + lower_km, 0.0, range_km)
            by_lower = by_upper
            if not math.isnan(time_s) and not math.isnan(table.nodes[0, 0, 0]) and table.range_km[0] == 0:
                slowness, chord = column[1, 1] / column[1, 0], _chord(table.radius_km, upper_km, lower_km, range_km)
                if slowness * chord[0] < time_s + 2e-4:  # the table's rounding must not decide
                    time_s, outward = slowness * chord[0], slowness * chord[1]
                    by_upper, by_lower = slowness * chord[2], slowness * chord[3]
        outward *= table.radius_km / (table.radius_km - source_km)
        result.time_s[ray] = time_s
        result.gradient[ray, 0], result.gradient[ray, 1] = -east * outward, -north * outward
        result.gradient[ray, 2] = by_lower if source_km >= receiver_km else by_upper
        result.valid[ray] = not math.isnan(time_s)
