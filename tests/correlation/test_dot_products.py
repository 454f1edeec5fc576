"""The plain loop takes over when the vector instructions cannot be had, and measures the same."""

import os
import subprocess
import sys

import numpy as np
import pytest

from rtdd.correlation import dot_products, vector_dots
from rtdd.correlation.pearson import slide, windows_of
from rtdd.support.arrays import as_index
from tests.conftest import ROOT

WITHOUT_VECTORS = """
import numpy as np
from llvmlite import ir
del ir.IRBuilder.shuffle_vector
from rtdd.correlation import dot_products, pearson
assert dot_products.add_dots is dot_products._add_dots_plainly
rows = np.arange(6, dtype="u4")
peaks = pearson.slide(pearson.windows_of(np.load("data.npy"), 70, 100), rows, rows[::-1])
np.save("peaks.npy", [peaks.coefficient, peaks.lag_s])
"""


def test_the_vector_instructions_are_the_usual_choice():
    assert dot_products.add_dots is vector_dots.add_dots


@pytest.mark.parametrize("fault", ["import", "sums"])
def test_the_plain_loop_is_chosen_after_a_fault(monkeypatch, fault):
    if fault == "import":
        monkeypatch.delattr("rtdd.correlation.vector_dots")
        monkeypatch.setitem(sys.modules, "rtdd.correlation.vector_dots", None)
    else:
        monkeypatch.setattr(vector_dots, "_add_dots_from_python", lambda data, count, sums: None)
    assert dot_products._fastest_that_works()[0] is dot_products._add_dots_plainly


def test_instructions_that_do_not_compile_leave_the_peaks_as_they_are():
    random, shifts = np.random.default_rng(1), np.array([0, 7, -30, 31, 12, 55])
    signal = np.array([np.convolve(row, np.hanning(9), "same") for row in random.normal(size=(2, 251))])
    data = np.array([np.roll(signal, shift, axis=1) for shift in shifts]) + random.normal(0, 0.1, (6, 2, 251))
    np.save("data.npy", data)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": "compiled"}
    run = subprocess.run([sys.executable, "-c", WITHOUT_VECTORS], capture_output=True, text=True, env=environment)
    assert run.returncode == 0, run.stderr
    coefficient, lag_s = np.load("peaks.npy")
    usual = slide(windows_of(data, 70, 100), as_index(range(6)), as_index(range(5, -1, -1)))
    np.testing.assert_allclose(lag_s, (shifts[::-1] - shifts) / 100, atol=1e-3)
    np.testing.assert_allclose([coefficient, lag_s], [usual.coefficient, usual.lag_s], atol=2e-6)
