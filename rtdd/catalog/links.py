"""The equations of a relocation: which two arrivals make each differential time."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtdd.catalog.tables import Table
from rtdd.support.arrays import Array, Index, Ints, Mask, Singles, as_index, differs_from_previous, join_keys


class Links(NamedTuple):
    """Equations grouped by event pair. An equation's time is its first arrival's less its second's."""

    event1: Index
    """For each pair, its first event."""
    event2: Index
    start: Index
    """Pair p has the equations `start[p]:start[p + 1]`."""
    arrival1: Index
    """For each equation, the arrival of the pair's first event."""
    arrival2: Index


@dataclass(frozen=True)
class Measures(Table):
    """For each equation, what a file or a correlation adds to its two picks. An empty table means picks alone."""

    lag_s: Singles
    """The differential time is the first arrival's travel time, less the second's, less this."""
    quality: Singles
    """The datum's own weight, or the correlation coefficient."""
    correlated: Mask
    row: Index
    """The equation's row in the table that it was made from."""

    @classmethod
    def neutral(cls, count: int) -> "Measures":
        """The measures of so many equations from picks alone: no lag, and not correlated."""
        lag_s, quality = np.zeros(count, np.float32), np.zeros(count, np.float32)
        return cls(lag_s, quality, np.zeros(count, bool), np.zeros(count, np.uint32))

    def turned(self, turn: Mask) -> "Measures":
        """The measures after the two events have changed places in the marked rows, which negates the lag."""
        return replace(self, lag_s=np.where(turn, -self.lag_s, self.lag_s))


def links_between(
    arrival1: Array, arrival2: Array, event_of_arrival: Index, keep_repeats: bool = False
) -> tuple[Links, Ints]:
    """Group equations by their pair of events, with the lower event first. Also returns each one's input row.

    Of equations between the same two arrivals only the first stays, unless repeats are kept.
    """
    low, high = np.minimum(arrival1, arrival2), np.maximum(arrival1, arrival2)
    pair = join_keys(event_of_arrival[low], event_of_arrival[high])
    if keep_repeats:
        order = np.argsort(pair, kind="stable")
    else:
        order = np.lexsort((join_keys(low, high), pair))
        order = order[differs_from_previous(low[order]) | differs_from_previous(high[order])]
    low, high = as_index(low[order]), as_index(high[order])
    first = np.flatnonzero(differs_from_previous(pair[order]))
    start = as_index(np.append(first, len(order)))
    return Links(event_of_arrival[low[first]], event_of_arrival[high[first]], start, low, high), order
