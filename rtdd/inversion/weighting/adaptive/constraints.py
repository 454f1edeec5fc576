"""What holds events back, apart from their starts: the ground, damping, and a floating cluster's spring."""

import numpy as np

from rtdd.inversion.forward import Forward, State
from rtdd.inversion.weighting.adaptive import constants
from rtdd.inversion.weighting.adaptive.event_fit import EventFits, Prior
from rtdd.inversion.weighting.adaptive.starts import Scales
from rtdd.support.arrays import Floats, Index, Mask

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

    def __init__(self, cluster: Index, scales: Scales, floats: bool, known: Mask) -> None:
        """The `known` events stay where they are."""
        self._known = known
        self._cluster, self._scales, self._floats, self.damping = (
            cluster,
            scales,
            floats,
            OscillationDamping(len(cluster)),
        )
        self._first: Floats | None = None
        self.sunk_km = np.zeros(int(cluster.max()) + 1)
        """How far each cluster has floated down."""

    def follow(self, shift: Floats, variance: Floats) -> None:
        """Take note of the events' shifts from their listed places, and of the variance of each unknown."""
        if self._first is None:
            self._first = self._shift = shift
        self.damping.follow((shift - self._shift)[:, :3])
        self._shift, weight = shift, 1 / variance[:, :3].sum(axis=1)
        if self._floats:
            down_km = shift[:, 2] - self._first[:, 2]
            self.sunk_km = np.bincount(self._cluster, weight * down_km) / np.bincount(self._cluster, weight)

    @property
    def least_depth_km(self) -> Floats:
        """Each event's least allowed depth: the ground, plus what its cluster has sunk and will be raised by."""
        return self._scales.ground_km + np.maximum(self.sunk_km, 0)[self._cluster]

    def rows(self, prior: Prior, fits: EventFits, depth_km: Floats) -> Prior:
        """One row for each unknown, which joins all that holds it.

        The starts' `prior` gives the strength of the pull to the starts and of the spring. The `fits` give that of the
        ground and of the damping.
        """
        variance = fits.covariance.diagonal(axis1=1, axis2=2)
        stiffness = constants.FAR_SHARE * prior.stiffness
        force = stiffness * prior.target
        if self._floats:
            # A whole cluster is held by one measurement's worth, and ever more firmly the farther it floats.
            sunk_km, sizes = self.sunk_km[self._cluster], np.bincount(self._cluster)[self._cluster]
            farthest_km = constants.FARTHEST_FLOAT * self._scales.range_km
            spring = (1 / sizes + (sunk_km / farthest_km) ** 4) * prior.stiffness[:, 2].mean() / constants.START_SHARE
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
        change_s, lost = raised.residual_s - floated.residual_s, floated.in_model & ~raised.in_model
        del raised
        known, count = np.isfinite(change_s), len(self.sunk_km)
        cluster = self._cluster[forward.system.arrivals.event][known]
        mean_s = np.bincount(cluster, change_s[known], count) / np.maximum(np.bincount(cluster, minlength=count), 1)
        return forward.at(np.where(lost[:, None], floated.place, place), floated.time_shift_s + mean_s[self._cluster])
