"""Single-event mode: each new event against the reference catalog of the profile whose region holds it."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rtdd import geometry
from rtdd.catalog.inventory import Inventory
from rtdd.catalog.tables import Catalog, Events, Stations
from rtdd.profile.loader import Settings
from rtdd.profile.settings import Profile
from rtdd.support.arrays import Floats, Ints, Mask, rows_by_group
from rtdd.support.errors import InputError, counted
from rtdd.support.progress import Progress, counting, silent
from rtdd.traveltime.interface import Model
from rtdd.workflows.inputs import models, sources
from rtdd.workflows.inputs.extra_sources import ExtraSources
from rtdd.workflows.results.relocation import Relocation
from rtdd.workflows.single_event.reference import EventSolution, Reference
from rtdd.workflows.xcorr import correlator

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SingleRelocation(Relocation):
    """The result of single-event mode: each relocated event has its own solution, and there is no common inversion."""

    solutions: dict[int, EventSolution] = field(default_factory=dict)
    """Under the events' rows in the catalog, in their order."""

    @cached_property
    def rows(self) -> Ints:
        """The catalog's rows of the relocated events, in the order that the other properties follow."""
        return np.array(list(self.solutions), np.int64)

    def _gathered(self, value: Callable[[EventSolution], Any], *shape: int) -> Floats:
        return np.array([value(solution) for solution in self.solutions.values()], float).reshape(-1, *shape)

    @cached_property
    def moved_events(self) -> Events:
        """Those events, with their new hypocentres and origin times."""
        events = self.catalog.events[self.rows]
        time = events.time.shifted(self._gathered(lambda one: one.fit.time_shift_s), self.decimals)
        return replace(events, time=time, place=self._gathered(lambda one: one.fit.place, 3))

    @cached_property
    def cluster(self) -> Ints:
        """1 for every event, since single events form no clusters."""
        return np.ones(len(self.rows), np.int64)

    @cached_property
    def rms_s(self) -> list[Floats]:
        """Each event's √(Σ(w·r)² / Σw²) over its picks: one array for the start, and one for the end."""

        def rms(weight: Floats, residual_s: Floats) -> float:
            return np.sqrt(np.nansum((weight * residual_s) ** 2) / np.nansum(weight**2 + 0 * residual_s))

        return list(
            self._gathered(
                lambda one: [rms(one.fit.weight, r) for r in (one.start_residual_s, one.fit.residual_s)], 2
            ).T
        )

    @cached_property
    def covariances(self) -> Floats:
        """For each event the 4×4 covariance of east, north and down in km and origin time in s."""
        return self._gathered(lambda one: one.fit.covariance, 4, 4)

    @cached_property
    def errors(self) -> dict[str, Floats]:
        """The standard errors of those four unknowns, under the prefix of their columns' names."""
        return {"error": np.sqrt(np.maximum(self.covariances.diagonal(axis1=1, axis2=2), 0))}

    @property
    def equations(self) -> Floats:
        """For each event, how many equations came from picks, and how many from correlations."""
        return self._gathered(lambda one: one.equations, 2)

    def _fit_of(self, picks: Ints) -> Floats:
        return self.pick_fit[:, picks]

    @property
    def pick_fit(self) -> Floats:
        """Three rows over all picks: the weight, and the residual in s at the start and at the end; NaN if unused."""
        values = np.full((3, len(self.catalog.picks)), np.nan)
        for one in self.solutions.values():
            values[:, one.picks] = (
                np.array([one.fit.weight, one.start_residual_s, one.fit.residual_s]) + 0 * one.fit.weight
            )
        return values

    @property
    def arrival_weights(self) -> Floats:
        """For each pick, its weight in a new origin; NaN if unused."""
        weight = np.full(len(self.catalog.picks), np.nan)
        for one in self.solutions.values():
            weight[one.picks] = one.fit.soundness + 0 * one.fit.weight
        return weight

    def models_of_events(self) -> list[tuple[Model | None, Ints]]:
        """Each profile's velocity model, with the numbers of the events that were relocated in it."""
        used = [one.model for one in self.solutions.values()]
        return [
            (model, np.flatnonzero([own is model for own in used])) for model in {id(own): own for own in used}.values()
        ]

    def settings_of(self, number: int) -> Settings:
        """The settings of the profile that relocated the event at this position among `rows`."""
        return self.solutions[int(self.rows[number])].settings


