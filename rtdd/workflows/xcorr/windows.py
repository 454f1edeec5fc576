"""A catalog's waveform windows, with no correlation: into the cache, or into files to look at."""

import io
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from rtdd.catalog.arrivals import usable_arrivals
from rtdd.catalog.correlation_outcomes import REASONS, Outcome
from rtdd.correlation.sensor_task import SensorTask
from rtdd.correlation.window_reader import WindowReader, survey
from rtdd.formats.output import Output, check_output
from rtdd.profile.loader import Settings
from rtdd.support.arrays import Array, Mask
from rtdd.support.errors import InputError, RtddError, counted
from rtdd.support.progress import Progress
from rtdd.waveforms import cache
from rtdd.waveforms.components import FilteredWindows, Spans
from rtdd.waveforms.traces import Source
from rtdd.workflows.inputs import sources
from rtdd.workflows.inputs.extra_sources import ExtraSources
from rtdd.workflows.xcorr.correlator import Correlator, waveform_source
from rtdd.workflows.xcorr.sensors import SensorGroups

_FOLDER = "windows"


class WindowJob(Protocol):
    """What `load_windows` needs to know of a job."""

    @property
    def source(self) -> sources.Paths:
        """The catalog's files or folder."""

    @property
    def stores(self) -> ExtraSources:
        """Where else its origins and stations are looked up."""

    @property
    def folder(self) -> Path:
        """Where files are written."""

    @property
    def settings(self) -> Settings:
        """The profile, which shapes the windows, and the site's configuration."""


def load_windows(job: WindowJob, waveforms: str | None, dump: bool, progress: Progress) -> str:
    """Read each pick's window into the cache, or with `dump` write it filtered as miniSEED. Returns a summary."""
    settings, profile = job.settings, job.settings.profile
    if (source := waveform_source(settings, waveforms, progress, fill_cache=not dump)) is None:
        raise InputError("there are no waveforms to read; give -I SOURCE")
    if dump:
        check_output(job.folder, [], [])
    catalog = sources.read_catalog(sources.catalog_files(job.source, job.stores), job.stores, progress)
    inventory = Correlator(profile.correlation, source, [], job.stores).orientations(catalog)
    sensors = SensorGroups(catalog, usable_arrivals(catalog, profile.pick_rules), profile.correlation, inventory)
    counts = np.zeros(len(Outcome), np.int64)
    with Output(job.folder) as output:
        for group in range(len(sensors.members)):
            progress("Reading waveforms", group, len(sensors.members))
            task, picks = sensors.task_without_pairs(group)
            counts += np.bincount(_read(task, picks, source, output if dump else None), minlength=len(Outcome))
    progress("Reading waveforms", len(sensors.members), len(sensors.members))
    if not counts[Outcome.ACCEPTED]:
        raise RtddError(
            f"no pick has a window; for most, {REASONS.get(Outcome(int(counts.argmax())), REASONS[Outcome.TOO_FAR])}"
        )
    place = job.folder / _FOLDER if dump else cache.folder_for(source, settings.site.performance.cache_directory)
    lines = [f"The windows of {counts[0]:,} of {counted(int(counts.sum()), 'pick')} are in {place}."]
    return "\n".join(
        lines + [f"  {counts[cause]:,} left out: {text}" for cause, text in REASONS.items() if counts[cause]]
    )


def _read(task: SensorTask, picks: Mask, source: Source, output: Output | None) -> Array:
    """Returns the picks' outcomes."""
    traces: dict[str, list[Any]] = defaultdict(list)

    def keep(sensor: str, component: str, spans: Spans, filtered: FilteredWindows) -> None:
        for row, first_ns, start_ns, end_ns in zip(filtered.samples, filtered.first_ns, *spans[:2], strict=True):
            low, high = (int(np.ceil((ns - first_ns) * filtered.rate_hz / 1e9)) for ns in (start_ns, end_ns))
            letters = "12" if len(row) == 2 else "L" if component == "L2" else component
            begin_ns = int(first_ns) + round(low / filtered.rate_hz * 1e9)
            traces[sensor] += [
                _trace(sensor + letter, begin_ns, filtered.rate_hz, data[low:high])
                for letter, data in zip(letters, row, strict=True)
            ]

    survey(reader := WindowReader(task, source, keep if output else None), task, picks)
    for sensor, own in traces.items():
        assert output is not None
        _write(output, f"{re.sub(r'[^A-Za-z0-9.-]', '_', sensor).lstrip('.')}.{'PS'[task.wave]}", own)
    return reader.outcome[picks]


def _trace(stream: str, start_ns: int, rate_hz: float, data: Array) -> Any:
    import obspy

    header = dict(zip(("network", "station", "location", "channel"), stream.split("."), strict=False))
    return obspy.Trace(
        data.astype(np.float32), {**header, "sampling_rate": rate_hz, "starttime": obspy.UTCDateTime(ns=start_ns)}
    )


def _write(output: Output, stem: str, traces: list[Any]) -> None:
    import obspy

    buffer, taken = io.BytesIO(), sum(Path(path).name.startswith(stem) for path in output.paths)
    obspy.Stream(traces).write(buffer, "MSEED", reclen=512)
    output.stream(f"{_FOLDER}/{stem}{f'.{taken + 1}' * bool(taken)}.mseed", [buffer.getvalue()])
