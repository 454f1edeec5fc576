"""The solutions that wait to be delivered. Each stays in the store until its delivery has succeeded."""

import logging
import time
from dataclasses import dataclass, replace

import sqlalchemy as sa

from rtdd.service.deliveries.interface import Delivery
from rtdd.service.set_aside import storable
from rtdd.service.solved_event import SolvedEvent, rejected
from rtdd.service.store import Row, Store, StoreError, retry_wait_s
from rtdd.support.errors import described

log = logging.getLogger(__name__)


@dataclass
class Outbox:
    """The queue of one delivery. Whatever fails is put off alone, and the others pass it."""

    store: Store
    delivery: Delivery
    _failure: str = ""
    _has_worked: bool = False

    def deliver_next(self) -> bool:
        """Try the solution that has been due longest, and return whether there was one."""
        store, table = self.store, self.store.delivery
        if not self.delivery.is_ready:
            return False
        columns = (table.c.key, table.c.queued, table.c.attempts, store.event.c.id, store.solution.c.event)
        query = SolvedEvent.query(store, *columns).join(table, table.c.solution == store.solution.c.key)
        due = query.where(table.c.target == self.delivery.name, table.c.due <= time.time())
        if (row := store.first(due.order_by(table.c.due, table.c.key))) is None:
            return False
        # A revision may have replaced the row meanwhile, and SQLite then gives the new one the same key.
        this = (table.c.key == row["key"], table.c.queued == row["queued"])
        try:
            self.delivery.deliver(self._event(row))
        except StoreError:
            raise
        except Exception as error:
            wait_s, reason = retry_wait_s(row["attempts"]), storable(described(error))
            log.warning("Event %s was not delivered, and is tried again in %d s: %s", row["id"], wait_s, reason)
            later = {"due": time.time() + wait_s, "attempts": row["attempts"] + 1, "reason": reason}
            store.execute(table.update().where(*this).values(later))
            if not row["attempts"] or not self._has_worked:
                self._failure = "its receiver has taken nothing since a delivery failed"
        else:
            self._failure, self._has_worked = "", True
            store.execute(table.delete().where(*this))
        return True

    def complaint(self) -> str:
        """Until another event gets through, a receiver that refuses one event looks like one that is down."""
        table = self.store.delivery
        if self._failure and not self.store.count(table, table.c.target == self.delivery.name):
            self._failure = ""
        return self._failure if self.delivery.is_ready else "it is not connected"

    def _event(self, row: Row) -> SolvedEvent:
        event, solution = SolvedEvent.from_row(row), self.store.solution.c
        if not event.withdrawn:
            return event
        rows = self.store.rows(sa.select(solution.origin).where(solution.event == row["event"]).order_by(solution.key))
        return replace(event, solutions=tuple(rejected(earlier["origin"]) for earlier in rows))
