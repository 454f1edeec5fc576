"""What a calculation needs when its system is only one tile of a catalog, and other processes have the rest.

A tile has its *own* events, and a *rim* of other tiles' events that are paired with them. All tiles run the same code
in step. Whatever is summed or sampled is taken from the own events alone and joined here, and whatever depends on an
event's neighbours is sent from its own tile to the rims. So every tile finds the numbers that one process would.

`Team` is the team of one, for which all this is nothing. `tiles.TileTeam` is the other.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from rtdd.support.arrays import Array, Index, Ints, Mask
from rtdd.support.jit import kernel

_STRIDE = 32


def even_ranks(count: int, most: int) -> Ints:
    """The numbers below `count`, or an even sample of `most` of them, in rising order.

    It steps by the golden ratio, and so cannot fall in with a regular order such as that of the stations.
    """
    if count <= most:
        return np.arange(count)
    return np.sort((np.arange(most) * 0.6180339887498949 % 1 * count).astype(np.int64))


def true_rows(among: Mask, ranks: Ints) -> Ints:
    """`np.flatnonzero(among)[ranks]` for rising ranks, without listing all the rows."""
    rows = np.empty(len(ranks), np.int64)
    _find_true(among, ranks, rows)
    return rows


class Team:
    """Every method waits for all the tiles, so each must call the same ones in the same order."""

    events = arrivals = pairs = equations = slice(0, None)
    """The tile's own. A pair and its equations belong to the tile of its first event."""

    def numbers(self, count: int) -> Index:
        """The number that each of the tile's `count` events has in the whole system."""
        return np.arange(count, dtype=np.uint32)

    def gathered(self, *values: Array) -> list[tuple[Array, ...]]:
        """What each tile gave, in the tiles' order."""
        return [values]

    def by_cluster(self, sums: Array) -> Array:
        """Given a row of sums over the own events for each of the tile's clusters, those over the whole clusters."""
        return sums

    def of_first(self, values: Array, cluster_start: Index) -> Array:
        """For each of the tile's clusters, the row of an array over events that belongs to its very first event."""
        return values[cluster_start[:-1]]

    def share(self, *values: Array, flag: bool = False) -> bool:
        """Overwrite the rim's rows of arrays over events with their own tiles'. Returns whether any gave the flag."""
        return flag

    def share_arrivals(self, *values: Array) -> None:
        """The same for arrays over arrivals."""

    def without_rim(self, *values: Array) -> None:
        """Set the rim's rows of arrays over events to zero, so that a sum leaves them out."""
        for array in values:
            array[: self.events.start] = array[self.events.stop or len(array) :] = 0

    def total(self, sums: ArrayLike) -> Array:
        """The sum of what the tiles give."""
        return np.sum([own for (own,) in self.gathered(np.asarray(sums))], axis=0)

    def joined(self, *columns: Array) -> tuple[Array, ...]:
        """Each column with the rows of all the tiles."""
        return tuple(map(np.concatenate, zip(*self.gathered(*columns), strict=True)))

    def ranks(self, count: int, choose: Callable[[int], Ints]) -> Ints:
        """Of the items that `choose` takes from those of all tiles, the numbers among this tile's `count`."""
        return choose(count)

    def sample(self, among: Mask, own: slice, most: int) -> Ints:
        """This tile's part of an even sample of `most` true rows. `own` is `events`, `arrivals` or the like."""
        ranks = self.ranks(int(np.count_nonzero(among[own])), lambda count: even_ranks(count, most))
        return true_rows(among[own], ranks) + own.start


ALONE = Team()


@kernel
def _find_true(among: Mask, ranks: Ints, rows: Ints) -> None:
    row, seen = -1, 0
    for at, rank in enumerate(ranks):
        while seen + _STRIDE <= rank:  # such a run cannot reach the one that is sought, and is counted all at once
            for step in range(np.uint64(row + 1), np.uint64(row + 1 + _STRIDE)):
                seen += among[step]
            row += _STRIDE
        while seen <= rank:
            row += 1
            seen += among[np.uint64(row)]
        rows[at] = row
