"""What holds events back, apart from their starts: the ground, damping, and a floating cluster's spring."""

import numpy as np

from rtdd.inversion.forward import Forward, State
from rtdd.inversion.system import System
from rtdd.inversion.weighting.adaptive import constants
from rtdd.inversion.weighting.adaptive.event_fit import EventFits, Prior
from rtdd.inversion.weighting.adaptive.starts import Scales
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index, Mask
from rtdd.support.jit import kernel

_RIGID = 1e4
"""Times an event's own stiffness."""


class OscillationDamping:
    """Damps an event whose step undoes its last one, as happens when it hops across a layer's interface.

    The damping triples at each reversal, and otherwise fades by 30% an iteration.
    """

    def __init__(self, count: int) -> None:
        self.step, self.strength = np.zeros((count, 3)), np.zeros(count)

    def follow(self, step_km: Floats) -> None:
        """Take note of the step that each event has just made."""
        back = np.einsum("ij,ij->i", step_km, self.step) < -0.3 * np.square(self.step).sum(axis=1)
        self.step, self.strength = step_km, np.where(back, np.maximum(3 * self.strength, 1), 0.7 * self.strength)


class Constraints:
    """Makes the rows that each hold one event alone, whatever its neighbours do."""

    def __init__(self, system: System, scales: Scales, floats: bool, known: Mask) -> None:
        """The `known` events stay where they are."""
        self._system, self._cluster, self._known = system, system.graph.cluster, known
        self._scales, self._floats, self.damping = scales, floats, OscillationDamping(len(known))
        self._first: Floats | None = None
        self.sunk_km = np.zeros(system.cluster_count)
        """How far each cluster has floated down."""

    def follow(self, shift: Floats, variance: Floats) -> None:
        """Take note of the events' shifts from their listed places, and of the variance of each unknown."""
        if self._first is None:
            self._first = self._shift = shift
        self.damping.follow((shift - self._shift)[:, :3])
        self._shift, weight = shift, 1 / variance[:, :3].sum(axis=1)
        if self._floats:
            down_km = shift[:, 2] - self._first[:, 2]
            self.sunk_km = np.divide(*self._by_cluster(weight * down_km, weight))

    def _by_cluster(self, *columns: Floats) -> Floats:
        """A row for each column, with its sum over each cluster's events."""
        team, count = self._system.team, self._system.cluster_count
        sums = [np.bincount(self._cluster[team.events], column[team.events], count) for column in columns]
        return team.by_cluster(np.column_stack(sums)).T

    @property
    def least_depth_km(self) -> Floats:
        """Each event's least allowed depth: the ground, plus what its cluster has sunk and will be raised by."""
        return self._scales.ground_km + np.maximum(self.sunk_km, 0)[self._cluster]

    def rows(self, prior: Prior, fits: EventFits, depth_km: Floats, early: bool = False) -> Prior:
        """One row for each unknown, which joins all that holds it.

        The starts' `prior` gives the strength of the pull to the starts and of the spring. The `fits` give that of the
        ground and of the damping. The pull is slight in the `early` steps.
        """
        variance = fits.covariance.diagonal(axis1=1, axis2=2)
        stiffness = constants.FAR_SHARE * (constants.EARLY_SHARE if early else 1) * prior.stiffness
        force = stiffness * prior.target
        if self._floats:
            # A whole cluster is held by one measurement's worth, and ever more firmly the farther it floats.
            sunk_km, sizes = self.sunk_km[self._cluster], self._system.whole.cluster_sizes[self._cluster]
            farthest_km = constants.FARTHEST_FLOAT * self._scales.range_km
            own = prior.stiffness[self._system.team.events, 2]
            usual = np.divide(*self._system.team.total(np.array([own.sum(), len(own)]))) / constants.START_SHARE
            spring = (1 / sizes + np.square(np.square(sunk_km / farthest_km))) * usual
            stiffness[:, 2] += spring
            force[:, 2] -= spring * sunk_km
        room_km = np.minimum(depth_km - self.least_depth_km, self._scales.range_km)
        ground = _RIGID / variance[:, 2] * ((room_km < 1e-3 * np.sqrt(variance[:, 2])) & (fits.step[:, 2] < -room_km))
        stiffness[:, 2] += ground
        force[:, 2] -= ground * room_km
        stiffness[:, :3] += self.damping.strength[:, None] / variance[:, :3]
        stiffness[self._known, :3] += _RIGID**2 / variance[self._known, :3]
        return Prior(stiffness, force / stiffness)

    def moved_back(self, forward: Forward, floated: State) -> State:
        """Raise each cluster by what it has sunk. Its origin times take up what that does to its mean residual.

        An event that this would take out of the model stays where it is.
        """
        place = floated.place - np.outer(self.sunk_km[self._cluster], [0, 0, 1])
        place[:, 2] = np.maximum(place[:, 2], self._scales.ground_km)
        raised = forward.at(place, floated.time_shift_s)
        lost, start, sums = (
            floated.in_model & ~raised.in_model,
            forward.system.arrivals.start,
            np.zeros((2, len(place))),
        )
        parallel.divide(_sum_changes, start, start, floated.residual_s, raised.residual_s, sums)
        del raised
        change_s, count = self._by_cluster(*sums)
        mean_s = change_s / np.maximum(count, 1)
        return forward.at(np.where(lost[:, None], floated.place, place), floated.time_shift_s + mean_s[self._cluster])


@kernel
def _sum_changes(low: int, high: int, start: Index, before_s: Floats, after_s: Floats, sums: Floats) -> None:
    """For each event, the sum of the changes of those residuals that are known at both places, and their number."""
    for event in range(low, high):
        for arrival in range(start[event], start[event + 1]):
            change_s = after_s[arrival] - before_s[arrival]
            if np.isfinite(change_s):
                sums[0, event] += change_s
                sums[1, event] += 1
