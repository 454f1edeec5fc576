"""How far a group of events that correlation times hold together can be off, as a whole, against its neighbours.

An event's own fit cannot see that, because it holds the others still. So the whole system is solved for random noise,
which draws errors from the solution's distribution (Papandreou and Yuille, 2010).
"""

import numpy as np

from rtdd.catalog.links import PackedLinks
from rtdd.inversion.normal_equations import NormalEquations, Rows
from rtdd.inversion.solvers.conjugate_gradients import ConjugateGradients
from rtdd.inversion.start_ties import neighbour_sums, tie_weight
from rtdd.inversion.system import System
from rtdd.inversion.weighting.adaptive import constants
from rtdd.support.arrays import Floats, Index
from rtdd.support.jit import kernel, subroutine, unsigned

_TOLERANCE = 0.01


def group_covariance(system: System, rows: Rows, normal: NormalEquations) -> Floats:
    """For each event, the covariance of the error that its neighbours' errors give it. `normal.right` is spent."""
    count, links, alike = len(system.events), system.links, np.ones(len(system.links.event1), np.float32)
    solver, own = ConjugateGradients(system, _TOLERANCE), np.linalg.pinv(normal.diagonal, 1e-14, hermitian=True)
    degree = np.diff(system.graph.lead_start) + np.diff(system.graph.follow_start)
    total, normal.misfit[system.team.events] = np.zeros((count, 4, 4)), 4
    for number in range(constants.WANDER_SAMPLES):
        _pull_of_noise(links, rows, system.team.numbers(count), number, normal.right)
        system.team.without_rim(normal.right)
        error = solver.solve(rows, normal).step
        given = (
            error - np.einsum("nij,nj->ni", own, normal.right) - neighbour_sums(system, alike, error) / degree[:, None]
        )
        total += given[:, :, None] * given[:, None, :]
    return total / constants.WANDER_SAMPLES


@subroutine
def _mixed(value: int) -> int:
    """The next of a random sequence of 64-bit numbers, by SplitMix64 (Steele, Lea and Flood, 2014)."""
    value += unsigned(0x9E3779B97F4A7C15)
    value = (value ^ (value >> unsigned(30))) * unsigned(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> unsigned(27))) * unsigned(0x94D049BB133111EB)
    return value ^ (value >> unsigned(31))


@kernel
def _pull_of_noise(links: PackedLinks, rows: Rows, numbers: Index, sample: int, right: Floats) -> None:
    """The right side of the normal equations, if each weighted equation and tie has a residual of 1 or −1.

    The signs follow from the `numbers` of the pair's events and of the sample, so two tiles agree on a pair they share.
    """
    weight, gradient = rows.weight.listed, rows.gradient
    right[:] = 0.0
    for pair in range(len(links.event1)):
        first, second = links.event1[pair], links.event2[pair]
        drawn = _mixed(
            _mixed(unsigned(sample)) ^ (unsigned(numbers[first]) << unsigned(32) | unsigned(numbers[second]))
        )
        for i in range(4):
            drawn = _mixed(drawn)
            pull = tie_weight(rows.ties, pair, first, second, i) * (2.0 * (drawn >> unsigned(63)) - 1)
            right[first, i] += pull
            right[second, i] -= pull
        for equation in range(links.start[pair], links.start[pair + 1]):
            drawn = _mixed(drawn)
            if weight[equation] > 0:
                pull = weight[equation] * (2.0 * (drawn >> unsigned(63)) - 1)
                a, b = (
                    links.arrival_start[first] + links.slot1[equation],
                    links.arrival_start[second] + links.slot2[equation],
                )
                for axis in range(3):
                    right[first, axis] += pull * gradient[a, axis]
                    right[second, axis] -= pull * gradient[b, axis]
                right[first, 3] += pull
                right[second, 3] -= pull
