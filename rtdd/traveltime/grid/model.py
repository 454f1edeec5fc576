"""A 3-D grid of velocities, trilinear between its nodes. How rays are traced through it is another module's job."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.support.arrays import Floats, Mask, as_index, join_keys
from rtdd.support.jit import inlined, subroutine, unsigned
from rtdd.traveltime.ellipsoid import FlatFrame
from rtdd.traveltime.interface import Rays, TravelTimes

Cell = tuple[int, int, int]


class Medium(NamedTuple):
    """The grid in the form that kernels read: each cell's velocity in km/s is a trilinear polynomial."""

    bounds: Floats
    """Over [axis, cell]: where the cell begins and ends in km, and 1 / its width."""
    last_cell: Cell
    corners: Floats
    """Over [wave, z, y, x]: the coefficients of 1, u, v, uv, w, uw, vw and uvw, for shares u, v, w of the cell."""

    @classmethod
    def of(cls, axes: tuple[Floats, Floats, Floats], speed_km_s: Floats) -> "Medium":
        """From the nodes in x, y and depth, and the velocities over [wave, z, y, x]."""
        bounds = np.zeros((3, max(map(len, axes)), 3))
        for cells, nodes in zip(bounds, axes, strict=True):
            cells[: len(nodes) - 1] = np.column_stack([nodes[:-1], nodes[1:], 1 / np.diff(nodes)])
        terms = [speed_km_s]
        for axis in (3, 2, 1):
            terms = [np.delete(term, -1, axis) for term in terms] + [np.diff(term, axis=axis) for term in terms]
        x, y, z = (len(nodes) - 2 for nodes in axes)
        return cls(bounds, (x, y, z), np.ascontiguousarray(np.stack(terms, axis=-1)))


Tracer = Callable[[Medium, tuple[Floats, Floats], Rays, TravelTimes], None]
"""Fills in the times of the valid rays, and their gradients in x, y and depth."""


@dataclass(frozen=True)
class Grid:
    """A velocity model given at the nodes of a box in a flat frame. A ray with an end outside the box has no time."""

    frame: FlatFrame
    axes: tuple[Floats, Floats, Floats]
    """The nodes in x, y and depth, increasing, in km."""
    vp_km_s: Floats
    """Over [z, y, x], like `vs_km_s`."""
    vs_km_s: Floats
    tracer: Tracer

    def __str__(self) -> str:
        return f"a grid of {' × '.join(str(len(axis)) for axis in self.axes)} nodes"

    @cached_property
    def _medium(self) -> Medium:
        return Medium.of(self.axes, np.array([self.vp_km_s, self.vs_km_s]))

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """Trace the rays with `tracer`, and turn their gradients from the grid's axes to east, north and down."""
        ratio = self.vp_km_s / self.vs_km_s
        if np.ptp(ratio) > 1e-12:
            return self._traced(sources, receivers, rays)
        # P and S then share their paths.
        ends, path = np.unique(join_keys(rays.source, rays.receiver), return_inverse=True)
        p = self._traced(
            sources, receivers, Rays(as_index(ends >> 32), as_index(ends & 0xFFFFFFFF), np.zeros(len(ends), np.uint8))
        )
        factor = np.where(rays.wave, ratio.mean(), 1)
        return TravelTimes(p.time_s[path] * factor, p.gradient[path] * factor[:, None], p.valid[path])

    def _traced(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        ends, count = (self.frame.project(sources), self.frame.project(receivers)), len(rays.source)
        valid = self._holds(ends[0])[rays.source] & self._holds(ends[1])[rays.receiver]
        result = TravelTimes(np.zeros(count), np.zeros((count, 3)), valid)
        self.tracer(self._medium, ends, rays, result)
        # The frame's axes and scale at each source, by moving it a metre each way.
        steps = [self.frame.project(geometry.moved(sources, step[None])) - ends[0] for step in np.eye(3) * 1e-3]
        result.gradient[:] = np.einsum("inj,nj->ni", np.array(steps)[:, rays.source] * 1e3, result.gradient)
        return result

    def _holds(self, points: Floats) -> Mask:
        low, high = (np.array([axis[end] for axis in self.axes]) for end in (0, -1))
        return np.asarray(((points >= low) & (points <= high)).all(axis=1))


@inlined
def find_cell(bounds: Floats, axis: int, last: int, cell: int, at: float) -> tuple[int, float, float]:
    """The cell, found from a near one; the share of the way through it; and 1 / its width, or 0 outside the grid."""
    while at >= bounds[axis, unsigned(cell), 1]:
        if cell == last:
            return cell, 1.0, 0.0
        cell += 1
    while at < bounds[axis, unsigned(cell), 0]:
        if cell == 0:
            return cell, 0.0, 0.0
        cell -= 1
    per_km = bounds[axis, unsigned(cell), 2]
    return cell, (at - bounds[axis, unsigned(cell), 0]) * per_km, per_km


@inlined
def sample(
    medium: Medium, wave: int, x: float, y: float, z: float, near: Cell
) -> tuple[float, float, float, float, Cell]:
    """The velocity in km/s at a point in km, its derivatives by x, y and z in 1/s, and the point's cell.

    The search for the cell starts from `near`. Outside the grid, the velocity is that of the nearest edge.
    """
    i, u, per_x = find_cell(medium.bounds, 0, medium.last_cell[0], near[0], x)
    j, v, per_y = find_cell(medium.bounds, 1, medium.last_cell[1], near[1], y)
    k, w, per_z = find_cell(medium.bounds, 2, medium.last_cell[2], near[2], z)
    c, q, a, b, d = medium.corners, unsigned(wave), unsigned(k), unsigned(j), unsigned(i)
    by_u = c[q, a, b, d, 1] + w * c[q, a, b, d, 5]
    by_v = c[q, a, b, d, 2] + w * c[q, a, b, d, 6]
    by_uv = c[q, a, b, d, 3] + w * c[q, a, b, d, 7]
    by_w = c[q, a, b, d, 4] + u * c[q, a, b, d, 5] + v * (c[q, a, b, d, 6] + u * c[q, a, b, d, 7])
    speed = c[q, a, b, d, 0] + w * c[q, a, b, d, 4] + u * by_u + v * (by_v + u * by_uv)
    return speed, (by_u + v * by_uv) * per_x, (by_v + u * by_uv) * per_y, by_w * per_z, (i, j, k)


@subroutine
def chord_frame(ends: tuple[Floats, Floats], rays: Rays, ray: int, chord: Floats) -> float:
    """Fill `chord` with the axes about a ray's straight line, and return its length in km.

    The four rows are the source, the vector to the receiver, and two unit vectors across that: downward and sideways.
    """
    for axis in range(3):
        chord[0, axis] = ends[0][rays.source[ray], axis]
        chord[1, axis] = ends[1][rays.receiver[ray], axis] - chord[0, axis]
    level_km = math.hypot(chord[1, 0], chord[1, 1])
    length_km = math.hypot(level_km, chord[1, 2])
    x, y = (chord[1, 0] / level_km, chord[1, 1] / level_km) if level_km > 0 else (1.0, 0.0)
    rise = -chord[1, 2] / length_km
    chord[2, 0], chord[2, 1], chord[2, 2] = x * rise, y * rise, level_km / length_km
    chord[3, 0], chord[3, 1], chord[3, 2] = y, -x, 0.0
    return length_km
