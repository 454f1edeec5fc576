"""Text whose values stand in fixed columns, read and written with no Python step per line.

Columns count from 1, as in the programs' manuals, and a span includes both its ends. A column is a character.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.support.arrays import Array, Floats, Ints, Mask, as_index
from rtdd.support.errors import InputError, shown
from rtdd.support.jit import kernel

_BLANK, _NEWLINE, _MINUS, _POINT, _ZERO = b" \n-.0"


class Span(NamedTuple):
    """A number's name for messages, its columns and its bounds."""

    name: str
    first: int
    last: int
    decimals: int = 0
    """Those of Fortran's `F` descriptor: they are implied if the text has no point."""
    least: float = -math.inf
    most: float = math.inf


@dataclass(frozen=True)
class FixedLines:
    """Lines of one or more files. Indexing chooses among them, and copies none of the text."""

    sources: Sequence[str]
    data: Array
    """All the text, with one byte for each character."""
    source_start: Ints
    start: Ints
    end: Ints
    """Where each line ends in `data`, without its trailing blanks."""

    @classmethod
    def of(cls, sources: Sequence[str], texts: Sequence[bytes]) -> Self:
        """The lines of these UTF-8 texts. Each is followed by at least one blank line."""
        narrow = [text if text.isascii() else _one_byte_each(text) for text in texts]
        data = np.frombuffer(b"\n\n".join([*narrow, b""]), np.uint8)
        end = np.flatnonzero(data == _NEWLINE)
        start = np.append(0, end[:-1] + 1)
        _trim(data, start, end)
        return cls(sources, data, np.cumsum([0, *(len(text) + 2 for text in narrow)]), start, end)

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Any) -> Self:
        return replace(self, start=self.start[rows], end=self.end[rows])

    @property
    def length(self) -> Ints:
        """Each line's last column that is not blank, or 0."""
        return np.maximum(self.end - self.start, 0)

    @property
    def file(self) -> Ints:
        """Each line's position in `sources`."""
        return np.searchsorted(self.source_start, self.start, "right") - 1

    def ends_file(self) -> Mask:
        """Whether each line stops at its file's very end, with not even a newline, as one that was cut off does."""
        return self.end + 2 == self.source_start[self.file + 1]

    def moved(self, columns: Ints) -> Self:
        """The lines without so many of their first columns, for a value whose place differs from line to line."""
        return replace(self, start=self.start + columns)

    def cut(self, columns: Ints) -> Self:
        """The lines without what follows so many columns."""
        return replace(self, end=np.minimum(self.end, self.start + columns))

    def letter(self, column: int) -> Array:
        """The character's code in one column, which is a blank's beyond a line's end."""
        at = self.start + (column - 1)
        return np.where(at < self.end, self.data.take(at, mode="clip"), np.uint8(_BLANK))

    def has(self, column: int, letters: str) -> Mask:
        """Whether the character in a column is one of these."""
        wanted = np.zeros(256, bool)
        wanted[list(letters.encode())] = True
        return wanted[self.letter(column)]

    def labels(self, first: int, last: int) -> Labels:
        """The text of a span, without the blanks around it."""
        width = last - first + 1
        cells = np.zeros((len(self), max(width, 8)), np.uint8)
        for step in range(width):
            cells[:, step] = self.letter(first + step)
        # Integers sort many times faster than text.
        distinct, codes = np.unique(cells.view(np.uint64 if width <= 8 else f"S{width}").ravel(), return_inverse=True)
        texts = distinct.view(f"S{cells.shape[1]}").tolist()
        return Labels.of(text.decode("latin-1").strip() for text in texts)[as_index(codes)]

    def numbers(self, span: Span, blank: float | None = None) -> Floats:
        """A span's numbers. Raises InputError for a bad one, and for a blank one unless `blank` gives its value."""
        values = _numbers(self.data, self.start, self.end, span.first, span.last, span.decimals)
        missing, good = np.isnan(values), np.isfinite(values) & (values >= span.least) & (values <= span.most)
        for row in np.flatnonzero(~good & ~(missing & (blank is not None)))[:1]:
            bounds = f" from {span.least:g} to {span.most:g}" * (span.most < math.inf)
            raise self.error(row, span, f"a number{bounds}")
        return values if blank is None else np.where(missing, blank, values)

    def numbers_or_nan(self, span: Span) -> Floats:
        """A span's numbers, with NaN for anything else, such as the asterisks of one that was too wide."""
        values = _numbers(self.data, self.start, self.end, span.first, span.last, span.decimals)
        return np.where(np.isfinite(values), values, np.nan)

    def text(self, row: int | np.integer[Any]) -> str:
        """One line."""
        return self.data[self.start[row] : self.end[row]].tobytes().decode("latin-1")

    def where(self, row: int | np.integer[Any]) -> str:
        """The file and line of a row, for messages."""
        source, before = self._text_before(row)
        return f"{source}, line {before.count(_NEWLINE) + 1}"

    def error(self, row: int | np.integer[Any], span: Span, expected: str) -> InputError:
        """The error to raise for a span of one row."""
        before, text = self._text_before(row)[1], self.text(row)[span.first - 1 : span.last].strip()
        first, last = (column + len(before) - before.rfind(_NEWLINE) - 1 for column in (span.first, span.last))
        columns = f"column {first}" if first == last else f"columns {first}-{last}"
        found = shown(text) if text else "nothing"
        return InputError(f"{self.where(row)}: {span.name} in {columns}: found {found}, expected {expected}")

    def _text_before(self, row: int | np.integer[Any]) -> tuple[str, bytes]:
        file = int(self[[row]].file[0])
        return self.sources[file], self.data[self.source_start[file] : self.start[row]].tobytes()


