"""What every weighting scheme offers."""

from typing import Protocol

from rtdd.inversion.forward import State
from rtdd.inversion.weights import Weights
from rtdd.support.arrays import Floats


class Policy(Protocol):
    iterations: int
    settled: bool
    """Whether the latest call of `weigh` found that further iterations would change nothing."""
    pick_weight: Floats
    """For each arrival, its weight in the event's RMS."""

    def weigh(self, iteration: int, state: State) -> Weights:
        """Called for iterations 0 to `iterations`; the last call only describes the result."""
        ...
