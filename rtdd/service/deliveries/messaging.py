"""Solutions to SeisComP's messaging."""

from dataclasses import dataclass
from typing import Self

from rtdd.database.seiscomp.objects import known_ids
from rtdd.formats.xml.whole_events import public_id
from rtdd.messaging import bodies
from rtdd.messaging.connection import BrokerError
from rtdd.service.broker import Broker
from rtdd.service.deliveries.interface import Delivery
from rtdd.service.solved_event import SolvedEvent
from rtdd.support.errors import RtddError


@dataclass(frozen=True)
class MessagingDelivery(Delivery):
    """Sends each solution as a new origin, as scrtdd does. SeisComP's scevent then adds it to its event."""

    name = "messaging"

    broker: Broker

    @classmethod
    def from_flag(cls, value: Broker, database_url: str) -> Self:
        """The value is the link that the feed makes."""
        return cls(value)

    @property
    def is_ready(self) -> bool:
        """While there is no session, the solutions just wait."""
        return self.broker.is_connected

    def deliver(self, event: SolvedEvent) -> None:
        """A solution keeps its id, and SeisComP stores an id only once, so a repeat adds nothing.

        The withdrawal of an event that came from this SeisComP is not sent back. It knows, and if rtdd's origin is the
        preferred one, rejecting that would make scevent choose another and might bring the event back.
        """
        connection, database = self.broker.connection, self.broker.database
        if connection is None:
            raise BrokerError(f"{self.broker.address}: not connected")
        group, is_theirs = self.broker.site.connection.primary_group, event.source == self.broker.source_name
        if event.withdrawn:
            if not is_theirs:
                connection.send(group, bodies.notifying(event.solutions, connection.version, "update"))
            return
        picks = {} if is_theirs else {public_id(pick): pick for pick in event.picks}
        known = known_ids(database, list(picks)) if database and picks else set()
        new = [pick for name, pick in picks.items() if name not in known]
        connection.send(group, bodies.notifying([*new, event.origin], connection.version))
        if database and not known_ids(database, [event.origin_id]):
            raise RtddError(f"the broker took the origin, but it is not in {database.name}; see scmaster's log")
