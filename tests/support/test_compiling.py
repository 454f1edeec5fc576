"""Kernels that other processes compile are the same kernels, and whatever goes wrong there costs only time."""

import os
import pkgutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from rtdd.catalog.links import Links
from rtdd.support import signatures
from tests.conftest import ROOT
from tests.support.kernels import all_kernels, used_by_a_relocation

TOYS = """
from rtdd.support.jit import kernel

@kernel
def first(x):
    return x + {step}

@kernel
def second(x):
    return x * 3
"""
USE = (
    "import toys; print(toys.first(1), toys.second(1.5), *(len(k.stats.cache_hits) for k in (toys.first, toys.second)))"
)
LISTED = "{'toys:gone': [['int64']], 'toys:first': [['int64']], 'toys:second': [['float64']]}"


def run(code, step=1, **variables):
    Path("toys.py").write_text(TOYS.format(step=step))
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1", **variables}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_other_processes_fill_the_cache_and_name_what_they_could_not_compile():
    fill = f"from rtdd.support.compiling import *\nwith Compilers({LISTED}, 2) as own: own.finish(); print(*own.faults)"
    assert run(fill) == "toys:gone"
    assert run(USE) == "2 4.5 1 1"


@pytest.mark.parametrize("python", ["sys.executable", "'/bin/false'", "'absent'"])
def test_a_run_takes_what_another_process_has_compiled_or_does_without(python):
    code = f"""
import time, toys
from rtdd.support.compiling import *
sys.executable = {python}
with Compilers({LISTED}, 1) as others, jit.asking(others.claim):
    toys.first(1)
    while others._running and "toys:second" in others._waiting:
        time.sleep(0.01)
    {USE}
"""
    assert run(code) == f"2 4.5 0 {python == 'sys.executable':d}"


def test_an_index_that_names_older_code_is_not_believed():
    assert run(USE) == "2 4.5 0 0"
    old = {path: path.read_bytes() for path in Path("__pycache__").glob("*.nbc")}
    assert run(USE, step=20) == "21 4.5 0 0"
    for path, data in old.items():
        path.write_bytes(data)
    assert run(USE, step=20) == "21 4.5 0 0"


@pytest.mark.parametrize("refused", ["'__pycache__' in str(dir)", "True"])
def test_an_installation_that_cannot_be_written_is_still_read(refused):
    """The tests may run as root, whom no permission stops, so numba's trial file is refused instead."""
    assert run(USE) == "2 4.5 0 0"
    code = f"""
import tempfile
def trial(dir, usual=tempfile.TemporaryFile):
    if {refused}:
        raise PermissionError
    return usual(dir=dir)
tempfile.TemporaryFile = trial
{USE}
"""
    assert run(code, XDG_CACHE_HOME=str(Path("home").absolute())) == "2 4.5 1 1"


def test_types_come_back_from_their_text():
    index, frozen = np.zeros(2, np.uint32), np.frombuffer(b"ab", np.uint8)
    values = (1, 0.5, True, np.ones((3, 2)).T, np.ones((3, 3))[::2, 0], frozen, (index, frozen), Links(*[index] * 5))
    kind = numba.typeof(values)
    assert signatures.read(signatures.written(kind)) == kind


def test_the_list_of_kernels_is_current():
    """If this fails, run the other tests and then scripts/update-kernels."""
    listed = signatures.listed()
    assert listed.relocation == used_by_a_relocation()
    assert listed.every.keys() == all_kernels().keys()
    for name, own in listed.every.items():
        count = pkgutil.resolve_name(name).py_func.__code__.co_argcount
        assert {len(signatures.read(signature)) for signature in own} == {count}, name
