"""Where the sensors stood, and when."""

import logging
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels, Table, Times
from rtdd.catalog.stations import MOVED_MARK, StationCodes, Stations
from rtdd.support.arrays import Floats, Ints, rows_by_group
from rtdd.support.errors import counted

log = logging.getLogger(__name__)

ANY_LOCATION = "*"
"""The location code of a row that describes a whole station."""

# Epochs of a sensor that never moved often differ by a new survey or by rounding.
_UNMOVED_KM = 0.01


@dataclass(frozen=True)
class Inventory(Table):
    """Epochs of stations, of sensor locations and of channels. What a row does not say is NaN or empty."""

    codes: StationCodes
    channel: Labels
    start_s: Floats
    """Seconds since 1970; infinite for an open end."""
    end_s: Floats
    place: Floats
    """Rows of latitude, longitude and elevation in m."""
    azimuth: Floats
    """Degrees clockwise from north."""
    dip: Floats
    """Degrees down from horizontal."""

    @classmethod
    def of_stations(cls, stations: Stations) -> Self:
        """An inventory from a plain list of stations, valid at all times and for any location code."""
        count, codes = 2 * len(stations), stations.codes
        whole = StationCodes(codes.network, codes.station, Labels.filled(ANY_LOCATION, len(stations)))
        place = np.tile(np.column_stack([stations.latitude, stations.longitude, stations.elevation_m]), (2, 1))
        forever, unknown = np.full(count, np.inf), np.full(count, np.nan)
        both = StationCodes.concatenate([codes, whole])
        return cls(both, Labels.filled("", count), -forever, forever, place, unknown, unknown)

    def latest(self) -> Stations:
        """Each station once, at its last known place, for data that have no times of their own."""
        rows = np.flatnonzero(np.isfinite(self.place).all(axis=1))
        rows = rows[np.lexsort((self.codes.location.isin([ANY_LOCATION])[rows], -self.start_s[rows]))]
        codes = replace(self.codes[rows], location=Labels.filled("", len(rows)))
        first = np.sort(np.unique(codes.keys(), return_index=True)[1])
        latitude, longitude, elevation_m = self.place[rows[first]].T.copy()
        return Stations(codes[first], latitude, geometry.wrap_longitude(longitude), elevation_m)

    def epochs(self, codes: StationCodes, time: Times) -> Ints:
        """The row that gives each reading's place, or -1: its sensor location's at that time, else its station's.

        Of epochs that overlap, the one that began last holds. A reading with no network matches by station alone.
        """
        networks, locations = self.codes.network.tolist(), self.codes.location.tolist()
        rows_of: dict[str, list[int]] = defaultdict(list)
        placed = np.flatnonzero(np.isfinite(self.place).all(axis=1))[::-1]
        for row in placed[np.argsort(self.start_s[placed], kind="stable")].tolist():
            rows_of[self.codes.station.text(row)].append(row)
        found, time_s = np.full(len(codes), -1, np.int64), time.epoch_s()
        distinct, group = np.unique(codes.keys(), return_inverse=True)
        for readings in rows_by_group(group, len(distinct)):
            network, station, location = (column.text(readings[0]) for column in codes.columns)
            rows = [row for row in rows_of[station] if networks[row] == network]
            if not rows and len(others := {networks[row] for row in rows_of[station]}) == 1:
                rows = rows_of[station] if "" in (network, *others) else []
            at_s = time_s[readings]
            for row in (row for wanted in (ANY_LOCATION, location) for row in rows if locations[row] == wanted):
                found[readings[(at_s >= self.start_s[row]) & (at_s <= self.end_s[row])]] = row
        return found

    def azimuths(self, stream: str, time_s: Floats) -> Floats:
        """The azimuth in degrees of the channel NET.STA.LOC.CHA at times in s since 1970, or NaN if it is unlisted."""
        azimuth, own = np.full(len(time_s), np.nan), ~np.isnan(self.azimuth)
        for column, code in zip((*self.codes.columns, self.channel), stream.split("."), strict=False):
            own &= column.isin([code])
        for row in sorted(np.flatnonzero(own), key=lambda row: (self.start_s[row], -row)):
            azimuth[(time_s >= self.start_s[row]) & (time_s <= self.end_s[row])] = self.azimuth[row]
        return azimuth

    def stations(self, codes: StationCodes, epoch: Ints) -> tuple[Stations, Ints]:
        """The stations of some readings, given their rows from `epochs`, and each reading's row among those stations.

        A sensor that was moved is a station for each place. Its most used place keeps the plain location code.
        """
        sensor = np.unique(codes.keys(), return_inverse=True)[1]
        _, first, group, uses = np.unique(
            sensor * len(self) + epoch, return_index=True, return_inverse=True, return_counts=True
        )
        points = geometry.cartesian(self.place[epoch[first]] * [1, 1, -1e-3])
        kept: list[int] = []
        places_of: dict[int, list[int]] = defaultdict(list)
        station, locations = np.zeros(len(first), np.int64), []
        for at in np.lexsort((-uses, sensor[first])).tolist():
            known = places_of[sensor[first[at]]]
            near = [row for row in known if np.linalg.norm(points[kept[row]] - points[at]) <= _UNMOVED_KM]
            station[at] = near[0] if near else len(kept)
            if not near:
                locations.append(codes.location.text(first[at]) + f"{MOVED_MARK}{len(known) + 1}" * bool(known))
                known.append(len(kept))
                kept.append(at)
        rows = first[np.array(kept, np.int64)]
        named = StationCodes(codes.network[rows], codes.station[rows], Labels.of(locations))
        if moved := [known for known in places_of.values() if len(known) > 1]:
            log.warning(
                "%s moved between epochs, and each place counts as a station; for example %s and %s",
                *(counted(len(moved), "sensor"), named.name(moved[0][0]), named.name(moved[0][1])),
            )
        latitude, longitude, elevation_m = self.place[epoch[rows]].T.copy()
        return Stations(named, latitude, geometry.wrap_longitude(longitude), elevation_m), station[group]
