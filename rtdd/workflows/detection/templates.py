"""Cutting templates about a catalog's picks, and choosing the filter and the rate that suit the data."""

import logging
from dataclasses import dataclass

import numpy as np

from rtdd.catalog.arrivals import S_WAVE, Arrivals
from rtdd.catalog.columns import NANOS
from rtdd.catalog.tables import Catalog
from rtdd.correlation.matched_filter import Template
from rtdd.correlation.window_plan import band_hz, typical_s_minus_p_s
from rtdd.profile.settings import AUTO, Detection, Profile
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Ints, rows_by_group
from rtdd.support.errors import InputError, counted
from rtdd.support.progress import Progress, counting
from rtdd.waveforms import filters
from rtdd.waveforms.continuous import SampleGrid
from rtdd.waveforms.filters import FilterStep
from rtdd.waveforms.matching import fetch_renamed, is_vertical
from rtdd.waveforms.traces import Source
from rtdd.workflows.detection.sensors import Sensor, choose_sensors

log = logging.getLogger(__name__)

_USUAL_LEAST_CHANNELS = 4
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
    barred: dict[str, frozenset[str]]
    """For each sensor, the location codes under which it is not to be looked for."""
    least_channels: int
    """The windows that a template has at least, and that a detection needs."""
    period_s: Floats
    """For each arrival, the dominant period of its windows, or 0 if it has none."""


def cut_templates(
    catalog: Catalog, arrivals: Arrivals, source: Source, profile: Profile, progress: Progress
) -> Templates:
    """Make a template of each event that has enough windows above the signal-to-noise threshold.

    P is cut from the vertical channel and S from the horizontals, where the sensor has them. If that gives too few
    windows, as at a single station, each wave is cut from all channels.
    """
    time_ns, owner = catalog.picks.time[arrivals.pick].epoch_ns(), arrivals.event
    settings, sensors = profile.detection, choose_sensors(catalog, arrivals, source, profile.correlation)
    if not sensors:
        raise InputError(f"{source.name} has no waveforms at the templates' picks; give them with --template-waveforms")
    s_minus_p_s = typical_s_minus_p_s(0, arrivals.travel_time_s * np.where(arrivals.wave == S_WAVE, _P_PER_S_TIME, 1))
    plan = _plan(settings, float(np.median([sensor.rate_hz for sensor in sensors])), s_minus_p_s)
    if slow := [one.streams[0][:-1] for one in sensors if not filters.below_nyquist(plan.grid.steps, one.rate_hz)]:
        log.warning(
            "%s left out: sampled too slowly for the filter; for example %s", counted(len(slow), "sensor"), slow[0]
        )
    first = time_ns // plan.grid.period_ns - plan.lead
    travel = (arrivals.travel_time_s * plan.grid.rate_hz).astype(np.int64)
    # Noise is judged before P, which for an S pick is estimated.
    noise_first = (
        first - plan.length - plan.lead - (1.15 * (1 - _P_PER_S_TIME) * travel * arrivals.wave).astype(np.int64)
    )

    usual = np.zeros(len(catalog.events), np.int64)
    for sensor in sensors:
        counts = np.array([len(streams) for streams in _streams_by_wave(sensor.streams)])
        np.add.at(usual, owner[sensor.arrivals], counts[arrivals.wave[sensor.arrivals]])
    least = _USUAL_LEAST_CHANNELS if settings.min_channels == AUTO else settings.min_channels
    scarce = usual.max() < least

    def windows(sensor: Sensor) -> list[tuple[int, str, Array]]:
        rows, streams, count, kept = sensor.arrivals, sensor.streams, first + plan.length - noise_first, []
        of_wave = (streams, streams) if scarce else _streams_by_wave(streams)
        for batch in np.array_split(rows, len(rows) // 300 + 1):
            request = plan.grid.request(streams, noise_first[batch], count[batch])
            traces = fetch_renamed(source, request, sensor.barred)[0]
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
    if settings.min_channels == AUTO and scarce:
        least = min(least, max(1, *map(len, groups)))
    streams = sorted({found[at][1] for group in groups if len(group) >= least for at in group})
    barred = {sensor.streams[0][:-1]: sensor.barred for sensor in sensors}
    made = Templates(plan, streams, [], [], [], [], [], {}, barred, least, np.zeros(len(arrivals)))
    origin = catalog.events.time.epoch_ns() // plan.grid.period_ns
    for event, group in enumerate(groups):
        if len(group) < least:
            made.left_out[event] = (
                f"{counted(len(group), 'channel')} with data and a signal-to-noise ratio over {settings.min_snr:g}"
                f" (detection.minChannels = {least})"
            )
            continue
        rows, names, samples = (np.array(column) for column in zip(*(found[at] for at in group), strict=True))
        norm = np.linalg.norm(samples, axis=1)
        scaled = (samples / norm[:, None]).astype(np.float32)
        made.waveforms.append(Template(np.searchsorted(streams, names), first[rows] - origin[event], scaled, norm))
        made.event.append(event)
        made.reference.append(int(origin[event]))
        made.arrival.append(rows)
        made.period_s[rows] = 2 * np.pi / np.linalg.norm(np.diff(scaled), axis=1) / plan.grid.rate_hz
        # A lag of P is measured before S comes.
        before_s_wave = (plan.lead + 0.6 * travel[rows]).astype(np.int64).clip(max(plan.length // 4, 4), plan.length)
        made.lag_length.append(np.where(arrivals.wave[rows] == S_WAVE, plan.length, before_s_wave))
    return made


def _streams_by_wave(streams: list[str]) -> tuple[list[str], list[str]]:
    vertical = list(filter(is_vertical, streams))
    return vertical or streams, [stream for stream in streams if stream not in vertical] or streams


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
