"""One bad item never blocks the rest, and the operator can see it and try it again."""

import json
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

from rtdd.service import parts, set_aside, worker
from rtdd.service.deliveries import CommandDelivery, command
from rtdd.service.feeds import FolderFeed
from rtdd.service.ownership import Ownership
from rtdd.service.store import PICKS
from rtdd.service.web import pages
from rtdd.support.errors import InputError
from tests.scenes import MODEL
from tests.service.helpers import running, until
from tests.service.rig import Rig, Version, scml

THREE = [Version(number) for number in (41, 42, 43)]


def aside(rig):
    return [(item["kind"], item["name"]) for item in set_aside.listed(rig.store)]


def failing_once_for(monkeypatch, owner, name, test):
    """An error that no code of rtdd's expects."""
    real, armed = getattr(owner, name), [True]

    def faulty(*arguments):
        if armed and test(*arguments):
            raise KeyError("out of the blue")
        return real(*arguments)

    monkeypatch.setattr(owner, name, faulty)
    return armed


@pytest.mark.parametrize(
    ("kind", "owner", "name", "test"),
    [
        ("input", "intake", "_origin", lambda self, version: version.name == "ev41"),
        ("event", "worker", "catalog_of", lambda self, event: event["id"] == "ev41"),
        ("event", "worker", "_row", lambda self, result, stage: result.catalog.events.id.text(0) == "ev41"),
        ("delivery", "outbox", "_event", lambda self, row: row["id"] == "ev41"),
        ("delivery", "receiver", "deliver", lambda self, event: event.event_id == "ev41"),
    ],
)
def test_any_error_sets_one_event_aside(rig, monkeypatch, caplog, kind, owner, name, test):
    armed = failing_once_for(monkeypatch, type(getattr(rig, owner)), name, test)
    rig.give(*THREE)
    assert [one["id"] for one in rig.settle().receiver.got] == ["ev42", "ev43"]
    assert (aside(rig), rig.outbox.complaint()) == ([(kind, "ev41")], "")
    assert re.search("ev41.*out of the blue", caplog.text)
    assert "ev41" in pages.home(rig.worker)
    armed.clear()
    assert set_aside.try_again(rig.store, "ev41")[kind] == 1
    assert (len(rig.settle().receiver.got), aside(rig)) == (3, [])


def test_a_receiver_that_takes_nothing_is_a_failing_part(rig):
    rig.receiver.refusing = {"ev41", "ev42"}
    rig.give(*THREE[:2])
    assert rig.settle().outbox.complaint()
    rig.give(THREE[2])
    assert not rig.settle().outbox.complaint()


def test_an_event_that_ends_the_process_lets_the_others_pass(rig, monkeypatch):
    def ending(event):
        return sys.exit() if event["id"] == "ev41" else catalog_of(event)

    catalog_of = rig.worker.catalog_of
    monkeypatch.setattr(rig.worker, "catalog_of", ending)
    rig.give(*THREE)
    with pytest.raises(SystemExit):
        rig.settle()
    assert rig.store.next_due(PICKS)["id"] == "ev42"
    monkeypatch.setattr(worker, "retry_wait_s", lambda *_: 0)
    rig.store.execute(rig.store.event.update().values(due=0))
    for _ in range(9):
        with pytest.raises(SystemExit):
            rig.settle()
    assert (rig.settle().table().id.tolist(), aside(rig)) == (["ev42", "ev43"], [("event", "ev41")])


def test_files_are_read_oldest_first_and_past_any_bad_one(rig, monkeypatch):
    (folder := Path("incoming")).mkdir()
    files = {"b": scml(Version(magnitude=1.0)), "a": scml(Version(magnitude=2.0)), "odd": scml(THREE[1]), "empty": ""}
    for age, (name, text) in enumerate({**files, os.fsdecode(b"caf\xe9"): "junk", "z": scml(THREE[2])}.items()):
        (folder / name).write_text(text)
        os.utime(folder / name, (age, age))
    (folder / "dangling").symlink_to("nowhere")
    armed = failing_once_for(monkeypatch, type(rig.intake), "take_file", lambda self, path, source: path.name == "odd")
    rig.drain(feed := FolderFeed(rig.intake, folder)).drain(feed)
    assert (rig.table().magnitude.tolist(), len(aside(rig))) == ([2, 1.5], 3)
    armed.clear()
    set_aside.try_again(rig.store, "odd")
    (folder / "empty").write_text(scml(Version(44)))
    assert (len(rig.drain(feed).drain(feed).table()), len(aside(rig))) == (4, 1)


