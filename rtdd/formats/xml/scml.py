"""SeisComP's XML. Picks, amplitudes, origins and events are siblings, and name each other by public id."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from lxml import etree

from rtdd.catalog.inventory import ANY_LOCATION
from rtdd.formats.xml import translation
from rtdd.formats.xml.bulletin_columns import Fields
from rtdd.formats.xml.markup import EVENT_SUFFIX
from rtdd.formats.xml.model import TYPES
from rtdd.formats.xml.scanning import Rows
from rtdd.formats.xml.stream import Element, XmlFile, XmlReader, fragment, parse, serialized, xml_files_in
from rtdd.support.progress import Progress

log = logging.getLogger(__name__)

SOURCE_COMMENT = "relocation::sourceOrigin"
"""The id of the comment in which a relocated origin names the one that it came from."""
EVENTS, INVENTORY = "EventParameters", "Inventory"
_SECTIONS = (EVENTS, INVENTORY, "Journaling", "Config", "Routing", "QualityControl", "DataAvailability")
_NAMESPACE = re.compile(r"https?://geofon\.gfz(?:-potsdam)?\.de/ns/seiscomp3?-schema/(\d+)\.(\d+)")

PICK_COLUMNS = {
    "id": "@publicID",
    "time": "time/value",
    **{name: f"time/{name}" for name in ("uncertainty", "lowerUncertainty", "upperUncertainty")},
    **{name: f"waveformID/@{name}Code" for name in ("network", "station", "location", "channel")},
    "mode": "evaluationMode",
    "hint": "phaseHint",
}
ORIGIN_COLUMNS = {
    "id": "@publicID",
    **{name: f"{name}/value" for name in ("time", "latitude", "longitude")},
    **{name: f"quality/{name}" for name in ("standardError", "usedPhaseCount")},
    **{name: f"creationInfo/{name}" for name in ("author", "creationTime", "modificationTime")},
    "agency": "creationInfo/agencyID",
    "mode": "evaluationMode",
    "status": "evaluationStatus",
    "method": "methodID",
}
EVENT_COLUMNS = {
    "id": "@publicID",
    "origin": "preferredOriginID",
    "magnitude": "preferredMagnitudeID",
    "type": "type",
    "modificationTime": "creationInfo/modificationTime",
}
ARRIVAL_COLUMNS = {"origin": "../@publicID", "pickID": "pickID", "phase": "phase"}

_SPAN = {"start": "start", "end": "end"}
_PLACE = _SPAN | {name: name for name in ("latitude", "longitude", "elevation")}
_ROWS = {
    EVENTS: (
        Rows("pick", "pick", PICK_COLUMNS),
        Rows("arrival", "origin/arrival", ARRIVAL_COLUMNS | {"weight": "weight", "timeUsed": "timeUsed"}),
        Rows("origin", "origin", ORIGIN_COLUMNS | {"depth": "depth/value"}),
        Rows(
            "magnitude",
            "origin/magnitude",
            {"id": "@publicID", "origin": "../@publicID", "value": "magnitude/value"},
        ),
        Rows("event", "event", EVENT_COLUMNS),
        Rows("origin reference", "event/originReference", {"event": "../@publicID", "origin": "."}),
    ),
    INVENTORY: (
        Rows(
            "station",
            "network/station",
            {"network": "../@code", "station": "@code", "location": f"'{ANY_LOCATION}'"} | _PLACE,
        ),
        Rows(
            "station",
            "network/station/sensorLocation",
            {"network": "../../@code", "station": "../@code", "location": "@code"} | _PLACE,
        ),
        Rows(
            "station",
            "network/station/sensorLocation/stream",
            {"network": "../../../@code", "station": "../../@code", "location": "../@code", "channel": "@code"}
            | {"azimuth": "azimuth", "dip": "dip", **_SPAN},
        ),
    ),
}


class NewOrigin(NamedTuple):
    """A relocated origin: its public id, and its SCML element as text."""

    id: str
    source_id: str
    """The origin that it was relocated from."""
    text: bytes


@dataclass(frozen=True)
class ScmlFile:
    """An SCML file as a source of columns, and as a `Document` to be read again."""

    file: XmlFile

    @property
    def version(self) -> int | None:
        """The N of SCML 0.N. A version from 1.0 on counts as 100 times its first number plus its second."""
        match = _NAMESPACE.fullmatch(self.file.root.namespace or "")
        return 100 * int(match[1]) + int(match[2]) if match else None

    def fields(self, progress: Progress) -> Iterator[Fields]:
        """The events' objects and the inventory as columns, a batch at a time."""
        return self.file.fields(_ROWS, progress)

    def objects(self, version: int) -> Iterator[tuple[str, bytes]]:
        """Each object after the name of its section. For another version than the file's, only the events' are kept."""
        same, dropped = self.version in (version, None), set()
        for parent, count in self.file.batches(_SECTIONS):
            section = etree.QName(parent).localname
            for element in parent[:count]:
                if same:
                    yield section, fragment(element)
                elif section == EVENTS and (field := TYPES[EVENTS].get(etree.QName(element).localname)):
                    translation.conform(plain := parse(fragment(element)), field.kind, version)
                    yield section, serialized(plain)
                else:
                    dropped.add(etree.QName(element).localname if section == EVENTS else section)
        if dropped:
            log.info("%s: not copied to another version of SCML: %s", self.file.name, ", ".join(sorted(dropped)))


