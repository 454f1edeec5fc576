"""Joining tables that name each other in text, as files do, into a catalog; and merging catalogs."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Catalog, Events, Picks, StationCodes, Stations
from rtdd.support.arrays import Floats, Ints, Mask, as_index
from rtdd.support.errors import InputError, counted, shown

log = logging.getLogger(__name__)

Where = Callable[[int], str]
"""Says where a row came from: `event.csv, line 7`."""

# Two entries for one station may differ by the rounding of their coordinates.
_SAME_STATION_KM = 0.001
# Those of different programs may have only four decimals of a degree.
_SAME_SITE_KM = 0.02


def refuse_repeated_ids(ids: Labels, where: Where) -> None:
    """Raise InputError, naming both lines, if an event id occurs twice."""
    _, first, inverse = np.unique(ids.codes, return_index=True, return_inverse=True)
    for row in np.flatnonzero(first[inverse] != np.arange(len(ids)))[:1]:
        raise InputError(
            f"{where(row)}: event id {shown(ids.text(row))} is repeated"
            f" (first at {where(first[inverse[row]])}); expected each id once"
        )


def distinct_stations(stations: Stations, where: Where) -> Stations:
    """The stations without repeats. One that is listed at two places is an error, since either could be wrong."""
    first = stations.codes.rows_in(stations.codes)
    distance_km = geometry.distance_km(stations.place, stations.place[first])
    for row in np.flatnonzero(distance_km > _SAME_STATION_KM)[:1]:
        raise InputError(
            f"{where(row)}: station {stations.codes.name(row)} lies {distance_km[row] * 1000:,.0f} m from its entry at"
            f" {where(first[row])}; expected one place, or another location code for each"
        )
    return stations[first == np.arange(len(stations))]


def first_listed(lists: Sequence[Stations]) -> Stations:
    """The stations of several lists, each at the place that the first gives it. Others far from that get a warning."""
    stations = Stations.concatenate(lists)
    first = stations.codes.rows_in(stations.codes)
    distance_km = geometry.distance_km(stations.place, stations.place[first])
    if len(far := np.flatnonzero(distance_km > _SAME_SITE_KM)):
        log.warning(
            "The station files disagree on %s, such as %s by %s m; the first file counts",
            *(counted(len(far), "station"), stations.codes.name(far[0]), f"{1000 * distance_km[far[0]]:,.0f}"),
        )
    return stations[first == np.arange(len(stations))]


def find_owners(
    event_ids: Labels, codes: StationCodes, events: Events, stations: Stations, where: Where
) -> tuple[Ints, Ints]:
    """The row of each pick's event and of its station, or -1. Picks whose owner is unknown get a warning."""
    event, station = event_ids.rows_in(events.id), codes.rows_in(stations.codes)
    if len(lost := np.flatnonzero(event < 0)):
        log.warning(
            "%s left out: unknown event, such as %s (%s)",
            *(counted(len(lost), "pick"), shown(event_ids.text(lost[0])), where(lost[0])),
        )
    if len(lost := np.flatnonzero((station < 0) & (event >= 0))):
        namesake = codes.station[lost[:1]].rows_in(stations.codes.station)[0]
        hint = f"; the station list has {stations.codes.name(namesake)}" if namesake >= 0 else ""
        log.warning(
            "%s left out: unknown station, such as %s (%s)%s",
            *(counted(len(lost), "pick"), codes.name(lost[0]), where(lost[0]), hint),
        )
    return event, station


def match_stations(codes: StationCodes, listed: Stations) -> tuple[Stations, Ints]:
    """The catalog's stations, and the row among them of each reading with these codes, or -1.

    A reading need not have the listed codes exactly, if only one site can be meant: either side may lack the network or
    the location, or have them joined in one label such as `NCCAD` or `AK_RC01_--`. The station gets the fuller codes.
    """
    first, inverse = _distinct(codes)
    own = codes[first]
    row = own.rows_in(listed.codes)
    if not len(loose := np.flatnonzero(row < 0)) or not len(listed):
        return listed, row[inverse]
    found, fuller = _loose_matches(own[loose], listed.codes, listed.place)
    loose, fuller, found = loose[found >= 0], fuller[found >= 0], found[found >= 0]
    both = Stations.concatenate([listed, replace(listed[found], codes=fuller)])
    once = both.codes.rows_in(both.codes)
    row[loose] = once[len(listed) :]
    kept = once == np.arange(len(both))
    kept[np.setdiff1d(found, row)] = False  # entries that stand under fuller codes now
    return both[kept], np.where(row >= 0, np.cumsum(kept)[row] - 1, -1)[inverse]


def with_listed_codes(codes: StationCodes, listed: StationCodes) -> StationCodes:
    """The readings' codes, with the network and the station code that an inventory has for them where that is plain."""
    first, inverse = _distinct(codes)
    sites = replace(listed, location=Labels.filled("", len(listed)))
    return _loose_matches(codes[first], sites[_distinct(sites)[0]], None)[1][inverse]


