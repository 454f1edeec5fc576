"""The Nordic format's division into events, and their origins and ids. Column 80 is a line's type."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.extras import Extras
from rtdd.catalog.tables import Events
from rtdd.formats.locators.coded import dates
from rtdd.formats.readers import InputFile
from rtdd.formats.text.fixed_columns import FixedLines, Span
from rtdd.support.arrays import Array, Floats, Ints, differs_from_previous
from rtdd.support.errors import InputError, counted, shown

log = logging.getLogger(__name__)

WIDTH = 80
CALENDAR = (
    *(Span("the year", 2, 5, 0, 0, 9999), Span("the month", 7, 8, 0, 1, 12), Span("the day", 9, 10, 0, 1, 31)),
    *(Span("the hour", 12, 13, 0, 0, 24), Span("the minute", 14, 15, 0, 0, 60)),
)
SECOND, PRECISE_SECOND = Span("the second", 17, 20, 1, 0, 61), Span("the second", 17, 22, 3, 0, 61)
PLACE = (
    Span("the latitude", 24, 30, 3, -90, 90),
    Span("the longitude", 31, 38, 3, -180, 360),
    Span("the depth", 39, 43, 1, -100, 1000),
)
PRECISE_PLACE = (
    Span("the latitude", 24, 32, 5, -90, 90),
    Span("the longitude", 34, 43, 5, -180, 360),
    Span("the depth", 45, 52, 3, -100, 1000),
)
MAGNITUDES = tuple(Span("the magnitude", first, first + 3, 1) for first in (56, 64, 72))
ID_COLUMNS = 61, 74

# A little more than the last digit of a type 1 line's second, latitude, longitude and depth.
_ROUNDING = np.array([0.11, 0.0011, 0.0011, 0.11])
_ORIGIN = re.compile(r" [ \d]{2}\d\d [ \d]\d[ \d]\d[ F][ \d]{4}[ \d][ \d.]{4}.[LRD ].{57}[1 ]")
_PICK_TIME = re.compile(r".{18}(?:.{8})?[ \d]{3}\d[ \d]{2,4}\.\d")
_NOT_ASCII = re.compile(rb"(?m)^[^\n\x80-\xff]*+[\x80-\xff].*")


def is_origin_line(line: str) -> bool:
    """Whether a line is of type 1. An event's first line may leave its type blank."""
    return bool(_ORIGIN.match(line.ljust(WIDTH))) and (line[WIDTH - 1 : WIDTH] == "1" or line[21:22].isalpha())


