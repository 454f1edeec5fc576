"""The user's own columns, which rtdd does not use but carries from the input to the results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa

from rtdd.catalog.columns import Labels
from rtdd.support.arrays import Array, Index, as_index

_NO_ROWS = as_index([])


@dataclass(frozen=True)
class Extras:
    """Named columns of text. Choosing rows copies none of the text, so they cost little until they are written."""

    table: pa.Table | None
    """None if there are no columns."""
    rows: Index
    """For each row, its row in `table`. Without a table only their number counts."""

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Any) -> Self:
        return self if self.table is None else type(self)(self.table, self.rows[rows])

    @classmethod
    def none(cls, count: int = 0) -> Self:
        """No columns, for a table of so many rows."""
        return cls(None, np.broadcast_to(np.uint32(0), count) if count else _NO_ROWS)

    @classmethod
    def of(cls, columns: Mapping[str, Labels | Array | Sequence[str] | pa.Array | pa.ChunkedArray]) -> Self:
        """From columns of equal length. Numbers are kept as numbers until they are written, and NaN is no value."""
        if not columns:
            return cls.none()
        table = pa.table({name: _as_arrow(column) for name, column in columns.items()})
        return cls(table, as_index(np.arange(table.num_rows)))

    @classmethod
    def concatenate(cls, parts: Sequence["Extras"]) -> Self:
        """The parts, one after another. A column that a part lacks is empty in its rows."""
        if len(parts) == 1:
            return cls(parts[0].table, parts[0].rows)
        names = dict.fromkeys(name for part in parts for name in part.names)
        return cls.of(
            {name: pa.chunked_array([part.text(name) for part in parts], pa.large_string()) for name in names}
        )

    @property
    def names(self) -> list[str]:
        """Of the columns, in their order."""
        return [] if self.table is None else self.table.column_names

    def text(self, name: str) -> pa.LargeStringArray:
        """One column, with an empty string for a missing value or column."""
        if self.table is None or name not in self.names:
            return pa.repeat(pa.scalar("", pa.large_string()), len(self))
        column = self._column(name).cast(pa.large_string()).fill_null("")
        return pa.concat_arrays(column.chunks or [pa.array([], pa.large_string())])

    def without(self, unwanted: Callable[[str], bool]) -> Self:
        """The columns for whose names the test fails."""
        if self.table is None or not (kept := [name for name in self.names if not unwanted(name)]):
            return self.none(len(self))
        return type(self)(self.table.select(kept), self.rows)

    def beside(self, other: "Extras") -> Self:
        """These columns and then those of `other`, for the same rows. Of two with one name, the first is kept."""
        if self.table is None or other.table is None:
            return self if other.table is None else type(self)(other.table, other.rows)
        parts = (self, other.without(self.names.__contains__))
        return type(self).of({name: part._column(name) for part in parts for name in part.names})

    def _column(self, name: str) -> pa.ChunkedArray:
        assert self.table is not None
        whole = len(self) == self.table.num_rows and bool((self.rows[1:] > self.rows[:-1]).all())
        return self.table[name] if whole else self.table[name].take(_as_arrow(self.rows))


def _as_arrow(column: Any) -> pa.Array | pa.ChunkedArray:
    """By way of buffers, because `pa.array` imports pandas."""
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    if isinstance(column, np.ndarray) and column.dtype.kind in "iuf":
        values, known = np.ascontiguousarray(column), np.packbits(column == column, bitorder="little")
        return pa.Array.from_buffers(
            pa.from_numpy_dtype(values.dtype), len(values), [*map(pa.py_buffer, (known, values))]
        )
    labels = column if isinstance(column, Labels) else Labels.of(column)
    encoded = [name.encode() for name in labels.names]
    buffers = np.cumsum([0, *map(len, encoded)], dtype=np.int64), b"".join(encoded)
    names = pa.LargeStringArray.from_buffers(len(encoded), *map(pa.py_buffer, buffers))
    return pa.DictionaryArray.from_arrays(_as_arrow(labels.codes.astype(np.int32)), names)
