"""Stations in NonLinLoc's control statements and `.stations` files, and the control file's other statements."""

import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.catalog import assembly
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Stations
from rtdd.formats.hypodd.stations import codes_of_labels
from rtdd.formats.readers import InputFile, StationReader
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError, counted, shown
from rtdd.traveltime.table_text import Line

log = logging.getLogger(__name__)

UNKNOWN_BELOW = -1e19
"""NonLinLoc writes -1e20 for the x, y and z of a station that it does not know."""

_SOURCES = ("GTSRCE", "LOCSRCE")
_FORMS = {"LATLON": 1, "LATLONDM": 2, "LATLONDS": 3, "XYZ": 0}
"""How many numbers make an angle."""
_STATEMENT = re.compile(
    r"(?m)^[ \t]*((GT|LOC)SRCE\s+\S+\s+(LATLON|XYZ)|CONTROL\s+-?\d+\s+-?\d+|LAYER([ \t]+[-+.\d]\S*){7}|LOCPHASEID\s"
    r"|TRANS\s+(GLOBAL|SIMPLE|NONE|SDC|LAMBERT|TRANS_MERC|AZIMUTHAL_EQUIDIST)\b)"
)
_HEADER = ["label", "x", "y", "z", "lat", "lon", "depth"]
_LIST_ROW = re.compile(r"\s*\S+(\s+-?\d+\.\d{6}){3}\s*")
_LIST_NAME = re.compile(r"(.*\.loc|last)\.stations(\.gz)?")
_DEEPEST_KM = 20


class _Entry(NamedTuple):
    line: Line
    label: str
    position: tuple[float, float, float]
    """Latitude, longitude and depth in km; or if `is_local`, x, y and z in km."""
    is_local: bool


def is_control(file: InputFile) -> bool:
    """Whether the file holds control statements."""
    return bool(_STATEMENT.search(file.head))


def statements(file: InputFile, *keywords: str) -> list[Line]:
    """The lines of a control file that begin with one of these words."""
    return [line for line in _lines(file) if line.words[0] in keywords]


def _lines(file: InputFile) -> list[Line]:
    if __name__ not in file.found:
        rows = enumerate(file.data.decode().replace("−", "-").split("\n"), 1)
        file.found[__name__] = [Line(file.path, row, words) for row, text in rows if (words := text.split())]
    return file.found[__name__]


def _has_sources(file: InputFile) -> bool:
    try:
        return is_control(file) and bool(statements(file, *_SOURCES))
    except InputError:  # reading it will say what is wrong
        return True


def _is_list(file: InputFile) -> bool:
    """A list with no header is like hypoDD's, but for its name, and its last column: km down, and not metres up."""
    if [word.lower() for word in file.words] == _HEADER:
        return True
    if ".stations" not in file.path.name or len(file.words) != 4 or not all(file.numeric[1:]):
        return False
    rows = file.lines[:-1] or file.lines
    return bool(_LIST_NAME.fullmatch(file.path.name)) or (
        all(map(_LIST_ROW.fullmatch, rows)) and -_DEEPEST_KM < max(float(row.split()[3]) for row in rows) < 0
    )


def _source(line: Line) -> _Entry:
    if (count := _FORMS.get(form := "".join(line.words[2:3]))) is None:
        raise line.error(shown(form), f"a label and then one of {', '.join(_FORMS)}")
    width = max(count, 1) + (count > 1)
    if count:
        first, second = _angle(line, 3, count, "NS", 90), _angle(line, 3 + width, count, "EW", 360)
    else:
        first, second = line.number(3, "x in km"), line.number(4, "y in km")
    # With no tie to the Earth, z may be anything.
    limit_km = _DEEPEST_KM if count else np.inf
    depth_km, elevation_km = (
        line.number(3 + 2 * width + at, f"the {name} in km, not in metres", -limit_km, limit_km)
        for at, name in enumerate(("depth", "elevation"))
    )
    return _Entry(line, line.words[1], (first, second, depth_km - elevation_km), not count)


def _angle(line: Line, at: int, count: int, hemispheres: str, most: float) -> float:
    name = "latitude" if hemispheres == "NS" else "longitude"
    degrees = line.number(at, f"degrees of {name}", -most, most)
    if count == 1:
        return degrees
    degrees += sum(line.number(at + n, "minutes or seconds from 0 to 60", 0, 60) / 60**n for n in range(1, count))
    if (letter := "".join(line.words[at + count : at + count + 1]).upper()) not in tuple(hemispheres):
        raise line.error(shown(letter), " or ".join(hemispheres))
    return degrees if letter == hemispheres[0] else -degrees


