"""Threads for kernels that release the GIL.

A threaded kernel takes a range `(low, high)` and writes only what belongs to that range, summing in a
fixed order. Its result is therefore the same, bit for bit, however the work is divided.
"""

import operator
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from itertools import islice, pairwise
from typing import Any, TypeVar

import numpy as np

from rtdd.support.arrays import Array, Index
from rtdd.support.errors import InputError
from rtdd.support.limits import MOST_THREADS
from rtdd.support.logs import heard_here

Item = TypeVar("Item")
Result = TypeVar("Result")

# Handing a share to a thread takes about as long as this many simple steps.
_SMALLEST_SHARE = 8_000

_BLOCK_ROWS = 1 << 16

_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def threads(count: int | None) -> Iterator[None]:
    """Run the block's kernels on `count` threads; None means all cores."""
    if count is not None and not 1 <= count <= MOST_THREADS:
        raise InputError(f"threads: found {count}, expected 1 or more, and at most {MOST_THREADS:,}")
    count = count or core_count()
    with ThreadPoolExecutor(count, "rtdd") as executor:
        token = _pool.set((executor, count) if count > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


class ProcessWide:
    """A setting of the whole process that runs in several threads may need at once. The last to finish undoes it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._lock, self._undo, self._holders = setting, threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            self._undo.enter_context(self._setting())
            self._holders += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._undo.close()


def _limit_linear_algebra() -> AbstractContextManager[Any]:
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


serial_linear_algebra = ProcessWide(_limit_linear_algebra)
"""Keeps BLAS and LAPACK on one thread, so that their sums do not change when another run ends."""


def thread_count() -> int:
    """How many threads the enclosing `threads` block allows; 1 outside any."""
    return pool[1] if (pool := _pool.get()) else 1


def is_on() -> bool:
    """Whether more than one thread may be used here."""
    return _pool.get() is not None


def divide(
    kernel: Callable[..., Result], work: int | Index, *arguments: Any, cost: float = 1, uneven: bool = False
) -> list[Result]:
    """Call `kernel(low, high, *arguments)` on ranges that cover the items, a thread for each.

    `work` is the number of items, or their offsets where they differ in size. `cost` is the rough
    number of simple steps in one unit of work. `uneven` work is cut finer, for the threads to take as they can.
    """
    count, total = (work, work) if isinstance(work, int) else (len(work) - 1, int(work[-1]))
    pool = _pool.get()
    shares = min(pool[1] * (16 if uneven else 1), count, int(total * cost) // _SMALLEST_SHARE) if pool else 1
    if pool is None or shares < 2:
        return [kernel(0, count, *arguments)]
    cuts = [total * share // shares for share in range(1, shares)]
    if not isinstance(work, int):
        cuts = work.searchsorted(np.array(cuts, work.dtype)).tolist()
    own, *others = pairwise([0, *cuts, count])
    futures = [pool[0].submit(heard_here(kernel), *bounds, *arguments) for bounds in others]
    return [kernel(*own, *arguments), *(future.result() for future in futures)]


def in_pieces(kernel: Callable[..., Result], start: Index, *arguments: Any, size: int = _BLOCK_ROWS) -> list[Result]:
    """Like `divide`, but in ranges of about `size` units of work, however many threads there are.

    So a kernel may keep a buffer for its range, and what the ranges return may be summed.
    """
    return each(lambda bounds: kernel(*bounds, *arguments), pieces(start, size))


def pieces(start: Index, size: int) -> list[tuple[int, int]]:
    """Ranges that cover the items with these offsets, each with about `size` units of work."""
    cuts = start.searchsorted(np.arange(size, int(start[-1]), size, dtype=start.dtype)).tolist()
    return list(pairwise([0, *sorted({*cuts, len(start) - 1})]))


def each(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item, in order. Each thread takes the next item as soon as it is free."""
    if (pool := _pool.get()) is None or len(items) < 2:
        return list(map(function, items))
    waiting, results = deque(enumerate(items)), dict[int, Result]()

    def work() -> None:
        try:
            while (taken := _next_of(waiting)) is not None:
                results[taken[0]] = function(taken[1])
        finally:
            waiting.clear()

    helpers = [pool[0].submit(heard_here(work)) for _ in range(min(pool[1], len(items)) - 1)]
    token = _pool.set(None)
    try:
        work()
    finally:
        _pool.reset(token)
        wait(helpers)
    for helper in helpers:
        helper.result()
    return [results[number] for number in range(len(items))]


def together(*jobs: Callable[[], Any]) -> list[Any]:
    """The results of unlike jobs, which run side by side."""
    return each(operator.call, jobs)


def _next_of(waiting: deque[Item]) -> Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def take(values: Array, rows: Array) -> Array:
    """`values[rows]`, on the threads."""
    return rowwise(lambda some: values.take(some, axis=0), rows)


def rowwise(formula: Callable[..., Array], *columns: Array, size: int = _BLOCK_ROWS) -> Array:
    """`formula(*columns)`, on the threads and in blocks whose intermediate values stay in the processor's cache."""
    if len(columns[0]) <= size:
        return formula(*columns)
    first = formula(*(column[:1] for column in columns))
    out = np.empty((len(columns[0]), *first.shape[1:]), first.dtype)

    def fill(rows: slice) -> None:
        out[rows] = formula(*(column[rows] for column in columns))

    by_blocks(fill, len(out), size)
    return out


def by_blocks(function: Callable[[slice], object], count: int, size: int = _BLOCK_ROWS) -> None:
    """Call the function on slices that cover so many rows."""
    each(function, [slice(at, at + size) for at in range(0, count, size)])


def stream(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, on the threads, with few results waiting at a time."""
    pool = _pool.get()
    if pool is None:
        yield from map(function, items)
        return
    waiting: deque[Future[Result]] = deque()
    for item in items:
        waiting.append(pool[0].submit(heard_here(function), item))
        if len(waiting) > pool[1]:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def ahead(items: Generator[Item, None, None]) -> Generator[Item, None, None]:
    """The same items, each made on one other thread while the caller works on the one before."""
    if not is_on():
        yield from items
        return
    step = heard_here(lambda: list(islice(items, 1)))
    with ThreadPoolExecutor(1, "rtdd") as maker:
        try:
            coming = maker.submit(step)
            while made := coming.result():
                coming = maker.submit(step)
                yield made[0]
        finally:
            maker.submit(items.close)
