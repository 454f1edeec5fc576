"""What a newly given version means for the event in the store: nothing, new values, a new solution, or its end."""

import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from rtdd.formats.xml.markup import EVENT_SUFFIX
from rtdd.service.event_version import EventVersion, seconds_at
from rtdd.service.store import PICKS, Row, Store, iso

log = logging.getLogger(__name__)

SAME_EARTHQUAKE_S = 60.0
"""Origin times with the same id may be this far apart and still be one earthquake's, as they may in scevent."""
_SAME_NUMBERED_EARTHQUAKE_S = 2.0
"""The same for an id that is a bare number, since each file of a swarm may number its events from 1."""
_NAMESAKES_COMPARED = 3


class Outcome(StrEnum):
    """What became of a version. These are the names of the counts in the reply to a post."""

    ACCEPTED = "accepted"
    UNCHANGED = "unchanged"
    FILTERED = "filtered"
    REFUSED = "refused"
    OLDER = "older"


@dataclass(frozen=True)
class Source:
    """Where versions come from."""

    name: str
    """For messages. The store notes it with each event."""
    in_order: bool = False
    """It always gives an event's latest state, and never gives one id to two events. A database does, a folder not."""
    delay_s: float = 0.0
    """How long a new origin waits before it is relocated. Each revision starts the wait again."""


@dataclass(frozen=True)
class Revisions:
    """Enters one source's versions into the store, within one transaction."""

    store: Store
    connection: sa.Connection
    source: Source

    def enter(self, given: EventVersion) -> Outcome:
        """Store a version, and queue whatever follows from it. One with no origin to relocate can only revise."""
        known, suffix = self._find(given)
        new = given.with_suffix(suffix)
        if known is None:
            if new.origin_id is None:
                return Outcome.FILTERED
            row = self._values(new, given.name, suffix) | self._fresh_start(new) | {"origin_made": _stamp(new)}
            key = self.connection.scalar(self.store.event.insert().returning(self.store.event.c.key), row)
            self._withdraw_absorbed(new, key)
            return Outcome.ACCEPTED
        stamp = new.changed_s()
        if not self._has_last_word(known) and stamp is not None and stamp < (known["origin_made"] or stamp):
            log.info("%s: event %s is older than the stored version, and is ignored", self.source.name, known["id"])
            return Outcome.OLDER
        if new.origin_id is None:
            new = (stored := _stored(known)).joined(new, new.event, stored.origin_id)
        elif new.is_loose and not (known["public_id"] or EVENT_SUFFIX).endswith(EVENT_SUFFIX):
            new = (stored := _stored(known)).joined(new, stored.event, new.origin_id)
            return self._revise(known, new, known["name"], known["id"].removeprefix(known["name"]))
        outcome = self._revise(known, new, given.name, suffix)
        self._withdraw_absorbed(new, known["key"])
        return outcome

    def withdraw(self, known: Row, why: str) -> None:
        """Stop serving an event as a real one, and tell the receivers if they may have had a solution."""
        log.info("Event %s is withdrawn: %s", known["id"], why)
        self._update(known, _withdrawn(why) | {"received": time.time(), "updated": time.time()})
        self.store.queue(self.connection, known["key"], known["last_solution"], self.store.targets)

    def _revise(self, known: Row, new: EventVersion, name: str, suffix: str) -> Outcome:
        values = self._values(new, name, suffix) | {"origin_made": _stamp(new)}
        served_alike = all(values[key] == known[key] for key in ("id", "type", "magnitude"))
        solved_alike = new.fingerprint == _fingerprint(known)
        if served_alike and solved_alike and bool(new.withdrawal) == known["withdrawn"]:
            # Ids that are only spelt differently must stay as the solution has them.
            kept = values if new.origin_id == known["origin_id"] else {"origin_made": values["origin_made"]}
            if any(known[key] != value for key, value in kept.items()):
                self._update(known, kept)
            return Outcome.UNCHANGED
        if new.withdrawal:
            self._update(known, values)
            if not known["withdrawn"]:
                self.withdraw(known, new.withdrawal)
        elif solved_alike and new.origin_id == known["origin_id"] and not known["withdrawn"]:
            self._update(known, values | {"updated": time.time()})
            if known["solution"]:
                # A receiver that stores only origins needs to hear again only if the event has another id.
                renamed = values["public_id"] != known["public_id"]
                targets = [name for name, whole in self.store.targets.items() if whole or renamed]
                self.store.queue(self.connection, known["key"], known["solution"], targets)
        else:
            self._update(known, values | self._fresh_start(new))
            self.store.unqueue(self.connection, known["key"])
        return Outcome.ACCEPTED

    def _values(self, new: EventVersion, name: str, suffix: str) -> dict[str, Any]:
        return {
            "id": name + suffix,
            "name": name,
            "public_id": new.public_id,
            "source": self.source.name,
            "origin_id": new.origin_id,
            "fingerprint": new.fingerprint,
            "scml": new.document,
            **new.hypocentre,
            "magnitude": new.magnitude,
            "type": new.type,
        }

    def _fresh_start(self, new: EventVersion) -> dict[str, Any]:
        now = time.time()
        due = {"stage": PICKS, "due": now + self.source.delay_s, "reason": None, "withdrawn": False}
        return {"received": now, "updated": now, "attempts": 0} | (_withdrawn(why) if (why := new.withdrawal) else due)

    def _update(self, known: Row, values: Row) -> None:
        self.connection.execute(self.store.event.update().where(self.store.event.c.key == known["key"]), dict(values))

    def _rows(self, *conditions: Any, order: Any = ()) -> list[Row]:
        query = self.store.event.select().where(*conditions).order_by(*order)
        return list(self.connection.execute(query.limit(_NAMESAKES_COMPARED) if order else query).mappings())

    def _has_last_word(self, known: Row) -> bool:
        return self.source.in_order and known["source"] in (None, self.source.name)

    def _find(self, new: EventVersion) -> tuple[Row | None, str]:
        """The stored event that this is a version of, if any, and what follows the name in its id."""
        column = self.store.event.c
        time_s = None if new.preferred is None else seconds_at(new.preferred, "time/value")
        order: list[Any] = [column.received.desc() if time_s is None else sa.func.abs(column.time - time_s)]
        if self.source.in_order:
            order.insert(0, sa.case((column.source == self.source.name, 0), else_=1))
        namesakes = self._rows(column.name == new.name, order=order)
        for known in namesakes:
            if time_s is None or self._has_last_word(known) or _is_same_earthquake(known, new, time_s):
                return known, known["id"].removeprefix(known["name"])
        if new.origin_id is None:
            return None, ""
        if not self._rows(column.id == new.name):
            # An origin may come before its event does, or move to another.
            return next(self._holding(new, [new.origin_id]), None), ""
        suffix = time_suffix(new.hypocentre["time"])
        while self._rows(column.id == new.name + suffix):
            suffix += "_"
        log.warning(
            "%s: another earthquake has the id %s already, so this one is kept as %s",
            *(self.source.name, new.name, new.name + suffix),
        )
        return None, suffix

    def _holding(self, new: EventVersion, origin_ids: list[str]) -> Iterator[Row]:
        """The stored events that are relocated from one of these origins."""
        for known in self._rows(self.store.event.c.origin_id.in_(origin_ids)):
            time_s = seconds_at(new.origins[known["origin_id"]], "time/value")
            if time_s is not None and abs(time_s - known["time"]) <= _SAME_NUMBERED_EARTHQUAKE_S:
                yield known

    def _withdraw_absorbed(self, new: EventVersion, key: int) -> None:
        """When events are merged, or loose origins gathered into one, the earthquake must be served only once."""
        for other in [] if new.withdrawal else list(self._holding(new, list(new.origins))):
            if other["key"] != key and not other["withdrawn"]:
                self.withdraw(other, f"its origin now belongs to event {new.name}")


