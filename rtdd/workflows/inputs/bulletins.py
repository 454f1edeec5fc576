"""Catalogs from SCML, QuakeML, ObsPy's objects or a SeisComP database, with their stations from wherever those are."""

import io
import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rtdd.catalog import from_bulletin
from rtdd.catalog.inventory import Inventory
from rtdd.catalog.observatory import origin_selection
from rtdd.catalog.observatory.bulletin import Bulletin
from rtdd.catalog.observatory.provenance import Document
from rtdd.catalog.observatory.public_ids import Ids
from rtdd.catalog.tables import Catalog
from rtdd.formats import registry
from rtdd.formats.scrtdd import origin_list
from rtdd.formats.xml.bulletin_columns import Fields, gather_tables
from rtdd.formats.xml.markup import MadeUpIds
from rtdd.formats.xml.stations import stations_beside
from rtdd.formats.xml.stream import XmlFile, XmlSource
from rtdd.formats.xml.translation import from_uri
from rtdd.support.arrays import Ints
from rtdd.support.errors import InputError, counted, shown
from rtdd.support.progress import Progress, silent
from rtdd.support.text import is_xml, read_utf8
from rtdd.workflows.inputs.extra_sources import ExtraSources

if TYPE_CHECKING:
    from rtdd.database.observatory import Observatory

log = logging.getLogger(__name__)


def open_xml(source: Any) -> XmlSource:
    """Open an `XmlFile`, a path, `-` for standard input, or an ObsPy catalog, event or inventory, as XML."""
    if isinstance(source, XmlFile):
        file = source
    elif not isinstance(source, Path):
        file = _from_obspy(source)
    elif str(source) == "-":
        file = XmlFile("standard input", sys.stdin.buffer.read())
    elif not source.exists():
        raise InputError(f"{source}: no such file")
    else:  # a pipe cannot be read twice
        file = XmlFile(str(source), source.absolute() if source.is_file() else source.read_bytes())
    return registry.open_xml(file)


def _from_obspy(source: Any) -> XmlFile:
    buffer = io.BytesIO()
    if hasattr(source, "networks"):
        source.write(buffer, "STATIONXML", level="channel")
        return XmlFile("the ObsPy inventory", buffer.getvalue())
    if not hasattr(source, "events") and not hasattr(source, "origins"):
        raise InputError(f"found {type(source).__name__}, expected a path, or an ObsPy Catalog or Inventory")
    source.write(buffer, "QUAKEML")
    return XmlFile("the ObsPy catalog", buffer.getvalue())


def open_database(url: str) -> "Observatory":
    """The database at a URL. SQLAlchemy is imported only here, because it is slow to load."""
    from rtdd.database.observatory import open_observatory

    return open_observatory(url)


def listed_events(stores: ExtraSources, event_ids: Sequence[str], where: str) -> dict[str, str]:
    """The origins to relocate for these events of the database, as `read` takes them. `where` is for messages."""
    database = open_database(stores.consult_database())
    found = database.routine_origins(event_ids)
    for name in (name for name in event_ids if name not in found):
        raise InputError(f"{where}: found no located event {shown(name, 200)} in {database.name}")
    return dict.fromkeys((found[name] for name in event_ids), where)


def read_selection(stores: ExtraSources, progress: Progress = silent) -> Catalog:
    """The database's events that `stores.selection` asks for, each at its routine origin."""
    criteria, database = stores.selection, open_database(stores.consult_database())
    assert criteria is not None
    bulletin, _ = gather_tables(database.events_between(criteria.begin, criteria.end, False))
    if not len(events := origin_selection.choose(bulletin, criteria)[0]):
        raise InputError(f"{database.name}: no event is selected; see --begin, --end, --area and --events")
    names = bulletin.events.id[events].tolist()
    if lost := sorted(set(criteria.event_ids or ()) - set(names)):
        log.warning("%s not selected or not in the database, such as %s", counted(len(lost), "event"), lost[0])
    return read([], stores, progress, listed_events(stores, names, database.name))


