"""Events that cannot be paired, that have no real depth, or that are listed twice."""

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.tables import Catalog
from rtdd.inversion.weighting.adaptive import constants
from rtdd.inversion.weighting.adaptive.starts import Starts
from rtdd.support.arrays import Ints, find_sorted, join_keys
from rtdd.support.errors import counted
from rtdd.workflows.check.section import Section, examples

_SAME_TIME = 0.03
"""Two readings of one arrival differ by less than this share of the usual travel time."""
_FEWEST_SHARED = 3
_LOOK_AHEAD = 3
"""With how many of the next events in time each is compared."""
_NAMED = 10


def doubtful_events(catalog: Catalog, arrivals: Arrivals, times: DifferentialTimes, min_phases: int) -> Section:
    """The events with fewer than `min_phases` phases, those with placeholder depths, and duplicates."""
    events, lines = catalog.events, []
    if not len(events):
        return Section("Events", [])
    phases = np.diff(arrivals.start)
    if len(times):
        ray = 2 * times.station + times.wave
        rays = np.unique(np.concatenate([join_keys(times.event1, ray), join_keys(times.event2, ray)]))
        phases = np.maximum(phases, np.bincount(rays >> 32, minlength=len(events)))
    if len(few := np.flatnonzero(phases < min_phases)):
        lines.append(
            f"{counted(len(few), 'event')} with too few {'picks or correlation times' if len(times) else 'picks'} to"
            f" pair (minNumPhases = {min_phases}): {examples(events.id[few[:_NAMED]].tolist(), len(few))}"
        )
    depth_km, counts = np.unique(events.place[Starts.of(events.place, arrivals).placeholder, 2], return_counts=True)
    if len(counts):
        depths = examples([f"{counts[row]:,} at {depth_km[row]:g} km" for row in np.argsort(-counts, kind="stable")])
        lines.append(f"{counted(int(counts.sum()), 'event')} with a depth that looks like a placeholder: {depths}")
    first, second = duplicates(catalog, arrivals)
    if len(first):
        pairs = [f"{events.id.text(a)} = {events.id.text(b)}" for a, b in zip(first[:_NAMED], second, strict=False)]
        lines.append(f"{counted(len(first), 'pair')} of events may be one earthquake: {examples(pairs, len(first))}")
    return Section("Events", lines or ["None has too few phases to pair, a placeholder depth or a duplicate"])


def duplicates(catalog: Catalog, arrivals: Arrivals) -> tuple[Ints, Ints]:
    """The rows of pairs of events that are close in time, and most of whose common phases arrive together.

    Events with too few phases in common must agree in origin time and in place instead.
    """
    events = catalog.events
    if len(arrivals):
        travel_s = float(np.median(arrivals.travel_time_s))
    elif len(catalog.stations):
        middle = np.median(events.place, axis=0, keepdims=True)
        travel_s = float(np.median(geometry.distance_km(middle, catalog.stations.place))) / constants.USUAL_SPEED_KM_S
    else:
        travel_s = 0.0
    order = np.lexsort((events.time.nanos, events.time.seconds))
    first = np.concatenate([order[:-step] for step in range(1, _LOOK_AHEAD + 1)])
    second = np.concatenate([order[step:] for step in range(1, _LOOK_AHEAD + 1)])
    later_s = events.time[second].since(events.time[first])
    near = later_s <= travel_s
    first, second, later_s = first[near], second[near], later_s[near]

    own, other = arrivals.of_events(first), arrivals.of_events(second)
    match = find_sorted(join_keys(other.event, other.key), join_keys(own.event, own.key))
    pair, tolerance_s = own.event[match >= 0], _SAME_TIME * travel_s
    lag_s = other.travel_time_s[match[match >= 0]] + later_s[pair] - own.travel_time_s[match >= 0]
    shared, agreeing = (np.bincount(rows, minlength=len(first)) for rows in (pair, pair[np.abs(lag_s) <= tolerance_s]))
    apart_s = geometry.distance_km(events.place[first], events.place[second]) / constants.USUAL_SPEED_KM_S
    same = np.where(shared >= _FEWEST_SHARED, 2 * agreeing > shared, np.maximum(later_s, apart_s) <= tolerance_s)
    return first[same], second[same]
