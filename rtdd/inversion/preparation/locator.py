"""Locating each event alone, by its absolute times."""

from dataclasses import dataclass

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.inversion.weighting.adaptive import constants
from rtdd.inversion.weighting.adaptive.constraints import OscillationDamping
from rtdd.inversion.weighting.adaptive.event_fit import UNKNOWNS, EventFits, Prior, Readings, fit_events
from rtdd.inversion.weighting.adaptive.neighbourhood import NeighbourResiduals
from rtdd.inversion.weighting.adaptive.pick_noise import PickNoise
from rtdd.inversion.weighting.adaptive.start_prior import StartPrior
from rtdd.inversion.weighting.adaptive.starts import P_AND_S, Scales, Starts
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Mask, Singles
from rtdd.support.jit import kernel
from rtdd.traveltime.interface import Model, Rays, TravelTimes

_MOST_STEPS = 15


@dataclass(frozen=True)
class Network:
    """What locating needs, apart from the events."""

    model: Model
    stations: Floats
    scales: Scales
    outlier_scale: float


class Locator:
    """Gauss-Newton steps for each event alone. A station's delay is the mean residual of the other events there."""

    def __init__(self, network: Network, arrivals: Arrivals, phase: Array, starts: Starts) -> None:
        self._network, self._arrivals, self._rays = network, arrivals, Rays(arrivals.event, arrivals.station, phase)
        self.noise = PickNoise(arrivals, starts, network.scales.travel_s, network.outlier_scale)
        self.place, self.time_shift_s, self._begun = starts.place, starts.time_shift_s, False
        self._times = self._traced(self.place)

    def _traced(self, place: Floats) -> TravelTimes:
        times = self._network.model.times(place, self._network.stations, self._rays)
        return times._replace(gradient=parallel.rowwise(lambda own: own.astype(np.float32), times.gradient))

    def _readings(self, delays: Mask | None) -> Readings:
        arrivals, times = self._arrivals, self._times
        found = NeighbourResiduals(*np.empty((3, len(arrivals)), np.float32))
        picks = (arrivals.start, arrivals.travel_time_s, self.time_shift_s, self.noise.precision)
        parallel.divide(_absolute_residuals, arrivals.start, picks, times, found)
        if delays is not None:
            rays, count = (arrivals.start, arrivals.key, delays), int(arrivals.key.max(initial=0)) + 1
            sums = np.sum(parallel.in_pieces(_sum_delays, arrivals.start, rays, found, count, size=1 << 19), axis=0)
            prior = (constants.MODEL_ERROR * self._network.scales.travel_s) ** -2
            parallel.divide(_take_off_delays, arrivals.start, rays, sums, prior, found)
        return Readings(arrivals.start, times.gradient, *found, np.zeros((0, 2)))  # type: ignore[arg-type]

    def fit(self, prior: Prior, delays: Mask | None) -> EventFits:
        """Each event's next step, and new weights. `delays` are the events that show the stations' delays, if any."""
        if not self._begun:
            self.noise.begin(self._readings(delays).offset_s, self._times.valid)
            self._begun = True
        fits = fit_events(self._readings(delays), prior)
        self.noise.learn(fits.picks, False)
        return fits

    def losses(self, level_s: Floats) -> Floats:
        """Each event's misfit, if P and S picks have this noise. It is infinite where the model lacks a time."""
        loss = cauchy_loss(self._readings(None).offset_s, level_s[self._arrivals.wave])
        return np.bincount(self._rays.source, np.where(self._times.valid, loss, np.inf), len(self.place)).astype(float)

    def model_error_s(self) -> float:
        """The scatter of the stations' mean residuals, as for P. With few stations it is little more than a guess."""
        readings, arrivals = self._readings(None), self._arrivals
        weight = np.bincount(arrivals.key, readings.precision)
        rays, wave = weight > 0, np.bincount(arrivals.key, arrivals.wave) > 0
        mean_s = np.bincount(arrivals.key, readings.precision.astype(float) * readings.offset_s)[rays] / weight[rays]
        counted = (sizes := np.bincount(arrivals.key)[rays]) / (sizes + constants.PRIOR_DATA)
        squares = counted @ (mean_s / P_AND_S[wave[rays].astype(int)]) ** 2 / counted.mean() if rays.any() else 0.0
        freedom, guess_s = max(rays.sum() - UNKNOWNS, 0), constants.MODEL_ERROR / 2 * self._network.scales.travel_s
        seen = np.log(squares / freedom + 1e-300) / 2 if freedom else 0.0
        return float(
            np.exp((freedom * seen + constants.PRIOR_LEVEL * np.log(guess_s)) / (freedom + constants.PRIOR_LEVEL))
        )

    def move(self, step: Floats) -> None:
        """No event goes more than half-way up to the ground, where depth has no derivative, nor out of the model."""
        scales, count = self._network.scales, len(step)
        step = step / np.maximum(np.linalg.norm(step[:, :3], axis=1) / (scales.range_km / 2), 1)[:, None]
        step[:, 2] = np.maximum(step[:, 2], np.minimum((scales.ground_km - self.place[:, 2]) / 2, 0))
        place = geometry.moved(self.place, step[:, :3])
        times = self._traced(place)
        had, has = (np.bincount(self._rays.source[own.valid], minlength=count) for own in (self._times, times))
        if (out := has < np.minimum(had, UNKNOWNS + 2)).any():
            place[out], step[out] = self.place[out], 0
            times = self._traced(place)
        self.place, self.time_shift_s, self._times = place, self.time_shift_s + step[:, 3], times

    def converge(self, prior: "StartPrior | WidePrior", delays: Mask | None, moving: Mask) -> EventFits:
        """Step until the `moving` events are within their errors of where they would end."""
        damping = OscillationDamping(len(moving))
        for number in range(_MOST_STEPS):
            rows = prior.rows(shift := prior.shifts(self.place, self.time_shift_s))
            fits = self.fit(rows, delays)
            prior.learn(shift, rows, fits, moving)
            damping.follow(fits.step[:, :3])
            step = fits.step * (moving / (1 + damping.strength))[:, None]
            self.move(step)
            error_km = np.sqrt(fits.covariance[moving, :3, :3].trace(axis1=1, axis2=2))
            if number > 2 and np.percentile(np.linalg.norm(step[moving, :3], axis=1) / error_km, 95) < 0.5:
                break
        return fits


