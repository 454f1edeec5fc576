"""What every velocity model offers."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from rtdd.catalog.tables import Stations
from rtdd.support.arrays import Array, Floats, Index, Mask

FIRST_ARRIVALS = ("P", "S")
"""The phases that P_WAVE and S_WAVE stand for."""


class Rays(NamedTuple):
    """Which times are wanted: for each, a row of the sources, a row of the receivers and a wave."""

    source: Index
    receiver: Index
    wave: Array
    """P_WAVE or S_WAVE, as uint8; for a model from `Tabulated.select`, a position among its phases."""


class TravelTimes(NamedTuple):
    """A model's answer, with a row for each of the rays that were asked for."""

    time_s: Floats
    gradient: Floats
    """Rows of the time's change, in s/km, as the source moves east, north and down."""
    valid: Mask
    """False where the model has no answer; the other columns are then undefined."""

    @classmethod
    def empty(cls, count: int) -> "TravelTimes":
        """Room for `count` rays, with undefined values."""
        return cls(np.empty(count), np.empty((count, 3)), np.empty(count, bool))


class Model(Protocol):
    """A velocity model, as the rest of the program sees it."""

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """The travel time of each ray, and its derivatives by the source's place.

        `sources` and `receivers` are rows of latitude, longitude and depth in km below sea level.
        """
        ...


@runtime_checkable
class Tabulated(Protocol):
    """A model that has a table for each phase label, or for each station too."""

    def select(self, stations: Stations, phases: Sequence[str]) -> tuple[Model, Mask]:
        """The model for these receivers and phases, and for each [station, phase] whether it has a table."""
        ...


@runtime_checkable
class Blurrable(Protocol):
    """A model whose times have kinks at interfaces, and which can smooth them over a source's depth."""

    def blurred_times(self, sources: Floats, blur_km: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """Like `Model.times`, but averaged over places `blur_km` above and below each source."""
        ...


@runtime_checkable
class Calibrated(Protocol):
    """A model that was fitted to this network, so that absolute travel times in it can be trusted."""

    def speeds_at(self, places: Floats) -> Floats:
        """Rows of Vp and Vs in km/s, for rows of latitude, longitude and depth."""
        ...

    def location_errors_km(self, places: Floats) -> Floats:
        """Rows of what the model's error adds to events at these places: one sigma on a map axis, and in depth."""
        ...
