"""What a catalog, and the user's channel map, say of each station's waveforms."""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np

from rtdd import geometry
from rtdd.catalog.tables import Stations
from rtdd.formats import channel_map
from rtdd.support.arrays import Array
from rtdd.support.errors import InputError, counted
from rtdd.waveforms.matching import Codes, Wanted

log = logging.getLogger(__name__)

_SAME_SITE_KM = 0.005


def read_map(name: str) -> Mapping[str, list[Codes]]:
    """The channel map in a file, or none for an empty name. The file is read again only once it has changed."""
    if not name:
        return {}
    if not (path := Path(name)).is_file():
        raise InputError(f"{path}: no such file")
    return _read_map(path.absolute(), path.stat().st_mtime_ns)


@lru_cache(maxsize=4)
def _read_map(path: Path, changed_ns: int) -> Mapping[str, list[Codes]]:
    return {station: [Codes(*codes) for codes in listed] for station, listed in channel_map.read(path).items()}


def wanted_at(stations: Stations, picked: Array, map_name: str) -> dict[int, Wanted]:
    """For the rows of the stations that have picks: their codes, and which other codes they must not take."""
    codes, place, mapped = stations.codes, stations.place, read_map(map_name)
    network, station, location = codes.network, codes.station, codes.recorded_location
    plain = {row: Wanted(network.text(row), station.text(row), location.text(row)) for row in picked.tolist()}
    sites = {(own.network, own.station): own for own in plain.values()}
    meant = Counter(code for own in sites.values() for code in {reading[1] for reading in own.readings()})
    at_site, wanted = defaultdict(list), {}
    for row, own in plain.items():
        at_site[own.network, own.station].append(row)
    for row, own in plain.items():
        others = np.array(at_site[own.network, own.station])
        if len(others) > 1:
            others = others[geometry.distance_km(place[others], place[[row]]) > _SAME_SITE_KM]
        taken = {plain[other].location for other in others.tolist()} - {own.location}
        shared = {code for _, code, _ in own.readings() if meant[code] > 1}
        sensors = next((mapped[name] for name in _names(own) if name in mapped), None)
        wanted[row] = Wanted(own.network, own.station, own.location, (), taken, shared, sensors)
    return wanted


def warn_of_unused_rows(stations: Stations, map_name: str) -> None:
    """A slip in a station's name would leave the map without effect."""
    columns = stations.codes.network, stations.codes.station, stations.codes.recorded_location
    listed = zip(*(column.tolist() for column in columns), strict=True)
    known = {name for codes in listed for name in _names(Wanted(*codes))} if map_name else set()
    if unknown := [name for name in read_map(map_name) if name not in known]:
        log.warning(
            "%s names %s not in the catalog, such as %s", map_name, counted(len(unknown), "station"), unknown[0]
        )


def _names(wanted: Wanted) -> tuple[str, ...]:
    return wanted.name, f"{wanted.network}.{wanted.station}", wanted.station
