import json

import numpy as np
import pytest

from rtdd.support.errors import InputError

DEGREE_M = 6_371_000 * np.pi / 180
DAY = "2023-05-06T07:08:"


def detection(uid, **more):
    place = {"lat": 0.0, "lon": 179.95, "east_shift": 0.0, "north_shift": 0.0, "elevation": 500.0, "depth": 4500.0}
    return place | {"uid": uid, "time": DAY + "09.250000Z", "semblance": 0.75, "magnitudes": []} | more


def receiver(station, p_value=0.5, **more):
    model = {"time": DAY + "30Z"}
    observed = {"phase": "cake:P", "time": DAY + "11.500000+00:00", "detection_value": p_value}
    arrivals = {"cake:P": {"model": model, "observed": observed}, "cake:S": {"model": model, "observed": None}}
    place = {"lat": 0.25, "lon": 179.5, "elevation": 300.0, "depth": 100.0}
    return place | {"network": "NA", "station": station, "location": "00", "phase_arrivals": arrivals} | more


def lines(*objects):
    return "".join(json.dumps(each) + "\n" for each in objects)


EVENTS = lines(
    detection("a", east_shift=DEGREE_M / 10, magnitudes=[{"average": 1.5}]), detection("b", north_shift=-DEGREE_M / 5)
)
RECEIVERS = lines(
    {"event_uid": "b", "receivers": [receiver("A"), receiver("B", 0.1, north_shift=DEGREE_M / 4)]},
    {"event_uid": "a", "receivers": [receiver("A", 1.0)]},
)
FILES = {"detections.json": EVENTS, "detections_receivers.json": RECEIVERS}


def test_a_run(read_folder, plain):
    catalog = read_folder(FILES | {"detections.json.bak": EVENTS, "search.json": '{"project_dir": "."}'})
    assert catalog.events.place == pytest.approx(np.array([[0, -179.95, 4], [-0.2, 179.95, 4]]), abs=1e-6)
    assert np.array_equal(catalog.events.magnitude, [1.5, np.nan], equal_nan=True)
    names, _, places = zip(*plain(catalog)[1], strict=True)
    assert names == ("P at NA.A.00 for event b", "P at NA.B.00 for event b", "P at NA.A.00 for event a")
    assert np.array(places) == pytest.approx(np.array([[0.25, 179.5, -0.2], [0.5, 179.5, -0.2], [0.25, 179.5, -0.2]]))
    assert catalog.travel_times_s().tolist() == [2.25] * 3
    assert catalog.picks.uncertainty_s == pytest.approx([0.04, 0.2, 0.02])


def test_a_long_line_and_a_lost_event(read, caplog):
    many = {"event_uid": "a", "receivers": [receiver(f"S{number}") for number in range(400)]}
    catalog = read(FILES | {"detections_receivers.json": lines(many, {"event_uid": "c", "receivers": [receiver("A")]})})
    assert len(catalog.picks) == 400
    assert "1 pick left out: their event is not among the detections" in caplog.text


def test_a_receiver_that_moved(read):
    later = lines({"event_uid": "b", "receivers": [receiver("A", lat=1.0)]})
    catalog = read(FILES | {"detections_receivers.json": RECEIVERS.splitlines(keepends=True)[1] + later})
    assert catalog.stations.latitude[catalog.picks.station] == pytest.approx([0.25, 1])


def test_any_saving(read, plain, saving):
    assert plain(read({name: saving(text) for name, text in FILES.items()})) == plain(read(FILES))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("detections.json", EVENTS[:-9], "line 2: the JSON is damaged or cut off"),
        ("detections.json", EVENTS + "[1]", "line 3: found a value of another type"),
        ("detections.json", EVENTS + lines(detection("c", lat=91)), "line 3: lat: found 91"),
        ("detections.json", EVENTS + lines(detection("c", time="noon")), "line 3: time: found 'noon'"),
        ("detections.json", EVENTS * 2, "line 3: event id 'a' is repeated"),
        ("detections.json", lines(detection("c")), "found no detection 'b'"),
        ("detections.json", RECEIVERS, "name detections.json too"),
        ("detections_receivers.json", RECEIVERS.replace('"station"', '"sta"'), "line 1: found no key 'station'"),
        ("detections_receivers.json", RECEIVERS.replace('"observed"', '"other"'), "only modelled arrivals"),
    ],
)
def test_bad_input(read, name, text, message):
    with pytest.raises(InputError, match=message):
        read(FILES | {name: text})
