"""The adaptive policy's weights for correlation times."""

import math
from typing import NamedTuple

import numpy as np

from rtdd.catalog.links import Links
from rtdd.inversion import noise
from rtdd.inversion.medians import MAD_PER_SIGMA
from rtdd.inversion.neighbourhood import Sample, taper_of
from rtdd.inversion.system import System
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Singles
from rtdd.support.jit import kernel

_GRADES = 12
_CUTOFF = 7.0
"""A correlation time this many scales off is a cycle skip."""


class _Times(NamedTuple):
    lag_s: Singles
    kind: Array
    """For each equation: 0 for picks, else 1 + the place of its wave and grade in a table of variances."""
    shared: Singles
    """For each arrival, the root of its uniqueness over √(its number of correlation times)."""


class _Fit(NamedTuple):
    variance: Floats
    """By wave and grade, at no separation."""
    reach_km: Floats
    """By wave."""
    tapered: bool


class CorrelationWeights:
    """Each time is judged alone, against the scatter of those with its wave, coefficient and separation."""

    def __init__(self, system: System, uniqueness: Floats, given_s: tuple[float, ...] | None) -> None:
        self._system, self._given_s, links, measures = system, given_s, system.links, system.measures
        self._sample = Sample.of(system, measures.correlated)
        # From one grade to the next, 1 − coefficient halves.
        grade = np.minimum(-np.log2(np.maximum(1 - measures.quality, 1e-6)), _GRADES - 1).astype(np.uint8)
        kind = (1 + _GRADES * system.arrivals.wave[links.arrival1] + grade) * measures.correlated
        # The times of one arrival share part of their error, so n of them count as √n.
        counts = np.zeros(len(system.arrivals), np.float32)
        _count(links, kind, counts)
        self._times = _Times(
            measures.lag_s, kind, np.sqrt(uniqueness / np.sqrt(np.maximum(counts, 1))).astype(np.float32)
        )
        self.growth = [noise.Growth(np.nan, np.inf)] * 2
        """Of P and of S, in s."""

    def apply(
        self, state: tuple[Floats, Floats, Floats], tapered: bool, pick_variance: Floats, weight: Singles
    ) -> None:
        """`state` is the arrivals' residuals, the pairs' separations, and the variance of each arrival's fit.

        `weight` comes as for picks, and is changed.
        """
        links, fit = (
            self._system.links,
            self._fit(*state[:2], 1e-3 * math.sqrt(np.median(pick_variance[::16])), tapered),
        )
        parallel.divide(_weigh, links.start, links, self._times, fit, state, pick_variance, weight, cost=4)

    def _fit(self, residual_s: Floats, separation_km: Floats, least_s: float, tapered: bool) -> _Fit:
        values_s, apart_km = (
            self._system.residuals_s(residual_s, self._sample.equation),
            separation_km[self._sample.pair],
        )
        waves, grades = np.divmod(self._times.kind[self._sample.equation] - 1, _GRADES)
        variance, known = np.ones((2, _GRADES)), np.isfinite(values_s)
        for wave in np.unique(waves[known]).tolist():
            own = known & (waves == wave)
            level_s, reach_km = noise.fit_growth(apart_km[own], values_s[own])
            level_s = self._given_s[-wave] if self._given_s else max(level_s, least_s)
            self.growth[wave] = noise.Growth(level_s, reach_km)
            values_s[own] /= np.hypot(1, apart_km[own] / reach_km)
            spread = noise.group_medians(grades[own], np.abs(values_s[own]), _GRADES) / MAD_PER_SIGMA / level_s
            counts = np.bincount(grades[own], minlength=_GRADES) * (not self._given_s)
            variance[wave] = level_s**2 * np.nan_to_num(spread, nan=1).clip(0.2, 5) ** (2 * counts / (counts + 100))
        return _Fit(variance.ravel(), np.array([growth.reach_km for growth in self.growth]), tapered)


@kernel
def _count(links: Links, kind: Array, counts: Singles) -> None:
    for equation in range(len(kind)):
        counts[links.arrival1[equation]] += kind[equation] > 0
        counts[links.arrival2[equation]] += kind[equation] > 0


@kernel
def _weigh(
    low: int,
    high: int,
    links: Links,
    times: _Times,
    fit: _Fit,
    state: tuple[Floats, Floats, Floats],
    pick_variance: Floats,
    weight: Singles,
) -> None:
    """w² = taper·(1 − r²/(cutoff²·v))²/v; but never less than picks with that residual would get.

    The cutoff allows for the doubt about both events, or one that converged late would lose all its times for good.
    """
    residual_s, separation_km, doubt = state
    for pair in range(low, high):
        spans = separation_km[pair] / fit.reach_km[0], separation_km[pair] / fit.reach_km[1]
        tapers = (taper_of(spans[0]), taper_of(spans[1])) if fit.tapered else (1.0, 1.0)
        for equation in range(links.start[pair], links.start[pair + 1]):
            if times.kind[equation] == 0:
                continue
            a, b, is_s = links.arrival1[equation], links.arrival2[equation], times.kind[equation] > _GRADES
            squared = (residual_s[a] - residual_s[b] - times.lag_s[equation]) ** 2
            variance = fit.variance[times.kind[equation] - 1] * (1 + (spans[1] if is_s else spans[0]) ** 2)
            within = max(1 - squared / (_CUTOFF**2 * (variance + (doubt[a] + doubt[b]) / 4)), 0.0) ** 2
            own = within * (tapers[1] if is_s else tapers[0]) * times.shared[a] * times.shared[b] / variance
            as_picks = weight[equation] ** 2 / (1 + squared / (4 * (pick_variance[a] + pick_variance[b])))
            weight[equation] = math.sqrt(max(own, as_picks)) if squared >= 0 else 0.0
