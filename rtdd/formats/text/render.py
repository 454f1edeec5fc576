"""Columns to text, with no Python step per row.

Each column is drawn into its own strip of a byte matrix that starts as zeros; dropping the zeros
that are left gives the lines.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, BinaryIO, Self

import numpy as np
import pyarrow as pa

from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.extras import Extras
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Ints, Mask, as_index
from rtdd.support.jit import inlined, kernel, signed, unsigned
from rtdd.support.text import plain_name

_BLOCK_BYTES = 1 << 21
_ROWS_IN_GROUPS = 1 << 16
_LARGEST_SCALED = 1e18
_FORMULA = re.compile(r"'*[=+\-@#]")
_SIGNED_NUMBER = re.compile(r"[-+]\d+(\.\d+)?(e[-+]\d+)?")


@dataclass(frozen=True)
class Numbers:
    """A column to be written rounded to `decimals`, with no trailing zeros. NaN is an empty cell."""

    values: Array
    decimals: int = 0
    width: int = 0
    """If set, all decimals are kept, blanks pad the number to this width at least, and NaN is spelled out."""

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.values[rows], self.decimals, self.width)


class Flags(Labels):
    """A column that is written as `true` or `false`."""

    @classmethod
    def where(cls, mask: Mask) -> Self:
        """A column that is true where the mask is."""
        return cls(as_index(mask), _FLAG_NAMES)


_FLAG_NAMES = ("false", "true")


@dataclass(frozen=True)
class Texts:
    """One of the user's own columns, which is written as it was read."""

    extras: Extras
    name: str

    def __len__(self) -> int:
        return len(self.extras)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.extras[rows], self.name)

    def typed(self) -> pa.Array:
        """As integers or floats if all cells are plain numbers, and as text otherwise. A code such as `00` is text."""
        import pyarrow.compute as pc

        text = self.extras.text(self.name)
        cells = pc.if_else(pc.equal(text, ""), None, text)
        if not pc.any(pc.match_substring_regex(text, r"^[-+]?0[\dxX]|^\d+E\d+$|^-?\d{19,}$")).as_py():
            for kind in (pa.int64(), pa.float64()):
                with suppress(pa.ArrowInvalid):
                    return cells.cast(kind)
        return text


def with_extras(columns: "Columns", extras: Extras) -> "dict[str, Column]":
    """The columns, and then the user's own. One of those whose name is taken gets `input_` before it."""
    joined, taken = dict(columns), {plain_name(name) for name in columns}
    for own in extras.names:
        name = own
        while plain_name(name) in taken or (name != own and name in extras.names):
            name = f"input_{name}"
        joined[name] = Texts(extras, own)
    return joined


Column = Numbers | Labels | Times | Texts
Columns = Mapping[str, Column]


class CsvWriter:
    """Writes columns as CSV. It remembers the names that it has escaped, because many files share them."""

    def __init__(self) -> None:
        self._cells = _Remembered(lambda names: _cells([_escape(name) for name in names]))

    def write(self, file: BinaryIO, columns: Columns, header: bool = True) -> None:
        """Append the rows to a file. Text that a spreadsheet would run as a formula gets a leading `'`."""
        if header:
            file.write(",".join(map(_escape, columns)).encode() + b"\n")
        for text in _lines([_strip(column, self._cells) for column in columns.values()], ","):
            file.write(text.data)


def padded(labels: Labels, width: int) -> Labels:
    """Labels filled with blanks: on the right for a positive width, and on the left for a negative one."""
    return labels.renamed(name.ljust(width).rjust(-width) for name in labels.names)


def aligned(columns: Sequence[Column]) -> Iterator[Array]:
    """The text of columns with one blank between them, in pieces. A value that is too wide widens its line."""
    return _lines([_strip(column, _cells) for column in columns], " ")


def as_strings(column: Numbers | Times | Texts) -> list[str]:
    """Each value as the CSV files write it. An unknown number or time gives the empty string."""
    if isinstance(column, Texts):
        return column.extras.text(column.name).to_pylist()
    lines = b"".join(piece.tobytes() for piece in aligned([column])).decode().split("\n")[:-1]
    if isinstance(column, Times) and (column.nanos < 0).any():
        return [line if nanos >= 0 else "" for line, nanos in zip(lines, column.nanos, strict=True)]
    return lines


