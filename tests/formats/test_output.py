"""Nothing is lost."""

import errno
import signal
from pathlib import Path

import pytest

from rtdd.formats.text.render import CsvWriter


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


def test_ctrl_c_during_the_renaming_waits_for_all_files(relocate, folder, monkeypatch):
    def interrupted(draft, path):
        if path.parent.name == "out":
            signal.raise_signal(signal.SIGINT)
        replace(draft, path)

    replace = Path.replace
    monkeypatch.setattr(Path, "replace", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert relocate(folder).status == 130
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(snapshot("out")) == 6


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
