"""miniSEED 2. The headers are scanned here, so that ObsPy decodes only the records that are wanted, in one call."""

import io
import logging
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rtdd.catalog.columns import NANOS, Labels
from rtdd.support.arrays import Array, Floats, Ints, differs_from_previous
from rtdd.support.errors import counted
from rtdd.support.jit import inlined, kernel, signed
from rtdd.waveforms.traces import Request, Traces

log = logging.getLogger(__name__)

SMALLEST_RECORD = 128
_lock = threading.Lock()


class _Headers(NamedTuple):
    offset: Ints
    size: Ints
    start_ns: Ints
    rate_hz: Floats
    samples: Ints
    stream: Array
    """The 12 bytes of the codes."""


@dataclass(frozen=True)
class Records:
    """The sound headers in some bytes. Records of text, and those with no samples, are left out."""

    data: Array
    headers: _Headers
    stream: Labels
    damaged_bytes: int

    @classmethod
    def scan(cls, data: Array) -> "Records":
        """Find the records in an array of bytes, without decoding their samples. Damaged bytes are counted."""
        most, data = len(data) // SMALLEST_RECORD, data.view()
        data.flags.writeable = False
        offset, size, start_ns, samples = (np.empty(most, np.int64) for _ in range(4))
        headers = _Headers(offset, size, start_ns, np.empty(most), samples, np.empty((most, 12), np.uint8))
        count, damaged = _scan(data, headers)
        headers = _Headers._make(column[:count] for column in headers)
        codes = headers.stream.view("S12")[:, 0]
        opens = differs_from_previous(codes)
        distinct, inverse = np.unique(codes[opens], return_inverse=True)
        stream = Labels.of(map(_stream_name, distinct.tolist()))[inverse[np.cumsum(opens) - 1]]
        return cls(data, headers, stream, damaged)

    @property
    def end_ns(self) -> Ints:
        """The time, since 1970, one sample after each record's last."""
        return self.headers.start_ns + (self.headers.samples / self.headers.rate_hz * NANOS).astype(np.int64)

    def wanted(self, request: Request, source: str) -> "Selection":
        """The records that a request asks for, copied so that the file can be closed.

        The request must have been joined. `source` names the file or service in messages.
        """
        headers, period_ns = self.headers, (NANOS / self.headers.rate_hz).astype(np.int64)
        matching = self.stream.isin(filter(request.matches, self.stream.names))
        rows = np.flatnonzero(matching & request.touches(headers.start_ns - period_ns, self.end_ns))
        rows = rows[np.argsort(self.stream.codes[rows], kind="stable")]
        chosen = _Headers._make(column[rows] for column in headers)
        data, opens = np.empty(chosen.size.sum(), np.uint8), np.empty(len(rows), bool)
        _gather(self.data, chosen, self.stream.codes[rows], data, opens)
        return Selection(
            data,
            chosen.size,
            chosen.start_ns,
            chosen.rate_hz,
            chosen.samples,
            self.stream[rows],
            opens,
            Labels.filled(source, len(rows)),
        )


class Selection(NamedTuple):
    """The bytes of chosen records, one after another, with a row of the other columns for each record."""

    data: Array
    size: Ints
    start_ns: Ints
    rate_hz: Floats
    samples: Ints
    stream: Labels
    opens: Array
    """False where a record goes on from the one before."""
    source: Labels


def record_size(head: bytes) -> int:
    """The length in bytes of the record that begins so, or 0 if its first bytes do not say."""
    return _record_size(np.frombuffer(head, np.uint8)) if len(head) >= SMALLEST_RECORD else 0


def _stream_name(codes: bytes) -> str:
    text = codes.decode("ascii", "replace").replace("\0", " ").ljust(12)
    return ".".join(part.strip() for part in (text[10:], text[:5], text[5:7].replace("--", ""), text[7:10]))


@contextmanager
def obspy_reading() -> Iterator[list[warnings.WarningMessage]]:
    """ObsPy's readers share state, and tell of damage by warnings; so one runs at a time, and those are kept."""
    with _lock, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def _warn(source: str, what: str) -> None:
    log.warning("%s: %s", source, what)


