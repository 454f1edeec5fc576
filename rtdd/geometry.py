"""The sphere and local frames.

A place is a row (latitude °, longitude °, depth km), with depth positive below sea level.
A local vector is a row (east, north, down) in km.
"""

from collections.abc import Callable

import numpy as np

from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Ints, differs_from_previous, run_numbers

EARTH_RADIUS_KM = 6371.00877
_ROWS_AT_A_TIME = 1 << 13


def wrap_longitude(longitude: Floats) -> Floats:
    """Bring degrees of longitude into −180…180°. Values that are already there keep every bit."""
    return np.where(np.abs(longitude) > 180, (longitude + 180) % 360 - 180, longitude)


def widest_gaps_deg(event: Array, azimuth_deg: Floats, count: int) -> Floats:
    """For each of `count` events, the widest angle between its azimuths. It is 360° if it has fewer than two."""
    gaps_deg = np.full(count, 360.0)
    if len(event):
        order = np.lexsort((azimuth_deg % 360, event))
        event, around_deg = event[order], azimuth_deg[order] % 360
        first = np.flatnonzero(differs_from_previous(event))
        next_deg = np.roll(around_deg, -1)
        next_deg[np.append(first[1:], len(event)) - 1] = around_deg[first] + 360
        gaps_deg[event[first]] = np.maximum.reduceat(next_deg - around_deg, first)
    return gaps_deg


def local_frames(places: Floats) -> Floats:
    """Unit vectors east, north and down at each place, in Earth-centred axes: shape (n, 3, 3)."""
    return parallel.rowwise(_frames, places, size=_ROWS_AT_A_TIME)


def _frames(places: Floats) -> Floats:
    latitude, longitude = np.radians(places[:, 0]), np.radians(places[:, 1])
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(latitude), np.cos(latitude), np.sin(longitude), np.cos(longitude)
    east = (-sin_lon, cos_lon, np.zeros(len(places)))
    north = (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat)
    down = (-cos_lat * cos_lon, -cos_lat * sin_lon, -sin_lat)
    return np.stack([*east, *north, *down], axis=1).reshape(-1, 3, 3)


def cartesian(places: Floats) -> Floats:
    """Earth-centred coordinates in km: x towards 0°N 0°E, y towards 0°N 90°E, and z towards the north pole."""
    return parallel.rowwise(_cartesian, places, size=_ROWS_AT_A_TIME)


def _cartesian(places: Floats) -> Floats:
    latitude, longitude, radius_km = np.radians(places[:, 0]), np.radians(places[:, 1]), EARTH_RADIUS_KM - places[:, 2]
    cos_lat = np.cos(latitude)
    return (
        np.column_stack([cos_lat * np.cos(longitude), cos_lat * np.sin(longitude), np.sin(latitude)])
        * radius_km[:, None]
    )


def distance_km(first: Floats, second: Floats) -> Floats:
    """The length of the straight line between two places, row by row."""
    return np.linalg.norm(cartesian(first) - cartesian(second), axis=1)


def moved(places: Floats, steps_km: Floats) -> Floats:
    """The places that local vectors lead to: along a great circle at each place's own depth, and then down.

    This holds at the poles too.
    """
    return _by_rows(_moved, places, steps_km)


def _by_rows(formula: Callable[[Floats, Floats], Floats], first: Floats, second: Floats) -> Floats:
    """One of the two may be a single row for all."""
    return (
        parallel.rowwise(formula, first, second, size=_ROWS_AT_A_TIME)
        if len(first) == len(second)
        else formula(first, second)
    )


def _moved(places: Floats, steps_km: Floats) -> Floats:
    frames = local_frames(places)
    radius_km = EARTH_RADIUS_KM - places[:, 2:]
    turn = (steps_km[:, :1] * frames[:, 0] + steps_km[:, 1:2] * frames[:, 1]) / radius_km
    angle = np.linalg.norm(turn, axis=1, keepdims=True)
    x, y, z = (turn * np.sinc(angle / np.pi) - frames[:, 2] * np.cos(angle)).T
    latitude, longitude = np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
    return np.column_stack([latitude, longitude, places[:, 2] + steps_km[:, 2]])


def offsets_km(origins: Floats, places: Floats) -> Floats:
    """The local vector from each origin to its place: the inverse of `moved`."""
    return _by_rows(_offsets_km, origins, places)


def _offsets_km(origins: Floats, places: Floats) -> Floats:
    east, north, down = np.einsum("nij,nj->in", local_frames(origins), -local_frames(places)[:, 2])
    angle = np.arctan2(np.hypot(east, north), -down)
    scale = (EARTH_RADIUS_KM - origins[:, 2]) / np.sinc(angle / np.pi)
    return np.column_stack([east * scale, north * scale, places[:, 2] - origins[:, 2]])


def compact_order(points: Floats, group_start: Index, leaf_size: int) -> Ints:
    """The order of points that makes each group the leaves of a k-d tree, from left to right.

    Group g is the rows `group_start[g]:group_start[g + 1]`. Counted from a group's first point, every aligned run of
    `leaf_size` × 2ᵏ points then fills a compact box.
    """
    order = np.arange(len(points))
    if not len(points):
        return order
    rank = order - group_start[run_numbers(group_start)]
    size = leaf_size
    while size <= rank.max():
        size *= 2

    def sort_boxes(rows: slice) -> None:
        """Along its longest side, so that each half is a box of the next size."""
        opens_box, own = rank[rows] % size == 0, order[rows]
        starts, box = np.flatnonzero(opens_box), np.cumsum(opens_box) - 1
        placed = points.take(own, axis=0)
        low = np.minimum.reduceat(placed, starts)
        extent = np.maximum.reduceat(placed, starts) - low
        axis = extent.argmax(axis=1)
        low, extent = (np.take_along_axis(one, axis[:, None], 1)[:, 0] for one in (low, extent))
        along = (placed.take(3 * np.arange(len(own)) + axis[box]) - low[box]) / np.maximum(extent, 1e-30)[box]
        own[:] = own[np.argsort(box + along / 2)]

    while size >= leaf_size:
        boxes = np.append(np.flatnonzero(rank % size == 0), len(points))
        parallel.in_pieces(
            lambda low, high, at: sort_boxes(slice(at[low], at[high])), boxes, boxes, size=2 * _ROWS_AT_A_TIME
        )
        size //= 2
    return order
