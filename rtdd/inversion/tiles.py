"""Cutting a system into tiles, which other machines solve in step. `team` says how they stay one calculation."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rtdd.inversion.system import SMALLEST_BOX, System
from rtdd.inversion.team import Team
from rtdd.support.arrays import Array, Index, Ints, as_index, gather_runs
from rtdd.support.lockstep_worker import Line

_TILES_PER_WORKER = 3
"""A lost worker's share can then be spread over others."""
_FEWEST_ARRIVALS, _MOST_ARRIVALS = 500_000, 4_000_000
"""Of a tile. With fewer its messages take longer than its work, and more are awkward to send."""


def tile_starts(system: System, workers: int) -> Ints:
    """Where each tile's own events begin, and the last one's end. A small system is one tile.

    A cut within a cluster falls between two large boxes of events, which keeps the tiles compact and their rims thin.
    """
    arrivals, events = len(system.arrivals), len(system.events)
    count = max(min(_TILES_PER_WORKER * workers, arrivals // _FEWEST_ARRIVALS), -(-arrivals // _MOST_ARRIVALS))
    count = -(-count // workers) * workers if count > workers else count
    cuts = system.arrivals.start.searchsorted(as_index(np.arange(count) * arrivals // count)).clip(max=events - 1)
    first = system.cluster_start[system.graph.cluster[cuts]].astype(np.int64)
    box = SMALLEST_BOX << max((events // count // SMALLEST_BOX // 8).bit_length() - 1, 0)
    return np.unique([*(first + (cuts - first) // box * box), events])


@dataclass(frozen=True)
class Tile:
    """One tile's system, and its place in the whole."""

    system: System
    events: Ints
    """Its events' numbers in the whole system: the lower rim, its own, and the upper rim."""
    starts: Ints
    """The `tile_starts`."""
    first_cluster: int
    opens_cluster: bool
    """Whether its first own event is the first of a cluster."""

    @classmethod
    def cut(cls, system: System, starts: Ints, number: int) -> "Tile":
        """The tile's own events, all their pairs, and the other events of those."""
        graph, links, (low, high) = system.graph, system.links, starts[number : number + 2].tolist()
        followed = graph.follow_pair[graph.follow_start[low] : graph.follow_start[high]].astype(np.int64)
        led = np.arange(graph.lead_start[low], graph.lead_start[high], dtype=np.int64)
        pairs = np.append(np.sort(followed[links.event1[followed] < low]), led)
        member = np.zeros(len(system.events), bool)
        member[low:high] = member[links.event1[pairs]] = member[links.event2[pairs]] = True
        events, cluster = np.flatnonzero(member), int(graph.cluster[low])
        own = system.subset(events, pairs)
        whole = system.whole._replace(cluster_sizes=system.whole.cluster_sizes[cluster : cluster + own.cluster_count])
        return cls(replace(own, cut_from=whole), events, starts, cluster, system.cluster_start[cluster] == low)

    def joined(self, line: Line) -> System:
        """On a worker: the tile's system with its equations, as a member of its team."""
        system = self.system.listed()
        system = replace(system, team=TileTeam(self, system, line))
        system.team.share_arrivals(system.linked)
        return system


class TileTeam(Team):
    """A tile's view of the others."""

    def __init__(self, tile: Tile, system: System, line: Line) -> None:
        self._line, self._numbers, self._opens_cluster = line, as_index(tile.events), tile.opens_cluster
        self._end_clusters = {tile.first_cluster: 0, tile.first_cluster + system.cluster_count - 1: -1}
        low, high = tile.events.searchsorted(tile.starts[line.number : line.number + 2]).tolist()
        start, links = system.arrivals.start, system.links
        self.events, self.arrivals = slice(low, high), slice(int(start[low]), int(start[high]))
        self.pairs = slice(*system.graph.lead_start[[low, high]].tolist())
        self.equations = slice(int(links.start[self.pairs.start]), int(links.start[self.pairs.stop]))

        owner = tile.starts.searchsorted(tile.events, "right") - 1
        crossing = np.flatnonzero(owner[links.event1] != owner[links.event2])
        ends = np.append(links.event1[crossing], links.event2[crossing])
        other = owner[np.roll(ends, len(crossing))]
        neighbours = np.unique(other[other != line.number]).tolist()
        self._sent = {part: np.unique(ends[other == part]) for part in neighbours}
        self._taken = {part: np.flatnonzero(owner == part) for part in neighbours}
        self._sent_arrivals, self._taken_arrivals = (
            {part: as_index(gather_runs(start, events)) for part, events in rows.items()}
            for rows in (self._sent, self._taken)
        )

    def numbers(self, count: int) -> Index:
        return self._numbers

    def gathered(self, *values: Array) -> list[tuple[Array, ...]]:
        return self._line.exchange(values)[0]

    def by_cluster(self, sums: Array) -> Array:
        """Only a tile's first and last clusters can reach into others."""
        said, sums = self._line.exchange({name: sums[row] for name, row in self._end_clusters.items()})[0], sums.copy()
        for name, row in self._end_clusters.items():
            sums[row] = np.sum([ends[name] for ends in said if name in ends], axis=0)
        return sums

    def of_first(self, values: Array, cluster_start: Index) -> Array:
        rows = values[cluster_start[:-1]]
        rows[0] *= self._opens_cluster
        return self.by_cluster(rows)

    def share(self, *values: Array, flag: bool = False) -> bool:
        return self._share(self._sent, self._taken, values, flag)

    def share_arrivals(self, *values: Array) -> None:
        self._share(self._sent_arrivals, self._taken_arrivals, values, False)

    def _share(self, sent: dict[int, Array], taken: dict[int, Array], values: tuple[Array, ...], flag: bool) -> bool:
        flags, theirs = self._line.exchange(flag, {part: [one[rows] for one in values] for part, rows in sent.items()})
        for part, rows in taken.items():
            for one, given in zip(values, theirs[part], strict=True):
                one[rows] = given
        return any(flags)

    def ranks(self, count: int, choose: Callable[[int], Ints]) -> Ints:
        counts = self._line.exchange(count)[0]
        ranks = choose(sum(counts)) - sum(counts[: self._line.number])
        return ranks[(ranks >= 0) & (ranks < count)]
