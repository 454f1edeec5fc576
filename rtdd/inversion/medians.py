"""Medians by selection, for many groups at once. NaN values are passed over."""

import numpy as np

from rtdd.catalog.links import PackedLinks
from rtdd.inversion.system import Graph, System
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Ints, Singles, as_index, starts_of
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


def pair_medians(system: System, values: Singles) -> Floats:
    """For each event, the median of a value over its pairs."""
    medians = np.empty(len(system.events))
    parallel.divide(_pair_medians, system.work, system.graph, values, medians, int(np.diff(system.work).max()))
    return medians


def median_and_mad(values: Floats) -> tuple[float, float]:
    """The median, and the median absolute deviation from it."""
    whole, found = as_index([0, len(values)]), np.empty((2, 1))
    _group_medians(whole, values := values.astype(float), found[0])
    _group_medians(whole, np.abs(values - found[0]), found[1])
    return float(found[0, 0]), float(found[1, 0])


def residual_spread_s(
    links: PackedLinks, lag_s: Singles, residual_s: Floats, group_start: Index
) -> tuple[Floats, Floats]:
    """The median of the double differences r₁ − r₂ − lag in each group, and their median absolute deviation.

    `residual_s` is for each arrival. Group g is the equations `group_start[g]:group_start[g + 1]`.
    """
    spread = np.empty((2, len(group_start) - 1))
    parallel.divide(_spread, group_start, group_start, links.pairs_of(group_start), links, lag_s, residual_s, spread)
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
def _pair_medians(low: int, high: int, graph: Graph, values: Singles, medians: Floats, most_pairs: int) -> None:
    own = np.empty(most_pairs)
    for event in range(low, high):
        count = 0
        for entry in range(graph.follow_start[event], graph.follow_start[event + 1]):
            own[count], count = values[graph.follow_pair[entry]], count + 1
        for pair in range(graph.lead_start[event], graph.lead_start[event + 1]):
            own[count], count = values[pair], count + 1
        medians[event] = _median(own, signed(0), count)


@kernel
def _spread(
    low: int,
    high: int,
    start: Index,
    first_pair: Ints,
    links: PackedLinks,
    lag_s: Singles,
    residual_s: Floats,
    spread: Floats,
) -> None:
    """For groups `low` to `high`, m = median(r) and MAD = median(|r − m|) of the double differences r, in s."""
    values = np.empty(min(signed(start[high]) - signed(start[low]), EXACT_UP_TO))
    for group in range(low, high):
        size = signed(start[group + 1]) - signed(start[group])
        count, pair = min(size, EXACT_UP_TO), first_pair[group]
        for i in range(count):
            equation = start[group] + (i if count == size else _sampled(i, size))
            while links.start[pair + 1] <= equation:
                pair += 1
            a = links.arrival_start[links.event1[pair]] + links.slot1[equation]
            values[i] = residual_s[a] - residual_s[links.arrival_start[links.event2[pair]] + links.slot2[equation]]
            values[i] -= lag_s[equation] if len(lag_s) else 0.0
        spread[0, group] = median = _median(values, signed(0), count)
        for i in range(count):
            values[i] = abs(values[i] - median)
        spread[1, group] = _median(values, signed(0), count)
