"""The profile `scrtdd`, against the results of pyrtdd."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import rtdd
from tests.scenes import apart_m

PYRTDD_CALAVERAS = {"solver.absoluteLocationConstraint": 0, "solver.dampingFactor": 0.3}


@pytest.mark.parametrize("pairs", [None, "expected/cluster-1-pair.csv.gz"])
def test_the_scrtdd_profile_gives_pyrtdds_calaveras(reference, pairs):
    folder = reference / "calaveras"
    result = rtdd.relocate(
        folder, (5.2, 3.0), profile="scrtdd", settings=PYRTDD_CALAVERAS, clusters=pairs and folder / pairs
    )
    theirs = pd.read_csv(folder / "expected/reloc-event.csv")
    assert sorted(result.events.id) == sorted(theirs.id)
    assert (
        np.median(apart_m(result.events, theirs)) <= 10 < np.median(apart_m(pd.read_csv(folder / "event.csv"), theirs))
    )
    assert result.iterations.residualMad.iloc[[0, -1]].tolist() == pytest.approx([0.0277, 0.0139], abs=2e-4)
    both = result.events.merge(theirs, on="id")
    assert np.median(np.abs(both.startRms_x - both.startRms_y)) < 1e-3
    assert np.median(np.abs(both.finalRms_x - both.finalRms_y)) < 1e-3

    head = pd.read_csv(folder / "expected/reloc-phase-head.csv")
    both = result.picks.merge(head, on=["eventId", "networkCode", "stationCode", "type"])
    assert list(result.picks) == list(head)
    assert (both.usedInReloc_x == both.usedInReloc_y).mean() > 0.98
    assert np.nanmedian(np.abs(both.finalResidual_x - both.finalResidual_y)) < 1e-3


def test_the_scrtdd_profile_gives_pyrtdds_yardstick(reference, tmp_path):
    subprocess.run([sys.executable, reference.parent / "bench/make_catalog.py", "1000", tmp_path], check=True)
    ours = rtdd.relocate(tmp_path, (5.8, 3.36), profile="scrtdd").events
    assert len(ours) == 1000
    theirs = pd.read_csv(reference / "yardstick/scrtdd-1000-reloc-event.csv")
    assert np.median(apart_m(ours, theirs)) <= 10 < np.median(apart_m(pd.read_csv(tmp_path / "event.csv"), theirs))
