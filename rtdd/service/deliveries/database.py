"""Solutions into a SeisComP database."""

from dataclasses import dataclass
from typing import Self

from rtdd.database.connection import Database
from rtdd.database.seiscomp.objects import known_ids, link_origin, reject_origins, store_origin
from rtdd.database.time_limits import PROMPT_S
from rtdd.formats.xml.whole_events import public_id
from rtdd.service.deliveries.interface import Delivery
from rtdd.service.solved_event import SolvedEvent


@dataclass(frozen=True)
class DatabaseDelivery(Delivery):
    """Stores each solution as a new origin, and links it to its event if the database has that."""

    name = "database"

    database: Database

    @classmethod
    def from_flag(cls, value: bool, database_url: str) -> Self:
        """The flag is a switch; the database is the observatory's."""
        return cls(Database(database_url, PROMPT_S, keep_open=True))

    def deliver(self, event: SolvedEvent) -> None:
        """An origin that is there already is left alone, so a repeated delivery doubles nothing.

        A withdrawal marks rtdd's own origins as rejected, and changes nothing else.
        """
        if event.withdrawn:
            return reject_origins(self.database, list(map(public_id, event.solutions)))
        known = known_ids(self.database, [event.origin_id, event_id := event.event_id])
        if event.origin_id not in known:
            store_origin(self.database, event.origin, event.picks, event_id if event_id in known else None)
        elif event_id in known:
            link_origin(self.database, event.origin_id, event_id)
