"""scrtdd's weighting: pick classes, times Tukey's biweight of the residual."""

from typing import Any, NamedTuple

import numpy as np

from rtdd.catalog.links import PackedLinks
from rtdd.inversion.engine import Engine, Round
from rtdd.inversion.forward import State
from rtdd.inversion.medians import MAD_PER_SIGMA, residual_spread_s
from rtdd.inversion.policy import Conclusion, PickRows, Policy, SingleEventPolicy, SingleEventProblem, warn_of_idle_keys
from rtdd.inversion.system import System
from rtdd.inversion.uncertainty import sandwich
from rtdd.inversion.weighting.adaptive.starts import Scales, Starts
from rtdd.inversion.weights import EquationWeights, Weights
from rtdd.profile.settings import Profile, Solver, ramp_value
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Singles
from rtdd.support.jit import inlined, kernel

# A smaller MAD is rounding error in data that fit exactly, and no measure of what an outlier is.
_LEAST_MAD_S = 1e-10
_ADAPTIVE_KEYS = (
    *("float_depth", "locate_first", "min_depth_km", "pick_noise_s", "correlation_noise_s"),
    *("outlier_scale", "taper_km", "start_scatter_km"),
)


class _Scales(NamedTuple):
    cluster: Index
    per_cutoff: Floats
    """For each cluster, 1 / the residual at which the weight reaches zero."""
    lag_s: Singles
    gain: Singles
    """For each equation, what its correlation multiplies the prior by. Like the lags, empty without any."""


def class_weights(uncertainty_s: Floats, bounds_s: tuple[float, ...]) -> Floats:
    """1/2ᵏ for class k. A value on a bound is in the lower class, except on the last."""
    if len(bounds_s) < 2:
        return np.ones(len(uncertainty_s))
    classified = (uncertainty_s >= bounds_s[0]) & (uncertainty_s < bounds_s[-1])
    return 0.5 ** np.where(classified, np.searchsorted(bounds_s[1:], uncertainty_s), len(bounds_s) - 1)


def _correlation_gain(settings: Solver, coefficient: Array) -> Array:
    """What a correlation time multiplies its equation's weight by: `xcorrWeightScaler` at a coefficient of 1."""
    return 1 + (settings.correlation_gain - 1) * coefficient


def _taper(share_of_cutoff: Any) -> Any:
    """max(0, 1 − x²), whose square is Tukey's biweight; 0 for NaN. It takes a number or an array."""
    return np.fmax(1 - share_of_cutoff**2, 0.0)


_taper_in_kernel = inlined(_taper)


