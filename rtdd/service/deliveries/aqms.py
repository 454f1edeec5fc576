"""Solutions into an AQMS database."""

import logging
from dataclasses import dataclass
from typing import Self

from rtdd.database.aqms import writing
from rtdd.database.aqms.schema import ORIGIN, Schema, number_in
from rtdd.database.time_limits import PROMPT_S
from rtdd.formats.xml.scml import NewOrigin
from rtdd.formats.xml.whole_events import public_id
from rtdd.service.deliveries.interface import Delivery
from rtdd.service.solved_event import SolvedEvent

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class AqmsDelivery(Delivery):
    """Stores each solution as an origin of type D, once."""

    name = "aqms"

    schema: Schema

    @classmethod
    def from_flag(cls, value: bool, database_url: str) -> Self:
        """The flag is a switch; the database is the observatory's."""
        return cls(Schema(database_url, PROMPT_S, keep_open=True))

    def deliver(self, event: SolvedEvent) -> None:
        """An event from elsewhere is passed over: its id may be the number of another event here."""
        if number_in(event.source_origin_id, ORIGIN) is None:
            log.warning("Event %s is not stored in AQMS, because its origin is not from there", event.event_id)
            return
        with self.schema.transaction(writable=True) as transaction:
            if event.withdrawn:
                writing.cancel(transaction, list(map(public_id, event.solutions)), number_in(event.event_id) or 0)
            else:
                writing.store(transaction, NewOrigin(event.origin_id, event.source_origin_id, event.origin))
