"""A whole scan: templates, chunks of time, events, and their files."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from rtdd.catalog.arrivals import usable_arrivals
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Catalog
from rtdd.correlation.template_scan import SEGMENT, Peak, Scan, scan_chunk
from rtdd.formats.hypodd import dtimes, maps, stations
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.render import Columns
from rtdd.formats.text.timestamps import parse_moment
from rtdd.profile.loader import Settings
from rtdd.profile.settings import AUTO
from rtdd.support import dask_cluster, memory, parallel
from rtdd.support.errors import InputError, counted, shown
from rtdd.support.progress import Progress, counting
from rtdd.waveforms import matching
from rtdd.waveforms.sources import open_source
from rtdd.workflows.checkpoint import Checkpoint, checksum
from rtdd.workflows.detection import events, templates

log = logging.getLogger(__name__)

DETECTIONS, UNUSED, TIMES = "detections.csv", "unused-templates.csv", "dt.cc"
FILES = (DETECTIONS, UNUSED, TIMES, *triplet.file_names(), maps.EVENT_MAP, maps.STATION_MAP)

_CHUNK_SAMPLES = 12_000_000
_MOST_SEGMENTS = 8
_BYTES_PER_SAMPLE = 24


@dataclass(frozen=True)
class Search:
    """Which waveforms to scan, and the span of origin times to look in, in ns since 1970."""

    waveforms: Any
    template_waveforms: Any
    """Where the templates are cut from; None means from `waveforms`."""
    begin_ns: int
    end_ns: int

    @classmethod
    def of(cls, waveforms: Any, template_waveforms: Any, begin: object, end: object) -> "Search":
        """A search from times given as text or datetimes. Raises InputError if they are not times, or not in order."""

        def epoch_ns(given: object, name: str) -> int:
            moment = parse_moment(given.isoformat() if isinstance(given, datetime) else str(given))
            if moment is None or not 1900 < moment.year < 2100:
                raise InputError(f"{name}: found {shown(str(given))}, expected a time such as 2024-03-01T00:00:00")
            return int(np.datetime64(moment, "ns").astype(np.int64))

        search = cls(waveforms, template_waveforms, epoch_ns(begin, "begin"), epoch_ns(end, "end"))
        if search.begin_ns >= search.end_ns:
            raise InputError("expected begin to be before end")
        return search


@dataclass(frozen=True)
class ScanResult:
    """The result of a scan."""

    found: events.DetectedEvents
    unused: Columns
    """The id of each event that made no template, and the reason."""
    template_count: int
    new_count: int

    def write(self, output: Output) -> None:
        """Write the detections, the unused templates, and the catalog and dt.cc with which to relocate them."""
        catalog = self.found.catalog
        names = maps.ShortNames.of(catalog, maps.HYPODD_ID_DIGITS, stations.LABEL_WIDTH)
        output.csv(DETECTIONS, self.found.columns)
        output.csv(UNUSED, self.unused)
        triplet.write(output, catalog)
        output.pieces(
            TIMES, dtimes.correlation_text(names.numbers, names.labels, self.found.times, catalog.time_decimals())
        )
        maps.write_names(output, catalog, names)

    def summary(self, written: Iterable[Path] = ()) -> str:
        """The closing summary: how many events were detected, and the files that were written."""
        count = len(self.found.columns["id"])
        found = f"{counted(self.template_count, 'template')} detected {counted(count, 'event')}"
        found += f", {self.new_count:,} of them new."
        return "\n".join([found, *(["", "Wrote", *paths] if (paths := [f"  {path}" for path in written]) else [])])


def detect(
    catalog: Catalog, search: Search, settings: Settings, progress: Progress, saves: Checkpoint | None = None
) -> ScanResult:
    """Scan continuous waveforms for events like the catalog's. With `saves`, an interrupted scan can be resumed."""
    profile, chosen, performance = settings.profile, settings.profile.detection, settings.site.performance
    if (waveforms := settings.site.record_stream or None if search.waveforms is None else search.waveforms) is None:
        raise InputError("no waveforms to scan; give -I SOURCE")
    source = own = open_source(waveforms, performance, progress)
    if search.template_waveforms is not None:
        own = open_source(search.template_waveforms, performance, progress)
    arrivals = usable_arrivals(catalog, profile.pick_rules)
    made = templates.cut_templates(catalog, arrivals, own, profile, progress)
    unused = {
        "id": catalog.events.id[np.array(list(made.left_out), np.int64)],
        "reason": Labels.of(made.left_out.values()),
    }
    if made.left_out:
        example = f"event {unused['id'].text(0)} has {unused['reason'].text(0)}"
        if not made.waveforms:
            raise InputError(f"no event makes a template; for example {example}")
        log.warning("%s left out; for example %s", counted(len(made.left_out), "template"), example)
    plan, period_ns = made.plan, made.plan.grid.period_ns
    scan = Scan(
        source,
        plan.grid,
        made.streams,
        made.waveforms,
        made.lag_length,
        threshold=chosen.threshold,
        least_channels=made.least_channels,
        max_lag=plan.max_lag,
        spacing=plan.spacing,
        barred=made.barred,
    )
    segments = range(search.begin_ns // period_ns // SEGMENT, search.end_ns // period_ns // SEGMENT + 1)
    size = min(_CHUNK_SAMPLES // SEGMENT // len(made.streams), _MOST_SEGMENTS, len(segments) // parallel.core_count())
    size = max(size if chosen.chunk_s == AUTO else round(chosen.chunk_s * plan.grid.rate_hz / SEGMENT), 1)
    needed = min(size, len(segments)) * SEGMENT * len(made.streams) * _BYTES_PER_SAMPLE * parallel.thread_count()
    memory.require(needed, "the scan", "lower detection.chunkLength or --threads")
    peaks = _scan(scan, segments, size, progress, saves)

    def in_span(origin_ns: Any) -> Any:
        return (origin_ns >= search.begin_ns) & (origin_ns < search.end_ns)

    rest_ns = (catalog.events.time[np.array(made.event)].epoch_ns() % period_ns).tolist()
    peaks = [peak for peak in peaks if in_span(peak.sample * period_ns + rest_ns[peak.template])]
    found = events.events_from_peaks(catalog, arrivals, made, peaks, chosen.min_coefficient)
    return ScanResult(found, unused, len(made.waveforms), len(found.catalog.events) - len(catalog.events))


def _scan(scan: Scan, segments: range, size: int, progress: Progress, saves: Checkpoint | None) -> list[Peak]:
    """The peaks in order of time, from chunks of `size` segments that are spread over the threads or the cluster."""
    shapes = checksum(tuple(scan.templates))
    earlier, done, peaks, covered = (saves and saves.load("scan")) or (shapes, 0, [], np.zeros(len(scan.streams)))
    if earlier != shapes:
        raise InputError("cannot resume: the templates' waveforms have changed; leave out --resume to start again")
    if done:
        log.info("Going on after %.0f%% of the span", 100 * done / len(segments))
    chunks = [segments[low : low + size] for low in range(done, len(segments), size)]
    results = counting(dask_cluster.spread(scan_chunk, scan, chunks), "Scanning", len(chunks), progress)
    assumed = []
    for chunk, (more, share, renamed) in zip(chunks, results, strict=True):
        peaks += more
        assumed += [{matching.RENAMED: example} for example in renamed]
        done, covered = done + len(chunk), covered + share
        if saves and saves.due:
            saves.save("scan", (shapes, done, peaks, covered))
    matching.log_assumptions(assumed)
    if not covered.any():
        raise InputError(f"{scan.source.name} has no data of the templates' channels between begin and end")
    share = covered / len(segments)
    if len(lacking := np.flatnonzero(share < 0.5 * share.max())):
        log.warning(
            "%s of %d had less than half the data of the fullest; for example %s",
            *(counted(len(lacking), "channel"), len(share), scan.streams[lacking[0]]),
        )
    hours = covered.max() * SEGMENT / scan.grid.rate_hz / 3600
    log.info("Scanned %.3g hours of data on %s", hours, counted(int((covered > 0).sum()), "channel"))
    return sorted(peaks, key=lambda peak: (peak.sample, peak.template))
