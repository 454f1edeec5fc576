"""The structure of the system, laid out for speed.

Events are numbered cluster by cluster, and within a cluster so that near events have near numbers.
Every pass then covers all clusters at once, and finds its neighbours' data in the processor's cache.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.links import MANY_EQUATIONS, Links, Measures, PackedLinks
from rtdd.inversion.team import ALONE, Team
from rtdd.pairing.shared_phases import MOST_EQUATIONS, Pairs, Sharing
from rtdd.support import parallel
from rtdd.support.arrays import (
    Array,
    Floats,
    Index,
    Ints,
    Mask,
    as_index,
    gather_runs,
    positions_in,
    run_numbers,
    starts_of,
)
from rtdd.support.jit import kernel
from rtdd.support.sorting import order_by

SMALLEST_BOX = 8
"""Aligned runs of this many events, times a power of two, are compact in space."""
_LARGE_EQUATIONS = 20_000_000


class Graph(NamedTuple):
    """What belongs to each event, as offsets. An event leads the pairs in which it is the first."""

    cluster: Index
    arrival_start: Index
    lead_start: Index
    follow_start: Index
    """Offsets into `follow_pair`, which lists the pairs in which an event is the second."""
    follow_pair: Index
    picked: Mask
    """The arrivals that have a pick, and so an absolute time."""

    @classmethod
    def of(cls, cluster: Index, arrivals: Arrivals, links: PackedLinks) -> "Graph":
        """For pairs that are sorted by their events."""
        lead_start = as_index(links.event1.searchsorted(np.arange(len(cluster) + 1, dtype=np.uint32)))
        follow_start = starts_of(np.bincount(links.event2, minlength=len(cluster)))
        following = order_by(len(cluster), links.event2)
        return cls(cluster, arrivals.start, lead_start, follow_start, following, arrivals.picked)


class Whole(NamedTuple):
    """What a tile cannot see for itself."""

    event_count: int
    cluster_sizes: Ints
    """The number of events in each of the tile's clusters."""
    equation_count: int
    correlated: bool
    """Whether any equation has a correlation time."""

    @property
    def is_large(self) -> bool:
        """Whether memory matters more than the time to ask for it anew in each iteration."""
        return self.equation_count > _LARGE_EQUATIONS

    @property
    def in_singles(self) -> bool:
        """Whether the pairs' blocks have 32 bits. Correlation times can outweigh all else by too much for that."""
        return self.equation_count > MANY_EQUATIONS and not self.correlated


@dataclass(frozen=True)
class System:
    """Which arrivals and equations the inversion has. It stays the same through all iterations."""

    events: Ints
    """Each event's row in the catalog."""
    cluster_start: Index
    """Cluster c has the events `cluster_start[c]:cluster_start[c + 1]`."""
    arrivals: Arrivals
    links: PackedLinks
    """Sorted by event, with the lower number first."""
    measures: Measures
    graph: Graph
    linked: Mask
    """The picks that are in an equation."""
    unlisted: Sharing | None = None
    """If set, the links have no slots and no pick is marked as linked: this says how to find them."""
    team: Team = ALONE
    cut_from: Whole | None = None

    def listed(self) -> Self:
        """The same system with all its equations, which a solver needs."""
        if self.unlisted is None:
            return self
        links = self.unlisted.listed(self.arrivals, self.links.event1, self.links.event2, np.diff(self.links.start))
        return replace(
            self, arrivals=self.arrivals.without_keys(), links=links, linked=_linked(links, self.graph), unlisted=None
        )

    def ends(self, equations: Any = slice(None)) -> tuple[Index, Index]:
        """The first and the second arrival of some equations, or of all."""
        if self.unlisted is None or isinstance(equations, slice):
            return self.listed().links.ends(equations)
        start, pair = self.links.start, self.links.pairs_of(equations)
        pairs, number = np.unique(pair, return_inverse=True)
        sizes = start[pairs + 1] - start[pairs]
        few = self.unlisted.listed(self.arrivals, self.links.event1[pairs], self.links.event2[pairs], sizes)
        return few.ends(few.start[number] + (equations - start[pair]))

    def residuals_s(self, per_arrival_s: Floats, equations: Any = slice(None)) -> Floats:
        """The double differences r₁ − r₂ − lag of some equations, or of all, from their arrivals' residuals."""
        first, second = self.ends(equations)
        difference_s = per_arrival_s[first] - per_arrival_s[second]
        return difference_s - self.measures.lag_s[equations] if len(self.measures) else difference_s

    def separations_km(self, points: Floats, precision: type = np.float32) -> Array:
        """The distance between each pair's events, from their Cartesian coordinates."""
        separation_km: Array = np.empty(len(self.links.event1), precision)
        parallel.divide(_separate, len(separation_km), self.links, np.ascontiguousarray(points), separation_km)
        return separation_km

    def subset(self, events: Ints, pairs: Ints) -> "System":
        """The system of these events and of these pairs between them. Both rise, and are numbered anew."""
        links, arrivals, number = self.links, self.arrivals.of_events(events), positions_in(events, len(self.events))
        ends = as_index(number[links.event1[pairs]]), as_index(number[links.event2[pairs]])
        start = _offsets(links.start[pairs + 1] - links.start[pairs], self.unlisted)
        equations = slice(0) if self.unlisted else gather_runs(links.start, pairs)
        own = PackedLinks(*ends, start, arrivals.start, links.slot1[equations], links.slot2[equations])
        cluster = self.graph.cluster[events] - self.graph.cluster[events[0]]
        return System(
            self.events[events],
            starts_of(np.bincount(cluster)),
            arrivals,
            own,
            self.measures[equations] if len(self.measures) else self.measures,
            Graph.of(cluster, arrivals, own),
            self.linked[gather_runs(self.arrivals.start, events)],
            self.unlisted and self.unlisted.of_events(events),
        )

    @property
    def cluster_count(self) -> int:
        """How many separate problems the system holds: no pair joins two clusters."""
        return len(self.cluster_start) - 1

    @cached_property
    def whole(self) -> Whole:
        """What holds for this system; or if it is a tile, for the one that it was cut from."""
        sizes, correlated = np.diff(self.cluster_start).astype(np.int64), bool(self.measures.correlated.any())
        return self.cut_from or Whole(len(self.events), sizes, self.links.equation_count, correlated)

    @cached_property
    def most_arrivals(self) -> int:
        """Of any one event."""
        return int(np.diff(self.arrivals.start).max())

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


