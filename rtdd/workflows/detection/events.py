"""From the templates' peaks to events, with picks, starting places and differential times."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.columns import NANOS, Labels, Times
from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.tables import Catalog, Events, Picks
from rtdd.correlation import consistency
from rtdd.correlation.template_scan import Peak
from rtdd.formats.text.render import Columns, Numbers
from rtdd.support.arrays import Floats, Ints, as_index, join_keys, rows_by_group, starts_of
from rtdd.workflows.detection.templates import Templates
from rtdd.workflows.xcorr.lag_checks import warn_of_reversed

_MOST_LINKED = 10
_ECHO_SHARE = 0.4
"""A peak within a much better one's signals is its echo, as when a window of S fits a P wave."""
_FEWEST_TO_PLACE = 6


@dataclass(frozen=True)
class DetectedEvents:
    """The events that a scan detected, in a form that can be relocated."""

    columns: Columns
    """The columns of `detections.csv`, with a row for each detection, whether it is new or in the catalog."""
    catalog: Catalog
    """The templates' catalog, and then the new events."""
    times: DifferentialTimes
    """The differential times between each detection and the templates that found it."""


class _Lags(NamedTuple):
    arrival: Ints
    """Of the template."""
    lag_s: Floats
    coefficient: Floats


class _Link(NamedTuple):
    """A detection and one of the templates that found it."""

    detection: int
    peak: int
    row: int
    """The detection's in the new catalog."""
    template: int
    """Its event's row."""
    late_s: float
    """This peak's origin time less the detection's."""


def events_from_peaks(
    catalog: Catalog, arrivals: Arrivals, templates: Templates, peaks: list[Peak], min_coefficient: float
) -> DetectedEvents:
    """Group the templates' peaks into events, and tell the new ones from those that the catalog has.

    A new event gets its best template's picks, shifted by their lags, and that template's magnitude plus log₁₀ of the
    median amplitude ratio. `min_coefficient` is the coefficient that a lag needs to be used.
    """
    plan, decimals, known_ns = templates.plan, catalog.time_decimals(), catalog.events.time.epoch_ns()
    event = np.array([templates.event[peak.template] for peak in peaks], np.int64)
    shift_ns = (
        np.array([peak.sample - templates.reference[peak.template] for peak in peaks], np.int64) * plan.grid.period_ns
    )
    origin_ns, window_ns = known_ns[event] + shift_ns, plan.spacing * plan.grid.period_ns
    groups, by_time = _group_peaks(peaks, origin_ns, templates), np.argsort(known_ns)
    best = np.array([group[0] for group in groups], np.int64)
    after = known_ns[by_time].searchsorted(origin_ns[best])
    sides = by_time[np.clip([after - 1, after], 0, len(by_time) - 1)]
    nearest = sides[np.abs(known_ns[sides] - origin_ns[best]).argmin(axis=0), np.arange(len(best))]
    new = np.abs(known_ns[nearest] - origin_ns[best]) > window_ns
    rows = np.where(new, len(catalog.events) + np.cumsum(new) - 1, nearest)

    own_ns = np.where(new, origin_ns[best], known_ns[nearest])
    linked = [
        _Link(number, member, row, int(event[member]), (origin_ns[member] - own_ns[number]) / NANOS)
        for number, (group, row) in enumerate(zip(groups, rows.tolist(), strict=True))
        for member in group[:_MOST_LINKED]
        if event[member] != row
    ]
    _warn_of_reversed(
        catalog, arrivals, templates, [peaks[link.peak] for link in linked], origin_ns[[link.peak for link in linked]]
    )
    measured = [_lags(peaks[link.peak], templates, min_coefficient) for link in linked]
    places, picks, times = catalog.events.place[event[best]], [catalog.picks], [DifferentialTimes.none()]
    for link, lags in zip(linked, _without_skips(catalog, arrivals, templates, linked, measured), strict=True):
        if new[link.detection] and link.peak == best[link.detection]:
            places[link.detection] = _starting_place(places[link.detection], catalog, arrivals, lags)
            copied = catalog.picks[arrivals.pick[lags.arrival]]
            moment = _times(copied.time.epoch_ns() + shift_ns[link.peak]).shifted(lags.lag_s, decimals)
            picks.append(replace(copied, event=as_index([link.row] * len(copied)), time=moment))
        first, second = (as_index([end] * len(lags.arrival)) for end in (link.row, link.template))
        station, wave, weight = arrivals.station[lags.arrival], arrivals.wave[lags.arrival], lags.coefficient
        time_s = lags.lag_s + link.late_s
        times.append(DifferentialTimes(first, second, station, wave, time_s, weight.astype(np.float32), weight > 0))

    ratio = np.array([np.nanmedian(peaks[at].windows[:, 2]) for at in best])
    relative = np.log10(np.where(ratio > 0, ratio, np.nan))
    found = Events(
        _ids(origin_ns[best], catalog, decimals),
        _times(origin_ns[best]),
        places,
        (catalog.events.magnitude[event[best]] + relative).round(2),
    )
    whole = Catalog(catalog.stations, Events.concatenate([catalog.events, found[new]]), Picks.concatenate(picks))
    columns: Columns = {
        "id": whole.events.id[rows],
        "time": found.time,
        "template": catalog.events.id[event[best]],
        "coefficient": Numbers(np.array([peaks[at].coefficient for at in best]), 4),
        "madRatio": Numbers(np.array([peaks[at].mad_ratio for at in best]), 1),
        "channels": Numbers(np.array([np.isfinite(peaks[at].windows[:, 1]).sum() for at in best], np.int64)),
        "magnitude": Numbers(found.magnitude, 2),
        "relativeMagnitude": Numbers(relative, 2),
        "templates": Numbers(np.array([len(group) for group in groups], np.int64)),
        "catalogEvent": Labels.of(
            "" if fresh else catalog.events.id.text(row) for fresh, row in zip(new, rows, strict=True)
        ),
    }
    every = DifferentialTimes.concatenate(times)
    # Two events of the catalog find each other.
    keys = np.column_stack([every.pair_keys(), every.station, every.wave]).astype(np.int64)
    return DetectedEvents(columns, whole, every[np.sort(np.unique(keys, axis=0, return_index=True)[1])])


