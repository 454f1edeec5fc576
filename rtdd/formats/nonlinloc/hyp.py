"""The text of `.hyp` files: a few lines of each event's header, and all the events' phase lines at once."""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdd.catalog.columns import Labels, Times
from rtdd.formats.hypodd.stations import codes_of_labels
from rtdd.formats.readers import InputFile
from rtdd.formats.readings import Readings, phase_labels
from rtdd.formats.text import fortran_rows
from rtdd.formats.text.fortran_rows import Field, maybe_nan, skipped, text
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError, counted, shown
from rtdd.traveltime.table_text import Line

log = logging.getLogger(__name__)

_KEYWORD = re.compile(
    rb"\n[ \t]*(NLLOC|PUBLIC_ID|HYPOCENTER|GEOGRAPHIC|QUALITY|TRANSFORM|PHASE|END_PHASE|END_NLLOC)(?![^ \t\n])(.*)"
)
_TITLE = re.compile(r'\s*"([^"]*?)(?:\.grid(\d+))?"\s+"(\w+)"')
_FIRST_LINE = re.compile(rb"\S.*")
_NO_ID = ("", "none", "null", "?", "-1")
_BATCH_BYTES = 1 << 23

_OBSERVED = (
    *(text("station", "a label"), skipped("instrument"), text("component", "a code"), skipped("onset")),
    *(text("phase", "a label"), skipped("polarity"), Field("date", "yyyymmdd", 101, 99_991_231)),
    *(Field("hhmm", "the hour and minute", 0, 2460), Field("seconds", "seconds", -1e6, 1e6), skipped("GAU")),
    *(maybe_nan("error"), skipped("coda"), skipped("amplitude"), skipped("period")),
)
_COMPUTED = (
    *(text(">", "'>'"), skipped("predicted"), skipped("residual"), maybe_nan("weight")),
    *map(maybe_nan, "xyz"),
)


@dataclass
class Location:
    """One event's block, from `NLLOC` to `END_NLLOC`."""

    path: Path
    row: int
    name: str
    """As NonLinLoc named the event's files, without their folder and their `.grid0`."""
    grid: int
    status: str
    texts: dict[bytes, tuple[int, bytes]] = field(default_factory=dict)
    """The number and the rest of the line for each keyword."""
    phases: bytes = b""
    """The phase lines, with a line break before each."""

    @property
    def where(self) -> str:
        """The file and line, for messages."""
        return f"{self.path}, line {self.row}"

    @property
    def public_id(self) -> str:
        """Empty if the observations had none."""
        found = self.rest(b"PUBLIC_ID").decode().strip()
        return "" if found.lower() in _NO_ID else found

    def rest(self, keyword: bytes) -> bytes:
        """What follows this keyword on its line, or nothing if there is no such line."""
        return self.texts.get(keyword, (0, b""))[1]

    def line(self, keyword: bytes) -> Line:
        """The line with this keyword. Raises InputError if the event has none."""
        if keyword not in self.texts:
            raise InputError(f"{self.where}: found an event with no {keyword.decode()} line, expected one")
        row, rest = self.texts[keyword]
        return Line(self.path, row, (keyword + rest).decode().replace("−", "-").split())

    def origin(self) -> tuple[float, ...]:
        """Year, month, day, seconds since midnight, and the values of `Lat`, `Long` and `Depth`."""
        line = self.line(b"GEOGRAPHIC")
        try:
            _, _, year, month, day, hour, minute, second, _, latitude, _, longitude, _, depth_km = line.words[:14]
            date(int(year), int(month), int(day))
            clock_s = 3600 * int(hour) + 60 * int(minute) + float(second)
            values = int(year), int(month), int(day), clock_s, float(latitude), float(longitude), float(depth_km)
        except (ValueError, OverflowError):
            values = (0, 0, 0, math.nan, 0, 0, 0)
        if not (math.isfinite(sum(values)) and -3600 < values[3] < 2 * 86_400):
            raise line.unexpected("GEOGRAPHIC OT year month day hour minute second Lat degrees Long degrees Depth km")
        return values

    def figures(self, keyword: bytes, *names: bytes) -> list[float]:
        """The numbers that follow these names on a line, with NaN for each that is not there."""
        words, values = self.rest(keyword).split(), []
        for name in names:
            try:
                values.append(float(words[words.index(name) + 1]))
            except (ValueError, IndexError):
                values.append(math.nan)
        return values


def _locations(file: InputFile) -> Iterator[Location]:
    data = b"\n" + file.data.replace("\N{NO-BREAK SPACE}".encode(), b" ")
    event, row, counted_to, phases_from = None, 0, 0, 0
    for match in _KEYWORD.finditer(data):
        keyword, rest = match.groups()
        row, counted_to = row + data.count(b"\n", counted_to, match.start() + 1), match.start() + 1
        if keyword == b"NLLOC" and event is None:
            if not (title := _TITLE.match(rest.decode())):
                raise InputError(f'{file.path}, line {row}: found {shown(rest.decode())}, expected "name" "status"')
            event = Location(file.path, row, re.split(r"[/\\]", title[1])[-1], int(title[2] or 0), title[3])
        elif event is None or keyword == b"NLLOC" or (phases_from and keyword != b"END_PHASE"):
            expected = "NLLOC" if event is None else "END_PHASE" if phases_from else "END_NLLOC"
            raise InputError(f"{file.path}, line {row}: found {keyword.decode()}, expected {expected} before it")
        elif keyword == b"END_NLLOC":
            yield event
            event = None
        elif keyword == b"END_PHASE":
            if not phases_from:
                raise InputError(f"{file.path}, line {row}: found END_PHASE, expected a line PHASE before it")
            event.phases, phases_from = data[phases_from : match.start()].rstrip(), 0
        else:
            event.texts[keyword], phases_from = (row, rest), match.end() * (keyword == b"PHASE")
    if event is not None:
        raise InputError(f"{event.where}: found the end of the file in this event, expected END_NLLOC; is it cut off?")


