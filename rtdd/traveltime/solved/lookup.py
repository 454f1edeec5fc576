"""Travel times that are looked up on a lattice of sources, whose rays are traced once, when they are first needed.

Only the corners of cells that hold events are ever traced, and only to the stations that recorded them. A corner's time
does not depend on when it was traced, so neither does any result.
"""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from rtdd.support import parallel
from rtdd.support.arrays import Floats, Ints, as_index
from rtdd.support.jit import inlined, kernel
from rtdd.traveltime.grid.least_time import quick_least_time
from rtdd.traveltime.grid.model import Medium
from rtdd.traveltime.interface import Rays, TravelTimes

_EMPTY = -1
_MOST_RAYS = 1 << 24
"""A long-running service forgets its table when that has grown to this many."""
_FARTHEST_CELL = 1 << 19
_CORNERS = np.array(list(np.ndindex(2, 2, 2)))


class _Table(NamedTuple):
    """An open-addressed hash table, whose size is a power of two."""

    keys: Ints
    """(corner's number · 2³¹) + 2 · receiver's number + wave."""
    values: Floats
    """Rows of u = T/distance in s/km, and its derivatives by the source's x, y and depth."""

    @classmethod
    def empty(cls, size: int) -> "_Table":
        return cls(np.full(size, _EMPTY, np.int64), np.zeros((size, 4), np.float32))


