"""An AQMS database as a `database.observatory.Observatory`, where its methods are described."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from rtdd.database.aqms import reading, writing
from rtdd.database.aqms.objects import AqmsEvents
from rtdd.database.aqms.schema import ORIGIN, Row, Schema, Transaction, numbers_in
from rtdd.formats.xml.bulletin_columns import Fields
from rtdd.formats.xml.scml import NewOrigin
from rtdd.support.progress import Progress

_ORIGINS_AT_A_TIME = 2000


class Aqms:
    """Each method is one transaction. Events that are deleted, unlocated or mere triggers are not there."""

    def __init__(self, url: str) -> None:
        self._schema = Schema(url)
        self.name = self._schema.name

    def origins_with_picks(self, ids: Sequence[str], progress: Progress) -> Iterator[Fields]:
        orids, evids = numbers_in(ids, ORIGIN), set[str]()
        with self._schema.transaction() as transaction:
            for first in range(0, len(orids), _ORIGINS_AT_A_TIME):
                progress("Reading", first, len(orids))
                origins = reading.origins(transaction, batch := orids[first : first + _ORIGINS_AT_A_TIME])
                evids.update(origin.event for origin in origins)
                yield from _with_references(transaction, origins)
                yield reading.fields(transaction, "arrival", arrivals := reading.arrivals(transaction, batch))
                yield reading.fields(transaction, "pick", arrivals, id="pickID")
            yield from _with_magnitudes(transaction, _events(transaction, list(evids)))
        progress("Reading", len(orids), len(orids))

    def events_between(self, begin: datetime | None, end: datetime | None, all_origins: bool) -> Iterator[Fields]:
        with self._schema.transaction() as transaction:
            yield from _with_magnitudes(transaction, events := reading.events_between(transaction, begin, end))
            evids = [int(event.id) for event in events]
            orids = reading.all_orids(transaction, evids) if all_origins else [event.orid for event in events]
            yield from _with_references(transaction, reading.origins(transaction, orids))

    def routine_origins(self, event_ids: Sequence[str]) -> dict[str, str]:
        with self._schema.transaction() as transaction:
            return {event.id: event.origin for event in _events(transaction, event_ids) if event.real}

    def inventory(self) -> Iterator[Fields]:
        with self._schema.transaction() as transaction:
            yield from reading.inventory(transaction)

    def document(self, event_ids: Sequence[str], origin_ids: Sequence[str]) -> AqmsEvents:
        return AqmsEvents(self._schema, event_ids, origin_ids)

    def store(self, origin: NewOrigin, event_id: str) -> None:
        with self._schema.transaction(writable=True) as transaction:
            writing.store(transaction, origin)


def _events(transaction: Transaction, ids: Sequence[str]) -> Sequence[Row]:
    return reading.events(transaction, "e.evid = ANY(:evids)", evids=numbers_in(ids))


def _with_references(transaction: Transaction, origins: Sequence[Row]) -> Iterator[Fields]:
    yield reading.fields(transaction, "origin", origins)
    yield reading.fields(transaction, "origin reference", origins, origin="id")


def _with_magnitudes(transaction: Transaction, events: Sequence[Row]) -> Iterator[Fields]:
    yield reading.fields(transaction, "event", events)
    sized = list({event.magnitude: event for event in events if event.magnitude}.values())
    yield reading.fields(transaction, "magnitude", sized, id="magnitude", value="size")
