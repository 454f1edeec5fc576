"""Golub-Kahan bidiagonalisation of the weighted rows themselves, which LSQR and LSMR build on.

The matrix A stacks the double-difference rows, the arrivals' own rows, the damping rows and the ties. It is
preconditioned on the right, in the form that needs M⁻¹ alone and no factor of it:

    β·u = A·v − α·u        α·M·v = Aᵀ·u − β·M·v
"""

from typing import NamedTuple

import numpy as np

from rtdd.catalog.links import PackedLinks
from rtdd.inversion.normal_equations import NormalEquations, Rows, own_weights
from rtdd.inversion.solvers.iterative import Iterative, ratio
from rtdd.inversion.start_ties import Ties, tie_weight
from rtdd.inversion.system import Graph
from rtdd.inversion.weights import pair_share, weight_of
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Mask, Singles
from rtdd.support.jit import inlined, kernel

_Four = tuple[float, float, float, float]
"""A value for each of an event's unknowns."""


class _LeftVector(NamedTuple):
    """β·u in the four parts of A's rows, and what is summed from it while it is made."""

    equation: Floats
    arrival: Floats
    damping: Floats
    ties: Floats
    change_s: Floats
    """g·v for each arrival."""
    squared: Floats
    """Each event's share of β²."""
    pulled: Floats
    """Aᵀ·β·u."""
    pair_pull: Floats
    """What each pair takes off its second event's part of that."""
    active: Mask


class Bidiagonal:
    """The process for one solve. Making it takes the first step, from the weighted residuals.

    `alpha`, `beta` and `v` are those of the latest step. The solver clears `active` for each cluster that is done.
    """

    def __init__(self, solver: Iterative, rows: Rows, normal: NormalEquations) -> None:
        system, links = solver.system, solver.system.links
        self._solver, self._rows, self._normal = solver, rows, normal
        self.v, self._weighted_v = np.zeros((2, *normal.right.shape))
        self.active = np.ones(system.cluster_count, bool)
        self._left = _LeftVector(
            equation=-(rows.weight.each(links) * rows.lag_s.astype(float))
            if len(rows.lag_s)
            else np.zeros(links.equation_count),
            arrival=np.where(normal.mean_weight > 0, own_weights(system, rows, normal) * rows.residual_s, 0),
            damping=_damping_targets(rows, normal),
            ties=np.zeros((len(rows.ties.taper), 4)),
            change_s=np.zeros(len(system.arrivals)),
            squared=np.zeros(len(self.v)),
            pulled=np.zeros_like(self.v),
            pair_pull=np.empty((len(links.event1), 4)),
            active=self.active,
        )
        # With v = 0 the single events' rows keep their right-hand side, and the residuals complete the equations'.
        self._multiply_event_rows(solver.ones)
        self._left.change_s[:] = rows.residual_s
        self._finish_step(solver.ones, -rows.ties.shift)

    def advance(self) -> None:
        """Take one step of the recurrence in the active clusters, which renews `beta`, `alpha` and `v`."""
        keep = -ratio(self.alpha, self.beta)
        self._multiply_event_rows(keep)
        self._finish_step(keep, self.v)

    def _multiply_event_rows(self, keep: Floats) -> None:
        arguments = (self._solver.system.graph, self._rows, self._normal, self._left, self.v, keep)
        parallel.divide(_event_rows, len(self.v), *arguments, cost=4)

    def _finish_step(self, keep: Floats, moves: Floats) -> None:
        solver, system, left = self._solver, self._solver.system, self._left
        parallel.divide(
            _equation_rows, system.graph.lead_start, system.graph, system.links, self._rows, left, keep, cost=5
        )
        if len(left.ties):
            parallel.divide(_tie_rows, len(self.v), system.graph, system.links, self._rows.ties, left, moves, keep)
        parallel.divide(_collect, len(self.v), system.graph, left)
        self.beta: Floats = np.sqrt(solver.per_cluster(left.squared)) * self.active
        solver.blend(-self.beta, self._weighted_v, ratio(1.0, self.beta), left.pulled)
        solver.preconditioner.apply(self._weighted_v, self.v)
        self.alpha: Floats = np.sqrt(np.maximum(solver.dot(self.v, self._weighted_v), 0))
        for vector in (self.v, self._weighted_v):
            solver.blend(ratio(1.0, self.alpha), vector, 0 * self.alpha, vector)


def _damping_targets(rows: Rows, normal: NormalEquations) -> Floats:
    """The right side of each unknown's damping row, into which its stiffness row is merged.

    One row of weight w = √(damping² + stiffness) and right side stiffness·target / w has the normal equations of both.
    """
    if not len(rows.stiffness):
        return np.zeros_like(normal.right)
    stiffness = rows.stiffness * (normal.equations > 0)[:, None]
    weight = np.sqrt((rows.damping * normal.column_norm) ** 2 + stiffness)
    return np.divide(stiffness * rows.target, weight, out=np.zeros_like(weight), where=weight > 0)


