"""Clusters: the groups of events that pairs join, directly or through a chain."""

import numpy as np

from rtdd.catalog.links import Links
from rtdd.pairing.shared_phases import Pairs
from rtdd.support.arrays import Index, Ints
from rtdd.support.jit import kernel


def cluster_numbers(links: Links | Pairs, event_count: int) -> Ints:
    """The cluster of each event, counted from 0 with the largest first, or −1 for an event that is in no pair."""
    root = np.arange(event_count)
    _join(links.event1, links.event2, root)
    size = np.bincount(root, minlength=event_count)
    rank = np.argsort(np.argsort(-size, kind="stable"))
    return np.where(size[root] > 1, rank[root], -1)


@kernel
def _join(first: Index, second: Index, root: Ints) -> None:
    """Union-find with path halving. Afterwards `root` holds the lowest event of each event's cluster."""
    for pair in range(len(first)):
        a, b = root[first[pair]], root[second[pair]]
        while root[a] != a:
            root[a] = root[root[a]]
            a = root[a]
        while root[b] != b:
            root[b] = root[root[b]]
            b = root[b]
        root[max(a, b)] = min(a, b)
    for event in range(len(root)):
        root[event] = root[root[event]]
