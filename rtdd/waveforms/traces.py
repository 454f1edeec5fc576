"""What is asked of a waveform source, and what it gives. Times are nanoseconds since 1970."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from rtdd.catalog.columns import NANOS, Labels
from rtdd.support.arrays import Array, Floats, Ints, Mask
from rtdd.support.jit import kernel

ANY = "*"
"""In a request, any network or any location."""


@dataclass(frozen=True)
class Request:
    """Many spans of time at one station."""

    network: str
    station: str
    location: str
    channels: tuple[str, ...]
    """Codes in which `?` stands for any letter. The second half are alternatives to the first: HHN, HHE, HH1, HH2."""
    start_ns: Ints
    end_ns: Ints

    def __len__(self) -> int:
        return len(self.start_ns)

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, start_ns=self.start_ns[rows], end_ns=self.end_ns[rows])

    @property
    def name(self) -> str:
        """NET.STA.LOC and the channels, for messages and as the key of cached spans."""
        return f"{self.network}.{self.station}.{self.location}.{'|'.join(self.channels)}"

    def matches(self, stream: str) -> bool:
        """Whether the stream, given as NET.STA.LOC.CHA, is one that is asked for."""
        network, station, location, channel = [*stream.split("."), "", "", ""][:4]
        here = station == self.station and self.network in (network, ANY) and self.location in (location, ANY)
        return here and self.has_channel(channel)

    def has_channel(self, channel: str) -> bool:
        """Whether this channel code fits one of the request's patterns."""
        return any(fnmatchcase(channel, pattern) for pattern in self.channels)

    def joined(self, gap_s: float = 0) -> Self:
        """The request with its spans sorted, and merged where they overlap or are within `gap_s` of each other."""
        order = np.argsort(self.start_ns)
        start, end = self.start_ns[order], np.maximum.accumulate(self.end_ns[order])
        opens = np.append(True, start[1:] > end[:-1] + int(gap_s * NANOS))[: len(start)]
        return replace(self, start_ns=start[opens], end_ns=end[np.roll(opens, -1)])

    def touches(self, start_ns: Ints, end_ns: Ints) -> Mask:
        """Which of these spans overlap one of the request's, which must have been joined."""
        return np.searchsorted(self.start_ns, end_ns, "right") > np.searchsorted(self.end_ns, start_ns)


