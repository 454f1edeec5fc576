"""What every feed does, and the mark by which it goes on after a restart."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, ClassVar, Self

from rtdd.service.intake import Intake
from rtdd.service.store import Store

LARGEST_INPUT_BYTES = 64_000_000
"""The most that one reply or request may hold."""
OVERLAP = timedelta(seconds=30)
"""A change may show up a while after its timestamp. Asking for it twice is harmless, for the store knows it again."""


@dataclass(frozen=True)
class FeedContext:
    """What a feed may need besides the value of its own flag."""

    intake: Intake
    database_url: str
    """The observatory's database; empty if none was named."""
    since: datetime | None
    """The time, in UTC, from which a feed's first run takes changes. None means from the present."""


class Feed(ABC):
    """A source of events. The service polls each one again and again, in a thread of its own."""

    name: ClassVar[str]
    """What the log, /health and /metrics call it."""

    @classmethod
    @abstractmethod
    def from_flag(cls, value: Any, context: FeedContext) -> Self:
        """The feed that the flag's value asks for. Raises InputError if the value is wrong."""

    @abstractmethod
    def poll(self) -> None:
        """Hand the intake whatever is new or changed.

        A feed records its progress only after the intake has returned, so that a kill loses nothing. It may raise
        anything: the service reports that, and polls again.
        """


@dataclass(frozen=True)
class TimeMark:
    """The time up to which a feed has taken its source's changes. The store keeps it under `name`."""

    store: Store
    name: str

    def read(self) -> datetime | None:
        """The time, on the feed's own clock, or None before its first run."""
        text = self.store.marked(self.name)
        return datetime.fromisoformat(text) if text else None

    def move_to(self, moment: datetime) -> None:
        """Record that every change before this time is in the store."""
        self.store.set_mark(self.name, moment.isoformat())
