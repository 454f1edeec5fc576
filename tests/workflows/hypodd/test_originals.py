"""Against the outputs of ph2dt, hypoDD and their converters."""

import io
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from tests.scenes import PLACE, apart_m, cartesian
from tests.workflows.hypodd.helpers import iterations, links, located, table

CASES = {
    "hayward": ["hypoDD.inp", "hypoDD.inp.v1", "centroid.inp", "gap.inp", "stationmodels.inp", "model3d.inp"],
    "calaveras": ["hypoDD.inp"],
    "parkfield": ["hypoDD.inp", "model3d.inp"],
}


@pytest.mark.parametrize("name", CASES)
def test_ph2dt_links_are_the_originals(cli, reference, name):
    folder = reference / "hypodd" / name
    assert cli("ph2dt", folder / "ph2dt.inp").status == 0
    ours, theirs = Counter(links("dt.ct")), Counter(links(folder / "dt.ct"))
    assert (ours & theirs).total() >= 0.999 * max(ours.total(), theirs.total())
    assert table("station.sel")[0].tolist() == table(folder / "station.sel")[0].tolist()
    # The given lists have one decimal of magnitude, times in single precision, and some seconds past 60.
    for file in ("event.dat", "event.sel"):
        apart = np.abs(table(file) - table(folder / file))
        assert (apart.quantile(0.99) <= [0, 2, 1e-4, 1e-4, 0, 0.051, 0, 0, 0, 0]).all()


@pytest.mark.parametrize(("name", "control"), [(name, control) for name in CASES for control in CASES[name]])
def test_hypodd_gives_the_originals_answers(cli, reference, name, control):
    run, expected = (
        cli("hypodd", reference / "hypodd" / name / control),
        reference / "hypodd" / name / "expected" / control,
    )
    assert run.status == 0
    ours, theirs = located(), located(expected / "hypoDD.reloc")
    assert ours.id.tolist() == theirs.id.tolist()
    listed = located(expected / "hypoDD.loc")
    assert np.median(apart_m(ours, theirs)) <= (20 if "3d" in control else 5) < np.median(apart_m(listed, theirs))
    assert (
        np.abs(ours - theirs)
        .loc[:, 4:]
        .drop(columns=[7, 8, 9])
        .median()
        .le([20] * 3 + [0] * 5 + [0.01, 0] + [2] * 4 + [0.001] * 2 + [0])
        .all()
    )
    assert (
        np.abs(table("hypoDD.loc") - table(expected / "hypoDD.loc"))
        .median()
        .le([0, 1e-5, 1e-5, 0, 5, 5, 0.11] + [0] * 11)
        .all()
    )
    ours, theirs = (table(path).set_index(0) for path in ("hypoDD.sta", expected / "hypoDD.sta"))
    assert len(ours.index.symmetric_difference(theirs.index)) <= 1
    assert np.abs(ours - theirs).median().le([1e-4] * 4 + [1] * 4 + [5e-4] * 2 + [0]).all()

    ours, theirs = iterations(run.out), iterations((expected / "screen.txt").read_text())
    assert ours.shape == theirs.shape
    assert np.median(np.abs(ours - theirs)[:, [2, 3, 4, 5, 7, 9, 10, 11, 12, 13]], axis=0).max() <= 2
    if "CND" in run.out:
        assert np.median(np.abs(ours[:, -1] / theirs[:, -1] - 1)) <= 0.2


