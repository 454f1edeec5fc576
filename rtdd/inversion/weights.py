"""What a weighting policy decides in each iteration."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtdd.catalog.links import PackedLinks
from rtdd.inversion.start_ties import Ties
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Mask, Singles
from rtdd.support.jit import kernel, piece


class EquationWeights(NamedTuple):
    """What multiplies each double-difference row; 0 leaves it out. The arrays may be reused in the next iteration.

    The weights are either `listed`, or made as they are needed: √taper·root₁·root₂. What is not used has no rows.
    """

    listed: Singles
    """For each equation."""
    taper: Singles
    """For each pair."""
    root: Singles
    """For each arrival."""

    @classmethod
    def of(cls, listed: Singles) -> "EquationWeights":
        """From a weight for each equation."""
        return cls(listed, np.zeros(0, np.float32), np.zeros(0, np.float32))

    @classmethod
    def from_factors(cls, taper: Singles, root: Singles) -> "EquationWeights":
        """From a factor for each pair, which is squared, and one for each arrival."""
        return cls(np.zeros(0, np.float32), taper, root)

    def each(self, links: PackedLinks) -> Singles:
        """The weight of each equation. A list is not copied."""
        if len(self.listed):
            return self.listed
        listed = np.empty(links.equation_count, np.float32)
        parallel.divide(_list, links.start, links, self, listed)
        return listed


@piece
def pair_share(weights: EquationWeights, pair: int) -> float:
    """The factor that all of a pair's equations have, for `weight_of`."""
    return np.sqrt(np.float64(weights.taper[pair])) if len(weights.taper) else 1.0


@piece
def weight_of(weights: EquationWeights, share: float, equation: int, first: int, second: int) -> float:
    """The weight of the equation between these two arrivals."""
    if len(weights.listed):
        return np.float64(weights.listed[equation])
    return share * np.float64(weights.root[first] * weights.root[second])


@kernel
def _list(low: int, high: int, links: PackedLinks, weights: EquationWeights, listed: Singles) -> None:
    for pair in range(low, high):
        first, second = links.arrival_start[links.event1[pair]], links.arrival_start[links.event2[pair]]
        share = pair_share(weights, pair)
        for equation in range(links.start[pair], links.start[pair + 1]):
            a, b = first + links.slot1[equation], second + links.slot2[equation]
            listed[equation] = weight_of(weights, share, equation, a, b)


@dataclass(frozen=True)
class Weights:
    """The weights of one iteration's equations, and the further rows and limits that hold its step back."""

    equation: EquationWeights
    damping: float
    """The damping factor, for columns of unit length."""
    absolute: float = 0.0
    """An arrival's own row weighs this much times the mean of its equations' non-zero weights."""
    held: tuple[bool, ...] = (False, False, False)
    """Whether each cluster's mean step must be zero: east, north and down."""
    fixed: Mask | None = None
    """For each event, which of its four unknowns may not change."""
    stiffness: Floats | None = None
    """For each event and unknown, the squared weight of a row that asks its step to be `target`."""
    target: Floats | None = None
    blur_km: Floats | None = None
    """How uncertain each event's depth is, for `Forward.at`."""
    least_depth_km: Floats | None = None
    """For each event: no step takes it above this."""
    lag_s: Singles | None = None
    """For each equation, a lag to use in place of the system's own."""
    ties: Ties | None = None
    """Rows that draw paired events towards the separation of their starts."""
