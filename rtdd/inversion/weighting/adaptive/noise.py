"""How noisy the data are, and what each datum is worth.

An error is Gaussian, with a variance that is one of four multiples of the datum's own. The shares of the four are
estimated, so the mixture can be a plain Gaussian, Laplace's distribution, or either with outliers.

A datum is judged by its misfit to a solution that was made without it. Its own weight then has no say in that misfit,
so the noise of an event with few picks is not mistaken for being small.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdd.inversion.medians import MAD_PER_SIGMA
from rtdd.inversion.weighting.adaptive import constants
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Ints, Mask
from rtdd.support.jit import inlined, kernel

_FEWEST_IN_BIN = 50
_MOST_BINS = 8


class Mixture(NamedTuple):
    """The distribution of an error, in units of its datum's variance."""

    variance: Floats
    share: Floats
    outlier_scale: float
    """A datum this many times its noise off loses another half of its weight."""

    @classmethod
    def usual(cls, outlier_scale: float) -> "Mixture":
        """The mixture that is assumed before anything is known: somewhat peaked, and with a few outliers."""
        return cls(
            constants.VARIANCE_RATIO ** np.array([0.0, 1, 2, 4]), np.array(constants.PRIOR_SHARES), outlier_scale
        )

    @property
    def width(self) -> float:
        """The sigma of the Gaussian that has the same density at zero."""
        return 1 / float(self.share @ self.variance**-0.5)


class Misfits(NamedTuple):
    """Each datum's residual from a solution that was made without it (leave-one-out)."""

    misfit_s: Floats
    doubt: Floats
    """The variance of that solution's prediction, in s². Infinite for a datum that is not used."""

    def of(self, rows: Ints) -> "Misfits":
        """These data alone."""
        return Misfits(self.misfit_s[rows], self.doubt[rows])

    def rescaled(self, ratio: float) -> "Misfits":
        """If all variances were this many times what the solution assumed, so would its doubt be."""
        return Misfits(self.misfit_s, self.doubt * ratio)


class Verdicts(NamedTuple):
    """What each datum's misfit implies.

    T is a Gaussian's variance V plus that of the prediction. Means are over the Gaussians, by their probabilities.
    """

    precision: Floats
    """Its squared weight in s⁻²: that of the Gaussian datum which would move the solution as far."""
    seen: Floats
    """The mean of misfit²·V/T²: how much noise it shows."""
    freedom: Floats
    """The mean of V/T: its share of a degree of freedom, and what `seen` should be."""


def soundness(square: Floats, outlier_scale: float) -> Floats:
    """1 / (1 + (z/c)⁴), for a misfit whose `square` is z² in units of its variance, and the outliers' scale c.

    SeisComP computes magnitudes only at the stations whose arrivals weigh 0.5 or more. A weight in the inversion also
    falls with a pick's noise, which is no reason to drop its station; this one stays near 1 until the misfit is gross.
    """
    return 1 / (1 + np.square(np.minimum(square / outlier_scale**2, 1e12)))


@inlined
def likelihoods(misfit_s: float, doubt: float, variance: float, mixture: Mixture, out: Floats) -> None:
    """Which Gaussian a datum belongs to, by Bayes' rule: P ∝ share·exp(−misfit²/2T)/√T.

    Row 0 of `out` gets each one's probability P, and row 1 its 1/T.
    """
    total, widest = 0.0, 1 / (variance * mixture.variance[3] + doubt)
    for k in range(4):
        out[1, k] = 1 / (variance * mixture.variance[k] + doubt)
        exponent = misfit_s * misfit_s * (widest - out[1, k]) / 2
        out[0, k] = mixture.share[k] * math.sqrt(out[1, k]) * (math.exp(exponent) if exponent > -40 else 0.0)
        total += out[0, k]
    for k in range(4):
        out[0, k] /= total


@inlined
def precision_of(misfit_s: float, doubt: float, variance: float, mixture: Mixture, likely: Floats) -> float:
    """p in 1/(1/p + doubt) = the mean of 1/T, which is the update of expectation propagation (Minka, 2001)."""
    pull = own = 0.0
    for k in range(4):
        pull += likely[0, k] * likely[1, k]
        own += likely[0, k] * likely[1, k] * variance * mixture.variance[k]
    usual = variance * mixture.variance[1] + doubt
    return pull / own / (1 + misfit_s * misfit_s / (mixture.outlier_scale**2 * usual))


