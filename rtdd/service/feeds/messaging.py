"""Events from SeisComP's messaging."""

import logging
import time
from collections.abc import Sequence
from typing import Any, Self

from rtdd.database.seiscomp import changes
from rtdd.formats.xml.model import NEWEST_VERSION, TYPES
from rtdd.formats.xml.scml import EVENTS
from rtdd.formats.xml.stream import Element
from rtdd.formats.xml.translation import conform
from rtdd.formats.xml.whole_events import named
from rtdd.messaging import bodies
from rtdd.messaging.bodies import RESPONSES, Message, Notifier
from rtdd.messaging.connection import BrokerError
from rtdd.messaging.notebook import Notebook
from rtdd.service import set_aside
from rtdd.service.broker import Broker
from rtdd.service.event_version import EventVersion
from rtdd.service.feeds.database import DatabaseFeed
from rtdd.service.feeds.interface import Feed, FeedContext
from rtdd.service.revisions import Revisions, Source
from rtdd.support.errors import counted, described

log = logging.getLogger(__name__)

_WAIT_S, _MESSAGES_AT_A_TIME = 0.5, 200
_POLL_ANYWAY_S = 60.0
"""The database is polled this often even while messages come, which finds what no message of our groups tells."""


class MessagingFeed(Feed):
    """A message says which event has changed, and the database gives it whole. With no database, the messages do."""

    name = "messaging"

    def __init__(self, broker: Broker, context: FeedContext) -> None:
        self.broker, self._context, self._intake = broker, context, context.intake
        self._delay_s, self._all_origins = broker.site.performance.delay_s, not broker.site.only_preferred_origins
        self._database: DatabaseFeed | None = None
        self._notebook, self._poll_due = Notebook(), 0.0

    @classmethod
    def from_flag(cls, value: Broker, context: FeedContext) -> Self:
        """The value is the link that the delivery shares."""
        return cls(value, context)

    def poll(self) -> bool:
        """Deal with the messages that have come, and then take a page from the database if something may be missed."""
        broker = self.broker
        if broker.connection is None:
            self._connect()
        frames, dropped = broker.heard(
            _WAIT_S * (self._database is None or time.monotonic() < self._poll_due), _MESSAGES_AT_A_TIME
        )
        if dropped:
            self._missed("too many waited", counted(dropped, "message"))
        try:
            self._take([(frame.headers.get("C", "?"), bodies.read(frame)) for frame in frames])
        except BaseException:
            self._poll_due = 0.0
            raise
        if not frames and broker.connection is not None and (failure := broker.connection.failure):
            broker.connection = None
            raise BrokerError(failure)
        if self._database is not None and time.monotonic() >= self._poll_due and not self._database.poll():
            self._poll_due = time.monotonic() + _POLL_ANYWAY_S
        return True

    def _connect(self) -> None:
        """The database is polled only once the groups are joined, so that nothing falls between the two."""
        self.broker.connect()
        if (database := self.broker.database) is None:
            self._database = None
        elif self._database is None or self._database.database is not database:
            self._database = DatabaseFeed(self._intake, database, self._context.since, self._delay_s)
        self._catch_up()

    def _catch_up(self) -> None:
        self._poll_due = 0.0
        if self._database is not None:
            self._database.look_again()

    def _take(self, messages: Sequence[tuple[str, Message]]) -> None:
        for sender, message in messages:
            if message.kind == bodies.RELOAD_REQUEST and not message.fault:
                self._reload(message.values.get("profile", ""))
            elif message.fault:
                self._missed(message.fault, f"a message from {sender}")
        notifiers = [notifier for _, message in messages for notifier in message.notifiers]
        if self._database is None:
            self._take_from_notifiers(notifiers)
        else:
            self._take_from_database(self._database, notifiers)

    def _missed(self, why: str, what: str) -> None:
        if self._database is None:
            set_aside.refuse(self._intake.store, str(self.broker.address), what, f"{what} was not read whole: {why}")
        else:
            log.debug("The database is polled, because %s was not read whole: %s", what, why)
            self._catch_up()

    def _take_from_database(self, feed: DatabaseFeed, notifiers: Sequence[Notifier]) -> None:
        """The broker stores a message's objects before it passes the message on."""
        events, origins = dict[str, None](), dict[str, None]()
        for parent_id, operation, element in notifiers:
            name = element.get("publicID", "").strip()
            if element.tag == "event" and operation == "remove":
                self._catch_up()
            elif element.tag in ("event", "originReference"):
                events[name or parent_id] = None
            elif element.tag == "origin" and (operation == "update" or self._all_origins):
                origins[name] = None
            elif element.tag in ("arrival", "magnitude") and operation != "add":
                origins[parent_id] = None
        if origins:
            with feed.database.session() as session:
                owners = changes.events_of_origins(session, list(origins))
            events.update(dict.fromkeys(owners.values()))
            if self._all_origins and (loose := [name for name in origins if name not in owners]):
                feed.take(loose, loose=True)
        if events:
            feed.take(list(events))

    def _take_from_notifiers(self, notifiers: Sequence[Notifier]) -> None:
        source, store = Source(str(self.broker.address), True, self._delay_s), self._intake.store
        self._notebook.note(notifiers)
        versions = [self._version(parts, source) for parts in self._notebook.changed(self._all_origins)]
        # An event may be announced before its origin. It changes again when that comes.
        self._intake.take_versions([one for one in versions if one.origins or one.withdrawal], source)
        for _, operation, element in notifiers:
            if (operation, element.tag) == ("remove", "event"):
                with store.changing() as connection:
                    for row in connection.execute(self._stored(element, source)).mappings().all():
                        if not row["withdrawn"]:
                            Revisions(store, connection, source).withdraw(row, "it was removed")

    def _stored(self, event: Element, source: Source) -> Any:
        table = self._intake.store.event
        return table.select().where(
            table.c.public_id == event.get("publicID", "").strip(), table.c.source == source.name
        )

    def _version(self, parts: list[Element], source: Source) -> EventVersion:
        """What was heard before a restart is no longer in the notebook, but the store has it."""
        *members, event = parts
        version = EventVersion(
            members, event, self.broker.connection.version if self.broker.connection else NEWEST_VERSION
        )
        for part in parts:
            conform(part, TYPES[EVENTS][part.tag].kind, version.version)
        wanted = named([event], "preferredOriginID") + named(members, "arrival/pickID")
        if {part.get("publicID") for part in members}.issuperset(wanted):
            return version
        row = self._intake.store.first(self._stored(event, source))
        return version if row is None else EventVersion.stored(row["scml"]).joined(version, event, None)

    def _reload(self, profile: str) -> None:
        try:
            self._context.reload(profile)
            complaint = ""
        except Exception as error:
            log.warning("The request to reload a profile failed: %s", complaint := described(error))
        if (connection := self.broker.connection) is not None and RESPONSES in connection.groups:
            connection.send(RESPONSES, bodies.plain(bodies.RELOAD_RESPONSE, connection.version, error=complaint))
