"""Long files with several kinds of line and no mark on any, such as events that are followed by their picks.

`split` finds the lines and counts their values. The caller tells the kinds apart, and reads each with its own fields.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.formats.text.cells import Packed
from rtdd.formats.text.fortran_rows import ANY_NUMBER, NUMBER, SKIPPED, TEXT, Field, Lines, checked, number_at, word_at
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Ints, Mask, as_index
from rtdd.support.errors import InputError, shown
from rtdd.support.jit import inlined, kernel, unsigned

_VERBATIM = -1
_SPAN = 256
"""A verbatim field is held as its offset times this, plus its length."""
_BYTES_PER_LINE = 50


def verbatim(name: str, expected: str, optional: bool = False) -> Field:
    """A field of text that hardly repeats, such as a time. `MixedLines.packed` gives it."""
    return Field(name, expected, kind=_VERBATIM, default=0 if optional else None)


def optional_number(name: str) -> Field:
    """A number that may be missing, `nan` or `inf`, each of which gives NaN."""
    return Field(name, "a number", kind=ANY_NUMBER, default=np.nan)


@dataclass(frozen=True)
class MixedLines:
    """The lines of a file, but for blank ones and those that begin with `#` or `*`."""

    source: str
    data: Array
    commas: bool
    """Whether commas part the values, which may then be empty or quoted. If not, blanks and colons do."""
    line: Index
    begin: Ints
    """The offset in `data` of each line's first value."""
    end: Ints
    count: Index
    """The number of values on each line, up to the last that is not empty."""

    def begin_with(self, pattern: str) -> Mask:
        """Which lines begin as the pattern does, in which `9` stands for any digit and `?` for anything but a comma."""
        rows = np.flatnonzero(self.end - self.begin >= len(pattern))
        for step, mark in enumerate(pattern):
            byte = self.data[self.begin[rows] + step]
            rows = rows[(byte >= 48) & (byte <= 57) if mark == "9" else byte != 44]
        matches = np.zeros(len(self.line), bool)
        matches[rows] = True
        return matches

    def read(self, chosen: Mask, fields: Sequence[Field]) -> Lines:
        """The chosen lines, which have these fields and perhaps more. Raises InputError at the first bad value."""
        rows = np.flatnonzero(chosen)
        self._refuse_cut_off(rows[-2:])
        begin, end, values = self.begin[rows], self.end[rows], np.empty((len(fields), len(rows)))
        kinds = np.array([field.kind for field in fields], np.int8)
        defaults = np.array([np.inf if field.default is None else field.default for field in fields], float)
        texts = np.flatnonzero(kinds == TEXT)

        def read_piece(low: int, high: int) -> tuple[slice, list[str]]:
            room = (high - low) * len(texts) + 1
            slots, spans = np.zeros(1 << (2 * room).bit_length(), np.uint32), np.empty((room, 2), np.int64)
            count = _read(low, high, self.data, begin, end, self.commas, kinds, defaults, values, slots, spans)
            return slice(low, high), [self._text(*span) for span in spans[:count].tolist()]

        pieces = parallel.divide(read_piece, len(rows), cost=_BYTES_PER_LINE)
        if (faults := np.isinf(values)).any():
            row = int(faults.any(axis=0).argmax())
            raise self._error(rows[row], fields, int(faults[:, row].argmax()))
        words, before = Labels.of(word for _, own in pieces for word in own), len(pieces[0][1])
        for piece, own in pieces[1:]:
            values[texts, piece] = words.codes[values[texts, piece].astype(np.int64) + before]
            before += len(own)
        columns = {field.name: column for field, column in zip(fields, values, strict=True) if field.kind != SKIPPED}
        return checked(Lines(self.source, self.line[rows], columns, words.names), fields)

    def packed(self, column: Floats) -> Packed:
        """The text of a verbatim field, given its column."""
        offset, length = np.divmod(column.astype(np.int64), _SPAN)
        start = np.concatenate([[0], np.cumsum(length)])
        data = np.empty(start[-1], np.uint8)
        parallel.divide(_gather, len(offset), self.data, offset, start, data, cost=_BYTES_PER_LINE)
        data.flags.writeable = False
        return Packed(data, start)

    def _text(self, begin: int, end: int) -> str:
        return self.data[begin:end].tobytes().decode()

    def _refuse_cut_off(self, last_two: Ints) -> None:
        """The last value of a file that stops within a line may have lost digits, and still be a number."""
        if len(last_two) == 2 and self.end[last_two[1]] == len(self.data):
            expected, found = self.count[last_two]
            if found < expected:
                raise InputError(
                    f"{self.source}, line {self.line[-1]}: found {found} values, expected {expected} as on line"
                    f" {self.line[last_two[0]]}; the file looks cut off"
                )

    def _error(self, row: int, fields: Sequence[Field], position: int) -> InputError:
        content, field = self._text(self.begin[row], self.end[row]), fields[position]
        cells = content.split(",") if self.commas else re.findall(r"[^\s:]+", content)
        found = shown(cells[position].strip()) if position < len(cells) else "the end of the line"
        return InputError(
            f"{self.source}, line {self.line[row]}: {field.name}: found {found}, expected {field.expected}"
            f" ({', '.join(each.name for each in fields)})"
        )


