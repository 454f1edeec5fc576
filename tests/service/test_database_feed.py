"""Following a SeisComP database, on each kind of server."""

import socket
import sqlite3
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa

from benchmarks import servers
from rtdd.database.connection import Database
from rtdd.database.seiscomp import changes
from rtdd.service.deliveries import DatabaseDelivery
from rtdd.service.feeds import DatabaseFeed
from rtdd.service.feeds import database as database_feed
from rtdd.support.errors import RtddError
from tests.service.rig import NEW, Rig, Version

LONG_AGO = datetime(2000, 1, 1)
TABLES = ("Event", "Origin", "OriginReference", "Arrival", "Pick", "Magnitude")


@pytest.fixture
def url(publish, empty_file):
    """Twenty events, none of which has changed since 2020."""
    servers.Filler(file := empty_file()).add_catalog(*NEW.tables)
    with sqlite3.connect(file) as connection:
        for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall():
            connection.execute(f"DROP TRIGGER {name}")
        for table in TABLES:
            connection.execute(f"UPDATE {table} SET _last_modified = '2020-01-01 00:00:00'")
    return publish(file)


def change(url, table, public_id=None, **values):
    """As SeisComP does it, with the time of the change on the server's clock."""
    with Database(url).session(writable=True) as session:
        table, public = session.table(table), session.table("PublicObject")
        values = {table[name]: value for name, value in values.items()}
        statement = sa.update(table.sql).values(values | {table["_last_modified"]: sa.func.current_timestamp()})
        named = table["_oid"].in_(sa.select(public["_oid"]).where(public["publicID"] == public_id))
        session.connection.execute(statement.where(named) if public_id else statement)


@contextmanager
def time_zone(server, url, zone, offset):
    if server is None:
        yield
        return
    with server.engine().connect() as connection:
        if server.scheme == "postgresql":
            connection.exec_driver_sql(f"ALTER DATABASE {url.rpartition('/')[2]} SET timezone = '{zone}'")
            yield
            return
        connection.exec_driver_sql(f"SET GLOBAL time_zone = '{offset}'")
        try:
            yield
        finally:
            connection.exec_driver_sql("SET GLOBAL time_zone = 'SYSTEM'")


def test_a_backlog_comes_in_pages_and_every_kind_of_change_follows(url, monkeypatch):
    monkeypatch.setattr(database_feed, "_IDS_AT_A_TIME", 7)
    monkeypatch.setattr(database_feed, "_EVENTS_AT_A_TIME", 3)
    feed = DatabaseFeed((rig := Rig("state")).intake, Database(url), LONG_AGO)
    assert (feed.poll(), rig.store.count(rig.store.event)) == (True, 7)
    before = rig.drain(feed).table().set_index("id")
    assert len(before) == len(rig.receiver.got) == 20

    change(url, "Event", "41", type="not existing")
    change(url, "Magnitude", "Magnitude/42", magnitude_value=4.5)
    change(url, "Pick", "Pick/20200101000000.000000.40", waveformID_networkCode="YY")
    with Database(url).session(writable=True) as session:
        public = session.table("PublicObject")
        session.connection.execute(sa.delete(public.sql).where(public["publicID"].in_(["44", "45", "Origin/45"])))
    after = rig.drain(feed).table().set_index("id")
    assert sorted(one["id"] for one in rig.receiver.got[20:]) == ["41", "42", "43", "44"]
    assert (sorted(before.index.difference(after.index)), after.magnitude["42"]) == (["41", "44"], 4.5)


@pytest.mark.parametrize(("zone", "offset"), [("America/Los_Angeles", "-08:00"), ("Asia/Tokyo", "+09:00")])
def test_since_is_utc_in_any_time_zone(server, url, zone, offset):
    now = datetime.now(UTC).replace(tzinfo=None)
    with time_zone(server, url, zone, offset):
        change(url, "Event", "41")
        feed = DatabaseFeed((rig := Rig("state")).intake, Database(url), now - timedelta(hours=1))
        assert rig.drain(feed).table().id.tolist() == ["41"]
        with Database(url).session() as session:
            assert abs(changes.clock(session).replace(tzinfo=None) - now) < timedelta(minutes=5)


@pytest.mark.parametrize("server", ["postgresql"], indirect=True)
def test_the_hour_that_comes_twice_is_not_passed_over(server, url):
    with time_zone(server, url, "America/Los_Angeles", ""), Database(url).session() as session:
        # 01:50 by summer time. Ten minutes later the clocks read 01:00.
        assert changes.earliest_stamp(session, datetime(2024, 11, 3, 8, 50, tzinfo=UTC)) <= datetime(2024, 11, 3, 1)
        assert changes.earliest_stamp(session, datetime(2024, 7, 1, 8, tzinfo=UTC)) == datetime(2024, 7, 1, 1)


def test_its_own_origins_come_back_as_no_news_and_are_rejected_with_their_event(url):
    def statuses():
        with Database(url).session() as session:
            origin = session.table("Origin")
            return [
                row[0]
                for row in session.rows(sa.select(origin["evaluationStatus"]).where(origin["methodID"] == "RTDD"))
            ]

    rig = Rig("state", delivery=DatabaseDelivery(Database(url)))
    change(url, "Event", "41")
    feed = DatabaseFeed(rig.intake, Database(url), None)
    rig.drain(feed).drain(feed).give(Version(42))
    assert rig.settle().ask(includearrivals="true", eventid="41").count(b"<origin ") == 2
    assert statuses() == [None, None]
    rig.give(Version(42, type="not existing"))
    assert sorted(map(str, rig.settle() and statuses())) == ["None", "rejected"]


@contextmanager
def cable(port):
    """Gives a port that leads to this one, and an event that cuts the cable without a word to either end."""
    cut, ends = threading.Event(), []

    def carry(source, target):
        with suppress(OSError):
            while (data := source.recv(65536)) and not cut.is_set():
                target.sendall(data)

    def accept():
        with suppress(OSError):
            while True:
                ends.extend(pair := [listener.accept()[0], socket.create_connection(("127.0.0.1", port))])
                for way in (pair, pair[::-1]):
                    threading.Thread(target=carry, args=way, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield listener.getsockname()[1], cut
    for end in ends:
        end.close()


@pytest.mark.parametrize("server", ["mysql", "postgresql"], indirect=True)
def test_a_server_that_falls_silent_in_a_query_fails_in_time(server, url):
    with (
        cable(server.port) as (port, cut),
        pytest.raises(RtddError, match=r"not answered for 2 s|timed out"),
        Database(url.replace(str(server.port), str(port)) + "?read_timeout=2").session() as session,
    ):
        cut.set()
        session.table("Event")
