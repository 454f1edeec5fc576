"""Opening a database, and finding its tables and columns under whichever names its server gives them."""

import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote

import sqlalchemy as sa

from rtdd.database.time_limits import PATIENT_S, limited_engine
from rtdd.support.errors import InputError, RtddError

_DRIVERS = {
    **dict.fromkeys(("mysql", "mariadb"), "mysql+pymysql"),
    **dict.fromkeys(("postgresql", "postgres"), "postgresql+psycopg"),
}
# The password runs to the last @, because SeisComP's users do not escape theirs.
_SERVER = re.compile(
    r"(?:(?P<user>[^:@]*)(?::(?P<password>.*))?@)?(?P<host>\[[^\]]+\]|[^:/?@]*)(?::(?P<port>\d{1,5}))?"
    r"(?:/(?P<name>[^?@]*))?(?:\?(?P<query>[^@]*))?",
    re.DOTALL,
)
_SEISCOMP_OPTIONS = ("column_prefix", "debug", "timeout")
_EXPECTED = "mysql://USER:PASSWORD@HOST/NAME, postgresql://USER:PASSWORD@HOST/NAME or sqlite3:///PATH"
# What SeisComP takes for MySQL, and is no likely name of a file: HOST, perhaps a port, and a name with no dot.
_BARE_SERVER = re.compile(r"(?:\[[^\]]+\]|\w[\w.-]*)(?::\d{1,5}(?:/\w*)?|/\w+)(?:\?.*)?")
_USUAL_LOGIN = "sysop:sysop@"
_LONGEST_POSTGRES_NAME = 63


class Table:
    """A table whose columns are asked for by their names in MySQL's schema, whatever the server calls them."""

    def __init__(self, name: str, columns: Sequence[str], source: str) -> None:
        self.sql = sa.table(name, *map(sa.column, columns))
        self._columns, self._source = {column.name.lower(): column for column in self.sql.c}, source

    def get(self, name: str) -> sa.ColumnClause[Any] | None:
        """The column, in any letter case and with or without the prefix `m_`, or None if the schema lacks it."""
        key = name.lower()
        return self._columns.get(key, self._columns.get(f"m_{key}"[:_LONGEST_POSTGRES_NAME]))

    def __getitem__(self, name: str) -> sa.ColumnClause[Any]:
        if (column := self.get(name)) is None:
            raise InputError(
                f"{self._source}: the table {self.sql.name} has no column {name}; expected SeisComP's schema"
            )
        return column


@dataclass
class _Known:
    """What has been looked up of the tables. It holds until something fails."""

    names: dict[str, str] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)


class Session:
    """One transaction."""

    def __init__(self, connection: sa.Connection, source: str, known: "_Known") -> None:
        self.connection, self.source, self._known, self._tables = connection, source, known, known.tables

    @property
    def _names(self) -> dict[str, str]:
        if not self._known.names:
            inspector = sa.inspect(self.connection)
            self._known.names = {
                name.lower(): name for name in (*inspector.get_table_names(), *inspector.get_view_names())
            }
        return self._known.names

    def has(self, name: str) -> bool:
        """Whether the database has a table or view of this name, in any letter case."""
        return name.lower() in self._names

    def table(self, name: str) -> Table:
        """The table of this name. Raises InputError if there is none."""
        if not self.has(name):
            raise InputError(f"{self.source}: found no table {name}, expected a SeisComP database")
        if name not in self._tables:
            actual = self._names[name.lower()]
            nothing = self.connection.execute(sa.select(sa.text("*")).select_from(sa.table(actual)).limit(0))
            self._tables[name] = Table(actual, list(nothing.keys()), self.source)
            nothing.close()
        return self._tables[name]

    def rows(self, query: sa.Select[Any]) -> Sequence[Any]:
        """Run a query and fetch all its rows."""
        return self.connection.execute(query).all()

    def rows_with(
        self, query: sa.Select[Any], column: Any, values: Sequence[Any], size: int = 500
    ) -> Iterator[Sequence[Any]]:
        """The rows of a query whose `column` holds one of the values, asked for `size` values at a time."""
        query = query.where(column.in_(sa.bindparam("wanted", expanding=True)))
        for first in range(0, len(values), size):
            yield self.connection.execute(query, {"wanted": list(values[first : first + size])}).all()


