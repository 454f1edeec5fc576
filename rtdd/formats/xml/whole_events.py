"""SCML's objects, gathered into whole events."""

import logging
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import IO

from lxml import etree

from rtdd.formats.xml.markup import EVENT_SUFFIX
from rtdd.formats.xml.scml import EVENTS
from rtdd.formats.xml.stream import Element, parse
from rtdd.support.errors import counted

log = logging.getLogger(__name__)


def public_id(data: bytes) -> str:
    """The publicID of an SCML object that is given as text."""
    return parse(data).get("publicID", "").strip()


class _Shelf:
    """SCML objects by id, in a temporary file: an event may come gigabytes after its picks."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._end = file, 0
        self.places: dict[str, tuple[int, int]] = {}
        self.taken: set[str] = set()

    def put(self, name: str, data: bytes) -> None:
        self.places.setdefault(name, (self._end, len(data)))
        self._end += self._file.write(data)

    def take(self, names: Iterable[str]) -> list[Element]:
        elements = []
        for name in dict.fromkeys(name.strip() for name in names):
            if name in self.places:
                self._file.seek(self.places[name][0])
                elements.append(parse(self._file.read(self.places[name][1])))
                self.taken.add(name)
        return elements


def events(objects: Iterable[tuple[str, bytes]]) -> Iterator[list[Element]]:
    """For each event, a list of its picks, amplitudes, origins and mechanisms, and last the event itself.

    If there is no event, each origin becomes one.
    """
    with tempfile.TemporaryFile() as file:
        shelf, amplitudes = _Shelf(file), defaultdict(list)
        names: dict[str, list[str]] = {"event": [], "origin": []}
        for element, data in ((parse(data), data) for section, data in objects if section == EVENTS):
            name = element.get("publicID", "").strip()
            if element.tag == "event":  # its id may be another event's, or an origin's too
                name = f"{name} (event {len(names['event']) + 1})"
            shelf.put(name, data)
            names.get(element.tag, []).append(name)
            if element.tag == "amplitude":
                amplitudes[(element.findtext("pickID") or "").strip()].append(name)
        for name in names["event"]:
            yield _whole_event(shelf.take([name])[0], shelf, amplitudes)
        for name in [] if names["event"] else names["origin"]:
            event = etree.Element("event", publicID=name + EVENT_SUFFIX)
            etree.SubElement(event, "preferredOriginID").text = name
            yield _whole_event(event, shelf, amplitudes)
        if loose := [name for name in shelf.places if name not in shelf.taken]:
            what = counted(len(loose), "object")
            log.warning("%s left out: in no event; for example %s", what, loose[0])


def _whole_event(event: Element, shelf: _Shelf, amplitudes_of_pick: Mapping[str, list[str]]) -> list[Element]:
    mechanisms = shelf.take(named([event], "focalMechanismReference|preferredFocalMechanismID"))
    origins = shelf.take(named([event], "originReference|preferredOriginID") + named(mechanisms, "*/derivedOriginID"))
    picked = named(origins, "arrival/pickID")
    measured = [name for pick in picked for name in amplitudes_of_pick.get(pick, ())]
    amplitudes = shelf.take(named(origins, "stationMagnitude/amplitudeID") + measured)
    return [*shelf.take(picked + named(amplitudes, "pickID")), *amplitudes, *origins, *mechanisms, event]


def named(elements: Iterable[Element], path: str) -> list[str]:
    """The public ids that stand at this path."""
    return [name.strip() for element in elements for name in element.xpath(f"({path})/text()")]
