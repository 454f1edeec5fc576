"""The figures by which a user follows the iterations."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from rtdd import geometry
from rtdd.inversion.engine import Round
from rtdd.inversion.forward import State, event_rms_s
from rtdd.inversion.medians import median_and_mad, spread_sample
from rtdd.inversion.sample import Sample
from rtdd.inversion.solvers.iterative import Solution
from rtdd.inversion.system import System
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Singles

_SAMPLE_SIZE = 20_000
_SEPARATION_CLASSES = 5


@dataclass(frozen=True)
class Statistics:
    """Over all clusters, after `iteration` iterations."""

    iteration: int
    equations: int
    """Those with a weight above zero."""
    median_s: float
    mad_s: float
    rms_quartiles_s: Floats
    """Of the events' absolute residuals."""
    median_step_km: float
    solver_steps: int
    by_separation: Floats
    """Rows of: least and greatest separation in km, then the three quartiles of the residuals in s."""


class Gauge:
    """Takes the figures of one system, always from the same samples of its equations."""

    def __init__(self, system: System) -> None:
        self.system, self._many = system, Sample.of(system, spread_sample)
        self._few = Sample.of(
            system, lambda count: np.linspace(0, count - 1, min(count, _SAMPLE_SIZE)).round().astype(int)
        )

    def measure(self, current: Round, pick_weight: Singles, floating: bool = False) -> Statistics:
        """The moves in depth of `floating` clusters are no part of the events' steps: they are undone at the end."""
        system, team = self.system, self.system.team
        step, solver_steps, _ = current.solution or Solution(np.zeros((len(system.events), 4)), 0)
        cluster, step_km = system.graph.cluster[team.events], step[team.events, :3].copy()
        if floating:
            sunk_km = team.by_cluster(np.bincount(cluster, step_km[:, 2], system.cluster_count))
            step_km[:, 2] -= (sunk_km / system.whole.cluster_sizes)[cluster]
        return Statistics(
            iteration=current.number,
            equations=int(team.total(current.normal.equations.sum(dtype=np.int64))) // 2,
            median_step_km=float(self._of_events(np.sqrt(np.einsum("ij,ij->i", step_km, step_km)))[1]),
            solver_steps=solver_steps,
            **self._of_residuals(current.state, pick_weight),
        )

    def again(self, figures: Statistics, state: State, pick_weight: Singles) -> Statistics:
        """With the residuals of another state, or under other weights."""
        return replace(figures, **self._of_residuals(state, pick_weight))

    def _of_events(self, values: Floats) -> Floats:
        team = self.system.team
        return _quartiles(*team.joined(values[team.ranks(len(values), spread_sample)]))

    def _of_residuals(self, state: State, pick_weight: Singles) -> dict[str, Any]:
        system, team, few = self.system, self.system.team, self._few
        ends = (geometry.cartesian(state.place.take(side[few.pair], axis=0)) for side in system.links[:2])
        separation_km, residual_s, many_s = team.joined(
            np.linalg.norm(np.subtract(*ends), axis=1),
            *(own.residuals_s(state.residual_s) for own in (few, self._many)),
        )
        (median_s, mad_s), by_separation = parallel.together(
            partial(median_and_mad, many_s), partial(_by_separation, separation_km, residual_s)
        )
        rms_s = self._of_events(event_rms_s(system, state.residual_s, pick_weight)[team.events])
        return {"median_s": median_s, "mad_s": mad_s, "rms_quartiles_s": rms_s, "by_separation": by_separation}


def _quartiles(values: Floats) -> Floats:
    values = np.sort(values[~np.isnan(values)])
    if not len(values):
        return np.full(3, np.nan)
    return np.interp(np.array([0.25, 0.5, 0.75]) * (len(values) - 1), np.arange(len(values)), values)


def _by_separation(separation_km: Floats, residual_s: Floats) -> Floats:
    classes = np.array_split(np.argsort(separation_km), min(_SEPARATION_CLASSES, len(residual_s)))
    return np.array([[*separation_km[rows[[0, -1]]], *_quartiles(residual_s[rows])] for rows in classes])
