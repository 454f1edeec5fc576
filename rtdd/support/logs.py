"""Listening to what rtdd logs while a block of work runs."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class _Listener(logging.Handler):
    def __init__(self, hear: Callable[[logging.LogRecord], None], level: int) -> None:
        super().__init__(level)
        self._hear = hear

    def emit(self, record: logging.LogRecord) -> None:
        # Any handler silences Python's fallback, which shows warnings to programs that set up no logging.
        handlers, fallback = logging.getLogger("rtdd").handlers + logging.getLogger().handlers, logging.lastResort
        only_listeners = handlers[:1] == [self] and all(isinstance(handler, _Listener) for handler in handlers)
        if only_listeners and fallback and record.levelno >= fallback.level:
            fallback.handle(record)
        self._hear(record)


@contextmanager
def listening(hear: Callable[[logging.LogRecord], None], level: int, this_thread: bool = False) -> Iterator[None]:
    """Call `hear` with each record of at least this level that rtdd logs within the block. The log itself is unchanged.

    With `this_thread`, the records of other threads are passed over.
    """
    listener, logger, thread = _Listener(hear, level), logging.getLogger("rtdd"), threading.get_ident()
    if this_thread:
        listener.addFilter(lambda record: record.thread == thread)
    logger.addHandler(listener)
    try:
        yield
    finally:
        logger.removeHandler(listener)
