"""The service's state. Every step is one transaction, so a kill at any moment leaves it either done or still due."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import sqlalchemy as sa
from alembic import command, util
from alembic.config import Config

from rtdd.database.connection import Database
from rtdd.database.time_limits import PROMPT_S, limited_engine
from rtdd.support.errors import InputError, RtddError

PICKS, WAVEFORMS = "picks", "waveforms"
"""The stages of an event: it is relocated with its picks at once, and with correlation times later."""
Row = Mapping[Any, Any]

_LONGEST_WAIT_S = 300
_FIRST_S, _LAST_S = -62_135_596_800, 253_402_300_799  # the years 1 to 9999


def retry_wait_s(attempts: int, first_wait_s: float = 1) -> float:
    """How long failed work is put off after so many earlier attempts: twice as long each time, up to five minutes."""
    return min(first_wait_s * 2 ** min(attempts, 10), _LONGEST_WAIT_S)


def iso(seconds: float) -> str:
    """A time of the store, which counts seconds since 1970, as ISO 8601 text in UTC to the microsecond."""
    return f"{np.datetime64(round(min(max(seconds, _FIRST_S), _LAST_S) * 1e6), 'us')}Z"


class Store:
    """The service's own database: SQLite in the state folder, or the one at `url`. `migrations` defines its tables.

    `targets` names the deliveries that solutions are queued for. Each is True if it hands on the whole event, and so
    must also hear of a new magnitude or type.
    """

    def __init__(self, folder: Path, url: str | None = None, targets: Mapping[str, bool] | None = None) -> None:
        self.folder, self.targets, self._engine = folder, dict(targets or {}), engine_for(folder, url)
        self._writing, self._changed, self._changes = threading.Lock(), threading.Condition(), 0
        config, tables = Config(), sa.MetaData()
        config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
        try:
            with self.changing() as connection:
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
                tables.reflect(connection)
        except util.CommandError:
            raise InputError(f"{folder}: the store was written by a later rtdd") from None
        self.event, self.solution, self.delivery, self.mark, self.refusal, self.edition = (
            tables.tables[name] for name in ("event", "solution", "delivery", "mark", "refusal", "edition")
        )

    @contextmanager
    def changing(self) -> Iterator[sa.Connection]:
        """A connection for one transaction, which is committed if the block ends well. One writer runs at a time."""
        with self._writing, as_own_error(), self._engine.connect() as connection:
            if connection.dialect.name == "sqlite":  # its driver would begin only at the first change
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()
        with self._changed:
            self._changes += 1
            self._changed.notify_all()

    def pause_until_changed(self, longest_s: float) -> Callable[[], None]:
        """A function that waits until this process has changed the store since its last call, or for this long."""
        seen = self._changes

        def pause() -> None:
            nonlocal seen
            with self._changed:
                self._changed.wait_for(lambda: self._changes != seen, longest_s)
                seen = self._changes

        return pause

    def close(self) -> None:
        """Close the connections that are not in use."""
        self._engine.dispose()

    def rows(self, query: Any) -> Sequence[Row]:
        """All the rows that a query selects, each by its columns' names."""
        with as_own_error(), self._engine.connect() as connection:
            return connection.execute(query).mappings().all()

    def first(self, query: Any) -> Row | None:
        """The first row that a query selects, or None."""
        return next(iter(self.rows(query.limit(1))), None)

    def execute(self, *statements: Any) -> None:
        """Run statements that change the store, as one transaction."""
        with self.changing() as connection:
            for statement in statements:
                connection.execute(statement)

    def count(self, table: sa.Table, *conditions: Any) -> int:
        """How many rows of the table meet all the conditions."""
        return int(self.rows(sa.select(sa.func.count().label("n")).select_from(table).where(*conditions))[0]["n"])

    def next_due(self, stage: str) -> Row | None:
        """The event that has been due longest for this stage, or None."""
        due = self.event.select().where(self.event.c.stage == stage, self.event.c.due <= time.time())
        return self.first(due.order_by(self.event.c.due))

    def finish(self, event: Row, changes: Row, solution: Row | None = None) -> None:
        """Record the worker's step on an event: `changes` to its row, and perhaps a new solution, which is queued.

        Nothing happens if the event was revised or withdrawn while the worker had it.
        """
        table = self.event
        unchanged = table.update().where(
            table.c.key == event["key"], table.c.received == event["received"], table.c.stage == event["stage"]
        )
        with self.changing() as connection:
            if connection.execute(unchanged, dict(changes)).rowcount and solution:
                key = connection.scalar(
                    self.solution.insert().returning(self.solution.c.key), {**solution, "event": event["key"]}
                )
                current = {"solution": key, "last_solution": key, "updated": solution["made"]}
                connection.execute(table.update().where(table.c.key == event["key"]), current)
                self.unqueue(connection, event["key"])
                self.queue(connection, event["key"], key, self.targets)

    def queue(self, connection: sa.Connection, event: int, solution: int | None, targets: Iterable[str]) -> None:
        """Queue an event's solution, if it has one, for these deliveries, in place of whatever waits for them."""
        self.unqueue(connection, event, self.delivery.c.target.in_(targets := list(targets)))
        for target in targets if solution else ():
            values = {"solution": solution, "target": target, "due": 0, "attempts": 0, "queued": time.time()}
            connection.execute(self.delivery.insert(), values)

    def unqueue(self, connection: sa.Connection, event: int, *conditions: Any) -> None:
        """Drop an event's deliveries that are still waiting, because they are out of date."""
        solutions = sa.select(self.solution.c.key).where(self.solution.c.event == event)
        connection.execute(self.delivery.delete().where(self.delivery.c.solution.in_(solutions), *conditions))

    def current(self, *columns: Any) -> Any:
        """A query of events with their current solutions."""
        return sa.select(*columns).join_from(self.event, self.solution, self.event.c.solution == self.solution.c.key)

    def current_or_withdrawn(self, *columns: Any) -> Any:
        """The same, and also each withdrawn event with the last solution that it had."""
        event = self.event.c
        query = sa.select(*columns).join_from(self.event, self.solution, event.last_solution == self.solution.c.key)
        return query.where(sa.or_(event.solution.is_not(None), event.withdrawn))

    def marked(self, name: str) -> str | None:
        """The value that a feed last stored under this name to remember its progress, or None."""
        return next((row["value"] for row in self.rows(self.mark.select().where(self.mark.c.name == name))), None)

    def set_mark(self, name: str, value: str) -> None:
        """Store a feed's progress under this name, in place of the earlier value."""
        self.execute(
            self.mark.delete().where(self.mark.c.name == name), self.mark.insert().values(name=name, value=value)
        )

    def newest_reference(self, profile: str) -> Row | None:
        """The row of the profile's newest reference catalog, or None while it has only the one it began with."""
        query = self.edition.select().where(self.edition.c.profile == profile).order_by(self.edition.c.key.desc())
        return self.first(query)


