"""One chunk of time against all templates: the peaks of their stacks, with a lag and an amplitude for each window."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from rtdd.correlation.matched_filter import Channel, Template, stack
from rtdd.support.arrays import Array, Floats, Ints
from rtdd.waveforms.continuous import SampleGrid
from rtdd.waveforms.matching import fetch_renamed
from rtdd.waveforms.traces import Source

SEGMENT = 1 << 15
"""The MAD is taken over so many samples of the grid. Chunks are whole segments, so their length changes nothing."""

_MAD_PER_SIGMA = 0.6745
_CERTAIN_COEFFICIENT = 0.75
"""A mean coefficient above this is a detection however much the coefficients about it scatter."""
_FINE_STEPS = 16


class Peak(NamedTuple):
    """A detection by one template. Checkpoints hold these, so its name and the order of its fields must stay."""

    template: int
    sample: int
    """Where the template's reference sample falls on the grid."""
    coefficient: float
    """The mean over the channels that have data."""
    mad_ratio: float
    """The stack's height as a multiple of its median absolute deviation (MAD)."""
    windows: Floats
    """A row for each of the template's windows: the lag in samples, its coefficient, and the amplitude ratio.

    The lag is positive if the data come later than the stack's peak says, and the ratio is of the data to the template.
    A window without data has NaN. The coefficient is negative where the window fits better upside down.
    """


@dataclass(frozen=True)
class Scan:
    """All that is needed to scan any chunk of time. It is sent once to each machine."""

    source: Source
    grid: SampleGrid
    streams: Sequence[str]
    """NET.STA.LOC.CHA of each channel, sorted. The templates name their channels by their places in this list."""
    templates: Sequence[Template]
    lag_lengths: Sequence[Ints]
    """For each template and window, how many of its first samples a lag is measured with."""
    threshold: float
    """A peak must exceed this many times the MAD of the stack."""
    least_channels: int
    max_lag: int
    """How far one channel's peak may lie from the stack's, in samples."""
    spacing: int
    """The least number of samples between two peaks."""
    barred: Mapping[str, frozenset[str]]
    """For each sensor, the location codes under which it is not to be looked for."""

    @property
    def length(self) -> int:
        """The number of samples in a template's window, which is the same for all."""
        return int(self.templates[0].samples.shape[1])


