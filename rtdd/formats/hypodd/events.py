"""event.dat and event.sel, and what hypoDD's other lists of events share with them."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from rtdd import geometry
from rtdd.catalog import assembly
from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.tables import Events, Table
from rtdd.formats.hypodd.maps import Maps
from rtdd.formats.readers import EventReader, InputFile
from rtdd.formats.text import fortran_faults, fortran_rows
from rtdd.formats.text.fortran_rows import Field, Lines, Scanned
from rtdd.formats.text.render import Numbers, aligned, padded
from rtdd.support.arrays import Array, Floats, Mask
from rtdd.support.errors import InputError, counted, shown
from rtdd.support.text import read_utf8

log = logging.getLogger(__name__)

ID = fortran_rows.text("ID", "an event id")
PLACE = (
    Field("LAT", "degrees from -90 to 90; are latitude and longitude swapped?", -90, 90),
    Field("LON", "degrees from -180 to 360", -180, 360),
    Field("DEP", "km below sea level; are the depths in metres?", -20, 6371),
)
CALENDAR = (
    Field("YR", "a year", 0, 9999),
    Field("MO", "a month from 1 to 12", 1, 12),
    Field("DY", "a day from 1 to 31", 1, 31),
    Field("HR", "an hour from 0 to 24", 0, 24),
    Field("MI", "a minute from 0 to 60", 0, 60),
    Field("SC", "seconds", -3600, 3600),
)
QUALITY = tuple(map(fortran_rows.maybe_nan, ("MAG", "EH", "EZ", "RMS")))

_FIELDS = (
    Field("DATE", "YYYYMMDD", 101, 99_991_231),
    Field("TIME", "HHMMSSss", 0, 24_609_999),
    *PLACE,
    *QUALITY,
    ID,
    Field("FIX", "a code from 0 to 6", -1, 6, default=0),
)
_LENIENT = {field.name: fortran_rows.maybe_nan(field.name) for field in (*CALENDAR, *_FIELDS[:2])} | {
    "LON": replace(PLACE[1], least=-720, most=720),
    "FIX": replace(_FIELDS[-1], kind=fortran_rows.ANY_NUMBER),
}
_WHOLE = re.compile(r"[-+]?[0-9]{1,30}(\.0+|\.[0-9]{1,30}e\+[0-2][0-9])?")
# East, north, depth and time, for each code. The last is for -1, the old spelling of 1.
_FIXED = np.array(
    [[0, 0, 0, 0], [0, 0, 1, 0], [0, 0, 1, 1], [1, 1, 1, 0], [1, 1, 1, 1], [0, 0, 0, 1], [1, 1, 0, 0], [0, 0, 1, 0]],
    bool,
)


@dataclass(frozen=True)
class EventList(Table):
    """Events with the further columns of event.dat."""

    events: Events
    quality: Floats
    """Rows of the horizontal and vertical error in km, and the RMS in s."""
    fixed: Mask
    """Rows that say whether east, north, depth and origin time are held fixed."""

    @classmethod
    def of(cls, events: Events) -> "EventList":
        """These events with errors of 0 and nothing fixed."""
        return cls(events, np.zeros((len(events), 3)), np.zeros((len(events), 4), bool))


def plain_ids(ids: Labels) -> Labels:
    """Whole numbers in their plain form. Fortran reads `007` as 7, and NumPy writes 7 as `7.0` or `7.000e+00`."""
    return ids.renamed(str(int(Decimal(name))) if _is_whole(name) else name for name in ids.names)


def _is_whole(name: str) -> bool:
    return bool(_WHOLE.fullmatch(name)) and (name.isdecimal() or Decimal(name) == Decimal(name).to_integral_value())


def scan_leniently(data: bytes, source: str, fields: Sequence[Field], picks: Sequence[Field] = ()) -> Scanned:
    """A file of events, or with `picks` of events and their picks, as the Fortran programs would run through it.

    An event with an impossible place is left out, as is one whose id has come before. The programs never look at a date
    or compute with it, so an impossible one is only mended.
    """
    fields = [_LENIENT.get(field.name, field) for field in fields]
    if picks:
        scanned = fortran_faults.scan(data, source, fields, picks, ("event", "pick"))
    else:
        scanned = fortran_faults.scan(data, source, (), fields, ("", "event"))
    lines = scanned.headers if picks else scanned.rows
    ids = plain_ids(lines.labels("ID"))
    first = ids.rows_in(ids) == np.arange(len(ids))
    for row in np.flatnonzero(~first)[:1]:
        example = f"{lines.where(row)}: event id {shown(ids.text(row))} is repeated; expected each id once"
        fortran_faults.report(int((~first).sum()), len(first) + 1, "event", example)
    everything = np.ones(len(scanned.rows if picks else scanned.headers), bool)
    return fortran_faults.keeping(scanned, *((first, everything) if picks else (everything, first)))


def mended(lines: Lines, calendar: list[Floats]) -> list[Floats]:
    """The six columns of dates and times, with each impossible value made the nearest possible one."""
    bounded = [np.nan_to_num(values).clip(f.least, f.most) for values, f in zip(calendar, CALENDAR, strict=True)]
    year, month = np.where(bounded[0] < 100, bounded[0] + 1900, bounded[0]), bounded[1]
    last_days = Times.from_calendar(year, month + 1, np.zeros(len(year)), np.zeros(len(year))).calendar(0)[2]
    bounded[2] = np.minimum(bounded[2], last_days)
    if len(wrong := np.flatnonzero((np.array(bounded) != calendar).any(axis=0))):
        log.warning(
            "%s with a date or a time that does not exist, which gets the nearest that does; for example %s",
            *(counted(len(wrong), "event"), lines.where(wrong[0])),
        )
    return bounded


def events_of(lines: Lines, calendar: list[Floats] | None = None) -> Events:
    """The events of lines with the fields ID, PLACE and MAG, and CALENDAR unless its six columns are given."""
    if not len(lines):
        raise InputError(f"{lines.source}: found no event")
    year, month, day, hour, minute, second = calendar or [lines[field.name] for field in CALENDAR]
    if len(short := np.flatnonzero(year < 100)):
        log.warning(
            "%s with a year of two digits, read as 19YY (%s)", counted(len(short), "event"), lines.where(short[0])
        )
    year = np.where(year < 100, year + 1900, year)
    read_back = np.array(Times.from_calendar(year, month, day, np.zeros(len(day))).calendar(0)[:3])
    for row in np.flatnonzero((read_back != [year, month, day]).any(axis=0))[:1]:
        raise InputError(
            f"{lines.where(row)}: found {year[row]:g}-{month[row]:g}-{day[row]:g}, expected a date that exists"
        )
    ids = plain_ids(lines.labels("ID"))
    assembly.refuse_repeated_ids(ids, lines.where)
    place = np.column_stack([lines["LAT"], geometry.wrap_longitude(lines["LON"]), lines["DEP"]])
    return Events(ids, Times.from_calendar(year, month, day, 3600 * hour + 60 * minute + second), place, lines["MAG"])


def quality_of(lines: Lines) -> Floats:
    """Rows of the horizontal error and the vertical error in km, and the RMS in s."""
    return np.column_stack([lines[name] for name in ("EH", "EZ", "RMS")])


def read(path: Path, data: bytes | None = None, lenient: bool = False) -> EventList:
    """Read event.dat or event.sel. `data` is the file's text, if the caller has it already. See `scan_leniently`."""
    data = read_utf8(path) if data is None else data
    lines = (
        scan_leniently(data, str(path), _FIELDS) if lenient else fortran_rows.scan(data, str(path), (), _FIELDS)
    ).rows
    date, time, codes = np.nan_to_num(lines["DATE"]), np.nan_to_num(lines["TIME"]), lines["FIX"]
    calendar = [date // 10_000, date // 100 % 100, date % 100, time // 1e6, time // 1e4 % 100, time % 1e4 / 100]
    for row in np.flatnonzero(unknown := ~_FIELDS[-1].holds(codes))[:1]:
        log.warning("%s; nothing is fixed for %s", lines.complaint(row, _FIELDS[-1]), counted(unknown.sum(), "event"))
    events = events_of(lines, mended(lines, calendar) if lenient else calendar)
    return EventList(events, quality_of(lines), _FIXED[np.where(unknown, 0, codes).astype(int)])


def text(listed: EventList) -> Iterator[Array]:
    """The lines of event.dat, in pieces. Times are rounded to 0.01 s."""
    events, (year, month, day, hour, minute, second) = listed.events, listed.events.time.calendar(2)
    values = (year * 10_000 + month * 100 + day, hour * 1e6 + minute * 1e4 + second * 100, *events.place.T)
    layout = ((0, 8), (0, 9), (4, 9), (4, 10), (3, 10), (2, 6), (2, 7), (2, 7), (2, 6))
    columns = zip((*values, events.magnitude, *listed.quality.T), layout, strict=True)
    return aligned([*(Numbers(column, *form) for column, form in columns), padded(events.id, -10)])


def _recognises(file: InputFile) -> bool:
    words = file.words
    return len(words) in (10, 11) and all(file.numeric[:5]) and "." in words[2] and words[0].isdecimal()


def read_with_maps(file: InputFile) -> Events:
    """The events of event.dat, under their original ids if an event map lies beside it."""
    return Maps(file.path.parent).events(read(file.path, file.data).events)


READERS = [EventReader("hypoDD events", _recognises, read_with_maps)]
