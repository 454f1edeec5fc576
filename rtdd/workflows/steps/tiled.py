"""Solving a large system on Dask's workers, tile by tile, and putting the tiles' results together."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtdd.inversion.forward import State
from rtdd.inversion.tiles import Tile
from rtdd.inversion.weights import EquationWeights
from rtdd.profile.settings import Profile
from rtdd.support import lockstep, memory
from rtdd.support.arrays import Array, Floats, Ints
from rtdd.support.lockstep_worker import Line
from rtdd.workflows.results.relocation import Inversion
from rtdd.workflows.steps.iterations import Iterated, run_iterations
from rtdd.workflows.steps.records import Inputs, Options, Problem, stated_uncertainties_s

log = logging.getLogger(__name__)

_OF_EVENTS = ("covariance", "data_error_km", "final_equations", "located")
_OF_ARRIVALS = ("used", "pick_weight", "soundness")
_STATE_OF_EVENTS, _STATE_OF_ARRIVALS = ("place", "time_shift_s", "in_model"), ("residual_s", "gradient", "timed")

_Columns = dict[str, tuple[str, Array]]
"""Under the name of each array of a result: whether its rows are events, arrivals, pairs or equations; and the rows."""


class _Task(NamedTuple):
    tile: Tile
    problem: Problem
    profile: Profile
    uncertainties_s: Floats
    keep_weights: bool


def iterate_in_tiles(inputs: Inputs, problem: Problem, starts: Ints) -> Iterated:
    """Like `run_iterations`, for the tiles with these starts. The equations are listed only on the workers."""
    system, count = problem.forward.system, len(starts) - 1
    log.info("Solving in %d tiles on Dask", count)
    results = lockstep.run_in_step(
        _solve_tile, lambda number: _task(inputs, problem, starts, number), count, inputs.options.progress
    )
    sizes = {"events": len(system.events), "arrivals": len(system.arrivals)}
    first, whole = _joined(
        results, sizes | {"pairs": len(system.links.event1), "equations": system.links.equation_count}
    )

    def state(name: str) -> State:
        fields = (*_STATE_OF_EVENTS, *_STATE_OF_ARRIVALS)
        return State(**{field: whole.get(f"{name}.{field}", np.zeros((0, 3), np.float32)) for field in fields})

    weights = (whole.get(field, np.zeros(0, np.float32)) for field in EquationWeights._fields)
    inversion = Inversion(
        system=replace(system, linked=whole["linked"]),
        start=state("start"),
        final=state("final"),
        equation_weights=None,
        final_weight=EquationWeights(*weights) if inputs.options.keep_weights else None,
        **{name: whole[name] for name in (*_OF_EVENTS, *_OF_ARRIVALS)},  # type: ignore[arg-type]
        **first,
    )
    return Iterated(inversion, whole["at_edge"], None)


def _task(inputs: Inputs, problem: Problem, starts: Ints, number: int) -> _Task:
    tile, catalog = Tile.cut(problem.forward.system, starts, number), inputs.catalog
    own = Problem(problem.forward.on(tile.system, tile.events), problem.starts[tile.events], problem.scales)
    return _Task(tile, own, inputs.profile, stated_uncertainties_s(catalog, tile.system), inputs.options.keep_weights)


def _solve_tile(line: Line, task: _Task) -> tuple[dict[str, Any], _Columns]:
    """On a worker. Returns the figures that all tiles agree on, and the rows of the tile's own events."""
    system, options = task.tile.joined(line), Options(progress=line.progress, keep_weights=task.keep_weights)
    problem, profile, stated = (
        replace(task.problem, forward=task.problem.forward.on(system)),
        task.profile,
        [task.uncertainties_s],
    )
    del task
    run, at_edge, _ = run_iterations(problem, profile, options, stated.pop)
    columns = {name: ("events", getattr(run, name)) for name in _OF_EVENTS} | {"at_edge": ("events", at_edge)}
    columns |= {name: ("arrivals", getattr(run, name)) for name in _OF_ARRIVALS} | {
        "linked": ("arrivals", system.linked)
    }
    for name, state in (("start", run.start), ("final", run.final)):
        columns |= {f"{name}.{field}": ("events", getattr(state, field)) for field in _STATE_OF_EVENTS}
        columns |= {f"{name}.{field}": ("arrivals", getattr(state, field)) for field in _STATE_OF_ARRIVALS}
    if (weight := run.final_weight) is not None:
        columns |= {
            "listed": ("equations", weight.listed),
            "taper": ("pairs", weight.taper),
            "root": ("arrivals", weight.root),
        }
    common = {name: getattr(run, name) for name in ("history", "ground_km", "range_km", "pick_noise_s", "converged")}
    return common, {name: (of, rows[getattr(system.team, of)]) for name, (of, rows) in columns.items() if len(rows)}


def _joined(
    results: Iterator[tuple[dict[str, Any], _Columns]], sizes: dict[str, int]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Each tile's rows are copied into place as they come, so that no array is held twice."""
    whole: dict[str, Array] = {}
    filled: dict[str, int] = {}
    for common, columns in results:  # noqa: B007
        memory.release()
        for name, (of, rows) in columns.items():
            if name not in whole:
                whole[name], filled[name] = np.empty((sizes[of], *rows.shape[1:]), rows.dtype), 0
            whole[name][filled[name] : filled[name] + len(rows)] = rows
            filled[name] += len(rows)
    return common, whole
