"""Bad input gets one clear line, and what is left out is reported."""

import gzip
from pathlib import Path

import pandas as pd
import pytest

from tests.scenes import later, make_scene


@pytest.mark.parametrize(
    ("name", "column", "value", "words"),
    [
        ("event", "latitude", "121.5", ["-90 to 90", "swapped"]),
        ("event", "longitude", "400", ["-180 to 360"]),
        ("event", "depth", "8200", ["km", "metres"]),
        ("event", "depth", "", ["found nothing"]),
        ("event", "magnitude", "big", ["a number"]),
        ("event", "isotime", "yesterday", ["a date and time"]),
        ("event", "id", "", ["an event id"]),
        ("event", "id", "1", ["repeated", "line 2"]),
        ("station", "latitude", "#DIV/0!", ["degrees"]),
        ("station", "elevation", "high", ["metres"]),
        ("station", "stationCode", "ST00", ["XX.ST00", "line 2", "one place"]),
        ("phase", "isotime", "03/04/2020 01:02:03", ["ambiguous"]),
        ("phase", "stationCode", "", ["a station code"]),
    ],
)
@pytest.mark.parametrize("title", ["", "A title\n\n"])
def test_a_wrong_value_is_named_with_its_line(relocate, folder, name, column, value, words, title):
    table = pd.read_csv(folder / f"{name}.csv", dtype=str)
    table.loc[3, column] = value
    (folder / f"{name}.csv").write_text(title + table.to_csv(index=False))
    if title:
        words = [word.replace("line 2", "line 4") for word in words]
    relocate(folder).refused(f"{name}.csv, line {7 if title else 5}", value, *words)
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("name", "column"), [("event", "depth"), ("station", "elevation"), ("phase", "type"), ("event", "id")]
)
def test_a_missing_column(relocate, folder, name, column):
    pd.read_csv(folder / f"{name}.csv").drop(columns=column).to_csv(folder / f"{name}.csv", index=False)
    relocate(folder).refused(f"{name}.csv, line 1", f"no column {column}")


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: data[:-30], ["line 601", "cut off"]),
        (lambda data: gzip.compress(data)[:-200], ["cut off"]),
        (lambda data: data.decode().encode("utf-16")[:-1], ["cut off"]),
        (lambda data: data[:3000] + bytes(500), ["binary"]),
        (lambda data: b"", ["empty"]),
        (lambda data: data.split(b"\n")[0], ["header alone"]),
        (lambda data: data.split(b"\n", 1)[1], ["expected a header"]),
        (lambda data: b"PK\x03\x04" + data, ["workbook"]),
        (lambda data: data + b"x" * 3_000_000, ["line 602", "too long"]),
        (lambda data: data.replace(b"HHZ", b'"HHZ', 1), ["line 2", "quote"]),
        (lambda data: data.replace(b"0.02", b"0,02", 1), ["line 2", "10 cells"]),
        (lambda data: data.replace(b"channelCode", b"TYPE"), ["type 2 times"]),
    ],
)
def test_a_damaged_file(relocate, folder, damage, words):
    (folder / "phase.csv").write_bytes(damage((folder / "phase.csv").read_bytes()))
    relocate(folder).refused("phase.csv", *words)


def test_missing_and_mistaken_files(relocate, folder):
    relocate("in/station.csv,in/nope.csv,in/phase.csv").refused("nope.csv", "no such file")
    relocate("in/station.csv,in/event.csv").refused("2 files", "expected")
    relocate("in/station.csv,in/event.csv,in/event.csv").refused("event.csv", "repeated")
    Path("empty").mkdir()
    relocate("empty").refused("found no catalog")
    relocate(folder, model="nope.csv").refused("nope.csv", "no such file")
    relocate(folder, "--clusters", "in/event.csv").refused("event.csv", "eventId1")
    relocate(folder, out="in/event.csv").refused("expected a folder")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("0,5,3\n0,6,3.5", ["line 3", "each depth once"]),
        ("0,5,3\n4,3.5,6", ["line 3", "less than vp"]),
        ("0,5,0", ["line 2", "above 0"]),
        ("0,5,3\n4,6000,3500", ["line 3", "km/s"]),
        ("0,5,3\n30000,8,4.5", ["line 3", "metres"]),
        ("", ["0 layers"]),
    ],
)
def test_a_wrong_model_file(relocate, folder, rows, words):
    Path("model.csv").write_text(f"depth,vp,vs\n{rows}\n")
    relocate(folder, model="model.csv").refused("model.csv", *words)


