"""AQMS's rows under the names that SCML's columns have.

`datetime` may count leap seconds or not, as the site has chosen, so the database's own functions convert it. A pick's
time is its origin's plus the seconds that passed between them. Converted alone, a pick just after a leap second would
make its travel time a second too short.
"""

import logging
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

import pyarrow as pa

from rtdd.catalog.inventory import ANY_LOCATION
from rtdd.database.aqms import schema
from rtdd.database.aqms.schema import EVENTS, IS_LOCATED, IS_REAL, Row, Transaction
from rtdd.formats.readings import UNCERTAINTY_AT_FULL_WEIGHT_S
from rtdd.formats.xml.bulletin_columns import Fields
from rtdd.support.errors import InputError

log = logging.getLogger(__name__)

_EVENT_TYPES = {
    "earthquake": ("eq", "le", "re", "ts"),
    "quarry blast": ("qb",),
    "explosion": ("ex",),
    "nuclear explosion": ("nt",),
    "sonic boom": ("sn",),
    "landslide": ("ls",),
}
_TYPE = (
    "CASE e.etype "
    + " ".join(f"WHEN '{c}' THEN '{word}'" for word, codes in _EVENT_TYPES.items() for c in codes)
    + " END"
)


def _iso(timestamp: str) -> str:
    return f"""to_char({timestamp}, 'YYYY-MM-DD"T"HH24\\:MI\\:SS.US"Z"')"""


def _iso_of_seconds(seconds: str) -> str:
    return _iso(f"to_timestamp({seconds}) AT TIME ZONE 'UTC'")


def _mode(rflag: str) -> str:
    return f"CASE WHEN upper({rflag}) IN ('H', 'F') THEN 'manual' ELSE 'automatic' END"


def _location(column: str) -> str:
    return f"coalesce(nullif(trim({column}), '--'), '')"


# OFFSET 0 keeps the planner from calling the functions again for each arrival.
_ORIGINS = """(
    SELECT *, coalesce(unix, truetime.getEpoch(datetime - 1, 'UNIX') + 1) AS time_s FROM (
        SELECT *, truetime.getEpoch(datetime, 'UNIX') AS unix FROM origin WHERE orid = ANY(:orids) OFFSET 0
    ) converted OFFSET 0
) o"""
# On a base without leap seconds, one can lie between two times only if midnight does.
_ELAPSED_S = """coalesce(
    CASE WHEN floor(a.datetime / 86400) <> floor(o.datetime / 86400)
    THEN truetime.getEpoch(a.datetime, 'TRUE') - truetime.getEpoch(o.datetime, 'TRUE') END, a.datetime - o.datetime)"""


def origins(transaction: Transaction, orids: Sequence[int]) -> Sequence[Row]:
    """Those of these origins that are real locations."""
    rows = transaction.rows(
        f"""SELECT '{schema.ORIGIN}' || o.orid AS id, o.evid::text AS event, {_iso_of_seconds("o.time_s")} AS time,
            o.lat AS latitude, o.lon AS longitude, o.depth, o.wrms AS "standardError", o.ndef AS "usedPhaseCount",
            o.auth AS agency, o.subsource AS author, {_iso("o.lddate")} AS "creationTime", {_mode("o.rflag")} AS mode,
            CASE upper(o.rflag) WHEN 'F' THEN 'final' WHEN 'H' THEN 'reviewed' ELSE 'preliminary' END AS status,
            o.algorithm AS method, o.unix IS NULL AS leaping
        FROM {_ORIGINS} WHERE {IS_LOCATED} ORDER BY o.datetime, o.orid""",
        orids=list(orids),
    )
    for row in (row for row in rows if row.leaping):
        if row.time is None:
            raise InputError(f"{transaction.source}: {row.id}: the table leap_seconds does not cover its time")
        log.warning("%s lies within a leap second, and is given the time %s", row.id, row.time)
    return rows


