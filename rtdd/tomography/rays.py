"""How each travel time changes with a model's unknowns: the Fréchet derivatives along its ray."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Ints, Singles
from rtdd.support.jit import kernel, signed
from rtdd.tomography.prior import ModelSpace
from rtdd.traveltime.grid.model import Medium, find_cell
from rtdd.traveltime.interface import Rays


class _Rows(NamedTuple):
    """A sparse row for each ray, over the nodes of P and then those of S."""

    start: Ints
    end: Ints
    column: Array
    value_s: Singles


class Sensitivity:
    """The matrix J of ∂time/∂unknown, with a row for each arrival and the columns of a `ModelSpace`."""

    def __init__(self, space: ModelSpace, medium: Medium, speed_km_s: Floats, rays: Rays, corners: Singles) -> None:
        """`corners` are those of each ray's path through the `medium`, whose velocities are over [wave, z, y, x]."""
        self._space, count, depths = space, len(rays.source), len(space.depths_km)
        most = 16 * (corners.shape[1] - 1) if space.map_nodes else 4 * depths
        start = most * np.arange(count)
        rows = _Rows(start, start.copy(), np.empty(count * most, np.uint32), np.empty(count * most, np.float32))
        by_depth = np.zeros((count, 2, depths))
        parallel.divide(_integrate, count, medium, speed_km_s, rays.wave, corners, rows, by_depth, cost=300)
        self._rows, self._nodes = _packed(rows) if space.map_nodes else None, speed_km_s.size
        by_depth[:, 0] += by_depth[:, 1]
        terms = (np.ones(count), 2 * rays.receiver + rays.wave, np.arange(count + 1))
        self.smooth = sparse.hstack(
            [sparse.csr_array(by_depth.reshape(count, -1)), sparse.csr_array(terms, (count, 2 * space.station_count))],
            "csr",
        )
        """The columns of the profile and of the terms."""

    def times(self, change: Floats) -> Floats:
        """J·change: how much each travel time changes, in seconds."""
        smooth, anomalies = np.split(change, [self._space.smooth_count])
        time_s = self.smooth @ smooth
        if self._rows:
            by_wave = anomalies.reshape(2, -1).cumsum(axis=0).ravel().astype(np.float32)
            parallel.divide(_gather, len(time_s), self._rows, by_wave, time_s, cost=50)
        return time_s

    def transposed(self, values: Floats, squared: bool = False) -> Floats:
        """Jᵀ·values. With `squared`, J's entries are squared first, which gives the diagonal of JᵀWJ."""
        smooth = (self.smooth.power(2) if squared else self.smooth).T @ values
        if not self._rows:
            return smooth
        halves = np.zeros((2, self._nodes))
        parallel.divide(_scatter, 2, self._rows, values, squared, halves, cost=25 * len(values))
        p, s = halves.sum(axis=0).reshape(2, -1)
        return np.concatenate([smooth, p + s, s])


@kernel
def _packed(rows: _Rows) -> _Rows:
    """The same rows with no gaps between them."""
    end = np.cumsum(rows.end - rows.start)
    packed = _Rows(end - (rows.end - rows.start), end, np.empty(end[-1], np.uint32), np.empty(end[-1], np.float32))
    for ray in range(len(end)):
        for entry in range(rows.end[ray] - rows.start[ray]):
            packed.column[packed.start[ray] + entry] = rows.column[rows.start[ray] + entry]
            packed.value_s[packed.start[ray] + entry] = rows.value_s[rows.start[ray] + entry]
    return packed


@kernel
def _integrate(
    low: int,
    high: int,
    medium: Medium,
    speed_km_s: Floats,
    waves: Array,
    corners: Singles,
    rows: _Rows,
    by_depth: Floats,
) -> None:
    """∂T/∂ln(a node's slowness) = ∫ w·vₙ/v² dl, for the node's trilinear weight w and velocity vₙ.

    Each segment is sampled at its two Gauss points. `by_depth` gets the sums over [ray, wave, z].
    """
    _, depths, north, east = speed_km_s.shape
    flat, weights, nodes = speed_km_s.ravel(), np.empty(8), np.empty(8, np.int64)
    entry_of = np.full(len(flat), -1, np.int64)
    for ray in range(low, high):
        wave, i, j, k = signed(waves[ray]), signed(0), signed(0), signed(0)
        for point in range(2 * (corners.shape[1] - 1)):
            a, share = point // 2, 0.2113 + 0.5774 * (point % 2)
            x = corners[ray, a + 1, 0] - corners[ray, a, 0]
            y = corners[ray, a + 1, 1] - corners[ray, a, 1]
            z = corners[ray, a + 1, 2] - corners[ray, a, 2]
            i, u, _ = find_cell(medium.bounds, 0, medium.last_cell[0], i, corners[ray, a, 0] + share * x)
            j, v, _ = find_cell(medium.bounds, 1, medium.last_cell[1], j, corners[ray, a, 1] + share * y)
            k, w, _ = find_cell(medium.bounds, 2, medium.last_cell[2], k, corners[ray, a, 2] + share * z)
            speed = 0.0
            for corner in range(8):
                c, b, d = corner >> 2, corner >> 1 & 1, corner & 1
                nodes[corner] = ((wave * depths + k + c) * north + j + b) * east + i + d
                weights[corner] = (w if c else 1 - w) * (v if b else 1 - v) * (u if d else 1 - u) * flat[nodes[corner]]
                speed += weights[corner]
            scale = math.sqrt(x * x + y * y + z * z) / 2 / speed**2
            for corner in range(8):
                node = nodes[corner]
                if entry_of[node] < rows.start[ray]:
                    entry_of[node] = rows.end[ray]
                    rows.column[rows.end[ray]], rows.value_s[rows.end[ray]] = node, 0.0
                    rows.end[ray] += 1
                rows.value_s[entry_of[node]] += scale * weights[corner]
                by_depth[ray, wave, k + (corner >> 2)] += scale * weights[corner]


@kernel
def _gather(low: int, high: int, rows: _Rows, change: Singles, time_s: Floats) -> None:
    for ray in range(low, high):
        even = odd = np.float32(0)
        columns, values = rows.column[rows.start[ray] : rows.end[ray]], rows.value_s[rows.start[ray] : rows.end[ray]]
        for entry in range(len(columns) // 2):
            even += values[2 * entry] * change[columns[2 * entry]]
            odd += values[2 * entry + 1] * change[columns[2 * entry + 1]]
        time_s[ray] += even + odd + (values[-1] * change[columns[-1]] if len(columns) % 2 else 0.0)


@kernel
def _scatter(low: int, high: int, rows: _Rows, values: Floats, squared: bool, halves: Floats) -> None:
    """The rays are always summed in two halves, so that the result does not depend on the threads."""
    for half in range(low, high):
        sums = halves[half]
        for ray in range(half * len(values) // 2, (half + 1) * len(values) // 2):
            columns, own = rows.column[rows.start[ray] : rows.end[ray]], rows.value_s[rows.start[ray] : rows.end[ray]]
            for entry in range(len(columns)):
                sums[columns[entry]] += values[ray] * own[entry] * (own[entry] if squared else 1.0)
