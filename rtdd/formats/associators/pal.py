"""PAL: its phase files, raw or located, its lists of events, and its station files."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC

import numpy as np

from rtdd import geometry
from rtdd.catalog import assembly
from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.extras import Extras
from rtdd.catalog.inventory import ANY_LOCATION, Inventory
from rtdd.catalog.tables import Catalog, Events, Stations
from rtdd.formats import readings
from rtdd.formats.associators import runs
from rtdd.formats.associators.runs import Run
from rtdd.formats.readers import Companions, InputFile, PickReader, StationReader
from rtdd.formats.readings import Readings
from rtdd.formats.text import mixed_lines, timestamps
from rtdd.formats.text.cells import Packed
from rtdd.formats.text.fortran_rows import Field, Lines, text
from rtdd.formats.text.mixed_lines import MixedLines, optional_number, verbatim
from rtdd.formats.text.sheet import Cells
from rtdd.support.arrays import Floats, Index, Ints, as_index
from rtdd.support.errors import InputError, shown

log = logging.getLogger(__name__)

_CODE = text("station", "NET.STA")
_EVENT = (
    verbatim("time", timestamps.EXPECTED),
    *runs.PLACE,
    optional_number("magnitude"),
    verbatim("id", "an id", True),
)
_PICK = (
    *(_CODE, verbatim("P time", "a time, or -1", True), verbatim("S time", "a time, or -1", True)),
    verbatim("amplitude", "a number", True),
)
_STATION = (
    *(_CODE, runs.LATITUDE, runs.LONGITUDE, Field("elevation", "metres above sea level", -20_000, 20_000)),
    *(verbatim(name, "a gain or a date", True) for name in ("gain", "gain N", "gain Z", "start", "end")),
)
_EVENT_BEGINS = "9999???????"
"""A year, in a first value of more than 10 characters."""
_NO_PICK = ("", "-1", "-1.0")

_DECIMAL = r"[-+−]?\d+\.?\d*"
_COMPACT = r"\d{14}(\.\d*)?"
_EVENT_LINE = re.compile(rf"({_COMPACT}|\d{{4}}-\d\d-\d\d[T ]\d\d:\d\d:[\d.]+(Z|[-+][\d:]+)?)(,{_DECIMAL}){{3}},")
_STATION_LINE = re.compile(rf"(?![\d.]+,)[\w-]*\.[\w.-]+(,{_DECIMAL}){{3}}(,|$)")
_PICK_LINE = re.compile(r"[^,]+,((-1|-1\.0)?,)?\d{4}-?\d\d-?\d\d")


def read(files: Sequence[InputFile], companions: Companions) -> Catalog:
    """The catalog of any number of phase files, or else of lists of events."""
    phases = [file for file in files if _has_picks(file)]
    if phases and (lists := [file for file in files if file not in phases]):
        log.info("%s is not used: the phase file has the events too", readings.names_of(lists))
    (events, where, picks), file = runs.joined([_read_file(file) for file in phases or files])
    if any(_is_from_hypoinverse(file) or _has_ids(file) for file in phases or files):
        log.info(
            "PAL's depths are taken as km below sea level. Its Hypoinverse step adds grd_ele to them, which the files"
            " do not record, so the events start too deep by that much"
        )
    else:
        log.info("PAL's depths are taken as km below sea level, as its associator gives them")
    if events.id.isin([""]).any():
        log.info("Not every event has an id, so they are numbered from 1 in the order of the files and their lines")
        own = Extras.of({"input_id": events.id}) if any(events.id.names) else Extras.none(len(events))
        events = replace(events, id=readings.numbered(len(events)), extra=own)
    return readings.assemble(readings.kept_apart(events, file, where), picks, companions, files)


def _with_commas(file: InputFile) -> bytes | None:
    """A table that turns a spreadsheet's other marks into PAL's, if the file has them."""
    first = "".join(file.uncommented[:1])
    if ";" in first:
        return bytes.maketrans(b";,", b",.")
    return bytes.maketrans(b"\t", b",") if "," not in first else None


def _split(file: InputFile) -> MixedLines:
    table = _with_commas(file)
    return mixed_lines.split(file.data.translate(table) if table else file.data, str(file.path), commas=True)


def _read_file(file: InputFile) -> Run:
    """Events without an id get an empty one."""
    lines = _split(file)
    is_event = lines.begin_with(_EVENT_BEGINS)
    heads, rows = lines.read(is_event, _EVENT), lines.read(~is_event, _PICK)
    time = _times(lines.packed(heads["time"]), heads, np.arange(len(heads)), "time")
    ids = Labels.of(lines.packed(heads["id"]).as_arrow().to_pylist())
    if not all(map(_is_id, filter(None, ids.names))):
        ids = Labels.filled("", len(heads))
    events = Events(ids, time, runs.place_of(heads), heads["magnitude"])
    _refuse_odd_lines(lines.count[~is_event], rows)
    return Run(events, heads.where, _picks(lines, rows, runs.owners(is_event, rows)))


def _is_id(sixth: str) -> bool:
    """Old versions of the associator write a residual there."""
    return sixth not in ("", "nan") and "." not in sixth


def _refuse_odd_lines(counts: Index, rows: Lines) -> None:
    """Joining files that lack a last newline hides an event's line, whose picks would go to the event before it."""
    usual = int(np.bincount(counts, minlength=1).argmax())
    for row in np.flatnonzero((counts < 2) | (counts >= usual + len(_EVENT) - 2))[:1]:
        raise InputError(
            f"{rows.where(row)}: found {counts[row]} values, expected NET.STA, P time, S time and others, or an event"
            + "; were two lines joined?" * bool(counts[row] > usual)
        )