def read(
    sources: Sequence[Any], stores: ExtraSources, progress: Progress = silent, listed: Mapping[str, str] | None = None
) -> Catalog:
    """A catalog of each event's preferred origin, or of the origins that are listed.

    `sources` are files of events, files of stations, and at most one list of origins. `listed` stands in for such a
    list: it holds origin ids, each with where it was named, for messages.
    """
    plain = [path for path in sources if isinstance(path, Path) and path.is_file() and not is_xml(path)]
    readers = [
        open_xml(source) for source in (*sources, *stores.consult_events()) if not any(source is path for path in plain)
    ]
    lists = [path for path in plain if len(sources) == 1 or origin_list.has_header(read_utf8(path))]
    if len(lists) > 1:
        raise InputError(f"found the origin lists {lists[0]} and {lists[1]}, expected one")
    for path in lists:
        listed = {name: f"{path}, line {line}" for name, line in origin_list.read(read_utf8(path), str(path)).items()}
    inventories = [read_inventory([*stores.consult_inventory(), *(path for path in plain if path not in lists)])]
    documents: list[Document] = [reader for reader in readers if isinstance(reader, Document)]
    batches: Iterator[Fields] = chain.from_iterable(reader.fields(progress) for reader in readers)
    names, from_database = _names(readers), listed is not None and not documents
    if from_database:
        assert listed is not None
        if not stores.database:
            raise InputError(f"{lists[0]} is a list of origins; give -d URL or --ep FILE to look them up in")
        database = open_database(stores.consult_database())
        batches, names = chain(batches, database.origins_with_picks(list(listed), progress)), database.name
    bulletin, own = gather_tables(batches)
    from_bulletin.refuse_repeats(bulletin, names)
    if listed is not None:
        chosen: tuple[Ints, list[str]] = _listed_rows(bulletin, listed, names), []
    elif len(bulletin.origins):
        chosen = from_bulletin.preferred_origins(bulletin)
    else:
        raise InputError(f"{names}: found no origin, expected events with their origins and picks")
    if from_database:
        documents = [database.document(bulletin.events.id.tolist(), bulletin.origins.id[chosen[0]].tolist())]
    inventory = Inventory.concatenate([*inventories, own])
    if not len(inventory):
        inventory = _inventory_elsewhere(readers, stores, names)
    return from_bulletin.to_catalog(
        bulletin, chosen, inventory, documents, lambda name: MadeUpIds.original(from_uri(name))
    )


def read_inventory(sources: Sequence[Any]) -> Inventory:
    """One inventory from SCML, StationXML, ObsPy's objects, station files and database URLs. The first one wins."""
    parts = [gather_tables([])[1]]
    for source in sources:
        if isinstance(source, str):
            name, inventory = (database := open_database(source)).name, gather_tables(database.inventory())[1]
        elif isinstance(source, Path) and source.is_file() and not is_xml(source):
            name, inventory = str(source), registry.read_inventory(source)
        else:
            reader = open_xml(source)
            name, inventory = (
                reader.file.name,
                gather_tables(f for f in reader.fields(silent) if f.kind == "station")[1],
            )
        if not len(inventory):
            raise InputError(f"{name}: found no station, expected an inventory")
        parts.append(inventory)
    return Inventory.concatenate(parts)


def _inventory_elsewhere(readers: Sequence[XmlSource], stores: ExtraSources, names: str) -> Inventory:
    beside = [stations_beside(reader.file.content) for reader in readers if isinstance(reader.file.content, Path)]
    if beside := [path for path in beside if path.is_file()]:
        log.info("Stations from %s", ", ".join(map(str, beside)))
        return read_inventory(beside)
    if stores.usual_stations:
        return stores.usual_stations()
    if stores.database:
        return read_inventory([stores.consult_database()])
    raise InputError(
        f"{names}: found no station; give --inventory-db with an SCML, StationXML or station.csv file, or -d URL"
    )


def _names(readers: Sequence[XmlSource]) -> str:
    return ", ".join(reader.file.name for reader in readers[:3]) + f" and {len(readers) - 3} more" * (len(readers) > 3)


def _listed_rows(bulletin: Bulletin, where: Mapping[str, str], names: str) -> Ints:
    ids = Ids.of(where)
    rows = ids.rows_in(bulletin.origins.id)
    if len(lost := np.flatnonzero(rows < 0)):
        name = ids.text(lost[0])
        more = f", nor {counted(len(lost) - 1, 'other')} of the list" if len(lost) > 1 else ""
        raise InputError(f"{where[name]}: found no origin {shown(name, 200)} in {names}{more}")
    return rows
