import pickle
import sqlite3
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest

import rtdd
from benchmarks.servers import free_port
from rtdd.waveforms.miniseed import Records, decode
from rtdd.waveforms.traces import Request
from tests.correlation.helpers import dataselect, lag_errors_s, port, records_of, seedlink, write_sds
from tests.scenes import MODEL


def correlate(scene, source, **options):
    return rtdd.relocate(scene.tables, MODEL, waveforms=source, **options).correlations


def assert_alike(found, expected):
    assert expected.valid.all()
    pd.testing.assert_frame_equal(found, expected, atol=2e-4, rtol=0)


@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2", "INT32", "FLOAT64"])
@pytest.mark.parametrize(
    ("order", "size", "rate_hz"), [(">", 512, 100), ("<", 256, 0.1), (">", 4096, 19.999), ("<", 512, 40_000)]
)
def test_records_read_as_obspy_reads_them(encoding, order, size, rate_hz):
    data = np.random.default_rng(1).integers(-9999, 9999, 5000).astype(float if encoding == "FLOAT64" else np.int32)
    header = {"network": "N", "station": "ABCDE", "location": "01", "channel": "HHZ", "sampling_rate": rate_hz}
    trace = obspy.Trace(data, header | {"starttime": obspy.UTCDateTime("2024-02-29T23:59:58.123456")})
    trace.write("a.mseed", encoding=encoding, byteorder=order, reclen=size)
    (trace,) = obspy.read("a.mseed")
    start, end = (np.array([(trace.stats.starttime + (at - 0.5) * trace.stats.delta).ns]) for at in (1000, 4000))
    traces = decode(
        [Records.scan(np.fromfile("a.mseed", np.uint8)).wanted(Request("N", "ABCDE", "01", ("HH?",), start, end), "a")]
    )
    cuts = traces.cut("N.ABCDE.01.HHZ", start, end)
    np.testing.assert_array_equal(cuts.samples[0], data[1000:4000])
    assert cuts.first_ns[0] == pytest.approx((trace.stats.starttime + 1000 * trace.stats.delta).ns, abs=60_000)
    assert cuts.rate_hz[0] == pytest.approx(trace.stats.sampling_rate, rel=1e-7)


def test_an_archive_across_new_years_midnight(scene, records, expected):
    assert_alike(correlate(scene, write_sds(records, "sds")), expected)
    assert_alike(correlate(scene, "sds"), expected)


def test_a_file_of_shuffled_and_repeated_records(scene, records, expected):
    order = np.random.default_rng(1).permutation(2 * len(records)) // 2
    Path("all [1].ms").write_bytes(b"".join(records[at][3] for at in order))
    assert_alike(correlate(scene, "file://all [1].ms"), expected)


def test_a_folder_of_several_formats(scene, stream, expected, caplog):
    Path("data/more").mkdir(parents=True)
    for number, trace in enumerate(stream.select(station="ST00")):
        trace.write(f"data/more/[{number}].sac", "SAC")
    obspy.Stream([trace for trace in stream if trace.stats.station != "ST00"]).write("data/rest", "MSEED")
    Path("data/notes.txt").write_text("nothing")
    Path("data/trap").write_bytes(pickle.dumps(stream))
    assert_alike(correlate(scene, "data"), expected)
    assert "2 files left out" in caplog.text


def test_combined_sources_fill_each_other(scene, records, expected):
    old = [entry for entry in records if entry[1].year == 2020]
    with seedlink([entry for entry in records if entry[1].year == 2021]) as server:
        url = f"combined://slink/127.0.0.1:{port(server)};{write_sds(old, 'sds').replace('://', '/')}??slinkMax=3600"
        assert_alike(correlate(scene, url), expected)
    assert server.asked
    assert not [
        said
        for said in server.asked
        if said["TIME"][1].startswith("2020,12,31,23,5") and said["TIME"][1] < "2020,12,31,23,59"
    ]


