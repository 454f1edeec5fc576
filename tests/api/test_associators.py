"""GaMMA and PyOcto themselves associate the demo's picks, and their DataFrames go into rtdd as they come."""

import numpy as np
import pandas as pd
import pyproj
import pytest

import rtdd
from rtdd.cli.main import main
from tests.scenes import PLACE, cartesian

COUNT = 40
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert main(["demo", f"--events={COUNT}", "--no-waveforms", "--verbosity=0", "--output-dir", str(folder)]) == 0
    return folder


@pytest.fixture
def picked(demo):
    """The picks as a picker gives them, with no events, and the stations under the picker's ids."""
    picks, stations = (pd.read_csv(demo / name) for name in ("phase.csv", "station.csv"))
    picks["id"], stations["id"] = (table.networkCode + "." + table.stationCode + "." for table in (picks, stations))
    picks["time"], picks["score"] = pd.to_datetime(picks.isotime), 0.9
    return picks.sample(frac=1, random_state=1), stations[["id", "latitude", "longitude", "elevation"]]


def check(demo, catalog, their_id):
    """Each event is the true one that is nearest in time. Nearly all must be found, and end close to it."""
    result, truth = rtdd.relocate(catalog, demo / "model.csv"), pd.read_csv(demo / "truth.csv")
    events = result.events.merge(result.shifts)
    true_s, found_s = (pd.to_datetime(table.isotime).map(pd.Timestamp.timestamp) for table in (truth, events))
    truth = truth.iloc[np.abs(np.subtract.outer(found_s.to_numpy(), true_s.to_numpy())).argmin(axis=1)]
    before, after = (
        np.median(np.linalg.norm((off := cartesian(events[place]) - cartesian(truth[PLACE])) - off.mean(0), axis=1))
        for place in (["startLatitude", "startLongitude", "startDepth"], PLACE)
    )
    assert truth.id.nunique() >= 0.9 * COUNT
    assert after < min(before, 0.3)
    assert events.id.tolist() == events[their_id].tolist()
    return events


@pytest.mark.parametrize("with_latitudes", [False, True])
def test_pyocto(demo, picked, with_latitudes):
    pyocto = pytest.importorskip("pyocto")
    picks, stations = picked
    associator = pyocto.OctoAssociator.from_area(
        *((values.min(), values.max()) for values in (stations.latitude, stations.longitude)),
        zlim=(0, 20),
        time_before=30,
        velocity_model=pyocto.VelocityModel0D(5.6, 3.25, tolerance=1.0),
        n_threads=1,
    )
    associator.transform_stations(stations)
    columns = {"station": picks.id, "phase": picks.type, "time": picks.time.map(pd.Timestamp.timestamp)}
    events, assignments = associator.associate(pd.DataFrame({**columns, "probability": picks.score}), stations)
    if with_latitudes:
        associator.transform_events(events)

    catalog = rtdd.read_catalog(events=events, picks=assignments, stations=stations)
    assert len(catalog.picks) == len(assignments)
    theirs = associator.transform_events(events.copy())
    assert np.abs(cartesian(catalog.events[PLACE]) - cartesian(theirs[PLACE])).max() < 0.001
    check(demo, catalog, "idx")
    assert len(rtdd.relocate([events, assignments, stations], demo / "model.csv").events) >= 0.9 * COUNT


def test_gamma(demo, picked):
    association = pytest.importorskip("gamma.utils").association
    picks, stations = picked
    picks = pd.DataFrame({"id": picks.id, "timestamp": picks.time, "type": picks.type.str.lower(), "prob": picks.score})
    centre = {"lon_0": stations.longitude.mean(), "lat_0": stations.latitude.mean()}
    projection = pyproj.Proj(proj="aeqd", units="km", **centre)
    stations["x(km)"], stations["y(km)"] = projection(stations.longitude, stations.latitude)
    stations["z(km)"] = -stations.elevation / 1000
    limits = {"x(km)": (-40, 40), "y(km)": (-40, 40), "z(km)": (0, 20)}
    config = {
        **limits,
        "dims": list(limits),
        "bfgs_bounds": (*limits.values(), (None, None)),
        "vel": {"p": 5.6, "s": 3.25},
        **{"use_amplitude": False, "use_dbscan": True, "dbscan_eps": 8, "dbscan_min_samples": 3, "ncpu": 1},
        **{"oversample_factor": 1, "min_picks_per_eq": 8, "max_sigma11": 2.0},
    }
    events, assignments = association(picks, stations, config, method="BGMM")
    events = pd.DataFrame(events)
    assignments = pd.DataFrame(assignments, columns=["pick_index", "event_index", "gamma_score"])

    catalog = rtdd.read_catalog(events=events, picks=[picks, assignments], stations=stations)
    assert len(catalog.picks) == len(assignments)
    longitude, latitude = projection(events["x(km)"], events["y(km)"], inverse=True)
    assert (
        np.abs(cartesian(catalog.events[PLACE]) - cartesian(np.c_[latitude, longitude, events["z(km)"]])).max() < 0.001
    )
    check(demo, catalog, "event_index")

    joined = picks.join(assignments.set_index("pick_index")).fillna({"event_index": -1})  # as GaMMA's examples do
    assert len(rtdd.read_catalog(events=events, picks=joined, stations=stations).picks) == len(assignments)