def test_svd_errors_and_every_other_output(cli, reference):
    folder = reference / "hypodd/hayward"
    cli("hypodd", folder / "hypoDD.inp")
    expected = folder / "expected/hypoDD.inp"
    for name in ("reloc", "reloc.001.001", "loc", "sta", "res", "src"):
        ours, theirs = (Path(path, f"hypoDD.{name}").read_text().splitlines()[0] for path in (".", expected))
        assert [at for at, letter in enumerate(ours) if letter == "."] == [
            at for at, letter in enumerate(theirs) if letter == "."
        ]
    for name in ("reloc", "reloc.001.001"):
        assert (
            (table(f"hypoDD.{name}") / table(expected / f"hypoDD.{name}"))[[7, 8, 9]].median() - 1
        ).abs().max() <= 0.1
    ours, theirs = (table(path).set_index([0, 2, 3, 4]) for path in ("hypoDD.res", expected / "hypoDD.res"))
    assert len(ours.index.intersection(theirs.index)) > 0.995 * max(len(ours), len(theirs))
    assert np.abs(ours - theirs).median().le([1e-6, 0, 0.1, 0.001, 1]).all()
    ours, theirs = (table(path).set_index([0, 3]) for path in ("hypoDD.src", expected / "hypoDD.src"))
    assert ours.index.isin(theirs.index).all()
    assert np.abs(ours - theirs).median().le([1e-4] * 3 + [0.005, 0.01, 0.02, 0.02, 0.001, 0.002] + [5e-4] * 6).all()
    assert len(list(Path().glob("hypoDD.reloc.001.*"))) == 13
    assert "IT   EV  CT  CC" in Path("hypoDD.log").read_text()


def test_the_borehole_example_with_the_elevations_that_its_times_were_made_for(cli, reference):
    """Its times, and the output shipped with it, are those of stations at sea level, whatever its station file says."""
    folder = reference / "hypodd/borehole"
    table(folder / "station.sel.z").assign(sea_level=0).drop(columns=3).to_csv(
        "station.sel.z", sep=" ", header=False, index=False
    )
    assert cli("hypodd", folder / "hypoDD.inp").status == 0
    error_km = cartesian(located()[PLACE]) - cartesian(located(folder / "expected/hypoDD.inp/hypoDD.reloc")[PLACE])
    assert np.median(np.linalg.norm(error_km - np.median(error_km, axis=0), axis=1)) <= 0.005


@pytest.mark.parametrize("name", ["hayward/El16", "calaveras/Calaveras"])
def test_ncsn2pha(cli, reference, name):
    assert cli("ncsn2pha", reference / f"hypodd/{name}.arc", "out.pha").status == 0
    assert Path("out.pha").read_text().split() == (reference / f"hypodd/{name}.pha").read_text().split()


def test_hista2ddsta(cli, reference, monkeypatch):
    monkeypatch.setattr(
        "sys.stdin", io.TextIOWrapper(io.BytesIO((reference / "hypodd/hypoinverse-stations.txt").read_bytes()))
    )
    assert cli("hista2ddsta").out == (reference / "hypodd/hypoinverse-stations.expected").read_text()


def test_archives_and_phase_files_are_catalogs(reference):
    folder = reference / "hypodd/calaveras"
    csv = rtdd.read_catalog(reference / "calaveras").picks
    archive, phases = (
        rtdd.read_catalog([folder / name, folder / "station.dat"]).picks for name in ("Calaveras.arc", "Calaveras.pha")
    )
    columns = ["eventId", "isotime", "type", "networkCode", "stationCode"]
    assert archive[columns].equals(csv[columns])
    assert phases.stationCode.tolist() == (csv.networkCode + csv.stationCode).tolist()


def test_correlation_times_improve_ridgecrest(reference):
    folder = reference / "ridgecrest-synthetic"
    pairs, errors_km = pd.read_csv(folder / "true-separations.csv"), []
    for times in (None, folder / "dt.cc.gz"):
        events = rtdd.relocate(folder, folder / "model.csv", differential_times=times).events.set_index("id")
        first, second = (cartesian(events[PLACE].reindex(pairs[side])) for side in ("id1", "id2"))
        errors_km.append(
            np.nanmean(np.abs(np.linalg.norm(first - second, axis=1) - np.hypot(pairs.horizontalKm, pairs.verticalKm)))
        )
    assert errors_km[1] < 0.8 * errors_km[0]
