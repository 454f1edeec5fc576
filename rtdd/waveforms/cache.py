"""Raw windows on disk: an SQLite file for each station, whose transactions survive a kill."""

import logging
import re
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtdd.catalog.columns import NANOS
from rtdd.support import cache
from rtdd.support.arrays import Ints, Mask
from rtdd.waveforms.traces import Request, Source, Traces

log = logging.getLogger(__name__)

FORMAT_VERSION = 1

_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS span (id INTEGER PRIMARY KEY, request TEXT, start_ns INTEGER, end_ns INTEGER, stamp INTEGER);
CREATE INDEX IF NOT EXISTS span_request ON span (request, start_ns);
CREATE TABLE IF NOT EXISTS run
    (span INTEGER, stream TEXT, start_ns INTEGER, rate_hz REAL, dtype TEXT, samples BLOB, crc INTEGER);
CREATE INDEX IF NOT EXISTS run_span ON run (span);
PRAGMA user_version = {FORMAT_VERSION};
"""
_LONGEST_SPAN_S = 600
"""Longer spans are continuous data, of which the cache would become a second copy."""


class _DamagedError(Exception):
    pass


def folder_for(source: Source, directory: str) -> Path:
    """The folder of one source's cached windows: within `directory`, or in the user's cache if that is empty."""
    return (Path(directory).expanduser() if directory else cache.folder() / "waveforms") / cache.key(source.name)[:16]


@dataclass(frozen=True)
class CachedSource:
    """A source with a cache in front. Only windows with no gap are kept, so data that come late are asked for again."""

    source: Source
    folder: Path
    length_s: float
    """Spans are widened to this, so that other window settings find them too."""

    @property
    def name(self) -> str:
        """That of the source behind the cache."""
        return self.source.name

    @property
    def remote(self) -> bool:
        """Whether the source behind the cache is a service."""
        return self.source.remote

    def stamps(self, request: Request) -> Ints:
        """Those of the source behind the cache."""
        return self.source.stamps(request)

    def fetch(self, request: Request) -> Traces:
        """Take from the cache the spans whose files have not changed since, and fetch and store the others."""
        if not len(request) or (request.end_ns - request.start_ns).max() > _LONGEST_SPAN_S * NANOS:
            return self.source.fetch(request)
        stamps, path = self.source.stamps(request), self._path(request)
        known, found = self._load(path, request, stamps)
        if found.all():
            return known
        lacking, length_ns = request[~found], (request.end_ns - request.start_ns)[~found]
        # At a laboratory's rates, ten seconds would be a hundred million samples.
        spare_ns = np.clip(int(self.length_s * NANOS) - length_ns, 0, 5 * length_ns) // 2
        wide = replace(lacking, start_ns=lacking.start_ns - spare_ns, end_ns=lacking.end_ns + spare_ns)
        fetched = self.source.fetch(wide)
        try:
            self._store(path, fetched, (wide, lacking), stamps[~found])
        except (OSError, sqlite3.Error) as error:
            log.warning("The waveforms of %s are not cached in %s: %s", request.station, self.folder, error)
        return Traces.concatenate([known, fetched])

    def _path(self, request: Request) -> Path:
        return (
            self.folder
            / f"{re.sub(r'[^A-Za-z0-9]', '_', request.station)[:20]}-{cache.key(request.station)[:8]}.sqlite"
        )

    def _load(self, path: Path, request: Request, stamps: Ints) -> tuple[Traces, Mask]:
        try:
            if path.exists():
                with closing(sqlite3.connect(path, timeout=60)) as database:
                    return _read(database, request, stamps)
        except (sqlite3.Error, _DamagedError, TypeError, ValueError) as error:
            log.info("%s is made again: %s", path, error)
            with suppress(OSError):
                path.unlink()
        return Traces.of([]), np.zeros(len(request), bool)

    def _store(self, path: Path, traces: Traces, requests: tuple[Request, Request], stamps: Ints) -> None:
        """The wide span where it is complete, else the narrow one."""
        wide, narrow = requests
        widely = traces.fills(wide)
        kept = widely | traces.fills(narrow)
        if not kept.any():
            return
        start_ns, end_ns = (
            np.where(widely, wide.start_ns, narrow.start_ns)[kept],
            np.where(widely, wide.end_ns, narrow.end_ns)[kept],
        )
        self.folder.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=60)) as database, database:
            database.executescript(f"PRAGMA synchronous = NORMAL; BEGIN IMMEDIATE; {_SCHEMA}")
            first = (database.execute("SELECT max(id) FROM span").fetchone()[0] or 0) + 1
            spans = enumerate(zip(start_ns.tolist(), end_ns.tolist(), stamps[kept].tolist(), strict=True), first)
            database.executemany(
                "INSERT INTO span VALUES (?, ?, ?, ?, ?)", ((n, wide.name, *span) for n, span in spans)
            )
            database.executemany("INSERT INTO run VALUES (?, ?, ?, ?, ?, ?, ?)", _runs(traces, start_ns, end_ns, first))


def _runs(traces: Traces, start_ns: Ints, end_ns: Ints, first: int) -> Iterator[tuple[object, ...]]:
    for stream in traces.streams:
        cuts = traces.cut(stream, start_ns, end_ns)
        for row in np.flatnonzero(cuts.count).tolist():
            values = cuts.samples[row, : cuts.count[row]]
            if np.array_equal(short := values.astype("<f4"), values, equal_nan=True):
                values = short
            head = (stream, int(cuts.first_ns[row]), float(cuts.rate_hz[row]), values.dtype.str)
            yield first + row, *head, values.tobytes(), _checksum(head, values.tobytes())


def _checksum(head: tuple[object, ...], samples: bytes) -> int:
    return zlib.crc32(samples, zlib.crc32(repr(head).encode()))


def _read(database: sqlite3.Connection, request: Request, stamps: Ints) -> tuple[Traces, Mask]:
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) not in (0, FORMAT_VERSION):
        raise _DamagedError(f"its format is {version}")
    query = "SELECT id FROM span WHERE request = ? AND start_ns BETWEEN ? AND ? AND end_ns >= ? "
    query += "AND ? IN (0, stamp) ORDER BY id DESC"
    found, spans, runs = np.zeros(len(request), bool), set(), []
    wanted = zip(request.start_ns.tolist(), request.end_ns.tolist(), stamps.tolist(), strict=True)
    for row, (start_ns, end_ns, stamp) in enumerate(wanted if version else ()):
        if span := database.execute(
            query, (request.name, start_ns - 6 * _LONGEST_SPAN_S * NANOS, start_ns, end_ns, stamp)
        ).fetchone():
            found[row] = True
            spans.add(span)
    for span in sorted(spans):
        rows = database.execute(
            "SELECT stream, start_ns, rate_hz, dtype, samples, crc FROM run WHERE span = ?", span
        ).fetchall()
        if not rows or any(_checksum(row[:4], row[4]) != row[5] for row in rows):
            raise _DamagedError("a checksum is wrong")
        runs += [(row[0], row[1], row[2], np.frombuffer(row[4], row[3])) for row in rows]
    return Traces.of(runs), found
