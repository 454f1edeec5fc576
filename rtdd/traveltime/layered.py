"""Flat layers of constant velocity: the first of the direct wave and the head waves.

The top layer reaches up, and the bottom one down, without end. Either end of a ray may lie at any
depth, and velocities may fall with depth. Range is the great-circle distance at sea level.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index, as_index
from rtdd.support.jit import inlined, kernel, signed
from rtdd.traveltime.bearing import arc_components
from rtdd.traveltime.interface import Model, Rays, TravelTimes

# A point on an interface is moved this far into the layer above, so that it has one layer.
_NUDGE_KM = 1e-10
_MOST_BLUR_KM = 0.5


class _Layers(NamedTuple):
    """Tables over [wave, layer] and, for the leg from a refractor to a point, [wave, point's layer, refractor]."""

    top_km: Floats
    slowness: Floats
    leg: Floats
    """The last axis is a, b, c, d: at depth z the leg delays a head wave by a + b·z s and spans c + d·z km."""


class _Ends(NamedTuple):
    frames: Floats
    depth_km: Floats
    layer: Index


class Layered:
    """A 1-D model of flat layers, each with one P and one S velocity in km/s."""

    def __init__(
        self, top_km: Floats, vp_km_s: Floats, vs_km_s: Floats, radius_km: float = geometry.EARTH_RADIUS_KM
    ) -> None:
        """`top_km` increases, and is counted down from sea level. `radius_km` turns epicentral angles into ranges."""
        tops, slowness = np.array(top_km, float), 1 / np.array([vp_km_s, vs_km_s], float)
        self.top_km, self.vp_km_s, self.vs_km_s, self._radius_km = tops, vp_km_s, vs_km_s, float(radius_km)
        self._layers = _Layers(tops, slowness, np.array([_leg_table(tops, row) for row in slowness]))

    def __str__(self) -> str:
        vp = self.vp_km_s
        return f"{len(vp)} layers, Vp from {vp.min():g} to {vp.max():g} km/s" if len(vp) > 1 else f"Vp {vp[0]:g} km/s"

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """For each ray, the earliest of the direct wave and the head waves along all interfaces."""
        result = TravelTimes.empty(len(rays.source))
        ends = (self._ends(sources), self._ends(receivers))
        parallel.divide(_trace, len(rays.source), ends, rays, self._layers, self._radius_km, result, cost=20)
        return result

    def blurred_times(self, sources: Floats, blur_km: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """See `blurred`."""
        return blurred(self, sources, blur_km, receivers, rays)

    def _ends(self, places: Floats) -> _Ends:
        interfaces = self._layers.top_km[1:]
        depth_km = places[:, 2] - _NUDGE_KM * np.isin(places[:, 2], interfaces)
        return _Ends(geometry.local_frames(places), depth_km, as_index(np.searchsorted(interfaces, depth_km)))


def blurred(model: Model, sources: Floats, blur_km: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
    """The mean of the times from `blur_km` above and below each source, which is held to at most 0.5 km.

    The depth derivative is the slope between the two, so it does not jump as a source crosses an interface.
    """
    offset = np.outer(blur_km.clip(1e-7, _MOST_BLUR_KM), [0, 0, 1])
    above, below = (model.times(sources + sign * offset, receivers, rays) for sign in (-1, 1))
    parallel.divide(_average, len(rays.source), rays.source, offset, below, above)
    return above


def _leg_table(top_km: Floats, slowness: Floats) -> Floats:
    """See `_Layers.leg`. A leg that meets a layer as fast as its refractor has an infinite delay."""
    count = len(top_km)
    table = np.zeros((count, count, 4))
    table[..., 0] = np.inf
    for refractor in range(count):
        # Upward legs belong to waves along the refractor's top, downward ones to waves along its underside.
        for direction, layers in ((-1, range(refractor - 1, -1, -1)), (1, range(refractor + 1, count))):
            delay_s = span_km = 0.0
            for layer in layers:
                if slowness[layer] <= slowness[refractor]:
                    break
                vertical = math.sqrt(slowness[layer] ** 2 - slowness[refractor] ** 2)
                b, d = direction * vertical, direction * slowness[refractor] / vertical
                entry_km = top_km[layer + 1] if direction < 0 else top_km[layer]
                table[layer, refractor] = delay_s - b * entry_km, b, span_km - d * entry_km, d
                if 0 < layer < count - 1:
                    thickness_km = top_km[layer + 1] - top_km[layer]
                    delay_s, span_km = delay_s + abs(b) * thickness_km, span_km + abs(d) * thickness_km
    return table


@inlined
def _direct_wave(range_km: float, work: Floats, first: int, last: int) -> tuple[float, float]:
    """The time (s) and ray parameter p (s/km) of the ray that crosses layers `first` to `last` once each.

    The rows of `work` begin with each layer's thickness h and slowness s. With t the tangent of the ray's
    angle in the fastest layer and r = v / v_fastest, the range is X(t) = Σ h·r·t / √(1 + (1 − r²)·t²).
    X is concave, so Newton's steps from below cannot overshoot. T = p·X + Σ h·√(s² − p²) is stationary
    in p, so its error is the square of p's.
    """
    least, slope_km = np.inf, 0.0
    for layer in range(first, last + 1):
        least = min(least, work[layer, 1])
    for layer in range(first, last + 1):
        ratio = least / work[layer, 1]
        work[layer, 2], work[layer, 3] = work[layer, 0] * ratio, (1 - ratio) * (1 + ratio)
        slope_km += work[layer, 2]
    tangent = range_km / slope_km
    for _ in range(100):
        reach_km = slope_km = 0.0
        for layer in range(first, last + 1):
            shrink = 1 / (1 + work[layer, 3] * tangent * tangent)
            term = work[layer, 2] * math.sqrt(shrink)
            reach_km += term
            slope_km += term * shrink
        step = (range_km - reach_km * tangent) / slope_km
        tangent += step
        if step <= 1e-4 * tangent:  # convergence is quadratic: the step just taken leaves about 1e-8
            break
    cosine = 1 / math.sqrt(1 + tangent * tangent)
    parameter, delay_s = least * tangent * cosine, 0.0
    for layer in range(first, last + 1):
        delay_s += work[layer, 0] * work[layer, 1] * math.sqrt(1 + work[layer, 3] * tangent * tangent)
    return parameter * range_km + delay_s * cosine, parameter


@kernel
def _trace(
    low: int, high: int, ends: tuple[_Ends, _Ends], rays: Rays, layers: _Layers, radius_km: float, result: TravelTimes
) -> None:
    """Fill in rays `low` to `high` with the earliest of the direct wave and the head waves.

    A head wave takes T = s_refractor·range + the delays of its two legs, beyond the range that they span. For the ray
    parameter p and the source's slowness s, both in s/km, ∂T/∂range = p and ∂T/∂depth = ±√(s² − p²), positive where the
    ray leaves upward.
    """
    sources, receivers = ends
    top_km, leg = layers.top_km, layers.leg
    work, slowness = np.empty((len(top_km), 4)), layers.slowness
    for ray in range(low, high):
        source, receiver, wave = rays.source[ray], rays.receiver[ray], rays.wave[ray]
        east, north, sine, cosine = arc_components(sources.frames, source, receivers.frames, receiver)
        range_km = radius_km * math.atan2(sine, cosine)

        source_km, receiver_km = sources.depth_km[source], receivers.depth_km[receiver]
        at_source, at_receiver = signed(sources.layer[source]), signed(receivers.layer[receiver])
        if at_source == at_receiver:
            length_km = math.sqrt(range_km**2 + (source_km - receiver_km) ** 2)
            time_s = length_km * slowness[wave, at_source]
            parameter = slowness[wave, at_source] * range_km / max(length_km, 1e-9)
            vertical = slowness[wave, at_source] * (source_km - receiver_km) / max(length_km, 1e-9)
        else:
            first, last = min(at_source, at_receiver), max(at_source, at_receiver)
            upper_km = min(source_km, receiver_km)
            for layer in range(first, last + 1):
                lower_km = top_km[layer + 1] if layer < last else max(source_km, receiver_km)
                work[layer, 0], work[layer, 1], upper_km = lower_km - upper_km, slowness[wave, layer], lower_km
            time_s, parameter = _direct_wave(range_km, work, first, last)
            vertical = math.sqrt(max(slowness[wave, at_source] ** 2 - parameter**2, 0.0))
            vertical = math.copysign(vertical, source_km - receiver_km)

        for k in range(len(top_km)):
            if (at_source < k) != (at_receiver < k):
                continue
            head_s = slowness[wave, k] * range_km + leg[wave, at_source, k, 0] + leg[wave, at_source, k, 1] * source_km
            head_s += leg[wave, at_receiver, k, 0] + leg[wave, at_receiver, k, 1] * receiver_km
            if head_s < time_s:
                span_km = leg[wave, at_source, k, 2] + leg[wave, at_source, k, 3] * source_km
                span_km += leg[wave, at_receiver, k, 2] + leg[wave, at_receiver, k, 3] * receiver_km
                if span_km <= range_km:
                    time_s, parameter, vertical = head_s, slowness[wave, k], leg[wave, at_source, k, 1]

        # A kilometre at depth is more than a kilometre of range at sea level.
        outward = parameter * radius_km / ((radius_km - source_km) * max(sine, 1e-13))
        result.time_s[ray] = time_s
        result.gradient[ray, 0] = -east * outward
        result.gradient[ray, 1] = -north * outward
        result.gradient[ray, 2] = vertical
        result.valid[ray] = source_km < radius_km


@kernel
def _average(low: int, high: int, source: Index, offset: Floats, below: TravelTimes, above: TravelTimes) -> None:
    """Overwrite `above` with the mean of both results, and with ∂T/∂depth = (T_below − T_above) / (2·offset)."""
    for ray in range(low, high):
        for axis in range(2):
            above.gradient[ray, axis] = (above.gradient[ray, axis] + below.gradient[ray, axis]) / 2
        above.gradient[ray, 2] = (below.time_s[ray] - above.time_s[ray]) / (2 * offset[source[ray], 2])
        above.time_s[ray] = (above.time_s[ray] + below.time_s[ray]) / 2
        above.valid[ray] &= below.valid[ray]
