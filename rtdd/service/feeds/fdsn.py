"""Events from an FDSN event service."""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import product
from typing import Self

from rtdd.formats.text.timestamps import parse_moment
from rtdd.formats.xml.markup import MadeUpIds
from rtdd.formats.xml.stream import Element
from rtdd.formats.xml.translation import from_uri
from rtdd.service import set_aside
from rtdd.service.feeds.fdsn_client import BadRequestError, EventClient, PieceError, TooLargeError
from rtdd.service.feeds.fdsn_paging import LARGEST_PAGE, Pages, PagingIgnoredError, Pieces, Spans
from rtdd.service.feeds.interface import OVERLAP, Feed, FeedContext, TimeMark
from rtdd.service.intake import Intake
from rtdd.service.revisions import Source

log = logging.getLogger(__name__)

_OVERLAP = 10 * OVERLAP
"""Wide, because a data centre's service often reads a copy of its database, or answers from a cache."""
_WAYS = list(product((True, False), repeat=2))
"""Whether the service knows `updatedafter`, and whether `limit` and `offset`; the best way first."""
_TRY_THE_BEST_WAY_S = 3600
_LATELY, _THIS_WEEK, _WEEK_EVERY_S = timedelta(hours=1), timedelta(days=7), 600
"""Without `updatedafter`, each poll asks for the events of the last hour, and one in ten minutes for the last week."""
_EARLIEST = datetime(1900, 1, 1)


@dataclass
class _Pass:
    """One round through all that has changed since the mark."""

    began: datetime
    """On this machine's clock."""
    wanted: dict[str, object]
    pieces: Pieces


class FdsnFeed(Feed):
    """Events are found by `updatedafter`, on the clock that the service shows in the dates of its replies."""

    name = "fdsn"

    def __init__(self, intake: Intake, address: str, since: datetime | None) -> None:
        self.intake, self.client = intake, EventClient(address)
        self._source = Source(self.client.url.rstrip("?&"), in_order=True)
        self._mark = TimeMark(intake.store, f"fdsn {self.client.url}", since)
        self._pass: _Pass | None = None
        self._way, self._way_chosen, self._week_asked = 0, 0.0, -float(_WEEK_EVERY_S)
        self._page_size, self._warned = LARGEST_PAGE, False

    @classmethod
    def from_flag(cls, value: str, context: FeedContext) -> Self:
        """The value is the service's address."""
        return cls(context.intake, value, context.since)

    def poll(self) -> bool:
        """Take a piece of the events, with their arrivals, that were updated since the mark."""
        work = self._pass = self._pass or self._new_pass()
        try:
            events = self.client.events(work.wanted | work.pieces.parameters())
            if not self._mark.is_set:  # only now is the service's clock known
                self._mark.move_to(self._mark.read(self.client.ahead))
                self._pass = None
                return True
            self.intake.take_quakeml(events, self._source)
            work.pieces.advance([event.get("publicID", "") for event in events])
        except (BadRequestError, PagingIgnoredError) as error:
            self._pass, self._way, self._way_chosen = None, (self._way + 1) % len(_WAYS), time.monotonic()
            if not self._way:
                raise BadRequestError(str(error)) from None
            return True
        except PieceError as error:
            if not work.pieces.narrow():
                self._set_aside(work, error)
        if work.pieces.done:
            self._finish(work)
        return not work.pieces.done

    def _new_pass(self) -> _Pass:
        if time.monotonic() - self._way_chosen > _TRY_THE_BEST_WAY_S:
            self._way = 0
        (by_update, paged), marked, now = _WAYS[self._way], self._mark.read(self.client.ahead), datetime.now(UTC)
        marked = max(_naive(marked), _EARLIEST)
        if by_update:
            wanted, first = {"updatedafter": (marked - _OVERLAP).isoformat(timespec="seconds")}, _EARLIEST
        else:
            first = marked - (_THIS_WEEK if time.monotonic() - self._week_asked > _WEEK_EVERY_S else _LATELY)
            first = max(first, self._mark.beginning(self.client.ahead).replace(tzinfo=None) - _LATELY)
            wanted = {"starttime": first.isoformat(timespec="seconds")}
            self._week_asked = time.monotonic() if first < marked - _LATELY else self._week_asked
        own = {name: parse_moment(self.client.own.get(name, "")) for name in ("starttime", "endtime")}
        if own["starttime"] and own["starttime"] > first:
            wanted.pop("starttime", None)
        bounds = max(own["starttime"] or first, first), own["endtime"] or _naive(now) + _THIS_WEEK
        return _Pass(now, {**wanted, "includearrivals": "true"}, Pages(self._page_size) if paged else Spans(bounds))

    def _finish(self, work: _Pass) -> None:
        self._mark.move_to(work.began + self.client.ahead)
        self._pass = None
        if isinstance(work.pieces, Pages):
            self._page_size = work.pieces.size
        if "updatedafter" not in work.wanted and not self._warned:
            self._warned = True
            log.warning("%s does not know updatedafter, so revisions come only for a week", self._source.name)
        for name in set_aside.wanted_again(self.intake.store, self._source.name):
            self._take_again(name)

    def _set_aside(self, work: _Pass, error: PieceError) -> None:
        """The smallest piece fails. That is the piece's fault only if the service answers otherwise."""
        if isinstance(work.pieces, Pages) and isinstance(error, TooLargeError) and self._ignores_limit(work):
            self._pass, self._way, self._way_chosen = None, self._way + 1, time.monotonic()
            return
        self.client.events(work.wanted | work.pieces.after() | {"includearrivals": "false"})
        piece = work.wanted | work.pieces.parameters()
        with suppress(PieceError):
            self.client.events(piece)
            return
        names = [f"at {piece.get('starttime') or 'an unknown time'}"]
        with suppress(PieceError):
            names = list(map(_name, self.client.events(piece | {"includearrivals": "false"}))) or names
        for name in names:
            set_aside.refuse(self.intake.store, self._source.name, name, f"event {name}: {error}")
        work.pieces.skip()

    def _ignores_limit(self, work: _Pass) -> bool:
        try:
            return len(self.client.events(work.wanted | work.pieces.after() | {"includearrivals": "false"})) > 1
        except TooLargeError:
            return True

    def _take_again(self, name: str) -> None:
        """Data centres differ in which part of a public id is the `eventid`."""
        reason = "the service does not know it by its id"
        for event_id in dict.fromkeys((name, name.rpartition("/")[2], name.rpartition("=")[2])):
            try:
                if events := self.client.events({"eventid": event_id, "includearrivals": "true"}, alone=True):
                    set_aside.forget(self.intake.store, self._source.name, name)
                    self.intake.take_quakeml(events, self._source)
                    return
            except (BadRequestError, PieceError) as error:
                reason = str(error)
        set_aside.refuse(self.intake.store, self._source.name, name, f"event {name}: {reason}")


def _name(event: Element) -> str:
    return MadeUpIds.original(from_uri(event.get("publicID", "").strip()))


def _naive(moment: datetime) -> datetime:
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