def _distinct(codes: StationCodes) -> tuple[Ints, Ints]:
    """One row for each station that occurs, and each row's number among those. It needs no sort."""
    keys = codes.keys()
    if keys.max(initial=0) > 4 * len(keys) + 1000:
        return np.unique(keys, return_index=True, return_inverse=True)[1:]
    row = np.full(keys.max(initial=0) + 1, -1, np.int64)
    row[keys] = np.arange(len(keys))
    return row[row >= 0], (np.cumsum(row >= 0) - 1)[keys]


def _as_triples(codes: StationCodes) -> list[tuple[str, str, str]]:
    return list(zip(*(column.tolist() for column in codes.columns), strict=True))


def _labels_for(network: str, station: str, location: str) -> set[str]:
    """The ways in which programs with one label write a station."""
    joined = {mark.join((network, station, *end)) for mark in "._" for end in ((), [location], [location or "--"])}
    return {network + station, *joined} if network else set()


def _loose_matches(codes: StationCodes, listed: StationCodes, place: Floats | None) -> tuple[Ints, StationCodes]:
    """For each of some distinct codes, the listed row that it must mean or -1, and the fuller codes of the two."""
    entries, by_code, by_label = _as_triples(listed), defaultdict(list), defaultdict(list)
    for row, entry in enumerate(entries):
        by_code[entry[1]].append(row)
        for label in _labels_for(*entry):
            by_label[label].append(row)
    found, fuller, ambiguous = [], [], []
    for network, station, location in _as_triples(codes):
        rows = [row for row in by_code[station] if entries[row][0] == network]
        rows = rows or [row for row in by_code[station] if not (network and entries[row][0])]
        if labelled := not rows and not network:
            rows = by_label[station]
        rows = rows or [row for label in _labels_for(network, station, location) for row in by_code[label]]
        rows = [row for row in rows if entries[row][2] == location] or rows
        apart = place is None or (rows and geometry.distance_km(place[rows], place[rows[:1]]).max() > _SAME_STATION_KM)
        if len(rows) > 1 and apart:
            ambiguous.append(f"{station} ({' or '.join(map(listed.name, rows[:4]))})")
            rows = []
        found.append(rows[0] if rows else -1)
        entry = entries[rows[0]] if rows else (network, station, location)
        fuller.append((network or entry[0], entry[1] if labelled else station, location or entry[2]))
    if ambiguous:
        log.warning("%s could mean several stations, such as %s", counted(len(ambiguous), "code"), ambiguous[0])
    return np.array(found, np.int64), StationCodes(*(Labels.of(entry[at] for entry in fuller) for at in range(3)))


def stations_by_label(labels: Labels, codes: StationCodes, preferred: Mask | None = None) -> Ints:
    """The row of the station that each label names, or -1 if there is none or several.

    A label may be `STA`, `NETSTA`, `NET.STA`, `NET_STA` or `NET.STA.LOC`. Stations marked in `preferred` win ties.
    """
    meanings: dict[str, list[int]] = {}
    for row, (network, station) in enumerate(zip(codes.network.tolist(), codes.station.tolist(), strict=True)):
        for label in {station, network + station, f"{network}.{station}", f"{network}_{station}", codes.name(row)}:
            meanings.setdefault(label, []).append(row)
    found, ambiguous = [], []
    for label in labels.names:
        rows = meanings.get(label, [])
        rows = [row for row in rows if preferred is not None and preferred[row]] or rows
        rows = [row for row in rows if codes.name(row) == label] or rows
        found.append(rows[0] if len(rows) == 1 else -1)
        ambiguous += [f"{label} ({' or '.join(map(codes.name, rows))})"] * (len(rows) > 1)
    if ambiguous:
        log.warning(
            "%s could mean several stations, such as %s; write NET.STA.LOC",
            counted(len(ambiguous), "label"),
            ambiguous[0],
        )
    return np.array(found, np.int64)[labels.codes]


def merge(catalogs: Sequence[Catalog], keep_ids: bool) -> Catalog:
    """Join catalogs into one. Events are numbered from 1, or with `keep_ids` a repeat of an id is dropped."""
    listed = Stations.concatenate([catalog.stations for catalog in catalogs])
    source = np.repeat(np.arange(len(catalogs)) + 1, [len(catalog.stations) for catalog in catalogs])
    stations = distinct_stations(listed, lambda row: f"catalog {source[row]}")
    parts, offset = [], 0
    for catalog in catalogs:
        station = catalog.stations.codes.rows_in(stations.codes)[catalog.picks.station]
        parts.append(replace(catalog.picks, event=as_index(catalog.picks.event + offset), station=as_index(station)))
        offset += len(catalog.events)
    events, picks = Events.concatenate([catalog.events for catalog in catalogs]), Picks.concatenate(parts)
    if not keep_ids:
        return Catalog(stations, replace(events, id=Labels.of(map(str, range(1, len(events) + 1)))), picks)
    first = np.sort(np.unique(events.id.codes, return_index=True)[1])
    if len(dropped := np.setdiff1d(np.arange(len(events)), first)):
        log.warning(
            "%s dropped: an earlier catalog has the same id, such as %s",
            *(counted(len(dropped), "event"), shown(events.id.text(dropped[0]))),
        )
    return Catalog(stations, events, picks).with_events(first)
