"""QuakeML 1.2. Each event holds its own picks, origins and magnitudes."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc
from lxml import etree

from rtdd.formats.xml import scml, whole_events
from rtdd.formats.xml.bulletin_columns import Fields
from rtdd.formats.xml.model import TYPES
from rtdd.formats.xml.scanning import Rows
from rtdd.formats.xml.scml import EVENTS, NewOrigin
from rtdd.formats.xml.stream import Element, XmlFile, XmlReader, fragment, parse, serialized
from rtdd.formats.xml.translation import as_uri, conform, to_quakeml, to_scml
from rtdd.support.progress import Progress

log = logging.getLogger(__name__)

_OF_EVENT = {"parent": "../@publicID"}
_ROWS = {
    "eventParameters": (
        Rows("pick", "event/pick", scml.PICK_COLUMNS | _OF_EVENT | {"status": "evaluationStatus"}),
        Rows(
            "arrival",
            "event/origin/arrival",
            scml.ARRIVAL_COLUMNS | {"weight": "timeWeight", "parent": "../../@publicID"},
        ),
        Rows("origin", "event/origin", scml.ORIGIN_COLUMNS | _OF_EVENT | {"depth in metres": "depth/value"}),
        Rows(
            "magnitude", "event/magnitude", _OF_EVENT | {"id": "@publicID", "origin": "originID", "value": "mag/value"}
        ),
        Rows("event", "event", scml.EVENT_COLUMNS),
    )
}
_MAGNITUDES = {"stationMagnitude": "StationMagnitude", "magnitude": "Magnitude"}


@dataclass(frozen=True)
class QuakemlFile:
    """A QuakeML file as a source of columns, and as a `Document` to be read again."""

    file: XmlFile
    version: int | None = None

    def fields(self, progress: Progress) -> Iterator[Fields]:
        """The picks, arrivals, origins, magnitudes and events as columns, a batch at a time."""
        batch = []
        for fields in self.file.fields(_ROWS, progress):
            batch.append(fields)
            if fields.kind == "event":
                yield from _with_what_is_implied(*batch)
                batch = []

    def events(self) -> Iterator[Element]:
        """Each whole event, without QuakeML's namespace."""
        for parent, count in self.file.batches(list(_ROWS)):
            yield from (parse(fragment(child)) for child in parent[:count] if etree.QName(child).localname == "event")

    def objects(self, version: int) -> Iterator[tuple[str, bytes]]:
        """Each event's objects, translated to SCML 0.`version`, after the name of their section."""
        for event in self.events():
            yield from ((EVENTS, serialized(element)) for element in scml_parts(event, version))


def _with_what_is_implied(
    picks: Fields, arrivals: Fields, origins: Fields, magnitudes: Fields, events: Fields
) -> Iterator[Fields]:
    """A batch of whole events, with the ties between their parts that QuakeML gives only by nesting them."""

    def in_own_event(parts: Fields, values: pa.Array, owners: pa.Array) -> pa.Array:
        return values.take(pc.index_in(parts.columns["parent"], owners)).fill_null("")

    def or_last_origin(named: pa.Array, parts: Fields) -> pa.Array:
        last = in_own_event(parts, origins.columns["id"][::-1], origins.columns["parent"][::-1])
        return pc.if_else(pc.equal(named, ""), last, named)

    # Pickers and converters often write no arrivals; the event's picks then belong to its preferred origin.
    tied = pc.or_(
        pc.is_in(picks.columns["parent"], arrivals.columns["parent"]), pc.equal(picks.columns["status"], "rejected")
    )
    loose = {key: picks.columns[key].filter(pc.invert(tied)) for key in ("id", "hint", "parent")}
    implied = Fields(picks.source, "arrival", len(loose["id"]), loose)
    origin = or_last_origin(in_own_event(implied, events.columns["origin"], events.columns["id"]), implied)
    implied = replace(implied, columns={"origin": origin, "pickID": loose["id"], "phase": loose["hint"]})
    sized = {**magnitudes.columns, "origin": or_last_origin(magnitudes.columns["origin"], magnitudes)}
    references = {"event": origins.columns["parent"], "origin": origins.columns["id"]}
    yield from (picks, arrivals, implied, origins, replace(magnitudes, columns=sized), events)
    yield replace(origins, kind="origin reference", columns=references)


