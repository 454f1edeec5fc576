"""Medians by selection, for many groups at once. NaN values are passed over."""

import numpy as np

from rtdd.catalog.links import Links
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Ints, Singles, starts_of
from rtdd.support.jit import inlined, kernel, signed, subroutine, unsigned

MAD_PER_SIGMA = 0.67449
"""The median absolute deviation of a Gaussian with unit variance."""

EXACT_UP_TO = 1 << 18
"""Larger groups of equations are sampled down to this many, which gives their MAD to about 0.2%."""


def spread_sample(size: int) -> Ints:
    """Which members of a group of this size its median is taken from: all, or an even sample of a large one."""
    return np.arange(size) if size <= EXACT_UP_TO else _sampled.py_func(np.arange(EXACT_UP_TO), size)  # type: ignore[attr-defined]


def group_medians(group: Array, values: Floats, count: int) -> Floats:
    """The median of the values in each of `count` groups; NaN for an empty group."""
    start = starts_of(np.bincount(group, minlength=count))
    medians = np.empty(count)
    _group_medians(start, values[np.argsort(group, kind="stable")].astype(float), medians)
    return medians


def residual_spread_s(links: Links, lag_s: Singles, residual_s: Floats, group_start: Index) -> tuple[Floats, Floats]:
    """The median of the double differences r₁ − r₂ − lag in each group, and their median absolute deviation.

    `residual_s` is for each arrival. Group g is the equations `group_start[g]:group_start[g + 1]`.
    """
    spread = np.empty((2, len(group_start) - 1))
    parallel.divide(_spread, group_start, group_start, links, lag_s, residual_s, spread)
    return spread[0], spread[1]


@inlined
def _sampled(i: int, size: int) -> int:
    """One from each stratum, at an irregular offset: a fixed stride could hit one station every time."""
    return (i * size + (i * 40503 & 0xFFFF) * size // 0x10000) // EXACT_UP_TO


@subroutine
def _move_below(values: Floats, low: int, high: int, bound: float) -> int:
    """Put the values under `bound` first, without a branch to mispredict; returns where the others begin."""
    edge = unsigned(low)
    for i in range(unsigned(low), unsigned(high)):
        value = values[i]
        values[i] = values[edge]
        values[edge] = value
        edge += unsigned(value < bound)
    return signed(edge)


@subroutine
def _median(values: Floats, low: int, high: int) -> float:
    """Quickselect; reorders `values[low:high]`."""
    high = _move_below(values, low, high, np.inf)
    if high == low:
        return np.nan
    first, count, middle = low, high - low, (low + high) // 2
    while high - low > 1:
        quarter = (high - low) // 4
        a, b, c = values[low + quarter], values[(low + high) // 2], values[high - 1 - quarter]
        pivot = max(min(a, b), min(max(a, b), c))
        edge = _move_below(values, low, high, pivot)
        if edge == low:  # the pivot is the least: split off its equals, or ties would never end
            edge = _move_below(values, low, high, np.nextafter(pivot, np.inf))
            if middle < edge:
                break
        low, high = (low, edge) if middle < edge else (edge, high)
    below = values[middle]
    if count % 2 == 0:
        below = values[first]
        for i in range(first, middle):
            below = max(below, values[i])
    return (below + values[middle]) / 2


@kernel
def _group_medians(start: Index, values: Floats, medians: Floats) -> None:
    """Fill in the median of each run of `values`, which is reordered."""
    for group in range(len(medians)):
        medians[group] = _median(values, signed(start[group]), signed(start[group + 1]))


@kernel
def _spread(
    low: int, high: int, start: Index, links: Links, lag_s: Singles, residual_s: Floats, spread: Floats
) -> None:
    """For groups `low` to `high`, m = median(r) and MAD = median(|r − m|) of the double differences r, in s."""
    values = np.empty(min(signed(start[high]) - signed(start[low]), EXACT_UP_TO))
    for group in range(low, high):
        size = signed(start[group + 1]) - signed(start[group])
        count = min(size, EXACT_UP_TO)
        for i in range(count):
            equation = start[group] + (i if count == size else _sampled(i, size))
            values[i] = residual_s[links.arrival1[equation]] - residual_s[links.arrival2[equation]]
            values[i] -= lag_s[equation] if len(lag_s) else 0.0
        spread[0, group] = median = _median(values, signed(0), count)
        for i in range(count):
            values[i] = abs(values[i] - median)
        spread[1, group] = _median(values, signed(0), count)
