"""One event against neighbours that stay where they are: the system of a whole catalog, with four unknowns.

The neighbours' residuals are then constants, so the equations of one pick fold into one row.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.inversion.medians import MAD_PER_SIGMA, group_medians
from rtdd.inversion.weighting.adaptive.neighbourhood import taper_of
from rtdd.profile.settings import AUTO, Solver, ramp_value
from rtdd.support.arrays import Array, Floats, Ints, Mask
from rtdd.traveltime.interface import TravelTimes

_PRIOR_PICKS = 10
_SOFTNESS = 1.3
"""By how much robust weights overstate the stiffness of a fit, as whole catalogs show."""


@dataclass(frozen=True)
class Problem:
    times: Callable[[Floats], TravelTimes]
    """Of the event's picks, from a place."""
    observed_s: Floats
    """For each pick, like the wave and the prior weight."""
    wave: Array
    prior: Floats
    own: Ints
    """For each equation its pick, and then the neighbour's columns."""
    residual_s: Floats
    other_prior: Floats
    separation_km: Floats
    lag_s: Floats
    coefficient: Floats
    """0 where the difference is that of the picks."""


class Fit(NamedTuple):
    place: Floats
    """One row."""
    time_shift_s: float
    residual_s: Floats
    """For each pick; NaN where the model has no time."""
    weight: Floats
    """From 0 to 1, and NaN for a pick that is in no equation."""
    covariance: Floats


class _Rows(NamedTuple):
    """For each pick: its residual should be `target_s`, with this squared weight."""

    target_s: Floats
    information: Floats


def solve(problem: Problem, place: Floats, time_shift_s: float, settings: Solver) -> Fit | None:
    """None if the event lies outside the model."""
    policy = (_Adaptive if settings.weighting == "adaptive" else _Biweight)(problem, settings)
    computed, brake, previous, settled = problem.times(place), 1.0, np.zeros(4), False
    for iteration in range(settings.iterations + 1):
        residual_s = np.where(computed.valid, problem.observed_s - time_shift_s - computed.time_s, np.nan)
        design = np.column_stack([computed.gradient, np.ones(len(residual_s))])
        design[~computed.valid] = 0
        rows = policy.rows(iteration, residual_s)
        normal = (design.T * rows.information) @ design
        if (rows.information > 0).sum() < 4:
            return None
        # A little damping always, for a depth that no ray feels.
        damping = max(ramp_value(settings.damping, iteration, settings.iterations), 1e-3)
        inverse = np.linalg.inv(normal + np.diag(damping**2 * normal.diagonal() + 1e-9 * normal.diagonal()[:3].max()))
        pull = rows.information * np.nan_to_num(residual_s - rows.target_s)
        if settled or iteration == settings.iterations:
            break
        step = inverse @ (pull @ design)
        brake = brake / 2 if step[:3] @ previous[:3] < -0.3 * previous[:3] @ previous[:3] else min(1.5 * brake, 1)
        previous = step = step * min(brake, policy.longest_km / max(float(np.linalg.norm(step[:3])), 1e-30))
        moved = geometry.moved(place, step[None, :3])
        if (after := problem.times(moved)).valid.sum() < min(computed.valid.sum(), 6):
            brake /= 4
            continue
        place, time_shift_s, computed = moved, time_shift_s + step[3], after
        settled = (
            iteration > 2 and settings.weighting == "adaptive" and bool((step**2 < 0.003 * inverse.diagonal()).all())
        )
    used = rows.information > 0
    return Fit(
        place,
        time_shift_s,
        residual_s,
        np.where(used, policy.weight, np.nan),
        policy.covariance(inverse, design[used], pull[used]),
    )


def _robust_weight(z: Floats, doubt: float, outlier_scale: float) -> Floats:
    return 1.2 / (np.sqrt(0.35 + z + doubt / 2) * (1 + z / outlier_scale**2))