@kernel
def _judge(low: int, high: int, data: Misfits, variance: Floats, mixture: Mixture, out: Verdicts) -> Floats:
    """Returns how many of the data belong to each component."""
    likely, counts = np.empty((2, 4)), np.zeros(4)
    for row in range(low, high):
        misfit_s, doubt = data.misfit_s[row], data.doubt[row]
        out.precision[row] = out.seen[row] = out.freedom[row] = 0.0
        if doubt < np.inf:
            likelihoods(misfit_s, doubt, variance[row], mixture, likely)
            out.precision[row] = precision_of(misfit_s, doubt, variance[row], mixture, likely)
            for k in range(4):
                counts[k] += likely[0, k]
            for k in range(3):  # the size of a blunder says nothing of the noise
                own = likely[0, k] * variance[row] * mixture.variance[k] * likely[1, k]
                out.freedom[row] += own
                out.seen[row] += own * misfit_s * misfit_s * likely[1, k]
    return counts


def judge(data: Misfits, variance: Floats, mixture: Mixture, threads: bool = True) -> Verdicts:
    """What each datum is worth, and what it says of the noise. `variance` is in s²."""
    verdicts = Verdicts(*np.empty((3, len(variance))))
    parallel.divide(_judge, len(variance), data, variance, mixture, verdicts, cost=10 * threads)
    return verdicts


def refit(data: Misfits, variance: Floats, mixture: Mixture) -> tuple[Verdicts, Mixture]:
    """`judge`, and a step of expectation-maximisation for the mixture's shares."""
    verdicts = Verdicts(*np.empty((3, len(variance))))
    counts = _judge(0, len(variance), data, variance, mixture, verdicts)
    counts += constants.PRIOR_DATA * np.array(constants.PRIOR_SHARES)
    return verdicts, mixture._replace(share=counts / counts.sum())


def revised(variance: Floats, seen: Floats, freedom: Floats, guess: Floats) -> Floats:
    """A step towards the restricted maximum likelihood of some variances: each times seen/freedom (MacKay, 1992).

    A `guess` counts as a few degrees of freedom, so that data with none leave the variance there, and not at zero.
    """
    change = np.log(np.clip((seen + 1e-30) / (freedom + 1e-30), 1e-2, 1e2))
    pull = constants.PRIOR_LEVEL * np.log(guess / variance)
    return variance * np.exp((freedom * change + pull) / (freedom + constants.PRIOR_LEVEL))


def even_sample(among: Mask, most: int | None = None) -> Ints:
    """The true rows, or an even sample of at most `most` of them.

    It steps by the golden ratio, and so cannot fall in with a regular order such as that of the stations.
    """
    rows, most = np.flatnonzero(among), most or constants.SAMPLE_SIZE
    if len(rows) <= most:
        return rows
    return rows[np.sort((np.arange(most) * 0.6180339887498949 % 1 * len(rows)).astype(np.int64))]


def robust_sigma(values: Array) -> float:
    """The standard deviation of values about zero, as their median size over 0.6745; NaN if there are none."""
    return float(np.median(np.abs(values))) / MAD_PER_SIGMA if len(values) else np.nan


def reach_km(separation_km: Floats, residual: Array) -> float:
    """The separation at which the variance of the residuals has doubled, because the model's error grows with it.

    It comes from a straight line through the squared robust scatter of bins, against their squared separation.
    """
    bins = np.array_split(np.argsort(separation_km), min(max(len(residual) // _FEWEST_IN_BIN, 1), _MOST_BINS))
    x, y = (np.array([robust_sigma(values[rows]) for rows in bins]) for values in (separation_km, residual))
    x, y = (x * MAD_PER_SIGMA) ** 2, y**2
    if len(bins) <= 2 or y.min() <= 0 or x[-1] <= x[0]:
        return np.inf
    level, slope = np.linalg.lstsq(np.column_stack([1 / y, x / y]), np.ones(len(y)))[0]
    return float(np.sqrt(max(level, y.min() / 2) / slope)) if slope > 0 else np.inf
