"""Ordinary files and addresses that differ a little from the usual."""

import io
import os
import re
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from benchmarks import servers
from rtdd.database.connection import Database
from tests.scenes import MODEL, apart_m
from tests.workflows.hypodd.helpers import write_inputs


def rewrite(path, old, new, count=0):
    Path(path).write_text(re.sub(old, new, Path(path).read_text(), count=count))


def test_an_empty_dt_cc_is_warned_of(relocate, folder):
    Path("dt.cc").touch()
    assert "warning: dt.cc holds no correlation time" in relocate(folder, "--differential-times", "dt.cc").warnings()


@pytest.mark.parametrize("header", [r"# \1.0 \2.0", r"# \1.000000e+00 \2.000000e+00", r"Lags of May\n# \1 \2"])
def test_dt_cc_as_numpy_or_a_person_writes_it(scene, folder, header):
    scene.write_dt_cc([(1, 2), (2, 3)])
    clean = rtdd.relocate(folder, MODEL, differential_times="dt.cc").events
    rewrite("dt.cc", r"# (\d) (\d)", header, count=int("May" in header))
    pd.testing.assert_frame_equal(rtdd.relocate(folder, MODEL, differential_times="dt.cc").events, clean)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("station.dat", " ", ","),
        ("station.dat", " ", ", "),
        ("station.dat", r"\A", "STA LAT LON ELEV\n"),
        ("phase.dat", r"\A", "Picks of May 2020\n\n"),
        ("phase.dat", r"\A", "# YR MO DY HR MN SC LAT LON DEP MAG EH EZ RMS ID\n"),
    ],
)
def test_hypodds_files_with_commas_or_a_title(scene, name, old, new):
    write_inputs(scene)
    clean = rtdd.read_catalog(["station.dat", "phase.dat"])
    rewrite(name, old, new)
    untidy = rtdd.read_catalog(["station.dat", "phase.dat"])
    for table in ("stations", "events", "picks"):
        pd.testing.assert_frame_equal(getattr(untidy, table), getattr(clean, table))


def test_picks_above_the_first_event_are_no_title(scene, cli):
    write_inputs(scene)
    rewrite("phase.dat", r"\A.*\n", "")
    cli("convert", "station.dat", "phase.dat", "--to", "csv", "--output", "out").refused("phase.dat, line 1")


def test_an_empty_xml_file_is_called_empty(cli, folder):
    Path("a.xml").touch()
    cli("convert", "a.xml", "--inventory-db", folder / "station.csv", "--to", "csv", "--output", "out").refused(
        "is empty"
    )


def test_one_windows_byte_spoils_no_other_letter_and_any_locale_prints_them():
    Path("a.cfg").write_bytes("base = DEFAULT\nmethodID = Vallée".encode() + b"-caf\xe9\nsolver.pickNoise = Auto\n")
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    words = [
        sys.executable,
        "-m",
        "rtdd",
        "--print-profile",
        "--profile",
        "a.cfg",
        "--set",
        "solver.weighting=Adaptive",
    ]
    printed = subprocess.run(words, env=os.environ | plain, capture_output=True, check=True).stdout.decode()
    assert "Vallée-café" in printed and "base = default" in printed


def test_xml_comes_from_standard_input(cli, folder, monkeypatch):
    cli("convert", folder, "--to", "scml", "--output", "a.xml")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("a.xml").read_bytes())))
    assert cli("convert", "-", "--inventory-db", folder / "station.csv", "--to", "csv", "--output", "out").status == 0
    assert len(pd.read_csv("out/event.csv")) == 30


@pytest.mark.parametrize("kind", ["scml", "quakeml", "database"])
def test_an_arrival_with_no_phase_takes_its_picks_hint(cli, scene, folder, empty_file, kind):
    if kind == "database":
        Path("ids").write_text("\n".join(servers.Filler(file := empty_file()).add_catalog(*scene.tables)))
        with sqlite3.connect(file) as connection:
            own = "SELECT phase_code FROM Arrival JOIN PublicObject p ON p.publicID = pickID WHERE p._oid = Pick._oid"
            connection.execute(f"UPDATE Pick SET phaseHint_used = 1, phaseHint_code = ({own})")
            connection.execute("UPDATE Arrival SET phase_code = ''")
        catalog = rtdd.read_catalog("ids", database=f"sqlite3://{file}?sync=false&debug=0")
    else:
        cli("convert", folder, "--to", kind, "--output", "a.xml")
        rewrite("a.xml", "<phase>S</phase>", "<phase/>")
        catalog = rtdd.read_catalog("a.xml", folder / "station.csv")
    assert catalog.picks.type.tolist() == scene.picks.type.tolist()


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("db.example:3307/seiscomp", "mysql://sysop:***@db.example:3307/seiscomp"),
        ("localhost/events", "mysql://sysop:***@localhost/events"),
        ("me:secret@localhost/events", "mysql://me:***@localhost/events"),
        ("data/there", "data/there"),
        ("data/absent.db", "data/absent.db"),
        ("./data/absent", "data/absent"),
        ("sqlite3://a.db?sync=false", "a.db"),
    ],
)
def test_an_address_with_no_scheme_is_a_file_or_else_mysql(given, meant):
    Path("data").mkdir()
    Path("data/there").touch()
    assert Database(given).name == meant


def test_nonlinlocs_tables_of_the_earth_need_no_transform(scene, folder):
    km, depth_km = np.meshgrid(np.arange(201) * 0.002 * 111.195, np.arange(101) * 0.2, indexing="ij")
    scene.stations["elevation"] = 0
    for wave, speed in zip("PS", map(float, MODEL.split(",")), strict=True):
        (np.hypot(km, depth_km) / speed).astype("f4").tofile(f"earth.{wave}.DEFAULT.time.buf")
        Path(f"earth.{wave}.DEFAULT.time.hdr").write_text("1 201 101 0 0 0 0 0.002 0.2 TIME2D FLOAT\nDEFAULT 0 0 0\n")
    tabled, exact = (rtdd.relocate(scene.write(folder), model).events for model in ("./earth", MODEL))
    assert np.median(apart_m(tabled, exact)) < 20  # a tenth of the grid's step
