"""Tables in Parquet, with the columns of the CSV files. This is imported only when such a file is met."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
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

log = logging.getLogger(__name__)

_BYTES_PER_CELL = 16
_ROW_NUMBERS = re.compile(r"__index_level_\d+__")


def column_names(path: Path) -> list[str]:
    """The names of the file's columns, in their order. A named index of pandas is a column."""
    with _reading(path):
        return [name for name, _ in _columns(pyarrow.parquet.read_schema(path))]


def _columns(schema: pa.Schema) -> list[tuple[str, range | None]]:
    """Each column's name. pandas stores an index of evenly spaced integers as a range in the metadata alone."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    ranges = [index for index in indexes if isinstance(index, dict) and index.get("name") not in (None, *schema.names)]
    return [
        *((name, None) for name in schema.names if not _ROW_NUMBERS.fullmatch(name)),
        *((str(index["name"]), range(index["start"], index["stop"], index["step"])) for index in ranges),
    ]


def read_as_text(path: Path, positions: Sequence[int], take: Callable[[int, pa.ChunkedArray], None]) -> int:
    """Hand the columns at these positions to `take` as text, one at a time, and return the number of rows."""
    with _reading(path), pyarrow.parquet.ParquetFile(path) as file:
        count, columns = file.metadata.num_rows, _columns(file.schema_arrow)
        memory.require(count * len(positions) * _BYTES_PER_CELL, f"{path}: reading it", "split the file")
        for number, at in enumerate(positions if count else ()):
            name, index = columns[at]
            if index is not None and len(index) != count:
                raise InputError(f"{path}: found {count:,} rows, but pandas' index {name} has {len(index):,}")
            column = file.read([name])[0] if index is None else pa.chunked_array([np.array(index)])
            try:
                text = _as_text(column)
            except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
                log.warning(
                    "%s: the column %s is read as empty: it holds %s, not plain values", path, name, column.type
                )
                text = _as_text(pa.chunked_array([pa.nulls(count)]))
            take(number, text)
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
    elif pa.types.is_duration(column.type):  # in seconds, whatever unit it was saved in
        per_second = np.timedelta64(1, "s") / np.timedelta64(1, column.type.unit)
        column = pyarrow.compute.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), per_second)
    elif pa.types.is_float64(column.type):
        # One missing value makes floats of pandas' ids, and Arrow would write the long ones with an exponent.
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64())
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