class Route:
    """A profile and its reference, which is read when it is first needed."""

    def __init__(
        self, settings: Settings, source: Any, stores: ExtraSources, waveforms: Any = None, progress: Progress = silent
    ) -> None:
        """`source` is a catalog, its files, or None for the profile's own."""
        self.settings, self.stores, self._progress = settings, replace(stores, events=()), progress
        chosen = settings.profile.reference
        if source is None and not chosen.event_file:
            raise InputError(
                "no reference catalog: give --reference CATALOG, or set catalog.eventFile in the profile"
                f" {settings.name}"
            )
        self._source = (
            list(filter(None, (chosen.station_file, chosen.event_file, chosen.phase_file)))
            if source is None
            else source
        )
        self.files: list[Path] = [] if isinstance(source, Catalog) else sources.catalog_files(self._source)
        self.correlator = correlator.correlator_from_settings(settings, waveforms, [], progress)

    @cached_property
    def reference(self) -> Reference:
        """The profile's reference catalog, read and indexed on first use."""
        return self.read_reference()

    def read_reference(self) -> Reference:
        """The reference and its model as their files now are."""
        given = self._source
        return self.with_catalog(
            given if isinstance(given, Catalog) else sources.read_catalog(self.files, self.stores, self._progress)
        )

    def with_catalog(self, catalog: Catalog) -> Reference:
        """Make this catalog ready as a reference, with the route's model, settings and waveforms."""
        model = models.load_model(self.settings)
        if self.correlator is None:
            return Reference(catalog, model, self.settings)
        inventory = replace(self.correlator, stores=self.stores).orientations(catalog)
        return Reference(catalog, model, self.settings, self.correlator.source, inventory)


def holds(profile: Profile, place: Floats) -> bool:
    """Whether a place is in the profile's region. A profile that has no region holds everywhere."""
    if not profile.region:
        return True
    if profile.region_type == "CIRCULAR":
        offset_km = geometry.offsets_km(np.array([[*profile.region[:2], 0]]), place[None])[0]
        return bool(np.hypot(*offset_km[:2]) <= profile.region[2])
    south, west, north, east = profile.region
    return bool(
        south <= place[0] <= north and (place[1] - west) % 360 <= (east - west if east >= west else (east - west) % 360)
    )


def route_for(routes: Sequence[Route], place: Floats) -> Route | None:
    """The first route whose region holds the place, if any does."""
    return next((route for route in routes if holds(route.settings.profile, place)), None)


def known_stations(routes: Sequence[Route]) -> Stations:
    """The stations of all the routes' references, each code once."""
    stations = Stations.concatenate([route.reference.catalog.stations for route in routes])
    return stations[stations.codes.rows_in(stations.codes) == np.arange(len(stations))]


def with_reference_stations(stores: ExtraSources, routes: Sequence[Route]) -> ExtraSources:
    """The same sources, with the references' stations to fall back on, so that new events need bring none."""
    return replace(stores, usual_stations=lambda: Inventory.of_stations(known_stations(routes)))


def relocate(
    new: Catalog, routes: Sequence[Route], correlate: bool = True, progress: Progress = silent
) -> SingleRelocation:
    """Relocate each event of `new` alone, by the first route that holds it. Each that fails gets a reason."""
    solutions, own = {}, rows_by_group(new.picks.event, len(new.events))
    reasons: dict[str, Mask] = {}
    for event in counting(range(len(own)), "Relocating", len(own), progress):
        outcome: EventSolution | str = "in the region of no active profile (region)"
        if route := route_for(routes, new.events.place[event]):
            automatic = new.provenance is not None and bool(new.provenance.automatic[event])
            outcome = route.reference.locate(new, event, own[event], automatic, correlate)
        if isinstance(outcome, str):
            reasons.setdefault(outcome, np.zeros(len(own), bool))[event] = True
        else:
            solutions[event] = outcome
    spare = sum(len(own[event]) - len(one.picks) for event, one in solutions.items())
    if spare:
        log.info(
            "%s left out: repeated, before the origin, or of a station and label that the reference lacks",
            counted(spare, "pick"),
        )
    return SingleRelocation(new, routes[0].settings, reasons, None, solutions=solutions)
