"""The map projections of a grid's `TRANSFORM` line."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rtdd import geometry
from rtdd.support.arrays import Floats
from rtdd.support.errors import shown
from rtdd.traveltime.table_text import Line

KM_PER_DEGREE = np.radians(6371.0087714)

_KINDS = ("GLOBAL", "SIMPLE", "SDC", "LAMBERT", "TRANS_MERC", "AZIMUTHAL_EQUIDIST")
# The equatorial radius in m and the inverse flattening that the grids were made with. Some are not the standard ones.
_ELLIPSOIDS = {
    "WGS-84": (6378137.0, 298.254),
    "GRS-80": (6378137.0, 298.257),
    "WGS-72": (6378135.0, 298.26),
    "Australian": (6378160.0, 298.25),
    "Krasovsky": (6378245.0, 298.3),
    "International": (6378388.0, 297.0),
    "Hayford-1909": (6378388.0, 297.0),
    "Clarke-1880": (6378249.1, 293.46),
    "Clarke-1866": (6378206.4, 294.98),
    "Airy": (6377563.4, 299.32),
    "Bessel": (6377397.2, 299.15),
    "Hayford-1830": (6377276.3, 300.80),
    "Sphere": (6371008.7714, np.inf),
    "NAD-27": (6378206.4, 294.98),
    "NAD-83": (6378137.4, 294.26),
}
_SDC_GEOCENTRIC_RATIO = 0.99330647
_STEP_KM = 0.01


@dataclass(frozen=True)
class Projection:
    """From latitude and longitude to a grid's x and y in km; for GLOBAL, to longitude and latitude."""

    kind: str
    latitude: float = 0.0
    longitude: float = 0.0
    rotation_deg: float = 0.0
    """North lies this far clockwise from the y axis."""
    ellipsoid: str = "WGS-72"
    parallels: tuple[float, float] = (0.0, 0.0)
    false_easting_km: float = 0.0
    scale: float = 1.0

    @classmethod
    def parse(cls, line: Line) -> Self:
        """Read a header's `TRANSFORM` line."""
        kind = "".join(line.words[1:2])
        if kind not in _KINDS:
            raise line.error(f"the projection {shown(kind)}", f"one of {', '.join(_KINDS)}")
        if kind == "GLOBAL":
            return cls(kind)

        def position(name: str) -> int:
            if name not in line.words[:-1]:
                raise line.error(f"no {name}", f"it and its value for {kind}")
            return line.words.index(name) + 1

        def value(name: str, least: float, most: float, default: float | None = None) -> float:
            if default is not None and name not in line.words:
                return default
            return line.number(position(name), f"{name} from {least:g} to {most:g}", least, most)

        fields: dict[str, Any] = {}
        if kind not in ("SIMPLE", "SDC"):
            fields["ellipsoid"] = name = line.words[position("RefEllipsoid")]
            if name not in _ELLIPSOIDS:
                raise line.error(f"the ellipsoid {shown(name)}", f"one of {', '.join(_ELLIPSOIDS)}")
        if kind == "LAMBERT":
            fields["parallels"] = value("FirstStdParal", -89.9, 89.9), value("SecondStdParal", -89.9, 89.9)
            if abs(sum(fields["parallels"])) < 1e-6:
                raise line.error("standard parallels that mirror each other", "ones that define a cone")
        if kind == "TRANS_MERC":
            easting_km = value("FalseEasting", -1e8, 1e8, 500_000) / 1000
            fields["false_easting_km"] = easting_km if value("UseFalseEasting", 0, 1, 0) else 0.0
            fields["scale"] = value("ScaleFactor", 0.5, 2, 1)
        return cls(kind, value("LatOrig", -90, 90), value("LongOrig", -360, 360), value("RotCW", -360, 360), **fields)

    def project(self, places: Floats) -> Floats:
        """Rows of x and y on the map, for places. They are not finite where the projection has no answer."""
        if self.kind == "GLOBAL":
            return np.array(places[:, 1::-1], float)
        east, north = self._unturned(places)
        cosine, sine = np.cos(np.radians(self.rotation_deg)), np.sin(np.radians(self.rotation_deg))
        with np.errstate(invalid="ignore"):
            return np.column_stack([east * cosine + north * sine, north * cosine - east * sine])

    def with_derivatives(self, places: Floats) -> Floats:
        """For each place, three rows of x and y: its own, and their change for a km east and for a km north."""
        rows = [self.project(places)]
        for step in np.eye(3)[:2] * _STEP_KM:
            ahead, behind = (self.project(geometry.moved(places, sign * step[None])) for sign in (1, -1))
            with np.errstate(invalid="ignore"):
                rows.append(geometry.wrap_longitude(ahead - behind) / (2 * _STEP_KM))
        return np.stack(rows, axis=1)

    def _unturned(self, places: Floats) -> tuple[Floats, Floats]:
        latitude, eastward = places[:, 0], geometry.wrap_longitude(places[:, 1] - self.longitude)
        if self.kind == "SIMPLE":
            return eastward * KM_PER_DEGREE * np.cos(np.radians(latitude)), (latitude - self.latitude) * KM_PER_DEGREE
        radius_m, inverse_flattening = _ELLIPSOIDS[self.ellipsoid]
        if self.kind == "SDC":
            origin, above, middle = (
                np.arctan(_SDC_GEOCENTRIC_RATIO * np.tan(np.radians(degrees)))
                for degrees in (self.latitude, self.latitude + 1, (latitude + self.latitude) / 2)
            )
            radius_km = radius_m / 1000 * (1 - np.sin(origin) ** 2 / inverse_flattening)
            degree = 2 * np.arcsin(np.sin(np.radians(0.5)) * np.cos(origin)) / np.cos(origin)
            return eastward * radius_km * degree * np.cos(middle), (latitude - self.latitude) * radius_km * (
                above - origin
            )
        if self.kind == "AZIMUTHAL_EQUIDIST":  # on a sphere of the equatorial radius
            origins = np.tile([self.latitude, self.longitude, 0], (len(places), 1))
            east, north, _ = geometry.offsets_km(origins, places).T * radius_m / 1000 / geometry.EARTH_RADIUS_KM
            return east, north
        east, north = _conformal(self)(eastward.tolist(), latitude.tolist())
        return np.array(east) / 1000 + self.false_easting_km, np.array(north) / 1000


@functools.cache
def _conformal(projection: Projection) -> Any:
    import pyproj

    radius_m, inverse_flattening = _ELLIPSOIDS[projection.ellipsoid]
    common: dict[str, Any] = {"a": radius_m, "b": radius_m * (1 - 1 / inverse_flattening), "lat_0": projection.latitude}
    if projection.kind == "LAMBERT":
        return pyproj.Proj(proj="lcc", lat_1=projection.parallels[0], lat_2=projection.parallels[1], **common)
    return pyproj.Proj(proj="tmerc", k_0=projection.scale, **common)
