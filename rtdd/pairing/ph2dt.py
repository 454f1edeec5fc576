"""ph2dt's pairing: each event takes neighbours, nearest first, until enough of them are strongly linked."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.catalog.tables import Table
from rtdd.pairing.neighbours import nearest_events
from rtdd.pairing.shared_phases import WITH_TIMES, require_room
from rtdd.pairing.tree import build_tree
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index, Ints, Mask, as_index, starts_of
from rtdd.support.jit import kernel
from rtdd.traveltime import ellipsoid

KM_PER_DEGREE = 111.1949266

TALLIES = LINKS, OUTLIERS, TOO_FAR, UNKNOWN, IMPORTANT, COMMON_P, COMMON_S = range(7)
"""What is counted of the phases that a pair has in common."""

# A difference is an outlier beyond separation / speed + slack.
_SPEEDS_KM_S, _SLACK_S = (4.0, 2.3), 0.5
# The tree measures on the sphere, and ph2dt's flat distance may be this much less.
_METRIC_MARGIN = 0.97
_ADVICE = "lower MAXNGH, MAXSEP or MAXOBS"


class Limits(NamedTuple):
    """The limits of a ph2dt control file, in its order: MAXDIST, MAXSEP, MAXNGH, MINLNK, MINOBS and MAXOBS."""

    station_distance_km: float
    separation_km: float
    neighbours: int
    strong_links: int
    least_links: int
    most_links: int


class Readings(NamedTuple):
    """The picks of a phase file, grouped by event. An event may have several of one station and wave."""

    start: Index
    key: Index
    """2 · the station's label + the wave."""
    station: Ints
    """Negative if unknown."""
    travel_time_s: Floats
    important: Mask
    """The picks with a negative weight, which ph2dt keeps beyond MAXOBS."""


@dataclass(frozen=True)
class Pairs(Table):
    """Event pairs whose picks were compared. `tally` has a column for each of `TALLIES`."""

    event1: Index
    event2: Index
    separation_km: Floats
    tally: Index


@dataclass(frozen=True)
class Linking:
    """What ph2dt found. A link is a phase that both events of a pair have: one differential time."""

    pairs: Pairs
    """Those that were examined, each once, in the order of writing."""
    written: Mask
    """The pairs that have at least MINOBS links."""
    links: Index
    """Two rows: the readings of each link that is written, pair by pair, with the nearest station first."""
    outliers: Index
    """Two rows of readings, like `links`, whose times differ by more than the events' separation allows."""
    stations_linked: Mask
    strong_neighbours: Ints
    """For each event, how many of its neighbours have at least MINLNK links with it."""


class _Geometry(NamedTuple):
    event1: Index
    event2: Index
    separation_km: Floats
    middles: Floats
    """Rows of a geocentric unit vector, then the sine and cosine of the geographic latitude."""
    stations: Floats
    radius_km: float
    flattening: float


class _Lists(NamedTuple):
    """Where each pair's links and outliers go. With no offsets they are only counted."""

    link_start: Index
    links: Index
    outlier_start: Index
    outliers: Index
    stations_linked: Mask


def flat_separation_km(first: Floats, second: Floats, km_per_degree: float = KM_PER_DEGREE) -> Floats:
    """The distance between places on a flat Earth, with longitude scaled by the cosine of the first latitude."""
    east = geometry.wrap_longitude(first[:, 1] - second[:, 1]) * np.cos(np.radians(first[:, 0]))
    return np.hypot(np.hypot(east, first[:, 0] - second[:, 0]) * km_per_degree, first[:, 2] - second[:, 2])


