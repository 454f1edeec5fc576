"""Opening an AQMS database, and the terms that all its queries share."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import parse_qsl, urlencode

import sqlalchemy as sa

from rtdd.database.connection import Database
from rtdd.database.time_limits import PATIENT_S
from rtdd.support.errors import InputError, shown

Row = Any

USUAL_SCHEMA = "trinetdb"
ALGORITHM = "rtdd"
ORIGIN, PICK, MAGNITUDE = (f"{kind}/AQMS/" for kind in ("Origin", "Pick", "Magnitude"))
"""What stands before an orid, an arid and a magid in a public id. An event's is its evid alone."""

IS_OURS = f"(coalesce(upper(o.type) = 'D' AND o.algorithm = '{ALGORITHM}', false))"
IS_LOCATED = "(o.bogusflag = 0 AND coalesce(upper(o.rflag), '') <> 'C')"
IS_REAL = "(coalesce(e.selectflag, 0) = 1 AND e.etype <> 'st')"
"""Conditions on an origin `o` and an event `e`."""
EVENTS = f"""
    event e LEFT JOIN origin p ON p.orid = e.prefor
    LEFT JOIN origin o ON o.orid = CASE WHEN {IS_OURS.replace("o.", "p.")} THEN (
        SELECT o.orid FROM origin o WHERE o.evid = e.evid AND {IS_LOCATED} AND NOT {IS_OURS}
        ORDER BY o.lddate <= p.lddate DESC NULLS LAST, o.lddate DESC NULLS LAST, o.orid DESC LIMIT 1
    ) ELSE e.prefor END
    LEFT JOIN netmag m ON m.magid = e.prefmag"""
"""Each event `e` with its magnitude `m` and its preferred origin `o`. One of rtdd's stands for the latest before it."""

_LARGEST_ID = 2**63 - 1


class Transaction:
    """Runs SQL in which the tables need no schema's name."""

    def __init__(self, connection: sa.Connection, source: str) -> None:
        self._connection, self.source = connection, source

    def rows(self, sql: str, **values: Any) -> Sequence[Row]:
        """The rows of a statement, if it gives any. Each `:name` in it is bound to a value."""
        result = self._connection.execute(sa.text(sql), values)
        return result.all() if result.returns_rows else []

    def each(self, sql: str, rows: Sequence[dict[str, Any]]) -> None:
        """Run a statement once for each set of values."""
        if rows:
            self._connection.execute(sa.text(sql), rows)

    def has(self, table: str) -> bool:
        """Whether a table that not every site has is there."""
        return bool(self.rows("SELECT to_regclass(:name) IS NOT NULL", name=table)[0][0])


class Schema:
    """The database at `aqms://USER:PASSWORD@HOST:PORT/NAME?schema=SCHEMA`."""

    def __init__(self, url: str, limit_s: float = PATIENT_S, keep_open: bool = False) -> None:
        login, at, place = url.strip().partition("://")[2].rpartition("@")
        place, _, query = place.partition("?")
        options = dict(parse_qsl(query))
        self._schema = options.pop("schema", USUAL_SCHEMA).lower()
        if not re.fullmatch(r"[^/]*/[^/]+", place) or not re.fullmatch(r"\w{1,63}", self._schema):
            raise InputError("database: the URL cannot be read; expected aqms://USER:PASSWORD@HOST/NAME?schema=SCHEMA")
        self._database = Database(f"postgresql://{login}{at}{place}?{urlencode(options)}", limit_s, keep_open)
        self.name = self._database.name = self._database.name.replace("postgresql", "aqms", 1)

    @contextmanager
    def transaction(self, writable: bool = False) -> Iterator[Transaction]:
        """It commits if its block succeeds. AQMS's own functions also find their tables by the search path."""
        with self._database.session(writable) as session:
            own = Transaction(session.connection, self.name)
            path = (
                "SELECT set_config('search_path', quote_ident(:name) || ', ' || current_setting('search_path'), true)"
            )
            own.rows(path, name=self._schema)
            if not own.has("assocaro"):
                raise InputError(
                    f"{self.name}: found no table assocaro that this user may see in the schema {shown(self._schema)};"
                    " expected an AQMS database, and ?schema=NAME if its tables are elsewhere"
                )
            yield own


def number_in(public_id: str, prefix: str = "") -> int | None:
    """The evid, orid or arid in a public id, or None if the id is not of that kind."""
    digits = public_id.removeprefix(prefix)
    is_number = public_id.startswith(prefix) and re.fullmatch(r"[1-9][0-9]{0,18}", digits)
    return int(digits) if is_number and int(digits) <= _LARGEST_ID else None


def numbers_in(public_ids: Sequence[str], prefix: str = "") -> list[int]:
    """The same for all the ids that are of that kind."""
    return [number for name in public_ids if (number := number_in(name, prefix)) is not None]
