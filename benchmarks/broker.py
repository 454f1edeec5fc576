"""A small broker on loopback that keeps scmaster's rules, with no code of rtdd's. The tests use it too.

It takes only the subprotocol `scmp`, whole frames of at most 1 MiB, and no header without a value. It refuses a name
that is in use, and drops a client that has sent no SEND or STATE for 36 s of its own clock, whatever pings came.
"""

import base64
import ssl
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from queue import SimpleQueue
from typing import Any, NamedTuple

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import ServerConnection, serve
from websockets.typing import Subprotocol

XML, BINARY = "application/x-sc-xml", "application/x-sc-bin"
GROUPS = ("PICK", "LOCATION", "MAGNITUDE", "EVENT", "SERVICE_REQUEST", "SERVICE_PROVIDE", "RELOCATION", "STATUS_GROUP")
SILENCE_S, LARGEST_BYTES = 36, 1 << 20


class Sent(NamedTuple):
    sender: str
    group: str
    xml: bytes


class _RefusalError(Exception):
    pass


@dataclass(eq=False)
class _Client:
    socket: ServerConnection
    name: str = ""
    groups: set[str] = field(default_factory=set)
    counted: int = 0
    heard: float = field(default_factory=time.monotonic)


@dataclass
class Broker:
    database: str = ""
    """What it tells its clients. With none, it is a queue like `playback`."""
    version: str = "0.12"
    login: str = ""
    tls: ssl.SSLContext | None = None
    speed: float = 1.0
    """How many times faster than the real one its clock runs."""
    store: Callable[[Sent], object] = id
    """Is given each message of a client before it is acknowledged, as dbstore is."""
    acknowledges: bool = True
    port: int = 0
    sent: list[Sent] = field(default_factory=list)
    news: "SimpleQueue[Sent]" = field(default_factory=SimpleQueue)
    errors: list[str] = field(default_factory=list)
    clients: list[_Client] = field(default_factory=list)

    @property
    def address(self) -> str:
        return f"127.0.0.1:{self.port}/production"

    def hears(self, group: str) -> bool:
        return any(group in client.groups for client in self.clients)

    def publish(self, group: str, body: bytes, kind: str = XML, encoding: str = "", sender: Any = None) -> None:
        head = f"RECV\nC:{sender.name if sender else 'module'}\nD:{group}\nL:{len(body)}\nT:{kind}\n"
        for client in list(self.clients):
            if group in client.groups and client is not sender:
                with suppress(ConnectionClosed):
                    client.socket.send(f"{head}{f'E:{encoding}{chr(10)}' * bool(encoding)}\n".encode() + body)

    @contextmanager
    def running(self) -> Iterator["Broker"]:
        """It may be run again, on the same port."""
        options: dict[str, Any] = {
            "compression": None,
            "max_size": LARGEST_BYTES,
            "ping_interval": None,
            "ssl": self.tls,
        }
        protocols = [Subprotocol("scmp")]
        with serve(
            self._serve, "127.0.0.1", self.port, subprotocols=protocols, process_request=self._admit, **options
        ) as server:
            self.port = server.socket.getsockname()[1]
            threading.Thread(target=server.serve_forever, daemon=True).start()
            try:
                yield self
            finally:
                for client in list(self.clients):
                    with suppress(OSError):
                        client.socket.socket.shutdown(2)

    def _admit(self, socket: ServerConnection, request: Any) -> Any:
        if (
            self.login
            and request.headers.get("Authorization") != f"Basic {base64.b64encode(self.login.encode()).decode()}"
        ):
            return socket.respond(HTTPStatus.UNAUTHORIZED, "no\n")
        return None

    def _serve(self, socket: ServerConnection) -> None:
        client = _Client(socket)
        try:
            while True:
                try:
                    data = socket.recv(SILENCE_S / self.speed - (time.monotonic() - client.heard), decode=False)
                except TimeoutError:
                    raise _RefusalError("408 Inactivity") from None
                head, ended, body = data.partition(b"\n\n")
                command, *lines = head.decode().split("\n")
                headers = dict(line.partition(":")[::2] for line in lines)
                if not ended or not all(map(str.strip, headers.values())):
                    raise _RefusalError("400 Invalid frame received")
                if command == "DISCONNECT":
                    self.clients.remove(client)
                    return socket.send("RECEIPT\n\n")
                self._handle(client, command, headers, body)
        except _RefusalError as error:
            self.errors.append(str(error))
            socket.send(f"ERROR\nN:{client.counted}\n\n{error}")
        except ConnectionClosed:
            pass
        finally:
            if client in self.clients:
                self.clients.remove(client)

    def _handle(self, client: _Client, command: str, headers: dict[str, str], body: bytes) -> None:
        if command == "CONNECT" and not client.name:
            return self._welcome(client, headers)
        groups = headers.get("Groups", headers.get("D", "")).split(",")
        if not client.name or command not in ("SUBSCRIBE", "SEND", "STATE"):
            raise _RefusalError("400 Invalid command")
        if not set(groups) <= set(GROUPS):
            raise _RefusalError("411 Group does not exist")
        if command == "SUBSCRIBE":
            for group in groups:
                if group in client.groups:
                    raise _RefusalError("412 Already subscribed to group")
                client.groups.add(group)
                client.socket.send(f"ENTER\nD: {group}\nC: {client.name}\n\n")
            return
        if headers.get("L") != str(len(body)):
            raise _RefusalError("400 The content length does not match with the frame")
        client.heard, client.counted = time.monotonic(), client.counted + 1
        if command == "SEND":
            self.store(sent := Sent(client.name, groups[0], zlib.decompress(body) if "E" in headers else body))
            self.sent.append(sent)
            self.news.put(sent)
            self.publish(groups[0], body, headers["T"], headers.get("E", ""), client)
        if self.acknowledges:
            client.socket.send(f"ACK\nN:{client.counted}\n\n")

    def _welcome(self, client: _Client, headers: dict[str, str]) -> None:
        name = headers.get("Client-Name", f"client{id(client)}")
        if client.socket.request is None or client.socket.request.path != "/production":
            raise _RefusalError("404 The requested queue does not exist")
        if any(other.name == name for other in self.clients):
            raise _RefusalError("408 Client name not unique")
        client.name = name
        self.clients.append(client)
        lines = f"Queue:production\nSchema-Version:{self.version}\nClient-Name:{name}\nGroups:{','.join(GROUPS)}\n"
        client.socket.send(f"CONNECTED\n{lines}{f'DB-Access:{self.database}{chr(10)}' * bool(self.database)}\n")


def notifiers(*changes: tuple[str, str, str]) -> bytes:
    """A message of XML, from the parent's id, the operation and the object of each notifier."""
    body = "".join(
        f'<notifier parentID="{parent}" operation="{how}">{text}</notifier>' for parent, how, text in changes
    )
    return f'<seiscomp version="0.12"><notifier_message>{body}</notifier_message></seiscomp>'.encode()