def link(places: Floats, stations: Floats, readings: Readings, limits: Limits) -> Linking:
    """Pair the events at `places` as ph2dt does (Waldhauser, 2001), and list each pair's links."""
    places = places.astype(np.float32).astype(float)  # ph2dt's precision, which decides near ties
    comparer = _PairComparer(places, stations, readings, limits)
    pairs, strong = _choose(comparer)
    tally = pairs.tally.astype(np.int64)
    written = tally[:, LINKS] >= max(limits.least_links, 1)
    sizes = np.minimum(tally[:, LINKS], limits.most_links + tally[:, IMPORTANT]) * written
    require_room(len(pairs), sizes.sum(), WITH_TIMES, _ADVICE)
    links, outliers = (np.empty((2, total.sum()), np.uint32) for total in (sizes, tally[:, OUTLIERS]))
    lists = _Lists(starts_of(sizes), links, starts_of(tally[:, OUTLIERS]), outliers, np.zeros(len(stations), bool))
    comparer.examine(pairs.event1, pairs.event2, pairs.separation_km, lists)
    return Linking(pairs, written, links, outliers, lists.stations_linked, strong)


@dataclass(frozen=True)
class _PairComparer:
    places: Floats
    stations: Floats
    readings: Readings
    limits: Limits

    def examine(self, event1: Index, event2: Index, separation_km: Floats, lists: _Lists | None = None) -> Pairs:
        first, second = self.places.take(event1, axis=0), self.places.take(event2, axis=0)
        second[:, 1] = first[:, 1] + geometry.wrap_longitude(second[:, 1] - first[:, 1])
        directions = _directions((first + second) / 2), _directions(self.stations)
        shape = _Geometry(
            event1, event2, separation_km, *directions, ellipsoid.SELECTION_RADIUS_KM, ellipsoid.FLATTENING
        )
        nowhere = np.empty((2, 0), np.uint32)
        lists = lists or _Lists(as_index([]), nowhere, as_index([]), nowhere, np.zeros(len(self.stations), bool))
        tally = np.zeros((len(event1), len(TALLIES)), np.uint32)
        sizes = int(self.readings.key.max(initial=0)) + 1, int(np.diff(self.readings.start).max(initial=0))
        farthest_km = float(self.limits.station_distance_km)
        parallel.divide(_examine, len(event1), self.readings, shape, farthest_km, sizes, tally, lists, cost=50)
        return Pairs(event1, event2, separation_km, tally)


def _directions(places: Floats) -> Floats:
    latitude = np.radians(places[:, 0])
    return np.column_stack(
        [geometry.local_frames(ellipsoid.geocentric(places))[:, 2], np.sin(latitude), np.cos(latitude)]
    )


def _choose(comparer: _PairComparer) -> tuple[Pairs, Ints]:
    """Give each event a list of candidates, and a longer one whenever it runs out before it is done."""
    places, limits, count = comparer.places, comparer.limits, len(comparer.places)
    tree, wanting, length = build_tree(geometry.cartesian(places)), np.ones(count, bool), limits.neighbours * 5 // 4 + 8
    candidates, cut_short = comparer.examine(as_index([]), as_index([]), np.zeros(0)), np.zeros(count, bool)
    while wanting.any():
        length = min(length, count)
        first, second = nearest_events(tree, wanting, length, limits.separation_km / _METRIC_MARGIN, _ADVICE)
        cut_short[wanting] = (np.bincount(first, minlength=count) == length)[wanting]
        searched_km = np.zeros(count)
        np.maximum.at(
            searched_km,
            first,
            np.linalg.norm(tree.points.take(first, axis=0) - tree.points.take(second, axis=0), axis=1),
        )
        complete_km = np.minimum(np.where(cut_short, searched_km * _METRIC_MARGIN, np.inf), limits.separation_km)
        separation_km = flat_separation_km(places.take(first, axis=0), places.take(second, axis=0))
        sure = separation_km <= complete_km[first]
        found = comparer.examine(first[sure], second[sure], separation_km[sure])
        candidates = Pairs.concatenate([candidates[~wanting[candidates.event1]], found])
        candidates = candidates[np.lexsort((candidates.separation_km, candidates.event1))]

        examined, strong = np.zeros(len(candidates), bool), np.zeros(count, np.int64)
        start, is_strong = (
            starts_of(np.bincount(candidates.event1, minlength=count)),
            candidates.tally[:, LINKS] >= limits.strong_links,
        )
        _walk(start, candidates.event2, is_strong, limits.neighbours, examined, strong)
        wanting, length = cut_short & (strong < limits.neighbours), length * 3
    return candidates[examined], strong


