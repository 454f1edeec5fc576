"""Solving the double-difference system for the hypocentres and their errors."""

import logging
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rtdd.inversion.system import System
from rtdd.inversion.uncertainty.resampling import Resampler, scatter
from rtdd.support import dask_cluster, memory
from rtdd.support.arrays import Floats, Ints
from rtdd.support.progress import counting
from rtdd.workflows.steps.iterations import run_iterations
from rtdd.workflows.steps.records import Clusters, Inputs, Options, Solved, stated_uncertainties_s

log = logging.getLogger(__name__)


def invert(clusters: Clusters) -> Solved:
    """Find the hypocentres and their errors: here, or with a large system and a Dask cluster, on its workers."""
    if (problem := clusters.problem) is None:
        return Solved(clusters, None, np.zeros(0, bool))
    inputs = clusters.inputs
    memory.release()
    if (starts := _tile_starts(inputs, problem.forward.system)) is not None:
        from rtdd.workflows.steps.tiled import iterate_in_tiles

        return Solved(clusters, *iterate_in_tiles(inputs, problem, starts)[:2])
    problem = problem.listed()
    system = problem.forward.system
    stated_s = partial(stated_uncertainties_s, inputs.catalog, system)
    inversion, at_edge, resume_from = run_iterations(problem, inputs.profile, inputs.options, stated_s)
    if resume_from:
        engine, policy = resume_from
        resampler = Resampler(system, problem.forward, engine.state, policy)
        inversion = replace(inversion, resampled=_resample(resampler, inputs.options))
    return Solved(clusters, inversion, at_edge)


def _tile_starts(inputs: Inputs, system: System) -> Ints | None:
    """None if the system is to be solved as a whole."""
    if not inputs.may_be_tiled:
        return None
    from rtdd.inversion.tiles import tile_starts

    if len(starts := tile_starts(system, dask_cluster.worker_count())) <= 2:
        return None
    needing_all = {
        "--bootstrap and --jackknife need": inputs.options.resampling.wanted,
        "--dump-diagnostics needs": inputs.options.diagnostics,
        "every solver.solverType but CG needs": inputs.profile.solver.method != "CG",
    }
    for need in (need for need, applies in needing_all.items() if applies):
        log.warning("The events are solved on this machine, not on Dask: %s all the equations in one place", need)
        return None
    return starts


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
