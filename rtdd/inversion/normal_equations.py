"""The block normal equations of the weighted, damped system.

An event's unknowns are its steps east, north and down (km) and in origin time (s). An arrival's row is
g = (∂T/∂east, ∂T/∂north, ∂T/∂down, 1), and an equation of weight w reads w·(g₁·m₁ − g₂·m₂) = w·(r₁ − r₂ − lag).
"""

from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.catalog.links import Links
from rtdd.inversion.forward import State
from rtdd.inversion.start_ties import Ties, add_ties
from rtdd.inversion.system import Graph, System
from rtdd.inversion.weights import Weights
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index, Mask, Singles
from rtdd.support.jit import inlined, kernel, signed, subroutine, unsigned

_Four = tuple[float, float, float, float]

LEAST_DAMPING = 1e-5
"""Double differences cannot see a common shift of the origin times; this much damping settles it at none."""


class Rows(NamedTuple):
    """One iteration's linear problem, row by row. Weights and damping are as `Weights` describes them."""

    gradient: Floats
    """For each arrival, ∂T/∂east, ∂T/∂north and ∂T/∂down in s/km."""
    residual_s: Floats
    """For each arrival, the observed time less the computed one."""
    lag_s: Singles
    """For each equation; empty if all are 0."""
    weight: Singles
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
        damping = max(float(weights.damping), LEAST_DAMPING)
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
    coupling: Floats
    """For each pair the block −Σ w²·g₁·g₂ᵀ, in the first event's rows and the second's columns."""
    right: Floats
    column_norm: Floats
    """The length of each unknown's column. An unknown with none does not move."""
    misfit: Floats
    """Each event's share of the sum of squared weighted residuals."""
    mean_weight: Floats
    """For each arrival, the mean of its equations' non-zero weights, or 0."""
    own_weight: Floats
    """For each arrival, the weight of its own row."""
    equations: Index
    """For each event, its equations with non-zero weight."""

    @classmethod
    def empty(cls, system: System) -> "NormalEquations":
        """Room for a system's normal equations, which `assemble` fills in each iteration."""
        events, pairs = len(system.events), len(system.links.event1)
        blocks = (np.empty((events, 4, 4)), np.empty((pairs, 4, 4)), np.empty((events, 4)), np.empty((events, 4)))
        mean_weight, own_weight = np.empty((2, len(system.arrivals)))
        return cls(*blocks, np.empty(events), mean_weight, own_weight, np.empty(events, np.uint32))


def headings(system: System, places: Floats) -> Floats:
    """For each event, its cluster's east as a unit vector (east, north) of its own. Near a pole they differ widely."""
    frames = geometry.local_frames(places)
    east = frames[system.cluster_start[:-1], 0].take(system.graph.cluster, axis=0)
    heading = np.einsum("nij,nj->ni", frames[:, :2], east)
    return heading / np.hypot(*heading.T)[:, None]


def assemble(system: System, rows: Rows, normal: NormalEquations) -> None:
    """Overwrite `normal` with the normal equations of these rows, in one pass over the equations."""
    most_arrivals = int(np.diff(system.arrivals.start).max())
    parallel.divide(_assemble, system.work, system.graph, system.links, rows, normal, most_arrivals, cost=20)
    if len(rows.ties.taper):
        add_ties(system.links, rows.ties, normal.diagonal, normal.coupling, normal.right)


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
    parallel.divide(_multiply, system.work, system.graph, system.links.event2, blocks, vector, active, product)


@inlined
def _tally(sums: Floats, slot: int, weight: float, residual_s: float) -> None:
    sums[slot, 0] += weight * weight
    sums[slot, 1] += weight * weight * residual_s
    sums[slot, 2] += weight
    sums[slot, 3] += 1


