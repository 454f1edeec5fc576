"""The kernels that compare each pick's residual with those of neighbouring events at the same station."""

from typing import NamedTuple

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.links import Links
from rtdd.inversion.forward import State
from rtdd.inversion.system import Graph
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Mask, Singles
from rtdd.support.jit import kernel, signed


def taper_of(span: Floats) -> Floats:
    """A pair's squared weight, 1/(1 + 2·span²)². `span` is 1 where the model's error equals the picks' noise.

    It falls faster than the variance grows, because that error is shared by many pairs and does not average out.
    """
    return 1 / (1 + 2 * span * span) ** 2


@kernel
def separate(low: int, high: int, links: Links, points: Floats, separation_km: Floats) -> None:
    """The distance between each pair's events, from their Earth-centred coordinates."""
    for pair in range(low, high):
        a, b = links.event1[pair], links.event2[pair]
        x, y, z = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1], points[a, 2] - points[b, 2]
        separation_km[pair] = np.sqrt(x * x + y * y + z * z)


def uniqueness(arrivals: Arrivals, state: State, share: float) -> Singles:
    """1/(1 + share·Σ cos¹²(θ/2)) over the event's other rays of the same wave, at angles θ from this one.

    Rays that leave a source together share much of their error, as a dozen far stations on one side do.
    """
    rays, out = (state.gradient, arrivals.wave, state.timed), np.empty(len(arrivals), np.float32)
    parallel.divide(_uniqueness, arrivals.start, arrivals.start, rays, share, out, cost=10)
    return out


@kernel
def _uniqueness(
    low: int, high: int, start: Index, rays: tuple[Floats, Array, Mask], share: float, out: Singles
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

    offset_s: Floats
    """Its residual, less the mean of its neighbours' under the weights t·p."""
    variance: Floats
    """The variance of that mean, 1/Σ t·p. It is infinite if the arrival or all its neighbours have no usable pick."""


@kernel
def compare(
    low: int, high: int, graph: Graph, links: Links, taper: Singles, values: Floats, neighbours: NeighbourResiduals
) -> None:
    """Fill `neighbours`: offset = r − Σ t·p·r / Σ t·p, over the other ends of an arrival's equations.

    `values` has rows of p and p·r, which are both 0 for an arrival that cannot be used. Each equation is read once,
    for both its ends. Pairs that an event below `low` leads come first, so the sums do not depend on the threads.
    """
    pull, precision = neighbours
    for arrival in range(graph.arrival_start[low], graph.arrival_start[high]):
        precision[arrival] = pull[arrival] = 0.0
    for entry in range(graph.follow_start[low], graph.follow_start[high]):
        if graph.follow_event[entry] < low:
            pair = graph.follow_pair[entry]
            for equation in range(links.start[pair], links.start[pair + 1]):
                a, b = links.arrival1[equation], links.arrival2[equation]
                precision[b] += taper[pair] * values[a, 0]
                pull[b] += taper[pair] * values[a, 1]
    for event in range(low, high):
        for pair in range(graph.lead_start[event], graph.lead_start[event + 1]):
            share, both = taper[pair], links.event2[pair] < high
            for equation in range(links.start[pair], links.start[pair + 1]):
                a, b = links.arrival1[equation], links.arrival2[equation]
                precision[a] += share * values[b, 0]
                pull[a] += share * values[b, 1]
                if both:
                    precision[b] += share * values[a, 0]
                    pull[b] += share * values[a, 1]
        for arrival in range(graph.arrival_start[event], graph.arrival_start[event + 1]):
            if values[arrival, 0] > 0 and precision[arrival] > 0:
                pull[arrival] = values[arrival, 1] / values[arrival, 0] - pull[arrival] / precision[arrival]
                precision[arrival] = 1 / precision[arrival]
            else:
                pull[arrival], precision[arrival] = 0.0, np.inf


@kernel
def weigh_picks(low: int, high: int, links: Links, taper: Singles, root: Singles, weight: Singles) -> None:
    """Give each equation the weight w = √t·root₁·root₂, from its pair's taper t and its two picks' factors."""
    for pair in range(low, high):
        share = np.sqrt(taper[pair])
        for equation in range(links.start[pair], links.start[pair + 1]):
            weight[equation] = share * root[links.arrival1[equation]] * root[links.arrival2[equation]]
