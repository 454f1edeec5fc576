"""The pairs, correlations and correlation times that `relocate` is given, as files or as a result's DataFrames."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtdd.api.arguments import FilePath, listed
from rtdd.catalog.assembly import stations_by_label
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Catalog
from rtdd.formats import dataframes
from rtdd.formats.hypodd import dtimes, maps, phases
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import pairs, triplet, xcorr
from rtdd.formats.text.numbers import Quantity, read_packed_numbers
from rtdd.formats.text.render import Column, Numbers, grouped
from rtdd.formats.text.sheet import Layout, Sheet
from rtdd.support.arrays import Array, as_index, differs_from_previous, join_keys
from rtdd.support.errors import InputError, counted
from rtdd.workflows.inputs import sources

log = logging.getLogger(__name__)

NOTE = "xcorr.json"
"""The key in a DataFrame's `attrs` of the note that tells which picks its lags belong to."""

_TIMES = Layout(
    "differential time",
    ("eventId1", "eventId2", "stationCode", "phaseType", "dt", "weight"),
    ("networkCode", "locationCode"),
    triplet.CODE_ALIASES,
)
_QUANTITIES = {"dt": Quantity("a time in seconds", -1e6, 1e6), "weight": Quantity("a weight that is not negative", 0)}
_DECIMALS = 12


def pair_sources(given: Any) -> tuple[list[Path], list[Sheet]]:
    """The files and the tables in the argument `clusters`."""
    files, frames = _files_and_frames(given, "clusters")
    return files, [_sheet(frame, name, pairs.LAYOUT, "pairs") for name, frame in frames.items()]


def correlation_sources(given: Any) -> tuple[list[Path], list[xcorr.InMemory]]:
    """The files and the tables in the argument `xcorr`."""
    (files, frames), tables = _files_and_frames(given, "xcorr"), []
    for name, frame in frames.items():
        note = xcorr.Note.of_text(frame.attrs[NOTE], name) if NOTE in frame.attrs else None
        tables.append(xcorr.InMemory(_sheet(frame, name, xcorr.LAYOUT, "correlations"), note))
    return files, tables


def _files_and_frames(given: Any, name: str) -> tuple[list[Path], dict[str, pd.DataFrame]]:
    items = listed(given)
    frames = {
        f"{name}[{number}]" if len(items) > 1 else name: item
        for number, item in enumerate(items)
        if isinstance(item, pd.DataFrame)
    }
    return sources.split_paths([item for item in items if not isinstance(item, pd.DataFrame)]), frames


def _sheet(frame: pd.DataFrame, name: str, layout: Layout, attribute: str) -> Sheet:
    found = layout.find([str(column) for column in (*frame.columns, *frame.index.names)])
    if lacking := [column for column in layout.required if column not in found]:
        raise InputError(f"{name}: found no column {', '.join(lacking)}; expected a table like Result.{attribute}")
    if not len(frame):
        raise InputError(f"{name}: found no rows; expected a table like Result.{attribute}")
    return dataframes.to_sheet(frame, name, layout)


@contextmanager
def as_dt_cc(given: FilePath | pd.DataFrame | None, catalog: Catalog) -> Iterator[Path | None]:
    """The path of the argument `differential_times`. A table becomes a file, so that the same rules hold for both."""
    if not isinstance(given, pd.DataFrame):
        yield None if given is None else Path(given)
        return
    sheet = _sheet(given, "differential_times", _TIMES, "differential_times")
    names = maps.ShortNames.of(catalog, maps.HYPODD_ID_DIGITS, letters=0)
    with tempfile.TemporaryDirectory() as folder:
        with Output(Path(folder)) as output:
            output.pieces("dt.cc", _dt_cc_text(sheet, catalog, names))
            maps.write_names(output, catalog, names)
        yield Path(folder, "dt.cc")


def _dt_cc_text(sheet: Sheet, catalog: Catalog, names: maps.ShortNames) -> Iterator[Array]:
    """Faults are found here, where a message can still name the table's own row."""
    cells, codes = sheet.read(list(_QUANTITIES)), catalog.stations.codes
    dt_s, weight = (read_packed_numbers(cells, name, quantity) for name, quantity in _QUANTITIES.items())
    wave = phases.waves_of(cells.labels["phaseType"])
    for row in np.flatnonzero(wave == phases.OTHER_WAVE)[:1]:
        raise cells.error(row, "phaseType", "P or S")
    find = dtimes.finder(catalog.events.id, numeric=True)
    first, second = (find(triplet.read_ids(cells, name)) for name in ("eventId1", "eventId2"))
    if sheet.has("networkCode"):
        station = triplet.read_station_codes(cells).rows_in(codes)
    else:
        station = stations_by_label(cells.labels["stationCode"], codes)
    causes = {
        "an event is not in the catalog": (first < 0) | (second < 0),
        "the station is not in the catalog": station < 0,
        "an event is paired with itself": first == second,
        "the weight is 0": weight == 0,
    }
    kept = np.ones(len(cells), bool)
    for cause, applies in causes.items():
        lost, kept = np.flatnonzero(applies & kept), kept & ~applies
        if not kept.any():
            raise InputError(f"{cells.where(lost[0])}: {cause}, and no other row can be used")
        if len(lost):
            count = counted(len(lost), "correlation time")
            log.warning("%s left out: %s; for example %s", count, cause, cells.where(lost[0]))
    first, second = first[kept], second[kept]
    heads = np.flatnonzero(differs_from_previous(join_keys(first, second)))
    header: list[Column] = [Labels.filled("#", len(heads)), names.numbers[first[heads]], names.numbers[second[heads]]]
    numbers = (Numbers(values[kept], _DECIMALS) for values in (dt_s, weight))
    rows: list[Column] = [names.labels[station[kept]], *numbers, Labels(as_index(wave[kept]), ("P", "S"))]
    return grouped(header, np.append(heads, len(first)), rows)
