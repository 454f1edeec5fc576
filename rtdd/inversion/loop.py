"""The iteration: linearise, weigh, solve, move."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtdd import geometry
from rtdd.inversion.krylov import Solution, Solver
from rtdd.inversion.normal import Normal, Rows, assemble
from rtdd.inversion.policy import Policy
from rtdd.inversion.state import Forward, State
from rtdd.inversion.system import System
from rtdd.support.arrays import Floats


@dataclass(frozen=True)
class Round:
    """The system after `number` iterations. Its large arrays are overwritten by the next round."""

    number: int
    state: State
    rows: Rows
    normal: Normal
    solution: Solution | None
    """The step that led here; None at the start."""


def make_solver(method: str, system: System, tolerance: float) -> Solver:
    """Only the chosen solver's module is loaded."""
    if method == "SVD":
        from rtdd.inversion.svd import Svd

        return Svd(system)
    if method == "CG":
        from rtdd.inversion.cg import ConjugateGradients

        return ConjugateGradients(system, tolerance)
    from rtdd.inversion.lsqr import Lsmr, Lsqr

    return Lsqr(system, tolerance) if method == "LSQR" else Lsmr(system, tolerance)


def iterate(system: System, places: Floats, forward: Forward, policy: Policy, solver: Solver) -> Iterator[Round]:
    """Yield the start, and the state after each of the policy's iterations."""
    state, normal, solution = forward.at(places, np.zeros(len(places))), Normal.empty(system), None
    for number in range(policy.iterations + 1):
        rows = Rows.of(system, state, policy.weigh(number, state))
        assemble(system, rows, normal)
        yield Round(number, state, rows, normal, solution)
        if number < policy.iterations:
            solution = solver.solve(rows, normal)
            state = _move(state, solution.step, forward)


def _move(state: State, step: Floats, forward: Forward) -> State:
    """An event whose step would take it out of the model stays where it was."""
    moved = forward.at(geometry.moved(state.place, step), state.time_shift_s + step[:, 3])
    if (left := state.in_model & ~moved.in_model).any():
        place = np.where(left[:, None], state.place, moved.place)
        return forward.at(place, np.where(left, state.time_shift_s, moved.time_shift_s))
    return moved