def arrivals(transaction: Transaction, orids: Sequence[int]) -> Sequence[Row]:
    """Each arrival of these origins, with its pick. One of weight 0 is unused, also if a person picked it."""
    return transaction.rows(
        f"""SELECT '{schema.ORIGIN}' || o.orid AS origin, '{schema.PICK}' || a.arid AS "pickID",
            coalesce(nullif(trim(r.iphase), ''), trim(a.iphase), '') AS phase, trim(a.iphase) AS hint,
            greatest(coalesce(r.wgt, 1), 0) AS weight, {_iso_of_seconds(f"o.time_s + ({_ELAPSED_S})")} AS time,
            CASE WHEN a.deltim > 0 AND a.deltim <> 'NaN' THEN a.deltim
                WHEN a.quality > 0 THEN {UNCERTAINTY_AT_FULL_WEIGHT_S} / a.quality END AS uncertainty,
            trim(a.net) AS network, trim(a.sta) AS station, {_location("a.location")} AS location,
            trim(a.seedchan) AS channel, CASE WHEN coalesce(r.wgt, 1) > 0 THEN {_mode("a.rflag")} END AS mode
        FROM {_ORIGINS} JOIN assocaro r ON r.orid = o.orid JOIN arrival a ON a.arid = r.arid
        WHERE {IS_LOCATED} ORDER BY o.datetime, o.orid, a.datetime, a.arid""",
        orids=list(orids),
    )


def events(transaction: Transaction, condition: str, **values: object) -> Sequence[Row]:
    """The events that meet a condition on `schema.EVENTS`. `real` is false for one that is deleted or unlocated."""
    return transaction.rows(
        f"""SELECT e.evid::text AS id, '{schema.ORIGIN}' || o.orid AS origin, o.orid, {_TYPE} AS type,
            '{schema.MAGNITUDE}' || m.magid AS magnitude, m.magnitude AS size, 'M' || m.magtype AS scale,
            {_iso("greatest(e.lddate, o.lddate)")} AS "modificationTime",
            coalesce({IS_REAL} AND {IS_LOCATED}, false) AS real
        FROM {EVENTS} WHERE {condition} ORDER BY e.evid""",
        **values,
    )


def events_between(transaction: Transaction, begin: datetime | None, end: datetime | None) -> list[Row]:
    """The real events whose preferred origins lie between two UTC times, or a second beyond."""
    bounds = {
        name: moment.replace(tzinfo=UTC).timestamp() for name, moment in (("begin", begin), ("end", end)) if moment
    }
    stored = "(SELECT coalesce(truetime.putEpoch(:{0}, 'UNIX'), :{0}))".format
    tests = {"begin": f"o.datetime >= {stored('begin')} - 1", "end": f"o.datetime <= {stored('end')} + 1"}
    condition = " AND ".join([IS_REAL, IS_LOCATED, *map(tests.__getitem__, bounds)])
    return list(events(transaction, condition, **bounds))


def all_orids(transaction: Transaction, evids: Sequence[int]) -> list[int]:
    """The origins of these events, rtdd's own among them."""
    return [row.orid for row in transaction.rows("SELECT orid FROM origin WHERE evid = ANY(:evids)", evids=list(evids))]


def inventory(transaction: Transaction) -> Iterator[Fields]:
    """The epochs of the stations, and of the channels where the site has those."""
    tables = {
        "station_data": f"'{ANY_LOCATION}' AS location",
        "channel_data": f"{_location('location')} AS location, trim(seedchan) AS channel, azimuth, dip",
    }
    for table in filter(transaction.has, tables):
        rows = transaction.rows(
            f"""SELECT trim(net) AS network, trim(sta) AS station, {tables[table]}, lat AS latitude, lon AS longitude,
                elev AS elevation, {_iso("ondate")} AS start, {_iso("offdate")} AS end
            FROM {table} ORDER BY 1, 2, ondate"""
        )
        yield fields(transaction, "station", rows)


def fields(transaction: Transaction, kind: str, rows: Sequence[Row], **renamed: str) -> Fields:
    """Rows as a batch of columns. Each of `renamed` is also given the column that it names."""
    columns = dict(zip(rows[0]._fields, map(pa.array, zip(*rows, strict=True)), strict=True)) if rows else {}
    return Fields(
        transaction.source, kind, len(rows), columns | {new: columns[old] for new, old in renamed.items() if rows}
    )
