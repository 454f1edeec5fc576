"""Pearson's coefficient at each lag, and its peak between the samples.

Each pick has a short window, and about it a long one that is wider by the largest lag on both sides. The short window
of one pick slides over the long window of the other.
"""

import math
from typing import NamedTuple

import numpy as np

from rtdd.catalog.correlation_outcomes import Lags, Outcome
from rtdd.correlation.dot_products import LANES, PADDING, add_dots
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Ints, Mask, Singles, as_index, starts_of
from rtdd.support.jit import inlined, kernel, signed, subroutine, unsigned

_PAIRS_AT_A_TIME = 1 << 20


class Windows(NamedTuple):
    """A long window for each pick. Its short one begins after `max_lag` samples, and has mean 0 and norm 1."""

    samples: Singles
    """Flat: `channels` rows of `width` for each window, and then `PADDING` zeros."""
    channels: int
    width: int
    length: Ints
    """The number of samples in each short window."""
    max_lag: Ints
    """The largest lag, in samples."""
    lead_s: Floats
    """From the short window's first sample to the pick."""
    rate_hz: Floats

    @property
    def by_channel(self) -> Singles:
        """A view of the samples by window, channel and time."""
        return self.samples[:-PADDING].reshape(len(self.length), self.channels, self.width)


class Peaks(NamedTuple):
    """The best match of each short window in a long one."""

    coefficient: Singles
    """The coefficient of largest size, with its sign; 0 if no lag could be tried."""
    lag_s: Singles
    """What must be added to the long window's pick to put it on the same wiggle as the short window's."""
    second_peak: Singles
    """The size of the next peak of the same sign."""
    at_edge: Mask
    """Whether the peak is at the first or last lag tried, so that the true one may lie beyond."""


class AcceptanceRules(NamedTuple):
    """What a peak must satisfy to give a differential time."""

    min_coefficient: float
    min_peak_ratio: float
    """The least (1 − second peak) / (1 − peak), which guards against skipping a cycle."""
    allow_reversed: bool
    """Whether a negative coefficient may be accepted."""


def normalised(samples: Array, length: Ints, max_lag: Ints | int) -> Singles:
    """Shift and scale long windows so that each short one has mean 0 and norm 1. A flat one becomes zeros.

    The axes of `samples` are window, channel and time.
    """
    index = np.arange(samples.shape[2])
    short = ((index >= max_lag) & (index < max_lag + length[:, None]))[:, None]
    samples = samples - samples.sum(axis=2, keepdims=True, where=short) / np.maximum(length, 1)[:, None, None]
    norm = np.sqrt(np.square(samples).sum(axis=(1, 2), keepdims=True, where=short))
    sound = norm > 1e-7 * np.abs(samples).max(axis=(1, 2), keepdims=True, initial=0)
    return (samples * np.divide(1, norm, out=np.zeros_like(norm), where=sound)).astype(np.float32)


def windows_of(samples: Floats, max_lag: int, rate_hz: float) -> Windows:
    """`Windows` from an array by window, channel and time, in which all picks are at the same sample."""
    count, channels, width = samples.shape
    length = np.full(count, width - 2 * max_lag)
    flat = np.pad(normalised(samples, length, max_lag).reshape(-1), (0, PADDING))
    return Windows(
        flat, channels, width, length, np.full(count, max_lag), np.zeros(count), np.full(count, float(rate_hz))
    )


def measure(windows: Windows, first: Index, second: Index, rules: AcceptanceRules, trusted: Mask | None = None) -> Lags:
    """The lag, coefficient and outcome of each pair of windows. The lag is to be added to the second pick.

    Each short window slides over the other's long one, and the larger peak wins. If only one of two picks is trusted,
    only its short window slides.
    """
    lags = Lags.filled(Outcome.FLAT, len(first))
    for low in range(0, len(first), _PAIRS_AT_A_TIME):
        a, b = first[low : low + _PAIRS_AT_A_TIME], second[low : low + _PAIRS_AT_A_TIME]
        short, long, count = np.concatenate([a, b]), np.concatenate([b, a]), len(a)
        peaks = slide(windows, short, long)
        size = np.abs(peaks.coefficient) * (1 if trusted is None else trusted[short] >= trusted[long])
        turned = size[count:] > size[:count]
        coefficient, lag_s, second_peak, at_edge = (
            np.where(turned, column[count:], column[:count]) for column in peaks
        )
        height = np.abs(coefficient)
        causes = {
            Outcome.FLAT: height == 0,
            Outcome.EDGE: at_edge,
            Outcome.REVERSED: (coefficient < 0) & (not rules.allow_reversed),
            Outcome.AMBIGUOUS: 1 - second_peak < rules.min_peak_ratio * (1 - height),
            Outcome.WEAK: height < rules.min_coefficient,
        }
        outcome = np.select(list(causes.values()), [np.uint8(cause) for cause in causes], np.uint8(Outcome.ACCEPTED))
        lags.put(np.arange(low, low + count), Lags(outcome, coefficient, lag_s).turned(turned))
    return lags