class BiweightPolicy(Policy):
    """Each cluster's residuals are cut off at a multiple of their MAD, which falls from one iteration to the next."""

    def __init__(self, system: System, profile: Profile, uncertainty_s: Floats, starts: Starts, scales: Scales) -> None:
        """See `Scheme`. These weights make no use of the starts, nor of the network's size."""
        self._system, self._settings = system, profile.solver
        warn_of_idle_keys(profile.solver, _ADAPTIVE_KEYS, "adaptive")
        self.iterations = profile.solver.iterations
        classes = profile.uncertainty_classes_s if profile.solver.use_pick_uncertainties else ()
        self.pick_weight = class_weights(uncertainty_s, classes).astype(np.float32)
        quality = system.measures.quality * system.measures.correlated
        self._gain = _correlation_gain(profile.solver, quality).astype(np.float32)
        self._weight = np.empty(system.links.equation_count, np.float32)

    def weigh(self, iteration: int, state: State) -> Weights:
        """The weights, with the cut-off, the damping and the absolute weight of this iteration."""
        system, settings = self._system, self._settings
        cutoff, damping, absolute = (
            ramp_value(ramp, iteration, self.iterations)
            for ramp in (settings.residual_cutoff, settings.damping, settings.absolute_weight)
        )
        per_cutoff = np.zeros(system.cluster_count)
        if cutoff > 0:
            _, mad_s = residual_spread_s(
                system.links, system.measures.lag_s, state.residual_s, system.cluster_equation_start
            )
            np.divide(MAD_PER_SIGMA / cutoff, mad_s, out=per_cutoff, where=mad_s > _LEAST_MAD_S)
        scales = _Scales(system.graph.cluster, per_cutoff, system.measures.lag_s, self._gain)
        arguments = (system.links, state.residual_s, self.pick_weight, scales, self._weight)
        parallel.divide(_weigh, system.links.start, *arguments)
        return Weights(EquationWeights.of(self._weight), damping, absolute, (settings.hold_centroid,) * 3)

    def conclude(self, engine: Engine, last: Round) -> Conclusion:
        """Errors are exact if the solver can give them, and else come from each event's own residuals."""
        sums = sandwich.sum_by_arrival(self._system, last.rows.weight, last.state.residual_s)
        if exact := getattr(engine.solver, "covariances", None):
            covariance = exact(last.rows, last.normal, self._slope())
        else:
            covariance = sandwich.sandwich(self._system, last.state.gradient, sums, self._softness())
        return Conclusion(last.state, covariance, sums.equations)

    def _softness(self) -> float:
        """By how much the weights overstate the fit's stiffness."""
        rows = slice(None, None, len(self._weight) // 50_000 + 1)
        stated = float(np.square(self._weight[rows], dtype=float).sum())
        return stated / max(self._slope(rows).sum(), 0.1 * stated, 1e-300)

    def _slope(self, rows: slice = slice(None)) -> Floats:
        """d(w²·r)/dr for each equation, at the latest weights: with w = p·t², it is p²·t³·(9t − 8)."""
        first, second = self._system.ends(rows)
        prior = (self.pick_weight[first] + self.pick_weight[second].astype(float)) / 2
        prior = prior * self._gain[rows] if len(self._gain) else prior
        taper = np.sqrt(self._weight[rows] / np.maximum(prior, 1e-30))
        return prior**2 * taper**3 * (9 * taper - 8)


class BiweightSingleEvent(SingleEventPolicy):
    """The same weights for one new event, with the MAD of its own equations."""

    def __init__(self, problem: SingleEventProblem, settings: Solver) -> None:
        self._problem, self._settings, self.weight = problem, settings, problem.prior
        self.soundness = problem.prior
        self._prior = (
            (problem.prior[problem.own] + problem.other_prior) / 2 * _correlation_gain(settings, problem.coefficient)
        )

    def rows(self, iteration: int, residual_s: Floats) -> PickRows:
        """Each pick's equations, and its absolute row, folded into their weighted mean."""
        problem, settings, count = self._problem, self._settings, len(residual_s)
        cutoff, absolute = (
            ramp_value(ramp, iteration, settings.iterations)
            for ramp in (settings.residual_cutoff, settings.absolute_weight)
        )
        target_s = problem.residual_s + problem.lag_s
        known = np.isfinite(difference_s := residual_s[problem.own] - target_s)
        weight = self._prior * known
        if (
            cutoff > 0
            and known.any()
            and (mad_s := np.median(np.abs(difference_s[known] - np.median(difference_s[known])))) > 0
        ):
            weight = weight * _taper(difference_s * MAD_PER_SIGMA / (cutoff * mad_s)) ** 2
        own = (
            absolute
            * np.bincount(problem.own, weight, count)
            / np.maximum(np.bincount(problem.own, weight > 0, count), 1)
        )
        information = np.bincount(problem.own, weight**2, count) + own**2
        return PickRows(
            np.bincount(problem.own, weight**2 * target_s, count) / np.maximum(information, 1e-300), information
        )

    def covariance(self, inverse: Floats, design: Floats, pull: Floats) -> Floats:
        """From the scatter of each pick's summed residuals, as `uncertainty.sandwich` has it."""
        scatter = (design.T * pull**2) @ design
        return inverse @ scatter @ inverse * (len(pull) / (len(pull) - 4) if len(pull) > 4 else np.nan)


@kernel
def _weigh(
    low: int, high: int, links: PackedLinks, residual_s: Floats, prior: Singles, scales: _Scales, weight: Singles
) -> None:
    """w = gain · (prior₁ + prior₂)/2 · max(0, 1 − (r / cutoff)²)², and 0 where r is NaN."""
    for pair in range(low, high):
        per_cutoff = scales.per_cutoff[scales.cluster[links.event1[pair]]]
        first, second = links.arrival_start[links.event1[pair]], links.arrival_start[links.event2[pair]]
        for equation in range(links.start[pair], links.start[pair + 1]):
            a, b = first + links.slot1[equation], second + links.slot2[equation]
            difference_s, mean_prior = residual_s[a] - residual_s[b], (prior[a] + prior[b]) / 2
            if len(scales.lag_s):
                difference_s, mean_prior = difference_s - scales.lag_s[equation], mean_prior * scales.gain[equation]
            taper = _taper_in_kernel(difference_s * per_cutoff)
            weight[equation] = mean_prior * taper * taper