def scan_chunk(scan: Scan, segments: range) -> tuple[list[Peak], Floats, list[str]]:
    """The peaks of all templates in these segments, how many segments' worth of data each channel has, and renamings.

    The stack is Σc/√n over the n channels with data. A peak is its highest value within `spacing` samples, if that is
    over the threshold.
    """
    first, count, pad = segments.start * SEGMENT, len(segments) * SEGMENT, scan.spacing
    reach = max(scan.length // 2, scan.max_lag + 8)
    before = pad + reach - min(int(template.offset.min()) for template in scan.templates)
    after = pad + reach + scan.length + max(int(template.offset.max()) for template in scan.templates)
    channels, renamed, stretch = [], [], (first - before, before + count + after)
    for sensor, group in groupby(scan.streams, lambda stream: stream[:-1]):
        request = scan.grid.request(streams := list(group), np.array(stretch[:1]), stretch[1])
        traces, others = fetch_renamed(scan.source, request, scan.barred[sensor])
        renamed += [f"{other} for {sensor}" for other in others]
        channels += [Channel(scan.grid.samples(traces, stream, *stretch), scan.length) for stream in streams]
    covered = np.array([(one.scale[max(before, 0) :][:count] > 0).mean() for one in channels]) * len(segments)
    peaks = []
    for number, template in enumerate(scan.templates if covered.any() else ()):
        total, channel_count = stack(template, channels, before - pad, count + 2 * pad)
        # In noise a sum grows as the root of its terms, so this has one MAD however many channels have gaps.
        score = total / np.sqrt(np.maximum(channel_count, 1)) * (channel_count >= scan.least_channels)
        mads = np.array([_mad(part, scan.length) for part in score[pad:-pad].reshape(len(segments), -1)])
        high = np.flatnonzero(score[pad:-pad].reshape(len(segments), -1) > (scan.threshold * mads)[:, None])
        tops = maximum_filter1d(score, 2 * pad + 1)[high + pad] == score[high + pad] if len(high) else []
        for at in high[tops].tolist():
            mean = float(total[at + pad] / channel_count[at + pad])
            if (windows := _measure(scan, number, channels, before + at, reach)) is not None:
                peaks.append(
                    Peak(number, first + at, min(mean, 1), float(score[at + pad] / mads[at // SEGMENT]), windows)
                )
    return peaks, covered, renamed


def _mad(score: Array, length: int) -> float:
    """The median absolute deviation of a stack from zero.

    It is never less than the 0.6745/√length that white noise gives, nor than 1.5 times that where there are few data.
    """
    sizes, least = np.abs(score[::3]), _MAD_PER_SIGMA / np.sqrt(length)
    sizes = sizes[sizes > 0]
    return max(float(np.median(sizes)) if len(sizes) else 0, least * (1.5 if len(sizes) < 4 * length else 1))


def _measure(scan: Scan, number: int, channels: list[Channel], at: int, reach: int) -> Floats | None:
    """The rows of `Peak.windows`, or None for a peak that rests on a few channels, or that chance explains.

    Where another earthquake or a glitch rings, coefficients scatter more widely than the MAD says. So a peak must also
    stand out from the coefficients just about it.
    """
    template, windows, curves = scan.templates[number], [], []
    for channel, offset, samples, norm, length in zip(*template, scan.lag_lengths[number], strict=True):
        own, first = channels[channel], at + int(offset)
        if own.scale[first] == 0:
            windows.append((np.nan,) * 3)
            continue
        curves.append(curve := own.coefficients(samples, first - reach, 2 * reach + 1))
        lag_curve = (
            curve if length == len(samples) else own.coefficients(samples[:length], first - reach, 2 * reach + 1)
        )
        lag, coefficient = _interpolated_peak(lag_curve, scan.max_lag)
        if (upside_down := _interpolated_peak(-lag_curve, scan.max_lag)[1]) > coefficient:
            lag, coefficient = np.nan, -upside_down
        windows.append((lag, coefficient, _interpolated_peak(curve, scan.max_lag)[1] / own.scale[first] / norm))
    nearby = np.array(curves)
    central, scatter = nearby[:, reach], np.sqrt(np.square(np.median(np.abs(nearby), axis=1)).sum())
    broad = np.median(central) > 0.5 * central.mean()
    distinct = central.sum() > 0.75 * scan.threshold * scatter or central.mean() > _CERTAIN_COEFFICIENT
    return np.array(windows) if broad and distinct else None


def _interpolated_peak(curve: Floats, max_lag: int) -> tuple[float, float]:
    """The lag from the curve's middle, in samples, and the height of its highest point within `max_lag`.

    The curve is upsampled by Lanczos's window, and a parabola is put through the top. At the edge of the search the lag
    is NaN.
    """
    middle = len(curve) // 2
    top = int(curve[middle - max_lag : middle + max_lag + 1].argmax()) - max_lag
    fine = _UPSAMPLING @ curve[middle + top - 6 : middle + top + 7]
    before, height, after = fine[(best := int(fine[1:-1].argmax()) + 1) - 1 : best + 2]
    shift = (after - before) / (2 * bend) if (bend := 2 * height - before - after) > 0 else 0
    return (top + (best + shift) / _FINE_STEPS - 1 if abs(top) < max_lag else np.nan), min(height, 1)


_TAP_OFFSETS = np.linspace(-1, 1, 2 * _FINE_STEPS + 1)[:, None] - np.arange(-6, 7)
_UPSAMPLING = np.sinc(_TAP_OFFSETS) * np.sinc(_TAP_OFFSETS / 7)
