"""The structure of the system, laid out for speed.

Events are numbered cluster by cluster, and within a cluster so that near events have near numbers.
Every pass then covers all clusters at once, and finds its neighbours' data in the processor's cache.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.links import Links, Measures
from rtdd.support import parallel
from rtdd.support.arrays import (
    Floats,
    Index,
    Ints,
    Mask,
    as_index,
    gather_runs,
    join_keys,
    positions_in,
    run_numbers,
    starts_of,
)
from rtdd.support.jit import kernel

SMALLEST_BOX = 8
"""Aligned runs of this many events, times a power of two, are compact in space."""


class Graph(NamedTuple):
    """What belongs to each event, as offsets. An event leads the pairs in which it is the first."""

    cluster: Index
    arrival_start: Index
    lead_start: Index
    follow_start: Index
    """Offsets into `follow_pair`, which lists the pairs in which an event is the second."""
    follow_pair: Index
    follow_event: Index
    """The first event of each of those pairs."""
    picked: Mask
    """The arrivals that have a pick, and so an absolute time."""


@dataclass(frozen=True)
class System:
    """Which arrivals and equations the inversion has. It stays the same through all iterations."""

    events: Ints
    """Each event's row in the catalog."""
    cluster_start: Index
    """Cluster c has the events `cluster_start[c]:cluster_start[c + 1]`."""
    arrivals: Arrivals
    links: Links
    """Sorted by event, with the lower number first."""
    measures: Measures
    graph: Graph
    linked: Mask
    """The picks that are in an equation."""

    def residuals_s(self, per_arrival_s: Floats, equations: Any = slice(None)) -> Floats:
        """The double differences r₁ − r₂ − lag of some equations, or of all, from their arrivals' residuals."""
        difference_s = per_arrival_s[self.links.arrival1[equations]] - per_arrival_s[self.links.arrival2[equations]]
        return difference_s - self.measures.lag_s[equations] if len(self.measures) else difference_s

    def part(self, low: int, high: int) -> "System":
        """The system of clusters `low` up to `high` alone, numbered from 0 in the same order."""
        graph, links = self.graph, self.links
        starts = (self.cluster_start, self.cluster_pair_start, self.cluster_equation_start)
        events, pairs, equations = (slice(int(start[low]), int(start[high])) for start in starts)
        arrivals = slice(int(graph.arrival_start[events.start]), int(graph.arrival_start[events.stop]))

        def offsets(start: Index, rows: slice) -> Index:
            return start[rows.start : rows.stop + 1] - start[rows.start]

        own = Links(
            links.event1[pairs] - events.start,
            links.event2[pairs] - events.start,
            offsets(links.start, pairs),
            links.arrival1[equations] - arrivals.start,
            links.arrival2[equations] - arrivals.start,
        )
        kept = self.arrivals.of_events(np.arange(events.start, events.stop))
        graph = Graph(
            graph.cluster[events] - low,
            kept.start,
            offsets(graph.lead_start, events),
            offsets(graph.follow_start, events),
            graph.follow_pair[pairs] - pairs.start,
            graph.follow_event[pairs] - events.start,
            graph.picked[arrivals],
        )
        cluster_start, measures = offsets(self.cluster_start, slice(low, high)), self.measures[equations]
        return System(self.events[events], cluster_start, kept, own, measures, graph, self.linked[arrivals])

    @property
    def cluster_count(self) -> int:
        """How many separate problems the system holds: no pair joins two clusters."""
        return len(self.cluster_start) - 1

    @cached_property
    def cluster_pair_start(self) -> Index:
        """Where each cluster's pairs begin, and where the last one's end."""
        return self.graph.lead_start[self.cluster_start]

    @cached_property
    def cluster_equation_start(self) -> Index:
        """Where each cluster's equations begin, and where the last one's end."""
        return self.links.start[self.cluster_pair_start]

    @cached_property
    def work(self) -> Index:
        """Offsets that share a pass over each event's pairs evenly among threads."""
        return self.graph.lead_start + self.graph.follow_start


def arrange(places: Floats, arrivals: Arrivals, links: Links, measures: Measures, cluster: Ints) -> System:
    """Make the system from a catalog's arrivals and links, with its events numbered anew.

    `cluster` is each event's cluster, counted from 0. Events with −1 are left out, and must be in no pair.
    """
    events = np.flatnonzero(cluster >= 0)
    events = events[np.argsort(cluster[events], kind="stable")]
    cluster_start = starts_of(np.bincount(cluster[events]))
    events = events[geometry.compact_order(geometry.cartesian(places[events]), cluster_start, SMALLEST_BOX)]
    number = positions_in(events, len(places))
    kept = arrivals.of_events(events)

    ends = number[links.event1], number[links.event2]
    first, second = as_index(np.minimum(*ends)), as_index(np.maximum(*ends))
    order = np.argsort(join_keys(first, second))
    start = starts_of(np.diff(links.start)[order])
    arranged = Links(first[order], second[order], start, np.empty_like(links.arrival1), np.empty_like(links.arrival2))
    linked = np.zeros(len(kept), bool)
    shift = kept.start[number].astype(np.int64) - arrivals.start[:-1]
    parallel.divide(_copy_equations, start, links, order, shift, arranged, linked)

    following = np.argsort(join_keys(arranged.event2, arranged.event1))
    lead_start, follow_start = (starts_of(np.bincount(side, minlength=len(events))) for side in (first, second))
    graph = Graph(
        run_numbers(cluster_start),
        kept.start,
        lead_start,
        follow_start,
        as_index(following),
        arranged.event1[following],
        kept.picked,
    )
    if len(measures):
        turn = np.repeat((ends[0] > ends[1])[order], np.diff(start))
        measures = measures[gather_runs(links.start, order)].turned(turn)
    return System(events, cluster_start, kept, arranged, measures, graph, linked & graph.picked)


@kernel
def _copy_equations(low: int, high: int, old: Links, order: Ints, shift: Ints, new: Links, linked: Mask) -> None:
    """Pair p comes from the old pair `order[p]`; an old event's arrivals have moved by its `shift`."""
    for pair in range(low, high):
        source = order[pair]
        shift1, shift2 = shift[old.event1[source]], shift[old.event2[source]]
        for step in range(new.start[pair + 1] - new.start[pair]):
            a = old.arrival1[old.start[source] + step] + shift1
            b = old.arrival2[old.start[source] + step] + shift2
            new.arrival1[new.start[pair] + step], new.arrival2[new.start[pair] + step] = min(a, b), max(a, b)
            linked[a] = linked[b] = True
