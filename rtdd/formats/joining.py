"""One catalog from several files, each of which holds stations, events, picks or more than one of those."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd.catalog.tables import Catalog, Events, Picks, Stations
from rtdd.formats import csv_files
from rtdd.formats.readers import Companions, EventReader, InputFile, PickReader, Recognised, StationReader
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.sheet import Sheet
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

_EXPECTED = (
    "expected station.csv,event.csv,phase.csv; a phase file and its station file; SCML or QuakeML;"
    " a list of origins; or a folder that holds them. With correlation times, stations and events will do"
)


def join(files: Sequence[Recognised], picks_optional: bool) -> Catalog:
    """Read the files, which must hold stations, events and picks once each. With `picks_optional` the picks may lack.

    One more list of events may come with them. It chooses the events, and replaces their hypocentres and origin times.
    """
    tables = [file for file, reader in files if reader is csv_files.READER]
    station_files = [(file, reader) for file, reader in files if isinstance(reader, StationReader)]
    event_files = [(file, reader) for file, reader in files if isinstance(reader, EventReader)]
    pick_files = [(file, reader) for file, reader in files if isinstance(reader, PickReader)]
    if picks_optional and len(files) == 2 and station_files and not pick_files:
        return _without_picks(station_files, event_files)
    if len(tables) == 3 and len(files) == 3 + len(event_files[:1]):
        sheets = [Sheet(file.data, str(file.path), triplet.LAYOUTS) for file in tables]
        catalog = triplet.from_sheets(sheets, picks_optional)
    elif len(pick_files) == 1 and _is_complete(pick_files[0][1], len(station_files), len(event_files)):
        picks, pick_reader = pick_files[0]
        companions = Companions(Stations.none(), Events.none())
        for file, reader in station_files:
            companions = companions._replace(stations=reader.read(file), bare_labels=reader.bare_labels)
        if not pick_reader.has_events:
            file, event_reader = event_files.pop()
            companions = companions._replace(events=event_reader.read(file))
        catalog = pick_reader.read(picks, companions)
    else:
        found = ", ".join(f"{file.path} ({reader.name})" for file, reader in files)
        raise InputError(f"found {counted(len(files), 'file')}: {found}; {_EXPECTED}")
    for file, event_reader in event_files:
        catalog = _at_locations(catalog, event_reader.read(file), file.path)
    return catalog


def stations_of(recognised: Recognised) -> Stations:
    """The stations of a file. One that holds none fails as a CSV file would, with the header that was expected."""
    file, reader = recognised
    return (reader if isinstance(reader, StationReader) else csv_files.READER).read(file)


def _is_complete(picks: PickReader, station_files: int, event_files: int) -> bool:
    return int(not picks.has_stations) <= station_files <= 1 and int(not picks.has_events) <= event_files <= 1


def _without_picks(
    station_files: list[tuple[InputFile, StationReader]], event_files: list[tuple[InputFile, EventReader]]
) -> Catalog:
    """Two files, of which one has the stations and the other the events. Events in CSV are among `station_files`."""
    if event_files:
        events = event_files[0][1].read(event_files[0][0])
    else:
        station_files.sort(key=lambda one: one[1] is csv_files.READER and b"isotime" in one[0].data[:10_000].lower())
        events = triplet.read_events(station_files[1][0].path)
    file, reader = station_files[0]
    return Catalog(reader.read(file), events, Picks.none())


def _at_locations(catalog: Catalog, located: Events, path: Path) -> Catalog:
    row = located.id.rows_in(catalog.events.id)
    if not (row >= 0).any():
        raise InputError(f"{path}: none of its events is in the catalog, such as {located.id.text(0)}")
    if len(lost := np.flatnonzero(row < 0)):
        log.warning(
            "%s: %s not in the catalog, such as %s", path, counted(len(lost), "event"), located.id.text(lost[0])
        )
    log.info(
        "%s gives the places and times of %s of %s",
        path,
        f"{(row >= 0).sum():,}",
        counted(len(catalog.events), "event"),
    )
    catalog, located = catalog.with_events(row[row >= 0]), located[row >= 0]
    return replace(catalog, events=replace(catalog.events, place=located.place, time=located.time))
