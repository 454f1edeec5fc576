"""Two ways to ask an FDSN event service for a long answer in pieces. Its specification makes only the second a must."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

LARGEST_PAGE = 100
_GOOD_PAGES_TO_GROW = 20
_MOST_STEPS_BACK = 10
_SHORTEST_SPAN = timedelta(milliseconds=1)


class Pieces(ABC):
    """A walk through all the events that match a query."""

    done = False

    @abstractmethod
    def parameters(self) -> dict[str, object]:
        """What asks for the present piece."""

    @abstractmethod
    def advance(self, ids: Sequence[str]) -> None:
        """Go on, now that the present piece has given these events."""

    @abstractmethod
    def narrow(self) -> bool:
        """Make the present piece smaller, and return whether that was possible."""

    @abstractmethod
    def after(self) -> dict[str, object]:
        """What asks for a small piece other than the present one, to see whether the service works at all."""

    @abstractmethod
    def skip(self) -> None:
        """Leave out the present piece."""


class PagingIgnoredError(Exception):
    """The service takes `limit` and `offset`, but does not act on them."""


@dataclass
class Pages(Pieces):
    """By `limit` and `offset`, the oldest event first.

    Each page begins with the last event of the one before. If that is not so, an earlier event has gone and the others
    have moved up, so the walk steps back.
    """

    size: int = LARGEST_PAGE
    _passed: int = 0
    _previous: Sequence[str] = ()
    _good: int = 0
    _steps_back: int = 0

    @property
    def _overlap(self) -> int:
        return int(bool(self._previous) and self.size > 1 and self._passed > 0)

    def parameters(self) -> dict[str, object]:
        """The first page names no offset, because some services count it from 0."""
        offset = self._passed + 1 - self._overlap
        return {"orderby": "time-asc", "limit": self.size} | ({"offset": offset} if offset > 1 else {})

    def advance(self, ids: Sequence[str]) -> None:
        """A short page need not be the last, for a service may cap `limit` without a word."""
        if len(ids) > self.size or (len(ids) == self.size and list(ids) == list(self._previous)):
            raise PagingIgnoredError
        if self._overlap and (not ids or ids[0] not in self._previous):
            self._passed, self._previous = max(self._passed - 1 - self.size, 0), ()
            self._steps_back += 1
            if self._steps_back > _MOST_STEPS_BACK:
                raise PagingIgnoredError
            return
        self.done = set(ids) <= set(self._previous) and len(ids) < self.size
        self._passed, self._previous, self._good = self._passed - self._overlap + len(ids), ids, self._good + 1
        if self._good >= _GOOD_PAGES_TO_GROW:
            self.size, self._good = min(2 * self.size, LARGEST_PAGE), 0

    def narrow(self) -> bool:
        """Half as many events."""
        self.size, self._good, before = max(self.size // 2, 1), 0, self.size
        return self.size < before

    def after(self) -> dict[str, object]:
        """The next event."""
        return {"orderby": "time-asc", "limit": 1, "offset": self._passed + 2}

    def skip(self) -> None:
        """One event."""
        self._passed, self._previous = self._passed + 1, ()


@dataclass
class Spans(Pieces):
    """By `starttime` and `endtime`: first with neither, and then in halves for as long as that is too much."""

    bounds: tuple[datetime, datetime]
    """Of the origin times, in UTC with no zone. They only say where to cut: the outermost spans stay open."""
    _spans: list[tuple[datetime, datetime]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._spans.append(self.bounds)

    def parameters(self) -> dict[str, object]:
        """Both ends count, so an event on a cut comes twice."""
        ends = zip(("starttime", "endtime"), self._spans[-1], self.bounds, strict=True)
        return {name: end.isoformat(timespec="microseconds") for name, end, bound in ends if end != bound}

    def advance(self, ids: Sequence[str]) -> None:
        """To the next span."""
        self.skip()

    def narrow(self) -> bool:
        """Its earlier half, with the later to follow."""
        start, end = self._spans[-1]
        if end - start > _SHORTEST_SPAN:
            self._spans[-1:] = [(middle := start + (end - start) / 2, end), (start, middle)]
        return end - start > _SHORTEST_SPAN

    def after(self) -> dict[str, object]:
        """The moment after the span."""
        moment = (self._spans[-1][1] + _SHORTEST_SPAN).isoformat(timespec="microseconds")
        return {"starttime": moment, "endtime": moment}

    def skip(self) -> None:
        """The span."""
        self._spans.pop()
        self.done = not self._spans