def engine_for(folder: Path, url: str | None) -> sa.Engine:
    """The engine of the store at `url`, or else of the one in the state folder. The folder is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--state: {folder}: the folder cannot be made ({error.strerror})") from None
    database = Database(url) if url else None
    if database is not None and database.file is None:
        if database.url.get_backend_name() != "postgresql":
            raise InputError(f"--store: found {database.name}, expected a PostgreSQL or an SQLite database")
        return limited_engine(database.url, PROMPT_S, pool_pre_ping=True, max_overflow=50)
    address = database.url if database else sa.URL.create("sqlite", database=str(folder / "service.db"))
    engine = sa.create_engine(address, connect_args={"timeout": PROMPT_S}, max_overflow=-1)
    sa.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA journal_mode = WAL"))
    return engine


@contextmanager
def as_own_error() -> Iterator[None]:
    """Turn a driver's error into StoreError, or into InputError if the values are at fault and not the store."""
    try:
        yield
    except sa.exc.DBAPIError as error:
        cause = str(error.orig).strip().partition("\n")[0]
        if isinstance(error, sa.exc.DataError | sa.exc.IntegrityError) or "index row" in cause:
            raise InputError(f"the service's store cannot hold it: {cause}") from None
        raise StoreError(f"the service's store failed: {cause}") from None


class StoreError(RtddError):
    """The store cannot be reached just now. The event in hand is not at fault, and stays due."""
