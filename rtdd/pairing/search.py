"""Kernels that choose an event's neighbours and list the phases that a pair can use.

Distances are straight lines in km. Equal distances are settled by the events' order.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdd.catalog.links import PackedLinks
from rtdd.pairing.tree import Tree
from rtdd.support.arrays import Floats, Index, Ints, Mask
from rtdd.support.jit import inlined, kernel, signed, subroutine


class Phases(NamedTuple):
    """The events' arrivals, as far as pairing needs them. `start` and `key` are those of `Arrivals`."""

    start: Index
    key: Index
    key_count: int
    reach_km: Floats
    """For each arrival, the greatest separation of a pair that can use it; negative if none can."""


class Rules(NamedTuple):
    """What makes a neighbour: it shares `min_phases` usable phases, and lies within `max_distance_km`."""

    min_phases: int
    max_neighbours: int
    max_distance_km: float
    eligible: Mask
    """The events that may be chosen."""


class Choices(NamedTuple):
    """A search's result. Row i has the `found[i]` neighbours of `event[i]`, and how many phases each shares with it."""

    event: Index
    found: Index
    neighbour: Index
    phases: Index

    @classmethod
    def empty(cls, events: Index, width: int) -> "Choices":
        """Room for `width` neighbours of each of these events."""
        return cls(events, np.empty_like(events), *np.empty((2, len(events), width), np.uint32))


class _Heaps(NamedTuple):
    """Working space: the candidates of cell c are a min-heap of `size[c]` entries that begins at `base[c]`."""

    squared_km2: Floats
    event: Ints
    base: Ints
    size: Ints


@inlined
def _squared_distance(points: Floats, a: int, b: int) -> float:
    return (points[a, 0] - points[b, 0]) ** 2 + (points[a, 1] - points[b, 1]) ** 2 + (points[a, 2] - points[b, 2]) ** 2


@inlined
def _squared_distance_to_box(tree: Tree, point: int, node: int) -> float:
    total = 0.0
    for axis in range(3):
        at = tree.points[point, axis]
        total += max(tree.low[node, axis] - at, at - tree.high[node, axis], 0.0) ** 2
    return total


@subroutine
def _push(distances: Floats, items: Ints, base: int, size: int, distance: float, item: int) -> None:
    """Add to the binary min-heap of `size` entries that begins at `base`."""
    while size > 0:
        parent = base + (size - 1) // 2
        if distances[parent] < distance or (distances[parent] == distance and items[parent] < item):
            break
        distances[base + size], items[base + size] = distances[parent], items[parent]
        size = parent - base
    distances[base + size], items[base + size] = distance, item


@subroutine
def _pop(distances: Floats, items: Ints, base: int, size: int) -> tuple[float, int]:
    """Take the least entry: the hole sinks to the bottom, and the last entry rises from there."""
    least = distances[base], items[base]
    last, hole = size - 1, 0
    while 2 * hole + 1 < last:
        child = base + 2 * hole + 1
        if 2 * hole + 2 < last:
            left, right = distances[child], distances[child + 1]
            child += (right < left) | ((right == left) & (items[child + 1] < items[child]))
        distances[base + hole], items[base + hole] = distances[child], items[child]
        hole = child - base
    _push(distances, items, base, hole, distances[base + last], items[base + last])
    return least


@inlined
def _mark(phases: Phases, event: int, reach_by_key: Floats, present: bool) -> None:
    """Enter the reach of an event's arrivals under their keys, for `_count_shared`, or take them out again."""
    for arrival in range(phases.start[event], phases.start[event + 1]):
        reach_by_key[phases.key[arrival]] = phases.reach_km[arrival] if present else -1.0


@inlined
def _count_shared(phases: Phases, other: int, reach_by_key: Floats, distance_km: float) -> int:
    """The usable phases that `other` shares with the marked event."""
    count = 0
    for arrival in range(phases.start[other], phases.start[other + 1]):
        count += min(reach_by_key[phases.key[arrival]], phases.reach_km[arrival]) >= distance_km
    return count


