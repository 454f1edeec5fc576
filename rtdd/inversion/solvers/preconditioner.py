"""Block Jacobi on many scales: M⁻¹ = Σ over groups of P·(PᵀNP)⁻¹·Pᵀ.

A group is one event, a box of neighbouring events, a box of boxes, and so on up to the whole cluster;
P moves all its events alike. Double differences hardly feel such moves, so with the single events alone
the number of solver steps would grow with the length of the cluster. A tile's groups have only its own events.
"""

from typing import NamedTuple

import numpy as np

from rtdd.inversion.blocks import invert_block, times_block
from rtdd.inversion.normal_equations import NormalEquations, Rows
from rtdd.inversion.system import SMALLEST_BOX, System
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index, as_index, run_numbers, starts_of
from rtdd.support.jit import kernel, piece, signed
from rtdd.support.quads import Quad, fused, load, quad, store

_BRANCHING = 4
_BOX_SHARE = 0.5
"""Of a box's step. A smooth error is corrected on several scales at once, and whole steps take a tenth more."""
LIGHT = 0.25
"""The cost, for `parallel.divide`, of a few operations on one event's four numbers."""


class _Boxes(NamedTuple):
    """A cluster's boxes are numbered from the small to the large; the last is the cluster, and its own parent."""

    event_start: Index
    box_start: Index
    of_event: Index
    parent: Index


class _Inverses(NamedTuple):
    event: Floats
    box: Floats


class Preconditioner:
    """An approximate inverse M⁻¹ of the normal matrix N, which is cheap to make and to apply."""

    def __init__(self, system: System) -> None:
        self._system, self._boxes = system, _nested_boxes(system)
        self._inverses = _Inverses(np.empty((len(system.events), 4, 4)), np.empty((len(self._boxes.parent), 4, 4)))
        self._sums = np.empty((len(self._boxes.parent), 4))

    def update(self, rows: Rows, normal: NormalEquations) -> None:
        """Invert the blocks of the latest normal equations. This comes before each solve."""
        system, share = self._system, normal.column_norm[:, 3] ** 2
        self._axes = rows.held_axes
        self._held = (rows.held, share, np.sign(share)) if len(rows.held) else None
        pairs = (system.cluster_pair_start, system.links.event1, system.links.event2)
        parallel.divide(_invert_all, system.cluster_pair_start, self._boxes, pairs, normal, self._inverses)

    def apply(self, vector: Floats, result: Floats) -> None:
        """Set `result` to M⁻¹·`vector`.

        If the centroid is held, `vector` first loses, in place, the part that the constraint balances, and `result` is
        made to obey the constraint.
        """
        start = self._system.cluster_start
        if self._held:
            self._hold_centroid(self._held[0], self._held[2], self._held[1], vector)
        parallel.divide(_apply, start, self._boxes, self._inverses, vector, self._sums, result, cost=2 * LIGHT)
        if self._held:
            self._hold_centroid(*self._held, result)

    def _hold_centroid(self, heading: Floats, measure: Floats, spread: Floats, vector: Floats) -> None:
        """v −= spread·Σ(measure·v) / Σ(measure·spread) in each cluster, along those of its axes that are held.

        The axes are the cluster's east, north and down; `heading` turns each event's own east and north into them.
        """
        system, sums = self._system, np.empty((self._system.cluster_count, 4))
        parallel.divide(
            _sum_drift, system.cluster_start, system.cluster_start, heading, measure, spread, vector, sums, cost=LIGHT
        )
        sums = system.team.by_cluster(sums)
        drift = self._axes * sums[:, :3] / (sums[:, 3:] + 1e-300)
        parallel.divide(_take_off_drift, len(vector), system.graph.cluster, heading, spread, drift, vector, cost=LIGHT)


