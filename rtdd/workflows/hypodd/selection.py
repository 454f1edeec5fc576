"""hypoDD's choice of data and of clusters."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels
from rtdd.catalog.differential_times import DifferentialTimes, warn_of_wrong_sign
from rtdd.catalog.links import Links
from rtdd.formats.hypodd import dtimes, events, stations
from rtdd.formats.hypodd.control import Control
from rtdd.formats.hypodd.events import EventList
from rtdd.formats.hypodd.stations import StationList
from rtdd.pairing.clusters import cluster_numbers
from rtdd.pairing.ph2dt import flat_separation_km
from rtdd.support.arrays import Floats, Ints, Mask, as_index, differs_from_previous, find_sorted, join_keys, starts_of
from rtdd.support.errors import counted
from rtdd.support.parallel import take
from rtdd.traveltime import ellipsoid

log = logging.getLogger(__name__)

_SHALLOWEST_START_KM = 0.01
_KM_PER_DEGREE = 111.0
_MOST_CLUSTERS_OF_THE_ORIGINAL = 200


@dataclass(frozen=True)
class InputData:
    """The events, stations and differential times of a control file's inputs."""

    listed: EventList
    station_list: StationList
    times: DifferentialTimes
    """Those that pass the tests which are the same for every cluster."""
    wanted: Mask
    """The events of the control file's list."""
    lowered_stations: int
    """How many stations had a negative elevation, which was set to 0."""
    pairs_without_correction: int
    removed: Counter[str] = field(default_factory=Counter)
    """How many differential times were left out, under each cause."""


def load(control: Control) -> InputData:
    """Read the control file's inputs, and keep the times that pass its IDs, IPHA and the first set's WDCT and WDCC."""
    listed = events.read(control.files.events, lenient=True)
    in_reach = partial(_within_reach, places=listed.events.place, control=control)
    station_list = stations.read(control.files.stations, lenient=True, in_reach=in_reach)
    np.maximum(listed.events.place[:, 2], _SHALLOWEST_START_KM, out=listed.events.place[:, 2])
    sunken = (station_list.stations.elevation_m < 0) & (control.model_kind != 5)
    station_list.stations.elevation_m[sunken] = 0
    finders = dtimes.finder(listed.events.id, numeric=True), dtimes.finder(station_list.labels)
    paths = ((control.files.correlations, True), (control.files.picks, False))
    files = [dtimes.read(path, correlated, *finders, lenient=True) for path, correlated in paths if path]
    for path, file in zip((path for path, _ in paths if path), files, strict=True):
        if not len(file.times) and not file.left_out:
            log.warning("%s holds no differential time", path)
    times = (
        files[0].times
        if len(files) == 1
        else DifferentialTimes.concatenate([DifferentialTimes.none(), *(file.times for file in files)])
    )
    uncorrected, removed = sum(file.pairs_without_correction for file in files), Counter[str]()
    for file in files:
        removed.update(file.left_out)
    if len(files) == 2:
        _compare_signs(files[0].times, files[1].times, len(station_list))
    data = InputData(
        listed, station_list, times, _wanted(listed.events.id, control), int(sunken.sum()), uncorrected, removed
    )

    limits_km = np.array(
        [control.sets[0].picks.distance_km or np.inf, control.sets[0].correlations.distance_km or np.inf]
    )
    tests = {
        "the list of IDs": take(data.wanted, times.event1) & take(data.wanted, times.event2),
        f"IPHA = {control.selection.waves}": (control.selection.waves >> times.wave) & 1 > 0,
    }
    if np.isfinite(limits_km).any():
        first, second = (listed.events.place.take(side, axis=0) for side in (times.event1, times.event2))
        near = flat_separation_km(first, second, _KM_PER_DEGREE) <= limits_km[times.correlated.astype(int)]
        tests |= {
            f"WDCT = {limits_km[0]:g}": near | times.correlated,
            f"WDCC = {limits_km[1]:g}": near | ~times.correlated,
        }
    return replace(data, times=_passing(times, tests, removed))


def centroid(places: Floats) -> Floats:
    """The mean place, as one row. Longitudes are counted from the first, so the date line does no harm."""
    mean = places.mean(axis=0, keepdims=True)
    mean[:, 1] = geometry.wrap_longitude(places[:1, 1] + geometry.wrap_longitude(places[:, 1] - places[0, 1]).mean())
    return mean


def stations_within_reach(data: InputData, members: Mask | Ints, control: Control) -> Mask:
    """Mark the stations that are within DIST of the centroid of these events."""
    return _within_reach(data.station_list.stations.place, data.listed.events.place[members], control)


def _within_reach(sites: Floats, places: Floats, control: Control) -> Mask:
    centre = np.repeat(centroid(places), len(sites), axis=0)
    range_km, _ = ellipsoid.range_and_azimuth(centre, sites, ellipsoid.SELECTION_RADIUS_KM)
    return range_km <= control.selection.station_radius_km


