"""Published files of GaMMA, ADLoc and PyOcto, against the values that their notes give."""

import logging

import numpy as np
import pandas as pd
import pytest

import rtdd
from tests.scenes import PLACE

ITALY = "2016-10-14 00:00:"
PYOCTO = ITALY + "09.124188", [42.808383, 13.213761, 6.835938], "ARRO", ITALY + "16.7"
SAMPLES = {
    "gamma": (14, 339, "2024-04-03 00:00:19.188", [23.81382, 121.60215, 31.05861], "SM06", "2024-04-03 00:00:24.84"),
    "adloc": (13, 460, ITALY + "09.143516", [42.809879, 13.215007, 4.720166], "T1245", ITALY + "10.51"),
    "pyocto": (42, 1540, *PYOCTO),
    "pyocto-local": (12, 434, *PYOCTO),
}


def seconds_after(moment, text):
    return (moment - pd.Timestamp(text, tz="UTC")).total_seconds()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_has_its_known_values(reference, name):
    events, picks, origin, place, station, arrival = SAMPLES[name]
    catalog = rtdd.read_catalog(reference / "catalogs" / name)
    event = catalog.events.iloc[0]
    pick = catalog.picks[catalog.picks.eventId == event.id].iloc[0]
    assert (len(catalog), len(catalog.picks), pick.stationCode, pick.type) == (events, picks, station, "P")
    assert event[PLACE].tolist() == pytest.approx(place, abs=1e-6)
    assert [seconds_after(event.isotime, origin), seconds_after(pick.isotime, arrival)] == pytest.approx(
        [0, 0], abs=2e-6
    )


def test_the_old_gamma_has_metres_and_no_picks(reference):
    catalog = rtdd.read_catalog(reference / "catalogs/gamma-2021")
    assert (len(catalog), len(catalog.picks)) == (30, 0)
    assert catalog.events[PLACE].iloc[0].tolist() == pytest.approx([35.710, -117.523, 16.411347])
    assert seconds_after(catalog.events.isotime[0], "2019-07-04 17:02:54.523") == 0


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("gamma", ["columns of GaMMA", "167 picks left out: associated with no event"]),
        ("adloc", ["columns of ADLoc", "46 picks left out: their event is not", "35 picks left out: masked"]),
        ("pyocto-local", ["columns of PyOcto", "transverse Mercator about 42.8000°, 13.2000°"]),
    ],
)
def test_the_log_says_what_was_assumed_and_left_out(reference, caplog, name, lines):
    caplog.set_level(logging.INFO, "rtdd")
    rtdd.read_catalog(reference / "catalogs" / name)
    assert [line for line in lines if line not in caplog.text] == []


def test_quakeflows_json_has_the_stations_of_the_table(reference):
    folder = reference / "catalogs/adloc"
    table, json = (
        rtdd.read_catalog([folder / "adloc_events.csv", folder / "adloc_picks.csv", folder / name]).stations
        for name in ("adloc_stations.csv", "stations.json")
    )
    assert len(json) == 60
    pd.testing.assert_frame_equal(table, json)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_relocates_with_one_command(reference, cli, name):
    run = cli("--reloc-catalog", reference / "catalogs" / name, "--output-dir", "out")
    assert run.status == 0, run.err
    events = pd.read_csv("out/reloc-event.csv")
    assert len(events) + len(pd.read_csv("out/not-relocated.csv")) == SAMPLES[name][0]
    assert len(events) >= 2 and np.isfinite(events[PLACE]).all(axis=None)
