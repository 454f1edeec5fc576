"""Every count that a user gives has a limit, which the message states."""

import gzip
import tracemalloc
from pathlib import Path

import pytest

import rtdd
from rtdd.cli import main
from rtdd.cli.flags.relocation import main_parser
from rtdd.profile.keys import keys_of
from rtdd.profile.settings import Profile
from rtdd.support.text import read_utf8
from tests.scenes import MODEL

HUGE = 10**39


def test_no_flag_takes_any_number():
    parsers = [main_parser(), *(make() for make, _ in main._COMMANDS.values())]
    assert not [
        one.dest for parser in parsers for one in parser._actions if one.type in (int, float) and not one.choices
    ]


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("--bootstrap", "100,000"),
        ("--threads", "4,096"),
        ("--seed", "340,282,"),
        ("demo --events", "10,000,000"),
        ("serve --port", "65,535"),
        ("serve --interval", "86,400"),
    ],
)
def test_a_flag_past_its_limit_is_refused(cli, line, limit):
    cli(*line.split(), HUGE).refused(line.split()[-1], limit)


@pytest.mark.parametrize("name", [name for name, key in keys_of(Profile).items() if type(key.default) is int])
def test_a_key_past_its_limit_is_refused(cli, name):
    cli("--print-profile", "--set", f"{name}={HUGE}").refused(name, "less than or equal to")


@pytest.mark.parametrize("name", ["bootstrap", "threads", "seed"])
def test_an_argument_past_its_limit_is_refused(folder, name):
    with pytest.raises(rtdd.InputError, match=name):
        rtdd.relocate(folder, MODEL, **{name: HUGE})


def test_a_header_too_far_down_names_the_limit(relocate, folder):
    (path := folder / "event.csv").write_text("a note\n" * 200 + path.read_text())
    relocate(folder).refused("event.csv", "199 lines")


def test_an_endless_line_is_refused_before_it_is_unzipped():
    Path("long.gz").write_bytes(gzip.compress(b"x" * 10**7) * 30)
    tracemalloc.start()
    with pytest.raises(rtdd.InputError, match="line 1: the line is too long"):
        read_utf8(Path("long.gz"))
    peak_bytes, _ = tracemalloc.get_traced_memory()[1], tracemalloc.stop()
    assert peak_bytes < 30_000_000  # a tenth of the line


def test_a_scheduler_file_is_not_awaited_for_ever(relocate, folder, monkeypatch):
    monkeypatch.setattr("rtdd.support.dask_cluster._SCHEDULER_FILE_S", 0)
    relocate(folder, "--scheduler", "absent.json").refused("absent.json")
