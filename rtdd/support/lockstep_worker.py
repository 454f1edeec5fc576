"""The workers' side of `lockstep`: a thread for each part, and what is said to it and by it."""

import logging
import pickle
import threading
import weakref
from collections.abc import Mapping
from queue import SimpleQueue
from typing import Any, NamedTuple

from rtdd.support import dask_cluster, memory, parallel
from rtdd.support.logs import listening
from rtdd.support.progress import DETAIL


class Message(NamedTuple):
    """What a part says in one round. The client passes the bytes on unread."""

    to_all: bytes
    to_each: dict[int, bytes]
    notes: list[tuple[Any, ...]]
    """What it has logged since the last round, as logger, level and text; and its progress."""
    ended: bool = False


class Reply(NamedTuple):
    """What one part is told of a round."""

    from_all: list[bytes]
    from_each: dict[int, bytes]


class Order(NamedTuple):
    """What the client wants of one part."""

    version: str
    number: int
    parts: int
    task: bytes | None
    """The function and its task, if the part is to begin."""
    replies: list[Reply]
    result: bool
    """Whether the part has ended, and is to give its result."""


class _AbandonedError(Exception):
    """The client has gone, so a waiting part ends."""


class Line:
    """A part's line to the others."""

    def __init__(self, number: int, count: int) -> None:
        self.number, self.count, self.result = number, count, None
        self.replies: SimpleQueue[Reply | None] = SimpleQueue()
        self.messages: SimpleQueue[Message | BaseException] = SimpleQueue()
        self._notes: list[tuple[Any, ...]] = []

    def exchange(self, to_all: Any, to_each: Mapping[int, Any] = {}) -> tuple[list[Any], dict[int, Any]]:
        """Send something to all parts, and other things to some. Returns what all sent to all, and some to this one."""
        self._say(dask_cluster.dumps(to_all), {part: dask_cluster.dumps(value) for part, value in to_each.items()})
        if (reply := self.replies.get()) is None:
            raise _AbandonedError
        return list(map(pickle.loads, reply.from_all)), {
            part: pickle.loads(own) for part, own in reply.from_each.items()
        }

    def progress(self, stage: str, done: int, total: int) -> None:
        """Passes a `Progress` on to the client."""
        self._notes.append(("progress", stage, done, total))

    def run(self, task: list[bytes], threads: int) -> None:
        """The part's thread. The task's bytes are taken out of their list, so that they are freed."""

        def note(record: logging.LogRecord) -> None:
            self._notes.append((record.name, record.levelno, record.getMessage()))

        try:
            with parallel.threads(threads), listening(note, DETAIL):
                function, *own = pickle.loads(task.pop())
                self.result = function(self, own.pop())
            self._say(b"", {}, ended=True)
        except BaseException as error:
            self.messages.put(error)

    def _say(self, to_all: bytes, to_each: dict[int, bytes], ended: bool = False) -> None:
        notes, self._notes = self._notes, []
        self.messages.put(Message(to_all, to_each, notes * (self.number == 0), ended))


class Host:
    """The Dask actor that holds one worker's parts. They take turns, so each may use all of the worker's threads."""

    def __init__(self) -> None:
        self._lines: dict[int, Line] = {}
        self._threads = dask_cluster.worker_threads()
        weakref.finalize(self, _abandon, self._lines)

    def advance(self, orders: bytes) -> bytes:
        """For each of a list of `Order`, the part's next message, or the error that ended it."""
        waiting: list[Order] = pickle.loads(orders)
        return dask_cluster.dumps([self._follow(waiting.pop(0)) for _ in range(len(waiting))])

    def _follow(self, order: Order) -> Message | BaseException:
        dask_cluster.require_version(order.version)
        message: Message | BaseException = Message(b"", {}, [], True)
        if order.task is not None:
            self._lines[order.number] = line = Line(order.number, order.parts)
            threading.Thread(target=line.run, args=([order.task], self._threads), name="rtdd part", daemon=True).start()
            message = line.messages.get()
        for reply in order.replies:
            if isinstance(message, Message):
                self._lines[order.number].replies.put(reply)
                message = self._lines[order.number].messages.get()
        if order.result and isinstance(message, Message):
            message = Message(dask_cluster.dumps(self._lines.pop(order.number).result), {}, [], True)
        memory.release(always=True)
        return message


def _abandon(lines: dict[int, Line]) -> None:
    for line in lines.values():
        line.replies.put(None)
