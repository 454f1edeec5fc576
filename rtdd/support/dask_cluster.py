"""Sending work that divides to an existing Dask cluster. Dask is imported only when one is named."""

import logging
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from rtdd.support import parallel
from rtdd.support.errors import InputError, RtddError, shown
from rtdd.support.logs import listening
from rtdd.version import __version__

log = logging.getLogger(__name__)

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")

_SCHEDULER_FILE_S = 600
"""A batch job may start its scheduler at the same time as rtdd."""
_CONNECT_S = 20
# Later protocols may give arrays back read-only, for which every kernel would be compiled again.
_PROTOCOL = 4

_client: ContextVar[Any] = ContextVar("client", default=None)


@contextmanager
def _ignoring_size() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


_no_size_warning = parallel.ProcessWide(_ignoring_size)


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Within the block, `spread` sends its work to Dask. `address` is the scheduler's, or its scheduler file.

    With None, the work stays on this machine.
    """
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; install rtdd with its extra: pip install ".[cluster]"') from None
    where: dict[str, Any] = {"scheduler_file" if address.endswith(".json") else "address": address}
    if "scheduler_file" in where:
        _await_file(Path(address))
    try:
        client = Client(**where, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {shown(address)}: {error}") from None
    with client, _no_size_warning:
        token = _client.set(client)
        try:
            if not client.nthreads():
                log.warning("The Dask cluster has no worker yet, so the work will wait for one")
            yield
        finally:
            _client.reset(token)


def slots() -> int:
    """The tasks that the cluster can run at once, and 0 without one."""
    return 0 if (client := _client.get()) is None else max(sum(client.nthreads().values()), 1)


def client() -> Any:
    """The Dask client of the enclosing `connected` block."""
    return _client.get()


def worker_count() -> int:
    """How many workers the cluster has, once it has any."""
    client().wait_for_workers(1)
    return max(len(client().nthreads()), 1)


def worker_threads() -> int:
    """On a worker, the threads that it was given."""
    from distributed import get_worker

    return int(get_worker().state.nthreads)


def dumps(value: Any) -> bytes:
    """A value as it travels between the client and the workers."""
    return pickle.dumps(value, _PROTOCOL)


def require_version(version: str) -> None:
    """On a worker, raise RtddError unless it has this version of rtdd."""
    if version != __version__:
        raise RtddError(f"a Dask worker has rtdd {__version__}, expected {version} as here")


def spread(function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]) -> Iterator[Result]:
    """`function(shared, item)` for each item, in order: on the cluster if there is one, and else on the threads."""
    if (client := _client.get()) is None:
        yield from parallel.stream(partial(function, shared), items)
        return
    # A task, unlike scattered data, is made again when the worker that held it dies.
    common = client.submit(bytes, dumps(shared), pure=False)
    waiting: deque[Any] = deque()
    said: set[str] = set()
    for item in items:
        waiting.append(client.submit(_run, __version__, common, dumps((function, item)), pure=False))
        while len(waiting) > 2 * slots():
            yield _outcome(waiting.popleft(), said)
    while waiting:
        yield _outcome(waiting.popleft(), said)


def _outcome(future: Any, said: set[str]) -> Any:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        result, messages = pickle.loads(future.result())
    except KilledWorker:
        raise RtddError("every Dask worker that tried one task died; they may need more memory") from None
    except CancelledError:
        raise RtddError("the Dask scheduler went away; --resume goes on from what is done") from None
    for message in messages:
        if message not in said:
            said.add(message)
            log.warning(message)
    return result


def _run(version: str, shared: bytes, task: bytes) -> bytes:
    """On a worker. The task's warnings go back with its result, because a worker's own log is seldom read."""
    require_version(version)
    (function, item), messages = pickle.loads(task), []
    with listening(lambda record: messages.append(record.getMessage()), logging.WARNING):
        return dumps((function(pickle.loads(shared), item), messages))


def _await_file(path: Path) -> None:
    """Dask itself would wait for ever."""
    deadline = time.monotonic() + _SCHEDULER_FILE_S
    if not path.exists():
        log.info("Waiting for the scheduler to write %s", path)
    while not path.exists():
        if time.monotonic() >= deadline:
            raise InputError(f"--scheduler: {path}: no such file after {_SCHEDULER_FILE_S} s")
        time.sleep(0.1)
