"""Tables of stations, and QuakeFlow's stations.json."""

import csv
import io
import json
import re
from collections.abc import Callable

import numpy as np

from rtdd import geometry
from rtdd.catalog import assembly
from rtdd.catalog.tables import Stations
from rtdd.formats.readers import InputFile, StationReader
from rtdd.formats.scrtdd import triplet
from rtdd.formats.tables import layouts, values
from rtdd.formats.text.numbers import Quantity, read_numbers
from rtdd.formats.text.sheet import Cells, Sheet
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError
from rtdd.support.text import plain_name, read_utf8

_ELEVATION_KM = Quantity("km above sea level, from -20 to 20", -20, 20)
_JSON_KEYS = {"elevation": ("elevation_m", "elevation(m)", "elevation"), "x": ("x(km)", "x_km"), "y": ("y(km)", "y_km")}


def read(file: InputFile, whole_codes: bool = False) -> Stations:
    """The stations of a table that has latitudes, each once. With `whole_codes`, `NET.STA` is one station code."""
    sheet, cells = _cells(file)
    name = sheet.name_of("elevation")
    in_km = plain_name(name) in map(plain_name, ["elevation km", *file.columns.under("elevation_km")])
    quantities = triplet.COORDINATES | {"elevation": _ELEVATION_KM if in_km else triplet.ELEVATION}
    latitude, longitude, elevation = read_numbers(cells, quantities).values()
    return _distinct(
        sheet, cells, np.column_stack([latitude, longitude]), elevation * (1000 if in_km else 1), whole_codes
    )


def read_local(file: InputFile, to_degrees: Callable[[Floats], Floats]) -> Stations:
    """The stations of a table that has only x, y and z, in km with z down."""
    sheet, cells = _cells(file)
    x_km, y_km, z_km = read_numbers(
        cells, {"x": values.KILOMETRES, "y": values.KILOMETRES, "z": _ELEVATION_KM}
    ).values()
    return _distinct(sheet, cells, to_degrees(np.column_stack([x_km, y_km])), -1000 * z_km)


def both_coordinates(file: InputFile) -> Floats | None:
    """Rows of x, y, latitude and longitude, if the file is a table of stations that has them all."""
    if not (layouts.has_layout(file, layouts.STATIONS) or _is_json(file)):
        return None
    sheet, cells = _cells(file)
    if not (sheet.has("x") and sheet.has("y")) or "" in cells.labels["x"].names:
        return None
    return np.column_stack(
        [*read_numbers(cells, dict.fromkeys("xy", values.KILOMETRES) | triplet.COORDINATES).values()]
    )


def _cells(file: InputFile) -> tuple[Sheet, Cells]:
    if _is_json(file):
        sheet = Sheet(_json_as_csv(file), str(file.path), [layouts.STATIONS])
        cells = triplet.with_rows(sheet)
        return sheet, _JsonCells(cells.source, cells.delimiter, cells.lines, cells.labels, cells.packed)
    header = layouts.header_of(file)
    assert header is not None
    sheet = layouts.sheet_of(file, header.layout)
    return sheet, triplet.with_rows(sheet)


def _distinct(sheet: Sheet, cells: Cells, degrees: Floats, elevation_m: Floats, whole_codes: bool = False) -> Stations:
    codes, channel = values.codes_of(sheet, cells)
    codes = triplet.read_station_codes(cells) if whole_codes else codes
    stations = Stations(codes, degrees[:, 0].copy(), geometry.wrap_longitude(degrees[:, 1]), elevation_m)
    # The instruments of one site often have ids of their own, and were surveyed apart.
    return (
        assembly.first_listed([stations]) if any(channel.names) else assembly.distinct_stations(stations, cells.where)
    )


class _JsonCells(Cells):
    def where(self, row: int) -> str:
        return f"{self.source}, station {self.labels['stationCode'].text(row)}"


def _is_json(file: InputFile) -> bool:
    return bool(re.match(r'\s*\{\s*"[^"]+"\s*:\s*\{[^{}]*"(latitude|longitude)"', file.head))


def _json_as_csv(file: InputFile) -> bytes:
    try:
        entries = json.loads(read_utf8(file.path, long_lines=True) if file.content is None else file.content)
    except json.JSONDecodeError as error:
        raise InputError(f"{file.path}, line {error.lineno}: the JSON is damaged or cut off: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{file.path}: the JSON is nested too deeply") from None
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["station_id", "latitude", "longitude", *_JSON_KEYS])
    for name, entry in entries.items():
        if not isinstance(entry, dict):
            raise InputError(
                f"{file.path}, station {name}: expected an object with latitude, longitude and elevation_m"
            )
        further = (next((entry[key] for key in keys if key in entry), "") for keys in _JSON_KEYS.values())
        writer.writerow([name, entry.get("latitude", ""), entry.get("longitude", ""), *further])
    return text.getvalue().encode()


READERS = [
    StationReader("a table of stations", lambda file: layouts.has_layout(file, layouts.STATIONS), read),
    StationReader("stations in JSON", _is_json, read),
]
