"""From raw traces to filtered windows of one component.

A component is a channel's last letter, or `H` for both horizontals together, `L2` for the length of their vector, `R`
for the radial and `T` for the transverse.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rtdd.catalog.columns import NANOS
from rtdd.catalog.correlation_outcomes import Outcome
from rtdd.catalog.inventory import Inventory
from rtdd.support.arrays import Array, Floats, Ints, Mask
from rtdd.support.jit import kernel
from rtdd.waveforms import damage, filters, interpolation
from rtdd.waveforms.filters import FilterStep
from rtdd.waveforms.traces import RawWindows, Traces

HORIZONTAL = ("H", "L2", "R", "T")
"""The components that are made from two channels."""

_SLIGHTLY_OFF = 0.005
"""A share of the sampling rate, as a drifting clock or a rounded header gives it."""
_ON_GRID = 0.01
"""Of a sample."""
_UNSOUND = int(Outcome.NO_WAVEFORM), int(Outcome.GAP), int(Outcome.FLAT)


class Spans(NamedTuple):
    """Windows' times, since 1970. A window needs all of its span; of the margin about it, it takes what is there."""

    start_ns: Ints
    end_ns: Ints
    back_azimuth_deg: Floats
    """Degrees from north, at the station towards the event."""


@dataclass(frozen=True)
class Processing:
    """Which sensor's traces to use, and how to resample and filter them. The inventory gives the azimuths."""

    sensor: str
    """NET.STA.LOC. and the band and instrument letters."""
    steps: Sequence[FilterStep]
    margin_s: float
    rate_hz: float
    """The rate to resample to; 0 keeps the recorded one."""
    usual_hz: float
    """The sensor's usual rate. One that is slightly off it, or off a simple multiple of it, is put right."""
    inventory: Inventory | None
    noise_votes: Counter[str]
    """The sum of `damage.noise_votes` over all that each sensor has given so far. Processing adds to it."""


class FilteredWindows(NamedTuple):
    """Filtered windows that have one sampling rate."""

    rows: Ints
    """The span that each window is of."""
    first_ns: Ints
    """The time of each window's first sample, which may lie in the margin."""
    rate_hz: float
    samples: Floats
    """By window, channel and time. A row ends in zeros where it is shorter than others."""
    length_s: Floats
    """How much of each row holds data."""


def letters_of(component: str) -> str:
    """The last letters of the channels that a component may be made from."""
    return "NE12" if component in HORIZONTAL else component


def process(
    traces: Traces, component: str, spans: Spans, processing: Processing, outcome: Array
) -> Iterator[FilteredWindows]:
    """Cut, resample, filter and rotate a window for each span, in batches of one sampling rate.

    `component` may also be several letters, which are tried in turn. `outcome` has a row for each span, and gets
    `ACCEPTED` or the reason why its window cannot be made. For `H` one sound channel will do; the other is then zeros.
    """
    outcome[:] = Outcome.NO_WAVEFORM
    streams, letters = set(traces.streams), letters_of(component)
    for names in (letters[:2], letters[2:]) if component in HORIZONTAL else letters:
        channels, rows = (
            [processing.sensor + letter for letter in names],
            np.flatnonzero(outcome == Outcome.NO_WAVEFORM),
        )
        if not len(rows) or streams.isdisjoint(channels):
            continue
        cuts, cause = _aligned(traces, channels, Spans._make(column[rows] for column in spans), processing)
        for rate_hz in np.unique(cuts.rate_hz[cuts.rate_hz > 0]).tolist():
            at = np.flatnonzero(cuts.rate_hz == rate_hz)
            own = Spans._make(column[rows[at]] for column in spans)
            samples, first_ns, causes = cuts.samples[at], cuts.first_ns[at], cause[at]
            begin, count = np.zeros((2, len(at)), np.int64)
            _keep_gapless_stretch(samples, *_inside(own, first_ns, rate_hz), _UNSOUND, causes, begin, count)
            first_ns, length_s = first_ns + np.rint(begin / rate_hz * NANOS).astype(np.int64), count / rate_hz
            good = (np.any if component == "H" else np.all)(causes == Outcome.ACCEPTED, axis=1)
            outcome[rows[at]] = np.where(good, Outcome.ACCEPTED, causes.max(axis=1))
            if processing.rate_hz:
                samples, rate_hz = filters.resample(samples, rate_hz, processing.rate_hz)
            if not filters.below_nyquist(processing.steps, rate_hz):
                outcome[rows[at[good]]] = Outcome.RATE_TOO_LOW
                continue
            samples = filters.apply(processing.steps, samples, rate_hz)
            if component == "L2":
                samples = np.hypot(samples[:, :1], samples[:, 1:])
            elif component in ("R", "T"):
                samples, oriented = _rotated(samples, channels, component, own, processing.inventory)
                outcome[rows[at[good & ~oriented]]] = Outcome.NO_ORIENTATION
                good &= oriented
            yield FilteredWindows(rows[at[good]], first_ns[good], rate_hz, samples[good], length_s[good])


def _inside(spans: Spans, first_ns: Ints, rate_hz: Floats | float) -> tuple[Ints, Ints]:
    """The first and the last sample of each span."""
    low, high = ((edge_ns - first_ns) * rate_hz / NANOS for edge_ns in (spans.start_ns, spans.end_ns))
    return np.ceil(low).astype(np.int64), np.floor(high).astype(np.int64)


