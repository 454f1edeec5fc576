import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from tests.scenes import ERRORS, MODEL, PHASES, apart_m, later, make_scene


def spoil(scene, sigma_s, outliers=0.0, draw="normal"):
    random = np.random.default_rng(2)
    noise_s = getattr(random, draw)(0, sigma_s, len(scene.picks))
    noise_s += (random.random(len(noise_s)) < outliers) * random.uniform(-0.8, 0.8, len(noise_s))
    scene.picks["isotime"] = later(scene.picks.isotime, noise_s)
    return scene


def chosen(caplog, key):
    return [float(value) for value in re.findall(rf"Chose solver.{key} = (.*)", caplog.text)[-1].split(",")]


@pytest.mark.parametrize(
    ("draw", "outliers", "stations"), [("normal", 0, 16), ("laplace", 0.03, 16), ("laplace", 0.03, 8)]
)
def test_errors_hold_the_truth_as_often_as_they_claim(draw, outliers, stations):
    scene = make_scene(400, stations=stations, noise_s=0)
    events = rtdd.relocate(
        spoil(scene, np.where(scene.picks.type == "P", 0.01, 0.025), outliers, draw).tables, MODEL
    ).events
    within = (np.abs(scene.local_errors_km(events)) <= 1.96 * events[ERRORS].to_numpy()).mean(axis=0)
    assert ((within > 0.9) & (within < 0.99)).all(), within


@pytest.mark.parametrize(("stations", "waves"), [(5, "PS"), (7, "P")])
def test_errors_hold_on_small_networks(stations, waves):
    """An event has few degrees of freedom here, so its residuals are much smaller than its picks' errors."""
    within = []
    for seed in range(4):
        scene = make_scene(150, seed=seed, stations=stations, noise_s=0.01, share_picked=0.9)
        scene.picks = scene.picks[scene.picks.type.isin(list(waves))]
        events = rtdd.relocate(scene.tables, MODEL).events
        within.append((np.abs(scene.local_errors_km(events)) <= 1.96 * events[ERRORS].to_numpy()).mean(axis=0))
    assert 0.9 < np.mean(within) < 0.98
    assert np.min(within) > 0.82


def test_an_axis_that_no_data_constrain_gets_no_absurd_error(relocate):
    """Stations on one line cannot tell how far an event is to the side of it."""
    scene = make_scene(20, noise_s=0.01)
    scene.picks = scene.picks[scene.picks.stationCode.isin(["ST00", "ST05"])]
    scene.events["depth"] = 0.0
    run = relocate(scene.write(Path("in")))
    assert "20 events with no more picks than unknowns" in run.err
    assert "20 events with an epicentre that the data do not constrain" in run.err
    assert not (pd.read_csv("out/reloc-event.csv")[ERRORS] > 300).any(axis=None)


def test_depths_known_to_metres_are_not_called_unresolved(relocate):
    scene = make_scene(depth_km=2, noise_s=0.0002)
    run = relocate(scene.write(Path("in")), "--set", PHASES + "minStationDistance=12")
    east, _, depth = pd.read_csv("out/reloc-event.csv")[ERRORS].median()
    assert 10 * east < depth < 0.02
    assert "hardly resolve" not in run.err


def test_noise_is_found_for_each_wave_and_station(caplog):
    caplog.set_level(logging.INFO)
    scene = make_scene(200, stations=12, noise_s=0)
    bad = scene.picks.stationCode.isin(["ST00", "ST05"])
    result = rtdd.relocate(
        spoil(scene, np.where(scene.picks.type == "P", 0.005, 0.02) * np.where(bad, 8, 1)).tables, MODEL
    )
    assert chosen(caplog, "pickNoise") == pytest.approx([0.005, 0.02], rel=0.25)
    weight = result.picks.query("type == 'P'").groupby("stationCode").weight.median()
    assert weight[["ST00", "ST05"]].max() < weight.drop(["ST00", "ST05"]).min() / 4
    plain = rtdd.relocate(scene.tables, MODEL, settings={"solver.weighting": "biweight"})
    assert scene.error_m(result.events) < 0.8 * scene.error_m(plain.events)


def test_a_noisy_cluster_has_errors_of_its_own():
    scene = make_scene(200, clusters=2, stations=14, noise_s=0)
    events = rtdd.relocate(spoil(scene, np.where(scene.picks.eventId % 2, 0.003, 0.03)).tables, MODEL).events
    for _, own in events.groupby("cluster"):
        assert (scene.local_errors_km(own) / own[ERRORS].to_numpy()).std() == pytest.approx(1, abs=0.25)


def test_every_choice_can_be_fixed(caplog):
    caplog.set_level(logging.INFO)
    scene = make_scene(100, noise_s=0.01)
    free = rtdd.relocate(scene.tables, MODEL)
    keys = {f"solver.{key}": chosen(caplog, key) for key in ("pickNoise", "taperDistance", "startScatter")}
    assert np.median(apart_m(rtdd.relocate(scene.tables, MODEL, settings=keys).events, free.events)) < 5
    assert scene.error_m(rtdd.relocate(scene.tables, MODEL, settings={"solver.startScatter": 1e-5}).events) > 100
    rtdd.relocate(scene.tables, MODEL, settings={"solver.pickNoise": (0.05, 0.07), "solver.xcorrWeightScaler": 5})
    assert "xcorrWeightScaler has no effect" in caplog.text


