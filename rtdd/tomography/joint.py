"""Gauss-Newton steps for the model and the hypocentres together."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from rtdd.inversion.weighting.adaptive.event_fit import Prior
from rtdd.inversion.weighting.adaptive.starts import Scales
from rtdd.support.arrays import Floats, Mask
from rtdd.tomography import constants
from rtdd.tomography.misfit import Layout, Misfit, Noise
from rtdd.tomography.prior import ModelSpace
from rtdd.tomography.rays import Sensitivity
from rtdd.tomography.subset import Subset
from rtdd.traveltime.grid.least_time import Paths, quick_least_time
from rtdd.traveltime.grid.model import Medium
from rtdd.traveltime.interface import TravelTimes

_CORRELATION_STEPS = 4
_DATA_SHARE = 0.1
"""About how much of the data's hold on a node is left by the hypocentres. It only speeds up the solver."""


@dataclass(frozen=True)
class Estimate:
    """A model, with the subset's hypocentres in it."""

    space: ModelSpace
    unknowns: Floats
    hypocentres: Floats
    """Rows of x, y and depth (km), and the origin time less the listed one (s)."""
    noise: Noise
    given: Callable[[Floats], TravelTimes] | None = None
    """If the model is the user's own: its times for the subset, from rows of x, y and depth."""

    def within(self, space: ModelSpace) -> "Estimate":
        """The same model, as a start for a richer one."""
        return replace(self, space=space, unknowns=space.taken_from(self.space, self.unknowns), given=None)


@dataclass(frozen=True)
class Linearised:
    """The joint system about an estimate: (JᵀPJ + RᵀR)·step = right, with the local unknowns eliminated in P."""

    subset: Subset
    space: ModelSpace
    misfit: Misfit
    residual_s: Floats
    """For each datum, observed less computed."""
    differentiate: Callable[[], Sensitivity]

    @cached_property
    def sensitivity(self) -> Sensitivity:
        """J. It must be asked for before the rays are traced again."""
        return self.differentiate()


class Solver:
    """Conjugate gradients on the joint system.

    The profile and the terms trade against every ray, so the preconditioner solves for them exactly.
    """

    def __init__(self, system: Linearised) -> None:
        self.system, count = system, system.space.smooth_count
        self._prior = (system.space.whitening.T @ system.space.whitening).tocsr()
        block = system.misfit.between(system.sensitivity.smooth) + self._prior[:count, :count].toarray()
        self._factor = linalg.cho_factor(block + 1e-10 * np.diag(block.diagonal()))
        data = system.sensitivity.transposed(system.misfit.coupling.diagonal(), squared=True)
        self._diagonal = (_DATA_SHARE * data + self._prior.diagonal())[count:]

    def _precondition(self, vector: Floats) -> Floats:
        smooth, anomalies = np.split(vector, [self.system.space.smooth_count])
        return np.append(linalg.cho_solve(self._factor, smooth, check_finite=False), anomalies / self._diagonal)

    def _multiply(self, step: Floats) -> Floats:
        sensitivity = self.system.sensitivity
        return sensitivity.transposed(self.system.misfit.apply(sensitivity.times(step))) + self._prior @ step

    def step(self, residual_s: Floats, unknowns: Floats, local_pull: Floats) -> Floats:
        """The change of the model's `unknowns` that best fits the data's residuals and the prior.

        `local_pull` is that of the local unknowns' own prior.
        """
        right = self.system.sensitivity.transposed(self.system.misfit.pull(residual_s, local_pull))
        right -= self._prior @ unknowns
        if not self.system.space.map_nodes:
            return self._precondition(right)
        matrix, inverse = (
            LinearOperator((len(right),) * 2, f, dtype=float) for f in (self._multiply, self._precondition)
        )
        return cg(matrix, right, rtol=1e-4, maxiter=constants.MOST_STEPS, M=inverse)[0]


