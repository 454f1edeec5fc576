"""From whatever arrives to single events in the store, each with the origin that is to be relocated."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from rtdd.catalog.observatory.provenance import Document
from rtdd.formats import registry
from rtdd.formats.xml import quakeml, whole_events
from rtdd.formats.xml.documents import USUAL_VERSION
from rtdd.formats.xml.from_tables import provenance_of
from rtdd.formats.xml.scml import SOURCE_COMMENT
from rtdd.formats.xml.stream import Element, XmlFile
from rtdd.service import parts, set_aside
from rtdd.service.event_version import EventVersion, is_rejected, seconds_at, text_of
from rtdd.service.revisions import Outcome, Revisions, Source
from rtdd.service.store import Store, StoreError
from rtdd.support.errors import InputError, described
from rtdd.support.text import is_xml
from rtdd.workflows.single_event import routing
from rtdd.workflows.single_event.routing import Route

log = logging.getLogger(__name__)

Counts = dict[str, int]
"""How many events were accepted, unchanged, filtered and refused; and, if any were, how many of the unchanged older."""

_LONGEST_ID = 255
_EVENTS_AT_A_TIME = 50
_YEAR_9999_S = 253_370_764_800
"""Some programs write the last day of that year for a time that they do not know."""


@dataclass(frozen=True)
class Intake:
    """The service's entrance. It splits what arrives into events, and enters each in the store or sets it aside."""

    store: Store
    routes: Sequence[Route]

    def take_file(self, path: Path, source: Source) -> Counts:
        """Take the events of a file in any format that holds them with their picks.

        Raises InputError if the file cannot be read at all.
        """
        if not is_xml(path):
            (document,) = provenance_of(registry.read_picks(path, routing.known_stations(self.routes))).documents
        elif isinstance(opened := registry.open_xml(XmlFile(source.name, path)), Document):
            document = opened
        else:
            raise InputError(f"{source.name}: found stations, expected events")
        if isinstance(document, quakeml.QuakemlFile):
            for _ in document.file.batches(["eventParameters"]):  # so that a file that is cut off changes nothing
                parts.note_progress()
            return self.take_quakeml(document.events(), source)
        version = document.version or USUAL_VERSION
        return self.take(document.objects(version), version, source)

    def take(self, objects: Iterable[tuple[str, bytes]], version: int, source: Source) -> Counts:
        """Take events from objects of SCML 0.`version`."""
        groups = whole_events.events(map(parts.noting_progress, objects))
        return self.take_versions((EventVersion(members, event, version) for *members, event in groups), source)

    def take_quakeml(self, events: Iterable[Element], source: Source) -> Counts:
        """Take QuakeML's events. Each is translated alone, so that neither its faults nor its ids touch another."""
        failed: list[str] = []

        def translated() -> Iterator[EventVersion]:
            for element in events:
                try:
                    *members, event = quakeml.scml_parts(element, USUAL_VERSION)
                except Exception as error:
                    failed.append(name := element.get("publicID", "")[:_LONGEST_ID])
                    set_aside.refuse(self.store, source.name, name, f"event {name!r}: {described(error)}")
                else:
                    yield EventVersion(members, event, USUAL_VERSION)

        counts = self.take_versions(translated(), source)
        return counts | {"refused": counts["refused"] + len(failed)}

    def take_versions(self, versions: Iterable[EventVersion], source: Source) -> Counts:
        """Take whole events, a few at a time, so that neither the memory nor the store is held for long."""
        outcomes: Counter[Outcome] = Counter()
        remaining = iter(versions)
        while batch := list(islice(remaining, _EVENTS_AT_A_TIME)):
            outcomes.update(self._enter(batch, source))
            parts.note_progress()
        if outcomes[Outcome.ACCEPTED]:
            log.info("%s: %d accepted", source.name, outcomes[Outcome.ACCEPTED])
        outcomes[Outcome.UNCHANGED] += outcomes[Outcome.OLDER]
        return {str(kind): outcomes[kind] for kind in Outcome if outcomes[kind] or kind != Outcome.OLDER}

    def take_again(self) -> bool:
        """Take a refused event that the operator wants tried again, and return whether there was one."""
        if (row := set_aside.next_kept(self.store)) is None:
            return False
        set_aside.forget(self.store, row["source"], row["name"])
        self.take_versions([EventVersion.stored(row["content"])], Source(row["source"]))
        return True

    def _enter(self, batch: Sequence[EventVersion], source: Source) -> list[Outcome]:
        """One transaction for the batch; if that fails, one for each event, which finds the one at fault."""
        try:
            chosen = [self._with_origin(version) for version in batch]
            with self.store.changing() as connection:
                revisions = Revisions(self.store, connection, source)
                outcomes = [revisions.enter(version) for version in chosen]
                for version, outcome in zip(batch, outcomes, strict=True):
                    if outcome == Outcome.FILTERED and not version.origins and not version.withdrawal:
                        raise InputError("expected an origin")
                connection.execute(set_aside.forgetting(self.store, source.name, [one.name for one in batch]))
            return outcomes
        except StoreError:
            raise
        except Exception as error:
            if len(batch) > 1:
                return [outcome for version in batch for outcome in self._enter([version], source)]
            name, content = batch[0].name[:_LONGEST_ID], None
            with suppress(Exception):
                content = batch[0].document
            set_aside.refuse(self.store, source.name, name, f"event {name!r}: {described(error)}", content)
            return [Outcome.REFUSED]

    def _with_origin(self, version: EventVersion) -> EventVersion:
        """The version with the origin that is to be relocated, or with none if the filters leave none."""
        if not 0 < len(version.name) <= _LONGEST_ID:
            raise InputError(f"expected an id of 1 to {_LONGEST_ID} characters")
        if (origin := self._origin(version)) is None:
            return version
        chosen = replace(version, origin_id=origin.get("publicID", "").strip())
        values = chosen.hypocentre
        if None not in values.values() and abs(values["latitude"]) <= 90 and values["time"] < _YEAR_9999_S:
            return chosen
        if version.withdrawal:
            return version
        raise InputError("expected an origin with a latitude, a longitude, a depth and a time before the year 9999")

    def _origin(self, version: EventVersion) -> Element | None:
        """The preferred one, or the latest, that passes the filters. One of rtdd's own stands for its source."""
        origins = list(version.origins.values())
        if self.routes[0].settings.site.only_preferred_origins and version.preferred is not None:
            origins = [version.routine(version.preferred)]
        return max(
            reversed(list(filter(self._passes, origins))),
            key=lambda origin: (not is_rejected(origin), seconds_at(origin, "creationInfo/creationTime") or 0),
            default=None,
        )

    def _passes(self, origin: Element) -> bool:
        site, methods = self.routes[0].settings.site, {route.settings.profile.method_id for route in self.routes}
        return (
            origin.find(f"comment[id='{SOURCE_COMMENT}']") is None
            and text_of(origin, "methodID") not in methods
            and (site.manual_origins if text_of(origin, "evaluationMode") == "manual" else site.automatic_origins)
            and site.processing.takes(text_of(origin, "creationInfo/agencyID"))
            and (not site.accepted_authors or text_of(origin, "creationInfo/author").startswith(site.accepted_authors))
        )
