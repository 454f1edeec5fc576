"""A spatial index that kernels can walk: a k-d tree held as an array of boxes."""

from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.support.arrays import Floats, Index, as_index

_LEAF_SIZE = 8


class Tree(NamedTuple):
    """Node 1 is the root and node n has the children 2n and 2n + 1. The second half of the nodes are leaves."""

    points: Floats
    order: Index
    """Leaf k holds the points `order[k * leaf_size : (k + 1) * leaf_size]`."""
    leaf_size: int
    low: Floats
    """The corners of each node's box. An empty node is infinitely far from everywhere."""
    high: Floats


def build_tree(points: Floats) -> Tree:
    """Index points, which are rows of Earth-centred km, by halving each box along its longest side."""
    order = geometry.compact_order(points, as_index([0, len(points)]), _LEAF_SIZE)
    starts = np.arange(0, len(points), _LEAF_SIZE)
    leaves = 1 << max(len(starts) - 1, 0).bit_length()
    corners = []
    for extreme, nowhere in ((np.minimum, np.inf), (np.maximum, -np.inf)):
        corner = np.full((2 * leaves, 3), nowhere)
        corner[leaves : leaves + len(starts)] = extreme.reduceat(points[order], starts)
        for level in range(1, leaves.bit_length()):
            first = leaves >> level
            corner[first : 2 * first] = extreme(
                corner[2 * first : 4 * first : 2], corner[2 * first + 1 : 4 * first : 2]
            )
        corners.append(corner)
    return Tree(points, as_index(order), _LEAF_SIZE, *corners)