def version_name(version: int) -> str:
    """A version as SCML writes it: `0.12` for 12."""
    return f"{version // 100}.{version % 100}"


def opening(version: int) -> bytes:
    """The declaration and the root's start tag."""
    host, name = "gfz.de/ns/seiscomp" if version >= 14 else "gfz-potsdam.de/ns/seiscomp3", version_name(version)
    root = f'<seiscomp xmlns="http://geofon.{host}-schema/{name}" version="{name}">'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{root}\n'.encode()


def text(objects: Iterable[tuple[str, bytes]], version: int) -> Iterator[bytes]:
    """A whole SCML file in pieces. Events pass straight through, and the other sections, which are small, follow."""
    yield opening(version) + f"  <{EVENTS}>\n".encode()
    later = defaultdict(list)
    for section, data in objects:
        if section == EVENTS:
            yield b"    %b\n" % data
        else:
            later[section].append(b"    %b\n" % data)
    yield f"  </{EVENTS}>\n".encode()
    for section, pieces in later.items():
        yield from (f"  <{section}>\n".encode(), *pieces, f"  </{section}>\n".encode())
    yield b"</seiscomp>\n"


def with_origins(
    objects: Iterable[tuple[str, bytes]], new: Mapping[str, Sequence[int]], origins: Sequence[NewOrigin], now: str
) -> Iterator[tuple[str, bytes]]:
    """Add origins to their events as the preferred ones. `new` has their numbers under each event's id.

    Each one under the empty id gets an event of its own, so that programs which read only events find it.
    """
    for section, data in objects:
        if section == EVENTS and re.match(rb"<event\s", data):
            event = parse(data)
            if own := [origins[number] for number in new.get(event.get("publicID").strip(), ())]:
                yield from _preferring(event, own, now)
                continue
        yield section, data
    for number in new.get("", ()):
        origin = origins[number]
        yield from _preferring(etree.Element("event", publicID=origin.source_id + EVENT_SUFFIX), [origin], now)


def _preferring(event: Element, origins: Sequence[NewOrigin], now: str) -> Iterator[tuple[str, bytes]]:
    preferred = event.find("preferredOriginID")
    if preferred is None:
        preferred = etree.SubElement(event, "preferredOriginID")
    named = {(reference.text or "").strip() for reference in event.iterfind("originReference")} | {""}
    for name in ((preferred.text or "").strip(), *(name for origin in origins for name in origin[1::-1])):
        if name not in named:
            etree.SubElement(event, "originReference").text = name
            named.add(name)
    preferred.text = origins[-1].id
    if (info := event.find("creationInfo")) is not None:
        etree.strip_elements(info, "modificationTime")
        etree.SubElement(info, "modificationTime").text = now
        translation.put_in_order(info, "CreationInfo")
    translation.put_in_order(event, "Event")
    yield from ((EVENTS, origin.text) for origin in origins)
    yield EVENTS, serialized(event)


READERS = [XmlReader("SCML", lambda root: root.localname == "seiscomp", ScmlFile)]
find_in = xml_files_in  # which finds QuakeML and StationXML as well
