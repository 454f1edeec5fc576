"""Dividing a catalog's picks and pairs among its sensors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.columns import Labels
from rtdd.catalog.correlation_outcomes import Lags, Outcome
from rtdd.catalog.inventory import Inventory
from rtdd.catalog.links import Links
from rtdd.catalog.tables import Catalog
from rtdd.correlation.sensor_pairs import SensorTask
from rtdd.correlation.window_plan import typical_s_minus_p_s
from rtdd.profile.settings import Correlation
from rtdd.support.arrays import Index, Ints, Mask, as_index, rows_by_group


@dataclass(frozen=True)
class SensorGroups:
    """A catalog's arrivals in groups that can be correlated with each other.

    A group is the picks of one wave at one station, on channels with the same band and instrument letters.
    """

    catalog: Catalog
    arrivals: Arrivals
    settings: Correlation
    inventory: Inventory | None = None
    trusted: Mask | None = None
    """For each arrival, whether its window is preferred as the template. None trusts all alike."""

    @cached_property
    def _channel(self) -> Labels:
        return self.catalog.picks.channel[self.arrivals.pick]

    @cached_property
    def _band(self) -> Labels:
        return self._channel.renamed(name[:2] if len(name) < 3 else name[:-1] for name in self._channel.names)

    @cached_property
    def group(self) -> Index:
        """The number of each arrival's group."""
        key = (2 * self.arrivals.station.astype(np.int64) + self.arrivals.wave) * len(
            self._band.names
        ) + self._band.codes
        return as_index(np.unique(key, return_inverse=True)[1])

    @cached_property
    def members(self) -> list[Ints]:
        """The arrivals of each group."""
        return rows_by_group(self.group, int(self.group.max(initial=0)) + 1) if len(self.group) else []

    @cached_property
    def in_range(self) -> Mask:
        """Which arrivals are within the profile's limits on the distance from event to station."""
        ends = self.catalog.events.place[self.arrivals.event], self.catalog.stations.place[self.arrivals.station]
        distance_km, farthest_km = geometry.distance_km(*ends), self.settings.max_station_distance_km
        return (distance_km >= self.settings.min_station_distance_km) & (
            (distance_km <= farthest_km) | (farthest_km < 0)
        )

    def unmeasured(self, links: Links) -> Lags:
        """`NO_SOURCE` for the equations that are to be measured, and the reason for the others."""
        lags, places = Lags.filled(Outcome.NO_SOURCE, len(links.arrival1)), self.catalog.events.place
        lags.outcome[self.group[links.arrival1] != self.group[links.arrival2]] = Outcome.CHANNELS_DIFFER
        far = ~(self.in_range[links.arrival1] & self.in_range[links.arrival2])
        if self.settings.max_separation_km >= 0:
            too_separated = (
                geometry.distance_km(places[links.event1], places[links.event2]) > self.settings.max_separation_km
            )
            far |= np.repeat(too_separated, np.diff(links.start))
        lags.outcome[far] = Outcome.TOO_FAR
        return lags

    def equations(self, links: Links, wanted: Mask) -> list[Ints]:
        """For each group, those of the wanted equations that are its own."""
        group = np.where(wanted, self.group[links.arrival1], len(self.members))
        # Sixteen bits are sorted by counting, which is many times as fast.
        return rows_by_group(group.astype(np.uint16 if len(self.members) < 2**16 else np.uint32), len(self.members))

    def identity(self, members: Ints) -> tuple[int, int, str]:
        """The station's row, the wave, and the band and instrument letters of the group with these arrivals."""
        return int(self.arrivals.station[members[0]]), int(self.arrivals.wave[members[0]]), self._band.text(members[0])

    def task(self, group: int, arrival1: Index, arrival2: Index) -> SensorTask:
        """The work of correlating each of `arrival1` with its partner in `arrival2`, all of this group."""
        rows, arrivals, codes = self.members[group], self.arrivals, self.catalog.stations.codes
        station, wave, band = self.identity(rows)
        site = np.repeat(self.catalog.stations.place[station : station + 1], len(rows), axis=0)
        event = self.catalog.picks.event[arrivals.pick[rows]]
        east, north, _ = geometry.offsets_km(site, self.catalog.events.place[event]).T
        channel = self._channel[rows]
        return SensorTask(
            codes=(
                codes.network.text(station),
                codes.station.text(station),
                codes.recorded_location.text(station),
                band,
            ),
            wave=wave,
            s_minus_p_s=typical_s_minus_p_s(wave, arrivals.travel_time_s[rows]),
            time_ns=self.catalog.picks.time[arrivals.pick[rows]].epoch_ns(),
            travel_time_s=arrivals.travel_time_s[rows],
            back_azimuth_deg=np.degrees(np.arctan2(east, north)),
            letter=channel.renamed(name[-1] if len(name) > 2 else "" for name in channel.names),
            trusted=None if self.trusted is None else self.trusted[rows],
            first=self._rank[arrival1],
            second=self._rank[arrival2],
            settings=self.settings,
            inventory=self.inventory,
        )

    @cached_property
    def _rank(self) -> Index:
        """Each arrival's place in its group."""
        rank = np.zeros(len(self.group), np.uint32)
        for rows in self.members:
            rank[rows] = np.arange(len(rows))
        return rank

    def tasks_without_pairs(self) -> Iterator[tuple[SensorTask, Ints]]:
        """For reading windows alone: each group's task, and its picks that are in range, in order of time."""
        for group, rows in enumerate(self.members):
            task, picks = self.task(group, as_index([]), as_index([])), np.flatnonzero(self.in_range[rows])
            yield task, picks[np.argsort(task.time_ns[picks])]
