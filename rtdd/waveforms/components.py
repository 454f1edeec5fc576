"""From raw traces to filtered windows of one component.

A component is a channel's last letter, or `H` for both horizontals together, `L2` for the length of their vector, `R`
for the radial and `T` for the transverse.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtdd.catalog.columns import NANOS
from rtdd.catalog.correlation_outcomes import Outcome
from rtdd.catalog.inventory import Inventory
from rtdd.support.arrays import Array, Floats, Ints, Mask
from rtdd.waveforms import filters
from rtdd.waveforms.filters import FilterStep
from rtdd.waveforms.traces import RawWindows, Traces

HORIZONTAL = ("H", "L2", "R", "T")
"""The components that are made from two channels."""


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
    inventory: Inventory | None


class FilteredWindows(NamedTuple):
    """Filtered windows that have one sampling rate."""

    rows: Ints
    """The span that each window is of."""
    first_ns: Ints
    """The time of each window's first sample, which may lie in the margin."""
    rate_hz: float
    samples: Floats
    """By window, channel and time. A row ends in zeros where it is shorter than others."""


def letters_of(component: str) -> str:
    """The last letters of the channels that a component may be made from."""
    return "NE12" if component in HORIZONTAL else component


def process(
    traces: Traces, component: str, spans: Spans, processing: Processing, outcome: Array
) -> Iterator[FilteredWindows]:
    """Cut, resample, filter and rotate a window for each span, in batches of one sampling rate.

    `outcome` has a row for each span, and gets `ACCEPTED` or the reason why its window cannot be made.
    """
    outcome[:] = Outcome.NO_WAVEFORM
    streams, letters = set(traces.streams), letters_of(component)
    for names in (letters[:2], letters[2:]) if component in HORIZONTAL else letters:
        channels, rows = (
            [processing.sensor + letter for letter in names],
            np.flatnonzero(outcome == Outcome.NO_WAVEFORM),
        )
        if not len(rows) or not streams.issuperset(channels):
            continue
        margin_ns = int(processing.margin_s * NANOS)
        cuts = _aligned(traces, channels, spans.start_ns[rows] - margin_ns, spans.end_ns[rows] + margin_ns)
        for rate_hz in np.unique(cuts.rate_hz[cuts.rate_hz > 0]).tolist():
            at = np.flatnonzero(cuts.rate_hz == rate_hz)
            own = Spans._make(column[rows[at]] for column in spans)
            samples, first_ns, outcome[rows[at]] = _gapless_stretch(cuts.samples[at], cuts.first_ns[at], rate_hz, own)
            if processing.rate_hz:
                samples, rate_hz = filters.resample(samples, rate_hz, processing.rate_hz)
            good = outcome[rows[at]] == Outcome.ACCEPTED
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
            yield FilteredWindows(rows[at[good]], first_ns[good], rate_hz, samples[good])


def _aligned(traces: Traces, channels: list[str], start_ns: Ints, end_ns: Ints) -> RawWindows:
    """Samples by window, channel and time. The second channel is taken at the first one's samples."""
    first = traces.cut(channels[0], start_ns, end_ns)
    samples = np.full((len(start_ns), len(channels), first.samples.shape[1]), np.nan)
    samples[:, 0] = first.samples
    if len(channels) == 1:
        return first._replace(samples=samples)
    half_ns = (NANOS / 2 / np.maximum(first.rate_hz, 1)).astype(np.int64)
    second = traces.cut(channels[1], np.where(first.rate_hz > 0, first.first_ns - half_ns, start_ns), end_ns + half_ns)
    width = min(samples.shape[2], second.samples.shape[1])
    samples[:, 1, :width] = second.samples[:, :width]
    return first._replace(
        samples=samples, rate_hz=np.where(np.isclose(second.rate_hz, first.rate_hz), first.rate_hz, 0)
    )


def _gapless_stretch(samples: Floats, first_ns: Ints, rate_hz: float, spans: Spans) -> tuple[Floats, Ints, Array]:
    """Keep the stretch with no gap about each span, less its mean, and move it to the start of its row.

    Returns the samples, the times of their first, and each window's outcome.
    """
    low = np.ceil((spans.start_ns - first_ns) * rate_hz / NANOS).astype(np.int64)[:, None]
    high = np.floor((spans.end_ns - first_ns) * rate_hz / NANOS).astype(np.int64)[:, None]
    index, missing = np.arange(samples.shape[2]), np.isnan(samples).any(axis=1)
    inside = (index >= low) & (index <= high)
    begin = np.where(missing & (index < low), index + 1, 0).max(axis=1)
    end = np.where(missing & (index > high), index, len(index)).min(axis=1)
    kept = ((index >= begin[:, None]) & (index < end[:, None]) & ~missing)[:, None]
    spread = np.max(samples, 2, where=inside[:, None], initial=-np.inf) > np.min(
        samples, 2, where=inside[:, None], initial=np.inf
    )
    samples = np.where(kept, samples, 0)
    samples -= kept * samples.sum(axis=2, keepdims=True) / np.maximum(kept.sum(axis=2, keepdims=True), 1)
    for row in np.flatnonzero(begin).tolist():
        samples[row] = np.roll(samples[row], -begin[row], axis=-1)
    causes = [(missing | ~inside).all(axis=1), (missing & inside).any(axis=1), ~spread.any(axis=1)]
    outcome = np.select(causes, [Outcome.NO_WAVEFORM, Outcome.GAP, Outcome.FLAT], Outcome.ACCEPTED)
    return samples, first_ns + np.rint(begin / rate_hz * NANOS).astype(np.int64), outcome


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
