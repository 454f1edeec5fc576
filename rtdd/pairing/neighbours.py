"""scrtdd's pairing: each event chooses neighbours, nearest first or spread over ellipsoids."""

import logging
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.tables import Catalog
from rtdd.pairing import search
from rtdd.pairing.shared_phases import FEWER_PAIRS, FROM_PICKS, WITH_TIMES, Footprint, Pairs, Sharing, require_room
from rtdd.pairing.tree import Tree, build_tree
from rtdd.profile.settings import AUTO, Pairing
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index, Mask, as_index, differs_from_previous, sum_runs
from rtdd.support.progress import Progress, silent
from rtdd.support.sorting import order_by

log = logging.getLogger(__name__)

_CHOICES_PER_BATCH = 1_000_000
_SAMPLED_EVENTS = 64
_SAMPLED_RAYS = 20_000


class _Edges(NamedTuple):
    """Who chose whom, and how many phases they share. A pair stands twice if both of its events chose it."""

    chooser: Index
    neighbour: Index
    phases: Index

    @classmethod
    def joined(cls, parts: list["_Edges"]) -> "_Edges":
        return cls(*(np.concatenate([as_index([]), *(part[column] for part in parts)]) for column in range(3)))


@dataclass(frozen=True)
class _Search:
    """A catalog and a set of rules, ready for the kernels to choose neighbours."""

    tree: Tree
    frames: Floats
    phases: search.Phases
    rules: search.Rules
    ellipsoids: int

    def under(self, reach_km: Floats | None = None, **rules: int | Mask) -> Self:
        """The same search with some of its rules, or the phases' reach, replaced."""
        phases = self.phases if reach_km is None else self.phases._replace(reach_km=reach_km)
        return replace(self, phases=phases, rules=self.rules._replace(**rules))  # type: ignore[arg-type]

    def choose(self, events: Index, progress: Progress = silent) -> _Edges:
        width, parts = self.rules.max_neighbours, []
        batch = max(_CHOICES_PER_BATCH // width, _SAMPLED_EVENTS)
        for first in range(0, len(events), batch):
            rows = events[first : first + batch]
            choices = search.Choices.empty(rows, width)
            arguments = (self.tree, self.phases, self.rules, choices)
            if self.ellipsoids:
                extra = (self.frames, self.ellipsoids)
                parallel.divide(search.choose_in_ellipsoids, len(rows), *arguments, *extra, cost=1000)
            else:
                parallel.divide(search.choose_nearest, len(rows), *arguments, cost=1000)
            filled = np.arange(width) < choices.found[:, None]
            parts.append(_Edges(np.repeat(rows, choices.found), choices.neighbour[filled], choices.phases[filled]))
            progress("Pairing", first + len(rows), len(events))
        return _Edges.joined(parts)

    def in_tree_order(self, events: Mask) -> Index:
        """Neighbouring events then follow each other, and find their data in the processor's cache."""
        return self.tree.order[events[self.tree.order]]


def pair_events(
    catalog: Catalog,
    arrivals: Arrivals,
    settings: Pairing,
    progress: Progress = silent,
    footprint: Footprint = FROM_PICKS,
) -> tuple[Pairs, dict[str, Mask]]:
    """Choose each event's neighbours. A pair has an equation for every usable phase that its events share.

    Also returns the events that are in no pair, as a mask under each reason.
    """
    neighbourhood, least = settings.selection.multi_event, max(settings.events.min_neighbours, 1)
    tree = build_tree(geometry.cartesian(catalog.events.place))
    sharing = Sharing.of(tree.points, geometry.cartesian(catalog.stations.place), settings.phases)
    phases = sharing.phases(arrivals)
    eligible = sum_runs(phases.reach_km >= 0, arrivals.start) >= settings.events.min_phases
    most = min(neighbourhood.max_neighbours or len(eligible), max(len(eligible), 1))
    radius_km = neighbourhood.max_distance_km
    if radius_km == AUTO:
        radius_km = fitting_radius_km(tree, sharing.sites, arrivals)
        if len(arrivals):
            log.info("Chose maxNeighbourDistance = %g", radius_km)
    finder = _Search(
        tree,
        geometry.local_frames(catalog.events.place),
        phases,
        search.Rules(settings.events.min_phases, most, radius_km, eligible),
        neighbourhood.ellipsoids if neighbourhood.max_neighbours else 0,
    )
    _refuse_if_too_large(finder, eligible, footprint, FEWER_PAIRS)
    edges, kept = _choose_until_none_drops(finder, least, progress)
    return _distinct_pairs(edges, sharing), _explain(finder, ~kept, least, settings)


def fitting_radius_km(tree: Tree, sites: Floats, arrivals: Arrivals) -> float:
    """The value of `maxNeighbourDistance = auto`, from the distances between events and those to their stations.

    It is 5 km, or three times the median distance to the fifth nearest event if that is more. It is then held between a
    quarter of the median distance to a station and all of it, and rounded to two digits.
    """
    rays = np.arange(0, len(arrivals), len(arrivals) // _SAMPLED_RAYS + 1)
    station_km = np.linalg.norm(tree.points[arrivals.events_of(rays)] - sites[arrivals.station[rays]], axis=1)
    range_km = float(np.median(station_km)) if len(rays) else 0.0
    choosers = np.zeros(len(tree.points), bool)
    choosers[:: len(choosers) // 200 + 1] = True
    chooser, neighbour = nearest_events(tree, choosers, 5, range_km, FEWER_PAIRS)
    fifth_km = np.full(len(choosers), range_km)
    full = np.bincount(chooser, minlength=len(choosers))[chooser] == min(5, len(choosers) - 1)
    fifth_km[chooser[full]] = np.linalg.norm(tree.points[chooser[full]] - tree.points[neighbour[full]], axis=1)
    return float(f"{max(min(max(5, 3 * np.median(fifth_km[choosers])), range_km), range_km / 4, 1e-9):.2g}")


def nearest_events(tree: Tree, choosers: Mask, count: int, radius_km: float, advice: str) -> tuple[Index, Index]:
    """Up to `count` nearest events for each chooser, whatever their picks, as pairs of chooser and neighbour."""
    no_phases = search.Phases(np.zeros(len(choosers) + 1, np.uint32), as_index([]), 1, np.zeros(0))
    finder = _Search(tree, np.zeros((0, 3, 3)), no_phases, search.Rules(0, count, radius_km, np.ones_like(choosers)), 0)
    _refuse_if_too_large(finder, choosers, WITH_TIMES, advice)
    return finder.choose(finder.in_tree_order(choosers))[:2]


def _choose_until_none_drops(finder: _Search, least: int, progress: Progress) -> tuple[_Edges, Mask]:
    """The choices, and the events that stay. Those that had chosen an event with too few neighbours choose again."""
    kept = finder.rules.eligible.copy()
    edges = finder.choose(finder.in_tree_order(kept), progress)
    while (dropped := kept & (np.bincount(edges.chooser, minlength=len(kept)) < least)).any():
        kept &= ~dropped
        again = np.zeros_like(kept)
        again[edges.chooser[dropped[edges.neighbour]]] = True
        stands = (kept & ~again)[edges.chooser]
        renewed = finder.under(eligible=kept).choose(finder.in_tree_order(again & kept))
        edges = _Edges.joined([_Edges(*(column[stands] for column in edges)), renewed])
    return edges, kept


def _distinct_pairs(edges: _Edges, sharing: Sharing) -> Pairs:
    first, second = np.minimum(edges.chooser, edges.neighbour), np.maximum(edges.chooser, edges.neighbour)
    order = order_by(len(sharing.points), first, second)
    first, second = parallel.take(first, order), parallel.take(second, order)
    new = differs_from_previous(first) | differs_from_previous(second)
    first, second, sizes = parallel.each(
        lambda column: column[new], [first, second, parallel.take(edges.phases, order)]
    )
    return Pairs(first, second, sizes, sharing)


def _refuse_if_too_large(finder: _Search, choosers: Mask, footprint: Footprint, advice: str) -> None:
    """Judge from a sample, before the long search. Every pair might be chosen twice, so this is a lower bound."""
    events = finder.in_tree_order(choosers)
    sample = np.ascontiguousarray(events[:: max(1, len(events) // _SAMPLED_EVENTS)])
    edges, scale = finder.choose(sample), len(events) / max(len(sample), 1) / 2
    require_room(len(edges.phases) * scale, edges.phases.sum(dtype=np.int64) * scale, footprint, advice)


def _explain(finder: _Search, unpaired: Mask, least: int, settings: Pairing) -> dict[str, Mask]:
    """Apply the rules one more at a time to the events left over: the first that an event fails is its reason."""
    if not unpaired.any():
        return {}
    phases = f"minNumPhases = {settings.events.min_phases}"
    neighbours = f"minNumNeighbours = {settings.events.min_neighbours}"
    distance = f"maxNeighbourDistance = {finder.rules.max_distance_km:g} km"
    ratio = f"minStationToEventPairDistRatio = {settings.phases.min_distance_ratio:g}"
    reasons = {f"too few usable picks ({phases})": np.diff(finder.phases.start) < settings.events.min_phases}
    left = unpaired & finder.rules.eligible
    reasons[f"too few picks between minStationDistance and maxStationDistance ({phases})"] = (
        unpaired & ~left & ~next(iter(reasons.values()))
    )
    finder = finder.under(max_neighbours=least)
    any_distance = np.where(finder.phases.reach_km < 0, -1.0, np.inf)
    tests = {
        f"too few events nearby ({distance}, {neighbours})": finder.under(min_phases=0, eligible=np.ones_like(left)),
        f"too few neighbours share enough phases ({phases}, {neighbours})": finder.under(any_distance),
        f"the stations are too near for its distance to its neighbours ({ratio})": finder,
    }
    for reason, test in tests.items():
        passed = np.bincount(test.choose(test.in_tree_order(left)).chooser, minlength=len(left)) >= least
        reasons[reason], left = left & ~passed, left & passed
    reasons[f"too few of its neighbours could be kept ({neighbours})"] = left
    return {reason: events for reason, events in reasons.items() if events.any()}