def test_seedlink_that_hangs_up_now_and_then(scene, records, expected):
    with seedlink(records, lambda number: number in (1, 4)) as server:
        assert_alike(correlate(scene, f"slink://127.0.0.1:{port(server)}"), expected)


@pytest.mark.parametrize("fault", [None, 503, 429, 500, 413, "stall", "cut"])
def test_dataselect_with_passing_trouble(scene, records, expected, fault):
    with dataselect(records, lambda number, lines: fault if number in (1, 2) else None) as server:
        assert_alike(correlate(scene, f"fdsnws://127.0.0.1:{port(server)}?timeout=1"), expected)
    assert 12 <= len(server.asked) <= 16  # one for each station and wave


@pytest.mark.parametrize("start", [dataselect, seedlink])
def test_a_station_that_a_service_lacks(scene, records, start):
    with start([entry for entry in records if "ST03" not in entry[0]]) as server:
        found = correlate(scene, f"{'slink' if start is seedlink else 'fdsnws'}://127.0.0.1:{port(server)}")
    assert (found.valid == (found.stationCode != "ST03")).all()


@pytest.mark.parametrize("scheme", ["fdsnws://me:s3cret@", "slink://"])
def test_a_service_that_is_down(relocate, folder, scheme):
    run = relocate(folder, "-I", f"{scheme}127.0.0.1:{free_port()}?retries=1")
    assert run.status == 1
    assert "gave no answer in 2 tries" in run.err.splitlines()[-1]
    assert "s3cret" not in run.err
    assert not Path("out/reloc-event.csv").exists()


def test_the_cache_serves_other_windows_and_mends_itself(scene, records, expected):
    with dataselect(records) as server:
        url = f"fdsnws://127.0.0.1:{port(server)}/fdsnws/dataselect/1/query"
        correlate(scene, url)
        server.asked.clear()
        assert_alike(correlate(scene, url), expected)
        correlate(
            scene, url, settings={"crossCorrelation.s-phase.components": "T", "crossCorrelation.p-phase.winEnd": 1.2}
        )
        assert not server.asked
        files = sorted(Path("home/cache/waveforms").glob("*/*"))
        assert len(files) == 6
        files[0].write_bytes(files[0].read_bytes()[:9000])
        with sqlite3.connect(files[1]) as database:
            database.execute("UPDATE run SET start_ns = start_ns + 5000000")
        with sqlite3.connect(files[2]) as database:
            database.execute("PRAGMA user_version = 99")
        assert_alike(correlate(scene, url), expected)
        assert {lines[0].split()[1] for lines in server.asked} == {"ST00", "ST01", "ST02"}


def test_files_are_cached_on_request_and_a_change_is_seen(cli, scene, folder, stream, expected):
    stream.write("a.mseed")
    assert "The windows of 144 of 144 picks" in cli("--load-profile-wf", folder, "-I", "a.mseed").err
    Path("a.mseed").rename("b.mseed")
    assert_alike(correlate(scene, "a.mseed"), expected)
    for trace in stream[:18]:
        trace.stats.starttime += 0.05
    stream.write("a.mseed")
    moved = correlate(scene, "a.mseed").lag - expected.lag
    np.testing.assert_allclose(moved, -0.05 * (expected.eventId1 == 1), atol=1e-3)


def test_damage_costs_only_its_own_windows(scene, records, caplog):
    write_sds(records, "sds")
    garbled, cut, scrambled = (Path(f"sds/2021/XX/ST0{n}/HHN.D/XX.ST0{n}..HHN.D.2021.001") for n in (1, 2, 3))
    garbled.write_bytes(np.random.default_rng(1).bytes(5001) + garbled.read_bytes()[20_000:])
    cut.write_bytes(cut.read_bytes()[:20_100])
    data = np.fromfile(scrambled, np.uint8).reshape(-1, 512)
    data[:30, 200:210] ^= 0x55
    data.tofile(scrambled)
    found = correlate(scene, "sds", settings={"crossCorrelation.s-phase.components": "N"})
    assert set(map(tuple, found[~found.valid][["stationCode", "phaseType"]].values)) == {
        (f"ST0{n}", "S") for n in (1, 2, 3)
    }
    assert found.groupby(["stationCode", "phaseType"]).valid.any().all()
    assert np.abs(lag_errors_s(scene, found)).max() < 1e-3
    assert [caplog.text.count(path.name) for path in (garbled, cut, scrambled)] == [1, 1, 1]


