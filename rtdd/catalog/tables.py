"""A catalog: three tables that refer to each other by row number."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rtdd.catalog.columns import Labels, Times
from rtdd.support.arrays import Array, Floats, Index, Ints, as_index, positions_in

if TYPE_CHECKING:
    from rtdd.catalog.observatory.provenance import Provenance

MOVED_MARK = "@"
"""In a location code, comes before the number of a later place of the same sensor."""


@dataclass(frozen=True)
class Table:
    """Columns of equal length."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(getattr(type(column[0]), "concatenate", np.concatenate)(column) for column in columns))


@dataclass(frozen=True)
class Events(Table):
    id: Labels
    time: Times
    place: Floats
    """Rows of latitude, longitude and depth in km."""
    magnitude: Floats
    """NaN where unknown."""


@dataclass(frozen=True)
class StationCodes(Table):
    """A station is its network, station and location codes together."""

    network: Labels
    station: Labels
    location: Labels

    @property
    def columns(self) -> tuple[Labels, Labels, Labels]:
        return self.network, self.station, self.location

    @property
    def recorded_location(self) -> Labels:
        """The location code that picks and waveforms carry."""
        return self.location.renamed(re.sub(rf"{MOVED_MARK}\d+$", "", name) for name in self.location.names)

    def name(self, row: int | np.integer[Any]) -> str:
        return f"{self.network.text(row)}.{self.station.text(row)}.{self.location.text(row)}".strip(".")

    def keys(self) -> Ints:
        """One number per row, equal for equal stations and in the alphabetical order of the codes."""
        key = self.network.ranks() * len(self.station.names) + self.station.ranks()
        return key * len(self.location.names) + self.location.ranks()

    def rows_in(self, other: "StationCodes") -> Ints:
        """For each row, the first row of `other` with the same codes, or -1."""
        if not len(other):
            return np.full(len(self), -1, np.int64)
        keys = StationCodes.concatenate([other, self]).keys()
        known, first = np.unique(keys[: len(other)], return_index=True)
        at = np.minimum(np.searchsorted(known, keys[len(other) :]), len(known) - 1)
        return np.where(known[at] == keys[len(other) :], first[at], -1)


@dataclass(frozen=True)
class Stations(Table):
    codes: StationCodes
    latitude: Floats
    longitude: Floats
    elevation_m: Floats

    @property
    def place(self) -> Floats:
        return np.column_stack([self.latitude, self.longitude, -self.elevation_m / 1000])


@dataclass(frozen=True)
class Picks(Table):
    event: Index
    station: Index
    phase: Labels
    time: Times
    lower_uncertainty_s: Floats
    """NaN where unknown, like the upper one."""
    upper_uncertainty_s: Floats
    channel: Labels

    @classmethod
    def none(cls) -> Self:
        """For events that only correlation times speak of."""
        rows, labels, whole = as_index([]), Labels.of([]), np.zeros(0, np.int64)
        return cls(rows, rows, labels, Times(whole, whole.astype(np.int32)), np.zeros(0), np.zeros(0), labels)

    @property
    def uncertainty_s(self) -> Floats:
        return (self.lower_uncertainty_s + self.upper_uncertainty_s) / 2


@dataclass(frozen=True)
class Catalog:
    stations: Stations
    events: Events
    picks: Picks
    provenance: "Provenance | None" = None
    """For a catalog that was taken from SCML, QuakeML or a database."""

    def travel_times_s(self) -> Floats:
        """Each pick's time after its event's origin time."""
        return self.picks.time.since(self.events.time[self.picks.event])

    def time_decimals(self) -> int:
        """What output needs. Microseconds are millimetres of rock, too coarse for a laboratory sample."""
        brief = len(self.picks) and np.median(self.travel_times_s()[::16]) < 0.1
        return 9 if brief else max(self.picks.time.decimals(), self.events.time.decimals())

    def describe_pick(self, row: int | np.integer[Any]) -> str:
        station = self.stations.codes.name(self.picks.station[row])
        return f"{self.picks.phase.text(row)} at {station} for event {self.events.id.text(self.picks.event[row])}"

    def with_events(self, rows: Array) -> Self:
        """The catalog of these events alone, with their picks and all stations."""
        position = positions_in(rows, len(self.events))[self.picks.event]
        picks = replace(self.picks[position >= 0], event=as_index(position[position >= 0]))
        provenance = self.provenance and self.provenance.with_events(rows, position >= 0)
        return replace(self, events=self.events[rows], picks=picks, provenance=provenance)
