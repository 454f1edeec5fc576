"""pandas DataFrames, with the columns of the CSV files."""

import re
from typing import Any

import pandas as pd

from rtdd.catalog.columns import Labels, Times
from rtdd.formats.text.render import Column, Columns, Flags
from rtdd.formats.text.sheet import Layout, Sheet

_ID_COLUMNS = ("id", "eventId", "eventId1", "eventId2")
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def to_frame(columns: Columns) -> pd.DataFrame:
    """A DataFrame with copies of the columns. Times are in UTC, and ids are integers where that changes none."""
    return pd.DataFrame({name: _values(name, column) for name, column in columns.items()})


def _values(name: str, column: Column) -> Any:
    if isinstance(column, Times):
        return pd.Series(column.to_datetime64()).dt.tz_localize("UTC")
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
    text = frame.to_csv(index=any(frame.index.names), lineterminator="\n")
    return Sheet(text.encode(), name, layouts)
