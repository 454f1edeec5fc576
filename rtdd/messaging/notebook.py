"""Whole events from notifiers alone, for a queue that has no database to read them from."""

from collections import OrderedDict
from collections.abc import Iterable
from copy import deepcopy

from lxml import etree

from rtdd.formats.xml.markup import EVENT_SUFFIX
from rtdd.formats.xml.model import TYPES
from rtdd.formats.xml.scml import EVENTS
from rtdd.formats.xml.stream import Element, parse
from rtdd.formats.xml.translation import put_in_order
from rtdd.formats.xml.whole_events import named
from rtdd.messaging.bodies import Notifier

MOST_BYTES = {"pick": 100_000_000, "origin": 100_000_000, "event": 10_000_000}
"""Of each kind, the objects that were last heard of are kept, as text: about 200,000 picks and 10,000 origins."""
_MOST_CHILDREN = 20_000
_CHILDREN = {
    "origin": {"arrival": "pickID", "magnitude": "@publicID", "comment": "id"},
    "event": {"originReference": ".", "description": "type", "comment": "id"},
}
"""The children that are kept, each with what tells it from its siblings."""


class _Recent:
    def __init__(self, most_bytes: int) -> None:
        self.texts: OrderedDict[str, bytes] = OrderedDict()
        self._room = most_bytes

    def take(self, name: str) -> Element | None:
        text = self.texts.pop(name, b"")
        self._room += len(text)
        return parse(text) if text else None

    def put(self, name: str, element: Element) -> None:
        self._room -= len(text := etree.tostring(element)) - len(self.texts.pop(name, b""))
        self.texts[name] = text
        while self._room < 0:
            self._room += len(self.texts.popitem(last=False)[1])

    def copies(self, names: Iterable[str]) -> list[Element]:
        return [parse(self.texts[name]) for name in dict.fromkeys(names) if name in self.texts]


class Notebook:
    """Remembers the recent picks, origins and events, and which of them have changed."""

    def __init__(self) -> None:
        self._kept = {tag: _Recent(most) for tag, most in MOST_BYTES.items()}
        self._event_of: OrderedDict[str, str] = OrderedDict()
        self._changed: dict[str, dict[str, None]] = {"origin": {}, "event": {}}

    def note(self, notifiers: Iterable[Notifier]) -> None:
        """Apply the notifiers of one message."""
        opened: dict[tuple[str, str], Element] = {}

        def held(tag: str, name: str) -> Element | None:
            if (tag, name) not in opened and (element := self._kept[tag].take(name)) is not None:
                opened[tag, name] = element
            return opened.get((tag, name))

        for parent_id, operation, element in notifiers:
            if element.tag in self._kept and (name := element.get("publicID", "").strip()):
                earlier = held(element.tag, name)
                if operation == "remove":
                    opened.pop((element.tag, name), None)
                    continue
                opened[element.tag, name] = element = deepcopy(element)
                element.extend(
                    [] if earlier is None else [one for one in earlier if one.tag in _CHILDREN.get(element.tag, ())]
                )
            for tag in (tag for tag, children in _CHILDREN.items() if element.tag in children):
                if (parent := held(tag, parent_id)) is not None:
                    _apply(parent, operation, element)
        for (tag, name), element in opened.items():
            self._kept[tag].put(name, element)
            self._changed.get(tag, {})[name] = None
            for origin in named([element], "originReference|preferredOriginID") if tag == "event" else ():
                self._event_of[origin] = name
                self._event_of.move_to_end(origin)
        while len(self._event_of) > 2 * len(self._kept["origin"].texts) + _MOST_CHILDREN:
            self._event_of.popitem(last=False)

    def changed(self, loose: bool) -> list[list[Element]]:
        """Each event that has changed since the last call: its picks, its origins and itself.

        With `loose`, an origin that is in no event becomes one.
        """
        origins, events = (list(self._changed[tag]) for tag in ("origin", "event"))
        self._changed = {"origin": {}, "event": {}}
        found = self._kept["event"].copies([*events, *(self._event_of.get(name, "") for name in origins)])
        for name in (name for name in origins if loose and name not in self._event_of):
            found.append(etree.Element("event", publicID=name + EVENT_SUFFIX))
            etree.SubElement(found[-1], "preferredOriginID").text = name
        return [self._whole(event) for event in found]

    def _whole(self, event: Element) -> list[Element]:
        origins = self._kept["origin"].copies(named([event], "originReference|preferredOriginID"))
        parts = [*self._kept["pick"].copies(named(origins, "arrival/pickID")), *origins, event]
        for part in parts:
            put_in_order(part, TYPES[EVENTS][part.tag].kind)
        return parts


def _apply(parent: Element, operation: str, child: Element) -> None:
    path = _CHILDREN[parent.tag][child.tag]
    for twin in parent.xpath(f"{child.tag}[string({path}) = $key]", key=child.xpath(f"string({path})")):
        parent.remove(twin)
    if operation != "remove" and len(parent) < _MOST_CHILDREN:
        parent.append(deepcopy(child))
