"""The noise of each correlation time, and its weight."""

from typing import NamedTuple

import numpy as np

from rtdd.inversion.forward import State
from rtdd.inversion.system import System
from rtdd.inversion.weighting.adaptive import constants, noise
from rtdd.inversion.weighting.adaptive.event_fit import EventFits
from rtdd.inversion.weighting.adaptive.noise import Misfits, Mixture
from rtdd.inversion.weighting.adaptive.starts import P_AND_S, Scales
from rtdd.support.arrays import Array, Floats, Index, Singles, as_index
from rtdd.support.jit import kernel
from rtdd.support.parallel import rowwise

_GRADES = 12
_FITTING_STEPS = 8
_UNKNOWNS = 4


class _Times(NamedTuple):
    """For each correlation time."""

    equation: Index
    pair: Index
    first: Index
    second: Index
    """Its two arrivals."""
    kind: Array
    """The wave times `_GRADES`, plus a grade. From one grade to the next, 1 − the coefficient halves."""
    company: Singles
    """How many times each of its two arrivals has, beyond two: the geometric mean."""
    precision: Singles
    """Its squared weight in s⁻²."""


class _Fitted(NamedTuple):
    """For each arrival."""

    residual_s: Floats
    pending_s: Floats
    """How much its event's next step would change that."""
    spread: Singles