class _Adaptive:
    def __init__(self, problem: Problem, settings: Solver) -> None:
        self._settings, self._own_scale = settings, np.ones(2)
        reach_km = 2 * max(np.median(problem.separation_km), 1e-9) if settings.taper_km == AUTO else settings.taper_km
        taper = taper_of(problem.separation_km / reach_km)
        everything, correlated = np.ones(len(taper), bool), problem.coefficient > 0
        usual_s = float(np.median(np.abs(problem.observed_s)))
        self._target_s, self._variance, count = self._delays(
            problem, problem.residual_s, everything, taper, 0.005 * usual_s
        )
        self._variance *= 1 + 1 / np.maximum(count, 1e-3)
        self._kind = np.zeros(len(count), np.int64)
        if correlated.any():
            target_s, variance, times = self._delays(
                problem, problem.residual_s + problem.lag_s, correlated, taper, 0.001 * usual_s
            )
            self._kind = (times > 0).astype(np.int64)
            # The times of one arrival share part of their error, so n of them count as √n.
            self._target_s = np.where(times > 0, target_s, self._target_s)
            self._variance = np.where(times > 0, variance / np.sqrt(np.maximum(times, 1e-3)), self._variance)
        self._paired, self.longest_km = count > 0, usual_s

    def _delays(
        self, problem: Problem, values_s: Floats, among: Mask, taper: Floats, guess_s: float
    ) -> tuple[Floats, Floats, Floats]:
        """For each pick: the robust mean of its neighbours' values, their variance about it, and their weight."""
        own, values_s, count = problem.own[among], values_s[among], len(problem.wave)
        error_s = values_s - group_medians(own, values_s, count)[own]
        telling = np.bincount(own, minlength=count)[own] > 2
        sigma_s = group_medians(problem.wave[own][telling], np.abs(error_s[telling]), 2) / MAD_PER_SIGMA
        sigma_s = np.maximum(np.where(np.isnan(sigma_s), np.fmax(sigma_s[::-1], guess_s), sigma_s), 1e-4 * guess_s)[
            problem.wave
        ]
        weight = taper[among] * _robust_weight((error_s / sigma_s[own]) ** 2, 0, self._settings.outlier_scale)
        total = np.bincount(own, weight, count).astype(float)
        return np.bincount(own, weight * values_s, count) / np.maximum(total, 1e-300), sigma_s**2, total

    def rows(self, iteration: int, residual_s: Floats) -> _Rows:
        """The event's own noise is that of its neighbours times a factor, which begins large and ends near 1."""
        used, error_s = self._paired & np.isfinite(residual_s), residual_s - self._target_s
        if iteration == 0 and used.any():  # a wrong origin time makes no pick an outlier
            error_s = error_s - np.median(error_s[used])
        z = np.where(used, error_s, 0) ** 2 / self._variance
        for kind in np.unique(self._kind[used]).tolist():
            own = z[used & (self._kind == kind)]
            seen = np.median(own) / MAD_PER_SIGMA**2 * used.sum() / max(used.sum() - 4, 1)
            self._own_scale[kind] = (len(own) * seen + _PRIOR_PICKS) / (len(own) + _PRIOR_PICKS)
        scale = self._own_scale[self._kind]
        robust = _robust_weight(z / scale, 4 / max(used.sum(), 4), self._settings.outlier_scale) * used
        self.weight = np.sqrt(robust / max(robust.max(), 1e-300))
        return _Rows(self._target_s, robust / (self._variance * scale))

    def covariance(self, inverse: Floats, design: Floats, pull: Floats) -> Floats:
        return inverse * (_SOFTNESS * (1 + 3 / len(pull))) ** 2


class _Biweight:
    longest_km = np.inf

    def __init__(self, problem: Problem, settings: Solver) -> None:
        self._problem, self._settings, self.weight = problem, settings, problem.prior
        self._prior = (
            (problem.prior[problem.own] + problem.other_prior)
            / 2
            * (1 + (settings.correlation_gain - 1) * problem.coefficient)
        )

    def rows(self, iteration: int, residual_s: Floats) -> _Rows:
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
            weight = weight * np.fmax(1 - (difference_s * MAD_PER_SIGMA / (cutoff * mad_s)) ** 2, 0) ** 2
        own = (
            absolute
            * np.bincount(problem.own, weight, count)
            / np.maximum(np.bincount(problem.own, weight > 0, count), 1)
        )
        information = np.bincount(problem.own, weight**2, count) + own**2
        return _Rows(
            np.bincount(problem.own, weight**2 * target_s, count) / np.maximum(information, 1e-300), information
        )

    def covariance(self, inverse: Floats, design: Floats, pull: Floats) -> Floats:
        """From the scatter of each pick's summed residuals, as `errors.sandwich` has it."""
        scatter = (design.T * pull**2) @ design
        return inverse @ scatter @ inverse * (len(pull) / (len(pull) - 4) if len(pull) > 4 else np.nan)
