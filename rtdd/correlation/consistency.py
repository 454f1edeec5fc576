"""Lags that check one another, which shows where a correlation has skipped a cycle.

A *node* is one event's arrival of one wave at one station, and a *row* is a differential time between two nodes.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index, Ints, Mask, Singles
from rtdd.support.jit import kernel, signed, subroutine

_TOLERANCE = 0.2
"""Of the dominant period. A skip is a whole period, or half of one where the polarity is reversed."""
_ENOUGH_TRIANGLES = 4
_FEWEST_FOR_A_FIT = 7
"""Four unknowns, and enough besides to tell which time is the odd one."""
_RAY_ERROR = 0.3
"""How far the direction of a straight ray may be from the true one's, in radians."""
_SCATTERS = 4.0, 10.0
_REWEIGHTINGS = 12


class Rows(NamedTuple):
    """Differential times, grouped by their pair of events."""

    start: Index
    """Pair p has the rows `start[p]:start[p + 1]`, all with its two events in the same order."""
    node1: Index
    node2: Index
    time_s: Floats
    """The first node's travel time less the second's."""


class Nodes(NamedTuple):
    """What is known of each arrival."""

    period_s: Floats
    """The dominant one of its waveforms. Where it is 0, the arrival's rows are not judged."""
    slowness: Floats
    """Rows of east, north and down in s/km, towards the station."""

    @classmethod
    def of(cls, period_s: Floats, events: Floats, stations: Floats, travel_time_s: Floats) -> "Nodes":
        """From the places of each arrival's two ends, for straight rays."""
        towards_km = geometry.offsets_km(events, stations)
        return cls(
            period_s, towards_km * (travel_time_s / np.maximum(np.square(towards_km).sum(axis=1), 1e-18))[:, None]
        )


def skipped_cycles(rows: Rows, nodes: Nodes, used: Mask) -> tuple[Mask, Mask]:
    """Of the used rows: those that leave their triangles open, and of the rest those that are odd in their pair."""
    tolerance_s = np.where(nodes.period_s > 0, _TOLERANCE * nodes.period_s, np.inf)
    graph = _Graph(*_neighbours(rows.node1, rows.node2, used, len(tolerance_s)))
    share, (unclosed, odd) = np.zeros(len(used), np.float32), np.zeros((2, len(used)), bool)
    for deciding in (False, True):
        if not deciding or share.any():
            parallel.divide(_triangles, graph.start, graph, rows, tolerance_s, deciding, share, unclosed, cost=10)
    parallel.divide(_odd_rows, rows.start, rows, nodes.slowness, tolerance_s, used & ~unclosed, odd, cost=30)
    return unclosed, odd


class _Graph(NamedTuple):
    """Node n has the entries `start[n]:start[n + 1]`."""

    start: Index
    neighbour: Index
    row: Index


@kernel
def _neighbours(node1: Index, node2: Index, used: Mask, count: int) -> tuple[Index, Index, Index]:
    start = np.zeros(count + 2, np.uint32)
    for row in range(len(used)):
        start[node1[row] + 2] += used[row]
        start[node2[row] + 2] += used[row]
    for node in range(2, count + 2):
        start[node] += start[node - 1]
    neighbour, own_row = np.empty(start[-1], np.uint32), np.empty(start[-1], np.uint32)
    for row in range(len(used)):
        for node, other in ((node1[row], node2[row]), (node2[row], node1[row])):
            if used[row]:
                neighbour[start[node + 1]], own_row[start[node + 1]] = other, row
                start[node + 1] += 1
    return start[:-1], neighbour, own_row


@subroutine
def _from(rows: Rows, row: int, node: int) -> float:
    """The row's time, with `node` as its first."""
    return float(rows.time_s[row] if rows.node1[row] == node else -rows.time_s[row])


