"""The outcome of a run, and its tables."""

from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import NO_PICK
from rtdd.catalog.columns import FineTimes, Labels
from rtdd.catalog.tables import Catalog, Events
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.render import Column, Flags, Numbers, with_extras
from rtdd.inversion.forward import State, event_rms_s
from rtdd.inversion.statistics import Statistics
from rtdd.inversion.system import System
from rtdd.inversion.weights import EquationWeights
from rtdd.profile.loader import Settings
from rtdd.support import memory, parallel
from rtdd.support.arrays import Array, Floats, Index, Ints, Mask, Singles, positions_in
from rtdd.traveltime.interface import Calibrated, Model

if TYPE_CHECKING:
    from rtdd.tomography.result import ModelResult
    from rtdd.workflows.xcorr.measurements import MeasuredCorrelations

_AXES = ("East", "North", "Depth", "Time")
_ABSOLUTE = ("absoluteErrorHorizontal", "absoluteErrorDepth", "vp", "vs")
_PICKS_AT_A_TIME = 1 << 17
_LARGEST_ERROR = 10
"""In units of the usual distance to a station."""


@dataclass(frozen=True)
class Inversion:
    """What the iterations left, in the system's order of events and arrivals."""

    system: System
    start: State
    final: State
    used: Mask
    """The arrivals that had weight in some iteration."""
    pick_weight: Singles
    final_equations: Index
    """For each event, those that had weight at the end: from picks, and from correlations."""
    history: list[Statistics]
    equation_weights: tuple[Singles, Singles] | None
    """At the start and at the end; kept for diagnostics only."""
    covariance: Floats
    ground_km: float
    """The least depth that an event could have."""
    range_km: float
    """The usual distance from an event to a station."""
    located: Mask
    """The events that were located before they were paired."""
    data_error_km: Floats | None = None
    """East, north and down, without the start, from a policy that counts that as a measurement."""
    pick_noise_s: Floats | None = None
    """Of P and of S, from a policy that estimates it."""
    converged: bool = False
    """Whether the policy found so; not all judge."""
    final_weight: EquationWeights | None = None
    """Each equation's, if the run was asked to keep them."""
    resampled: Mapping[str, Floats] = field(default_factory=dict)
    """Standard errors of the four unknowns, by `bootstrap` or `jackknife`."""
    soundness: Singles | None = None
    """Each arrival's weight for other programs, if that is not `pick_weight`."""

    @cached_property
    def solved(self) -> Mask:
        """The system's events that were relocated, because one of their arrivals had weight."""
        return np.logical_or.reduceat(self.used, self.system.arrivals.start[:-1])

    @cached_property
    def shared_weight(self) -> Singles:
        """For the RMS before and after. Estimated weights count only on the picks that have a residual at both ends."""
        if self.pick_noise_s is None:
            return self.pick_weight
        known_before = np.isfinite(self.start.residual_s) | ~self.start.in_model.repeat(
            np.diff(self.system.arrivals.start)
        )
        return self.pick_weight * (known_before & np.isfinite(self.final.residual_s))


