"""Following an FDSN event service, whatever it can and cannot do."""

import socket
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

from benchmarks.event_service import EventService
from rtdd.service import set_aside
from rtdd.service.feeds import FdsnFeed, fdsn_client
from rtdd.support.errors import RtddError
from tests.service.helpers import running
from tests.service.rig import NEW, Version, scml

LONG_AGO = datetime(2000, 1, 1)
ALL = [f"ev{number}" for number in range(41, 61)]


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(fdsn_client, "_PAUSES_S", (0, 0))


def put(service, *versions):
    for one in versions:
        time = pd.Timestamp(NEW.events.set_index("id").isotime[one.number]).tz_localize(None)
        service.put(one.id, time.floor("us").to_pydatetime(), one.quakeml)


def full(**faults):
    put(service := EventService(**faults), *map(Version, range(41, 61)))
    return service


def caught_up(rig, feed):
    for _ in range(30):
        try:
            return rig.drain(feed).table().id.tolist()
        except RtddError:
            pass
    raise AssertionError("the feed keeps failing")


@pytest.mark.parametrize(
    "faults",
    [
        {"most": 5},
        {"most": 1},
        {"most": 3, "failing": 0.3},
        {"capped": 6},
        {"most": 5, "refused": ("limit", "offset")},
        {"most": 5, "ignored": ("limit", "offset")},
        {"most": 5, "ignored": ("offset",)},
        {"most": 5, "refused": ("updatedafter",)},
    ],
    ids=str,
)
def test_a_backlog_arrives_whole_and_once(rig, faults):
    with full(**faults).running() as url:
        assert caught_up(rig, FdsnFeed(rig.intake, url, LONG_AGO)) == ALL
    assert sorted(one["id"] for one in rig.receiver.got) == ALL
    assert set_aside.listed(rig.store) == []


def test_a_reply_over_the_limit_is_asked_for_in_pieces(rig, monkeypatch):
    monkeypatch.setattr(fdsn_client, "LARGEST_INPUT_BYTES", 5 * len(Version().quakeml))
    with full().running() as url:
        assert caught_up(rig, FdsnFeed(rig.intake, url, LONG_AGO)) == ALL


def test_an_event_that_goes_between_two_pages_hides_no_other(rig):
    service = full(most=5)
    service.before_each = lambda: (
        int(service.asked[-1].get("offset", 0)) > 5 and [service.events.pop(n, 0) for n in ALL[:3]]
    )
    with service.running() as url:
        assert caught_up(rig, FdsnFeed(rig.intake, url, LONG_AGO)) == ALL


@pytest.mark.parametrize("refused", [(), ("limit",)])
def test_an_event_that_the_service_cannot_give_is_set_aside_by_name(rig, refused):
    with (service := full(broken={"ev50"}, refused=refused)).running() as url:
        assert caught_up(rig, feed := FdsnFeed(rig.intake, url, LONG_AGO)) == [name for name in ALL if name != "ev50"]
        assert [item["name"] for item in set_aside.listed(rig.store)] == ["ev50"]
        service.broken.clear()
        service.events = {name: one._replace(updated=LONG_AGO) for name, one in service.events.items()}
        set_aside.try_again(rig.store, "ev50")
        assert (caught_up(rig, feed), set_aside.listed(rig.store)) == (ALL, [])


def test_an_outage_sets_nothing_aside(rig):
    service = full()
    service.answer, answer = lambda query: (500, "down"), service.answer
    with service.running() as url:
        with pytest.raises(RtddError, match="status 500"):
            rig.drain(feed := FdsnFeed(rig.intake, url, LONG_AGO))
        service.answer = answer
        assert (caught_up(rig, feed), set_aside.listed(rig.store)) == (ALL, [])


def test_a_page_that_is_not_quakeml_is_no_empty_answer(rig):
    service = EventService()
    service.answer = lambda query: (200, "<html><body>Back soon</body></html>")
    with service.running() as url, pytest.raises(RtddError, match="expected QuakeML"):
        FdsnFeed(rig.intake, url, LONG_AGO).poll()


@pytest.mark.parametrize("hours", [-3, 3])
def test_the_mark_is_on_the_services_own_clock(rig, hours):
    put(service := EventService(ahead=timedelta(hours=hours - 1)), Version(41))
    service.ahead += timedelta(hours=1)
    with service.running() as url:
        assert caught_up(rig, feed := FdsnFeed(rig.intake, url, None)) == []
        put(service, Version(42))
        assert caught_up(rig, feed) == ["ev42"]
        put(service, Version(42, type="not existing"), Version(43))
        assert caught_up(rig, FdsnFeed(rig.intake, url, None)) == ["ev43"]


@pytest.mark.parametrize(
    "path", ["/", "/fdsnws", "/fdsnws/event/1", "/fdsnws/event/1/", "/fdsnws/event/1/query?minmag=1"]
)
def test_any_address_of_the_service_will_do(rig, path):
    put(service := EventService(), Version())
    with service.running() as url:
        assert caught_up(rig, FdsnFeed(rig.intake, url + path, LONG_AGO)) == ["ev41"]
    assert ("minmag" in service.asked[-1]) == ("minmag" in path)


def test_a_silent_service_fails_in_time(rig, monkeypatch):
    monkeypatch.setattr(fdsn_client, "_TIMEOUT_S", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(RtddError, match="has not answered"):
        rig.drain(FdsnFeed(rig.intake, f"http://127.0.0.1:{silent.getsockname()[1]}", LONG_AGO))


def test_one_service_follows_another(rig, new):
    with running() as source:
        source.ask("/events", scml(Version(41), Version(42)))
        source.solutions(2)
        assert caught_up(rig, feed := FdsnFeed(rig.intake, source.url, LONG_AGO)) == ["ev41", "ev42"]
        source.ask("/events", scml(Version(41, type="not existing"), Version(42, magnitude=4.0)))
        assert (caught_up(rig, feed), rig.table().magnitude[0]) == (["ev42"], 4)
    assert "warning" not in Path("service.log").read_text()