class Database:
    """A database named by a URL as SeisComP writes it. Connections are held between sessions only with `keep_open`.

    `name` is the URL without its password, for messages. A server that is silent for `limit_s` counts as failed.
    """

    def __init__(self, url: str, limit_s: float = PATIENT_S, keep_open: bool = False) -> None:
        scheme, rest = _split(url.strip())
        self.file: Path | None = None
        self._limit_s, self._keep_open, self._known = limit_s, keep_open, _Known()
        self._engines: dict[bool, sa.Engine] = {}
        if scheme.lower().startswith("sqlite"):
            # SeisComP's third slash is the root; SQLAlchemy's only ends the host.
            self.file = _sqlite_file(rest if scheme.lower() == "sqlite3" else rest.removeprefix("/"))
            self.name = str(self.file)
        else:
            self._url = _server_url(scheme.lower(), rest)
            place = self._url.set(drivername=scheme.lower(), query={})
            self.name = place.render_as_string(hide_password=True)

    @property
    def url(self) -> sa.URL:
        """The address as SQLAlchemy takes it, with the password."""
        return self._url if self.file is None else sa.URL.create("sqlite", database=str(self.file))

    def __repr__(self) -> str:
        return f"<Database {self.name}>"

    @cached_property
    def version(self) -> int | None:
        """The N of the schema's version 0.N, or None if the database does not say."""
        with self.session() as session:
            meta = session.table("Meta")
            rows = session.rows(sa.select(meta["value"]).where(meta["name"] == "Schema-Version"))
        return int(match[1]) if rows and (match := re.match(r"0\.(\d+)", rows[0][0])) else None

    @contextmanager
    def session(self, writable: bool = False) -> Iterator[Session]:
        """A transaction that commits if its block succeeds. Unless it is writable, the server refuses any change."""
        engine, connected, succeeded = self._engines.get(writable) or self._engine(writable), False, False
        try:
            with engine.connect() as connection:
                connected = True
                for statement in _openings(engine.dialect.name, writable):
                    connection.exec_driver_sql(statement)
                yield Session(connection, self.name, self._known)
                connection.commit()
            succeeded = True
        except sa.exc.DBAPIError as error:
            cause = self._cause(error.orig)
            if not connected or "not a database" in cause:
                raise InputError(f"{self.name}: cannot open the database: {cause}") from None
            raise RtddError(f"{self.name}: the database failed: {cause}") from None
        finally:
            if not (succeeded and self._keep_open):
                self._known = _Known()
                self._engines.pop(writable, None)
                engine.dispose()
            elif self._engines.setdefault(writable, engine) is not engine:
                engine.dispose()

    def _engine(self, writable: bool) -> sa.Engine:
        if self.file is not None:
            if not self.file.is_file():
                raise InputError(f"{self.file}: no such database file; expected {_EXPECTED}")
            uri = f"{self.file.absolute().as_uri()}?mode={'rw' if writable else 'ro'}"
            opening = partial(sqlite3.connect, uri, timeout=30, uri=True, check_same_thread=False)
            return sa.create_engine("sqlite://", creator=opening, poolclass=sa.QueuePool)
        family = "postgres" if self._url.drivername.startswith("postgres") else "mysql"
        try:
            return limited_engine(self._url, self._limit_s, pool_pre_ping=self._keep_open)
        except (ImportError, sa.exc.NoSuchModuleError):
            package = '"psycopg[binary]"' if family == "postgres" else "pymysql"
            raise InputError(
                f"{self.name}: the driver is not installed; pip install {package} (rtdd's extra {family})"
            ) from None

    def _cause(self, error: BaseException | None) -> str:
        text = str(error.args[-1] if error and error.args else error).strip().partition("\n")[0]
        password = None if self.file else self._url.password
        return re.sub(rf"(?<!\w){re.escape(password)}(?!\w)", "***", text) if password else text


def _split(url: str) -> tuple[str, str]:
    """The scheme and the rest. With no scheme it is a file if there is one, and else MySQL, as SeisComP has it."""
    scheme, separator, rest = url.partition("://")
    if separator and re.fullmatch(r"[\w+]+", scheme):
        return scheme, rest
    if not ("@" in url or _BARE_SERVER.fullmatch(url)) or _is_file(_sqlite_file(url)):
        return "sqlite3", url
    return "mysql", url if "@" in url else _USUAL_LOGIN + url


def _sqlite_file(text: str) -> Path:
    """SeisComP's options, as in `seiscomp.db?sync=false`, are for its own driver."""
    return (Path(text) if _is_file(Path(text)) else Path(text.partition("?")[0])).expanduser()


def _is_file(path: Path) -> bool:
    try:
        return path.expanduser().is_file()
    except (OSError, RuntimeError):  # too long a name, or an unknown user's home
        return False


def _server_url(scheme: str, rest: str) -> sa.URL:
    if scheme.partition("+")[0] not in _DRIVERS:
        raise InputError(f"database: found a URL that begins with {scheme}://, expected {_EXPECTED}")
    if (parts := _SERVER.fullmatch(rest)) is None:
        raise InputError(f"database: the URL cannot be read; expected {_EXPECTED}")
    query = {key: value for key, value in parse_qsl(parts["query"]) if key not in _SEISCOMP_OPTIONS}
    password = query.pop("password", None) or (parts["password"] and unquote(parts["password"]))
    return sa.URL.create(
        _DRIVERS.get(scheme, scheme),
        parts["user"] and unquote(parts["user"]),
        password,
        parts["host"].strip("[]") or None,
        int(parts["port"]) if parts["port"] else None,
        unquote(parts["name"] or "seiscomp"),
        query,
    )


def _openings(dialect: str, writable: bool) -> list[str]:
    """A reader sees one state of the database throughout, while SeisComP goes on writing to it."""
    if dialect == "postgresql":
        return ["SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"] * (not writable) + [
            "SET LOCAL datestyle = ISO"
        ]
    return [] if writable or dialect == "sqlite" else ["START TRANSACTION READ ONLY"]
