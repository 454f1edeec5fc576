"""Latitudes for local coordinates whose projection no file names, from points that have both kinds."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyproj

from rtdd import geometry
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

_FEWEST_POINTS = 4
"""Three fix the fit, and the fourth checks it."""
_GOOD_KM, _USELESS_KM = 0.02, 0.2
"""Misfits. The first is what the rounding of degrees to four decimals can give."""
_FARTHEST_CENTRE_KM = 1000
_KINDS = {
    "tmerc": "transverse Mercator",
    "aeqd": "azimuthal equidistant",
    "stere": "stereographic",
    "eqc": "plate carrée",
}


@dataclass(frozen=True)
class _Fit:
    """A map projection, and the affine map from the user's x and y to its own."""

    name: str
    projection: pyproj.Proj
    affine: Floats
    misfit_km: float

    def degrees(self, xy_km: Floats) -> Floats:
        x_km, y_km = (xy_km @ self.affine[:2] + self.affine[2]).T
        longitude, latitude = self.projection(x_km, y_km, inverse=True)
        return np.column_stack([latitude, geometry.wrap_longitude(longitude)])


def fitted_projection(xy_km: Floats, degrees: Floats, source: str) -> Callable[[Floats], Floats]:
    """The function from rows of x and y to rows of latitude and longitude, given some rows of both.

    The usual projections are tried, each with a free shift, scale and turn. The best must fit the points closely.
    """
    spread_km = np.linalg.svd(xy_km - xy_km.mean(axis=0), compute_uv=False)
    if len(np.unique(xy_km, axis=0)) < _FEWEST_POINTS or spread_km[-1] < 1e-3 * spread_km[0]:
        raise InputError(
            f"{source}: found too few points with both x, y and latitude, longitude to tell the projection; expected"
            f" {_FEWEST_POINTS} that are not on a line. Add latitudes and longitudes to the events and the stations"
        )
    best = min(_fits(xy_km, degrees), key=lambda fit: round(fit.misfit_km, 7))
    scale = float(np.sqrt(abs(np.linalg.det(best.affine[:2]))))
    if not best.misfit_km <= _USELESS_KM or not 0.5 < scale < 2:
        raise InputError(
            f"{source}: x and y are no map in km of the latitudes and longitudes beside them; the best projection"
            f" misses by {1000 * best.misfit_km:,.0f} m, with {scale:.3g} km to the unit"
        )
    log.log(
        logging.INFO if best.misfit_km <= _GOOD_KM else logging.WARNING,
        "No file names the projection of x and y. Assumed %s, which fits the %s of %s within %.2g m",
        *(best.name, counted(len(xy_km), "point"), source, round(1000 * best.misfit_km, 3)),
    )
    return best.degrees


def _fits(xy_km: Floats, degrees: Floats) -> Iterator[_Fit]:
    middle = degrees[np.linalg.norm(xy_km - xy_km.mean(axis=0), axis=1).argmin()]
    for kind, name in _KINDS.items():
        latitude, longitude = middle
        for _ in range(3):  # x and y are most often counted from the projection's centre
            parameters = {"proj": kind, "lat_0": latitude, "lon_0": longitude, "lat_ts": latitude * (kind == "eqc")}
            fit = _fit(f"{name} about {latitude:.4f}°, {longitude:.4f}°", parameters, xy_km, degrees)
            if np.abs(xy_km).max() > _FARTHEST_CENTRE_KM:
                break
            latitude, longitude = fit.degrees(np.zeros((1, 2)))[0]
        yield fit
    for zone in (int((middle[1] + 180) // 6 + step) % 60 + 1 for step in (0, -1, 1)):
        yield _fit(f"UTM zone {zone}", {"proj": "utm", "zone": zone}, xy_km, degrees)


def _fit(name: str, parameters: dict[str, object], xy_km: Floats, degrees: Floats) -> _Fit:
    projection = pyproj.Proj(ellps="WGS84", units="km", preserve_units=True, **parameters)
    mapped_km, terms = (
        np.column_stack(projection(degrees[:, 1], degrees[:, 0])),
        np.column_stack([xy_km, np.ones(len(xy_km))]),
    )
    if not np.isfinite(mapped_km).all():
        return _Fit(name, projection, np.eye(3, 2), np.inf)
    affine = np.linalg.lstsq(terms, mapped_km)[0]
    return _Fit(name, projection, affine, float(np.linalg.norm(terms @ affine - mapped_km, axis=1).max()))
