import json
import random
import sqlite3
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
from obspy.clients.fdsn import Client

import rtdd
from benchmarks import servers
from benchmarks.browser import opened
from tests.correlation.helpers import dataselect, port, record, records_of, serving, small_scene
from tests.formats.xml.helpers import assert_valid, by_obspy
from tests.scenes import MODEL, apart_m
from tests.service.helpers import QUERY, running, scml_of, split, until

MARKUP = "<img src=x onerror=alert(1)>"


def stored(query):
    return pd.read_sql(query, sqlite3.connect("rtdd-state/service.db"))


def test_posted_events_can_be_queried_and_seen(new, chromium):
    with running() as service:
        assert service.ask("/events", scml_of(new, 41), token="wrong")[0] == 401
        assert service.ask("/events", "<seiscomp")[0] == 400
        assert json.loads(service.ask("/events", scml_of(new, *range(41, 51)))[1])["accepted"] == 10
        table = service.solutions(10)
        assert apart_m(table, rtdd.Relocator("reference", MODEL).relocate(new.tables).events).max() < 1

        client = Client(service.url)
        events = client.get_events(orderby="time-asc")
        assert [event.preferred_origin().depth / 1000 for event in events] == pytest.approx(table.depth.tolist())
        assert len(client.get_events(mindepth=table.depth.median())) == 5
        assert len(client.get_events(catalog="reference")) == 40
        (whole,) = client.get_events(eventid="ev41", includearrivals=True)
        assert (len(whole.origins), len(whole.picks), len(whole.preferred_origin().arrivals)) == (2, 20, 20)
        assert_valid(service.ask(QUERY)[1])
        assert [service.ask(f"{QUERY}?{words}")[0] for words in ("minlat=50", "minlat=x", "colour=1")] == [
            204,
            400,
            400,
        ]

        new.events.loc[59, "latitude"] += 2
        service.ask("/events", scml_of(new, 59, 60).replace('"ev59"', f'"{MARKUP.replace("<", "&lt;")}"'))
        until(lambda: service.gauge('"set_aside"') == 1 and service.gauge('"relocated"') == 11)
        with opened(chromium, service.url + "/") as page:
            assert all(
                words in page.inner_text("body") for words in (MARKUP, "11 of 12 events", "too few reference events")
            )
            assert {40, 11} <= set(page.evaluate("document.getElementById('map').data.map(trace => trace.x.length)"))
        with opened(chromium, service.url + "/events/1", service.url) as page:
            assert f"{table.latitude[0]:.5f}" in page.inner_text("#location")
            assert page.evaluate("['map', 'section'].every(id => document.getElementById(id).data.length > 2)")
        assert [service.ask(f"/events/{key}")[0] for key in (12, 13)] == [200, 404]


def test_revisions_replace_and_own_origins_are_no_input(new):
    script = "import sys, os; os.path.exists('open') or sys.exit(3); open('got.xml', 'w').write(sys.stdin.read())"
    with running("--command", f'{sys.executable} -c "{script}"') as service:
        for revision, accepted in ((1, 1), (1, 0), (2, 1), (0, 0)):
            assert json.loads(service.ask("/events", scml_of(new, 41, revision=revision))[1])["accepted"] == accepted
            assert len(service.solutions(1)) == 1
        until(lambda: "status 3" in Path("service.log").read_text())
        Path("open").touch()
        until(lambda: service.gauge("deliveries_waiting") == 0)
        (event,) = by_obspy(text := Path("got.xml").read_text())
        assert "Origin/41/2" in text
        assert event.preferred_origin().depth / 1000 == pytest.approx(service.solutions(1).depth[0], abs=1e-3)
        assert json.loads(service.ask("/events", text)[1])["accepted"] == 0
        assert (
            json.loads(service.ask("/events", scml_of(new, 42, more="<methodID>RTDD</methodID>"))[1])["filtered"] == 1
        )


def test_kills_lose_and_double_nothing(new):
    (incoming := Path("incoming")).mkdir()
    chance = random.Random(1)
    with running("--watch", incoming, "--command", "sh -c 'cat >> delivered'") as service:
        (incoming / "junk").write_text("no events here\n")
        for first in range(41, 61, 5):
            (incoming / f"{first}.xml").write_text(scml_of(new, first, first + 1))
            assert service.ask("/events", scml_of(new, *range(first + 2, first + 5)))[0] == 202
            time.sleep(chance.uniform(0, 0.5))
            service.kill()
            service.start()
        table = service.solutions(20)
        until(lambda: service.gauge("deliveries_waiting") == 0 and service.gauge("refusals") == 1)
    assert table.id.tolist() == new.events.id.tolist()
    assert np.median(apart_m(table, new.truth)) < 40
    assert len(origins := stored("SELECT origin_id FROM solution").origin_id) == 20
    assert all(name in Path("delivered").read_text() for name in origins)