@pytest.mark.parametrize("model", ["5.8", "3.4,5.8", "5,8,3,36", "0,0", "5.8,-3"])
def test_wrong_velocities(relocate, folder, model):
    relocate(folder, model=model).refused(model, "VP,VS")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda picks: picks.assign(stationCode="NOPE"), ["unknown station", "XX.NOPE", "line 2"]),
        (lambda picks: picks.assign(locationCode="00"), ["unknown station", "XX.ST00.00", "has XX.ST00"]),
        (lambda picks: picks.assign(eventId=999), ["unknown event", "999"]),
        (lambda picks: picks.assign(type="PmP"), ["P-Phases", "PmP at XX.ST00 for event 1"]),
        (lambda picks: picks.assign(isotime=later(picks.isotime, 0.3), upperUncertainty=0.5), ["repeated"]),
        (lambda picks: picks.assign(isotime=later(picks.isotime, -0.3), upperUncertainty=None), ["repeated"]),
        (
            lambda picks: picks.assign(isotime=later(picks.isotime, -50), upperUncertainty=0),
            ["earlier than the origin"],
        ),
    ],
)
def test_picks_that_cannot_be_used_are_counted_once_with_an_example(relocate, scene, folder, change, words):
    relocate(folder, out="clean")
    scene.picks = pd.concat([change(scene.picks[:3]), scene.picks])
    (warning,) = relocate(scene.write(folder)).warnings()
    assert [word for word in ["3 picks", *words] if word not in warning] == []
    assert Path("out/reloc-event.csv").read_bytes() == Path("clean/reloc-event.csv").read_bytes()


def test_a_row_that_is_commented_out_is_reported(relocate, folder):
    Path("model.csv").write_text("depth,vp,vs\n0,6,3.5\n#30,7,4\n")
    assert "model.csv: 1 row left out" in relocate(folder, model="model.csv").warnings()[0]


def test_no_usable_pick_at_all(relocate, scene, folder):
    scene.picks["networkCode"] = "YY"
    run = relocate(scene.write(folder))
    assert run.status == 1
    assert "600 picks left out" in run.err
    assert "too few usable picks" in run.err


def test_a_station_listed_twice_at_one_place_is_one_station(relocate, scene, folder):
    scene.stations = pd.concat([scene.stations, scene.stations])
    assert relocate(scene.write(folder)).warnings() == []
    assert len(pd.read_csv("out/reloc-station.csv")) == 10


@pytest.mark.parametrize(
    ("depth_km", "table", "change", "words"),
    [
        (3, "events", lambda events: events.assign(depth=events.depth * 1000), "depths look like metres"),
        (8, "events", lambda events: events.assign(depth=events.depth * 30), "depths look like metres"),
        (
            8,
            "events",
            lambda events: events.rename(columns={"latitude": "longitude", "longitude": "latitude"}),
            "swapped",
        ),
        (
            8,
            "stations",
            lambda stations: stations.rename(columns={"latitude": "longitude", "longitude": "latitude"}),
            "swapped",
        ),
        (8, "stations", lambda stations: stations.assign(longitude=-stations.longitude), "sign of the longitude"),
        (8, "picks", lambda picks: picks.assign(isotime=later(picks.isotime, 3600)), "as large as the travel times"),
        (8, "picks", lambda picks: picks.assign(isotime=picks.isotime.str[:19]), "whole seconds"),
        (8, "picks", lambda picks: picks.assign(lowerUncertainty=-1), "negative uncertainty"),
    ],
)
def test_likely_slips_get_a_warning(relocate, tmp_path, depth_km, table, change, words):
    scene = make_scene(depth_km=depth_km)
    setattr(scene, table, change(getattr(scene, table)))
    assert words in "".join(relocate(scene.write(tmp_path / "in")).warnings())


def test_velocities_in_metres_a_second_are_converted_with_a_warning(relocate, folder):
    Path("km.csv").write_text("depth,vp,vs\n0,6,3.5\n")
    Path("m.csv").write_text("depth,vp,vs\n0,6000,3500\n")
    for right, slip in (("6,3.5", "6000,3500"), ("km.csv", "m.csv")):
        relocate(folder, model=right, out="right")
        assert "m/s" in relocate(folder, model=slip).warnings()[0]
        assert Path("out/reloc-event.csv").read_bytes() == Path("right/reloc-event.csv").read_bytes()


def test_layer_depths_in_metres_get_a_warning(relocate, folder):
    Path("model.csv").write_text("depth,vp,vs\n0,6,3.5\n500,6.1,3.6\n2000,6.2,3.7\n")
    assert "depths look like metres" in relocate(folder, model="model.csv").warnings()[0]
