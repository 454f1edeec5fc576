"""Events from an AQMS database."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Self

import sqlalchemy as sa

from rtdd.database.aqms import changes
from rtdd.database.aqms.objects import AqmsEvents
from rtdd.database.aqms.schema import Row, Schema, numbers_in
from rtdd.database.time_limits import PROMPT_S
from rtdd.formats.xml.documents import USUAL_VERSION
from rtdd.service import set_aside
from rtdd.service.feeds.interface import OVERLAP, Feed, FeedContext, OwnEvents, TimeMark
from rtdd.service.intake import Intake
from rtdd.service.revisions import Source
from rtdd.support.errors import InputError

_EVENTS_AT_A_TIME = 200
_OVERLAP = 10 * OVERLAP
"""Wide, because `lddate` is the time at which a transaction began."""
_RECENT = timedelta(days=7)


class AqmsFeed(Feed):
    """Compares the state of recent events, and of those that it has taken, with the one that it last saw."""

    name = "aqms"

    def __init__(self, intake: Intake, schema: Schema, since: datetime | None) -> None:
        self.intake, self.schema, self._source = intake, schema, Source(schema.name, in_order=True)
        self._mark, self._own = (
            TimeMark(intake.store, f"aqms {schema.name}", since),
            OwnEvents(intake.store, schema.name),
        )
        self._began: datetime | None = None
        self._after = 0

    @classmethod
    def from_flag(cls, value: bool, context: FeedContext) -> Self:
        """The flag is a switch; the database is the context's."""
        return cls(context.intake, Schema(context.database_url, PROMPT_S, keep_open=True), context.since)

    def poll(self) -> bool:
        """Take a page of the events that were loaded since the mark or are recent; after the last, check the known."""
        with self.schema.transaction() as transaction:
            now = changes.clock(transaction)
            self._began, ahead = self._began or now, now - datetime.now(UTC)
            loaded = max(self._mark.read(ahead), datetime(1900, 1, 1, tzinfo=UTC)) - _OVERLAP
            occurred = max(self._mark.beginning(ahead), min(now - _RECENT, loaded))
            page = changes.recent(transaction, loaded, occurred, self._after, _EVENTS_AT_A_TIME)
            is_last = len(page) < _EVENTS_AT_A_TIME
            known = (
                changes.states(transaction, numbers_in([row["public_id"] for row in self._own.next()]))
                if is_last
                else []
            )
        self._take_changed([*page, *known])
        if not is_last:
            self._after = page[-1].evid
            return True
        self._mark.move_to(self._began)
        self._began, self._after = None, 0
        for name in set_aside.wanted_again(self.intake.store, self._source.name):
            set_aside.forget(self.intake.store, self._source.name, name)
            self._take([name])
        return False

    def _take_changed(self, rows: Sequence[Row]) -> None:
        store, states = self.intake.store, {f"aqms {self.schema.name} {row.evid}": row for row in rows}
        seen = {
            row["name"]: row["value"] for row in store.rows(store.mark.select().where(store.mark.c.name.in_(states)))
        }
        if changed := {name: row for name, row in states.items() if seen.get(name) != row.state}:
            self._take([str(row.evid) for row in changed.values()])
            values = [{"name": name, "value": row.state} for name, row in changed.items()]
            store.execute(
                store.mark.delete().where(store.mark.c.name.in_(changed)), sa.insert(store.mark).values(values)
            )

    def _take(self, ids: Sequence[str]) -> None:
        try:
            objects = list(AqmsEvents(self.schema, ids).objects(USUAL_VERSION))
        except InputError as error:
            with self.schema.transaction():  # which raises if the database is at fault, and not one of its rows
                pass
            if len(ids) == 1:
                return set_aside.refuse(self.intake.store, self._source.name, ids[0], f"event {ids[0]}: {error}")
            for name in ids:
                self._take([name])
        else:
            self.intake.take(objects, USUAL_VERSION, self._source)
