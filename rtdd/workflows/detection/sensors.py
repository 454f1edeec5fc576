"""Choosing the instrument with which each station takes part in a scan."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.columns import NANOS
from rtdd.catalog.tables import Catalog
from rtdd.correlation.window_reader import WindowReader, survey
from rtdd.profile.settings import AUTO, Correlation
from rtdd.support import parallel
from rtdd.support.arrays import Ints, rows_by_group
from rtdd.waveforms.matching import Codes, log_assumptions
from rtdd.waveforms.traces import ANY, Source
from rtdd.workflows.xcorr import station_names
from rtdd.workflows.xcorr.sensors import SensorGroups

_PROBED_PICKS = 20
_PLENTY = 0.7
"""The share of the best coverage below which a better signal does not count."""


class Sensor(NamedTuple):
    """A station's instrument, under the name that it has at the earliest of the probed picks."""

    arrivals: Ints
    streams: list[str]
    rate_hz: float
    barred: frozenset[str]
    """Location codes under which it is not to be looked for; see `matching.fetch_renamed`."""


def choose_sensors(catalog: Catalog, arrivals: Arrivals, source: Source, settings: Correlation) -> list[Sensor]:
    """One for each station that has data, matched and ranked as for correlation."""
    station_names.warn_of_unused_rows(catalog.stations, settings.channel_map)
    groups = SensorGroups(catalog, arrivals, _probing(settings))
    stations = [rows for rows in rows_by_group(arrivals.station, len(catalog.stations)) if len(rows)]
    found = list(parallel.stream(lambda rows: next(_candidates(groups, rows, source), None), stations))
    log_assumptions(one[1] for one in found if one)
    return [one[0] for one in found if one]


def _probing(settings: Correlation) -> Correlation:
    """A scan does not depend on the profile's windows for correlation, but only on its channel map."""
    window = {"start_s": AUTO, "end_s": AUTO, "max_delay_s": AUTO, "scaling": 0, "components": ("Z", "H")}
    filtering = settings.filtering.model_copy(update={"filter": AUTO, "margin_s": AUTO, "resampling_hz": AUTO})
    waves = {"p": settings.p.model_copy(update=window), "s": settings.s.model_copy(update=window)}
    limits = {"min_station_distance_km": 0, "max_station_distance_km": -1}
    return settings.model_copy(update={"filtering": filtering, **waves, **limits})


def _candidates(groups: SensorGroups, rows: Ints, source: Source) -> Iterator[tuple[Sensor, dict[str, str]]]:
    """From a few of the station's P picks; failing that from all of them, and then from its S picks."""
    for group in np.unique(groups.group[rows]).tolist():
        reader = WindowReader(groups.task_without_pairs(group)[0], source)
        for most in (_PROBED_PICKS, None):
            task, picks = groups.task_without_pairs(group, most)
            if not (found := survey(reader, task, picks)):
                continue
            fullest = max(one.has_window.sum() for one in found)
            best = next(one for one in found if one.has_window.sum() >= _PLENTY * fullest)
            name, codes, time_ns = best.sensors[0], Codes.of(best.sensors[0]), task.time_ns[best.has_window]
            recorded = Codes._make(name.split("."))
            traces = source.fetch(recorded.request("?", time_ns, time_ns + NANOS))
            streams = [stream for stream in traces.streams if stream[:-1] == name and stream[-1] in "ZNE123RTU"]
            others = {Codes.of(sensor) for sensor in reader.seen - set(best.sensors)}
            barred = {other.location for other in others if other.band == codes.band} | {*task.wanted.taken_locations}
            if task.wanted.mapped and all(search.location != ANY for search in task.wanted.mapped):
                barred.add(ANY)
            if streams:
                rate_hz, assumed = float(traces.rate_hz.min()), task.wanted.assumed(best.sensors)
                yield Sensor(rows, streams, rate_hz, frozenset(barred)), assumed
