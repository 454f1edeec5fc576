"""Events from a SeisComP database."""

from dataclasses import dataclass
from datetime import datetime
from typing import Self

from rtdd.database.seiscomp import reading
from rtdd.database.seiscomp.connection import Database
from rtdd.database.seiscomp.objects import StoredEvents
from rtdd.service.feeds.interface import OVERLAP, Feed, FeedContext, TimeMark
from rtdd.service.intake import Intake
from rtdd.workflows.inputs.bulletins import open_database
from rtdd.workflows.results.xmlout import USUAL_VERSION


@dataclass
class DatabaseFeed(Feed):
    """Rows are found by the time of their last change, on the database's own clock."""

    name = "database"

    intake: Intake
    database: Database
    since: datetime | None

    @classmethod
    def from_flag(cls, value: bool, context: FeedContext) -> Self:
        """The flag is a switch; the database is the context's."""
        return cls(context.intake, open_database(context.database_url), context.since)

    def poll(self) -> None:
        """Take the changed events, and the changed origins too unless only preferred ones are wanted."""
        mark = TimeMark(self.intake.store, f"database {self.database.name}")
        all_origins = not self.intake.routes[0].settings.site.only_preferred_origins
        with self.database.session() as session:
            now, marked = reading.clock(session), mark.read()
            since = marked - OVERLAP if marked else self.since or now - OVERLAP
            events, origins = reading.changed_since(session, since, all_origins)
        version = self.database.version or USUAL_VERSION
        for changed in (StoredEvents(self.database, events, []), StoredEvents(self.database, [], origins)):
            if changed.event_ids or changed.origin_ids:
                self.intake.take(changed.objects(version), version, self.database.name, in_order=True)
        mark.move_to(now)
