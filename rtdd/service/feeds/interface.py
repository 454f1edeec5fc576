"""What every feed does, and the mark by which it goes on after a restart."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar, Self

import sqlalchemy as sa

from rtdd.service.intake import Intake
from rtdd.service.store import Row, Store

log = logging.getLogger(__name__)

LARGEST_INPUT_BYTES = 64_000_000
"""The most that one reply or request may hold."""
OVERLAP = timedelta(seconds=30)
"""A change may show up a while after its timestamp. Asking for it twice is harmless, for the store knows it again."""
_LOOKED_UP = 500


@dataclass(frozen=True)
class FeedContext:
    """What a feed may need besides the value of its own flag."""

    intake: Intake
    database_url: str
    """The observatory's database; empty if none was named."""
    since: datetime | None
    """The time, in UTC, from which a feed's first run takes changes. None means from the present."""
    reload: Callable[[str], object] = str
    """Reads the reference of the profile with this name again."""


class Feed(ABC):
    """A source of events. The service polls each one again and again, in a thread of its own."""

    name: ClassVar[str]
    """What the log, /health and /metrics call it."""

    @classmethod
    @abstractmethod
    def from_flag(cls, value: Any, context: FeedContext) -> Self:
        """The feed that the flag's value asks for. Raises InputError if the value is wrong."""

    @abstractmethod
    def poll(self) -> bool:
        """Hand the intake a page of whatever is new or changed, and return whether more is waiting.

        A feed records its progress only after the intake has returned, so that a kill loses nothing. An item that is at
        fault is set aside. If the source is, the feed raises: the service reports that, and polls again.
        """


@dataclass
class OwnEvents:
    """The events that came from one source, a share at a time, for looking up what has changed with no timestamp."""

    store: Store
    source: str
    _below: int | None = None

    def next(self) -> list[Row]:
        """The `key`, `public_id`, `origin_id` and `withdrawn` of the newest, and of as many older ones in turn."""
        column = self.store.event.c
        query = sa.select(column.key, column.public_id, column.origin_id, column.withdrawn)
        query = query.where(column.source == self.source).order_by(column.key.desc()).limit(_LOOKED_UP)
        if len(newest := list(self.store.rows(query))) < _LOOKED_UP:
            return newest
        older = self.store.rows(query.where(column.key < (self._below or newest[-1]["key"])))
        self._below = older[-1]["key"] if older else None
        return [*newest, *older]


class TimeMark:
    """The time up to which a feed has taken its source's changes, on the source's clock. The store keeps it.

    The first run begins at `since`, or else at the moment when the service first had this feed, however long the source
    was out of reach after that.
    """

    def __init__(self, store: Store, name: str, since: datetime | None) -> None:
        self._store, self._name, self._start = store, name, f"first start, {name}"
        self._since = since and since.replace(tzinfo=UTC)
        if (marked := self._stored(name)) is not None and since is not None:
            log.warning("--since is not used: the feed from %s goes on from %s", name.partition(" ")[2], marked)
        if self._stored(self._start) is None or (marked is None and since is not None):
            store.set_mark(self._start, (self._since or datetime.now(UTC)).isoformat())

    @property
    def is_set(self) -> bool:
        """Whether the time is known without asking the source's clock."""
        return self._since is not None or self._stored(self._name) is not None

    def beginning(self, ahead: timedelta) -> datetime:
        """When the first run began. `ahead` is how far the source's clock is ahead of this machine's."""
        return self._since or (self._stored(self._start) or datetime.now(UTC)) + ahead

    def read(self, ahead: timedelta) -> datetime:
        """The time. It lacks its zone only if the store's first version wrote it."""
        return self._stored(self._name) or self.beginning(ahead)

    def move_to(self, moment: datetime) -> None:
        """Record that every change before this time is in the store."""
        self._store.set_mark(self._name, moment.isoformat())

    def _stored(self, name: str) -> datetime | None:
        text = self._store.marked(name)
        return datetime.fromisoformat(text) if text else None