def located(files: Sequence[InputFile]) -> list[Location]:
    """The located events of these files, each once: from the last grid that was searched, and with its phases."""
    by_name: dict[tuple[str, str], list[Location]] = defaultdict(list)
    for event in (listed := [event for file in files for event in _locations(file)]):
        by_name[event.name, event.public_id].append(event)
    kept: set[int] = set()
    for same in by_name.values():
        last_grid = max(event.grid for event in same)
        copies = sorted((event for event in same if event.grid == last_grid), key=lambda event: len(event.phases))
        kept.update({tuple(event.rest(b"GEOGRAPHIC").split()): id(event) for event in copies}.values())
    events = [event for event in listed if id(event) in kept]
    if repeats := len(listed) - len(events):
        log.info("%s passed over, from summaries, last.hyp or coarser grids", counted(repeats, "repeated event"))
    for status, count in Counter(event.status for event in events if event.status != "LOCATED").items():
        example = next(event.where for event in events if event.status == status)
        log.warning("%s left out: %s by NonLinLoc; for example %s", counted(count, "event"), status, example)
    return [event for event in events if event.status == "LOCATED"]


class Phases(NamedTuple):
    """The phase lines of some events."""

    readings: Readings
    weight: Floats
    """What NonLinLoc gave each in the end."""
    station_km: Floats
    """Rows of x, y and z."""


def phases_of(events: Sequence[Location]) -> Phases:
    """All phase lines. Those of many events are parsed together, so a file for each event costs little more."""
    batch = np.cumsum([len(event.phases) for event in events]) // _BATCH_BYTES
    rows = [row for row, event in enumerate(events) if event.phases]
    runs = groupby(rows, lambda row: (batch[row], _has_prior_weight(events[row])))
    parts = [_parsed(events, list(run), has_prior) for (_, has_prior), run in runs] or [_parsed(events, [], False)]
    readings, weights, points = zip(*parts, strict=True)
    return Phases(Readings.concatenate(readings), np.concatenate(weights), np.concatenate(points))


def _has_prior_weight(event: Location) -> bool:
    first = _FIRST_LINE.search(event.phases)
    return first is not None and first[0].split()[len(_OBSERVED) :][:1] != [b">"]


def _scan(data: bytes, source: str, has_prior: bool) -> fortran_rows.Lines:
    fields = (*_OBSERVED, *[skipped("prior_weight")] * has_prior, *_COMPUTED)
    # The scanner has room for two new words a line, and these lines have four.
    room = b"\n" * (data.count(b"\n") + 1)
    return fortran_rows.scan(data.replace(b"-nan", b"nan") + room, source, (), fields).rows


def _parsed(events: Sequence[Location], rows: list[int], has_prior: bool) -> Phases:
    chosen = [events[row] for row in rows]
    try:
        lines = _scan(b"".join(event.phases for event in chosen), "", has_prior)
    except InputError:
        for event in chosen:  # find it again, to name its file and line
            try:
                _scan(event.phases, "", has_prior)
            except InputError:
                _scan(b"\n" * (event.texts[b"PHASE"][0] - 1) + event.phases, str(event.path), has_prior)
        raise
    # Each event's text begins with the end of its PHASE line.
    title_line, line = np.cumsum([1, *(event.phases.count(b"\n") for event in chosen)]), lines.line
    owner = np.searchsorted(title_line, line) - 1

    def where(row: int) -> str:
        event = chosen[owner[row]]
        return f"{event.path}, line {event.texts[b'PHASE'][0] + line[row] - title_line[owner[row]]}"

    for row in np.flatnonzero(~(mark := lines.labels(">")).isin([">"]))[:1]:
        raise InputError(f"{where(row)}: found {shown(mark.text(row))}, expected '>' after the observation's fields")
    year, month, day = lines["date"] // 10_000, lines["date"] // 100 % 100, lines["date"] % 100
    hour, minute = np.divmod(lines["hhmm"], 100)
    for row in np.flatnonzero((month < 1) | (month > 12) | (day < 1) | (day > 31) | (minute > 60))[:1]:
        found = f"{lines['date'][row]:.0f} {lines['hhmm'][row]:04.0f}"
        raise InputError(f"{where(row)}: found {found}, expected a date and time as yyyymmdd hhmm")
    component = lines.labels("component")
    readings = Readings(
        np.array(rows, np.int64)[owner],
        codes_of_labels(lines.labels("station")),
        component.renamed(name if len(name) > 1 else "" for name in component.names),
        lines.labels("phase"),
        Times.from_calendar(year, month, day, 3600 * hour + 60 * minute).shifted(lines["seconds"]),
        np.where(lines["error"] > 0, lines["error"], np.nan),
        where,
    )
    readings = replace(readings, phase=phase_labels(readings.phase))
    return Phases(readings, lines["weight"].copy(), np.column_stack([lines[axis] for axis in "xyz"]))


def ids_of(events: Sequence[Location], time: Times) -> Labels:
    """PUBLIC_ID, or else the name of the event's files. A name that several events share gets the origin time too."""
    names = [event.public_id or event.name for event in events]
    uses = Counter(names)
    return Labels.of(
        name if event.public_id or (name and uses[name] == 1) else f"{name}_{time[[row]].to_datetime64()[0]}"
        for row, (name, event) in enumerate(zip(names, events, strict=True))
    )
