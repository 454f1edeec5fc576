"""hypoDD's Earth: an ellipsoid, in the approximations that its results depend on.

Its distances differ from the sphere's by up to 0.5%, which is metres across a cluster.
"""

from dataclasses import dataclass

import numpy as np

from rtdd import geometry
from rtdd.support.arrays import Floats
from rtdd.traveltime.interface import Model, Rays, TravelTimes

RAY_RADIUS_KM = 6378.14
"""The equatorial radius for travel times and for MINDS and MAXDS."""
SELECTION_RADIUS_KM = 6371.227
"""The equatorial radius for DIST and MAXDIST."""
FLATTENING = 3.37853e-3

_GEOCENTRIC_RATIO = 0.993231
_WGS72_RADIUS_KM, _WGS72_FLATTENING = 6378.135, 1 / 298.26


def geocentric(places: Floats) -> Floats:
    """The same places with geocentric latitudes ψ, where tan ψ = 0.993231·tan φ for the geographic latitude φ."""
    latitude = np.radians(places[:, 0])
    latitude = np.arctan2(_GEOCENTRIC_RATIO * np.sin(latitude), np.cos(latitude))
    return np.column_stack([np.degrees(latitude), places[:, 1:]])


def radius_at_km(latitude: Floats | float, equatorial_km: float = RAY_RADIUS_KM) -> Floats:
    """The Earth's radius a·(1 − f·sin²φ) at a latitude φ in degrees."""
    return equatorial_km * (1 - FLATTENING * np.sin(np.radians(latitude)) ** 2)


def range_and_azimuth(origins: Floats, places: Floats, equatorial_km: float = RAY_RADIUS_KM) -> tuple[Floats, Floats]:
    """The epicentral distance in km from each origin to its place, and the azimuth in degrees clockwise from north."""
    east, north, _ = geometry.offsets_km(geocentric(origins) * [1, 1, 0], geocentric(places)).T
    radius_km = radius_at_km((origins[:, 0] + places[:, 0]) / 2, equatorial_km)
    return np.hypot(east, north) * radius_km / geometry.EARTH_RADIUS_KM, np.degrees(np.arctan2(east, north)) % 360


@dataclass(frozen=True)
class Geocentric:
    """Wraps a model on the sphere so that it measures distances between geocentric latitudes, as hypoDD does."""

    model: Model

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """The wrapped model's times, for places that are given with geographic latitudes."""
        return self.model.times(geocentric(sources), geocentric(receivers), rays)


@dataclass(frozen=True)
class FlatFrame:
    """The short-distance conversion of simul2000 and hypoDD, from places to km about an origin.

    With no rotation, x is east and y is north. `rotation_deg` turns both axes clockwise on the map.
    """

    latitude: float
    longitude: float
    rotation_deg: float = 0.0

    def project(self, places: Floats) -> Floats:
        """Rows of x, y and depth in km, for rows of latitude, longitude and depth."""
        east_km, north_km = self._km_per_degree(places[:, 0])
        east = geometry.wrap_longitude(places[:, 1] - self.longitude) * east_km
        return np.column_stack([east, (places[:, 0] - self.latitude) * north_km, places[:, 2]]) @ self.turn

    def places(self, points: Floats) -> Floats:
        """The inverse of `project`."""
        east, north, depth_km = (points @ self.turn.T).T
        latitude = self.latitude + north / self._km_per_degree(north)[1]
        longitude = geometry.wrap_longitude(self.longitude + east / self._km_per_degree(latitude)[0])
        return np.column_stack([latitude, longitude, depth_km])

    def _km_per_degree(self, latitude: Floats) -> tuple[Floats, Floats]:
        """The length of a degree of longitude half-way to these latitudes, and that of a degree of latitude."""
        origin, minute = self._geocentric(self.latitude), self._geocentric(self.latitude + 1 / 60)
        radius_km = _WGS72_RADIUS_KM * (1 - _WGS72_FLATTENING * np.sin(origin) ** 2)
        return np.radians(radius_km) * np.cos((origin + self._geocentric(latitude)) / 2), 60 * (
            minute - origin
        ) * radius_km

    @property
    def turn(self) -> Floats:
        """The matrix that multiplies rows of east, north and down, from the right, into rows of x, y and down."""
        cosine, sine = np.cos(np.radians(self.rotation_deg)), np.sin(np.radians(self.rotation_deg))
        return np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])

    def _geocentric(self, degrees: Floats | float) -> Floats:
        latitude = np.radians(degrees)
        return latitude - _WGS72_FLATTENING * np.sin(2 * latitude)
