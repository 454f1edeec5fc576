"""The block normal equations of the weighted, damped system.

An event's unknowns are its steps east, north and down (km) and in origin time (s). An arrival's row is
g = (∂T/∂east, ∂T/∂north, ∂T/∂down, 1), and an equation of weight w reads w·(g₁·m₁ − g₂·m₂) = w·(r₁ − r₂ − lag).
"""

from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.catalog.links import PackedLinks
from rtdd.inversion import passes
from rtdd.inversion.blocks import plus_outer
from rtdd.inversion.forward import State
from rtdd.inversion.passes import list_pairs, room_for_pairs, rows_of
from rtdd.inversion.start_ties import Ties
from rtdd.inversion.system import Graph, System
from rtdd.inversion.weights import EquationWeights, Weights, pair_share, weight_of
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Mask, Singles
from rtdd.support.jit import kernel, piece, signed, subroutine
from rtdd.support.quads import Quad, fused, lane, load, quad, ray, store, total

LEAST_DAMPING = 1e-5
"""Double differences cannot see a common shift of the origin times; this much damping settles it at none."""
_LEAST_DAMPING_OF_SINGLES = 5e-4
"""Rounding the pairs' blocks to 24 bits can take up to 4·2⁻²⁴ of the diagonal off an eigenvalue. Its square is more."""


class Rows(NamedTuple):
    """One iteration's linear problem, row by row. Weights and damping are as `Weights` describes them."""

    gradient: Singles
    """For each arrival, ∂T/∂east, ∂T/∂north and ∂T/∂down in s/km."""
    residual_s: Floats
    """For each arrival, the observed time less the computed one."""
    lag_s: Singles
    """For each equation; empty if all are 0."""
    weight: EquationWeights
    absolute: float
    damping: float
    held: Floats
    """The events' `headings` if each cluster's mean step in space must be zero; else no rows.

    An event counts by the sum of its squared weights. If all counted alike, the least constrained
    would be moved far to let the others drift.
    """
    held_axes: Floats
    """1 for each of east, north and down that is held."""
    stiffness: Floats
    """As in `Weights`, like the target; no rows if there are none."""
    target: Floats
    ties: Ties

    @classmethod
    def of(cls, system: System, state: State, weights: Weights) -> "Rows":
        """Join the residuals and derivatives of a state with a policy's weights. The large arrays are not copied."""
        damping = max(float(weights.damping), _LEAST_DAMPING_OF_SINGLES if system.whole.in_singles else LEAST_DAMPING)
        held = headings(system, state.place) if any(weights.held) else np.zeros((0, 2))
        return cls(
            state.gradient,
            state.residual_s,
            system.measures.lag_s if weights.lag_s is None else weights.lag_s,
            weights.equation,
            float(weights.absolute),
            damping,
            held,
            np.array(weights.held, float),
            np.zeros((0, 4)) if weights.stiffness is None else weights.stiffness,
            np.zeros((0, 4)) if weights.target is None else weights.target,
            weights.ties or Ties.none(),
        )


class NormalEquations(NamedTuple):
    """N·m = b, with N = Gᵀ·W²·G plus damping held as 4×4 blocks, and b = Gᵀ·W²·r as `right`."""

    diagonal: Floats
    """For each event a 4×4 block, damping included."""
    coupling: Array
    """For each pair the block −Σ w²·g₁·g₂ᵀ, in the first event's rows and the second's columns."""
    right: Floats
    column_norm: Floats
    """The length of each unknown's column. An unknown with none does not move."""
    misfit: Floats
    """Each event's share of the sum of squared weighted residuals."""
    mean_weight: Singles
    """For each arrival, the mean of its equations' non-zero weights, or 0."""
    equations: Index
    """For each event, its equations with non-zero weight."""

    @classmethod
    def empty(cls, system: System) -> "NormalEquations":
        """Room for a system's normal equations, which `assemble` fills in each iteration."""
        events, pairs = len(system.events), len(system.links.event1)
        coupling = np.empty((pairs, 4, 4), np.float32 if system.whole.in_singles else np.float64)
        blocks = (np.empty((events, 4, 4)), coupling, np.empty((events, 4)), np.empty((events, 4)))
        return cls(*blocks, np.empty(events), np.empty(len(system.arrivals), np.float32), np.empty(events, np.uint32))


def own_weights(system: System, rows: Rows, normal: NormalEquations) -> Floats:
    """For each arrival, the weight of its own row."""
    return rows.absolute * normal.mean_weight.astype(float) * system.graph.picked


def headings(system: System, places: Floats) -> Floats:
    """For each event, its cluster's east as a unit vector (east, north) of its own. Near a pole they differ widely."""
    frames = geometry.local_frames(places)
    east = system.team.of_first(frames[:, 0], system.cluster_start)

    def heading(own: Floats, cluster: Index) -> Floats:
        along = np.einsum("nij,nj->ni", own[:, :2], east.take(cluster, axis=0))
        return along / np.hypot(*along.T)[:, None]

    return parallel.rowwise(heading, frames, system.graph.cluster)


