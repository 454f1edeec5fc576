"""Weights that follow from the data. docs/method.md gives the statistical model behind them."""

from dataclasses import replace

import numpy as np

from rtdd import geometry
from rtdd.inversion.engine import Engine, Round
from rtdd.inversion.forward import State
from rtdd.inversion.medians import pair_medians
from rtdd.inversion.policy import Conclusion, Policy, warn_of_idle_keys
from rtdd.inversion.sample import Sample
from rtdd.inversion.start_ties import neighbour_sums
from rtdd.inversion.system import System
from rtdd.inversion.uncertainty.sandwich import sum_by_arrival
from rtdd.inversion.weighting.adaptive import constants, neighbourhood, noise
from rtdd.inversion.weighting.adaptive.constraints import Constraints
from rtdd.inversion.weighting.adaptive.correlation_noise import CorrelationNoise
from rtdd.inversion.weighting.adaptive.event_fit import (
    UNKNOWNS,
    EventFits,
    Prior,
    Readings,
    fit_events,
    posterior_covariances,
)
from rtdd.inversion.weighting.adaptive.group_errors import group_covariance
from rtdd.inversion.weighting.adaptive.pick_noise import PickNoise
from rtdd.inversion.weighting.adaptive.start_prior import StartPrior, among_neighbours
from rtdd.inversion.weighting.adaptive.starts import Scales, Starts
from rtdd.inversion.weights import EquationWeights, Weights
from rtdd.profile.settings import AUTO, Profile, ramp_value
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Mask, Singles, sum_runs
from rtdd.support.parallel import rowwise

_BIWEIGHT_KEYS = ("residual_cutoff", "correlation_gain", "use_pick_uncertainties")
_COARSE_ITERATIONS = 2
"""While residuals are mostly the events' own errors, they say nothing of stations or of separation."""
_FIRST_CYCLES = 3
"""Of fitting and weighing before the first step, so that no outlier throws an event; and in resampling."""


