"""Block Jacobi on many scales: M⁻¹ = Σ over groups of P·(PᵀNP)⁻¹·Pᵀ.

A group is one event, a box of neighbouring events, a box of boxes, and so on up to the whole cluster;
P moves all its events alike. Double differences hardly feel such moves, so with the single events alone
the number of solver steps would grow with the length of the cluster.
"""

from typing import NamedTuple

import numpy as np

from rtdd.inversion.normal_equations import NormalEquations, Rows
from rtdd.inversion.system import SMALLEST_BOX, System
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index, as_index, run_numbers, starts_of
from rtdd.support.jit import kernel, signed, subroutine

_BRANCHING = 4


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
            _hold_centroid(start, self._held[0], self._held[2], self._held[1], self._axes, vector)
        parallel.divide(_apply, start, self._boxes, self._inverses, vector, self._sums, result)
        if self._held:
            _hold_centroid(start, *self._held, self._axes, result)


def _nested_boxes(system: System) -> _Boxes:
    levels = [-(-np.diff(system.cluster_start).astype(np.int64) // SMALLEST_BOX)]
    while levels[-1].max() > 1:
        levels.append(np.where(levels[-1] > 1, -(-levels[-1] // _BRANCHING), 0))
    level_start = starts_of(np.column_stack(levels).ravel()).astype(np.int64)
    box, level = np.arange(level_start[-1]), run_numbers(as_index(level_start))
    is_root = np.diff(level_start)[level] == 1
    parent = np.where(is_root, box, level_start[level + 1] + (box - level_start[level]) // _BRANCHING)
    box_start, cluster = level_start[:: len(levels)], system.graph.cluster
    of_event = box_start[cluster] + (np.arange(len(cluster)) - system.cluster_start[cluster]) // SMALLEST_BOX
    return _Boxes(system.cluster_start, as_index(box_start), as_index(of_event), as_index(parent))


@subroutine
def invert_block(blocks: Floats, k: int) -> None:
    """Invert the symmetric 4×4 `blocks[k]` in place, by Gauss-Jordan. An unknown that it leaves free gets zeros."""
    for pivot in range(4):
        scale = 1 / blocks[k, pivot, pivot] if blocks[k, pivot, pivot] > 0 else 0.0
        blocks[k, pivot, pivot] = 1.0
        for j in range(4):
            blocks[k, pivot, j] *= scale
        for i in range(4):
            if i != pivot:
                factor, blocks[k, i, pivot] = blocks[k, i, pivot], 0.0
                for j in range(4):
                    blocks[k, i, j] -= factor * blocks[k, pivot, j]


@kernel
def _invert_all(
    low: int, high: int, boxes: _Boxes, pairs: tuple[Index, Index, Index], normal: NormalEquations, inverses: _Inverses
) -> None:
    """Invert the block of each event and box of clusters `low` to `high`.

    A box's block PᵀNP is the sum of the blocks of the events and pairs inside it.
    """
    pair_start, event1, event2 = pairs
    total = inverses.box
    total[boxes.box_start[low] : boxes.box_start[high]] = 0.0
    for pair in range(pair_start[low], pair_start[high]):
        box, other = boxes.of_event[event1[pair]], boxes.of_event[event2[pair]]
        while box != other:
            box, other = boxes.parent[box], boxes.parent[other]
        for i in range(4):
            for j in range(4):
                total[box, i, j] += normal.coupling[pair, i, j] + normal.coupling[pair, j, i]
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


@kernel
def _apply(
    low: int, high: int, boxes: _Boxes, inverses: _Inverses, vector: Floats, sums: Floats, result: Floats
) -> None:
    """result = Σ P·(PᵀNP)⁻¹·Pᵀ·vector over the events and boxes of clusters `low` to `high`.

    The vector is summed up through the boxes, and their steps are handed down. Unknowns with no column stay at zero.
    """
    first, end = signed(boxes.box_start[low]), signed(boxes.box_start[high])
    sums[first:end] = 0.0
    for event in range(boxes.event_start[low], boxes.event_start[high]):
        for i in range(4):
            sums[boxes.of_event[event], i] += vector[event, i] if inverses.event[event, i, i] > 0 else 0.0
    for box in range(first, end):
        if boxes.parent[box] != box:
            for i in range(4):
                sums[boxes.parent[box], i] += sums[box, i]
    for box in range(end - 1, first - 1, -1):
        x, y, z, t = sums[box, 0], sums[box, 1], sums[box, 2], sums[box, 3]
        for i in range(4):
            step = inverses.box[box, i, 0] * x + inverses.box[box, i, 1] * y
            step += inverses.box[box, i, 2] * z + inverses.box[box, i, 3] * t
            sums[box, i] = step + (sums[boxes.parent[box], i] if boxes.parent[box] != box else 0.0)
    for event in range(boxes.event_start[low], boxes.event_start[high]):
        for i in range(4):
            step = sums[boxes.of_event[event], i]
            for j in range(4):
                step += inverses.event[event, i, j] * vector[event, j]
            result[event, i] = step if inverses.event[event, i, i] > 0 else 0.0


@kernel
def _hold_centroid(
    start: Index, heading: Floats, measure: Floats, spread: Floats, axes: Floats, vector: Floats
) -> None:
    """v −= spread·Σ(measure·v) / Σ(measure·spread) in each cluster, along those of its axes that are 1.

    The axes are the cluster's east, north and down; `heading` turns each event's own east and north into them.
    """
    for cluster in range(len(start) - 1):
        east = north = down = 0.0
        norm = 1e-300
        for event in range(start[cluster], start[cluster + 1]):
            east += measure[event] * (heading[event, 0] * vector[event, 0] + heading[event, 1] * vector[event, 1])
            north += measure[event] * (heading[event, 0] * vector[event, 1] - heading[event, 1] * vector[event, 0])
            down += measure[event] * vector[event, 2]
            norm += measure[event] * spread[event]
        east, north, down = axes[0] * east / norm, axes[1] * north / norm, axes[2] * down / norm
        for event in range(start[cluster], start[cluster + 1]):
            vector[event, 0] -= spread[event] * (heading[event, 0] * east - heading[event, 1] * north)
            vector[event, 1] -= spread[event] * (heading[event, 1] * east + heading[event, 0] * north)
            vector[event, 2] -= spread[event] * down
