"""station.dat: label, latitude, longitude, and optionally the elevation in metres and a model number."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtdd import geometry
from rtdd.catalog import assembly
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import StationCodes, Stations, Table
from rtdd.formats.readers import InputFile, StationReader
from rtdd.formats.text import fortran_faults
from rtdd.formats.text.fortran_records import Record, Records, as_number
from rtdd.formats.text.fortran_spelling import as_usual_number, unquoted
from rtdd.formats.text.render import Column, Numbers, aligned, padded
from rtdd.support.arrays import Array, Floats, Ints, Mask
from rtdd.support.errors import InputError

LABEL_WIDTH = 7


@dataclass(frozen=True)
class StationList(Table):
    """Stations with the further column of station.dat."""

    stations: Stations
    """Each label is a station code, with no network or location."""
    model: Floats
    """The number of each station's velocity model for IMOD 4, or NaN where none is given."""

    @property
    def labels(self) -> Labels:
        """The names by which hypoDD's other files refer to the stations."""
        return self.stations.codes.station


def codes_of_labels(labels: Labels) -> StationCodes:
    """Codes with these labels as station codes, and no network or location."""
    return StationCodes(Labels.filled("", len(labels)), labels, Labels.filled("", len(labels)))


def read(
    path: Path, data: bytes | None = None, lenient: bool = False, in_reach: Callable[[Floats], Mask] | None = None
) -> StationList:
    """Read station.dat. `data` is the file's text, if the caller has it already.

    With `lenient`, a station whose numbers are no place is left out with a warning, for the Fortran programs run
    through it. A label may also be listed at several places, if `in_reach` marks at most one of those.
    """
    records, labels, places, rows, faults = Records(path, data, skip_blank=True), [], [], [], []
    while records:
        record = records.take("a station")
        label, numeric = unquoted(record.word()), all(map(_is_number, record.words[:3])) and len(record.words) > 1
        try:
            latitude = _degrees(record, "LAT", "degrees from -90 to 90; are latitude and longitude swapped?", -90, 90)
            longitude = _degrees(record, "LON", "degrees from -180 to 360", *((-720, 720) if lenient else (-180, 360)))
            elevation_m = record.number("ELV", "metres above sea level", -1e5, 1e5) if record.words else 0.0
        except InputError as error:
            if not (lenient and numeric):
                raise
            faults.append(str(error))
            continue
        places.append(record.where)
        labels.append(label)
        rows.append((latitude, longitude, elevation_m, as_number(record.word())))
    if faults:
        fortran_faults.report(len(faults), len(faults) + len(rows), "station", faults[0])
    if not rows:
        raise InputError(f"{path}: the file is empty, expected lines of STA LAT LON ELV")
    latitudes, longitudes, elevations_m, model = np.array(rows).T
    listed = Stations(codes_of_labels(Labels.of(labels)), latitudes, geometry.wrap_longitude(longitudes), elevations_m)
    kept = np.arange(len(listed)) if in_reach is None else _without_far_twins(listed, in_reach(listed.place), places)
    stations = assembly.distinct_stations(listed[kept], lambda row: places[kept[row]])
    return StationList(stations, model[kept][stations.codes.rows_in(listed[kept].codes)])


def _is_number(word: str) -> bool:
    return not math.isnan(as_number(word)) or as_usual_number(word).lower() == "nan"


def _without_far_twins(listed: Stations, near: Mask, places: list[str]) -> Ints:
    """hypoDD drops the stations beyond DIST before it looks for a label that is listed twice."""
    order = np.argsort(~near, kind="stable")
    first = order[listed.codes.rows_in(listed.codes[order])]
    twins = ~near & (first != np.arange(len(listed)))
    for row in np.flatnonzero(twins)[:1]:
        example = f"{places[row]}: {listed.codes.station.text(row)} is listed again, beyond DIST"
        fortran_faults.report(int(twins.sum()), 2 * len(listed), "station", example)
    return np.flatnonzero(~twins)


def _degrees(record: Record, name: str, expected: str, least: float, most: float) -> float:
    """Decimal degrees, or degrees and minutes as in `-122:20`."""
    degrees, colon, minutes = (word := record.word()).partition(":")
    value = as_number(degrees)
    if colon:
        value += math.copysign(as_number(minutes) / 60, value) if 0 <= as_number(minutes) <= 60 else math.nan
    if not least <= value <= most:
        raise record.error(name, word, expected)
    return value


def text(listed: StationList, decimals: int = 6) -> Iterator[Array]:
    """The lines of station.dat in pieces, with so many decimals of a degree."""
    stations = listed.stations
    degrees = (Numbers(values, decimals, decimals + 6) for values in (stations.latitude, stations.longitude))
    columns: list[Column] = [
        padded(listed.labels, LABEL_WIDTH),
        *degrees,
        Numbers(stations.elevation_m, decimals - 5, decimals + 3),
    ]
    if not np.isnan(listed.model).all():
        columns.append(Numbers(np.nan_to_num(listed.model, nan=1), 0, 3))
    return aligned(columns)


def _recognises(file: InputFile) -> bool:
    return bool(re.match(r"\s*[^\s,]+([\s,]+[-+−–]?[\d.:]+){2}([\s,]|$)", "".join(file.uncommented[:1])))


READERS = [
    StationReader(
        "hypoDD stations", _recognises, lambda file: read(file.path, file.data).stations, bare_labels=True, vague=True
    )
]
