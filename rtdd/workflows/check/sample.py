"""The picks from which Vp/Vs and the stations are judged."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rtdd import geometry
from rtdd.catalog.pick_rules import PickRules
from rtdd.catalog.tables import Catalog, Table
from rtdd.support.arrays import Floats, Index, Mask, differs_from_previous, join_keys

MOST_PICKS = 300_000
_KEPT_OF_STATION = 50
"""A station with few picks keeps at least about so many, however large the catalog is."""


@dataclass(frozen=True)
class Paths(Table):
    """A row for each event and station that has a pick, with the events in order of time."""

    event: Index
    station: Index
    time_s: Floats
    """Rows of the first P and the first S after the listed origin time; NaN where there is none."""
    offset_km: Floats
    """Rows of east, north and down from the listed hypocentre to the station."""

    @classmethod
    def of(cls, catalog: Catalog, rules: PickRules) -> Self:
        """The paths of all events, or of some that are spread over the whole time if there are over MOST_PICKS picks.

        Picks before their origin time stay, since a wrong clock may have put them there.
        """
        picks, events = catalog.picks, catalog.events
        is_s = picks.phase.isin(rules.s_labels)
        rank = np.argsort(np.lexsort((*events.place.T, events.time.nanos, events.time.seconds)))
        wanted = np.maximum(MOST_PICKS / max(len(picks), 1), _KEPT_OF_STATION / np.bincount(picks.station).clip(1))
        chosen = np.zeros(len(events), bool)
        chosen[picks.event[np.random.default_rng(0).random(len(events))[rank][picks.event] < wanted[picks.station]]] = 1
        rows = np.flatnonzero(chosen[picks.event] & (is_s | picks.phase.isin(rules.p_labels)))
        key = join_keys(rank[picks.event[rows]], picks.station[rows])
        order = np.argsort(key, kind="stable")
        rows, opens = rows[order], differs_from_previous(key[order])
        time_s = np.full((opens.sum(), 2), np.nan)
        travel_s = picks.time[rows].since(events.time[picks.event[rows]])
        np.fmin.at(time_s, (np.cumsum(opens) - 1, is_s[rows].astype(np.int64)), travel_s)
        event, station = picks.event[rows[opens]], picks.station[rows[opens]]
        return cls(event, station, time_s, geometry.offsets_km(events.place[event], catalog.stations.place[station]))

    @property
    def distance_km(self) -> Floats:
        """From the hypocentre to the station."""
        return np.linalg.norm(self.offset_km, axis=1)

    @property
    def has_both(self) -> Mask:
        """Whether there is a P and an S."""
        return np.isfinite(self.time_s[:, 1] - self.time_s[:, 0])

    @property
    def reversed(self) -> Mask:
        """Whether S is listed before P."""
        return self.time_s[:, 1] < self.time_s[:, 0]
