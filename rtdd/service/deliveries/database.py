"""Solutions into a SeisComP database."""

from dataclasses import dataclass
from typing import Self

from rtdd.database.seiscomp.connection import Database
from rtdd.database.seiscomp.objects import known_ids, store_origin
from rtdd.formats.xml.stream import parse
from rtdd.service.deliveries.interface import Delivery
from rtdd.service.solved_event import SolvedEvent
from rtdd.workflows.inputs.bulletins import open_database


@dataclass(frozen=True)
class DatabaseDelivery(Delivery):
    """Stores each solution as a new origin, and links it to its event if the database has that."""

    name = "database"

    database: Database

    @classmethod
    def from_flag(cls, value: bool, database_url: str) -> Self:
        """The flag is a switch; the database is the observatory's."""
        return cls(open_database(database_url))

    def deliver(self, event: SolvedEvent) -> None:
        """An origin that is there already is left alone, so a repeated delivery doubles nothing."""
        objects = [data for _, data in event.objects]
        known = known_ids(self.database, [event.origin_id, event_id := parse(objects[-1]).get("publicID")])
        if event.origin_id not in known:
            picks = [data for data in objects if data.startswith(b"<pick")]
            store_origin(self.database, event.origin, picks, event_id if event_id in known else None)
