"""From a system of equations to its solution and errors, under a profile's policy."""

import logging
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from rtdd.catalog.tables import Catalog
from rtdd.inversion import statistics
from rtdd.inversion.engine import Engine, Round, make_solver
from rtdd.inversion.forward import Forward, State
from rtdd.inversion.loop import iterate
from rtdd.inversion.normal_equations import NormalEquations
from rtdd.inversion.solvers.iterative import Solution
from rtdd.inversion.system import System
from rtdd.inversion.uncertainty import sandwich
from rtdd.inversion.uncertainty.resampling import Resampler, scatter
from rtdd.inversion.weighting.adaptive.policy import AdaptivePolicy
from rtdd.inversion.weighting.adaptive.starts import Scales, Starts
from rtdd.inversion.weighting.biweight import BiweightPolicy
from rtdd.profile.settings import Profile, Solver
from rtdd.support import dask_cluster, memory
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError, counted
from rtdd.support.progress import Progress, counting
from rtdd.workflows.checkpoint import Checkpoint, checksum
from rtdd.workflows.results import reporting
from rtdd.workflows.results.relocation import Inversion

log = logging.getLogger(__name__)

_BIWEIGHT_KEYS = ("residual_cutoff", "correlation_gain", "use_pick_uncertainties")


@dataclass(frozen=True)
class Resampling:
    bootstrap: int = 0
    """The number of samples."""
    jackknife: bool = False
    seed: int = 1

    def __post_init__(self) -> None:
        if self.bootstrap < 0 or self.bootstrap == 1 or self.seed < 0:
            raise InputError(
                f"bootstrap: found {self.bootstrap} samples and seed {self.seed}, expected at least 2 and 0"
            )


@dataclass(frozen=True)
class Solved:
    inversion: Inversion
    engine: Engine
    """As the last iteration left it, like the policy."""
    policy: AdaptivePolicy | BiweightPolicy


@dataclass(frozen=True)
class Run:
    diagnostics: bool
    progress: Progress
    checkpoint: Checkpoint | None


@dataclass(frozen=True)
class Problem:
    """A system with its model, and where its events begin."""

    forward: Forward
    starts: Starts
    scales: Scales


def invert(catalog: Catalog, problem: Problem, profile: Profile, run: Run) -> Solved:
    """Iterate to the end, and work out the errors."""
    memory.release()
    forward, system, starts = problem.forward, problem.forward.system, problem.starts
    chosen, saves = profile.solver, run.checkpoint
    solver = make_solver(chosen.method, system, chosen.tolerance)
    engine = Engine(system, starts.place, forward, solver, starts.time_shift_s)
    policy, known = make_policy(catalog, problem, profile), (system, system.links, system.measures, chosen)
    start = forward.at(starts.listed, np.zeros(len(starts))) if starts.located.any() else engine.state
    start, start_weight = replace(start, gradient=np.zeros((0, 3))), None
    history: list[statistics.Statistics] = []
    used, solution = np.zeros(len(system.arrivals), bool), None
    if saves and (saved := saves.load("iterations", known)):
        lags, (engine.state, engine.held, solution), adapted, history, used, start_weight = saved
        if lags != checksum(system.measures):
            raise InputError("cannot resume: the waveforms now give other correlations; leave out --resume")
        policy = adapted or policy
        log.info("Going on after %s", counted(len(history), "iteration"))
        del saved

    def save(step: Solution) -> None:
        if saves and saves.due:
            adapted, state = policy if isinstance(policy, AdaptivePolicy) else None, (engine.state, engine.held, step)
            saves.save("iterations", (checksum(system.measures), state, adapted, history, used, start_weight), known)

    rounds = iterate(engine, policy, len(history), solution, save)
    if isinstance(policy, BiweightPolicy) and system.cluster_count > 1 and not history and dask_cluster.slots():
        from rtdd.inversion.distributed import iterate_on_dask

        rounds = iterate_on_dask(engine, forward, policy, profile, _uncertainties_s(catalog, system))
    for current in rounds:
        if current.number == 0 and run.diagnostics:
            start_weight = current.rows.weight.copy()
        history.append(statistics.measure(system, current, policy.pick_weight, getattr(policy, "floats", False)))
        reporting.log_iteration(history[-1], policy.iterations)
        run.progress("Relocating", policy.iterations if current.last else current.number, policy.iterations)
        if not current.last:
            used |= current.normal.mean_weight > 0
            del current
    engine.normal = NormalEquations.empty(system)
    if isinstance(policy, AdaptivePolicy):
        current = replace(current, normal=engine.normal)
    memory.release()
    sums = sandwich.tally(system, current.rows.weight, current.state.residual_s)
    covariance, data_error_km = _covariances(engine, solver, policy, current, sums)
    inversion = Inversion(
        system=system,
        start=start,
        final=current.state,
        used=used,
        pick_weight=policy.pick_weight,
        final_equations=sums.equations,
        history=history,
        equation_weights=None if start_weight is None else (start_weight, current.rows.weight),
        ground_km=problem.scales.ground_km if profile.adaptive else -np.inf,
        range_km=problem.scales.range_km,
        located=starts.located,
        covariance=covariance,
        data_error_km=data_error_km,
    )
    del sums
    if isinstance(policy, AdaptivePolicy):
        if policy.settled:
            log.info("Converged after %s", counted(current.number, "iteration"))
        reporting.log_choices(policy.choices())
        place = current.state.place - np.outer(policy.sunk_km[system.graph.cluster], [0, 0, 1])
        place[:, 2] = np.maximum(place[:, 2], problem.scales.ground_km)
        final = _with_times_kept(system, forward, current.state, place)
        inversion = replace(inversion, final=final, converged=policy.settled, pick_noise_s=policy.pick_noise_s)
        inversion = replace(inversion, history=_with_true_ends(inversion))
    return Solved(inversion, engine, policy)


