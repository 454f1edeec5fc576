"""The default profile on Dask: tiles give the answer of one process, and a lost worker changes nothing."""

import os
import signal
import threading
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import rtdd
from rtdd.catalog import links
from rtdd.inversion import system, tiles
from rtdd.inversion.weighting.adaptive import group_errors
from rtdd.pairing.shared_phases import Sharing
from rtdd.support import dask_cluster, lockstep
from rtdd.support.errors import RtddError
from tests.scenes import ERRORS, MODEL, PAIRS, apart_m, later, make_scene

# With few neighbours the tiles are many pairs apart, so a seam would have room to show.
SETTINGS = {PAIRS + "maxNumNeighbours": 5, "solver.tolerance": 1e-7}


@pytest.fixture(scope="module")
def dask():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "_FEWEST_ARRIVALS", 600)
    monkeypatch.setattr(group_errors, "_TOLERANCE", 1e-5)


@pytest.fixture
def no_network(monkeypatch):
    """The workers' hosts stand in this process, since thousands of rounds over Dask would take minutes."""

    def host(hub, worker):
        own = hosts.setdefault(worker, lockstep.Host())
        return SimpleNamespace(advance=lambda orders: SimpleNamespace(result=lambda timeout: own.advance(orders)))

    hosts = {}
    monkeypatch.setattr(dask_cluster, "worker_threads", lambda: 1)
    monkeypatch.setattr(lockstep._Hub, "_host", host)


def untidy_scene(clusters=1):
    """Noise that differs from place to place and from station to station, which tiles must learn together."""
    scene, random = make_scene(160, clusters=clusters, noise_s=0.01, share_picked=0.8), np.random.default_rng(1)
    picks, east = scene.picks, scene.truth.id[scene.truth.longitude > scene.truth.longitude.median()]
    noisy = picks.eventId.isin(east) | (picks.stationCode == picks.stationCode[0])
    picks["isotime"] = later(picks.isotime, random.normal(0, 0.02, len(picks)) * noisy + 0.5 * (picks.index % 53 == 0))
    picks.loc[noisy & (picks.index % 2 == 0), ["lowerUncertainty", "upperUncertainty"]] = 0.2
    return scene


def assert_alike(there, here):
    """Both solve the same equations. They differ by the solver's tolerance, and by the rounding of sums."""
    assert (apart_m(there.events, here.events) / 1000 / here.events[ERRORS].min(axis=1).to_numpy()).max() < 1e-3
    np.testing.assert_allclose(there.events[ERRORS], here.events[ERRORS], rtol=1e-3)
    np.testing.assert_allclose(there.picks.weight, here.picks.weight, atol=1e-3)
    pd.testing.assert_frame_equal(there.residuals, here.residuals, rtol=1e-3, atol=1e-5)
    columns = ["id", "cluster", "pickEquations", "correlationEquations"]
    assert there.events[columns].equals(here.events[columns])
    assert len(there.iterations) == len(here.iterations) and there.warnings == here.warnings


@pytest.mark.parametrize("case", ["one cluster", "five clusters", "correlation times", "a solved model"])
def test_tiles_give_the_answer_of_one_process(dask, no_network, caplog, case):
    scene, options = untidy_scene(5 if case == "five clusters" else 1), {"settings": SETTINGS}
    if case == "correlation times":  # only in the west, so that some tiles have none
        west = scene.truth.sort_values("longitude").id[:45].tolist()
        options["differential_times"] = scene.write_dt_cc([*pairwise(west)], noise_s=0.002)
    if case == "a solved model":
        options["settings"] = SETTINGS | {"velocityModel.solve": "1d", "velocityModel.stage": "terms"}
    with caplog.at_level("INFO", "rtdd"):
        there = rtdd.relocate(scene.tables, MODEL, scheduler=dask.scheduler_address, **options)
    assert "Solving in 4 tiles" in caplog.text and "Iteration  1/" in caplog.text
    assert_alike(there, rtdd.relocate(scene.tables, MODEL, **options))


def test_the_client_lists_only_a_sample_of_the_equations(dask, no_network, relocate, monkeypatch):
    def listed(self, arrivals, event1, event2, sizes):
        counts.extend([len(event1)] * (threading.current_thread() is threading.main_thread()))
        return real(self, arrivals, event1, event2, sizes)

    counts, real = [], Sharing.listed
    monkeypatch.setattr(Sharing, "listed", listed)
    monkeypatch.setattr(
        "rtdd.inversion.sample.Sample.of.__func__.__defaults__", (lambda count: np.arange(0, count, 999),)
    )
    run = relocate(untidy_scene().write(Path("in")), "--scheduler", dask.scheduler_address)
    assert run.status == 0 and "tiles" in run.err
    assert 0 < sum(counts) < 160


def test_a_lost_worker_costs_only_its_tiles_and_changes_nothing(dask, caplog):
    def progress(stage, done, total):
        if stage == "Relocating" and done == 2 and not killed:
            with Client(dask, set_as_default=False) as client:
                killed.append(min(client.run(os.getpid).values()))
            os.kill(killed[0], signal.SIGKILL)

    scene, killed = untidy_scene(), []
    options = {"settings": {"solver.algoIterations": 3, "solver.tolerance": 0.01}, "scheduler": dask.scheduler_address}
    whole = rtdd.relocate(scene.tables, MODEL, **options)
    broken = rtdd.relocate(scene.tables, MODEL, progress=progress, **options)
    assert killed and "its 2 parts of 4 begin again" in caplog.text
    pd.testing.assert_frame_equal(broken.events, whole.events, check_exact=True)


def test_work_that_needs_all_equations_stays_here_and_says_so(dask):
    result = rtdd.relocate(untidy_scene().tables, MODEL, bootstrap=2, scheduler=dask.scheduler_address)
    assert any("not on Dask: --bootstrap" in warning for warning in result.warnings)
    assert result.events.bootstrapEast.notna().all()


@pytest.mark.parametrize(("fault", "words"), [("raise RtddError('no table')", "no table"), ("os._exit(1)", "died")])
def test_a_part_that_fails_or_kills_every_worker_ends_the_run(dask, fault, words):

    code = f"import os; from rtdd.support.errors import RtddError; {fault}"

    class Fault:
        def __reduce__(self):
            return exec, (code,)

    with dask_cluster.connected(dask.scheduler_address), pytest.raises(RtddError, match=words):
        list(lockstep.run_in_step(max, lambda number: Fault(), 1, print))


@pytest.mark.parametrize("profile", ["default", "scrtdd"])
def test_the_narrow_numbers_of_a_large_system_give_the_same_places(monkeypatch, profile):
    scene = untidy_scene(2)
    wide = rtdd.relocate(scene.tables, MODEL, profile=profile)
    for module, name in ((links, "MANY_EQUATIONS"), (system, "MANY_EQUATIONS"), (system, "_LARGE_EQUATIONS")):
        monkeypatch.setattr(module, name, 0)
    narrow = rtdd.relocate(scene.tables, MODEL, profile=profile)
    assert narrow._relocation.inversion.system.links.slot1.itemsize == 1
    assert (apart_m(narrow.events, wide.events) / 1000 / wide.events[ERRORS].min(axis=1).to_numpy()).max() < 0.01
