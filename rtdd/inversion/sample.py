"""A sample of the equations, for figures that need not count them all."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rtdd.inversion.system import System
from rtdd.inversion.team import even_ranks
from rtdd.support.arrays import Array, Floats, Index, Ints, Singles, as_index
from rtdd.support.parallel import rowwise

_EVENLY = partial(even_ranks, most=30_000)


class Sample(NamedTuple):
    """Equations spread evenly over the system: their numbers, pairs, two arrivals and lags."""

    equation: Array
    pair: Index
    first: Index
    second: Index
    lag_s: Singles

    @classmethod
    def of(cls, system: System, choose: Callable[[int], Ints] = _EVENLY) -> "Sample":
        """Take what `choose` does of so many equations: by default up to 30,000. A tile gets its part of them."""
        first, end, _ = system.team.equations.indices(system.links.equation_count)
        equation = first + system.team.ranks(end - first, choose)
        lag_s = system.measures.lag_s[equation] if len(system.measures) else np.zeros(len(equation), np.float32)
        return cls(
            equation.astype(system.links.start.dtype),
            as_index(system.links.pairs_of(equation)),
            *system.ends(equation),
            lag_s,
        )

    def residuals_s(self, per_arrival_s: Floats) -> Floats:
        """The double differences r₁ − r₂ − lag, from the arrivals' residuals."""
        return rowwise(lambda a, b, lag_s: per_arrival_s.take(a) - per_arrival_s.take(b) - lag_s, *self[2:])
