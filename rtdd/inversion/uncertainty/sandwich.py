"""Each event's error relative to its neighbours, from its own block of the normal matrix."""

from typing import NamedTuple

import numpy as np

from rtdd.catalog.links import PackedLinks
from rtdd.inversion import passes
from rtdd.inversion.blocks import invert_block, plus_outer
from rtdd.inversion.passes import list_pairs, room_for_pairs
from rtdd.inversion.system import Graph, System
from rtdd.inversion.weights import EquationWeights, pair_share, weight_of
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index, Mask, Singles, sum_runs
from rtdd.support.jit import kernel, signed
from rtdd.support.quads import quad, ray, store


class ArrivalSums(NamedTuple):
    """Sums over the equations that have weight, for each arrival and each event."""

    information: Floats
    """For each arrival, Σ w² over its equations."""
    score: Floats
    """Σ w²·r, with r counted from its side."""
    equations: Index
    """For each event, those with weight: from picks, and from correlations."""


def sum_by_arrival(system: System, weight: EquationWeights, residual_s: Floats) -> ArrivalSums:
    """Sum the equations by arrival, from the weight of each equation and the residual of each arrival."""
    sums = ArrivalSums(*np.zeros((2, len(system.arrivals))), np.zeros((len(system.events), 2), np.uint32))  # type: ignore[call-arg]
    rows = weight, system.measures.lag_s, system.measures.correlated, residual_s
    passes.over_events(_tally, system, rows, sums)
    return sums


def sandwich(system: System, gradient: Singles, sums: ArrivalSums, softness: float) -> Floats:
    """Each event's 4×4 covariance of east, north, down (km) and origin time (s), by the sandwich estimator.

    It is D⁻¹·(Σ score²·g·gᵀ)·D⁻¹·n/(n − 4) over the event's n arrivals, with D its own block (Huber, 1967; White,
    1980), and NaN if n is 4 or less. An arrival's equations share its error, so their weighted residuals are summed
    into its score before they are squared.

    Weights that fall with the residual make the fit less stiff than D says, by the factor `softness`. The errors are
    multiplied by it.
    """
    arrivals = sum_runs(sums.information > 0, system.arrivals.start)
    # An unknown that no ray feels gets a vast variance, and not none.
    own = inverted(own_blocks(system, gradient, sums.information) + 1e-12 * np.eye(4))
    scale = softness**2 * arrivals / np.where(arrivals > 4, arrivals - 4, np.nan)
    return own @ own_blocks(system, gradient, sums.score**2) @ own * scale[:, None, None]


def own_blocks(system: System, gradient: Singles, factor: Floats) -> Floats:
    """Σ factor·g·gᵀ over each event's arrivals."""
    blocks, start = np.empty((len(system.events), 4, 4)), system.arrivals.start
    parallel.divide(_own_blocks, start, start, gradient, factor, blocks)
    return blocks


def inverted(blocks: Floats) -> Floats:
    """Invert symmetric 4×4 blocks in place. An unknown that one leaves free gets zeros."""
    parallel.divide(_invert, len(blocks), blocks, cost=4)
    return blocks


@kernel
def _own_blocks(low: int, high: int, start: Index, gradient: Singles, factor: Floats, blocks: Floats) -> None:
    for event in range(low, high):
        x = y = z = t = quad(0.0, 0.0, 0.0, 0.0)
        for a in range(start[event], start[event + 1]):
            if factor[a] > 0:
                x, y, z, t = plus_outer((x, y, z, t), ray(gradient, a), ray(gradient, a) * factor[a])
        for i, row in enumerate((x, y, z, t)):
            store(blocks, 4 * event + i, row)


@kernel
def _invert(low: int, high: int, blocks: Floats) -> None:
    for block in range(low, high):
        invert_block(blocks, signed(block))


@kernel
def _tally(
    low: int,
    high: int,
    graph: Graph,
    links: PackedLinks,
    rows: tuple[EquationWeights, Singles, Mask, Floats],
    sums: ArrivalSums,
) -> None:
    """For events `low` to `high`, add w² and ±w²·(r₁ − r₂ − lag) to their arrivals, with + for a pair's first event."""
    (weights, lag_s, correlated, residual_s), pairs = rows, np.empty(room_for_pairs(low, high, graph), np.uint32)
    for entry in range(list_pairs(low, high, graph, links, pairs)):
        pair = pairs[entry]
        first, second, share = links.event1[pair], links.event2[pair], pair_share(weights, pair)
        count = measured = 0
        for equation in range(links.start[pair], links.start[pair + 1]):
            a, b = (
                graph.arrival_start[first] + links.slot1[equation],
                graph.arrival_start[second] + links.slot2[equation],
            )
            square = weight_of(weights, share, equation, a, b) ** 2
            if square > 0:
                value_s = residual_s[a] - residual_s[b] - (lag_s[equation] if len(lag_s) else 0.0)
                count, measured = count + 1, measured + (len(correlated) > 0 and correlated[equation])
                if first >= low:
                    sums.information[a] += square
                    sums.score[a] += square * value_s
                if second < high:
                    sums.information[b] += square
                    sums.score[b] -= square * value_s
        for event in (first, second):
            if low <= event < high:
                sums.equations[event, 0] += count - measured
                sums.equations[event, 1] += measured
