"""Each event's own least-squares fit, with its neighbours held where they are.

It gives what the weights need: how well each event is known, and each pick's misfit to a fit that was made without it.
"""

from typing import NamedTuple

import numpy as np

from rtdd.inversion.solvers.preconditioner import invert_block
from rtdd.inversion.weighting.adaptive.noise import Misfits, Mixture, likelihoods
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index
from rtdd.support.jit import inlined, kernel, signed

UNKNOWNS = 4
"""Of an event: east, north, down and origin time."""
_LEAST_LEFT = 1e-9
"""Of a pick's degree of freedom, once the fit has taken its share. It only keeps a division finite."""


class Readings(NamedTuple):
    """For each arrival, what its pick and its correlation times say that the event's move should explain."""

    start: Index
    gradient: Floats
    offset_s: Floats
    """The pick's residual, less what its station's residual is for other events nearby."""
    offset_variance: Floats
    """The variance of the neighbours' mean that was taken off, in s². It is infinite without a usable pick."""
    precision: Floats
    """The inverse of the pick's own variance, in s⁻²."""
    correlated: Floats
    """Rows of the information Σw² and the pull Σw²·r of its correlation times; no rows if there are none."""


class Prior(NamedTuple):
    """For each event and unknown, a row of squared weight `stiffness` that asks its step to be `target`."""

    stiffness: Floats
    target: Floats


class EventFits(NamedTuple):
    """Each event's step and covariance in east, north, down (km) and origin time (s), and its picks' misfits."""

    step: Floats
    covariance: Floats
    picks: Misfits
    spread: Floats
    """For each arrival, the variance gᵀ·C·g of its fitted time."""


def fit_events(readings: Readings, prior: Prior) -> EventFits:
    """Solve each event's four unknowns by weighted least squares, and find each pick's leave-one-out misfit."""
    events, arrivals = len(readings.start) - 1, len(readings.offset_s)
    fits = EventFits(
        np.empty((events, 4)), np.empty((events, 4, 4)), Misfits(*np.empty((2, arrivals))), np.empty(arrivals)
    )
    parallel.divide(_fit, readings.start, readings, prior, fits, cost=6)
    return fits


def posterior_covariances(
    readings: Readings, prior: Prior, variance: Floats, mixture: Mixture, shared: Floats
) -> Floats:
    """Each event's covariance, given that it is not known which component of the mixture each pick belongs to.

    By the law of total variance, that is the fit's own covariance plus the scatter of its solution over those choices.
    `shared` is, for each arrival, the variance in s² of an error that its pick and its correlation times all have.
    """
    fits, added = fit_events(readings, prior), np.zeros((len(readings.start) - 1, 4, 4))
    taken = np.zeros(len(added))
    parallel.divide(_add_ambiguity, readings.start, readings, fits, variance, mixture, added, taken, cost=20)
    # A move that one pick causes changes the weights of the others, which adds a like share again, and so on.
    added /= 1 - min(float(np.median(taken)), 0.5)
    parallel.divide(_add_shared, readings.start, readings, fits.covariance, shared, added, cost=10)
    return fits.covariance + added


@inlined
def _information(readings: Readings, a: int) -> float:
    precision = readings.precision[a]
    return precision / (1 + precision * readings.offset_variance[a]) if precision > 0 else 0.0


