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
    time_s: Floats
    gradient: Floats
    """Rows of the time's change, in s/km, as the source moves east, north and down."""
    valid: Mask
    """False where the model has no answer; the other columns are then undefined."""

    @classmethod
    def empty(cls, count: int) -> "TravelTimes":
        return cls(np.empty(count), np.empty((count, 3)), np.empty(count, bool))


class Model(Protocol):
    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """First arrivals between places given as rows of latitude, longitude and depth in km."""
        ...


@runtime_checkable
class Tabulated(Protocol):
    """A model that has a table for each phase label, or for each station too."""

    def select(self, stations: Stations, phases: Sequence[str]) -> tuple[Model, Mask]:
        """The model for these receivers and phases, and for each [station, phase] whether it has a table."""
        ...
