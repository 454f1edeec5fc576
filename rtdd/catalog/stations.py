"""Stations: their codes, and where they stand."""

import math
import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rtdd.catalog.columns import Labels, Table
from rtdd.support.arrays import Array, Floats, Ints
from rtdd.support.parallel import rowwise

MOVED_MARK = "@"
"""A sensor that was moved counts as several stations. The later ones have location codes such as `00@2`."""


@dataclass(frozen=True)
class StationCodes(Table):
    """A station is its network, station and location codes together."""

    network: Labels
    station: Labels
    location: Labels

    @property
    def columns(self) -> tuple[Labels, Labels, Labels]:
        """The network, station and location codes, in that order."""
        return self.network, self.station, self.location

    @property
    def recorded_location(self) -> Labels:
        """The location code that picks and waveforms carry, without the mark of a moved sensor."""
        return self.location.renamed(re.sub(rf"{MOVED_MARK}\d+$", "", name) for name in self.location.names)

    def name(self, row: int | np.integer[Any]) -> str:
        """One station as `NET.STA.LOC`, without dots at either end."""
        return f"{self.network.text(row)}.{self.station.text(row)}.{self.location.text(row)}".strip(".")

    def keys(self) -> Ints:
        """One number per row, equal for equal stations and in the alphabetical order of the codes."""
        key = self.network.ranks() * len(self.station.names) + self.station.ranks()
        return key * len(self.location.names) + self.location.ranks()

    def rows_in(self, other: "StationCodes") -> Ints:
        """For each row, the first row of `other` with the same codes, or -1."""
        if not len(other):
            return np.full(len(self), -1, np.int64)
        # Each column's names are numbered as in `other`, after 0 for a name that it lacks.
        sizes = [len(column.names) + 1 for column in other.columns]
        numbers = [
            1 + Labels(np.arange(len(own.names), dtype=np.uint32), own.names).rows_in(Labels.of(theirs.names))
            for own, theirs in zip(self.columns, other.columns, strict=True)
        ]
        listed = np.ravel_multi_index([1 + column.codes.astype(np.int64) for column in other.columns], sizes)
        known, first = np.unique(listed, return_index=True)

        def found(*codes: Array) -> Ints:
            keys = np.ravel_multi_index([number[own] for number, own in zip(numbers, codes, strict=True)], sizes)
            at = np.minimum(np.searchsorted(known, keys), len(known) - 1)
            return np.where(known[at] == keys, first[at], -1)

        codes, (_, stations, locations) = [one.codes for one in self.columns], (shape := list(map(len, numbers)))
        if math.prod(shape) >= len(self):
            return rowwise(found, *codes)
        table = found(*np.indices(shape).reshape(3, -1))  # there are fewer possible stations than rows
        return rowwise(lambda net, sta, loc: table.take((net * stations + sta) * locations + loc), *codes)


@dataclass(frozen=True)
class Stations(Table):
    """Stations with their latitude and longitude in degrees, and their elevation in m above sea level."""

    codes: StationCodes
    latitude: Floats
    longitude: Floats
    elevation_m: Floats

    @classmethod
    def none(cls) -> Self:
        """A table with no rows."""
        return cls(StationCodes(*[Labels.of([])] * 3), *np.zeros((3, 0)))

    @property
    def place(self) -> Floats:
        """Rows of latitude, longitude and depth in km below sea level, like the places of events."""
        return np.column_stack([self.latitude, self.longitude, -self.elevation_m / 1000])
