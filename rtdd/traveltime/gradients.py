"""A 1-D model whose velocities are linear between depths: the first of the direct, turning and head waves.

Rays are arcs of circles, so their ranges and times are closed forms. A ray is named by its apparent velocity w = 1/p,
which is the velocity at which it turns. With s = √(w² − v²), it crosses a piece of thickness h, between the velocities
v₁ and v₂, in the range X = h·(v₁ + v₂)/(s₁ + s₂). Where no ray arrives, as behind a slow zone, the time is that of the
wave that creeps along the fastest rock, which is also what an eikonal solver gives.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index, as_index
from rtdd.support.jit import kernel, signed, subroutine
from rtdd.traveltime.bearing import bearing
from rtdd.traveltime.interface import Rays, TravelTimes
from rtdd.traveltime.layered import blurred

# The flattened Earth is linear between these depths to a few parts in 100,000.
_FLATTENED_AT_KM = (-10.0, 30.0, 60.0, 100.0, 150.0, 200.0, 270.0, 350.0, 450.0, 550.0, 670.0, 800.0)
_ENDLESS_KM = 1e6
_TINY = 1e-100

_Arrival = tuple[float, float]
"""The time in s and the apparent velocity in km/s."""


class _Pieces(NamedTuple):
    """The first and the last piece are uniform, and reach up and down without end."""

    edge_km: Floats
    """The top of each piece, and the bottom of the last."""
    speed: Floats
    """Over [wave, piece, top or bottom], in km/s."""
    fastest: Floats
    """Over [wave]."""


class _Ends(NamedTuple):
    frames: Floats
    depth_km: Floats
    piece: Index
    speed: Floats
    """Over [wave, place]."""
    stretch: Floats
    """How far a km on the map, and a km down, move the place in the flat model."""


class Gradients:
    """Velocities in km/s that are linear between depths, and constant above the first and below the last."""

    def __init__(self, depth_km: Floats, vp_km_s: Floats, vs_km_s: Floats, spherical: bool = False) -> None:
        """`depth_km` is below sea level and never falls; a depth that is given twice is a step.

        With `spherical`, the Earth-flattening transformation allows for the curvature.
        """
        self.depth_km, self.vp_km_s, self.vs_km_s, self._spherical = depth_km, vp_km_s, vs_km_s, spherical
        depths, speeds = np.array(depth_km, float), np.array([vp_km_s, vs_km_s], float)
        if spherical:
            more = np.setdiff1d(_FLATTENED_AT_KM, depths)
            at = np.searchsorted(depths, more)
            speeds = np.array([np.insert(row, at, np.interp(more, depths, row)) for row in speeds])
            depths, stretch = self._flattened(np.insert(depths, at, more))
            speeds = speeds * stretch
        depths, speeds = np.r_[-_ENDLESS_KM, depths, _ENDLESS_KM], np.pad(speeds, ((0, 0), (1, 1)), "edge")
        thick = np.flatnonzero(np.diff(depths) > 0)
        ends = np.ascontiguousarray(np.stack([speeds[:, thick], speeds[:, thick + 1]], axis=-1))
        self._pieces = _Pieces(np.append(depths[thick], _ENDLESS_KM), ends, speeds.max(axis=1))

    def __str__(self) -> str:
        vp = self.vp_km_s
        return f"gradients between {len(np.unique(self.depth_km))} depths, Vp from {vp.min():g} to {vp.max():g} km/s"

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """The first arrival of each ray. Range is the great-circle distance at sea level."""
        result, ends = TravelTimes.empty(len(rays.source)), (self._ends(sources), self._ends(receivers))
        parallel.divide(_trace, len(rays.source), ends, rays, self._pieces, geometry.EARTH_RADIUS_KM, result, cost=30)
        result.valid[:] = (sources[:, 2] < geometry.EARTH_RADIUS_KM)[rays.source]
        return result

    def blurred_times(self, sources: Floats, blur_km: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """See `layered.blurred`."""
        return blurred(self, sources, blur_km, receivers, rays)

    def _flattened(self, depth_km: Floats) -> tuple[Floats, Floats]:
        """The depth R·ln(R/r) in the flat model, and R/r, by which lengths and velocities grow there."""
        stretch = geometry.EARTH_RADIUS_KM / np.maximum(geometry.EARTH_RADIUS_KM - depth_km, 1.0)
        return geometry.EARTH_RADIUS_KM * np.log(stretch), stretch

    def _ends(self, places: Floats) -> _Ends:
        """A place on a step belongs to the piece above."""
        flat_km, stretch = self._flattened(places[:, 2])
        depth_km = flat_km if self._spherical else places[:, 2].copy()
        edge_km, speed, _ = self._pieces
        piece = np.searchsorted(edge_km[1:-1], depth_km)
        share = (depth_km - edge_km[piece]) / np.diff(edge_km)[piece]
        speeds = np.ascontiguousarray(speed[:, piece, 0] + share * (speed[:, piece, 1] - speed[:, piece, 0]))
        stretches = np.column_stack([stretch, stretch if self._spherical else np.ones(len(places))])
        return _Ends(geometry.local_frames(places), depth_km, as_index(piece), speeds, stretches)


@subroutine
def _slant(w: float, v: float) -> float:
    return math.sqrt(max((w - v) * (w + v), 0.0))


@subroutine
def _reach(path: Floats, count: int, w: float) -> tuple[float, float]:
    """The range X in km across the first rows of `path`, which hold h, v₁ and v₂, and Σ X/(s₁·s₂) = −(dX/dw)/w."""
    range_km = fall = 0.0
    for row in range(count):
        first, second = _slant(w, path[row, 1]), _slant(w, path[row, 2])
        part_km = path[row, 0] * (path[row, 1] + path[row, 2]) / max(first + second, _TINY)
        range_km, fall = range_km + part_km, fall + part_km / max(first * second, _TINY)
    return range_km, fall


@subroutine
def _delay(thickness_km: float, v1: float, v2: float, w: float) -> float:
    """τ = ∫√(1/v² − 1/w²) dz across one piece, in s."""
    first, second = _slant(w, v1), _slant(w, v2)
    if abs(v2 - v1) < 1e-8 * v1:
        return thickness_km * (first + second) / ((v1 + v2) * w)
    return thickness_km / (v2 - v1) * (math.log(v2 * (w + first) / (v1 * (w + second))) - (first - second) / w)


@subroutine
def _time(path: Floats, count: int, w: float, range_km: float) -> float:
    """T = range/w + τ. It is stationary in w at a true ray, so its error is the square of w's."""
    time_s = range_km / w
    for row in range(count):
        time_s += _delay(path[row, 0], path[row, 1], path[row, 2], w)
    return time_s