def _picks(lines: MixedLines, rows: Lines, event: Ints) -> Readings:
    """Each line's P and then its S, where it has them."""
    spans = np.column_stack([rows["P time"], rows["S time"]]).ravel()
    column = lines.packed(spans)
    given = np.ones(len(spans), bool)
    length = np.diff(column.start)
    for mark in _NO_PICK:
        cells = np.flatnonzero(length == len(mark))
        for step, byte in enumerate(mark.encode()):
            cells = cells[column.data[column.start[cells] + step] == byte]
        given[cells] = False
    row, wave = np.divmod(np.flatnonzero(given), 2)
    time = _times(column if given.all() else lines.packed(spans[given]), rows, row, "P or S time")
    codes, channel = readings.codes_of_ids(rows.labels("station")[row])
    extra = Extras.of({"amplitude": lines.packed(rows["amplitude"]).as_arrow()})[row]
    phase, unknown = Labels(as_index(wave), ["P", "S"]), np.full(len(row), np.nan)
    return Readings(event[row], codes, channel, phase, time, unknown, lambda pick: rows.where(row[pick]), extra)


def _times(column: Packed, lines: Lines, rows: Ints, name: str) -> Times:
    """Times in ISO 8601 or as `20190704161343.44`. `rows` are their rows among the lines."""
    if len(rows) and re.fullmatch(_COMPACT, column.text(0)):
        column = _as_iso(column)
    return timestamps.read_times(Cells(lines.source, ",", lines.line[rows], {}, {name: column}), name)  # type: ignore[arg-type]


def _as_iso(column: Packed) -> Packed:
    """Puts the marks into those times that have none."""
    start = column.start[:-1]
    bare = np.diff(column.start) >= 14
    bare[bare] = column.data[start[bare] + 4] >= ord("0")
    marks = np.tile(np.frombuffer(b"--T::", np.uint8), bare.sum())
    data = np.insert(column.data, np.add.outer(start[bare], [4, 6, 8, 10, 12]).ravel(), marks)
    data.flags.writeable = False
    return Packed(data, column.start + 5 * np.append(0, np.cumsum(bare)))


