"""Running the parts of one calculation in step on Dask's workers, with messages between them.

Each part is a thread on a worker. It runs until it sends a message, and then waits until every part has sent one. The
client passes the messages on, and keeps them in a temporary file. A part is a function of its task and of what it is
told. So when a worker dies, its parts alone begin again elsewhere, and catch up from that file while the others wait.
"""

import logging
import pickle
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO, Any, TypeVar

from rtdd.support import dask_cluster
from rtdd.support.errors import RtddError, counted
from rtdd.support.lockstep_worker import Host, Line, Message, Order, Reply
from rtdd.support.progress import Progress
from rtdd.version import __version__

log = logging.getLogger(__name__)

Task = TypeVar("Task")
Result = TypeVar("Result")

_LOOK_AGAIN_S = 0.5
_RESTART_S = 15.0
"""How long a lost worker's parts wait for it to be replaced, before they crowd the others."""
_MOST_LOSSES = 3
_BYTES_AT_A_TIME = 1 << 24


def run_in_step(
    function: Callable[[Line, Task], Result], task_of: Callable[[int], Task], count: int, progress: Progress
) -> Iterator[Result]:
    """The result of `function(line, task_of(n))` for each of `count` parts, in order.

    A task is made whenever its part has to begin. What part 0 logs, and its progress, are shown here.
    """
    client = dask_cluster.client()
    with tempfile.TemporaryFile() as file, client.as_current():
        hub = _Hub(client, lambda number: dask_cluster.dumps((function, task_of(number))), count, file)
        try:
            while True:
                messages = hub.hear(range(count))
                for kind, *said in messages[0].notes:
                    progress(*said) if kind == "progress" else logging.getLogger(kind).log(said[0], "%s", said[1])
                if all(message.ended for message in messages):
                    break
                if any(message.ended for message in messages):
                    raise RtddError("the Dask workers fell out of step; please report this")
                hub.keep(messages)
            for number in range(count):
                yield pickle.loads(hub.hear([number], result=True)[0].to_all)
        finally:
            hub.close()


@dataclass
class _Part:
    worker: str | None = None
    told: int | None = None
    """How many replies it has had; None until it has begun."""
    losses: int = 0


@dataclass
class _Hub:
    """The client's side: which worker has each part, and all that the parts have said."""

    client: Any
    task_of: Callable[[int], bytes]
    count: int
    file: IO[bytes]
    _rounds: list[int] = field(default_factory=list)
    """Where each round of messages begins in the file."""
    _hosts: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    """For each worker, its `Host` and the future that keeps that alive."""
    _dead: set[str] = field(default_factory=set)
    _workers_before: int = 1

    def __post_init__(self) -> None:
        self._parts, self._latest = [_Part() for _ in range(self.count)], list[Message]()

    def keep(self, messages: list[Message]) -> None:
        """End a round."""
        self._rounds.append(self.file.seek(0, 2))
        self._latest = [message._replace(notes=[]) for message in messages]
        pickle.dump(self._latest, self.file)

    def hear(self, numbers: range | list[int], result: bool = False) -> list[Message]:
        """Tell these parts all that they have not been told, and return what each says next, or else its result."""
        heard: dict[int, Message] = {}
        while waiting := [number for number in numbers if number not in heard]:
            self._house([self._parts[number] for number in waiting])
            calls = {}
            for worker in dict.fromkeys(str(self._parts[number].worker) for number in waiting):
                orders = self._orders([n for n in waiting if self._parts[n].worker == worker], result)
                with suppress(OSError, RuntimeError):  # Dask's two ways of saying that the worker is gone
                    calls[worker] = orders, None
                    calls[worker] = orders, self._host(worker).advance(dask_cluster.dumps(orders))
            for worker, (orders, call) in calls.items():
                try:
                    answers = pickle.loads(self._outcome(call, worker))
                except OSError:
                    self._lose(worker)
                    continue
                for order, answer in zip(orders, answers, strict=True):
                    if isinstance(answer, BaseException):
                        raise answer
                    part = self._parts[order.number]
                    part.told = (part.told or 0) + len(order.replies)
                    if part.told == len(self._rounds):
                        heard[order.number] = answer
        return [heard[number] for number in numbers]

    def close(self) -> None:
        """Free the workers' memory."""
        for _, future in self._hosts.values():
            with suppress(Exception):
                future.cancel()

    def _orders(self, numbers: list[int], result: bool) -> list[Order]:
        """As much as may be sent at once, of what one worker's parts need."""
        orders, size = list[Order](), 0
        for number in numbers:
            part, replies = self._parts[number], list[Reply]()
            task = self.task_of(number) if part.told is None else None
            size += len(task or b"")
            for at in range(part.told or 0, len(self._rounds)):
                messages = self._round(at)
                own = {sender: said.to_each[number] for sender, said in enumerate(messages) if number in said.to_each}
                replies.append(Reply([said.to_all for said in messages], own))
                if (size := size + sum(map(len, [*replies[-1].from_all, *own.values()]))) > _BYTES_AT_A_TIME:
                    break
            is_last = (part.told or 0) + len(replies) == len(self._rounds)
            orders.append(Order(__version__, number, self.count, task, replies, result and is_last))
            if size > _BYTES_AT_A_TIME:
                break
        return orders

    def _round(self, at: int) -> list[Message]:
        if at == len(self._rounds) - 1:
            return self._latest
        self.file.seek(self._rounds[at])
        return pickle.load(self.file)

    def _workers(self) -> list[str]:
        try:
            return sorted(set(self.client.nthreads()) - self._dead)
        except (OSError, RuntimeError):
            raise RtddError("the Dask scheduler went away") from None

    def _house(self, parts: list[_Part]) -> None:
        """Give each part that has no worker the one with the fewest."""
        if not (homeless := [part for part in parts if part.worker is None]):
            return
        deadline = time.monotonic() + _RESTART_S
        while len(workers := self._workers()) < (self._workers_before if time.monotonic() < deadline else 1):
            time.sleep(_LOOK_AGAIN_S)
        self._workers_before, loads = len(workers), Counter(part.worker for part in self._parts)
        for part in homeless:
            part.worker = min(workers, key=loads.__getitem__)
            loads[part.worker] += 1

    def _host(self, worker: str) -> Any:
        if worker not in self._hosts:
            future = self.client.submit(Host, actor=True, workers=[worker], pure=False)
            self._hosts[worker] = None, future
            self._hosts[worker] = self._outcome(future, worker), future
        return self._hosts[worker][0]

    def _outcome(self, call: Any, worker: str) -> Any:
        """Raises OSError if the worker dies first."""
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        while call is not None:
            try:
                return call.result(timeout=_LOOK_AGAIN_S)
            except TimeoutError:
                if worker not in self._workers():
                    break
            except (CancelledError, KilledWorker):
                break
        raise OSError(worker)

    def _lose(self, worker: str) -> None:
        self._dead.add(worker)
        lost = [part for part in self._parts if part.worker == worker]
        for part in lost:
            part.worker, part.told, part.losses = None, None, part.losses + 1
        if any(part.losses >= _MOST_LOSSES for part in lost):
            raise RtddError("every Dask worker that tried one part of the work died; use more workers, or more memory")
        log.warning(
            "The Dask worker %s was lost, so its %s of %d begin again", worker, counted(len(lost), "part"), self.count
        )
