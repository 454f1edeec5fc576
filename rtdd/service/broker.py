"""The service's one link to scmaster, which its feed makes and its delivery shares."""

import logging
import threading
from collections import deque
from dataclasses import dataclass, field

from rtdd.database.connection import Database
from rtdd.database.time_limits import PROMPT_S
from rtdd.messaging.address import Address
from rtdd.messaging.bodies import REQUESTS
from rtdd.messaging.connection import Connection
from rtdd.messaging.frames import Frame
from rtdd.profile.site import Site

log = logging.getLogger(__name__)

_WITH_DATABASE = ("EVENT", "LOCATION", REQUESTS)
_WITHOUT_DATABASE = (*_WITH_DATABASE, "PICK", "MAGNITUDE")
_MOST_WAITING_BYTES = 64 << 20
_FRAME_OVERHEAD_BYTES = 1000


@dataclass
class Broker:
    """A session with the broker, if there is one now, and the messages that wait to be read."""

    address: Address
    site: Site
    given_database: str = field(repr=False)
    """The URL that the user gave, which comes before the broker's."""
    connection: Connection | None = None
    database: Database | None = None
    """Where the queue's objects can be read, as of the latest session."""
    _waiting: deque[Frame] = field(default_factory=deque)
    _waiting_bytes: int = 0
    _dropped: int = 0
    _arrived: threading.Condition = field(default_factory=threading.Condition)

    @property
    def is_connected(self) -> bool:
        """Whether messages can be sent and heard."""
        return self.connection is not None and not self.connection.failure

    @property
    def source_name(self) -> str:
        """What the store notes as the source of the events that came by way of this broker."""
        return str(self.address) if self.database is None else self.database.name

    def connect(self) -> None:
        """Begin a session, or raise RtddError."""
        keys = self.site.connection
        connection = Connection(self.address, keys.client_name, self._hear, keys.ca_file)
        try:
            self._choose_database(connection)
            usual = _WITHOUT_DATABASE if self.database is None else _WITH_DATABASE
            connection.subscribe(keys.subscriptions or [group for group in usual if group in connection.groups])
        except BaseException:
            connection.close()
            raise
        self.connection = connection
        log.info("Connected to %s, with %s", self.address, self.database.name if self.database else "no database")

    def heard(self, wait_s: float, most: int) -> tuple[list[Frame], int]:
        """The next messages, after waiting this long for one; and how many were dropped because too many waited."""
        with self._arrived:
            self._arrived.wait_for(lambda: bool(self._waiting), wait_s)
            frames = [self._waiting.popleft() for _ in range(min(most, len(self._waiting)))]
            self._waiting_bytes -= sum(map(_size, frames))
            dropped, self._dropped = self._dropped, 0
        return frames, dropped

    def _hear(self, frame: Frame) -> None:
        with self._arrived:
            if self._waiting_bytes + _size(frame) > _MOST_WAITING_BYTES:
                self._dropped += 1
                return
            self._waiting.append(frame)
            self._waiting_bytes += _size(frame)
            self._arrived.notify()

    def _choose_database(self, connection: Connection) -> None:
        """A queue that stores nothing, such as `playback`, has objects that are in no database."""
        url = (self.given_database or connection.database_url) if connection.stores else ""
        if connection.stores and not url:
            log.warning("%s offers its database only by proxy, so nothing can be caught up; give -d URL", self.address)
        chosen = Database(url, PROMPT_S, keep_open=True) if url else None
        if chosen is None or self.database is None or chosen.url != self.database.url:
            self.database = chosen


def _size(frame: Frame) -> int:
    return len(frame.body) + sum(map(len, frame.headers.values())) + _FRAME_OVERHEAD_BYTES
