"""One version of an event as a source gave it, and the values by which the service compares two versions."""

import hashlib
import math
import re
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import UTC
from functools import cached_property
from typing import Any, Self

from lxml import etree

from rtdd.formats.text.timestamps import parse_moment
from rtdd.formats.xml import scml, whole_events
from rtdd.formats.xml.documents import USUAL_VERSION
from rtdd.formats.xml.markup import EVENT_SUFFIX, MadeUpIds
from rtdd.formats.xml.model import NEWEST_VERSION
from rtdd.formats.xml.scml import SOURCE_COMMENT
from rtdd.formats.xml.stream import Element, XmlFile, serialized
from rtdd.formats.xml.translation import from_uri, put_in_order

NOT_EXISTING = "not existing"
_WITHDRAWN_TYPES = (NOT_EXISTING, "duplicate")
_PLACE = ("latitude", "longitude", "depth")
_UNCERTAINTIES = ("uncertainty", "lowerUncertainty", "upperUncertainty")
_CODES = ("networkCode", "stationCode", "locationCode", "channelCode")
_MADE_UP = re.compile(r"\w+/rtdd/[0-9a-f]{8}/.*")
_SAME_PICK_S = 0.5


@dataclass(frozen=True)
class EventVersion:
    """An event with its picks and origins, as elements of SCML 0.`version` that are never changed."""

    members: list[Element]
    event: Element
    version: int
    origin_id: str | None = None
    """The origin that is to be relocated, if one is."""

    @classmethod
    def stored(cls, document: bytes, origin_id: str | None = None) -> Self:
        """The inverse of `document`."""
        file = scml.ScmlFile(XmlFile("a stored event", document))
        *members, event = next(iter(list(whole_events.events(file.objects(version := file.version or USUAL_VERSION)))))
        return cls(members, event, version, origin_id)

    @cached_property
    def document(self) -> bytes:
        """A whole SCML file of this one event."""
        objects = ((scml.EVENTS, serialized(part)) for part in (*self.members, self.event))
        return b"".join(scml.text(objects, min(self.version, NEWEST_VERSION)))

    @property
    def public_id(self) -> str:
        """The event's id as its source wrote it."""
        return _id(self.event)

    @property
    def name(self) -> str:
        """The id that users know the event by."""
        return MadeUpIds.original(from_uri(self.public_id))

    @property
    def is_loose(self) -> bool:
        """Whether this is an origin that came in no event."""
        return self.public_id.endswith(EVENT_SUFFIX)

    @property
    def type(self) -> str | None:
        """Such as `earthquake`, in SCML's words."""
        return text_of(self.event, "type") or None

    @cached_property
    def origins(self) -> dict[str, Element]:
        """All of the event's origins, by their public ids."""
        return {_id(part): part for part in self.members if part.tag == "origin"}

    @property
    def origin(self) -> Element:
        """The origin that is to be relocated."""
        return self.origins[self.origin_id or ""]

    @property
    def preferred(self) -> Element | None:
        """The preferred origin, or else the last."""
        return self.origins.get(text_of(self.event, "preferredOriginID"), [None, *self.origins.values()][-1])

    def routine(self, origin: Element) -> Element:
        """The origin that a double-difference solution was made from, if that is here; otherwise the origin itself."""
        source = from_uri(text_of(origin, f"comment[id='{SOURCE_COMMENT}']/text"))
        return next((other for name, other in self.origins.items() if source == from_uri(name) != ""), origin)

    @property
    def withdrawal(self) -> str | None:
        """Why this is no real event, or None if it is one."""
        if self.type in _WITHDRAWN_TYPES:
            return f"its type is {self.type}"
        # A rejected solution of rtdd's says nothing about the event; the origin that it came from does.
        if (origin := self.preferred) is not None and is_rejected(self.routine(origin)):
            return "its preferred origin is rejected"
        return None

    @cached_property
    def hypocentre(self) -> dict[str, Any]:
        """The origin's `time` in seconds since 1970, `latitude`, `longitude` and `depth`; None for a missing value."""
        place = {key: _number(text_of(self.origin, f"{key}/value")) for key in _PLACE}
        return {"time": seconds_at(self.origin, "time/value"), **place}

    @property
    def magnitude(self) -> float | None:
        """The preferred magnitude, or else the origin's first."""
        preferred = text_of(self.event, "preferredMagnitudeID")
        sized = [one for part in self.origins.values() for one in part.iterfind("magnitude") if _id(one) == preferred]
        sized += self.origin.findall("magnitude")
        return _number(text_of(sized[0], "magnitude/value")) if sized else None

    def changed_s(self, with_event: bool = True) -> float | None:
        """When its source last changed the origin or the event, in seconds since 1970, if it says so."""
        paths = [(self.origin, "creationTime"), (self.origin, "modificationTime")] if self.origin_id else []
        paths += [(self.event, "modificationTime")] * with_event
        return max(filter(None, (seconds_at(part, f"creationInfo/{tag}") for part, tag in paths)), default=None)

    @property
    def is_echo(self) -> bool:
        """Whether it prefers a double-difference solution, and so may bear the time at which rtdd handed it out."""
        return (origin := self.preferred) is not None and self.routine(origin) is not origin

    @cached_property
    def _readings(self) -> list[tuple[Element, Element | None]]:
        picks = {_id(part): part for part in self.members if part.tag == "pick"}
        return [(arrival, picks.get(text_of(arrival, "pickID"))) for arrival in self.origin.iterfind("arrival")]

    @cached_property
    def fingerprint(self) -> str:
        """A checksum of all that a solution depends on or refers to. How a format spells it makes no difference."""
        values: list[Any] = [_plain(self.origin_id or ""), self.hypocentre, text_of(self.origin, "evaluationMode")]
        readings = []
        for arrival, pick in self._readings:
            used = _number(text_of(arrival, "weight")) != 0 and text_of(arrival, "timeUsed") not in ("false", "0")
            reading: list[Any] = [_plain(text_of(arrival, "pickID")), _phase(arrival, pick), used]
            if pick is not None:
                reading += [seconds_at(pick, "time/value"), text_of(pick, "evaluationMode")]
                reading += [_number(text_of(pick, f"time/{name}")) for name in _UNCERTAINTIES]
                reading += [stream.get(code, "") for stream in pick.iterfind("waveformID") for code in _CODES]
            readings.append(repr(reading))
        return "2:" + hashlib.sha256(repr([values, sorted(readings)]).encode()).hexdigest()

    def shares_picks(self, other: Self) -> bool:
        """Whether at least half of the picks of one are also picks of the other, by station, wave and time."""
        own, others = self._pick_times(), other._pick_times()
        shared = sum(abs(time_s - others[ray]) <= _SAME_PICK_S for ray, time_s in own.items() if ray in others)
        return 2 * shared >= max(min(len(own), len(others)), 1)

    def _pick_times(self) -> dict[tuple[str, str], float]:
        return {
            (stream.get("stationCode", ""), _phase(arrival, pick)[:1]): time_s
            for arrival, pick in self._readings
            if pick is not None and (time_s := seconds_at(pick, "time/value")) is not None
            for stream in pick.iterfind("waveformID")
        }

    def joined(self, later: Self, event: Element, origin_id: str | None) -> Self:
        """This version's members and a later one's, under the given event, which gains what it does not name."""
        members = {(part.tag, _id(part)): part for part in (*self.members, *later.members)}
        event = deepcopy(event)
        for tag in ("preferredOriginID", "preferredMagnitudeID"):
            if event.find(tag) is None and (earlier := self.event.find(tag)) is not None:
                event.append(deepcopy(earlier))
        named = set(whole_events.named([event], "originReference"))
        for name in (name for tag, name in members if tag == "origin" and name not in named):
            etree.SubElement(event, "originReference").text = name
        put_in_order(event, "Event")
        return type(self)(list(members.values()), event, max(self.version, later.version), origin_id)

    def with_suffix(self, suffix: str) -> Self:
        """The same with this after every public id, to tell it from another earthquake that has the same ids."""
        if not suffix:
            return self
        *members, event = parts = deepcopy([*self.members, self.event])
        elements = [element for part in parts for element in part.iter(etree.Element)]
        names = set(_given(element.get("publicID") for element in elements))
        for element in elements:
            if element.get("publicID") is not None:
                element.set("publicID", _id(element) + suffix)
            elif element.tag.endswith(("ID", "Reference")) and (element.text or "").strip() in names:
                element.text = element.text.strip() + suffix
        return replace(self, members=members, event=event, origin_id=self.origin_id and self.origin_id + suffix)


def text_of(element: Element, path: str) -> str:
    """The text at a path, without blanks around it; empty if there is none."""
    return (element.findtext(path) or "").strip()


def seconds_at(element: Element, path: str) -> float | None:
    """The time at a path in seconds since 1970, or None."""
    moment = parse_moment(text_of(element, path))
    return moment.replace(tzinfo=UTC).timestamp() if moment else None


def is_rejected(origin: Element) -> bool:
    """Whether an analyst or a program has ruled the origin out."""
    return text_of(origin, "evaluationStatus") == "rejected"


def _id(element: Element) -> str:
    return element.get("publicID", "").strip()


def _given(names: Iterable[str | None]) -> Iterable[str]:
    return (name.strip() for name in names if name)


def _plain(public_id: str) -> str:
    """The ids that rtdd makes up for a phase file change whenever the file grows, and so say nothing."""
    return "" if _MADE_UP.fullmatch(name := from_uri(public_id)) else name


def _phase(arrival: Element, pick: Element | None) -> str:
    return text_of(arrival, "phase") or ("" if pick is None else text_of(pick, "phaseHint"))


def _number(text: str) -> float | None:
    try:
        return value if math.isfinite(value := float(text)) else None
    except ValueError:
        return None
