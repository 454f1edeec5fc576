"""Kernels that choose an event's neighbours and list the phases that a pair can use.

Distances are straight lines in km. Equal distances are settled by the events' order.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdd.catalog.links import Links
from rtdd.pairing.tree import Tree
from rtdd.support.arrays import Floats, Index, Ints, Mask
from rtdd.support.jit import inlined, kernel, signed, subroutine


class Phases(NamedTuple):
    start: Index
    key: Index
    key_count: int
    reach_km: Floats
    """For each arrival, the farthest neighbour that can share it; negative if none can."""


class Rules(NamedTuple):
    min_phases: int
    max_neighbours: int
    max_distance_km: float
    eligible: Mask
    """The events that may be chosen."""


class Choices(NamedTuple):
    """Row i is for `event[i]`: its first `found[i]` neighbours, and the phases shared with each."""

    event: Index
    found: Index
    neighbour: Index
    phases: Index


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
    """Walk the tree best first, so that only as many events are tested as it takes to fill the list."""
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
def _cell(tree: Tree, frames: Floats, event: int, other: int, outer_km: float, shells: int) -> int:
    """8·shell + octant, the innermost shell being 0; or -1 outside (e² + n² + (d/2)²) ≤ outer²."""
    east = north = down = 0.0
    for axis in range(3):
        offset = tree.points[other, axis] - tree.points[event, axis]
        east += offset * frames[event, 0, axis]
        north += offset * frames[event, 1, axis]
        down += offset * frames[event, 2, axis]
    squared, bound, shell = east * east + north * north + down * down / 4, outer_km**2, shells - 1
    if squared > bound:
        return -1
    while shell > 0 and squared <= bound / 4:
        shell, bound = shell - 1, bound / 4
    # Anticlockwise from the north-east, the lower four first.
    return 8 * shell + 4 * (down < 0) + 2 * (north < 0) + ((east < 0) != (north < 0))


@kernel
def choose_in_ellipsoids(
    low: int, high: int, tree: Tree, phases: Phases, rules: Rules, choices: Choices, frames: Floats, shells: int
) -> None:
    """Take from each cell in turn its nearest event that qualifies, round and round (Waldhauser, 2009)."""
    total = len(tree.order)
    near, cell_of = np.empty(total, np.int64), np.empty(total, np.int64)
    distances, items = np.empty(total), np.empty(total, np.int64)
    base, size = np.zeros(8 * shells, np.int64), np.zeros(8 * shells, np.int64)
    reach_by_key = np.full(phases.key_count, -1.0)
    for row in range(low, high):
        event, found, waiting = choices.event[row], 0, 0
        count = _gather(tree, event, 2 * rules.max_distance_km, near)
        size[:] = 0
        for i in range(count):
            cell_of[i] = -1
            if near[i] != event and rules.eligible[near[i]]:
                cell_of[i] = _cell(tree, frames, event, near[i], rules.max_distance_km, shells)
            if cell_of[i] >= 0:
                size[cell_of[i]] += 1
        for cell in range(8 * shells):
            base[cell] = waiting
            waiting += size[cell]
            size[cell] = 0
        for i in range(count):
            cell = cell_of[i]
            if cell >= 0:
                _push(distances, items, base[cell], size[cell], _squared_distance(tree.points, event, near[i]), near[i])
                size[cell] += 1

        _mark(phases, event, reach_by_key, True)
        cell = 0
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
            cell = (cell + 1) % (8 * shells)
        choices.found[row] = found
        _mark(phases, event, reach_by_key, False)


@kernel
def list_shared(low: int, high: int, points: Floats, phases: Phases, links: Links) -> None:
    """Fill in the arrivals of pairs whose events and sizes are known."""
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
            links.arrival1[equation], links.arrival2[equation] = own, arrival
            is_shared = (first <= own) & (own < end) & (phases.key[own] == phases.key[arrival])
            equation += is_shared & (min(phases.reach_km[own], phases.reach_km[arrival]) >= distance_km)
