"""phase.dat: a header for each event, and a line for each of its picks."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtdd.catalog import assembly
from rtdd.catalog.arrivals import P_WAVE, S_WAVE
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Catalog, Picks, StationCodes, Table
from rtdd.formats.hypodd import events
from rtdd.formats.hypodd.events import EventList
from rtdd.formats.hypodd.maps import Maps
from rtdd.formats.hypodd.stations import LABEL_WIDTH, codes_of_labels
from rtdd.formats.readers import Companions, InputFile, PickReader
from rtdd.formats.readings import one_by_one, uncertainty_of_weight
from rtdd.formats.text import fortran_rows
from rtdd.formats.text.fortran_rows import Field
from rtdd.formats.text.render import Column, Numbers, grouped, padded
from rtdd.support.arrays import Array, Floats, Index, Ints, as_index, run_numbers, starts_of
from rtdd.support.errors import counted
from rtdd.support.parallel import take
from rtdd.support.text import read_utf8

log = logging.getLogger(__name__)

STATION = fortran_rows.text("STA", "a station label")
WEIGHT = Field("WGHT", "a weight")
PHASE = fortran_rows.text("PHA", "P or S")
OTHER_WAVE = 2

_HEADER = (*events.CALENDAR, *events.PLACE, *events.QUALITY, events.ID)
_ROW = (STATION, Field("TT", "a travel time in seconds", -1e6, 1e6), WEIGHT, PHASE)
_EVENT_AND_PICK = re.compile(r"(?m)^ *#[ \t,]*\d+([ \t,]+[-+\d.]+){8}.*\n[ \t]*[^\s,]+([ \t,]+[-+\d.]+){2}[ \t,]+[PS]")
_MOST_TITLE_LINES = 200


@dataclass(frozen=True)
class Readings(Table):
    """The pick lines of a phase file, in the order of their events. `line` is each one's line number."""

    event: Index
    station: Labels
    travel_time_s: Floats
    weight: Floats
    """A negative one marks a pick that must be kept."""
    phase: Labels
    line: Index


@dataclass(frozen=True)
class PhaseFile:
    """The content of a phase file, whose station labels have not yet been matched to stations."""

    source: str
    listed: EventList
    readings: Readings

    def where(self, reading: int) -> str:
        """The file and line of a reading, for messages."""
        return f"{self.source}, line {self.readings.line[reading]}"


def waves_of(phase: Labels) -> Array:
    """P_WAVE, S_WAVE or OTHER_WAVE for each phase label, by its first letter."""
    waves = {"P": P_WAVE, "S": S_WAVE}
    return take(np.array([waves.get(name[:1].upper(), OTHER_WAVE) for name in phase.names], np.uint8), phase.codes)


def read(path: Path, data: bytes | None = None, lenient: bool = False) -> PhaseFile:
    """Read phase.dat. `data` is the file's text, if the caller has it already. See `events.scan_leniently`."""
    scan = events.scan_leniently if lenient else fortran_rows.scan
    headers, start, rows = scan(read_utf8(path) if data is None else data, str(path), _HEADER, _ROW)
    calendar = events.mended(headers, [headers[field.name] for field in events.CALENDAR]) if lenient else None
    listed = replace(EventList.of(events.events_of(headers, calendar)), quality=events.quality_of(headers))
    readings = Readings(run_numbers(start), rows.labels("STA"), rows["TT"], rows["WGHT"], rows.labels("PHA"), rows.line)
    return PhaseFile(str(path), listed, readings)


def text(phases: PhaseFile, precise: int = 0) -> Iterator[Array]:
    """The lines of phase.dat in pieces: in ncsn2pha's columns, or with `precise` decimals of a second and more in the
    place.
    """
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


def picks_of(file: PhaseFile, station: Ints) -> Picks:
    """The readings as picks at these rows of the stations. A weight w becomes an uncertainty of 0.02 s / |w|."""
    readings = file.readings
    uncertainty_s = uncertainty_of_weight(readings.weight)
    times, no_channel = (
        file.listed.events.time[readings.event].shifted(readings.travel_time_s),
        Labels.filled("", len(readings)),
    )
    return Picks(readings.event, as_index(station), readings.phase, times, uncertainty_s, uncertainty_s, no_channel)


def to_catalog(file: PhaseFile, codes: StationCodes, companions: Companions, maps: Maps, full_codes: bool) -> Catalog:
    """Join the readings to their stations, and restore the ids, codes and uncertainties that the maps hold.

    `codes` are each reading's station codes. With `full_codes` they have networks, which stations that have only
    labels then take over. Picks of weight 0 are left out with a warning.
    """
    stations, readings, listed = companions.stations, file.readings, file.listed.events
    # Match by label, then give the stations the fullest codes that any file knows.
    row = assembly.stations_by_label(readings.station, stations.codes)
    known = StationCodes.concatenate([stations.codes, codes])
    matched = known[np.where(row >= 0, row, len(stations) + np.arange(len(row)))]
    _, station = assembly.find_owners(listed.id[readings.event], matched, listed, stations, file.where)
    if len(weightless := np.flatnonzero(readings.weight == 0)):
        log.warning(
            "%s left out: the weight is 0; for example %s", counted(len(weightless), "pick"), file.where(weightless[0])
        )
    picks = picks_of(file, station)[(station >= 0) & (readings.weight != 0)]
    picks = maps.picks(picks, listed.id[picks.event], stations.codes.station[picks.station])
    if companions.bare_labels and full_codes:
        source = np.arange(len(stations))
        source[row[row >= 0]] = len(stations) + np.flatnonzero(row >= 0)
        stations = replace(stations, codes=known[source])
    elif companions.bare_labels:
        stations = replace(stations, codes=maps.codes(stations.codes.station))
    return Catalog(stations, maps.events(listed), picks)


def find_in(folder: Path) -> list[Path]:
    """The folder's `station.dat` and its one `phase.dat` or `*.pha`, or an empty list."""
    found = [*folder.glob("phase.dat"), *folder.glob("phase.dat.gz")] or sorted(folder.glob("*.pha"))
    return [folder / "station.dat", *found] if len(found) == 1 and (folder / "station.dat").is_file() else []


def _recognises(file: InputFile) -> bool:
    """A few lines of title may stand above the first event."""
    plain = len(file.words) > 10 and file.words[0] == "#" and all(file.numeric[1:7])
    return plain or bool(_EVENT_AND_PICK.search("\n".join(file.lines[:_MOST_TITLE_LINES])))


def _read_catalog(file: InputFile, companions: Companions) -> Catalog:
    phases = read(file.path, file.data)
    return to_catalog(
        phases, codes_of_labels(phases.readings.station), companions, Maps(file.path.parent), full_codes=False
    )


READERS = [PickReader("hypoDD phases", _recognises, one_by_one(_read_catalog), has_events=True)]
