"""The service's state. Every step is one transaction, so a kill at any moment leaves it either done or still due."""

import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command, util
from alembic.config import Config

from rtdd.database.seiscomp.connection import Database
from rtdd.support.errors import InputError, RtddError

PICKS, WAVEFORMS = "picks", "waveforms"
"""The stages of an event: it is relocated with its picks at once, and with correlation times later."""
Row = Mapping[Any, Any]

_LONGEST_WAIT_S = 300


def retry_wait_s(attempts: int, first_wait_s: float = 1) -> float:
    """How long failed work is put off after so many earlier attempts: twice as long each time, up to five minutes."""
    return min(first_wait_s * 2 ** min(attempts, 10), _LONGEST_WAIT_S)


class Store:
    """The service's own database: SQLite in the state folder, or the one at `url`. `migrations` defines its tables."""

    def __init__(self, folder: Path, url: str | None = None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self._writing = folder, threading.Lock()
        self._engine = (
            sa.create_engine(Database(url).url, pool_pre_ping=True) if url else _sqlite(folder / "service.db")
        )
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
        with self._writing, _as_own_error(), self._engine.connect() as connection:
            if connection.dialect.name == "sqlite":  # its driver would begin only at the first change
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    def rows(self, query: Any) -> Sequence[Row]:
        """All the rows that a query selects, each by its columns' names."""
        with _as_own_error(), self._engine.connect() as connection:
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

    def accept(self, events: Sequence[Row]) -> int:
        """Store events and make them due for relocation. Returns how many are new or revised.

        An event whose origin and picks are known already is not relocated again, and one older than the stored form is
        ignored.
        """
        table, changed = self.event, 0
        with self.changing() as connection:
            for event in events:
                same = sa.or_(table.c.id == event["id"], table.c.origin_id == event["origin_id"])
                query = sa.select(table.c.key, table.c.fingerprint, table.c.origin_made).where(same)
                known = connection.execute(query.order_by((table.c.id == event["id"]).desc())).first()
                due = {"received": time.time(), "stage": PICKS, "due": time.time(), "attempts": 0, "reason": None}
                if known is None:
                    connection.execute(table.insert(), {**event, **due})
                elif known.fingerprint == event["fingerprint"]:
                    connection.execute(
                        table.update()
                        .where(table.c.key == known.key)
                        .values(id=event["id"], magnitude=event["magnitude"])
                    )
                    continue
                elif (event["origin_made"] or float("inf")) < (known.origin_made or 0):
                    continue
                else:
                    connection.execute(table.update().where(table.c.key == known.key), {**event, **due})
                changed += 1
        return changed

    def next_due(self, stage: str) -> Row | None:
        """The event that has been due longest for this stage, or None."""
        due = self.event.select().where(self.event.c.stage == stage, self.event.c.due <= time.time())
        return self.first(due.order_by(self.event.c.due))

    def finish(self, event: Row, changes: Row, solution: Row | None = None, targets: Sequence[str] = ()) -> None:
        """Record the worker's step on an event: `changes` to its row, and perhaps a new solution.

        The solution is queued for each delivery named in `targets`, in place of any that is still undelivered. Nothing
        happens if the event was revised while the worker had it.
        """
        table = self.event
        unchanged = table.update().where(
            table.c.key == event["key"], table.c.received == event["received"], table.c.stage == event["stage"]
        )
        with self.changing() as connection:
            if not connection.execute(unchanged, dict(changes)).rowcount:
                return
            if solution or "solution" in changes:
                connection.execute(self.delivery.delete().where(self.delivery.c.solution == (event["solution"] or 0)))
            if solution:
                key = connection.scalar(
                    self.solution.insert().returning(self.solution.c.key), {**solution, "event": event["key"]}
                )
                connection.execute(table.update().where(table.c.key == event["key"]).values(solution=key))
                for target in targets:
                    connection.execute(self.delivery.insert().values(solution=key, target=target, due=0, attempts=0))

    def current(self, *columns: Any) -> Any:
        """A query of events with their current solutions."""
        return sa.select(*columns).select_from(
            self.event.join(self.solution, self.event.c.solution == self.solution.c.key)
        )

    def marked(self, name: str) -> str | None:
        """The value that a feed last stored under this name to remember its progress, or None."""
        return next((row["value"] for row in self.rows(self.mark.select().where(self.mark.c.name == name))), None)

    def set_mark(self, name: str, value: str) -> None:
        """Store a feed's progress under this name, in place of the earlier value."""
        self.execute(
            self.mark.delete().where(self.mark.c.name == name), self.mark.insert().values(name=name, value=value)
        )

    def refuse(self, source: str, reason: str) -> None:
        """Note that input from `source` was set aside, for the home page. A repeated reason is listed once."""
        self.execute(
            self.refusal.delete().where(self.refusal.c.source == source, self.refusal.c.reason == reason),
            self.refusal.insert().values(source=source, reason=reason, received=time.time()),
        )

    def newest_reference(self, profile: str) -> Row | None:
        """The row of the profile's newest reference catalog, or None while it has only the one it began with."""
        query = self.edition.select().where(self.edition.c.profile == profile).order_by(self.edition.c.key.desc())
        return self.first(query)


def _sqlite(path: Path) -> sa.Engine:
    engine = sa.create_engine(
        sa.URL.create("sqlite", database=str(path)), connect_args={"timeout": 60}, max_overflow=-1
    )
    sa.event.listen(engine, "connect", lambda connection, _: connection.execute("PRAGMA journal_mode = WAL"))
    return engine


@contextmanager
def _as_own_error() -> Iterator[None]:
    try:
        yield
    except sa.exc.DBAPIError as error:
        raise StoreError(f"the service's store failed: {str(error.orig).strip().splitlines()[0]}") from None


class StoreError(RtddError):
    """The store cannot be reached just now. The event in hand is not at fault, and stays due."""
