"""Errors by solving again with resampled data: a bootstrap over picks and correlation times, a jackknife over
stations.
"""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from rtdd import geometry
from rtdd.inversion.engine import Engine
from rtdd.inversion.forward import Forward, State
from rtdd.inversion.policy import Policy
from rtdd.inversion.solvers import make_solver
from rtdd.inversion.system import System
from rtdd.inversion.weights import EquationWeights
from rtdd.support.arrays import Floats, Index, Singles

_ITERATIONS = 4
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Resampler:
    """Solves the system again for each sample. A sample starts from the solution, and depends only on its number."""

    system: System
    forward: Forward
    solution: State
    policy: Policy

    def bootstrap(self, seed: int, number: int) -> Floats:
        """Each pick and correlation time counts a random number of times with mean and variance 1 (Rubin, 1981).

        Unlike whole numbers of draws, that never leaves an event with too few picks to locate.
        """
        random, links, measures = np.random.default_rng([seed, number]), self.system.links, self.system.measures
        draws = random.standard_exponential(len(self.system.arrivals), np.float32)
        factor = np.sqrt(np.multiply(*(draws[side] for side in links.ends())))
        if measures.correlated.any():
            factor[measures.correlated] *= np.sqrt(random.standard_exponential(measures.correlated.sum(), np.float32))
        return self._shifts(draws, factor)

    def without(self, station: int) -> Floats:
        """One sample of the jackknife: each event's shift against its neighbours when this station is left out."""
        draws = (self.system.arrivals.station != station).astype(np.float32)
        return self._shifts(draws, draws[self.system.ends()[0]])

    def stations(self) -> Index:
        """The stations that are in some equation."""
        return np.unique(self.system.arrivals.station[self.system.ends()[0]])

    def _shifts(self, draws: Singles, factor: Singles) -> Floats:
        """How far each event moves against its neighbours: east, north, down (km) and in time (s).

        Each arrival counts `draws` times, and each equation's weight is multiplied by its `factor`.
        """
        system, start = self.system, self.solution
        policy = copy.deepcopy(self.policy, {id(system): system})
        policy.draws = draws
        engine = Engine(system, start.place, self.forward, make_solver("CG", system, _TOLERANCE))
        engine.state = start
        for _ in range(_ITERATIONS):
            weights = policy.weigh(policy.iterations, engine.state)
            rows = engine.linearise(
                replace(weights, equation=EquationWeights.of(weights.equation.each(system.links) * factor))
            )
            engine.move(engine.solve(rows).step, weights)
        end, ends = engine.state, np.concatenate([system.links.event1, system.links.event2])
        shift = np.column_stack([geometry.offsets_km(start.place, end.place), end.time_shift_s - start.time_shift_s])
        others = shift[np.roll(ends, len(ends) // 2)]
        return shift - np.column_stack([np.bincount(ends, column) for column in others.T]) / np.bincount(ends)[:, None]


def scatter(samples: Iterable[Floats], jackknife: bool = False) -> Floats:
    """The standard error that the samples imply, for each event and unknown."""
    count, total, squares = 0, np.zeros(4), np.zeros(4)
    for sample in samples:
        count, total, squares = count + 1, total + sample, squares + sample**2
    about_mean = np.maximum(squares - total**2 / count, 0)
    return np.sqrt(about_mean * ((count - 1) / count if jackknife else 1 / max(count - 1, 1)))
