"""Columns of times. ISO 8601 is parsed by a kernel; other spellings are rewritten as that first."""

import re
from datetime import UTC, datetime

import numpy as np

from rtdd.catalog.columns import Times
from rtdd.formats.text.cells import Packed
from rtdd.formats.text.sheet import Cells
from rtdd.support import parallel
from rtdd.support.arrays import Array, Ints
from rtdd.support.jit import inlined, kernel, signed

EXPECTED = "a date and time such as 2020-03-04T05:06:07.89Z"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?P<date>.+?)(?:[T_-]|,?\s+)(?P<hour>\d\d?)(?P<colon>:?)(?P<minute>\d\d?)(?P=colon)(?P<second>\d\d?)"
    r"(?:[.,](?P<fraction>\d*))?\s*(?P<half>[AP]M)?\s*(?:Z|UTC?|GMT)?\s*(?P<offset>[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/. ])(\d\d?)\2(\d\d?)|(\d{4})()(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})")
_NAMED = re.compile(r"(?:(\d\d?)[-/. ]+([a-z]{3,9})|([a-z]{3,9})[-/. ]+(\d\d?))[-/., ]+(\d{4})", re.IGNORECASE)


def read_times(cells: Cells, name: str) -> Times:
    """The UTC times in a packed column, in any accepted spelling. Raises InputError at the first that is none."""
    column = cells.packed[name]
    times = parse_iso(column)
    if len(rows := np.flatnonzero(times.nanos < 0)):
        matches = [_CLOCK.fullmatch(" ".join(column.text(row).split())) for row in rows.tolist()]
        day_first = _is_day_first(cells, name, rows, matches)
        again = parse_iso(Packed.of([_as_iso(match, day_first) if match else "" for match in matches]))
        for row in rows[again.nanos < 0][:1]:
            raise cells.error(row, name, EXPECTED)
        times.seconds[rows], times.nanos[rows] = again.seconds, again.nanos
    return times


def parse_moment(text: str) -> datetime | None:
    """One ISO 8601 time, which may stop at the day or the minute, as UTC with no zone. None if it is no time."""
    try:
        moment = datetime.fromisoformat(re.sub(r"(?<=^\d{4}-\d\d-\d\d)Z$", "", text.strip().replace("/", "-")))
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except (ValueError, OverflowError):
        return None


def parse_iso(column: Packed) -> Times:
    """Parse a column of full ISO 8601 times. The nanoseconds are -1 where the text is anything else.

    Arrow's cast is not used, because it reads another language: it refuses second 60, the year 1001 in nanoseconds, a
    decimal comma and a time with no zone, and it accepts `2020-01-01T05Z`. Nor would it save time: a million times take
    it 0.03 s of CPU against 0.05 s here, but importing `pyarrow.compute` costs every run 0.04 s. (Measured with Arrow
    26.)
    """
    times = Times(np.empty(len(column.start) - 1, np.int64), np.empty(len(column.start) - 1, np.int32))
    parallel.divide(_parse_iso, len(times), column.data, column.start, times.seconds, times.nanos)
    return times


def _is_day_first(cells: Cells, name: str, rows: Ints, matches: list[re.Match[str] | None]) -> bool:
    """Settle dates like 03/04/2020 by those that can be read one way only."""
    dates = [
        (row, date)
        for row, match in zip(rows, matches, strict=True)
        if match and (date := _YEAR_LAST.fullmatch(match["date"]))
    ]
    day_first = [row for row, date in dates if int(date[1]) > 12 or date[2] == "."]
    month_first = [row for row, date in dates if int(date[3]) > 12]
    if day_first and month_first:
        row, first = max(day_first[0], month_first[0]), min(day_first[0], month_first[0])
        raise cells.error(row, name, f"day and month in the same order as on line {cells.lines[first]}")
    if not day_first and not month_first:
        for row, date in dates:
            if int(date[1]) != int(date[3]):
                raise cells.error(row, name, f"{EXPECTED}; this date is ambiguous: the day or the month could be first")
    return bool(day_first)


