"""The items that failed, by name: input that was refused, events with no solution, and solutions not yet delivered."""

import logging
import time
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from rtdd.service.store import PICKS, Row, Store, iso
from rtdd.support.errors import without_passwords

log = logging.getLogger(__name__)

MOST_LISTED = 10_000
"""Of each kind, the newest."""
_LONGEST_REASON = 1000


def storable(text: str) -> str:
    """Text that any database takes: a file's name may be no UTF-8, and a program's complaint may hold a zero byte."""
    return without_passwords(text)[:_LONGEST_REASON].encode(errors="backslashreplace").decode().replace("\0", " ")


def refuse(store: Store, source: str, name: str, reason: str, content: bytes | None = None) -> None:
    """Note that an item from `source` could not be taken, in place of an earlier note on it.

    `content` is the item as SCML. Without that, a second try must fetch it from its source again.
    """
    table, source, name, reason = store.refusal, storable(source), storable(name), storable(reason)
    same = (table.c.source == source, table.c.name == name)
    if not store.count(table, *same, table.c.reason == reason):
        log.warning("Set aside from %s: %s", source, reason)
    values = {"source": source, "name": name, "reason": reason, "content": content, "received": time.time()}
    store.execute(table.delete().where(*same), table.insert().values(**values, again=False))


def forgetting(store: Store, source: str, names: Sequence[str]) -> Any:
    """The statement that drops the notes on these items, now that they have been taken."""
    table = store.refusal
    return table.delete().where(table.c.source == storable(source), table.c.name.in_(list(map(storable, names))))


def forget(store: Store, source: str, name: str) -> None:
    """Drop the note on one item."""
    store.execute(forgetting(store, source, [name]))


def wanted_again(store: Store, source: str) -> list[str]:
    """The names of the items that the operator wants fetched from this source again."""
    column = store.refusal.c
    query = sa.select(column.name).where(column.source == storable(source), column.again, column.content.is_(None))
    return [row["name"] for row in store.rows(query)]


def next_kept(store: Store) -> Row | None:
    """A refused event that the operator wants tried again, and whose content the store has."""
    return store.first(store.refusal.select().where(store.refusal.c.again, store.refusal.c.content.is_not(None)))


def events_without_solution(store: Store) -> Any:
    """The condition for an event that could not be relocated."""
    return sa.and_(store.event.c.reason.is_not(None), sa.not_(store.event.c.withdrawn))


def listed(store: Store, most: int = MOST_LISTED) -> list[dict[str, Any]]:
    """Each item's `kind` (input, event or delivery), `name`, `where` it came from or is to go, `reason` and `time`."""
    event, solution, delivery, refusal = store.event.c, store.solution.c, store.delivery.c, store.refusal.c
    queries: dict[str, Any] = {
        "input": sa.select(
            sa.func.coalesce(refusal.name, refusal.source), refusal.source, refusal.reason, refusal.received
        ),
        "event": sa.select(event.id, event.source, event.reason, event.received).where(events_without_solution(store)),
        "delivery": sa.select(event.id, delivery.target, delivery.reason, solution.made).where(
            delivery.reason.is_not(None), solution.key == delivery.solution, event.key == solution.event
        ),
    }
    return [
        {"kind": kind, "name": name, "where": where, "reason": reason, "time": iso(seconds)}
        for kind, query in queries.items()
        for row in store.rows(query.order_by(query.selected_columns[3].desc()).limit(most))
        for name, where, reason, seconds in [row.values()]
    ]


def try_again(store: Store, name: str | None = None) -> dict[str, int]:
    """Make the items of this name due at once, or all items. Returns how many there are of each kind."""
    event, solution, delivery, refusal = store.event, store.solution, store.delivery, store.refusal
    named = sa.true() if name is None else event.c.id == name
    solutions = sa.select(solution.c.key).join(event, event.c.key == solution.c.event).where(named)
    statements = {
        "input": refusal.update().values(again=True).where(sa.true() if name is None else refusal.c.name == name),
        "event": event.update()
        .values(stage=PICKS, due=time.time(), received=time.time(), attempts=0, reason=None)
        .where(events_without_solution(store), named),
        "delivery": delivery.update()
        .values(due=0)
        .where(delivery.c.reason.is_not(None), delivery.c.solution.in_(solutions)),
    }
    with store.changing() as connection:
        return {kind: connection.execute(statement).rowcount for kind, statement in statements.items()}