@subroutine
def _direct(path: Floats, count: int, fastest: float, range_km: float) -> float:
    """The w of the ray that crosses the path once, which must be able to span the range.

    The range is concave in the tangent t of the ray's angle in the fastest rock, so Newton's steps cannot overshoot.
    """
    tangent = 0.0
    for _ in range(100):
        reach_km = slope_km = 0.0
        for row in range(count):
            r1, r2 = path[row, 1] / fastest, path[row, 2] / fastest
            q1, q2 = math.sqrt(1 + (1 - r1 * r1) * tangent**2), math.sqrt(1 + (1 - r2 * r2) * tangent**2)
            term = path[row, 0] * (r1 + r2) / (q1 + q2)
            reach_km, slope_km = reach_km + term * tangent, slope_km + term / (q1 * q2)
        step = (range_km - reach_km) / slope_km
        tangent += step
        if step <= 1e-4 * tangent or tangent > 1e8:
            break
    return fastest * math.sqrt(1 + tangent**2) / max(tangent, _TINY)


@subroutine
def _turning(
    path: Floats, count: int, piece: tuple[float, float, float], least: float, falls_short: bool, range_km: float
) -> float:
    """The w of the deepest ray that turns in a piece and spans the range, or 0 if there is none.

    `piece` is v on entry, v at the far side and 2/gradient. `least` is the lowest w that gets into the piece and turns
    there, and `falls_short` says that this ray does not span the range. Newton's steps are in u = √(w² − least²), in
    which the range is smooth. They begin at the far side, and so pass over the backward branch of a triplication.
    """
    entry, far, arc_km_s = piece
    low, high = 0.0, _slant(far, least)
    u = high
    for _ in range(60):
        w = math.sqrt(least * least + u * u)
        reach_km, fall = _reach(path, count, w)
        slant = math.sqrt((least - entry) * (least + entry) + u * u)
        excess_km, slope = reach_km + arc_km_s * slant - range_km, u * (arc_km_s / max(slant, _TINY) - fall)
        if abs(excess_km) <= 1e-7 * range_km:
            return w
        if excess_km < 0:
            low, falls_short = u, True
        else:
            high = u
        u = u - excess_km / slope if slope > 0 else -1.0
        if not low < u < high:
            if not falls_short:
                return 0.0
            u = (low + high) / 2
    return math.sqrt(least * least + u * u) if falls_short else 0.0


@subroutine
def _earlier(best: _Arrival, time_s: float, w: float) -> _Arrival:
    return (time_s, w) if time_s < best[0] else best


