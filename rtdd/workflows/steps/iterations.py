"""The iterations of one system, or of one tile of it, from the starts to the errors."""

import logging
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rtdd.inversion.engine import Engine, Round
from rtdd.inversion.loop import iterate
from rtdd.inversion.policy import Policy
from rtdd.inversion.solvers import make_solver
from rtdd.inversion.statistics import Gauge, Statistics
from rtdd.inversion.weighting.schemes import SCHEMES
from rtdd.profile.settings import Profile
from rtdd.support import dask_cluster, memory, parallel
from rtdd.support.arrays import Floats, Mask
from rtdd.support.errors import counted
from rtdd.workflows.results import reporting
from rtdd.workflows.results.relocation import Inversion
from rtdd.workflows.steps.records import Options, Problem
from rtdd.workflows.steps.resuming import Course, IterationSaver

log = logging.getLogger(__name__)


class Iterated(NamedTuple):
    """What the iterations leave."""

    inversion: Inversion
    at_edge: Mask
    """The events whose last step would have taken them out of the velocity model."""
    resume_from: tuple[Engine, Policy] | None
    """Kept only for resampling."""


def run_iterations(
    problem: Problem, profile: Profile, options: Options, uncertainties_s: Callable[[], Floats]
) -> Iterated:
    """Iterate under the profile's weighting until the events settle, and work out their errors.

    `uncertainties_s` gives the stated uncertainty of each of the system's arrivals, or 0.
    """
    forward, starts, settings = problem.forward, problem.starts, profile.solver
    solver = make_solver(settings.method, forward.system, settings.tolerance)
    engine = Engine(forward.system, starts.place, forward, solver, starts.time_shift_s)
    with parallel.serial_linear_algebra if settings.method == "SVD" else nullcontext():
        return _solve(problem, engine, profile, options, uncertainties_s)


def _solve(
    problem: Problem, engine: Engine, profile: Profile, options: Options, uncertainties_s: Callable[[], Floats]
) -> Iterated:
    system, starts, gauge = engine.system, problem.starts, Gauge(engine.system)
    listed = None if system.whole.is_large or starts.located.any() else engine.state
    saver = IterationSaver(options.checkpoint, profile, engine)
    policy = SCHEMES[profile.solver.weighting].for_catalog(system, profile, uncertainties_s(), starts, problem.scales)
    policy, course = saver.restore(policy, Course(np.zeros(len(system.arrivals), bool)))
    memory.release()

    if policy.learns or system.cluster_count == 1 or course.history or not dask_cluster.slots():
        rounds = iterate(engine, policy, len(course.history), course.last_step, partial(saver.save, policy, course))
    else:
        from rtdd.inversion.distributed import iterate_on_dask

        rounds = iterate_on_dask(engine, policy, profile, uncertainties_s(), starts, problem.scales)
    last = engine.release(_follow(rounds, gauge, policy, course, options))
    memory.release()

    conclusion = policy.conclude(engine, last)
    if policy.settled:
        log.info("Converged after %s", counted(last.number, "iteration"))
    reporting.log_choices(conclusion.choices)
    weight, pick_weight, settled, learns = last.rows.weight, policy.pick_weight, policy.settled, policy.learns
    at_edge, kept = engine.at_edge, (engine, policy) if options.resampling.wanted else None
    if kept is None:
        engine.state = conclusion.final
        del policy, last, rounds, saver
    listed = listed or problem.forward.at(starts.listed, np.zeros(len(starts)))
    inversion = Inversion(
        system=system,
        start=replace(listed, gradient=np.zeros((0, 3), np.float32)),
        final=conclusion.final,
        used=course.used,
        pick_weight=pick_weight,
        final_equations=conclusion.equations,
        history=course.history,
        equation_weights=None if course.first_weights is None else (course.first_weights, weight.each(system.links)),
        final_weight=weight if options.keep_weights else None,
        covariance=conclusion.covariance,
        ground_km=problem.scales.ground_km if profile.adaptive else -np.inf,
        range_km=problem.scales.range_km,
        located=starts.located,
        data_error_km=conclusion.data_error_km,
        pick_noise_s=conclusion.pick_noise_s,
        converged=settled,
        soundness=conclusion.soundness,
    )
    return Iterated(
        replace(inversion, history=_with_true_ends(inversion, gauge)) if learns else inversion, at_edge, kept
    )


def _follow(rounds: Iterator[Round], gauge: Gauge, policy: Policy, course: Course, options: Options) -> Round:
    """Log each round and add it to the `course`. Returns the last."""
    for current in rounds:
        if current.number == 0 and options.diagnostics:
            course.first_weights = current.rows.weight.each(gauge.system.links).copy()
        course.history.append(gauge.measure(current, policy.pick_weight, policy.floats))
        reporting.log_iteration(course.history[-1], policy.iterations)
        options.progress("Relocating", policy.iterations if current.last else current.number, policy.iterations)
        if not current.last:
            course.used |= current.normal.mean_weight > 0
            del current  # so that the next round can use its memory
    return current


def _with_true_ends(run: Inversion, gauge: Gauge) -> list[Statistics]:
    """The first and the last figures become those of the input and of the result, both under the final weights."""
    first, *between, last = run.history
    return [gauge.again(first, run.start, run.shared_weight), *between, gauge.again(last, run.final, run.shared_weight)]
