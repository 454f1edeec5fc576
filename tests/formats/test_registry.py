"""A format is one module and one line in the table."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import rtdd
from rtdd.cli.flags.commands import convert_parser
from rtdd.formats import registry
from rtdd.formats.registry import Format
from rtdd.profile import loader
from rtdd.support import text
from rtdd.support.progress import silent
from rtdd.workflows.convert import convert
from rtdd.workflows.inputs.sources import extra_sources_of
from rtdd.workflows.jobs import Job
from tests.formats import toy_format


@pytest.fixture
def toy(monkeypatch, folder):
    """The scene in the folder `toy`, written by a format that the table has gained."""
    line = Format(toy_format.__name__, reads="text", writes=("toy",))
    monkeypatch.setattr(registry, "FORMATS", [line, *registry.FORMATS])
    job = Job(folder, extra_sources_of(None, None, None), Path("toy"), loader.load("default", None, []))
    assert "Converted 30 events" in convert(job, "toy", None, [], None, silent)


def assert_same(found, expected):
    for name in ("events", "picks", "stations"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize(
    "source",
    [
        "toy",
        "toy/picks,toy/stations,toy/events",
        "toy/events+picks,toy/stations",
        "toy/stations+events+picks",
        "toy/events+picks,in/station.csv",
        "in/station.csv,toy/events,toy/picks",
    ],
)
def test_a_new_format_is_read_in_every_shape_and_beside_others(toy, folder, source):
    assert_same(rtdd.read_catalog(source), rtdd.read_catalog(folder))


def test_a_new_format_converts_to_the_others(toy, cli, folder):
    assert cli("convert", "toy", "--to", "parquet", "--output", "back").status == 0
    assert_same(rtdd.read_catalog("back"), rtdd.read_catalog(folder))
    assert cli("convert", "toy/events", "--to", "csv", "--output", "alone.csv").status == 0
    assert pd.read_csv("alone.csv").id.tolist() == list(range(1, 31))


def test_a_new_list_of_events_gives_the_locations_of_any_catalog(toy, folder):
    mark, header, first, *_ = Path("toy/events").read_text().splitlines()
    cells = dict(zip(header.split(","), first.split(","), strict=True)) | {"depth": "12.5"}
    Path("one").write_text(f"{mark}\n{header}\n{','.join(cells.values())}\n")
    for source in ("in,one", "one,toy/stations+events+picks"):
        catalog = rtdd.read_catalog(source)
        assert (catalog.events.depth.tolist(), len(catalog.picks)) == ([12.5], 20)


def test_the_service_can_take_a_new_format_that_has_events_with_picks(toy):
    stations = registry.read_stations(Path("toy/stations"))
    assert len(registry.read_picks(Path("toy/events+picks"), stations).picks) == 600
    with pytest.raises(rtdd.InputError, match="toy/picks: expected"):
        registry.read_picks(Path("toy/picks"), stations)


@pytest.mark.parametrize("source", ["toy/picks,toy/stations", "toy/events+picks", "toy/picks,toy/events+picks"])
def test_an_incomplete_set_of_files_is_refused_with_their_kinds(toy, source):
    with pytest.raises(rtdd.InputError, match=r"picks \(toy (events\+)?picks\).*expected station.csv"):
        rtdd.read_catalog(source)


def test_the_table_the_modules_and_the_command_agree():
    (flag,) = (action for action in convert_parser()._actions if action.dest == "to")
    assert tuple(flag.choices) == registry.writable()
    for line in registry.FORMATS:
        assert tuple(getattr(line.load(), "WRITERS", ())) == line.writes
        assert hasattr(line.load(), "READERS") == (line.reads is not None)
    with pytest.raises(rtdd.InputError, match="found 'mystery', expected one of csv, parquet"):
        registry.writer("mystery")


def test_a_format_is_imported_only_when_it_is_reached(folder):
    def modules_after(code):
        code = f"import sys, pathlib; from rtdd.formats import registry; {code}; print(*sys.modules)"
        return set(
            subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.decode().split()
        )

    assert not modules_after("registry.writable()") & {"numpy", "pyarrow"}
    loaded = modules_after("registry.read(registry.find_in(pathlib.Path('in')))")
    assert "rtdd.formats.tables.catalog" in loaded
    assert not loaded & {"rtdd.formats.hypodd.phases", "lxml", "pyarrow.compute", "pandas"}


def test_a_binary_file_is_not_decoded_byte_by_byte(monkeypatch):
    """That would cost a folder of SAC files more than reading it."""
    monkeypatch.delattr(text, "_from_windows")
    assert text.opening_as_text(bytes(range(256)) * 40) == ""
