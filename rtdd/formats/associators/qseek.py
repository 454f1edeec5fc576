"""Qseek: detections.json and detections_receivers.json, which have one JSON object on each line.

Arrow's JSON reader is not used: the keys of the phases are the user's own, and its errors name no line.
"""

import io
import json
import logging
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rtdd import geometry
from rtdd.catalog import assembly
from rtdd.catalog.assembly import Where
from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.extras import Extras
from rtdd.catalog.inventory import Inventory
from rtdd.catalog.tables import Catalog, Events, StationCodes, Stations
from rtdd.formats import readings
from rtdd.formats.associators import runs
from rtdd.formats.readers import Companions, InputFile, PickReader
from rtdd.formats.readings import Readings
from rtdd.formats.text import timestamps
from rtdd.formats.text.cells import Packed
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError, shown
from rtdd.support.text import read_utf8

log = logging.getLogger(__name__)

_USUAL_NAMES = ("detections.json", "detections_receivers.json")
_LENGTHS = ("east_shift", "north_shift", "depth", "elevation")
_LARGEST = dict(lat=90, lon=360, **dict.fromkeys(_LENGTHS, 2e7))

Object = dict[str, Any]


@dataclass
class _Found:
    """The rows of all files so far. Each begins with its file and line."""

    events: list[tuple[Any, ...]] = field(default_factory=list)
    picks: list[tuple[Any, ...]] = field(default_factory=list)
    receivers: dict[tuple[Any, ...], tuple[int, str]] = field(default_factory=dict)
    """Each one's row and its first line, under its codes and position."""

    def add_event(self, where: str, event: Object) -> None:
        average = (event.get("magnitudes") or [{}])[0].get("average")
        numbers = (math.nan if value is None else float(value) for value in (average, event.get("semblance")))
        self.events.append((where, str(event["uid"]), str(event["time"]), _position(event), *numbers))
        if "receivers" in event:
            self.add_receivers(where, event["receivers"] | {"event_uid": event["uid"]})

    def add_receivers(self, where: str, entry: Object) -> None:
        uid = str(entry["event_uid"])
        for receiver in entry["receivers"]:
            key = (str(receiver["network"]), str(receiver["station"]), str(receiver.get("location") or ""))
            row, _ = self.receivers.setdefault((*key, *_position(receiver)), (len(self.receivers), where))
            for name, arrival in receiver.get("phase_arrivals", {}).items():
                if (pick := arrival.get("observed")) is not None:
                    score = math.nan if pick.get("detection_value") is None else float(pick["detection_value"])
                    self.picks.append((where, uid, str(pick["time"]), row, name, score))


def read(files: Sequence[InputFile], companions: Companions) -> Catalog:
    """The detections of any number of runs, with their observed picks. The receivers are the stations."""
    found = _Found()
    for file in files:
        _each_object(file, found.add_receivers if _is_receivers(file) else found.add_event)
    if not found.events:
        raise InputError(f"{readings.names_of(files)}: found Qseek's receivers alone; name detections.json too")
    lines, uids, times, positions, magnitude, semblance = zip(*found.events, strict=True)
    where, extra = lines.__getitem__, Extras.of({"semblance": np.array(semblance)})
    events = Events(Labels.of(uids), _times(times, where), _places(positions, where), np.array(magnitude), extra)
    assembly.refuse_repeated_ids(events.id, where)
    if not found.picks:
        if found.receivers and not (companions.picks_optional or companions.events_suffice):
            raise InputError(f"{readings.names_of(files)}: found only modelled arrivals, expected observed ones")
        return readings.assemble(events, runs.no_picks(), companions, files)
    if companions.station_files:
        log.info("%s is not used: Qseek's receivers have their places", readings.names_of(companions.station_files))
    stations, picks = _picks(found, events)
    return readings.assemble(events, picks, replace(companions, stations=stations, inventory=None), files)


