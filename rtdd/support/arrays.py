"""Array types, and the few index operations that column tables need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Mask = NDArray[np.bool_]
Ints = NDArray[np.int64]
# Kernels index with unsigned numbers, which spares numba a test for a negative index on every access.
Index = NDArray[np.uint32]


def as_index(values: Any) -> Index:
    """The values as contiguous uint32, the type that kernels index with. They must not be negative."""
    return np.ascontiguousarray(values, dtype=np.uint32)


def starts_of(counts: Array) -> Index:
    """Offsets of consecutive runs with these lengths: run i is `start[i]:start[i + 1]`."""
    start = np.zeros(len(counts) + 1, np.uint32)
    np.cumsum(counts, out=start[1:], dtype=np.uint32)
    return start


def run_numbers(start: Index) -> Index:
    """For each element, the number of the run that holds it."""
    return np.repeat(np.arange(len(start) - 1, dtype=np.uint32), np.diff(start))


def gather_runs(start: Index, runs: Array) -> Ints:
    """The elements of the given runs, one run after another."""
    counts = (start[1:][runs] - start[:-1][runs]).astype(np.int64)
    ends = np.cumsum(counts)
    return np.repeat(start[runs] - (ends - counts), counts) + np.arange(counts.sum())


def sum_runs(values: Array, start: Index) -> Array:
    """The sum of each run, which for a mask is its count. An empty run gives 0."""
    sums, filled = np.zeros(len(start) - 1, np.result_type(values, np.int64)), start[1:] > start[:-1]
    sums[filled] = np.add.reduceat(values, start[:-1][filled].astype(np.int64), dtype=sums.dtype)
    return sums


def rows_by_group(group: Array, count: int) -> list[Ints]:
    """For each of the first `count` groups, the rows that are in it."""
    start = starts_of(np.bincount(group, minlength=count))
    return np.split(np.argsort(group, kind="stable"), start[1:])[:count]


def differs_from_previous(values: Array) -> Mask:
    """True at the first element of each run of equal values."""
    first = np.ones(len(values), bool)
    first[1:] = values[1:] != values[:-1]
    return first


def positions_in(chosen: Array, count: int) -> Ints:
    """For each of `count` items, where it stands in `chosen`, or -1."""
    position = np.full(count, -1, np.int64)
    position[chosen] = np.arange(len(chosen))
    return position


def join_keys(high: Array, low: Array) -> Ints:
    """One int64 for each pair of 32-bit numbers, which sorts by `high` and then by `low`."""
    return high.astype(np.int64) << 32 | low.astype(np.int64)


def find_sorted(keys: Ints, wanted: Ints) -> Ints:
    """Where each wanted key stands among sorted `keys`, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1, np.int64)
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[at] == wanted, at, -1)
