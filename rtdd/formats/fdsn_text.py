"""FDSN station text, at the level of stations or of channels, as `fdsnws-station` gives it for `format=text`."""

import logging
import math
import re
from datetime import UTC

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.inventory import ANY_LOCATION, Inventory
from rtdd.catalog.tables import StationCodes
from rtdd.formats.readers import InputFile, StationReader
from rtdd.formats.text.fortran_records import Record, as_number
from rtdd.formats.text.timestamps import parse_moment
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

_STATION = ("network", "station", "latitude", "longitude", "elevation", "sitename", "starttime", "endtime")
_CHANNEL = (
    *("network", "station", "location", "channel", "latitude", "longitude", "elevation", "depth", "azimuth", "dip"),
    *("sensordescription", "scale", "scalefreq", "scaleunits", "samplerate", "starttime", "endtime"),
)
_HEADER = re.compile(r"(?i)[#\s]*network\s*\|\s*station\s*\|.*\|\s*start_?time\s*\|\s*end_?time[\s|]*$")
_ROW = re.compile(r"[^|]*\|[^|]+\|([^|]*\|[^|]*\|)?(\s*[-+]?[\d.]+\s*\|){3}.*\|\s*\d{4}-\d\d-\d\d[^|]*\|[^|]*$")
_FREE_TEXT = ("sitename", "sensordescription")
_NUMBERS = {
    "latitude": ("degrees from -90 to 90", -90, 90),
    "longitude": ("degrees from -180 to 360", -180, 360),
    "elevation": ("metres above sea level", -1e5, 1e5),
    "azimuth": ("degrees from north", -360, 720),
    "dip": ("degrees down from horizontal", -360, 360),
}


def _recognises(file: InputFile) -> bool:
    """By the header; or by the first row, since a file that went through `grep` has no header."""
    first = file.uncommented[:1]
    if "|" not in file.head:
        return False
    return any(map(_HEADER.match, file.lines)) or (file.lines[0].count("|") in (7, 16) and any(map(_ROW.match, first)))


def _read(file: InputFile) -> Inventory:
    """As in StationXML, a channel's elevation is its sensor's, so the depth of burial is not taken from it again."""
    names: tuple[str, ...] = ()
    codes, numbers, buried = [], [], set()
    titled = not _ROW.match(file.uncommented[0] if file.uncommented else "") and any(map(_HEADER.match, file.lines))
    for number, line in enumerate(file.data.decode().split("\n"), 1):
        if _HEADER.match(line):
            names = tuple(re.sub(r"[\W_]", "", name).lower() for name in line.rstrip("| \t").split("|"))
        elif line.strip("| \t")[:1] not in ("", "#") and (names or not titled):
            record = Record(f"{file.path}, line {number}", line)
            cells = _cells(record, names or (_CHANNEL if line.count("|") >= len(_CHANNEL) - 1 else _STATION))
            location = cells.get("location", ANY_LOCATION).replace("--", "")
            codes.append((cells["network"], cells["station"], location, cells.get("channel", "")))
            span_s = _time_s(record, cells, "starttime", -math.inf), _time_s(record, cells, "endtime", math.inf)
            numbers.append([*span_s, *(_number(record, cells, name) for name in _NUMBERS)])
            if as_number(cells.get("depth", "")) > 0:
                buried.add(codes[-1][:3])
    if not codes:
        raise InputError(f"{file.path}: found only a header, expected a row for each station or channel")
    if buried:
        log.info(
            "%s: %s buried; Elevation is taken as the sensor's own, as the FDSN defines it",
            *(file.path, counted(len(buried), "sensor")),
        )
    # A pick whose location code is not listed still finds its station, as it does in StationXML.
    sensors = [row for row, (*_, location, _) in enumerate(codes) if location != ANY_LOCATION]
    sites = dict.fromkeys((*codes[row][:2], *numbers[row][:5]) for row in sensors)
    codes += [(str(network), str(station), ANY_LOCATION, "") for network, station, *_ in sites]
    values = np.array([*numbers, *([*site[2:], math.nan, math.nan] for site in sites)])
    network, station, place_code, channel = map(Labels.of, zip(*codes, strict=True))
    start_s, end_s, *_, azimuth, dip = values.T
    return Inventory(StationCodes(network, station, place_code), channel, start_s, end_s, values[:, 2:5], azimuth, dip)


def _cells(record: Record, names: tuple[str, ...]) -> dict[str, str]:
    cells = [cell.strip() for cell in record.text.split("|")]
    if len(cells) > len(names) and not cells[-1] and parse_moment(cells[len(names) - 2]):  # a bar ends the row
        cells.pop()
    free = next((at for at, name in enumerate(names) if name in _FREE_TEXT), None)
    if free is not None:  # a description may hold bars itself
        del cells[free : free + max(len(cells) - len(names), 0)]
    if len(cells) != len(names):
        raise InputError(f"{record.where}: found {counted(len(cells), 'field')}, expected {len(names)} between bars")
    return dict(zip(names, cells, strict=True))


def _number(record: Record, cells: dict[str, str], name: str) -> float:
    (expected, least, most), text = _NUMBERS[name], cells.get(name, "")
    if name in ("azimuth", "dip") and text.lower() in ("", "nan", "none", "null"):
        return math.nan
    if not least <= (value := as_number(re.sub(r",(?!\d{3}$)", ".", text))) <= most:
        raise record.error(name.title(), text or " ", expected)
    return value


def _time_s(record: Record, cells: dict[str, str], name: str, open_end_s: float) -> float:
    if cells[name].lower() in ("", "none", "null"):
        return open_end_s
    if (moment := parse_moment(cells[name])) is None:
        raise record.error(name.replace("time", "").title() + "Time", cells[name], "a time like 2020-03-04T05:06:07")
    return moment.replace(tzinfo=UTC).timestamp()


READERS = [StationReader("FDSN station text", _recognises, _read)]
