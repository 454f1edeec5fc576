"""The default profile on published catalogs, against their truth or the best reference that there is."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

import rtdd
from tests.scenes import ERRORS, PLACE, cartesian

KNOWN_MISS = pytest.mark.xfail(strict=True, reason="a known miss: see docs/performance.md")


@cache
def relocated(folder, times=None):
    return rtdd.relocate(folder, folder / "model.csv", differential_times=times and folder / times).events


def separation_errors_m(events, folder):
    """Horizontal and vertical: the mean over events of the RMS error in their distances from events within 2 km."""
    events = events.set_index("id")
    pairs = pd.read_csv(folder / "true-separations.csv").query("id1 in @events.index and id2 in @events.index")
    first, second = (events.loc[ids, PLACE].to_numpy() for ids in (pairs.id1, pairs.id2))
    flat_km = np.linalg.norm(cartesian(first * [1, 1, 0]) - cartesian(second * [1, 1, 0]), axis=1)
    errors_km = np.c_[flat_km - pairs.horizontalKm, np.abs(first[:, 2] - second[:, 2]) - pairs.verticalKm]
    squared = pd.DataFrame(np.tile(errors_km**2, (2, 1))).groupby(np.r_[pairs.id1, pairs.id2]).mean()
    return 1000 * np.sqrt(squared).mean().to_numpy()


@pytest.mark.parametrize(
    ("times", "axis", "hypodd_m"),
    [
        (None, 0, 139),
        (None, 1, 222),
        ("dt.cc.gz", 0, 83),
        pytest.param("dt.cc.gz", 1, 146, marks=KNOWN_MISS),
    ],
)
def test_ridgecrest_is_as_good_as_hypodds(reference, times, axis, hypodd_m):
    folder = reference / "ridgecrest-synthetic"
    assert len(events := relocated(folder, times)) >= 980
    before_m = separation_errors_m(pd.read_csv(folder / "event.csv"), folder)[axis]
    assert separation_errors_m(events, folder)[axis] <= hypodd_m < before_m


def test_correlation_times_improve_ridgecrest(reference):
    folder = reference / "ridgecrest-synthetic"
    from_picks, with_times = (separation_errors_m(relocated(folder, times), folder) for times in (None, "dt.cc.gz"))
    assert (with_times < 0.8 * from_picks).all()


def calaveras_errors_m(events, reference):
    """Relative and absolute, against hypoDD's result from correlation times, which are many times as precise."""
    path = reference / "hypodd/calaveras/expected/hypoDD.inp/hypoDD.reloc"
    true = cartesian(pd.read_csv(path, sep=r"\s+", header=None, index_col=0).loc[events.id, [1, 2, 3]])
    error_m, nearest = 1000 * (cartesian(events[PLACE]) - true), KDTree(true).query(true, 11)[1][:, 1:]
    relative_m = np.linalg.norm(error_m[nearest] - error_m[:, None], axis=2)
    return np.array([np.median(relative_m), np.median(np.linalg.norm(error_m, axis=1))])


def test_picks_alone_halve_the_errors_of_calaveras(reference):
    events, listed = relocated(reference / "calaveras"), pd.read_csv(reference / "calaveras/event.csv")
    assert len(events) >= 0.98 * len(listed)
    assert (calaveras_errors_m(events, reference) < calaveras_errors_m(listed, reference) / 2).all()


@KNOWN_MISS
def test_calaveras_is_as_good_as_hypodds(reference):
    assert calaveras_errors_m(relocated(reference / "calaveras"), reference)[0] <= 108


def test_a_rough_model_does_not_move_calaveras(reference):
    shift = rtdd.relocate(reference / "calaveras", (6.0, 3.5)).clusters
    assert np.linalg.norm(shift[["shiftEast", "shiftNorth", "shiftDepth"]]) < 0.1


def test_calaveras_errors_agree_with_the_bootstrap(reference):
    events = rtdd.relocate(reference / "calaveras", reference / "calaveras/model.csv", bootstrap=20).events
    for error in ERRORS:
        assert 1 / 1.5 < (events[error] / events[error.replace("error", "bootstrap")]).median() < 1.5
