"""Which waveforms a correlation would find at each station."""

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.correlation_outcomes import REASONS, Outcome
from rtdd.catalog.tables import Catalog
from rtdd.correlation.window_reader import WindowReader, survey
from rtdd.support import parallel
from rtdd.support.arrays import Array
from rtdd.support.errors import counted
from rtdd.support.progress import Progress, counting
from rtdd.waveforms.matching import log_assumptions
from rtdd.workflows.check.section import Section
from rtdd.workflows.xcorr import station_names
from rtdd.workflows.xcorr.correlator import Correlator
from rtdd.workflows.xcorr.sensors import SensorGroups

_MOST_PICKS = 50
"""Of one wave at one station."""


def waveforms(catalog: Catalog, arrivals: Arrivals, correlator: Correlator, progress: Progress) -> Section:
    """A line for each station and wave: its picks, those with a sound window, the sensors, and why others have none."""
    source, settings = correlator.source, correlator.settings
    assert source is not None
    station_names.warn_of_unused_rows(catalog.stations, settings.channel_map)
    sensors = SensorGroups(catalog, arrivals, settings, correlator.orientations(catalog))

    def look(group: int) -> tuple[Array, list[str], dict[str, str]]:
        task, picks = sensors.task_without_pairs(group, _MOST_PICKS)
        found = survey(reader := WindowReader(task, source), task, picks)
        names = list(dict.fromkeys(name for one in found for name in one.sensors)) or sorted(reader.seen)
        return reader.outcome[picks], names, task.wanted.assumed(found[0].sensors) if found else {}

    groups = range(len(sensors.members))
    results = list(counting(parallel.stream(look, groups), "Reading waveforms", len(groups), progress))
    log_assumptions(assumed for *_, assumed in results)
    rows, total = [], np.zeros(2, np.int64)
    for group, (outcome, names, _) in enumerate(results):
        counts = np.bincount(outcome, minlength=len(Outcome))
        worst = Outcome(1 + int(counts[1:].argmax())) if len(outcome) else Outcome.TOO_FAR
        reason = REASONS[worst] if counts[worst] or not len(outcome) else ""
        rows.append((sensors.name(group), f"{counts[0]} of {len(outcome)}", " ".join(names) or "-", reason))
        total += counts[0], len(outcome)
    table = [("Station", "Windows", "Sensors", "Commonest reason for the rest"), *sorted(rows)]
    widths = [max(len(row[column]) for row in table) for column in range(4)]
    sampled = f"; at most {_MOST_PICKS} of each station and wave were looked at" * bool(
        total[1] < sensors.in_range.sum()
    )
    headline = f"{total[0]:,} of {counted(total[1], 'pick')} have a sound window in {source.name}{sampled}"
    return Section("Waveforms", [headline, *("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)])
