"""A catalog as a whole SCML or QuakeML file, with or without new origins for its events."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from rtdd.catalog.observatory.provenance import Document, Provenance
from rtdd.catalog.tables import Catalog
from rtdd.formats.output import Output
from rtdd.formats.writers import Export, Writer
from rtdd.formats.xml import quakeml, scml, stations
from rtdd.formats.xml.from_tables import provenance_of
from rtdd.formats.xml.model import NEWEST_VERSION
from rtdd.formats.xml.quakeml import QuakemlFile
from rtdd.formats.xml.scml import NewOrigin
from rtdd.support.errors import InputError

# Read by SeisComP 5 and ObsPy 1.4, and by all that came after.
USUAL_VERSION = 12
_OLDEST_CHOICE = 10
_OBJECTS_IN_A_BLOCK = 2000
_PUBLIC_ID = re.compile(rb'<[^>]*publicID="([^"]*)"')


class AddedOrigins(NamedTuple):
    """Origins that become the preferred ones of their events."""

    origins: Sequence[NewOrigin]
    event_ids: Sequence[str]
    """For each origin, the public id of its event, or the empty string if it has none."""
    created: str
    """The ISO time that becomes each event's modification time."""

    def by_event(self) -> dict[str, list[int]]:
        """The positions in `origins`, under the id of each event."""
        numbers = defaultdict(list)
        for number, event_id in enumerate(self.event_ids):
            numbers[event_id].append(number)
        return numbers


OriginMaker = Callable[[Provenance], AddedOrigins]
"""Makes the new origins once the public ids of the catalog's events and picks are known."""


def chosen_version(text: str | None) -> int | None:
    """The number N of the SCML version that the user wrote as `0.N`, or None if none was given."""
    choices = {scml.version_name(version): version for version in range(_OLDEST_CHOICE, NEWEST_VERSION + 1)}
    if text is not None and text not in choices:
        raise InputError(f"SCML version: found {text!r}, expected one of {', '.join(choices)}")
    return choices.get(text or "")


def scml_text(
    catalog: Catalog, version: int | None, make_origins: OriginMaker | None = None, with_stations: bool = False
) -> Iterator[bytes]:
    """The file in pieces, in SCML 0.`version`. With no version it is the input's own, or else the usual one."""
    provenance = provenance_of(catalog)
    known = [document.version for document in provenance.documents if document.version]
    version = version or max(known, default=USUAL_VERSION)
    objects = _objects(provenance, make_origins, version)
    return _in_blocks(scml.text(_with_stations(objects, catalog) if with_stations else objects, version))


def quakeml_text(catalog: Catalog, make_origins: OriginMaker | None = None) -> Iterator[bytes]:
    """The file in pieces. Events that came from QuakeML are copied, and all others are translated from SCML."""
    provenance = provenance_of(catalog)
    files = [document for document in provenance.documents if isinstance(document, QuakemlFile)]
    if len(files) < len(provenance.documents):
        return quakeml.text(quakeml.events_of(_objects(provenance, make_origins, NEWEST_VERSION)))
    events = chain.from_iterable(file.events() for file in files)
    if make_origins is None:
        return quakeml.text(events)
    added = make_origins(provenance)
    return quakeml.text(quakeml.with_origins(events, added.by_event(), added.origins))


def _in_blocks(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """A write for each pick would take longer than making its text."""
    while some := list(islice(pieces, _OBJECTS_IN_A_BLOCK)):
        yield b"".join(some)


def _objects(provenance: Provenance, make_origins: OriginMaker | None, version: int) -> Iterator[tuple[str, bytes]]:
    objects = _each_once(provenance.documents, version)
    if make_origins is None:
        return objects
    added = make_origins(provenance)
    return scml.with_origins(objects, added.by_event(), added.origins, added.created)


def _each_once(documents: Sequence[Document], version: int) -> Iterator[tuple[str, bytes]]:
    """Files of single events may share picks, or each bring the same inventory."""
    seen: set[bytes] = set()
    for section, data in chain.from_iterable(document.objects(version) for document in documents):
        if len(documents) > 1 and (match := _PUBLIC_ID.match(data)):
            if match[1] in seen:
                continue
            seen.add(match[1])
        yield section, data


def _with_stations(objects: Iterator[tuple[str, bytes]], catalog: Catalog) -> Iterator[tuple[str, bytes]]:
    """The input's own inventory stays if it has the catalog's stations, for it holds more than their places."""
    own: list[tuple[str, bytes]] = []
    for section, data in objects:
        if section == scml.INVENTORY:
            own.append((section, data))
        else:
            yield section, data
    listed = {code.decode() for _, data in own for code in re.findall(rb'<station\s[^>]*\bcode="([^"]*)"', data)}
    yield from own if catalog.stations.codes.station.isin(listed).all() else stations.inventory_objects(catalog)


def _write_scml(output: Output, export: Export) -> None:
    output.stream(export.file_name, scml_text(export.catalog, chosen_version(export.scml_version), with_stations=True))


def _write_quakeml(output: Output, export: Export) -> None:
    output.stream(export.file_name, quakeml_text(export.catalog))
    output.text(stations.stations_beside(Path(export.file_name)).name, stations.station_xml(export.catalog))


WRITERS = {
    "scml": Writer(_write_scml, file_name="catalog.scml"),
    "quakeml": Writer(_write_quakeml, file_name="catalog.quakeml"),
}