def select(
    data: InputData, times: DifferentialTimes, near: Mask, control: Control, removed: Counter[str]
) -> DifferentialTimes:
    """The times at the stations marked in `near`, of pairs that pass MINDS, MAXDS and MAXGAP.

    Those that are left out are counted in `removed`.
    """
    chosen = control.selection
    times = _passing(times, {f"DIST = {chosen.station_radius_km:g}": take(near, times.station)}, removed)
    if not chosen.limits_pairs:
        return times
    rank = id_ranks(data.listed.events.id)
    times = times.turned(rank[times.event1] > rank[times.event2])
    rays, ray = np.unique(join_keys(times.event1, times.station), return_inverse=True)
    ends = data.listed.events.place[rays >> 32], data.station_list.stations.place[rays & 0xFFFFFFFF]
    range_km, azimuth = (values[ray] for values in ellipsoid.range_and_azimuth(*ends))
    nearest_km, farthest_km = chosen.pair_range_km
    tests = {f"MINDS = {nearest_km:g}": range_km >= nearest_km, f"MAXDS = {farthest_km:g}": range_km <= farthest_km}
    counts = (range_km >= nearest_km) & (range_km <= farthest_km) & (times.weight > 0)
    narrow = np.ones(len(times), bool)
    pairs, pair = np.unique(times.pair_keys()[counts], return_inverse=True)
    narrow[counts] = (
        geometry.widest_gaps_deg(pair, np.rint(azimuth[counts]), len(pairs))[pair] <= chosen.largest_gap_deg
    )
    return _passing(times, tests | {f"MAXGAP = {chosen.largest_gap_deg:g}": narrow}, removed)


def id_ranks(ids: Labels) -> Ints:
    """Each id's position once they are sorted by length and then alphabet, which puts whole numbers in their order."""
    names = ids.tolist()
    return np.argsort(sorted(range(len(names)), key=lambda row: (len(names[row]), names[row])))


def find_clusters(times: DifferentialTimes, ids: Labels, least_observations: int) -> Ints:
    """The cluster of each event, counted from 0 with the largest first, or −1.

    A pair joins its events if it has `least_observations` times. If that is 0, all events with data are one cluster.
    """
    if not least_observations:
        return np.where(times.events_among(len(ids)), 0, -1)
    heads = np.flatnonzero(differs_from_previous(times.event1) | differs_from_previous(times.event2))
    keys, pair = np.unique(times[heads].pair_keys(), return_inverse=True)
    strong = keys[np.bincount(pair, np.diff(heads, append=len(times))) >= least_observations]
    first, second, nothing = as_index(strong >> 32), as_index(strong & 0xFFFFFFFF), as_index([])
    cluster = cluster_numbers(Links(first, second, nothing, nothing, nothing), len(ids))
    if not 1 < (count := cluster.max() + 1) < _MOST_CLUSTERS_OF_THE_ORIGINAL:
        return cluster
    # CID must mean the same cluster as in hypoDD, also among those of one size. It finds them in the order of
    # their ids, then sorts by exchanges that swap equals too.
    ranks = id_ranks(ids)[[first, second]]
    found_at = np.full(count, np.iinfo(np.int64).max)
    np.minimum.at(found_at, cluster[first], join_keys(ranks.max(axis=0), ranks.min(axis=0)))
    order, size = np.argsort(found_at).tolist(), np.bincount(cluster[cluster >= 0]).tolist()
    for a, b in combinations(range(count), 2):
        if size[order[a]] <= size[order[b]]:
            order[a], order[b] = order[b], order[a]
    return np.append(np.argsort(order), -1)[cluster]


def by_cluster(times: DifferentialTimes, cluster: Ints) -> Iterator[tuple[Ints, DifferentialTimes]]:
    """Each cluster's events, and the times between them in the files' order."""
    count = cluster.max() + 1
    if count == 1 and (cluster[times.events_among(len(cluster))] == 0).all():
        yield np.flatnonzero(cluster == 0), times
        return
    owner = np.where(cluster[times.event1] == cluster[times.event2], cluster[times.event1], -1)
    groups = [
        np.split(np.argsort(of, kind="stable"), starts_of(np.bincount(of + 1, minlength=count + 1))[1:-1])[1:]
        for of in (cluster, owner)
    ]
    for members, rows in zip(*groups, strict=True):
        yield members, times if len(rows) == len(times) else times[rows]


def _wanted(ids: Labels, control: Control) -> Mask:
    listed = control.selection.ids
    if len(lost := np.flatnonzero(listed.rows_in(ids) < 0)):
        log.warning(
            "%s: %s not in the event file, such as %s", control.path, counted(len(lost), "ID"), listed.text(lost[0])
        )
    return ids.isin(listed.names) if len(listed) else np.ones(len(ids), bool)


def _passing(times: DifferentialTimes, tests: dict[str, Mask], removed: Counter[str]) -> DifferentialTimes:
    kept = np.ones(len(times), bool)
    for cause, passes in tests.items():
        removed[cause] += int(np.count_nonzero(kept & ~passes))
        kept &= passes
    return times if kept.all() else times[kept]


def _compare_signs(correlations: DifferentialTimes, picks: DifferentialTimes, station_count: int) -> None:
    picks, correlations = (
        times.turned(times.event1 > times.event2) for times in (picks[:: len(picks) // 100_000 + 1], correlations)
    )
    pairs = np.unique(picks.pair_keys())
    known, wanted = (
        find_sorted(pairs, times.pair_keys()) * 2 * station_count + 2 * times.station + times.wave
        for times in (picks, correlations)
    )
    order = np.argsort(known)
    match = find_sorted(known[order], wanted)
    warn_of_wrong_sign(correlations.time_s[match >= 0], picks.time_s[order[match[match >= 0]]])
