"""Logs and progress bars, on standard error."""

import argparse
import logging
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from typing import Any

from rtdd.support.errors import InputError, RtddError, without_passwords
from rtdd.support.progress import DETAIL

SUMMARY = logging.WARNING - 1
"""The logging level of the closing summary."""

_LEVELS = (logging.CRITICAL + 1, logging.ERROR, SUMMARY, DETAIL, logging.DEBUG)
_TELL_EVERY_S = 20


class _Screen(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a progress bar stands in for the stream, to keep lines above itself.
        print(self.format(record), file=sys.stderr)


class _LogFile(logging.FileHandler):
    """A full disk costs the rest of the log and one line on the screen, but not the run."""

    _has_failed = False

    def handleError(self, record: logging.LogRecord) -> None:
        if not isinstance(error := sys.exception(), OSError):
            super().handleError(record)
        elif not self._has_failed:
            self._has_failed = True
            print(f"warning: {self.baseFilename}: the log cannot be written ({error.strerror})", file=sys.stderr)

    def close(self) -> None:
        with suppress(OSError):
            super().close()


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        if record.levelno != SUMMARY:
            record.message = one_line(record.message)
        if record.levelno >= logging.WARNING:
            record.message = f"{record.levelname.lower()}: {record.message}"
        return super().formatMessage(record)


def one_line(text: str) -> str:
    """Text from files must not break a line or steer the terminal, nor may a URL show its password."""
    text = without_passwords(text)
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class Console:
    """Shows a command's progress: as a bar on a terminal, and else as a line now and then."""

    def __init__(self, stack: ExitStack, show_bars: bool) -> None:
        self._stack, self._show_bars = stack, show_bars
        self._plain_stage, self._began, self._told = "", 0.0, 0.0
        self._bars: Any = None
        self._stage = ""

    def progress(self, stage: str, done: int, total: int) -> None:
        """Show that `done` of `total` units of a stage are finished."""
        if not self._show_bars:
            self._tell(stage, done, total)
            return
        if self._bars is None:
            import rich.console
            import rich.progress

            screen = rich.console.Console(stderr=True, soft_wrap=True)
            self._bars = self._stack.enter_context(
                rich.progress.Progress(console=screen, transient=True, redirect_stdout=False)
            )
        if stage != self._stage:
            self._clear()
            self._bars.start()
            self._stage, self._task = stage, self._bars.add_task(stage)
        self._bars.update(self._task, completed=done, total=total)
        if done >= total:
            self._clear()

    def _tell(self, stage: str, done: int, total: int) -> None:
        """With no terminal, a long stage logs a line now and then."""
        now = time.monotonic()
        if stage != self._plain_stage:
            self._plain_stage, self._began, self._told = stage, now, now
        elif now - self._told > _TELL_EVERY_S and 0 < done < total:
            self._told, left = now, timedelta(seconds=round((now - self._began) * (total - done) / done))
            logging.getLogger("rtdd.progress").info("%s: %d%%, about %s left", stage, 100 * done // total, left)

    def print(self, line: str) -> None:
        """To standard output, which may share the terminal with a bar. The bar comes back at its next step."""
        self._clear()
        self.write([line.encode(errors="replace") + b"\n"])

    def write(self, pieces: Iterable[bytes]) -> None:
        """To standard output, as they are. Text is UTF-8 there, whatever the locale."""
        for piece in pieces:
            with _writing_output():
                sys.stdout.buffer.write(piece)
        with _writing_output():
            sys.stdout.flush()

    def _clear(self) -> None:
        if self._stage:
            self._bars.remove_task(self._task)
            self._bars.stop()
            self._stage = ""


@contextmanager
def _writing_output() -> Iterator[None]:
    if sys.stdout is None:
        raise RtddError("standard output cannot be written (it is closed)")
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise RtddError(f"standard output cannot be written ({error.strerror})") from None


@contextmanager
def opened(arguments: argparse.Namespace) -> Iterator[Console]:
    """Send rtdd's log to the screen and to --log-file for as long as the block lasts, at the chosen verbosity."""
    level = logging.INFO if arguments.verbosity is None else _LEVELS[arguments.verbosity]
    if arguments.verbose or arguments.debug:
        level = _LEVELS[4 if arguments.debug else min(2 + arguments.verbose, 4)]
    logger = logging.getLogger("rtdd")
    with ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.DEBUG)
        screen = _Screen(level if arguments.console else _LEVELS[0])
        screen.addFilter(lambda record: record.levelno < logging.ERROR)  # `main` prints the error itself
        handlers: dict[logging.Handler, str] = {screen: "%(message)s"}
        if arguments.log_file:
            handlers[_log_file(arguments, level, stack)] = "%(asctime)s %(message)s"
        for handler, layout in handlers.items():
            handler.setFormatter(_Formatter(layout))
            logger.addHandler(handler)
            stack.callback(logger.removeHandler, handler)
        yield Console(stack, sys.stderr.isatty() and screen.level <= SUMMARY)


def _log_file(arguments: argparse.Namespace, level: int, stack: ExitStack) -> logging.Handler:
    path = arguments.log_file
    if path.suffix.lower() in (".csv", ".cfg", ".gz") and path.exists():
        raise InputError(f"--log-file: {path} looks like an input or a result; choose another name")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        handler = _LogFile(path, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"--log-file: {path} cannot be written ({error.strerror})") from None
    handler.setLevel(level)
    stack.callback(handler.close)
    return handler
