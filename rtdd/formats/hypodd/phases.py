"""phase.dat: a header for each event, and a line for each of its picks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtdd.catalog.arrivals import P_WAVE, S_WAVE
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Table
from rtdd.formats.hypodd import events
from rtdd.formats.hypodd.events import EventList
from rtdd.formats.hypodd.stations import LABEL_WIDTH
from rtdd.formats.text import fortran_rows
from rtdd.formats.text.fortran_rows import Field
from rtdd.formats.text.render import Column, Numbers, grouped, padded
from rtdd.support.arrays import Array, Floats, Index, run_numbers, starts_of
from rtdd.support.text import read_utf8

STATION = fortran_rows.text("STA", "a station label")
WEIGHT = Field("WGHT", "a weight")
PHASE = fortran_rows.text("PHA", "P or S")
OTHER_WAVE = 2

# The usual weights 1, 0.5, 0.2 and 0.1 then fall into one each of the default classes of uncertainty.
UNCERTAINTY_AT_FULL_WEIGHT_S = 0.02

_HEADER = (*events.CALENDAR, *events.PLACE, *events.QUALITY, events.ID)
_ROW = (STATION, Field("TT", "a travel time in seconds", -1e6, 1e6), WEIGHT, PHASE)


@dataclass(frozen=True)
class Readings(Table):
    """In the order of their events."""

    event: Index
    station: Labels
    travel_time_s: Floats
    weight: Floats
    """A negative one marks a pick that must be kept."""
    phase: Labels
    line: Index


@dataclass(frozen=True)
class PhaseFile:
    source: str
    listed: EventList
    readings: Readings

    def where(self, reading: int) -> str:
        return f"{self.source}, line {self.readings.line[reading]}"


def waves_of(phase: Labels) -> Array:
    """The first letter counts."""
    waves = {"P": P_WAVE, "S": S_WAVE}
    return np.array([waves.get(name[:1].upper(), OTHER_WAVE) for name in phase.names], np.uint8)[phase.codes]


def read(path: Path, data: bytes | None = None) -> PhaseFile:
    headers, start, rows = fortran_rows.scan(read_utf8(path) if data is None else data, str(path), _HEADER, _ROW)
    listed = replace(EventList.of(events.events_of(headers)), quality=events.quality_of(headers))
    readings = Readings(run_numbers(start), rows.labels("STA"), rows["TT"], rows["WGHT"], rows.labels("PHA"), rows.line)
    return PhaseFile(str(path), listed, readings)


def text(phases: PhaseFile, precise: int = 0) -> Iterator[Array]:
    """In ncsn2pha's columns, or with `precise` decimals of a second and as fine a place."""
    listed, readings = phases.listed, phases.readings
    *date, second = listed.events.time.calendar(precise or 2)
    degrees, km = (precise + 3, precise + 1) if precise else (4, 2)
    header: list[Column] = [
        Labels.filled("#", len(listed)),
        *(Numbers(values, 0, width) for values, width in zip(date, (4, 2, 2, 2, 2), strict=True)),
        Numbers(second, precise or 2, (precise or 2) + 3),
        *(Numbers(*column) for column in zip(listed.events.place.T, (degrees, degrees, km), (8, 9, 7), strict=True)),
        *(Numbers(values, 2, 5) for values in (listed.events.magnitude, *listed.quality.T)),
        padded(listed.events.id, -10),
    ]
    rows: list[Column] = [
        padded(readings.station, LABEL_WIDTH),
        Numbers(readings.travel_time_s, precise or 3, (precise or 3) + 6),
        Numbers(readings.weight, 4 if precise else 3, 7),
        readings.phase.renamed(f"  {name}" for name in readings.phase.names),
    ]
    return grouped(header, starts_of(np.bincount(readings.event, minlength=len(listed))), rows)