def test_correlations_follow_when_the_waveforms_come_back(new):
    old, new = split(scene := small_scene(15), 3)
    old.write(Path("reference"))
    Path("a.cfg").write_text("performance.delayTime = 0\n")
    down = [True]
    with (
        dataselect(list(records_of(record(scene))), lambda *_: 403 if down else None) as source,
        running("-I", f"fdsnws://127.0.0.1:{port(source)}", "--config-file", "a.cfg") as service,
    ):
        service.ask("/events", scml_of(new, 13, 14, 15))
        from_picks = service.solutions(3)
        until(lambda: "waits for its waveforms" in Path("service.log").read_text())
        down.clear()
        until(lambda: service.gauge("awaiting_waveforms") == 0)
        correlated = service.solutions(3)
    assert np.median(apart_m(correlated, scene.truth)) < np.median(apart_m(from_picks, scene.truth)) / 4


def test_a_seiscomp_database_gets_its_origins_through_an_outage(new, cli, server, publish, empty_file):
    servers.Filler(file := empty_file()).add_catalog(*new.tables)
    with sqlite3.connect(file) as connection:
        connection.execute("UPDATE Event SET _last_modified = '2020-01-01 00:00:00'")
    url, flags = publish(file), []
    engine = (
        server.engine(url.rpartition("/")[2]) if server else sa.create_engine(url.replace("sqlite3://", "sqlite:///"))
    )
    if server and server.scheme == "postgresql":
        with server.engine().connect() as connection:
            connection.exec_driver_sql("CREATE DATABASE state")
        flags = ["--store", server.url("state")]

    def run(statement):
        with engine.begin() as connection:
            connection.exec_driver_sql(statement)

    with running("-d", url, "--poll-database", "--write-database", *flags) as service:
        run("ALTER TABLE PublicObject RENAME TO Away")
        run("UPDATE Event SET _last_modified = CURRENT_TIMESTAMP")
        until(lambda: service.ask("/health")[0] == 503)
        run("ALTER TABLE Away RENAME TO PublicObject")
        table = service.solutions(20)
        until(lambda: service.gauge("deliveries_waiting") == 0 and service.ask("/health")[0] == 200)
    Path("own.csv").write_text(cli("listorg", "-d", url, "--org-type", "last", "--inc-method", "RTDD").out)
    listed = rtdd.read_catalog("own.csv", database=url).events
    assert apart_m(listed.assign(id=table.id), table).max() < 1
    assert len(listed) == 20


def test_an_fdsn_event_service_is_polled(new):
    Path("new.xml").write_text(scml_of(new, 41, 42))
    by_obspy(Path("new.xml")).write("quake.xml", "QUAKEML")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.asked.append(self.path)
            self.send_response(503 if len(self.server.asked) < 2 else 200)
            self.end_headers()
            self.wfile.write(Path("quake.xml").read_bytes())

        def log_message(self, *arguments):
            pass

    with (
        serving(ThreadingHTTPServer(("127.0.0.1", 0), Handler)) as source,
        running("--fdsn", f"http://127.0.0.1:{port(source)}") as service,
    ):
        until(lambda: service.gauge('"relocated"') == 2 and len(source.asked) > 4)
    assert source.asked[0] == source.asked[1]
    assert source.asked[0].startswith(f"{QUERY}?updatedafter=")
    assert len(stored("SELECT key FROM solution")) == 2


def test_the_service_switches_to_a_new_edition(new, cli):
    def reference_size():
        return len(service.ask(f"{QUERY}?catalog=reference&format=csv")[1].splitlines()) - 1

    with running() as service:
        for first in (41, 51):
            service.ask("/events", scml_of(new, *range(first, first + 10)))
            service.solutions(first - 31)
            run = cli("update-reference", "--reference", "reference", "--velocity-model", MODEL)
            assert run.status == 0, run.err
            until(lambda size=first + 9: reference_size() == size)
    editions = [rtdd.read_catalog(f"rtdd-state/{name}").events for name in stored("SELECT folder FROM edition").folder]
    assert list(map(len, editions)) == [50, 60]
    assert new.error_m(editions[1].assign(id=editions[1].id.str.removeprefix("ev").astype(int))) < 40
    assert stored("SELECT edition FROM solution").edition.tolist() == [0] * 10 + [1] * 10


def test_other_machines_need_a_token(new, cli, monkeypatch):
    monkeypatch.delenv("RTDD_TOKEN", raising=False)
    cli("serve", "--reference", "absent", "--velocity-model", MODEL, "--host", "0.0.0.0").refused("token")
