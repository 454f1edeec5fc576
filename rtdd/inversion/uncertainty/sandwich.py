"""Each event's error relative to its neighbours, from its own block of the normal matrix."""

from typing import NamedTuple

import numpy as np

from rtdd.catalog.links import Links
from rtdd.inversion.solvers.preconditioner import invert_block
from rtdd.inversion.system import Graph, System
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Mask, Singles
from rtdd.support.jit import inlined, kernel, signed


class ArrivalSums(NamedTuple):
    """Sums over the equations that have weight, for each arrival and each event."""

    information: Floats
    """For each arrival, Σ w² over its equations."""
    score: Floats
    """Σ w²·r, with r counted from its side."""
    equations: Index
    """For each event, those with weight: from picks, and from correlations."""


def sum_by_arrival(system: System, weight: Singles, residual_s: Floats) -> ArrivalSums:
    """Sum the equations by arrival, from the weight of each equation and the residual of each arrival."""
    sums = ArrivalSums(*np.zeros((2, len(system.arrivals))), np.zeros((len(system.events), 2), np.uint32))  # type: ignore[call-arg]
    rows = weight, system.measures.lag_s, system.measures.correlated, residual_s
    parallel.divide(_tally, system.work, system.graph, system.links, rows, sums, cost=20)
    return sums


def sandwich(system: System, gradient: Floats, sums: ArrivalSums, softness: float) -> Floats:
    """Each event's 4×4 covariance of east, north, down (km) and origin time (s), by the sandwich estimator.

    It is D⁻¹·(Σ score²·g·gᵀ)·D⁻¹·n/(n − 4) over the event's n arrivals, with D its own block (Huber, 1967; White,
    1980), and NaN if n is 4 or less. An arrival's equations share its error, so their weighted residuals are summed
    into its score before they are squared.

    Weights that fall with the residual make the fit less stiff than D says, by the factor `softness`. The errors are
    multiplied by it.
    """
    start, count = system.arrivals.start, len(system.events)

    def inverse(information: Floats) -> Floats:
        blocks = np.zeros((count, 4, 4))
        parallel.divide(_invert_own_blocks, start, start, gradient, information, blocks, cost=4)
        return blocks

    arrivals = np.add.reduceat(sums.information > 0, start[:-1], dtype=float)
    rows = (
        np.where(sums.information[:, None] > 0, np.column_stack([gradient, np.ones(len(gradient))]), 0)
        * sums.score[:, None]
    )
    scatter = np.stack([np.add.reduceat(rows * rows[:, axis, None], start[:-1]) for axis in range(4)], axis=1)
    own, scale = inverse(sums.information), softness**2 * arrivals / np.where(arrivals > 4, arrivals - 4, np.nan)
    return own @ scatter @ own * scale[:, None, None]


@kernel
def _invert_own_blocks(low: int, high: int, start: Index, gradient: Floats, information: Floats, out: Floats) -> None:
    """(Σ information·g·gᵀ)⁻¹ for each event. An unknown that no ray feels gets a vast variance, and not none."""
    row = np.ones(4)
    for event in range(low, high):
        for a in range(start[event], start[event + 1]):
            if information[a] > 0:
                row[0], row[1], row[2] = gradient[a, 0], gradient[a, 1], gradient[a, 2]
                for i in range(4):
                    for j in range(4):
                        out[event, i, j] += information[a] * row[i] * row[j]
        for i in range(4):
            out[event, i, i] += 1e-12
        invert_block(out, signed(event))


@inlined
def _add(
    links: Links,
    pair: int,
    event: int,
    sign: float,
    rows: tuple[Singles, Singles, Mask, Floats],
    sums: ArrivalSums,
) -> None:
    weight, lag_s, correlated, residual_s = rows
    own: Array = links.arrival1 if sign > 0 else links.arrival2
    for equation in range(links.start[pair], links.start[pair + 1]):
        kind = 1 if len(correlated) and correlated[equation] else 0
        if weight[equation] > 0:
            value_s = residual_s[links.arrival1[equation]] - residual_s[links.arrival2[equation]]
            value_s -= lag_s[equation] if len(lag_s) else 0.0
            sums.information[own[equation]] += np.float64(weight[equation]) ** 2
            sums.score[own[equation]] += sign * np.float64(weight[equation]) ** 2 * value_s
            sums.equations[event, kind] += 1


@kernel
def _tally(
    low: int,
    high: int,
    graph: Graph,
    links: Links,
    rows: tuple[Singles, Singles, Mask, Floats],
    sums: ArrivalSums,
) -> None:
    """For events `low` to `high`, add w² and ±w²·(r₁ − r₂ − lag) to their arrivals, with + for a pair's first event."""
    for event in range(low, high):
        for pair in range(graph.lead_start[event], graph.lead_start[event + 1]):
            _add(links, pair, event, 1.0, rows, sums)
        for entry in range(graph.follow_start[event], graph.follow_start[event + 1]):
            _add(links, graph.follow_pair[entry], event, -1.0, rows, sums)
