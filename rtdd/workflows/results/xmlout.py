"""A catalog as SCML or QuakeML: whole events, with a relocation's origins added as the preferred ones."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain

from rtdd.catalog.observatory.provenance import Document, Provenance
from rtdd.catalog.tables import Catalog
from rtdd.formats.xml import quakeml, scml, stations
from rtdd.formats.xml.from_tables import provenance_of
from rtdd.formats.xml.model import NEWEST_VERSION
from rtdd.formats.xml.quakeml import QuakemlFile
from rtdd.support.errors import InputError
from rtdd.workflows.results.origins import NewOrigins
from rtdd.workflows.results.relocation import Relocation

# Read by SeisComP 5 and ObsPy 1.4, and by all that came after.
USUAL_VERSION = 12
_OLDEST_CHOICE = 10
_PUBLIC_ID = re.compile(rb'<[^>]*publicID="([^"]*)"')


def chosen_version(text: str | None) -> int | None:
    """The number N of the SCML version that a user gave as 0.N; None if none was given."""
    choices = {scml.version_name(version): version for version in range(_OLDEST_CHOICE, NEWEST_VERSION + 1)}
    if text is not None and text not in choices:
        raise InputError(f"SCML version: found {text!r}, expected one of {', '.join(choices)}")
    return choices.get(text or "")


def scml_text(
    catalog: Catalog, relocation: Relocation | None, version: int | None, with_stations: bool = False
) -> Iterator[bytes]:
    """The catalog as SCML 0.`version`, or else in the input's own version, in pieces.

    A relocation's origins are added as the preferred ones.
    """
    provenance = provenance_of(catalog)
    known = [document.version for document in provenance.documents if document.version]
    version = version or max(known, default=USUAL_VERSION)
    objects = _objects(provenance, relocation, version)
    return scml.text(_with_stations(objects, catalog) if with_stations else objects, version)


def quakeml_text(catalog: Catalog, relocation: Relocation | None) -> Iterator[bytes]:
    """The catalog as QuakeML, in pieces. A relocation's origins are added as the preferred ones."""
    provenance = provenance_of(catalog)
    files = [document for document in provenance.documents if isinstance(document, QuakemlFile)]
    if len(files) < len(provenance.documents):
        return quakeml.text(quakeml.events_of(_objects(provenance, relocation, NEWEST_VERSION)))
    events = chain.from_iterable(file.events() for file in files)
    if relocation is None:
        return quakeml.text(events)
    origins = NewOrigins(relocation, provenance)
    return quakeml.text(quakeml.with_origins(events, _by_event(origins), origins))


def _objects(provenance: Provenance, relocation: Relocation | None, version: int) -> Iterator[tuple[str, bytes]]:
    objects = _each_once(provenance.documents, version)
    if relocation is None:
        return objects
    origins = NewOrigins(relocation, provenance)
    return scml.with_origins(objects, _by_event(origins), origins, origins.created)


def _each_once(documents: Sequence[Document], version: int) -> Iterator[tuple[str, bytes]]:
    """Files of single events may share picks, or each bring the same inventory."""
    seen: set[bytes] = set()
    for section, data in chain.from_iterable(document.objects(version) for document in documents):
        if len(documents) > 1 and (match := _PUBLIC_ID.match(data)):
            if match[1] in seen:
                continue
            seen.add(match[1])
        yield section, data


def _by_event(origins: NewOrigins) -> dict[str, list[int]]:
    numbers = defaultdict(list)
    for number, event_id in enumerate(origins.event_ids):
        numbers[event_id].append(number)
    return numbers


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
