"""One catalog from several files, each of which holds stations, events, picks or more than one of those."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd.catalog import assembly
from rtdd.catalog.inventory import Inventory
from rtdd.catalog.tables import Catalog, Events, Picks, Stations
from rtdd.formats.readers import Companions, EventReader, PickReader, Recognised, StationReader
from rtdd.formats.readings import names_of, with_inventory
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

_EXPECTED = (
    "expected station.csv,event.csv,phase.csv; a phase file, or another program's events and picks, with a station"
    " file; SCML or QuakeML; a list of origins; or a folder that holds them. With correlation times, stations and"
    " events will do"
)


def join(files: Sequence[Recognised], picks_optional: bool, inventory: Inventory | None = None) -> Catalog:
    """Read the files, which must hold stations, and one program's events and picks. The picks may be optional.

    One more list of events may come with them. It chooses the events, and replaces their hypocentres and origin times.
    `inventory` has stations from elsewhere.
    """
    event_files = [(file, reader) for file, reader in files if isinstance(reader, EventReader)]
    readers = list(dict.fromkeys(reader for _, reader in files if isinstance(reader, PickReader)))
    companions, reader = companions_of(files, inventory), readers[0] if readers else None
    companions = replace(companions, picks_optional=picks_optional)
    needs_events = reader is None or not reader.has_events
    if len(readers) > 1 or not needs_events <= len(event_files) <= 1:
        raise _incomplete(files)
    log.info("Recognised %s", described(files))
    own = [file for file, each in files if each is reader]
    own.sort(key=lambda file: file.path if file.content is None else Path())
    if needs_events or (reader and event_files and {reader.kind_of(file) for file in own} == {"picks"}):
        file, event_reader = event_files.pop()
        companions = replace(companions, events=event_reader.read(file))
    catalog = reader.read(own, companions) if reader else Catalog(companions.stations, companions.events, Picks.none())
    if not len(catalog.picks):
        catalog = replace(catalog, stations=with_inventory(catalog.stations, companions))
    if not len(catalog.stations) and not companions.has_stations:
        raise _incomplete(files)
    only_events = reader is None or {reader.kind_of(file) for file in own} == {"events"}
    if only_events and not (len(catalog.picks) or picks_optional or catalog.supplied.correlations):
        raise _incomplete(files)
    for file, event_reader in event_files:
        catalog = _at_locations(catalog, event_reader.read(file), file.path)
    return catalog


def companions_of(files: Sequence[Recognised], inventory: Inventory | None = None) -> Companions:
    """The stations of all the station files among these. Where they disagree, the first in the list counts."""
    station_files = [(file, reader) for file, reader in files if isinstance(reader, StationReader)]
    contents = [reader.read(file) for file, reader in station_files]
    lists = [content for content in contents if isinstance(content, Stations)]
    epochs = [content for content in (*contents, inventory) if isinstance(content, Inventory) and len(content)]
    return Companions(
        lists[0] if len(lists) == 1 else assembly.first_listed([Stations.none(), *lists]),
        Events.none(),
        bool(station_files) and all(reader.bare_labels for _, reader in station_files),
        Inventory.concatenate(epochs) if epochs else None,
        [file for file, _ in station_files],
    )


def described(files: Sequence[Recognised]) -> str:
    """The files with what they hold, for messages. Many of one kind are named together."""
    kinds: dict[str, list[Recognised]] = {}
    for one in files:
        kind = one.reader.kind_of(one.file) if isinstance(one.reader, PickReader) else ""
        kinds.setdefault(one.reader.name + f" of {kind}" * bool(kind), []).append(one)
    return ", ".join(f"{names_of([one.file for one in same])} ({kind})" for kind, same in kinds.items())


def _incomplete(files: Sequence[Recognised]) -> InputError:
    return InputError(f"found {counted(len(files), 'file')}: {described(files)}; {_EXPECTED}")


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
