"""A reference catalog, made ready once, against which single events are relocated."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rtdd.catalog.arrivals import Arrivals, usable_arrivals
from rtdd.catalog.correlation_outcomes import Lags, Outcome
from rtdd.catalog.inventory import Inventory
from rtdd.catalog.links import Links
from rtdd.catalog.pick_rules import PickRules
from rtdd.catalog.tables import Catalog, Events, Picks
from rtdd.correlation import sensor_pairs
from rtdd.inversion import single_event
from rtdd.inversion.policy import SingleEventProblem
from rtdd.inversion.weighting.biweight import class_weights
from rtdd.pairing.single_event import EventPicks, ReferenceNeighbours, SharedPhases, TooFewNeighboursError
from rtdd.profile.loader import Settings
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Ints, as_index, differs_from_previous, join_keys, starts_of
from rtdd.support.errors import RtddError
from rtdd.traveltime.interface import Model, Rays, TravelTimes
from rtdd.waveforms.matching import log_assumptions
from rtdd.waveforms.traces import Source
from rtdd.workflows.inputs import models
from rtdd.workflows.xcorr.lag_checks import reject_skipped_cycles
from rtdd.workflows.xcorr.sensors import SensorGroups

_ROUGH_WIDENING = 3


@dataclass(frozen=True)
class EventSolution:
    """One event's new hypocentre and fit, with the data and settings that it came from."""

    fit: single_event.Fit
    picks: Ints
    """The rows of the event's picks that the fit speaks of, in their catalog."""
    start_residual_s: Floats
    """For each of those picks, the observed time less the computed one at the starting location."""
    neighbours: Ints
    """Their rows in the reference catalog."""
    equations: tuple[int, int]
    """How many came from picks, and how many from correlations."""
    measured: float
    """The share of the pairs to be correlated that had waveforms."""
    settings: Settings
    model: Model