@inlined
def _add_row(total: _Four, factor: float, gradient: Singles, arrival: int) -> _Four:
    """total + factor·g, for the arrival's row g = (∂T/∂east, ∂T/∂north, ∂T/∂down, 1)."""
    x, y, z = gradient[arrival, 0], gradient[arrival, 1], gradient[arrival, 2]
    return total[0] + factor * x, total[1] + factor * y, total[2] + factor * z, total[3] + factor


@inlined
def _store(table: Floats, row: int, values: _Four) -> None:
    table[row, 0], table[row, 1], table[row, 2], table[row, 3] = values


@kernel
def _event_rows(
    low: int, high: int, graph: Graph, rows: Rows, normal: NormalEquations, left: _LeftVector, v: Floats, keep: Floats
) -> None:
    """left = A·v + keep·left, and Aᵀ·left, for the rows that hold one event: its arrivals' own, and its damping."""
    gradient = rows.gradient
    for event in range(low, high):
        if not left.active[graph.cluster[event]]:
            continue
        kept, squared, total = keep[graph.cluster[event]], 0.0, (0.0, 0.0, 0.0, 0.0)
        for a in range(graph.arrival_start[event], graph.arrival_start[event + 1]):
            if normal.mean_weight[a] > 0:
                x, y, z = gradient[a, 0], gradient[a, 1], gradient[a, 2]
                weight = rows.absolute * normal.mean_weight[a] * graph.picked[a]
                left.change_s[a] = x * v[event, 0] + y * v[event, 1] + z * v[event, 2] + v[event, 3]
                left.arrival[a] = value = weight * left.change_s[a] + kept * left.arrival[a]
                squared, total = squared + value * value, _add_row(total, weight * value, gradient, a)
        _store(left.pulled, event, total)
        for i in range(4):
            weight = rows.damping * normal.column_norm[event, i]
            if len(rows.stiffness) and normal.equations[event] > 0:
                weight = np.sqrt(weight * weight + rows.stiffness[event, i])
            left.damping[event, i] = value = weight * v[event, i] + kept * left.damping[event, i]
            left.pulled[event, i] += weight * value
            squared += value * value
        left.squared[event] = squared


@kernel
def _equation_rows(
    low: int, high: int, graph: Graph, links: PackedLinks, rows: Rows, left: _LeftVector, keep: Floats
) -> None:
    """left = A·v + keep·left, and Aᵀ·left, for the double-difference rows w·(g₁·v₁ − g₂·v₂), in one pass."""
    gradient = rows.gradient
    for event in range(low, high):
        if left.active[graph.cluster[event]]:
            kept, squared, first, time = keep[graph.cluster[event]], 0.0, (0.0, 0.0, 0.0, 0.0), 0.0
            for pair in range(graph.lead_start[event], graph.lead_start[event + 1]):
                second, share = (0.0, 0.0, 0.0, 0.0), pair_share(rows.weight, pair)
                own, other = graph.arrival_start[event], graph.arrival_start[links.event2[pair]]
                for equation in range(links.start[pair], links.start[pair + 1]):
                    a, b = own + links.slot1[equation], other + links.slot2[equation]
                    weight = weight_of(rows.weight, share, equation, a, b)
                    if weight > 0:
                        value = weight * (left.change_s[a] - left.change_s[b]) + kept * left.equation[equation]
                        left.equation[equation], squared, pull = value, squared + value * value, weight * value
                        first, second = _add_row(first, pull, gradient, a), _add_row(second, pull, gradient, b)
                _store(left.pair_pull, pair, second)
                time += second[3]  # the origin time's column is 1 for both events
            left.squared[event] += squared
            for axis in range(3):
                left.pulled[event, axis] += first[axis]
            left.pulled[event, 3] += time


@kernel
def _tie_rows(
    low: int, high: int, graph: Graph, links: PackedLinks, ties: Ties, left: _LeftVector, v: Floats, keep: Floats
) -> None:
    """left = A·v + keep·left, and Aᵀ·left, for the ties' rows w·(v₁ − v₂), one for each pair and unknown."""
    for event in range(low, high):
        if left.active[graph.cluster[event]]:
            for pair in range(graph.lead_start[event], graph.lead_start[event + 1]):
                other = links.event2[pair]
                for i in range(4):
                    weight = tie_weight(ties, pair, event, other, i)
                    value = weight * (v[event, i] - v[other, i]) + keep[graph.cluster[event]] * left.ties[pair, i]
                    left.ties[pair, i] = value
                    left.squared[event] += value * value
                    left.pulled[event, i] += weight * value
                    left.pair_pull[pair, i] += weight * value


@kernel
def _collect(low: int, high: int, graph: Graph, left: _LeftVector) -> None:
    """Complete Aᵀ·left: take from each event the share of the pairs in which it is the second."""
    for event in range(low, high):
        if left.active[graph.cluster[event]]:
            for entry in range(graph.follow_start[event], graph.follow_start[event + 1]):
                for i in range(4):
                    left.pulled[event, i] -= left.pair_pull[graph.follow_pair[entry], i]