def test_untidy_traces_are_counted_by_reason(relocate, scene, folder, stream):
    def own(event, station):
        pick = scene.picks.query("eventId == @event and stationCode == @station and type == 'P'").isotime.iloc[0]
        return stream.select(station=station)[3 * event - 3 : 3 * event], obspy.UTCDateTime(pick)

    added = []
    for trace in own(1, "ST00")[0]:
        added.append(trace.slice(own(1, "ST00")[1] + 0.2))
        trace.trim(None, own(1, "ST00")[1] + 0.1)
    for trace in own(2, "ST01")[0]:
        trace.data[:] = 7
    for trace in own(3, "ST02")[0]:
        trace.trim(own(3, "ST02")[1] - 0.1)
    for trace in own(4, "ST03")[0]:  # an overlap, and no margin before the window: both are fine
        added.append(trace.slice(own(4, "ST03")[1]))
        trace.trim(own(4, "ST03")[1] - 0.6, own(4, "ST03")[1] + 0.5)
    for trace in own(5, "ST04")[0]:
        trace.data = trace.resample(200, window=None).data.astype(np.int32)
    write_sds(records_of(stream + obspy.Stream(added), encoding="STEIM2"), "sds")
    run = relocate(folder, "-I", "sds")
    assert "22 not used: the window holds a gap, or the trace is too short" in run.err
    assert "22 not used: the trace is flat" in run.err
    assert "4 picks of 144 had no usable waveform" in run.err
    found = pd.read_csv("out/xcorr.csv")
    assert (~found.valid).sum() == 44
    assert np.abs(lag_errors_s(scene, found)).max() < 1e-3
    summary = pd.read_csv("out/xcorr-summary.csv").set_index(["stationCode", "phaseType"])
    assert summary.loc[("ST01", "S"), ["picks", "windows", "pairs", "accepted"]].tolist() == [12, 11, 66, 55]
    assert summary.loc[("ST01", "S"), "medianCoefficient"] == round(
        found.query("valid and stationCode == 'ST01' and phaseType == 'S'").coefficient.median(), 3
    )
    assert (
        "22 not used: the sampling rates differ"
        in relocate(folder, "-I", "sds", "--set", "crossCorrelation.waveformFiltering.resampling=0").err
    )


def test_picks_that_name_no_network_or_channel(scene, stream, expected):
    for trace in stream:
        trace.stats.location = "00"
    slow = stream.copy().decimate(5)
    for trace in slow:
        trace.stats.channel = "B" + trace.stats.channel[1:]
    scene.picks[["networkCode", "channelCode"]] = scene.stations["networkCode"] = ""
    np.testing.assert_allclose(correlate(scene, stream + slow).lag, expected.lag, atol=1e-5)


def test_bad_sources_get_one_line(relocate, folder):
    Path("empty").mkdir()
    cases = {
        "gone": "no such file",
        "sdsarchive://gone": "no such file",
        "empty": "no waveforms",
        "arclink://a": "expected a folder",
        "fdsnws://127.0.0.1:x": "HOST:PORT",
    }
    for source, words in cases.items():
        relocate(folder, "-I", source).refused(words)
    relocate(folder, "-I", "empty", "--set", "crossCorrelation.waveformFiltering.filterString=STALTA(1,9)").refused(
        "STALTA"
    )
    relocate(folder, "--set", "crossCorrelation.enable=true").refused("-I SOURCE")
    relocate(folder, "--set", "crossCorrelation.p-phase.winEnd=soon").refused("winEnd", "'soon'")
