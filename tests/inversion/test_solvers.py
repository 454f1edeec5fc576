"""One step of every solver, against the same problem written out as a dense matrix."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space

import rtdd
from rtdd import geometry
from rtdd.support import memory
from tests.scenes import MODEL, PAIRS, PLACE, SPEED, apart_m, cartesian, later, make_scene

SOLVERS = ["CG", "LSQR", "LSMR", "SVD"]


def dense_step(scene, pairs, damping, absolute, cutoff, hold):
    events, picks = scene.events.set_index("id"), scene.picks
    stations = scene.stations.assign(depth=-scene.stations.elevation / 1000).set_index("stationCode")
    place, site = events.loc[picks.eventId, PLACE].to_numpy(), cartesian(stations.loc[picks.stationCode, PLACE])

    def times(step):
        return (
            np.linalg.norm(cartesian(geometry.moved(place, step[None])) - site, axis=1)
            / picks.type.map(SPEED).to_numpy()
        )

    origin = pd.to_datetime(events.isotime[picks.eventId].to_numpy())
    residual = (pd.to_datetime(picks.isotime) - origin).dt.total_seconds().to_numpy() - times(np.zeros(3))
    design = np.zeros((len(picks), len(events), 4))
    slopes = [(times(step) - times(-step)) / 2e-3 for step in np.eye(3) * 1e-3]
    design[np.arange(len(picks)), picks.eventId - 1] = np.c_[*slopes, np.ones(len(picks))]
    design = design.reshape(len(picks), -1)

    row_of = {key: row for row, key in enumerate(zip(picks.eventId, picks.stationCode, picks.type, strict=True))}
    a, b = (
        np.array([row_of[key] for key in zip(pairs[side], pairs.stationCode, pairs.phaseType, strict=True)])
        for side in ("eventId1", "eventId2")
    )
    difference, prior = residual[a] - residual[b], np.where(picks.upperUncertainty > 0.1, 1 / 8, 1 / 2)
    mad = np.median(np.abs(difference - np.median(difference)))
    weight = (prior[a] + prior[b]) / 2 * np.maximum(0, 1 - (difference / (cutoff * mad / 0.67449)) ** 2) ** 2
    both, twice = np.r_[a, b], np.r_[weight, weight]
    own = absolute * np.bincount(both, twice, len(picks)) / np.maximum(np.bincount(both, twice > 0, len(picks)), 1)
    matrix = np.r_[weight[:, None] * (design[a] - design[b]), own[:, None] * design]
    norms = np.linalg.norm(matrix, axis=0)
    frames = geometry.local_frames(events[PLACE].to_numpy())
    drift = np.zeros((3, len(events), 4))
    drift[:2, :, :2], drift[2, :, 2] = np.einsum("ik,ejk->iej", frames[0, :2], frames[:, :2]), 1
    allowed = null_space(drift.reshape(3, -1) * np.repeat(norms[3::4] ** 2, 4)) if hold else np.eye(len(norms))
    right = np.r_[weight * difference, own * residual, 0 * norms]
    assert (weight == 0).any()
    return (allowed @ np.linalg.lstsq(np.r_[matrix, np.diag(damping * norms)] @ allowed, right)[0]).reshape(-1, 4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("damping", "absolute", "hold"), [(0.01, 0.3, False), (0.3, 0, False), (0.02, 0, True), (0.1, 1, True)]
)
def test_a_step_solves_the_damped_weighted_problem(solver, damping, absolute, hold, tmp_path):
    scene = make_scene(40, share_picked=0.85, noise_s=0.02)
    scene.picks.loc[::37, "isotime"] = later(scene.picks.isotime[::37], 0.8)
    scene.picks.loc[::3, ["lowerUncertainty", "upperUncertainty"]] = 0.15
    settings = {
        "solver.solverType": solver,
        "solver.weighting": "biweight",
        "solver.algoIterations": 1,
        "solver.tolerance": 1e-11,
        "solver.dampingFactor": damping,
        "solver.absoluteLocationConstraint": absolute,
        "solver.downWeightingByResidual": 5,
        "solver.holdCentroid": hold,
        "solver.usePickUncertainties": True,
        PAIRS + "maxNumNeighbours": 6,
    }
    result = rtdd.relocate(scene.tables, MODEL, settings=settings, diagnostics=True)
    pairs = pd.read_csv(result.write(tmp_path)[-1] / "cluster-1-pair.csv")
    expected = dense_step(scene, pairs, damping, absolute, 5, hold)
    step_km = geometry.offsets_km(scene.events[PLACE].to_numpy(), result.events[PLACE].to_numpy())
    assert step_km == pytest.approx(expected[:, :3], abs=1e-5)
    shift_s = (result.events.isotime - pd.to_datetime(scene.events.isotime)).dt.total_seconds()
    assert shift_s.to_numpy() == pytest.approx(expected[:, 3], abs=3e-6)


@pytest.mark.parametrize("profile", ["default", "scrtdd"])
def test_the_four_solvers_agree_on_a_whole_run(profile):
    catalog = rtdd.read_catalog(make_scene(150, clusters=3, share_picked=0.8, noise_s=0.01).tables)
    runs = [
        rtdd.relocate(catalog, MODEL, profile=profile, settings={"solver.solverType": name}).events for name in SOLVERS
    ]
    assert [len(run) for run in runs] == [150] * 4
    assert max(apart_m(run, runs[-1]).max() for run in runs) < 0.5


@pytest.mark.parametrize("solver", SOLVERS)
def test_exact_data_with_no_damping_give_the_true_places(solver):
    scene = make_scene(noise_s=0, unit="ns")
    settings = {"solver.solverType": solver, "solver.dampingFactor": 0, "solver.absoluteLocationConstraint": 0}
    result = rtdd.relocate(scene.tables, MODEL, profile="scrtdd", settings=settings)
    assert apart_m(result.events, scene.truth).max() < 0.05
    assert abs(result.clusters.shiftTime[0]) < 0.01


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_cluster_does_not_feel_the_others(solver):
    scene, settings = make_scene(90, clusters=3, noise_s=0.01), {"solver.solverType": solver, "base": "scrtdd"}
    noisy = scene.picks.eventId % 3 == 0
    scene.picks.loc[noisy, "isotime"] = later(
        scene.picks.isotime[noisy], np.random.default_rng(1).normal(0, 0.1, noisy.sum())
    )
    together = rtdd.relocate(scene.tables, MODEL, settings=settings).events
    alone = rtdd.relocate(
        [scene.stations, scene.events[::3], scene.picks[scene.picks.eventId % 3 == 1]], MODEL, settings=settings
    ).events
    assert together.groupby("cluster").size().tolist() == [30, 30, 30]
    assert len(alone) == 30
    assert apart_m(alone, together).max() < 1e-6


@pytest.mark.parametrize("cutoff", [0, 4])
def test_svd_errors_cover_the_truth(cutoff):
    ratios = []
    for seed in range(8):
        scene = make_scene(60, seed=seed, noise_s=0.01, share_picked=0.85, stations=12)
        result = rtdd.relocate(
            scene.tables,
            MODEL,
            settings={
                "solver.solverType": "SVD",
                "solver.weighting": "biweight",
                PAIRS + "maxNumNeighbours": 40,
                "solver.dampingFactor": (0.02, 0.1),
                "solver.algoIterations": 10,
                "solver.downWeightingByResidual": cutoff,
            },
        )
        error_km = geometry.offsets_km(scene.truth[PLACE].to_numpy(), result.events[PLACE].to_numpy())
        sigma_km = result.events[["errorEast", "errorNorth", "errorDepth"]].to_numpy()
        assert result.covariances.diagonal(axis1=1, axis2=2)[:, :3] == pytest.approx(sigma_km**2)
        ratios.append((error_km - error_km.mean(axis=0)) / sigma_km)
    assert np.concatenate(ratios).std(axis=0) == pytest.approx(1, abs=0.2)


def test_an_svd_that_cannot_fit_is_refused_with_advice(relocate, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 300e6)
    run = relocate(make_scene(700).write(tmp_path / "in"), "--set", "solver.solverType=svd")
    run.refused("SVD", "700 events", "0.4 GB", "CG")
    assert "Iteration" not in run.err
