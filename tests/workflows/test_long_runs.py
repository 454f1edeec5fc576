import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import rtdd
from rtdd.support import parallel
from tests.correlation.helpers import record, records_of, small_scene, write_sds
from tests.scenes import MODEL, make_scene

# Saves at every chance, and is killed as the third round begins.
DYING = """
import os, sys
from rtdd.cli.main import main
from rtdd.workflows import checkpoint
from rtdd.workflows.results import reporting
checkpoint._FIRST_AFTER_S = checkpoint._WORK_PER_SAVE = 0
reporting.log_iteration = lambda figures, _: figures.iteration == 3 and os.kill(os.getpid(), 9)
main(sys.argv[1:])
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return write_sds(records_of(record(small_scene())), tmp_path_factory.mktemp("sds"))


@pytest.fixture(scope="module")
def dask():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        yield cluster


def test_a_run_that_an_earlier_version_left_begins_again(relocate, folder):
    Path("out/resume.partial").mkdir(parents=True)
    Path("out/resume.partial/run.json").write_text('{"version of rtdd": 1}')
    run = relocate(folder, "--resume")
    assert (run.status, len(run.warnings())) == (0, 1)
    assert "another version of rtdd" in run.err


@pytest.mark.parametrize(("profile", "correlated"), [("default", False), ("default", True), ("scrtdd", False)])
def test_a_killed_run_resumes_to_the_same_files(relocate, archive, profile, correlated):
    folder, flags = small_scene().write(Path("in")), ["--profile", profile, *["-I", archive] * correlated]
    assert relocate(folder, *flags, out="whole").status == 0
    words = ["--reloc-catalog", folder, "--velocity-model", MODEL, "--output-dir", "out", *flags]
    assert subprocess.run([sys.executable, "-c", DYING, *words]).returncode == -signal.SIGKILL

    relocate(folder, *flags, "--resume", model="6.1,3.5").refused("cannot resume", "settings")
    relocate(small_scene(seed=2).write(Path("other")), *flags, "--resume").refused("cannot resume", "catalog")
    saved = (file := Path("out/resume.partial/iterations.saved")).read_bytes()
    for wrong in (saved[:-40], b"cos\ngetcwd\n)R."):
        file.write_bytes(wrong)
        relocate(folder, *flags, "--resume").refused("damaged")
    file.write_bytes(saved)

    run = relocate(folder, *flags, "--resume")
    assert "saved pairs" in run.err
    assert "Going on after 3 iterations" in run.err
    whole, resumed = contents("whole"), contents("out")
    assert resumed.keys() == whole.keys()
    # The record says how many correlations were measured, and how many reused.
    assert [name for name in whole if whole[name] != resumed[name]] == ["reloc-run.json"] * correlated


def test_dask_gives_the_local_results(relocate, archive, dask):
    scenes = [(small_scene(), ["-I", archive]), (make_scene(90, clusters=5), ["--profile", "scrtdd"])]
    for number, (scene, flags) in enumerate(scenes):
        folder, before = scene.write(Path(f"in{number}")), dask.scheduler.n_tasks
        assert relocate(folder, *flags, out=f"here{number}").status == 0
        assert relocate(folder, *flags, "--scheduler", dask.scheduler_address, out=f"there{number}").status == 0
        assert contents(f"here{number}") == contents(f"there{number}")
        assert dask.scheduler.n_tasks >= before + 4


def test_a_dask_worker_may_die(scene, dask):
    def progress(stage, done, total):
        if stage == "Bootstrap" and done >= 3 and not killed:
            with Client(dask, set_as_default=False) as client:
                killed.append(min(client.run(os.getpid).values()))
            os.kill(killed[0], signal.SIGKILL)

    killed = []
    there = rtdd.relocate(scene.tables, MODEL, bootstrap=20, scheduler=dask.scheduler_address, progress=progress)
    assert killed
    pd.testing.assert_frame_equal(
        there.events, rtdd.relocate(scene.tables, MODEL, bootstrap=20).events, check_exact=True
    )


def test_parquet_gives_what_csv_does(cli, relocate, archive):
    folder = small_scene().write(Path("in"))
    assert relocate(folder, "-I", archive, out="csv").status == 0
    assert cli("convert", folder, "--to", "parquet", "--output", "packed").status == 0
    assert (
        pd.read_parquet("packed/event.parquet").isotime.tolist()
        == pd.to_datetime(small_scene().events.isotime).tolist()
    )
    assert cli("--dump-clusters", "packed", "--parquet", "--output-dir", "pairs").status == 0
    assert relocate(folder, "-I", archive, "--parquet", out="first").status == 0
    run = relocate("packed", "--clusters", "pairs/cluster-1-pair.parquet", "--xcorr", "first/xcorr.parquet")
    assert run.status == 0, run.err
    ours, theirs = (pd.read_csv(f"{name}/reloc-event.csv") for name in ("out", "csv"))
    assert (pd.to_datetime(ours.pop("isotime")) - pd.to_datetime(theirs.pop("isotime"))).abs().max().value <= 1000
    pd.testing.assert_frame_equal(ours, theirs, rtol=0, atol=2e-6)


def test_parquet_from_pandas_is_checked_like_csv(scene, relocate):
    Path("in").mkdir()
    scene.events["isotime"] = pd.to_datetime(scene.events.isotime).dt.tz_convert("Asia/Tokyo")
    for name, table in zip(("station", "event", "phase"), scene.tables, strict=True):
        table.to_parquet(f"in/{name}.parquet")
    assert (rtdd.read_catalog("in").events.isotime == scene.events.isotime).all()
    scene.events.loc[4, "latitude"] = np.nan
    scene.events.to_parquet("in/event.parquet")
    relocate("in").refused("event.parquet, row 5", "latitude")
    Path("in/event.parquet").write_bytes(Path("in/event.parquet").read_bytes()[:-20])
    relocate("in").refused("event.parquet", "damaged")


def test_rowwise_is_the_formula_itself():
    x, y = np.random.default_rng(1).random((2, 200_001))
    with parallel.threads(2):
        assert np.array_equal(parallel.rowwise(lambda a, b: np.c_[a / b, a], x, y), np.c_[x / y, x])
