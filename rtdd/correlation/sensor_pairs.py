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
from rtdd.correlation.pearson import Rules, Windows
from rtdd.correlation.window_plan import Plan, make_plan, window_of
from rtdd.profile.settings import Correlation
from rtdd.support import memory
from rtdd.support.arrays import Array, Floats, Index, Ints, Mask
from rtdd.waveforms import components
from rtdd.waveforms.components import Clips, Recipe, Spans
from rtdd.waveforms.traces import ANY, Request, Source, Traces

log = logging.getLogger(__name__)

_WINDOWS_AT_A_TIME = 1500
_FEWEST_SAMPLES = 4


@dataclass(frozen=True)
class Task:
    codes: tuple[str, str, str, str]
    """Network, station, location, and the band and instrument letters. Empty ones are looked for in the data."""
    wave: int
    delay_s: float
    """The typical S−P time."""
    time_ns: Ints
    """Of each pick, like the columns after it."""
    travel_time_s: Floats
    back_azimuth: Floats
    letter: Labels
    """The last of the pick's channel."""
    trusted: Mask | None
    first: Index
    """For each pair, its first pick."""
    second: Index
    settings: Correlation
    inventory: Inventory | None = None


@dataclass
class Measured:
    lags: Lags
    found: Mask
    """The picks that got a window."""
    plans: list[str] = field(default_factory=list)


class Sensor:
    """Reads windows. Which sensor is meant, and its plan, are settled by the first data that come."""

    def __init__(self, task: Task, source: Source) -> None:
        self._task, self._source = task, source
        self.name = ""
        self.plan = make_plan(task.settings, task.wave, task.delay_s, None)

    def clips(self, component: str, picks: Ints, outcome: Array) -> Iterator[Clips]:
        """For picks in order of time. `outcome` is of all the task's picks."""
        task = self._task
        for low in range(0, len(picks), _WINDOWS_AT_A_TIME):
            rows = picks[low : low + _WINDOWS_AT_A_TIME]
            traces = self._source.fetch(self._request(component, rows))
            if not self.name and len(traces):
                self._settle(traces)
            recipe = Recipe(self.name, self.plan.steps, self.plan.margin_s, self.plan.rate_hz, task.inventory)
            outcomes = np.empty(len(rows), np.uint8)
            made = list(components.process(traces, component, self.spans(rows), recipe, outcomes))
            outcome[rows] = outcomes
            yield from (clips._replace(rows=rows[clips.rows]) for clips in made)

    def spans(self, rows: Ints) -> Spans:
        start_s, end_s = self.plan.windows_s(self._task.travel_time_s[rows])
        edges = start_s - self.plan.max_delay_s, end_s + self.plan.max_delay_s
        start_ns, end_ns = (self._task.time_ns[rows] + (edge_s * NANOS).astype(np.int64) for edge_s in edges)
        return Spans(start_ns, end_ns, self._task.back_azimuth[rows])

    def _request(self, component: str, rows: Ints) -> Request:
        """The same whether or not the sensor is settled, because a cache finds spans by it."""
        network, station, location, band = self._task.codes
        channels = tuple(f"{band or '??'}{letter}" for letter in components.letters_of(component))
        spans, margin_ns = self.spans(rows), int(self.plan.margin_s * NANOS)
        return Request(
            network or ANY, station, location or ANY, channels, spans.start_ns - margin_ns, spans.end_ns + margin_ns
        )

    def _settle(self, traces: Traces) -> None:
        """The sensor with the pick's own location code; else that with most data, and of those the fastest."""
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
        self.plan = make_plan(self._task.settings, self._task.wave, self._task.delay_s, float(rates[common.argmax()]))


def measure(task: Task, source: Source) -> Measured:
    """Each pair takes the first component that both of its picks have."""
    window, sensor = window_of(task.settings, task.wave), Sensor(task, source)
    rules = Rules(window.min_coefficient, task.settings.min_peak_ratio, task.settings.allow_reversed)
    done = Measured(Lags.filled(Outcome.NO_WAVEFORM, len(task.first)), np.zeros(len(task.time_ns), bool))
    for component, among in components_of(task):
        if not len(pairs := np.flatnonzero(among[task.first] & ~done.lags.measured)):
            continue
        wanted = np.zeros(len(task.time_ns), bool)
        wanted[task.first[pairs]] = wanted[task.second[pairs]] = True
        outcome, picks = np.full(len(wanted), Outcome.NO_WAVEFORM, np.uint8), np.flatnonzero(wanted)
        windows = _windows(
            task, sensor, sensor.clips(component, picks[np.argsort(task.time_ns[picks])], outcome), outcome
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


def components_of(task: Task) -> Iterator[tuple[str, Mask]]:
    """In order of preference, each with the picks that it is for."""
    listed = window_of(task.settings, task.wave).components
    for component in listed:
        yield component, np.ones(len(task.time_ns), bool)
    for letter in () if listed else task.letter.names:
        yield letter or "ZH"[task.wave], task.letter.isin([letter])


def _windows(task: Task, sensor: Sensor, batches: Iterator[Clips], outcome: Array) -> Windows:
    count = len(task.time_ns)
    length, reach, lead_s, rate_hz = (
        np.zeros(count, np.int64),
        np.zeros(count, np.int64),
        np.zeros(count),
        np.zeros(count),
    )
    parts, held = [], 0
    for clips in batches:
        rows = clips.rows
        samples, length[rows], reach[rows], lead_s[rows] = _long_windows(task, sensor.plan, clips)
        rate_hz[rows] = clips.rate_hz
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
    return Windows(flat, channels, width, length, reach, lead_s, rate_hz)


def _long_windows(task: Task, plan: Plan, clips: Clips) -> tuple[Array, Ints, int, Floats]:
    """The samples; the short windows' lengths; the reach; and the leads. All lie within the spans that were checked."""
    rate_hz, (start_s, end_s) = clips.rate_hz, plan.windows_s(task.travel_time_s[clips.rows])
    pick_s, reach = (task.time_ns[clips.rows] - clips.first_ns) / NANOS, int(plan.max_delay_s * rate_hz + 1e-6)
    begin = np.ceil((pick_s + start_s) * rate_hz).astype(np.int64)
    length = np.floor((end_s - start_s) * rate_hz + 1e-6).astype(np.int64)
    index = np.arange(length.max(initial=0) + 2 * reach)
    taken = np.clip(begin[:, None] - reach + index, 0, clips.samples.shape[2] - 1)
    samples = np.take_along_axis(clips.samples, taken[:, None], axis=2)
    return pearson.normalised(samples, length, reach), length, reach, pick_s - begin / rate_hz