@kernel
def _walk(start: Index, neighbour: Index, is_strong: Mask, most: int, examined: Mask, strong: Ints) -> None:
    """Mark each event's candidates as examined, nearest first, until `most` of them are strongly linked.

    A pair that an earlier event has examined is not examined again, but counts if it was strong.
    """
    for event in range(len(strong)):
        for entry in range(start[event], start[event + 1]):
            if strong[event] >= most:
                break
            other, verdict = neighbour[entry], entry
            if other < event:
                for earlier in range(start[other], start[other + 1]):
                    if neighbour[earlier] == event and examined[earlier]:
                        verdict = earlier
            examined[entry] = verdict == entry
            strong[event] += is_strong[verdict]


@kernel
def _examine(
    low: int,
    high: int,
    picks: Readings,
    shape: _Geometry,
    farthest_km: float,
    sizes: tuple[int, int],
    tally: Index,
    lists: _Lists,
) -> None:
    """Count the common phases of pairs `low` to `high` into `tally`, and list their links if `lists` has offsets.

    Each reading of the first event meets the second event's first reading of its station and wave. They make a link if
    the station is within `farthest_km` of the pair's middle, and |T₁ − T₂| ≤ separation / v + 0.5 s, where v is 4 km/s
    for P and 2.3 km/s for S.
    """
    partner_of_key, listing = np.full(sizes[0], -1), len(lists.link_start) > 0
    order_km, order = np.empty(sizes[1]), np.empty((sizes[1], 2), np.uint32)
    middles, stations = shape.middles, shape.stations
    for pair in range(low, high):
        first, second = shape.event1[pair], shape.event2[pair]
        for b in range(picks.start[second], picks.start[second + 1]):
            if partner_of_key[picks.key[b]] < 0:
                partner_of_key[picks.key[b]] = b
        for a in range(picks.start[first], picks.start[first + 1]):
            other, station, wave = partner_of_key[picks.key[a]], picks.station[a], picks.key[a] % 2
            if other < 0:
                continue
            tally[pair, COMMON_P + wave] += 1
            if station < 0:
                tally[pair, UNKNOWN] += 1
                continue
            squared = 0.0
            for axis in range(3):
                squared += (middles[pair, axis] - stations[station, axis]) ** 2
            mean_sine_squared = (
                1 + middles[pair, 3] * stations[station, 3] - middles[pair, 4] * stations[station, 4]
            ) / 2
            distance_km = (
                2
                * math.asin(min(math.sqrt(squared) / 2, 1.0))
                * shape.radius_km
                * (1 - shape.flattening * mean_sine_squared)
            )
            difference_s = abs(picks.travel_time_s[a] - picks.travel_time_s[other])
            if distance_km > farthest_km:
                tally[pair, TOO_FAR] += 1
            elif difference_s > shape.separation_km[pair] / _SPEEDS_KM_S[wave] + _SLACK_S:
                if listing:
                    at = lists.outlier_start[pair] + tally[pair, OUTLIERS]
                    lists.outliers[0, at], lists.outliers[1, at] = a, other
                tally[pair, OUTLIERS] += 1
            else:
                if picks.important[a] or picks.important[other]:
                    distance_km = 0.0
                    tally[pair, IMPORTANT] += 1
                if listing:
                    lists.stations_linked[station], slot = True, np.int64(tally[pair, LINKS])
                    while slot > 0 and order_km[slot - 1] > distance_km:
                        order_km[slot], order[slot, 0], order[slot, 1] = (
                            order_km[slot - 1],
                            order[slot - 1, 0],
                            order[slot - 1, 1],
                        )
                        slot -= 1
                    order_km[slot], order[slot, 0], order[slot, 1] = distance_km, a, other
                tally[pair, LINKS] += 1
        for b in range(picks.start[second], picks.start[second + 1]):
            partner_of_key[picks.key[b]] = -1
        if listing:
            for rank in range(lists.link_start[pair + 1] - lists.link_start[pair]):
                at = lists.link_start[pair] + rank
                lists.links[0, at], lists.links[1, at] = order[rank, 0], order[rank, 1]
