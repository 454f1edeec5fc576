"""The flat coordinates that maps and sections are drawn in."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rtdd import geometry
from rtdd.support.arrays import Floats

Ticks = tuple[list[float], list[str]]
"""Positions on an axis, and their labels."""

_EDGE_POINTS = 65
_MOST_TICKS = 5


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

    def degree_ticks(self, east: Floats, north: Floats) -> tuple[Ticks, Ticks]:
        """Where round meridians cross the lower edge of a map with these limits, and parallels its left edge."""
        found = []
        for axis, limits in enumerate((east, north)):
            edge = np.tile([east[0], north[0], 0.0], (_EDGE_POINTS, 1))
            edge[:, axis] = np.linspace(limits[0], limits[1], _EDGE_POINTS)
            places = geometry.moved(np.tile([self.latitude, self.longitude, 0], (len(edge), 1)), edge / self.per_km)
            found.append(_ticks(edge[:, axis], np.unwrap(places[:, 1 - axis], period=360), ("EW", "NS")[axis]))
        return found[0], found[1]


def _ticks(positions: Floats, degrees: Floats, sides: str) -> Ticks:
    """Near a pole an edge can cross a parallel twice. `draw.js` does the same as the page's maps are zoomed."""
    least = max(float(np.ptp(degrees)), 1e-12) / _MOST_TICKS
    power = 10 ** np.floor(np.log10(least))
    step = next(size * power for size in (1, 2, 5, 10) if size * power >= least)
    decimals, cell = max(0, -int(np.floor(np.log10(step) + 1e-9))), np.floor(degrees / step)
    found: Ticks = [], []
    for k in np.flatnonzero(np.diff(cell)):
        value = max(cell[k], cell[k + 1]) * step
        share = (value - degrees[k]) / (degrees[k + 1] - degrees[k])
        found[0].append(float(positions[k] + share * (positions[k + 1] - positions[k])))
        value = round((value + 180) % 360 - 180, decimals)
        found[1].append(f"{abs(value):.{decimals}f}°{sides[int(value < 0)] if abs(value) % 180 else ''}")
    return found


def along_and_across(local: Floats, strike: float) -> Floats:
    """Rows of east, north and depth as along the strike (degrees from north), across it to the right, and depth."""
    sine, cosine = np.sin(np.radians(strike)), np.cos(np.radians(strike))
    return local @ np.array([[sine, cosine, 0], [cosine, -sine, 0], [0, 0, 1]])
