import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from distributed import LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from obspy.signal.cross_correlation import correlate_template

import rtdd
from rtdd.correlation.matched_filter import Channel, Template, stack
from tests.correlation.helpers import SHAPE, travel_s, wavelet
from tests.scenes import MODEL, PLACE, apart_m, make_scene

START = obspy.UTCDateTime("2020-03-13T23:58:00")
SPAN = ("--begin", "2020-03-13T23:58:00", "--end", "2020-03-14T00:35:00")


def seconds(times, start=START):
    return (pd.to_datetime(times) - pd.Timestamp(str(start))).dt.total_seconds().to_numpy()


def swarm():
    """Three known events, and six more about each at some 80 m, one every 100 s."""
    scene, random = make_scene(21, stations=8, noise_s=0.001), np.random.default_rng(3)
    offsets = random.normal(0, 0.05, (18, 3)) * [1 / 111, 1 / 77, 1]
    scene.truth.loc[3:, PLACE] = np.tile(scene.truth[PLACE][:3], (6, 1)) + offsets
    known = scene.truth[:3].assign(magnitude=2.0)
    return scene, replace(scene, events=known, picks=scene.picks[scene.picks.eventId <= 3])


def continuous(scene, sizes, events=None):
    random, stream, time_s = np.random.default_rng(5), obspy.Stream(), np.arange(225_000) / 100
    for number, code in enumerate(scene.stations.stationCode):
        waves, lead_s = np.zeros((2, len(time_s))), random.integers(100) * 1e-4
        for event, origin_s, size in zip(scene.truth.id, seconds(scene.truth.isotime), sizes, strict=True):
            for wave, at_s in enumerate(origin_s + travel_s(scene, [event] * 2, [code] * 2, "PS")):
                rows = slice(int(100 * at_s) - 2, int(100 * at_s) + 300)
                shape = number + 100 * (event in (events or ()))
                waves[wave, rows] += size * wavelet(time_s[rows] + lead_s - at_s, shape, wave)
        for letter, shape in SHAPE.items():
            data = 1e3 * (shape @ waves + random.normal(0, 0.01, len(time_s))) + 3e4
            header = {"network": "XX", "station": code, "channel": f"HH{letter}", "sampling_rate": 100}
            stream += obspy.Trace(data.astype(np.int32), header | {"starttime": START + lead_s})
    return stream


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    (scene, known), folder = swarm(), tmp_path_factory.mktemp("data")
    (folder / "waves").mkdir()
    for trace in continuous(scene, [1] * 3 + [0.1] * 18):
        trace.write(folder / "waves" / trace.id, "MSEED")
    return "detect", "--templates", known.write(folder / "known"), "-I", folder / "waves", *SPAN


@given(st.integers(0, 1000), st.integers(16, 200), st.sampled_from([1, 1e6]))
def test_the_sums_are_obspys(seed, length, loudness):
    random = np.random.default_rng(seed)
    data, offsets = random.normal(0, 1, (3, 6000)).astype(np.float32), random.integers(0, 50, 3)
    data[:, 5000:5300] *= loudness
    windows = random.normal(0, 1, (3, length))
    windows -= windows.mean(axis=1, keepdims=True)
    windows /= np.linalg.norm(windows, axis=1, keepdims=True)
    template = Template(np.arange(3), offsets, windows.astype(np.float32), np.ones(3))
    total, live = stack(template, [Channel(row, length) for row in data], 7, 4500)
    parts = (data[at, 7 + offsets[at] :][: 4499 + length].astype(float) for at in range(3))
    assert total == pytest.approx(sum(map(correlate_template, parts, windows)), abs=1e-4)
    assert (live == 3).all()


def test_planted_events_are_found_and_relocated(cli, relocate, data):
    scene, _ = swarm()
    run = cli(*data, "--relocate", "--velocity-model", MODEL, "--output-dir", "out")
    assert run.status == 0, run.err
    found = pd.read_csv("out/detections.csv")
    assert seconds(found.time) == pytest.approx(seconds(scene.truth.isotime), abs=0.1)
    assert found.coefficient[:3].tolist() == [1, 1, 1]
    assert found.catalogEvent.dropna().tolist() == [1, 2, 3]
    assert found.magnitude.tolist() == pytest.approx([2] * 3 + [1] * 18, abs=0.05)
    placed = pd.read_csv("out/reloc-event.csv").assign(id=scene.truth.id)[3:]
    unmoved = scene.truth.set_index("id").loc[found.template].assign(id=scene.truth.id.tolist())[3:]
    assert np.median(apart_m(placed, scene.truth)) < np.median(apart_m(unmoved, scene.truth)) / 3
    assert relocate("out", "--differential-times", "out/dt.cc", out="again").status == 0
    assert Path("again/reloc-event.csv").read_bytes() == Path("out/reloc-event.csv").read_bytes()


