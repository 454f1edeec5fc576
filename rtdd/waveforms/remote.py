"""What the services of waveforms share: retries, and telling a station's trouble from the service's."""

import http.client
import logging
import re
import socket
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from rtdd.support.arrays import Ints
from rtdd.support.errors import RtddError
from rtdd.waveforms import miniseed
from rtdd.waveforms.miniseed import Records
from rtdd.waveforms.traces import ANY, Request, Traces

log = logging.getLogger(__name__)

FIRST_WAIT_S = 1.0
"""Before the first retry; each later wait is twice as long."""

_LEAST_REST_S, _REST_PER_LOST_S = 60, 10
"""A station in trouble is left alone for ten times as long as it has cost, so that it takes a tenth of the time."""
_FAILURES_OF_A_SERVICE = 5
"""If so many stations fail before any has answered, the service is at fault."""
_PLAIN_CODE = re.compile(r"[A-Za-z0-9_*?-]*")

Ask = Callable[[], bytes]


class TransientError(Exception):
    """A failure after which it is worth asking again."""


class RefusedError(Exception):
    """The service works, but will not give what was asked. The message says why."""


class SilentError(Exception):
    """A station has no data from some time on, and the service has waited for them instead of saying so."""

    def __init__(self, reply: bytes, from_ns: int) -> None:
        self.reply, self.from_ns = reply, from_ns


@dataclass
class _Memory:
    """What a service has done so far."""

    resting: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each station in trouble: until when it is not asked, and from which time on in ns since 1970."""
    named: set[str] = field(default_factory=set)
    failed: set[str] = field(default_factory=set)
    answered: dict[str, Ask] = field(default_factory=dict)
    """For each station, a request that was answered."""


# Not in the source itself, of which each of Dask's tasks has a copy.
_memories: dict[str, _Memory] = defaultdict(_Memory)


@dataclass(frozen=True)
class Service:
    """A source that asks a server. A station that is refused, silent or failing is named once and passed over."""

    name: str
    timeout_s: float
    retries: int
    token: str = field(default_factory=lambda: uuid.uuid4().hex, kw_only=True, repr=False, compare=False)
    remote = True

    def stamps(self, request: Request) -> Ints:
        """Zeros, since a service does not tell whether its data have changed."""
        return np.zeros(len(request), np.int64)

    def fetch(self, request: Request) -> Traces:
        """The data that the service gives. Raises RtddError only if it has stopped answering for all stations."""
        memory, request, replies = _memories[self.token], request.joined(), []
        station, began = f"{request.network.strip(ANY)}.{request.station}".strip("."), time.monotonic()
        until, from_ns = memory.resting.get(station, (0, 0))
        asked = request[request.end_ns < from_ns] if began < until else request
        refused, trouble, from_ns = len(asked) < len(request), "", -np.inf
        # A code with blanks or line ends would be read as more of the protocol.
        plain = all(map(_PLAIN_CODE.fullmatch, (request.network, request.station, request.location, *request.channels)))
        try:
            for ask in self._asks(asked) if plain and len(asked) else ():
                replies.append(self._with_retries(ask))
                memory.answered.setdefault(station, ask)
        except RefusedError as error:
            # Its other channels may be open, and a refusal costs no time.
            trouble, refused = "" if station in memory.answered else str(error), True
        except SilentError as error:
            trouble, from_ns = "the server went silent, as it does when the data end", error.from_ns
            replies.append(error.reply)
        except TransientError as error:
            trouble = f"no answer in {self.retries + 1} tries ({error})"
            self._raise_if_down(station, error)
        if trouble:
            # Until some station has answered, a refusal may be the whole service's, and soon be over.
            least_s = 0 if refused and not memory.answered else _LEAST_REST_S
            rest_s = max(least_s, _REST_PER_LOST_S * (time.monotonic() - began))
            memory.resting[station] = time.monotonic() + rest_s, from_ns
            if station not in memory.named:
                memory.named.add(station)
                log.warning("%s is passed over at %s: %s", station, self.name, trouble)
        return replace(self._decode(replies, request), refused=refused or bool(trouble))

    def _asks(self, request: Request) -> Iterable[Ask]:
        """The calls that give the request's records, in order of time."""
        raise NotImplementedError

    def _raise_if_down(self, station: str, error: TransientError) -> None:
        """The service is down if it cannot be reached, or no longer answers what it did for another station."""
        memory = _memories[self.token]
        memory.failed.add(station)
        earlier = [ask for other, ask in list(memory.answered.items()) if other not in memory.failed]
        down = isinstance(error.__cause__, ConnectionRefusedError | socket.gaierror)
        down |= not earlier and len(memory.failed) >= _FAILURES_OF_A_SERVICE
        try:
            for ask in earlier[:1] * (not down):
                self._with_retries(ask)
        except (RefusedError, SilentError):
            pass
        except TransientError:
            down = True
        if down:
            memory.failed.clear()
            raise RtddError(f"{self.name} gave no answer in {self.retries + 1} tries: {error}")

    def _with_retries(self, ask: Ask) -> bytes:
        for attempt in range(self.retries + 1):
            try:
                return ask()
            except (OSError, http.client.HTTPException, TransientError) as error:
                reason = getattr(error, "reason", error)
                failure = reason if isinstance(reason, Exception) else error
                cause = (getattr(failure, "strerror", "") or str(failure) or type(failure).__name__).split("\n")[0]
            if attempt < self.retries:
                log.info("%s: %s; asking again in %g s", self.name, cause, FIRST_WAIT_S * 2**attempt)
                time.sleep(FIRST_WAIT_S * 2**attempt)
        raise TransientError(cause) from failure

    def _decode(self, replies: list[bytes], request: Request) -> Traces:
        scanned = [Records.scan(np.frombuffer(reply, np.uint8)) for reply in replies]
        if any(records.damaged_bytes for records in scanned):
            log.warning("%s: the reply for %s is damaged; only its sound records are used", self.name, request.name)
        return miniseed.decode([records.wanted(request, self.name) for records in scanned])


def channel_pattern(request: Request) -> str:
    """One pattern for all the channels; the others that it lets through are dropped from the reply."""
    return request.channels[0] if len(request.channels) == 1 else f"{request.channels[0][:-1]}?"
