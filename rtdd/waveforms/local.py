"""Waveforms on this machine: an SDS archive, files of any format that ObsPy reads, and ObsPy's streams."""

import glob
import logging
import os
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtdd.catalog.columns import NANOS
from rtdd.support import cache as disk_cache
from rtdd.support.arrays import Array, Ints, rows_by_group
from rtdd.support.errors import InputError, counted
from rtdd.support.progress import Progress, silent
from rtdd.waveforms import miniseed
from rtdd.waveforms.miniseed import Records, Selection
from rtdd.waveforms.traces import ANY, Request, Traces

log = logging.getLogger(__name__)

_DAY_NS = 86_400 * NANOS
# A day's file ends with the record that runs past midnight, or begins with it.
_SPILL_NS = 600 * NANOS
_INDEX_VERSION = 1
_MAPPED_FROM_BYTES = 1 << 20


def _bytes_of(path: str, low: int = 0, high: int | None = None) -> Array:
    high = min(size := Path(path).stat().st_size, size if high is None else high)
    if high - low >= _MAPPED_FROM_BYTES:
        return np.asarray(np.memmap(path, np.uint8, "r", low, (high - low,)))
    return np.fromfile(path, np.uint8, max(high - low, 0), offset=low)


def _stamp(files: Iterable[str]) -> int:
    """A checksum of the files' names, sizes and times of change; 0 for no files."""
    states = [(os.path.basename(file), state.st_size, state.st_mtime_ns) for file in files for state in [os.stat(file)]]  # noqa: PTH116, PTH119
    return zlib.crc32(repr(states).encode()) + 1 if states else 0


class _Files:
    """What sources of files share: reading miniSEED records, and saying once of each file that it is damaged."""

    remote = False

    def __init__(self, root: Path) -> None:
        self._root, self._reported = root.absolute(), set[str]()

    def _report(self, path: str, what: str) -> None:
        if path not in self._reported:
            self._reported.add(path)
            log.warning("%s: %s", path, what)

    def _select(self, path: str, request: Request, low: int = 0, high: int | None = None) -> Iterator[Selection]:
        try:
            records = Records.scan(_bytes_of(path, low, high))
        except (OSError, ValueError) as error:
            self._report(path, f"cannot be read ({getattr(error, 'strerror', error)}); its windows are left out")
            return
        if records.damaged_bytes:
            self._report(path, "the file is damaged or cut off; only its sound records are used")
        yield records.wanted(request, path)


class SdsArchive(_Files):
    """A SeisComP Data Structure: ROOT/YEAR/NET/STA/CHA.D/NET.STA.LOC.CHA.D.YEAR.DAY.

    Files are found by listing folders, so that no code from a catalog becomes part of a path.
    """

    @property
    def name(self) -> str:
        """The archive's URL, with an absolute path."""
        return f"sdsarchive://{self._root}"

    def _files(self, request: Request, days: Ints) -> dict[int, list[str]]:
        found = defaultdict(list)
        years = np.unique(days.astype("datetime64[D]").astype("datetime64[Y]"))
        for year, new_year in zip(years.astype(str), years.astype("datetime64[D]").astype(int).tolist(), strict=True):
            networks = [net for net in _entries(self._root / year) if request.network in (net.name, ANY)]
            stations = [site for net in networks for site in _entries(net.path) if site.name == request.station]
            folders = (folder for site in stations for folder in _entries(site.path))
            matches = cache(request.matches)
            for file in (
                file
                for folder in folders
                if request.has_channel(folder.name.partition(".")[0])
                for file in _entries(folder.path)
            ):
                *codes, day = file.name.split(".")
                if len(codes) == 6 and day.isdecimal() and matches(".".join(codes[:4])):
                    found[new_year + int(day) - 1].append(file.path)
        return {day: sorted(found[day]) for day in days.tolist() if day in found}

    def fetch(self, request: Request) -> Traces:
        """Decode the records that touch the spans, from the files of those days."""
        request = request.joined()
        spans = zip(*(days.tolist() for days in _days(request)), strict=True)
        days = np.array(sorted({day for first, last in spans for day in range(first, last + 1)}), np.int64)
        files = (file for own in self._files(request, days).values() for file in own)
        return miniseed.decode([selection for file in files for selection in self._select(file, request)], self._report)

    def stamps(self, request: Request) -> Ints:
        """For each span, a checksum of the state of its first and last day's files."""
        first, last = _days(request)
        stamp = {day: _stamp(files) for day, files in self._files(request, np.union1d(first, last)).items()}
        return np.array(
            [stamp.get(a, 0) + stamp.get(b, 0) for a, b in zip(first.tolist(), last.tolist(), strict=True)], np.int64
        )


def _days(request: Request) -> tuple[Ints, Ints]:
    return (request.start_ns - _SPILL_NS) // _DAY_NS, (request.end_ns + _SPILL_NS) // _DAY_NS


def _entries(folder: Path | str) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return list(entries)
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        log.warning("%s: cannot be read (%s); its windows are left out", folder, error.strerror)
        return []


class _Entry(NamedTuple):
    """A stream in a file."""

    file: int
    stream: str
    start_ns: int
    end_ns: int
    low: int
    """The bytes that hold its miniSEED records; -1 for another format."""
    high: int


