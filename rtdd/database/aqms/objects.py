"""AQMS's events as whole objects of SCML."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rtdd.database.aqms import reading
from rtdd.database.aqms.schema import ORIGIN, Row, Schema, Transaction, numbers_in
from rtdd.formats.xml.markup import block, escaped, leaf, quoted
from rtdd.formats.xml.scml import EVENTS

_EVENTS_AT_A_TIME = 200


@dataclass(frozen=True)
class AqmsEvents:
    """A `Document` of events, each with its preferred origin and with those of `origin_ids` that are its own.

    An event that is deleted or unlocated has no origin, and the type `not existing`.
    """

    schema: Schema
    event_ids: Sequence[str]
    origin_ids: Sequence[str] = ()
    version: int | None = None

    def objects(self, version: int) -> Iterator[tuple[str, bytes]]:
        """Each pick, origin and event once, after its section's name. They have only fields that every version has."""
        evids, wanted = numbers_in(self.event_ids), set(numbers_in(self.origin_ids, ORIGIN))
        with self.schema.transaction() as transaction:
            for first in range(0, len(evids), _EVENTS_AT_A_TIME):
                texts = _whole(transaction, evids[first : first + _EVENTS_AT_A_TIME], wanted)
                yield from ((EVENTS, text.encode()) for text in texts)


def _whole(transaction: Transaction, evids: list[int], wanted: set[int]) -> Iterator[str]:
    events = reading.events(transaction, "e.evid = ANY(:evids)", evids=evids)
    orids = {event.orid for event in events if event.real}
    orids |= wanted.intersection(reading.all_orids(transaction, evids)) if wanted else set()
    arrivals, picks, owned = defaultdict(list), dict[str, Row](), defaultdict(list)
    for row in reading.arrivals(transaction, list(orids)):
        arrivals[row.origin].append(row)
        picks.setdefault(row.pickID, row)
    yield from map(_pick, picks.values())
    preferring = {event.origin: event for event in events}
    for origin in reading.origins(transaction, list(orids)):
        owned[origin.event].append(origin.id)
        yield _origin(origin, arrivals[origin.id], preferring.get(origin.id))
    for event in events:
        children = [
            _leaf("preferredOriginID", event.origin if event.real else None),
            _leaf("preferredMagnitudeID", event.magnitude if event.real else None),
            _leaf("type", event.type if event.real else "not existing"),
            *(_leaf("originReference", name) for name in owned[event.id]),
        ]
        yield block("event", 2, children, f" publicID={quoted(event.id)}")


def _leaf(tag: str, value: object) -> str:
    return "" if value is None or value != value else leaf(tag, escaped(str(value)))


def _quantity(tag: str, value: object, uncertainty: object = None) -> str:
    return leaf(tag, _leaf("value", value) + _leaf("uncertainty", uncertainty))


def _pick(row: Row) -> str:
    codes = " ".join(
        f"{name}Code={quoted(getattr(row, name) or '')}" for name in ("network", "station", "location", "channel")
    )
    children = [_quantity("time", row.time, row.uncertainty), f"<waveformID {codes}/>", _leaf("phaseHint", row.hint)]
    return block("pick", 2, [*children, _leaf("evaluationMode", row.mode)], f" publicID={quoted(row.pickID)}")


def _origin(row: Row, arrivals: Sequence[Row], event: Row | None) -> str:
    children = [
        *(_quantity(tag, getattr(row, tag)) for tag in ("time", "latitude", "longitude", "depth")),
        _leaf("methodID", row.method),
        leaf("quality", _leaf("usedPhaseCount", row.usedPhaseCount) + _leaf("standardError", row.standardError)),
        _leaf("evaluationMode", row.mode),
        _leaf("evaluationStatus", row.status),
        leaf(
            "creationInfo",
            "".join(map(_leaf, ("agencyID", "author", "creationTime"), (row.agency, row.author, row.creationTime))),
        ),
        *(
            leaf(
                "arrival",
                f"{_leaf('pickID', one.pickID)}<phase>{escaped(one.phase)}</phase>{_leaf('weight', one.weight)}",
            )
            for one in arrivals
        ),
    ]
    if event is not None and event.magnitude:
        size = [_quantity("magnitude", event.size), _leaf("type", event.scale)]
        children.append(block("magnitude", 3, size, f" publicID={quoted(event.magnitude)}"))
    return block("origin", 2, children, f" publicID={quoted(row.id)}")
