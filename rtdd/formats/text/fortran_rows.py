"""Long files in Fortran's free format: rows of values, under headers that begin with `#`.

Values are parted by blanks, tabs or commas, and whatever follows the last one is ignored.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.formats.text.fortran_spelling import as_usual_number, unquoted, values_of
from rtdd.support.arrays import Array, Floats, Index, Ints, Mask, as_index
from rtdd.support.errors import InputError, shown
from rtdd.support.jit import inlined, kernel, signed, unsigned
from rtdd.support.text import OPENING_BYTES

SKIPPED, TEXT, NUMBER, ANY_NUMBER = range(4)

_FIRST_HEADER = re.compile(rb"(?m)^[ \t]*#[ \t,]*\d+(\.0*)?[ \t,]+\d")
_LIKE_DATA = re.compile(rb"(?m)^[ \t]*[^\s*].*[ \t,][-+]?[\d.]+[ \t,]+[-+]?[\d.]+[ \t,]+(?:[PSps]|[-+]?[\d.]+)")


@dataclass(frozen=True)
class Field:
    """One value of a line: its name and what is expected, for messages, and the bounds of a number."""

    name: str
    expected: str = "a number"
    least: float = -math.inf
    most: float = math.inf
    kind: int = NUMBER
    default: float | None = None
    """Makes it, and those after it, optional."""

    def holds(self, values: Floats) -> Mask:
        """Which values are numbers within the bounds."""
        return np.isfinite(values) & (values >= self.least) & (values <= self.most)


def text(name: str, expected: str) -> Field:
    """A field that is a word, such as a station's label."""
    return Field(name, expected, kind=TEXT)


def maybe_nan(name: str) -> Field:
    """A number that may be NaN, or the asterisks that Fortran prints for one that is too wide."""
    return Field(name, "a number or NaN", kind=ANY_NUMBER)


def skipped(name: str) -> Field:
    """A field that must be there but is not read."""
    return Field(name, "a value", kind=SKIPPED)


@dataclass(frozen=True)
class Lines:
    """The headers, or the rows, of a file. Indexing by a field's name gives its numbers.

    A text field holds positions in `words`, and is read with `labels`.
    """

    source: str
    line: Index
    columns: dict[str, Floats]
    words: Sequence[str]

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def labels(self, name: str) -> Labels:
        """The column of a text field."""
        code = self.columns[name].astype(np.int64)
        used = np.bincount(code, minlength=len(self.words)) > 0
        names = [self.words[word] for word in np.flatnonzero(used).tolist()]
        labels = Labels(as_index(np.cumsum(used) - 1)[code], names)
        return labels if (plain := list(map(unquoted, names))) == names else labels.renamed(plain)

    def of(self, rows: Mask) -> Self:
        """These lines alone."""
        return replace(
            self, line=self.line[rows], columns={name: values[rows] for name, values in self.columns.items()}
        )

    def complaint(self, row: int, field: Field) -> str:
        """What is wrong with a number that is out of its bounds."""
        return f"{self.where(row)}: {field.name}: found {self[field.name][row]:g}, expected {field.expected}"

    def where(self, row: int) -> str:
        """The file and line of a row, for messages."""
        return f"{self.source}, line {self.line[row]}"


class Scanned(NamedTuple):
    """A file's headers and rows, and which rows belong to which header."""

    headers: Lines
    start: Index
    """Header i stands above the rows `start[i]:start[i + 1]`."""
    rows: Lines


class _Table(NamedTuple):
    kinds: Array
    required: int
    values: Floats
    line: Index


