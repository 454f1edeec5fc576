"""Long stretches of data, filtered and put on one grid of samples that is counted from 1970.

A sample's value does not depend on the stretch that it was asked for with.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rtdd.catalog.columns import NANOS
from rtdd.support.arrays import Floats, Ints, Singles
from rtdd.support.jit import kernel, signed, unsigned
from rtdd.waveforms import filters
from rtdd.waveforms.filters import FilterStep
from rtdd.waveforms.traces import RawWindows, Request, Traces

_TAPS, _PHASES = 8, 2048
_SPIKE = 10.0
"""A lone sample is a spike if it leaps this many times as far as any other near it."""


def _lanczos_table() -> Floats:
    offsets = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    weights = np.sinc(offsets) * np.sinc(offsets / (_TAPS / 2))
    return weights / weights.sum(axis=1, keepdims=True)


_TABLE = _lanczos_table()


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
            raw, rate_hz = piece.samples[0], float(piece.rate_hz[0])
            if not filters.below_nyquist(self.steps, rate_hz) or len(raw) < _TAPS:
                continue
            _remove_spikes_and_flats(raw, max(int(self.flat_s * rate_hz), 20), _SPIKE)
            if (missing := np.isnan(raw)).all():
                continue
            if missing.any():  # a straight line sets off no ringing
                raw[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), raw[~missing])
            raw -= raw[0]
            filtered = filters.apply(self.steps, raw, rate_hz)
            filtered[missing] = np.nan
            at = (first * self.period_ns - int(piece.first_ns[0])) / NANOS * rate_hz
            _interpolate(filtered, at, rate_hz / self.rate_hz, _TABLE, out)
        return out


def _pieces(traces: Traces, stream: str, start_ns: Ints, end_ns: Ints) -> Iterator[RawWindows]:
    """Runs that go on from each other are one piece. After a gap the samples may lie on another grid."""
    own = traces[np.flatnonzero(traces.stream.isin([stream]) & (traces.start_ns < end_ns) & (traces.end_ns > start_ns))]
    own = own[np.lexsort((own.first, own.start_ns))]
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


@kernel
def _remove_spikes_and_flats(raw: Floats, longest_flat: int, spike: float) -> None:
    """Flat stretches become NaN, and a spike the mean of its two neighbours."""
    since = 0
    for at in range(1, len(raw) + 1):
        if at == len(raw) or raw[at] != raw[since]:
            if at - since >= longest_flat:
                raw[since:at] = np.nan
            since = at
    for at in range(12, len(raw) - 12):
        leap = abs(raw[at] - (raw[at - 1] + raw[at + 1]) / 2)
        # One sum rules out nearly every sample, with a branch that is seldom mispredicted.
        near = abs(raw[at - 1] - raw[at - 2]) + abs(raw[at + 2] - raw[at + 1]) + abs(raw[at + 1] - raw[at - 1])
        if 3 * leap > spike * near:
            usual = abs(raw[at + 1] - raw[at - 1])
            for away in range(1, 12):
                usual = max(usual, abs(raw[at - away] - raw[at - away - 1]), abs(raw[at + away + 1] - raw[at + away]))
            if leap > spike * usual > 0:
                raw[at] = (raw[at - 1] + raw[at + 1]) / 2


@kernel
def _interpolate(values: Floats, first: float, step: float, table: Floats, out: Singles) -> None:
    """out[i] = values at `first + step·i`, by Lanczos's window, where out has no value yet."""
    phases = len(table) - 1
    for i in range(max(int((3 - first) / step), 0), min(int((len(values) - first) / step) + 1, len(out))):
        position = first + step * i
        if 3 <= position < len(values) - 4 and np.isnan(out[i]):
            low, row, total = (
                unsigned(signed(position) - 3),
                unsigned((position - signed(position)) * phases + 0.5),
                0.0,
            )
            for tap in range(8):
                total += table[row, tap] * values[low + unsigned(tap)]
            out[i] = total