def test_faults_in_the_data_cause_no_false_or_lost_detection():
    scene, known = swarm()
    # Event 9 is a large one like the templates, and event 15 a large one unlike them.
    stream = continuous(scene, [1] * 3 + [0.1] * 5 + [1e4] + [0.1] * 5 + [1e4] + [0.1] * 6, events=[15])
    for trace in stream:
        trace.data[[47_000, 52_450]] += 10**8
        trace.data[66_000:70_000] = 0
        trace.data[77_000:] += 10**5
    for trace in stream[:9]:
        trace.data[110_000:125_000] = 7
    stream = stream[:15] + stream[15:].cutout(START + 1700, START + 1890.337)
    stream.cutout(START + 2050, START + 2090)
    known.picks = known.picks[(known.picks.eventId != 3) | (known.picks.stationCode == "ST00")]
    results = [
        rtdd.detect(known.tables, stream, START, START + 2240, settings={"detection.chunkLength": length})
        for length in (1, 5000)
    ]
    assert results[0].unused_templates.id.tolist() == [3]
    found = results[0].events
    wanted = seconds(scene.truth.isotime[scene.truth.id % 3 != 0])
    apart_s = np.abs(seconds(found.time)[:, None] - seconds(scene.truth.isotime[scene.truth.id != 15]))
    assert apart_s.min(axis=1).max() < 0.2
    assert np.abs(seconds(found.time)[:, None] - wanted).min(axis=0).max() < 0.1
    pd.testing.assert_frame_equal(found, results[1].events, rtol=0, atol=2e-4)
    assert len(results[0].relocate(MODEL).events) >= len(wanted)


def test_a_scan_resumes_and_runs_on_dask(cli, data):
    dying = """
import os, sys
from rtdd.cli.main import main
from rtdd.workflows import checkpoint
checkpoint._FIRST_AFTER_S, save = 0, checkpoint.Checkpoint.save
checkpoint.Checkpoint.save = lambda *given: (save(*given), os.kill(os.getpid(), 9))
main(sys.argv[1:])
"""
    assert cli(*data, "--output-dir", "whole").status == 0
    assert subprocess.run([sys.executable, "-c", dying, *data, "--output-dir", "out"]).returncode == -signal.SIGKILL
    cli(*data, "--output-dir", "out", "--resume", "--set", "detection.threshold=9").refused("cannot resume")
    assert "Going on after" in cli(*data, "--output-dir", "out", "--resume").err
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as dask:
        assert cli(*data, "--output-dir", "dask", "--scheduler", dask.scheduler_address).status == 0
        assert dask.scheduler.n_tasks > 2
    whole, *others = (
        {path.name: path.read_bytes() for path in Path(name).iterdir()} for name in ("whole", "out", "dask")
    )
    assert others == [whole, whole]


def test_slips_are_refused_and_a_quiet_span_is_no_error(cli, data):
    cli(*data, "--end", "2020-03-13").refused("before end")
    cli(*data, "--begin", "soon").refused("begin", "soon")
    cli(*data, "--begin", "2021-01-01", "--end", "2021-01-01T01:00:00").refused("no data")
    cli(*data, "--set", "detection.minSNR=1e6").refused("no event makes a template")
    cli(*data, "--output-dir", data[2]).refused("overwritten")
    assert cli(*data, "--end", "2020-03-13T23:59:00").status == 0
    assert pd.read_csv("detections.csv").empty


def test_sumatra_events_in_noise(reference):
    """On the median channel, a copy's RMS over the second after the pick is 1 to 4 times the noise's."""
    folder, random = reference / "sumatra", np.random.default_rng(1)
    stations, events, picks = (pd.read_csv(folder / f"{name}.csv") for name in ("station", "event", "phase"))
    events = events[:18:3].assign(magnitude=1.0)
    picks, planted, sums = picks[picks.eventId.isin(events.id)], [], {}
    for number, event in enumerate(list(events.itertuples()) * 8):
        origin, own = obspy.UTCDateTime(event.isotime), picks[picks.eventId == event.id]
        whole = obspy.read(folder / f"waveforms/{event.id}.mseed").detrend()
        levels = [
            trace.slice(at := obspy.UTCDateTime(pick.isotime), at + 1).data.std()
            for pick in own.itertuples()
            for trace in whole.select(station=pick.stationCode, channel=pick.channelCode)
        ]
        size, at_s = (1, 1, 2, 4)[number // 12] / np.median(levels), 20 + 18 * number + random.integers(500) / 500
        for trace in whole.slice(origin - 1, origin + 8).taper(0.05):
            first = round((at_s + (trace.stats.starttime - origin)) * 500)
            data = sums.setdefault(trace.id, random.normal(0, 1, 450_000) if trace.id not in sums else None)
            data[first : first + len(trace)] += size * trace.data
        planted.append((at_s, 1 + np.log10(size)))
    header = {"sampling_rate": 500, "starttime": START}
    names = ("network", "station", "location", "channel")
    stream = obspy.Stream(
        [obspy.Trace(data, header | dict(zip(names, name.split("."), strict=True))) for name, data in sums.items()]
    )
    found = rtdd.detect(
        [stations, events, picks], stream, START, START + 900, template_waveforms=folder / "waveforms"
    ).events
    at_s, magnitude = np.array(planted).T
    apart_s = np.abs(seconds(found.time) - at_s[:, None])
    hit = apart_s.min(axis=1) <= 0.1
    assert hit.mean() >= 0.95
    # The record of event 3262 holds a small event of its own, 4.5 s later.
    others_s = seconds(found.time)[apart_s.min(axis=0) > 0.1]
    assert all(np.abs(other_s - at_s[4::6] - 4.5).min() < 0.3 for other_s in others_s)
    assert found.magnitude[apart_s.argmin(axis=1)[hit]].tolist() == pytest.approx(magnitude[hit], abs=0.2)