def scan(data: bytes, source: str, header: Sequence[Field], row: Sequence[Field], again: bool = False) -> Scanned:
    """Parse a file whose headers and rows have these fields. Raises InputError at the first bad value.

    With no header fields, a line that begins with `#` is a comment, like one that begins with `*`. With them, a title
    may stand above the first header. `again` is for its own second try, once rare spellings are rewritten.
    """
    data = data if data.isascii() else data.replace("−".encode(), b"-").replace("\N{NO-BREAK SPACE}".encode(), b" ")
    data = _without_title(data) if header else data
    lines = data.count(b"\n") + 1
    tables = _table(header, data.count(b"#")), _table(row, lines)
    slots, spans = np.zeros(1 << (4 * lines).bit_length(), np.uint32), np.empty((2 * lines, 2), np.int64)
    *counts, word_count, bad_line, bad_field, at = _scan(np.frombuffer(data, np.uint8), *tables, slots, spans)
    if bad_line:
        content = data[at : data.find(b"\n", at) if b"\n" in data[at : at + 100_001] else None].decode().strip()
        if _respelt(content, header, row) != content and not again:
            rest = (_respelt(line, header, row) for line in data[at:].decode().split("\n"))
            return scan(data[:at] + "\n".join(rest).encode(), source, header, row, again=True)
        raise _error(f"{source}, line {bad_line}", content, header if content.startswith("#") else row, bad_field)
    words = [data[first:end].decode() for first, end in spans[:word_count].tolist()]
    headers, rows = (
        checked(Lines(source, table.line[:count], _columns(fields, table.values[:, :count]), words), fields)
        for fields, table, count in zip((header, row), tables, counts, strict=True)
    )
    if header and len(rows) and (not len(headers) or rows.line[0] < headers.line[0]):
        raise InputError(f"{rows.where(0)}: found a row, expected a header first: # {' '.join(f.name for f in header)}")
    return Scanned(headers, as_index(np.append(np.searchsorted(rows.line, headers.line), len(rows))), rows)


def _without_title(data: bytes) -> bytes:
    """The title's lines are left blank, so that the others keep their numbers."""
    first = _FIRST_HEADER.search(data, 0, OPENING_BYTES)
    if not first or not data[: first.start()].strip() or _LIKE_DATA.search(data, 0, first.start()):
        return data
    return b"\n" * data.count(b"\n", 0, first.start()) + data[first.start() :]


def _respelt(line: str, header: Sequence[Field], row: Sequence[Field]) -> str:
    """The line in the spellings that the kernel reads, or as it is if it has no others."""
    mark = "# " * line.lstrip().startswith("#")
    words = values_of(body := line.lstrip().removeprefix("#"))
    kinds = [field.kind for field in (header if mark else row)] + [TEXT] * len(words)
    words = [word if kind == TEXT else as_usual_number(word) for word, kind in zip(words, kinds, strict=False)]
    return line if words == body.replace(",", " ").split() else mark + " ".join(words)


def _table(fields: Sequence[Field], room: int) -> _Table:
    values = np.empty((len(fields), room))
    for column, field in zip(values, fields, strict=True):
        if field.default is not None:
            column[:] = field.default
    required = sum(field.default is None for field in fields)
    return _Table(np.array([field.kind for field in fields], np.uint8), required, values, np.empty(room, np.uint32))


def _columns(fields: Sequence[Field], values: Floats) -> dict[str, Floats]:
    return {field.name: column for field, column in zip(fields, values, strict=True) if field.kind != SKIPPED}


def checked(lines: Lines, fields: Sequence[Field]) -> Lines:
    """The same lines. Raises InputError if a number is out of its field's bounds."""
    for field in fields:
        if field.kind == NUMBER:
            for row in np.flatnonzero(~field.holds(lines[field.name]))[:1]:
                raise InputError(lines.complaint(row, field))
    return lines


def _error(where: str, content: str, fields: Sequence[Field], position: int) -> InputError:
    words = re.findall(r"[^ \t,]+", content.removeprefix("#"))
    found = shown(words[position]) if position < len(words) else "the end of the line"
    layout = " ".join(["#"] * content.startswith("#") + [field.name for field in fields])
    return InputError(
        f"{where}: {fields[position].name}: found {found}, expected {fields[position].expected} ({layout})"
    )


@inlined
def _is_blank(byte: int) -> bool:
    return (byte == 32) | (byte == 9) | (byte == 44)