@inlined
def _couple(pair: int, first: int, links: Links, rows: Rows, sums: Floats, block: Floats) -> float:
    """Sum a pair's block and its first event's tallies; returns the pair's misfit."""
    gradient = rows.gradient
    xx = xy = xz = xt = yx = yy = yz = yt = zx = zy = zz = zt = tx = ty = tz = tt = misfit = 0.0
    for equation in range(links.start[pair], links.start[pair + 1]):
        weight = np.float64(rows.weight[equation])
        if weight > 0:
            a, b = links.arrival1[equation], links.arrival2[equation]
            residual_s = rows.residual_s[a] - rows.residual_s[b] - (rows.lag_s[equation] if len(rows.lag_s) else 0.0)
            _tally(sums, unsigned(a - first), weight, residual_s)
            misfit += (weight * residual_s) ** 2
            t = -weight * weight
            x, y, z = t * gradient[a, 0], t * gradient[a, 1], t * gradient[a, 2]
            east, north, down = gradient[b, 0], gradient[b, 1], gradient[b, 2]
            xx, xy, xz, xt = xx + x * east, xy + x * north, xz + x * down, xt + x
            yx, yy, yz, yt = yx + y * east, yy + y * north, yz + y * down, yt + y
            zx, zy, zz, zt = zx + z * east, zy + z * north, zz + z * down, zt + z
            tx, ty, tz, tt = tx + t * east, ty + t * north, tz + t * down, tt + t
    block[pair, 0, 0], block[pair, 0, 1], block[pair, 0, 2], block[pair, 0, 3] = xx, xy, xz, xt
    block[pair, 1, 0], block[pair, 1, 1], block[pair, 1, 2], block[pair, 1, 3] = yx, yy, yz, yt
    block[pair, 2, 0], block[pair, 2, 1], block[pair, 2, 2], block[pair, 2, 3] = zx, zy, zz, zt
    block[pair, 3, 0], block[pair, 3, 1], block[pair, 3, 2], block[pair, 3, 3] = tx, ty, tz, tt
    return misfit


@kernel
def _assemble(
    low: int, high: int, graph: Graph, links: Links, rows: Rows, normal: NormalEquations, most_arrivals: int
) -> None:
    """Sum the blocks of events `low` to `high`, and of the pairs that they lead.

    All equations of one arrival share its g, so an event's block is Σ over its arrivals of (Σw²)·g·gᵀ, and its right
    side is Σ (Σw²·r)·g, with r counted from its side. Damping multiplies the diagonal by 1 + damping². Each event
    visits all of its own equations, so no two threads add to one sum.
    """
    sums, row = np.zeros((most_arrivals, 4)), np.ones(4)
    for event in range(low, high):
        first, misfit, equations = graph.arrival_start[event], 0.0, 0.0
        for pair in range(graph.lead_start[event], graph.lead_start[event + 1]):
            misfit += _couple(pair, first, links, rows, sums, normal.coupling)
        for entry in range(graph.follow_start[event], graph.follow_start[event + 1]):
            pair = graph.follow_pair[entry]
            for equation in range(links.start[pair], links.start[pair + 1]):
                if rows.weight[equation] > 0:
                    a, b = links.arrival1[equation], links.arrival2[equation]
                    residual_s = rows.residual_s[b] - rows.residual_s[a]
                    residual_s += rows.lag_s[equation] if len(rows.lag_s) else 0.0
                    _tally(sums, unsigned(b - first), np.float64(rows.weight[equation]), residual_s)

        for i in range(4):
            normal.right[event, i] = 0.0
            for j in range(4):
                normal.diagonal[event, i, j] = 0.0
        for arrival in range(first, graph.arrival_start[event + 1]):
            slot = arrival - first
            normal.mean_weight[arrival] = sums[slot, 2] / max(sums[slot, 3], 1.0)
            normal.own_weight[arrival] = rows.absolute * normal.mean_weight[arrival] * graph.picked[arrival]
            if sums[slot, 3] > 0:
                own, own_s = normal.own_weight[arrival] ** 2, rows.residual_s[arrival]
                squared, pull = sums[slot, 0] + own, sums[slot, 1] + own * own_s
                misfit += own * own_s * own_s
                equations += sums[slot, 3]
                row[0], row[1], row[2] = rows.gradient[arrival, 0], rows.gradient[arrival, 1], rows.gradient[arrival, 2]
                for i in range(4):
                    sums[slot, i] = 0.0
                    normal.right[event, i] += pull * row[i]
                    for j in range(4):
                        normal.diagonal[event, i, j] += squared * (row[i] * row[j])
        for i in range(4):
            normal.column_norm[event, i] = np.sqrt(normal.diagonal[event, i, i])
            normal.diagonal[event, i, i] *= 1 + rows.damping**2
            if len(rows.stiffness) and equations > 0:
                normal.diagonal[event, i, i] += rows.stiffness[event, i]
                normal.right[event, i] += rows.stiffness[event, i] * rows.target[event, i]
        normal.misfit[event], normal.equations[event] = misfit, equations


