"""Dividing a catalog's picks and pairs among its stations and waves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.columns import Labels
from rtdd.catalog.correlation_outcomes import Lags, Outcome
from rtdd.catalog.inventory import Inventory
from rtdd.catalog.links import Links
from rtdd.catalog.tables import Catalog
from rtdd.correlation.sensor_task import SensorTask
from rtdd.correlation.window_plan import typical_s_minus_p_s
from rtdd.profile.settings import Correlation
from rtdd.support.arrays import Index, Ints, Mask, as_index, rows_by_group
from rtdd.waveforms.matching import Wanted, split_channels
from rtdd.workflows.xcorr.station_names import wanted_at


@dataclass(frozen=True)
class SensorGroups:
    """A catalog's arrivals in groups that can be correlated with each other: those of one wave at one station."""

    catalog: Catalog
    arrivals: Arrivals
    settings: Correlation
    inventory: Inventory | None = None
    trusted: Mask | None = None
    """For each arrival, whether its window is preferred as the template. None trusts all alike."""
    shown: Sequence[Ints] = ()
    """Groups of events whose windows are wanted for the report."""

    @cached_property
    def _band_and_letter(self) -> tuple[Labels, Labels]:
        return split_channels(self.catalog.picks.channel[self.arrivals.pick])

    @cached_property
    def _wanted(self) -> dict[int, Wanted]:
        return wanted_at(self.catalog.stations, np.unique(self.arrivals.station), self.settings.channel_map)

    @cached_property
    def group(self) -> Index:
        """The number of each arrival's group."""
        return as_index(
            np.unique(2 * self.arrivals.station.astype(np.int64) + self.arrivals.wave, return_inverse=True)[1]
        )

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
        """The station's row, the wave, and the picks' commonest band, for the group with these arrivals."""
        return int(self.arrivals.station[members[0]]), int(self.arrivals.wave[members[0]]), self._bands(members)[0]

    def name(self, group: int) -> str:
        """Its station and wave, such as `CH.SIMPL P`."""
        station, wave, _ = self.identity(self.members[group][:1])
        return f"{self.catalog.stations.codes.name(station)} {'PS'[wave]}"

    def _bands(self, members: Ints) -> list[str]:
        """The commonest first. Picks that name none count only if all do."""
        band = self._band_and_letter[0]
        counts = np.bincount(band.codes[members])
        ranked = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        return [band.names[code] for code in ranked if band.names[code]] or [""]

    def task(self, group: int, arrival1: Index, arrival2: Index) -> SensorTask:
        """The work of correlating each of `arrival1` with its partner in `arrival2`, all of this group."""
        rows, arrivals = self.members[group], self.arrivals
        station, wave, _ = self.identity(rows[:1])
        site = np.repeat(self.catalog.stations.place[station : station + 1], len(rows), axis=0)
        event = self.catalog.picks.event[arrivals.pick[rows]]
        east, north, _ = geometry.offsets_km(site, self.catalog.events.place[event]).T
        return SensorTask(
            wanted=replace(self._wanted[station], bands=self._bands(rows)),
            wave=wave,
            s_minus_p_s=typical_s_minus_p_s(wave, arrivals.travel_time_s[rows]),
            time_ns=self.catalog.picks.time[arrivals.pick[rows]].epoch_ns(),
            travel_time_s=arrivals.travel_time_s[rows],
            back_azimuth_deg=np.degrees(np.arctan2(east, north)),
            letter=self._band_and_letter[1][rows],
            trusted=None if self.trusted is None else self.trusted[rows],
            first=self.rank[arrival1],
            second=self.rank[arrival2],
            settings=self.settings,
            inventory=self.inventory,
            shown=[np.flatnonzero(np.isin(event, events)) for events in self.shown],
        )

    @cached_property
    def rank(self) -> Index:
        """Each arrival's place in its group."""
        rank = np.zeros(len(self.group), np.uint32)
        for rows in self.members:
            rank[rows] = np.arange(len(rows))
        return rank

    def task_without_pairs(self, group: int, most: int | None = None) -> tuple[SensorTask, Mask]:
        """For reading windows alone: a task, and its picks that are in range, or so many that are spread in time."""
        task, picks = self.task(group, as_index([]), as_index([])), self.in_range[self.members[group]]
        if most is not None and len(rows := np.flatnonzero(picks)) > most:
            picks = np.zeros(len(picks), bool)
            picks[rows[np.argsort(task.time_ns[rows])][np.linspace(0, len(rows) - 1, most).astype(int)]] = True
        return task, picks
