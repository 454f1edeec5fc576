"""A solved velocity model: a profile in depth, anomalies about it in 3-D, and a delay for each station."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.catalog.tables import Stations
from rtdd.support.arrays import Floats, Mask
from rtdd.traveltime.grid.model import Medium
from rtdd.traveltime.interface import FIRST_ARRIVALS, Model, Rays, TravelTimes
from rtdd.traveltime.solved.lookup import Lookup

Axes = tuple[Floats, Floats, Floats]
"""The nodes in x, y and depth, increasing, in km."""
FLAT_AXES = (np.array([-1e4, 1e4]), np.array([-1e4, 1e4]))
"""Those in x and y of a model that varies only with depth."""

_LATTICE = 1.3
"""The spacing of the sources whose times are tabulated, in units of that of the nodes in depth."""
_UNSEEN_ERROR = 0.03
"""Away from the events that a model was solved on, a place is off by this further share of the distance from them."""


class LocationErrors(NamedTuple):
    """How far the model's own error moves the events near each of some places: one sigma."""

    places: Floats
    """Rows of latitude, longitude and depth."""
    error_km: Floats
    """Rows of the error on a horizontal axis, and in depth."""

    def at(self, places: Floats) -> Floats:
        """The errors of the nearest place, and more the farther that is."""
        from scipy.spatial import KDTree

        apart_km, nearest = KDTree(geometry.cartesian(self.places)).query(geometry.cartesian(places))
        return np.hypot(self.error_km[nearest], _UNSEEN_ERROR * apart_km[:, None])


@dataclass(frozen=True)
class MapFrame:
    """x east and y north of a centre, in km at sea level: the azimuthal equidistant projection of the sphere."""

    latitude: float
    longitude: float

    @classmethod
    def about(cls, places: Floats) -> "MapFrame":
        """Centred on the median of these rows of latitude, longitude and depth."""
        first = cls(*places[0, :2].tolist())
        return cls(*first.places(np.median(first.project(places), axis=0, keepdims=True))[0, :2].round(6).tolist())

    def project(self, places: Floats) -> Floats:
        """From rows of latitude, longitude and depth to rows of x, y and depth."""
        return geometry.offsets_km(self._centres(len(places)), places)

    def places(self, points: Floats) -> Floats:
        """The inverse of `project`."""
        return geometry.moved(self._centres(len(points)), points)

    def _centres(self, count: int) -> Floats:
        return np.tile([self.latitude, self.longitude, 0.0], (count, 1))


@dataclass(frozen=True, eq=False)
class SolvedModel:
    """Velocities are trilinear between the nodes, and beyond the last ones they stay as they are there."""

    frame: MapFrame
    axes: Axes
    """A model with no anomalies has only two nodes in x and in y."""
    profile_km_s: Floats
    """The 1-D model, over [wave, z]."""
    speed_km_s: Floats
    """The whole model, over [wave, z, y, x]."""
    terms_s: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """What is added to the P and the S times at each station, under its codes. Other stations get nothing."""
    location_errors: LocationErrors | None = None

    def __str__(self) -> str:
        x, y, z = map(len, self.axes)
        shape = f"a grid of {x} × {y} × {z} nodes" if self.has_grid else f"a profile of {z} depths"
        return f"solved, {shape}" + f" and terms for {len(self.terms_s):,} stations" * bool(self.terms_s)

    @property
    def has_grid(self) -> bool:
        """Whether the velocities vary sideways."""
        return len(self.axes[0]) > 2

    def speeds_at(self, places: Floats) -> Floats:
        """Rows of Vp and Vs in km/s, for rows of latitude, longitude and depth."""
        return interpolate(self.axes, self.speed_km_s, self.frame.project(places)).T

    def location_errors_km(self, places: Floats) -> Floats:
        """Rows of what the model's error adds to events at these places, on a horizontal axis and in depth."""
        return np.full((len(places), 2), np.nan) if self.location_errors is None else self.location_errors.at(places)

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup(Medium.of(self.axes, self.speed_km_s), _LATTICE * float(np.diff(self.axes[2]).min()))

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """Without the stations' terms, which `select` adds."""
        points = self.frame.project(sources)
        moved = [self.frame.project(geometry.moved(sources, step[None])) - points for step in np.eye(3)[:2] * 1e-3]
        return self._lookup.times(points, np.stack(moved, axis=1)[..., :2] * 1e3, self.frame.project(receivers), rays)

    def select(self, stations: Stations, phases: Sequence[str]) -> tuple[Model, Mask]:
        """The model with these stations' terms. Every label takes the first arrival of the wave that it begins with."""
        terms_s = np.array([self.terms_s.get(stations.codes.name(row), (0.0, 0.0)) for row in range(len(stations))])
        wave = np.array([phase[:1].upper() == FIRST_ARRIVALS[1] for phase in phases], np.uint8)
        return _AtStations(self, terms_s.reshape(-1, 2), wave), np.ones((len(stations), len(phases)), bool)


@dataclass(frozen=True)
class _AtStations:
    model: SolvedModel
    terms_s: Floats
    wave_of_phase: np.ndarray

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        rays = rays._replace(wave=self.wave_of_phase[rays.wave])
        result = self.model.times(sources, receivers, rays)
        result.time_s[:] += self.terms_s.ravel()[2 * rays.receiver + rays.wave]
        return result


def interpolate(axes: Axes, values: Floats, points: Floats) -> Floats:
    """Values over [..., z, y, x], trilinearly at rows of x, y and depth. Beyond the nodes they stay as at the edge."""
    position = [np.interp(at, nodes, np.arange(len(nodes))) for at, nodes in zip(points.T, axes, strict=True)]
    cell = [np.minimum(at.astype(int), len(nodes) - 2) for at, nodes in zip(position, axes, strict=True)]
    total = np.zeros((*values.shape[:-3], len(points)))
    for corner in np.ndindex(2, 2, 2):
        x, y, z = (low + side for low, side in zip(cell, corner, strict=True))
        share = np.prod([1 - np.abs(at - node) for at, node in zip(position, (x, y, z), strict=True)], axis=0)
        total += share * values[..., z, y, x]
    return total
