"""Events from a SeisComP database."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

from rtdd.database.connection import Database
from rtdd.database.seiscomp import changes
from rtdd.database.seiscomp.objects import StoredEvents, known_ids
from rtdd.database.time_limits import PROMPT_S
from rtdd.formats.xml.documents import USUAL_VERSION
from rtdd.formats.xml.markup import EVENT_SUFFIX
from rtdd.service import parts, set_aside
from rtdd.service.feeds.interface import OVERLAP, Feed, FeedContext, OwnEvents, TimeMark
from rtdd.service.intake import Intake
from rtdd.service.revisions import Revisions, Source
from rtdd.support.errors import RtddError, described

_IDS_AT_A_TIME, _EVENTS_AT_A_TIME = 5000, 100


@dataclass
class _Pass:
    """One round through all that has changed since the mark."""

    began: datetime
    stamp: datetime
    loose: bool = False
    """Whether it is through with the events, and at the origins that are in none."""
    after: int = 0
    """The number of the last object that was taken."""


class DatabaseFeed(Feed):
    """Rows are found by the time of their last change, on the database's own clock."""

    name = "database"

    def __init__(self, intake: Intake, database: Database, since: datetime | None, delay_s: float = 0.0) -> None:
        self.intake, self.database = intake, database
        self._source = Source(database.name, in_order=True, delay_s=delay_s)
        self._mark = TimeMark(intake.store, f"database {database.name}", since)
        self._all_origins = not intake.routes[0].settings.site.only_preferred_origins
        self._pass: _Pass | None = None
        self._own, self._again = OwnEvents(intake.store, database.name), False

    @classmethod
    def from_flag(cls, value: bool, context: FeedContext) -> Self:
        """The flag is a switch; the database is the context's."""
        return cls(context.intake, Database(context.database_url, PROMPT_S, keep_open=True), context.since)

    def poll(self) -> bool:
        """Take a page of the changed events; then of the changed loose origins, unless only preferred ones count."""
        with self.database.session() as session:
            if (work := self._pass) is None:
                now, self._again = changes.clock(session), False
                since = self._mark.read(now - datetime.now(UTC))
                self._pass = work = _Pass(now, changes.earliest_stamp(session, since) - OVERLAP)
            find = changes.changed_loose_origins if work.loose else changes.changed_events
            found = find(session, work.stamp, work.after, _IDS_AT_A_TIME)
        for first in range(0, len(found), _EVENTS_AT_A_TIME):
            batch = found[first : first + _EVENTS_AT_A_TIME]
            self.take([name for _, name in batch], work.loose)
            work.after = batch[-1][0]
        if len(found) == _IDS_AT_A_TIME:
            return True
        if self._all_origins and not work.loose:
            work.loose, work.after = True, 0
            return True
        self._mark.move_to(work.began)
        self._pass = None
        self._take_wanted_again()
        self._withdraw_removed()
        return self._again

    def look_again(self) -> None:
        """Something has changed just now. If a round is under way, it may have passed that, so another follows."""
        self._again = True

    def take(self, ids: Sequence[str], loose: bool = False) -> None:
        """Take the events with these ids as they now stand, or with `loose` the origins."""
        version = self.database.version or USUAL_VERSION
        try:
            objects = list(StoredEvents(self.database, *(([], ids) if loose else (ids, []))).objects(version))
        except Exception as error:
            if isinstance(error, RtddError):  # the database failed, and not one of its rows
                raise
            if len(ids) == 1:
                return set_aside.refuse(self.intake.store, self._source.name, ids[0], f"{ids[0]}: {described(error)}")
            for name in ids:
                self.take([name], loose)
        else:
            self.intake.take(objects, version, self._source)
        parts.note_progress()

    def _take_wanted_again(self) -> None:
        for name in set_aside.wanted_again(self.intake.store, self._source.name):
            set_aside.forget(self.intake.store, self._source.name, name)
            self.take([name])
            if self._all_origins:
                self.take([name], loose=True)

    def _withdraw_removed(self) -> None:
        """An event that is merged or deleted leaves no changed row. Its origin stays, which a purge would not leave."""
        store, column = self.intake.store, self.intake.store.event.c
        if not (
            rows := [
                row for row in self._own.next() if not (row["withdrawn"] or row["public_id"].endswith(EVENT_SUFFIX))
            ]
        ):
            return
        asked = time.time()
        present = known_ids(self.database, [row[key] for row in rows for key in ("public_id", "origin_id")])
        if gone := [row["key"] for row in rows if row["public_id"] not in present and row["origin_id"] in present]:
            with store.changing() as connection:
                unrevised = store.event.select().where(column.key.in_(gone), column.received < asked)
                for row in connection.execute(unrevised).mappings().all():
                    Revisions(store, connection, self._source).withdraw(row, "it was removed from the database")
