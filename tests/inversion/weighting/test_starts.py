"""Starting locations as associators and routine locators give them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from rtdd.api.arguments import load_settings
from rtdd.catalog.arrivals import usable_arrivals
from rtdd.inversion.preparation.locate_first import locate_in_trusted_model
from rtdd.inversion.preparation.locator import Network
from rtdd.inversion.weighting.adaptive.starts import Scales, Starts
from rtdd.traveltime.homogeneous import Homogeneous
from tests.scenes import KEEP_STARTS, MODEL, PLACE, apart_m, make_scene


def test_good_starts_keep_their_centre_even_in_a_wrong_model(relocate, scene, folder):
    assert "located first" not in relocate(folder, model="6.2,3.55").err
    shift_km = pd.read_csv("out/reloc-event.csv")[PLACE].mean() - scene.events[PLACE].mean()
    assert np.abs(shift_km * [111, 77, 1]).max() < 0.02


@pytest.mark.parametrize("depth_km", [0, 5, 33])
def test_depths_that_are_placeholders_are_found(relocate, depth_km):
    scene = make_scene(40, noise_s=0.01)
    scene.events["depth"] = depth_km
    run = relocate(scene.write(Path("in")))
    assert f"placeholder, such as {depth_km} km" in run.err
    assert np.median(apart_m(pd.read_csv("out/reloc-event.csv"), scene.truth)) < 200


def test_starts_that_are_kilometres_off_are_mended(relocate):
    scene = make_scene(60, noise_s=0.01)
    scene.events[PLACE] += np.random.default_rng(3).normal(0, [0.04, 0.05, 3], (60, 3)) + np.array([0.02, 0, 2])
    assert "60 events located first" in relocate(scene.write(Path("in"))).err
    events = pd.read_csv("out/reloc-event.csv")
    assert (len(events), events.cluster.max()) == (60, 1)
    assert scene.error_m(events) < 60
    assert np.median(apart_m(events, scene.truth)) < 300


def test_one_lost_start_among_good_ones_is_brought_back(relocate, scene):
    scene.events.loc[4, "latitude"] += 0.3
    folder = scene.write(Path("in"))
    assert "1 event located first" in relocate(folder).err
    assert np.abs(scene.errors_m(pd.read_csv("out/reloc-event.csv"))[4]).max() < 40
    relocate(folder, KEEP_STARTS)
    assert pd.read_csv("out/not-relocated.csv").id.tolist() == [5]


@pytest.mark.parametrize("locate_first", ["auto", False])
@pytest.mark.parametrize("seed", [1, 2])
def test_no_event_ends_in_the_air(seed, locate_first):
    """Stations this far away hardly resolve depth, so the noise alone would lift many events."""
    scene = make_scene(60, seed=seed, stations=6, scale=7, depth_km=1.2, station_depth_km=0.4, noise_s=0.03)
    scene.events["depth"] = np.where(scene.events.id % 2, 0, scene.events.depth.clip(0))
    events = rtdd.relocate(scene.tables, MODEL, settings={"solver.locateFirst": locate_first}).events
    assert len(events) >= 59
    assert events.depth.min() >= 0


def test_the_ground_can_be_given(relocate, folder):
    run = relocate(folder, "--set=solver.minDepth=7.8")
    assert "held at the ground" in run.err
    assert pd.read_csv("out/reloc-event.csv").depth.min() == pytest.approx(7.8)


def test_events_above_underground_stations_and_sea_level_stay_there():
    scene = make_scene(depth_km=-2, station_depth_km=1)
    assert np.median(apart_m(rtdd.relocate(scene.tables, MODEL).events, scene.truth)) < 25


def test_an_event_in_a_second_minimum_of_depth_is_searched_for_again():
    """Under the stations of a mine, an event's mirror image above them fits nearly as well."""
    scene = make_scene(40, depth_km=8, station_depth_km=4)
    scene.events.loc[4, "depth"] = 0.0
    catalog = rtdd.read_catalog(scene.tables)._tables
    profile = load_settings(None, None, None, None).profile
    arrivals = usable_arrivals(catalog, profile.pick_rules)
    scales = Scales.of(catalog.events, catalog.stations.place, arrivals, -2)
    network = Network(Homogeneous(6, 3.5), catalog.stations.place, scales, profile.solver.outlier_scale)
    found = locate_in_trusted_model(network, arrivals, arrivals.wave, Starts.of(catalog.events.place, arrivals))
    assert np.abs(found.place[:, 2] - scene.truth.depth).max() < 0.1