@dataclass(frozen=True)
class Bulletin:
    """The lines of some Nordic files, without the blank ones."""

    lines: FixedLines
    type: Array
    """The code of each line's type. That of a pick is always a blank's."""
    event: Ints
    """Each line's event."""
    origin: Ints
    """Each event's first line of type 1."""

    @classmethod
    def of(cls, files: Sequence[InputFile]) -> Self:
        """Read the files. An event ends at a blank line, or where files were joined without one."""
        lines = FixedLines.of([str(file.path) for file in files], [_aligned(file.data) for file in files])
        lines = lines[~lines.has(1, "#*$")]
        filled = lines.length > 0
        begins, lines = np.append(True, ~filled[:-1])[filled], lines[filled]
        kind, file = lines.letter(WIDTH), lines.file
        kind[kind == ord("4")] = ord(" ")
        kind[begins & (kind == ord(" "))] = ord("1")
        is_origin, is_phase = kind == ord("1"), np.isin(kind, list(b" 7"))
        begins[1:] |= is_origin[1:] & is_phase[:-1]
        # A compact file has a line for each event, and nothing else.
        begins |= (np.bincount(file, ~is_origin) == 0)[file]
        event, origins = np.cumsum(begins) - 1, np.flatnonzero(is_origin)
        origin = origins[differs_from_previous(event[origins])]
        for row in np.flatnonzero(begins)[np.bincount(event[origin], minlength=begins.sum()) == 0][:1]:
            raise InputError(
                f"{lines.where(row)}: found {shown(lines.text(row).strip())} after a blank line, expected an event,"
                " with 1 in column 80"
            )
        return cls(lines, kind, event, origin)

    def rows(self, kind: str) -> Ints:
        """The lines of one type."""
        return np.flatnonzero(self.type == ord(kind))

    def where(self, event: int) -> str:
        """The file and line of an event, for messages."""
        return self.lines.where(self.origin[event])

    def events(self) -> Events:
        """All the events. The place of one that is not located holds NaN, and an id is empty with no line of type I."""
        lines = self.lines[self.origin]
        time, place = _times(lines, SECOND), _places(lines, PLACE)
        if early := int((lines.numbers(CALENDAR[0]) < 100).sum()):
            log.info("The two-digit years of %s are taken as 1900 to 1999", counted(early, "event"))
        self._refine(time, place)
        magnitude = np.full(len(lines), np.nan)
        kinds = [lines.labels(span.last + 1, span.last + 1) for span in MAGNITUDES]
        which = np.zeros(len(lines), np.int64)
        for number, span in reversed(list(enumerate(MAGNITUDES))):
            given = np.isfinite(values := lines.numbers_or_nan(span))
            magnitude[given], which[given] = values[given], number
        extra = {
            "magnitude_type": Labels.concatenate(kinds)[which * len(lines) + np.arange(len(lines))],
            "event_type": lines.labels(23, 23),
            "agency": lines.labels(46, 48),
        }
        extra = {name: labels for name, labels in extra.items() if not labels.isin([""]).all()}
        return Events(self._ids(), time, place, magnitude, Extras.of(extra))

    def _refine(self, time: Times, place: Floats) -> None:
        """Put in the digits of the H lines. One that differs by more than the rounding is of another solution."""
        rows = self.rows("H")
        lines, event = self.lines[rows], self.event[rows]
        precise_time, precise_place = _times(lines, PRECISE_SECOND), _places(lines, PRECISE_PLACE)
        gaps = np.column_stack([precise_time.since(time[event]), precise_place - place[event]])
        agrees = np.all(np.abs(gaps) <= _ROUNDING, axis=1)
        used = np.flatnonzero(agrees)[differs_from_previous(event[agrees])]
        time.seconds[event[used]], time.nanos[event[used]] = precise_time.seconds[used], precise_time.nanos[used]
        place[event[used]] = precise_place[used]
        if len(others := np.setdiff1d(event, event[used])):
            log.info(
                "The H line is not used for %s, where it differs from the first line; for example %s",
                *(counted(len(others), "event"), self.where(others[0])),
            )

    def _ids(self) -> Labels:
        rows = self.rows("I")
        rows = rows[differs_from_previous(self.event[rows])]
        position = np.full(len(self.origin), len(rows))
        position[self.event[rows]] = np.arange(len(rows))
        return Labels.concatenate([self.lines[rows].labels(*ID_COLUMNS), Labels.of([""])])[position]


def _aligned(data: bytes) -> bytes:
    """SEISAN counts bytes, so a remark that was typed in UTF-8 has its type in byte 80 and not in character 80."""

    def by_bytes(match: re.Match[bytes]) -> bytes:
        line = match[0].rstrip()
        if len(line) != WIDTH or _PICK_TIME.match(line.decode()):
            return match[0]
        return line.decode("ascii", "replace").encode("ascii", "replace")

    return data if data.isascii() else _NOT_ASCII.sub(by_bytes, data)


def _times(lines: FixedLines, second: Span) -> Times:
    year, month, day = (lines.numbers(span) for span in CALENDAR[:3])
    hour, minute, seconds = (lines.numbers(span, 0) for span in (*CALENDAR[3:], second))
    return dates(lines, CALENDAR[2], year + 1900 * (year < 100), month, day).shifted(
        3600 * hour + 60 * minute + seconds
    )


def _places(lines: FixedLines, spans: Sequence[Span]) -> Floats:
    return np.column_stack([lines.numbers(span, np.nan) for span in spans])
