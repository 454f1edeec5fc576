"""The adaptive policy's passes: each pick against its neighbours' picks, and each event's own precision."""

from typing import NamedTuple

import numpy as np

from rtdd.catalog.links import Links
from rtdd.inversion.preconditioner import invert_block
from rtdd.inversion.system import Graph, System
from rtdd.support.arrays import Array, Floats, Index, Ints, Mask, Singles, as_index
from rtdd.support.jit import inlined, kernel, signed

_SAMPLE_SIZE = 30_000


class Sample(NamedTuple):
    """Equations spread evenly over the system, and their pairs."""

    equation: Ints
    pair: Ints

    @classmethod
    def of(cls, system: System, among: Mask | None = None) -> "Sample":
        count = len(system.links.arrival1) if among is None else int(among.sum())
        # Steps of the golden ratio never fall in with the order of the stations.
        rows = (
            np.arange(count)
            if count <= _SAMPLE_SIZE
            else np.sort((np.arange(_SAMPLE_SIZE) * 0.6180339887498949 % 1 * count).astype(np.int64))
        )
        equation = rows if among is None else np.flatnonzero(among)[rows]
        return cls(equation, system.links.start.searchsorted(as_index(equation), "right") - 1)


@inlined
def taper_of(span: float) -> float:
    """What a pair counts for, at a separation of `span` times that at which the model's error equals the noise.

    It falls faster than the variance grows, because that error is shared by many pairs and does not average out.
    """
    return 1 / (1 + 2 * span * span) ** 2


@kernel
def separate(low: int, high: int, links: Links, points: Floats, separation_km: Floats) -> None:
    for pair in range(low, high):
        a, b = links.event1[pair], links.event2[pair]
        x, y, z = points[a, 0] - points[b, 0], points[a, 1] - points[b, 1], points[a, 2] - points[b, 2]
        separation_km[pair] = np.sqrt(x * x + y * y + z * z)


@kernel
def uniqueness(low: int, high: int, start: Index, rays: tuple[Floats, Array, Mask], share: float, out: Floats) -> None:
    """1/(1 + share·Σ cos¹²(θ/2)) over the event's other rays of the same wave, at angles θ from this one.

    Rays that leave a source together share much of their error, as a dozen far stations on one side do.
    """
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


class Company(NamedTuple):
    """For each arrival. p is a pick's precision in s⁻², and t the taper of a pair."""

    precision: Floats
    """Σ t·p over the neighbours' picks."""
    pull: Floats
    """Σ t·p·(own residual − the neighbour's)."""


@kernel
def compare(low: int, high: int, graph: Graph, links: Links, taper: Singles, values: Floats, company: Company) -> None:
    """`values` has rows of p and p·r, both 0 for an arrival that cannot be used."""
    precision, pull = company
    for event in range(low, high):
        first, end = graph.arrival_start[event], graph.arrival_start[event + 1]
        for arrival in range(first, end):
            precision[arrival] = pull[arrival] = 0.0
        for pair in range(graph.lead_start[event], graph.lead_start[event + 1]):
            share = taper[pair]
            for equation in range(links.start[pair], links.start[pair + 1]):
                a, b = links.arrival1[equation], links.arrival2[equation]
                precision[a] += share * values[b, 0]
                pull[a] += share * values[b, 1]
        for entry in range(graph.follow_start[event], graph.follow_start[event + 1]):
            pair = graph.follow_pair[entry]
            share = taper[pair]
            for equation in range(links.start[pair], links.start[pair + 1]):
                a, b = links.arrival1[equation], links.arrival2[equation]
                precision[b] += share * values[a, 0]
                pull[b] += share * values[a, 1]
        for arrival in range(first, end):
            own = values[arrival, 1] / values[arrival, 0] if values[arrival, 0] > 0 else 0.0
            pull[arrival] = own * precision[arrival] - pull[arrival]


@kernel
def own_covariances(
    low: int, high: int, start: Index, gradient: Floats, information: Floats, prior: Floats, out: tuple[Floats, Floats]
) -> None:
    """C = (Σ information·g·gᵀ + prior)⁻¹ for each event with its neighbours held, and gᵀ·C·g for each arrival."""
    covariance, spread = out
    for event in range(low, high):
        xx = xy = xz = xt = yy = yz = yt = zz = zt = tt = 0.0
        for a in range(start[event], start[event + 1]):
            if information[a] > 0:
                t, east, north, down = information[a], gradient[a, 0], gradient[a, 1], gradient[a, 2]
                x, y, z = t * east, t * north, t * down
                xx, xy, xz, xt, yy = xx + x * east, xy + x * north, xz + x * down, xt + x, yy + y * north
                yz, yt, zz, zt, tt = yz + y * down, yt + y, zz + z * down, zt + z, tt + t
        c = covariance[event]
        c[0, 0], c[0, 1], c[0, 2], c[0, 3] = xx + prior[0], xy, xz, xt
        c[1, 0], c[1, 1], c[1, 2], c[1, 3] = xy, yy + prior[1], yz, yt
        c[2, 0], c[2, 1], c[2, 2], c[2, 3] = xz, yz, zz + prior[2], zt
        c[3, 0], c[3, 1], c[3, 2], c[3, 3] = xt, yt, zt, tt + prior[3]
        invert_block(covariance, signed(event))
        for a in range(start[event], start[event + 1]):
            x, y, z = gradient[a, 0], gradient[a, 1], gradient[a, 2]
            mixed = x * (y * c[0, 1] + z * c[0, 2] + c[0, 3]) + y * (z * c[1, 2] + c[1, 3]) + z * c[2, 3]
            spread[a] = x * x * c[0, 0] + y * y * c[1, 1] + z * z * c[2, 2] + c[3, 3] + 2 * mixed


@kernel
def weigh_picks(low: int, high: int, links: Links, taper: Singles, root: Singles, weight: Singles) -> None:
    """w = √t·u₁·u₂."""
    for pair in range(low, high):
        share = np.sqrt(taper[pair])
        for equation in range(links.start[pair], links.start[pair + 1]):
            weight[equation] = share * root[links.arrival1[equation]] * root[links.arrival2[equation]]