def arrange(places: Floats, arrivals: Arrivals, pairs: Links | Pairs, measures: Measures, cluster: Ints) -> System:
    """Make the system from a catalog's arrivals and pairs, with its events numbered anew.

    `cluster` is each event's cluster, counted from 0. Events with −1 are left out, and must be in no pair. Pairs that
    come without their equations stay so until `System.listed`.
    """
    events = np.flatnonzero(cluster >= 0)
    events = events[np.argsort(cluster[events], kind="stable")]
    cluster_start = starts_of(np.bincount(cluster[events]))
    events = events[geometry.compact_order(geometry.cartesian(places[events]), cluster_start, SMALLEST_BOX)]
    number, kept = as_index(positions_in(events, len(places)).clip(0)), arrivals.of_events(events)

    ends = parallel.take(number, pairs.event1), parallel.take(number, pairs.event2)
    first, second = np.minimum(*ends), np.maximum(*ends)
    order = order_by(len(events), first, second)
    first, second, unlisted = parallel.take(first, order), parallel.take(second, order), None
    if isinstance(pairs, Pairs):
        unlisted, no_slots = pairs.sharing.of_events(events), np.zeros((2, 0), np.uint16)
        links = PackedLinks(first, second, _offsets(parallel.take(pairs.sizes, order), unlisted), kept.start, *no_slots)
    else:
        links, turned = (
            PackedLinks.empty(first, second, starts_of(np.diff(pairs.start)[order]), kept.start),
            np.greater(*ends),
        )
        parallel.divide(_pack, links.start, pairs, arrivals.start, order, turned, links)
        if len(measures):
            measures = measures[gather_runs(pairs.start, order)].turned(np.repeat(turned[order], np.diff(links.start)))
    graph = Graph.of(run_numbers(cluster_start), kept, links)
    linked = np.zeros(len(kept), bool) if unlisted else _linked(links, graph)
    return System(events, cluster_start, kept, links, measures, graph, linked, unlisted)


def _offsets(sizes: Array, unlisted: Sharing | None) -> Array:
    """Equations that are not listed may be too many for 32 bits."""
    return (
        np.append(0, np.cumsum(sizes, dtype=np.int64))
        if unlisted and sizes.sum() > MOST_EQUATIONS
        else starts_of(sizes)
    )


def _linked(links: PackedLinks, graph: Graph) -> Mask:
    linked = np.zeros(len(graph.picked), bool)
    parallel.divide(_mark_linked, links.start, links, linked)
    return linked & graph.picked


@kernel
def _mark_linked(low: int, high: int, links: PackedLinks, linked: Mask) -> None:
    """Threads may mark the same arrival, but only ever with the same value."""
    for pair in range(low, high):
        first, second = links.arrival_start[links.event1[pair]], links.arrival_start[links.event2[pair]]
        for equation in range(links.start[pair], links.start[pair + 1]):
            linked[first + links.slot1[equation]] = linked[second + links.slot2[equation]] = True


@kernel
def _pack(low: int, high: int, old: Links, arrival_start: Index, order: Index, turned: Mask, new: PackedLinks) -> None:
    """Pair p comes from the old pair `order[p]`, whose events may have changed places."""
    for pair in range(low, high):
        source = order[pair]
        first, second = arrival_start[old.event1[source]], arrival_start[old.event2[source]]
        for step in range(new.start[pair + 1] - new.start[pair]):
            a, b = old.arrival1[old.start[source] + step] - first, old.arrival2[old.start[source] + step] - second
            at = new.start[pair] + step
            new.slot1[at], new.slot2[at] = (b, a) if turned[source] else (a, b)


@kernel
def _separate(low: int, high: int, links: PackedLinks, points: Floats, separation_km: Array) -> None:
    for pair in range(low, high):
        a, b = links.event1[pair], links.event2[pair]
        x, y, z = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1], points[a, 2] - points[b, 2]
        separation_km[pair] = np.sqrt(x * x + y * y + z * z)