def _aligned(traces: Traces, channels: list[str], spans: Spans, processing: Processing) -> tuple[RawWindows, Array]:
    """Samples by window, channel and time, on one grid and with NaN for damage; and each channel's kind of damage."""
    margin_ns = int(processing.margin_s * NANOS)
    cuts = [traces.cut(channel, spans.start_ns - margin_ns, spans.end_ns + margin_ns) for channel in channels]
    has_first = cuts[0].rate_hz > 0
    first_ns, recorded_hz = (np.where(has_first, cuts[0][column], cuts[-1][column]) for column in range(2))
    distinct, group = np.unique(recorded_hz, return_inverse=True)
    rate_hz = np.array([_nominal_hz(hz, processing.rate_hz or processing.usual_hz) for hz in distinct.tolist()])[group]
    width = max(cut.samples.shape[1] for cut in cuts)
    samples, cause = np.full((len(first_ns), len(cuts), width), np.nan), np.zeros((len(cuts), len(first_ns)), np.uint8)
    for number, cut in enumerate(cuts):
        processing.noise_votes[processing.sensor] += damage.noise_votes(cut.samples, cut.count)
        inside, has_noise = _inside(spans, cut.first_ns, cut.rate_hz), processing.noise_votes[processing.sensor] > 0
        cause[number] = damage.mark_windows(cut.samples, cut.count, *inside, has_noise)
        samples[:, number, : cut.samples.shape[1]] = cut.samples
        offset, step = (first_ns - cut.first_ns) * cut.rate_hz / NANOS, cut.rate_hz / np.maximum(rate_hz, 1e-300)
        off_grid = (cut.rate_hz > 0) & (np.abs(offset) + np.abs(step - 1) * cut.count > _ON_GRID)
        if off_grid.any():
            samples[off_grid, number] = interpolation.regridded(
                cut.samples[off_grid], offset[off_grid], step[off_grid], width
            )
            samples[off_grid & (np.abs(step - 1) > _SLIGHTLY_OFF), number] = np.nan
    return RawWindows(first_ns, rate_hz, cuts[0].count, samples), np.ascontiguousarray(cause.T)


def _nominal_hz(rate_hz: float, usual_hz: float) -> float:
    if not rate_hz:
        return 0.0
    larger = Fraction(max(rate_hz / usual_hz, usual_hz / rate_hz)).limit_denominator(5)
    nominal_hz = usual_hz * float(larger if rate_hz > usual_hz else 1 / larger)
    return nominal_hz if abs(rate_hz / nominal_hz - 1) <= _SLIGHTLY_OFF else rate_hz


@kernel
def _keep_gapless_stretch(
    samples: Floats, low: Ints, high: Ints, codes: tuple[int, ...], cause: Array, first: Ints, count: Ints
) -> None:
    """Keep the stretch with no gap about each span, less its mean, and move it to the start of its row.

    A channel that is unsound within the span becomes zeros, and `cause` says why. `first` and `count` get the stretch.
    """
    width, (no_waveform, gap, flat) = samples.shape[2], codes
    for row in range(len(samples)):
        begin, end, span = 0, width, (max(low[row], 0), min(high[row] + 1, width))
        for channel in range(samples.shape[1]):
            raw, missing, varies = samples[row, channel], 0, False
            for at in range(span[0], span[1]):
                missing, varies = missing + np.isnan(raw[at]), varies | (raw[at] != raw[span[0]])
            if not cause[row, channel]:
                empty = missing >= span[1] - span[0]
                cause[row, channel] = no_waveform if empty else gap if missing else 0 if varies else flat
            for at in range(0 if cause[row, channel] else width):
                if np.isnan(raw[at]):
                    begin, end = (max(begin, at + 1), end) if at < span[0] else (begin, min(end, at))
        first[row], count[row] = begin, end - begin
        for channel in range(samples.shape[1]):
            raw, total, kept = samples[row, channel], 0.0, 0 if cause[row, channel] else end - begin
            for at in range(kept):
                total += raw[begin + at]
            for at in range(kept):
                raw[at] = raw[begin + at] - total / kept
            raw[kept:] = 0


def _rotated(
    samples: Floats, channels: list[str], component: str, spans: Spans, inventory: Inventory | None
) -> tuple[Floats, Mask]:
    """R points away from the event, and T is 90° clockwise from R. Also returns where the orientation is known."""
    azimuths = []
    for channel in channels:
        usual = np.full(len(samples), {"N": 0.0, "E": 90.0}.get(channel[-1], np.nan))
        listed = usual if inventory is None else inventory.azimuths(channel, spans.start_ns / NANOS)
        azimuths.append(np.radians(np.where(np.isnan(listed), usual, listed)))
    (one, two), wanted = azimuths, np.radians(spans.back_azimuth_deg + (180 if component == "R" else 270))
    known = np.abs(np.sin(two - one)) > 0.5
    weights = (
        np.column_stack([np.sin(two - wanted), np.sin(wanted - one)]) / np.where(known, np.sin(two - one), 1)[:, None]
    )
    return np.einsum("wc,wct->wt", np.nan_to_num(weights), samples)[:, None], known
