"""How well the data would fit after a step, by the linearised system: what hypoDD reports."""

from dataclasses import dataclass

import numpy as np

from rtdd.catalog.links import PackedLinks
from rtdd.inversion import passes
from rtdd.inversion.normal_equations import NormalEquations, Rows
from rtdd.inversion.passes import list_pairs, room_for_pairs, rows_of
from rtdd.inversion.system import Graph, System
from rtdd.inversion.uncertainty.sandwich import inverted, own_blocks
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Mask, Singles, sum_runs
from rtdd.support.jit import kernel, signed
from rtdd.support.quads import load, quad, ray, store, total


@dataclass(frozen=True)
class Fit:
    """The residuals that a step is expected to leave, and their sums. The two kinds are picks and correlations."""

    residual_s: Floats
    """For each arrival; `System.residuals_s` gives those of the equations."""
    count: Floats
    """For each arrival and kind, its equations."""
    squares: Floats
    """The sum of their squared residuals."""
    score: Floats
    """For each arrival, Σ w²·r, with r counted from its side."""
    sums: Floats
    """For each kind: the count, Σw, Σw·r and Σ(w·r)²."""

    @property
    def rms_s(self) -> Floats:
        """The weighted RMS residual of each kind, with its weights scaled to a mean of 1; 0 if it has none."""
        count, weights, _, squares = self.sums.T
        return np.sqrt(squares / np.maximum(count - 1, 1)) * count / np.where(weights > 0, weights, np.inf)

    def by_owner(self, owner: Index, wave: Array, count: int) -> Floats:
        """For each of `count` events or stations, each wave and each kind: the equations, and their squares."""
        sums = np.zeros((count, 2, 2, 2))
        _sum_by_owner(owner, wave, self.count, self.squares, sums)
        return sums

    def variance(self, unknowns: int) -> float:
        """The variance of the weighted residuals in s², with a degree of freedom taken off for each unknown."""
        count, _, summed, squares = self.sums.sum(axis=0)
        return float((squares - summed**2 / count) / max(count - unknowns, 1))


def fit_after(system: System, rows: Rows, step: Floats, kind: Array, alive: Mask) -> Fit:
    """Predict each arrival's residual after the step as r − g·step, and sum over the equations that are `alive`.

    `kind` is that of `HypoddWeighting`.
    """
    residual_s, start = np.empty(len(rows.residual_s)), system.arrivals.start
    parallel.divide(_predict, start, start, rows.residual_s, rows.gradient, step, residual_s)
    tallies, data = np.empty((len(residual_s), 2, 4)), (residual_s, rows.lag_s, rows.weight.listed, kind, alive)
    sums = np.sum(passes.over_events(_tally, system, data, tallies, system.most_arrivals), axis=0)
    return Fit(residual_s, tallies[:, :, 0], tallies[:, :, 1], tallies[:, 0, 2] + tallies[:, 1, 2], sums)


def local_variances(system: System, rows: Rows, normal: NormalEquations, fit: Fit) -> Floats:
    """For each event, the variances of its four unknowns relative to its neighbours: diag(D⁻¹·Σ score²·g·gᵀ·D⁻¹).

    D is the event's own undamped block. An arrival's equations share its error, so their pulls are summed
    before they are squared. An event with no more arrivals than unknowns gets NaN.
    """
    used, free = normal.mean_weight > 0, normal.column_norm > 0
    undamping = np.where(np.eye(4), (1 + 1e-9) / (1 + rows.damping**2), 1)
    inverse = inverted(normal.diagonal * undamping)
    scatter = own_blocks(system, rows.gradient, np.where(used, fit.score**2, 0))
    arrivals = sum_runs(used, system.arrivals.start)
    freedom = arrivals - free.sum(axis=1)
    variances = np.einsum("nij,nij->ni", inverse @ scatter, inverse)
    return np.maximum(variances, 0) * (arrivals / np.where(freedom > 0, freedom, np.nan))[:, None]


@kernel
def _sum_by_owner(owner: Index, wave: Array, count: Floats, squares: Floats, sums: Floats) -> None:
    for arrival in range(len(owner)):
        for kind in range(2):
            sums[owner[arrival], wave[arrival], kind, 0] += count[arrival, kind]
            sums[owner[arrival], wave[arrival], kind, 1] += squares[arrival, kind]


@kernel
def _predict(
    low: int, high: int, start: Index, residual_s: Floats, gradient: Singles, step: Floats, predicted_s: Floats
) -> None:
    for event in range(low, high):
        for arrival in range(start[event], start[event + 1]):
            predicted_s[arrival] = residual_s[arrival] - total(ray(gradient, arrival) * load(step, event))


@kernel
def _tally(
    low: int,
    high: int,
    graph: Graph,
    links: PackedLinks,
    data: tuple[Floats, Singles, Singles, Array, Mask],
    tallies: Floats,
    most_arrivals: int,
) -> Floats:
    """Sum each live equation's residual r = r₁ − r₂ − lag, in s, and its weight w. Returns the run's `Fit.sums`.

    An arrival has a row for each kind: the count, Σr², and Σw²·r as counted from its side.
    """
    (residual_s, lag_s, weights, kind, alive), sums = data, np.zeros((2, 4))
    own = np.zeros((signed(rows_of(high, low, high, graph)) + most_arrivals, 2, 4))
    pairs, mirror = np.empty(room_for_pairs(low, high, graph), np.uint32), quad(1.0, 1.0, -1.0, 0.0)
    for entry in range(list_pairs(low, high, graph, links, pairs)):
        pair = pairs[entry]
        first, second = signed(links.event1[pair]), signed(links.event2[pair])
        at1, at2 = signed(rows_of(first, low, high, graph)), signed(rows_of(second, low, high, graph))
        a, b = graph.arrival_start[first], graph.arrival_start[second]
        picked = correlated = quad(0.0, 0.0, 0.0, 0.0)
        for equation in range(links.start[pair], links.start[pair + 1]):
            if alive[equation]:
                slot1, slot2, k, weight = (
                    links.slot1[equation],
                    links.slot2[equation],
                    kind[equation] // 2,
                    weights[equation],
                )
                value_s = residual_s[a + slot1] - residual_s[b + slot2] - lag_s[equation]
                tally, row1, row2 = (
                    quad(1.0, value_s**2, weight * (weight * value_s), 0.0),
                    2 * (at1 + slot1) + k,
                    2 * (at2 + slot2) + k,
                )
                store(own, row1, load(own, row1) + tally)
                store(own, row2, load(own, row2) + tally * mirror)
                overall = quad(1.0, weight, weight * value_s, (weight * value_s) ** 2)
                picked, correlated = (picked, correlated + overall) if k else (picked + overall, correlated)
        if first >= low:
            store(sums, 0, load(sums, 0) + picked)
            store(sums, 1, load(sums, 1) + correlated)
    for row in range(2 * signed(rows_of(high, low, high, graph))):
        store(tallies, 2 * graph.arrival_start[low] + row, load(own, row))
    return sums