@dataclass(frozen=True)
class Traces:
    """Runs of evenly spaced samples, in any order. They may overlap."""

    stream: Labels
    start_ns: Ints
    rate_hz: Floats
    first: Ints
    """Where each run begins in `samples`."""
    count: Ints
    samples: Floats
    refused: bool = False
    """Whether a service held back some of the data, or failed for this station."""

    def __len__(self) -> int:
        return len(self.start_ns)

    def __getitem__(self, rows: Any) -> Self:
        columns: tuple[Any, ...] = (self.stream, self.start_ns, self.rate_hz, self.first, self.count)
        return type(self)(*(column[rows] for column in columns), self.samples, self.refused)  # type: ignore[call-arg]

    @property
    def end_ns(self) -> Ints:
        """The time of each run's last sample."""
        return self.start_ns + np.rint((self.count - 1) / self.rate_hz * NANOS).astype(np.int64)

    @classmethod
    def of(cls, runs: Iterable[tuple[str, int, float, Array]]) -> Self:
        """Traces from tuples of NET.STA.LOC.CHA, start in ns, rate in Hz and samples. Empty runs are dropped."""
        kept = [run for run in runs if len(run[3]) and run[2] > 0]
        count = np.array([len(run[3]) for run in kept], np.int64)
        start_ns, rate_hz = np.array([run[1] for run in kept], np.int64), np.array([run[2] for run in kept], float)
        samples = np.concatenate([np.zeros(0), *(run[3] for run in kept)], dtype=float)
        return cls(Labels.of(run[0] for run in kept), start_ns, rate_hz, np.cumsum(count) - count, count, samples)

    @classmethod
    def of_obspy(cls, traces: Iterable[Any], request: Request) -> Self:
        """The parts of ObsPy's traces that the request, which must have been joined, asks for."""
        runs = []
        for trace in traces:
            start_ns, rate_hz = trace.stats.starttime.ns, rate_of(trace.stats)
            if rate_hz > 0 and trace.data.dtype.kind in "iuf" and request.matches(trace.id):
                near = slice(
                    request.end_ns.searchsorted(start_ns),
                    request.start_ns.searchsorted(trace.stats.endtime.ns, "right"),
                )
                for begin, end in zip(request.start_ns[near].tolist(), request.end_ns[near].tolist(), strict=True):
                    low, high = (
                        max(int((ns - start_ns) / NANOS * rate_hz) + more, 0) for ns, more in ((begin, -1), (end, 3))
                    )
                    values = np.ma.filled(trace.data[low:high].astype(float), np.nan)
                    runs.append((trace.id, start_ns + round(low / rate_hz * NANOS), rate_hz, values))
        return cls.of(runs)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The runs of all the parts. Those that overlap or adjoin are not merged."""
        refused = any(part.refused for part in parts)
        if len(parts := [part for part in parts if len(part)]) < 2:
            return replace(parts[0] if parts else cls.of([]), refused=refused)
        offsets = np.cumsum([0, *(len(part.samples) for part in parts)])
        first = np.concatenate([part.first + offset for part, offset in zip(parts, offsets, strict=False)])
        start_ns, rate_hz, count, samples = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("start_ns", "rate_hz", "count", "samples")
        )
        stream = Labels.concatenate([part.stream for part in parts])
        return cls(stream, start_ns, rate_hz, first, count, samples, refused)

    @property
    def streams(self) -> list[str]:
        """The distinct NET.STA.LOC.CHA of the runs, sorted."""
        return sorted(self.stream.names[code] for code in np.unique(self.stream.codes))

    def fills(self, request: Request) -> Mask:
        """Which of the request's spans are complete: no stream has a gap there, and enough channels have data."""
        whole, broken = np.zeros(len(request), np.int64), np.zeros(len(request), bool)
        for stream in self.streams:
            cuts = self.cut(stream, request.start_ns, request.end_ns)
            complete = np.isfinite(cuts.samples).sum(axis=1) == cuts.count
            whole, broken = whole + (complete & (cuts.count > 0)), broken | ~complete
        return ~broken & (whole >= max(len(request.channels) // 2, 1))

    def cut(self, stream: str, start_ns: Ints, end_ns: Ints) -> "RawWindows":
        """One stream's samples with a row for each span, on the sample grid of the run that holds most of that span."""
        own = self[np.flatnonzero(self.stream.isin([stream]))]
        own = own[np.lexsort((own.first, own.start_ns))]
        runs = _Runs(own.start_ns, own.end_ns, np.maximum.accumulate(own.end_ns), own.rate_hz, own.first, own.count)
        low, high = runs.reach_ns.searchsorted(start_ns), runs.start_ns.searchsorted(end_ns, "right")
        main_run, first_ns, count = (np.zeros(len(start_ns), np.int64) for _ in range(3))
        _choose_main_run(runs, (start_ns, end_ns, low, high), main_run, first_ns, count)
        samples = np.full((len(start_ns), count.max(initial=0)), np.nan)
        _fill(runs, self.samples, (main_run, first_ns, low, high), count, samples)
        return RawWindows(first_ns, np.append(own.rate_hz, 0)[main_run], count, samples)


def rate_of(stats: Any) -> float:
    """The sampling rate of an ObsPy trace, without the rounding of a SAC header.

    SAC holds the interval in single precision, and ObsPy rounds that to microseconds. At 120 Hz this loses 0.14 s in an
    hour. So the rate or the interval with the fewest digits is taken, of those that would give this header.
    """
    stored_s = float(stats.get("sac", {}).get("delta", 0))
    if not (stored_s > 0 and abs(stats.delta - stored_s) <= 1e-6):
        return float(stats.sampling_rate)
    slack_s = 2.5e-7 * stored_s
    rounded_s = slack_s + 5e-7 * (abs(stored_s - round(stored_s, 6)) <= slack_s)
    for digits in range(8):
        interval_s, rate_hz = (float(f"{value:.{digits}e}") for value in (stored_s, 1 / stored_s))
        if abs(interval_s - stored_s) <= slack_s:
            return float(f"{1 / interval_s:.15g}")
        if abs(1 / rate_hz - stored_s) <= rounded_s:
            return rate_hz
    return 1 / stored_s


class RawWindows(NamedTuple):
    """Raw samples with a row for each span, of which the first `count` belong to it. The first is at `first_ns`."""

    first_ns: Ints
    rate_hz: Floats
    """0 where there are no data at all."""
    count: Ints  # type: ignore[assignment]
    samples: Floats
    """NaN in gaps, and after a row's count."""


class Source(Protocol):
    """Anything that gives waveforms. `sources.open_source` makes one from what the user named."""

    @property
    def name(self) -> str:
        """What messages call it, and the key of its cache. It holds no password."""
        ...

    @property
    def remote(self) -> bool:
        """Whether it is a service, whose answers are slow enough to be worth caching."""
        ...

    def fetch(self, request: Request) -> Traces:
        """The data in the request's spans, and perhaps more. Missing data are no error; a failure raises RtddError."""
        ...

    def stamps(self, request: Request) -> Ints:
        """For each span, a number that changes with the files behind it, or 0 if that cannot be told."""
        ...


class _Runs(NamedTuple):
    start_ns: Ints
    end_ns: Ints
    reach_ns: Ints
    """The latest end so far."""
    rate_hz: Floats
    first: Ints
    length: Ints


@kernel
def _choose_main_run(
    runs: _Runs, spans: tuple[Ints, Ints, Ints, Ints], main_run: Ints, first_ns: Ints, count: Ints
) -> None:
    """For each span, choose the run that holds most of it, and find the span's first sample and count on that grid.

    Of runs that hold as much, the one whose middle is nearest wins: that is the event's own file.
    """
    start_ns, end_ns, low, high = spans
    for row in range(len(main_run)):
        main_run[row], most, nearest = -1, -1, 0
        for run in range(low[row], high[row]):
            held = min(end_ns[row], runs.end_ns[run]) - max(start_ns[row], runs.start_ns[run])
            off_centre_ns = abs((runs.start_ns[run] - start_ns[row]) + (runs.end_ns[run] - end_ns[row]))
            if held > most or (held == most and off_centre_ns < nearest):
                main_run[row], most, nearest = run, held, off_centre_ns
        if main_run[row] >= 0:
            period_ns, origin_ns = 1e9 / runs.rate_hz[main_run[row]], runs.start_ns[main_run[row]]
            first_ns[row] = origin_ns + round(np.ceil((start_ns[row] - origin_ns) / period_ns) * period_ns)
            count[row] = int((end_ns[row] - first_ns[row]) / period_ns) + 1


@kernel
def _fill(runs: _Runs, samples: Floats, rows: tuple[Ints, Ints, Ints, Ints], count: Ints, out: Floats) -> None:
    """Copy the main run's samples, then those of the other runs that agree with it where they overlap.

    Each goes to the nearest samples, as libmseed joins records whose times jitter. Its rate may differ by so little
    that it slips by a tenth of a sample in the window.
    """
    main_run, first_ns, low, high = rows
    for row in range(len(main_run)):
        for turn in range(low[row] - 1, high[row] if main_run[row] >= 0 else -1):
            run = main_run[row] if turn < low[row] else turn
            rate_hz = runs.rate_hz[main_run[row]]
            at = round((runs.start_ns[run] - first_ns[row]) * runs.rate_hz[run] / 1e9)
            slip = abs(runs.rate_hz[run] / rate_hz - 1) * min(count[row], runs.length[run])
            if turn == main_run[row] or slip > 0.1:
                continue
            begin, end, shift = max(at, 0), min(at + runs.length[run], count[row]), runs.first[run] - at
            agrees = True
            for i in range(begin, end if turn >= low[row] else begin):
                agrees &= not abs(out[row, i] - samples[shift + i]) > 0
            for i in range(begin, end if agrees else begin):
                if np.isfinite(samples[shift + i]):
                    out[row, i] = samples[shift + i]
