"""The outcome of cross-correlating the two waveforms of each equation."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np

from rtdd.catalog.links import Measures
from rtdd.catalog.tables import Table
from rtdd.support.arrays import Array, Mask, Singles, as_index


class Outcome(IntEnum):
    """Whether a correlation is used, or why not; `REASONS` has the words. Up to `REJECTED_EARLIER` it was measured."""

    ACCEPTED = 0
    WEAK = 1
    EDGE = 2
    AMBIGUOUS = 3
    REVERSED = 4
    UNCLOSED = 5
    ODD_STATION = 6
    OVERLAPPED = 7
    REJECTED_EARLIER = 8
    NO_WAVEFORM = 9
    REFUSED = 10
    GAP = 11
    CLIPPED = 12
    GLITCH = 13
    FLAT = 14
    NO_ORIENTATION = 15
    RATE_TOO_LOW = 16
    RATES_DIFFER = 17
    CHANNELS_DIFFER = 18
    SEVERAL_NETWORKS = 19
    NO_SOURCE = 20
    TOO_FAR = 21


REASONS = {
    Outcome.WEAK: "the coefficient is too low (minCCCoef)",
    Outcome.EDGE: "the peak is at the edge of the search (maxDelay)",
    Outcome.AMBIGUOUS: "another peak fits almost as well (minPeakRatio)",
    Outcome.REVERSED: "the polarity is reversed (allowReversed)",
    Outcome.UNCLOSED: "the lags around triangles of events do not sum to zero (checkLags)",
    Outcome.ODD_STATION: "the lag disagrees with those at the pair's other stations (checkLags)",
    Outcome.OVERLAPPED: "another event's arrival lies within the search (checkLags)",
    Outcome.REJECTED_EARLIER: "rejected by the run that wrote the correlation file",
    Outcome.NO_WAVEFORM: "no waveform",
    Outcome.REFUSED: "the service refuses or fails for the station",
    Outcome.GAP: "the window holds a gap, or the trace is too short",
    Outcome.CLIPPED: "the window is clipped",
    Outcome.GLITCH: "the window holds a glitch",
    Outcome.FLAT: "the trace is flat",
    Outcome.NO_ORIENTATION: "the channels' orientation is unknown (--inventory-db)",
    Outcome.RATE_TOO_LOW: "the filter's corner is above the Nyquist frequency (filterString)",
    Outcome.RATES_DIFFER: "the sampling rates differ (resampling)",
    Outcome.CHANNELS_DIFFER: "no instrument recorded both events",
    Outcome.SEVERAL_NETWORKS: "several networks have the station's code (--channel-map)",
    Outcome.NO_SOURCE: "not in the correlation file, and no waveforms were given (-I)",
    Outcome.TOO_FAR: "beyond the limits of distance (maxInterEventDistance, minStationDistance, maxStationDistance)",
}


@dataclass(frozen=True)
class Lags(Table):
    """The measured coefficient and lag, with a row for each equation."""

    outcome: Array
    """An `Outcome`, as uint8."""
    coefficient: Singles
    """Pearson's coefficient, negative for reversed polarity, and 0 where nothing was measured."""
    lag_s: Singles
    """The differential time is the first pick's time, less the second's, less this."""

    @classmethod
    def filled(cls, outcome: Outcome, count: int) -> Self:
        """So many rows with one outcome and no measurement."""
        return cls(np.full(count, outcome, np.uint8), np.zeros(count, np.float32), np.zeros(count, np.float32))

    @property
    def measured(self) -> Mask:
        """Whether each row has a coefficient, accepted or not."""
        return self.outcome <= Outcome.REJECTED_EARLIER

    def put(self, rows: Array, other: "Lags") -> None:
        """Overwrite these rows with those of `other`, in place."""
        self.outcome[rows], self.coefficient[rows], self.lag_s[rows] = other.outcome, other.coefficient, other.lag_s

    def turned(self, turn: Mask) -> Self:
        """The lags after the two events have changed places in the marked rows, which changes their sign."""
        return replace(self, lag_s=np.where(turn, -self.lag_s, self.lag_s))

    def as_measures(self) -> Measures:
        """The lags as the inversion takes them. A lag that was not accepted becomes 0, which leaves the picks' time."""
        accepted, rows = self.outcome == Outcome.ACCEPTED, as_index(np.arange(len(self), dtype=np.uint32))
        return Measures(self.lag_s * accepted, np.abs(self.coefficient), accepted, rows)
