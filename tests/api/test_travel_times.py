import numpy as np
import pandas as pd
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.taup import TauPyModel

import rtdd
from tests.scenes import MODEL, PLACE, SPEED, cartesian

LAYERS = pd.DataFrame({"depth": [0, 10], "vp": [5.0, 8.0], "vs": [3.0, 4.5]})


def test_each_event_to_each_station(scene):
    times = rtdd.travel_times(MODEL, scene.events, scene.stations)
    assert len(times.drop_duplicates(["eventId", "stationCode", "phase"])) == len(times) == 30 * 10 * 2
    events = scene.events.set_index("id").loc[times.eventId, PLACE]
    sites = scene.stations.assign(depth=-scene.stations.elevation / 1000).set_index("stationCode")
    sites = sites.loc[times.stationCode, PLACE]
    length_km = np.linalg.norm(cartesian(events) - cartesian(sites), axis=1)
    np.testing.assert_allclose(times.travelTime, length_km / times.phase.map(SPEED))
    distance_m, azimuth, _ = gps2dist_azimuth(*events.iloc[45, :2], *sites.iloc[45, :2])
    assert (times.distance[45], times.azimuth[45]) == pytest.approx((distance_m / 1000, azimuth), rel=5e-3)
    one = rtdd.travel_times(MODEL, tuple(events.iloc[0]), scene.stations.iloc[:, :3].to_numpy(), phases="S")
    np.testing.assert_allclose(one.travelTime, times.travelTime[1:20:2])


def test_direct_and_head_waves_have_their_closed_forms():
    times = rtdd.travel_times(LAYERS, distance=[0, 4, 100], depth=4, phases="P")
    np.testing.assert_allclose(times.travelTime, [0.8, 32**0.5 / 5, 100 / 8 + 16 * (5**-2 - 8**-2) ** 0.5], rtol=2e-3)
    np.testing.assert_allclose(times.takeoffAngle, [180, 135, np.degrees(np.arcsin(5 / 8))], atol=0.2)
    assert rtdd.travel_times(LAYERS, distance=0, depth=4, elevation=1000).travelTime.tolist() == pytest.approx(
        [1, 5 / 3]
    )


def test_a_named_model_agrees_with_taup():
    expected = TauPyModel("iasp91").get_travel_times(10, 200 / 111.195, ["p", "P"])[0].time
    assert rtdd.travel_times("iasp91", distance=200, depth=10).travelTime[0] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"distance": 5}, "either events and stations, or distance= and depth="),
        ({"distance": -5, "depth": 1}, "distance: found .*-5"),
        ({"distance": [1, 2], "depth": [1, 2, 3]}, "matching shapes"),
        ({"distance": 5, "depth": 8000}, "metres"),
        ({"distance": 5, "depth": 8, "phases": "PmP"}, "phases: found 'PmP'"),
        ({"events": (120, 30, 5), "stations": (30, 120, 0)}, "swapped"),
        ({"events": (30, 120), "stations": (30, 120, 0)}, "events: expected a DataFrame, or rows"),
    ],
)
def test_wrong_arguments(arguments, words):
    with pytest.raises(rtdd.InputError, match=words):
        rtdd.travel_times(MODEL, **arguments)