def time_suffix(time_s: float) -> str:
    """What follows the id of an earthquake when another has that id already: its origin time, as `_20240301T120000`."""
    return "_" + iso(time_s)[:19].replace("-", "").replace(":", "")


def _withdrawn(why: str) -> dict[str, Any]:
    return {"withdrawn": True, "reason": f"withdrawn: {why}", "solution": None, "stage": None, "due": None}


def _stored(known: Row) -> EventVersion:
    return EventVersion.stored(known["scml"], known["origin_id"])


def _stamp(new: EventVersion) -> float | None:
    """The time that later versions must not be older than."""
    return new.changed_s(with_event=not new.is_echo)


def _fingerprint(known: Row) -> str:
    """Those of the store's first version leave out the picks' codes, and are made again."""
    return known["fingerprint"] if known["fingerprint"].startswith("2:") else _stored(known).fingerprint


def _is_same_earthquake(known: Row, new: EventVersion, time_s: float) -> bool:
    limit_s = _SAME_NUMBERED_EARTHQUAKE_S if new.name.isdecimal() else SAME_EARTHQUAKE_S
    times_s = [time_s, *(seconds_at(origin, "time/value") for origin in new.origins.values())]
    if any(other_s is not None and abs(other_s - known["time"]) <= limit_s for other_s in times_s):
        return True
    return new.origin_id is not None and new.shares_picks(_stored(known))
