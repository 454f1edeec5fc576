"""All the pairs of one station and wave. Each window is read and filtered once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtdd.catalog.columns import NANOS
from rtdd.catalog.correlation_outcomes import Lags, Outcome
from rtdd.correlation import long_windows, pearson
from rtdd.correlation.pearson import AcceptanceRules
from rtdd.correlation.sensor_task import SensorTask
from rtdd.correlation.window_plan import window_settings
from rtdd.correlation.window_reader import Instrument, WindowReader
from rtdd.support.arrays import Array, Floats, Ints, Mask, as_index
from rtdd.support.errors import RtddError
from rtdd.waveforms.components import letters_of
from rtdd.waveforms.matching import Codes
from rtdd.waveforms.traces import Source

_VISIBLE_SNR = 2.0
"""Below this, noise alone keeps the coefficient of equal waveforms under about 0.7."""
_CROWDED = 0.1, 2.0
"""In units of the largest lag, by which each of two picks may be off."""


class ShownWindows(NamedTuple):
    """The long windows of one of a task's `shown` groups, on one channel."""

    stream: str
    picks: Ints
    start_s: Floats
    """Of each window, from its pick."""
    rate_hz: float
    samples: Array


@dataclass
class SensorResult:
    """What correlating one station and wave gave. `lags` has a row for each of the task's pairs."""

    lags: Lags
    outcome: Array
    """For each pick, `ACCEPTED` if it got a window, or else the reason."""
    sensors: list[str] = field(default_factory=list)
    """Those that pairs were measured on."""
    period_s: float = 0.0
    """The dominant period of the first of those."""
    assumed: dict[str, str] = field(default_factory=dict)
    """What the matching took for granted, each with the sensors that it concerns."""
    plans: list[str] = field(default_factory=list)
    """For the log: the window and filter of each component that was used."""
    shown: dict[int, ShownWindows] = field(default_factory=dict)


def measure(task: SensorTask, source: Source) -> SensorResult:
    """Correlate each of the task's pairs on the first instrument and component that has sound windows of both picks.

    A pair that is rejected while one of its windows shows only noise gets a try on the next.
    """
    reader = WindowReader(task, source)
    done = SensorResult(Lags.filled(Outcome.NO_WAVEFORM, len(task.first)), reader.outcome)
    noisy = np.zeros(len(task.first), bool)
    for number, step in enumerate(reader.steps()):
        letters: set[str] = set()
        for component, among in task.components():
            again = not number and not letters.issuperset(letters_of(component))
            letters.update(letters_of(component))
            pairs = np.flatnonzero(among[task.first] & (~done.lags.measured | (noisy & again)))
            if len(pairs) and _read(reader, task, (step, component), pairs, optional=bool(number and reader.seen)):
                for instrument in reader.instruments(component):
                    _measure_on(instrument, component, task, pairs, noisy, done)
                    pairs = pairs[~done.lags.measured[pairs] | noisy[pairs]]
        if done.lags.measured.all():
            break
    rest = np.flatnonzero(~done.lags.measured & (done.lags.outcome != Outcome.RATES_DIFFER))
    cause = np.maximum(reader.outcome[task.first[rest]], reader.outcome[task.second[rest]])
    done.lags.outcome[rest] = np.where(cause == Outcome.ACCEPTED, Outcome.CHANNELS_DIFFER, cause)
    return done


def _read(
    reader: WindowReader, task: SensorTask, what: tuple[Sequence[Codes], str], pairs: Ints, optional: bool
) -> bool:
    """The picks that hold their pairs back are read first. Their partners are read only if that gave a window."""
    first, second = task.first[pairs], task.second[pairs]
    wanted, lacking = np.zeros((2, len(task.time_ns)), bool)
    wanted[first] = wanted[second] = True
    found = reader.outcome == Outcome.ACCEPTED
    unmatched = found[first] & found[second]
    lacking[first[unmatched]] = lacking[second[unmatched]] = True
    try:
        if not reader.read(*what, lacking | (wanted & ~found)):
            return False
        reader.read(*what, wanted)
    except RtddError:
        # A source behind an archive is asked here for what the archive lacks, and need not be running.
        if not optional:
            raise
        return False
    return True