def split(data: bytes, source: str, commas: bool) -> MixedLines:
    """Find the lines of a text in UTF-8. See `MixedLines.commas`."""
    data = data if data.isascii() else data.replace("−".encode(), b"-").replace("\N{NO-BREAK SPACE}".encode(), b" ")
    text = np.frombuffer(data, np.uint8)
    end = np.append(np.flatnonzero(text == 10), len(text))
    begin, count = np.append(0, end[:-1] + 1), np.empty(len(end), np.uint32)
    parallel.divide(_count, len(end), text, begin, end, commas, count, cost=_BYTES_PER_LINE)
    rows = np.flatnonzero(count)
    return MixedLines(source, text, commas, as_index(rows + 1), begin[rows], end[rows], count[rows])


@inlined
def _is_padding(byte: int, commas: bool) -> bool:
    return (byte <= 32) | (byte == (34 if commas else 58))


@inlined
def _is_unknown(data: Array, at: int, end: int) -> bool:
    """Whether it is `nan` or `inf`, with or without a sign."""
    if not 3 <= end - at <= 4:
        return False
    letters = (data[end - 3] | 32, data[end - 2] | 32, data[end - 1] | 32)
    return letters == (110, 97, 110) or letters == (105, 110, 102)


@kernel
def _count(low: int, high: int, data: Array, begin: Ints, ends: Ints, commas: bool, count: Index) -> None:
    """Also moves `begin` past the padding."""
    for row in range(low, high):
        at, end = begin[row], ends[row]
        while at < end and _is_padding(data[unsigned(at)], commas):
            at += 1
        while at < end and (_is_padding(data[unsigned(end - 1)], commas) or data[unsigned(end - 1)] == 44):
            end -= 1
        values = 1
        if at == end or data[at] == 35 or data[at] == 42:
            values = 0
        elif commas:
            for i in range(unsigned(at), unsigned(end)):
                values += data[i] == 44
        else:
            for i in range(unsigned(at), unsigned(end - 1)):
                values += _is_padding(data[i], False) > _is_padding(data[i + unsigned(1)], False)
        begin[row], count[row] = at, values


@kernel
def _read(
    low: int,
    high: int,
    data: Array,
    begin: Ints,
    ends: Ints,
    commas: bool,
    kinds: Array,
    defaults: Floats,
    values: Floats,
    slots: Index,
    spans: Ints,
) -> int:
    """Returns the count of distinct words. A value that is bad, or missing and without a default, is infinite."""
    words = 0
    for row in range(low, high):
        following, line_end = begin[row], ends[row]
        for field in range(len(kinds)):
            at = following
            while at < line_end and _is_padding(data[unsigned(at)], commas):
                at += 1
            end = at
            if commas:
                while end < line_end and data[unsigned(end)] != 44:
                    end += 1
            else:
                while end < line_end and not _is_padding(data[unsigned(end)], False):
                    end += 1
            following = end + 1
            while commas and at < end and _is_padding(data[unsigned(end - 1)], True):
                end -= 1
            kind, value = kinds[field], 0.0
            if end == at:
                value = defaults[field]
            elif kind == TEXT:
                value = word_at(data, at, end, slots, spans, words)
                words += value == words
            elif kind == _VERBATIM:
                value = at * _SPAN + end - at if end - at < _SPAN else np.inf
            elif kind != SKIPPED:
                value = number_at(data, at, end)
                if not np.isfinite(value):
                    value = np.nan if kind != NUMBER and _is_unknown(data, at, end) else np.inf
            values[field, row] = value
    return words


@kernel
def _gather(low: int, high: int, data: Array, offset: Ints, start: Ints, gathered: Array) -> None:
    for row in range(low, high):
        source, target = unsigned(offset[row]), unsigned(start[row])
        for step in range(unsigned(start[row + 1] - start[row])):
            gathered[target + step] = data[source + step]
