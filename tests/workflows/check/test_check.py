"""`rtdd check`, on catalogs with planted faults of known size and on sound ones."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from benchmarks.draws import draw
from rtdd.workflows.check import sample
from tests.scenes import MODEL, Scene, geographic, later, make_scene

BAD = "ST03"
TRUE_RATIO = 6 / 3.5
DELAYS_S = np.random.default_rng(2).normal(0, 0.04, 16)


@pytest.fixture
def check(cli):
    """The report on a scene or a folder, as the text under each title."""

    def run(catalog, *flags):
        done = cli("check", catalog.write(Path("in")) if isinstance(catalog, Scene) else catalog, *flags)
        assert (done.status, done.err) == (0, "")
        return dict(block.split("\n", 1) for block in done.out.split("\n\n"))

    return run


@pytest.fixture
def network():
    """Three clusters under 16 stations, whose delays are 0.04 s in P and 0.07 s in S."""
    scene = make_scene(90, stations=16, clusters=3, noise_s=0.03, share_picked=0.9)
    delay_s = DELAYS_S[scene.picks.stationCode.str[2:].astype(int)]
    scene.picks["isotime"] = later(scene.picks.isotime, delay_s * np.where(scene.picks.type == "S", 1.7, 1))
    return scene


def faults(report):
    return re.findall(r"^  \w+\.(\w+): (.*)", report["Stations"], re.MULTILINE)


def only_fault(report):
    ((station, text),) = faults(report)
    assert station == BAD
    return text


def number(pattern, text):
    return float(re.search(pattern.replace("#", r"([\d.,]+)"), text)[1].replace(",", ""))


def delay(scene, seconds, chosen=True, station=BAD):
    scene.picks["isotime"] = later(scene.picks.isotime, seconds * ((scene.picks.stationCode == station) & chosen))


def move(scene, east_km, north_km):
    row = scene.stations.stationCode == BAD
    centre = scene.stations.loc[row, ["latitude", "longitude"]].to_numpy()[0]
    scene.stations.loc[row, ["latitude", "longitude"]] = geographic(centre, np.array([[east_km, north_km, 0]]))[:, :2]


def swap(scene, chosen):
    scene.picks.loc[chosen, "type"] = scene.picks.type.map({"P": "S", "S": "P"})


def test_a_sound_catalog_is_counted_and_nothing_is_written(check, network, tmp_path):
    network.write(tmp_path / "in")
    before = sorted(tmp_path.rglob("*"))
    report = check("in")
    assert sorted(tmp_path.rglob("*")) == before
    assert "Recognised" in report["Read"]
    assert "90 events from 2020-03-1" in report["Contents"]
    assert f"{(network.picks.type == 'S').sum():,} S" in report["Contents"]
    assert "No fault found at 16 stations" in report["Stations"]
    assert report["Events"].startswith("  None")


def test_what_is_left_out_is_in_the_report(check, scene):
    scene.picks.loc[:2, "type"] = "PmP"
    scene.picks.loc[10, "stationCode"] = "GONE"
    text = check(scene)["Left out or doubtful on reading"]
    assert "3 picks left out: the phase label" in text
    assert "1 pick left out: unknown station" in text


@pytest.mark.parametrize("seconds", [1, -2.5, -86_400])
def test_a_clock_error_is_named_with_its_size(check, network, seconds):
    delay(network, seconds)
    pattern = f"^clock error: picks are # s {'late' if seconds > 0 else 'early'}"
    assert number(pattern, only_fault(check(network))) == pytest.approx(abs(seconds + DELAYS_S[3]), abs=0.05, rel=1e-5)


def test_bad_clocks_do_not_hide_each_other(check, network):
    for station in ("ST01", "ST07", "ST12"):
        delay(network, 1.5, station=station)
    assert [station for station, _ in faults(check(network))] == ["ST01", "ST07", "ST12"]


@pytest.mark.parametrize(("first", "last", "seconds"), [(31, 50, 0.3), (21, 90, 2)])
def test_a_clock_that_is_off_for_a_time_gets_its_dates(check, network, first, last, seconds):
    delay(network, seconds, network.picks.eventId.between(first, last))
    text = only_fault(check(network))
    assert number("^clock error: picks are # s late", text) == pytest.approx(seconds, abs=0.04)
    named = pd.to_datetime(re.findall(r"2020\S+", text), utc=True)
    true = pd.to_datetime(network.truth.isotime[[first - 1, last - 1]].tolist())
    assert np.abs((named - true).total_seconds()).max() < 250


def test_a_sensor_that_was_moved_is_not_called_a_clock(check, network):
    delay(network, np.where(network.picks.type == "S", 0.6 * TRUE_RATIO, 0.6), network.picks.eventId > 60)
    assert only_fault(check(network)).startswith("moved sensor")


def test_activity_that_moves_is_not_called_a_clock(check):
    scene = make_scene(90, stations=16, noise_s=0.01)
    structure_s = np.random.default_rng(3).normal(0, 0.15, 16)[scene.picks.stationCode.str[2:].astype(int)]
    scene.picks["isotime"] = later(scene.picks.isotime, structure_s * (scene.picks.eventId > 50))
    assert faults(check(scene)) == []


def test_a_wrong_position_is_put_right(check, network):
    move(network, 6, 8)
    text = only_fault(check(network))
    length_km, turn = (
        number("^wrong position: the picks put it # km away", text),
        np.radians(number("azimuth #°", text)),
    )
    off_km = np.hypot(length_km * np.sin(turn) + 6, length_km * np.cos(turn) + 8)
    assert off_km < 3 * number("± # km", text)
    assert off_km < 10 / 3  # the place is only given if it mends two thirds of the error


def test_a_lost_sign_is_suggested(check, network):
    network.stations.loc[network.stations.stationCode == BAD, "longitude"] *= -1
    assert only_fault(check(network)).endswith("is the sign of its longitude wrong?")


def test_p_alone_from_one_cluster_cannot_tell_clock_from_position(check):
    scene = make_scene(40, stations=16, noise_s=0.02)
    scene.picks = scene.picks[scene.picks.type == "P"].copy()
    delay(scene, 1)
    report = check(scene)
    assert only_fault(report).startswith("clock or position")
    assert "Not estimated" in report["Vp/Vs"]


def test_swapped_labels(check, network):
    at_station = network.picks.stationCode == BAD
    swap(network, at_station)
    assert only_fault(check(network)).startswith("P and S labels swapped")
    only_p = replace(network, picks=network.picks[~at_station | (network.picks.type == "P")])
    assert "P picks come when S is due" in only_fault(check(only_p))
    swap(network, ~at_station)
    assert "swapped throughout" in check(network)["Stations"]


@pytest.mark.parametrize("seed", [3, 6, 9, 10])
def test_structure_and_poor_starts_raise_no_alarm(check, seed):
    drawn = draw(seed)
    report = check(Scene(drawn.stations, drawn.events, drawn.picks, drawn.truth))
    assert "No fault found" in report["Stations"]
    assert faults(report) == []


def test_vp_vs_is_not_biased_by_noise_blunders_or_origin_times(check):
    """With this noise, a regression of S on P gives about 1.55."""
    scene, random = make_scene(400, stations=12, noise_s=0.4), np.random.default_rng(4)
    scene.picks["isotime"] = later(scene.picks.isotime, 4 * (random.random(len(scene.picks)) < 0.03))
    first = check(scene)["Vp/Vs"]
    assert number("# ±", first) == pytest.approx(TRUE_RATIO, abs=0.03)
    assert 0.003 < number("± #", first) < 0.03
    scene.events["isotime"] = later(scene.events.isotime, random.normal(0, 3, 400))
    assert check(scene)["Vp/Vs"] == first


def test_vp_vs_is_compared_with_the_model(check, scene):
    assert "1.714 along the same paths, which agrees" in check(scene, "--velocity-model", MODEL)["Vp/Vs"]
    assert "2.000 along the same paths, which is too high" in check(scene, "--velocity-model", "6,3")["Vp/Vs"]
    assert "model" not in check(scene)["Vp/Vs"]


def test_doubtful_events(check, scene):
    scene.events.loc[10:21, "depth"] = 10.0
    twin = scene.picks[scene.picks.eventId == 5].assign(eventId=99, isotime=lambda picks: later(picks.isotime, 0.02))
    close = scene.picks[scene.picks.eventId == 7].assign(eventId=98, isotime=lambda picks: later(picks.isotime, 1))
    copies = scene.events.iloc[[4, 6]].assign(id=[99, 98], isotime=lambda events: later(events.isotime, 0.5))
    scene.events = pd.concat([scene.events, copies])
    scene.picks = pd.concat([scene.picks.drop(scene.picks.index[scene.picks.eventId == 2][2:]), twin, close])
    few, placeholder, duplicate = check(scene)["Events"].splitlines()
    assert re.fullmatch(r"  1 event with too few picks to pair \(minNumPhases = \d+\): 2", few)
    assert placeholder.endswith("12 at 10 km")
    assert duplicate == "  1 pair of events may be one earthquake: 5 = 99"


def test_a_catalog_with_no_picks_gets_its_counts(check, scene, folder):
    files = f"{folder}/station.csv,{folder}/event.csv"
    assert "No picks" in check(files)["Contents"]
    report = check(files, "--differential-times", scene.write_dt_cc([(1, 2), (2, 3)]))
    assert "40 correlation times of 2 pairs: 20 P, 20 S" in report["Contents"]
    assert "27 events with too few" in report["Events"]
    assert "Stations" not in report


def test_spans_cross_the_date_line(check):
    text = check(make_scene(centre=(0.0, 180.0)))["Contents"]
    assert number(r"longitude 179\.\d+ to -179\.\d+ \(# km", text) < 4


def test_a_large_catalog_is_sampled(check, network, monkeypatch):
    monkeypatch.setattr(sample, "MOST_PICKS", 1200)
    delay(network, 2)
    report = check(network)
    assert 30 < number("from # of the events", report["Sample"]) < 60
    assert only_fault(report).startswith("clock error")


def test_bad_input_is_refused(cli, folder):
    cli("check", "nowhere").refused("nowhere", "no such file")
    cli("check", folder, "--xcorr", "xcorr.csv").refused("--xcorr")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=15, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(st.integers(1, 25), st.integers(1, 9), st.sampled_from([0.4, 1]), st.sampled_from([0, 0.05]), st.booleans())
def test_small_or_degenerate_catalogs_get_a_report(check, events, stations, share, noise_s, one_site):
    scene = make_scene(events, stations=stations, share_picked=share, noise_s=noise_s)
    if one_site:
        scene.stations = scene.stations.assign(latitude=46.0, longitude=7.0, elevation=0)
        scene.events = scene.events.assign(latitude=46.0, longitude=7.0, depth=0)
    if len(scene.picks):
        assert not re.search(r"\b(nan|inf)\b", "".join(check(scene).values()))


def test_calaveras_has_one_plain_step(check, reference):
    """NC.CDA's P residuals are −1.3 s through 1984 and +0.4 s after. BHR's and HBT's have two levels at all times."""
    found = dict(faults(check(reference / "calaveras")))
    assert number("P is # s early from 1984", found["CDA"]) == pytest.approx(1.75, abs=0.1)
    assert not {"BHR", "HBT"} & set(found)


@pytest.mark.parametrize("name", ["gamma", "adloc", "pyocto"])
def test_the_associators_samples_raise_no_alarm(check, reference, name):
    report = check(reference / "catalogs" / name)
    assert faults(report) == []
    assert 1.6 < number("# ±", report["Vp/Vs"]) < 1.9