def read_stations(file: InputFile) -> Stations | Inventory:
    """A station file of any of PAL's formats. The gains are not read."""
    lines = _split(file)
    rows = lines.read(lines.count > 0, _STATION)
    codes, _ = readings.codes_of_ids(rows.labels("station"))
    stations = Stations(codes, rows["latitude"], geometry.wrap_longitude(rows["longitude"]), rows["elevation"])
    # The dates follow three gains, or one.
    one_gain = (lines.count == 7) & np.array(
        [bool(re.match(r"\d{4}[-/]", cell)) for cell in _cells(lines, rows["gain N"])]
    )
    start_s = _dates_s(_cells(lines, np.where(one_gain, rows["gain N"], rows["start"])), rows, "start", -math.inf)
    end_s = _dates_s(_cells(lines, np.where(one_gain, rows["gain Z"], rows["end"])), rows, "end", math.inf)
    if np.isinf(start_s).all() and np.isinf(end_s).all():
        return assembly.distinct_stations(stations, rows.where)
    # The dates are those of the gains, and PAL picks outside them too. So they matter only where a station has moved.
    first = codes.rows_in(codes)
    moved = np.isin(first, first[(stations.place != stations.place[first]).any(axis=1)])
    epochs = Inventory.of_stations(stations)
    epochs = epochs[epochs.codes.location.isin([ANY_LOCATION])]
    return replace(epochs, start_s=np.where(moved, start_s, -np.inf), end_s=np.where(moved, end_s, np.inf))


def _cells(lines: MixedLines, column: Floats) -> list[str]:
    return lines.packed(column).as_arrow().to_pylist()


def _dates_s(cells: Sequence[str], rows: Lines, name: str, if_empty: float) -> Floats:
    dates_s = np.full(len(cells), if_empty)
    for row, cell in enumerate(cells):
        if moment := timestamps.parse_moment(cell):
            dates_s[row] = moment.replace(tzinfo=UTC).timestamp()
        elif cell:
            raise InputError(f"{rows.where(row)}: {name}: found {shown(cell)}, expected a date such as 2019/07/04")
    return dates_s


def _tidy(file: InputFile, line: str) -> str:
    return re.sub(r'[\s"]*,[\s"]*', ",", line.encode().translate(_with_commas(file)).decode()).strip(' \t"')


def _first_line(file: InputFile) -> str:
    return _tidy(file, "".join(file.uncommented[:1]))


def _is_stations(file: InputFile) -> bool:
    """With tabs alone it could be hypoDD's, whose reader takes it."""
    return bool(re.search("[,;]", "".join(file.uncommented[:1])) and _STATION_LINE.match(_first_line(file)))


def _has_picks(file: InputFile) -> bool:
    return any(_PICK_LINE.match(_tidy(file, line)) for line in file.uncommented)


def _has_ids(file: InputFile) -> bool:
    return _is_id("".join(_first_line(file).split(",")[5:6]))


def _is_from_hypoinverse(file: InputFile) -> bool:
    return bool(re.match(_COMPACT, _first_line(file)))


def _in_folder(files: Sequence[InputFile]) -> Sequence[InputFile]:
    """PAL keeps the same events in many files. Hypoinverse's locations come first, then ids, then merged days."""

    def rank(file: InputFile) -> tuple[bool, ...]:
        return (
            _has_picks(file),
            _is_from_hypoinverse(file),
            _has_ids(file),
            bool({".pha", ".ctlg"} & {*file.path.suffixes}),
        )

    best = max(map(rank, files))
    once = {(file.opening, file.path.stat().st_size): file for file in reversed(files) if rank(file) == best}
    return [*once.values()][::-1]


READERS = [
    PickReader(
        "PAL's output",
        lambda file: bool(_EVENT_LINE.match(_first_line(file))),
        read,
        has_events=True,
        in_folder=_in_folder,
        kind_of=lambda file: "events and picks" if _has_picks(file) else "events",
    ),
    StationReader("PAL's stations", _is_stations, read_stations),
]
