"""Hypoinverse's archives, of the Y2000 format and the older one, and its station files.

Columns are counted from 1, as in its manual. A blank number is 0, and one with no point has implied decimals.
"""

import logging
import math
import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Catalog, StationCodes, Stations
from rtdd.formats.hypodd import events
from rtdd.formats.hypodd.events import EventList
from rtdd.formats.hypodd.maps import Maps
from rtdd.formats.hypodd.phases import PhaseFile, Readings, to_catalog
from rtdd.formats.readers import Companions, InputFile, PickReader, StationReader
from rtdd.formats.readings import one_by_one
from rtdd.formats.text.fortran_records import as_number
from rtdd.formats.text.fortran_rows import Lines
from rtdd.support.arrays import as_index
from rtdd.support.errors import InputError, counted, shown

log = logging.getLogger(__name__)

_WEIGHTS = (1.0, 0.5, 0.2, 0.1)
_IMPORTANT = 0.5

Span = tuple[int, int, int]
"""The first and last column, and the implied decimals."""


class _PhaseColumns(NamedTuple):
    remark: int
    weight: int
    seconds: Span
    importance: Span


@dataclass(frozen=True)
class _Format:
    header: dict[str, Span]
    south: int
    east: int
    network: slice
    site: tuple[slice, ...]
    component: int
    minute: Span
    phases: dict[str, _PhaseColumns]


def _header(shift: int, magnitude: Span, rms: int, errors: int, number: int) -> dict[str, Span]:
    """The Y2000 format has two more digits in its year, which shifts the time and the place."""
    spans = {"MO": (3, 4, 0), "DY": (5, 6, 0), "HR": (7, 8, 0), "MI": (9, 10, 0), "SC": (11, 14, 2), "LAT": (15, 16, 0)}
    spans |= {"LAT minutes": (18, 21, 2), "LON": (22, 24, 0), "LON minutes": (26, 29, 2), "DEP": (30, 34, 2)}
    spans = {name: (first + shift, last + shift, decimals) for name, (first, last, decimals) in spans.items()}
    spans |= {"YR": (1, 2 + shift, 0), "MAG": magnitude, "RMS": (rms, rms + 3, 2), "ID": (number, number + 9, 0)}
    return spans | {"EH": (errors, errors + 3, 2), "EZ": (errors + 4, errors + 7, 2)}


_Y2000 = _Format(
    header=_header(2, magnitude=(148, 150, 2), rms=49, errors=86, number=137),
    south=19,
    east=27,
    network=slice(5, 7),
    site=(slice(0, 5),),
    component=12,
    minute=(28, 29, 0),
    phases={
        "P": _PhaseColumns(14, 17, (30, 34, 2), (101, 104, 3)),
        "S": _PhaseColumns(47, 50, (42, 46, 2), (105, 108, 3)),
    },
)
_OLDER = _Format(
    header=_header(0, magnitude=(68, 69, 1), rms=46, errors=81, number=129),
    south=17,
    east=25,
    network=slice(98, 100),
    site=(slice(0, 4), slice(94, 95)),
    component=98,
    minute=(18, 19, 0),
    phases={"P": _PhaseColumns(5, 8, (20, 24, 2), (83, 86, 3)), "S": _PhaseColumns(37, 40, (32, 36, 2), (87, 90, 3))},
)


@dataclass(frozen=True)
class _Line:
    source: str
    number: int
    text: str

    def letter(self, column: int) -> str:
        return self.text[column - 1 : column].upper()

    def value(self, name: str, span: Span, least: float = -math.inf, most: float = math.inf) -> float:
        first, last, decimals = span
        digits = self.text[first - 1 : last].replace(" ", "") or "0"
        value = as_number(digits) / (1 if "." in digits else 10**decimals)
        if not least <= value <= most:
            expected = "a number" + f" from {least:g} to {most:g}" * (most < math.inf)
            raise InputError(
                f"{self.source}, line {self.number}: {name} in columns {first}-{last}:"
                f" found {shown(self.text[first - 1 : last])}, expected {expected}"
            )
        return value


def _lines(data: bytes, source: str) -> list[_Line]:
    return [_Line(source, number, text) for number, text in enumerate(data.decode().split("\n"), 1) if text[:1] != "$"]