def scml_parts(event: Element, version: int) -> list[Element]:
    """A QuakeML event's picks, origins and other parts as elements of SCML 0.`version`, and last the event itself."""
    elements = list(_siblings(event))
    for element in elements:
        conform(element, TYPES[EVENTS][element.tag].kind, version)
    return elements


def _siblings(source: Element) -> Iterator[Element]:
    def parts(tag: str, kind: str) -> list[Element]:
        return [made for child in source.iterchildren(tag) if (made := to_scml(child, kind)) is not None]

    event, origins = to_scml(source, "Event"), {origin.get("publicID"): origin for origin in parts("origin", "Origin")}
    assert event is not None
    preferred = origins.get(event.findtext("preferredOriginID"), [None, *origins.values()][-1])
    for tag, kind in _MAGNITUDES.items():
        for magnitude in parts(tag, kind):
            if (owner := origins.get(magnitude.findtext("originID"), preferred)) is not None:
                owner.append(magnitude)
    picks, mechanisms = parts("pick", "Pick"), parts("focalMechanism", "FocalMechanism")
    if preferred is not None and source.find("origin/arrival") is None:
        at = len(preferred) - len(preferred.xpath("stationMagnitude|magnitude"))
        preferred[at:at] = [_arrival_of(pick) for pick in picks if pick.findtext("evaluationStatus") != "rejected"]
    for tag, members in (("originReference", origins.values()), ("focalMechanismReference", mechanisms)):
        for member in members:
            etree.SubElement(event, tag).text = member.get("publicID")
    yield from (*picks, *parts("amplitude", "Amplitude"), *origins.values(), *mechanisms, event)


def _arrival_of(pick: Element) -> Element:
    arrival = etree.Element("arrival")
    etree.SubElement(arrival, "pickID").text = pick.get("publicID")
    etree.SubElement(arrival, "phase").text = pick.findtext("phaseHint")
    return arrival


def events_of(objects: Iterable[tuple[str, bytes]]) -> Iterator[Element]:
    """SCML's objects as QuakeML's events."""
    for *parts, source in whole_events.events(objects):
        event = to_quakeml(source, "Event")
        for part in parts:
            if part.tag in TYPES[EVENTS] and (part.tag != "amplitude" or part.find("amplitude") is not None):
                event.append(to_quakeml(part, TYPES[EVENTS][part.tag].kind))
        for origin in (part for part in parts if part.tag == "origin"):
            for magnitude in origin.iterchildren(*_MAGNITUDES):
                event.append(made := to_quakeml(magnitude, _MAGNITUDES[magnitude.tag]))
                if made.find("originID") is None:
                    etree.SubElement(made, "originID").text = as_uri(origin.get("publicID"))
        yield event


def with_origins(
    events: Iterable[Element], new: Mapping[str, Sequence[int]], origins: Sequence[NewOrigin]
) -> Iterator[Element]:
    """As `scml.with_origins`, for events that are QuakeML already and lose nothing on the way."""
    for event in events:
        for origin in (origins[number] for number in new.get(event.get("publicID").strip(), ())):
            made, preferred = to_quakeml(parse(origin.text), "Origin"), etree.Element("preferredOriginID")
            preferred.text = made.get("publicID")
            for earlier in event.findall(preferred.tag):
                event.remove(earlier)
            # Elements of other namespaces have to stay last.
            at = max((at + 1 for at, child in enumerate(event) if child.tag == "origin"), default=0)
            event[at:at] = [made]
            event.insert(0, preferred)
        yield event


def text(events: Iterable[Element]) -> Iterator[bytes]:
    """A whole QuakeML file of these events, in pieces."""
    yield b'<?xml version="1.0" encoding="UTF-8"?>\n'
    yield b'<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">\n'
    yield b'  <eventParameters publicID="smi:local/EventParameters">\n'
    yield from (b"    %b\n" % serialized(event) for event in events)
    yield b"  </eventParameters>\n</q:quakeml>\n"


def _recognises(root: etree.QName) -> bool:
    return root.localname == "quakeml" and (root.namespace or "").endswith("/quakeml/1.2")


READERS = [XmlReader("QuakeML 1.2", _recognises, QuakemlFile)]
