"""One station never stops a run, and SeisComP's ways of naming a source all work. All servers are on loopback."""

import hashlib
import re
import struct
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from rtdd.profile.site import Performance
from rtdd.waveforms.sources import open_source
from rtdd.waveforms.traces import Request
from tests.correlation.helpers import dataselect, port, records_of, seedlink, serving, write_sds
from tests.scenes import MODEL

UNCACHED = {"performance.cacheWaveforms": False}


def relocated(scene, url):
    return rtdd.relocate(scene.tables, MODEL, waveforms=url, settings=UNCACHED, threads=1)


def assert_passed_over(result, words):
    table = result.correlations
    assert (table.valid == (table.stationCode != "ST03")).all()
    (warning,) = [text for text in result.warnings if "passed over" in text]
    assert "XX.ST03" in warning
    assert words in warning
    assert "132 not used: the service refuses or fails" in str(result)


@pytest.mark.parametrize(
    ("fault", "words", "requests"),
    [(403, "restricted", 1), (400, "refuses", 1), (500, "500", 2), ("stall", "tries", 2)],
)
def test_a_station_in_trouble_is_named_once_and_asked_no_more(scene, records, fault, words, requests):
    with dataselect(records, lambda number, lines: fault if " ST03 " in lines[0] else None) as server:
        result = relocated(scene, f"fdsnws://127.0.0.1:{port(server)}?timeout=1&retries=1")
    assert_passed_over(result, words)
    assert sum(" ST03 " in lines[0] for lines in server.asked) == requests


def test_a_silent_seedlink_station_costs_one_time_limit(scene, records):
    with seedlink(records, silent="ST03") as server:
        assert_passed_over(relocated(scene, f"slink://127.0.0.1:{port(server)}?timeout=1"), "silent")
    assert sum(said["STATION"][0] == "ST03" for said in server.asked) == 1


@pytest.mark.parametrize("status", [301, 307, 308])
def test_a_service_that_has_moved_is_followed(scene, records, status):
    with dataselect(records, lambda number, lines: status) as server:
        assert relocated(scene, f"fdsnws://127.0.0.1:{port(server)}").correlations.valid.all()


@pytest.mark.parametrize(("password", "works"), [("right", True), ("wrong", False)])
def test_a_login_is_by_digest_and_a_wrong_one_stops_the_run(records, password, works):
    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            said = dict(re.findall(r'(\w+)="([^"]*)"', self.headers.get("Authorization", "")))
            known = said.get("response") == md5(md5("me", "FDSN", "right"), "n", md5("POST", self.path))
            self.send_response(200 if known and self.path.endswith("queryauth") else 401)
            self.send_header("WWW-Authenticate", 'Digest realm="FDSN", nonce="n"')
            self.end_headers()
            self.wfile.write(records[0][3] * known)

        def log_message(self, *arguments):
            pass

    request = Request("XX", "ST00", "", ("HHZ",), *(np.array([time.ns]) for time in records[0][1:3]))
    with serving(ThreadingHTTPServer(("127.0.0.1", 0), Handler)) as server:
        source = open_source(f"fdsnws://me:{password}@127.0.0.1:{port(server)}", Performance(cacheWaveforms=False))
        if works:
            assert source.fetch(request).streams == ["XX.ST00..HHZ"]
        else:
            with pytest.raises(rtdd.RtddError, match="refuses the login of me"):
                source.fetch(request)


def test_a_source_that_gives_nothing_is_an_error(relocate, folder, records, stream):
    for trace in stream:
        trace.stats.starttime += 86_400
    stream.write("late.mseed")
    with dataselect(records, lambda *_: 403) as closed, seedlink(records, refused="TIME") as live:
        sources = {"late.mseed": "XX.ST00 at 2020", f"fdsnws://127.0.0.1:{port(closed)}": "restricted"}
        for source, words in (sources | {f"slink://127.0.0.1:{port(live)}": "refuses time windows"}).items():
            run = relocate(folder, "-I", source)
            assert (run.status, words in run.err, "has no waveform for any pick" in run.err) == (1, True, True)
    assert not Path("out/reloc-event.csv").exists()


@pytest.mark.parametrize("size", [256, 4096])
def test_seedlink_takes_records_of_any_length(scene, stream, expected, size):
    with seedlink(list(records_of(stream, size))) as server:
        found = relocated(scene, f"slink://127.0.0.1:{port(server)}").correlations
    pd.testing.assert_frame_equal(found, expected, atol=2e-4, rtol=0)


def test_a_rate_multiplier_of_zero_is_one(scene, records):
    changed = [(*head, data[:32] + struct.pack(">hh", 100, 0) + data[36:]) for *head, data in records]
    assert relocated(scene, write_sds(changed, "sds")).correlations.valid.all()


ARCHIVE, SELECT = "sdsarchive://{root}/var/lib/archive", "http://{}/fdsnws/dataselect/1"


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("sdsarchive://", ARCHIVE),
        ("sdsarchive://@ROOTDIR@/var/lib/archive", ARCHIVE),
        ("slink://:18001", "slink://localhost:18001"),
        ("slink://", "slink://localhost"),
        ("combined://127.0.0.1:1;sdsarchive/root/var/lib/archive", f"combined://{ARCHIVE};slink://127.0.0.1:1"),
        (
            "combined://127.0.0.1:1;127.0.0.1:2??rtMax=1h",
            f"combined://{SELECT.format('127.0.0.1:2')};slink://127.0.0.1:1",
        ),
        (
            "combined://slink/(127.0.0.1:1);sdsarchive/(root/var/lib/archive)",
            f"combined://{ARCHIVE};slink://127.0.0.1:1",
        ),
        (
            "combined://slink/;combined/(sdsarchive/;fdsnws/127.0.0.1:2??splitTime=2020)??slinkMax=60",
            f"combined://combined://{ARCHIVE};{SELECT.format('127.0.0.1:2')};slink://localhost",
        ),
        ("balanced://slink/127.0.0.1:1;slink/127.0.0.1:2", "combined://slink://127.0.0.1:1;slink://127.0.0.1:2"),
        (
            "routing://slink/127.0.0.1:1??match=(XX|YY).*.*.*;sdsarchive/??match=*.*.*.*",
            f"combined://{ARCHIVE};slink://127.0.0.1:1",
        ),
        ("resample://fdsnws?rate=20/127.0.0.1:2", SELECT.format("127.0.0.1:2")),
        ("file://root/a.mseed#mseed", "file://{root}/a.mseed"),
    ],
)
def test_seiscomps_ways_of_writing_a_source(url, name, records, monkeypatch):
    """Opening a source asks no server."""
    (root := Path("root").absolute()).joinpath("var/lib/archive").mkdir(parents=True)
    (root / "a.mseed").write_bytes(records[0][3])
    monkeypatch.setenv("SEISCOMP_ROOT", str(root))
    assert open_source(url, Performance()).name == name.replace("{root}", str(root))
