"""One session with a broker. It keeps itself alive from threads of its own, whatever its owner is busy with."""

import logging
import os
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Self

from rtdd.formats.xml.model import NEWEST_VERSION
from rtdd.messaging.address import Address
from rtdd.messaging.bodies import XML, deflated
from rtdd.messaging.frames import Frame
from rtdd.support.errors import InputError, RtddError

if TYPE_CHECKING:
    from websockets.sync.client import ClientConnection

HEARTBEAT_S = 12.0
"""The broker drops a client that has sent nothing for three times as long. A websocket's pings do not count."""
LARGEST_SENT_BYTES = 1 << 20
"""What a queue takes unless it is configured otherwise."""
LARGEST_RECEIVED_BYTES = 16 << 20
_ANSWER_S = 20.0
_OLDEST_VERSION = 11
_LONGEST_NAME = 128


class BrokerError(RtddError):
    """The broker cannot be reached, has refused us, or has ended the session."""


class Connection:
    """A session that has been welcomed. It does not connect again: once `failure` is set, make a new one.

    With no `name`, the broker chooses one. `hear` is called with each message, in the thread that reads, and must not
    wait. `ca_file` holds the certificates to trust in place of the system's.
    """

    def __init__(
        self, address: Address, name: str = "", hear: Callable[[Frame], None] | None = None, ca_file: str = ""
    ) -> None:
        if len(name) > _LONGEST_NAME:
            raise InputError(f"connection.username: found {len(name)} characters, expected at most {_LONGEST_NAME}")
        self.address, self.failure, self._hear = address, "", hear
        self._sent = self._acknowledged = 0
        self._joined: set[str] = set()
        self._sending, self._news, self._began = threading.Lock(), threading.Condition(), time.monotonic()
        self._socket = _opened(address, ca_file)
        try:
            # With a window of 1, each frame is acknowledged as soon as the broker has dealt with it.
            self._socket.send(bytes(Frame("CONNECT", {"Client-Name": name, "Ack-Window": "1", "Self-Discard": "1"})))
            welcome = self._next(_ANSWER_S)
            if welcome.command != "CONNECTED":
                raise RtddError("the server did not welcome us")
        except Exception as error:
            self._end(_said(error))
            raise BrokerError(self.failure) from None
        self._welcome = welcome.headers
        self.name = self._welcome.get("Client-Name", name)
        for work in (self._read, self._beat):
            threading.Thread(target=work, name="messaging", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def groups(self) -> list[str]:
        """Those that the queue has."""
        return [name.strip() for name in self._welcome.get("Groups", "").split(",")]

    @property
    def version(self) -> int:
        """The N of the newest schema 0.N that both sides know. The broker's clients drop a newer one without a word."""
        major, _, minor = self._welcome.get("Schema-Version", "").partition(".")
        minor = minor.partition(".")[0]
        return min(int(minor), NEWEST_VERSION) if major == "0" and minor.isdecimal() else _OLDEST_VERSION

    @property
    def database_url(self) -> str:
        """The address of the queue's database, with its password; empty if the queue has none, or only a proxy."""
        url = self._welcome.get("DB-Access", "")
        return "" if url.startswith("proxy") else self.address.seen_from_here(url)

    @property
    def stores(self) -> bool:
        """Whether the queue writes its messages to a database."""
        return "DB-Access" in self._welcome

    def subscribe(self, groups: Iterable[str]) -> None:
        """Return once the broker has confirmed each group."""
        wanted = self._known(groups)
        self._put(Frame("SUBSCRIBE", {"Groups": ",".join(wanted)}), counts=False)
        self._await(lambda: self._joined >= set(wanted))

    def send(self, group: str, xml: bytes) -> None:
        """Return once the broker has dealt with the message. That it has stored it does not follow."""
        self._known([group])
        body = deflated(xml)
        frame = Frame("SEND", {"D": group, "L": str(len(body)), "E": "deflate", "T": XML}, body)
        if len(bytes(frame)) > LARGEST_SENT_BYTES:
            raise RtddError(f"the message has {len(body):,} bytes; the broker takes {LARGEST_SENT_BYTES:,}")
        self._put(frame)
        # A heartbeat may be counted before a message that was sent earlier, so only the whole count says anything.
        self._await(lambda: self._acknowledged >= self._sent)

    def close(self) -> None:
        """Leave, so that the name is free again at once."""
        if not self.failure:
            with suppress(BrokerError):
                self._put(Frame("DISCONNECT", {"Receipt": "bye"}), counts=False)
                self._await(lambda: False, 2.0)

    def _known(self, groups: Iterable[str]) -> list[str]:
        groups = list(dict.fromkeys(groups))
        for group in (group for group in groups if group not in self.groups):
            raise BrokerError(f"{self.address} has no group {group}; it has {', '.join(self.groups)}")
        return groups

    def _put(self, frame: Frame, counts: bool = True) -> None:
        """A broker that has stopped reading would block this for ever, so a timer then ends the session."""
        timer = threading.Timer(_ANSWER_S, self._end, [f"the server has not read for {_ANSWER_S:g} s"])
        timer.daemon = True
        timer.start()
        try:
            with self._sending:
                self._sent += counts
                self._socket.send(bytes(frame))
        except Exception as error:
            self._end(_said(error))
            raise BrokerError(self.failure) from None
        finally:
            timer.cancel()

    def _await(self, condition: Callable[[], bool], limit_s: float | None = None) -> None:
        with self._news:
            if self._news.wait_for(lambda: condition() or bool(self.failure), limit_s or _ANSWER_S) and condition():
                return
        self._end(f"the server has not answered for {limit_s or _ANSWER_S:g} s")
        raise BrokerError(self.failure)

    def _end(self, reason: str) -> None:
        with self._news:
            self.failure = self.failure or f"{self.address}: {reason}"
            self._news.notify_all()
        with suppress(OSError):
            self._socket.socket.shutdown(socket.SHUT_RDWR)

    def _next(self, limit_s: float | None = None) -> Frame:
        frame = Frame.parse(self._socket.recv(limit_s, decode=False))
        if frame.command == "ERROR":
            raise RtddError(f"the server says: {frame.body[:200].decode(errors='replace').strip() or 'goodbye'}")
        return frame

    def _read(self) -> None:
        try:
            while (frame := self._next()).command != "RECEIPT":
                if frame.command == "RECV" and self._hear:
                    self._hear(frame)
                with self._news:
                    if frame.command == "ACK":
                        self._acknowledged = int(frame.headers.get("N", 0))
                    elif frame.command == "ENTER" and frame.headers.get("C") == self.name:
                        self._joined.add(frame.headers.get("D", ""))
                    self._news.notify_all()
            self._end("the session was closed")
        except Exception as error:
            self._end(_said(error))

    def _beat(self) -> None:
        """The acknowledgement of each beat also shows that the broker is still there."""
        with suppress(BrokerError):
            while not self.failure:
                self._put(Frame("STATE", {"D": "STATUS_GROUP", "L": str(len(status := self._status()))}, status))
                beat = self._sent
                self._await(lambda beat=beat: self._acknowledged >= beat)  # type: ignore[misc]
                with self._news:
                    self._news.wait_for(lambda: bool(self.failure), HEARTBEAT_S)

    def _status(self) -> bytes:
        """What SeisComP's monitors show of a client."""
        values = {
            "time": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S.%f}Z",
            "hostname": socket.gethostname(),
            "programname": "rtdd",
            "clientname": self.name,
            "pid": os.getpid(),
            "uptime": round(time.monotonic() - self._began),
        }
        return "&".join(f"{name}={value}" for name, value in values.items()).encode()


def _opened(address: Address, ca_file: str) -> "ClientConnection":
    """The library is imported only here, so that a service which does not use the messaging runs without it."""
    from websockets.exceptions import WebSocketException
    from websockets.sync.client import connect
    from websockets.typing import Subprotocol

    try:
        context = ssl.create_default_context(cafile=ca_file or None) if address.tls else None
    except OSError as error:
        raise InputError(f"connection.caFile: {ca_file}: cannot be read as certificates ({error.strerror})") from None
    try:
        return connect(
            address.websocket,
            ssl=context,
            subprotocols=[Subprotocol("scmp")],
            additional_headers=address.headers,
            compression=None,
            proxy=None,
            ping_interval=None,
            open_timeout=_ANSWER_S / 2,
            max_size=LARGEST_RECEIVED_BYTES,
            logger=_quiet(),
        ).__enter__()
    except (OSError, WebSocketException, ValueError) as error:
        raise BrokerError(f"{address}: {_said(error)}") from None


def _quiet() -> logging.Logger:
    """At the level of debugging the library logs every header, and so the login and the database's password."""
    return logging.Logger("websockets", logging.CRITICAL + 1)


def _said(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message}); see connection.caFile"
    return getattr(error, "strerror", None) or str(error) or "the server has not answered"
