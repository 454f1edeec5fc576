import numpy as np
import pytest

from rtdd.formats import registry

ITALY, RIDGECREST = "2016-10-14T00:00:", "2019-07-04T16:13:"
SAMPLES = {
    "real": (41, 1523, ITALY + "09.313", [42.8037, 13.2061, 6], "P at YR.ED03", ITALY + "13.46"),
    "real-2019-09": (20, 689, ITALY + "09.270", [42.802, 13.2112, 6], "P at IV.T1214", ITALY + "10.59"),
    "real-2019-06": (10, 320, ITALY + "09.264", [42.802, 13.2112, 6], "P at IV.CAMP", ITALY + "14.83"),
    "pal": (40, 796, RIDGECREST + "43.44", [35.7158, -117.501, 14.6], "P at CI.TOW2", RIDGECREST + "48.528"),
    "pal-raw": (20, 396, RIDGECREST + "42.9892", [35.69, -117.47, 9], "P at CI.TOW2", RIDGECREST + "48.528"),
}


@pytest.fixture
def samples(reference):
    return reference / "catalogs"


def check(catalog, events, picks, origin, place, pick, arrival):
    assert (len(catalog.events), len(catalog.picks)) == (events, picks)
    assert catalog.events.time.to_datetime64()[0] == np.datetime64(origin)
    assert catalog.events.place[0] == pytest.approx(place, abs=1e-9)
    assert catalog.describe_pick(0).startswith(pick)
    assert catalog.picks.time.to_datetime64()[0] == np.datetime64(arrival)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_has_its_known_values(samples, name):
    check(registry.read(registry.find_in(samples / name)), *SAMPLES[name])


def test_the_refined_sample(samples):
    catalog = registry.read(sorted((samples / "real").iterdir()))
    check(catalog, 41, 1523, ITALY + "09.328", [42.8091, 13.2122, 5.084], *SAMPLES["real"][4:])
    assert catalog.stations.place[catalog.picks.station[0]] == pytest.approx([42.603, 13.1903, -1.053])


@pytest.mark.parametrize("name", ["real", "real-2019-09", "real-2019-06"])
def test_the_list_of_events_agrees_with_the_picks_file(samples, name):
    listed, whole = (registry.read_events([samples / name / file]) for file in ("catalog_sel.txt", "phase_sel.txt"))
    assert np.array_equal(listed.place, whole.place)
    assert not listed.time.since(whole.time).any()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_relocates(samples, name, relocate, tmp_path):
    run = relocate(samples / name, model="5.8,3.36")
    assert run.status == 0, run.err
    assert len((tmp_path / "out/reloc-event.csv").read_text().splitlines()) > SAMPLES[name][0] / 2
