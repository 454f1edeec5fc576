"""Relocating the events that are due."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd.catalog.inventory import Inventory
from rtdd.catalog.tables import Catalog
from rtdd.formats.results import json_ready
from rtdd.formats.xml.stream import XmlFile
from rtdd.service.store import PICKS, WAVEFORMS, Row, Store, retry_wait_s
from rtdd.support.errors import InputError, RtddError
from rtdd.workflows.inputs import bulletins, sources
from rtdd.workflows.inputs.extra_sources import ExtraSources
from rtdd.workflows.results.origins import NewOrigins
from rtdd.workflows.single_event import routing
from rtdd.workflows.single_event.routing import Route, SingleRelocation

log = logging.getLogger(__name__)

_TRIES_FOR_LATE_WAVEFORMS = 6
_ENOUGH_WAVEFORMS = 0.8


class Worker:
    """Relocates the store's events one at a time, each against the reference catalog of its region.

    `targets` names the deliveries for which each new solution is queued.
    """

    def __init__(self, store: Store, routes: Sequence[Route], targets: Sequence[str]) -> None:
        self.store, self.routes, self._targets = store, routes, targets
        self.reference_versions: dict[str, int] = {}
        self.load_newest_references()

    def load_newest_references(self) -> bool:
        """Switch each profile to its newest reference catalog, which is made ready before it replaces the old.

        Returns False, which tells the service's loop to pause before the next call.
        """
        for route in self.routes:
            edition = self.store.newest_reference(route.settings.name)
            if edition is not None and edition["key"] != self.reference_versions.get(route.settings.name):
                route.reference = route.with_catalog(
                    sources.read_catalog(sources.catalog_files(self.folder_of(edition)))
                )
                self.reference_versions[route.settings.name] = edition["key"]
                log.info("Profile %s uses edition %d of its reference", route.settings.name, edition["key"])
        self._stations = Inventory.of_stations(routing.known_stations(self.routes))
        return False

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
        delay_s = self.routes[0].settings.site.performance.delay_s
        again = {
            "due": time.time() + retry_wait_s(event["attempts"], max(delay_s, 1)),
            "attempts": event["attempts"] + 1,
        }
        done = {"stage": None, "due": None}
        try:
            outcome: SingleRelocation | str = routing.relocate(self.catalog_of(event), self.routes, stage == WAVEFORMS)
        except Exception as error:
            if stage == WAVEFORMS and isinstance(error, RtddError) and not isinstance(error, InputError):
                log.warning("Event %s waits for its waveforms: %s", event["id"], error)
                self.store.finish(event, again)
                return True
            outcome = str(error) if isinstance(error, RtddError) else f"unexpected {type(error).__name__}: {error}"
        if not isinstance(outcome, str) and not len(outcome.rows):
            outcome = outcome.reason_counts()[0][0]
        if isinstance(outcome, str):
            log.warning("Event %s is %s: %s", event["id"], "set aside" if stage == PICKS else "not correlated", outcome)
            self.store.finish(event, done | ({"reason": outcome, "solution": None} if stage == PICKS else {}))
            return True
        solution, route = outcome.solutions[0], routing.route_for(self.routes, outcome.catalog.events.place[0])
        if stage == PICKS:
            waits = route is not None and route.correlator is not None
            self.store.finish(
                event,
                {"stage": WAVEFORMS, "due": time.time() + delay_s} if waits else done,
                self._row(outcome, stage),
                self._targets,
            )
            return True
        complete = solution.measured >= _ENOUGH_WAVEFORMS or event["attempts"] >= _TRIES_FOR_LATE_WAVEFORMS
        earlier = self.store.rows(self.store.solution.select().where(self.store.solution.c.key == event["solution"]))
        better = solution.equations[1] > (earlier[0]["correlation_equations"] if earlier else 0)
        self.store.finish(
            event, done if complete else again, self._row(outcome, stage) if better else None, self._targets
        )
        return True

    def _row(self, relocation: SingleRelocation, stage: str) -> Row:
        """The store's row for a solution. Its errors are in km, its RMS in s, and its time in seconds since 1970."""
        assert relocation.catalog.provenance is not None
        solution, moved, origin = (
            relocation.solutions[0],
            relocation.moved.events,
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
