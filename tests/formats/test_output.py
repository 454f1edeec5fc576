"""Nothing is lost."""

import errno
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from rtdd.formats.text.render import CsvWriter
from tests.scenes import MODEL, make_scene

# The installed program, which sends itself a signal after the first result has its name.
SIGNALLING = """
import pathlib, signal
from rtdd.cli.main import run
real, number = pathlib.Path.replace, signal.{}
def replace(draft, path):
    real(draft, path)
    if path.name == "reloc-event.csv":
        signal.raise_signal(number)
pathlib.Path.replace = replace
signal.signal(number, signal.SIG_DFL)
run()
"""


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("failure", "status", "words"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 1, "No space left"),
        (KeyboardInterrupt(), 130, "interrupted"),
        (ZeroDivisionError(), 1, "--debug"),
    ],
)
def test_a_failure_while_writing_leaves_earlier_results_whole(relocate, folder, monkeypatch, failure, status, words):
    relocate(folder)
    before, write = snapshot("out"), CsvWriter.write

    def fail_in_the_second_file(self, file, columns, header):
        write(self, file, columns, header)
        if "usedInReloc" in columns:
            raise failure

    monkeypatch.setattr(CsvWriter, "write", fail_in_the_second_file)
    run = relocate(folder, model="5,3")
    assert (run.status, words in run.err, "Traceback" in run.err) == (status, True, False)
    assert snapshot("out") == before


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_during_the_renaming_waits_for_all_files(relocate, folder, name):
    relocate(make_scene(12).write(Path("earlier")), "--report")
    words = ["--reloc-catalog", folder, "--velocity-model", MODEL, "--output-dir", "out", "--report"]
    assert subprocess.run([sys.executable, "-c", SIGNALLING.format(name), *words]).returncode == 130
    assert len(snapshot("out")) == 6  # with no draft, and without the earlier run's report
    counts = [
        pd.read_csv(f"out/{table}.csv").iloc[:, 0].nunique() for table in ("reloc-event", "reloc-phase", "start-event")
    ]
    assert counts == [30] * 3


@pytest.mark.parametrize(
    "line",
    [
        f"--reloc-catalog in --velocity-model {MODEL} --xmlout",
        "--print-profile",
        "check in",
        "listorg --ep in.xml",
        "demo --events 20 --no-waveforms",
    ],
)
def test_standard_output_on_a_full_disk_gets_a_plain_message(cli, folder, monkeypatch, line):
    class Full(io.RawIOBase):
        def writable(self):
            return True

        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    cli("convert", folder, "--to", "scml", "--output", "in.xml")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", io.TextIOWrapper(Full()))
        run = cli(*line.split())
    assert run.status == 1
    assert run.err.endswith("rtdd: error: standard output cannot be written (No space left on device)\n")


def test_a_pipe_or_a_device_is_written_to_and_not_replaced(cli, folder):
    os.mkfifo("pipe.geojson")
    reader = os.open("pipe.geojson", os.O_RDONLY | os.O_NONBLOCK)
    assert cli("convert", folder, "--to", "geojson", "--output", "pipe.geojson").status == 0
    assert Path("pipe.geojson").is_fifo()
    assert len(json.loads(os.read(reader, 100_000))["features"]) == 30


def test_an_input_is_never_overwritten(relocate, cli, folder):
    relocate(folder)
    before = snapshot("out")
    Path("link").symlink_to("out")
    run = relocate("out", out="link")
    run.refused("is an input", "--output-dir")
    assert "Iteration" not in run.err
    relocate(folder, "--log-file", "out/reloc-event.csv").refused("--log-file")
    assert snapshot("out") == before
    cli("--merge-catalogs", folder, folder)
    cli("--merge-catalogs", ".", folder).refused("merged-station.csv is an input")


def test_a_run_that_relocates_nothing_keeps_the_earlier_result_and_says_so(relocate, folder):
    relocate(folder)
    before = Path("out/reloc-event.csv").read_bytes()
    run = relocate(folder, "--set", "doubleDifferenceSystem.eventFiltering.minNumPhases=99")
    assert run.status == 1
    assert "earlier run" in run.err
    assert Path("out/reloc-event.csv").read_bytes() == before


def test_hostile_ids_stay_text(relocate, scene, folder):
    names = {1: "=SUM(A1)", 2: "../../x", 3: "@cmd", 4: "a\x1b[2Jb"}
    scene.events["id"], scene.picks["eventId"] = (
        column.map(lambda n: names.get(n, n)) for column in (scene.events.id, scene.picks.eventId)
    )
    scene.picks.loc[60, "type"] = "Lg"
    run = relocate(scene.write(folder), "--dump-diagnostics")
    assert (run.status, "\x1b" in run.err, "[2Jb" in run.err) == (0, False, True)
    for path, data in snapshot("out").items():
        assert path.suffix != ".csv" or not any(
            mark + start in data for mark in (b"\n", b",") for start in (b"=", b"@")
        )
    relocate("out", out="again")
    assert Path("again/reloc-event.csv").read_text().splitlines()[1].startswith("'=SUM(A1),")
