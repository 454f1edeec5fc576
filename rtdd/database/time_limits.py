"""Engines whose every call ends in time, also when the server has fallen silent in the middle of a query."""

import os
import socket
import threading
from contextlib import suppress
from functools import cache
from typing import Any

import sqlalchemy as sa

from rtdd.support.errors import InputError, shown

PATIENT_S, PROMPT_S = 3600.0, 60.0
"""How long a server may be silent: for a command that reads a whole catalog, and for the service."""

_CONNECT_TIMEOUT_S = 10
_OPTION = "read_timeout"


def limited_engine(url: sa.URL, limit_s: float, **options: Any) -> sa.Engine:
    """An engine for a MySQL or PostgreSQL server. The URL's `read_timeout` replaces `limit_s`."""
    if _OPTION in url.query:
        limit_s, url = _seconds(str(url.query[_OPTION])), url.difference_update_query([_OPTION])
    limits: dict[str, float] = {"connect_timeout": _CONNECT_TIMEOUT_S}
    if url.get_backend_name() != "postgresql":
        limits |= dict.fromkeys(("read_timeout", "write_timeout"), max(round(limit_s), 1))
    engine = sa.create_engine(url, connect_args={k: v for k, v in limits.items() if k not in url.query}, **options)
    if engine.dialect.driver == "psycopg":
        kind = _cutting_connection(limit_s)
        sa.event.listen(engine, "do_connect", lambda _, __, given, named: kind.connect(*given, **named))
    return engine


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < (seconds := float(text)) <= 1e6:
            return seconds
    raise InputError(f"database: {_OPTION}: found {shown(text)}, expected seconds from 1 to 1,000,000")


@cache
def _cutting_connection(limit_s: float) -> Any:
    """PostgreSQL's own limits are kept by the server, and so fail with it. This one closes the socket from our side."""
    import psycopg

    class Connection(psycopg.Connection[Any]):
        def wait(self, *given: Any, **named: Any) -> Any:
            cut = threading.Event()
            timer = threading.Timer(limit_s, _shut_down, (self.fileno(), cut))
            timer.daemon = True
            timer.start()
            try:
                return super().wait(*given, **named)
            except psycopg.OperationalError:
                if cut.is_set():
                    raise psycopg.OperationalError(f"the server has not answered for {limit_s:g} s") from None
                raise
            finally:
                timer.cancel()

    return Connection


def _shut_down(descriptor: int, cut: threading.Event) -> None:
    cut.set()
    with suppress(OSError), socket.socket(fileno=os.dup(descriptor)) as twin:
        twin.shutdown(socket.SHUT_RDWR)