class Reference:
    """A reference catalog with its velocity model, its index of neighbours and, if there are any, its waveforms."""

    def __init__(
        self,
        catalog: Catalog,
        model: Model,
        settings: Settings,
        source: Source | None = None,
        inventory: Inventory | None = None,
    ) -> None:
        self.catalog, self.settings, self.source, self._inventory = catalog, settings, source, inventory
        profile, self._given_model = settings.profile, model
        chosen = models.for_catalog(model, catalog, usable_arrivals(catalog, profile.pick_rules), profile)
        self._model, self._arrivals, self._phase = chosen.model, chosen.arrivals, chosen.phase_of(chosen.arrivals)
        self._sites, self._neighbours = (
            catalog.stations.place,
            ReferenceNeighbours(catalog, chosen.arrivals, profile.pairing),
        )
        self._classes = profile.uncertainty_classes_s if profile.solver.use_pick_uncertainties else ()
        self._arrival_of = _arrival_by_label(catalog, chosen.arrivals, profile.pick_rules)
        """An arrival for each station and phase label, which gives a new pick its key and its table."""
        self._assumed: set[tuple[str, str]] = set()

    def locate(
        self, new: Catalog, event: int, picks: Ints, automatic: bool = False, correlate: bool = True
    ) -> EventSolution | str:
        """Relocate one event of `new`, or return the reason why that cannot be done.

        `picks` are the event's rows of `new.picks`. The labels P and S of an `automatic` origin are read as the profile
        says. A first pass, from picks alone and in a wider radius, corrects a poor start; the second chooses the
        neighbours again from there, and correlates with them if it may.
        """
        picks, matching = self._matched(new, event, picks, automatic)
        if len(picks) < (least := self.settings.profile.pairing.events.min_phases):
            return f"too few usable picks at the reference's stations (minNumPhases = {least})"
        own, place, shift_s = new.picks[picks], new.events.place[event : event + 1], 0.0
        usable = EventPicks(
            self._arrivals.key[matching].astype(np.int64),
            self._arrivals.station[matching].astype(np.int64),
            own.time.epoch_ns(),
        )
        observed_s, times = own.time.since(new.events.time[event : event + 1]), partial(self._times, matching)
        start = times(place)
        # The first pass only finds out where the event's true neighbours are.
        for rough in (True, False):
            try:
                shared = self._neighbours.shared_phases(place, usable, _ROUGH_WIDENING if rough else 1)
            except TooFewNeighboursError as reason:
                return str(reason)
            lags = Lags.filled(Outcome.TOO_FAR, len(shared.own))
            if correlate and not rough and self.source is not None:
                located = replace(new.events[event : event + 1], place=place)
                lags = self._correlate(
                    located, replace(own, station=as_index(usable.station)), matching, shared, automatic
                )
            problem = self._problem(partial(self._times, matching), (observed_s, own, matching), shared, lags)
            if (fit := single_event.solve(problem, place, shift_s, self.settings.profile.solver)) is None:
                return "outside the velocity model (tableModel), or too few of its equations have weight"
            place, shift_s = fit.place, fit.time_shift_s
        assert fit is not None
        correlated, tried = int((problem.coefficient > 0).sum()), lags.outcome < Outcome.CHANNELS_DIFFER
        counts, measured = (
            (len(problem.own) - correlated, correlated),
            float(lags.measured[tried].mean()) if tried.any() else 0.0,
        )
        start_s = np.where(start.valid, observed_s - start.time_s, np.nan)
        return EventSolution(
            fit, picks, start_s, np.unique(shared.event), counts, measured, self.settings, self._given_model
        )

    def _matched(self, new: Catalog, event: int, picks: Ints, automatic: bool) -> tuple[Ints, Ints]:
        """The event's usable picks in the order of their keys, and for each a reference arrival with the same key."""
        profile, own = self.settings.profile, new.picks[picks]
        meant = {"P": profile.automatic_p_label or "P", "S": profile.automatic_s_label or "S"} if automatic else {}
        rays = (
            (new.stations.codes.name(station), meant.get(label, label))
            for station, label in zip(own.station, own.phase.tolist(), strict=True)
        )
        matching = np.array([self._arrival_of.get(ray, -1) for ray in rays], np.int64)
        travel_s = own.time.since(new.events.time[event : event + 1])
        rows = np.flatnonzero((matching >= 0) & (travel_s >= 0))
        rows = rows[np.lexsort((travel_s[rows], own.uncertainty_s[rows], self._arrivals.key[matching[rows]]))]
        rows = rows[differs_from_previous(matching[rows])]
        return picks[rows], matching[rows]

    def _times(self, arrivals: Ints, places: Floats, source: Ints | None = None) -> TravelTimes:
        source = np.zeros(len(arrivals), np.int64) if source is None else source
        return self._model.times(
            places,
            self._sites,
            Rays(as_index(source), self._arrivals.station[arrivals], self._phase[arrivals]),
        )

    def _problem(
        self, times: "partial[TravelTimes]", event: tuple[Floats, Picks, Ints], shared: SharedPhases, lags: Lags
    ) -> SingleEventProblem:
        (observed_s, own, matching), (events, member) = event, np.unique(shared.event, return_inverse=True)
        computed = self._times(shared.arrival, self.catalog.events.place[events], member)
        kept, accepted, rows = computed.valid, lags.outcome == Outcome.ACCEPTED, self._arrivals.pick[shared.arrival]
        uncertainty_s = (
            self.catalog.picks.lower_uncertainty_s[rows] + self.catalog.picks.upper_uncertainty_s[rows]
        ) / 2
        return SingleEventProblem(
            times=times,
            observed_s=observed_s,
            wave=self._arrivals.wave[matching],
            prior=class_weights(own.uncertainty_s, self._classes),
            own=shared.own[kept],
            residual_s=(self._arrivals.travel_time_s[shared.arrival] - computed.time_s)[kept],
            other_prior=class_weights(uncertainty_s[kept], self._classes),
            separation_km=shared.separation_km[kept],
            lag_s=(lags.lag_s * accepted)[kept].astype(float),
            coefficient=(np.abs(lags.coefficient) * accepted)[kept].astype(float),
        )

    def _correlate(self, event: Events, own: Picks, matching: Ints, shared: SharedPhases, automatic: bool) -> Lags:
        """Measure a lag for each shared phase, as for a small catalog of the event and its neighbours."""
        opens, count, source = differs_from_previous(shared.event), len(own), self.source
        assert source is not None
        member = np.concatenate([np.zeros(count, np.int64), np.cumsum(opens)])
        picks = replace(
            Picks.concatenate([own, self.catalog.picks[self._arrivals.pick[shared.arrival]]]), event=as_index(member)
        )
        small = Catalog(
            self.catalog.stations, Events.concatenate([event, self.catalog.events[shared.event[opens]]]), picks
        )
        rays, rows = np.concatenate([matching, shared.arrival]), as_index(np.arange(len(picks)))
        arrivals = Arrivals(
            starts_of(np.bincount(member)),
            rows,
            self._arrivals.key[rays],
            picks.station,
            self._arrivals.wave[rays],
            small.travel_times_s(),
        )
        others = as_index(np.arange(1, opens.sum() + 1))
        links = Links(
            0 * others,
            others,
            as_index(np.append(np.flatnonzero(opens), len(opens))),
            as_index(shared.own),
            rows[count:],
        )
        sensors = SensorGroups(
            small, arrivals, self.settings.profile.correlation, self._inventory, (rows >= count) | (not automatic)
        )
        lags = sensors.unmeasured(links)
        work = [
            entry for entry in enumerate(sensors.equations(links, lags.outcome == Outcome.NO_SOURCE)) if len(entry[1])
        ]
        tasks = (sensors.task(group, links.arrival1[equations], links.arrival2[equations]) for group, equations in work)
        results = list(parallel.stream(lambda task: sensor_pairs.measure(task, source), tasks))
        if results and all((measured.outcome == Outcome.REFUSED).all() for measured in results):
            raise RtddError(f"{source.name} refuses or fails for every station")
        period_s = np.zeros(len(rows))
        for (group, equations), measured in zip(work, results, strict=True):
            lags.put(equations, measured.lags)
            period_s[sensors.members[group]] = measured.period_s
        assumed = {entry for measured in results for entry in measured.assumed.items()} - self._assumed
        self._assumed |= assumed
        log_assumptions(dict([entry]) for entry in sorted(assumed))
        if self.settings.profile.correlation.check_lags:
            reject_skipped_cycles(small, arrivals, links, lags, period_s)
        return lags


def _arrival_by_label(catalog: Catalog, arrivals: Arrivals, rules: PickRules) -> dict[tuple[str, str], int]:
    """For each station and label, the first arrival with its key. Joined labels also stand in for absent ones."""
    keys, first, counts = np.unique(arrivals.key, return_index=True, return_counts=True)
    labels, codes = catalog.picks.phase[arrivals.pick], catalog.stations.codes
    rows = np.unique(join_keys(arrivals.key, labels.codes), return_index=True)[1]
    number = keys.searchsorted(arrivals.key[rows])
    rays = [
        (codes.name(arrivals.station[rows[i]]), labels.text(rows[i]), int(first[number[i]]))
        for i in np.argsort(-counts[number], kind="stable")
    ]
    found = {(station, label): arrival for station, label, arrival in rays}
    for station, label, arrival in rays if rules.join_labels else ():
        plain, others = ("S", rules.s_labels) if arrivals.wave[arrival] else ("P", rules.p_labels)
        alone = sum((station, other) in found for other in others) == 1
        for stand_in in others if label == plain and alone else {plain} & {*others}:
            found.setdefault((station, stand_in), arrival)
    return found
