"""The service's parts in this process, taken a step at a time, and events to give them."""

import io
import re
import tempfile
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import pandas as pd
from lxml import etree

from rtdd.profile import loader
from rtdd.service.deliveries import Delivery
from rtdd.service.deliveries.outbox import Outbox
from rtdd.service.intake import Intake
from rtdd.service.revisions import Source
from rtdd.service.store import PICKS, Store
from rtdd.service.web import fdsnws_event
from rtdd.service.worker import Worker
from rtdd.workflows.inputs.extra_sources import ExtraSources
from rtdd.workflows.single_event.routing import Route
from tests.scenes import MODEL, iso, make_scene
from tests.service.helpers import split

OLD, NEW = split(make_scene(60), 20)


@cache
def route_with(*keys):
    overrides = [loader.override(*key.split("="), "a test") for key in keys]
    settings = loader.load("default", None, loader.model_overrides(MODEL, "a test") + overrides)
    with tempfile.TemporaryDirectory() as folder:
        route = Route(settings, OLD.write(Path(folder, "reference")), ExtraSources())
        assert len(route.reference.catalog.events) == 40
    return route


@dataclass(frozen=True)
class Version:
    """One state of an earthquake from 41 to 60, written with no help from rtdd."""

    number: int = 41
    name: str = ""
    origin: str = "a"
    deeper_km: float = 0
    network: str = "XX"
    swapped: bool = False
    """The first two stations have each other's codes."""
    magnitude: float = 1.5
    type: str = ""
    more: str = ""
    """Further children of the origin."""
    made: int | None = None
    modified: int | None = None

    @property
    def id(self):
        return self.name or f"ev{self.number}"

    def parts(self, root=""):
        """The picks, the origin, the magnitude and the event's own children. A `root` for the ids means QuakeML."""
        event, own = NEW.events.set_index("id").loc[self.number], NEW.picks[NEW.picks.eventId == self.number]
        first, second = own.stationCode.unique()[:2]
        codes = {first: second, second: first} if self.swapped else {}
        name, picks, arrivals = f"{root}{self.id}/{self.origin}", "", ""
        for at, pick in enumerate(own.itertuples()):
            stream = f'networkCode="{self.network}" stationCode="{codes.get(pick.stationCode, pick.stationCode)}"'
            picks += (
                f'<pick publicID="{root}{self.id}/p{at}">{_value("time", pick.isotime)}<waveformID {stream}/></pick>'
            )
            arrivals += f"<arrival><pickID>{root}{self.id}/p{at}</pickID><phase>{pick.type}</phase></arrival>"
        depth = round(round(event.depth + self.deeper_km, 6) * (1000 if root else 1), 6)
        place = map(
            _value,
            ("time", "latitude", "longitude", "depth"),
            (event.isotime, *event[["latitude", "longitude"]], depth),
        )
        size = f'<magnitude publicID="{name}/M">{_value("mag" if root else "magnitude", self.magnitude)}</magnitude>'
        origin = f'<origin publicID="{name}">{"".join(place)}{self.more}{_stamp("creationTime", self.made)}{arrivals}'
        children = f"<preferredOriginID>{name}</preferredOriginID><preferredMagnitudeID>{name}/M</preferredMagnitudeID>"
        children += f"<type>{self.type}</type>" * bool(self.type) + _stamp("modificationTime", self.modified)
        return picks, origin, size, children, name

    @property
    def objects(self):
        picks, origin, size, children, name = self.parts()
        event = f'<event publicID="{self.id}">{children}<originReference>{name}</originReference></event>'
        return f"{picks}{origin}{size}</origin>{event}"

    @property
    def quakeml(self):
        picks, origin, size, children, _ = self.parts("smi:local/")
        return f'<event publicID="smi:local/{self.id}">{children}{picks}{origin}</origin>{size}</event>'

    def but(self, **changes):
        return replace(self, **changes)


def _value(tag, value):
    return f"<{tag}><value>{value}</value></{tag}>"


def _stamp(tag, second):
    return (
        "" if second is None else f"<creationInfo><{tag}>{iso('2024-01-01', [second], 'us')[0]}</{tag}></creationInfo>"
    )


def scml(*objects):
    body = "".join(getattr(one, "objects", one) for one in objects)
    return (
        '<seiscomp xmlns="http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.12" version="0.12">'
        f"<EventParameters>{body}</EventParameters></seiscomp>"
    )


@dataclass
class Receiver(Delivery):
    """Keeps what it is given, and fails for the events in `refusing`."""

    name = "receiver"
    takes_whole_event = True

    got: list = field(default_factory=list)
    refusing: set = field(default_factory=set)

    @classmethod
    def from_flag(cls, value, database_url):
        raise NotImplementedError

    def deliver(self, event):
        if event.event_id in self.refusing:
            raise ValueError("not this one")
        self.got.append(described(etree.fromstring(event.document())))


def described(document):
    """The id, type, magnitude and preferred depth in km of the one event in SCML or QuakeML."""
    event, in_metres = document.find(".//{*}event"), "quakeml" in document.tag
    origin, size = (
        document.find(f".//*[@publicID='{event.findtext(f'{{*}}preferred{kind}ID')}']")
        for kind in ("Origin", "Magnitude")
    )
    return {
        "id": event.get("publicID").removeprefix("smi:local/"),
        "type": event.findtext("{*}type"),
        "magnitude": None if size is None else float(size.findtext("*/{*}value")),
        "depth": round(float(origin.findtext("{*}depth/{*}value")) / (1000 if in_metres else 1), 2),
    }


class Rig:
    def __init__(self, folder, *keys, url=None, delivery=None):
        self.folder, self._keys, self._url, self.receiver = Path(folder), keys, url, delivery or Receiver()
        self.start()

    def start(self):
        """All that the service holds in memory is made anew."""
        self.store = Store(self.folder, self._url, {self.receiver.name: self.receiver.takes_whole_event})
        routes = [route_with(*self._keys)]
        self.intake, self.worker = Intake(self.store, routes), Worker(self.store, routes)
        self.outbox = Outbox(self.store, self.receiver)

    def give(self, *objects, source="a test"):
        """Returns the counts that are not 0."""
        return self.give_text(scml(*objects), source)

    def give_text(self, text, source="a test"):
        (path := self.folder / "given").write_text(text)
        return {name: count for name, count in self.intake.take_file(path, Source(source)).items() if count}

    def settle(self):
        while self.intake.take_again() or self.worker.step(PICKS) or self.outbox.deliver_next():
            pass
        return self

    def drain(self, feed):
        for _ in range(2000):
            if not feed.poll():
                return self.settle()
        raise AssertionError("the feed does not come to an end")

    def ask(self, **parameters):
        query = fdsnws_event.parse(parameters)
        fdsnws_event.write(self.worker, fdsnws_event.select(self.worker, query), query, file := io.BytesIO())
        return file.getvalue()

    def table(self, **parameters):
        return pd.read_csv(io.BytesIO(self.ask(format="csv", orderby="time-asc", **parameters)), dtype={"id": str})

    def events(self, **parameters):
        """Each event of the QuakeML answer, as `described` has it."""
        text = self.ask(orderby="time-asc", **parameters).decode()
        head, tail = text[: text.find("<event ")].encode(), b"</eventParameters></q:quakeml>"
        return [
            described(etree.fromstring(head + one.encode() + tail))
            for one in re.findall(r"(?s)<event .*?</event>", text)
        ]
