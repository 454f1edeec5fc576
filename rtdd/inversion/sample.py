"""A sample of the equations, for figures that need not count them all."""

from typing import NamedTuple

import numpy as np

from rtdd.inversion.system import System
from rtdd.support.arrays import Ints, Mask, as_index

_SAMPLE_SIZE = 30_000


class Sample(NamedTuple):
    """Equations spread evenly over the system, and their pairs."""

    equation: Ints
    pair: Ints

    @classmethod
    def of(cls, system: System, among: Mask | None = None) -> "Sample":
        """Take up to 30,000 of the system's equations, or of those marked in `among`. The choice is not random."""
        count = len(system.links.arrival1) if among is None else int(among.sum())
        # Steps of the golden ratio never fall in with the order of the stations.
        rows = (
            np.arange(count)
            if count <= _SAMPLE_SIZE
            else np.sort((np.arange(_SAMPLE_SIZE) * 0.6180339887498949 % 1 * count).astype(np.int64))
        )
        equation = rows if among is None else np.flatnonzero(among)[rows]
        return cls(equation, system.links.start.searchsorted(as_index(equation), "right") - 1)