def test_a_bad_pick_spoils_nothing_and_is_marked():
    scene = make_scene(40, noise_s=0.002)
    clean = rtdd.relocate(scene.tables, MODEL)
    scene.picks.loc[:0, "isotime"] = later(scene.picks.isotime[:1], 0.7)
    result = rtdd.relocate(scene.tables, MODEL)
    assert apart_m(result.events, clean.events).max() < 15
    assert result.picks.weight[0] < 0.01 < result.picks.weight[1:].min()


@pytest.mark.parametrize("scale", [0.005, 12])
def test_any_size_of_catalog_improves(scale):
    """A sample 10 m wide; and stations 100 km apart, with events farther apart than 5 km."""
    scene = make_scene(25, scale=scale, unit="ns", noise_s=0.003, depth_km=3)
    result = rtdd.relocate(scene.tables, MODEL)
    assert len(result.events) == 25
    assert scene.error_m(result.events) < scene.error_m(scene.events) / 8


def test_weak_and_shallow_events_stay_with_larger_errors():
    scene = make_scene(40, depth_km=0.4, noise_s=0.01)
    scene.picks = scene.picks[(scene.picks.eventId > 5) | scene.picks.stationCode.isin(["ST00", "ST03", "ST06"])]
    events = rtdd.relocate(scene.tables, MODEL).events
    assert len(events) == 40
    assert events.errorEast[:5].min() > events.errorEast[5:].median()
    assert events.depth.min() > -scene.stations.elevation.max() / 1000 - 0.05
    assert (events.pickEquations[:5] < events.pickEquations[5:].min()).all()


def test_resampling_is_seeded_and_agrees_with_the_truth(relocate):
    scene = make_scene(80, stations=14, noise_s=0.01)
    folder = scene.write(Path("in"))
    for name, flags in {"a": ["--threads", 1], "b": ["--threads", 3], "c": ["--seed", 2]}.items():
        assert relocate(folder, "--bootstrap", 30, "--jackknife", *flags, out=name).status == 0
    a, b, c = (pd.read_csv(f"{name}/reloc-event.csv") for name in "abc")
    pd.testing.assert_frame_equal(a, b)
    assert (a.bootstrapEast != c.bootstrapEast).all()
    true = scene.local_errors_km(a).std(axis=0)
    for kind in ("error", "bootstrap", "jackknife"):
        ratio = a[[kind + axis for axis in ("East", "North", "Depth")]].median().to_numpy() / true
        assert ((ratio > 0.7) & (ratio < 1.6)).all(), (kind, ratio)
    relocate(folder, "--bootstrap", 1).refused("at least 2")


def test_a_reviewers_warnings(relocate, scene, folder, tmp_path):
    assert relocate(folder).warnings() == []
    assert "did not converge" in relocate(folder, "--set", "solver.algoIterations=1").err
    assert "1 cluster moved far" in relocate(folder, "--profile", "scrtdd", model="5,2.9").err
    one_side = scene.picks.stationCode < "ST04"
    scene.picks = scene.picks[one_side]
    assert "30 events with an azimuthal gap above 180°" in relocate(scene.write(tmp_path / "side")).err
    assert (
        "depth that the stations hardly resolve"
        in relocate(
            make_scene(depth_km=0, noise_s=0.02).write(tmp_path / "flat"),
            "--set",
            "doubleDifferenceSystem.phaseFiltering.minStationDistance=9",
        ).err
    )


def test_residuals_that_grow_are_a_warning(relocate, tmp_path):
    """Each start fits its own picks in a model with a slow station, which the differences know better than to do."""
    scene = make_scene(40, stations=5, noise_s=0)
    scene.picks = scene.picks[scene.picks.type == "P"]
    fitted = rtdd.relocate(
        scene.tables,
        MODEL,
        settings={
            "doubleDifferenceSystem.eventFiltering.minNumPhases": 5,
            "solver.weighting": "biweight",
            "solver.absoluteLocationConstraint": 100,
            "solver.holdCentroid": False,
        },
    )
    fitted.catalog.write(tmp_path / "fitted")
    flags = ["--set", "doubleDifferenceSystem.eventFiltering.minNumPhases=5", "--differential-times", "dt.cc"]
    lines = [
        f"# {n} {n + 1} 0\n" + "".join(f"ST0{s} {0.05 * (s - 2) * (-1) ** n} 1 P\n" for s in range(5))
        for n in range(1, 40)
    ]
    (tmp_path / "dt.cc").write_text("".join(lines))
    assert (
        "absolute residuals grew"
        in relocate(
            tmp_path / "fitted", *flags, "--set", "solver.pickNoise=1", "--set", "solver.correlationNoise=0.01"
        ).err
    )
