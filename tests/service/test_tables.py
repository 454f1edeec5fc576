"""The tables of feeds and deliveries turn flags into the kinds that they name."""

import sys
from datetime import datetime
from pathlib import Path

import pytest

from rtdd.service import deliveries, feeds
from rtdd.support.errors import InputError


def test_each_feed_comes_with_its_flag(rig, empty_file):
    context = feeds.FeedContext(rig.intake, f"sqlite3://{empty_file()}", datetime(2024, 1, 1))
    assert feeds.from_flags({"watch": None, "poll_database": False, "fdsn": None}, context) == []
    flags = {"watch": Path("incoming"), "poll_database": True, "fdsn": "http://127.0.0.1"}
    folder, database, fdsn = feeds.from_flags(flags, context)
    assert (folder.folder, database.name) == (Path("incoming"), "database")
    assert fdsn.client.url == "http://127.0.0.1/fdsnws/event/1/query?"


def test_each_delivery_comes_with_its_flag(empty_file):
    url = f"sqlite3://{empty_file()}"
    assert deliveries.from_flags({"write_database": False, "command": None}, url) == {}
    chosen = deliveries.from_flags({"write_database": True, "command": f"{sys.executable} -c 'a b'"}, url)
    assert list(chosen) == ["database", "command"]
    assert chosen["command"].words == [sys.executable, "-c", "a b"]


@pytest.mark.parametrize("command", ["", "'unclosed", "no-such-program"])
def test_a_command_that_cannot_run_is_refused(command):
    with pytest.raises(InputError, match="--command: found"):
        deliveries.from_flags({"command": command}, "")
