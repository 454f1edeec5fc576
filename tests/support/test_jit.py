"""Kernels give the right numbers, whatever has become of numba's private parts."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import ROOT

PIECES = """
from rtdd.support.jit import kernel, subroutine

@subroutine
def power(x):
    return x ** {exponent}

@kernel
def alone(x):
    return power(x) + 1
"""
BORROWER = """
from pieces import power
from rtdd.support.jit import kernel

@kernel
def total(values):
    result = 0.0
    for value in values:
        result += power(value)
    return result
"""
RUN = """
import numba, numpy
from numba.core import caching, cpu, runtime
{damage}
import rtdd.support.jit
{repair}
from borrower import total
from pieces import alone
print(total(numpy.arange(4.0)), alone(3.0), *(len(one.stats.cache_hits) for one in (total, alone)))
"""
# Each is the damage, what numba itself needs put back, and whether a kernel that imports code is still cached.
CHANGES = {
    "nothing": ("", "", True),
    "the class is gone": (
        "kept = caching.FunctionCache; del caching.FunctionCache",
        "caching.FunctionCache = kept",
        False,
    ),
    "the class takes other arguments": (
        "kept = caching.FunctionCache; caching.FunctionCache = type('Other', (kept,), {'__init__': lambda self: None})",
        "caching.FunctionCache = kept",
        False,
    ),
    "the quick load fails and the options are gone": (
        "kept = runtime.rtsys, cpu.CPUTargetOptions; runtime.rtsys = cpu.CPUTargetOptions = None",
        "runtime.rtsys, cpu.CPUTargetOptions = kept",
        True,
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_kernels_are_right_and_never_stale(change):
    damage, repair, cached = CHANGES[change]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": "compiled", "PYTHONDONTWRITEBYTECODE": "1"}

    def run():
        code = RUN.format(damage=damage, repair=repair)
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    Path("borrower.py").write_text(BORROWER)
    Path("pieces.py").write_text(PIECES.format(exponent=2))
    assert [run(), run()] == ["14.0 10.0 0 0", f"14.0 10.0 {cached:d} 1"]
    Path("pieces.py").write_text(PIECES.format(exponent=3.0))
    assert run() == "36.0 28.0 0 0"
