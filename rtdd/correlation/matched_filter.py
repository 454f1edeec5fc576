"""The matched filter's sums: Pearson's coefficient at every sample, by FFTs in overlapping blocks.

The coefficients of a template's channels are stacked at their own moveout, as in Gibbons and Ringdal (2006).
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from rtdd.support.arrays import Array, Floats, Ints, Singles
from rtdd.support.jit import kernel

_SINGLE_PRECISION_RANGE = 1000
"""A transform's rounding goes with its loudest sample. Beyond this ratio to the quietest window, it takes float64."""


class Template(NamedTuple):
    """One event's waveform windows, a row for each. Its reference sample is that of its origin time."""

    channel: Ints
    """The number of each window's channel."""
    offset: Ints
    """Samples from the template's reference sample to each window's first."""
    samples: Singles
    """The windows, each with mean 0 and Euclidean norm 1."""
    norm: Floats
    """The norm that each had before, which keeps its amplitude."""


class Channel:
    """A stretch of data with its transform, which all templates share."""

    def __init__(self, samples: Singles, length: int) -> None:
        """`samples` are NaN in gaps, and `length` is that of the templates."""
        self._size, count = 1 << (12 * length).bit_length(), len(samples) - length + 1
        self._hop = self._size - length + 1
        padded = np.zeros(-(-count // self._hop) * self._hop + length - 1, np.float32)
        self.scale = np.empty(count, np.float32)
        """1/√(Σx² − (Σx)²/n) of each window; 0 where it has a gap or is flat."""
        _scales(samples, length, padded, self.scale)
        self.samples = padded[: len(samples)]
        blocks = np.lib.stride_tricks.sliding_window_view(padded, self._size)[:: self._hop]
        wide = max(padded.max(), -padded.min()) * self.scale.max() > _SINGLE_PRECISION_RANGE
        self._spectra = fft.rfft(blocks.astype(float) if wide else blocks)

    def add_to(self, window: Singles, first: int, total: Singles, channel_count: Singles) -> None:
        """total[i] += the window's coefficient with the data from `first + i`, and count it where there are data."""
        spectrum = fft.rfft(window.astype(self._spectra.real.dtype), self._size).conj()
        _add(fft.irfft(self._spectra * spectrum, overwrite_x=True), self._hop, self.scale, first, total, channel_count)

    def coefficients(self, window: Singles, first: int, count: int) -> Floats:
        """The window's coefficients with the data at `count` positions from `first` on, summed directly.

        They are 0 where the data have a gap. The window may be shorter than the templates.
        """
        out = np.empty(count)
        _slide(window, self.samples[first : first + count + len(window) - 1], out)
        return out * (self.scale[first : first + count] > 0)


def stack(template: Template, channels: list[Channel], first: int, count: int) -> tuple[Singles, Singles]:
    """For each position of the template's reference sample: the sum of its coefficients, and how many there are."""
    total, channel_count = np.zeros((2, count), np.float32)
    for channel, offset, window in zip(template.channel, template.offset.tolist(), template.samples, strict=True):
        channels[channel].add_to(window, first + offset, total, channel_count)
    return total, channel_count


@kernel
def _scales(samples: Singles, length: int, filled: Singles, scale: Singles) -> None:
    """scale[j] = 1/√(Σx² − (Σx)²/n) over the n samples from j on, and `filled` = the samples with 0 for NaN.

    The running sums begin anew for each `length` windows, so that a loud stretch leaves no rounding behind.
    """
    for at in range(len(samples)):
        filled[at] = 0 if np.isnan(samples[at]) else samples[at]
    for low in range(0, len(scale), length):
        total = squares = seen = 0.0
        gaps = 0
        for at in range(low, min(low + length, len(scale)) + length - 1):
            value = np.float64(filled[at])
            total, squares, seen = total + value, squares + value * value, seen + value * value
            gaps += int(np.isnan(samples[at]))
            first = at - length + 1
            if first >= low:
                variance, old = squares - total * total / length, np.float64(filled[first])
                scale[first] = 1 / np.sqrt(variance) if gaps == 0 and variance > 1e-13 * seen + 1e-70 else 0
                total, squares, gaps = total - old, squares - old * old, gaps - int(np.isnan(samples[first]))


@kernel
def _add(blocks: Array, hop: int, scale: Singles, first: int, total: Singles, channel_count: Singles) -> None:
    """total[i] += dot product · scale, from blocks of which the first `hop` values are valid (overlap-save)."""
    for block in range(first // hop, len(blocks)):
        low, high = max(block * hop, first), min(block * hop + hop, first + len(total))
        dots, scales, sums, counts = (
            blocks[block, low - block * hop :],
            scale[low:],
            total[low - first :],
            channel_count[low - first :],
        )
        for i in range(high - low):
            sums[i] += dots[i] * scales[i]
        for i in range(high - low):
            counts[i] += np.float32(scales[i] > 0)


@kernel
def _slide(window: Singles, data: Singles, out: Floats) -> None:
    """out[j] = Σ(wᵢ − w̄)·xⱼ₊ᵢ / √(Σ(w − w̄)² · (Σx² − (Σx)²/n)), for the window w and the data x."""
    count, mean, norm = len(window), 0.0, 0.0
    for value in window:
        mean += value / count
    for value in window:
        norm += (value - mean) ** 2
    for at in range(len(out)):
        dot = total = squares = 0.0
        part = data[at:]
        for i in range(count):
            value = np.float64(part[i])
            dot, total, squares = dot + (window[i] - mean) * value, total + value, squares + value * value
        variance = (squares - total * total / count) * norm
        out[at] = dot / np.sqrt(variance) if variance > 0 else 0.0