def _one_byte_each(text: bytes) -> bytes:
    return text.decode().replace("−", "-").replace("\N{NO-BREAK SPACE}", " ").encode("latin-1", "replace")


@kernel
def _trim(data: Array, start: Ints, end: Ints) -> None:
    for row in range(len(start)):
        while end[row] > start[row] and data[end[row] - 1] <= _BLANK:
            end[row] -= 1


@kernel
def _numbers(data: Array, start: Ints, end: Ints, first: int, last: int, decimals: int) -> Floats:
    """NaN for blanks, and infinity for what is no number. A blank within one means that the columns have slipped."""
    values = np.full(len(start), np.nan)
    for row in range(len(start)):
        at, stop = start[row] + first - 1, min(start[row] + last, end[row])
        while at < stop and data[at] == _BLANK:
            at += 1
        while at < stop and data[stop - 1] == _BLANK:
            stop -= 1
        if at >= stop:
            continue
        sign, whole, digits, point = -1.0 if data[at] == _MINUS else 1.0, 0.0, 0, -1
        at += data[at] == _MINUS or data[at] == 43
        for i in range(at, stop):
            if _ZERO <= data[i] <= _ZERO + 9:
                whole, digits = 10 * whole + (data[i] - _ZERO), digits + 1
            elif data[i] == _POINT and point < 0:
                point = digits
            else:
                whole = np.inf
        values[row] = sign * whole / 10.0 ** (decimals if point < 0 else digits - point) if digits else np.inf
    return values


class Cards:
    """Blank lines of one width, which are filled in span by span."""

    def __init__(self, count: int, width: int) -> None:
        self.cells = np.full((count, width + 1), _BLANK, np.uint8)
        """A row of bytes for each line, with its newline."""
        self.cells[:, -1] = _NEWLINE

    def put_text(self, first: int, text: str | Labels) -> None:
        """Write ASCII text from a column on: the same in every line, or each line's own."""
        labels = Labels.filled(text, len(self.cells)) if isinstance(text, str) else text
        width = max(map(len, labels.names), default=0)
        letters = np.frombuffer("".join(name.ljust(width) for name in labels.names).encode("ascii"), np.uint8)
        self.cells[:, first - 1 : first - 1 + width] = letters.reshape(len(labels.names), width)[labels.codes]

    def put_numbers(self, span: Span, values: Array, least_digits: int = 1) -> None:
        """Write numbers to the right of a span, with its decimals or as many as fit. NaN stays blank.

        Zeros fill a number to `least_digits`. Raises InputError for one that is too large.
        """
        known, width, point = np.isfinite(values), span.last - span.first + 1, span.decimals > 0
        size, decimals = np.where(known, np.abs(values), 0), np.full(len(values), span.decimals)
        while True:
            scaled = np.rint(size * 10.0**decimals)
            negative = (values < 0) & (scaled > 0)
            digits = np.maximum(np.searchsorted(10.0 ** np.arange(width + 1), scaled, "right"), decimals + least_digits)
            if not (wide := digits + point + negative > width).any():
                break
            for row in np.flatnonzero(wide & (decimals == 0))[:1]:
                raise InputError(f"{span.name}: found {values[row]:g}, expected what fits the format's {width} columns")
            decimals -= wide
        rest = scaled.astype(np.int64)
        for step in range(width):
            is_point, past_digits = point & (decimals == step), step - digits - point
            letter = np.where(
                past_digits < 0, _ZERO + rest % 10, np.where(negative & (past_digits == 0), _MINUS, _BLANK)
            )
            self.cells[:, span.last - 1 - step] = np.where(known, np.where(is_point, _POINT, letter), _BLANK)
            rest = np.where(is_point, rest, rest // 10)

    def text(self) -> str:
        """All the lines, for a short file."""
        return self.cells.tobytes().decode()
