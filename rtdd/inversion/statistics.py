"""The figures by which a user follows the iterations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtdd import geometry
from rtdd.inversion.engine import Round
from rtdd.inversion.forward import State, event_rms_s
from rtdd.inversion.medians import residual_spread_s
from rtdd.inversion.solvers.iterative import Solution
from rtdd.inversion.system import System
from rtdd.support.arrays import Floats, as_index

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


def measure(system: System, current: Round, pick_weight: Floats, floating: bool = False) -> Statistics:
    """The moves in depth of `floating` clusters are no part of the events' steps: they are undone at the end."""
    step, solver_steps, _ = current.solution or Solution(np.zeros((1, 4)), 0)
    if floating and current.solution:
        cluster = system.graph.cluster
        step = step - np.outer((np.bincount(cluster, step[:, 2]) / np.bincount(cluster))[cluster], [0, 0, 1, 0])
    return Statistics(
        iteration=current.number,
        equations=int(current.normal.equations.sum(dtype=np.int64)) // 2,
        median_step_km=float(_quartiles(np.linalg.norm(step[:, :3], axis=1))[1]),
        solver_steps=solver_steps,
        **_of_residuals(system, current.state, pick_weight),
    )


def measured_again(figures: Statistics, system: System, state: State, pick_weight: Floats) -> Statistics:
    """With the residuals of another state, or under other weights."""
    return replace(figures, **_of_residuals(system, state, pick_weight))


def _of_residuals(system: System, state: State, pick_weight: Floats) -> dict[str, Any]:
    everything = as_index([0, len(system.links.arrival1)])
    median_s, mad_s = residual_spread_s(system.links, system.measures.lag_s, state.residual_s, everything)
    return {
        "median_s": float(median_s[0]),
        "mad_s": float(mad_s[0]),
        "rms_quartiles_s": _quartiles(event_rms_s(system, state.residual_s, pick_weight)),
        "by_separation": _by_separation(system, state),
    }


def _quartiles(values: Floats) -> Floats:
    values = np.sort(values[~np.isnan(values)])
    if not len(values):
        return np.full(3, np.nan)
    return np.interp(np.array([0.25, 0.5, 0.75]) * (len(values) - 1), np.arange(len(values)), values)


def _by_separation(system: System, state: State) -> Floats:
    links = system.links
    equations = as_index(np.linspace(0, len(links.arrival1) - 1, min(len(links.arrival1), _SAMPLE_SIZE)).round())
    pairs, points = np.searchsorted(links.start, equations, "right") - 1, geometry.cartesian(state.place)
    apart = points.take(links.event1[pairs], axis=0) - points.take(links.event2[pairs], axis=0)
    separation_km = np.sqrt(np.einsum("ij,ij->i", apart, apart))
    residual_s = system.residuals_s(state.residual_s, equations)
    classes = np.array_split(np.argsort(separation_km), min(_SEPARATION_CLASSES, len(equations)))
    return np.array([[*separation_km[rows[[0, -1]]], *_quartiles(residual_s[rows])] for rows in classes])