def grouped(
    headers: Sequence[Column], start: Array, rows: Sequence[Column] | Callable[[slice], Sequence[Column]]
) -> Iterator[Array]:
    """Aligned rows, with header i above the rows `start[i]:start[i + 1]`. A function may make them as they are due."""
    cells_of, offsets = _Remembered(_cells), as_index(start)

    def drawn(columns: Sequence[Column]) -> Array:
        strips = [_strip(column, cells_of) for column in columns]
        return _draw(strips, slice(0, len(columns[0])), sum(strip.width + 1 for strip in strips), " ")

    def text(groups: tuple[int, int]) -> Array:
        low, high = groups
        own = slice(int(offsets[low]), int(offsets[high]))
        heads = drawn([column[low:high] for column in headers])
        body = drawn(rows(own) if callable(rows) else [column[own] for column in rows])
        _interleave(heads, offsets[low : high + 1], body, merged := np.empty(len(heads) + len(body), np.uint8))
        return merged

    return parallel.stream(text, parallel.pieces(offsets, _ROWS_IN_GROUPS))


class _Remembered:
    """Makes the cells of a list of names only once."""

    def __init__(self, cells_of: Callable[[Sequence[str]], Array]) -> None:
        self._cells_of, self._made = cells_of, dict[int, tuple[Sequence[str], Array]]()

    def __call__(self, names: Sequence[str]) -> Array:
        if id(names) not in self._made:
            self._made[id(names)] = names, self._cells_of(names)
        return self._made[id(names)][1]


@dataclass(frozen=True)
class _Strip:
    column: Column
    width: int
    cells: Any = None


def _cells(names: Sequence[str]) -> Array:
    cells = np.array([name.encode() for name in names] or [b""], "S")
    return cells.view(np.uint8).reshape(len(cells), -1)


def _strip(column: Column, cells_of: Callable[[Sequence[str]], Array]) -> _Strip:
    if isinstance(column, Times):
        return _Strip(column, 21 + column.decimals())
    if isinstance(column, Texts):
        data, start = _escaped_text(column.extras.text(column.name))
        return _Strip(column, int(np.diff(start).max(initial=1)), (data, start))
    if isinstance(column, Numbers):
        largest = float(np.fmax.reduce(np.abs(column.values), initial=0))
        if largest * 10.0**column.decimals < _LARGEST_SCALED:
            return _Strip(column, max(len(f"{largest:.0f}") + column.decimals + 3, column.width))
        missing = "NaN" if column.width else ""
        column = Labels.of(missing if np.isnan(value) else repr(float(value)) for value in column.values)
    cells = cells_of(column.names)
    return _Strip(column, cells.shape[1], cells)


def _lines(strips: list[_Strip], separator: str) -> Iterator[Array]:
    count, width = len(strips[0].column), sum(strip.width + 1 for strip in strips)
    rows = max(_BLOCK_BYTES // width, 1)
    blocks = (slice(first, min(first + rows, count)) for first in range(0, count, rows))
    return parallel.stream(lambda block: _draw(strips, block, width, separator), blocks)


def _escape(text: str) -> str:
    if text.isalnum():
        return text
    if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text):
        text = "'" + text
    # Semicolons and tabs too: a spreadsheet may split there, and run what follows.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\n\r]', text) else text


def _escaped_text(text: pa.LargeStringArray) -> tuple[Array, Ints]:
    """The cells' bytes in one buffer, and where each begins. Only the few that need it go through `_escape`."""
    import pyarrow.compute as pc

    special = pc.match_substring_regex(text, r"""[",;\t\n\r]|^'*[=+\-@#]""")
    special = pc.and_not(special, pc.match_substring_regex(text, rf"^{_SIGNED_NUMBER.pattern}$"))
    if pc.any(special).as_py():
        escaped = pa.array(list(map(_escape, text.filter(special).to_pylist())), pa.large_string())
        text = pc.replace_with_mask(text, special, escaped)
    _, start, data = text.buffers()
    return np.frombuffer(data or b"", np.uint8), np.frombuffer(start, np.int64, len(text) + 1, 8 * text.offset)


