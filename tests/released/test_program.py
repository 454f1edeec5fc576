"""A program that was written against the release runs on this checkout."""

import os
import pkgutil
import subprocess
import sys
import tomllib

import pytest

from tests.conftest import ROOT


def run_program(*words):
    command = [sys.executable, ROOT / "tests/released/program.py", *words]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-5000:]
    assert f"passed with {ROOT / 'rtdd'}" in done.stdout


@pytest.mark.parametrize("part", ["python", "commands", "hypodd", "service"])
def test_the_program_runs(part):
    run_program(part)


def test_it_runs_on_a_seiscomp_database(empty_file):
    run_program("database", "--schema", empty_file())


def test_the_commands_are_still_installed():
    """`program.py` calls them as subcommands, but users' scripts call them by these names."""
    installed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
    for name in ("rtdd", "sclistorg", "ph2dt", "hypoDD", "ncsn2pha", "hista2ddsta"):
        assert callable(pkgutil.resolve_name(installed[name]))
