"""Long files in Fortran's free format: rows of values, under headers that begin with `#`.

Values are parted by blanks, tabs or commas, and whatever follows the last one is ignored.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, starmap
from typing import NamedTuple, Self

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.formats.text.fortran_spelling import as_usual_number, unquoted, values_of
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Ints, Mask, as_index
from rtdd.support.errors import InputError, shown
from rtdd.support.jit import inlined, kernel, signed, unsigned
from rtdd.support.text import OPENING_BYTES

SKIPPED, TEXT, NUMBER, ANY_NUMBER = range(4)

_BLOCK_BYTES = 1 << 22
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
        code, used = self.columns[name], np.zeros(len(self.words), bool)
        parallel.by_blocks(lambda rows: used.put(code[rows].astype(np.intp), True), len(code))
        names = [self.words[word] for word in np.flatnonzero(used).tolist()]
        number = as_index(np.cumsum(used) - used)
        labels = Labels(parallel.rowwise(lambda some: number.take(some.astype(np.intp)), code), names)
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


class _Block(NamedTuple):
    """What a run of whole lines holds. Its words and its lines are numbered from its own beginning."""

    tables: list[_Table]
    words: list[str]
    lines: int
    fault: tuple[int, int, int] | None
    """The line, the field and the file's offset of the first."""


def scan(data: bytes, source: str, header: Sequence[Field], row: Sequence[Field], again: bool = False) -> Scanned:
    """Parse a file whose headers and rows have these fields. Raises InputError at the first bad value.

    With no header fields, a line that begins with `#` is a comment, like one that begins with `*`. With them, a title
    may stand above the first header. `again` is for its own second try, once rare spellings are rewritten.
    """
    data = data if data.isascii() else data.replace("−".encode(), b"-").replace("\N{NO-BREAK SPACE}".encode(), b" ")
    data = _without_title(data) if header else data
    blocks = parallel.each(lambda block: _scan_block(data, block, header, row), _blocks_of(data))
    lines_before = np.cumsum([0, *(block.lines for block in blocks)]).tolist()
    for block, before in zip(blocks, lines_before, strict=False):
        if block.fault:
            bad_line, bad_field, at = block.fault
            content = data[at : end if (end := data.find(b"\n", at)) >= 0 else None].decode().strip()
            if _respelt(content, header, row) != content and not again:
                rest = (_respelt(line, header, row) for line in data[at:].decode().split("\n"))
                return scan(data[:at] + "\n".join(rest).encode(), source, header, row, again=True)
            fields = header if content.startswith("#") else row
            raise _error(f"{source}, line {before + bad_line}", content, fields, bad_field)
    words = Labels.of(word for block in blocks for word in block.words)
    numbers = np.split(words.codes, np.cumsum([len(block.words) for block in blocks])[:-1])
    tables = [_joined([block.tables[side] for block in blocks], numbers, lines_before) for side in (0, 1)]
    del blocks, block
    headers, rows = (
        checked(Lines(source, table.line, _columns(fields, table.values), words.names), fields)
        for fields, table in zip((header, row), tables, strict=True)
    )
    if header and len(rows) and (not len(headers) or rows.line[0] < headers.line[0]):
        raise InputError(f"{rows.where(0)}: found a row, expected a header first: # {' '.join(f.name for f in header)}")
    return Scanned(headers, as_index(np.append(np.searchsorted(rows.line, headers.line), len(rows))), rows)


def _blocks_of(data: bytes) -> list[slice]:
    cuts = {data.find(b"\n", at) + 1 or len(data) for at in range(_BLOCK_BYTES, len(data), _BLOCK_BYTES)}
    return list(starmap(slice, pairwise([0, *sorted({*cuts, len(data)})])))


def _scan_block(data: bytes, block: slice, header: Sequence[Field], row: Sequence[Field]) -> _Block:
    own = np.frombuffer(data, np.uint8)[block]
    lines = int(np.count_nonzero(own == 10))
    tables, room = (_table(header, int(np.count_nonzero(own == 35))), _table(row, lines + 1)), 2 * lines + 2
    slots, spans = np.zeros(1 << (2 * room).bit_length(), np.uint32), np.empty((room, 2), np.int64)
    *counts, word_count, bad_line, bad_field, at = _scan(own, *tables, slots, spans)
    return _Block(
        [
            one._replace(values=one.values[:, :count], line=one.line[:count])
            for one, count in zip(tables, counts, strict=True)
        ],
        [data[first:end].decode() for first, end in (block.start + spans[:word_count]).tolist()],
        lines,
        (bad_line, bad_field, block.start + at) if bad_line else None,
    )


def _joined(parts: list[_Table], word_numbers: list[Index], lines_before: list[int]) -> _Table:
    """The blocks' tables as one, with the words and the lines numbered through the whole file."""
    start, kinds = np.cumsum([0, *(len(part.line) for part in parts)]), parts[0].kinds
    whole = parts[0]._replace(values=np.empty((len(kinds), start[-1])), line=np.empty(start[-1], np.uint32))

    def copy(number: int) -> None:
        rows, part = slice(*start[number : number + 2]), parts[number]
        whole.line[rows] = part.line + lines_before[number]
        for kind, column, own in zip(kinds, whole.values, part.values, strict=True):
            column[rows] = word_numbers[number].take(own.astype(np.intp)) if kind == TEXT else own

    parallel.each(copy, range(len(parts)))
    return whole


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
