"""What every velocity model offers."""

from typing import NamedTuple, Protocol

import numpy as np

from rtdd.support.arrays import Array, Floats, Index, Mask


class Rays(NamedTuple):
    """Which times are wanted: for each, a row of the sources, a row of the receivers and a wave."""

    source: Index
    receiver: Index
    wave: Array
    """P_WAVE or S_WAVE, as uint8."""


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
