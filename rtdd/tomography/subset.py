"""The data on which the model is solved: well-recorded events, in small groups that are spread through the volume."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.links import Links, Measures
from rtdd.pairing.shared_phases import Pairs
from rtdd.support.arrays import Array, Floats, Ints, Mask, as_index, gather_runs, positions_in
from rtdd.tomography import constants
from rtdd.traveltime.interface import Rays


@dataclass(frozen=True)
class Subset:
    """Events are numbered group by group. A datum is a pick, or a correlation time between two events of one group."""

    events: Ints
    """Their rows in the catalog."""
    group: Ints
    """For each event."""
    fixed: Mask
    """The events whose places are known, such as shots."""
    rays: Rays
    """For each arrival: its event, station and wave."""
    observed_s: Floats
    """For each arrival, the travel time from the listed origin time; 0 if it has no pick."""
    picks: Ints
    """The arrivals that have a pick."""
    first: Ints
    """For each correlation time, its two arrivals, and by how much it is less than their picks' difference."""
    second: Ints
    lag_s: Floats

    @cached_property
    def path(self) -> Ints:
        """For each arrival, a number that it shares with its group's other arrivals of that wave at that station."""
        keys = (self.group[self.rays.source] << 32) + 2 * self.rays.receiver.astype(np.int64) + self.rays.wave
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def kind(self) -> Array:
        """For each datum, picks first: 0 and 1 for P and S picks, 2 and 3 for P and S correlation times."""
        return np.append(self.rays.wave[self.picks], 2 + self.rays.wave[self.first])

    @property
    def is_pick(self) -> Mask:
        """For each datum."""
        return self.kind < 2

    def of_data(self, values_s: Floats) -> Floats:
        """From a value for each arrival to one for each datum: a pick's own, and a correlation time's difference."""
        return np.append(values_s[self.picks], values_s[self.first] - values_s[self.second])

    def residuals_s(self, computed_s: Floats) -> Floats:
        """Each datum, observed less computed."""
        return self.of_data(self.observed_s - computed_s) - np.append(np.zeros(len(self.picks)), self.lag_s)


def choose_subset(
    points: Floats, arrivals: Arrivals, links: Links | Pairs, measures: Measures, usable: Mask, fixed: Mask
) -> Subset | None:
    """Choose among the `usable` events, whose places in km are `points`. None if too few have enough picks."""
    counts = np.bincount(arrivals.event[arrivals.picked], minlength=len(points))
    able = np.flatnonzero((usable & (counts >= constants.LEAST_PICKS)) | (fixed & (counts > 0)))
    if len(able) < constants.FEWEST_EVENTS:
        return None
    most = min(constants.MOST_EVENTS, int(constants.MOST_ARRIVALS / np.diff(arrivals.start)[able].mean()))
    if len(able) > 2 * most:
        able = able[(counts[able] >= np.median(counts[able])) | fixed[able]]
    events = able[geometry.compact_order(points[able], as_index([0, len(able)]), constants.GROUP_SIZE)]
    group = np.arange(len(events)) // constants.GROUP_SIZE
    if len(events) > most:
        kept = np.isin(group, _spread_groups(points[events], group, max(most // constants.GROUP_SIZE, 1)))
        kept |= fixed[events]
        events, group = events[kept], np.unique(group[kept], return_inverse=True)[1]

    own, number = arrivals.of_events(events), positions_in(gather_runs(arrivals.start, events), len(arrivals))
    correlated = np.flatnonzero(measures.correlated)
    first, second = (number[side] for side in links.ends(correlated)) if isinstance(links, Links) else (correlated,) * 2
    group_of = np.append(group[own.event], -1)
    within = (first >= 0) & (group_of[first] == group_of[second])
    return Subset(
        events,
        group,
        fixed[events],
        Rays(own.event, own.station, own.wave),
        own.travel_time_s,
        np.flatnonzero(own.picked),
        first[within],
        second[within],
        measures.lag_s[correlated[within]].astype(float),
    )


def _spread_groups(points: Floats, group: Ints, count: int) -> list[int]:
    """Each next group is the one farthest from those that have been chosen."""
    centres = np.column_stack([np.bincount(group, column) / np.bincount(group) for column in points.T])
    apart_km, chosen = -np.linalg.norm(centres - centres.mean(axis=0), axis=1), list[int]()
    for _ in range(count):
        chosen.append(int(apart_km.argmax()))
        from_new_km = np.linalg.norm(centres - centres[chosen[-1]], axis=1)
        apart_km = np.minimum(apart_km, from_new_km) if len(chosen) > 1 else from_new_km
    return chosen
