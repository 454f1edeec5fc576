"""pandas DataFrames, with the columns of the CSV files."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from rtdd.catalog.columns import Labels, Times
from rtdd.formats.column_names import ColumnNames
from rtdd.formats.readers import InputFile
from rtdd.formats.text.render import Column, Columns, Flags, Texts
from rtdd.formats.text.sheet import Layout, Sheet

_ID_COLUMNS = ("id", "eventId", "eventId1", "eventId2")
_USUAL_NAMES = ColumnNames()
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def to_frame(columns: Columns) -> pd.DataFrame:
    """A DataFrame with copies of the columns. Times are in UTC, and ids are integers where that changes none."""
    return pd.DataFrame({name: _values(name, column) for name, column in columns.items()})


def _values(name: str, column: Column) -> Any:
    if isinstance(column, Times):
        return pd.Series(column.to_datetime64()).dt.tz_localize("UTC")
    if isinstance(column, Texts):
        return column.typed().to_pandas()
    if isinstance(column, Flags):
        return column.codes.astype(bool)
    if isinstance(column, Labels):
        # Integers, as pandas would read them from the file, but only if that changes no id.
        if name in _ID_COLUMNS and all(map(_INTEGER.fullmatch, column.names)):
            return pd.array(list(map(int, column.names)), "int64").to_numpy()[column.codes]
        return column.to_array()
    return column.values.copy()


def to_sheet(frame: pd.DataFrame, name: str, *layouts: Layout) -> Sheet:
    """Read a DataFrame as the CSV file that it would be written to, so that the same rules hold for both."""
    return Sheet(as_file(frame, name).data, name, layouts)


def as_file(frame: pd.DataFrame, name: str, columns: ColumnNames = _USUAL_NAMES) -> InputFile:
    """The CSV file that a DataFrame would be written to. Its index is a column, unless it only counts the rows."""
    names = {str(name) for name in frame.index.names if name is not None}
    indexed = not names & set(map(str, frame.columns)) and (names or not frame.index.equals(pd.RangeIndex(len(frame))))
    return InputFile(Path(name), frame.to_csv(index=bool(indexed), lineterminator="\n").encode(), columns)