@dataclass(frozen=True)
class WidePrior:
    """Only keeps an event that its picks cannot place from leaving the network."""

    place: Floats
    scales: Scales

    def shifts(self, place: Floats, time_shift_s: Floats) -> Floats:
        return np.column_stack([geometry.offsets_km(self.place, place), np.zeros(len(place))])

    def rows(self, shift: Floats) -> Prior:
        range_km = self.scales.range_km
        depth_km = np.clip(self.place[:, 2] - self.scales.ground_km, usual_depth_km(self.scales), range_km)
        sigma = np.tile([range_km, range_km, 0, 100 * self.scales.travel_s], (len(shift), 1))
        sigma[:, 2] = depth_km
        return Prior(sigma**-2, -shift)

    def learn(self, shift: Floats, prior: Prior, fits: EventFits, used: Mask) -> None:
        """It stays as it is."""


def cauchy_loss(offset: Array, sigma: Floats | float) -> Floats:
    """What a misfit costs, if it has heavy tails about this sigma."""
    return np.log1p((offset / (2 * sigma)) ** 2)


def usual_depth_km(scales: Scales) -> float:
    """Where the search for an unknown depth begins, below the ground."""
    return min(constants.USUAL_DEPTH_KM, scales.range_km / 4)


@kernel
def _absolute_residuals(
    low: int, high: int, picks: tuple[Index, Floats, Floats, Singles], times: TravelTimes, found: NeighbourResiduals
) -> None:
    start, observed_s, shift_s, precision = picks
    for event in range(low, high):
        for a in range(start[event], start[event + 1]):
            found.offset_s[a], found.variance[a], found.precision[a] = 0.0, np.inf, 0.0
            if times.valid[a]:
                found.offset_s[a] = observed_s[a] - shift_s[event] - times.time_s[a]
                found.variance[a], found.precision[a] = 0.0, precision[a]


@kernel
def _sum_delays(low: int, high: int, rays: tuple[Index, Index, Mask], found: NeighbourResiduals, count: int) -> Floats:
    """For each of `count` keys, Σp and Σp·r over the marked events."""
    (start, key, delays), sums = rays, np.zeros((count, 2))
    for event in range(low, high):
        if delays[event]:
            for a in range(start[event], start[event + 1]):
                sums[key[a], 0] += found.precision[a]
                sums[key[a], 1] += np.float64(found.precision[a]) * found.offset_s[a]
    return sums


@kernel
def _take_off_delays(
    low: int, high: int, rays: tuple[Index, Index, Mask], sums: Floats, prior: float, found: NeighbourResiduals
) -> None:
    """A pick's delay is the weighted mean of the others' residuals, and of a zero with the precision `prior`."""
    start, key, delays = rays
    for event in range(low, high):
        for a in range(start[event], start[event + 1]):
            own = np.float64(found.precision[a]) * delays[event]
            variance = 1 / (max(sums[key[a], 0] - own, 0.0) + prior)
            found.offset_s[a] -= (sums[key[a], 1] - own * found.offset_s[a]) * variance
            found.variance[a] += variance
