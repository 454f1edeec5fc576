"""Only one service may work on a state, or each solution would be delivered twice."""

import sqlite3
from pathlib import Path

import sqlalchemy as sa

from rtdd.service.store import StoreError, as_own_error, engine_for
from rtdd.support.errors import InputError

_ADVISORY_LOCK = int.from_bytes(b"rtdd")


class Ownership:
    """Locks on a state folder and its store, which end with the process however that ends.

    Raises InputError if another service has one of them.
    """

    def __init__(self, folder: Path, url: str | None = None) -> None:
        self._engine = engine_for(folder, url)
        self._session: sa.Connection | None = None
        self._files = [_locked(own := folder.resolve() / "service.lock", folder)]
        if self._engine.dialect.name != "sqlite":
            self._hold_server()
        elif (lock := Path(self._engine.url.database or "").resolve().with_suffix(".lock")) != own:
            self._files.append(_locked(lock, Path(self._engine.url.database or "")))

    def renew(self) -> None:
        """Take a server's lock again if a restart of the server has dropped it."""
        if self._engine.dialect.name == "sqlite":
            return
        try:
            if self._session is not None:
                with as_own_error():
                    self._session.execute(sa.select(1))
                return
        except StoreError:
            self._session = None
        self._hold_server()

    def _hold_server(self) -> None:
        with as_own_error():
            session = self._engine.connect().execution_options(isolation_level="AUTOCOMMIT")
            if not session.scalar(sa.select(sa.func.pg_try_advisory_lock(_ADVISORY_LOCK))):
                session.close()
                raise InputError("--store: another rtdd service is using this database; stop it, or name another")
        self._session = session


def _locked(path: Path, guarded: Path) -> sqlite3.Connection:
    """SQLite's lock works wherever the store does, and a command that the service starts does not inherit it."""
    try:
        connection = sqlite3.connect(path, timeout=0, isolation_level=None, check_same_thread=False)
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise InputError(f"{path}: cannot be written ({error})") from None
        raise InputError(f"{guarded}: another rtdd service is using this state; stop it, or name another") from None
    return connection
