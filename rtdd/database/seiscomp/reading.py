"""Origins, picks and the inventory as columns, a batch of origins to a query."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import pyarrow as pa
import sqlalchemy as sa

from rtdd.catalog.inventory import ANY_LOCATION
from rtdd.database.connection import Session, Table
from rtdd.formats.xml.bulletin_columns import Fields
from rtdd.formats.xml.scml import SOURCE_COMMENT
from rtdd.support.progress import Progress, silent

Columns = Mapping[str, Any]

_ORIGINS_AT_A_TIME = 500


def origins_with_picks(session: Session, ids: Sequence[str], progress: Progress = silent) -> Iterator[Fields]:
    """The origins with these public ids, and their arrivals, picks, events and magnitudes, in batches of columns."""
    origin, public, event = map(session.table, ("Origin", "PublicObject", "Event"))
    columns = _origin_columns(session) | {"row": origin["_oid"]}
    query = _select(columns).select_from(origin.sql.join(public.sql, public["_oid"] == origin["_oid"]))
    event_ids: set[str] = set()
    for number, rows in enumerate(session.rows_with(query, public["publicID"], ids, _ORIGINS_AT_A_TIME)):
        progress("Reading", number * _ORIGINS_AT_A_TIME, len(ids))
        yield _fields(session, "origin", columns, rows)
        name_of = {row.row: row.id for row in rows}
        yield from _arrivals_and_picks(session, name_of)
        yield from _magnitudes(session, session.table("Magnitude")["_parent_oid"], list(name_of))
    for fields in _references(session, session.table("OriginReference")["originID"], ids):
        event_ids.update(fields.columns["event"].to_pylist())
        yield fields
    for rows in session.rows_with(_event_query(session, {"id": public["publicID"]}), event["preferredOriginID"], ids):
        event_ids.update(row.id for row in rows)
    columns = _event_columns(session)
    for rows in session.rows_with(_event_query(session, columns), public["publicID"], sorted(event_ids)):
        yield _fields(session, "event", columns, rows)
        yield from _magnitudes(session, public["publicID"], [row.magnitude for row in rows if row.magnitude])
    progress("Reading", len(ids), len(ids))


def events_between(
    session: Session, begin: datetime | None, end: datetime | None, all_origins: bool
) -> Iterator[Fields]:
    """The events whose preferred origins fall on the days from `begin` to `end`, with that origin or all of theirs.

    The caller narrows them down to the exact times.
    """
    origin, public, event = map(session.table, ("Origin", "PublicObject", "Event"))
    named, columns = public.sql.alias("named"), _event_columns(session)
    query = _event_query(session, columns | {"row": event["_oid"]})
    query = query.join(named, named.c[public["publicID"].name] == event["preferredOriginID"])
    query = query.join(origin.sql, origin["_oid"] == named.c[public["_oid"].name])
    # SQLite compares times as text, in which the date may be followed by a space or a T.
    if begin is not None:
        query = query.where(origin["time_value"] >= _day(begin))
    if end is not None and end.year < 9999:
        query = query.where(origin["time_value"] < _day(end + timedelta(days=1)))
    rows = session.rows(query)
    yield _fields(session, "event", columns, rows)
    ids = {row.origin for row in rows}
    if all_origins:
        for fields in _references(session, session.table("OriginReference")["_parent_oid"], [row.row for row in rows]):
            ids.update(fields.columns["origin"].to_pylist())
            yield fields
    columns = _origin_columns(session)
    query = _select(columns).select_from(origin.sql.join(public.sql, public["_oid"] == origin["_oid"]))
    for rows in session.rows_with(query, public["publicID"], sorted(ids)):
        yield _fields(session, "origin", columns, rows)


def routine_origins(session: Session, event_ids: Sequence[str]) -> dict[str, str]:
    """Each event's preferred origin. One that was relocated from another stands for that."""
    event, public, comment = map(session.table, ("Event", "PublicObject", "Comment"))
    query = _event_query(session, {"id": public["publicID"], "origin": event["preferredOriginID"]})
    preferred = {
        name: origin for rows in session.rows_with(query, public["publicID"], event_ids) for name, origin in rows
    }
    query = _select({"origin": public["publicID"], "text": comment["text"]}).where(comment["id"] == SOURCE_COMMENT)
    query = query.select_from(comment.sql.join(public.sql, public["_oid"] == comment["_parent_oid"]))
    batches = session.rows_with(query, public["publicID"], list(filter(None, preferred.values())))
    source = {
        name: text if isinstance(text, str) else bytes(text).decode(errors="replace")
        for rows in batches
        for name, text in rows
    }
    return {name: source.get(origin, origin).strip() for name, origin in preferred.items() if origin}