class Lookup:
    """The times of one medium. It may be used from several threads, and is pickled without its table."""

    def __init__(self, medium: Medium, spacing_km: float) -> None:
        self._medium, self._spacing_km, self._lock = medium, spacing_km, threading.Lock()
        self._forget()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._medium, self._spacing_km)

    def _forget(self) -> None:
        self._table, self._count = _Table.empty(1 << 12), 0
        self._corners: dict[tuple[float, ...], int] = {}
        self._receivers: dict[tuple[float, ...], int] = {}

    def times(self, sources: Floats, axes: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """For points of the medium's frame. `axes` has each source's east and north, as vectors in x and y."""
        position = sources / self._spacing_km
        cell = np.floor(np.nan_to_num(position).clip(-_FARTHEST_CELL, _FARTHEST_CELL - 2)).astype(np.int64)
        packed = (cell + _FARTHEST_CELL) @ (1 << np.array([40, 20, 0]))
        _, first, cell_of_source = np.unique(packed, return_index=True, return_inverse=True)
        result = TravelTimes.empty(len(rays.source))
        with self._lock:
            if self._count > _MOST_RAYS:
                self._forget()
            corners = _numbers(self._corners, (cell[first, None] + _CORNERS).reshape(-1, 3)).reshape(-1, 8)
            ends = _Ends(
                sources, position - cell, corners[cell_of_source], axes, receivers, _numbers(self._receivers, receivers)
            )
            wanted = np.ones(len(rays.source), bool)
            parallel.divide(_look_up, len(wanted), self._table, ends, rays, self._spacing_km, wanted, result, cost=30)
            if wanted.any():
                self._trace(ends, Rays(*(column[wanted] for column in rays)))
                parallel.divide(
                    _look_up, len(wanted), self._table, ends, rays, self._spacing_km, wanted, result, cost=30
                )
        result.valid[:] = np.isfinite(result.time_s)
        return result

    def _trace(self, ends: "_Ends", rays: Rays) -> None:
        """Add the corners that these rays lack."""
        done, first = 0, self._count
        new: list[Ints] = []
        while done < len(rays.source):
            if 2 * self._count > len(self._table.keys) - 64:
                self._table = _grown(self._table, _Table.empty(2 * len(self._table.keys)))
            room = np.empty(len(self._table.keys) // 2 + 16 - self._count, np.int64)
            done, added = _reserve(self._table, ends, rays, done, room)
            new.append(room[:added])
            self._count += added
        keys = np.concatenate(new)
        assert len(keys) == self._count - first
        points = np.array(list(self._corners), float) * self._spacing_km, np.array(list(self._receivers), float)
        missing = Rays(as_index(keys >> 31), as_index((keys & 0x7FFFFFFF) >> 1), (keys & 1).astype(np.uint8))
        # A corner that lies on a receiver has no direction, so it is traced from just beside it.
        traced = quick_least_time(self._medium, (points[0] + 1e-6 * self._spacing_km, points[1]), missing)
        away = (points[0] + 1e-6 * self._spacing_km)[missing.source] - points[1][missing.receiver]
        distance_km = np.linalg.norm(away, axis=1, keepdims=True)
        ratio = traced.time_s[:, None] / distance_km
        slope = (traced.gradient - ratio * away / distance_km) / np.maximum(distance_km, 1e-3 * self._spacing_km)
        _store(self._table, keys, np.hstack([ratio, slope]))


class _Ends(NamedTuple):
    sources: Floats
    share: Floats
    """How far through its cell each source is, on each axis."""
    corners: Ints
    """The numbers of its cell's eight corners."""
    axes: Floats
    receivers: Floats
    receiver_numbers: Ints


def _numbers(known: dict[tuple[float, ...], int], rows: np.ndarray) -> Ints:
    return np.array([known.setdefault(row, len(known)) for row in map(tuple, rows.tolist())], np.int64)


@inlined
def _slot(table: _Table, key: int) -> int:
    """Where the key is, or else the empty place where it belongs."""
    last = len(table.keys) - 1
    slot = ((((key >> 31) * 0x1E3779B97F4A7C15) >> 24) + (key & 0x7FFFFFFF)) & last
    step = ((key * 0x2545F4914F6CDD1D) >> 40) | 1
    while table.keys[slot] != key and table.keys[slot] != _EMPTY:
        slot = (slot + step) & last
    return slot


@inlined
def _key(ends: _Ends, rays: Rays, ray: int, corner: int) -> int:
    return (
        (ends.corners[rays.source[ray], corner] << 31) + 2 * ends.receiver_numbers[rays.receiver[ray]] + rays.wave[ray]
    )


@kernel
def _reserve(table: _Table, ends: _Ends, rays: Rays, first: int, room: Ints) -> tuple[int, int]:
    """Enter the rays' missing keys in the table and in `room`, while that lasts. Returns the next ray, and how many."""
    added = 0
    for ray in range(first, len(rays.source)):
        if added + 8 > len(room):
            return ray, added
        for corner in range(8):
            key = _key(ends, rays, ray, corner)
            slot = _slot(table, key)
            if table.keys[slot] == _EMPTY:
                table.keys[slot] = room[added] = key
                added += 1
    return len(rays.source), added


@kernel
def _store(table: _Table, keys: Ints, values: Floats) -> None:
    for row, key in enumerate(keys):
        slot = _slot(table, key)
        table.keys[slot] = key
        for column in range(4):
            table.values[slot, column] = values[row, column]


def _grown(table: _Table, larger: _Table) -> _Table:
    used = table.keys != _EMPTY
    _store(larger, table.keys[used], table.values[used].astype(float))
    return larger


@kernel
def _look_up(
    low: int,
    high: int,
    table: _Table,
    ends: _Ends,
    rays: Rays,
    spacing_km: float,
    wanted: np.ndarray,
    result: TravelTimes,
) -> None:
    """Fill in the `wanted` rays whose corners are known, and clear their mark.

    T = u·distance, with u = Σ w·(uᵢ + ½·∇uᵢ·(x − xᵢ)) and ∇u = Σ w·∇uᵢ for the corners' trilinear weights w.
    That is exact for a u that is quadratic, and so in uniform rock however near the receiver.
    """
    for ray in range(low, high):
        if not wanted[ray]:
            continue
        source, receiver = rays.source[ray], rays.receiver[ray]
        ratio = by_x = by_y = by_z = 0.0
        wanted[ray] = False
        for corner in range(8):
            slot = _slot(table, _key(ends, rays, ray, corner))
            if table.keys[slot] == _EMPTY:
                wanted[ray] = True
                break
            a, b, c = (
                ends.share[source, 0] - (corner >> 2),
                ends.share[source, 1] - (corner >> 1 & 1),
                ends.share[source, 2] - (corner & 1),
            )
            weight = (1 - abs(a)) * (1 - abs(b)) * (1 - abs(c))
            x, y, z = table.values[slot, 1], table.values[slot, 2], table.values[slot, 3]
            ratio += weight * (table.values[slot, 0] + spacing_km / 2 * (a * x + b * y + c * z))
            by_x, by_y, by_z = by_x + weight * x, by_y + weight * y, by_z + weight * z
        a = ends.sources[source, 0] - ends.receivers[receiver, 0]
        b = ends.sources[source, 1] - ends.receivers[receiver, 1]
        c = ends.sources[source, 2] - ends.receivers[receiver, 2]
        distance_km = math.sqrt(a * a + b * b + c * c)
        along = ratio / max(distance_km, 1e-12)
        by_x, by_y = by_x * distance_km + a * along, by_y * distance_km + b * along
        result.time_s[ray], result.gradient[ray, 2] = ratio * distance_km, by_z * distance_km + c * along
        for axis in range(2):
            result.gradient[ray, axis] = by_x * ends.axes[source, axis, 0] + by_y * ends.axes[source, axis, 1]
