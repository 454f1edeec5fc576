"""The three moves of one Gauss-Newton iteration: linearise, solve, and move the events."""

from dataclasses import dataclass, replace

import numpy as np

from rtdd.inversion.forward import Forward, State
from rtdd.inversion.normal_equations import NormalEquations, Rows, assemble, remove_unknowns
from rtdd.inversion.solvers.iterative import Solution, Solver
from rtdd.inversion.system import System
from rtdd.inversion.weights import Weights
from rtdd.support.arrays import Floats

_STILL_KM = 1e-9
"""A shorter step is none: the event's equations have all become outliers."""


@dataclass(frozen=True)
class Round:
    """The system after `number` iterations. Its large arrays are overwritten by the next round."""

    number: int
    state: State
    weights: Weights
    rows: Rows
    normal: NormalEquations
    solution: Solution | None
    """The step that led here; None at the start."""
    last: bool


class Engine:
    """Holds the present hypocentres of a system, and takes the three steps of an iteration in any order."""

    def __init__(
        self, system: System, places: Floats, forward: Forward, solver: Solver, time_shift_s: Floats | None = None
    ) -> None:
        self.system, self.forward, self.solver = system, forward, solver
        time_shift_s = np.zeros(len(places)) if time_shift_s is None else time_shift_s
        self.state, self.normal = forward.at(places, time_shift_s), NormalEquations.empty(system)
        self.at_edge = np.zeros(len(places), bool)
        """The events whose latest step would have taken them out of the model."""

    def linearise(self, weights: Weights) -> Rows:
        """Sum the normal equations of the weighted system about the present hypocentres. Returns its rows."""
        rows = Rows.of(self.system, self.state, weights)
        assemble(self.system, rows, self.normal)
        if weights.fixed is not None:
            remove_unknowns(self.system, self.normal, weights.fixed)
        return rows

    def solve(self, rows: Rows) -> Solution:
        """Each event's step east, north, down (km) and in origin time (s), for the latest `linearise`."""
        return self.solver.solve(rows, self.normal)

    def free_blocks(self) -> None:
        """Give back the memory of the normal equations, until `linearise` fills them again. The counts stay."""
        self.normal = NormalEquations.empty(self.system)._replace(equations=self.normal.equations)

    def release(self, last: Round) -> Round:
        """Free the normal equations after the last round, which keeps them only if the solver gets errors from them."""
        self.free_blocks()
        return last if hasattr(self.solver, "covariances") else replace(last, normal=self.normal)

    def move(self, step: Floats, weights: Weights | None = None) -> None:
        """Take a step that was solved with these weights. An event that it would take out of the model stays."""
        before, blur_km = self.state, weights.blur_km if weights else None
        if weights and weights.least_depth_km is not None:
            step[:, 2] = np.maximum(step[:, 2], weights.least_depth_km - before.place[:, 2])
        self.state = after = self.forward.after(before, step, blur_km)
        left = before.in_model & ~after.in_model
        self.at_edge = left | (self.at_edge & (np.abs(step[:, :3]).max(axis=1) < _STILL_KM))
        if left.any():
            place = np.where(left[:, None], before.place, after.place)
            self.state = self.forward.at(place, np.where(left, before.time_shift_s, after.time_shift_s), blur_km)