def assemble(system: System, rows: Rows, normal: NormalEquations) -> None:
    """Overwrite `normal` with the normal equations of these rows, in one pass over the equations."""
    passes.over_events(_assemble, system, rows, normal, system.most_arrivals)
    system.team.without_rim(normal.diagonal, normal.right, normal.column_norm, normal.misfit, normal.equations)


def remove_unknowns(system: System, normal: NormalEquations, fixed: Mask) -> None:
    """Zero the rows and columns of the unknowns that are marked in `fixed[event, unknown]`, so they stay."""
    free = (~fixed).astype(float)
    normal.diagonal[:] *= free[:, :, None] * free[:, None, :]
    normal.coupling[:] *= free[system.links.event1][:, :, None]
    normal.coupling[:] *= free[system.links.event2][:, None, :]
    normal.right[:] *= free
    normal.column_norm[:] *= free


def multiply(system: System, normal: NormalEquations, vector: Floats, active: Mask, product: Floats) -> None:
    """Set `product` to N·`vector`, in the clusters that are marked as active."""
    blocks = (normal.diagonal, normal.coupling)
    parallel.divide(_multiply, system.work, system.graph, system.links, blocks, vector, active, product)
    system.team.without_rim(product)


@piece
def _couple(pair: int, links: PackedLinks, rows: Rows, sums: Floats, at1: int, at2: int) -> tuple[Quad, ...]:
    """Add a pair's equations to its arrivals' sums, which begin at the rows `at1` and `at2`.

    Returns the rows of Σ w²·g₁·g₂ᵀ, and a quad whose second number is Σ(w·r)².
    """
    first, second = links.arrival_start[links.event1[pair]], links.arrival_start[links.event2[pair]]
    share, mirror = pair_share(rows.weight, pair), quad(1.0, -1.0, 1.0, 1.0)
    x = y = z = t = misfit = quad(0.0, 0.0, 0.0, 0.0)
    for equation in range(links.start[pair], links.start[pair + 1]):
        slot1, slot2 = links.slot1[equation], links.slot2[equation]
        a, b = first + slot1, second + slot2
        weight = weight_of(rows.weight, share, equation, a, b)
        if weight > 0:
            residual_s = rows.residual_s[a] - rows.residual_s[b] - (rows.lag_s[equation] if len(rows.lag_s) else 0.0)
            square = weight * weight
            tally = quad(square, square * residual_s, weight, 1.0)
            store(sums, at1 + slot1, load(sums, at1 + slot1) + tally)
            store(sums, at2 + slot2, fused(mirror, tally, load(sums, at2 + slot2)))
            x, y, z, t = plus_outer((x, y, z, t), ray(rows.gradient, a), ray(rows.gradient, b) * square)
            misfit = fused(residual_s, tally, misfit)
    return x, y, z, t, misfit


@kernel
def _assemble(
    low: int, high: int, graph: Graph, links: PackedLinks, rows: Rows, normal: NormalEquations, most_arrivals: int
) -> None:
    """Sum the blocks of events `low` to `high`, and of the pairs that they lead.

    All equations of one arrival share its g, so they are summed by arrival first: Σw², Σw²·r with r counted from its
    side, Σw, and their number. A tie of weight w adds w² to both events' diagonals and −w² to their coupling. It adds
    −w²·(shift₁ − shift₂) to the first event's right side, and the opposite to the second's.
    """
    sums = np.zeros((signed(rows_of(high, low, high, graph)) + most_arrivals, 4))
    pairs, tied = np.empty(room_for_pairs(low, high, graph), np.uint32), np.zeros((high - low + 1, 2, 4))
    for event in range(low, high):
        normal.misfit[event] = 0.0
    for entry in range(list_pairs(low, high, graph, links, pairs)):
        pair, tie = pairs[entry], quad(0.0, 0.0, 0.0, 0.0)
        first, second = signed(links.event1[pair]), signed(links.event2[pair])
        at1, at2 = rows_of(first, low, high, graph), rows_of(second, low, high, graph)
        x, y, z, t, misfit = _couple(pair, links, rows, sums, at1, at2)
        if len(rows.ties.taper):
            root = load(rows.ties.root, first) * load(rows.ties.root, second)
            tie, apart = (
                root * root * rows.ties.taper[pair],
                load(rows.ties.shift, first) - load(rows.ties.shift, second),
            )
            for event, sign in ((first, -1.0), (second, 1.0)):
                at = 2 * ((event if low <= event < high else high) - low)
                store(tied, at, load(tied, at) + tie)
                store(tied, at + 1, fused(tie * sign, apart, load(tied, at + 1)))
        if first >= low:
            normal.misfit[first] += lane(misfit, 1)
            store(normal.coupling, 4 * pair, fused(tie, quad(-1.0, 0.0, 0.0, 0.0), 0.0 - x))
            store(normal.coupling, 4 * pair + 1, fused(tie, quad(0.0, -1.0, 0.0, 0.0), 0.0 - y))
            store(normal.coupling, 4 * pair + 2, fused(tie, quad(0.0, 0.0, -1.0, 0.0), 0.0 - z))
            store(normal.coupling, 4 * pair + 3, fused(tie, quad(0.0, 0.0, 0.0, -1.0), 0.0 - t))
    _sum_events(low, high, graph, rows, normal, sums, tied)


