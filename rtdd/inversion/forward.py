"""Where the events are now, and how well their picks fit there."""

from dataclasses import dataclass

import numpy as np

from rtdd import geometry
from rtdd.inversion.system import Graph, System
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Ints, Mask, Singles, gather_runs, run_numbers
from rtdd.support.jit import kernel
from rtdd.traveltime.interface import Blurrable, Model, Rays, TravelTimes

_RAYS_AT_A_TIME = 1 << 17


@dataclass(frozen=True)
class State:
    """The hypocentres at one moment of the iterations, and the fit of the arrivals there."""

    place: Floats
    """Each event's latitude, longitude and depth (km)."""
    time_shift_s: Floats
    """The origin time less the catalog's."""
    residual_s: Floats
    """For each arrival, observed less computed; NaN where it cannot be used."""
    gradient: Singles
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
        self._phase = system.arrivals.wave if phase is None else phase

    def on(self, system: System, events: Ints | None = None) -> "Forward":
        """The same forward problem on another system, which has the same events or else these of them."""
        phase = self._phase if events is None else self._phase[gather_runs(self.system.arrivals.start, events)]
        return Forward(system, self._model, self._stations, self._turn, phase=phase, least_times=self._least_times)

    def at(self, place: Floats, time_shift_s: Floats, blur_km: Floats | None = None) -> State:
        """Compute the residuals and derivatives at these hypocentres.

        In layers, times are averaged over `blur_km` above and below, so that no event sticks at an interface.
        """
        system, count = self.system, len(self.system.arrivals)
        columns = (np.empty(count), np.empty((count, 3), np.float32), np.empty(len(place), bool), np.empty(count, bool))
        state, start = State(place, time_shift_s, *columns), system.arrivals.start
        for low, high in parallel.pieces(start, _RAYS_AT_A_TIME):
            own = start[low : high + 1] - start[low]
            computed = self._times(state, blur_km, slice(low, high), own)
            if self._turn is not None:
                computed = computed._replace(gradient=computed.gradient @ self._turn)
            given = (system.linked, system.arrivals.travel_time_s, time_shift_s)
            parallel.divide(_subtract, own, low, system.graph, given, computed, self._least_times, columns)
        return state

    def after(self, state: State, step: Floats, blur_km: Floats | None = None) -> State:
        """The state after each event has made its step: east, north, down (km) and in origin time (s)."""
        step_km = step[:, :3] if self._turn is None else step[:, :3] @ self._turn.T
        return self.at(geometry.moved(state.place, step_km), state.time_shift_s + step[:, 3], blur_km)

    def _times(self, state: State, blur_km: Floats | None, events: slice, start: Index) -> TravelTimes:
        arrivals = self.system.arrivals
        rows = slice(arrivals.start[events.start], arrivals.start[events.stop])
        rays = Rays(run_numbers(start), arrivals.station[rows], self._phase[rows])
        if blur_km is None or not isinstance(self._model, Blurrable):
            return self._model.times(state.place[events], self._stations, rays)
        return self._model.blurred_times(state.place[events], blur_km[events], self._stations, rays)


@kernel
def _subtract(
    low: int,
    high: int,
    first_event: int,
    graph: Graph,
    given: tuple[Mask, Floats, Floats],
    computed: TravelTimes,
    least: int,
    state: tuple[Floats, Singles, Mask, Mask],
) -> None:
    """Enter the times that were computed for the events from `first_event` on, as residuals.

    A pick before its event's new origin time is left out.
    """
    (linked, observed_s, shift_s), (residual_s, gradient, in_model, timed) = given, state
    base = graph.arrival_start[first_event]
    for event in range(first_event + low, first_event + high):
        wanted = found = 0
        for arrival in range(graph.arrival_start[event], graph.arrival_start[event + 1]):
            counts, timed[arrival] = linked[arrival] or not graph.picked[arrival], computed.valid[arrival - base]
            wanted, found = wanted + counts, found + (counts and timed[arrival])
        in_model[event] = found >= min(least, wanted)
        for arrival in range(graph.arrival_start[event], graph.arrival_start[event + 1]):
            travel_s = observed_s[arrival] - shift_s[event]
            usable = in_model[event] and timed[arrival] and (travel_s >= 0 or not graph.picked[arrival])
            residual_s[arrival] = travel_s - computed.time_s[arrival - base] if usable else np.nan
            for axis in range(3):
                gradient[arrival, axis] = computed.gradient[arrival - base, axis]


def event_rms_s(system: System, residual_s: Floats, pick_weight: Singles) -> Floats:
    """√(Σ(w·r)² / Σw²) over each event's picks that are in an equation; NaN where it has none."""
    rms_s, start = np.empty(len(system.events)), system.arrivals.start
    parallel.divide(_weighted_rms, start, start, system.linked, residual_s, pick_weight, rms_s)
    return rms_s


@kernel
def _weighted_rms(
    low: int, high: int, start: Index, linked: Mask, residual_s: Floats, weight: Singles, rms_s: Floats
) -> None:
    for event in range(low, high):
        total = norm = 0.0
        for arrival in range(start[event], start[event + 1]):
            if linked[arrival] and not np.isnan(residual_s[arrival]):
                total += (weight[arrival] * residual_s[arrival]) ** 2
                norm += np.float64(weight[arrival]) ** 2
        rms_s[event] = np.sqrt(total / norm)
