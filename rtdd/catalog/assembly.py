"""Joining tables that name each other in text, as files do, into a catalog; and merging catalogs."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Catalog, Events, Picks, StationCodes, Stations
from rtdd.support.arrays import Ints, Mask, as_index
from rtdd.support.errors import InputError, counted, shown

log = logging.getLogger(__name__)

Where = Callable[[int], str]
"""Says where a row came from: `event.csv, line 7`."""

# Two entries for one station may differ by the rounding of their coordinates.
_SAME_STATION_KM = 0.001


def refuse_repeated_ids(ids: Labels, where: Where) -> None:
    """Raise InputError, naming both lines, if an event id occurs twice."""
    _, first, inverse = np.unique(ids.codes, return_index=True, return_inverse=True)
    for row in np.flatnonzero(first[inverse] != np.arange(len(ids)))[:1]:
        raise InputError(
            f"{where(row)}: event id {shown(ids.text(row))} is repeated (first at {where(first[inverse[row]])});"
            " expected each id once"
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