def _draw(strips: list[_Strip], block: slice, width: int, separator: str) -> Array:
    page, left = np.zeros((block.stop - block.start, width), np.uint8), 0
    for strip in strips:
        column = strip.column[block]
        if isinstance(column, Times):
            _draw_times(
                page, left, np.ascontiguousarray(column.seconds), column.nanos.astype(np.int64), strip.width - 21
            )
        elif isinstance(column, Numbers):
            _draw_numbers(page, left + strip.width, np.array(column.values, float), column.decimals, column.width)
        elif isinstance(column, Texts):
            data, start = strip.cells
            filled = np.arange(strip.width) < np.diff(start[block.start : block.stop + 1])[:, None]
            page[:, left : left + strip.width][filled] = data[start[block.start] : start[block.stop]]
        else:
            _draw_labels(page, left, strip.cells, np.require(column.codes, np.uint32, ["C", "W"]))
        left += strip.width + 1
        page[:, left - 1] = ord("\n" if left == width else separator)
    text = page.reshape(-1)
    return text[: _drop_zeros(text)]


@inlined
def _draw_digits(page: Array, row: int, end: int, value: int, count: int) -> None:
    rest = unsigned(value)
    for at in range(end - 1, end - 1 - count, -1):
        page[row, at] = rest % unsigned(10) + unsigned(48)
        rest //= unsigned(10)


@kernel
def _draw_numbers(page: Array, end: int, values: Floats, decimals: int, width: int) -> None:
    """Write each value in decimal digits into its row of the page, so that it stops before the column `end`."""
    scale, ten = 10.0**decimals, unsigned(10)
    for row in range(len(values)):
        for at in range(end - width, end):
            page[row, at] = 32
        if np.isnan(values[row]):
            if width:
                page[row, end - 3], page[row, end - 2], page[row, end - 1] = 78, 97, 78
            continue
        rest, at, places = unsigned(np.rint(abs(values[row]) * scale)), end - 1, decimals
        negative = values[row] < 0 and rest > 0
        while width == 0 and places > 0 and rest % ten == 0:
            rest, places = rest // ten, places - 1
        while rest > 0 or places >= 0:
            page[row, at] = rest % ten + unsigned(48)
            rest, at, places = rest // ten, at - 1, places - 1
            if places == 0:
                page[row, at], at = 46, at - 1
        if negative:
            page[row, at] = 45


@kernel
def _draw_times(page: Array, left: int, seconds: Ints, nanos: Ints, decimals: int) -> None:
    """Write YYYY-MM-DDThh:mm:ss.fractionZ into each row. Years count from March, so a leap day ends its year.

    Arrow's `strftime` gives the same text, but takes 1.6 s of CPU for a million times where this takes 0.09 s. Its cast
    to text is as fast as this, but writes a blank for the T. (Measured with Arrow 26.)
    """
    for row in range(len(seconds)):
        days, clock = seconds[row] // 86_400 + 719_468, seconds[row] % 86_400
        century = (4 * days + 3) // 146_097
        days -= 146_097 * century // 4
        year = (4 * days + 3) // 1461
        days -= 1461 * year // 4
        month = (5 * days + 2) // 153
        _draw_digits(page, row, left + 4, 100 * century + year + (month + 2) // 12, 4)
        parts = ((month + 2) % 12 + 1, days - (153 * month + 2) // 5 + 1, clock // 3600, clock // 60 % 60, clock % 60)
        for i, mark in enumerate((45, 45, 84, 58, 58)):
            page[row, left + 4 + 3 * i] = mark
            _draw_digits(page, row, left + 7 + 3 * i, parts[i], 2)
        page[row, left + 19], page[row, left + 20 + decimals] = 46, 90
        _draw_digits(page, row, left + 20 + decimals, nanos[row] if decimals == 9 else nanos[row] // 1000, decimals)


@kernel
def _drop_zeros(text: Array) -> int:
    """Move the bytes that are not zero to the front, in place, and return their number."""
    length = unsigned(0)
    for byte in text:
        text[length] = byte
        length += unsigned(byte != 0)
    return signed(length)


@kernel
def _interleave(heads: Array, start: Index, text: Array, merged: Array) -> None:
    """Copy each line of `heads`, and after it so many lines of `text` as `start` gives it."""
    length = head = at = unsigned(0)
    for group in range(len(start) - 1):
        byte = 0
        while byte != 10:
            merged[length] = byte = heads[head]
            length, head = length + unsigned(1), head + unsigned(1)
        lines = signed(start[group + 1]) - signed(start[group])
        while lines:
            merged[length] = byte = text[at]
            length, at, lines = length + unsigned(1), at + unsigned(1), lines - (byte == 10)


@kernel
def _draw_labels(page: Array, left: int, cells: Array, codes: Index) -> None:
    for row in range(len(codes)):
        for at in range(unsigned(cells.shape[1])):
            page[row, unsigned(left) + at] = cells[codes[row], at]
