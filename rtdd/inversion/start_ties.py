"""Rows that ask two paired events to lie as far apart as their starts do.

Double differences see only how neighbours lie against each other. A row that drew each event to its own start would
outweigh them in the bending and stretching of a long cluster, and so keep all that is wrong with the starts' shape.
"""

from typing import NamedTuple

import numpy as np

from rtdd.catalog.links import Links
from rtdd.support.arrays import Floats, Singles
from rtdd.support.jit import inlined, kernel


class Ties(NamedTuple):
    """For each pair and unknown, √taper·root₁·root₂·((shift₁ + step₁) − (shift₂ + step₂)) should be 0."""

    taper: Singles
    """For each pair; no rows if there are no ties."""
    root: Floats
    """For each event and unknown, its factor in the weights of its ties."""
    shift: Floats
    """For each event, how far it has come from its start: east, north and down in km, and origin time in s."""

    @classmethod
    def none(cls) -> "Ties":
        """For a policy that has no use for the starts."""
        return cls(np.zeros(0, np.float32), np.zeros((0, 4)), np.zeros((0, 4)))


@inlined
def tie_weight(ties: Ties, pair: int, first: int, second: int, unknown: int) -> float:
    """√taper·root₁·root₂, the weight of the row that ties one unknown of a pair's two events."""
    return np.sqrt(ties.taper[pair]) * ties.root[first, unknown] * ties.root[second, unknown]


@kernel
def add_ties(links: Links, ties: Ties, diagonal: Floats, coupling: Floats, right: Floats) -> None:
    """Add the ties to the blocks of the normal equations.

    A tie of weight w adds w² to both events' diagonals and −w² to their coupling. It adds −w²·(shift₁ − shift₂) to the
    first event's right side, and the opposite to the second's.
    """
    for pair in range(len(ties.taper)):
        first, second = links.event1[pair], links.event2[pair]
        for i in range(4):
            squared = ties.taper[pair] * (ties.root[first, i] * ties.root[second, i]) ** 2
            diagonal[first, i, i] += squared
            diagonal[second, i, i] += squared
            coupling[pair, i, i] -= squared
            right[first, i] -= squared * (ties.shift[first, i] - ties.shift[second, i])
            right[second, i] += squared * (ties.shift[first, i] - ties.shift[second, i])


@kernel
def neighbour_sums(links: Links, taper: Singles, values: Floats) -> Floats:
    """For each event, Σ taper·value over the events that it pairs with."""
    sums = np.zeros_like(values)
    for pair in range(len(taper)):
        first, second = links.event1[pair], links.event2[pair]
        for i in range(values.shape[1]):
            sums[first, i] += taper[pair] * values[second, i]
            sums[second, i] += taper[pair] * values[first, i]
    return sums