@subroutine
def _row_times(total: float, blocks: Floats, at: int, step: int, vector: _Four) -> float:
    """total + four entries of `blocks`, `step` apart, times the vector; in an order that rounds one way only."""
    for i in range(4):
        total += blocks[unsigned(at + i * step)] * vector[i]
    return total


@subroutine
def _row(vector: Floats, event: int) -> _Four:
    row = unsigned(event)
    return vector[row, 0], vector[row, 1], vector[row, 2], vector[row, 3]


@subroutine
def _add_product(total: _Four, blocks: Floats, k: int, vector: _Four) -> _Four:
    """total + block k · vector."""
    return (
        _row_times(total[0], blocks, 16 * k, signed(1), vector),
        _row_times(total[1], blocks, 16 * k + 4, signed(1), vector),
        _row_times(total[2], blocks, 16 * k + 8, signed(1), vector),
        _row_times(total[3], blocks, 16 * k + 12, signed(1), vector),
    )


@subroutine
def _add_transposed(product: Floats, event: int, blocks: Floats, k: int, vector: _Four) -> None:
    """Add the transpose of block k, times the vector, to an event's row of the product."""
    x, y, z, t = _row(product, event)
    x, y = _row_times(x, blocks, 16 * k, signed(4), vector), _row_times(y, blocks, 16 * k + 1, signed(4), vector)
    z, t = _row_times(z, blocks, 16 * k + 2, signed(4), vector), _row_times(t, blocks, 16 * k + 3, signed(4), vector)
    product[event, 0], product[event, 1], product[event, 2], product[event, 3] = x, y, z, t


@kernel
def _multiply(
    low: int,
    high: int,
    graph: Graph,
    second: Index,
    blocks: tuple[Floats, Floats],
    vector: Floats,
    active: Mask,
    product: Floats,
) -> None:
    """product = D·v + Σ C·v_other over an event's pairs, for its own block D and each pair's block C.

    C is transposed where the event is the pair's second. Each C is read once, for both its events. Pairs that an event
    below `low` leads come first, so every sum runs in the order of the events, however they are divided.
    """
    diagonal, coupling = blocks[0].reshape(-1), blocks[1].reshape(-1)
    for event in range(low, high):
        if active[graph.cluster[event]]:
            product[event, 0] = product[event, 1] = product[event, 2] = product[event, 3] = 0.0
            for entry in range(graph.follow_start[event], graph.follow_start[event + 1]):
                other = signed(graph.follow_event[entry])
                if other >= low:
                    break
                _add_transposed(product, event, coupling, signed(graph.follow_pair[entry]), _row(vector, other))
    for event in range(low, high):
        if active[graph.cluster[event]]:
            own = _row(vector, event)
            total = _add_product((0.0, 0.0, 0.0, 0.0), diagonal, event, own)
            for pair in range(graph.lead_start[event], graph.lead_start[event + 1]):
                total = _add_product(total, coupling, signed(pair), _row(vector, signed(second[pair])))
                if second[pair] < high:
                    _add_transposed(product, signed(second[pair]), coupling, signed(pair), own)
            x, y, z, t = _row(product, event)
            product[event, 0], product[event, 1] = x + total[0], y + total[1]
            product[event, 2], product[event, 3] = z + total[2], t + total[3]
