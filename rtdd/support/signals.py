"""The signals that ask a program to stop, and holding them back for a moment."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

LEFT_RUNNING = "rtdd left running:"
"""Begins the name of a thread that a stop does not wait for, because a kill could not harm its work either."""
STOPPING_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Let a stopping signal act only once the block has ended. Python allows that in the main thread alone."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda sent, _: received.append(sent))
        for number in STOPPING_SIGNALS
        if signal.getsignal(number) not in (None, signal.SIG_IGN)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in received[:1]:
            signal.raise_signal(number)