def slide(windows: Windows, short: Index, long: Index) -> Peaks:
    """For each k, slide the short window of pick `short[k]` over the long window of pick `long[k]`."""
    peaks = Peaks._make(np.zeros(len(short), kind) for kind in (np.float32, np.float32, np.float32, bool))
    start, order = starts_of(np.bincount(long, minlength=len(windows.length))), np.empty(len(long), np.uint32)
    _sort_by_window(as_index(long), start[:-1].copy(), order)
    parallel.divide(_slide, start, windows, (start, order, as_index(short)), LANES, peaks, cost=500, uneven=True)
    return peaks


@kernel
def _sort_by_window(long: Index, following: Index, order: Index) -> None:
    """A counting sort of the pairs by their long window. `following` holds each window's next free place."""
    for pair in range(len(long)):
        order[following[long[pair]]] = pair
        following[long[pair]] += 1


class _Scratch(NamedTuple):
    sums: Floats
    """Running sums of each channel, and below of all squares."""
    squares: Floats
    variance: Floats
    scale: Singles
    curve: Singles
    bits: Array
    """The curve's own memory, as int32."""
    tops: Index


@kernel
def _slide(low: int, high: int, windows: Windows, pairs: tuple[Index, Index, Index], lanes: int, peaks: Peaks) -> None:
    """The peaks of all pairs whose long windows are `low` to `high`; `_slide_over` has the formula."""
    width = windows.width
    curve, tops = np.zeros(width + lanes, np.float32), np.zeros(width + 1, np.uint32)
    running = np.zeros((windows.channels, width + 1)), np.zeros(width + 1)
    scratch = _Scratch(*running, np.zeros(width), np.zeros(width, np.float32), curve, curve.view(np.int32), tops)
    for long in range(low, high):
        if pairs[0][long] < pairs[0][long + 1]:
            _slide_over(long, windows, pairs, lanes, scratch, peaks)


@subroutine
def _slide_over(
    long: int, windows: Windows, pairs: tuple[Index, Index, Index], lanes: int, scratch: _Scratch, peaks: Peaks
) -> None:
    """c(j) = Σ tᵢ·xⱼ₊ᵢ / √(Σx² − (Σx)²/n) for each template t; several channels add to both sums."""
    start, order, shorts = pairs
    width, channels, data, curve = windows.width, windows.channels, windows.samples, scratch.curve
    max_lag, rate_hz, scaled_for = windows.max_lag[long], windows.rate_hz[long], -1
    total = windows.length[long] + 2 * max_lag
    _running_sums(data[long * channels * width :], width, total, scratch.sums, scratch.squares)
    for entry in range(start[long], start[long + 1]):
        pair = order[entry]
        short = signed(shorts[pair])
        length = windows.length[short]
        level = max_lag + (windows.lead_s[long] - windows.lead_s[short]) * rate_hz  # where the two picks meet
        first, last = max(int(level + 0.5) - max_lag, 0), min(int(level + 0.5) + max_lag, total - length)
        if last - first < 2:
            continue
        if length != scaled_for:
            _scales(scratch, length, total)
            scaled_for = length
        count = last - first + 1
        for at in range(count):
            curve[at] = 0
        for channel in range(channels):
            template = (short * channels + channel) * width + windows.max_lag[short]
            for at in range(0, count, lanes):
                add_dots(data, template, length, (long * channels + channel) * width + first + at, curve, at)
        coefficient, position, second_peak = _peak(scratch, scratch.scale[first:], count)
        peaks.coefficient[pair], peaks.second_peak[pair] = coefficient, second_peak
        peaks.lag_s[pair] = (first + position - level) / rate_hz
        peaks.at_edge[pair] = position <= 0 or position >= count - 1