@kernel
def _triangles(
    low: int, high: int, graph: _Graph, rows: Rows, tolerance_s: Floats, deciding: bool, share: Singles, unclosed: Mask
) -> None:
    """Around three events the times sum to zero. The first pass finds each row's `share` of triangles that do not.

    In the deciding pass, an open triangle is held against its side with the largest share, and a row is unclosed if
    more count against it than for it.
    """
    row_to = np.full(len(graph.start), -1, np.int64)
    for a in range(low, high):
        entries = range(graph.start[a], graph.start[a + 1])
        for entry in entries:
            row_to[graph.neighbour[entry]] = graph.row[entry]
        for entry in entries:
            b, row, closed, opened = signed(graph.neighbour[entry]), signed(graph.row[entry]), 0, 0
            if rows.node1[row] != a or (deciding and share[row] == 0):
                continue
            for further in range(graph.start[b], graph.start[b + 1]):
                third, second = row_to[graph.neighbour[further]], signed(graph.row[further])
                if third < 0:
                    continue
                if abs(rows.time_s[row] + _from(rows, second, b) - _from(rows, third, a)) <= tolerance_s[a]:
                    closed += 1
                else:
                    opened += not deciding or share[row] >= max(share[second], share[third])
                if closed == _ENOUGH_TRIANGLES and not opened:
                    break
            if deciding:
                unclosed[row] = opened > closed
            elif opened:
                share[row] = opened / (opened + closed)
        for entry in entries:
            row_to[graph.neighbour[entry]] = -1


@kernel
def _odd_rows(low: int, high: int, rows: Rows, slowness: Floats, tolerance_s: Floats, used: Mask, odd: Mask) -> None:
    """A pair's times follow t₀ + s·Δx for the slownesses s. That is fitted by least absolute residuals.

    A row is odd if it is off by more than the tolerance, plus what a wrong ray explains. That is `_RAY_ERROR`·|s|·|Δx|,
    kept within the two `_SCATTERS` times the other rows' residuals.
    """
    system, fit, own = np.empty((4, 5)), np.zeros(4), np.empty(1024, np.int64)
    size_s = np.empty(len(own))
    for pair in range(low, high):
        count = 0
        for row in range(rows.start[pair], rows.start[pair + 1]):
            if used[row] and count < len(own):
                own[count], count = row, count + 1
        if count < _FEWEST_FOR_A_FIT or not _fit_pair(rows, slowness, tolerance_s, own[:count], system, fit, size_s):
            continue
        # Four rows fit by construction.
        scatter_s, apart_km = np.sort(size_s[:count])[(count + 3) // 2], math.sqrt(np.sum(fit[:3] ** 2))
        for at in range(count):
            node = rows.node1[own[at]]
            of_ray_s = _RAY_ERROR * apart_km * math.sqrt(np.sum(slowness[node] ** 2))
            odd[own[at]] = size_s[at] > tolerance_s[node] + min(
                max(of_ray_s, _SCATTERS[0] * scatter_s), _SCATTERS[1] * scatter_s
            )


@subroutine
def _fit_pair(
    rows: Rows, slowness: Floats, tolerance_s: Floats, own: Ints, system: Floats, fit: Floats, size_s: Floats
) -> bool:
    """Fill in Δx and t₀, and the size of each residual. Returns False as soon as all rows are seen to fit."""
    finest_s = math.inf
    for row in own:
        finest_s = min(finest_s, tolerance_s[rows.node1[row]])
    for turn in range(_REWEIGHTINGS if finest_s < math.inf else 0):
        system[:] = 0
        for at in range(len(own)):
            ray, weight = slowness[rows.node1[own[at]]], 1 / max(size_s[at], finest_s / 20) if turn else 1.0
            terms = (ray[0], ray[1], ray[2], 1.0, rows.time_s[own[at]] - rows.time_s[own[0]])
            for i in range(4):
                for j in range(i, 5):
                    system[i, j] += weight * terms[i] * terms[j]
        _solve(system, fit)
        fits = True
        for at in range(len(own)):
            ray = slowness[rows.node1[own[at]]]
            expected_s = ray[0] * fit[0] + ray[1] * fit[1] + ray[2] * fit[2] + fit[3]
            size_s[at] = abs(rows.time_s[own[at]] - rows.time_s[own[0]] - expected_s)
            fits &= size_s[at] < tolerance_s[rows.node1[own[at]]] / 2
        if fits:
            return False
    return finest_s < math.inf


@subroutine
def _solve(system: Floats, fit: Floats) -> None:
    """Gauss's elimination on the upper half of symmetric equations, with a trace of damping for Δx."""
    damping = 1e-6 * (system[0, 0] + system[1, 1] + system[2, 2]) + 1e-300
    for i in range(3):
        system[i, i] += damping
    for i in range(4):
        for k in range(i + 1, 4):
            for j in range(k, 5):
                system[k, j] -= system[i, k] / system[i, i] * system[i, j]
    for i in range(3, -1, -1):
        total = system[i, 4]
        for j in range(i + 1, 4):
            total -= system[i, j] * fit[j]
        fit[i] = total / system[i, i]