def _each_object(file: InputFile, take: Callable[[str, Object], None]) -> None:
    data = read_utf8(file.path, long_lines=True) if file.content is None else file.content
    for number, line in enumerate(io.BytesIO(data), 1):
        where = f"{file.path}, line {number}"
        try:
            if not line.isspace():
                take(where, json.loads(line))
        except json.JSONDecodeError as error:
            raise InputError(
                f"{where}: the JSON is damaged or cut off ({error.msg}); expected an object a line"
            ) from None
        except KeyError as error:
            raise InputError(f"{where}: found no key {error}, expected it as Qseek writes it") from None
        except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
            raise InputError(f"{where}: found a value of another type than Qseek writes: {shown(str(error))}") from None


def _position(entry: Object) -> tuple[float, ...]:
    return float(entry["lat"]), float(entry["lon"]), *[float(entry.get(key, 0)) for key in _LENGTHS]


def _places(positions: Sequence[Sequence[float]], where: Where) -> Floats:
    """Latitude, longitude and km below sea level. Qseek's shifts run along a great circle at sea level."""
    values = np.array(positions)
    for (key, largest), column in zip(_LARGEST.items(), values.T, strict=True):
        for row in np.flatnonzero(~(np.abs(column) <= largest))[:1]:
            raise InputError(f"{where(row)}: {key}: found {column[row]:g}, expected {-largest:g} to {largest:g}")
    latitude, longitude, east_m, north_m, depth_m, elevation_m = values.T
    steps_km = np.column_stack([east_m, north_m, depth_m - elevation_m]) / 1000
    return geometry.moved(np.column_stack([latitude, longitude, np.zeros(len(values))]), steps_km).round(10)


def _times(texts: Sequence[str], where: Where) -> Times:
    times = timestamps.parse_iso(Packed.of(texts))
    for row in np.flatnonzero(times.nanos < 0)[:1]:
        raise InputError(f"{where(row)}: time: found {shown(texts[row])}, expected {timestamps.EXPECTED}")
    return times


def _picks(found: _Found, events: Events) -> tuple[Stations, Readings]:
    lines, uids, times, rows, phases, scores = zip(*found.picks, strict=True)
    keys, first_lines = list(found.receivers), [where for _, where in found.receivers.values()]
    codes = StationCodes(*(Labels.of(key[at] for key in keys) for at in range(3)))
    place = _places([key[3:] for key in keys], first_lines.__getitem__) * [1, 1, -1000]
    unknown, receiver = np.full(len(keys), np.nan), np.array(rows)
    listed = Inventory(codes, Labels.filled("", len(keys)), unknown, unknown, place, unknown, unknown)
    stations, station = listed.stations(codes[receiver], receiver)

    event, phase, score = Labels.of(uids).rows_in(events.id), Labels.of(phases), np.array(scores)
    if (event < 0).all():
        raise InputError(f"{lines[0]}: found no detection {shown(uids[0])}, nor that of any other line")
    phase = readings.phase_labels(phase.renamed(name.rpartition(":")[2] for name in phase.names))
    picks = Readings(
        *(event, stations.codes[station], Labels.filled("", len(event)), phase, _times(times, lines.__getitem__)),
        *(score, lines.__getitem__, Extras.of({"detection_value": score})),
    ).without(event < 0, "their event is not among the detections", logging.WARNING)
    return stations, runs.scored(picks, score[event >= 0])


def _has_keys(file: InputFile, *keys: str) -> bool:
    first = file.lines[0].lstrip() if file.lines else ""
    return first.startswith("{") and all(re.search(rf'"{key}"\s*:', first) for key in keys)


def _is_receivers(file: InputFile) -> bool:
    return _has_keys(file, "event_uid", "receivers") and not _has_keys(file, "uid")


def _in_folder(files: Sequence[InputFile]) -> Sequence[InputFile]:
    """Qseek's own two files, without the copies beside them."""
    usual = [file for file in files if file.path.name.removesuffix(".gz") in _USUAL_NAMES]
    return usual if len(set(map(_is_receivers, usual))) == 2 else files


READERS = [
    PickReader(
        "Qseek's output",
        lambda file: _is_receivers(file) or _has_keys(file, "uid", "time", "lat", "lon"),
        read,
        has_events=True,
        has_stations=True,
        in_folder=_in_folder,
        kind_of=lambda file: (
            "receivers" if _is_receivers(file) else "detections" if _has_keys(file, "receivers") else "events"
        ),
    )
]
