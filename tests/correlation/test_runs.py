import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from obspy.core.inventory import Channel, Network, Station

import rtdd
from tests.correlation.helpers import KEY, dataselect, lag_errors_s, port, record, small_scene, travel_s, write_sds
from tests.scenes import MODEL, later

CC = "crossCorrelation."


@pytest.fixture
def archive(records):
    return write_sds(records, "sds")


def read_dt_cc(path):
    rows = []
    for words in map(str.split, Path(path).read_text().splitlines()):
        if words[0] == "#":
            pair = int(words[1]), int(words[2])
        else:
            rows.append((*pair, words[0], words[3], float(words[1]), float(words[2])))
    return pd.DataFrame(rows, columns=[*KEY, "dt", "weight"])


def test_correlation_recovers_lags_and_locations(relocate, cli, scene, folder, archive):
    relocate(folder, out="picks")
    assert relocate(folder, "-I", archive, "--dump-diagnostics").warnings() == []
    table = pd.read_csv("out/xcorr.csv")
    assert len(errors_s := lag_errors_s(scene, table)) == 66 * 12
    assert np.abs(errors_s).max() < 5e-4
    assert scene.error_m(pd.read_csv("out/reloc-event.csv")) < scene.error_m(pd.read_csv("picks/reloc-event.csv")) / 10
    assert next(Path("out").glob("multievent*/xcorr.csv")).read_text() == Path("out/xcorr.csv").read_text()
    equations = pd.read_csv(next(Path("out").glob("multievent*/cluster-1-final-double-difference.csv")))
    assert sorted(equations.xcorrCoefficient[equations.xcorrUsed]) == sorted(table.coefficient)

    # dt.cc counts from the input's origin times.
    assert cli("convert", folder, "--xcorr", "out/xcorr.csv", "--to", "hypodd", "--output", "dd").status == 0
    late_s = (
        (pd.to_datetime(scene.events.isotime) - pd.to_datetime(scene.truth.isotime))
        .dt.total_seconds()
        .set_axis(scene.events.id)
    )
    for times in map(read_dt_cc, ("out/dt.cc", "dd/dt.cc")):
        first, second = (
            travel_s(scene, ids, times.stationCode, times.phaseType) - late_s[ids].to_numpy()
            for ids in (times.eventId1, times.eventId2)
        )
        np.testing.assert_allclose(times.dt, first - second, atol=5e-4)
        np.testing.assert_allclose(times.merge(table).weight, times.merge(table).coefficient, atol=1e-4)
        assert len(times) == len(table)
    relocate(folder, "--differential-times", "out/dt.cc", out="again")
    again, first = (scene.errors_m(pd.read_csv(f"{name}/reloc-event.csv")) for name in ("again", "out"))
    assert np.abs(again - first).max() < 0.5


def test_known_shifts_of_real_waveforms(scene):
    """Each event gets the same real record, moved by a Fourier shift."""
    real, stream = obspy.read().detrend().taper(0.05), obspy.Stream()
    for pick in scene.picks.query("type == 'P'").itertuples():
        origin = obspy.UTCDateTime(scene.truth.isotime[pick.eventId - 1])
        whole, rest = divmod(travel_s(scene, [pick.eventId], [pick.stationCode], "P")[0] - 4.7, 0.01)
        for trace in real.copy():
            trace.data = np.fft.irfft(
                np.fft.rfft(trace.data) * np.exp(-2j * np.pi * np.fft.rfftfreq(3000, 0.01) * rest)
            )
            trace.id, trace.stats.starttime = f"XX.{pick.stationCode}..HH{trace.id[-1]}", origin + whole * 0.01
            stream += trace
    for profile in ("default", "scrtdd"):
        table = rtdd.relocate(
            scene.tables, MODEL, waveforms=stream, profile=profile, settings={CC + "enable": True}
        ).correlations
        errors_s = lag_errors_s(scene, table.query("phaseType == 'P'"))
        assert len(errors_s) > 350
        assert np.abs(errors_s).max() < 1e-3


