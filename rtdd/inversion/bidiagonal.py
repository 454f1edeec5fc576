"""Golub-Kahan bidiagonalisation of the weighted rows themselves, which LSQR and LSMR build on.

The matrix A stacks the double-difference rows, the arrivals' own rows and the damping rows. It is
preconditioned on the right, in the form that needs M⁻¹ alone and no factor of it:

    β·u = A·v − α·u        α·M·v = Aᵀ·u − β·M·v
"""

from typing import NamedTuple

import numpy as np

from rtdd.catalog.links import Links
from rtdd.inversion.krylov import Iterative, ratio
from rtdd.inversion.normal import Normal, Rows
from rtdd.inversion.system import Graph
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Mask
from rtdd.support.jit import kernel


class _Left(NamedTuple):
    """β·u, in the three parts of A's rows."""

    equation: Floats
    arrival: Floats
    damping: Floats
    per_arrival: Floats
    """Work space: g·v on the way forward, the sum of w·u on the way back."""
    squared: Floats
    """Each event's share of β²."""
    active: Mask


class Bidiagonal:
    """`alpha`, `beta` and `v` are those of the latest step; `active` marks the clusters that go on."""

    def __init__(self, solver: Iterative, rows: Rows, normal: Normal) -> None:
        system = solver.system
        self._solver, self._rows, self._normal = solver, rows, normal
        self.v, self._weighted_v, self._pulled = np.zeros((3, *normal.right.shape))
        self.active = np.ones(system.cluster_count, bool)
        own = np.where(normal.mean_weight > 0, rows.absolute * normal.mean_weight * rows.residual_s, 0)
        self._left = _Left(
            np.zeros(len(rows.weight)),
            own,
            np.zeros_like(self.v),
            rows.residual_s.copy(),
            np.zeros(len(self.v)),
            self.active,
        )
        # With the residuals in place of g·v, the pass over the equations gives their right-hand side.
        parallel.divide(
            _push_equations, system.work, system.graph, system.links, rows, self._left, solver.ones, cost=10
        )
        self.beta = np.sqrt(solver.per_cluster(normal.misfit))
        self.alpha = self._pull()

    def advance(self) -> None:
        system, keep = self._solver.system, -ratio(self.alpha, self.beta)
        parallel.divide(
            _push_events, system.arrivals.start, system.graph, self._rows, self._normal, self._left, self.v, keep
        )
        parallel.divide(_push_equations, system.work, system.graph, system.links, self._rows, self._left, keep, cost=10)
        self.beta = np.sqrt(self._solver.per_cluster(self._left.squared)) * self.active
        self.alpha = self._pull()

    def _pull(self) -> Floats:
        solver, system = self._solver, self._solver.system
        arguments = (system.graph, system.links, self._rows, self._normal, self._left, self._pulled)
        parallel.divide(_pull, system.work, *arguments, cost=10)
        solver.blend(-self.beta, self._weighted_v, ratio(1.0, self.beta), self._pulled)
        solver.preconditioner.apply(self._weighted_v, self.v)
        alpha = np.sqrt(np.maximum(solver.dot(self.v, self._weighted_v), 0))
        for vector in (self.v, self._weighted_v):
            solver.blend(ratio(1.0, alpha), vector, 0 * alpha, vector)
        return alpha


@kernel
def _push_events(
    low: int, high: int, graph: Graph, rows: Rows, normal: Normal, left: _Left, v: Floats, keep: Floats
) -> None:
    """left = A·v + keep·left, for the rows that hold one event."""
    for event in range(low, high):
        if not left.active[graph.cluster[event]]:
            continue
        kept, squared = keep[graph.cluster[event]], 0.0
        for arrival in range(graph.arrival_start[event], graph.arrival_start[event + 1]):
            if normal.mean_weight[arrival] > 0:
                change_s = v[event, 3]
                for axis in range(3):
                    change_s += rows.gradient[arrival, axis] * v[event, axis]
                left.per_arrival[arrival] = change_s
                value = rows.absolute * normal.mean_weight[arrival] * change_s + kept * left.arrival[arrival]
                left.arrival[arrival] = value
                squared += value * value
        for i in range(4):
            value = rows.damping * normal.column_norm[event, i] * v[event, i] + kept * left.damping[event, i]
            left.damping[event, i] = value
            squared += value * value
        left.squared[event] = squared


@kernel
def _push_equations(low: int, high: int, graph: Graph, links: Links, rows: Rows, left: _Left, keep: Floats) -> None:
    """left = A·v + keep·left, for the double-difference rows."""
    for event in range(low, high):
        if not left.active[graph.cluster[event]]:
            continue
        kept, squared = keep[graph.cluster[event]], 0.0
        for equation in range(links.start[graph.lead_start[event]], links.start[graph.lead_start[event + 1]]):
            if rows.weight[equation] > 0:
                change_s = left.per_arrival[links.arrival1[equation]] - left.per_arrival[links.arrival2[equation]]
                value = rows.weight[equation] * change_s + kept * left.equation[equation]
                left.equation[equation] = value
                squared += value * value
        left.squared[event] += squared


@kernel
def _pull(
    low: int, high: int, graph: Graph, links: Links, rows: Rows, normal: Normal, left: _Left, result: Floats
) -> None:
    """result = Aᵀ·left."""
    for event in range(low, high):
        if not left.active[graph.cluster[event]]:
            continue
        for arrival in range(graph.arrival_start[event], graph.arrival_start[event + 1]):
            left.per_arrival[arrival] = rows.absolute * normal.mean_weight[arrival] * left.arrival[arrival]
        for equation in range(links.start[graph.lead_start[event]], links.start[graph.lead_start[event + 1]]):
            left.per_arrival[links.arrival1[equation]] += rows.weight[equation] * left.equation[equation]
        for entry in range(graph.follow_start[event], graph.follow_start[event + 1]):
            pair = graph.follow_pair[entry]
            for equation in range(links.start[pair], links.start[pair + 1]):
                left.per_arrival[links.arrival2[equation]] -= rows.weight[equation] * left.equation[equation]
        east = north = down = time = 0.0
        for arrival in range(graph.arrival_start[event], graph.arrival_start[event + 1]):
            if normal.mean_weight[arrival] > 0:
                east += rows.gradient[arrival, 0] * left.per_arrival[arrival]
                north += rows.gradient[arrival, 1] * left.per_arrival[arrival]
                down += rows.gradient[arrival, 2] * left.per_arrival[arrival]
                time += left.per_arrival[arrival]
        result[event, 0], result[event, 1], result[event, 2], result[event, 3] = east, north, down, time
        for i in range(4):
            result[event, i] += rows.damping * normal.column_norm[event, i] * left.damping[event, i]