def decode(selections: Sequence[Selection], report: Callable[[str, str], None] = _warn) -> Traces:
    """The samples of the chosen records. One that cannot be decoded is reported, and leaves a gap."""
    if not (selections := [part for part in selections if len(part.size)]):
        return Traces.of([])
    columns = zip(*selections, strict=True)
    whole = Selection._make(getattr(type(parts[0]), "concatenate", np.concatenate)(parts) for parts in columns)
    offset, first = np.append(0, np.cumsum(whole.size)), np.append(0, np.cumsum(whole.samples))
    _rewrite_as_one_stream(whole.data, offset, first)
    samples, pending, lost = np.full(first[-1], np.nan), [(0, len(whole.size))], []
    while pending:
        low, high = pending.pop()
        if (values := _samples(whole.data[offset[low] : offset[high]], first[high] - first[low])) is not None:
            np.concatenate(values, out=samples[first[low] : first[high]])
        elif high - low == 1:
            lost.append(low)
        else:
            pending += [((low + high) // 2, high), (low, (low + high) // 2)]
    for source in dict.fromkeys(names := whole.source[np.array(lost, np.int64)].tolist()):
        report(source, f"{counted(names.count(source), 'damaged record')} cannot be decoded, and is left out")
    heads = np.flatnonzero(whole.opens)
    count = np.diff(first[np.append(heads, -1)])
    return Traces(whole.stream[heads], whole.start_ns[heads], whole.rate_hz[heads], first[heads], count, samples)


def _samples(data: Array, count: int) -> list[Array] | None:
    import obspy

    with obspy_reading() as caught:
        try:
            traces: Any = obspy.read(io.BytesIO(data.data), "MSEED", check_compression=False)
        except Exception:  # damaged bytes can raise anything
            return None
    damaged = any("integrity" in str(warning.message) for warning in caught)
    values = [trace.data for trace in sorted(traces, key=lambda trace: trace.stats.starttime.ns)]
    return None if damaged or sum(map(len, values)) != count else values


@inlined
def _number(data: Array, at: int, size: int, big: bool) -> int:
    value = 0
    for i in range(size):
        value = value << 8 | signed(data[at + (i if big else size - 1 - i)])
    return value


@inlined
def _signed(value: int, bits: int) -> int:
    return value - (1 << bits) if value >> (bits - 1) else value


@inlined
def _is_big_endian(data: Array, at: int) -> bool:
    return 1900 <= _number(data, at + 20, 2, True) <= 2100 and 1 <= _number(data, at + 22, 2, True) <= 366


@inlined
def _blockettes(data: Array, at: int, big: bool) -> tuple[int, int, int, float]:
    """The record's size, its encoding, microseconds to add to its time, and its exact rate; 0 where it does not say."""
    size = encoding = micros = 0
    rate_hz, link = 0.0, _number(data, at + 46, 2, big)
    while link >= 48 and at + link + 8 <= len(data):
        kind, following = _number(data, at + link, 2, big), _number(data, at + link + 2, 2, big)
        if kind == 1000 and 7 <= data[at + link + 6] <= 20:
            size, encoding = 1 << signed(data[at + link + 6]), signed(data[at + link + 4])
        elif kind == 1001:
            micros = _signed(signed(data[at + link + 5]), 8)
        elif kind == 100:
            bits = _number(data, at + link + 4, 4, big)
            rate_hz = (1 + (bits & 0x7FFFFF) / 2.0**23) * 2.0 ** ((bits >> 23) - 127) if 0 < bits >> 23 < 255 else 0.0
        link = following if following > link else 0
    return size, encoding, micros, rate_hz


@kernel
def _record_size(head: Array) -> int:
    return _blockettes(head, 0, _is_big_endian(head, 0))[0]


@kernel
def _scan(data: Array, out: _Headers) -> tuple[int, int]:
    """Returns the number of records, and of bytes that are none. After damage it looks for a header at every byte."""
    at = count = damaged = 0
    while at + SMALLEST_RECORD <= len(data):
        quality, size = data[at + 6], 0
        if quality == 68 or quality == 77 or quality == 81 or quality == 82:  # D, M, Q, R
            big = _is_big_endian(data, at)
            year, day = _number(data, at + 20, 2, big), _number(data, at + 22, 2, big)
            if 1900 <= year <= 2100 and 1 <= day <= 366 and data[at + 24] < 24 and data[at + 25] < 60:
                size, encoding, micros, rate_hz = _blockettes(data, at, big)
        if size == 0 or at + size > len(data):
            damaged += data[at] != 0 and data[at] != 32
            at += 1
            continue
        factor, multiplier = _signed(_number(data, at + 32, 2, big), 16), _signed(_number(data, at + 34, 2, big), 16)
        if rate_hz == 0 and factor != 0:  # libmseed takes a multiplier of 0 as 1
            times = max(multiplier, 1) if multiplier >= 0 else -1 / multiplier
            rate_hz = (factor if factor > 0 else -1 / factor) * times
        days = 365 * (year - 1970) + (year - 1969) // 4 + day - 1 + (year == 1900)
        seconds = ((days * 24 + signed(data[at + 24])) * 60 + signed(data[at + 25])) * 60 + signed(data[at + 26])
        ticks = _number(data, at + 28, 2, big)
        if not data[at + 36] & 2:  # the time correction has yet to be applied
            ticks += _signed(_number(data, at + 40, 4, big), 32)
        out.offset[count], out.size[count], out.rate_hz[count] = at, size, rate_hz
        out.start_ns[count] = (seconds * 1_000_000 + ticks * 100 + micros) * 1000
        out.samples[count] = _number(data, at + 30, 2, big)
        for i in range(12):
            out.stream[count, i] = data[at + 8 + i]
        count += encoding != 0 and rate_hz > 0 and out.samples[count] > 0
        at += size
    for rest in range(at, len(data)):
        damaged += data[rest] != 0 and data[rest] != 32
    return count, damaged


@kernel
def _gather(data: Array, headers: _Headers, stream: Array, out: Array, opens: Array) -> None:
    """Copy the records to `out`, and mark in `opens` those that begin a run of evenly spaced samples.

    A run ends where a record is a twentieth of a sample off its grid, so that a clock's drift does not add up.
    """
    at = head = samples = 0
    for row in range(len(opens)):
        source, target = data[headers.offset[row] :], out[at:]
        for i in range(headers.size[row]):
            target[i] = source[i]
        at += headers.size[row]
        off_grid = abs((headers.start_ns[row] - headers.start_ns[head]) * headers.rate_hz[head] / 1e9 - samples)
        alike = stream[row] == stream[head] and headers.rate_hz[row] == headers.rate_hz[head]
        opens[row] = row == 0 or not alike or off_grid > 0.05
        if opens[row]:
            head, samples = row, 0
        samples += headers.samples[row]


@inlined
def _put(data: Array, at: int, value: int, big: bool) -> None:
    data[at + (not big)], data[at + big] = value >> 8, value & 255


@kernel
def _rewrite_as_one_stream(data: Array, offset: Ints, first: Ints) -> None:
    """Rewrite the headers as one unbroken stream at 1 Hz. ObsPy then makes one trace, not thousands, which is slow."""
    for row in range(len(offset) - 1):
        at, big = offset[row], _is_big_endian(data, offset[row])
        days, clock = first[row] // 86_400, first[row] % 86_400
        year = (4 * days + 3) // 1461  # counted from 1973, so that the fourth is a leap year
        for i in range(20):
            data[at + i] = 48 if i < 6 else 68 if i == 6 else 32
        _put(data, at + 20, 1973 + year, big)
        _put(data, at + 22, days - 1461 * year // 4 + 1, big)
        data[at + 24], data[at + 25], data[at + 26] = clock // 3600, clock // 60 % 60, clock % 60
        for field, value in ((28, 0), (32, 1), (34, 1), (40, 0), (42, 0)):
            _put(data, at + field, value, big)
