"""Tables in Parquet, with the columns of the CSV files. A cell is read as its text, so the same rules hold."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.parquet

from rtdd.catalog.columns import Labels, Times
from rtdd.formats.text.render import Column, Columns, Flags
from rtdd.formats.text.sheet import Cells, Layout, Packed, Sheet, labels_of
from rtdd.support import memory
from rtdd.support.errors import InputError

_BYTES_PER_CELL = 16


class _RowCells(Cells):
    def where(self, row: int) -> str:
        return f"{self.source}, row {self.lines[row]}"


class ParquetSheet(Sheet):
    def __init__(self, path: Path, layouts: Sequence[Layout]) -> None:
        self._path = path
        with self._reading():
            header = "\t".join(" ".join(name.split()) or "_" for name in pyarrow.parquet.read_schema(path).names)
        super().__init__(f"{header}\n".encode(), str(path), layouts)

    def read(self, packed: Collection[str] = ()) -> Cells:
        labels, packs = {}, {}
        with self._reading(), pyarrow.parquet.ParquetFile(self._path) as file:
            count = file.metadata.num_rows
            memory.require(count * len(self._columns) * _BYTES_PER_CELL, f"{self.source}: reading it", "split the file")
            for name, (at,) in self._columns.items() if count else ():
                text = _as_text(file.read([file.schema_arrow.names[at]])[0])
                if name in packed:
                    packs[name] = Packed.of_arrow(*text.chunks)
                else:
                    column = labels_of(text.dictionary_encode())
                    labels[name] = column.renamed(cell.strip() for cell in column.names)
        absent = {*self.layout.required, *self.layout.optional} - {*labels, *packs}
        labels |= {name: Labels.filled("", count) for name in absent}
        return _RowCells(self.source, ",", range(1, count + 1), labels, packs)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self._path}: the Parquet file is damaged, or no plain table: {error}") from None


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_timestamp(column.type):  # without its zone, it reads in UTC
        column = column.cast(pa.timestamp(column.type.unit))
    return column.cast(pa.large_string()).fill_null("")


def write(file: BinaryIO, parts: Iterable[Columns]) -> None:
    """There is at least one part."""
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
    if isinstance(column, Flags):
        return pa.array(column.codes.astype(bool))
    if isinstance(column, Labels):
        return pa.array(column.names, pa.string()).take(column.codes)
    values = column.values if column.values.dtype.kind in "iu" else column.values.astype(float).round(column.decimals)
    return pa.array(values, from_pandas=True)
