"""How noisy the data are, judged from their residuals.

Scales are those of Student's t, whose tails hold the outliers.
"""

from typing import NamedTuple

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.inversion.medians import MAD_PER_SIGMA
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Mask, as_index, starts_of
from rtdd.support.jit import kernel

# A factor is drawn towards 1 as by this many picks, so that a few residuals cannot run away with it.
_PRIOR_PICKS = {"wave": 0.0, "cluster": 5.0, "class": 10.0, "station": 20.0, "event": 40.0}
_FREEDOM = 4.0
_CORE = 0.35
_FEWEST_IN_BIN = 50
_MOST_BINS = 8


class PickNoise:
    """A pick's variance is a product of factors: for its wave, cluster, stated uncertainty, station and event."""

    def __init__(self, arrivals: Arrivals, cluster: Index, uncertainty_s: Floats, outlier_scale: float) -> None:
        self._outlier_scale, self._wave = outlier_scale, arrivals.wave
        stated = (
            np.rint(2 * np.log2(np.where(uncertainty_s > 0, uncertainty_s, 1e-30).clip(1e-12, 1e6))).astype(np.int64)
            + 80
        )
        groups = (
            arrivals.wave,
            cluster[arrivals.event],
            2 * stated + arrivals.wave,
            2 * arrivals.station + arrivals.wave,
            arrivals.event,
        )
        self._groups = dict(zip(_PRIOR_PICKS, map(as_index, groups), strict=True))
        self._factors = {name: np.ones(max(int(group.max()), 1) + 1) for name, group in self._groups.items()}
        self.variance = np.ones(len(arrivals))

    def set_level(self, sigma_s: Array) -> None:
        """Of P and of S."""
        self.variance *= (sigma_s**2 / self._factors["wave"])[self._wave]
        self._factors["wave"][:] = sigma_s**2

    def update(self, squared: Floats, used: Mask, names: list[str]) -> None:
        """A step of expectation-maximisation for each named factor. `squared` are the errors' expected squares."""
        for name in names:
            _rescale(
                self._groups[name], (squared, used), _FREEDOM, _PRIOR_PICKS[name], self._factors[name], self.variance
            )

    def precision(self, error_s: Floats, doubt: Floats) -> Floats:
        """In s⁻²: what each pick is worth, now that its error is seen. `doubt` is the variance of that error's fit."""

        def formula(error_s: Floats, doubt: Floats, variance: Floats) -> Floats:
            return robust_weight(error_s**2 / variance, doubt / variance, self._outlier_scale) / variance

        return parallel.rowwise(formula, error_s, doubt, self.variance)

    def stiffness(self, error_s: Array, doubt: Floats, weight: Array) -> float:
        """Weights that fall with the error make a fit less stiff than they say, by this: the mean slope of weight ×
        error.
        """
        z = error_s**2 / self.variance
        slope = 1 - z / (_CORE + z + doubt / (2 * self.variance)) - 2 * z / (self._outlier_scale**2 + z)
        return float((weight * slope).sum() / max(float(weight.sum()), 1e-300))

    def typical_s(self, used: Mask) -> Floats:
        """The median scale of P and of S; NaN for a wave that has no pick."""
        step = len(used) // 20_000 + 1
        own = (self.variance[::step][used[::step] & (self._wave[::step] == wave)] for wave in (0, 1))
        return np.sqrt([np.median(values) if len(values) else np.nan for values in own])


@kernel
def _rescale(
    group: Index, errors: tuple[Floats, Mask], freedom: float, prior: float, factor: Floats, variance: Floats
) -> None:
    """factor ← (factor·Σ u·z + prior) / (Σ u + prior), for z = e²/variance and Student's weight u = (ν + 1)/(ν + z)."""
    squared, used = errors
    sums = np.zeros((len(factor), 2))
    for pick in range(len(group)):
        if used[pick]:
            weight = (freedom + 1) / (freedom * variance[pick] + squared[pick])
            sums[group[pick], 0] += weight * squared[pick]
            sums[group[pick], 1] += weight * variance[pick]
    for member in range(len(factor)):
        change = (sums[member, 0] + prior / factor[member] + 1e-9) / (sums[member, 1] + prior + 1e-9)
        factor[member] *= change
        sums[member, 0] = change
    for pick in range(len(group)):
        variance[pick] *= sums[group[pick], 0]


class Growth(NamedTuple):
    """Residuals scatter by level·√(1 + (separation/reach)²), because the model's error grows with separation."""

    level: float
    reach_km: float


def fit_growth(separation_km: Floats, residual: Floats) -> Growth:
    """A straight line through the squared robust scatter of bins, against their squared separation."""
    bins = np.array_split(np.argsort(separation_km), min(max(len(residual) // _FEWEST_IN_BIN, 1), _MOST_BINS))
    x, y = (
        np.array([np.median(values[rows]) for rows in bins]) ** 2
        for values in (separation_km, np.abs(residual) / MAD_PER_SIGMA)
    )
    level, slope = np.median(y), 0.0
    if len(bins) > 2 and y.min() > 0 and x[-1] > x[0]:
        level, slope = np.linalg.lstsq(np.column_stack([1 / y, x / y]), np.ones(len(y)))[0]
    if slope <= 0:
        return Growth(float(np.sqrt(np.median(y))), np.inf)
    level = max(level, y.min() / 2)
    return Growth(float(np.sqrt(level)), float(np.sqrt(level / slope)))


def robust_weight(z: Floats, doubt: Floats | float, outlier_scale: float) -> Floats:
    """For squared errors z and the variance of their fit, both in units of the noise's.

    Real picks are peaked like Laplace's distribution, so the weight falls as 1/|error|; for outliers it falls as the
    cube.
    """
    return 1.2 / (np.sqrt(_CORE + z + doubt / 2) * (1 + z / outlier_scale**2))


def group_medians(group: Array, values: Floats, count: int) -> Floats:
    """NaN for an empty group."""
    start, ordered = (
        starts_of(np.bincount(group, minlength=count)).astype(np.int64),
        np.append(values[np.lexsort((values, group))], np.nan),
    )
    middles = (np.where(np.diff(start) > 0, (start[:-1] + start[1:] - less) // 2, -1) for less in (0, 1))
    return np.mean([ordered[middle] for middle in middles], axis=0)
