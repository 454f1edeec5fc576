"""Stations in XML: FDSN StationXML read and written, and SCML's inventory written."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdd.catalog.columns import Times
from rtdd.catalog.inventory import ANY_LOCATION
from rtdd.catalog.tables import Catalog
from rtdd.formats.scrtdd import triplet
from rtdd.formats.xml.bulletin_columns import Fields
from rtdd.formats.xml.markup import MadeUpIds, block, escaped, leaf, now, quoted, texts
from rtdd.formats.xml.scanning import Rows
from rtdd.formats.xml.scml import INVENTORY
from rtdd.formats.xml.stream import XmlFile, XmlReader
from rtdd.support.progress import Progress

_PLACE_TAGS = ("latitude", "longitude", "elevation")
_EPOCH = {"start": "@startDate", "end": "@endDate"} | {name: name.title() for name in _PLACE_TAGS}
_ROWS = {
    "Network": (
        Rows(
            "station",
            "Station",
            {"network": "../@code", "station": "@code", "location": f"'{ANY_LOCATION}'"} | _EPOCH,
        ),
        Rows(
            "station",
            "Station/Channel",
            {"network": "../../@code", "station": "../@code", "location": "@locationCode", "channel": "@code"}
            | {"azimuth": "Azimuth", "dip": "Dip", **_EPOCH},
        ),
    )
}


@dataclass(frozen=True)
class StationXmlFile:
    """A StationXML file as a source of columns."""

    file: XmlFile

    def fields(self, progress: Progress) -> Iterator[Fields]:
        """The epochs of stations and channels, a batch at a time."""
        return self.file.fields(_ROWS, progress)


class _Sensor(NamedTuple):
    location: str
    channels: list[str]
    start: str
    end: str
    place: tuple[str, ...]


def _networks(catalog: Catalog) -> tuple[dict[str, dict[str, list[_Sensor]]], str]:
    """The sensors by network and station, and a time before all. One that moved holds while it has picks."""
    stations, picks, codes = catalog.stations, catalog.picks, catalog.stations.codes
    earliest = min(int(picks.time.seconds.min(initial=0)), 0) // 86_400 * 86_400
    start, end = np.full(len(stations), 2**40), np.full(len(stations), earliest)
    np.minimum.at(start, picks.station, picks.time.seconds)
    np.maximum.at(end, picks.station, picks.time.seconds + 1)
    moved = (np.array(codes.location.tolist()) != codes.recorded_location.tolist()) & (start < end)
    start[~moved] = earliest
    starts, ends, (before,) = (texts(Times(s, np.zeros(len(s), np.int32))) for s in (start, end, np.array([earliest])))
    places = zip(*(texts(triplet.station_columns(stations)[name]) for name in _PLACE_TAGS), strict=True)
    channels = defaultdict(list)
    for key in np.unique(picks.station.astype(np.int64) * len(picks.channel.names) + picks.channel.codes).tolist():
        channels[key // len(picks.channel.names)].append(picks.channel.names[key % len(picks.channel.names)])
    networks: dict[str, dict[str, list[_Sensor]]] = defaultdict(lambda: defaultdict(list))
    for row, (location, place) in enumerate(zip(codes.recorded_location.tolist(), places, strict=True)):
        sensor = _Sensor(location, channels[row], starts[row], ends[row] if moved[row] else "", place)
        networks[codes.network.text(row)][codes.station.text(row)].append(sensor)
    return networks, before


def inventory_objects(catalog: Catalog) -> Iterator[tuple[str, bytes]]:
    """The catalog's stations as the networks of an SCML inventory, each after the name of its section."""
    (networks, start), names = _networks(catalog), MadeUpIds(catalog)

    def node(tag: str, level: int, path: str, code: str, children: list[str]) -> str:
        return block(tag, level, children, f" publicID={quoted(names.of(tag, path))} code={quoted(code)}")

    def epoch(begin: str, end: str, place: tuple[str, ...]) -> list[str]:
        return [leaf("start", begin), leaf("end", end), *map(leaf, _PLACE_TAGS, place)]

    for network, stations in networks.items():
        members = []
        for station, sensors in stations.items():
            locations = [
                node("sensorLocation", 4, f"{network}/{station}/{number}", sensor.location, epoch(*sensor[2:]))
                for number, sensor in enumerate(sensors, 1)
            ]
            members.append(
                node("station", 3, f"{network}/{station}", station, epoch(start, "", sensors[0].place) + locations)
            )
        yield INVENTORY, node("network", 2, network, network, [leaf("start", start), *members]).encode()


def station_xml(catalog: Catalog) -> str:
    """The catalog's stations as a StationXML file, with a channel for each one that has picks."""
    networks, start = _networks(catalog)

    def place(sensor: _Sensor) -> list[str]:
        return [leaf(tag.title(), value) for tag, value in zip(_PLACE_TAGS, sensor.place, strict=True)]

    def channel(sensor: _Sensor, code: str) -> str:
        span = f' startDate="{sensor.start}"' + f' endDate="{sensor.end}"' * bool(sensor.end)
        attributes = f" code={quoted(code)} locationCode={quoted(sensor.location)}{span}"
        return block("Channel", 3, [*place(sensor), leaf("Depth", "0")], attributes)

    def station(code: str, sensors: list[_Sensor]) -> str:
        channels = [channel(sensor, name) for sensor in sensors for name in sensor.channels or [""]]
        children = [*place(sensors[0]), block("Site", 3, [leaf("Name", escaped(code))]), *channels]
        return block("Station", 2, children, f' code={quoted(code)} startDate="{start}"')

    members = [
        block("Network", 1, [station(*entry) for entry in stations.items()], f" code={quoted(code)}")
        for code, stations in networks.items()
    ]
    attributes = ' xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.1"'
    root = block("FDSNStationXML", 0, [leaf("Source", "rtdd"), leaf("Created", now()), *members], attributes)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{root}\n'


def stations_beside(events: Path) -> Path:
    """The path of the StationXML that goes with a QuakeML file, which cannot hold stations itself."""
    return events.with_name(f"{Path(events.name.removesuffix('.gz')).stem}.stations.xml")


READERS = [XmlReader("StationXML", lambda root: root.localname == "FDSNStationXML", StationXmlFile)]
