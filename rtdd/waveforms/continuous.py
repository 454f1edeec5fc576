"""Long stretches of data, filtered and put on one grid of samples that is counted from 1970.

A sample's value does not depend on the stretch that it was asked for with.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtdd.catalog.columns import NANOS
from rtdd.support.arrays import Floats, Ints, Singles, differs_from_previous
from rtdd.waveforms import damage, filters, interpolation
from rtdd.waveforms.filters import FilterStep
from rtdd.waveforms.traces import RawWindows, Request, Traces

_SPIKE = 10.0
"""A lone sample is a spike if it leaps this many times as far as any other near it."""


@dataclass(frozen=True)
class SampleGrid:
    """The sample times k · `period_ns` since 1970, and the filter that data pass before they are put on them."""

    period_ns: int
    steps: Sequence[FilterStep]
    settling_samples: int
    """The samples that the filter needs before a stretch."""
    flat_s: float
    """Data that stay constant for so long are a gap."""

    @property
    def rate_hz(self) -> float:
        """Samples of the grid in a second."""
        return NANOS / self.period_ns

    def span_ns(self, first: Ints, count: Ints | int) -> tuple[Ints, Ints]:
        """The starts and ends of the raw data that are needed for `count` samples from each `first` on."""
        return (first - self.settling_samples) * self.period_ns, (
            first + count + self.settling_samples // 2
        ) * self.period_ns

    def request(self, streams: Sequence[str], first: Ints, count: Ints | int) -> Request:
        """What to ask of a source for these stretches of the grid. The streams must be of one sensor."""
        network, station, location, _ = streams[0].split(".")
        channels = tuple(stream.rpartition(".")[2] for stream in streams)
        return Request(network, station, location, channels * 2, *self.span_ns(first, count))

    def samples(self, traces: Traces, stream: str, first: int, count: int) -> Singles:
        """One stream's filtered values at `count` samples of the grid from `first` on.

        They are NaN where there are no data, or where those are too slowly sampled for the filter.
        """
        out = np.full(count, np.nan, np.float32)
        for piece in _pieces(traces, stream, *self.span_ns(np.array([first]), count)):
            raw, rate_hz = piece.samples, float(piece.rate_hz[0])
            if not filters.below_nyquist(self.steps, rate_hz) or len(raw) < interpolation.TAPS:
                continue
            damage.mark_continuous(raw, max(int(self.flat_s * rate_hz), 20), _SPIKE)
            if (missing := np.isnan(raw)).all():
                continue
            if missing.any():  # a straight line sets off no ringing
                raw[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), raw[~missing])
            raw -= raw[0]
            filtered = filters.apply(self.steps, raw, rate_hz)
            filtered[missing] = np.nan
            before_ns = first * self.period_ns - piece.start_ns
            bounds = np.r_[0, (-(before_ns[1:] // self.period_ns)).clip(0, count), count]
            at = piece.first + before_ns / NANOS * piece.rate_hz
            interpolation.fill_in_parts(filtered, bounds, at, piece.rate_hz / self.rate_hz, out)
        return out


class _Piece(NamedTuple):
    """Samples that are filtered together. The other columns have a row for each part that has a time of its own."""

    samples: Floats
    first: Ints
    start_ns: Ints
    rate_hz: Floats


def _pieces(traces: Traces, stream: str, start_ns: Ints, end_ns: Ints) -> Iterator[_Piece]:
    """Runs that follow each other within half a sample are one piece, though their times jitter or drift."""
    own = traces[np.flatnonzero(traces.stream.isin([stream]) & (traces.start_ns < end_ns) & (traces.end_ns > start_ns))]
    own = own[np.lexsort((own.first, own.start_ns))]
    own = own[np.flatnonzero(differs_from_previous(own.start_ns) | differs_from_previous(own.count))]
    late = (own.start_ns[1:] - own.end_ns[:-1]) / NANOS * own.rate_hz[1:] - 1
    follows = (np.abs(late) < 0.5) & np.isclose(own.rate_hz[1:], own.rate_hz[:-1], 1e-3)
    chain = np.cumsum(np.append(True, ~follows))[: len(own)]
    uneven = np.isin(chain, chain[1:][follows & ((np.abs(late) > 0.01) | (np.diff(own.rate_hz) != 0))])
    for number in np.unique(chain[uneven]):
        runs = own[np.flatnonzero(chain == number)]
        first = np.cumsum(runs.count) - runs.count
        taken = np.repeat(runs.first - first, runs.count) + np.arange(runs.count.sum())
        yield _Piece(runs.samples[taken], first, runs.start_ns, runs.rate_hz)
    for cut in _on_one_grid(own[np.flatnonzero(~uneven)], stream, start_ns, end_ns):
        yield _Piece(cut.samples[0], np.zeros(1, np.int64), cut.first_ns, cut.rate_hz)


def _on_one_grid(own: Traces, stream: str, start_ns: Ints, end_ns: Ints) -> Iterator[RawWindows]:
    """Sorted runs that adjoin or overlap on one grid are joined. After a gap the samples may lie on another."""
    begins, ends, rates, low = own.start_ns.tolist(), own.end_ns.tolist(), own.rate_hz.tolist(), 0
    reach = ends[0] if ends else 0
    for run in range(1, len(own) + 1):
        if run < len(own) and rates[run] == rates[low] and (begins[run] - reach) * rates[low] < 1.5 * NANOS:
            offset = (begins[run] - begins[low]) * rates[low] / NANOS
            if abs(offset - round(offset)) < 0.1:
                reach = max(reach, ends[run])
                continue
        yield own[low:run].cut(stream, np.maximum(start_ns, begins[low] - 1), np.minimum(end_ns, reach + 1))
        low, reach = run, ends[min(run, len(own) - 1)]
