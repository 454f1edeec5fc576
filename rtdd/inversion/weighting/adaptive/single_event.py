"""Adaptive weights for one new event against a reference catalog.

One event has too few picks to estimate a mixture of Gaussians from, as a whole catalog's policy does. So its noise is
read from its neighbours' residuals, and its outliers are judged by a fixed function.
"""

import numpy as np

from rtdd.inversion.medians import MAD_PER_SIGMA, group_medians
from rtdd.inversion.policy import PickRows, SingleEventPolicy, SingleEventProblem
from rtdd.inversion.weighting.adaptive import constants
from rtdd.inversion.weighting.adaptive.neighbourhood import taper_of
from rtdd.inversion.weighting.adaptive.noise import soundness
from rtdd.profile.settings import AUTO, Solver
from rtdd.support.arrays import Floats, Mask

_SOFTNESS = 1.3
"""By how much robust weights overstate the stiffness of a fit, as whole catalogs show."""


def _robust_weight(z: Floats, doubt: float, outlier_scale: float) -> Floats:
    """A squared weight close to that of Laplace's distribution, for a squared residual `z` in units of its variance.

    `doubt` is the fit's own variance in those units. At `outlier_scale` sigmas the weight is halved again.
    """
    return 1.2 / (np.sqrt(0.35 + z + doubt / 2) * (1 + z / outlier_scale**2))


class AdaptiveSingleEvent(SingleEventPolicy):
    """A pick's target is the robust mean of its neighbours' residuals, and their scatter about that is its noise."""

    stops_early = True

    def __init__(self, problem: SingleEventProblem, settings: Solver) -> None:
        self._settings, self._own_scale = settings, np.ones(2)
        reach_km = (
            constants.LEAST_REACH * max(np.median(problem.separation_km), 1e-9)
            if settings.taper_km == AUTO
            else settings.taper_km
        )
        taper = taper_of(problem.separation_km / reach_km)
        everything, correlated = np.ones(len(taper), bool), problem.coefficient > 0
        usual_s = float(np.median(np.abs(problem.observed_s)))
        self._target_s, self._variance, count = self._delays(
            problem, problem.residual_s, everything, taper, constants.GUESSED_NOISE * usual_s
        )
        self._variance *= 1 + 1 / np.maximum(count, 1e-3)
        self._of_picks = self._target_s, self._variance
        self._kind = np.zeros(len(count), np.int64)
        if correlated.any():
            target_s, variance, times = self._delays(
                problem,
                problem.residual_s + problem.lag_s,
                correlated,
                taper,
                constants.GUESSED_NOISE / constants.CORRELATION_GAIN * usual_s,
            )
            self._kind = (times > 0).astype(np.int64)
            # The times of one arrival share part of their error, so n of them count as √n.
            self._target_s = np.where(times > 0, target_s, self._target_s)
            self._variance = np.where(times > 0, variance / np.sqrt(np.maximum(times, 1e-3)), self._variance)
        self._paired, self.longest_step_km = count > 0, usual_s

    def _delays(
        self, problem: SingleEventProblem, values_s: Floats, among: Mask, taper: Floats, guess_s: float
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

    def rows(self, iteration: int, residual_s: Floats) -> PickRows:
        """The event's own noise is that of its neighbours times a factor, which begins large and ends near 1."""
        used, error_s = self._paired & np.isfinite(residual_s), residual_s - self._target_s
        if iteration == 0 and used.any():  # a wrong origin time makes no pick an outlier
            error_s = error_s - np.median(error_s[used])
        z = np.where(used, error_s, 0) ** 2 / self._variance
        for kind in np.unique(self._kind[used]).tolist():
            own = z[used & (self._kind == kind)]
            seen = np.median(own) / MAD_PER_SIGMA**2 * used.sum() / max(used.sum() - 4, 1)
            self._own_scale[kind] = (len(own) * seen + constants.PRIOR_DATA) / (len(own) + constants.PRIOR_DATA)
        scale = self._own_scale[self._kind]
        robust = _robust_weight(z / scale, 4 / max(used.sum(), 4), self._settings.outlier_scale) * used
        self.weight = np.sqrt(robust / max(robust.max(), 1e-300))
        square = np.nan_to_num(residual_s - self._of_picks[0]) ** 2 / self._of_picks[1]
        own_scale = max(np.median(square[used]) / MAD_PER_SIGMA**2, 1) if used.any() else 1
        self.soundness = soundness(square / own_scale, self._settings.outlier_scale)
        return PickRows(self._target_s, robust / (self._variance * scale))

    def covariance(self, inverse: Floats, design: Floats, pull: Floats) -> Floats:
        """The inverse normal matrix, widened for the robust weights and for an event with few picks."""
        return inverse * (_SOFTNESS * (1 + 3 / len(pull))) ** 2
