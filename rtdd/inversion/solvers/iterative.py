"""What the iterative solvers share. They solve all clusters side by side, so each scalar is an array over clusters."""

from typing import NamedTuple, Protocol

import numpy as np

from rtdd.inversion.normal_equations import NormalEquations, Rows
from rtdd.inversion.solvers.preconditioner import LIGHT, Preconditioner
from rtdd.inversion.system import System
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index
from rtdd.support.jit import kernel
from rtdd.support.quads import fused, load, quad, store, total

MOST_STEPS = 2000
# A few more steps cost a small cluster little, and then the choice of solver cannot change when a run stops.
_SMALL_CLUSTER, _SMALL_TOLERANCE = 200, 1e-6


class Solution(NamedTuple):
    """The result of one solve: the step that is to be added to the hypocentres, and what it took to find."""

    step: Floats
    """For each event: east, north and down in km, and origin time in s."""
    solver_steps: int
    condition: float = float("nan")
    """LSQR's estimate of the condition number, from the solver that makes one."""


class Solver(Protocol):
    """What the engine needs of a solver. It is made for one system, and used in all of its iterations."""

    def solve(self, rows: Rows, normal: NormalEquations) -> Solution:
        """The m that minimises ‖W·(G·m − r)‖² + damping²·‖column norms · m‖², in each cluster."""
        ...


def ratio(above: Floats | float, below: Floats) -> Floats:
    """`above / below`, or 0 where the divisor is not positive, as in a cluster that has finished."""
    return np.divide(above, below, out=np.zeros(len(below)), where=below > 0)


class Iterative:
    """The base of the iterative solvers: the preconditioner, the stopping rule, and vector sums by cluster.

    A vector has a row of four unknowns for each event.
    """

    def __init__(self, system: System, tolerance: float) -> None:
        self.system, self.preconditioner = system, Preconditioner(system)
        small = system.whole.cluster_sizes <= _SMALL_CLUSTER
        self._tolerance = np.where(small, min(tolerance, _SMALL_TOLERANCE), tolerance)
        self.ones = np.ones(system.cluster_count)

    def target(self, normal: NormalEquations) -> Floats:
        """For each cluster, tolerance·‖W·r‖. It has converged once its gradient g has √(gᵀ·M⁻¹·g) below this."""
        return self._tolerance * np.sqrt(self.per_cluster(normal.misfit))

    def per_cluster(self, per_event: Floats) -> Floats:
        """Sum a value over each cluster's events."""
        return self.system.team.by_cluster(np.add.reduceat(per_event, self.system.cluster_start[:-1]))

    def dot(self, x: Floats, y: Floats) -> Floats:
        """The scalar product of two vectors within each cluster."""
        return self.system.team.by_cluster(_dot(self.system.cluster_start, x, y))

    def blend(self, keep: Floats, x: Floats, add: Floats, y: Floats) -> None:
        """Set x to keep·x + add·y in place, with a `keep` and an `add` for each cluster."""
        parallel.divide(_blend, len(x), self.system.graph.cluster, keep, x, add, y, cost=LIGHT)


@kernel
def _dot(start: Index, x: Floats, y: Floats) -> Floats:
    """Σ x·y over the four unknowns of each cluster's events."""
    result = np.empty(len(start) - 1)
    for cluster in range(len(result)):
        sums = quad(0.0, 0.0, 0.0, 0.0)
        for event in range(start[cluster], start[cluster + 1]):
            sums = fused(load(x, event), load(y, event), sums)
        result[cluster] = total(sums)
    return result


@kernel
def _blend(low: int, high: int, cluster: Index, keep: Floats, x: Floats, add: Floats, y: Floats) -> None:
    """x = keep·x + add·y, with the factors of each event's cluster."""
    for event in range(low, high):
        store(x, event, fused(keep[cluster[event]], load(x, event), load(y, event) * add[cluster[event]]))
