"""Rows that ask two paired events to lie as far apart as their starts do.

Double differences see only how neighbours lie against each other. A row that drew each event to its own start would
outweigh them in the bending and stretching of a long cluster, and so keep all that is wrong with the starts' shape.
"""

from typing import NamedTuple

import numpy as np

from rtdd.catalog.links import PackedLinks
from rtdd.inversion.system import Graph, System
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Singles
from rtdd.support.jit import inlined, kernel
from rtdd.support.quads import fused, load, quad, store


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


def neighbour_sums(system: System, taper: Singles, values: Floats) -> Floats:
    """For each event, Σ taper·value over the events that it pairs with. The values' columns come in fours."""
    sums = np.empty(values.shape)
    parallel.divide(_sum_neighbours, system.work, system.graph, system.links, taper, np.ascontiguousarray(values), sums)
    system.team.share(sums)
    return sums


@kernel
def _sum_neighbours(
    low: int, high: int, graph: Graph, links: PackedLinks, taper: Singles, values: Floats, sums: Floats
) -> None:
    width = values.shape[1] // 4
    for event in range(low, high):
        for part in range(width):
            total = quad(0.0, 0.0, 0.0, 0.0)
            for entry in range(graph.follow_start[event], graph.follow_start[event + 1]):
                pair = graph.follow_pair[entry]
                total = fused(taper[pair], load(values, width * links.event1[pair] + part), total)
            for pair in range(graph.lead_start[event], graph.lead_start[event + 1]):
                total = fused(taper[pair], load(values, width * links.event2[pair] + part), total)
            store(sums, width * event + part, total)
