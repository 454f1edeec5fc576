"""Choosing a single event's neighbours from a reference catalog, by the rules that a whole catalog's follow."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.tables import Catalog
from rtdd.pairing.neighbours import fitting_radius_km
from rtdd.pairing.tree import build_tree
from rtdd.profile.settings import AUTO, Pairing
from rtdd.support.arrays import Floats, Ints, Mask, find_sorted, gather_runs

_MOST_CANDIDATES = 3000


class Partners(NamedTuple):
    """A row for each equation, grouped by neighbour."""

    own: Ints
    """Which of the event's picks."""
    arrival: Ints
    """The reference's."""
    event: Ints
    separation_km: Floats


class TooFewError(Exception):
    """Its text is the reason why the event cannot be relocated."""


@dataclass(frozen=True)
class Rays:
    """A single event's usable picks, in the order of their keys."""

    key: Ints
    station: Ints
    time_ns: Ints


class Neighbourhoods:
    def __init__(self, catalog: Catalog, arrivals: Arrivals, settings: Pairing) -> None:
        self._catalog, self._arrivals, self._settings = catalog, arrivals, settings
        self._points, self._sites = geometry.cartesian(catalog.events.place), geometry.cartesian(catalog.stations.place)
        self._tree = KDTree(self._points)
        radius_km, every = (
            settings.selection.single_event.max_distance_km,
            slice(None, None, len(arrivals) // 20_000 + 1),
        )
        if radius_km == AUTO:
            station_km = np.linalg.norm(
                self._points[arrivals.event[every]] - self._sites[arrivals.station[every]], axis=1
            )
            radius_km = fitting_radius_km(build_tree(self._points), station_km)
        self.radius_km = radius_km

    def partners(self, place: Floats, rays: Rays, widened: float = 1) -> Partners:
        chosen, least = self._settings.selection.single_event, max(self._settings.events.min_neighbours, 1)
        point, radius_km = geometry.cartesian(place)[0], widened * self.radius_km
        most = chosen.max_neighbours or len(self._points)
        count = _MOST_CANDIDATES if chosen.ellipsoids else 2 * most
        while True:
            distance_km, events = self._tree.query(
                point,
                [*range(1, min(count, len(self._points)) + 1)],
                distance_upper_bound=radius_km * (2 if chosen.ellipsoids else 1),
            )
            near = np.isfinite(distance_km)
            found, enough = self._shared(point, events[near], distance_km[near], rays)
            if enough.sum() >= most or near.sum() < count or count >= _MOST_CANDIDATES:
                break
            count *= 4
        rows = np.flatnonzero(enough)
        if chosen.ellipsoids:
            rows = rows[
                _in_turn(
                    geometry.offsets_km(place.repeat(len(rows), 0), self._catalog.events.place[events[rows]]),
                    radius_km,
                    chosen.ellipsoids,
                )
            ]
        if len(rows) < least:
            limits = f"minNumPhases = {self._settings.events.min_phases}, minNumNeighbours = {least}"
            nearby = f"too few reference events nearby (singleEvent.maxNeighbourDistance = {self.radius_km:g} km)"
            raise TooFewError(
                nearby if near.sum() < least else f"too few reference events share enough phases ({limits})"
            )
        return Partners._make(column[np.isin(found.event, events[rows[:most]])] for column in found)

    def _shared(self, point: Floats, events: Ints, distance_km: Floats, rays: Rays) -> tuple[Partners, Mask]:
        """Also says which events have enough.

        One with the very same picks is this event itself, and is no neighbour.
        """
        arrivals, phases = self._arrivals, self._settings.phases
        rows = gather_runs(arrivals.start, events) if len(events) else events
        member = np.repeat(np.arange(len(events)), arrivals.start[events + 1] - arrivals.start[events])
        own = find_sorted(rays.key, arrivals.key[rows].astype(np.int64))
        rows, member, own = rows[own >= 0], member[own >= 0], own[own >= 0]
        sites = self._sites[rays.station]
        ends_km = (
            np.linalg.norm(sites - point, axis=1)[own],
            np.linalg.norm(sites[own] - self._points[events[member]], axis=1),
        )
        usable = np.minimum(*ends_km) >= np.maximum(phases.min_distance_ratio * distance_km[member], phases.range_km[0])
        usable &= np.maximum(*ends_km) <= phases.range_km[1]
        same = self._catalog.picks.time[arrivals.pick[rows]].epoch_ns() == rays.time_ns[own]
        counts = np.bincount(member[usable], minlength=len(events))
        enough = (counts >= self._settings.events.min_phases) & (np.bincount(member[same], minlength=len(events)) < 2)
        return Partners(own[usable], rows[usable], events[member[usable]], distance_km[member[usable]]), enough


def _in_turn(offsets_km: Floats, outer_km: float, shells: int) -> Ints:
    """Of rows that come nearest first: the first of each shell and octant, then the second, and so on."""
    size = np.linalg.norm(offsets_km * [1, 1, 0.5], axis=1) / outer_km
    inside = np.flatnonzero(size <= 1)
    shell = np.maximum(shells - 1 + np.ceil(np.log2(np.maximum(size[inside], 1e-30))), 0)
    cell = (8 * shell + (offsets_km[inside] < 0) @ np.array([1, 2, 4])).astype(np.int64)
    order = np.argsort(cell, kind="stable")
    rank = np.arange(len(order)) - np.searchsorted(cell[order], cell[order])
    return inside[order[np.lexsort((cell[order], rank))]]
