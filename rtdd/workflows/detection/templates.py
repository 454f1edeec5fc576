"""Cutting templates about a catalog's picks, and choosing the filter and the rate that suit the data."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtdd.catalog.arrivals import S_WAVE, Arrivals
from rtdd.catalog.columns import NANOS
from rtdd.catalog.tables import Catalog
from rtdd.correlation.matched_filter import Template
from rtdd.correlation.window_plan import band_hz, typical_s_minus_p_s
from rtdd.profile.settings import AUTO, Detection
from rtdd.support import parallel
from rtdd.support.arrays import Array, Ints, rows_by_group
from rtdd.support.errors import InputError, counted
from rtdd.support.progress import Progress, counting
from rtdd.waveforms import filters
from rtdd.waveforms.continuous import SampleGrid
from rtdd.waveforms.filters import FilterStep
from rtdd.waveforms.traces import ANY, Request, Source, Traces

log = logging.getLogger(__name__)

_PROBED_PICKS = 20
_P_PER_S_TIME = 1 / 1.73


@dataclass(frozen=True)
class ScanPlan:
    """The grid that templates and data share, and the lengths of the scan in its samples."""

    grid: SampleGrid
    lead: int
    """How long before its pick a window begins."""
    length: int
    max_lag: int
    """How far one channel's peak may lie from the stack's."""
    spacing: int
    """The least interval between two detections."""


@dataclass(frozen=True)
class Templates:
    """The templates of a catalog. The lists from `waveforms` to `lag_length` have an item for each template."""

    plan: ScanPlan
    streams: list[str]
    """NET.STA.LOC.CHA of every channel that a template uses, sorted."""
    waveforms: list[Template]
    event: list[int]
    """Its row in the catalog."""
    reference: list[int]
    """The sample of the grid at which its origin time falls."""
    arrival: list[Ints]
    """The arrival that each of its windows is cut about."""
    lag_length: list[Ints]
    """For each of its windows, how many of the first samples a lag is measured with."""
    left_out: dict[int, str]
    """The catalog's other rows, with the reason."""