@kernel
def _fit(low: int, high: int, readings: Readings, prior: Prior, fits: EventFits) -> None:
    """C = (Σ I·g·gᵀ + stiffness)⁻¹. Without a pick of leverage h = I·gᵀCg, its misfit is its residual over 1 − h."""
    gradient, right = readings.gradient, np.empty(4)
    for event in range(low, high):
        xx = xy = xz = xt = yy = yz = yt = zz = zt = tt = 0.0
        for i in range(4):
            right[i] = prior.stiffness[event, i] * prior.target[event, i]
        for a in range(readings.start[event], readings.start[event + 1]):
            t = _information(readings, a)
            pull = t * readings.offset_s[a] if t > 0 else 0.0
            if len(readings.correlated):
                t, pull = t + readings.correlated[a, 0], pull + readings.correlated[a, 1]
            if t > 0:
                east, north, down = gradient[a, 0], gradient[a, 1], gradient[a, 2]
                x, y, z = t * east, t * north, t * down
                xx, xy, xz, xt, yy = xx + x * east, xy + x * north, xz + x * down, xt + x, yy + y * north
                yz, yt, zz, zt, tt = yz + y * down, yt + y, zz + z * down, zt + z, tt + t
                right[0], right[1] = right[0] + pull * east, right[1] + pull * north
                right[2], right[3] = right[2] + pull * down, right[3] + pull
        c, step = fits.covariance[event], fits.step[event]
        c[0, 0], c[0, 1], c[0, 2], c[0, 3] = xx + prior.stiffness[event, 0], xy, xz, xt
        c[1, 0], c[1, 1], c[1, 2], c[1, 3] = xy, yy + prior.stiffness[event, 1], yz, yt
        c[2, 0], c[2, 1], c[2, 2], c[2, 3] = xz, yz, zz + prior.stiffness[event, 2], zt
        c[3, 0], c[3, 1], c[3, 2], c[3, 3] = xt, yt, zt, tt + prior.stiffness[event, 3]
        invert_block(fits.covariance, signed(event))
        for i in range(4):
            step[i] = c[i, 0] * right[0] + c[i, 1] * right[1] + c[i, 2] * right[2] + c[i, 3] * right[3]
        for a in range(readings.start[event], readings.start[event + 1]):
            x, y, z = gradient[a, 0], gradient[a, 1], gradient[a, 2]
            mixed = x * (y * c[0, 1] + z * c[0, 2] + c[0, 3]) + y * (z * c[1, 2] + c[1, 3]) + z * c[2, 3]
            fits.spread[a] = spread = x * x * c[0, 0] + y * y * c[1, 1] + z * z * c[2, 2] + c[3, 3] + 2 * mixed
            fits.picks.misfit_s[a], fits.picks.doubt[a] = 0.0, np.inf
            if readings.offset_variance[a] < np.inf:
                left = max(1 - _information(readings, a) * spread, _LEAST_LEFT)
                fits.picks.misfit_s[a] = (
                    readings.offset_s[a] - x * step[0] - y * step[1] - z * step[2] - step[3]
                ) / left
                fits.picks.doubt[a] = max(spread, 0.0) / left + readings.offset_variance[a]


@kernel
def _add_ambiguity(
    low: int,
    high: int,
    readings: Readings,
    fits: EventFits,
    variance: Floats,
    mixture: Mixture,
    added: Floats,
    taken: Floats,
) -> None:
    """A pick moves its event by m·misfit/T, with m = C·g/(1 − h); so it adds m·mᵀ·Var(misfit/T).

    `taken` gets the mean share that this adds to the variance of each of the event's unknowns.
    """
    likely, move = np.empty((2, 4)), np.empty(4)
    for event in range(low, high):
        c = fits.covariance[event]
        for a in range(readings.start[event], readings.start[event + 1]):
            if fits.picks.doubt[a] < np.inf:
                likelihoods(fits.picks.misfit_s[a], fits.picks.doubt[a], variance[a], mixture, likely)
                mean = square = 0.0
                for k in range(4):
                    mean, square = mean + likely[0, k] * likely[1, k], square + likely[0, k] * likely[1, k] ** 2
                left = max(1 - _information(readings, a) * fits.spread[a], _LEAST_LEFT)
                scatter = max(square - mean * mean, 0.0) * (fits.picks.misfit_s[a] / left) ** 2
                x, y, z = readings.gradient[a, 0], readings.gradient[a, 1], readings.gradient[a, 2]
                for i in range(4):
                    move[i] = c[i, 0] * x + c[i, 1] * y + c[i, 2] * z + c[i, 3]
                for i in range(4):
                    for j in range(4):
                        added[event, i, j] += scatter * move[i] * move[j]
                taken[event] += scatter * fits.spread[a] * left / 4


@kernel
def _add_shared(low: int, high: int, readings: Readings, covariance: Floats, shared: Floats, added: Floats) -> None:
    """An error that all of an arrival's data share moves its event by C·g·I times that, however many they are."""
    move = np.empty(4)
    for event in range(low, high):
        c = covariance[event]
        for a in range(readings.start[event], readings.start[event + 1]):
            information = _information(readings, a) + (readings.correlated[a, 0] if len(readings.correlated) else 0.0)
            if information > 0:
                x, y, z = readings.gradient[a, 0], readings.gradient[a, 1], readings.gradient[a, 2]
                for i in range(4):
                    move[i] = information * (c[i, 0] * x + c[i, 1] * y + c[i, 2] * z + c[i, 3])
                for i in range(4):
                    for j in range(4):
                        added[event, i, j] += shared[a] * move[i] * move[j]
