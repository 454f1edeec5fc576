"""Pairs whose equations are the phases that their events share. Those need not be stored until they are solved."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.links import Links, PackedLinks
from rtdd.pairing import search
from rtdd.profile.settings import PhaseFiltering
from rtdd.support import memory, parallel
from rtdd.support.arrays import Array, Floats, Index, starts_of
from rtdd.support.errors import InputError
from rtdd.support.jit import kernel

FEWER_PAIRS = "lower doubleDifferenceSystem.eventPairSelection.multiEvent.maxNumNeighbours or .maxNeighbourDistance"
MOST_EQUATIONS = 2**32 - 1
"""In one process."""


class Footprint(NamedTuple):
    """What a kind of run holds at its peak, in bytes for each equation and for each pair."""

    equation: float
    pair: float


FROM_PICKS = Footprint(8, 120)
WITH_TIMES = Footprint(32, 170)
"""With a differential time of its own for each equation."""
PAIRS_ALONE = Footprint(0, 120)
"""While the equations are not listed."""


def require_room(pairs: float, equations: float, footprint: Footprint, advice: str = FEWER_PAIRS) -> None:
    """Raise `InputError`, with the advice, if a run with so many pairs and equations would not fit in memory."""
    what = f"a pairing of about {pairs / 1e6:,.0f} million pairs and {equations / 1e6:,.0f} million equations"
    memory.require(equations * footprint.equation + pairs * footprint.pair, what, advice)
    if (equations if footprint.equation else pairs) > MOST_EQUATIONS:
        raise InputError(f"{what} is over the limit of {MOST_EQUATIONS:,}; {advice}")


@dataclass(frozen=True)
class Sharing:
    """Which phases two events share: those with one key whose station is in range, and far enough for the pair."""

    points: Floats
    """Where the events were when they were paired, in Earth-centred km."""
    sites: Floats
    """The same for the stations."""
    rules: tuple[float, float, float]
    """The least and the greatest distance to a station in km, and `minStationToEventPairDistRatio`."""

    @classmethod
    def of(cls, points: Floats, sites: Floats, rules: PhaseFiltering) -> Self:
        """Under a profile's rules."""
        return cls(points, sites, (float(rules.range_km[0]), float(rules.range_km[1]), float(rules.min_distance_ratio)))

    def of_events(self, events: Array) -> Self:
        """For these events alone, numbered anew in the order given."""
        return replace(self, points=self.points[events])

    def reach_km(self, start: Index, station: Index) -> Floats:
        """For each arrival, how far away a neighbour may be and still share it; negative if none can."""
        reach_km = np.empty(len(station))
        parallel.divide(_reach, start, (start, station), self.points, self.sites, self.rules, reach_km)
        return reach_km

    def phases(self, arrivals: Arrivals) -> search.Phases:
        """The arrivals, as the kernels of `search` take them."""
        reach_km = self.reach_km(arrivals.start, arrivals.station)
        return search.Phases(arrivals.start, arrivals.key, int(arrivals.key.max(initial=0)) + 1, reach_km)

    def listed(self, arrivals: Arrivals, event1: Index, event2: Index, sizes: Array) -> PackedLinks:
        """The equations of these pairs, whose numbers are `sizes`."""
        require_room(len(sizes), float(sizes.sum(dtype=np.int64)), FROM_PICKS)
        links = PackedLinks.empty(event1, event2, starts_of(sizes), arrivals.start)
        parallel.divide(search.list_shared, links.start, self.points, self.phases(arrivals), links)
        return links


@dataclass(frozen=True)
class Pairs:
    """Pairs of events, sorted by the first and then by the second, which is the higher."""

    event1: Index
    event2: Index
    sizes: Index
    """How many equations each has."""
    sharing: Sharing

    def links(self, arrivals: Arrivals) -> Links:
        """With their equations written out, for a run that gives each a differential time."""
        require_room(len(self.sizes), float(self.sizes.sum(dtype=np.int64)), WITH_TIMES)
        return self.sharing.listed(arrivals, self.event1, self.event2, self.sizes).unpacked()


def as_links(pairs: Pairs | Links, arrivals: Arrivals) -> Links:
    """The equations written out, unless they are already."""
    return pairs.links(arrivals) if isinstance(pairs, Pairs) else pairs


@kernel
def _reach(
    low: int,
    high: int,
    rays: tuple[Index, Index],
    points: Floats,
    sites: Floats,
    rules: tuple[float, float, float],
    reach_km: Floats,
) -> None:
    """The straight line from the event to the station over the least ratio, or −1 if the station is out of range."""
    (start, station), (nearest_km, farthest_km, ratio) = rays, rules
    for event in range(low, high):
        for arrival in range(start[event], start[event + 1]):
            x, y = points[event, 0] - sites[station[arrival], 0], points[event, 1] - sites[station[arrival], 1]
            length_km = np.sqrt(x * x + y * y + (points[event, 2] - sites[station[arrival], 2]) ** 2)
            within_km = length_km / ratio if ratio else np.inf
            reach_km[arrival] = within_km if nearest_km <= length_km <= farthest_km else -1.0
