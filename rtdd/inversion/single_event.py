"""One event against neighbours that stay where they are: the system of a whole catalog, with four unknowns.

The neighbours' residuals are then constants, so the equations of one pick fold into one row.
"""

from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.inversion.policy import SingleEventProblem
from rtdd.inversion.weighting.schemes import SCHEMES
from rtdd.profile.settings import Solver, ramp_value
from rtdd.support.arrays import Floats


class Fit(NamedTuple):
    """A single event's new hypocentre, with its residuals and errors."""

    place: Floats
    """One row of latitude, longitude and depth."""
    time_shift_s: float
    residual_s: Floats
    """For each pick; NaN where the model has no time."""
    weight: Floats
    """From 0 to 1, and NaN for a pick that is in no equation."""
    covariance: Floats
    soundness: Floats
    """The weight for other programs: see `SingleEventPolicy`."""


def solve(problem: SingleEventProblem, place: Floats, time_shift_s: float, settings: Solver) -> Fit | None:
    """Take damped Gauss-Newton steps from a place and origin time. None if the model has under four of its times.

    A step that undoes the last one, or that leaves the model, makes the next ones shorter.
    """
    policy = SCHEMES[settings.weighting].for_single_event(problem, settings)
    computed, step_share, previous, settled = problem.times(place), 1.0, np.zeros(4), False
    for iteration in range(settings.iterations + 1):
        residual_s = np.where(computed.valid, problem.observed_s - time_shift_s - computed.time_s, np.nan)
        design = np.column_stack([computed.gradient, np.ones(len(residual_s))])
        design[~computed.valid] = 0
        rows = policy.rows(iteration, residual_s)
        normal = (design.T * rows.information) @ design
        if (rows.information > 0).sum() < 4:
            return None
        # A little damping always, for a depth that no ray feels.
        damping = max(ramp_value(settings.damping, iteration, settings.iterations), 1e-3)
        inverse = np.linalg.inv(normal + np.diag(damping**2 * normal.diagonal() + 1e-9 * normal.diagonal()[:3].max()))
        pull = rows.information * np.nan_to_num(residual_s - rows.target_s)
        if settled or iteration == settings.iterations:
            break
        step = inverse @ (pull @ design)
        step_share = (
            step_share / 2 if step[:3] @ previous[:3] < -0.3 * previous[:3] @ previous[:3] else min(1.5 * step_share, 1)
        )
        previous = step = step * min(step_share, policy.longest_step_km / max(float(np.linalg.norm(step[:3])), 1e-30))
        moved = geometry.moved(place, step[None, :3])
        if (after := problem.times(moved)).valid.sum() < min(computed.valid.sum(), 6):
            step_share /= 4
            continue
        place, time_shift_s, computed = moved, time_shift_s + step[3], after
        settled = iteration > 2 and policy.stops_early and bool((step**2 < 0.003 * inverse.diagonal()).all())
    used = rows.information > 0
    return Fit(
        place,
        time_shift_s,
        residual_s,
        np.where(used, policy.weight, np.nan),
        policy.covariance(inverse, design[used], pull[used]),
        policy.soundness,
    )