def _times(epoch_ns: Ints) -> Times:
    return Times.from_datetime64(epoch_ns.astype("datetime64[ns]"))


def _ids(origin_ns: Ints, catalog: Catalog, decimals: int) -> Labels:
    """From the origin times, so that the ids of separate scans do not clash."""
    texts = np.datetime_as_string(origin_ns.astype("datetime64[ns]"), "ms" if decimals == 6 else "ns")
    names, taken = ("D" + text.replace("-", "").replace(":", "") for text in texts), set(catalog.events.id.names)
    return Labels.of(name + "b" * (name in taken) for name in names)


def _group_peaks(peaks: list[Peak], origin_ns: Ints, templates: Templates) -> list[list[int]]:
    """Group the peaks whose origin times agree. The groups are in order of time, each with its best peak first."""
    plan, order = templates.plan, np.argsort(origin_ns, kind="stable")
    ordered_ns, free, groups = origin_ns[order], np.ones(len(peaks), bool), []
    coefficient = np.array([peak.coefficient for peak in peaks])
    # The sum over the root of the count, so that three channels do not outdo thirty.
    merit = coefficient * np.sqrt([np.isfinite(peak.windows[:, 1]).sum() for peak in peaks])
    merit += 1000 * (coefficient > 0.9999)

    def near(peak: int, samples: int) -> Ints:
        low, high = ordered_ns.searchsorted(
            origin_ns[peak] + np.array([-1, 1]) * samples * plan.grid.period_ns + [0, 1]
        )
        return order[low:high][free[order[low:high]]]

    for best in np.lexsort((origin_ns, -merit)).tolist():
        if free[best]:
            members = near(best, plan.spacing)
            free[members] = False
            ranked = members[np.argsort(-merit[members], kind="stable")].tolist()
            groups.append([best, *(member for member in ranked if member != best)])
            others = near(best, int(np.ptp(templates.waveforms[peaks[best].template].offset)) + plan.length)
            free[others[coefficient[others] < _ECHO_SHARE * coefficient[best]]] = False
    return sorted(groups, key=lambda group: origin_ns[group[0]])


