"""A column of text that hardly repeats, such as the public ids of millions of picks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rtdd.support.arrays import Ints, Mask


@dataclass(frozen=True)
class Ids:
    """Kept in Arrow's buffers, at a third of the size of Python's strings. The empty text means none."""

    values: pa.ChunkedArray

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> Self:
        """Row -1 gives the empty text."""
        rows = np.arange(len(self))[rows] if isinstance(rows, slice) or rows.dtype == bool else rows
        return type(self)(self.values.take(pa.array(rows, mask=rows < 0)).fill_null(""))

    @classmethod
    def of(cls, texts: Iterable[str]) -> Self:
        """A column with a row for each text."""
        return cls(pa.chunked_array([list(texts)], pa.large_string()))

    @classmethod
    def numbered(cls, prefix: str, numbers: Ints) -> Self:
        """A column with each number after the prefix."""
        start, nothing = (pa.scalar(text, pa.large_string()) for text in (prefix, ""))
        digits = pa.array(numbers).cast(pa.large_string())
        return cls(pa.chunked_array([pc.binary_join_element_wise(start, digits, nothing)]))

    @classmethod
    def concatenate(cls, parts: Sequence["Ids"]) -> Self:
        """The parts, one after another. Nothing is copied."""
        return cls(pa.chunked_array([chunk for part in parts for chunk in part.values.chunks], pa.large_string()))

    @property
    def given(self) -> Mask:
        """Whether each row has an id."""
        return pc.not_equal(self.values, "").to_numpy()

    def text(self, row: int | np.integer[Any]) -> str:
        """The id in one row."""
        return self.values[int(row)].as_py()

    def tolist(self) -> list[str]:
        """Each row's id as a Python string."""
        return self.values.to_pylist()

    def rows_in(self, other: "Ids") -> Ints:
        """For each row, the first row of `other` with the same id, or -1."""
        return np.where(self.given, pc.index_in(self.values, other.values).fill_null(-1).to_numpy(), np.int64(-1))
