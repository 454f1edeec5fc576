"""Waveforms with known arrival times, from closed forms and from real records."""

import io
import re
import socketserver
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import obspy
import pandas as pd

from tests.scenes import PLACE, SPEED, cartesian, make_scene

KEY = ["eventId1", "eventId2", "stationCode", "phaseType"]
SHAPE = {"Z": (1, 0.3), "N": (0.4, 1.5), "E": (0.3, -1.0)}


def wavelet(time_s, station, wave):
    """A few damped tones, which differ between stations."""
    random, after = np.random.default_rng([station, wave]), np.maximum(time_s, 0)[:, None]
    tones = np.sin(2 * np.pi * random.uniform(3, 14, 6) * after + random.uniform(0, 6, 6)).sum(axis=1)
    return tones * (after[:, 0] / 0.08) ** 2 * np.exp(-after[:, 0] / 0.08)


def small_scene(count=12, **options):
    """Its events are 100 s apart, and midnight falls among them."""
    return make_scene(count, stations=6, noise_s=0.02, start="2020-12-31T23:54:56", **options)


def travel_s(scene, events, stations, waves):
    site = scene.stations.assign(depth=-scene.stations.elevation / 1000).set_index("stationCode")
    ends = cartesian(scene.truth.set_index("id").loc[events, PLACE]), cartesian(site.loc[stations, PLACE])
    return np.linalg.norm(ends[0] - ends[1], axis=1) / np.array([SPEED[wave] for wave in waves])


def record(scene, rate_hz=100.0, noise=0.01):
    """A trace of 25 s for each event, station and channel, on sample grids that have nothing in common."""
    random, stream = np.random.default_rng(5), obspy.Stream()
    for event in scene.truth.itertuples():
        for number, code in enumerate(scene.stations.stationCode):
            start_s = -5 - random.integers(100) * 1e-4
            time_s = start_s + np.arange(int(25 * rate_hz)) / rate_hz
            arrivals_s = travel_s(scene, [event.id] * 2, [code] * 2, "PS")
            waves = np.array([wavelet(time_s - at_s, number, wave) for wave, at_s in enumerate(arrivals_s)])
            for letter, shape in SHAPE.items():
                data = 1e4 * (shape @ waves + random.normal(0, noise, len(time_s))) + 3e4
                header = {"network": "XX", "station": code, "channel": f"HH{letter}", "sampling_rate": rate_hz}
                stream += obspy.Trace(
                    data.astype(np.int32), header | {"starttime": obspy.UTCDateTime(event.isotime) + start_s}
                )
    return stream


def continuous(scene, code, letter, rate_hz=100.0):
    """One channel's unbroken record of all events."""
    origins = [obspy.UTCDateTime(text) for text in scene.truth.isotime]
    start, number = origins[0] - 30, scene.stations.stationCode.tolist().index(code)
    time_s = np.arange(int((origins[-1] - start + 60) * rate_hz)) / rate_hz
    data = np.random.default_rng([number, ord(letter)]).normal(0, 0.01, len(time_s))
    for event, origin in zip(scene.truth.id, origins, strict=True):
        for wave, at_s in enumerate(origin - start + travel_s(scene, [event] * 2, [code] * 2, "PS")):
            rows = slice(int(at_s * rate_hz) - 2, int((at_s + 3) * rate_hz))
            data[rows] += SHAPE[letter][wave] * wavelet(time_s[rows] - at_s, number, wave)
    header = {"network": "XX", "station": code, "channel": f"HH{letter}", "sampling_rate": rate_hz, "starttime": start}
    return obspy.Trace((1e4 * data).astype(np.int32), header)


def lag_errors_s(scene, table):
    """Of each accepted row: the picks' difference less the lag, less the true difference."""
    table = table[table.valid & (table.coefficient.abs() >= 0.7)]
    times = pd.to_datetime(scene.picks.set_index(["eventId", "stationCode", "type"]).isotime)
    origins, errors = pd.to_datetime(scene.truth.set_index("id").isotime), []
    for events in (table.eventId1, table.eventId2):
        picked = times.loc[list(zip(events, table.stationCode, table.phaseType, strict=True))].to_numpy()
        picked_s = pd.Series(picked - origins[events].to_numpy()).dt.total_seconds().to_numpy()
        errors.append(picked_s - travel_s(scene, events, table.stationCode, table.phaseType))
    return errors[0] - errors[1] - table.lag.to_numpy()