@inlined
def number_at(data: Array, at: int, end: int) -> float:
    """NaN for `nan` or asterisks; infinity for what is no number."""
    first, sign = data[unsigned(at)], 1.0
    if first == 42 or (end - at == 3 and (first | 32, data[at + 1] | 32, data[at + 2] | 32) == (110, 97, 110)):
        return np.nan
    if first == 45 or first == 43:
        sign, at = 44.0 - first, at + 1
    digits, value, scale, past_point = 0, 0.0, 1.0, False
    while at < end:
        digit = signed(data[unsigned(at)]) - 48
        if 0 <= digit <= 9:
            digits, value, scale = digits + 1, 10 * value + digit, scale * (10 if past_point else 1)
        elif digit == -2 and not past_point:
            past_point = True
        else:
            break
        at += 1
    if at < end - 1 and 100 <= data[at] | 32 <= 101:  # E or D
        negative, exponent = data[at + 1] == 45, 0.0
        at += 2 if (negative or data[at + 1] == 43) and at < end - 2 else 1
        while at < end and 48 <= data[at] <= 57:
            exponent, at = 10 * exponent + (data[at] - 48.0), at + 1
        value, scale = (value, scale * 10.0**exponent) if negative else (value * 10.0**exponent, scale)
    return sign * value / scale if digits and at == end else np.inf


@inlined
def word_at(data: Array, at: int, end: int, slots: Index, spans: Ints, count: int) -> int:
    """The word's number, which is `count` if it is new. `slots` is a hash table of the numbers plus one."""
    slot = unsigned(0)
    for i in range(unsigned(at), unsigned(end)):
        slot = (slot ^ unsigned(data[i])) * unsigned(0x100000001B3)
    slot ^= slot >> unsigned(29)
    while True:
        slot &= unsigned(len(slots) - 1)
        if slots[slot] == 0:
            slots[slot], spans[count, 0], spans[count, 1] = count + 1, at, end
        word = signed(slots[slot]) - 1
        same = spans[word, 1] - spans[word, 0] == end - at
        for step in range(end - at if same else 0):
            same &= data[unsigned(at + step)] == data[unsigned(spans[word, 0] + step)]
        if same:
            return word
        slot += unsigned(1)


@kernel
def _scan(data: Array, header: _Table, row: _Table, slots: Index, spans: Ints) -> tuple[int, int, int, int, int, int]:
    """The counts of headers, rows and words; then the line, field and offset of the first fault, or zeros."""
    headers = rows = words = line = at = 0
    while at < len(data):
        line, begin = line + 1, at
        while at < len(data) and _is_blank(data[unsigned(at)]):
            at += 1
        first = data[at] if at < len(data) else 10
        is_header = first == 35
        if first != 10 and first != 42 and (len(header.kinds) or not is_header):
            at += is_header
            for field in range(len(header.kinds) if is_header else len(row.kinds)):
                while at < len(data) and _is_blank(data[unsigned(at)]):
                    at += 1
                end = at
                while end < len(data) and data[unsigned(end)] != 10 and not _is_blank(data[unsigned(end)]):
                    end += 1
                kind, value = header.kinds[field] if is_header else row.kinds[field], 0.0
                if end == at:
                    if field >= (header.required if is_header else row.required):
                        break
                    value = np.inf
                elif kind == TEXT:
                    value = word_at(data, at, end, slots, spans, words)
                    words += value == words
                elif kind != SKIPPED:
                    value = number_at(data, at, end)
                if np.isinf(value) or (kind == NUMBER and np.isnan(value)):
                    return headers, rows, words, line, field, begin
                if is_header:
                    header.values[field, headers] = value
                else:
                    row.values[field, rows] = value
                at = end
            if is_header:
                header.line[headers] = line
            else:
                row.line[rows] = line
            headers, rows = headers + is_header, rows + (not is_header)
        while at < len(data) and data[unsigned(at)] != 10:
            at += 1
        at += 1
    return headers, rows, words, 0, 0, 0
