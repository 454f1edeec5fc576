"""Ordinary files give the same result as clean ones."""

import csv
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from tests.scenes import MODEL, PAIRS, apart_m, make_scene

LAYERS = pd.DataFrame({"depth": [-1.5, 3.25, 30], "vp": [5.9, 6.05, 8], "vs": [3.45, 3.525, 4.6]})


def text(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def noted(table):
    return text(table.assign(note="Zürich – süd"))


FORMS = {
    "byte-order mark": lambda table: text(table).encode("utf-8-sig"),
    "UTF-16": lambda table: noted(table).encode("utf-16"),
    "UTF-16 without a mark": lambda table: noted(table).encode("utf-16-be"),
    "Windows code page": lambda table: noted(table).encode("cp1252"),
    "CRLF": lambda table: text(table).replace("\n", "\r\n"),
    "CR": lambda table: text(table).replace("\n", "\r"),
    "no last newline": lambda table: text(table).rstrip(),
    "blank rows": lambda table: "\n" + text(table).replace("\n", "\n\n  \n"),
    "rows of delimiters": lambda table: text(table) + ("," * (table.shape[1] - 1) + "\n") * 2,
    "title": lambda table: 'Our "best" data; depth, in km\n\n' + text(table),
    "comments": lambda table: "# made by hand\n#" + text(table) + "# the end\n",
    "semicolons and decimal commas": lambda table: text(table, sep=";", decimal=","),
    "quoted decimal commas": lambda table: text(table, decimal=","),
    "separator line": lambda table: "sep=;\n" + text(table, sep=";"),
    "tabs": lambda table: text(table, sep="\t"),
    "quoted cells": lambda table: text(table, quoting=csv.QUOTE_ALL),
    "padding": lambda table: text(table).replace(",", "  , ").replace("\n", " \n "),
    "padded quotes": lambda table: text(table, quoting=csv.QUOTE_ALL).replace(",", ", "),
    "trailing delimiters": lambda table: text(table).replace("\n", ",\n"),
    "columns reversed": lambda table: text(table[table.columns[::-1]]),
    "capitals": lambda table: text(table.rename(columns=str.upper)),
    "extra columns": lambda table: table.assign(note='a, "b"\nc').to_csv(),
    "rows shuffled": lambda table: text(table.sample(frac=1, random_state=1)),
    "ids as floats": lambda table: text(table.astype(dict.fromkeys(table.filter(regex="^id$|Id"), float))),
    "two files joined": lambda table: text(table[:2]) + text(table[2:]),
    "gzip": lambda table: gzip.compress(text(table).encode()),
}


def outcome(folder, tables, form):
    folder.mkdir()
    for name, table in tables.items():
        content = form(table)
        (folder / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    result = rtdd.relocate(folder, folder / "model.csv", clusters=folder / "pairs.csv")
    return result.events.sort_values("id", ignore_index=True), result.picks.sort_values("isotime", ignore_index=True)


@pytest.mark.parametrize("form", FORMS)
def test_every_csv_file_may_be_untidy(form, cli, tmp_path, caplog):
    scene = make_scene(8)
    cli("--dump-clusters", scene.write(tmp_path / "in"), "--velocity-model", MODEL)
    tables = dict(zip(("station", "event", "phase"), scene.tables, strict=True))
    tables |= {"model": LAYERS, "pairs": pd.read_csv("cluster-1-pair.csv")}
    clean, untidy = (
        outcome(tmp_path / "clean", tables, text),
        outcome(tmp_path / "with spaces, too", tables, FORMS[form]),
    )
    assert len(clean[0]) == 8
    assert "WARNING" not in caplog.text
    for expected, found in zip(clean, untidy, strict=True):
        pd.testing.assert_frame_equal(found.drop(columns="note", errors="ignore"), expected, check_exact=True)


def test_the_files_may_come_in_any_order_and_under_other_names(folder):
    expected = rtdd.read_catalog(folder).picks
    pd.testing.assert_frame_equal(rtdd.read_catalog("in/phase.csv, in/station.csv,in/event.csv").picks, expected)
    (folder / "station.csv").rename(folder / "Stations.csv")
    (folder / "phase.csv.gz").write_bytes(gzip.compress((folder / "phase.csv").read_bytes()))
    (folder / "phase.csv").unlink()
    pd.testing.assert_frame_equal(rtdd.read_catalog(folder).picks, expected)


def test_a_model_may_be_aligned_with_spaces(folder):
    Path("model.txt").write_text(LAYERS.to_string(index=False))
    pd.testing.assert_frame_equal(rtdd.relocate(folder, "model.txt").events, rtdd.relocate(folder, LAYERS).events)


def test_codes_stay_as_typed(scene, relocate, tmp_path):
    names = {"ST00": "0123", "ST01": "1E5", "ST02": "123", "ST03": "NULL", "ST04": "Süd"}
    for table, empty in ((scene.stations, "--"), (scene.picks, "")):
        table["locationCode"] = np.where(table.stationCode == "ST00", "00", empty)
        table["stationCode"], table["networkCode"] = table.stationCode.replace(names), "NA"
    assert relocate(scene.write(tmp_path / "in")).warnings() == []
    written = pd.read_csv("out/reloc-phase.csv", dtype=str, keep_default_na=False)
    columns = ["networkCode", "stationCode", "locationCode"]
    assert written[columns].to_numpy().tolist() == scene.picks[columns].to_numpy().tolist()


@pytest.mark.parametrize("pattern", ["us{}abc", "2020031400000000000{}", "00{}", "smi:a/b,{}"])
def test_event_ids_are_kept(scene, relocate, tmp_path, pattern):
    scene.events["id"], scene.picks["eventId"] = (
        scene.events.id.map(pattern.format),
        scene.picks.eventId.map(pattern.format),
    )
    assert relocate(scene.write(tmp_path / "in")).status == 0
    assert pd.read_csv("out/reloc-event.csv", dtype=str).id.tolist() == scene.events.id.tolist()
    assert rtdd.read_catalog("out").events.id.tolist() == scene.events.id.tolist()


@pytest.mark.parametrize("missing", [None, "", "nan", "NaN", "NA", "null"])
def test_magnitudes_and_uncertainties_may_be_missing(scene, missing):
    expected = rtdd.relocate(scene.tables, MODEL).events
    for table, column in (
        (scene.events, "magnitude"),
        (scene.picks, "lowerUncertainty"),
        (scene.picks, "upperUncertainty"),
    ):
        del table[column]
        if missing is not None:
            table[column] = missing
    found = rtdd.relocate(scene.tables, MODEL, settings={"solver.usePickUncertainties": True}).events
    assert found.magnitude.isna().all()
    assert apart_m(found, expected).max() < 1e-3


@pytest.mark.parametrize(
    "where",
    [
        {"centre": (-17, 180)},
        {"centre": (89.999, 30)},
        {"centre": (-90, 0)},
        {"centre": (-41, -72)},
        {"start": "1001-01-01T00:00:00"},
        {"start": "1969-12-31T23:45:00"},
        {"depth_km": -2, "station_depth_km": -4.5},
        {"depth_km": 3, "station_depth_km": 7},
    ],
    ids=str,
)
@pytest.mark.parametrize("model", [MODEL, "flat.csv"])
def test_anywhere_and_any_time(relocate, tmp_path, where, model):
    Path("flat.csv").write_text("depth,vp,vs\n0,6,3.5\n3,6.001,3.501\n")
    scene = make_scene(**where)
    run = relocate(scene.write(tmp_path / "in"), model=model)
    events = pd.read_csv("out/reloc-event.csv")
    assert (len(events), run.warnings()) == (30, [])
    assert scene.error_m(events) < 25
    assert events.longitude.abs().max() <= 180
    shift = events.isotime.str[:-1].to_numpy("datetime64[us]") - scene.truth.isotime.str[:-1].to_numpy("datetime64[us]")
    assert np.abs(shift).max() < np.timedelta64(30, "ms")
    assert rtdd.read_catalog("out").events.isotime[5].year == int(scene.truth.isotime[5][:4])


def test_longitudes_may_run_to_360():
    scene = make_scene(centre=(35, -120))
    expected = rtdd.relocate(scene.tables, MODEL).events
    scene.events["longitude"] += 360
    assert apart_m(rtdd.relocate(scene.tables, MODEL).events, expected).max() < 1e-3


@pytest.mark.parametrize("shells", [0, 3])
def test_events_may_start_at_one_place(scene, shells):
    for column in ("latitude", "longitude", "depth"):
        scene.events[column] = scene.truth[column].mean()
    result = rtdd.relocate(scene.tables, MODEL, settings={PAIRS + "numEllipsoids": shells})
    assert len(result.events) == 30
    assert scene.error_m(result.events) < 25


@pytest.mark.parametrize(("scale", "unit"), [(1e-2, "us"), (1e-5, "ns")])
def test_a_laboratory_sized_cluster(relocate, tmp_path, scale, unit):
    scene = make_scene(scale=scale, unit=unit)
    assert relocate(scene.write(tmp_path / "in")).warnings() == []
    assert scene.error_m(pd.read_csv("out/reloc-event.csv")) < 25 * scale