@pytest.mark.parametrize(
    ("tag", "value"),
    [
        *(
            ("time", time)
            for time in ("9999-12-31T23:59:59.999999Z", "9998-12-31T23:59:59.999999Z", "0001-01-01T00:00:00Z")
        ),
        *((tag, value) for tag in ("depth", "longitude", "magnitude") for value in ("1e308", "-1e308", "inf")),
    ],
)
def test_no_value_breaks_a_page(rig, tag, value):
    rig.give(Version(42), re.sub(rf"(<origin .*?<{tag}><value>)[^<]*", rf"\g<1>{value}", Version().objects, count=1))
    assert "ev41" in pages.home(rig.settle().worker)
    assert "ev41" in (pages.event(rig.worker, 2) or str(aside(rig)))
    assert all(b"ev42" in rig.ask(**query) for query in ({}, {"format": "text"}, {"includearrivals": "true"}))


def test_a_stored_time_in_the_year_9999_is_shown(rig):
    rig.give(Version())
    rig.store.execute(rig.store.event.update().values(time=253402300800.0))
    assert "9999-12-31" in pages.home(rig.worker) and "9999-12-31" in pages.event(rig.worker, 1)


def test_a_command_is_ended_with_its_children(monkeypatch):
    monkeypatch.setattr(command, "_TIMEOUT_S", 1)
    rig = Rig("state", delivery=CommandDelivery(["sh", "-c", "sleep 600 & echo $! > child; wait"]))
    rig.give(Version())
    rig.worker.step(PICKS)
    rig.outbox.deliver_next()
    assert "stopped after 1 s" in set_aside.listed(rig.store)[0]["reason"]
    child = int(Path("child").read_text())
    assert not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE


def test_a_stalled_part_is_told_from_an_idle_one():
    def state_becomes(wanted):
        deadline = time.monotonic() + 30
        while part.state != wanted and time.monotonic() < deadline:
            time.sleep(0.01)
        return part.state == wanted

    stop, answered = threading.Event(), threading.Event()
    part = parts.Part("feed", lambda: not answered.wait(), stop.wait, patience_s=0.05)
    assert part.is_up
    threading.Thread(target=part.repeat, args=(stop,), daemon=True).start()
    assert state_becomes("stalled") and not part.is_up
    answered.set()
    assert state_becomes("idle") and part.is_up
    stop.set()


STOPPED_AT_WORK = """
import os, pathlib, signal, time
from rtdd.cli.main import run
from rtdd.service import worker

def step(self, stage):
    if stage == "picks":
        while not pathlib.Path("stop").exists():
            time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep({work_s})
        pathlib.Path("finished").touch()

worker.Worker.step = step
run("serve", "--reference", {reference!r}, "--velocity-model", {model!r}, "--port=0")
"""


@pytest.mark.parametrize(("work_s", "finishes"), [(1, True), (600, False)])
def test_a_stop_lets_a_short_step_finish_and_ends_cleanly_in_a_long_one(folder, work_s, finishes):
    code = STOPPED_AT_WORK.format(work_s=work_s, reference=str(folder), model=MODEL)
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE, text=True) as service:
        assert any("Serving on" in line for line in service.stderr)
        Path("stop").touch()
        assert service.wait(60) == 0
    assert Path("finished").exists() == finishes


def test_the_operator_sees_and_retries_over_http_and_a_second_service_is_refused(new, cli):
    with running("--command", "test -e open") as service:
        cli("serve", "--reference", "reference", "--velocity-model", MODEL, "--port", 0).refused("another rtdd service")
        service.ask("/events", scml(Version(41), Version(42, network="YY")))
        until(lambda: service.ask("/health")[0] == 503 and service.gauge('"set_aside"') == 1)
        assert json.loads(service.ask("/health")[1])["parts"]["delivery command"] == "failing"
        assert service.gauge('part="delivery command",state="failing"') == service.gauge("deliveries_failed") == 1
        items = json.loads(service.ask("/set-aside")[1])
        assert [(item["kind"], item["name"]) for item in items] == [("event", "ev42"), ("delivery", "ev41")]
        assert [service.ask(path, body, "wrong")[0] for path, body in (("/set-aside", None), ("/retry", " "))] == [
            401
        ] * 2
        Path("open").touch()
        assert service.ask("/retry?name=other", " ")[0] == 404
        assert json.loads(service.ask("/retry", " ")[1])["event"] == 1
        until(lambda: service.ask("/health")[0] == 200 and service.gauge("deliveries_waiting") == 0)
    Ownership(Path("rtdd-state"))


@pytest.mark.parametrize("server", ["sqlite3", "postgresql"], indirect=True)
def test_two_folders_cannot_share_one_store(server):
    if server:
        with server.engine().connect() as connection:
            connection.exec_driver_sql("CREATE DATABASE shared_state")
    owner = Ownership(Path("one"), url := server.url("shared_state") if server else "sqlite3://store.db")
    owner.renew()
    with pytest.raises(InputError, match="another rtdd service"):
        Ownership(Path("other"), url)
    (rig := Rig("one", url=url)).give(Version(41), Version(42), Version(43, network="YY"))
    rig.settle().give(Version(41, type="not existing"))
    assert (rig.settle().table().id.tolist(), aside(rig)) == (["ev42"], [("event", "ev43")])
    assert len(rig.table(catalog="reference")) == 40
