"""From whatever arrives to single events in SCML, each with the origin that is to be relocated."""

import hashlib
import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from typing import Any

from rtdd.catalog.observatory.provenance import Document
from rtdd.formats import registry
from rtdd.formats.text.timestamps import parse_moment
from rtdd.formats.xml import scml, whole_events
from rtdd.formats.xml.documents import USUAL_VERSION
from rtdd.formats.xml.from_tables import provenance_of
from rtdd.formats.xml.markup import MadeUpIds
from rtdd.formats.xml.model import NEWEST_VERSION
from rtdd.formats.xml.stream import Element, XmlFile, serialized
from rtdd.formats.xml.translation import from_uri
from rtdd.service.store import Row, Store
from rtdd.support.errors import InputError
from rtdd.support.text import is_xml
from rtdd.workflows.results.origins import SOURCE_COMMENT
from rtdd.workflows.single_event import routing
from rtdd.workflows.single_event.routing import Route

log = logging.getLogger(__name__)

_LONGEST_ID = 255


@dataclass(frozen=True)
class Intake:
    """The service's entrance. It splits what arrives into events, and queues the new or changed ones in the store."""

    store: Store
    routes: Sequence[Route]

    def take_file(self, path: Path, source: str) -> dict[str, int]:
        """Take the events of a file in any format that holds them with their picks, and return the counts of `take`.

        `source` names it in messages. Raises InputError if the file cannot be read at all.
        """
        if not is_xml(path):
            (document,) = provenance_of(registry.read_picks(path, routing.known_stations(self.routes))).documents
        elif isinstance(opened := registry.open_xml(XmlFile(source, path)), Document):
            document = opened
        else:
            raise InputError(f"{source}: found stations, expected events")
        version = document.version or USUAL_VERSION
        return self.take(document.objects(version), version, source)

    def take(
        self, objects: Iterable[tuple[str, bytes]], version: int, source: str, in_order: bool = False
    ) -> dict[str, int]:
        """Take events from objects of SCML 0.`version`.

        Returns how many were accepted, unchanged, filtered and refused.

        With `in_order` the source always gives an event's latest state, even if that prefers an older origin.
        """
        events, counts = [], {"accepted": 0, "unchanged": 0, "filtered": 0, "refused": 0}
        for parts in whole_events.events(objects):
            try:
                event = self._event(parts, version)
            except InputError as error:
                self.store.refuse(source, str(error))
                counts["refused"] += 1
                continue
            counts["filtered"] += event is None
            events += [] if event is None else [{**event, "origin_made": None} if in_order else event]
        counts["accepted"] = self.store.accept(events)
        counts["unchanged"] = len(events) - counts["accepted"]
        if counts["accepted"]:
            log.info("%s: %d accepted", source, counts["accepted"])
        return counts

    def _event(self, parts: list[Element], version: int) -> Row | None:
        *members, event = parts
        name = MadeUpIds.original(from_uri(event.get("publicID", "").strip()))
        if not any(part.tag == "origin" for part in members) or not 0 < len(name) <= _LONGEST_ID:
            raise InputError(
                f"event {name[:_LONGEST_ID]!r}: expected an origin, and an id of 1 to {_LONGEST_ID} characters"
            )
        if (origin := self._origin(event, [part for part in members if part.tag == "origin"])) is None:
            return None
        place = {key: _number(origin.findtext(f"{key}/value")) for key in ("latitude", "longitude", "depth")}
        if (
            (time_s := _seconds(origin.findtext("time/value"))) is None
            or None in place.values()
            or abs(place["latitude"] or 0) > 90
        ):
            raise InputError(f"event {name!r}: expected an origin with a time, a latitude, a longitude and a depth")
        preferred = event.findtext("preferredMagnitudeID")
        magnitudes = [
            magnitude
            for part in members
            for magnitude in part.iterfind("magnitude[@publicID]")
            if magnitude.get("publicID") == preferred
        ]
        magnitudes += origin.findall("magnitude")
        fingerprinted = [
            *origin.xpath(
                "time/value|latitude/value|longitude/value|depth/value|evaluationMode|arrival/phase|arrival/weight|arrival/timeUsed"
            )
        ]
        fingerprinted += [
            value
            for part in members
            if part.tag == "pick" and part.get("publicID") in origin.xpath("arrival/pickID/text()")
            for value in part.xpath("time/*")
        ]
        return {
            "id": name,
            "origin_id": origin.get("publicID", "").strip(),
            "fingerprint": hashlib.sha256(repr([value.text for value in fingerprinted]).encode()).hexdigest(),
            "scml": b"".join(
                scml.text(((scml.EVENTS, serialized(part)) for part in parts), min(version, NEWEST_VERSION))
            ),
            "time": time_s,
            **place,
            "magnitude": _number(magnitudes[0].findtext("magnitude/value")) if magnitudes else None,
            "origin_made": _seconds(origin.findtext("creationInfo/creationTime")),
        }

    def _origin(self, event: Element, origins: list[Element]) -> Element | None:
        """The preferred one, or the latest, that passes the filters. One of rtdd's own stands for its source."""
        site, methods = self.routes[0].settings.site, {route.settings.profile.method_id for route in self.routes}
        by_id, preferred = (
            {origin.get("publicID", "").strip(): origin for origin in origins},
            (event.findtext("preferredOriginID") or "").strip(),
        )

        def source_of(origin: Element) -> str | None:
            return origin.findtext(f"comment[id='{SOURCE_COMMENT}']/text")

        if site.only_preferred_origins:
            origin = by_id.get(preferred, origins[-1])
            origins = [by_id.get(source_of(origin) or "", origin)]
        passing = [
            origin
            for origin in origins
            if source_of(origin) is None
            and origin.findtext("methodID") not in methods
            and (site.manual_origins if origin.findtext("evaluationMode") == "manual" else site.automatic_origins)
            and (
                not site.accepted_authors
                or (origin.findtext("creationInfo/author") or "").startswith(site.accepted_authors)
            )
        ]
        return max(
            reversed(passing),
            key=lambda origin: _seconds(origin.findtext("creationInfo/creationTime")) or 0,
            default=None,
        )


def _number(text: Any) -> float | None:
    try:
        return value if math.isfinite(value := float(text)) else None
    except (TypeError, ValueError):
        return None


def _seconds(text: str | None) -> float | None:
    moment = parse_moment(text or "")
    return moment.replace(tzinfo=UTC).timestamp() if moment else None