@subroutine
def _detour(
    pieces: _Pieces,
    wave: int,
    start: tuple[int, float, float],
    down: int,
    path: Floats,
    between: tuple[int, float, float],
    range_km: float,
    best: _Arrival,
) -> _Arrival:
    """The earlier of `best` and the rays that go on beyond an end, down (1) or up (0), and come back.

    `start` is that end's piece, depth and velocity. `between` describes the path between the ends: its number of rows,
    its greatest velocity, and a time that is no more than its vertical one. The pieces beyond are added to `path` with
    twice their thickness. No path is quicker than the hypotenuse of its vertical time and of range / greatest velocity.
    """
    (piece, depth_km, entry), (count, fastest, vertical_s) = start, between
    creeping = 0  # the rows above a wave that creeps at `fastest` and has not been timed yet
    while math.hypot(vertical_s, range_km / pieces.fastest[wave]) < best[0]:
        far, thickness_km = pieces.speed[wave, piece, down], abs(pieces.edge_km[piece + down] - depth_km)
        top_speed, reaches_bottom = max(entry, far), False
        if top_speed > fastest and math.hypot(vertical_s, range_km / top_speed) < best[0]:
            least = max(fastest, entry)
            near_km, far_km, turns = _reach(path, count, least)[0], math.inf, far > least and thickness_km > 0
            arc_km_s = 2 * thickness_km / (far - entry) if turns else 0.0
            arc_km = arc_km_s * _slant(far, entry)
            # If all rays of this piece fall short, the wave along its far side is ahead of any along its near side.
            passed = turns and entry >= fastest and near_km + arc_km <= range_km
            if creeping and not (passed and entry == fastest):
                best = _earlier(best, _time(path, creeping, fastest, range_km), fastest)
            creeping = 0
            if entry > fastest and near_km <= range_km and not passed:
                best = _earlier(best, _time(path, count, entry, range_km), entry)
            if turns:
                far_km = 0.0 if passed else _reach(path, count, far)[0]
                reaches_bottom = far_km + arc_km <= range_km
            if far_km < range_km and not reaches_bottom:
                falls_short = near_km + arc_km_s * _slant(least, entry) <= range_km
                w = _turning(path, count, (entry, far, arc_km_s), least, falls_short, range_km)
                if w > 0:
                    turn_s = _delay(arc_km_s * (w - entry), entry, w, w)
                    best = _earlier(best, _time(path, count, w, range_km) + turn_s, w)
        elif creeping:
            best, creeping = _earlier(best, _time(path, creeping, fastest, range_km), fastest), 0
        piece += 2 * down - 1
        if not 0 <= piece < len(pieces.edge_km) - 1:
            break
        path[count, 0], path[count, 1], path[count, 2] = 2 * thickness_km, entry, far
        count, fastest, vertical_s = count + 1, max(fastest, top_speed), vertical_s + 2 * thickness_km / top_speed
        creeping = count if reaches_bottom else 0
        depth_km, entry = pieces.edge_km[piece + 1 - down], pieces.speed[wave, piece, 1 - down]
    return _earlier(best, _time(path, creeping, fastest, range_km), fastest) if creeping else best


@kernel
def _trace(
    low: int, high: int, ends: tuple[_Ends, _Ends], rays: Rays, pieces: _Pieces, radius_km: float, result: TravelTimes
) -> None:
    """Fill in the times and gradients of rays `low` to `high`.

    For the source's velocity v, ∂T/∂range = 1/w and ∂T/∂depth = ±√(1/v² − 1/w²), positive where the ray leaves upward.
    """
    sources, receivers = ends
    path = np.empty((len(pieces.edge_km) + 2, 3))
    for ray in range(low, high):
        source, receiver, wave = signed(rays.source[ray]), signed(rays.receiver[ray]), signed(rays.wave[ray])
        angle, east, north = bearing(sources.frames, source, receivers.frames, receiver)
        range_km = radius_km * angle
        own = signed(sources.piece[source]), sources.depth_km[source], sources.speed[wave, source]
        other = signed(receivers.piece[receiver]), receivers.depth_km[receiver], receivers.speed[wave, receiver]
        upper, lower = (other, own) if own[1] > other[1] else (own, other)

        count, fastest, vertical_s = signed(0), 0.0, 0.0
        for piece in range(upper[0], lower[0] + 1):
            thickness_km = min(pieces.edge_km[piece + 1], lower[1]) - max(pieces.edge_km[piece], upper[1])
            top = upper[2] if piece == upper[0] else pieces.speed[wave, piece, 0]
            bottom = lower[2] if piece == lower[0] else pieces.speed[wave, piece, 1]
            path[count, 0], path[count, 1], path[count, 2] = thickness_km, top, bottom
            count, fastest = count + 1, max(fastest, top, bottom)
            vertical_s += thickness_km / max(top, bottom)
        w = fastest if _reach(path, count, fastest)[0] <= range_km else _direct(path, count, fastest, range_km)
        direct, between = (_time(path, count, w, range_km), w), (count, fastest, vertical_s)
        diving = _detour(pieces, wave, lower, signed(1), path, between, range_km, direct)
        time_s, w = _detour(pieces, wave, upper, signed(0), path, between, range_km, diving)

        rises = time_s < diving[0] or (time_s == direct[0] and own[1] > other[1])
        vertical = math.sqrt(max(1 / own[2] ** 2 - 1 / w**2, 0.0)) * sources.stretch[source, 1]
        outward = sources.stretch[source, 0] / w
        result.time_s[ray] = time_s
        result.gradient[ray, 0], result.gradient[ray, 1] = -east * outward, -north * outward
        result.gradient[ray, 2] = vertical if rises else -vertical
