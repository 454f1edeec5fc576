"""Have release 6e32626 write the files that a user may have kept. See the README beside this file.

PYTHONPATH=CHECKOUT_OF_THE_RELEASE python write_files.py NEW_FOLDER
"""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from program import ask, run, serving, wait_for, wait_for_solutions

from tests.correlation.helpers import record, small_scene

# The caches are named after the absolute path of their source. This one is the same in any working folder.
WAVEFORMS = "/proc/self/cwd/waveforms"
MODIFIED_S = 1_700_000_000
MODEL = "--velocity-model 6,3.5"

# A run this short saves nothing of its own accord, so it is made to save at every chance, and is then killed.
INTERRUPTED = """
import os, sys
from rtdd.cli.main import main
from rtdd.workflows import checkpoint, review
checkpoint._FIRST_AFTER_S = checkpoint._WORK_PER_SAVE = 0
review.log_iteration = lambda figures, _: figures.iteration == 2 and os.kill(os.getpid(), 9)
main(sys.argv[1:])
"""


def write_inputs():
    """Five events and one new one, with the vertical records of two stations."""
    scene = small_scene(6)
    for name, events in {"catalog": scene.events[:5], "new": scene.events[5:]}.items():
        replace(scene, events=events, picks=scene.picks[scene.picks.eventId.isin(events.id)]).write(Path(name))
    stream = record(replace(scene, truth=scene.truth[:5]), rate_hz=40).select(station="ST0[01]", channel="HHZ")
    for trace in stream:
        trace.trim(trace.stats.starttime + 1, trace.stats.starttime + 23)
    Path("waveforms").mkdir()
    stream.write("waveforms/all.mseed", "MSEED", reclen=512)
    os.utime("waveforms/all.mseed", (MODIFIED_S, MODIFIED_S))
    Path("crust.nd").write_text("0 6 3.5\n30 6 3.5\n")


def write_results():
    run(f"--reloc-catalog catalog {MODEL} -I {WAVEFORMS} --output-dir results")
    run(f"--reloc-catalog catalog {MODEL} -I {WAVEFORMS} --output-dir scratch --parquet")
    for flag in ("", "--parquet"):
        run(f"--dump-clusters catalog {MODEL} --output-dir pairs {flag}")
    run("convert catalog --to parquet --output parquet")
    for path in Path("scratch").glob("xcorr.*"):
        shutil.copy(path, "parquet")
    changed = "--set solver.dampingFactor=0.02,0.1 --set crossCorrelation.p-phase.minCCCoef=0.8 --agencyID XX"
    Path("printed.cfg").write_text(run(f"--print-profile {MODEL} {changed}"))
    words = f"--reloc-catalog catalog {MODEL} -I {WAVEFORMS} --output-dir interrupted".split()
    assert subprocess.run([sys.executable, "-c", INTERRUPTED, *words]).returncode == -9


def write_caches():
    run(f"--load-profile-wf catalog {MODEL} -I {WAVEFORMS} --set performance.cachedWaveformLength=5")
    run("--reloc-catalog catalog --velocity-model crust.nd --output-dir scratch")


def write_service():
    """A solved event whose delivery has failed, a refused one, and an edition of the reference."""
    run("convert new --to scml --output new.xml")
    body, settings = Path("new.xml").read_bytes(), f"--reference results {MODEL} --state state"
    with serving(f"serve {settings} --command false") as url:
        assert ask(f"{url}/events", body)[0] == 202
        assert '"refused":1' in ask(f"{url}/events", body.replace(b"latitude>", b"other>"))[1]
        wait_for_solutions(url, 1)
        wait_for(lambda: "was not delivered" in Path("service.log").read_text())
        Path("served.csv").write_text(ask(f"{url}/fdsnws/event/1/query?format=csv")[1])
    run(f"update-reference {settings}")
    with closing(sqlite3.connect("state/service.db")) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    os.environ["RTDD_CACHE_DIR"] = "cache"
    for step in (write_inputs, write_results, write_caches, write_service):
        step()
    for name in ("scratch", "new"):
        shutil.rmtree(name)
    for name in ("service.log", "state/service.db-wal", "state/service.db-shm"):
        Path(name).unlink(missing_ok=True)
