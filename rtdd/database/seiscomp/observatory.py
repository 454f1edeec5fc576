"""A SeisComP database as a `database.observatory.Observatory`, where its methods are described."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from rtdd.database.connection import Database
from rtdd.database.seiscomp import reading
from rtdd.database.seiscomp.objects import StoredEvents, store_origin
from rtdd.formats.xml.bulletin_columns import Fields
from rtdd.formats.xml.scml import NewOrigin
from rtdd.support.progress import Progress


class Seiscomp:
    """Each method is one transaction."""

    def __init__(self, url: str) -> None:
        self._database = Database(url)
        self.name = self._database.name

    def origins_with_picks(self, ids: Sequence[str], progress: Progress) -> Iterator[Fields]:
        with self._database.session() as session:
            yield from reading.origins_with_picks(session, ids, progress)

    def events_between(self, begin: datetime | None, end: datetime | None, all_origins: bool) -> Iterator[Fields]:
        with self._database.session() as session:
            yield from reading.events_between(session, begin, end, all_origins)

    def routine_origins(self, event_ids: Sequence[str]) -> dict[str, str]:
        with self._database.session() as session:
            return reading.routine_origins(session, event_ids)

    def inventory(self) -> Iterator[Fields]:
        with self._database.session() as session:
            yield from reading.inventory(session)

    def document(self, event_ids: Sequence[str], origin_ids: Sequence[str]) -> StoredEvents:
        return StoredEvents(self._database, event_ids, origin_ids)

    def store(self, origin: NewOrigin, event_id: str) -> None:
        store_origin(self._database, origin.text, (), event_id or None)
