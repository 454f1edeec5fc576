"""The waveforms of a few groups of events, which the report shows aligned by their picks and by their lags."""

import base64
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.correlation_outcomes import Lags, Outcome
from rtdd.catalog.links import Links
from rtdd.catalog.tables import Events
from rtdd.correlation.sensor_pairs import ShownWindows
from rtdd.support.arrays import Ints, gather_runs
from rtdd.support.errors import InputError, shown
from rtdd.workflows.xcorr.sensors import SensorGroups

Panel = dict[str, Any]
"""One station's windows of one group of events, as `xcorr-waveforms.json` has them."""

_GROUPS, _MEMBERS = 4, 12
_MOST_SAMPLES = 400


def choose_groups(events: Events, links: Links, named: Sequence[str]) -> list[Ints]:
    """The rows of some events, each followed by its neighbours with the most equations.

    The events are those with the `named` ids, or else the best linked of different neighbourhoods.
    """
    seeds, sizes, groups = Labels.of(named).rows_in(events.id).tolist(), np.diff(links.start).astype(float), []
    if -1 in seeds:
        raise InputError(f"crossCorrelation.shownEvents: found {shown(named[seeds.index(-1)])}, expected an event's id")
    merit = np.bincount(links.event1, sizes, len(events)) + np.bincount(links.event2, sizes, len(events))
    for number in range(len(seeds) or _GROUPS):
        seed = seeds[number] if seeds else int(np.argmax(merit))
        pairs = np.flatnonzero((links.event1 == seed) | (links.event2 == seed))
        pairs = pairs[np.argsort(-sizes[pairs], kind="stable")]
        others = np.where(links.event1[pairs] == seed, links.event2[pairs], links.event1[pairs]).astype(np.int64)
        if len(others) and (seeds or merit[seed] > 0):
            groups.append(np.append(seed, others[: _MEMBERS - 1]))
        merit[seed] = merit[others] = 0
    return groups


def panels_of(sensors: SensorGroups, group: int, shown_windows: Mapping[int, ShownWindows]) -> list[Panel]:
    """One station's windows of each of the chosen groups of events."""
    ids, events, panels = sensors.catalog.events.id, sensors.arrivals.event[sensors.members[group]], []
    for number, windows in shown_windows.items():
        every = -(-windows.samples.shape[1] // _MOST_SAMPLES)
        samples = windows.samples[:, ::every]
        scaled = np.rint(127 * samples / np.maximum(np.abs(samples).max(axis=1, keepdims=True), 1e-30)).astype(np.int8)
        panels.append(
            {
                "station": sensors.name(group),
                "group": ids.text(sensors.shown[number][0]),
                "channel": windows.stream,
                "events": ids[events[windows.picks]].tolist(),
                "startS": windows.start_s.tolist(),
                "intervalS": every / windows.rate_hz,
                "samples": base64.b64encode(scaled.tobytes()).decode(),
            }
        )
    return panels


def aligned(panels: Sequence[Panel], sensors: SensorGroups, links: Links, lags: Lags) -> list[Panel]:
    """The first panel of each station and group, with the `shiftS` that is to be added to each window's pick."""
    ids, event = sensors.catalog.events.id, sensors.arrivals.event
    is_shown = ids.isin({name for panel in panels for name in panel["events"]})
    rows = gather_runs(links.start, np.flatnonzero(is_shown[links.event1] & is_shown[links.event2]))
    rows = rows[lags.outcome[rows] == Outcome.ACCEPTED]
    rows = rows[np.argsort(-np.abs(lags.coefficient[rows]), kind="stable")]
    ends = (ids[event[side[rows]]].tolist() for side in (links.arrival1, links.arrival2))
    names, pairs = list(map(sensors.name, range(len(sensors.members)))), defaultdict(list)
    for group, *pair in zip(
        sensors.group[links.arrival1[rows]].tolist(), *ends, lags.lag_s[rows].tolist(), strict=True
    ):
        pairs[names[group]].append(pair)
    first: dict[tuple[str, str], Panel] = {}
    for panel in panels:
        first.setdefault((panel["station"], panel["group"]), panel)
    return [panel | {"shiftS": _shifts_s(panel["events"], pairs[panel["station"]])} for panel in first.values()]


def _shifts_s(events: list[str], pairs: Sequence[Sequence[Any]]) -> list[float | None]:
    """From a chain of the best pairs, each two ids and a lag. An event that no chain reaches has None."""
    pairs = [pair for pair in pairs if pair[0] in events and pair[1] in events]
    shift_s = {pairs[0][0]: 0.0} if pairs else {}
    while joining := next((pair for pair in pairs if (pair[0] in shift_s) != (pair[1] in shift_s)), None):
        first, second, lag_s = joining
        shift_s |= {second: shift_s[first] + lag_s} if first in shift_s else {first: shift_s[second] - lag_s}
    middle_s = float(np.median(list(shift_s.values()) or [0]))
    return [shift_s[name] - middle_s if name in shift_s else None for name in events]