def _nested_boxes(system: System) -> _Boxes:
    levels = [-(-np.diff(system.cluster_start).astype(np.int64) // SMALLEST_BOX)]
    while levels[-1].max() > 1:
        levels.append(np.where(levels[-1] > 1, -(-levels[-1] // _BRANCHING), 0))
    level_start = starts_of(np.column_stack(levels).ravel()).astype(np.int64)
    box, level = np.arange(level_start[-1]), run_numbers(as_index(level_start))
    is_root = np.diff(level_start)[level] == 1
    parent = np.where(is_root, box, level_start[level + 1] + (box - level_start[level]) // _BRANCHING)
    box_start, cluster = level_start[:: len(levels)], system.graph.cluster
    rank = np.arange(len(cluster)) - np.maximum(system.cluster_start[cluster], system.team.events.start)
    of_event = box_start[cluster] + rank.clip(0) // SMALLEST_BOX
    return _Boxes(system.cluster_start, as_index(box_start), as_index(of_event), as_index(parent))


@kernel
def _invert_all(
    low: int, high: int, boxes: _Boxes, pairs: tuple[Index, Index, Index], normal: NormalEquations, inverses: _Inverses
) -> None:
    """Invert the block of each event and box of clusters `low` to `high`.

    A box's block PᵀNP is the sum of the blocks of the events and pairs inside it.
    """
    pair_start, event1, event2 = pairs
    total = inverses.box
    for row in range(4 * boxes.box_start[low], 4 * boxes.box_start[high]):
        store(total, row, 0.0)
    for pair in range(pair_start[low], pair_start[high]):
        if normal.diagonal[event1[pair], 3, 3] == 0 or normal.diagonal[event2[pair], 3, 3] == 0:
            continue
        box, other = boxes.of_event[event1[pair]], boxes.of_event[event2[pair]]
        while box != other:
            box, other = boxes.parent[box], boxes.parent[other]
        for i in range(4):
            store(total, 4 * box + i, load(total, 4 * box + i) + load(normal.coupling, 4 * pair + i))
    for box in range(boxes.box_start[low], boxes.box_start[high]):
        for i in range(4):
            for j in range(i + 1):
                total[box, i, j] = total[box, j, i] = total[box, i, j] + total[box, j, i]
    for event in range(boxes.event_start[low], boxes.event_start[high]):
        for i in range(4):
            for j in range(4):
                total[boxes.of_event[event], i, j] += normal.diagonal[event, i, j]
                inverses.event[event, i, j] = normal.diagonal[event, i, j]
        invert_block(inverses.event, signed(event))
    for box in range(boxes.box_start[low], boxes.box_start[high]):
        if boxes.parent[box] != box:
            for i in range(4):
                for j in range(4):
                    total[boxes.parent[box], i, j] += total[box, i, j]
        invert_block(total, signed(box))
        for row in range(4 * box, 4 * box + 4):
            store(total, row, load(total, row) * _BOX_SHARE)


@kernel
def _apply(
    low: int, high: int, boxes: _Boxes, inverses: _Inverses, vector: Floats, sums: Floats, result: Floats
) -> None:
    """result = Σ P·(PᵀNP)⁻¹·Pᵀ·vector over the events and boxes of clusters `low` to `high`.

    The vector is summed up through the boxes, and their steps are handed down. Unknowns with no column stay at zero.
    """
    first, end = signed(boxes.box_start[low]), signed(boxes.box_start[high])
    for box in range(first, end):
        store(sums, box, 0.0)
    for event in range(boxes.event_start[low], boxes.event_start[high]):
        box = signed(boxes.of_event[event])
        store(sums, box, fused(load(vector, event), _free(inverses.event, event), load(sums, box)))
    for box in range(first, end):
        if boxes.parent[box] != box:
            store(sums, boxes.parent[box], load(sums, boxes.parent[box]) + load(sums, box))
    for box in range(end - 1, first - 1, -1):
        handed = load(sums, boxes.parent[box]) if boxes.parent[box] != box else quad(0.0, 0.0, 0.0, 0.0)
        store(sums, box, times_block(inverses.box, box, load(sums, box), handed))
    for event in range(boxes.event_start[low], boxes.event_start[high]):
        step = times_block(inverses.event, event, load(vector, event), load(sums, boxes.of_event[event]))
        store(result, event, step * _free(inverses.event, event))


@piece
def _free(blocks: Floats, k: int) -> Quad:
    """1 for each unknown that has a column, and 0 for the others."""
    return quad(blocks[k, 0, 0] > 0, blocks[k, 1, 1] > 0, blocks[k, 2, 2] > 0, blocks[k, 3, 3] > 0)


@kernel
def _sum_drift(
    low: int, high: int, start: Index, heading: Floats, measure: Floats, spread: Floats, vector: Floats, sums: Floats
) -> None:
    """For each cluster, Σ measure·v along its east, north and down, and Σ measure·spread."""
    for cluster in range(low, high):
        east = north = down = norm = 0.0
        for event in range(start[cluster], start[cluster + 1]):
            east += measure[event] * (heading[event, 0] * vector[event, 0] + heading[event, 1] * vector[event, 1])
            north += measure[event] * (heading[event, 0] * vector[event, 1] - heading[event, 1] * vector[event, 0])
            down += measure[event] * vector[event, 2]
            norm += measure[event] * spread[event]
        store(sums, cluster, quad(east, north, down, norm))


@kernel
def _take_off_drift(
    low: int, high: int, cluster: Index, heading: Floats, spread: Floats, drift: Floats, vector: Floats
) -> None:
    for event in range(np.uint64(low), np.uint64(high)):
        east, north, down = drift[cluster[event], 0], drift[cluster[event], 1], drift[cluster[event], 2]
        vector[event, 0] -= spread[event] * (heading[event, 0] * east - heading[event, 1] * north)
        vector[event, 1] -= spread[event] * (heading[event, 1] * east + heading[event, 0] * north)
        vector[event, 2] -= spread[event] * down
