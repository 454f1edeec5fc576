"""Skipped cycles are found by triangles of events and by a pair's other stations."""

from itertools import combinations

import numpy as np
import obspy
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

import rtdd
from rtdd.correlation.consistency import Nodes, Rows, skipped_cycles
from rtdd.support.arrays import as_index, starts_of
from tests.correlation.helpers import lag_errors_s
from tests.scenes import MODEL, later

PERIOD_S = 0.12


def network(random, events, stations):
    """All pairs at all stations, with 1 ms of noise, and each row's two events and station."""
    places_km, sites_km = random.normal([0, 0, 8], 0.1, (events, 3)), random.normal(0, [15, 15, 0], (stations, 3))
    towards_km = (sites_km - places_km[:, None]).reshape(-1, 3)
    distance_km = np.linalg.norm(towards_km, axis=1)
    time_s = distance_km / 6 + np.repeat(random.normal(0, 0.3, events), stations)
    first, second, station = np.array(
        [(*pair, at) for pair in combinations(range(events), 2) for at in range(stations)]
    ).T
    node1, node2 = as_index(first * stations + station), as_index(second * stations + station)
    observed_s = time_s[node1] - time_s[node2] + random.normal(0, 1e-3, len(first))
    rows = Rows(starts_of(np.full(len(first) // stations, stations)), node1, node2, observed_s)
    nodes = Nodes(np.full(len(time_s), PERIOD_S), towards_km / distance_km[:, None] / 6)
    return rows, nodes, (first, second, station)


@given(st.integers(0, 10**6))
def test_triangles_find_just_the_skipped_pairs(seed):
    """One station is too few for the other check."""
    rows, nodes, _ = network(random := np.random.default_rng(seed), 15, 1)
    skipped = np.isin(np.arange(105), random.choice(105, 4))
    rows.time_s[skipped] += random.choice([-1, -0.5, 0.5, 1], skipped.sum()) * PERIOD_S
    unclosed, odd = skipped_cycles(rows, nodes, np.ones(105, bool))
    assert (unclosed == skipped).all()
    assert not odd.any()


def test_a_lone_open_triangle_loses_all_its_sides():
    rows, nodes, _ = network(np.random.default_rng(1), 3, 1)
    rows.time_s[0] += PERIOD_S
    assert skipped_cycles(rows, nodes, np.ones(3, bool))[0].all()


@given(st.integers(0, 10**6))
def test_other_stations_find_an_event_that_skips_in_all_its_pairs(seed):
    """Its triangles close. The station is the farthest, since the nearest alone may fix the depth."""
    rows, nodes, (first, second, station) = network(np.random.default_rng(seed), 6, 20)
    skipped = ((first == 2) | (second == 2)) & (station == np.abs(nodes.slowness[:20, 2]).argmin())
    rows.time_s[skipped] += np.where(first == 2, PERIOD_S, -PERIOD_S)[skipped]
    unclosed, odd = skipped_cycles(rows, nodes, np.ones(len(first), bool))
    assert not unclosed.any()
    assert (odd == skipped).all()


def test_a_run_rejects_the_lags_of_a_wrong_clock_and_a_rerun_agrees(relocate, scene, folder, stream):
    for trace in stream.select(station="ST03")[6:9]:
        trace.stats.starttime += 0.12
    stream.write("a.mseed")
    assert "22 not used: the lag disagrees" in relocate(folder, "-I", "a.mseed").err
    assert np.abs(lag_errors_s(scene, pd.read_csv("out/xcorr.csv"))).max() < 1e-3
    relocate(folder, "-I", "a.mseed", "--xcorr", "out/xcorr.csv", out="again")
    assert pd.read_csv("again/reloc-event.csv").equals(pd.read_csv("out/reloc-event.csv"))
    assert "792 of 792" in relocate(folder, "-I", "a.mseed", "--set", "crossCorrelation.checkLags=false").err


def test_a_small_event_under_a_large_one_does_not_take_its_lags(scene, stream):
    """Event 2 is moved to 0.15 s after event 1, whose records then hold both."""
    shift_s = obspy.UTCDateTime(scene.truth.isotime[0]) + 0.15 - obspy.UTCDateTime(scene.truth.isotime[1])
    for table, column in ((scene.truth, "id"), (scene.events, "id"), (scene.picks, "eventId")):
        table.loc[table[column] == 2, "isotime"] = later(table.isotime[table[column] == 2], shift_s)
    result = rtdd.relocate(scene.tables, MODEL, waveforms=stream[:18] + stream[36:])
    assert "another event's arrival" in str(result)
    assert np.mean(np.abs(lag_errors_s(scene, result.correlations)) > 0.01) < 0.02


def test_a_rewired_station_is_named(scene, stream):
    for trace in stream.select(station="ST04")[15:]:
        trace.data *= -1
    result = rtdd.relocate(scene.tables, MODEL, waveforms=stream)
    assert [text[:55] for text in result.warnings] == [
        f"The polarity of XX.ST04 for {wave} looks reversed from 2021-" for wave in "PS"
    ]
    assert np.abs(lag_errors_s(scene, result.correlations)).max() < 1e-3
