"""Each event's own least-squares fit, with its neighbours held where they are.

It gives what the weights need: how well each event is known, and each pick's misfit to a fit that was made without it.
"""

from typing import NamedTuple

import numpy as np

from rtdd.inversion.blocks import invert_block, plus_outer, times_block
from rtdd.inversion.team import Team
from rtdd.inversion.weighting.adaptive import constants
from rtdd.inversion.weighting.adaptive.noise import Misfits, Mixture, likelihoods
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index, Ints, Singles, gather_runs, starts_of
from rtdd.support.jit import kernel, piece, signed
from rtdd.support.quads import Quad, fused, lane, load, quad, ray, store, total

UNKNOWNS = 4
"""Of an event: east, north, down and origin time."""
_LEAST_LEFT = 1e-9
"""Of a pick's degree of freedom, once the fit has taken its share. It only keeps a division finite."""


class Readings(NamedTuple):
    """For each arrival, what its pick and its correlation times say that the event's move should explain."""

    start: Index
    gradient: Singles
    offset_s: Singles
    """The pick's residual, less what its station's residual is for other events nearby."""
    offset_variance: Singles
    """The variance of the neighbours' mean that was taken off, in s². It is infinite without a usable pick."""
    precision: Singles
    """The inverse of the pick's own variance, in s⁻²."""
    correlated: Floats
    """Rows of the information Σw² and the pull Σw²·r of its correlation times; no rows if there are none."""

    def of_events(self, events: Ints) -> "Readings":
        """The picks of these events alone, without the correlation times."""
        rows, start = gather_runs(self.start, events), starts_of(np.diff(self.start)[events])
        gradient, offset_s, variance, precision = (column[rows] for column in self[1:5])
        return Readings(start, gradient, offset_s, variance, precision, np.zeros((0, 2)))


class Prior(NamedTuple):
    """For each event and unknown, a row of squared weight `stiffness` that asks its step to be `target`."""

    stiffness: Floats
    target: Floats


class EventFits(NamedTuple):
    """Each event's step and covariance in east, north, down (km) and origin time (s), and its picks' misfits."""

    step: Floats
    covariance: Floats
    picks: Misfits
    spread: Singles
    """For each arrival, the variance gᵀ·C·g of its fitted time; no rows unless there are correlation times."""

    def without_picks(self) -> "EventFits":
        """Only what is known of the events, which takes little memory."""
        nothing = np.zeros(0, np.float32)
        return EventFits(self.step, self.covariance, Misfits(nothing, nothing), nothing)


def fit_events(readings: Readings, prior: Prior) -> EventFits:
    """Solve each event's four unknowns by weighted least squares, and find each pick's leave-one-out misfit."""
    events, arrivals = len(readings.start) - 1, len(readings.offset_s)
    (misfit_s, doubt), spread = np.empty((2, arrivals), np.float32), np.empty(len(readings.correlated), np.float32)
    fits = EventFits(np.empty((events, 4)), np.empty((events, 4, 4)), Misfits(misfit_s, doubt), spread)
    parallel.divide(_fit, readings.start, readings, prior, fits, cost=6)
    return fits


def posterior_covariances(
    readings: Readings, prior: Prior, variance: Singles, mixture: Mixture, shared: Singles, team: Team
) -> Floats:
    """Each event's covariance, given that it is not known which component of the mixture each pick belongs to.

    By the law of total variance, that is the fit's own covariance plus the scatter of its solution over those choices.
    `shared` is, for each arrival, the variance in s² of an error that its pick and its correlation times all have.
    """
    fits, added = fit_events(readings, prior), np.zeros((len(readings.start) - 1, 4, 4))
    taken = np.zeros(len(added))
    parallel.divide(_add_ambiguity, readings.start, readings, fits, variance, mixture, added, taken, cost=20)
    # A move that one pick causes changes the weights of the others, which adds a like share again, and so on.
    rows = team.sample(np.ones(len(taken), bool), team.events, constants.SAMPLE_SIZE)
    added /= 1 - min(float(np.median(team.joined(taken[rows])[0])), 0.5)
    parallel.divide(_add_shared, readings.start, readings, fits.covariance, shared, added, cost=10)
    added += fits.covariance
    return added


