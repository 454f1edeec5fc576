"""What correlation made of each equation."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np

from rtdd.catalog.links import Measures
from rtdd.catalog.tables import Table
from rtdd.support.arrays import Array, Mask, Singles, as_index


class Outcome(IntEnum):
    """Those up to `REJECTED_EARLIER` have a coefficient."""

    ACCEPTED = 0
    WEAK = 1
    EDGE = 2
    AMBIGUOUS = 3
    REVERSED = 4
    REJECTED_EARLIER = 5
    NO_WAVEFORM = 6
    GAP = 7
    FLAT = 8
    NO_ORIENTATION = 9
    RATE_TOO_LOW = 10
    RATES_DIFFER = 11
    CHANNELS_DIFFER = 12
    NO_SOURCE = 13
    TOO_FAR = 14


REASONS = {
    Outcome.WEAK: "the coefficient is too low (minCCCoef)",
    Outcome.EDGE: "the peak is at the edge of the search (maxDelay)",
    Outcome.AMBIGUOUS: "another peak fits almost as well (minPeakRatio)",
    Outcome.REVERSED: "the polarity is reversed (allowReversed)",
    Outcome.REJECTED_EARLIER: "rejected by the run that wrote the correlation file",
    Outcome.NO_WAVEFORM: "no waveform",
    Outcome.GAP: "the window holds a gap, or the trace is too short",
    Outcome.FLAT: "the trace is flat",
    Outcome.NO_ORIENTATION: "the channels' orientation is unknown (--inventory-db)",
    Outcome.RATE_TOO_LOW: "the filter's corner is above the Nyquist frequency (filterString)",
    Outcome.RATES_DIFFER: "the sampling rates differ (resampling)",
    Outcome.CHANNELS_DIFFER: "the picks are of different instruments",
    Outcome.NO_SOURCE: "not in the correlation file, and no waveforms were given (-I)",
    Outcome.TOO_FAR: "beyond the limits of distance (maxInterEventDistance, minStationDistance, maxStationDistance)",
}


@dataclass(frozen=True)
class Lags(Table):
    """A row for each equation."""

    outcome: Array
    """An `Outcome`, as uint8."""
    coefficient: Singles
    """With its sign; 0 where there is none."""
    lag_s: Singles
    """The differential time is the first pick's time, less the second's, less this."""

    @classmethod
    def filled(cls, outcome: Outcome, count: int) -> Self:
        return cls(np.full(count, outcome, np.uint8), np.zeros(count, np.float32), np.zeros(count, np.float32))

    @property
    def measured(self) -> Mask:
        return self.outcome <= Outcome.REJECTED_EARLIER

    def put(self, rows: Array, other: "Lags") -> None:
        self.outcome[rows], self.coefficient[rows], self.lag_s[rows] = other.outcome, other.coefficient, other.lag_s

    def turned(self, turn: Mask) -> Self:
        return replace(self, lag_s=np.where(turn, -self.lag_s, self.lag_s))

    def as_measures(self) -> Measures:
        accepted, rows = self.outcome == Outcome.ACCEPTED, as_index(np.arange(len(self), dtype=np.uint32))
        return Measures(self.lag_s * accepted, np.abs(self.coefficient), accepted, rows)
