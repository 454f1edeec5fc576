"""Time windows from a SeedLink server, by protocol 3.

ObsPy's client cannot tell a dead server from missing data, so it is not used.
"""

import socket
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import BinaryIO

import numpy as np

from rtdd.catalog.columns import NANOS
from rtdd.waveforms import miniseed
from rtdd.waveforms.remote import Ask, RefusedError, Service, SilentError, TransientError, channel_pattern
from rtdd.waveforms.traces import ANY, Request

_JOINED_WITHIN_S = 120
_USUAL_RECORD_BYTES = 512


@dataclass(frozen=True)
class SeedLink(Service):
    """Each span is asked for on a connection of its own. Spans within two minutes of each other are joined."""

    address: tuple[str, int]

    def _asks(self, request: Request) -> Iterator[Ask]:
        spans = request.joined(_JOINED_WITHIN_S)
        for span in zip((spans.start_ns // NANOS).tolist(), (spans.end_ns // NANOS + 1).tolist(), strict=True):
            yield partial(self._window, request, *span)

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
                raise TransientError("it does not greet as a SeedLink server")
            for command in (f"STATION {station}", f"SELECT {location}{channel_pattern(request)}.D", f"TIME {span}"):
                connection.sendall(f"{command}\r\n".encode())
                if (answer := reader.readline(1000)).startswith(b"ERROR"):
                    if command.startswith("TIME"):
                        raise RefusedError("the server refuses time windows; its window_extraction must be on")
                    return b""
                if not answer.startswith(b"OK"):
                    raise TransientError(f"it did not answer {command.split()[0]}")
            connection.sendall(b"END\r\n")
            return _packets(reader, start_s * NANOS)


def _packets(reader: BinaryIO, start_ns: int) -> bytes:
    """Up to END. A station whose data have not yet reached the window's end leaves the line silent instead."""
    records: list[bytes] = []
    while True:
        try:
            mark = reader.read(3)
        except TimeoutError:
            reply = b"".join(records)
            ends_ns = miniseed.Records.scan(np.frombuffer(reply, np.uint8)).end_ns
            raise SilentError(reply, int(ends_ns.max(initial=start_ns))) from None
        if mark == b"END":
            return b"".join(records)
        head = reader.read(5 + miniseed.SMALLEST_RECORD)[5:]
        size = miniseed.record_size(head) or _USUAL_RECORD_BYTES
        records.append(head + reader.read(size - len(head)))
        if mark[:2] != b"SL" or len(records[-1]) < size:
            raise TransientError("the connection broke off")
