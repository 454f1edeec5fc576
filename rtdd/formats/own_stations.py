"""The stations of a format that gives a station's place beside each of its picks, as SAC's headers do."""

from dataclasses import replace

import numpy as np

from rtdd.catalog import assembly
from rtdd.catalog.columns import Labels
from rtdd.catalog.inventory import Inventory
from rtdd.catalog.tables import StationCodes, Stations
from rtdd.formats.readers import Companions
from rtdd.formats.readings import Readings
from rtdd.support.arrays import Floats, Ints


def unlisted(readings: Readings, companions: Companions) -> Ints:
    """The rows of the readings whose station is in none of the user's station files."""
    rows = np.flatnonzero(assembly.match_stations(readings.codes, companions.stations)[1] < 0)
    if companions.inventory is None or not len(rows):
        return rows
    codes = assembly.with_listed_codes(readings.codes[rows], companions.inventory.codes)
    return rows[companions.inventory.epochs(codes, readings.time[rows]) < 0]


def with_stations(
    readings: Readings, companions: Companions, rows: Ints, places: Floats, place: Ints
) -> tuple[Readings, Companions]:
    """Add the stations of these rows of the readings to the list. One that moved is a station for each place.

    `places` has rows of latitude, longitude and elevation in m, and `place` is the row there for each of `rows`.
    """
    if not len(rows):
        return readings, companions
    blank, unknown = Labels.filled("", len(places)), np.full(len(places), np.nan)
    sites = Inventory(StationCodes(blank, blank, blank), blank, unknown, unknown, places, unknown, unknown)
    stations, station = sites.stations(readings.codes[rows], place)
    source = np.arange(len(readings))
    source[rows] = len(readings) + station
    codes = StationCodes.concatenate([readings.codes, stations.codes])[source]
    listed = Stations.concatenate([companions.stations, stations])
    return replace(readings, codes=codes), replace(companions, stations=listed)
