"""Solving the double-difference system for the hypocentres and their errors."""

import logging
import operator
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from rtdd.inversion import statistics
from rtdd.inversion.engine import Engine, Round
from rtdd.inversion.loop import iterate
from rtdd.inversion.policy import Policy
from rtdd.inversion.solvers import make_solver
from rtdd.inversion.uncertainty.resampling import Resampler, scatter
from rtdd.inversion.weighting.schemes import SCHEMES
from rtdd.support import dask_cluster, memory, parallel
from rtdd.support.arrays import Floats
from rtdd.support.errors import counted
from rtdd.support.progress import counting
from rtdd.workflows.results import reporting
from rtdd.workflows.results.relocation import Inversion
from rtdd.workflows.steps.records import Clusters, Inputs, Options, Problem, Solved
from rtdd.workflows.steps.resuming import Course, IterationSaver

log = logging.getLogger(__name__)


def invert(clusters: Clusters) -> Solved:
    """Iterate under the profile's weighting until the events settle, and work out their errors."""
    if (problem := clusters.problem) is None:
        return Solved(clusters, None, np.zeros(0, bool))
    memory.release()
    inputs, forward, starts = clusters.inputs, problem.forward, problem.starts
    solver = make_solver(inputs.profile.solver.method, forward.system, inputs.profile.solver.tolerance)
    engine = Engine(forward.system, starts.place, forward, solver, starts.time_shift_s)
    with parallel.serial_linear_algebra if inputs.profile.solver.method == "SVD" else nullcontext():
        inversion, policy = _solve(inputs, problem, engine)
    resampled = _resample(Resampler(forward.system, forward, engine.state, policy), inputs.options)
    return Solved(clusters, replace(inversion, resampled=resampled), engine.at_edge)


def make_policy(inputs: Inputs, problem: Problem) -> Policy:
    """The policy of the scheme that `solver.weighting` names."""
    make = SCHEMES[inputs.profile.solver.weighting].for_catalog
    return make(
        problem.forward.system, inputs.profile, _uncertainties_s(inputs, problem), problem.starts, problem.scales
    )


def _solve(inputs: Inputs, problem: Problem, engine: Engine) -> tuple[Inversion, Policy]:
    system, starts, options = engine.system, problem.starts, inputs.options
    listed = problem.forward.at(starts.listed, np.zeros(len(starts))) if starts.located.any() else engine.state
    listed = replace(listed, gradient=np.zeros((0, 3)))
    saver = IterationSaver(inputs, engine)
    policy, course = saver.restore(make_policy(inputs, problem), Course(np.zeros(len(system.arrivals), bool)))

    if policy.learns or system.cluster_count == 1 or course.history or not dask_cluster.slots():
        rounds = iterate(engine, policy, len(course.history), course.last_step, partial(saver.save, policy, course))
    else:
        from rtdd.inversion.distributed import iterate_on_dask

        rounds = iterate_on_dask(
            engine, policy, inputs.profile, _uncertainties_s(inputs, problem), starts, problem.scales
        )
    last = engine.release(_follow(rounds, engine, policy, course, options))
    memory.release()

    conclusion = policy.conclude(engine, last)
    if policy.settled:
        log.info("Converged after %s", counted(last.number, "iteration"))
    reporting.log_choices(conclusion.choices)
    inversion = Inversion(
        system=system,
        start=listed,
        final=conclusion.final,
        used=course.used,
        pick_weight=policy.pick_weight,
        final_equations=conclusion.equations,
        history=course.history,
        equation_weights=None if course.first_weights is None else (course.first_weights, last.rows.weight),
        final_weight=last.rows.weight if options.keep_weights else None,
        covariance=conclusion.covariance,
        ground_km=problem.scales.ground_km if inputs.profile.adaptive else -np.inf,
        range_km=problem.scales.range_km,
        located=starts.located,
        data_error_km=conclusion.data_error_km,
        pick_noise_s=conclusion.pick_noise_s,
        converged=policy.settled,
        soundness=conclusion.soundness,
    )
    return replace(inversion, history=_with_true_ends(inversion)) if policy.learns else inversion, policy


def _follow(rounds: Iterator[Round], engine: Engine, policy: Policy, course: Course, options: Options) -> Round:
    """Log each round and add it to the `course`. Returns the last."""
    for current in rounds:
        if current.number == 0 and options.diagnostics:
            course.first_weights = current.rows.weight.copy()
        course.history.append(statistics.measure(engine.system, current, policy.pick_weight, policy.floats))
        reporting.log_iteration(course.history[-1], policy.iterations)
        options.progress("Relocating", policy.iterations if current.last else current.number, policy.iterations)
        if not current.last:
            course.used |= current.normal.mean_weight > 0
            del current  # so that the next round can use its memory
    return current


def _with_true_ends(run: Inversion) -> list[statistics.Statistics]:
    """The first and the last figures become those of the input and of the result, both under the final weights."""
    first, *between, last = run.history
    ends = [
        statistics.measured_again(figures, run.system, state, run.shared_weight)
        for figures, state in ((first, run.start), (last, run.final))
    ]
    return [ends[0], *between, ends[1]]


def _resample(resampler: Resampler, options: Options) -> dict[str, Floats]:
    """Standard errors of each event's four unknowns, under `bootstrap` and `jackknife` if those were asked for."""
    wanted, errors = options.resampling, {}
    jobs: dict[str, tuple[Callable[[int], Floats], list[int]]] = {}
    if wanted.bootstrap:
        jobs["bootstrap"] = partial(resampler.bootstrap, wanted.seed), list(range(wanted.bootstrap))
    if wanted.jackknife:
        jobs["jackknife"] = resampler.without, resampler.stations().tolist()
    for kind, (solve, numbers) in jobs.items():
        samples = dask_cluster.spread(operator.call, solve, numbers)
        errors[kind] = scatter(counting(samples, kind.title(), len(numbers), options.progress), kind == "jackknife")
    return errors


def _uncertainties_s(inputs: Inputs, problem: Problem) -> Floats:
    """The stated uncertainty of each of the system's arrivals; 0 for one that has no pick."""
    system = problem.forward.system
    uncertainty_s = np.zeros(len(system.arrivals))
    uncertainty_s[system.graph.picked] = inputs.catalog.picks.uncertainty_s[system.arrivals.pick[system.graph.picked]]
    return uncertainty_s
