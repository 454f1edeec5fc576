"""How far a group of events that correlation times hold together can be off, as a whole, against its neighbours.

An event's own fit cannot see that, because it holds the others still. So the whole system is solved for random noise,
which draws errors from the solution's distribution (Papandreou and Yuille, 2010).
"""

import numpy as np

from rtdd.catalog.links import Links
from rtdd.inversion.normal_equations import NormalEquations, Rows
from rtdd.inversion.solvers.conjugate_gradients import ConjugateGradients
from rtdd.inversion.start_ties import tie_weight
from rtdd.inversion.system import System
from rtdd.inversion.weighting.adaptive import constants
from rtdd.support.arrays import Array, Floats
from rtdd.support.jit import kernel

_TOLERANCE = 0.01


def group_covariance(system: System, rows: Rows, normal: NormalEquations) -> Floats:
    """For each event, the covariance of the error that its neighbours' errors give it. `normal.right` is spent."""
    count, links, random = len(system.events), system.links, np.random.default_rng(0)
    solver, own = ConjugateGradients(system, _TOLERANCE), np.linalg.pinv(normal.diagonal, 1e-14, hermitian=True)
    degree = np.diff(system.graph.lead_start) + np.diff(system.graph.follow_start)
    total, normal.misfit[:] = np.zeros((count, 4, 4)), 4
    for _ in range(constants.WANDER_SAMPLES):
        signs = np.unpackbits(
            random.integers(256, size=(len(rows.weight) + 4 * len(links.event1)) // 8 + 1, dtype=np.uint8)
        )
        _pull_of_noise(links, rows, signs, normal.right)
        error = solver.solve(rows, normal).step
        given = error - np.einsum("nij,nj->ni", own, normal.right)
        for axis in range(4):
            ends = (links.event1, links.event2), (links.event2, links.event1)
            given[:, axis] -= sum(np.bincount(one, error[other, axis], count) for one, other in ends) / degree
        total += given[:, :, None] * given[:, None, :]
    return total / constants.WANDER_SAMPLES


@kernel
def _pull_of_noise(links: Links, rows: Rows, signs: Array, right: Floats) -> None:
    """The right side of the normal equations, if each weighted equation and tie has a residual of 1 or −1."""
    weight, gradient = rows.weight, rows.gradient
    right[:] = 0.0
    for pair in range(len(links.event1)):
        first, second = links.event1[pair], links.event2[pair]
        for i in range(4):
            pull = tie_weight(rows.ties, pair, first, second, i) * (2.0 * signs[len(weight) + 4 * pair + i] - 1)
            right[first, i] += pull
            right[second, i] -= pull
        for equation in range(links.start[pair], links.start[pair + 1]):
            if weight[equation] > 0:
                pull = weight[equation] * (2.0 * signs[equation] - 1)
                for axis in range(3):
                    right[first, axis] += pull * gradient[links.arrival1[equation], axis]
                    right[second, axis] -= pull * gradient[links.arrival2[equation], axis]
                right[first, 3] += pull
                right[second, 3] -= pull
