"""Picks find their waveforms however the two are named, and never another station's or instrument's."""

from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest

import rtdd
from rtdd.catalog.columns import Labels
from rtdd.waveforms.matching import instruments, split_channels
from tests.correlation.helpers import lag_errors_s, record, travel_s
from tests.scenes import MODEL


def correlate(scene, source, **options):
    return rtdd.relocate(scene.tables, MODEL, waveforms=source, **options)


def renamed(stream, rows=slice(None), late_s=0.0, **codes):
    """A copy of some events' records under other codes. An instrument that differs is `late_s` late."""
    copy = obspy.Stream(
        [trace for event in np.arange(12)[rows] for trace in stream[18 * event : 18 * event + 18]]
    ).copy()
    for trace in copy:
        trace.stats.update({name: code + trace.id[-1] * (name == "channel") for name, code in codes.items()})
        trace.stats.starttime += late_s
    return copy


def assert_all_right(scene, result):
    errors_s = lag_errors_s(scene, result.correlations)
    assert len(errors_s) == 792
    assert np.abs(errors_s).max() < 1e-3


@pytest.mark.parametrize(
    ("codes", "bands", "letters"),
    [
        (["HHZ", "EH1", ""], ["HH", "EH", ""], ["Z", "1", ""]),
        (["HH", "HN"], ["HH", "HN"], ["", ""]),
        (["HZ", "HN", "S Z"], ["H?", "H?", "S?"], ["Z", "N", "Z"]),
        (["Z", "HH?", "?"], ["", "HH", ""], ["Z", "", ""]),
    ],
)
def test_channel_codes_are_read_in_their_context(codes, bands, letters):
    assert [column.tolist() for column in split_channels(Labels.of(codes))] == [bands, letters]


@pytest.mark.parametrize(
    ("picked", "recorded", "assumed"),
    [
        ({"channelCode": "HZ"}, {}, "first and last"),
        ({"channelCode": "EHZ"}, {}, "stand in"),
        ({"channelCode": "Z"}, {"channel": "S"}, "name no channel"),
        ({}, {"channel": ""}, "stand in"),
        ({}, {"network": ""}, "no network"),
        ({"locationCode": "00"}, {"location": "10"}, "another location code"),
    ],
)
def test_looser_names(scene, stream, picked, recorded, assumed, caplog):
    caplog.set_level("INFO")
    scene.picks = scene.picks.assign(**picked)
    scene.stations["locationCode"] = picked.get("locationCode", "")
    assert_all_right(scene, correlate(scene, renamed(stream, **recorded)))
    assert caplog.text.count(assumed) == 1


@pytest.mark.parametrize("label", ["XX{}", "XX.{}", "XX_{}_--"])
def test_labels_that_begin_with_the_network(scene, stream, expected, label):
    for table in (scene.picks, scene.stations):
        table["networkCode"], table["stationCode"] = "", table.stationCode.map(label.format)
    other = renamed(stream, slice(0, 6), 0.07, network="YY")
    np.testing.assert_allclose(correlate(scene, stream + other).correlations.lag, expected.lag, atol=1e-5)


def test_files_named_by_an_id_with_no_network(scene, stream):
    Path("sac").mkdir()
    for number, trace in enumerate(renamed(stream, network="")):
        trace.write(f"sac/{trace.id}.{number}", "SAC")
    Path("sac/._ST00..HHZ.0").write_text("a Mac's note")
    result = correlate(scene, "sac")
    assert_all_right(scene, result)
    assert result.warnings == []


def test_another_networks_station_is_never_taken(scene, stream):
    strangers = renamed(stream, network="YY")
    mixed = obspy.Stream([trace for trace in stream if trace.stats.station != "ST01"]) + strangers
    table = correlate(scene, mixed).correlations
    assert (table.valid == (table.stationCode != "ST01")).all()
    scene.picks["networkCode"] = scene.stations["networkCode"] = ""
    result = correlate(scene, mixed)
    assert (result.correlations.valid == (table.stationCode == "ST01")).all()
    assert "660 not used: several networks" in str(result)


def test_a_borehole_sensor_does_not_stand_in_for_the_one_above_it(scene, stream):
    deep = scene.stations[:1].assign(locationCode="10", elevation=-500)
    scene.stations = pd.concat([scene.stations.assign(locationCode=""), deep])
    picks = scene.picks.assign(locationCode="")
    scene.picks = pd.concat([picks, picks.query("stationCode == 'ST00'").assign(locationCode="10")])
    for trace in stream.select(station="ST00"):
        trace.stats.location = "10"
    table = correlate(scene, stream).correlations.query("stationCode == 'ST00'")
    assert (table.valid == (table.locationCode == "10")).all()


def test_the_sensor_with_the_better_signal_is_taken(scene, stream):
    scene.picks["channelCode"] = ""
    result = correlate(scene, stream + renamed(record(scene, 200, noise=1), channel="HN"))
    assert_all_right(scene, result)
    assert set(result.correlation_summary.channels.str[-2:]) == {"HH"}


