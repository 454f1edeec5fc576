"""Iterating groups of clusters on other machines, for a policy under which no cluster depends on another."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtdd.inversion.engine import Engine, Round
from rtdd.inversion.forward import Forward
from rtdd.inversion.loop import iterate
from rtdd.inversion.policy import Policy
from rtdd.inversion.solvers import make_solver
from rtdd.inversion.solvers.iterative import Solution
from rtdd.inversion.weighting.adaptive.starts import Scales, Starts
from rtdd.inversion.weighting.schemes import SCHEMES
from rtdd.profile.settings import Profile
from rtdd.support import dask_cluster
from rtdd.support.arrays import Array, Floats, Index


class _WorkerRound(NamedTuple):
    """What a round leaves for the whole run to follow."""

    solution: Solution | None
    weighed: Array
    """The arrivals that had weight, as bits."""
    equations: Index


def iterate_on_dask(
    engine: Engine, policy: Policy, profile: Profile, uncertainty_s: Floats, starts: Starts, scales: Scales
) -> Iterator[Round]:
    """Like `iterate`. The workers find the steps, and only the first and the last round are weighed here."""
    system = engine.system
    even = np.linspace(0, system.links.equation_count, 2 * dask_cluster.slots() + 1)
    cuts = np.unique(system.cluster_equation_start.searchsorted(even)).tolist()
    events = system.cluster_start[cuts].tolist()
    arrivals = system.arrivals.start[events].tolist()

    def part(low: int, high: int) -> Forward:
        own = np.arange(low, high)
        return engine.forward.on(system.subset(own, np.arange(*system.graph.lead_start[[low, high]].tolist())), own)

    groups = (
        (part(*own), starts[slice(*own)], uncertainty_s[slice(*picks)])
        for own, picks in zip(pairwise(events), pairwise(arrivals), strict=True)
    )
    for number, parts in enumerate(zip(*dask_cluster.spread(_iterate_group, (profile, scales), groups), strict=True)):
        solution, last = None, number == policy.iterations
        if steps := [part.solution for part in parts if part.solution]:
            solution = Solution(np.vstack([one.step for one in steps]), max(one.solver_steps for one in steps))
            engine.move(solution.step)
        if number == 0 or last:
            rows = engine.linearise(weights := policy.weigh(number, engine.state))
        else:
            for part, (low, high) in zip(parts, pairwise(arrivals), strict=True):
                engine.normal.mean_weight[low:high] = np.unpackbits(part.weighed, count=high - low)
            engine.normal.equations[:] = np.concatenate([part.equations for part in parts])
        yield Round(number, engine.state, weights, rows, engine.normal, solution, last)


def _iterate_group(shared: tuple[Profile, Scales], group: tuple[Forward, Starts, Floats]) -> list[_WorkerRound]:
    (profile, scales), (forward, starts, uncertainty_s) = shared, group
    system, chosen = forward.system, profile.solver
    engine = Engine(system, starts.place, forward, make_solver(chosen.method, system, chosen.tolerance))
    policy = SCHEMES[chosen.weighting].for_catalog(system, profile, uncertainty_s, starts, scales)
    return [
        _WorkerRound(current.solution, np.packbits(current.normal.mean_weight > 0), current.normal.equations.copy())
        for current in iterate(engine, policy)
    ]
