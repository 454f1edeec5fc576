"""Reading a task's windows from each instrument that `waveforms.matching` finds at its station."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtdd.catalog.columns import NANOS
from rtdd.catalog.correlation_outcomes import Outcome
from rtdd.correlation import long_windows
from rtdd.correlation.long_windows import Batch
from rtdd.correlation.pearson import Windows
from rtdd.correlation.sensor_task import SensorTask
from rtdd.correlation.window_plan import WindowPlan, plan_windows
from rtdd.support import memory
from rtdd.support.arrays import Floats, Ints, Mask
from rtdd.waveforms import components, matching
from rtdd.waveforms.components import FilteredWindows, Processing, Spans
from rtdd.waveforms.matching import Codes
from rtdd.waveforms.traces import Source, Traces

_WINDOWS_AT_A_TIME = 1500
_FEWEST_SAMPLES = 4
_ENOUGH_SNR = 20
"""Beyond this, the unlikeness of the events limits a lag, and not the noise."""


class Instrument(NamedTuple):
    """One instrument's windows of one component, with a row for each of the task's picks."""

    sensors: list[str]
    """Its names, of which it has several if it was renamed."""
    plan: WindowPlan
    windows: Windows
    snr: Floats
    """By pick and channel; 0 where there is no sound window."""
    period_s: float
    """The dominant one."""

    @property
    def has_window(self) -> Mask:
        """Which picks it recorded soundly."""
        return self.windows.length >= _FEWEST_SAMPLES

    @property
    def sharpness(self) -> float:
        """Noise moves a lag by about the period over the ratio of signal to noise. This is the inverse of that."""
        snr = float(np.median(self.snr[self.has_window].max(axis=1)))
        return (min(snr, _ENOUGH_SNR) - 1) / self.period_s if self.period_s else 0.0


@dataclass
class _Cuts:
    """What one sensor has given of one component."""

    done: Mask
    """The picks that it was looked at for."""
    batches: list[Batch] = field(default_factory=list)


class WindowReader:
    """Reads and filters a task's windows. A band's first data settle its plan."""

    def __init__(
        self, task: SensorTask, source: Source, see: Callable[[str, str, Spans, FilteredWindows], None] | None = None
    ) -> None:
        """`see` is shown the sensor, the component, the spans and the windows of each batch."""
        self._task, self._source, self._see = task, source, see
        self.outcome = np.full(len(task.time_ns), Outcome.NO_WAVEFORM, np.uint8)
        """For each pick, `ACCEPTED` if any sensor gave it a window, or else the reason why none did."""
        self.seen: set[str] = set()
        """The sensors that had any data."""
        self._unknown = plan_windows(task.settings, task.wave, task.s_minus_p_s, None)
        self._plans: dict[str, tuple[WindowPlan, float]] = {}
        self._needed: dict[Codes, list[WindowPlan]] = defaultdict(list)
        self._asked: dict[tuple[Codes, str], Mask] = defaultdict(self._no_picks)
        self._cuts: dict[str, dict[str, _Cuts]] = defaultdict(lambda: defaultdict(lambda: _Cuts(self._no_picks())))
        self._held, self._votes = 0, Counter[str]()

    def _no_picks(self) -> Mask:
        return np.zeros(len(self.outcome), bool)

    def steps(self) -> Iterator[Sequence[Codes]]:
        """The searches, from the exact ones to looser ones. Once a station code has data, no other is tried."""
        wanted = self._task.wanted
        for step in wanted.searches(self._source.remote):
            if wanted.mapped is not None or all(Codes.of(name).station == step[0].station for name in self.seen):
                yield step

    def read(self, step: Sequence[Codes], component: str, picks: Mask) -> bool:
        """Read the windows of these picks by each of a step's searches. Returns whether any new one was made."""
        before = self._held
        for search in step:
            rows = np.flatnonzero(picks & ~self._asked[search, component])
            rows = rows[np.argsort(self._task.time_ns[rows], kind="stable")]
            self._asked[search, component][rows] = True
            for low in range(0, len(rows), _WINDOWS_AT_A_TIME):
                self._read_batch(search, component, rows[low : low + _WINDOWS_AT_A_TIME])
        if self._task.wanted.is_ambiguous(self.seen):
            self.outcome[:] = Outcome.SEVERAL_NETWORKS
        return self._held > before

    def instruments(self, component: str) -> list[Instrument]:
        """Those that have windows so far: the picks' own first, and then the one with the better signal."""
        task, found = self._task, []
        rows = {
            sensor: np.concatenate([batch.rows for batch in cuts.batches])
            for sensor, cuts in self._cuts[component].items()
            if cuts.batches and not task.wanted.is_ambiguous(self.seen)
        }
        extents = {sensor: (task.time_ns[own].min(), task.time_ns[own].max()) for sensor, own in rows.items()}
        for sensors in matching.instruments(extents):
            batches = [batch for sensor in sensors for batch in self._cuts[component][sensor].batches]
            windows, snr = long_windows.joined(batches, len(self.outcome))
            plan = self._plans[Codes.of(sensors[0]).band][0]
            found.append(Instrument(sensors, plan, windows, snr, long_windows.dominant_period_s(windows, snr)))
        found = [one for one in found if one.has_window.any()]
        return sorted(found, key=lambda one: (max(map(task.wanted.closeness, one.sensors)), one.sharpness))[::-1]

    def _spans(self, plan: WindowPlan, rows: Ints, margin_s: float = 0) -> Spans:
        """The time that each of these picks' long windows covers."""
        start_s, end_s = plan.windows_s(self._task.travel_time_s[rows])
        edges = start_s - plan.max_delay_s, end_s + plan.max_delay_s
        start_ns, end_ns = (self._task.time_ns[rows] + (edge_s * NANOS).astype(np.int64) for edge_s in edges)
        margin_ns = int(margin_s * NANOS)
        return Spans(start_ns - margin_ns, end_ns + margin_ns, self._task.back_azimuth_deg[rows])

    def _fetch(self, search: Codes, letters: str, rows: Ints) -> tuple[Traces, list[str]]:
        """The data and their sensors. Until a search has found one, its spans are the longest that any could need."""
        plans, wanted = self._needed[search], self._task.wanted
        spans = [self._spans(plan, rows, plan.margin_s) for plan in plans or [self._unknown]]
        start_ns, end_ns = np.min([one.start_ns for one in spans], 0), np.max([one.end_ns for one in spans], 0)
        traces = self._source.fetch(search.request(letters, start_ns, end_ns))
        sensors = sorted(name for name in {stream[:-1] for stream in traces.streams} if wanted.admits(name, search))
        new = [plan for sensor in sensors if (plan := self._plan(sensor, traces)[0]) not in plans]
        again = bool(plans and new)
        plans += new
        return self._fetch(search, letters, rows) if again else (traces, sensors)

    def _plan(self, sensor: str, traces: Traces) -> tuple[WindowPlan, float]:
        """The plan and the usual rate of the sensor's band: the lowest at which it has a twentieth of its data."""
        if (band := Codes.of(sensor).band) not in self._plans:
            own = traces[np.flatnonzero(traces.stream.isin(name for name in traces.streams if name[:-1] == sensor))]
            rates_hz, group = np.unique(own.rate_hz, return_inverse=True)
            seconds = np.bincount(group, own.count / own.rate_hz)
            alike = np.isclose(rates_hz, rates_hz[(seconds >= 0.05 * seconds.sum()).argmax()], 0.005, 0)
            usual_hz, task = float(rates_hz[(seconds * alike).argmax()]), self._task
            self._plans[band] = plan_windows(task.settings, task.wave, task.s_minus_p_s, usual_hz), usual_hz
        return self._plans[band]

    def _read_batch(self, search: Codes, component: str, rows: Ints) -> None:
        task, loose = self._task, search.band == "*"
        made_of = matching.other_letters(component) if loose else component
        traces, sensors = self._fetch(search, components.letters_of(made_of), rows)
        self.seen.update(sensors)
        for sensor in sensors:
            cuts, (plan, usual_hz) = self._cuts[component][sensor], self._plan(sensor, traces)
            own = rows[~cuts.done[rows]]
            cuts.done[own], outcome = True, np.empty(len(own), np.uint8)
            processing = Processing(
                sensor, plan.steps, plan.margin_s, plan.rate_hz, usual_hz, task.inventory, self._votes
            )
            for filtered in components.process(traces, made_of, self._spans(plan, own), processing, outcome):
                if len(at := filtered.rows):
                    cuts.batches.append(batch := long_windows.cut(task, plan, filtered._replace(rows=own[at])))
                    outcome[at[batch.length < _FEWEST_SAMPLES]] = Outcome.RATE_TOO_LOW
                    self._held += batch.samples.nbytes
                    if self._see:
                        self._see(sensor, component, self._spans(plan, own[at]), filtered)
            better = (outcome == Outcome.ACCEPTED) | (self.outcome[own] == Outcome.NO_WAVEFORM)
            self.outcome[own[better]] = outcome[better]
            advice = "shorten the windows, or set waveformFiltering.resampling"
            memory.require(self._held, f"correlating {sensor}", advice)
        if traces.refused:
            self.outcome[rows[self.outcome[rows] == Outcome.NO_WAVEFORM]] = Outcome.REFUSED


def survey(reader: WindowReader, task: SensorTask, picks: Mask) -> list[Instrument]:
    """Look for a window for each of these picks, with no pairs in mind. Returns the instruments, the best first."""
    used = []
    for step in reader.steps():
        for component, among in task.components():
            if reader.read(step, component, picks & among & (reader.outcome != Outcome.ACCEPTED)):
                used.append(component)
    return [one for component in dict.fromkeys(used) for one in reader.instruments(component)]
