"""The kernels that compare each pick's residual with those of neighbouring events at the same station."""

from typing import NamedTuple

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.links import PackedLinks
from rtdd.inversion import passes
from rtdd.inversion.forward import State
from rtdd.inversion.passes import list_pairs, room_for_pairs, rows_of
from rtdd.inversion.system import Graph, System
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Mask, Singles
from rtdd.support.jit import kernel, signed
from rtdd.support.quads import fused, load, load_two, store

_LARGEST_SINGLE = 1e38


def taper_of(span: Floats) -> Floats:
    """A pair's squared weight, 1/(1 + 2·span²)². `span` is 1 where the model's error equals the picks' noise.

    It falls faster than the variance grows, because that error is shared by many pairs and does not average out.
    """
    return 1 / (1 + 2 * span * span) ** 2


def uniqueness(arrivals: Arrivals, state: State, share: float) -> Singles:
    """1/(1 + share·Σ cos¹²(θ/2)) over the event's other rays of the same wave, at angles θ from this one.

    Rays that leave a source together share much of their error, as a dozen far stations on one side do.
    """
    rays, out = (state.gradient, arrivals.wave, state.timed), np.empty(len(arrivals), np.float32)
    parallel.divide(_uniqueness, arrivals.start, arrivals.start, rays, share, out, cost=10)
    return out


@kernel
def _uniqueness(
    low: int, high: int, start: Index, rays: tuple[Singles, Array, Mask], share: float, out: Singles
) -> None:
    gradient, wave, timed = rays
    for event in range(low, high):
        first, count = signed(start[event]), signed(start[event + 1]) - signed(start[event])
        table = np.zeros((5, count), np.float32)
        east, north, down, kind, alike = table[0], table[1], table[2], table[3], table[4]
        for i in range(count):
            x, y, z = gradient[first + i, 0], gradient[first + i, 1], gradient[first + i, 2]
            length = np.sqrt(x * x + y * y + z * z)
            if timed[first + i] and length > 0:
                east[i], north[i], down[i], kind[i] = x / length, y / length, z / length, 1 + wave[first + i]
        for i in range(count):
            for j in range(count):
                half = np.float32(0.5) * (np.float32(1) + east[i] * east[j] + north[i] * north[j] + down[i] * down[j])
                cube = half * half * half
                alike[j] += cube * cube if kind[i] == kind[j] else np.float32(0)
        for i in range(count):
            out[first + i] = 1 / (1 + share * max(alike[i] - 1, 0))


class NeighbourResiduals(NamedTuple):
    """Each arrival against its neighbours' arrivals. p is a pick's precision in s⁻², and t the taper of a pair."""

    offset_s: Singles
    """Its residual, less the mean of its neighbours' under the weights t·p."""
    variance: Singles
    """The variance of that mean, 1/Σ t·p. It is infinite if the arrival or all its neighbours have no usable pick."""
    precision: Singles
    """Its own p, or 0 if that variance is infinite."""


def compare(system: System, taper: Singles, precision: Singles, residual_s: Floats) -> NeighbourResiduals:
    """offset = r − Σ t·p·r / Σ t·p, over the other ends of each arrival's equations."""
    values, found = (
        np.empty((len(precision), 2), np.float32),
        NeighbourResiduals(*np.empty((3, len(precision)), np.float32)),
    )
    parallel.divide(_weigh_residuals, len(values), system.graph.picked, precision, residual_s, values)
    passes.over_events(_compare, system, taper, values, found, system.most_arrivals)
    return found


@kernel
def _weigh_residuals(
    low: int, high: int, picked: Mask, precision: Singles, residual_s: Floats, values: Singles
) -> None:
    """Rows of p and p·r, which are both 0 for an arrival that cannot be used."""
    for arrival in range(np.uint64(low), np.uint64(high)):
        usable = picked[arrival] and not np.isnan(residual_s[arrival])
        values[arrival, 0] = precision[arrival] if usable else 0.0
        values[arrival, 1] = precision[arrival] * residual_s[arrival] if usable else 0.0


@kernel
def _compare(
    low: int,
    high: int,
    graph: Graph,
    links: PackedLinks,
    taper: Singles,
    values: Singles,
    found: NeighbourResiduals,
    most_arrivals: int,
) -> None:
    sums = np.zeros((signed(rows_of(high, low, high, graph)) + most_arrivals, 4))
    pairs = np.empty(room_for_pairs(low, high, graph), np.uint32)
    for entry in range(list_pairs(low, high, graph, links, pairs)):
        pair = pairs[entry]
        first, second, share = signed(links.event1[pair]), signed(links.event2[pair]), taper[pair]
        at1, at2 = rows_of(first, low, high, graph), rows_of(second, low, high, graph)
        a, b = graph.arrival_start[first], graph.arrival_start[second]
        for equation in range(links.start[pair], links.start[pair + 1]):
            slot1, slot2 = links.slot1[equation], links.slot2[equation]
            store(sums, at1 + slot1, fused(share, load_two(values, b + slot2), load(sums, at1 + slot1)))
            store(sums, at2 + slot2, fused(share, load_two(values, a + slot1), load(sums, at2 + slot2)))
    for arrival in range(graph.arrival_start[low], graph.arrival_start[high]):
        row, own = arrival - graph.arrival_start[low], values[arrival, 0]
        variance = 1 / sums[row, 0]
        found.offset_s[arrival], found.variance[arrival], found.precision[arrival] = 0.0, np.inf, 0.0
        if own > 0 and variance < _LARGEST_SINGLE:
            found.offset_s[arrival] = np.float64(values[arrival, 1]) / own - sums[row, 1] * variance
            found.variance[arrival], found.precision[arrival] = variance, own


@kernel
def weigh_picks(
    low: int, high: int, picks: tuple[Singles, Singles, Singles], usual: float, root: Singles, weight: Singles
) -> None:
    """root = √(p·√(u/P)), where P is the precision of a pick and its neighbours together; 0 for one that has none.

    `picks` are p, the variance of the neighbours' mean, and the uniqueness u. The weight is √(p/usual), up to 1.
    """
    precision, variance, uniqueness = picks
    for pick in range(np.uint64(low), np.uint64(high)):
        own, has_neighbours = precision[pick], np.float32(variance[pick] < np.inf)
        root[pick] = np.sqrt(own * np.sqrt(uniqueness[pick] / (own + np.float32(1) / variance[pick]))) * has_neighbours
        weight[pick] = min(np.sqrt(own / np.float32(usual)), np.float32(1)) * has_neighbours
