import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from rtdd.cli.main import main
from tests.databases import empty_file, publish, sample_file, server  # noqa: F401
from tests.scenes import MODEL, make_scene

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = Path(os.environ.get("RTDD_REFERENCE_DATA", ROOT.parent / "shared" / "data")).resolve()


def pytest_sessionfinish(session):
    """With RTDD_FORBID_SKIPS set, a skipped test fails the run."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("RTDD_FORBID_SKIPS") and reporter.stats.get("skipped"):
        reporter.write_line("Tests were skipped, and RTDD_FORBID_SKIPS is set.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def reference():
    if not REFERENCE.is_dir():
        pytest.skip(f"no reference data at {REFERENCE}; set RTDD_REFERENCE_DATA")
    return REFERENCE


@pytest.fixture(scope="module")
def chromium():
    from benchmarks import browser

    if browser.CHROMIUM is None:
        pytest.skip("no Chromium is installed; Debian's package is chromium")
    with browser.chromium() as running:
        yield running


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    """No test sees the user's SeisComP configuration, or writes into the checkout."""
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("RTDD_CACHE_DIR", str(tmp_path / "home/cache"))
    monkeypatch.delenv("SEISCOMP_ROOT", raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def scene():
    return make_scene()


@pytest.fixture
def folder(scene, tmp_path):
    return scene.write(tmp_path / "in")


@dataclass
class Run:
    status: int
    out: str
    err: str

    def refused(self, *words):
        """Bad input gets one line with these words in it, and status 2."""
        *before, line = self.err.splitlines()
        assert self.status == 2, self.err
        assert line.startswith("rtdd: error: ")
        assert not any("error" in earlier.lower() or "Traceback" in earlier for earlier in before)
        assert [word for word in words if word not in line] == [], line

    def warnings(self):
        return [line for line in self.err.splitlines() if line.startswith("warning: ")]


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def relocate(cli):
    """The command, with the scenes' model and `out` for the results."""

    def run(catalog, *arguments, model=MODEL, out="out"):
        return cli("--reloc-catalog", catalog, "--velocity-model", model, "--output-dir", out, *arguments)

    return run
