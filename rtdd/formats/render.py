"""Columns to text, with no Python step per row.

Each column is drawn into its own strip of a byte matrix that starts as zeros; dropping the zeros
that are left gives the lines.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO, Self

import numpy as np

from rtdd.catalog.columns import Labels, Times
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Ints, Mask, as_index
from rtdd.support.jit import inlined, kernel, signed, unsigned

_BLOCK_BYTES = 1 << 21
_LARGEST_SCALED = 1e18
_FORMULA = re.compile(r"'*[=+\-@#]")
_SIGNED_NUMBER = re.compile(r"[-+]\d+(\.\d+)?(e[-+]\d+)?")


@dataclass(frozen=True)
class Numbers:
    """Rounded to `decimals`, with no trailing zeros. NaN is an empty cell."""

    values: Array
    decimals: int = 0

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(self.values[rows], self.decimals)


class Flags(Labels):
    """`true` or `false`."""

    @classmethod
    def where(cls, mask: Mask) -> Self:
        return cls(as_index(mask), _FLAG_NAMES)


_FLAG_NAMES = ("false", "true")

Column = Numbers | Labels | Times
Columns = Mapping[str, Column]


class CsvWriter:
    """Remembers each list of names that it has escaped, because many files share them."""

    def __init__(self) -> None:
        self._escaped: dict[int, tuple[Sequence[str], Array]] = {}

    def write(self, file: BinaryIO, columns: Columns, header: bool = True) -> None:
        if header:
            file.write(",".join(columns).encode() + b"\n")
        strips = [self._strip(column) for column in columns.values()]
        count, width = len(next(iter(columns.values()))), sum(strip.width + 1 for strip in strips)
        rows = max(_BLOCK_BYTES // width, 1)
        blocks = (slice(first, min(first + rows, count)) for first in range(0, count, rows))
        for text in parallel.stream(lambda block: _draw(strips, block, width), blocks):
            file.write(text.data)

    def _strip(self, column: Column) -> "_Strip":
        if isinstance(column, Times):
            return _Strip(column, 21 + column.decimals())
        if isinstance(column, Numbers):
            largest = np.fmax.reduce(np.abs(column.values), initial=0)
            if float(largest) * 10.0**column.decimals < _LARGEST_SCALED:
                return _Strip(column, len(f"{largest:.0f}") + column.decimals + 3)
            column = Labels.of("" if np.isnan(value) else repr(float(value)) for value in column.values)
        if id(column.names) not in self._escaped:
            cells = np.array([_escape(name).encode() for name in column.names] or [b""], "S")
            self._escaped[id(column.names)] = column.names, cells.view(np.uint8).reshape(len(cells), -1)
        cells = self._escaped[id(column.names)][1]
        return _Strip(column, cells.shape[1], cells)


@dataclass(frozen=True)
class _Strip:
    column: Column
    width: int
    cells: Any = None


def _escape(text: str) -> str:
    if text.isalnum():
        return text
    if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text):
        text = "'" + text
    # Semicolons and tabs too: a spreadsheet may split there, and run what follows.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\n\r]', text) else text


def _draw(strips: list[_Strip], block: slice, width: int) -> Array:
    page, left = np.zeros((block.stop - block.start, width), np.uint8), 0
    for strip in strips:
        column = strip.column[block]
        if isinstance(column, Times):
            _draw_times(
                page, left, np.ascontiguousarray(column.seconds), column.nanos.astype(np.int64), strip.width - 21
            )
        elif isinstance(column, Numbers):
            _draw_numbers(page, left + strip.width, np.array(column.values, float), column.decimals)
        else:
            page[:, left : left + strip.width] = strip.cells.take(column.codes, axis=0)
        left += strip.width + 1
        page[:, left - 1] = ord("\n" if left == width else ",")
    text = page.reshape(-1)
    return text[: _drop_zeros(text)]


@inlined
def _draw_digits(page: Array, row: int, end: int, value: int, count: int) -> None:
    rest = unsigned(value)
    for at in range(end - 1, end - 1 - count, -1):
        page[row, at] = rest % unsigned(10) + unsigned(48)
        rest //= unsigned(10)


@kernel
def _draw_numbers(page: Array, end: int, values: Floats, decimals: int) -> None:
    scale, ten = 10.0**decimals, unsigned(10)
    for row in range(len(values)):
        if np.isnan(values[row]):
            continue
        rest, at, places = unsigned(np.rint(abs(values[row]) * scale)), end - 1, decimals
        negative = values[row] < 0 and rest > 0
        while places > 0 and rest % ten == 0:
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
    """YYYY-MM-DDThh:mm:ss.fractionZ. Years are counted from March, so a leap day is the last of its year."""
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
    length = unsigned(0)
    for byte in text:
        text[length] = byte
        length += unsigned(byte != 0)
    return signed(length)