def _as_iso(clock: re.Match[str], day_first: bool) -> str:
    if date := _YEAR_FIRST.fullmatch(clock["date"]):
        year, _, month, day = (part for part in date.groups() if part is not None)
    elif date := _YEAR_LAST.fullmatch(clock["date"]):
        year, month, day = (date[4], date[3], date[1]) if day_first else (date[4], date[1], date[3])
    elif (date := _NAMED.fullmatch(clock["date"])) and (word := (date[2] or date[3])[:3].lower()) in _MONTHS:
        year, month, day = date[5], str(_MONTHS.index(word) + 1), date[1] or date[4]
    else:
        return ""
    if not clock["colon"] and len(clock["hour"] + clock["minute"] + clock["second"]) < 6:
        return ""
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].upper() == "PM") if hour <= 12 else 99
    offset = (clock["offset"] or "+00").replace(":", "").ljust(5, "0")
    time = f"{hour:02}:{clock['minute']:0>2}:{clock['second']:0>2}.{clock['fraction'] or 0}"
    return f"{year}-{month:0>2}-{day:0>2}T{time}{offset[:3]}:{offset[3:]}"


@inlined
def _two_digits(data: Array, at: int) -> int:
    """A large negative number if they are not digits."""
    tens, ones = signed(data[at]) - 48, signed(data[at + 1]) - 48
    return 10 * tens + ones if (tens >= 0) & (tens <= 9) & (ones >= 0) & (ones <= 9) else -100_000


@inlined
def _day_number(year: int, month: int, day: int) -> int:
    """Days since 1970 in the proleptic Gregorian calendar. Years are counted from March, so a leap day is last."""
    year, month = year + (month - 3) // 12, (month - 3) % 12
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * month + 2) // 5 + day - 719_469


@kernel
def _parse_iso(low: int, high: int, data: Array, start: Ints, seconds: Ints, nanos: Array) -> None:
    """YYYY-MM-DD[T ]hh:mm:ss[.fraction][Z|±hh:mm]; `nanos` is -1 for anything else. Second 60 is the next minute."""
    for row in range(low, high):
        at, end = start[row], start[row + 1]
        nanos[row] = -1
        while at < end and data[at] == 32:
            at += 1
        while at < end and data[end - 1] == 32:
            end -= 1
        if end - at < 19:
            continue
        dashes = (data[at + 4] == 45) & (data[at + 7] == 45)
        colons = (data[at + 13] == 58) & (data[at + 16] == 58)
        year = 100 * _two_digits(data, at) + _two_digits(data, at + 2)
        month, day = _two_digits(data, at + 5), _two_digits(data, at + 8)
        hour, minute, second = _two_digits(data, at + 11), _two_digits(data, at + 14), _two_digits(data, at + 17)
        days = _day_number(year, month, day)
        date_exists = (year >= 1) & (month >= 1) & (month <= 12) & (day >= 1)
        date_exists = date_exists and (day <= 28 or days < _day_number(year, month + 1, 1))
        time_exists = (min(hour, minute, second) >= 0) & (hour <= 23) & (minute <= 59) & (second <= 60)
        if not (dashes & colons & date_exists & time_exists & ((data[at + 10] == 84) | (data[at + 10] == 32))):
            continue
        at, fraction, unit = at + 19, 0, 1_000_000_000
        if at < end and (data[at] == 46 or data[at] == 44):
            at += 1
            while at < end and 48 <= data[at] <= 57:
                unit //= 10
                fraction += (signed(data[at]) - 48) * unit
                at += 1
        if end - at == 6 and (data[at] == 43 or data[at] == 45) and data[at + 3] == 58:
            hours, minutes = _two_digits(data, at + 1), _two_digits(data, at + 4)
            if not (0 <= hours <= 23 and 0 <= minutes <= 59):
                continue
            minute -= (60 * hours + minutes) * (1 if data[at] == 43 else -1)
        elif not (at == end or (end - at == 1 and data[at] == 90)):
            continue
        seconds[row], nanos[row] = 86_400 * days + 3600 * hour + 60 * minute + second, fraction
