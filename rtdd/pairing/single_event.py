"""Choosing a single event's neighbours from a reference catalog.

The event and the reference events nearest to it are made into a small catalog, in which it is event 0. The kernels
that pair a whole catalog then choose its neighbours there, and list the phases that it shares with each.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.links import PackedLinks
from rtdd.catalog.tables import Catalog
from rtdd.pairing import search
from rtdd.pairing.neighbours import fitting_radius_km
from rtdd.pairing.shared_phases import Sharing
from rtdd.pairing.tree import build_tree
from rtdd.profile.settings import AUTO, Pairing
from rtdd.support.arrays import Floats, Index, Ints, Mask, as_index, find_sorted, gather_runs, run_numbers, starts_of

_MOST_CANDIDATES = 3000
"""Once this many of the nearest events have been tried, no more are, so that a dense reference answers as fast."""


class SharedPhases(NamedTuple):
    """A row for each differential time between the event and a neighbour, with the nearest neighbour's first."""

    own: Ints
    """The row of the event's `EventPicks`."""
    arrival: Ints
    """The neighbour's arrival, among those of the reference."""
    event: Ints
    """The neighbour's row in the reference."""
    separation_km: Floats


class TooFewNeighboursError(Exception):
    """Its text is the reason why the event cannot be relocated."""


@dataclass(frozen=True)
class EventPicks:
    """A single event's usable picks, in the order of their keys. Keys and stations are numbered as in the reference."""

    key: Ints
    station: Ints
    time_ns: Ints
    """Since 1970."""


class _Candidates(NamedTuple):
    """The small catalog: the single event, and after it the nearest reference events in order of distance."""

    events: Ints
    """The rows in the reference of events 1, 2 and so on, like `arrivals` for their arrivals."""
    arrivals: Ints
    points: Floats
    phases: search.Phases


class ReferenceNeighbours:
    """A reference catalog, indexed once so that each new event finds its neighbours in milliseconds."""

    def __init__(self, catalog: Catalog, arrivals: Arrivals, settings: Pairing) -> None:
        self._catalog, self._arrivals, self._settings = catalog, arrivals, settings
        self._points, self._sites = geometry.cartesian(catalog.events.place), geometry.cartesian(catalog.stations.place)
        # Its order of events with equal hypocentres decides which is chosen, so another index would change results.
        self._index = KDTree(self._points)
        self._reach_km = Sharing.of(self._points, self._sites, settings.phases).phases(arrivals).reach_km
        self._key_count = int(arrivals.key.max(initial=0)) + 1
        radius_km = settings.selection.single_event.max_distance_km
        self.radius_km = (
            fitting_radius_km(build_tree(self._points), self._sites, arrivals) if radius_km == AUTO else radius_km
        )

    def shared_phases(self, place: Floats, picks: EventPicks, widening: float = 1) -> SharedPhases:
        """Choose the neighbours of an event at `place`, which is one row, and list the phases that they share with it.

        `widening` multiplies `maxNeighbourDistance`. Too few neighbours raise `TooFewNeighboursError`.
        """
        selection, least = self._settings.selection.single_event, max(self._settings.events.min_neighbours, 1)
        point, radius_km = geometry.cartesian(place), widening * self.radius_km
        most = selection.max_neighbours or len(self._points)
        # An ellipsoid is twice as tall as it is wide, and its outer cells need the far candidates too.
        count, search_km = (_MOST_CANDIDATES, 2 * radius_km) if selection.ellipsoids else (2 * most, radius_km)
        while True:
            near = self._nearest(point, count, search_km)
            candidates = self._candidates(point, picks, near)
            neighbours, shared = self._choose(place, picks, candidates, max(most, least), radius_km)
            if len(neighbours) >= most or len(near) < count or count >= _MOST_CANDIDATES:
                break
            count *= 4
        if len(neighbours) < least:
            limits = f"minNumPhases = {self._settings.events.min_phases}, minNumNeighbours = {least}"
            nearby = f"too few reference events nearby (singleEvent.maxNeighbourDistance = {self.radius_km:g} km)"
            raise TooFewNeighboursError(
                nearby if len(near) < least else f"too few reference events share enough phases ({limits})"
            )
        by_distance = np.argsort(neighbours[:most])
        return _list_phases(candidates, neighbours[by_distance], shared[by_distance])

    def _nearest(self, point: Floats, count: int, radius_km: float) -> Ints:
        ranks = np.arange(1, min(count, len(self._points)) + 1)
        distance_km, events = self._index.query(point[0], ranks, distance_upper_bound=radius_km)
        return events[np.isfinite(distance_km)]

    def _candidates(self, point: Floats, picks: EventPicks, events: Ints) -> _Candidates:
        start, rows = self._arrivals.start, gather_runs(self._arrivals.start, events)
        own = Sharing.of(point.reshape(1, 3), self._sites, self._settings.phases)
        reach_km = own.reach_km(as_index([0, len(picks.key)]), as_index(picks.station))
        phases = search.Phases(
            starts_of(np.append(len(picks.key), start[events + 1] - start[events])),
            np.append(as_index(picks.key), self._arrivals.key[rows]),
            self._key_count,
            np.append(reach_km, self._reach_km[rows]),
        )
        return _Candidates(events, rows, np.vstack([point, self._points[events]]), phases)

    def _choose(
        self, place: Floats, picks: EventPicks, candidates: _Candidates, most: int, radius_km: float
    ) -> tuple[Index, Index]:
        """Up to `most` events of the small catalog in the order of their choice, and how many phases each shares."""
        shells, points = self._settings.selection.single_event.ellipsoids, candidates.points
        offsets_km, most = np.zeros_like(points), min(most, len(points))
        if shells:
            places = self._catalog.events.place[candidates.events]
            offsets_km[1:] = geometry.offsets_km(place.repeat(len(places), 0), places)
        rules = search.Rules(self._settings.events.min_phases, most, radius_km, ~self._is_same_event(picks, candidates))
        choices = search.Choices.empty(as_index([0]), most)
        search.choose_among(points, candidates.phases, rules, choices, offsets_km, shells)
        return choices.neighbour[0, : choices.found[0]], choices.phases[0, : choices.found[0]]

    def _is_same_event(self, picks: EventPicks, candidates: _Candidates) -> Mask:
        """A candidate that has two of the very same picks is the event itself, already in the reference."""
        phases, first = candidates.phases, len(picks.key)
        own = find_sorted(picks.key, phases.key[first:].astype(np.int64))
        time_ns = self._catalog.picks.time[self._arrivals.pick[candidates.arrivals]].epoch_ns()
        same = (own >= 0) & (time_ns == picks.time_ns[own])
        return np.bincount(run_numbers(phases.start)[first:][same], minlength=len(candidates.points)) >= 2


def _list_phases(candidates: _Candidates, neighbours: Index, shared: Index) -> SharedPhases:
    """Link event 0 with these events of the small catalog, and give the links the reference's numbers."""
    points, phases = candidates.points, candidates.phases
    packed = PackedLinks.empty(np.zeros_like(neighbours), neighbours, starts_of(shared), phases.start)
    search.list_shared(0, len(neighbours), points, phases, packed)
    links = packed.unpacked()
    return SharedPhases(
        links.arrival1.astype(np.int64),
        candidates.arrivals[links.arrival2 - phases.start[1]],
        np.repeat(candidates.events[neighbours - 1], shared),
        np.repeat(np.linalg.norm(points[neighbours] - points[0], axis=1), shared),
    )
