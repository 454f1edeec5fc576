"""Which events of a SeisComP database have changed, by the time that the server writes into each row."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from rtdd.database.connection import Session, Table

_HOUR = timedelta(hours=1)
_NEWEST_OBJECTS = 200_000
"""No index has the time of change, so the long tables of picks and arrivals are searched only among the newest."""


def clock(session: Session) -> datetime:
    """The present time by the server's clock, in UTC with its zone."""
    seconds = {
        "sqlite": sa.func.strftime("%s", "now"),
        "postgresql": sa.extract("epoch", sa.func.current_timestamp()),
    }.get(session.connection.dialect.name, sa.func.unix_timestamp())
    return datetime.fromtimestamp(int(session.rows(sa.select(seconds))[0][0]), UTC)


def earliest_stamp(session: Session, since: datetime) -> datetime:
    """The least `_last_modified` that a row changed since this time can have. That is in the server's own time zone.

    When summer time ends, later rows get earlier stamps. A time with no zone is taken to be a stamp already.
    """
    if since.tzinfo is None:
        return since
    since = min(max(since, datetime(1970, 1, 3, tzinfo=UTC)), clock(session))  # MySQL converts no other times
    return min(_local(session, since), _local(session, since + _HOUR) - _HOUR)


def _local(session: Session, moment: datetime) -> datetime:
    if (dialect := session.connection.dialect.name) == "sqlite":
        return moment.astimezone(UTC).replace(tzinfo=None, microsecond=0)
    local = (sa.func.to_timestamp if dialect == "postgresql" else sa.func.from_unixtime)(int(moment.timestamp()))
    return datetime.fromisoformat(session.rows(sa.select(sa.cast(local, sa.String)))[0][0][:19])


def changed_events(session: Session, stamp: datetime, after: int, most: int) -> Sequence[tuple[int, str]]:
    """The number and the id of each event that has changed since a stamp, in the order of the numbers, past `after`.

    An event changes with its own row and with its origins, their magnitudes, their arrivals and their picks.
    """
    event, reference, public = map(session.table, ("Event", "OriginReference", "PublicObject"))
    origins = _changed_origins(session, stamp).subquery()
    owners = sa.union(
        sa.select(event["_oid"]).where(_recent(event, stamp)),
        sa.select(reference["_parent_oid"]).where(_recent(reference, stamp)),
        sa.select(reference["_parent_oid"]).join_from(origins, reference.sql, reference["originID"] == origins.c.id),
    ).subquery()
    number = owners.c[0]
    query = sa.select(number, public["publicID"]).join_from(owners, public.sql, public["_oid"] == number)
    return session.rows(query.where(number > after).order_by(number).limit(most))


def changed_loose_origins(session: Session, stamp: datetime, after: int, most: int) -> Sequence[tuple[int, str]]:
    """The same for the origins that are in no event."""
    origins, reference = _changed_origins(session, stamp).subquery(), session.table("OriginReference")
    loose = ~sa.exists().where(reference["originID"] == origins.c.id)
    query = sa.select(origins.c.number, origins.c.id).where(loose, origins.c.number > after)
    return session.rows(query.order_by(origins.c.number).limit(most))


def events_of_origins(session: Session, origin_ids: Sequence[str]) -> dict[str, str]:
    """The id of the event of each of these origins that is in one."""
    reference, public = session.table("OriginReference"), session.table("PublicObject")
    query = sa.select(reference["originID"], public["publicID"])
    query = query.join_from(reference.sql, public.sql, public["_oid"] == reference["_parent_oid"])
    return {
        origin: event for rows in session.rows_with(query, reference["originID"], origin_ids) for origin, event in rows
    }


def _changed_origins(session: Session, stamp: datetime) -> sa.Select[Any]:
    origin, magnitude, arrival, pick, public = map(
        session.table, ("Origin", "Magnitude", "Arrival", "Pick", "PublicObject")
    )
    ((newest,),) = session.rows(sa.select(sa.func.max(public["_oid"])))

    def lately(table: Table) -> Any:
        return sa.and_(table["_oid"] > (newest or 0) - _NEWEST_OBJECTS, _recent(table, stamp))

    picked = pick.sql.join(public.sql, public["_oid"] == pick["_oid"])
    numbers = sa.union(
        sa.select(origin["_oid"]).where(_recent(origin, stamp)),
        *(sa.select(table["_parent_oid"]).where(lately(table)) for table in (magnitude, arrival)),
        sa.select(arrival["_parent_oid"])
        .select_from(picked.join(arrival.sql, arrival["pickID"] == public["publicID"]))
        .where(lately(pick)),
    ).subquery()
    named = sa.select(public["_oid"].label("number"), public["publicID"].label("id"))
    return named.join_from(numbers, public.sql, public["_oid"] == numbers.c[0])


def _recent(table: Table, stamp: datetime) -> Any:
    return table["_last_modified"] >= sa.literal(stamp.isoformat(" ", "seconds"), sa.types.NullType())