class JointInversion:
    """Holds a subset's data and its rays' latest paths."""

    def __init__(self, layout: Layout, stations: Floats, listed: Floats, scales: Scales) -> None:
        """`stations` and the events' `listed` places are rows of x, y and depth. A depth that is not known is NaN."""
        self._listed, self.stations_in_use = listed, stations[np.unique(layout.subset.rays.receiver)]
        self.layout, self.stations, self.scales = layout, stations, scales
        self._bias = constants.START_BIAS
        self._paths = Paths.unknown(len(layout.subset.observed_s))

    def with_correlations(self, estimate: Estimate) -> Estimate:
        """Fit the correlation times too, with the catalog's mean position held where the picks put it.

        They are so precise that structure too fine for the model would otherwise move all events by hundreds of metres.
        """
        held, everything = copy.copy(self), np.ones(len(self.layout.subset.kind), bool)
        held._bias, centre, push_km = self._bias / 10, estimate.hypocentres[:, :3].mean(axis=0), np.zeros(3)
        for number in range(_CORRELATION_STEPS):
            # Only the mean is drawn back, and ever harder while it stays off (an augmented Lagrangian).
            back_km = centre - estimate.hypocentres[:, :3].mean(axis=0)
            push_km += back_km
            moved = estimate.hypocentres[:, :3] + back_km + push_km
            held._listed = np.where(self.layout.subset.fixed[:, None], self._listed, moved)
            estimate = held.iterate(estimate, everything, 1, model_moves=number > 1)
        return estimate

    def forget_paths(self) -> None:
        """Search anew for the fastest rays, which a changed model may have taken far from their last paths."""
        self._paths.offsets[:] = np.nan

    def linearise(self, estimate: Estimate, used: Mask) -> Linearised:
        """Trace the rays through the estimate's model. Only the `used` data get weight."""
        subset, space, (points, time_s) = self.layout.subset, estimate.space, np.hsplit(estimate.hypocentres, [3])
        speed_km_s, rays = space.speeds_km_s(estimate.unknowns)[1], subset.rays
        medium = Medium.of(space.axes, speed_km_s)
        if estimate.given:
            traced = estimate.given(points)
        else:
            traced = quick_least_time(medium, (points.copy(), self.stations), rays, self._paths)
        computed_s = (
            traced.time_s + time_s[rays.source, 0] + space.parts(estimate.unknowns)[1][rays.receiver, rays.wave]
        )
        misfit = Misfit(self.layout, traced.gradient, estimate.noise, used, self._start_rows(points))
        differentiate = partial(Sensitivity, space, medium, speed_km_s, rays, self._paths.corners)
        return Linearised(subset, space, misfit, subset.residuals_s(computed_s), differentiate)

    def _start_rows(self, points: Floats) -> Prior:
        """All listed places together count as one measurement of the catalog's position, since they share a bias."""
        count, range_km = len(points), self.scales.range_km
        sigma = np.tile(np.append(self._bias * range_km * np.array([1, 1, 2]) * np.sqrt(count), 0), (count, 1))
        sigma[:, 3], sigma[np.isnan(self._listed[:, 2]), 2] = 100 * self.scales.travel_s, 2 * range_km
        sigma[self.layout.subset.fixed, :3] = 1e-7 * range_km
        return Prior(sigma**-2, np.column_stack([np.nan_to_num(self._listed - points), np.zeros(count)]))

    def iterate(self, estimate: Estimate, used: Mask, count: int, model_moves: bool = True) -> Estimate:
        """Take `count` steps. Without `model_moves` only the hypocentres do."""
        for _ in range(count):
            if model_moves:
                estimate = replace(estimate, space=estimate.space.for_terms(estimate.unknowns))
            system, change = self.linearise(estimate, used), np.zeros(len(estimate.unknowns))
            residual_s, pull = system.residual_s, system.misfit.start_pull
            if model_moves:
                change = Solver(system).step(residual_s, estimate.unknowns, pull)
                profile, _, anomalies = estimate.space.parts(change)
                change /= max(np.abs(profile[..., None, None] + anomalies).max() / constants.LARGEST_CHANGE, 1)
                residual_s = residual_s - self.layout.subset.of_data(system.sensitivity.times(change))
            local = system.misfit.local_step(residual_s, pull)
            noise = system.misfit.revised(
                estimate.noise, system.misfit.left_s(residual_s, local), local, self.scales.travel_s
            )
            hypocentres = self._moved(estimate.hypocentres, local[self.layout.of_event])
            estimate = replace(estimate, unknowns=estimate.unknowns + change, hypocentres=hypocentres, noise=noise)
        return estimate

    def _moved(self, hypocentres: Floats, step: Floats) -> Floats:
        """No event goes farther than its rays stay about the same, nor more than half-way up to the ground."""
        longest_km, room_km = self.scales.range_km / 8, hypocentres[:, 2] - self.scales.ground_km
        step = step / np.maximum(np.linalg.norm(step[:, :3], axis=1) / longest_km, 1)[:, None]
        step[:, 2] = np.maximum(step[:, 2], np.minimum(-room_km / 2, 0))
        return hypocentres + step
