"""Tables in Parquet, with the columns of the CSV files. This is imported only when such a file is met."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.parquet

from rtdd.catalog.columns import Labels, Times
from rtdd.formats.text.render import Column, Columns, Flags, Texts
from rtdd.support import memory
from rtdd.support.errors import InputError

_BYTES_PER_CELL = 16


def column_names(path: Path) -> list[str]:
    """The names of the file's columns, in their order."""
    with _reading(path):
        return pyarrow.parquet.read_schema(path).names


def read_as_text(path: Path, positions: Sequence[int], take: Callable[[int, pa.ChunkedArray], None]) -> int:
    """Hand the columns at these positions to `take` as text, one at a time, and return the number of rows."""
    with _reading(path), pyarrow.parquet.ParquetFile(path) as file:
        count = file.metadata.num_rows
        memory.require(count * len(positions) * _BYTES_PER_CELL, f"{path}: reading it", "split the file")
        for number, at in enumerate(positions if count else ()):
            take(number, _as_text(file.read([file.schema_arrow.names[at]])[0]))
    return count


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: the Parquet file is damaged, or no plain table: {error}") from None


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_timestamp(column.type):  # without its zone, it reads in UTC
        column = column.cast(pa.timestamp(column.type.unit))
    return column.cast(pa.large_string()).fill_null("")


def write(file: BinaryIO, parts: Iterable[Columns]) -> None:
    """Write the parts as one table, compressed with zstd. There must be at least one part."""
    tables = (pa.table({name: _array(column) for name, column in part.items()}) for part in parts)
    first = next(tables)
    with pyarrow.parquet.ParquetWriter(file, first.schema, compression="zstd") as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _array(column: Column) -> pa.Array:
    if isinstance(column, Times):
        moments = column.to_datetime64()
        return pa.array(moments, pa.timestamp(np.datetime_data(moments.dtype)[0], "UTC"))
    if isinstance(column, Texts):
        return column.typed()
    if isinstance(column, Flags):
        return pa.array(column.codes.astype(bool))
    if isinstance(column, Labels):
        return pa.array(column.names, pa.string()).take(column.codes)
    values = column.values if column.values.dtype.kind in "iu" else column.values.astype(float).round(column.decimals)
    return pa.array(values, from_pandas=True)