def _listed(file: InputFile) -> Iterator[_Entry]:
    for line in _lines(file):
        if line.words[0].startswith("#") or [word.lower() for word in line.words] == _HEADER:
            continue
        x, y, z = (line.number(at, f"{name} in km") for at, name in enumerate("xyz", 1))
        if x < UNKNOWN_BELOW:
            continue
        # Under TRANSFORM NONE, the columns of degrees repeat the km.
        if len(line.words) == 4 or (line.words[4:6] == line.words[2:0:-1] and (abs(y) > 90 or abs(x) > 360)):
            yield _Entry(line, line.words[0], (x, y, z), True)
        else:
            position = _angle(line, 4, 1, "NS", 90), _angle(line, 5, 1, "EW", 360), line.number(6, "the depth in km")
            yield _Entry(line, line.words[0], position, False)


def _entries(file: InputFile) -> list[_Entry]:
    if _is_list(file):
        return list(_listed(file))
    return list(map(_source, statements(file, *_SOURCES))) if is_control(file) else []


def stations_at(labels: Sequence[str], places: Floats) -> Stations:
    """Stations with these labels, at rows of latitude, longitude and depth in km."""
    codes = codes_of_labels(Labels.of(labels))
    return Stations(codes, places[:, 0], geometry.wrap_longitude(places[:, 1]), 0 - 1000 * places[:, 2])


def local_points(files: Sequence[InputFile]) -> tuple[list[str], Floats]:
    """The labels of the stations that these files give only by x, y and z, and rows of those in km."""
    entries = {entry.label: entry for file in files[::-1] for entry in _entries(file) if entry.is_local}
    return list(entries), np.array([entry.position for entry in entries.values()]).reshape(-1, 3)


def _read(file: InputFile) -> Stations:
    """Stations in x and y need the file's own TRANS. Without it they are left to the reader of the `.hyp` files."""
    from rtdd.formats.nonlinloc import transforms

    entries = _entries(file)
    places = np.array([entry.position for entry in entries]).reshape(-1, 3)
    if (local := np.array([entry.is_local for entry in entries], bool)).any():
        if lines := [line for line in statements(file, "TRANS") if not transforms.is_local(line)]:
            places[local] = transforms.places_of(places[local], transforms.projection_of(lines[0]), lines[0])
        else:
            log.info("%s: %s in x and y, which only .hyp files can place", file.path, counted(local.sum(), "station"))
            entries, places = [entry for entry in entries if not entry.is_local], places[~local]
    stations = stations_at([entry.label for entry in entries], places)
    return assembly.distinct_stations(stations, lambda row: f"{file.path}, line {entries[row].line.row}")


def model_among(files: Sequence[InputFile]) -> Path | None:
    """The control file with LAYER lines. There is none if several have different ones."""
    models = {
        tuple(tuple(line.words[1:6]) for line in layers): file.path
        for file in files[::-1]
        if (layers := statements(file, "LAYER"))
    }
    if len(models) > 1:
        log.warning("%s and %s have different LAYER lines, so neither is the model", *list(models.values())[:2])
    return next(iter(models.values())) if len(models) == 1 else None


def phase_names(files: Sequence[InputFile]) -> dict[str, str]:
    """The phase that LOCPHASEID lines give each of the user's labels, where they give it only one."""
    lines = [line for file in files for line in statements(file, "LOCPHASEID")]
    pairs = {(label, line.words[1]) for line in lines for label in line.words[2:]}
    labels = [label for label, _ in pairs]
    return {label: phase for label, phase in pairs if labels.count(label) == 1}


def labels_of(stations: Stations) -> list[str]:
    """One word for each station: its own code if those all differ, and otherwise like `NET_STA_LOC`."""
    labels = stations.codes.station.tolist()
    if len(set(labels)) < len(labels):
        columns = (column.tolist() for column in stations.codes.columns)
        labels = ["_".join(filter(None, codes)) for codes in zip(*columns, strict=True)]
    labels = [re.sub(r"[\s,]|^[#*]|^$", "_", label) for label in labels]
    repeated = np.bincount(codes := Labels.of(labels).codes)[codes] > 1
    return [label + f"_{row + 1}" * bool(repeated[row]) for row, label in enumerate(labels)]


def source_lines(stations: Stations) -> Iterator[str]:
    """The GTSRCE statements of these stations, under a comment."""
    yield "\n# label LATLON latitude longitude depth elevation (km)"
    for label, (latitude, longitude, depth_km) in zip(labels_of(stations), stations.place, strict=True):
        yield f"GTSRCE {label} LATLON {latitude:.8f} {longitude:.8f} 0.0 {0 - depth_km:.6f}"


READERS = [
    StationReader("NonLinLoc station statements", _has_sources, _read, bare_labels=True),
    StationReader("NonLinLoc station list", _is_list, _read, bare_labels=True),
]
