"""Waveforms from services: FDSN dataselect and SeedLink."""

import http.client
import io
import logging
import re
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from rtdd.catalog.columns import NANOS
from rtdd.support.arrays import Ints
from rtdd.support.errors import RtddError
from rtdd.waveforms import miniseed
from rtdd.waveforms.miniseed import Records
from rtdd.waveforms.traces import ANY, Request, Traces

log = logging.getLogger(__name__)

FIRST_WAIT_S = 1.0
"""Before the first retry; each later wait is twice as long."""

_SPANS_TO_A_QUERY = 200
_SEEDLINK_GAP_S = 120
_SEEDLINK_RECORD_BYTES = 512
_PLAIN_CODE = re.compile(r"[A-Za-z0-9_*?-]*")


class _TransientError(Exception):
    """A failure after which it is worth asking again."""


@dataclass(frozen=True)
class _Service:
    name: str
    timeout_s: float
    retries: int
    remote = True

    def stamps(self, request: Request) -> Ints:
        """Zeros, since a service does not tell whether its data have changed."""
        return np.zeros(len(request), np.int64)

    def _with_retries(self, ask: Callable[[], bytes]) -> bytes:
        for attempt in range(self.retries + 1):
            try:
                return ask()
            except (OSError, http.client.HTTPException, _TransientError) as error:
                cause = (getattr(error, "strerror", "") or str(error) or type(error).__name__).strip().split("\n")[0]
            if attempt < self.retries:
                log.info("%s: %s; asking again in %g s", self.name, cause, FIRST_WAIT_S * 2**attempt)
                time.sleep(FIRST_WAIT_S * 2**attempt)
        raise RtddError(f"{self.name} gave no answer in {self.retries + 1} tries: {cause}")

    def _decode(self, replies: list[bytes], request: Request) -> Traces:
        scanned = [Records.scan(np.frombuffer(reply, np.uint8)) for reply in replies]
        if any(records.damaged_bytes for records in scanned):
            log.warning("%s: the reply for %s is damaged; only its sound records are used", self.name, request.name)
        return miniseed.decode([records.wanted(request, self.name) for records in scanned])


def _can_be_asked(request: Request) -> bool:
    """A code with blanks or line ends would be read as more of the protocol."""
    return all(map(_PLAIN_CODE.fullmatch, (request.network, request.station, request.location, *request.channels)))


def _channel_pattern(request: Request) -> str:
    """One pattern for all the channels; the others that it lets through are dropped from the reply."""
    return request.channels[0] if len(request.channels) == 1 else f"{request.channels[0][:-1]}?"


@dataclass(frozen=True)
class Dataselect(_Service):
    """An fdsnws-dataselect service, asked by bulk requests through ObsPy's client."""

    url: str
    """Up to, and without, `/query`."""
    login: tuple[str | None, str | None] = field(repr=False)

    def fetch(self, request: Request) -> Traces:
        """Ask for many spans in each request, and for half as many if the service finds that too large."""
        request = request.joined()
        codes = f"{request.network or ANY} {request.station} {request.location or '--'} {_channel_pattern(request)}"
        spans = zip(*(_iso(ns) for ns in (request.start_ns - 1000, request.end_ns + 1000)), strict=True)
        lines = [f"{codes} {start} {end}" for start, end in spans if _can_be_asked(request)]
        queries = (lines[first : first + _SPANS_TO_A_QUERY] for first in range(0, len(lines), _SPANS_TO_A_QUERY))
        return self._decode([self._reply(query) for query in queries], request)

    def _reply(self, lines: list[str]) -> bytes:
        from obspy.clients.fdsn import header

        try:
            return self._with_retries(lambda: self._query(lines))
        except header.FDSNRequestTooLargeException:
            if len(lines) == 1:
                raise RtddError(f"{self.name} refuses even one window as too large") from None
            return self._reply(lines[: len(lines) // 2]) + self._reply(lines[len(lines) // 2 :])

    def _query(self, lines: list[str]) -> bytes:
        from obspy.clients.fdsn import Client, header

        mappings: dict[str, Any] = {"dataselect": self.url}
        client = Client(
            "/".join(self.url.split("/")[:3]),
            None,
            *self.login,
            timeout=self.timeout_s,
            service_mappings=mappings,
            _discover_services=False,
        )
        reply = io.BytesIO()
        try:
            client.get_waveforms_bulk("\n".join(lines) + "\n", filename=reply)
        except header.FDSNNoDataException:
            return b""
        except header.FDSNRequestTooLargeException:
            raise
        except (
            header.FDSNBadRequestException,
            header.FDSNUnauthorizedException,
            header.FDSNForbiddenException,
        ) as error:
            raise RtddError(f"{self.name} refuses the request: {str(error).splitlines()[0]}") from None
        except header.FDSNException as error:
            raise _TransientError(error) from None
        return reply.getvalue()


def _iso(times_ns: Ints) -> list[str]:
    return np.datetime_as_string(times_ns.astype("datetime64[ns]"), "us").tolist()


@dataclass(frozen=True)
class SeedLink(_Service):
    """Time windows by protocol 3. ObsPy's client cannot tell a dead server from missing data, so it is not used."""

    address: tuple[str, int]

    def fetch(self, request: Request) -> Traces:
        """Ask for each span on a connection of its own. Spans within two minutes of each other are joined."""
        spans = request.joined(_SEEDLINK_GAP_S) if _can_be_asked(request) else request[:0]
        ends = zip((spans.start_ns // NANOS).tolist(), (spans.end_ns // NANOS + 1).tolist(), strict=True)
        return self._decode(
            [self._with_retries(partial(self._window, request, *span)) for span in ends], request.joined()
        )

    def _window(self, request: Request, start_s: int, end_s: int) -> bytes:
        # For the future a server would hold the line until the data come.
        if (end_s := min(end_s, int(time.time()))) <= start_s:
            return b""
        span = " ".join(time.strftime("%Y,%m,%d,%H,%M,%S", time.gmtime(moment)) for moment in (start_s, end_s))
        location = request.location if request.location not in ("", ANY) else ""
        station = f"{request.station} {request.network.strip(ANY)}".strip()
        with socket.create_connection(self.address, self.timeout_s) as connection, connection.makefile("rb") as reader:
            connection.sendall(b"HELLO\r\n")
            if not reader.readline(1000).startswith(b"SeedLink") or not reader.readline(1000):
                raise _TransientError("it does not greet as a SeedLink server")
            for command in (f"STATION {station}", f"SELECT {location}{_channel_pattern(request)}.D", f"TIME {span}"):
                connection.sendall(f"{command}\r\n".encode())
                if (answer := reader.readline(1000)).startswith(b"ERROR"):
                    return b""
                if not answer.startswith(b"OK"):
                    raise _TransientError(f"it did not answer {command.split()[0]}")
            connection.sendall(b"END\r\n")
            return _packets(reader)


def _packets(reader: BinaryIO) -> bytes:
    """Up to END. A station whose data have not yet reached the window's end leaves the line silent instead."""
    records = []
    while True:
        try:
            mark = reader.read(3)
        except TimeoutError:
            break
        if mark == b"END":
            break
        packet = reader.read(5 + _SEEDLINK_RECORD_BYTES)
        if mark[:2] != b"SL" or len(packet) < 5 + _SEEDLINK_RECORD_BYTES:
            raise _TransientError("the connection broke off")
        records.append(packet[5:])
    return b"".join(records)
