"""Where the events are now, and how well their picks fit there."""

from dataclasses import dataclass

import numpy as np

from rtdd import geometry
from rtdd.inversion.system import Graph, System
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Mask
from rtdd.support.jit import kernel
from rtdd.traveltime.interface import Blurrable, Model, Rays, TravelTimes


@dataclass(frozen=True)
class State:
    """The hypocentres at one moment of the iterations, and the fit of the arrivals there."""

    place: Floats
    """Each event's latitude, longitude and depth (km)."""
    time_shift_s: Floats
    """The origin time less the catalog's."""
    residual_s: Floats
    """For each arrival, observed less computed; NaN where it cannot be used."""
    gradient: Floats
    """For each arrival, the derivatives of its travel time by its event's move east, north and down, in s/km."""
    in_model: Mask
    """The events for which the model gave enough times. The others have no residuals."""
    timed: Mask
    """The arrivals for which the model gave a time."""


class Forward:
    """The forward problem: from hypocentres to residuals, with one travel time per arrival."""

    def __init__(
        self,
        system: System,
        model: Model,
        stations: Floats,
        turn: Floats | None = None,
        *,
        phase: Array | None = None,
        least_times: int = 1,
    ) -> None:
        """`turn` multiplies rows of east, north and down into the axes of the unknowns, if those are others.

        `phase` numbers each arrival's table, if that is not its wave's. An event is in the model while that gives
        `least_times` of the times in its equations, or all of them.
        """
        self._turn, self._least_times = turn, least_times
        self.system, self._model, self._stations = system, model, stations
        self._rays = Rays(
            system.arrivals.event, system.arrivals.station, system.arrivals.wave if phase is None else phase
        )

    def part(self, low: int, high: int) -> "Forward":
        """The forward problem of the clusters from `low` up to `high` alone."""
        first, end = self.system.arrivals.start[self.system.cluster_start[[low, high]]]
        system, phase = self.system.part(low, high), self._rays[2][first:end]
        return Forward(system, self._model, self._stations, self._turn, phase=phase, least_times=self._least_times)

    def at(self, place: Floats, time_shift_s: Floats, blur_km: Floats | None = None) -> State:
        """Compute the residuals and derivatives at these hypocentres.

        In layers, times are averaged over `blur_km` above and below, so that no event sticks at an interface.
        """
        computed, in_model = self._times(place, blur_km), np.empty(len(place), bool)
        arrivals = self.system.arrivals
        graph, linked = self.system.graph, self.system.linked
        parallel.divide(_find_in_model, arrivals.start, graph, linked, computed.valid, self._least_times, in_model)
        parallel.divide(_subtract, arrivals.start, graph, arrivals.travel_time_s, time_shift_s, computed, in_model)
        gradient = computed.gradient if self._turn is None else computed.gradient @ self._turn
        return State(place, time_shift_s, computed.time_s, gradient, in_model, computed.valid)

    def after(self, state: State, step: Floats, blur_km: Floats | None = None) -> State:
        """The state after each event has made its step: east, north, down (km) and in origin time (s)."""
        step_km = step[:, :3] if self._turn is None else step[:, :3] @ self._turn.T
        return self.at(geometry.moved(state.place, step_km), state.time_shift_s + step[:, 3], blur_km)

    def _times(self, place: Floats, blur_km: Floats | None) -> TravelTimes:
        if blur_km is None or not isinstance(self._model, Blurrable):
            return self._model.times(place, self._stations, self._rays)
        return self._model.blurred_times(place, blur_km, self._stations, self._rays)


@kernel
def _find_in_model(low: int, high: int, graph: Graph, linked: Mask, valid: Mask, least: int, in_model: Mask) -> None:
    for event in range(low, high):
        wanted = given = 0
        for arrival in range(graph.arrival_start[event], graph.arrival_start[event + 1]):
            counts = linked[arrival] or not graph.picked[arrival]
            wanted += counts
            given += counts and valid[arrival]
        in_model[event] = given >= min(least, wanted)


@kernel
def _subtract(
    low: int, high: int, graph: Graph, observed_s: Floats, shift_s: Floats, computed: TravelTimes, in_model: Mask
) -> None:
    """Turn the computed times into residuals, in place. A pick before its event's new origin time is left out."""
    for event in range(low, high):
        for arrival in range(graph.arrival_start[event], graph.arrival_start[event + 1]):
            travel_s = observed_s[arrival] - shift_s[event]
            usable = in_model[event] and computed.valid[arrival] and (travel_s >= 0 or not graph.picked[arrival])
            computed.time_s[arrival] = travel_s - computed.time_s[arrival] if usable else np.nan


def event_rms_s(system: System, residual_s: Floats, pick_weight: Floats) -> Floats:
    """√(Σ(w·r)² / Σw²) over each event's picks that are in an equation; NaN where it has none."""
    rms_s, start = np.empty(len(system.events)), system.arrivals.start
    parallel.divide(_weighted_rms, start, start, system.linked, residual_s, pick_weight, rms_s)
    return rms_s


@kernel
def _weighted_rms(
    low: int, high: int, start: Index, linked: Mask, residual_s: Floats, weight: Floats, rms_s: Floats
) -> None:
    for event in range(low, high):
        total = norm = 0.0
        for arrival in range(start[event], start[event + 1]):
            if linked[arrival] and not np.isnan(residual_s[arrival]):
                total += (weight[arrival] * residual_s[arrival]) ** 2
                norm += weight[arrival] ** 2
        rms_s[event] = np.sqrt(total / norm)
