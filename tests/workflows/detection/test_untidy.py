"""Scans of archives whose names, clocks and wiring change."""

from dataclasses import replace

import numpy as np
import obspy
import pandas as pd
import pytest

import rtdd
from tests.correlation.helpers import continuous, small_scene, travel_s
from tests.correlation.test_damage import jittered
from tests.correlation.test_runs import read_dt_cc
from tests.scenes import PLACE


@pytest.fixture(scope="module")
def scene():
    """Eight events within some 50 m."""
    made = small_scene(8)
    middle, picks = made.truth[PLACE].mean().to_numpy(), made.picks
    made.truth[PLACE] = middle + np.random.default_rng(1).normal(0, 0.03, (8, 3)) * [1 / 111, 1 / 77, 1]
    origins = pd.to_datetime(made.truth.set_index("id").isotime)[picks.eventId].reset_index(drop=True)
    times = origins + pd.to_timedelta(travel_s(made, picks.eventId, picks.stationCode, picks.type), "s")
    picks["isotime"] = times.dt.strftime("%FT%T.%fZ").to_numpy()
    return replace(made, events=made.truth.assign(magnitude=1.0))


@pytest.fixture
def stream(scene):
    return obspy.Stream([continuous(scene, code, letter) for code in scene.stations.stationCode for letter in "ZNE"])


def scan(scene, stream, picks="eventId <= 2", **options):
    known = replace(scene, events=scene.events[:2], picks=scene.picks.query(picks))
    start = obspy.UTCDateTime(scene.truth.isotime[0])
    found = rtdd.detect(known.tables, stream, start - 10, start + 730, **options)
    late_s = (pd.to_datetime(found.events.time) - pd.to_datetime(scene.truth.isotime)).dt.total_seconds()
    assert late_s.abs().tolist() == pytest.approx([0] * 8, abs=0.1)
    return found, late_s.to_numpy()


def errors_s(scene, found, late_s):
    found.write("found")
    times, late_s = read_dt_cc("found/dt.cc"), np.r_[0, 0, 0, late_s[2:]]
    first, second = (
        travel_s(scene, ids, times.stationCode, times.phaseType) - late_s[ids]
        for ids in (times.eventId1, times.eventId2)
    )
    return times.assign(error=np.abs(times.dt - first + second))


def test_jittering_record_times(scene, stream):
    random = np.random.default_rng(1)
    found, late_s = scan(scene, obspy.Stream([part for trace in stream for part in jittered(trace, random)]))
    assert (found.events.channels == 18).all()
    assert errors_s(scene, found, late_s).error.max() < 0.005


def test_a_renamed_sensor_is_followed(scene, stream, caplog):
    caplog.set_level("INFO")
    change = stream[0].stats.starttime + 380
    after = stream.slice(change).copy()
    for trace in after:
        trace.stats.location = "00"
    for length_s in (1, 5000):
        found, _ = scan(scene, stream.slice(None, change - 0.01) + after, settings={"detection.chunkLength": length_s})
        assert (found.events.channels == 18).all()
    assert caplog.text.count("was renamed") == 2


def test_a_second_sensor_does_not_stand_in_for_the_first(scene, stream):
    other = stream.select(station="ST00").copy()
    for trace, first in zip(other, stream, strict=False):
        trace.stats.location = "10"
        first.trim(None, first.stats.starttime + 380)
    assert scan(scene, stream + other)[0].events.channels.tolist() == [18] * 4 + [15] * 4


def test_a_rewired_station_gives_a_warning_and_no_wrong_lag(scene, stream, caplog):
    for trace in stream.select(station="ST00"):
        trace.data[18_000:] *= -1
    times = errors_s(scene, *scan(scene, stream))
    assert times.error.max() < 0.002
    assert len(times.query("stationCode != 'ST00'")) == 13 * 10
    assert "The polarity of XX.ST00 looks reversed" in caplog.text


def test_a_lag_that_the_other_stations_contradict_is_left_out(scene, stream):
    """One station's clock is 0.1 s late for the last event."""
    for trace in stream.select(station="ST03"):
        trace.data[68_000:] = np.roll(trace.data[68_000:], 10)
    times = errors_s(scene, *scan(scene, stream))
    assert (len(times), times.error.max() < 0.002) == (13 * 12 - 4, True)


@pytest.mark.parametrize("waves", ["PS", "P", "S"])
def test_one_station_is_enough(scene, stream, waves):
    scan(scene, stream.select(station="ST01"), f"eventId <= 2 and stationCode == 'ST01' and type in {list(waves)}")


def test_templates_are_matched_as_for_correlation(scene, stream):
    labelled = {"networkCode": "", "stationCode": lambda table: "XX" + table.stationCode}
    picks = scene.picks.assign(**labelled, channelCode="HZ")
    found, _ = scan(replace(scene, stations=scene.stations.assign(**labelled), picks=picks), stream)
    assert (found.events.channels == 18).all()
