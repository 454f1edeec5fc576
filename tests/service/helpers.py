"""A sequence split into a reference and new events, and a real service in a process of its own."""

import io
import os
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.servers import free_port
from tests.scenes import MODEL, iso

TOKEN = "a-token-for-the-tests"
QUERY = "/fdsnws/event/1/query"


def split(scene, count):
    """The first events at their true places, and the last `count` as they were first located."""

    def part(events):
        return replace(scene, events=events, picks=scene.picks[scene.picks.eventId.isin(events.id)])

    return part(scene.truth[:-count]), part(scene.events[-count:])


def scml_of(scene, *ids, revision=0, more=""):
    """Written with no help from rtdd."""
    picks, origins, events = [], [], []
    made = f"<creationInfo><creationTime>{iso('2024-01-01', [revision], 'us')[0]}</creationTime></creationInfo>"
    for event in scene.events[scene.events.id.isin(ids)].itertuples():
        arrivals, name = "", f"Origin/{event.id}/{revision}"
        for pick in scene.picks[scene.picks.eventId == event.id].itertuples():
            picks.append(
                f'<pick publicID="Pick/{pick.Index}"><time><value>{pick.isotime}</value></time><waveformID'
                f' networkCode="XX" stationCode="{pick.stationCode}" channelCode="{pick.channelCode}"/></pick>'
            )
            arrivals += f"<arrival><pickID>Pick/{pick.Index}</pickID><phase>{pick.type}</phase></arrival>"
        values = {"time": event.isotime, "latitude": event.latitude, "longitude": event.longitude}
        values["depth"] = event.depth + revision / 100
        place = "".join(f"<{tag}><value>{value}</value></{tag}>" for tag, value in values.items())
        origins.append(f'<origin publicID="{name}">{place}{more}{made}{arrivals}</origin>')
        events.append(
            f'<event publicID="ev{event.id}"><preferredOriginID>{name}</preferredOriginID>'
            f"<originReference>{name}</originReference></event>"
        )
    return (
        '<seiscomp xmlns="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.12" version="0.12">'
        f"<EventParameters>{''.join(picks + origins + events)}</EventParameters></seiscomp>"
    )


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, Path("service.log").read_text()[-3000:]
        time.sleep(0.03)
    return value


class Service:
    def __init__(self, *flags):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        self._words = ["--reference", "reference", "--velocity-model", MODEL, "--port", port, "--interval", 0.1, *flags]

    def start(self):
        command = [sys.executable, "-m", "rtdd", "serve", *map(str, self._words)]
        with Path("service.log").open("a") as log:
            self.process = subprocess.Popen(command, stderr=log, env=os.environ | {"RTDD_TOKEN": TOKEN})
        until(lambda: self.process.poll() is not None or self.ask("/health")[0])
        assert self.process.poll() is None, Path("service.log").read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def ask(self, path, body=None, token=TOKEN):
        """The status, which is 0 if nobody answers, and the text."""
        request = urllib.request.Request(self.url + path, body and body.encode(), {"Authorization": f"Bearer {token}"})
        try:
            with urllib.request.urlopen(request, timeout=60) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def gauge(self, name):
        lines = self.ask("/metrics")[1].splitlines()
        return next((float(line.split()[-1]) for line in lines if name in line and line[0] != "#"), None)

    def solutions(self, count):
        until(lambda: self.gauge('"relocated"') == count and self.gauge('"waiting"') == 0)
        table = pd.read_csv(io.StringIO(self.ask(f"{QUERY}?format=csv&orderby=time-asc")[1]), dtype={"id": str})
        return table.assign(id=table.id.str.removeprefix("ev").astype(int))


@contextmanager
def running(*flags):
    service = Service(*flags)
    try:
        service.start()
        yield service
    finally:
        service.kill()
