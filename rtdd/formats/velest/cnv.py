"""The `.cnv` format: for each event a line with its origin, lines of six travel times, and a blank line."""

import logging
import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Events, StationCodes
from rtdd.formats.locators import coded
from rtdd.formats.readers import InputFile
from rtdd.formats.readings import Readings, uncertainty_of_weight
from rtdd.formats.text.fixed_columns import FixedLines, Span
from rtdd.support.arrays import Ints
from rtdd.support.errors import InputError, shown

log = logging.getLogger(__name__)

FIRST_YEAR = 1969
"""Years have two digits, and are taken to lie in the century from this one on."""
WEIGHTS = np.array([1, 1 / 4, 1 / 16, 1 / 64])
"""Of the codes 0 to 3."""
CALENDAR = (
    *(Span("the year", 1, 2, 0, 0, 99), Span("the month", 3, 4, 0, 1, 12), Span("the day", 5, 6, 0, 1, 31)),
    *(Span("the hour", 8, 9, 0, 0, 24), Span("the minute", 10, 11, 0, -1, 60), Span("the second", 12, 17, 2, -60, 120)),
)
LATITUDE, LONGITUDE = Span("the latitude", 19, 25, 4, -90, 90), Span("the longitude", 27, 35, 4, -180, 360)
# VELEST reads these two from one column further right than it writes them. The spans hold both.
DEPTH, MAGNITUDE = Span("the depth", 37, 44, 2, -100, 1000), Span("the magnitude", 45, 51, 2)
PHASE_COLUMNS = 8
"""What follows a pick's station: the phase, the weight code and the travel time."""
END = "9999"

_PHASES = {"P": "P", "S": "S", "M": "PmP", "-": "S-P"}
_ORIGIN = re.compile(r"[ \d]{5}\d [ \d-]{4}[ \d.-]{6} [ \d.-]{7}[NSns][ \d.-]{9}[EWew]")
_PICKS = re.compile(r"(.{4}|.{6})[PSMpsm-][ \d][ \d.-]{6}")
_EVID = re.compile(r"(?i)EVID\s*[:=]?\s*(\S+)")


def recognises(file: InputFile) -> bool:
    """Whether the file begins with an origin, and has picks in this format or none."""
    lines = file.uncommented
    others = (line for line in lines[1:-1] if not _ORIGIN.match(line) and line.strip() != END)
    return bool(lines and _ORIGIN.match(lines[0])) and bool((line := next(others, "")) == "" or _PICKS.match(line))


def has_picks(file: InputFile) -> bool:
    """Whether any line of the file's beginning is one of picks."""
    return any(_PICKS.match(line) and not _ORIGIN.match(line) for line in file.uncommented)


def is_output(file: InputFile) -> bool:
    """Whether the first origin has the gap and the RMS, which VELEST adds to those that it has located."""
    return bool(re.match(r" +\d+ +\d*\.\d+", file.uncommented[0][MAGNITUDE.last :]))


@dataclass(frozen=True)
class CnvFile:
    """One file's lines."""

    origins: FixedLines
    picks: FixedLines
    event: Ints
    """For each line of picks, its row in `origins`."""
    ignored: FixedLines
    """Those that follow `9999`."""

    @classmethod
    def of(cls, file: InputFile) -> Self:
        """Read a file, and tell its origins from its picks."""
        lines = FixedLines.of([str(file.path)], [file.data])
        lines = lines[~lines.has(1, "#*$")]
        filled = lines.length > 0
        lines, after_blank = lines[filled], np.append(True, ~filled[:-1])[filled]
        short = np.flatnonzero(lines.length <= 6)
        end = next((row for row in short if lines.text(row).strip() == END), len(lines))
        lines, ignored = lines[:end], lines[end + 1 :]
        # An origin has digits where either width of picks has its first phase.
        is_origin = lines.has(5, " 0123") & lines.has(6, "0123456789") & lines.has(7, " ")
        for row in np.flatnonzero(after_blank[:end] & ~is_origin)[:1]:
            raise InputError(
                f"{lines.where(row)}: found {shown(lines.text(row))} after a blank line, expected an origin:"
                " yymmdd hhmm second latitude longitude depth"
            )
        return cls(lines[is_origin], lines[~is_origin], np.cumsum(is_origin)[~is_origin] - 1, ignored)

    def events(self) -> Events:
        """The events, with the ids that follow `EVID`, or else with empty ones."""
        lines = self.origins
        north, east = (coded.hemisphere_signs(lines, *side) for side in ((26, "NS"), (36, "EW")))
        year, month, day = (lines.numbers(span, 0 if span is CALENDAR[0] else None) for span in CALENDAR[:3])
        hour, minute, second = (lines.numbers(span, 0) for span in CALENDAR[3:])
        midnight = coded.dates(lines, CALENDAR[2], FIRST_YEAR + (year - FIRST_YEAR) % 100, month, day)
        place = np.column_stack(
            [north * lines.numbers(LATITUDE), east * lines.numbers(LONGITUDE), lines.numbers(DEPTH)]
        )
        rest = lines.labels(DEPTH.last + 1, int(lines.length.max(initial=DEPTH.last + 1)))
        ids = rest.renamed(match[1] if (match := _EVID.search(text)) else "" for text in rest.names)
        return Events(ids, midnight.shifted(3600 * hour + 60 * minute + second), place, lines.numbers_or_nan(MAGNITUDE))

    def readings(self, events: Events) -> tuple[Readings, Ints]:
        """All the picks and their weight codes. A difference of two arrivals has the phase `S-P`."""
        lines, letters = self.picks, "PSMpsm"
        # REAL's copy of VELEST has six columns for the station, and so its phase where the usual one has a number.
        wide = lines.has(7, letters) | (lines.has(7, "-") & ~lines.has(5, letters + "-"))
        width = np.where(wide, 6, 4) + PHASE_COLUMNS
        for row in np.flatnonzero((lines.length % width > 0) & lines.ends_file())[:1]:
            found = shown(lines.text(row)[-(lines.length[row] % width[row]) :])
            raise InputError(f"{lines.where(row)}: found {found}, expected a whole pick; is the file cut off?")
        count = -(-lines.length // width)
        row = np.repeat(np.arange(len(lines)), count)
        width, position = width[row], np.arange(len(row)) - (np.cumsum(count) - count)[row]
        cells, event = lines[row].moved(position * width), self.event[row]
        station, cells = cells.cut(width - PHASE_COLUMNS).labels(1, 6), cells.moved(width - PHASE_COLUMNS)
        for bad in np.flatnonzero(~cells.has(1, letters + "-"))[:1]:
            raise cells.error(bad, Span("the phase", 1, 1), "P, S, M or -")
        phase, nothing = cells.labels(1, 1), Labels.filled("", len(cells))
        code = cells.numbers(Span("the weight", 2, 2), 0).astype(np.int64)
        readings = Readings(
            *(event, StationCodes(nothing, station, nothing), nothing),
            phase.renamed(_PHASES[name.upper()] for name in phase.names),
            events.time[event].shifted(cells.numbers(Span("the travel time", 3, PHASE_COLUMNS, 2))),
            *(uncertainty_of_weight(WEIGHTS)[np.minimum(code, coded.UNUSED_CODE - 1)], cells.where),
        )
        return readings, code