def inventory(session: Session) -> Iterator[Fields]:
    """The epochs of all stations, sensor locations and channels, as three batches of columns."""
    network, station, sensor, stream = map(session.table, ("Network", "Station", "SensorLocation", "Stream"))
    codes, joined = {"network": network["code"], "station": station["code"]}, network.sql
    levels: list[tuple[Table, Table, Columns, Sequence[str]]] = [
        (network, station, {"location": sa.literal(ANY_LOCATION)}, ("latitude", "longitude", "elevation")),
        (station, sensor, {"location": sensor["code"]}, ("latitude", "longitude", "elevation")),
        (sensor, stream, {"location": sensor["code"], "channel": stream["code"]}, ("azimuth", "dip")),
    ]
    for parent, table, own, values in levels:
        joined = joined.join(table.sql, table["_parent_oid"] == parent["_oid"])  # type: ignore[assignment]
        columns = {**codes, **own, **_time(table, "start", "start"), **_time(table, "end", "end")}
        columns |= {name: table[name] for name in values}
        rows = session.rows(_select(columns).select_from(joined).order_by(table["_oid"]))
        yield _fields(session, "station", columns, rows)


def _day(moment: datetime) -> Any:
    return sa.literal(moment.date().isoformat(), sa.types.NullType())


def _select(columns: Columns) -> sa.Select[Any]:
    return sa.select(*(column.label(name) for name, column in columns.items()))


def _fields(session: Session, kind: str, names: Columns, rows: Sequence[Any]) -> Fields:
    columns = dict(zip(names, map(_array, zip(*rows, strict=True)), strict=False))
    return Fields(session.source, kind, len(rows), columns or {name: pa.nulls(0) for name in names})


def _array(values: Sequence[Any]) -> pa.Array:
    try:
        return pa.array(values)
    except (pa.ArrowInvalid, pa.ArrowTypeError):  # SQLite lets a column hold anything
        return pa.array([None if value is None else str(value) for value in values])


def _time(table: Table, name: str, column: str) -> Columns:
    """Whatever its name says, the column `_ms` holds microseconds."""
    micros = table.get(f"{column}_ms")
    return {name: sa.cast(table[column], sa.String)} | ({} if micros is None else {f"{name}_us": micros})


def _optional(table: Table, group: str, columns: Columns) -> Columns:
    """A group whose flag is off keeps its old values in the table."""
    used = sa.cast(table[f"{group}_used"], sa.Integer) == 1
    return {name: sa.case((used, column)) for name, column in columns.items()}


def _creation(table: Table) -> Columns:
    columns = {"agency": table["creationInfo_agencyID"], "author": table["creationInfo_author"]}
    for name in ("creationTime", "modificationTime"):
        columns |= _time(table, name, f"creationInfo_{name}")
    return _optional(table, "creationInfo", columns)


