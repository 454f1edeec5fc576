"""All the pairs of one sensor and wave. This is the unit of work: each window is read and filtered once."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from rtdd.catalog.columns import NANOS, Labels
from rtdd.catalog.correlation_outcomes import Lags, Outcome
from rtdd.catalog.inventory import Inventory
from rtdd.correlation import pearson
from rtdd.correlation.dot_products import PADDING
from rtdd.correlation.pearson import AcceptanceRules, Windows
from rtdd.correlation.window_plan import WindowPlan, plan_windows, window_settings
from rtdd.profile.settings import Correlation
from rtdd.support import memory
from rtdd.support.arrays import Array, Floats, Index, Ints, Mask
from rtdd.waveforms import components
from rtdd.waveforms.components import FilteredWindows, Processing, Spans
from rtdd.waveforms.traces import ANY, Request, Source, Traces

log = logging.getLogger(__name__)

_WINDOWS_AT_A_TIME = 1500
_FEWEST_SAMPLES = 4


@dataclass(frozen=True)
class SensorTask:
    """The picks of one wave at one sensor, and the pairs of them to correlate. It can be sent to another machine."""

    codes: tuple[str, str, str, str]
    """Network, station, location, and the band and instrument letters. Empty ones are looked for in the data."""
    wave: int
    s_minus_p_s: float
    """The typical S−P time."""
    time_ns: Ints
    """Each pick's time since 1970. The columns down to `trusted` have a row for each pick too."""
    travel_time_s: Floats
    back_azimuth_deg: Floats
    """Degrees from north, at the station towards the event."""
    letter: Labels
    """The last letter of the pick's channel code, or empty."""
    trusted: Mask | None
    """If only one pick of a pair is trusted, only its window is the template. None trusts all alike."""
    first: Index
    """For each pair, its first pick."""
    second: Index
    settings: Correlation
    inventory: Inventory | None = None


@dataclass
class SensorResult:
    """What correlating one sensor gave. `lags` has a row for each of the task's pairs."""

    lags: Lags
    found: Mask
    """The picks that got a window."""
    plans: list[str] = field(default_factory=list)
    """For the log: the window and filter of each component that was used."""


class WindowReader:
    """Reads and filters a task's windows. The first data to come settle which sensor is meant, and its plan."""

    def __init__(self, task: SensorTask, source: Source) -> None:
        self._task, self._source = task, source
        self.name = ""
        self.plan = plan_windows(task.settings, task.wave, task.s_minus_p_s, None)

    def read(self, component: str, picks: Ints, outcome: Array) -> Iterator[FilteredWindows]:
        """The filtered windows of one component, in batches, for picks that are given in order of time.

        `outcome` has a row for each of the task's picks, and gets the reason for each window that cannot be made.
        """
        task = self._task
        for low in range(0, len(picks), _WINDOWS_AT_A_TIME):
            rows = picks[low : low + _WINDOWS_AT_A_TIME]
            traces = self._source.fetch(self._request(component, rows))
            if not self.name and len(traces):
                self._settle(traces)
            processing = Processing(self.name, self.plan.steps, self.plan.margin_s, self.plan.rate_hz, task.inventory)
            outcomes = np.empty(len(rows), np.uint8)
            made = list(components.process(traces, component, self.spans(rows), processing, outcomes))
            outcome[rows] = outcomes
            yield from (filtered._replace(rows=rows[filtered.rows]) for filtered in made)

    def spans(self, rows: Ints) -> Spans:
        """The time that each of these picks' long windows covers, without the filter's margin."""
        start_s, end_s = self.plan.windows_s(self._task.travel_time_s[rows])
        edges = start_s - self.plan.max_delay_s, end_s + self.plan.max_delay_s
        start_ns, end_ns = (self._task.time_ns[rows] + (edge_s * NANOS).astype(np.int64) for edge_s in edges)
        return Spans(start_ns, end_ns, self._task.back_azimuth_deg[rows])

    def _request(self, component: str, rows: Ints) -> Request:
        """What to ask of the source. It is the same before and after settling, because a cache finds spans by it."""
        network, station, location, band = self._task.codes
        channels = tuple(f"{band or '??'}{letter}" for letter in components.letters_of(component))
        spans, margin_ns = self.spans(rows), int(self.plan.margin_s * NANOS)
        return Request(
            network or ANY, station, location or ANY, channels, spans.start_ns - margin_ns, spans.end_ns + margin_ns
        )

    def _settle(self, traces: Traces) -> None:
        """Choose the sensor: that with the pick's location code, else the fastest of those with plenty of data."""
        sensor, seconds = (
            traces.stream.renamed(name[:-1] for name in traces.stream.names),
            traces.count / traces.rate_hz,
        )
        totals = Counter(dict(zip(sensor.names, np.bincount(sensor.codes, seconds, len(sensor.names)), strict=True)))

        def merit(name: str) -> tuple[bool, bool, bool, float]:
            own = name.split(".")[2] == self._task.codes[2]
            plenty = totals[name] > 0.7 * max(totals.values())
            return totals[name] > 0, own, plenty, traces.rate_hz[sensor.isin([name])].max(initial=0)

        self.name = max(sorted(totals), key=merit)
        own = sensor.isin([self.name])
        rates, group = np.unique(traces.rate_hz[own], return_inverse=True)
        common = np.bincount(group, seconds[own]) >= 0.05 * totals[self.name]
        self.plan = plan_windows(
            self._task.settings, self._task.wave, self._task.s_minus_p_s, float(rates[common.argmax()])
        )


