"""Relocating the events that are due."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtdd.catalog.inventory import Inventory
from rtdd.catalog.tables import Catalog
from rtdd.formats.results import json_ready
from rtdd.formats.xml.stream import XmlFile
from rtdd.service.set_aside import storable
from rtdd.service.store import PICKS, WAVEFORMS, Row, Store, StoreError, retry_wait_s
from rtdd.support.errors import InputError, RtddError, described, shown
from rtdd.workflows.inputs import bulletins, sources
from rtdd.workflows.inputs.extra_sources import ExtraSources
from rtdd.workflows.results.origins import NewOrigins
from rtdd.workflows.single_event import routing
from rtdd.workflows.single_event.routing import Route, SingleRelocation

log = logging.getLogger(__name__)

_TRIES_FOR_LATE_WAVEFORMS = 6
_ENOUGH_WAVEFORMS = 0.8
_MOST_STARTS = 10
_DONE: dict[str, Any] = {"stage": None, "due": None}


class Worker:
    """Relocates the store's events one at a time, each against the reference catalog of its region."""

    def __init__(self, store: Store, routes: Sequence[Route]) -> None:
        self.store, self.routes = store, routes
        self.reference_versions: dict[str, int] = {}
        self._delay_s, self._waveform_failure = routes[0].settings.site.performance.delay_s, ""
        self.load_newest_references()

    def load_newest_references(self) -> None:
        """Switch each profile to its newest reference catalog, which is made ready before it replaces the old.

        One that cannot be read leaves its profile as it was. That is raised once the others have switched.
        """
        failures = []
        for route in self.routes:
            edition = self.store.newest_reference(route.settings.name)
            if edition is not None and edition["key"] != self.reference_versions.get(route.settings.name):
                try:
                    catalog = sources.read_catalog(sources.catalog_files(self.folder_of(edition)))
                    route.reference = route.with_catalog(catalog)
                except Exception as error:
                    failures.append(error)
                    continue
                self.reference_versions[route.settings.name] = edition["key"]
                log.info("Profile %s uses edition %d of its reference", route.settings.name, edition["key"])
        self._stations = Inventory.of_stations(routing.known_stations(self.routes))
        if failures:
            raise failures[0]

    def reload(self, profile: str) -> None:
        """Read a profile's reference and its model again. Events go on with the old ones until the new are ready."""
        if (route := next((route for route in self.routes if route.settings.name == profile), None)) is None:
            names = ", ".join(route.settings.name for route in self.routes)
            raise InputError(f"found no profile {shown(profile)}, expected one of {names}")
        if (edition := self.store.newest_reference(profile)) is None:
            route.reference = route.read_reference()
        else:
            route.reference = route.with_catalog(sources.read_catalog(sources.catalog_files(self.folder_of(edition))))
        self._stations = Inventory.of_stations(routing.known_stations(self.routes))
        log.info("Profile %s is reloaded", profile)

    def folder_of(self, edition: Row) -> Path:
        """The folder with the files of a version of the reference, given its row in the store."""
        return self.store.folder / edition["folder"]

    def catalog_of(self, event: Row) -> Catalog:
        """A stored event as a catalog of one event, with the origin that is to be relocated and its picks."""
        stores = ExtraSources([XmlFile(f"event {event['id']}", event["scml"])], usual_stations=lambda: self._stations)
        catalog = bulletins.read([], stores, listed={event["origin_id"]: "the service"})
        return replace(catalog, events=replace(catalog.events, id=catalog.events.id.renamed([event["id"]])))

    def step(self, stage: str) -> bool:
        """Relocate the next event that is due for this stage, and return whether there was one.

        An event that fails with picks is set aside with the reason. With waveforms it is tried again while they are
        late, and its solution is replaced only by one with more correlation times. No fault in one event stops the
        others.
        """
        if (event := self.store.next_due(stage)) is None:
            return False
        try:
            if stage == PICKS and event["attempts"] >= _MOST_STARTS:
                raise RtddError(f"the service ended {_MOST_STARTS} times while it was relocating this event")
            # Put off first: if this event ends the process, the others come before it after the restart.
            wait_s = retry_wait_s(event["attempts"], max(self._delay_s, 1) if stage == WAVEFORMS else 1)
            self.store.finish(event, {"due": time.time() + wait_s, "attempts": event["attempts"] + 1})
            if stage == PICKS:
                self._from_picks(event)
            else:
                self._from_waveforms(event)
        except StoreError:
            raise
        except Exception as error:
            reason = storable(described(error))
            log.warning("Event %s is %s: %s", event["id"], "set aside" if stage == PICKS else "not correlated", reason)
            self.store.finish(event, _DONE | ({"reason": reason, "solution": None} if stage == PICKS else {}))
        return True

    def _from_picks(self, event: Row) -> None:
        relocation = self._relocated(event, correlate=False)
        route = routing.route_for(self.routes, relocation.catalog.events.place[0])
        later = {"stage": WAVEFORMS, "due": max(time.time(), event["received"] + self._delay_s), "attempts": 0}
        self.store.finish(event, later if route and route.correlator else _DONE, self._row(relocation, PICKS))

    def _from_waveforms(self, event: Row) -> None:
        try:
            relocation = self._relocated(event, correlate=True)
        except RtddError as error:
            if isinstance(error, InputError):
                raise
            self._waveform_failure = str(error)
            log.warning("Event %s waits for its waveforms: %s", event["id"], error)
            return
        solution, table, self._waveform_failure = relocation.solutions[0], self.store.solution, ""
        earlier = self.store.first(table.select().where(table.c.key == event["solution"]))
        better = solution.equations[1] > (earlier["correlation_equations"] if earlier else 0)
        complete = solution.measured >= _ENOUGH_WAVEFORMS or event["attempts"] >= _TRIES_FOR_LATE_WAVEFORMS
        changes = _DONE if complete else {"stage": WAVEFORMS}
        self.store.finish(event, changes, self._row(relocation, WAVEFORMS) if better else None)

    def _relocated(self, event: Row, correlate: bool) -> SingleRelocation:
        relocation = routing.relocate(self.catalog_of(event), self.routes, correlate)
        if not len(relocation.rows):
            raise InputError(relocation.reason_counts()[0][0])
        return relocation

    def waveform_complaint(self) -> str:
        """Why the source of waveforms last failed, for as long as events wait for it."""
        if self._waveform_failure and not self.store.count(self.store.event, self.store.event.c.stage == WAVEFORMS):
            self._waveform_failure = ""
        return self._waveform_failure

    def _row(self, relocation: SingleRelocation, stage: str) -> Row:
        """The store's row for a solution. Its errors are in km, its RMS in s, and its time in seconds since 1970."""
        assert relocation.catalog.provenance is not None
        solution, moved, origin = (
            relocation.solutions[0],
            relocation.moved_events,
            NewOrigins(relocation, relocation.catalog.provenance)[0],
        )
        figures = [*relocation.errors["error"][0, :3], relocation.rms_s[1][0]]
        return {
            **{
                "stage": stage,
                "profile": solution.settings.name,
                "edition": self.reference_versions.get(solution.settings.name, 0),
            },
            **{"origin_id": origin.id, "source_id": origin.source_id, "origin": origin.text, "made": time.time()},
            **dict(
                zip(
                    ("time", "latitude", "longitude", "depth"),
                    np.append(moved.time.epoch_s(), moved.place).tolist(),
                    strict=True,
                )
            ),
            **dict(zip(("error_east", "error_north", "error_depth", "rms"), json_ready(figures), strict=True)),
            **dict(zip(("pick_equations", "correlation_equations"), solution.equations, strict=True)),
            "neighbours": solution.neighbours.tolist(),
        }