def _origin_columns(session: Session) -> dict[str, Any]:
    origin = session.table("Origin")
    return {
        "id": session.table("PublicObject")["publicID"],
        **_time(origin, "time", "time_value"),
        **{name: origin[f"{name}_value"] for name in ("latitude", "longitude")},
        **_optional(origin, "depth", {"depth": origin["depth_value"]}),
        **_optional(
            origin, "quality", {name: origin[f"quality_{name}"] for name in ("standardError", "usedPhaseCount")}
        ),
        **_creation(origin),
        "mode": origin["evaluationMode"],
        "status": origin["evaluationStatus"],
        "method": origin["methodID"],
    }


def _event_columns(session: Session) -> dict[str, Any]:
    event = session.table("Event")
    named = {"origin": event["preferredOriginID"], "magnitude": event["preferredMagnitudeID"], "type": event["type"]}
    return {"id": session.table("PublicObject")["publicID"], **named, **_creation(event)}


def _event_query(session: Session, columns: Columns) -> sa.Select[Any]:
    event, public = session.table("Event"), session.table("PublicObject")
    return _select(columns).select_from(event.sql).join(public.sql, public["_oid"] == event["_oid"])


def _references(session: Session, key: Any, values: Sequence[Any]) -> Iterator[Fields]:
    reference, public = session.table("OriginReference"), session.table("PublicObject")
    columns = {"event": public["publicID"], "origin": reference["originID"]}
    query = _select(columns).select_from(reference.sql.join(public.sql, public["_oid"] == reference["_parent_oid"]))
    for rows in session.rows_with(query.order_by(reference["_oid"]), key, values):
        yield _fields(session, "origin reference", columns, rows)


def _magnitudes(session: Session, key: Any, values: Sequence[Any]) -> Iterator[Fields]:
    magnitude, public = session.table("Magnitude"), session.table("PublicObject")
    parent = public.sql.alias("parent")
    columns = {
        "id": public["publicID"],
        "origin": parent.c[public["publicID"].name],
        "value": magnitude["magnitude_value"],
    }
    joined = magnitude.sql.join(public.sql, public["_oid"] == magnitude["_oid"])
    query = _select(columns).select_from(joined.join(parent, parent.c[public["_oid"].name] == magnitude["_parent_oid"]))
    for rows in session.rows_with(query.order_by(magnitude["_oid"]), key, values):
        yield _fields(session, "magnitude", columns, rows)


def _arrivals_and_picks(session: Session, name_of: Mapping[int, str]) -> Iterator[Fields]:
    arrival, pick, public = map(session.table, ("Arrival", "Pick", "PublicObject"))
    columns = {
        "row": arrival["_oid"],
        "origin": arrival["_parent_oid"],
        "pickID": arrival["pickID"],
        "phase": arrival["phase_code"],
        "hint": sa.case((sa.cast(pick["phaseHint_used"], sa.Integer) == 1, pick["phaseHint_code"])),
        "weight": arrival["weight"],
        "timeUsed": arrival["timeUsed"],
        **_time(pick, "time", "time_value"),
        **{name: pick[f"time_{name}"] for name in ("uncertainty", "lowerUncertainty", "upperUncertainty")},
        **{name: pick[f"waveformID_{name}Code"] for name in ("network", "station", "location", "channel")},
        "mode": pick["evaluationMode"],
    }
    joined = arrival.sql.outerjoin(public.sql, public["publicID"] == arrival["pickID"])
    query = _select(columns).select_from(joined.outerjoin(pick.sql, pick["_oid"] == public["_oid"]))
    for rows in filter(None, session.rows_with(query, arrival["_parent_oid"], list(name_of))):
        table = pa.record_batch(dict(_fields(session, "arrival", columns, rows).columns)).sort_by("row")
        origins = pa.array([name_of[row] for row in table["origin"].to_pylist()])
        yield Fields(
            session.source, "arrival", len(table), {name: table[name] for name in columns} | {"origin": origins}
        )
        table = table.filter(table["time"].is_valid())
        yield Fields(
            session.source, "pick", len(table), {name: table[name] for name in columns} | {"id": table["pickID"]}
        )