def records_of(stream, size=512, **options):
    """Each record, with its trace's id and its span."""
    for trace in stream:
        trace.write(buffer := io.BytesIO(), "MSEED", reclen=size, **options)
        for at in range(0, buffer.tell(), size):
            data = buffer.getvalue()[at : at + size]
            info = obspy.io.mseed.util.get_record_information(io.BytesIO(data))
            yield trace.id, info["starttime"], info["endtime"], data


def write_sds(records, root):
    """As a recorder does: a record goes into the file of the day on which it begins."""
    for name, start, _, data in records:
        network, station, _, channel = name.split(".")
        path = Path(root, str(start.year), network, station, f"{channel}.D", f"{name}.D.{start.year}.{start.julday:03}")
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("ab") as file:
            file.write(data)
    return f"sdsarchive://{Path(root).absolute()}"


def select(records, pattern, start, end):
    wanted = re.compile(pattern.replace(".", r"\.").replace("?", ".").replace("*", "[^.]*"))
    return [data for name, first, last, data in records if wanted.fullmatch(name) and first <= end and last >= start]


@contextmanager
def serving(server):
    server.daemon_threads, server.asked = True, []
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


def dataselect(records, trouble=lambda number, lines: None):
    """fdsnws-dataselect 1.1 by POST. `trouble` may answer with a status, "stall" or "cut"."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            lines = self.rfile.read(int(self.headers["Content-Length"])).decode().strip().splitlines()
            self.server.asked.append(lines)
            fault, body = trouble(len(self.server.asked), lines), b""
            for network, station, location, channel, start, end in map(str.split, lines):
                pattern = f"{network}.{station}.{location.replace('--', '')}.{channel}"
                body += b"".join(select(records, pattern, obspy.UTCDateTime(start), obspy.UTCDateTime(end)))
            if fault in (301, 307, 308) and self.path.startswith("/new"):
                fault = None
            if fault == "stall":
                return time.sleep(1.5)
            status = (
                404
                if self.path.removeprefix("/new") != "/fdsnws/dataselect/1/query"
                else fault
                if isinstance(fault, int)
                else 200
                if body
                else 204
            )
            self.send_response(status)
            self.send_header("Location", f"/new{self.path}")
            self.send_header("Content-Length", len(body) if status == 200 else 0)
            self.end_headers()
            self.wfile.write(body[: len(body) // 2 if fault == "cut" else None] if status == 200 else b"")

        def log_message(self, *arguments):
            pass

    return serving(ThreadingHTTPServer(("127.0.0.1", 0), Handler))


def seedlink(records, hang_up=lambda number: False, silent="", refused=""):
    """SeedLink 3.1 for time windows. A `silent` station holds the line; `refused` is a command."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            said = {}
            while (words := self.rfile.readline().decode().split()) and words[0] != "END":
                said[words[0]] = words[1:]
                known = words[0] != "STATION" or any(name.split(".")[1] == words[1] for name, *_ in records)
                self.wfile.write(
                    b"SeedLink v3.1 (test)\r\nA test\r\n"
                    if words[0] == "HELLO"
                    else b"OK\r\n"
                    if known and words[0] != refused
                    else b"ERROR\r\n"
                )
            if not words:
                return None
            self.server.asked.append(said)
            (station, network), selector = said["STATION"], said["SELECT"][0].removesuffix(".D")
            if station == silent:
                return self.rfile.read()
            span = (obspy.UTCDateTime(*map(int, text.split(","))) for text in said["TIME"])
            found = select(records, f"{network}.{station}.{selector[:-3] or '*'}.{selector[-3:]}", *span)
            reply = b"".join(b"SL%06X%b" % entry for entry in enumerate(found)) + b"END"
            return self.wfile.write(reply[:600] if hang_up(len(self.server.asked)) else reply)

    return serving(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler))


def port(server):
    return server.server_address[1]
