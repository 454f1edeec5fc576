"""One chunk of time against all templates: the peaks of their stacks, with a lag and an amplitude for each window."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from rtdd.correlation.matched_filter import Channel, Template, stack
from rtdd.support.arrays import Array, Floats, Ints
from rtdd.waveforms.continuous import Grid
from rtdd.waveforms.traces import Source

SEGMENT = 1 << 15
"""The MAD is taken over so many samples of the grid. Chunks are whole segments, so their length changes nothing."""

_MAD_PER_SIGMA = 0.6745
_SURE = 0.75
_FINE_STEPS = 16


class Peak(NamedTuple):
    template: int
    sample: int
    """Where the template's reference sample falls on the grid."""
    coefficient: float
    ratio: float
    """To the MAD."""
    windows: Floats
    """For each of the template's: the lag in samples, its coefficient, and the amplitude ratio. NaN without data."""


@dataclass(frozen=True)
class Scan:
    source: Source
    grid: Grid
    streams: Sequence[str]
    """Sorted. The templates' channels are their numbers."""
    templates: Sequence[Template]
    lag_lengths: Sequence[Ints]
    """For each window, how much of it a lag is measured with."""
    threshold: float
    least_channels: int
    max_lag: int
    spacing: int
    """The least number of samples between two peaks."""

    @property
    def length(self) -> int:
        return int(self.templates[0].samples.shape[1])


def scan_chunk(scan: Scan, segments: range) -> tuple[list[Peak], Floats]:
    """Also returns for each channel how many segments' worth of data it has."""
    first, count, pad = segments.start * SEGMENT, len(segments) * SEGMENT, scan.spacing
    reach = max(scan.length // 2, scan.max_lag + 8)
    before = pad + reach - min(int(template.offset.min()) for template in scan.templates)
    after = pad + reach + scan.length + max(int(template.offset.max()) for template in scan.templates)
    channels, stretch = [], (first - before, before + count + after)
    for _, group in groupby(scan.streams, lambda stream: stream[:-1]):
        traces = scan.source.fetch(scan.grid.request(streams := list(group), np.array(stretch[:1]), stretch[1]))
        channels += [Channel(scan.grid.samples(traces, stream, *stretch), scan.length) for stream in streams]
    covered = np.array([(one.scale[max(before, 0) :][:count] > 0).mean() for one in channels]) * len(segments)
    peaks = []
    for number, template in enumerate(scan.templates if covered.any() else ()):
        total, live = stack(template, channels, before - pad, count + 2 * pad)
        # In noise a sum grows as the root of its terms, so this has one MAD however many channels have gaps.
        score = total / np.sqrt(np.maximum(live, 1)) * (live >= scan.least_channels)
        mads = np.array([_mad(part, scan.length) for part in score[pad:-pad].reshape(len(segments), -1)])
        high = np.flatnonzero(score[pad:-pad].reshape(len(segments), -1) > (scan.threshold * mads)[:, None])
        tops = maximum_filter1d(score, 2 * pad + 1)[high + pad] == score[high + pad] if len(high) else []
        for at in high[tops].tolist():
            mean = float(total[at + pad] / live[at + pad])
            if (windows := _measure(scan, number, channels, before + at, reach)) is not None:
                peaks.append(
                    Peak(number, first + at, min(mean, 1), float(score[at + pad] / mads[at // SEGMENT]), windows)
                )
    return peaks, covered


def _mad(score: Array, length: int) -> float:
    """About zero. It is never less than white noise gives; with few data it is taken as that of a narrower band."""
    sizes, least = np.abs(score[::3]), _MAD_PER_SIGMA / np.sqrt(length)
    sizes = sizes[sizes > 0]
    return max(float(np.median(sizes)) if len(sizes) else 0, least * (1.5 if len(sizes) < 4 * length else 1))


def _measure(scan: Scan, number: int, channels: list[Channel], at: int, reach: int) -> Floats | None:
    """None for a peak that rests on a few channels, or that chance explains.

    Where another earthquake or a glitch rings, coefficients scatter more widely than the MAD says. So a peak must also
    stand out from the coefficients just about it.
    """
    template, windows, curves = scan.templates[number], [], []
    for channel, offset, samples, norm, length in zip(*template, scan.lag_lengths[number], strict=True):
        own, first = channels[channel], at + int(offset)
        if own.scale[first] == 0:
            windows.append((np.nan,) * 3)
            continue
        curves.append(curve := own.about(samples, first - reach, 2 * reach + 1))
        brief = curve if length == len(samples) else own.about(samples[:length], first - reach, 2 * reach + 1)
        lag, coefficient = _summit(brief, scan.max_lag)
        windows.append((lag, coefficient, _summit(curve, scan.max_lag)[1] / own.scale[first] / norm))
    about = np.array(curves)
    central, scatter = about[:, reach], np.sqrt(np.square(np.median(np.abs(about), axis=1)).sum())
    broad = np.median(central) > 0.5 * central.mean()
    distinct = central.sum() > 0.75 * scan.threshold * scatter or central.mean() > _SURE
    return np.array(windows) if broad and distinct else None


def _summit(curve: Floats, max_lag: int) -> tuple[float, float]:
    """The highest point near the middle, by band-limited interpolation. At the edge of the search its lag is NaN."""
    middle = len(curve) // 2
    top = int(curve[middle - max_lag : middle + max_lag + 1].argmax()) - max_lag
    fine = _UPSAMPLING @ curve[middle + top - 6 : middle + top + 7]
    before, height, after = fine[(best := int(fine[1:-1].argmax()) + 1) - 1 : best + 2]
    shift = (after - before) / (2 * bend) if (bend := 2 * height - before - after) > 0 else 0
    return (top + (best + shift) / _FINE_STEPS - 1 if abs(top) < max_lag else np.nan), min(height, 1)


_APART = np.linspace(-1, 1, 2 * _FINE_STEPS + 1)[:, None] - np.arange(-6, 7)
_UPSAMPLING = np.sinc(_APART) * np.sinc(_APART / 7)