@kernel
def choose_nearest(low: int, high: int, tree: Tree, phases: Phases, rules: Rules, choices: Choices) -> None:
    """Fill rows `low` to `high` of the choices with the nearest events that meet the rules, nearest first.

    The tree is walked best first, so that only as many events are tested as it takes to fill a row.
    """
    nodes, limit = len(tree.low), rules.max_distance_km**2
    distances, items = np.empty(nodes + len(tree.order)), np.empty(nodes + len(tree.order), np.int64)
    reach_by_key = np.full(phases.key_count, -1.0)
    for row in range(low, high):
        event, found = choices.event[row], 0
        _mark(phases, event, reach_by_key, True)
        distances[0], items[0], size = 0.0, 1, 1  # items below `nodes` are nodes, the others events
        while size > 0 and found < rules.max_neighbours:
            squared, item = _pop(distances, items, signed(0), signed(size))
            size -= 1
            if item >= nodes:
                shared = _count_shared(phases, item - nodes, reach_by_key, math.sqrt(squared))
                if shared >= rules.min_phases:
                    choices.neighbour[row, found], choices.phases[row, found] = item - nodes, shared
                    found += 1
            elif 2 * item < nodes:
                for child in range(2 * item, 2 * item + 2):
                    squared = _squared_distance_to_box(tree, event, child)
                    if squared <= limit:
                        _push(distances, items, signed(0), size, squared, child)
                        size += 1
            else:
                first = (item - nodes // 2) * tree.leaf_size
                for position in range(first, min(first + tree.leaf_size, len(tree.order))):
                    other = tree.order[position]
                    squared = _squared_distance(tree.points, event, other)
                    if squared <= limit and other != event and rules.eligible[other]:
                        _push(distances, items, signed(0), size, squared, nodes + other)
                        size += 1
        choices.found[row] = found
        _mark(phases, event, reach_by_key, False)


@subroutine
def _gather(tree: Tree, event: int, radius_km: float, found: Ints) -> int:
    """List the events of every leaf that comes within the radius; returns how many."""
    nodes, count, node = len(tree.low), 0, 1
    while node > 0:
        if _squared_distance_to_box(tree, event, node) <= radius_km**2:
            if 2 * node < nodes:
                node *= 2
                continue
            first = (node - nodes // 2) * tree.leaf_size
            for position in range(first, min(first + tree.leaf_size, len(tree.order))):
                found[count] = tree.order[position]
                count += 1
        while node % 2 == 1:
            node //= 2
        node += node > 0
    return count


@inlined
def _local_offset_km(points: Floats, frames: Floats, event: int, other: int) -> tuple[float, float, float]:
    """The straight line from the event to the other, along the event's own east, north and down."""
    east = north = down = 0.0
    for axis in range(3):
        offset = points[other, axis] - points[event, axis]
        east += offset * frames[event, 0, axis]
        north += offset * frames[event, 1, axis]
        down += offset * frames[event, 2, axis]
    return east, north, down


@inlined
def _cell(offset_km: tuple[float, float, float], outer_km: float, shells: int, anticlockwise: bool) -> int:
    """8·shell + octant, or −1 outside the ellipsoid east² + north² + (down/2)² ≤ outer².

    Each ellipsoid is half the size of the next, and the innermost is shell 0. The four lower octants come first,
    as NE, NW, SW, SE if `anticlockwise`, and else as NE, NW, SE, SW.
    """
    east, north, down = offset_km
    squared, bound, shell = east * east + north * north + down * down / 4, outer_km**2, shells - 1
    if squared > bound:
        return -1
    while shell > 0 and squared <= bound / 4:
        shell, bound = shell - 1, bound / 4
    return 8 * shell + 4 * (down < 0) + 2 * (north < 0) + ((east < 0) != (anticlockwise & (north < 0)))


@inlined
def _new_heaps(events: int, cells: int) -> _Heaps:
    return _Heaps(np.empty(events), np.empty(events, np.int64), np.zeros(cells, np.int64), np.zeros(cells, np.int64))


@subroutine
def _sort_into_cells(points: Floats, event: int, candidates: Ints, cell_of: Ints, heaps: _Heaps) -> None:
    """Put each candidate on its cell's heap, by its distance from the event. Those of cell −1 are left out."""
    distances, items, base, size = heaps
    size[:] = 0
    for i in range(len(candidates)):
        if cell_of[i] >= 0:
            size[cell_of[i]] += 1
    total = 0
    for cell in range(len(size)):
        base[cell] = total
        total += size[cell]
        size[cell] = 0
    for i in range(len(candidates)):
        cell, other = cell_of[i], candidates[i]
        if cell >= 0:
            _push(distances, items, base[cell], size[cell], _squared_distance(points, event, other), other)
            size[cell] += 1


@subroutine
def _take_in_turn(
    heaps: _Heaps, phases: Phases, rules: Rules, reach_by_key: Floats, choices: Choices, row: int
) -> None:
    """Take from each cell in turn its nearest event that shares enough phases, until the row of choices is full."""
    distances, items, base, size = heaps
    _mark(phases, choices.event[row], reach_by_key, True)
    cell, found, waiting = 0, 0, base[-1] + size[-1]
    while waiting > 0 and found < rules.max_neighbours:
        while size[cell] > 0:
            squared, other = _pop(distances, items, base[cell], size[cell])
            size[cell] -= 1
            waiting -= 1
            shared = _count_shared(phases, other, reach_by_key, math.sqrt(squared))
            if shared >= rules.min_phases:
                choices.neighbour[row, found], choices.phases[row, found] = other, shared
                found += 1
                break
        cell = (cell + 1) % len(size)
    choices.found[row] = found
    _mark(phases, choices.event[row], reach_by_key, False)


@kernel
def choose_in_ellipsoids(
    low: int, high: int, tree: Tree, phases: Phases, rules: Rules, choices: Choices, frames: Floats, shells: int
) -> None:
    """Fill rows `low` to `high` of the choices with neighbours from all directions and distances (Waldhauser, 2009).

    The space about an event is cut into `shells` nested ellipsoids, and each shell into octants. `frames` are the
    events' `geometry.local_frames`.
    """
    near, cell_of = np.empty(len(tree.order), np.int64), np.empty(len(tree.order), np.int64)
    heaps, reach_by_key = _new_heaps(len(tree.order), 8 * shells), np.full(phases.key_count, -1.0)
    for row in range(low, high):
        event = signed(choices.event[row])
        count = _gather(tree, event, 2 * rules.max_distance_km, near)
        for i in range(count):
            cell_of[i] = -1
            if near[i] != event and rules.eligible[near[i]]:
                offset_km = _local_offset_km(tree.points, frames, event, near[i])
                cell_of[i] = _cell(offset_km, rules.max_distance_km, shells, True)
        _sort_into_cells(tree.points, event, near[:count], cell_of, heaps)
        _take_in_turn(heaps, phases, rules, reach_by_key, choices, row)


@kernel
def choose_among(
    points: Floats, phases: Phases, rules: Rules, choices: Choices, offsets_km: Floats, shells: int
) -> None:
    """Fill one row of choices for event 0 from all the other points, as `choose_in_ellipsoids` does.

    `offsets_km` are the points' east, north and down from event 0. With no shells, all are in one cell whatever
    their offsets, so the nearest are taken.
    """
    cell_of = np.full(len(points), -1)
    for other in range(1, len(points)):
        if rules.eligible[other]:
            offset_km = offsets_km[other, 0], offsets_km[other, 1], offsets_km[other, 2]
            cell_of[other] = _cell(offset_km, rules.max_distance_km, shells, False) if shells else 0
    heaps = _new_heaps(len(points), max(8 * shells, 1))
    _sort_into_cells(points, signed(0), np.arange(len(points)), cell_of, heaps)
    _take_in_turn(heaps, phases, rules, np.full(phases.key_count, -1.0), choices, signed(0))


@kernel
def list_shared(low: int, high: int, points: Floats, phases: Phases, links: PackedLinks) -> None:
    """Fill in the arrivals of pairs `low` to `high`, whose events and numbers of equations are known.

    Two arrivals make an equation if they have the same key, and the pair's separation is within the reach of both.
    """
    arrival_by_key = np.zeros(phases.key_count, np.uint32)
    for pair in range(low, high):
        event, other = links.event1[pair], links.event2[pair]
        first, end = phases.start[event], phases.start[event + 1]
        if pair == low or event != links.event1[pair - 1]:
            for arrival in range(first, end):
                arrival_by_key[phases.key[arrival]] = arrival
        distance_km = math.sqrt(_squared_distance(points, event, other))
        equation = signed(links.start[pair])
        for arrival in range(phases.start[other], phases.start[other + 1]):
            if equation == links.start[pair + 1]:
                break
            # Written always and kept only if usable, because a branch here is unpredictable.
            own = arrival_by_key[phases.key[arrival]]
            links.slot1[equation], links.slot2[equation] = own - first, arrival - phases.start[other]
            is_shared = (first <= own) & (own < end) & (phases.key[own] == phases.key[arrival])
            equation += is_shared & (min(phases.reach_km[own], phases.reach_km[arrival]) >= distance_km)