@inlined
def _running_sums(data: Singles, width: int, total: int, sums: Floats, squares: Floats) -> None:
    for at in range(total):
        energy = 0.0
        for channel in range(len(sums)):
            value = float(data[channel * width + at])
            sums[channel, at + 1] = sums[channel, at] + value
            energy += value * value
        squares[at + 1] = squares[at] + energy


@inlined
def _scales(scratch: _Scratch, length: int, total: int) -> None:
    """1/√(Σx² − (Σx)²/n) at each position, and 0 where rounding is all there is."""
    sums, squares, variance, scale = scratch.sums, scratch.squares, scratch.variance, scratch.scale
    count, ahead, share = total - length + 1, squares[length:], 1 / length
    for at in range(count):
        variance[at] = ahead[at] - squares[at]
    for channel in range(len(sums)):
        behind, ahead = sums[channel], sums[channel, length:]
        for at in range(count):
            variance[at] -= (ahead[at] - behind[at]) ** 2 * share
    least = np.float32(1e-10 * squares[total])
    for at in range(count):
        value = np.float32(variance[at])
        scale[at] = np.float32(1) / np.sqrt(value) if value > least else np.float32(0)


@inlined
def _peak(scratch: _Scratch, scale: Singles, count: int) -> tuple[float, float, float]:
    """Scale the curve; return its largest peak, the position, and the next peak of that sign."""
    curve, bits, tops = scratch.curve, scratch.bits, scratch.tops
    for at in range(count):
        curve[at] *= scale[at]
    largest = np.int32(0)
    for at in range(count):  # whole numbers order like the sizes of floats, and their maximum vectorises
        largest = np.int32(max(largest, np.int32(bits[at] & 0x7FFFFFFF)))
    least = np.float32(0.6) * np.int32(largest).view(np.float32)  # a lower sample cannot be part of a second peak
    # Peaks fall at random, so they are listed, and then ranked, without a branch.
    curve[count], found, rising = 0, unsigned(0), True
    for at in range(count):
        size, following = abs(curve[at]), abs(curve[at + 1])
        turns = curve[at] * curve[at + 1] <= 0
        tops[found] = at
        found += unsigned(rising & (size > least) & (turns | (size >= following)))
        rising = turns | (following > size)
    best, where, positive, negative = 0.0, 0, (0.0, 0.0), (0.0, 0.0)
    for top in range(found):
        at = signed(tops[top])
        value = float(curve[at])
        size = _height(curve[at - 1], value, curve[at + 1]) if 0 < at < count - 1 else abs(value)
        up, down = size * (value > 0), size * (value < 0)
        positive = max(positive[0], up), max(positive[1], min(positive[0], up))
        negative = max(negative[0], down), max(negative[1], min(negative[0], down))
        where, best = at if size > best else where, max(size, best)
    shift = _shift(curve[where - 1], curve[where], curve[where + 1]) if 0 < where < count - 1 else 0.0
    second_peak = positive[1] if curve[where] > 0 else negative[1]
    return math.copysign(min(best, 1.0), curve[where]), where + shift, min(second_peak, 1.0)


@inlined
def _height(before: float, top: float, after: float) -> float:
    """|A| of A·cos(ω(k − δ)) through three samples. With under four samples to a cycle, just the middle one."""
    room = 4 * top * top - (before + after) ** 2
    return (
        abs(top) * math.sqrt(1 + (after - before) ** 2 / room) if top * (before + after) >= 0 and room > 0 else abs(top)
    )


@inlined
def _shift(before: float, top: float, after: float) -> float:
    """That cosine's δ. A parabola would pull it towards 0, and serves only where the cosine does not."""
    cosine, slope = (before + after) / (2 * float(top)), (after - before) / (2 * float(top))
    if not 0 <= cosine < 1:
        return slope / (2 - 2 * cosine) if cosine < 0 else 0.0
    return math.atan(slope / math.sqrt(1 - cosine * cosine)) / math.acos(cosine)
