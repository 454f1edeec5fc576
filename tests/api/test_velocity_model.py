"""The solved model of the demo's picks, from the command and from Python."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import rtdd


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    words = ["demo", "--solve-model", "--no-waveforms", "--events", "120", "--output-dir", folder]
    return folder, subprocess.run([sys.executable, "-m", "rtdd", *words], capture_output=True, text=True, check=True)


@pytest.fixture(scope="module")
def result(demo):
    catalog, codes = rtdd.read_catalog(demo[0]), {"networkCode": "NA", "locationCode": "00"}
    return rtdd.relocate([catalog.stations.assign(**codes), catalog.events, catalog.picks.assign(**codes)])


def test_the_demo_adds_a_run_with_no_model(demo):
    folder, lines = demo[0], demo[1].stdout.splitlines()
    assert lines[1].split()[-4:] == ["before", "picks", "no", "model"]
    before, _, solved = map(float, lines[2].split()[-3:])
    assert solved < before / 3
    assert "--solve-model" in lines[-1]
    assert "--velocity-model" not in lines[-1]
    assert (folder / "solved/model/layers.csv").is_file()
    assert not (folder / "relocated/model").exists()


def test_a_run_in_a_given_model_has_none(demo):
    assert rtdd.relocate(demo[0], demo[0] / "model.csv").velocity_model is None


def test_the_tables_are_those_of_the_files(result, tmp_path):
    model = result.velocity_model
    model.layers.pop("vp")
    result.write(tmp_path)
    pd.testing.assert_frame_equal(model.layers, pd.read_csv(tmp_path / "model/layers.csv"))
    pd.testing.assert_frame_equal(model.stages, pd.read_csv(tmp_path / "model/stages.csv"))
    terms = pd.read_csv(tmp_path / "model/station-terms.csv", dtype={"locationCode": str}, keep_default_na=False)
    pd.testing.assert_frame_equal(model.station_terms, terms, check_dtype=False)
    assert (model.station_terms.networkCode + model.station_terms.locationCode == "NA00").all()


def test_speeds_are_near_the_true_ones_at_the_events(result, demo):
    events, true = result.events, pd.read_csv(demo[0] / "model.csv", comment="#")
    vp, vs = result.velocity_model.speeds_at(events.latitude, events.longitude, events.depth)
    layer = true.iloc[np.searchsorted(true.depth, events.depth) - 1]
    assert np.median([vp / layer.vp, vs / layer.vs], axis=1) == pytest.approx(1, abs=0.06)
    assert np.column_stack([vp, vs]) == pytest.approx(events[["vp", "vs"]].to_numpy(), abs=1e-4)


def test_speeds_take_numbers_and_arrays(result):
    speeds_at = result.velocity_model.speeds_at
    vp, _ = speeds_at([[38.4], [np.nan]], 22.1, [2, 5, 8])
    assert np.isnan(vp).tolist() == [[False] * 3, [True] * 3]
    assert speeds_at(38.4, 22.1, 5)[0] == vp[0, 1]
    assert np.isnan(speeds_at(np.nan, 22.1, 5)).all()
    for wrong in ((122.1, 38.4, 5), ("north", 22.1, 5), ([38, 39], 22.1, [1, 2, 3])):
        with pytest.raises(rtdd.InputError, match="latitude"):
            speeds_at(*wrong)