def cut_templates(
    catalog: Catalog, arrivals: Arrivals, source: Source, settings: Detection, progress: Progress
) -> Templates:
    """Make a template of each event that has enough windows above the signal-to-noise threshold.

    P is cut from the vertical channel and S from the horizontals, where the sensor has them.
    """
    time_ns, owner = catalog.picks.time[arrivals.pick].epoch_ns(), arrivals.event
    sensors = list(_sensors(catalog, arrivals, source, time_ns))
    if not sensors:
        raise InputError(f"{source.name} has no waveforms at the templates' picks; give them with --template-waveforms")
    s_minus_p_s = typical_s_minus_p_s(0, arrivals.travel_time_s * np.where(arrivals.wave == S_WAVE, _P_PER_S_TIME, 1))
    plan = _plan(settings, float(np.median([rate_hz for _, _, rate_hz in sensors])), s_minus_p_s)
    if slow := [
        streams[0][:-1] for _, streams, rate_hz in sensors if not filters.below_nyquist(plan.grid.steps, rate_hz)
    ]:
        log.warning(
            "%s left out: sampled too slowly for the filter; for example %s", counted(len(slow), "sensor"), slow[0]
        )
    first = time_ns // plan.grid.period_ns - plan.lead
    travel = (arrivals.travel_time_s * plan.grid.rate_hz).astype(np.int64)
    # Noise is judged before P, which for an S pick is estimated.
    noise_first = (
        first - plan.length - plan.lead - (1.15 * (1 - _P_PER_S_TIME) * travel * arrivals.wave).astype(np.int64)
    )

    def windows(sensor: tuple[Ints, list[str], float]) -> list[tuple[int, str, Array]]:
        rows, streams, _ = sensor
        count, kept = first + plan.length - noise_first, []
        vertical = [stream for stream in streams if stream[-1] in "Z3"]
        of_wave = vertical or streams, [stream for stream in streams if stream not in vertical] or streams
        for batch in np.array_split(rows, len(rows) // 300 + 1):
            traces = source.fetch(plan.grid.request(streams, noise_first[batch], count[batch]))
            for row in batch.tolist():
                for stream in of_wave[arrivals.wave[row]]:
                    data = plan.grid.samples(traces, stream, int(noise_first[row]), int(count[row])).astype(float)
                    signal, noise = data[-plan.length :], data[: plan.length][np.isfinite(data[: plan.length])]
                    if signal.std() > settings.min_snr * (noise.std() if len(noise) > 8 else 0):
                        kept.append((row, stream, signal - signal.mean()))
        return kept

    cuts = counting(parallel.stream(windows, sensors), "Cutting templates", len(sensors), progress)
    found = [window for own in cuts for window in own]
    groups = rows_by_group(np.array([owner[row] for row, _, _ in found], np.int64), len(catalog.events))
    streams = sorted({found[at][1] for group in groups if len(group) >= settings.min_channels for at in group})
    made, origin = (
        Templates(plan, streams, [], [], [], [], [], {}),
        catalog.events.time.epoch_ns() // plan.grid.period_ns,
    )
    for event, group in enumerate(groups):
        if len(group) < settings.min_channels:
            made.left_out[event] = (
                f"{counted(len(group), 'channel')} with data and a signal-to-noise ratio over {settings.min_snr:g}"
                f" (detection.minChannels = {settings.min_channels})"
            )
            continue
        rows, names, samples = (np.array(column) for column in zip(*(found[at] for at in group), strict=True))
        norm = np.linalg.norm(samples, axis=1)
        scaled = (samples / norm[:, None]).astype(np.float32)
        made.waveforms.append(Template(np.searchsorted(streams, names), first[rows] - origin[event], scaled, norm))
        made.event.append(event)
        made.reference.append(int(origin[event]))
        made.arrival.append(rows)
        # A lag of P is measured before S comes.
        before_s_wave = (plan.lead + 0.6 * travel[rows]).astype(np.int64).clip(max(plan.length // 4, 4), plan.length)
        made.lag_length.append(np.where(arrivals.wave[rows] == S_WAVE, plan.length, before_s_wave))
    return made


def _sensors(
    catalog: Catalog, arrivals: Arrivals, source: Source, time_ns: Ints
) -> Iterator[tuple[Ints, list[str], float]]:
    """For each station with data: its arrivals, the streams of one sensor, and their rate."""
    codes = catalog.stations.codes
    for station, rows in enumerate(rows_by_group(arrivals.station, len(catalog.stations))):
        bands = [name[:2] for name in catalog.picks.channel[arrivals.pick[rows]].tolist() if len(name) > 1]
        band, location = max(sorted(set(bands)), key=bands.count, default="??"), codes.recorded_location.text(station)
        traces, names = (
            Traces.of([]),
            (codes.network.text(station) or ANY, codes.station.text(station), location or ANY),
        )
        for batch in np.array_split(rows, len(rows) // _PROBED_PICKS + 1):
            if len(batch) and not len(traces):
                traces = source.fetch(Request(*names, (f"{band}?",), time_ns[batch], time_ns[batch] + NANOS))
        streams = [stream for stream in traces.streams if stream[-1] in "ZNE123RT"]
        rates = {stream[:-1]: float(traces.rate_hz[traces.stream.isin([stream])].min()) for stream in streams}
        if rates:
            best = max(rates, key=lambda name: (name.split(".")[2] == location, name[-1] in "HLP", rates[name]))
            yield rows, [stream for stream in streams if stream[:-1] == best], rates[best]


def _plan(settings: Detection, recorded_hz: float, s_minus_p_s: float) -> ScanPlan:
    """Fill in what the profile leaves at `auto`, from the usual sampling rate and the typical S−P time."""
    rate_hz = 0.0 if settings.rate_hz == AUTO else settings.rate_hz
    low_hz, high_hz = band_hz(min(rate_hz or recorded_hz, recorded_hz), s_minus_p_s)
    steps = [FilterStep("BW_HLP", (4, low_hz, high_hz))] if settings.filter == AUTO else filters.parse(settings.filter)
    if any(step.name == "INT" for step in steps):
        raise InputError("detection.filterString: found INT, whose result would depend on where a chunk begins")
    steps = [step for step in steps if step.name != "ITAPER"]  # a taper is for windows
    if not filters.below_nyquist(steps, min(rate_hz or recorded_hz, recorded_hz)):
        raise InputError(
            f"detection.filterString: expected corners below {min(rate_hz or recorded_hz, recorded_hz) / 2:g} Hz"
        )
    low_hz = max(
        (step.values[1] for step in steps if step.name.startswith("BW") and step.name != "BW_LP"), default=low_hz
    )
    high_hz = min(
        (step.values[-1] for step in steps if step.name.startswith("BW") and step.name != "BW_HP"), default=np.inf
    )
    rate_hz = rate_hz or recorded_hz / max(recorded_hz // (2.9 * high_hz), 1)
    if rate_hz < 0.99 * recorded_hz and high_hz > 0.4 * rate_hz:
        steps.append(FilterStep("BW_LP", (6, 0.35 * rate_hz)))

    def samples(seconds: float | str, periods: float, least: int) -> int:
        return max(round(rate_hz * (periods / low_hz if isinstance(seconds, str) else seconds)), least)

    memory_s = max([12 / low_hz, *(10 * step.values[0] for step in steps if step.name == "RMHP")])
    length = samples(settings.length_s, 5, 16)
    grid = SampleGrid(round(NANOS / rate_hz), steps, samples(memory_s, 0, 32), length / rate_hz / 5)
    plan = ScanPlan(
        grid,
        samples(settings.lead_s, 0.4, 0),
        length,
        samples(settings.max_lag_s, 0.3, 2),
        samples(settings.interval_s, 4, 1),
    )
    if plan.lead >= plan.length:
        raise InputError("expected detection.templateLead to be less than detection.templateLength")
    log.info(
        "Templates of %.3g s from %.3g s before the pick, at %g Hz, filtered by %s",
        *(length / rate_hz, plan.lead / rate_hz, rate_hz, ">>".join(map(str, steps)) or "nothing"),
    )
    return plan
