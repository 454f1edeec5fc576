"""The service's loops, each in a thread of its own, and how each of them is doing."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from rtdd.support.errors import described

log = logging.getLogger(__name__)

Item = TypeVar("Item")

IDLE, WORKING, FAILING, STALLED = STATES = ("idle", "working", "failing", "stalled")
PATIENCE_S = 30.0
_TIMES_THE_USUAL = 3
_AFTER_FAILURE_S = 1.0

_here = threading.local()


@dataclass
class Part:
    """Something that the service does again and again, such as polling one feed."""

    name: str
    step: Callable[[], bool | None]
    """Returns True if more work is waiting. It may raise anything."""
    pause: Callable[[], object]
    """Waits until there may be work again."""
    patience_s: float = PATIENCE_S
    """A step is stalled once it has shown no progress for this long, and for three times as long as any recent one."""
    complaint: Callable[[], str] = str
    """What is wrong with the part although its steps raise nothing."""
    failure: str = ""
    succeeded: float | None = None
    """When its latest good step ended, in seconds since 1970."""
    _heard: float | None = None
    _recent_s: deque[float] = field(default_factory=lambda: deque([0.0], 100))

    @property
    def silent_s(self) -> float:
        """How long the present step has shown no progress; 0 between steps."""
        heard = self._heard
        return 0.0 if heard is None else time.monotonic() - heard

    @property
    def state(self) -> str:
        """One of `STATES`."""
        if (silent_s := self.silent_s) > max(self.patience_s, _TIMES_THE_USUAL * max(self._recent_s.copy())):
            return STALLED
        return FAILING if self.failure else WORKING if silent_s else IDLE

    @property
    def is_up(self) -> bool:
        """Whether it neither fails nor is stalled."""
        return self.state in (IDLE, WORKING)

    def repeat(self, stop: threading.Event) -> None:
        """Take steps until told to stop. A failure is logged as it begins, changes and ends."""
        _here.part = self
        while not stop.is_set():
            self._heard = time.monotonic()
            try:
                busy, raised, failure = self.step(), False, self.complaint()
            except Exception as error:
                busy, raised, failure = False, True, described(error)
            if not failure:
                self.succeeded = time.time()
                self._recent_s.append(self.silent_s)
            if failure != self.failure:
                log.warning("%s: %s", self.name, failure or "working again")
            self.failure, self._heard = failure, None
            if raised:
                stop.wait(_AFTER_FAILURE_S)
            if not busy:
                self.pause()


def let_finish(parts: Sequence[Part], patience_s: float) -> None:
    """Wait for the steps that are under way, once the parts have been told to stop."""
    deadline = time.monotonic() + patience_s
    while any(part.silent_s for part in parts) and time.monotonic() < deadline:
        time.sleep(0.02)


def note_progress() -> None:
    """Say that the calling thread's step is long but not stalled."""
    if (part := getattr(_here, "part", None)) is not None:
        part._heard = time.monotonic()


def noting_progress(item: Item) -> Item:
    """`note_progress` as a function to map over items."""
    note_progress()
    return item
