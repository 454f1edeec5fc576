import contextlib
import os
import pty
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.conftest import ROOT
from tests.scenes import MODEL, apart_m


def python(code, **options):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, **options)


def modules_after(*arguments):
    code = f"import atexit, sys; from rtdd.cli.main import run; sys.argv[1:] = {list(arguments)}\n"
    return set(python(code + "atexit.register(lambda: print(*sys.modules)); run()").stdout.split())


def test_only_what_is_needed_is_imported(relocate, folder):
    assert not modules_after("--help") & {"numpy", "numba", "pydantic", "pandas", "rich", "pyarrow"}
    assert not modules_after("--print-profile") & {"numpy", "numba", "pandas"}
    relocate(folder)
    loaded = modules_after("--reloc-catalog", "in", "--velocity-model", MODEL)
    assert "numba" in loaded
    assert not loaded & {"pandas", "rich", "scipy.linalg", "obspy"}


def test_the_demo_improves_on_its_input_and_leaves_a_template(cli):
    run = cli("demo", "--events", 300)
    before, after = map(float, re.search(r"absolute +(\d+) +(\d+)", run.out).groups())
    truth = pd.read_csv("rtdd-demo/truth.csv")
    for figure, name in ((before, "event.csv"), (after, "relocated/reloc-event.csv")):
        assert figure == pytest.approx(pd.Series(apart_m(pd.read_csv(f"rtdd-demo/{name}"), truth)).median(), abs=0.6)
    assert after < before / 4
    assert cli("--reloc-catalog", "rtdd-demo", "--profile", "rtdd-demo/profile.cfg").status == 0
    assert Path("reloc-event.csv").read_bytes() == Path("rtdd-demo/relocated/reloc-event.csv").read_bytes()


def test_the_demo_replaces_its_own_files_but_not_the_users(cli):
    assert [cli("demo", "--events", count).status for count in (50, 60)] == [0, 0]
    Path("rtdd-demo/event.csv").write_text("mine")
    cli("demo").refused("event.csv", "--output-dir")
    assert Path("rtdd-demo/event.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "--reloc-catalog"),
        (["--nope"], "--nope"),
        (["--threads", "0"], "from 1 to 4,096"),
        (["--verbosity=7"], "7"),
        (["demo", "x"], "rtdd demo"),
    ],
)
def test_bad_usage(cli, arguments, words):
    cli(*arguments).refused(words)


def test_verbosity(relocate, folder):
    logs = [relocate(folder, f"--verbosity={level}", "--console=1").err for level in range(4)]
    assert logs[0] == logs[1] == ""
    assert ("Relocated" in logs[2], "Iteration" in logs[2]) == (True, False)
    assert "km apart: residual quartiles" in logs[3]
    assert relocate(folder, "-v").err == logs[3]
    assert relocate(folder, "--console=0", "--log-file", "logs/run.log").err == ""
    assert "Relocated 30 of 30" in Path("logs/run.log").read_text()


def test_only_debug_shows_a_traceback(relocate):
    assert ["Traceback" in relocate("nowhere", *flags).err for flags in ([], ["--debug"])] == [False, True]


def test_a_terminal_gets_progress_bars(folder):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "rtdd", "--reloc-catalog", "in", "--velocity-model", MODEL]
    with subprocess.Popen(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        screen = b""
        with os.fdopen(ours, "rb", 0) as terminal, contextlib.suppress(OSError):
            while block := terminal.read(4096):
                screen += block
    assert process.returncode == 0
    assert b"Relocating" in screen
    assert b"Relocated 30 of 30" in screen


def test_compiled_code_is_cached_outside_an_unwritable_install_and_mended_when_damaged(tmp_path):
    shutil.copytree(ROOT / "rtdd", "site/rtdd", ignore=shutil.ignore_patterns("__pycache__"))
    Path("site/rtdd/inversion/solvers/__pycache__").touch()  # a file in the folder's place stops even root
    environment = {key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    code = (
        "import logging, numpy; logging.basicConfig(level=20); from rtdd.inversion.solvers.iterative import _dot\n"
        "print(_dot(numpy.array([0, 2], 'u4'), numpy.ones((2, 4)), numpy.ones((2, 4)))[0])"
    )

    def compiles():
        run = python(code, cwd="site", env=environment)
        assert run.stdout == "8.0\n"
        return "Compiling" in run.stderr

    assert [compiles(), compiles()] == [True, False]
    for pattern in ("*.nbc", "*.nbi"):
        (entry,) = (tmp_path / "home").rglob(pattern)
        entry.write_bytes(entry.read_bytes()[:50])
        assert [compiles(), compiles()] == [True, False]
