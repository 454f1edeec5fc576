"""Whole objects between the database and SCML.

An object is a row of the table of its type. Its nested values are columns, `quality_azimuthalGap`, with a flag
`quality_used` on each optional group. What can repeat is a row of another table, with the owner's `_oid` as
its `_parent_oid`.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import sqlalchemy as sa
from lxml import etree

from rtdd.database.connection import Database, Session
from rtdd.formats.text.timestamps import parse_moment
from rtdd.formats.xml.model import PUBLIC, TYPES, Field
from rtdd.formats.xml.scml import EVENTS
from rtdd.formats.xml.stream import Element, parse, serialized
from rtdd.formats.xml.translation import conform
from rtdd.formats.xml.whole_events import named
from rtdd.support.errors import InputError, shown

Row = dict[str, Any]

_EVENTS_AT_A_TIME = 200
_REFERENCES = {
    "originReference": ("OriginReference", "originID"),
    "focalMechanismReference": ("FocalMechanismReference", "focalMechanismID"),
}
_SUFFIXES = {"phase": "_code", "list": "_content"}


@cache
def _columns(kind: str, prefix: str) -> list[tuple[Field, str]]:
    """The fields that stand in the row, with their columns in lower case."""
    fields = (field for field in TYPES[kind].values() if not field.repeats)
    return [(field, f"{prefix}{field.name.lstrip('@')}{_SUFFIXES.get(field.kind, '')}".lower()) for field in fields]


@dataclass(frozen=True)
class StoredEvents:
    """A `Document` in a database: events with all that belongs to them, and some origins that may be in no event."""

    database: Database
    event_ids: Sequence[str]
    origin_ids: Sequence[str]

    @property
    def version(self) -> int | None:
        """The N of the database's schema 0.N."""
        return self.database.version

    def objects(self, version: int) -> Iterator[tuple[str, bytes]]:
        """Each pick, amplitude, origin, mechanism and event once, as SCML 0.`version` after its section's name."""
        with self.database.session() as session:
            loader = _Loader(session)
            for ids, are_events in ((self.event_ids, True), (self.origin_ids, False)):
                for first in range(0, len(ids), _EVENTS_AT_A_TIME):
                    batch = ids[first : first + _EVENTS_AT_A_TIME]
                    for element in loader.whole(batch, []) if are_events else loader.whole([], batch):
                        if version < (self.version or version + 1):
                            conform(element, TYPES[EVENTS][element.tag].kind, version)
                        yield EVENTS, serialized(element)


class _Loader:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._done: set[int] = set()

    def whole(self, event_ids: Sequence[str], origin_ids: Sequence[str]) -> list[Element]:
        events = self._public("event", event_ids)
        mechanisms = self._public("focalMechanism", named(events, "focalMechanismReference|preferredFocalMechanismID"))
        wanted = named(events, "originReference|preferredOriginID") + named(mechanisms, "*/derivedOriginID")
        origins = self._public("origin", [*origin_ids, *wanted])
        picked = named(origins, "arrival/pickID")
        amplitudes = self._public("amplitude", picked, "pickID")
        amplitudes += self._public("amplitude", named(origins, "stationMagnitude/amplitudeID"))
        picks = self._public("pick", picked + named(amplitudes, "pickID"))
        return [*picks, *amplitudes, *origins, *mechanisms, *events]

    def _public(self, tag: str, values: Sequence[str], key: str = "publicID") -> list[Element]:
        """Each object comes once, however many others name it."""
        field = TYPES[EVENTS][tag]
        rows = [row for row in self._rows(field.kind, key, sorted(set(values))) if row["_oid"] not in self._done]
        self._done.update(row["_oid"] for row in rows)
        return self._elements(field, rows)

    def _rows(self, kind: str, key: str, values: Sequence[Any]) -> list[Row]:
        if not self._session.has(kind):
            return []
        table, public = self._session.table(kind), self._session.table("PublicObject")
        query = sa.select(table.sql)
        if kind in PUBLIC:
            query = query.add_columns(public["publicID"]).join(public.sql, public["_oid"] == table["_oid"])
        names = [column.name.lower().removeprefix("m_") for column in query.selected_columns]
        batches = self._session.rows_with(query, public[key] if key == "publicID" else table[key], values)
        rows = [
            {name: value for name, value in zip(names, row, strict=True) if value is not None and value != ""}
            for batch in batches
            for row in batch
        ]
        return sorted(rows, key=lambda row: row["_oid"])

    def _elements(self, field: Field, rows: list[Row]) -> list[Element]:
        elements = {row["_oid"]: _element(field, row) for row in rows}
        for child in (child for child in TYPES.get(field.kind, {}).values() if child.repeats):
            own = self._rows(_REFERENCES.get(child.name, (child.kind,))[0], "_parent_oid", list(elements))
            for row, element in zip(own, self._elements(child, own), strict=True):
                elements[row["_parent_oid"]].append(element)
        return list(elements.values())


def _element(field: Field, row: Row) -> Element:
    element = etree.Element(field.name, {"publicID": row["publicid"]} if "publicid" in row else {})
    if field.name in _REFERENCES:
        element.text = row[_REFERENCES[field.name][1].lower()]
    else:
        _fill(element, field.kind, row, "")
    return element


def _fill(element: Element, kind: str, row: Row, prefix: str) -> None:
    for field, column in _columns(kind, prefix):
        if field.kind in TYPES:
            if field.required or row.get(f"{column}_used"):
                _fill(etree.SubElement(element, field.name), field.kind, row, f"{column}_")
        elif column in row or field.required:
            text = _as_text(row.get(column, ""), field.kind, row.get(f"{column}_ms", 0))
            if field.name[0] == "@":
                element.set(field.name[1:], text)
            else:
                etree.SubElement(element, field.name).text = text