def read_archive(data: bytes, source: str, hawaii: bool = False) -> tuple[PhaseFile, StationCodes]:
    """An archive as a phase file, as ncsn2pha makes it, and each reading's station codes.

    P is taken from vertical components and S from the others. The weight codes 0 to 3 become 1, 0.5, 0.2 and 0.1,
    negated for an importance of 0.5 or more. With `hawaii`, a vertical component has a V in column 4.
    """
    headers: list[tuple[int, dict[str, float]]] = []
    readings, left_out, layout = [], Counter[str](), None
    for line in _lines(data, source):
        if not line.text[:3].strip():
            layout = None
        elif layout is None:
            layout = _Y2000 if line.text[:2] in ("19", "20") else _OLDER
            headers.append((line.number, _read_header(line, layout)))
        else:
            vertical = line.letter(4) == "V" if hawaii else line.letter(layout.component) == "Z"
            site = "".join(line.text[part] for part in layout.site).replace(" ", "")
            for phase, columns in layout.phases.items():
                if not line.text[columns.remark - 1 : columns.remark + 1].strip():
                    continue
                if (code := line.value(f"the {phase} weight", (columns.weight, columns.weight, 0))) >= len(_WEIGHTS):
                    left_out["with a weight code above 3"] += 1
                elif vertical != (phase == "P"):
                    left_out["of P on a horizontal component or S on a vertical one"] += 1
                else:
                    origin = headers[-1][1]
                    minutes = (line.value("the minute", layout.minute) - origin["MI"] + 30) % 60 - 30
                    time_s = 60 * minutes + line.value(f"the {phase} seconds", columns.seconds) - origin["SC"]
                    important = line.value(f"the {phase} importance", columns.importance) >= _IMPORTANT
                    weight, network = _WEIGHTS[int(code)] * (-1 if important else 1), line.text[layout.network].strip()
                    readings.append((len(headers) - 1, network, site, time_s, weight, phase, line.number))
    for cause, count in left_out.items():
        log.info("Left out %s %s", counted(count, "pick"), cause)
    if layout is not None:
        log.warning("%s: the last event has no closing line, so the file may be cut off", source)
    event, networks, sites, times_s, weights, phases, numbers = zip(*readings, strict=True) if readings else [()] * 7
    labels, codes = Labels.of(map(str.__add__, networks, sites)), (Labels.of(networks), Labels.of(sites))
    table = Readings(
        as_index(event), labels, np.array(times_s), np.array(weights), Labels.of(phases), as_index(numbers)
    )
    return PhaseFile(source, _event_list(headers, source), table), StationCodes(*codes, Labels.filled("", len(labels)))


def _read_header(line: _Line, layout: _Format) -> dict[str, float]:
    limits = {field.name: (field.least, field.most) for field in (*events.CALENDAR, *events.PLACE)}
    values = {name: line.value(name, span, *limits.get(name, ())) for name, span in layout.header.items()}
    values["YR"] += 1900 * (layout is _OLDER)
    values["LAT"] = (values["LAT"] + values["LAT minutes"] / 60) * (-1 if line.letter(layout.south) == "S" else 1)
    values["LON"] = (values["LON"] + values["LON minutes"] / 60) * (1 if line.letter(layout.east) == "E" else -1)
    return values


def _event_list(headers: list[tuple[int, dict[str, float]]], source: str) -> EventList:
    columns = {name: np.array([values[name] for _, values in headers]) for name in _Y2000.header}
    if len(headers) > 1 and not columns["ID"].any():
        log.warning("%s: the events have no ids, so they are numbered from 1", source)
        columns["ID"] = np.arange(1.0, len(headers) + 1)
    ids = [f"{number:.0f}" for number in columns["ID"]]
    lines = Lines(
        source, as_index([number for number, _ in headers]), columns | {"ID": np.arange(len(ids), dtype=float)}, ids
    )
    return replace(EventList.of(events.events_of(lines)), quality=events.quality_of(lines))


def read_stations(data: bytes, source: str) -> Stations:
    """Read station format 2, which has a line for each channel. The first line of each site counts."""
    sites: dict[tuple[str, str], tuple[float, float, float]] = {}
    for line in _lines(data, source):
        if line.text.strip():
            latitude = line.value("LAT", (16, 17, 0), 0, 90) + line.value("LAT minutes", (19, 25, 4), 0, 60) / 60
            longitude = line.value("LON", (27, 29, 0), 0, 180) + line.value("LON minutes", (31, 37, 4), 0, 60) / 60
            place = latitude * (-1 if line.letter(26) == "S" else 1), longitude * (1 if line.letter(38) == "E" else -1)
            key = line.text[6:8].strip(), line.text[:5].strip()
            if not np.allclose(
                sites.setdefault(key, (*place, line.value("the elevation", (39, 42, 0))))[:2], place, 0, 1e-4
            ):
                log.warning(
                    "%s, line %d: station %s is at another place than before; the first counts",
                    source,
                    line.number,
                    "".join(key),
                )
    if not sites:
        raise InputError(f"{source}: found no station")
    networks, names = zip(*sites, strict=True)
    codes = StationCodes(Labels.of(networks), Labels.of(names), Labels.filled("", len(sites)))
    return Stations(codes, *np.array(list(sites.values())).T)


def _is_archive(file: InputFile) -> bool:
    line = file.lines[0]
    return bool(re.match(r"\d[\d ]{15}[\d NS]{3}[\d ]{4}[\d EW]{3}", line)) and " " * 4 not in line[:14]


def _is_station_file(file: InputFile) -> bool:
    line = file.lines[0]
    return bool(re.match(r"\S.{14}[\d ]\d [\d ]{2}[\d. ]{5}[ NSns][\d ]{2}\d [\d ]{2}[\d. ]{5}(?:[ EWew]|$)", line))


def _read_catalog(file: InputFile, companions: Companions) -> Catalog:
    return to_catalog(*read_archive(file.data, str(file.path)), companions, Maps(file.path.parent), full_codes=True)


READERS = [
    PickReader("a Hypoinverse archive", _is_archive, one_by_one(_read_catalog), has_events=True),
    StationReader("Hypoinverse stations", _is_station_file, lambda file: read_stations(file.data, str(file.path))),
]
