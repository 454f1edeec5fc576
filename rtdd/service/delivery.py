"""Handing solutions on. A delivery stays due until it has succeeded, so after a kill a command may get one twice."""

import logging
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence

import sqlalchemy as sa

from rtdd.database.seiscomp.connection import Database
from rtdd.database.seiscomp.objects import known_ids, store_origin
from rtdd.formats.xml import scml
from rtdd.formats.xml.markup import now
from rtdd.formats.xml.scml import NewOrigin, ScmlFile
from rtdd.formats.xml.stream import XmlFile, parse
from rtdd.formats.xml.whole_events import public_id
from rtdd.service.store import Row, Store
from rtdd.service.worker import LONGEST_WAIT_S
from rtdd.support.errors import RtddError
from rtdd.workflows.results.xmlout import USUAL_VERSION

log = logging.getLogger(__name__)

Target = Callable[[Row], None]
_COMMAND_TIMEOUT_S = 120


def whole_event(row: Row) -> tuple[list[tuple[str, bytes]], int]:
    """The objects of the event as it came, with its solution as the preferred origin; and their version of SCML."""
    file = ScmlFile(XmlFile("a stored event", row["scml"]))
    objects = list(file.objects(version := file.version or USUAL_VERSION))
    origins = [NewOrigin(row["origin_id"], row["source_id"], row["origin"])]
    return list(scml.with_origins(objects, {public_id(objects[-1][1]): [0]}, origins, now())), version


def whole_columns(store: Store) -> Iterator[sa.Column[object]]:
    yield store.event.c.scml
    yield from (store.solution.c[name] for name in ("origin_id", "source_id", "origin"))


def to_command(words: Sequence[str]) -> Target:
    def deliver(row: Row) -> None:
        try:
            run = subprocess.run(
                words, input=b"".join(scml.text(*whole_event(row))), capture_output=True, timeout=_COMMAND_TIMEOUT_S
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise RtddError(f"{words[0]}: {getattr(error, 'strerror', 'it timed out')}") from None
        if run.returncode:
            raise RtddError(
                f"{words[0]} ended with status {run.returncode}: {run.stderr[-300:].decode(errors='replace').strip()}"
            )

    return deliver


def to_database(database: Database) -> Target:
    def deliver(row: Row) -> None:
        objects = [data for _, data in whole_event(row)[0]]
        known = known_ids(database, [row["origin_id"], event_id := parse(objects[-1]).get("publicID")])
        if row["origin_id"] not in known:
            picks = [data for data in objects if data.startswith(b"<pick")]
            store_origin(database, row["origin"], picks, event_id if event_id in known else None)

    return deliver


def deliver_next(store: Store, name: str, target: Target) -> bool:
    """Returns whether one succeeded."""
    table = store.delivery
    query = store.current(table.c.key, table.c.attempts, store.event.c.id, *whole_columns(store)).join(
        table, table.c.solution == store.solution.c.key
    )
    for row in store.rows(
        query.where(table.c.target == name, table.c.due <= time.time()).order_by(table.c.due, table.c.key).limit(1)
    ):
        try:
            target(row)
        except RtddError as error:
            wait_s = min(2 ** min(row["attempts"], 10), LONGEST_WAIT_S)
            log.warning("Event %s was not delivered, and is tried again in %d s: %s", row["id"], wait_s, error)
            with store.changing() as connection:
                connection.execute(
                    table.update()
                    .where(table.c.key == row["key"])
                    .values(due=time.time() + wait_s, attempts=row["attempts"] + 1)
                )
            return False
        with store.changing() as connection:
            connection.execute(table.delete().where(table.c.key == row["key"]))
        return True
    return False
