"""The solutions that wait to be delivered. Each stays in the store until its delivery has succeeded."""

import logging
import time

from rtdd.service.deliveries.interface import Delivery
from rtdd.service.solved_event import SolvedEvent
from rtdd.service.store import Store, retry_wait_s
from rtdd.support.errors import RtddError

log = logging.getLogger(__name__)


def deliver_next(store: Store, delivery: Delivery) -> bool:
    """Try the solution that has been due longest, and return whether one was delivered. A failure is put off."""
    table = store.delivery
    query = (
        SolvedEvent.query(store, table.c.key, table.c.attempts, store.event.c.id)
        .join(table, table.c.solution == store.solution.c.key)
        .where(table.c.target == delivery.name, table.c.due <= time.time())
    )
    if (row := store.first(query.order_by(table.c.due, table.c.key))) is None:
        return False
    this = table.c.key == row["key"]
    try:
        delivery.deliver(SolvedEvent.from_row(row))
    except RtddError as error:
        wait_s = retry_wait_s(row["attempts"])
        log.warning("Event %s was not delivered, and is tried again in %d s: %s", row["id"], wait_s, error)
        store.execute(table.update().where(this).values(due=time.time() + wait_s, attempts=row["attempts"] + 1))
        return False
    store.execute(table.delete().where(this))
    return True
