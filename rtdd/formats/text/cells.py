"""The text of cells: one at a time, packed in one buffer, or as labels."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from rtdd.catalog.columns import Labels
from rtdd.support.arrays import Array, Index, Ints

_GUARDED = re.compile(r"'+[=+\-@#]")
_UNTIDY = re.compile(r"""[\s"']""")


class Packed(NamedTuple):
    """A column of text in one buffer, for kernels. Cell i is the UTF-8 in `data[start[i]:start[i + 1]]`."""

    data: Array
    start: Ints

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Packed":
        """Pack Python's strings."""
        encoded = [text.encode() for text in texts]
        return cls(read_only(b"".join(encoded), np.uint8), np.cumsum([0, *map(len, encoded)], dtype=np.int64))

    @classmethod
    def of_arrow(cls, *chunks: pa.LargeStringArray) -> "Packed":
        """Pack the chunks of an Arrow column that has no nulls."""
        whole = pa.concat_arrays(chunks, memory_pool=pa.system_memory_pool())
        _, start, data = whole.buffers()
        return cls(read_only(data or b"", np.uint8), np.frombuffer(start, np.int64, len(whole) + 1).copy())

    def as_arrow(self) -> pa.LargeStringArray:
        """The same cells, without a copy."""
        return pa.LargeStringArray.from_buffers(len(self.start) - 1, pa.py_buffer(self.start), pa.py_buffer(self.data))

    def text(self, row: int) -> str:
        """One cell, without padding or quotes."""
        return tidy(self.data[self.start[row] : self.start[row + 1]].tobytes().decode())


def tidy(text: str) -> str:
    """A cell without padding, quotes, or the apostrophe that keeps it from being taken for a formula or a comment."""
    text = text.strip()
    if len(text) > 1 and text[0] == text[-1] == '"':
        text = text[1:-1].strip()
    return text[1:] if text[:1] == "'" and _GUARDED.match(text) else text


def tidy_all(column: Packed) -> pa.LargeStringArray:
    """`tidy` for a whole column. Few cells begin or end with a blank or a quote, so the others are not looked at."""
    filled = np.flatnonzero(np.diff(column.start))
    ends = column.data[column.start[filled]], column.data[column.start[filled + 1] - 1]
    if not any((end <= ord("'")).any() for end in ends):
        return column.as_arrow()
    return Packed.of([column.text(row) for row in range(len(column.start) - 1)]).as_arrow()


def read_only(buffer: Any, dtype: type) -> Array:
    """Kernels are compiled apart for arrays that can be written, so all buffers are given one type."""
    array: Array = np.frombuffer(buffer, dtype)
    array.flags.writeable = False
    return array


def tidy_labels(column: Labels) -> Labels:
    """`tidy` for a column of labels."""
    return column.renamed(map(tidy, column.names)) if _UNTIDY.search("".join(column.names)) else column


def codes_of(chunk: pa.DictionaryArray) -> Index:
    """The numbers of a chunk's cells in its dictionary, without a copy."""
    return np.frombuffer(chunk.indices.buffers()[1] or b"", np.uint32, len(chunk))


def labels_of(column: pa.ChunkedArray) -> Labels:
    """From one of Arrow's dictionary columns."""
    chunks = column.unify_dictionaries().chunks
    return Labels(np.concatenate([codes_of(chunk) for chunk in chunks]), chunks[0].dictionary.to_pylist())