class FileSource(_Files):
    """One file, or all in a folder and below it. The index is kept for as long as no file changes."""

    def __init__(self, root: Path, progress: Progress = silent) -> None:
        super().__init__(root)
        walk = os.walk(self._root, followlinks=True) if root.is_dir() else [(str(self._root.parent), [], [root.name])]
        self._paths = sorted(
            path
            for top, _, names in walk
            for name in names
            if not _is_hidden(name) and Path(path := f"{top}/{name}").is_file()
        )
        self._stamp = _stamp(self._paths)
        key = disk_cache.key(_INDEX_VERSION, self._paths, self._stamp)
        index = disk_cache.arrays("waveform-index", key, lambda: self._index(progress))
        self._stream, self._numbers = index["stream"], index["numbers"]
        stations, station = np.unique([name.split(".")[1] for name in self._stream.tolist()], return_inverse=True)
        self._rows = dict(zip(stations.tolist(), rows_by_group(station.astype(np.int64), len(stations)), strict=True))
        for number in index["damaged"].tolist():
            self._report(self._paths[number], "the file is damaged or cut off; only its sound records are used")
        if len(unread := index["unread"]):
            what = counted(len(unread), "file")
            log.warning(
                "%s left out: damaged, or no waveforms that ObsPy reads; for example %s", what, self._paths[unread[0]]
            )
        if not len(self._stream) and root.exists():
            raise InputError(f"{root}: found no waveforms, expected miniSEED, SAC or another format that ObsPy reads")

    @property
    def name(self) -> str:
        """The URL of the file or folder, with an absolute path."""
        return f"file://{self._root}"

    def _index(self, progress: Progress) -> dict[str, Array]:
        entries: list[_Entry] = []
        damaged, unread = [], []
        for number, path in enumerate(self._paths):
            progress("Indexing waveforms", number, len(self._paths))
            try:
                records = Records.scan(_bytes_of(path)[: 1 << 16])
                records = Records.scan(_bytes_of(path)) if len(records.stream) else records
            except OSError:
                unread.append(number)
                continue
            own = list(_record_entries(number, records) if len(records.stream) else _other_entries(number, path))
            damaged += [number] * bool(len(records.stream) and records.damaged_bytes)
            unread += [number] * (not own)
            entries += own
        progress("Indexing waveforms", len(self._paths), len(self._paths))
        numbers = np.array([(entry.file, *entry[2:]) for entry in entries], np.int64).reshape(-1, 5)
        lists = {"damaged": np.array(damaged, np.int64), "unread": np.array(unread, np.int64)}
        return {"stream": np.array([entry.stream for entry in entries], str), "numbers": numbers, **lists}

    def fetch(self, request: Request) -> Traces:
        """Read the parts of the files that, by the index, touch the spans."""
        request, rows, matches = (
            request.joined(),
            self._rows.get(request.station, np.zeros(0, np.int64)),
            cache(request.matches),
        )
        rows = rows[request.touches(self._numbers[rows, 1], self._numbers[rows, 2])]
        ranges: dict[int, tuple[int, int]] = {}
        for stream, (file, _, _, low, high) in zip(
            self._stream[rows].tolist(), self._numbers[rows].tolist(), strict=True
        ):
            if matches(stream):
                before = ranges.get(file, (low, high))
                ranges[file] = min(low, before[0]), max(high, before[1])
        selections: list[Selection] = []
        others = []
        for file, (low, high) in ranges.items():
            if low >= 0:
                selections += self._select(self._paths[file], request, low, high)
            elif traces := _read_other(self._paths[file], self._stamp):
                others.append(Traces.of_obspy(traces, request))
            else:
                self._report(self._paths[file], "the file is damaged; its windows are left out")
        return Traces.concatenate([miniseed.decode(selections, self._report), *others])

    def stamps(self, request: Request) -> Ints:
        """One checksum for all spans, of the state of all the files when the source was opened."""
        return np.full(len(request), self._stamp, np.int64)


def _is_hidden(name: str) -> bool:
    """ObsPy's id of a trace with no network begins with a dot too, as in `.STA..HHZ`."""
    return name[0] == "." and (name[1:2] == "_" or name.count(".") < 3 or name.endswith((".part", ".swp")))


def _record_entries(file: int, records: Records) -> Iterator[_Entry]:
    headers, end_ns = records.headers, records.end_ns
    for name, rows in zip(
        records.stream.names, rows_by_group(records.stream.codes, len(records.stream.names)), strict=True
    ):
        low, high = headers.offset[rows[0]], headers.offset[rows[-1]] + headers.size[rows[-1]]
        yield _Entry(file, name, headers.start_ns[rows].min(), end_ns[rows].max(), low, high)


def _other_entries(file: int, path: str) -> Iterator[_Entry]:
    for trace in _by_obspy(path, headers_only=True):
        if abs(trace.stats.starttime.ns) < 2**62 > abs(trace.stats.endtime.ns):
            yield _Entry(file, trace.id, trace.stats.starttime.ns, trace.stats.endtime.ns, -1, -1)


@lru_cache(maxsize=4)
def _read_other(path: str, stamp: int) -> Any:
    return _by_obspy(path, headers_only=False)


def _by_obspy(path: str, headers_only: bool) -> Any:
    import obspy

    with miniseed.obspy_reading():
        try:
            with Path(path).open("rb") as file:
                if b"obspy.core.stream" in file.read(200):  # a pickle runs code when it is opened
                    return []
            return obspy.read(glob.escape(path), headonly=headers_only)
        except Exception:  # a foreign or damaged file can raise anything
            return []


class StreamSource:
    """An ObsPy stream, which is not changed."""

    name, remote = "the ObsPy stream", False

    def __init__(self, traces: Iterable[Any]) -> None:
        self._traces = defaultdict(list)
        for trace in traces:
            self._traces[trace.stats.station].append(trace)

    def fetch(self, request: Request) -> Traces:
        """Copy the parts of the station's traces that the spans cover."""
        return Traces.of_obspy(self._traces.get(request.station, ()), request.joined())

    def stamps(self, request: Request) -> Ints:
        """Zeros, since there are no files behind a stream."""
        return np.zeros(len(request), np.int64)