def _measure_on(
    instrument: Instrument, component: str, task: SensorTask, pairs: Ints, noisy: Mask, done: SensorResult
) -> None:
    """Measure those of the pairs that the instrument recorded, and mark in `noisy` those that deserve another try."""
    has_window, rate_hz, lags = instrument.has_window, instrument.windows.rate_hz, done.lags
    if not has_window.all():
        pairs = pairs[has_window[task.first[pairs]] & has_window[task.second[pairs]]]
    if np.ptp(rate_hz[has_window]):
        alike = np.isclose(rate_hz[task.first[pairs]], rate_hz[task.second[pairs]], 1e-4, 0)
        lags.outcome[pairs[~alike & ~lags.measured[pairs]]], pairs = Outcome.RATES_DIFFER, pairs[alike]
    if not len(pairs):
        return
    first, second, settings = task.first[pairs], task.second[pairs], task.settings
    least = window_settings(settings, task.wave).min_coefficient
    rules = AcceptanceRules(least, settings.min_peak_ratio, settings.allow_reversed)
    found = _on_channels(instrument, first, second, rules, task.trusted)
    if settings.check_lags and task.trusted is None:  # a single event may itself be in its reference
        crowded = _is_crowded(task.time_ns, instrument.plan.max_delay_s)
        found.outcome[(crowded[first] | crowded[second]) & (found.outcome <= Outcome.WEAK)] = Outcome.OVERLAPPED
    replaces = ~lags.measured[pairs] | _convinces(found, least)
    lags.put(pairs[replaces], found[replaces])
    visible = instrument.snr.max(axis=1) >= _VISIBLE_SNR
    noisy[pairs] = (lags.outcome[pairs] != Outcome.ACCEPTED) & ~(visible[first] & visible[second])
    if not replaces.any():
        return
    done.sensors += [sensor for sensor in instrument.sensors if sensor not in done.sensors]
    done.period_s = done.period_s or instrument.period_s
    done.plans.append(f"{instrument.sensors[0]}{component}: {instrument.plan}")
    done.assumed = task.wanted.assumed(instrument.sensors) | done.assumed
    for group, picks in enumerate(task.shown):
        if group not in done.shown and len(picks := picks[has_window[picks]]) > 1:
            done.shown[group] = _shown(instrument, component, picks)


def _is_crowded(time_ns: Ints, max_delay_s: float) -> Mask:
    """Which picks have another event's within reach of the search, which would then give the larger event's lag.

    Picks that all but coincide are of one earthquake that is listed twice.
    """
    order, crowded = np.argsort(time_ns), np.zeros(len(time_ns), bool)
    apart = np.diff(time_ns[order]) / NANOS
    close = (apart > _CROWDED[0] * max_delay_s) & (apart < _CROWDED[1] * max_delay_s)
    crowded[order[:-1][close]] = crowded[order[1:][close]] = True
    return crowded


def _convinces(lags: Lags, least: float) -> Mask:
    """Whether a second try may replace a rejection. It has its own chance to fit by accident, and often half the data.

    So its coefficient must be as significant in half as many samples: Fisher's z must be √2 times that of `least`.
    """
    higher = math.tanh(math.sqrt(2) * math.atanh(min(least, 1 - 1e-9)))
    return (lags.outcome == Outcome.ACCEPTED) & (np.abs(lags.coefficient) >= higher)


def _on_channels(
    instrument: Instrument, first: Array, second: Array, rules: AcceptanceRules, trusted: Mask | None
) -> Lags:
    """Two channels are correlated together. Where that fails, each is tried alone, lest a bad one spoil a good one."""
    windows, snr = instrument.windows, instrument.snr
    lags = pearson.measure(windows, first, second, rules, trusted)
    if windows.channels == 1:
        return lags
    sound = snr > 0
    complete = snr.min(axis=1) > 0
    whole = complete[first] & complete[second]
    failed = np.flatnonzero(~whole | (lags.outcome != Outcome.ACCEPTED))
    lags.put(np.flatnonzero(~whole), Lags.filled(Outcome.CHANNELS_DIFFER, int((~whole).sum())))
    for channel in range(windows.channels):
        if len(rows := failed[sound[first[failed], channel] & sound[second[failed], channel]]):
            picks, ends = np.unique(np.append(first[rows], second[rows]), return_inverse=True)
            alone, own = long_windows.one_channel(windows, channel, picks), None if trusted is None else trusted[picks]
            found = pearson.measure(alone, as_index(ends[: len(rows)]), as_index(ends[len(rows) :]), rules, own)
            beaten = (lags.outcome[rows] == Outcome.ACCEPTED) & (
                np.abs(lags.coefficient[rows]) > np.abs(found.coefficient)
            )
            replaces = ~whole[rows] | (_convinces(found, rules.min_coefficient) & ~beaten)
            lags.put(rows[replaces], found[replaces])
    return lags


def _shown(instrument: Instrument, component: str, picks: Ints) -> ShownWindows:
    windows, channel = instrument.windows, int(np.median(instrument.snr[picks], axis=0).argmax())
    picks = picks[np.isclose(windows.rate_hz[picks], rate_hz := float(windows.rate_hz[picks[0]]))]
    start_s = -windows.lead_s[picks] - windows.max_lag[picks] / rate_hz
    width = int((windows.length + 2 * windows.max_lag)[picks].min())
    letter = ("N/1", "E/2")[channel] if component == "H" else component
    return ShownWindows(
        instrument.sensors[0] + letter, picks, start_s, rate_hz, windows.by_channel[picks, channel, :width]
    )