def resample(solved: Solved, forward: Forward, wanted: Resampling, progress: Progress) -> dict[str, Floats]:
    resampler, errors_by_kind = Resampler(solved.inversion.system, forward, solved.engine.state, solved.policy), {}
    jobs: dict[str, tuple[Callable[[int], Floats], list[int]]] = {}
    if wanted.bootstrap:
        jobs["bootstrap"] = partial(resampler.bootstrap, wanted.seed), list(range(wanted.bootstrap))
    if wanted.jackknife:
        jobs["jackknife"] = resampler.without, resampler.stations().tolist()
    for kind, (solve, numbers) in jobs.items():
        samples = counting(dask_cluster.spread(operator.call, solve, numbers), kind.title(), len(numbers), progress)
        errors_by_kind[kind] = scatter(samples, kind == "jackknife")
    return errors_by_kind


def _uncertainties_s(catalog: Catalog, system: System) -> Floats:
    uncertainty_s = np.zeros(len(system.arrivals))
    uncertainty_s[system.graph.picked] = catalog.picks.uncertainty_s[system.arrivals.pick[system.graph.picked]]
    return uncertainty_s


def make_policy(catalog: Catalog, problem: Problem, profile: Profile) -> AdaptivePolicy | BiweightPolicy:
    """The one that `solver.weighting` names."""
    system = problem.forward.system
    uncertainty_s = _uncertainties_s(catalog, system)
    if profile.solver.weighting == "biweight":
        return BiweightPolicy(system, profile, uncertainty_s)
    for name in _BIWEIGHT_KEYS:
        if getattr(profile.solver, name) != (field := Solver.model_fields[name]).default:
            log.warning("solver.%s has no effect unless solver.weighting = biweight", field.alias)
    return AdaptivePolicy(system, profile.solver, uncertainty_s, problem.starts, problem.scales)


def _covariances(
    engine: Engine, solver: object, policy: AdaptivePolicy | BiweightPolicy, last: Round, sums: sandwich.Tally
) -> tuple[Floats, Floats | None]:
    if isinstance(policy, AdaptivePolicy):
        return policy.covariances(engine, last.weights)
    if exact := getattr(solver, "covariances", None):
        return exact(last.rows, last.normal, policy.slope()), None
    return sandwich.sandwich(engine.system, last.state.gradient, sums, policy.softness()), None


def _with_true_ends(run: Inversion) -> list[statistics.Statistics]:
    """The first and the last figures become those of the input and of the result, both under the final weights."""
    first, *between, last = run.history
    ends = [
        statistics.measured_again(figures, run.system, state, run.shared_weight)
        for figures, state in ((first, run.start), (last, run.final))
    ]
    return [ends[0], *between, ends[1]]


def _with_times_kept(system: System, forward: Forward, floated: State, place: Floats) -> State:
    """Origin times take up what raising a cluster does to its mean residual.

    An event that it takes out of the model stays.
    """
    raised = forward.at(place, floated.time_shift_s)
    change_s, lost = raised.residual_s - floated.residual_s, floated.in_model & ~raised.in_model
    del raised
    own = system.graph.cluster[system.arrivals.event]
    known = np.isfinite(change_s)
    mean_s = np.bincount(own[known], change_s[known], system.cluster_count) / np.maximum(
        np.bincount(own[known], minlength=system.cluster_count), 1
    )
    return forward.at(
        np.where(lost[:, None], floated.place, place), floated.time_shift_s + mean_s[system.graph.cluster]
    )
