"""What holds events back in the adaptive policy: their starting places, the ground, and steps that turn round."""

import numpy as np

from rtdd import geometry
from rtdd.inversion.medians import MAD_PER_SIGMA
from rtdd.inversion.state import State
from rtdd.inversion.system import System
from rtdd.support.arrays import Floats

# A starting place counts as a measurement, but for little: it was made from the same picks, and shares their errors.
_SHARE = np.array([0.1, 0.1, 0.03, 0.001])
_FARTHEST_FLOAT = 0.1
"""As a share of the distance to the stations."""
_FREEDOM = 4
_LEAST_SCATTER = 2.0
"""In the events' own errors, so that a catalog which was relocated before is not frozen."""


class Anchors:
    def __init__(self, system: System, start: State, stations: Floats, given_km: tuple[float, ...] | None) -> None:
        self._cluster, self._start, self._given_km = system.graph.cluster, start.place, given_km
        arrivals = system.arrivals
        ends = start.place[arrivals.event[::16]], stations[arrivals.station[::16]]
        self.range_km = float(np.median(geometry.distance_km(*ends)))
        """The usual distance to a station."""
        highest_km = stations[np.unique(arrivals.station), 2].min()
        self._ceiling_km = min(highest_km, 0) if start.place[:, 2].min() >= highest_km else -np.inf
        self.slowness = (
            float(np.nanmedian(np.linalg.norm(start.gradient[::16][start.timed[::16]], axis=1)))
            if start.timed[::16].any()
            else 0.2
        )
        self.scatter = 0.05 * self.range_km * np.array([1, 1, 2, self.slowness])
        """Of the starting places about the present ones: east, north, down (km) and time (s)."""
        self.sunk_km = np.zeros(system.cluster_count)
        """How far each cluster has floated down."""
        self._shift, self.step = np.zeros((2, len(start.place), 4))
        self._brake = np.zeros(len(start.place))

    def follow(self, state: State, variance: Floats, moved: bool) -> None:
        """`variance` is of each event's four unknowns.

        The scatter is only known once the events have `moved`.
        """
        shift = np.column_stack([geometry.offsets_km(self._start, state.place), state.time_shift_s]) * moved
        step = shift - self._shift
        back = np.einsum("ij,ij->i", step[:, :3], self.step[:, :3]) < -0.3 * np.square(self.step[:, :3]).sum(axis=1)
        self._brake = np.where(back, np.maximum(3 * self._brake, 1), 0.7 * self._brake)
        self._shift, self.step, self._variance, self._depth_km = shift, step, variance, state.place[:, 2]
        weight = 1 / variance[:, :3].sum(axis=1)
        self.sunk_km = np.bincount(self._cluster, weight * shift[:, 2]) / np.bincount(self._cluster, weight)
        if moved:
            every = len(shift) // 20_000 + 1
            spread = np.median(np.abs(self._own_shift()[::every]), axis=0) / MAD_PER_SIGMA
            spread[:2] = np.hypot(*spread[:2]) / np.sqrt(2)
            self.scatter = np.maximum(spread, _LEAST_SCATTER * np.sqrt(np.median(variance[::every], axis=0)))
        if self._given_km:
            self.scatter[:3] = self._given_km[0], self._given_km[0], self._given_km[-1]

    def _own_shift(self) -> Floats:
        return self._shift - np.outer(self.sunk_km[self._cluster], [0, 0, 1, 0])

    def rows(self) -> tuple[Floats, Floats]:
        """The stiffness and the target of each unknown's row."""
        own, sunk_km = self._own_shift(), self.sunk_km[self._cluster]
        remoteness = np.square(own[:, :3] / self.scatter[:3]).sum(axis=1, keepdims=True)
        stiffness = _SHARE * (_FREEDOM + 3) / (_FREEDOM + remoteness) / self.scatter**2
        force = -stiffness * own
        # A whole cluster is held by one measurement's worth, and ever more firmly the farther it floats.
        sizes = np.bincount(self._cluster)[self._cluster]
        tether = (1 / sizes + (sunk_km / (_FARTHEST_FLOAT * self.range_km)) ** 4) / self.scatter[2] ** 2
        above_km = np.maximum(self._ceiling_km - self._depth_km + np.maximum(sunk_km, 0), 0)
        ground = 10 * (above_km > 0) / self._variance[:, 2]
        stiffness[:, 2] += tether + ground
        force[:, 2] += ground * above_km - tether * sunk_km
        stiffness[:, :3] += self._brake[:, None] / self._variance[:, :3]
        return stiffness, force / stiffness