def _lags(peak: Peak, templates: Templates, min_coefficient: float) -> _Lags:
    """A peak's usable lags, one for each arrival: that of the channel with the highest coefficient."""
    (lag, coefficient, _), arrival = peak.windows.T, templates.arrival[peak.template]
    rows = np.flatnonzero(np.isfinite(lag) & (coefficient >= min_coefficient) & (coefficient > 0))
    rows = rows[np.argsort(-coefficient[rows], kind="stable")]
    rows = rows[np.unique(arrival[rows], return_index=True)[1]]
    return _Lags(arrival[rows], lag[rows] / templates.plan.grid.rate_hz, coefficient[rows])


def _without_skips(
    catalog: Catalog, arrivals: Arrivals, templates: Templates, linked: list[_Link], measured: list[_Lags]
) -> list[_Lags]:
    """Each link's lags, without those that have skipped a cycle. A new event stands at a template for this."""
    if not linked:
        return []
    counts = np.array([len(lags.arrival) for lags in measured])
    arrival = np.concatenate([lags.arrival for lags in measured])
    ray = 2 * arrivals.station[arrival] + arrivals.wave[arrival]
    ends = np.repeat([[link.row for link in linked], [link.template for link in linked]], counts, axis=1)
    _, first, node = np.unique(join_keys(ends.ravel(), np.tile(ray, 2)), return_index=True, return_inverse=True)
    time_s = np.concatenate([lags.lag_s + link.late_s for link, lags in zip(linked, measured, strict=True)])
    like = np.tile(arrival, 2)[first]
    places = catalog.events.place[arrivals.event[like]], catalog.stations.place[arrivals.station[like]]
    nodes = consistency.Nodes.of(templates.period_s[like], *places, arrivals.travel_time_s[like])
    rows = consistency.Rows(starts_of(counts), as_index(node[: len(ray)]), as_index(node[len(ray) :]), time_s)
    kept = ~np.logical_or(*consistency.skipped_cycles(rows, nodes, np.ones(len(ray), bool)))
    parts = zip(measured, np.split(kept, np.cumsum(counts)[:-1]), strict=True)
    return [_Lags._make(column[own] for column in lags) for lags, own in parts]


def _warn_of_reversed(
    catalog: Catalog, arrivals: Arrivals, templates: Templates, peaks: list[Peak], origin_ns: Ints
) -> None:
    if not peaks:
        return
    arrival = np.concatenate([templates.arrival[peak.template] for peak in peaks])
    coefficient = np.concatenate([peak.windows[:, 1] for peak in peaks])
    found_ns = np.repeat(origin_ns, [len(peak.windows) for peak in peaks])
    known_ns = catalog.events.time.epoch_ns()[arrivals.event[arrival]]
    for station, rows in enumerate(rows_by_group(arrivals.station[arrival], len(catalog.stations))):
        warn_of_reversed(catalog.stations.codes.name(station), coefficient[rows], known_ns[rows], found_ns[rows])


def _starting_place(place: Floats, catalog: Catalog, arrivals: Arrivals, lags: _Lags) -> Floats:
    """A new event's start: the template's place, moved as the lags say for straight rays.

    It solves lag = δt − (T/d²)·r·δx by damped least squares with Cauchy weights, where r leads to the station, d is its
    length and T the travel time. Relocation keeps a cluster's centre, so events that all began at their template would
    drag it towards them.
    """
    if len(lags.arrival) < _FEWEST_TO_PLACE:
        return place
    sites = catalog.stations.place[arrivals.station[lags.arrival]]
    towards_km = geometry.offsets_km(np.tile(place, (len(sites), 1)), sites)
    per_km2 = arrivals.travel_time_s[lags.arrival] / np.maximum(np.square(towards_km).sum(axis=1), 1e-18)
    design, weight = np.column_stack([-towards_km * per_km2[:, None], np.ones(len(sites))]), lags.coefficient
    damping = np.eye(3, 4) * 0.03 * np.median(np.linalg.norm(design[:, :3], axis=1))
    for _ in range(5):
        step = np.linalg.lstsq(
            np.vstack([design * weight[:, None], damping]), np.append(lags.lag_s * weight, [0, 0, 0])
        )[0]
        error_s = np.abs(lags.lag_s - design @ step)
        weight = lags.coefficient / np.sqrt(1 + (error_s / (3 * np.median(error_s) + 1e-12)) ** 2)
    return geometry.moved(place[None], step[None, :3])[0]
