"""Listening to what rtdd logs while a block of work runs.

A handler would not do: it hears nothing below the user's level, and it hears every run in the process. So each of
rtdd's own loggers first tells the listeners of the present context, and then does just what it would have done.
"""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

Result = TypeVar("Result")


class _Listener(NamedTuple):
    hear: Callable[[logging.LogRecord], None]
    level: int


_listeners: ContextVar[tuple[_Listener, ...]] = ContextVar("listeners", default=())


@contextmanager
def listening(hear: Callable[[logging.LogRecord], None], level: int) -> Iterator[None]:
    """Call `hear` with each record of at least this level that the block's own work logs, however logging is set up.

    Other threads count only while they run a function from `heard_here`. What the log shows is unchanged.
    """
    _tap_loggers()
    with _heard_by((*_listeners.get(), _Listener(hear, level))):
        yield


def heard_here(function: Callable[..., Result]) -> Callable[..., Result]:
    """The function for another thread to run, with what it logs heard by this thread's listeners."""
    listeners = _listeners.get()

    def heard(*arguments: Any) -> Result:
        with _heard_by(listeners):
            return function(*arguments)

    return heard


@contextmanager
def _heard_by(listeners: tuple[_Listener, ...]) -> Iterator[None]:
    token = _listeners.set(listeners)
    try:
        yield
    finally:
        _listeners.reset(token)


@cache
def _tap_loggers() -> None:
    """The logger of every module, also of those that are not imported yet. To do it twice does no harm."""
    package = Path(__file__).parent.parent
    for folder, folders, files in os.walk(package):
        folders[:] = [name for name in folders if name not in ("__pycache__", "data")]
        prefix = ".".join(Path(folder).relative_to(package.parent).parts)
        for module in (name.removesuffix(".py") for name in files if name.endswith(".py")):
            tapped(logging.getLogger(f"{prefix}.{module}".removesuffix(".__init__")))


def tapped(logger: logging.Logger) -> logging.Logger:
    """The logger, which listeners now hear. Only one that is not a module's own needs this."""
    vars(logger).update(handle=partial(_handle, logger), isEnabledFor=partial(_is_wanted, logger))
    return logger


def _is_wanted(logger: logging.Logger, level: int) -> bool:
    return type(logger).isEnabledFor(logger, level) or any(level >= each.level for each in _listeners.get())


def _handle(logger: logging.Logger, record: logging.LogRecord) -> None:
    for listener in (listeners := _listeners.get()):
        if record.levelno >= listener.level:
            listener.hear(record)
    if not listeners or type(logger).isEnabledFor(logger, record.levelno):
        type(logger).handle(logger, record)
