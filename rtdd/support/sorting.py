"""Sorting by small whole numbers, which counting does in one pass."""

import numpy as np

from rtdd.support.arrays import Index, as_index
from rtdd.support.jit import kernel
from rtdd.support.parallel import take


def order_by(count: int, *keys: Index) -> Index:
    """The stable order that sorts by the first key, then by the second, and so on. All keys are below `count`."""
    order = np.arange(len(keys[0]), dtype=np.uint32)
    for key in reversed(keys):
        earlier, order = order, np.empty_like(order)
        _deal(key, earlier, np.zeros(count + 1, np.uint32), order)
    return order


def runs_of(key: Index, count: int) -> tuple[Index | None, Index]:
    """The order that sorts rows by a key below `count`, or None if they are sorted; and where each key begins."""
    order = None if (key[1:] >= key[:-1]).all() else order_by(count, key)
    in_order = key if order is None else take(key, order)
    return order, as_index(in_order.searchsorted(np.arange(count + 1, dtype=np.uint32)))


@kernel
def _deal(key: Index, rows: Index, place: Index, order: Index) -> None:
    """Put the `rows` into `order` by their keys, and keep their order among equals. `place` begins as zeros."""
    for value in key:
        place[value + 1] += 1
    for value in range(1, len(place)):
        place[value] += place[value - 1]
    for row in rows:
        order[place[key[row]]] = row
        place[key[row]] += 1
