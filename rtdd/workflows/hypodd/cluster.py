"""Relocating one of hypoDD's clusters, and the tables of its outputs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from rtdd.catalog.differential_times import DifferentialTimes, as_equations
from rtdd.formats.hypodd import results
from rtdd.formats.hypodd.control import Control
from rtdd.formats.hypodd.results import DataUsage, Located, RayTable
from rtdd.formats.models.layers import LayerTable
from rtdd.inversion.engine import Engine
from rtdd.inversion.forward import Forward, State
from rtdd.inversion.hypodd.damped_lsqr import HypoddLsqr
from rtdd.inversion.hypodd.predicted_fit import local_variances
from rtdd.inversion.hypodd.schedule import Attempt, run_sets, separations_km
from rtdd.inversion.hypodd.weights import HypoddWeighting
from rtdd.inversion.system import System, arrange
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Ints, Mask, as_index, run_numbers
from rtdd.traveltime import ellipsoid
from rtdd.traveltime.by_station import ByStation
from rtdd.traveltime.ellipsoid import FlatFrame, Geocentric
from rtdd.traveltime.grid.model import Grid
from rtdd.traveltime.interface import Model, Rays
from rtdd.workflows.hypodd.selection import InputData, centroid

DEFAULT_STATION_MODEL = 1

_IMOD_BY_STATION, _IMOD_GRID = 4, 9
_SIGMAS_IN_AN_ERROR = 1.96
_RAYS_PER_PART = 500_000


def _grid_of(control: Control) -> Grid | None:
    return cast(Grid, control.model) if control.model_kind == _IMOD_GRID else None


def station_models(control: Control) -> dict[int, LayerTable]:
    """The layers under each model number of the station file; empty unless IMOD gives stations their own models."""
    return cast(dict[int, LayerTable], control.model) if control.model_kind == _IMOD_BY_STATION else {}


def model_at(latitude: float, control: Control, data: InputData) -> Model:
    """The control file's velocity model, with the Earth's radius that hypoDD takes for a cluster at this latitude."""
    if grid := _grid_of(control):
        return grid
    radius_km = float(ellipsoid.radius_at_km(latitude))
    if not (models := station_models(control)):
        return Geocentric(cast(LayerTable, control.model).model(radius_km))
    position = {float(number): at for at, number in enumerate(models)}
    chosen = [position.get(number, position.get(DEFAULT_STATION_MODEL, 0)) for number in data.station_list.model]
    return Geocentric(ByStation([layers.model(radius_km) for layers in models.values()], np.array(chosen)))


class _FlatForward(Forward):
    """hypoDD takes derivatives for a step east and north at the surface, and then makes that step in its flat frame.

    That changes each step by up to 0.5%, which a run that has not converged passes on to its result.
    """

    def __init__(self, system: System, model: Model, stations: Floats, frame: FlatFrame) -> None:
        super().__init__(system, model, stations)
        self._frame, self._radius_km = frame, ellipsoid.radius_at_km(frame.latitude)

    def at(self, place: Floats, time_shift_s: Floats, blur_km: Floats | None = None) -> State:
        state = super().at(place, time_shift_s, blur_km)
        scale = (1 - np.outer(place[:, 2] / self._radius_km, [1, 1, 0])).astype(np.float32)
        state.gradient[:] *= scale.repeat(np.diff(self.system.arrivals.start), axis=0)
        return state

    def after(self, state: State, step: Floats, blur_km: Floats | None = None) -> State:
        place = self._frame.places(self._frame.project(state.place) + step[:, :3])
        return self.at(place, state.time_shift_s + step[:, 3], blur_km)


class Cluster:
    """One cluster's system, engine and weighting, and the tables that hypoDD writes of it.

    Arrays over events are in the system's order, and tables for files are in the event file's.
    """

    def __init__(self, number: int, times: DifferentialTimes, data: InputData, control: Control) -> None:
        self.number, self.times, self._data, self._control = number, times, data, control
        places, count = data.listed.events.place, len(data.listed)
        member = times.events_among(count)
        self.system = system = arrange(places, *as_equations(times, count), np.where(member, 0, -1))
        self.listed, self.centre = data.listed[system.events], centroid(places[member])
        self._model, self._grid = model_at(self.centre[0, 0], control, data), _grid_of(control)
        self.frame = self._grid.frame if self._grid else FlatFrame(*self.centre[0, :2])
        self.start = (
            np.repeat(self.centre, len(system.events), axis=0) if control.from_centroid else self.listed.events.place
        )
        self._svd = None
        if control.svd:
            from rtdd.inversion.solvers.svd import Svd

            self._svd = Svd(system, mean_weight=1)
        # Damping acts on each unknown apart, so a turned grid's own axes matter.
        turn = self.frame.turn if self.frame.rotation_deg else None
        sites = data.station_list.stations.place
        forward = (
            Forward(system, self._model, sites, turn)
            if self._grid
            else _FlatForward(system, self._model, sites, self.frame)
        )
        self.engine = Engine(system, self.start, forward, self._svd or HypoddLsqr(system))
        first = np.repeat(as_index(system.events)[system.links.event1], np.diff(system.links.start))
        self._turned = first != parallel.take(times.event1, system.measures.row)
        self.policy = HypoddWeighting(system, self.listed.fixed, self._turned)

    def attempts(self) -> Iterator[Attempt]:
        """Run the control file's weighting sets, and yield each solve as it is made."""
        return run_sets(self.engine, self.policy, self._control.sets, self._control.remove_air_quakes, self.frame)

    def in_file_order(self, events: Mask) -> Ints:
        """The system's numbers of the marked events, in the order of the event file."""
        rows = np.flatnonzero(events)
        return rows[np.argsort(self.system.events[rows])]

    def initial(self) -> Located:
        """The catalog's locations and errors, for `hypoDD.loc`."""
        error_m = self.listed.quality[:, [0, 0, 1]] * 1000
        located = Located(self.listed.events, self._local_m(self.listed.events.place, self.frame), error_m)
        return located[np.argsort(self.system.events)]

    def located(self, attempt: Attempt, new_times: bool) -> Located:
        """The present locations with their 95% errors, for `hypoDD.reloc`.

        Without `new_times` the origin times stay the catalog's, as they do in hypoDD's file for each iteration.
        """
        state, events = self.engine.state, self.listed.events
        events = replace(events, place=state.place, time=events.time.shifted(state.time_shift_s * new_times))
        local_m = self._local_m(state.place, replace(self.frame, rotation_deg=0))
        return Located(events, local_m, self._errors_m(attempt))[self.in_file_order(attempt.present)]

    def _local_m(self, places: Floats, frame: FlatFrame) -> Floats:
        return 1000 * (frame.project(places) - [0, 0, self.centre[0, 2]])

    def _errors_m(self, attempt: Attempt) -> Floats:
        if self._svd is None:
            variances = local_variances(self.system, attempt.rows, self.engine.normal, attempt.fit)
        else:
            variances = self._svd.inverse_diagonal * attempt.fit.variance(4 * int(attempt.present.sum()))
        return 1000 * _SIGMAS_IN_AN_ERROR * np.sqrt(variances[:, :3])

    def event_usage(self, attempt: Attempt) -> DataUsage:
        """The numbers of data and the RMS residuals of each event that is left, in the event file's order."""
        return self._usage(attempt, self.system.arrivals.event, len(self.listed))[self.in_file_order(attempt.present)]

    def station_usage(self, attempt: Attempt) -> DataUsage:
        """The numbers of data and the RMS residuals of every station in the station file."""
        usage = self._usage(attempt, self.system.arrivals.station, len(self._data.station_list))
        return replace(usage, counts=usage.counts / 2)  # both arrivals of an equation are at its station

    def _usage(self, attempt: Attempt, owner: Array, count: int) -> DataUsage:
        sums = attempt.fit.by_owner(owner, self.system.arrivals.wave, count)
        counts = [sums[:, :, kind, 0] for kind in (1, 0)]
        totals, squares = sums.sum(axis=1)[:, ::-1].transpose(2, 0, 1)
        return DataUsage(np.hstack(counts), np.sqrt(squares / np.where(totals > 0, totals, np.nan)))

    def residual_text(self, attempt: Attempt) -> Iterator[Array]:
        """The lines of `hypoDD.res`: the data that are left, in the order and direction of their files."""
        system, links = self.system, self.system.links
        equations = np.flatnonzero(self.policy.alive)
        equations = equations[np.argsort(system.measures.row[equations], kind="stable")]
        times, pair = self.times[system.measures.row[equations]], run_numbers(links.start)[equations]
        residual_s = np.where(self._turned[equations], -1, 1) * system.residuals_s(attempt.fit.residual_s, equations)
        fitted = np.array(
            [residual_s, attempt.rows.weight.listed[equations], separations_km(self.engine, self.frame)[pair]]
        )
        return results.residual_text(times, self._data.listed.events.id, self._data.station_list.labels, fitted)

    def source_text(self, attempt: Attempt) -> Iterator[Array]:
        """The lines of `hypoDD.src`: rays from where the last iteration began.

        They go from every event to every station in use, or in a 3-D model only to those with data of that event.
        """
        events, arrivals = self.in_file_order(attempt.present), self.system.arrivals
        recorded = np.zeros((len(self._data.station_list), len(self.listed)), bool)
        used = attempt.fit.count.sum(axis=1) > 0
        recorded[arrivals.station[used], arrivals.event[used]] = True
        recorded = recorded[:, events] if self._grid else np.repeat(recorded.any(axis=1, keepdims=True), len(events), 1)
        station, rank = np.nonzero(recorded)
        for first in range(0, len(station), _RAYS_PER_PART):
            part = slice(first, first + _RAYS_PER_PART)
            table = self._rays(attempt.before.place, events[rank[part]], station[part])
            yield from results.source_text(table, self._control.model_kind)

    def _rays(self, places: Floats, event: Ints, station: Ints) -> RayTable:
        sites = self._data.station_list.stations.place
        rays = Rays(
            as_index(np.repeat(event, 2)),
            as_index(np.repeat(station, 2)),
            np.tile(np.arange(2, dtype=np.uint8), len(event)),
        )
        traced = self._model.times(places, sites, rays)
        ends = replace(self.listed.events, place=places)[event], self._data.station_list[station]
        geometry = ellipsoid.range_and_azimuth(places[event], sites[station])
        return RayTable(*ends, *geometry, traced.time_s.reshape(-1, 2), -traced.gradient.reshape(-1, 2, 3))