@piece
def _information(readings: Readings, a: int) -> float:
    precision = np.float64(readings.precision[a])
    return precision / (1 + precision * readings.offset_variance[a]) if precision > 0 else 0.0


@piece
def _add_square(blocks: Floats, k: int, factor: float, row: Quad) -> None:
    """Add factor·row·rowᵀ to `blocks[k]`."""
    for i in range(4):
        store(blocks, 4 * k + i, fused(factor * lane(row, i), row, load(blocks, 4 * k + i)))


@kernel
def _fit(low: int, high: int, readings: Readings, prior: Prior, fits: EventFits) -> None:
    """C = (Σ I·g·gᵀ + stiffness)⁻¹. Without a pick of leverage h = I·gᵀCg, its misfit is its residual over 1 − h."""
    nothing = quad(0.0, 0.0, 0.0, 0.0)
    for event in range(low, high):
        x = y = z = t = nothing
        right = load(prior.stiffness, event) * load(prior.target, event)
        for a in range(readings.start[event], readings.start[event + 1]):
            information = _information(readings, a)
            pull = information * readings.offset_s[a] if information > 0 else 0.0
            if len(readings.correlated):
                information, pull = information + readings.correlated[a, 0], pull + readings.correlated[a, 1]
            if information > 0:
                row = ray(readings.gradient, a)
                x, y, z, t = plus_outer((x, y, z, t), row, row * information)
                right = fused(pull, row, right)
        for i, block_row in enumerate((x, y, z, t)):
            store(fits.covariance, 4 * event + i, block_row)
            fits.covariance[event, i, i] += prior.stiffness[event, i]
        invert_block(fits.covariance, signed(event))
        step = times_block(fits.covariance, event, right, nothing)
        store(fits.step, event, step)
        for a in range(readings.start[event], readings.start[event + 1]):
            row = ray(readings.gradient, a)
            spread = total(row * times_block(fits.covariance, event, row, nothing))
            if len(fits.spread):
                fits.spread[a] = spread
            fits.picks.misfit_s[a], fits.picks.doubt[a] = 0.0, np.inf
            if readings.offset_variance[a] < np.inf:
                growth = 1 / max(1 - _information(readings, a) * spread, _LEAST_LEFT)
                fits.picks.misfit_s[a] = (readings.offset_s[a] - total(row * step)) * growth
                fits.picks.doubt[a] = max(spread, 0.0) * growth + readings.offset_variance[a]


@kernel
def _add_ambiguity(
    low: int,
    high: int,
    readings: Readings,
    fits: EventFits,
    variance: Singles,
    mixture: Mixture,
    added: Floats,
    taken: Floats,
) -> None:
    """A pick moves its event by m·misfit/T, with m = C·g/(1 − h); so it adds m·mᵀ·Var(misfit/T).

    `taken` gets the mean share that this adds to the variance of each of the event's unknowns.
    """
    for event in range(low, high):
        for a in range(readings.start[event], readings.start[event + 1]):
            if fits.picks.doubt[a] < np.inf:
                misfit_s, row = np.float64(fits.picks.misfit_s[a]), ray(readings.gradient, a)
                likely, inverse = likelihoods(misfit_s, fits.picks.doubt[a], variance[a], mixture)
                move, off = times_block(fits.covariance, event, row, row * 0.0), inverse - total(likely * inverse)
                spread = total(row * move)
                left = max(1 - _information(readings, a) * spread, _LEAST_LEFT)
                scatter = total(likely * off * off) * (misfit_s / left) ** 2
                _add_square(added, event, scatter, move)
                taken[event] += scatter * spread * left / 4


@kernel
def _add_shared(low: int, high: int, readings: Readings, covariance: Floats, shared: Singles, added: Floats) -> None:
    """An error that all of an arrival's data share moves its event by C·g·I times that, however many they are."""
    for event in range(low, high):
        for a in range(readings.start[event], readings.start[event + 1]):
            information = _information(readings, a) + (readings.correlated[a, 0] if len(readings.correlated) else 0.0)
            if information > 0:
                row = ray(readings.gradient, a)
                _add_square(added, event, shared[a], times_block(covariance, event, row, row * 0.0) * information)
