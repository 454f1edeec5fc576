"""Whole runs that solve for their model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy.spatial.distance import pdist, squareform

import rtdd
from tests.scenes import MODEL, PLACE, apart_m, cartesian, make_scene
from tests.service.helpers import split
from tests.tomography.helpers import VP_VS, crust, vp_at

WRONG = "6,3.5"


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """The first 230 events of a crust whose east is faster than its west, the other 20, and the folder of results."""
    scene, folder = crust(faster_east=0.04), tmp_path_factory.mktemp("solved")
    tables = [scene.stations, scene.events[:230], scene.picks[scene.picks.eventId <= 230]]
    result = rtdd.relocate(tables, WRONG, checkerboard=True)
    result.write(folder)
    return scene, result, folder


def test_places_velocities_and_errors_are_right(solved):
    scene, result, _ = solved
    events, truth = result.events, scene.truth[:230]
    off_m = apart_m(events, truth)
    assert np.median(off_m) < np.median(apart_m(rtdd.relocate(scene.tables, WRONG).events, truth)) / 3
    vp = vp_at(truth.depth) / (1 - 0.04 * np.tanh((truth.longitude - 7) * 77 / 3))
    assert np.sqrt(np.mean(np.square([events.vp / vp - 1, events.vs * VP_VS / vp - 1]))) < 0.025
    assert np.mean(np.abs(events.depth - truth.depth) < 1.96 * events.absoluteErrorDepth) > 0.8
    assert (events.absoluteErrorDepth > events.errorDepth).all()
    assert {"model-profile", "model-slices", "checkerboard"} <= set(result.figures())
    origin = result.to_obspy()[0].preferred_origin()
    assert origin.depth_errors.uncertainty == pytest.approx(1000 * events.absoluteErrorDepth[0], abs=0.1)


def test_xarray_opens_the_grid(solved):
    with xarray.open_dataset(solved[2] / "model/grid.nc") as grid:
        west, east = (grid.vp.interp(x=x, y=0, depth=6).item() for x in (-7, 7))
        assert east / west == pytest.approx(1.08, abs=0.03)
        assert grid.vp_resolution.interp(x=0, y=0, depth=6) > 0.5 > grid.vp_resolution[-1, 0, 0]
        inside = grid.sel(x=slice(-8, 8), y=slice(-8, 8), depth=slice(3, 9))
        assert xarray.corr(inside.vp_checkerboard_input, inside.vp_checkerboard_output) > 0.5


def test_the_folder_is_a_model_for_catalogs_and_single_events(solved):
    scene, result, folder = solved
    usual_m = np.median(apart_m(result.events, scene.truth))
    scene = split(scene, 20)[1]
    single = rtdd.Relocator(folder, folder / "model").relocate(scene.tables).events
    again = rtdd.relocate(scene.tables, folder / "model").events
    for events in (single, again):
        assert np.median(apart_m(events, scene.truth)) < 1.5 * usual_m
        assert events[["vp", "absoluteErrorHorizontal"]].notna().all(axis=None)


@pytest.mark.parametrize("name", ["model.json", "grid.nc", "layers.csv", "station-terms.csv"])
def test_a_damaged_model_is_refused(solved, relocate, folder, name):
    solved[1].write("earlier")
    Path("earlier/model", name).write_bytes(b"depth\n{")
    relocate(folder, model="earlier/model").refused(name)


def test_no_model_is_needed_and_a_wrong_clock_is_named(cli):
    scene = crust(120, {"ST03": 0.8})
    run = cli("--reloc-catalog", scene.write(Path("in")), "--solve-model", "1d", "--output-dir", "out")
    assert "iasp91 is used" not in run.err
    assert [line.split()[2] for line in run.warnings() if "clock" in line] == ["XX.ST03"]
    terms = pd.read_csv("out/model/station-terms.csv", index_col="stationCode").termP
    assert terms.ST03 - terms.median() == pytest.approx(0.8, abs=0.1)
    assert not Path("out/model/grid.nc").exists()
    assert np.median(apart_m(pd.read_csv("out/reloc-event.csv"), scene.truth)) < 300


def test_correlation_times_do_not_move_the_catalog():
    """These were computed in a uniform medium, so they disagree with the picks about the velocities."""
    scene = crust(120, faster_east=0.04)
    near = np.argwhere(np.triu(squareform(pdist(cartesian(scene.truth[PLACE]))) < 5, 1)) + 1
    times = scene.write_dt_cc(near.tolist())
    plain, correlated = (rtdd.relocate(scene.tables, differential_times=file).events for file in (None, times))
    assert np.linalg.norm(np.mean(cartesian(plain[PLACE]) - cartesian(correlated[PLACE]), axis=0)) < 0.1


def test_shots_stay_and_threads_change_nothing():
    scene = crust(60)
    scene.events.iloc[:2] = scene.truth.assign(magnitude=1.5)[:2]
    settings = {"velocityModel.fixedEvents": ["1", "2"], "velocityModel.stage": "terms"}
    one, three = (rtdd.relocate(scene.tables, settings=settings, threads=count).events for count in (1, 3))
    pd.testing.assert_frame_equal(one, three, check_exact=True)
    assert apart_m(one[:2], scene.truth).max() < 1
    with pytest.raises(rtdd.InputError, match="fixedEvents"):
        rtdd.relocate(scene.tables, settings={"velocityModel.fixedEvents": "999"})


@pytest.mark.parametrize(("count", "words"), [(12, "that takes 20 events"), (40, "given model is kept")])
def test_too_little_data_changes_nothing(caplog, count, words):
    tables = make_scene(count).tables
    result = rtdd.relocate(tables, MODEL, solve_model=True)
    assert words in caplog.text
    pd.testing.assert_frame_equal(result.events, rtdd.relocate(tables, MODEL).events)
