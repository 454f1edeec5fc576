"""One velocity everywhere: straight rays through the sphere."""

import math
from dataclasses import dataclass

import numpy as np

from rtdd import geometry
from rtdd.support import parallel
from rtdd.support.arrays import Floats
from rtdd.support.jit import kernel
from rtdd.traveltime.interface import Rays, TravelTimes


@dataclass(frozen=True)
class Homogeneous:
    """Uniform rock, above sea level too."""

    vp_km_s: float
    vs_km_s: float

    def __str__(self) -> str:
        return f"homogeneous, Vp {self.vp_km_s:g} and Vs {self.vs_km_s:g} km/s"

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """The straight distance over the velocity, for each ray."""
        result = TravelTimes.empty(len(rays.source))
        ends = (geometry.local_frames(sources), geometry.EARTH_RADIUS_KM - sources[:, 2], geometry.cartesian(receivers))
        slowness = 1 / np.array([self.vp_km_s, self.vs_km_s], float)
        parallel.divide(_straight_rays, len(rays.source), ends, rays, slowness, result)
        return result


@kernel
def _straight_rays(
    low: int, high: int, ends: tuple[Floats, Floats, Floats], rays: Rays, slowness: Floats, result: TravelTimes
) -> None:
    """T = s·|d| and ∇T = s·d/|d|, for slowness s (s/km) and the vector d (km) from receiver to source."""
    frames, radius_km, receivers = ends
    for ray in range(low, high):
        source, receiver = rays.source[ray], rays.receiver[ray]
        x = -frames[source, 2, 0] * radius_km[source] - receivers[receiver, 0]
        y = -frames[source, 2, 1] * radius_km[source] - receivers[receiver, 1]
        z = -frames[source, 2, 2] * radius_km[source] - receivers[receiver, 2]
        length_km = math.sqrt(x * x + y * y + z * z)
        scale = slowness[rays.wave[ray]] / max(length_km, 1e-9)
        for axis in range(3):
            along = x * frames[source, axis, 0] + y * frames[source, axis, 1] + z * frames[source, axis, 2]
            result.gradient[ray, axis] = along * scale
        result.time_s[ray] = length_km * slowness[rays.wave[ray]]
        result.valid[ray] = radius_km[source] > 0
