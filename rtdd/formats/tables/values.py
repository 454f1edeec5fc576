"""The kinds of column that the tables of events, picks and stations share."""

import re
from collections.abc import Collection

import numpy as np

from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.extras import Extras
from rtdd.catalog.tables import StationCodes
from rtdd.formats.readings import codes_of_ids
from rtdd.formats.scrtdd import triplet
from rtdd.formats.tables.layouts import TIME_PARTS
from rtdd.formats.text.cells import Packed
from rtdd.formats.text.numbers import Quantity, read_numbers, read_packed_numbers
from rtdd.formats.text.sheet import Cells, Sheet
from rtdd.formats.text.timestamps import EXPECTED, read_times
from rtdd.support.errors import InputError
from rtdd.support.text import plain_name

KILOMETRES = Quantity("km", -20_000, 20_000, hint="are they metres?")

# Below that, a number may be a spreadsheet's count of days; above it, one of milliseconds or a date without marks.
_EPOCH_S = Quantity(f"{EXPECTED}, or seconds since 1970", 1e7, 1e10)
_CALENDAR = [
    Quantity(name, least, most)
    for name, least, most in (
        *(("a year of four digits", 1000, 9999), ("a month", 1, 12), ("a day", 1, 31)),
        *(("an hour", 0, 24), ("a minute", 0, 60), ("seconds", 0, 100)),
    )
]
_NUMBER = re.compile(r"-?\d+([.,]\d*)?([eE][-+]?\d+)?")
_OLD_PLACE = {"x", "y", "z", "xkm", "ykm", "zkm", "depthm", "depthkm"}


def times_of(sheet: Sheet, cells: Cells, any_zero: bool = False) -> Times:
    """The table's times, which may be text, seconds since 1970, or spread over several columns.

    With `any_zero`, small numbers are seconds too, as PyOcto allows.
    """
    parts = [name for name in TIME_PARTS if sheet.has(name)]
    if len(parts) == len(TIME_PARTS):
        year = read_packed_numbers(cells, "isotime", _CALENDAR[0])
        month, day, hour, minute, second = read_numbers(cells, dict(zip(parts, _CALENDAR[1:], strict=True))).values()
        return Times.from_calendar(year, month, day, 3600 * hour + 60 * minute + second)
    if len(parts) > 1:
        raise InputError(f"{sheet.source}: found {len(parts) + 1} of the time's six columns (--columns)")
    column = cells.packed["isotime"]
    if parts:
        clocks = cells.labels[parts[0]].tolist()
        cells.packed["isotime"] = Packed.of([f"{column.text(row)} {clock}" for row, clock in enumerate(clocks)])
    elif len(cells) and _NUMBER.fullmatch(column.text(0)):
        seconds = read_packed_numbers(
            cells, "isotime", Quantity(_EPOCH_S.expected, -1e10, 1e10) if any_zero else _EPOCH_S
        )
        return Times(*np.zeros((2, len(cells)), np.int64)).shifted(seconds, 6)
    return read_times(cells, "isotime")


def ids_of(cells: Cells, name: str) -> Labels:
    """Event ids, which pandas writes as `12.0` once a column has had an empty cell."""
    ids = cells.labels[name]
    if all(text.endswith(".0") and text[:-2].lstrip("-").isdecimal() for text in ids.names if text not in ("", "nan")):
        return ids.renamed(text.removesuffix(".0") for text in ids.names)
    return ids


def codes_of(sheet: Sheet, cells: Cells) -> tuple[StationCodes, Labels]:
    """Each row's station and channel, from one id or from a column for each code."""
    codes, channel = triplet.read_station_codes(cells), cells.labels.get("channelCode", Labels.filled("", len(cells)))
    networks, ids = set(codes.network.names) - {""}, codes.station
    if networks and not all(name.partition(".")[0] in networks for name in ids.names if "." in name):
        return codes, channel
    if not any("." in name for name in ids.names):
        return codes, channel
    codes, in_id = codes_of_ids(ids)
    return codes, channel if sheet.has("channelCode") else in_id


def own_columns(sheet: Sheet, cells: Cells, keys: Collection[str]) -> Extras:
    """The columns that the results keep: those that rtdd does not read, and the `keys`, under the user's names.

    The old position is not among them, because it could be taken for the new one.
    """
    kept = {sheet.name_of(key): cells.labels[key] for key in keys if sheet.has(key) and key in cells.labels}
    kept = {name: column for name, column in kept.items() if plain_name(name) not in ("id", "eventid", "stationcode")}
    return Extras.of(kept).beside(cells.extra.without(lambda name: plain_name(name) in _OLD_PLACE))
