"""hypoDD's order of iterations: sets of weights in turn, with an iteration repeated after an air-quake."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtdd.inversion.engine import Engine
from rtdd.inversion.forward import State
from rtdd.inversion.hypodd.predicted_fit import Fit, fit_after
from rtdd.inversion.hypodd.weights import HypoddWeighting, WeightingSet
from rtdd.inversion.normal_equations import Rows
from rtdd.inversion.solvers.iterative import Solution
from rtdd.support.arrays import Floats, Mask
from rtdd.traveltime.ellipsoid import FlatFrame


@dataclass(frozen=True)
class Attempt:
    """One solve, whether or not its step was taken. Its large arrays are overwritten by the next."""

    iteration: int | None
    """Counted from 1; None if the step was not taken because of air-quakes."""
    before: State
    rows: Rows
    solution: Solution
    first_fit: Fit | None
    """Of the starting locations, in the first attempt."""
    fit: Fit
    present: Mask
    """The events that still have data; in the last iteration, not those whose data never had weight."""
    air_quakes: Mask
    """The events that the step would put above sea level."""


def separations_km(engine: Engine, frame: FlatFrame) -> Floats:
    """The present distance between the events of each pair, in hypoDD's flat frame."""
    return engine.system.separations_km(frame.project(engine.state.place), np.float64)


def run_sets(
    engine: Engine, policy: HypoddWeighting, sets: Sequence[WeightingSet], remove_air_quakes: bool, frame: FlatFrame
) -> Iterator[Attempt]:
    """Run each set's iterations in turn, and yield every solve. It ends early if no data are left.

    An air-quake keeps its depth. With `remove_air_quakes` its data are dropped instead, and the iteration is repeated.
    """
    system, plan = engine.system, [chosen for chosen in sets for _ in range(chosen.iterations)]
    done, separation_km, first = 0, np.zeros(len(system.links.event1)), True  # no distance term in the first iteration
    weighed = np.zeros(len(system.events), bool)
    while done < len(plan):
        before = engine.state
        rows = engine.linearise(policy.weigh(plan[done], before, separation_km))
        weighed |= engine.normal.equations > 0
        if not policy.alive.any() or (done == len(plan) - 1 and not weighed.any()):
            return
        solution = engine.solve(rows)
        fit = fit_after(system, rows, solution.step, policy.kind, policy.alive)
        first_fit = fit_after(system, rows, 0 * solution.step, policy.kind, policy.alive) if first else None
        present = np.logical_or.reduceat(fit.count[:, 0] + fit.count[:, 1] > 0, system.arrivals.start[:-1])
        present &= weighed if done == len(plan) - 1 else True
        air_quakes, first = present & (before.place[:, 2] + solution.step[:, 2] < 0), False
        if remove_air_quakes and air_quakes.any():
            yield Attempt(None, before, rows, solution, first_fit, fit, present, air_quakes)
            policy.drop_events(air_quakes)
            continue
        engine.move(np.where(air_quakes[:, None], solution.step * [1, 1, 0, 1], solution.step))
        done, separation_km = done + 1, separations_km(engine, frame)
        yield Attempt(done, before, rows, solution, first_fit, fit, present, air_quakes)
