"""From filtered stretches to the windows that are correlated, and how far each stands above its noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtdd.catalog.columns import NANOS
from rtdd.correlation import pearson
from rtdd.correlation.dot_products import PADDING
from rtdd.correlation.pearson import Windows
from rtdd.correlation.sensor_task import SensorTask
from rtdd.correlation.window_plan import WindowPlan
from rtdd.support.arrays import Floats, Ints, Singles
from rtdd.support.jit import kernel
from rtdd.waveforms.components import FilteredWindows

_WINDOWS_FOR_PERIOD = 64


class Batch(NamedTuple):
    """The long windows of some of a task's picks. The columns are as in `pearson.Windows`."""

    rows: Ints
    samples: Singles
    """By window, channel and time."""
    length: Ints
    max_lag: int
    lead_s: Floats
    rate_hz: float
    snr: Floats
    """By window and channel: the RMS of the short window over that of the quietest stretch near it. 0 if unsound."""


def cut(task: SensorTask, plan: WindowPlan, filtered: FilteredWindows) -> Batch:
    """Cut the long windows, which all lie within the spans that were checked for damage."""
    rate_hz, (start_s, end_s) = filtered.rate_hz, plan.windows_s(task.travel_time_s[filtered.rows])
    pick_s, max_lag = (task.time_ns[filtered.rows] - filtered.first_ns) / NANOS, int(plan.max_delay_s * rate_hz + 1e-6)
    begin = np.ceil((pick_s + start_s) * rate_hz).astype(np.int64)
    length = np.floor((end_s - start_s) * rate_hz + 1e-6).astype(np.int64)
    index = np.arange(length.max(initial=0) + 2 * max_lag)
    taken = np.clip(begin[:, None] - max_lag + index, 0, filtered.samples.shape[2] - 1)
    samples = pearson.normalised(np.take_along_axis(filtered.samples, taken[:, None], axis=2), length, max_lag)
    snr, end = np.zeros(samples.shape[:2]), (filtered.length_s * rate_hz).astype(np.int64)
    _ratios(np.ascontiguousarray(filtered.samples), begin, length, int(plan.margin_s / 2 * rate_hz), end, snr)
    return Batch(filtered.rows, samples, length, max_lag, pick_s - begin / rate_hz, rate_hz, snr)


@kernel
def _ratios(samples: Floats, begin: Ints, length: Ints, tapered: int, end: Ints, snr: Floats) -> None:
    """The noise is that of the quietest block of half a short window, after the first `tapered` samples."""
    for row in range(len(samples)):
        block, last = max(length[row] // 2, 4), min(end[row], samples.shape[2])
        for channel in range(samples.shape[1]):
            values, signal = samples[row, channel], 0.0
            for at in range(max(begin[row], 0), min(begin[row] + length[row], last)):
                signal += values[at] ** 2
            noise = signal = signal / max(length[row], 1)
            for first in range(tapered, last - block + 1, block):
                energy = 0.0
                for at in range(first, first + block):
                    energy += values[at] ** 2
                noise = min(noise, energy / block)
            snr[row, channel] = math.sqrt(signal / max(noise, 1e-12 * signal)) if signal > 0 else 0.0


def joined(batches: Sequence[Batch], count: int) -> tuple[Windows, Floats]:
    """A window and its ratios of signal to noise for each of `count` picks. One that is in no batch has length 0."""
    channels, width = (max(batch.samples.shape[axis] for batch in batches) for axis in (1, 2))
    (length, max_lag), (lead_s, rate_hz) = np.zeros((2, count), np.int64), np.zeros((2, count))
    flat, snr = np.zeros(count * channels * width + PADDING, np.float32), np.zeros((count, channels))
    windows = Windows(flat, channels, width, length, max_lag, lead_s, rate_hz)
    for batch in batches:
        rows = batch.rows
        windows.by_channel[rows, :, : batch.samples.shape[2]], snr[rows] = batch.samples, batch.snr
        length[rows], max_lag[rows], lead_s[rows], rate_hz[rows] = batch[2:6]
    return windows, snr


def one_channel(windows: Windows, channel: int, picks: Ints) -> Windows:
    """The windows of these picks, in their order, with one channel alone."""
    length, max_lag = windows.length[picks], windows.max_lag[picks]
    samples = pearson.normalised(windows.by_channel[picks, channel : channel + 1], length, max_lag[:, None])
    flat = np.pad(samples.reshape(-1), (0, PADDING))
    return Windows(flat, 1, windows.width, length, max_lag, windows.lead_s[picks], windows.rate_hz[picks])


def dominant_period_s(windows: Windows, snr: Floats) -> float:
    """The median of 2π·RMS(x)/RMS(dx/dt) over some of the windows, each on its clearest channel."""
    picks = np.flatnonzero(snr.any(axis=1))
    picks = picks[:: len(picks) // _WINDOWS_FOR_PERIOD + 1]
    samples = windows.by_channel[picks, snr[picks].argmax(axis=1)].astype(float)
    ratio = np.linalg.norm(samples, axis=1) / np.maximum(np.linalg.norm(np.diff(samples), axis=1), 1e-30)
    return float(np.median(2 * np.pi * ratio / windows.rate_hz[picks])) if len(picks) else 0.0