def test_events_are_compared_on_an_instrument_that_recorded_both(scene, stream):
    scene.picks["channelCode"] = np.where(scene.picks.eventId % 2, "HHZ", "BHZ")
    even, odd = renamed(stream, slice(1, None, 2), 0.04, channel="BH"), renamed(stream, slice(0, None, 2))
    assert_all_right(scene, correlate(scene, even + stream))
    assert_all_right(scene, correlate(scene, even + odd + renamed(stream, late_s=-0.02, channel="HN")))
    result = correlate(scene, even + odd)
    assert np.abs(lag_errors_s(scene, result.correlations)).max() < 1e-3
    assert "432 not used: no instrument recorded both events" in str(result)


def test_a_location_code_that_changes_is_one_instrument_but_two_that_take_turns_are_not(scene, stream, caplog):
    caplog.set_level("INFO")
    assert_all_right(
        scene, correlate(scene, renamed(stream, slice(5)) + renamed(stream, slice(5, None), location="00"))
    )
    assert caplog.text.count("was renamed") == 1
    turns = renamed(stream, slice(0, None, 2)) + renamed(stream, slice(1, None, 2), 0.04, location="10")
    errors_s = lag_errors_s(scene, correlate(scene, turns).correlations)
    assert (len(errors_s), np.abs(errors_s).max() < 1e-3) == (360, True)


def test_a_sensor_that_gives_way_to_two_is_neither():
    extents = {"X.A..HH": (0, 5), "X.A.00.HH": (6, 9), "X.A.10.HH": (6, 9), ".A..HH": (1, 4)}
    assert sorted(instruments(extents)) == [[".A..HH", "X.A..HH"], ["X.A.00.HH"], ["X.A.10.HH"]]


def test_the_users_map_decides(relocate, folder, scene, stream):
    for trace in stream.select(station="ST01"):
        trace.id = f"AB.OLD.20.EP{trace.id[-1]}"
    stream.write("a.mseed")
    Path("map.csv").write_text("station;channels\nXX.ST01;AB.OLD.20.EP?\nST02;none\nST77;AB.C..HH?\n")
    run = relocate(folder, "-I", "a.mseed", "--channel-map", "map.csv")
    assert "1 station not in the catalog, such as ST77" in run.err
    table = pd.read_csv("out/xcorr.csv")
    assert (table.valid == (table.stationCode != "ST02")).all()
    Path("map.csv").write_text("station,channels\nXX.ST01,OLD\n")
    relocate(folder, "-I", "a.mseed", "--channel-map", "map.csv").refused("map.csv, line 2", "NET.STA.LOC.CHA")
    relocate(folder, "-I", "a.mseed", "--channel-map", "gone.csv").refused("gone.csv", "no such file")


@pytest.mark.parametrize("letters", ["E", "N", "Z"])
def test_one_noisy_component_costs_no_pair(scene, stream, letters):
    random = np.random.default_rng(1)
    for trace in stream.select(channel=f"HH{letters}"):
        trace.data = random.normal(0, 3e4, len(trace)).astype(np.int32)
    assert_all_right(scene, correlate(scene, stream))


def test_one_sac_folder_is_catalog_and_waveforms(relocate, scene, stream):
    for number, trace in enumerate(stream):
        event, site = scene.truth.iloc[number // 18], scene.stations.iloc[number // 3 % 6]
        origin_s = obspy.UTCDateTime(event.isotime) - trace.stats.starttime
        p_s, s_s = origin_s + travel_s(scene, [event.id] * 2, [site.stationCode] * 2, "PS")
        header = {"o": origin_s, "a": p_s, "t0": s_s, "ka": "P", "kt0": "S", "stel": site.elevation}
        header |= {"evla": event.latitude, "evlo": event.longitude, "evdp": event.depth}
        trace.stats.sac = header | {"stla": site.latitude, "stlo": site.longitude}
        Path(f"events/{event.id}").mkdir(parents=True, exist_ok=True)
        trace.write(f"events/{event.id}/{trace.id}", "SAC")
    assert "792 of 792" in relocate("events", "-I", "events").err
    assert pd.read_csv("out/xcorr.csv").lag.abs().max() < 2e-3


def test_the_table_and_the_check_say_what_each_station_has(cli, relocate, folder, stream):
    for trace in stream.select(station="ST02")[:6]:
        trace.data = trace.data.clip(28_000, 32_000)
    obspy.Stream([trace for trace in stream if trace.stats.station != "ST01"]).write("a.mseed")
    relocate(folder, "-I", "a.mseed")
    table = pd.read_csv("out/xcorr-summary.csv", keep_default_na=False).query("phaseType == 'S'")
    assert table[["windows", "measured", "accepted", "channels", "reason"]][:3].values.tolist() == [
        [12, 66, 66, "XX.ST00..HH", ""],
        [0, 0, 0, "", "no waveform"],
        [10, 45, 45, "XX.ST02..HH", "the window is clipped"],
    ]
    lines = [" ".join(line.split()) for line in cli("check", folder, "-I", "a.mseed").out.splitlines()]
    assert "XX.ST01 S 0 of 12 - no waveform" in lines
    assert "XX.ST02 S 10 of 12 XX.ST02..HH the window is clipped" in lines