@dataclass(frozen=True)
class Relocation:
    """A catalog's relocation: the input, what became of each event, and the columns of the result files."""

    catalog: Catalog
    """The input."""
    settings: Settings
    reasons: dict[str, Mask]
    """The events that were not relocated, each under one reason."""
    inversion: Inversion | None
    """None if no two events could be paired."""
    correlated: "MeasuredCorrelations | None" = None
    solved_model: "ModelResult | None" = None
    """The velocity model with its appraisal, if the run solved for one."""
    model: Model | None = None
    """The velocity model in which the events were relocated."""

    @cached_property
    def rows(self) -> Ints:
        """The relocated events' rows in the input, in its order."""
        if self.inversion is None:
            return np.zeros(0, np.int64)
        return np.sort(self.inversion.system.events[self.inversion.solved])

    @cached_property
    def decimals(self) -> int:
        """How many decimals of a second the results need; more for a small network, such as a rock sample."""
        return self.catalog.time_decimals()

    @cached_property
    def moved_events(self) -> Events:
        """The relocated events at their new places and times."""
        events = self.catalog.events[self.rows]
        if self.inversion is None:
            return events
        time = events.time.shifted(self.of_events(self.inversion.final.time_shift_s), self.decimals)
        return replace(events, time=time, place=self.of_events(self.inversion.final.place))

    @cached_property
    def moved(self) -> Catalog:
        """The same with a copy of their picks."""
        return replace(self.catalog.with_events(self.rows), events=self.moved_events)

    def of_events(self, values: Array) -> Array:
        """Reorder values from the system's order of events to that of the relocated events."""
        return values.take(self._numbers, axis=0)

    @cached_property
    def _numbers(self) -> Ints:
        assert self.inversion is not None
        return positions_in(self.inversion.system.events, len(self.catalog.events))[self.rows]

    @cached_property
    def cluster(self) -> Ints:
        """Each relocated event's cluster, counted from 1."""
        return self.of_events(self.inversion.system.graph.cluster).astype(np.int64) + 1 if self.inversion else self.rows

    @cached_property
    def rms_s(self) -> list[Floats]:
        """The weighted RMS of each relocated event's absolute residuals, at the start and at the end."""
        if (run := self.inversion) is None:
            return [np.zeros(0)] * 2
        return [
            self.of_events(event_rms_s(run.system, s.residual_s, run.shared_weight)) for s in (run.start, run.final)
        ]

    @property
    def median_rms_s(self) -> list[float]:
        """Over the relocated events, at the start and at the end; NaN if none has picks."""
        return [float(np.nanmedian(rms_s)) if np.isfinite(rms_s).any() else np.nan for rms_s in self.rms_s]

    def event_columns(self) -> dict[str, Column]:
        """The columns of reloc-event.csv, with a row for each relocated event. The user's own come last."""
        return with_extras(self.own_event_columns(), self.moved_events.extra)

    def own_event_columns(self) -> dict[str, Column]:
        """Those of `event_columns` that rtdd makes."""
        columns: dict[str, Column] = {
            **triplet.event_columns(self.moved_events, self.decimals + 3),
            "relocated": Flags.where(np.ones(len(self.rows), bool)),
            "startRms": Numbers(self.rms_s[0], self.decimals),
            "finalRms": Numbers(self.rms_s[1], self.decimals),
            "cluster": Numbers(self.cluster),
        }
        for kind, errors in self.errors.items():
            columns |= {kind + name: Numbers(errors[:, axis], self.decimals + 1) for axis, name in enumerate(_AXES)}
        columns |= {
            "pickEquations": Numbers(self.equations[:, 0]),
            "correlationEquations": Numbers(self.equations[:, 1]),
        }
        if self.absolute is not None:
            decimals = (self.decimals + 1, self.decimals + 1, 4, 4)
            columns |= dict(zip(_ABSOLUTE, map(Numbers, self.absolute.T.copy(), decimals), strict=True))
        return columns | {name: ids[self.rows] for name, ids in triplet.origin_column(self.catalog).items()}

    def models_of_events(self) -> list[tuple[Model | None, Ints]]:
        """Each velocity model that was used, with the numbers of the events that were relocated in it."""
        return [(self.model, np.arange(len(self.rows)))]

    @cached_property
    def absolute(self) -> Floats | None:
        """For each relocated event: its absolute error on a horizontal axis and in depth (km), and Vp and Vs there.

        Only a solved model gives these, so it is None if no event was relocated in one.
        """
        values, place = np.full((len(self.rows), 4), np.nan), self.moved_events.place
        for model, events in self.models_of_events():
            if isinstance(model, Calibrated) and len(events):
                own_km = self.errors["error"][events]
                own_km = np.column_stack([np.hypot(own_km[:, 0], own_km[:, 1]) / np.sqrt(2), own_km[:, 2]])
                error_km = np.hypot(own_km, model.location_errors_km(place[events]))
                values[events] = np.column_stack([error_km, model.speeds_at(place[events])])
        return None if np.isnan(values).all() else values

    @property
    def equations(self) -> Array:
        """For each relocated event, the number of its equations that had weight: from picks, and from correlations."""
        return np.zeros((0, 2)) if self.inversion is None else self.of_events(self.inversion.final_equations)

    def settings_of(self, number: int) -> Settings:
        """The settings under which the relocated event with this number was solved."""
        return self.settings

    @cached_property
    def covariances(self) -> Floats | None:
        """Each relocated event's 4×4 covariance: east, north, down (km) and origin time (s)."""
        run = self.inversion
        return None if run is None else self.of_events(run.covariance)

    @cached_property
    def errors(self) -> dict[str, Floats]:
        """One sigma east, north, down (km) and in time (s), under the word that their columns begin with."""
        if self.inversion is None:
            return {}
        formal = np.sqrt(np.maximum(self.inversion.covariance.diagonal(axis1=1, axis2=2), 0))
        # A linear estimate beyond the size of the network only says that the data do not constrain that unknown.
        unknown = formal[:, :3] > _LARGEST_ERROR * self.inversion.range_km
        formal[np.column_stack([unknown, unknown.any(axis=1)])] = np.nan
        return {kind: self.of_events(errors) for kind, errors in {"error": formal, **self.inversion.resampled}.items()}

    @property
    def pick_fit(self) -> Floats:
        """Three rows for the input's picks: the weight, and the first and last residual (s). NaN if it was not used."""
        return self._fit_of(np.arange(len(self.catalog.picks)))

    def _fit_of(self, picks: Ints) -> Floats:
        if (run := self.inversion) is None:
            return np.full((3, len(picks)), np.nan)
        arrival = self._arrival_of_pick.take(picks)
        columns: tuple[Array, ...] = (run.pick_weight, run.start.residual_s, run.final.residual_s)
        values = np.array([one.take(arrival, mode="clip") for one in columns], float)
        values[:, arrival == NO_PICK] = np.nan
        return values

    @cached_property
    def _arrival_of_pick(self) -> Index:
        """NO_PICK for a pick that was not used."""
        run = self.inversion
        assert run is not None
        arrival, system = np.full(len(self.catalog.picks), NO_PICK, np.uint32), run.system

        def enter(low: int, high: int) -> None:
            first, end = system.arrivals.start[[low, high]]
            used = first + np.flatnonzero(run.used[first:end] & system.graph.picked[first:end])
            arrival[system.arrivals.pick[used]] = used

        parallel.in_pieces(enter, system.arrivals.start)
        return arrival

    @property
    def arrival_weights(self) -> Floats:
        """For each of the input's picks, its weight in a new origin: low only if it is doubtful, and NaN if unused."""
        weight = self.pick_fit[0]
        if (run := self.inversion) is not None and run.soundness is not None:
            used = run.used & run.system.graph.picked
            weight[run.system.arrivals.pick[used]] = run.soundness[used]
        return weight

    def pick_columns(self) -> dict[str, Column]:
        """The columns of reloc-phase.csv: the relocated events' picks, with their weights and residuals (s)."""
        return next(self.pick_parts(max(len(self.catalog.picks), 1)))

    def pick_parts(self, size: int = _PICKS_AT_A_TIME) -> Generator[dict[str, Column], None, None]:
        """The same in one part or more, which are made as they are asked for."""
        catalog, is_moved = self.catalog, positions_in(self.rows, len(self.catalog.events)) >= 0
        finest = catalog.picks.time.decimals() == 9
        for first in range(0, max(len(catalog.picks), 1), size):
            kept = is_moved.take(catalog.picks.event[first : first + size])
            rows = first + np.flatnonzero(kept)
            picks = catalog.picks[slice(first, first + size) if kept.all() else rows]
            picks = replace(picks, time=FineTimes(picks.time.seconds, picks.time.nanos)) if finest else picks
            weight, start_s, final_s = self._fit_of(rows)
            columns: dict[str, Column] = {
                **triplet.pick_columns(replace(catalog, picks=picks)),
                "usedInReloc": Flags.where(~np.isnan(weight)),
                "weight": Numbers(weight, 6),
                "startResidual": Numbers(start_s, self.decimals),
                "finalResidual": Numbers(final_s, self.decimals),
            }
            yield with_extras(columns, picks.extra)
            memory.put_back()

    def reason_columns(self) -> dict[str, Column]:
        """The columns of not-relocated.csv: the id of each other event, and the reason."""
        reason = np.full(len(self.catalog.events), -1)
        for code, events in enumerate(self.reasons.values()):
            reason[events] = code
        rows = np.flatnonzero(reason >= 0)
        ids, reasons = [self.catalog.events.id[rows]], [Labels.of(self.reasons)[reason[rows]]]
        for cause, names in self._left_out.items():
            ids.append(Labels.of(names))
            reasons.append(Labels.filled(cause, len(names)))
        return {"id": Labels.concatenate(ids), "reason": Labels.concatenate(reasons)}

    @property
    def _left_out(self) -> Mapping[str, Sequence[str]]:
        return self.catalog.provenance.left_out if self.catalog.provenance else {}

    @property
    def total(self) -> int:
        """The input's events, also those that could not enter the catalog."""
        return len(self.catalog.events) + sum(map(len, self._left_out.values()))

    def reason_counts(self) -> list[tuple[str, int]]:
        """How many events were not relocated for each reason, the commonest first."""
        counts = [(reason, int(events.sum())) for reason, events in self.reasons.items()]
        counts += [(reason, len(names)) for reason, names in self._left_out.items()]
        return sorted((entry for entry in counts if entry[1]), key=lambda entry: -entry[1])

    @cached_property
    def shifts(self) -> Floats:
        """How far each relocated event moved from its place in the input: east, north, down (km) and in time (s)."""
        events, moved = self.catalog.events[self.rows], self.moved_events
        return np.column_stack([geometry.offsets_km(events.place, moved.place), moved.time.since(events.time)])

    @cached_property
    def cluster_shifts(self) -> tuple[Ints, Ints, Floats]:
        """Each cluster's number, its relocated events, and their mean shift east, north, down (km) and in time (s)."""
        numbers, member, sizes = np.unique(self.cluster, return_inverse=True, return_counts=True)
        return numbers, sizes, np.column_stack([np.bincount(member, column) / sizes for column in self.shifts.T])