def measure(task: SensorTask, source: Source) -> SensorResult:
    """Correlate the task's pairs, each on the first component for which both of its picks have a window."""
    window, sensor = window_settings(task.settings, task.wave), WindowReader(task, source)
    rules = AcceptanceRules(window.min_coefficient, task.settings.min_peak_ratio, task.settings.allow_reversed)
    done = SensorResult(Lags.filled(Outcome.NO_WAVEFORM, len(task.first)), np.zeros(len(task.time_ns), bool))
    for component, among in components_of(task):
        if not len(pairs := np.flatnonzero(among[task.first] & ~done.lags.measured)):
            continue
        wanted = np.zeros(len(task.time_ns), bool)
        wanted[task.first[pairs]] = wanted[task.second[pairs]] = True
        outcome, picks = np.full(len(wanted), Outcome.NO_WAVEFORM, np.uint8), np.flatnonzero(wanted)
        windows = _windows(
            task, sensor, sensor.read(component, picks[np.argsort(task.time_ns[picks])], outcome), outcome
        )
        done.found |= outcome == Outcome.ACCEPTED
        first, second = task.first[pairs], task.second[pairs]
        cause = np.maximum(outcome[first], outcome[second])
        cause[(cause == 0) & ~np.isclose(windows.rate_hz[first], windows.rate_hz[second], 1e-4, 0)] = (
            Outcome.RATES_DIFFER
        )
        unexplained = done.lags.outcome[pairs] == Outcome.NO_WAVEFORM
        done.lags.outcome[pairs[unexplained]] = cause[unexplained]
        if (ready := cause == Outcome.ACCEPTED).any():
            done.lags.put(pairs[ready], pearson.measure(windows, first[ready], second[ready], rules, task.trusted))
            done.plans.append(f"{sensor.name}{component}: {sensor.plan}")
    return done


def components_of(task: SensorTask) -> Iterator[tuple[str, Mask]]:
    """The components to try, in order of preference, each with a mask of the picks that it is for."""
    listed = window_settings(task.settings, task.wave).components
    for component in listed:
        yield component, np.ones(len(task.time_ns), bool)
    for letter in () if listed else task.letter.names:
        yield letter or "ZH"[task.wave], task.letter.isin([letter])


def _windows(task: SensorTask, sensor: WindowReader, batches: Iterator[FilteredWindows], outcome: Array) -> Windows:
    count = len(task.time_ns)
    length, max_lag, lead_s, rate_hz = (
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros(count),
        np.zeros(count),
    )
    parts, held = [], 0
    for filtered in batches:
        rows = filtered.rows
        samples, length[rows], max_lag[rows], lead_s[rows] = _long_windows(task, sensor.plan, filtered)
        rate_hz[rows] = filtered.rate_hz
        outcome[rows[length[rows] < _FEWEST_SAMPLES]] = Outcome.RATE_TOO_LOW
        parts.append((rows, samples))
        held += samples.nbytes
        memory.require(held, f"correlating {sensor.name}", "shorten the windows, or set waveformFiltering.resampling")
    channels = max((samples.shape[1] for _, samples in parts), default=1)
    width = max((samples.shape[2] for _, samples in parts), default=0)
    flat = np.zeros(count * channels * width + PADDING, np.float32)
    whole = flat[:-PADDING].reshape(count, channels, width)
    while parts:
        rows, samples = parts.pop()
        whole[rows, :, : samples.shape[2]] = samples
    return Windows(flat, channels, width, length, max_lag, lead_s, rate_hz)


def _long_windows(task: SensorTask, plan: WindowPlan, filtered: FilteredWindows) -> tuple[Array, Ints, int, Floats]:
    """Cut the long windows, which all lie within the spans that were checked for gaps.

    Returns their samples, the short windows' lengths, the largest lag in samples, and `Windows.lead_s`.
    """
    rate_hz, (start_s, end_s) = filtered.rate_hz, plan.windows_s(task.travel_time_s[filtered.rows])
    pick_s, max_lag = (task.time_ns[filtered.rows] - filtered.first_ns) / NANOS, int(plan.max_delay_s * rate_hz + 1e-6)
    begin = np.ceil((pick_s + start_s) * rate_hz).astype(np.int64)
    length = np.floor((end_s - start_s) * rate_hz + 1e-6).astype(np.int64)
    index = np.arange(length.max(initial=0) + 2 * max_lag)
    taken = np.clip(begin[:, None] - max_lag + index, 0, filtered.samples.shape[2] - 1)
    samples = np.take_along_axis(filtered.samples, taken[:, None], axis=2)
    return pearson.normalised(samples, length, max_lag), length, max_lag, pick_s - begin / rate_hz
