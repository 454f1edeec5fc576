"""How noisy the data are, and what each datum is worth.

An error is Gaussian, with a variance that is one of four multiples of the datum's own. The shares of the four are
estimated, so the mixture can be a plain Gaussian, Laplace's distribution, or either with outliers.

A datum is judged by its misfit to a solution that was made without it. Its own weight then has no say in that misfit,
so the noise of an event with few picks is not mistaken for being small.
"""

from typing import NamedTuple

import numpy as np

from rtdd.inversion.medians import MAD_PER_SIGMA
from rtdd.inversion.team import ALONE
from rtdd.inversion.weighting.adaptive import constants
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Ints, Mask
from rtdd.support.jit import kernel, piece, unsigned
from rtdd.support.quads import Quad, fused, lane, larger, load, quad, root, total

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

    misfit_s: Array
    doubt: Array
    """The variance of that solution's prediction, in s². Infinite for a datum that is not used."""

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


@piece
def _decay(exponent: Quad) -> Quad:
    """exp(x) for x ≤ 0, to 10⁻¹⁰: Taylor's series of exp(x/128), squared seven times."""
    x = larger(exponent, -40.0) * (1 / 128)
    value = fused(fused(fused(fused(fused(fused(x, 1 / 720, 1 / 120), x, 1 / 24), x, 1 / 6), x, 0.5), x, 1.0), x, 1.0)
    for _ in range(7):
        value = value * value
    return value


@piece
def likelihoods(misfit_s: float, doubt: float, variance: float, mixture: Mixture) -> tuple[Quad, Quad]:
    """Which Gaussian a datum belongs to, by Bayes' rule: P ∝ share·exp(−misfit²/2T)/√T. Returns each P and 1/T."""
    inverse = 1.0 / fused(variance, load(mixture.variance, 0), doubt)
    odds = load(mixture.share, 0) * root(inverse) * _decay((lane(inverse, 3) - inverse) * (0.5 * misfit_s * misfit_s))
    return odds * (1 / total(odds)), inverse


@piece
def _component(square: Quad, doubt: Quad, variance: Quad, widest: Quad, share: float) -> tuple[Quad, Quad, Quad]:
    """For four data and one Gaussian of this `variance`: the odds of `likelihoods`, 1/T, and the odds times V/T."""
    scale = 1.0 / root(variance + doubt)
    inverse = scale * scale
    odds = scale * share * _decay((widest - inverse) * square * 0.5)
    return odds, inverse, odds * inverse * variance


@piece
def verdicts(
    misfit_s: Quad, doubt: Quad, variance: Quad, mixture: Mixture
) -> tuple[Quad, Quad, Quad, tuple[Quad, ...]]:
    """The `Verdicts` of four data at once, and their probabilities under each Gaussian. NaN for an infinite doubt.

    The precision is p in 1/(1/p + doubt) = the mean of 1/T, the update of expectation propagation (Minka, 2001).
    """
    square, multiple, share = misfit_s * misfit_s, mixture.variance, mixture.share
    scale = 1.0 / root(fused(variance, multiple[3], doubt))
    widest, odds3 = scale * scale, scale * share[3]
    odds0, inverse0, own0 = _component(square, doubt, variance * multiple[0], widest, share[0])
    odds1, inverse1, own1 = _component(square, doubt, variance * multiple[1], widest, share[1])
    odds2, inverse2, own2 = _component(square, doubt, variance * multiple[2], widest, share[2])
    norm, own = 1.0 / (odds0 + odds1 + odds2 + odds3), own0 + own1 + own2
    pull = odds0 * inverse0 + odds1 * inverse1 + odds2 * inverse2 + odds3 * widest
    usual = fused(variance, multiple[1], doubt) * mixture.outlier_scale**2
    precision = pull * usual / ((own + odds3 * widest * variance * multiple[3]) * (usual + square))
    # The size of a blunder says nothing of the noise, so the widest Gaussian is left out of the last two.
    seen = (own0 * inverse0 + own1 * inverse1 + own2 * inverse2) * square * norm
    return precision, seen, own * norm, (odds0 * norm, odds1 * norm, odds2 * norm, odds3 * norm)


@piece
def four_from(values: Array, first: int, end: int) -> Quad:
    """Four values in a row, of which those at or past `end` repeat the last."""
    last = unsigned(end - 1)
    a, b, c = min(unsigned(first + 1), last), min(unsigned(first + 2), last), min(unsigned(first + 3), last)
    return quad(values[unsigned(first)], values[a], values[b], values[c])


@kernel
def _judge(low: int, high: int, data: Misfits, variance: Floats, mixture: Mixture, out: Verdicts) -> Floats:
    """Returns how many of the data belong to each component."""
    counts = np.zeros(4)
    for first in range(low, high, 4):
        misfit_s, doubt = four_from(data.misfit_s, first, high), four_from(data.doubt, first, high)
        precision, seen, freedom, likely = verdicts(misfit_s, doubt, four_from(variance, first, high), mixture)
        for i in range(min(4, high - first)):
            row = unsigned(first + i)
            out.precision[row] = out.seen[row] = out.freedom[row] = 0.0
            if data.doubt[row] < np.inf:
                out.precision[row], out.seen[row], out.freedom[row] = (
                    lane(precision, i),
                    lane(seen, i),
                    lane(freedom, i),
                )
                for k in range(4):
                    counts[k] += lane(likely[k], i)
    return counts


def judge(data: Misfits, variance: Floats, mixture: Mixture, threads: bool = True) -> Verdicts:
    """What each datum is worth, and what it says of the noise. `variance` is in s²."""
    found = Verdicts(*np.empty((3, len(variance))))
    parallel.divide(_judge, len(variance), data, variance, mixture, found, cost=10 * threads)
    return found


def refit(data: Misfits, variance: Floats, mixture: Mixture) -> tuple[Verdicts, Mixture]:
    """`judge`, and a step of expectation-maximisation for the mixture's shares."""
    found = Verdicts(*np.empty((3, len(variance))))
    counts = _judge(0, len(variance), data, variance, mixture, found)
    counts += constants.PRIOR_DATA * np.array(constants.PRIOR_SHARES)
    return found, mixture._replace(share=counts / counts.sum())


def revised(variance: Floats, seen: Floats, freedom: Floats, guess: Floats) -> Floats:
    """A step towards the restricted maximum likelihood of some variances: each times seen/freedom (MacKay, 1992).

    A `guess` counts as a few degrees of freedom, so that data with none leave the variance there, and not at zero.
    """
    change = np.log(np.clip((seen + 1e-30) / (freedom + 1e-30), 1e-2, 1e2))
    pull = constants.PRIOR_LEVEL * np.log(guess / variance)
    return variance * np.exp((freedom * change + pull) / (freedom + constants.PRIOR_LEVEL))


def even_sample(among: Mask, most: int | None = None) -> Ints:
    """The true rows, or an even sample of at most `most` of them."""
    return ALONE.sample(among, ALONE.events, most or constants.SAMPLE_SIZE)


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