class CorrelationNoise:
    """A time's variance is α + β·d² for its wave and its events' separation d, times a factor for its coefficient.

    A share of that belongs to each arrival's own record, and so is common to all of that arrival's times.
    """

    def __init__(self, system: System, scales: Scales, given_s: Floats | None, outlier_scale: float) -> None:
        self._system, self._given_s, self._scales = system, given_s, scales
        links, equation = system.links, as_index(np.flatnonzero(system.measures.correlated))
        team, ends = system.team, links.ends(equation)
        self._counts = np.add(*(np.bincount(end, minlength=len(system.arrivals)) for end in ends)).astype(np.float32)
        team.share_arrivals(self._counts)
        grade = np.minimum(-np.log2(np.maximum(1 - system.measures.quality[equation], 1e-6)), _GRADES - 1)
        self._times = _Times(
            equation,
            as_index(links.pairs_of(equation)),
            *ends,
            _GRADES * system.arrivals.wave[ends[0]] + grade.astype(np.uint8),
            np.maximum(np.sqrt(self._counts[ends[0]] * self._counts[ends[1]]) - 2, 0),
            np.zeros(len(equation), np.float32),
        )
        own = slice(*equation.searchsorted(team.equations.indices(links.equation_count)[:2]).tolist())
        self._sample = as_index(team.sample(np.ones(len(equation), bool), own, constants.SAMPLE_SIZE))
        (self._sample_kind,), self._count = (
            team.joined(self._times.kind[self._sample]),
            team.total(own.stop - own.start),
        )
        self.mixture, self._factor, self._common = Mixture.usual(outlier_scale), np.ones(2 * _GRADES), 0.0
        self._terms, self._guess = np.zeros((2, 2, 2))
        """Rows of α (s²) and β (s²/km²), with a column for each wave."""
        self.lag_scatter_s = _lag_scatter_s(system, self._times, own)
        """For each wave, how far the picks' differences are from the correlation times; NaN if few are known."""

    @property
    def level_s(self) -> Floats:
        """The noise of P and of S times between events at one place; NaN for a wave that has none."""
        present = np.bincount(self._sample_kind // _GRADES, minlength=2) > 0
        return np.where(present, np.sqrt(self._terms[0]), np.nan)

    @property
    def growth(self) -> Floats:
        """β for P and for S, in s²/km²."""
        return self._terms[1]

    def readings(self, residual_s: Floats) -> Floats:
        """For each arrival, Σw² and Σw²·r over its times, with r counted from its side."""
        sums = np.zeros((len(residual_s), 2))
        _sum_by_arrival(self._system.measures.lag_s, self._times, residual_s, sums)
        return sums

    def learn(self, state: State, fits: EventFits, sums: Floats, separation_km: Singles, pick_s: Floats) -> float:
        """Revise the noise and the weights. Returns by what share the noise changed.

        `fits` were made with the `readings` in `sums`, and `pick_s` is the noise of the picks.
        """
        times, step = self._times, fits.step.take(self._system.arrivals.event, axis=0)
        fitted = _Fitted(state.residual_s, np.einsum("ij,ij->i", state.gradient, step[:, :3]) + step[:, 3], fits.spread)
        team, leverage = self._system.team, np.zeros(len(separation_km))
        team.share_arrivals(fits.spread)
        _sum_leverages(times, fits.spread, leverage)

        def misfits(rows: Index) -> Misfits:
            found = Misfits(*np.empty((2, len(rows))))
            _leave_out(self._system.measures.lag_s, times, fitted, leverage, rows, found)
            return found

        def weights(rows: Index) -> Singles:
            parts = self._parts(times.kind[rows], separation_km[times.pair[rows]])
            variance = parts.sum(axis=0) / self.mixture.width**2
            precision = noise.judge(
                misfits(rows).rescaled(after / before), variance, self.mixture, threads=False
            ).precision
            # The model's error belongs wholly to the two arrivals, half to each.
            common = self._common + parts[1] / parts.sum(axis=0) / 2
            return (precision / (1 + common * times.company[rows])).astype(np.float32)

        model_error = constants.MODEL_ERROR / 5 * self._scales.slowness * P_AND_S
        self._guess = np.array([pick_s / constants.CORRELATION_GAIN, model_error]) ** 2
        before = after = 1.0
        if not self._terms.any():
            self._terms, change = self._as_given(self._guess.copy()), np.inf
            times.precision[:] = rowwise(weights, np.arange(len(times.pair), dtype=np.uint32))
            return change
        apart_km, *sample = team.joined(separation_km[times.pair[self._sample]], *misfits(self._sample))
        before = np.median(self._parts(self._sample_kind, apart_km).sum(axis=0))
        self._fit_common_share(sums, fits.spread)
        self._fit_terms(Misfits(*sample), apart_km)
        after = np.median(self._parts(self._sample_kind, apart_km).sum(axis=0))
        new = rowwise(weights, np.arange(len(times.pair), dtype=np.uint32))
        earlier = times.precision * np.float32(before / after)
        times.precision[:] = np.where(earlier > 0, np.sqrt(new) * np.sqrt(earlier), new)
        return abs(float(np.log(after / before))) / 2

    def _as_given(self, terms: Floats) -> Floats:
        terms[0] = terms[0] if self._given_s is None else self._given_s**2
        return terms

    def _parts(self, kind: Array, separation_km: Singles) -> Floats:
        """The two terms of the variance of times of these kinds and separations."""
        parts = self._terms.take(kind // _GRADES, axis=1)
        parts[0] *= self._factor[kind]
        parts[1] *= separation_km**2
        return parts

    def _fit_terms(self, sample: Misfits, separation_km: Singles) -> None:
        kind, scale = self._sample_kind, self._count / len(self._sample_kind)
        wave, first = kind // _GRADES, np.log(self._parts(kind, separation_km).sum(axis=0)).mean()
        for _ in range(_FITTING_STEPS):
            parts, square = self._parts(kind, separation_km), self.mixture.width**2
            ratio = np.exp(np.log(parts.sum(axis=0)).mean() - first)
            verdicts, self.mixture = noise.refit(sample.rescaled(ratio), parts.sum(axis=0) / square, self.mixture)
            parts /= parts.sum(axis=0)
            seen, freedom = (np.array([np.bincount(wave, own * part, 2) for part in parts]) for own in verdicts[1:])
            terms = noise.revised(
                self._terms * self.mixture.width**2 / square, scale * seen, scale * freedom, self._guess
            )
            self._terms = self._as_given(np.maximum(terms, self._guess * constants.LEAST_OF_GUESS**2))
        if self._given_s is None:
            ratio = ((seen[0] + 1e-30) / (freedom[0] + 1e-30)).clip(1e-2, 1e2).repeat(_GRADES)
            seen, freedom = (np.bincount(kind, own * parts[0], 2 * _GRADES) for own in verdicts[1:])
            prior = constants.PRIOR_PICKS["station"]
            self._factor = (self._factor * seen / ratio + prior) / (freedom + prior)

    def _fit_common_share(self, sums: Floats, spread: Singles) -> None:
        """With a share ρ in common, the sum of n unit errors has the variance n·(1 + ρ·(n − 1)), before the fit."""
        team = self._system.team
        rows = team.sample((self._counts > 2) & (sums[:, 0] > 0), team.arrivals, constants.SAMPLE_SIZE)
        count, information, pull, spread = team.joined(self._counts[rows], *sums[rows].T, spread[rows])
        left = np.maximum(1 - information * spread, 0)
        seen = np.minimum(pull**2 / information, constants.SIGNIFICANT**2) * (1 + self._common * (count - 2))
        share = (seen - left).sum() / ((left * (count - 1)).sum() + constants.PRIOR_DATA)
        self._common = float(np.clip(share, 0, 0.5))

    def join(self, weight: Singles) -> Singles:
        """Add the times to their equations' weights from picks, and return the lags of these weighted means."""
        lag_s = np.zeros(len(weight), np.float32)
        _join(self._times, self._system.measures.lag_s, weight, lag_s)
        return lag_s


def _lag_scatter_s(system: System, times: _Times, own: slice) -> Floats:
    """From the differences between lags of one pair and wave, in which the origin times cancel."""
    team, picked, scatter_s = system.team, system.graph.picked, np.full(2, np.nan)
    both = picked[times.first[own]] & picked[times.second[own]]
    for wave in (0, 1):
        among = own.start + np.flatnonzero(both & (times.kind[own] // _GRADES == wave))
        rows = team.sample(np.diff(times.pair[among]) == 0, slice(0, None), constants.SAMPLE_SIZE)
        first_s, second_s = team.joined(*(system.measures.lag_s[times.equation[among[rows + step]]] for step in (0, 1)))
        if len(first_s) >= 2 * constants.PRIOR_DATA:
            scatter_s[wave] = noise.robust_sigma(first_s - second_s) / np.sqrt(2)
    return scatter_s


@kernel
def _sum_by_arrival(lag_s: Singles, times: _Times, residual_s: Floats, sums: Floats) -> None:
    for row, equation in enumerate(times.equation):
        a, b = times.first[row], times.second[row]
        pull = times.precision[row] * (residual_s[a] - residual_s[b] - lag_s[equation])
        if not np.isnan(pull):
            sums[a, 0], sums[a, 1] = sums[a, 0] + times.precision[row], sums[a, 1] + pull
            sums[b, 0], sums[b, 1] = sums[b, 0] + times.precision[row], sums[b, 1] - pull


@kernel
def _doubt_without(precision: float, first: float, second: float) -> float:
    """The variance of a time's prediction, from its two arrivals' fits once it is taken out of both."""
    return first / max(1 - precision * first, 1e-9) + second / max(1 - precision * second, 1e-9)


@kernel
def _sum_leverages(times: _Times, spread: Singles, leverage: Floats) -> None:
    for row in range(len(times.equation)):
        precision = np.float64(times.precision[row])
        if precision > 0:
            odds = precision * _doubt_without(precision, spread[times.first[row]], spread[times.second[row]])
            leverage[times.pair[row]] += odds / (1 + odds)


@kernel
def _leave_out(lag_s: Singles, times: _Times, fitted: _Fitted, leverage: Floats, rows: Index, found: Misfits) -> None:
    """Two events have only four unknowns between them, so a pair's leverages add up to at most that."""
    for i, row in enumerate(rows):
        equation, precision = times.equation[row], np.float64(times.precision[row])
        a, b = times.first[row], times.second[row]
        residual_s = fitted.residual_s[a] - fitted.residual_s[b] - lag_s[equation]
        doubt = _doubt_without(precision, fitted.spread[a], fitted.spread[b])
        scale = _UNKNOWNS / max(leverage[times.pair[row]], _UNKNOWNS)
        doubt *= scale / (1 + precision * doubt * (1 - scale))
        growth = 1 + precision * doubt
        found.misfit_s[i] = residual_s * growth
        found.doubt[i] = doubt + ((fitted.pending_s[a] - fitted.pending_s[b]) * growth) ** 2
        if np.isnan(residual_s):
            found.misfit_s[i], found.doubt[i] = 0.0, np.inf


@kernel
def _join(times: _Times, measured_s: Singles, weight: Singles, lag_s: Singles) -> None:
    for row, equation in enumerate(times.equation):
        total = np.float64(weight[equation]) ** 2 + times.precision[row]
        if total > 0:
            weight[equation], lag_s[equation] = np.sqrt(total), measured_s[equation] * times.precision[row] / total