class AdaptivePolicy(Policy):
    """Each round fits every event alone against its neighbours, and learns from those fits what the data are worth."""

    learns = True

    def __init__(self, system: System, profile: Profile, uncertainty_s: Floats, starts: Starts, scales: Scales) -> None:
        """See `Scheme`."""
        settings, team = profile.solver, system.team
        warn_of_idle_keys(settings, _BIWEIGHT_KEYS, "biweight")
        self._system, self._settings, self._scales, self.iterations = system, settings, scales, settings.iterations
        self._picks = PickNoise(system.arrivals, starts, scales.travel_s, settings.outlier_scale, team)
        self._picks.tell_apart(system, uncertainty_s)
        self._picks.given_s = _given_pair(settings.pick_noise_s)
        self._starts = StartPrior(starts, system.graph.cluster, scales, _given_pair(settings.start_scatter_km), team)
        self._telling = ~starts.copied
        self.floats = settings.floats and not team.total(starts.model_km.any())
        """Whether clusters may sink or rise. Those that were located first are at the model's own depth already."""
        self._constraints = Constraints(system, scales, self.floats, starts.known)
        self._correlations = None
        if system.whole.correlated:
            given_s = _given_pair(settings.correlation_noise_s)
            self._correlations = CorrelationNoise(system, scales, given_s, settings.outlier_scale)
        self._sample = Sample.of(system)
        self._reach_km, self._fitted_reach_km, self._count = np.inf, np.inf, 0
        self._crowded = False
        self.pick_weight = np.ones(len(system.arrivals), np.float32)

    def weigh(self, iteration: int, state: State) -> Weights:
        """Revise the estimates of noise from the present residuals, and return the weights that follow from them."""
        system, settings, separation_km = self._system, self._settings, self._separations_km(state)
        taper = self._taper(state, separation_km, self._count >= _COARSE_ITERATIONS)
        shift = self._starts.shifts(state.place, state.time_shift_s)
        readings, fits, change = self._learn_from_fits(state, taper, shift)
        if self._count == 0:
            self._crowded = self._is_crowded(separation_km)
        weight, lag_s = EquationWeights.from_factors(taper, self._weigh_picks(readings)), None
        if self._correlations:
            change = max(
                change, self._correlations.learn(state, fits, readings.correlated, separation_km, self._picks.level_s)
            )
            self._limit_pick_noise(self._correlations)
            weight = EquationWeights.of(weight.each(system.links))
            lag_s = self._correlations.join(weight.listed)
        fits = fits.without_picks()
        del readings, separation_km
        error = np.sqrt(fits.covariance.diagonal(axis1=1, axis2=2))
        self._constraints.follow(shift, error**2)
        steady = self._count > _COARSE_ITERATIONS + 1 and change < constants.SETTLED_NOISE
        self.settled, self._count = steady and self._still(taper, error[:, :3]), self._count + 1
        prior = self._starts.rows(shift, constants.START_SHARE)
        early = self._crowded and self._count <= _COARSE_ITERATIONS
        constraints = self._constraints.rows(prior, fits, state.place[:, 2], early)
        return Weights(
            weight,
            ramp_value(settings.damping, iteration, self.iterations),
            ramp_value(settings.absolute_weight, iteration, self.iterations),
            held=(settings.hold_centroid,) * 2 + (settings.hold_centroid and not self.floats,),
            stiffness=constraints.stiffness,
            target=constraints.target,
            blur_km=np.maximum(constants.BLUR * error[:, 2], self._rough_km()),
            least_depth_km=self._constraints.least_depth_km,
            lag_s=lag_s,
            ties=among_neighbours(prior, system, taper, state.in_model)[1],
        )

    def _learn_from_fits(self, state: State, taper: Singles, shift: Floats) -> tuple[Readings, EventFits, float]:
        """Revise the noise of the picks and of the starts. Also returns by what share the former changed."""
        if self._count == 0:
            self._begin(state, taper)
        for _ in range(0 if self._count and self.draws is None else _FIRST_CYCLES - 1):
            self._cycle(state, taper, shift)
        readings, prior, fits, change = self._cycle(state, taper, shift)
        if self._count in (0, _COARSE_ITERATIONS):
            counts = sum_runs(readings.precision > 0, readings.start)
            self._starts.check_independence(readings, prior, self._telling & (counts >= UNKNOWNS))
        return readings, fits, change

    def _is_crowded(self, separation_km: Singles) -> bool:
        """Whether paired events mostly start closer together than starts are wrong, and so share those errors."""
        (apart_km,) = self._system.team.joined(separation_km[self._sample.pair])
        return bool(len(apart_km) and np.median(apart_km) < self._starts.scatter_km[0])

    def _begin(self, state: State, taper: Singles) -> None:
        readings = self._readings(state, taper)
        self._picks.begin(readings.offset_s, readings.offset_variance < np.inf)
        self._uniqueness = neighbourhood.uniqueness(self._system.arrivals, state, constants.RAY_SHARE)

    def _cycle(self, state: State, taper: Singles, shift: Floats) -> tuple[Readings, Prior, EventFits, float]:
        readings = self._readings(state, taper)
        prior = among_neighbours(self._starts.rows(shift), self._system, taper, state.in_model)[0]
        fits, informed = fit_events(readings, prior), self._informed(readings)
        self._system.team.share(fits.step, fits.covariance, informed)
        change = self._picks.learn(fits.picks, self._count >= _COARSE_ITERATIONS)
        self._starts.learn(shift, prior, fits, informed)
        return readings, prior, fits, change

    def _still(self, taper: Singles, error_km: Floats) -> bool:
        """Whether the last steps were small beside the errors: against the neighbours' steps, and less so outright."""
        step_km = self._constraints.damping.step
        sums = neighbour_sums(self._system, taper, np.column_stack([step_km, np.ones(len(step_km))]))
        rows = (team := self._system.team).sample(np.ones(len(sums), bool), team.events, constants.SAMPLE_SIZE)
        steps_km = (step_km[rows] - sums[rows, :3] / (sums[rows, 3:] + 1e-300), step_km[rows])
        own, whole = team.joined(*(np.abs(km / error_km[rows]).max(axis=1) for km in steps_km))
        return bool(max(np.median(own), np.percentile(own, 98) / 10, np.median(whole) / 10) < constants.SETTLED_STEP)

    def _rough_km(self) -> float:
        """Where correlation times show that the model is rough, the depths of its interfaces mean little."""
        if not self._correlations or self._count <= _COARSE_ITERATIONS:
            return 0.0
        return (
            constants.ROUGH_BLUR * np.sqrt(self._correlations.growth[0]) / self._scales.slowness * self._scales.range_km
        )

    def _separations_km(self, state: State) -> Singles:
        return self._system.separations_km(geometry.cartesian(state.place))

    def _taper(self, state: State, separation_km: Singles, refit: bool) -> Singles:
        if self._settings.taper_km != AUTO:
            self._reach_km = self._settings.taper_km
        elif refit:
            a, b, variance, picked = (
                self._sample.first,
                self._sample.second,
                self._picks.variance,
                self._system.graph.picked,
            )
            scaled = (state.residual_s[a] - state.residual_s[b]) / np.sqrt(variance[a] + variance[b])
            own = np.isfinite(scaled) & picked[a] & picked[b]
            apart_km, scaled = self._system.team.joined(
                separation_km[self._sample.pair[own]].astype(float), scaled[own]
            )
            if len(scaled):
                # Whatever the residuals say, half of the pairs keep a good part of their weight.
                least_km = max(constants.LEAST_REACH * float(np.median(apart_km)), 1e-12)
                self._fitted_reach_km = noise.reach_km(apart_km, scaled)
                self._reach_km = max(self._fitted_reach_km, least_km)
        return rowwise(
            lambda km: neighbourhood.taper_of(km.astype(float) / self._reach_km).astype(np.float32), separation_km
        )

    def _readings(self, state: State, taper: Singles) -> Readings:
        system = self._system
        # Which picks look like outliers must change with a resampling's draws, or its errors would be too small.
        drawn = self._picks.precision if self.draws is None else self._picks.precision * self.draws
        neighbours = neighbourhood.compare(system, taper, drawn, state.residual_s)
        correlated = self._correlations.readings(state.residual_s) if self._correlations else np.zeros((0, 2))
        return Readings(system.arrivals.start, state.gradient, *neighbours, correlated)

    def _informed(self, readings: Readings) -> Mask:
        """The events whose own data say where they are."""
        first = readings.start[:-1]
        informed = self._telling & np.logical_or.reduceat(readings.precision > 0, first)
        return (
            informed | np.logical_or.reduceat(readings.correlated[:, 0] > 0, first) if self._correlations else informed
        )

    def _weigh_picks(self, readings: Readings) -> Singles:
        """Renews `pick_weight`, and returns each pick's factor in its equations' weights."""
        team, precision, root = self._system.team, self._picks.precision, np.empty_like(self.pick_weight)
        (used,) = team.joined(precision[team.sample(readings.precision > 0, team.arrivals, constants.SAMPLE_SIZE)])
        usual = float(np.percentile(used.astype(float), 90)) if len(used) else np.inf
        picks = (precision, readings.offset_variance, self._uniqueness)
        parallel.divide(neighbourhood.weigh_picks, len(root), picks, usual, root, self.pick_weight)
        team.share_arrivals(root)
        return root

    def _limit_pick_noise(self, correlations: CorrelationNoise) -> None:
        """Picks that agree with each other, but not with the correlation times, are not as good as they seem."""
        beyond = (correlations.lag_scatter_s**2 - (2 * correlations.level_s) ** 2) / 16
        self._picks.least_s = np.sqrt(np.fmax(beyond, (constants.FINEST_SHARE * self._scales.travel_s) ** 2))

    def conclude(self, engine: Engine, last: Round) -> Conclusion:
        """Errors are found where the events are. Then each cluster that floated is moved back to its depth."""
        if self._correlations:
            equations = sum_by_arrival(self._system, last.rows.weight, last.state.residual_s).equations
        else:
            equations = np.column_stack([last.normal.equations, 0 * last.normal.equations])
        covariance, data_error_km, soundness = self._covariances(engine, last.weights)
        final = self._constraints.moved_back(engine.forward, last.state)
        return Conclusion(final, covariance, equations, data_error_km, self._pick_noise_s, self._choices(), soundness)

    @property
    def _pick_noise_s(self) -> Floats:
        """Of a median P pick and S pick; NaN for a wave that has none."""
        system = self._system
        linked, of_s = (
            np.count_nonzero(system.linked),
            np.count_nonzero(system.linked & system.arrivals.wave.view(bool)),
        )
        return np.where(system.team.total(np.array([linked - of_s, of_s])) > 0, self._picks.level_s, np.nan)

    def _covariances(self, engine: Engine, last: Weights) -> tuple[Floats, Floats, Singles]:
        """Of each event against its neighbours, in the engine's state and under its `last` weights.

        Also returns its errors in km without its start, which show what the data alone leave open, and each
        pick's soundness.
        """
        state = engine.state
        taper = self._taper(state, separation_km := self._separations_km(state), False)
        readings = self._readings(state, taper)
        alone = np.sqrt(fit_events(readings, self._starts.vague()).covariance.diagonal(axis1=1, axis2=2)[:, :3])
        prior = self._starts.cautious(self._starts.shifts(state.place, state.time_shift_s))
        prior, ties = among_neighbours(prior, self._system, taper, state.in_model)
        covariance = posterior_covariances(
            readings,
            prior,
            self._picks.variance,
            self._picks.mixture,
            self._model_variance(separation_km),
            self._system.team,
        )
        if self._correlations:
            weights = replace(last, stiffness=None, target=None, ties=ties, damping=0.0, absolute=0.0, held=(True,) * 3)
            covariance += group_covariance(self._system, engine.linearise(weights), engine.normal)
        return covariance, alone, self._soundness(readings)

    def _soundness(self, readings: Readings) -> Singles:
        unit, scale = self._picks.mixture.width**2, self._settings.outlier_scale

        def judged(offset_s: Singles, doubt: Singles, variance: Singles) -> Singles:
            return noise.soundness(np.square(offset_s, dtype=float) / (unit * variance + doubt), scale).astype(
                np.float32
            )

        return rowwise(judged, readings.offset_s, readings.offset_variance, self._picks.variance)

    def _model_variance(self, separation_km: Singles) -> Singles:
        """For each arrival, how much of the model's error it does not share with its neighbours, in s²."""
        arrivals, picks, square_km2 = self._system.arrivals, self._picks, pair_medians(self._system, separation_km) ** 2
        measured = (
            self._correlations.growth + 0 * self._correlations.level_s if self._correlations else np.full(2, np.nan)
        )

        def unshared(wave: Array, variance: Singles, event: Array) -> Singles:
            # The reach was fitted to residuals in units of each pick's noise, so a precise pick bounds that error.
            noise_s2 = np.minimum(picks.level_s.take(wave) ** 2, variance * picks.mixture.width**2)
            growth = np.where(
                np.isnan(measured).take(wave), 2 * noise_s2 / self._fitted_reach_km**2, measured.take(wave)
            )
            return (growth * square_km2.take(event)).astype(np.float32)

        return rowwise(unshared, arrivals.wave, picks.variance, arrivals.event)

    def _choices(self) -> dict[str, tuple[float, ...]]:
        """The latest values, under the keys that would fix them."""
        chosen = {
            "pickNoise": tuple(self._pick_noise_s),
            "taperDistance": (self._reach_km,),
            "startScatter": self._starts.scatter_km,
        }
        if self._correlations:
            chosen["correlationNoise"] = tuple(self._correlations.level_s)
        return chosen


def _given_pair(values: tuple[float | str, ...]) -> Floats | None:
    """A setting of one or two values as two; None if it is left to be estimated."""
    return None if AUTO in values else np.array([values[0], values[-1]], float)