@pytest.mark.parametrize(("rate_hz", "scale"), [(40, 1), (500, 1), (2e6, 1e-4)])
def test_the_default_suits_the_rate_and_the_distance(rate_hz, scale):
    scene, stream = small_scene(6, scale=scale, unit="ns"), record(small_scene(6), rate_hz * scale)
    for number, trace in enumerate(stream):
        origin = obspy.UTCDateTime(scene.truth.isotime[number // 18])
        trace.stats.starttime = obspy.UTCDateTime(ns=origin.ns + round((trace.stats.starttime - origin) * scale * 1e9))
        trace.stats.sampling_rate = rate_hz
    result = rtdd.relocate(scene.tables, MODEL, waveforms=stream)
    assert result.correlations.valid.mean() > 0.9
    assert np.percentile(np.abs(lag_errors_s(scene, result.correlations)), 95) < 1.5e-3 * scale


@pytest.mark.parametrize("component", ["Z", "N", "E", "H", "L2", "R", "T", "", "X,N"])
def test_each_component(scene, stream, component):
    table = rtdd.relocate(
        scene.tables, MODEL, waveforms=stream, settings={CC + "s-phase.components": component}
    ).correlations
    assert table.valid.mean() > 0.9
    assert np.percentile(np.abs(lag_errors_s(scene, table)), 95) < 1.5e-3


def test_rotation_uses_the_inventorys_orientations(cli, relocate, scene, folder, stream):
    """The sensors are turned, so their channels are 1 and 2. ObsPy rotates the untouched ones."""
    turned, angle = stream.select(component="Z").copy(), np.radians(35)
    for north, east in zip(stream.select(component="N"), stream.select(component="E"), strict=True):
        for letter, azimuth in (("1", angle), ("2", angle - np.pi / 2)):
            turned += obspy.Trace(
                np.rint(north.data * np.cos(azimuth) + east.data * np.sin(azimuth)).astype(np.int32),
                dict(north.stats, channel=f"HH{letter}"),
            )
    turned.write("a.mseed")
    sites = [
        Station(
            s.stationCode,
            s.latitude,
            s.longitude,
            0,
            [Channel(c, "", s.latitude, s.longitude, 0, 0, a, 0) for c, a in (("HH1", 35), ("HH2", 305))],
        )
        for s in scene.stations.itertuples()
    ]
    obspy.Inventory([Network("XX", sites)]).write("sites.xml", "STATIONXML")
    flags = ["-I", "a.mseed", "--set", CC + "s-phase.components=T", "--set", CC + "waveformFiltering.filterString="]
    assert "396 not used: the channels' orientation is unknown" in relocate(folder, *flags).err
    assert cli("--dump-wf", folder, *flags, "--inventory-db", "sites.xml").status == 0
    dumped, event, site = obspy.read("windows/XX.ST02..HH.S.mseed")[0], scene.events.iloc[0], scene.stations.iloc[2]
    back = obspy.geodetics.gps2dist_azimuth(site.latitude, site.longitude, event.latitude, event.longitude)[1]
    true = stream.select(station="ST02")[1:3].detrend("demean").rotate("NE->RT", back).select(component="T")[0]
    true = true.slice(dumped.stats.starttime, dumped.stats.endtime)
    assert dumped.id == "XX.ST02..HHT"
    np.testing.assert_allclose(
        dumped.data - dumped.data.mean(), true.data - true.data.mean(), atol=0.02 * true.data.max()
    )


def test_reuse_measures_only_what_is_new(relocate, scene, folder, archive):
    scene.events, scene.picks = scene.events[:11], scene.picks.query("eventId < 12")
    first = relocate(scene.write(Path("fewer")), "-I", archive, "--xcorr-cache", "out/xcorr.csv")
    assert "(660 pairs measured, 0 reused)" in first.err
    again = relocate("fewer", "--xcorr", "out/xcorr.csv", out="again")
    assert "(0 pairs measured, 660 reused)" in again.err
    assert again.warnings() == []
    assert Path("again/reloc-event.csv").read_text() == Path("out/reloc-event.csv").read_text()
    assert "(132 pairs measured, 660 reused)" in relocate(folder, "-I", archive, "--xcorr-cache", "out/xcorr.csv").err
    relocate("fewer", "--xcorr", "out/xcorr.csv")
    assert len(pd.read_csv("out/xcorr.csv")) == 792  # the file is replaced, and keeps the rows that were not needed


def test_reuse_knows_turned_rows_other_settings_and_moved_picks(relocate, scene, folder, archive):
    relocate(folder, "-I", archive)
    table = pd.read_csv("out/xcorr.csv")
    table.assign(eventId1=table.eventId2, eventId2=table.eventId1, lag=-table.lag).to_csv(
        "turned.csv", sep=";", decimal=","
    )
    relocate(folder, "--xcorr", "turned.csv", out="turned")
    assert Path("turned/reloc-event.csv").read_text() == Path("out/reloc-event.csv").read_text()
    (warning,) = relocate(folder, "--xcorr", "out/xcorr.csv", "--set", CC + "p-phase.winEnd=2", out="b").warnings()
    assert "other settings" in warning
    assert "p-phase.winEnd was auto, not 2" in warning
    scene.picks.loc[:0, "isotime"] = later(scene.picks.isotime[:1], 0.1)
    run = relocate(scene.write(Path("moved")), "--xcorr", "out/xcorr.csv", "-I", archive, out="c")
    assert "132 correlations not used: the event's picks have changed" in run.err
    assert np.abs(lag_errors_s(scene, pd.read_csv("c/xcorr.csv"))).max() < 1e-3


def test_bad_correlation_files(relocate, folder):
    header = "eventId1,eventId2,networkCode,stationCode,locationCode,phaseType,valid,coefficient,lag\n"
    for row, word in {
        "maybe,0.9,0": "valid",
        "true,90,0": "coefficient",
        "true,0.9,": "lag",
        "true,0.9": "cut off",
    }.items():
        Path("x.csv").write_text(f"{header}1,2,XX,ST00,,P,{row}")
        relocate(folder, "--xcorr", "x.csv").refused("x.csv, line 2", word)
    relocate(folder, "--xcorr", "gone.csv").refused("gone.csv")


def test_a_users_own_dt_cc_stays(relocate, folder, archive):
    assert relocate(folder, "-I", archive).warnings() == relocate(folder, "-I", archive).warnings() == []
    Path("out/dt.cc").write_text("mine")
    assert "dt.cc is left as it is" in relocate(folder, "-I", archive).warnings()[0]
    assert Path("out/dt.cc").read_text() == "mine"


def test_a_source_that_fails_halfway(relocate, folder, records, archive):
    broken = {"from the seventh request on"}
    with dataselect(records, lambda number, lines: 503 if broken and number > 6 else None) as server:
        flags = [
            "--threads",
            1,
            "-I",
            f"fdsnws://127.0.0.1:{port(server)}?retries=1",
            "--set",
            "performance.cacheWaveforms=false",
        ]
        run = relocate(folder, *flags)
        assert (run.status, "xcorr.partial" in run.err.splitlines()[-1]) == (1, True)
        relocate(folder, *flags, "--set", CC + "p-phase.winEnd=2").refused("xcorr.partial", "other settings")
        broken.clear()
        assert "(396 pairs measured, 396 reused)" in relocate(folder, *flags).err
    assert not Path("out/xcorr.partial").exists()
    relocate(folder, "-I", archive, out="whole")
    assert Path("out/reloc-event.csv").read_text() == Path("whole/reloc-event.csv").read_text()


def test_a_killed_run_goes_on(relocate, folder, records):
    release = threading.Event()

    def trouble(number, lines):
        if lines[0].split()[1] > "ST02":
            release.wait(60)

    with dataselect(records, trouble) as server:
        url = f"fdsnws://127.0.0.1:{port(server)}"
        command = [
            sys.executable,
            "-m",
            "rtdd",
            "--reloc-catalog",
            folder,
            "--velocity-model",
            MODEL,
            "-I",
            url,
            "--output-dir",
            "out",
        ]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
            deadline = time.monotonic() + 120
            while (
                not list(Path("out").glob("xcorr.partial/*.csv"))
                and time.monotonic() < deadline
                and process.poll() is None
            ):
                time.sleep(0.02)
            process.send_signal(signal.SIGKILL)
        saved = sum(len(pd.read_csv(path)) for path in Path("out").glob("xcorr.partial/*.csv"))
        release.set()
        server.asked.clear()
        run = relocate(folder, "-I", url)
    assert saved > 0
    assert f"({792 - saved} pairs measured, {saved} reused)" in run.err
    assert "made again" not in run.err
    assert pd.read_csv("out/xcorr.csv").valid.all()


def test_threads_change_nothing(relocate, folder, archive):
    for count in (1, 3):
        relocate(folder, "-I", archive, "--threads", count, out=count)
    assert Path("1/xcorr.csv").read_text() == Path("3/xcorr.csv").read_text()


def test_sumatra_agrees_with_pyrtdd(relocate, reference):
    folder = reference / "sumatra"
    keys = {"enable": "true", "p-phase.winEnd": 0.4, "s-phase.winEnd": 0.5, "s-phase.components": "N"}
    keys |= {
        f"{wave}-phase.{key}": value
        for wave in "ps"
        for key, value in (("winStart", -0.1), ("winScaling", 0), ("maxDelay", 0.15))
    }
    flags = [word for key, value in keys.items() for word in ("--set", f"{CC}{key}={value}")]
    relocate(folder, "--profile", "scrtdd", "-I", folder / "waveforms", *flags, model="3.75,2.17")
    ours, theirs = pd.read_csv("out/xcorr.csv"), pd.read_csv(folder / "expected/xcorr.csv")
    ours = pd.concat([ours, ours.assign(eventId1=ours.eventId2, eventId2=ours.eventId1, lag=-ours.lag)])
    both = theirs[(theirs.coefficient.abs() >= 0.8) & (theirs.lag.abs() <= 0.14)].merge(ours, "left", KEY)
    agree = (
        both.valid_y
        & ((both.lag_x - both.lag_y).abs() <= 0.003)
        & ((both.coefficient_x - both.coefficient_y).abs() <= 0.05)
    )
    assert len(both) > 500
    assert agree.mean() >= 0.95
