"""Tables of events."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from rtdd import geometry
from rtdd.catalog.assembly import Where
from rtdd.catalog.tables import Events
from rtdd.formats.readers import InputFile
from rtdd.formats.scrtdd import triplet
from rtdd.formats.tables import layouts, values
from rtdd.formats.text.numbers import Quantity, read_numbers
from rtdd.formats.text.sheet import Layout
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError, shown
from rtdd.support.text import plain_name

log = logging.getLogger(__name__)

_NO_MAGNITUDE = 99
"""GaMMA writes 999 for none."""
_DEPTH_M = Quantity("metres below sea level", -20_000, 6_371_000)


@dataclass(frozen=True)
class EventTable:
    """One file's events. If it has no latitudes, their places are NaN until `xy_km` has been projected."""

    events: Events
    xy_km: Floats | None
    where: Where


def read(file: InputFile, layout: Layout) -> EventTable:
    """The rows of a table with this layout, in which ids may still repeat."""
    sheet = layouts.sheet_of(file, layout)
    cells = sheet.read(["isotime"], extras=True)
    in_m = plain_name(sheet.name_of("depth")) in map(plain_name, ["depth m", *file.columns.under("depth_m")])
    quantities = {"depth": _DEPTH_M if in_m else triplet.DEPTH, "magnitude": triplet.MAGNITUDE}
    quantities |= triplet.COORDINATES if sheet.has("latitude") else {}
    if mapped := sheet.has("x") and sheet.has("y"):
        quantities |= dict.fromkeys("xy", Quantity("km", optional=True) if sheet.has("latitude") else values.KILOMETRES)
    typed = cells.labels["magnitude"]
    cells.labels["magnitude"] = typed.renamed("" if "inf" in text.lower() else text for text in typed.names)
    numbers, unknown = read_numbers(cells, quantities), np.full(len(cells), np.nan)
    longitude = geometry.wrap_longitude(numbers.get("longitude", unknown))
    place = np.column_stack([numbers.get("latitude", unknown), longitude, numbers["depth"] / (1000 if in_m else 1)])
    magnitude = np.where(np.abs(numbers["magnitude"]) < _NO_MAGNITUDE, numbers["magnitude"], np.nan)
    ids = values.ids_of(cells, "id")
    for row in np.flatnonzero(ids.isin(["", "nan"]))[:1]:
        raise cells.error(row, "id", "an event id")
    time = values.times_of(sheet, cells, layouts.program_of(file) == "PyOcto")
    events = Events(ids, time, place, magnitude, values.own_columns(sheet, cells, ["id"]))
    return EventTable(events, np.column_stack([numbers["x"], numbers["y"]]) if mapped else None, cells.where)


def once_each(table: EventTable) -> tuple[EventTable, list[str]]:
    """The events of a table that repeats an event's columns beside each of its picks, and those columns' names."""
    events = table.events
    keys = np.column_stack([events.id.codes, events.time.seconds, events.time.nanos])
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    same, first = first[inverse.ravel()], np.sort(first)
    place = np.nan_to_num(events.place if table.xy_km is None else np.column_stack([events.place, table.xy_km]))
    for row in np.flatnonzero((place != place[same]).any(axis=1))[:1]:
        raise InputError(
            f"{table.where(row)}: event {shown(events.id.text(row))} has another place than at"
            f" {table.where(same[row])}; expected one, or a table of events beside this one"
        )
    shared = [name for name in events.extra.names if events.extra.text(name).equals(events.extra[same].text(name))]
    events = replace(events, extra=events.extra.without(lambda name: name not in shared))
    xy_km = None if table.xy_km is None else table.xy_km[first]
    return EventTable(events[first], xy_km, lambda row: table.where(first[row])), shared