@subroutine
def _sum_events(
    low: int, high: int, graph: Graph, rows: Rows, normal: NormalEquations, sums: Floats, tied: Floats
) -> None:
    """An event's block is Σ (Σw²)·g·gᵀ over its arrivals, and its right side Σ (Σw²·r)·g.

    Damping multiplies the diagonal by 1 + damping². The stiffness and the ties are added after that.
    """
    for event in range(low, high):
        x = y = z = t = right = quad(0.0, 0.0, 0.0, 0.0)
        equations = 0.0
        for arrival in range(graph.arrival_start[event], graph.arrival_start[event + 1]):
            tally = load(sums, arrival - graph.arrival_start[low])
            normal.mean_weight[arrival] = lane(tally, 2) / max(lane(tally, 3), 1.0)
            if lane(tally, 3) > 0:
                own, own_s = (
                    (rows.absolute * normal.mean_weight[arrival] * graph.picked[arrival]) ** 2,
                    rows.residual_s[arrival],
                )
                row = ray(rows.gradient, arrival)
                x, y, z, t = plus_outer((x, y, z, t), row, row * (lane(tally, 0) + own))
                right, equations = fused(lane(tally, 1) + own * own_s, row, right), equations + lane(tally, 3)
                normal.misfit[event] += own * own_s * own_s
        for i, block_row in enumerate((x, y, z, t)):
            store(normal.diagonal, 4 * event + i, block_row)
            held = rows.stiffness[event, i] if len(rows.stiffness) and equations > 0 else 0.0
            normal.column_norm[event, i] = np.sqrt(lane(block_row, i))
            normal.diagonal[event, i, i] = lane(block_row, i) * (1 + rows.damping**2) + held + tied[event - low, 0, i]
            normal.right[event, i] = lane(right, i) + tied[event - low, 1, i]
            if held:
                normal.right[event, i] += held * rows.target[event, i]
        normal.equations[event] = equations


@piece
def _add_transposed(product: Floats, event: int, x: Quad, y: Quad, z: Quad, t: Quad, vector: Quad) -> None:
    """Add the transpose of the block with these rows, times the vector, to an event's row of the product."""
    along = fused(lane(vector, 3), t, fused(lane(vector, 2), z, fused(lane(vector, 1), y, x * lane(vector, 0))))
    store(product, event, load(product, event) + along)


@kernel
def _multiply(
    low: int,
    high: int,
    graph: Graph,
    links: PackedLinks,
    blocks: tuple[Floats, Array],
    vector: Floats,
    active: Mask,
    product: Floats,
) -> None:
    """product = D·v + Σ C·v_other over an event's pairs, for its own block D and each pair's block C.

    C is transposed where the event is the pair's second. The pairs are read as in any of `passes`.
    """
    diagonal, coupling = blocks
    for event in range(low, high):
        if active[graph.cluster[event]]:
            store(product, event, 0.0)
            for entry in range(graph.follow_start[event], graph.follow_start[event + (low > 0)]):
                at, other = 4 * signed(graph.follow_pair[entry]), links.event1[graph.follow_pair[entry]]
                if other >= low:
                    break
                x, y, z, t = load(coupling, at), load(coupling, at + 1), load(coupling, at + 2), load(coupling, at + 3)
                _add_transposed(product, event, x, y, z, t, load(vector, other))
    for event in range(low, high):
        if active[graph.cluster[event]]:
            own, at = load(vector, event), 4 * event
            east, north = load(diagonal, at) * own, load(diagonal, at + 1) * own
            down, time = load(diagonal, at + 2) * own, load(diagonal, at + 3) * own
            for pair in range(graph.lead_start[event], graph.lead_start[event + 1]):
                at, second = 4 * signed(pair), links.event2[pair]
                x, y, z, t = load(coupling, at), load(coupling, at + 1), load(coupling, at + 2), load(coupling, at + 3)
                theirs = load(vector, second)
                east, north = fused(x, theirs, east), fused(y, theirs, north)
                down, time = fused(z, theirs, down), fused(t, theirs, time)
                if second < high:
                    _add_transposed(product, second, x, y, z, t, own)
            store(product, event, load(product, event) + quad(total(east), total(north), total(down), total(time)))