def _as_text(value: Any, kind: str, micros: int) -> str:
    if kind == "time":
        return f"{str(value)[:10]}T{str(value)[11:19]}.{micros:06}Z"
    if kind == "flag":
        return "true" if value else "false"
    text = bytes(value).decode(errors="replace") if isinstance(value, bytes | memoryview) else str(value)
    # XML cannot hold the control characters that a comment may.
    return text if text.isprintable() else "".join(c if c.isprintable() or c in "\n\t" else " " for c in text)


def store_origin(database: Database, origin: bytes, picks: Sequence[bytes] = (), event_id: str | None = None) -> None:
    """Store an SCML origin with its arrivals and comments, all or nothing.

    `picks` are stored too, unless the database has them. With `event_id`, that event gains a reference to the origin.
    """
    element = parse(origin)
    with database.session(writable=True) as session:
        new = [parse(pick) for pick in picks]
        names = [part.get("publicID") for part in (element, *new)]
        known = _object_numbers(session, [EVENTS, *names, *filter(None, [event_id])])
        if names[0] in known:
            raise InputError(f"{database.name}: the origin {shown(names[0], 200)} is there already")
        for name in filter(None, (EVENTS, event_id)):
            if name not in known:
                raise InputError(f"{database.name}: found no object {shown(name, 200)} to add the origin to")
        inserts: dict[str, list[Row]] = defaultdict(list)
        for part in (*(pick for pick in new if pick.get("publicID") not in known), element):
            _flatten(session, part, TYPES[EVENTS][part.tag].kind, known[EVENTS], inserts)
        if event_id:
            inserts["OriginReference"].append(_new_row(session, known[event_id]) | {"originID": names[0]})
        for kind, rows in inserts.items():
            _insert(session, kind, rows)


def link_origin(database: Database, origin_id: str, event_id: str) -> None:
    """Add a stored origin to a stored event, unless some event has it already."""
    with database.session(writable=True) as session:
        named = session.table("OriginReference")["originID"]
        if not session.rows(sa.select(named).where(named == origin_id)):
            row = _new_row(session, _object_numbers(session, [event_id])[event_id])
            _insert(session, "OriginReference", [row | {"originID": origin_id}])


def reject_origins(database: Database, origin_ids: Sequence[str]) -> None:
    """Give the status `rejected` to those of the origins that the database holds."""
    with database.session(writable=True) as session:
        origin, numbers = session.table("Origin"), list(_object_numbers(session, origin_ids).values())
        chosen = sa.update(origin.sql).where(origin["_oid"].in_(numbers))
        session.connection.execute(chosen.values({origin["evaluationStatus"]: "rejected"}))


def known_ids(database: Database, public_ids: Sequence[str]) -> set[str]:
    """Those of the public ids that the database already holds."""
    with database.session() as session:
        return set(_object_numbers(session, public_ids))


def _object_numbers(session: Session, public_ids: Sequence[str]) -> dict[str, int]:
    public = session.table("PublicObject")
    batches = session.rows_with(sa.select(public["publicID"], public["_oid"]), public["publicID"], public_ids)
    return {name: number for rows in batches for name, number in rows}


def _new_row(session: Session, parent: int) -> Row:
    table = session.table("Object")
    statement = sa.insert(table.sql).values({table["_timestamp"]: sa.func.current_timestamp()})
    if session.connection.dialect.name == "postgresql":
        return {"_oid": session.connection.scalar(statement.returning(table["_oid"])), "_parent_oid": parent}
    return {"_oid": session.connection.execute(statement).lastrowid, "_parent_oid": parent}


def _flatten(session: Session, element: Element, kind: str, parent: int, inserts: dict[str, list[Row]]) -> None:
    row = _new_row(session, parent)
    if kind in PUBLIC:
        inserts["PublicObject"].append({"_oid": row["_oid"], "publicID": element.get("publicID")})
    inserts[kind].append(row | dict(_values(element, kind, "")))
    for field in (field for field in TYPES[kind].values() if field.repeats):
        for child in element.iterchildren(field.name):
            _flatten(session, child, field.kind, row["_oid"], inserts)


def _values(element: Element, kind: str, prefix: str) -> Iterator[tuple[str, Any]]:
    """All as text, which each server converts to the column's type."""
    for field, column in _columns(kind, prefix):
        child = None if field.name[0] == "@" else element.find(field.name)
        text = element.get(field.name[1:]) if field.name[0] == "@" else None if child is None else child.text or ""
        if text is None:
            continue
        if field.kind in TYPES or field.kind == "phase":
            yield f"{column.removesuffix('_code')}_used", "1"
        if field.kind in TYPES:
            yield from _values(child, field.kind, f"{column}_")
        elif field.kind == "time" and (moment := parse_moment(text)):
            yield from ((column, moment.isoformat(" ", "seconds")), (f"{column}_ms", moment.microsecond))
        else:
            yield column, str(int(text.strip() in ("true", "1"))) if field.kind == "flag" else text.strip()


def _insert(session: Session, kind: str, rows: list[Row]) -> None:
    """Rows with the same columns go together. A value that this version of the schema has no column for is dropped."""
    table, alike = session.table(kind), defaultdict(list)
    for row in rows:
        values = {column.name: value for name, value in row.items() if (column := table.get(name)) is not None}
        alike[tuple(values)].append(values)
    for group in alike.values():
        session.connection.execute(sa.insert(table.sql), group)
