"""The flat coordinates that maps and sections are drawn in."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rtdd import geometry
from rtdd.support.arrays import Floats


@dataclass(frozen=True)
class LocalProjection:
    """An azimuthal equidistant projection, which holds across the date line and at the poles."""

    latitude: float
    longitude: float
    unit: str
    per_km: float
    """How many of the unit, which is km, m or mm, make a kilometre."""

    @classmethod
    def about(cls, places: Floats) -> Self:
        """The projection centred on the median of these places, in a unit that suits their extent."""
        points = geometry.cartesian(places)
        x, y, z = np.median(points, axis=0)
        extent_km = np.ptp(points, axis=0).max()
        unit, per_km = (
            ("km", 1.0) if extent_km > 1 or len(places) < 2 else ("m", 1e3) if extent_km > 1e-3 else ("mm", 1e6)
        )
        return cls(float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x))), unit, per_km)

    def local(self, places: Floats) -> Floats:
        """Rows of latitude, longitude and depth in km, as east, north and depth in the projection's unit."""
        return geometry.offsets_km(np.tile([self.latitude, self.longitude, 0], (len(places), 1)), places) * self.per_km

    def trend(self, places: Floats) -> float:
        """The azimuth of the places' long axis in map view, in whole degrees from 0 to 180.

        It is ½·atan2(2Σen, Σ(n² − e²)) for offsets east and north from the mean, without the tenth that lie farthest
        out.
        """
        flat = self.local(places)[:, :2]
        distance = np.hypot(*(flat - np.median(flat, axis=0)).T)
        flat = flat[distance <= np.percentile(distance, 90, method="higher")]
        east, north = (flat - flat.mean(axis=0)).T
        return float(np.round(np.degrees(np.arctan2(2 * (east * north).sum(), (north**2 - east**2).sum())) / 2) % 180)

    @property
    def titles(self) -> tuple[str, str]:
        """The labels of the east and north axes, which name the centre and the unit."""
        decimals = {"km": 3, "m": 5, "mm": 8}[self.unit]
        east = f"{abs(self.longitude):.{decimals}f}°{'EW'[self.longitude < 0]}"
        north = f"{abs(self.latitude):.{decimals}f}°{'NS'[self.latitude < 0]}"
        return f"East of {east} ({self.unit})", f"North of {north} ({self.unit})"


def along_and_across(local: Floats, strike: float) -> Floats:
    """Rows of east, north and depth as along the strike (degrees from north), across it to the right, and depth."""
    sine, cosine = np.sin(np.radians(strike)), np.cos(np.radians(strike))
    return local @ np.array([[sine, cosine, 0], [cosine, -sine, 0], [0, 0, 1]])
