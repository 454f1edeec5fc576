"""Differential times: which two arrivals make each equation."""

from typing import NamedTuple

import numpy as np

from rtdd.support.arrays import Array, Index, as_index, differs_from_previous, join_keys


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


def links_between(arrival1: Array, arrival2: Array, event_of_arrival: Index) -> Links:
    """Group equations that come in any order and either direction. Each is kept once."""
    low, high = np.minimum(arrival1, arrival2), np.maximum(arrival1, arrival2)
    pair = join_keys(event_of_arrival[low], event_of_arrival[high])
    order = np.lexsort((low, pair))
    order = order[differs_from_previous(pair[order]) | differs_from_previous(low[order])]
    low, high = as_index(low[order]), as_index(high[order])
    first = np.flatnonzero(differs_from_previous(pair[order]))
    start = as_index(np.append(first, len(order)))
    return Links(event_of_arrival[low[first]], event_of_arrival[high[first]], start, low, high)
