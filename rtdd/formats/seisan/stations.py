"""STATION0.HYP, whose blank lines divide it into `RESET TEST` lines, stations, layers and a control line."""

import logging
import re

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Stations
from rtdd.formats.locators import coded
from rtdd.formats.models.layers import LayerTable
from rtdd.formats.readers import InputFile
from rtdd.formats.text.fixed_columns import Cards, FixedLines, Span
from rtdd.formats.text.fortran_records import as_number
from rtdd.support.errors import counted

log = logging.getLogger(__name__)

FILE_NAME = "STATION0.HYP"

_STATION = re.compile(r"[- ].{5}[ \d]\d[ \d.]{5}[NS][ \d]{2}\d[ \d.]{5}[EW]", re.IGNORECASE)
_LAYER = re.compile(rb"(?m)^ *\d{1,2}\.\d* +-?[\d.]+")
_DEPTH_ORIGIN = re.compile(rb"(?im)^RESET TEST\(40\) *= *(\S+)")
# Degrees, minutes, and the letters in the column that follows them.
_ANGLES = (
    (Span("the latitude", 7, 8, 0, 0, 90), Span("its minutes", 9, 13, 3, 0, 60), "NS"),
    (Span("the longitude", 15, 17, 0, 0, 360), Span("its minutes", 18, 22, 3, 0, 60), "EW"),
)
_ELEVATION = Span("the elevation", 24, 27)
_DELAY = Span("the delay", 28, 33, 2)
_MOST_LAYERS = 50


def recognises(file: InputFile) -> bool:
    """Whether the first line that is no `RESET` is a station. A title may stand above the `RESET` lines."""
    resets = [row for row, line in enumerate(file.uncommented) if line[:10].upper() == "RESET TEST"]
    return any(map(_STATION.match, file.uncommented[resets[-1] + 1 :][:5] if resets else file.uncommented[:1]))


def read(file: InputFile) -> Stations:
    """The stations, without their delays."""
    lines = _station_lines(FixedLines.of([str(file.path)], [file.data]))
    latitude, longitude = (
        coded.hemisphere_signs(lines, minutes.last + 1, letters)
        * (lines.numbers(degrees, 0) + lines.numbers(minutes, 0) / 60)
        for degrees, minutes, letters in _ANGLES
    )
    # A depth such as -2500 that has run over into the next column is no delay.
    spilt = lines.has(28, "0123456789") & lines.has(29, " ")
    elevation_m = lines.cut(_ELEVATION.last + spilt).numbers(_ELEVATION._replace(last=28), 0)
    elevation_m = np.where(lines.has(1, "-"), -np.abs(elevation_m), elevation_m)
    if delayed := np.count_nonzero(np.nan_to_num(lines[~spilt].numbers_or_nan(_DELAY))):
        log.info("%s: the delays of %s are not applied", file.path, counted(delayed, "station"))
    return coded.listed_stations(lines, lines.labels(2, 6), (latitude, longitude, elevation_m))


def _station_lines(lines: FixedLines) -> FixedLines:
    """Lists of thousands have been typed over decades, so a line with no hemispheres gets only a warning."""
    placed = (lines.has(14, "NSns") | lines.has(23, "EWew")) & lines.has(8, "0123456789") & lines.has(1, "- ")
    if not len(rows := np.flatnonzero(placed)):
        return lines[:0]
    blank = np.flatnonzero(lines.length == 0)
    first = rows[0]
    while first and lines.length[first - 1] and lines.text(first - 1)[:5].upper() != "RESET":
        first -= 1
    lines = lines[first : blank[np.searchsorted(blank, rows[-1])]]
    lines = lines[(lines.length > 0) & ~lines.has(1, "#*$")]
    good = lines.has(14, "NSns") & lines.has(23, "EWew")
    if len(bad := np.flatnonzero(~good)):
        log.warning(
            "%s left out of the stations: expected N or S in column 14, and E or W in 23; for example %s",
            *(counted(len(bad), "line"), lines.where(bad[0])),
        )
    return lines[good]


def has_layers(file: InputFile) -> bool:
    """Whether the file is a velocity model too."""
    return bool(_LAYER.search(file.data))


def warn_of_datum(file: InputFile) -> None:
    """With TEST(40), HYP counts depths from the highest station of its file, which need not have been this one."""
    if (values := _DEPTH_ORIGIN.findall(file.data)) and as_number(values[-1].decode()) != 0:
        lines = FixedLines.of([str(file.path)], [file.data])
        lines = lines[lines.has(14, "NSns") & lines.has(23, "EWew") & lines.has(1, " ")]
        log.warning(
            "%s sets TEST(40), so HYP counts depths from the highest station (%s m). They are taken as they stand, as"
            " depths below sea level; if this file located the events, they start too deep by that much",
            *(file.path, f"{np.nanmax(lines.numbers_or_nan(_ELEVATION), initial=0):,.0f}"),
        )


def text(stations: Stations, labels: Labels, layers: LayerTable, trial_depth_km: float, agency: str) -> str:
    """The whole file, with places to a thousandth of a minute and depths from sea level."""
    cards = Cards(len(stations), _ELEVATION.last)
    cards.put_text(2, labels.renamed(name.ljust(4).rjust(5) for name in labels.names))
    angles = stations.latitude, geometry.wrap_longitude(stations.longitude)
    for (degrees, minutes, letters), angle in zip(_ANGLES, angles, strict=True):
        whole, thousandths = np.divmod(np.rint(np.abs(angle) * 60_000), 60_000)
        cards.put_numbers(degrees, whole)
        cards.put_numbers(minutes._replace(decimals=0), thousandths, 5)
        cards.put_text(minutes.last + 1, coded.hemisphere_letters(angle, letters))
    deep = np.rint(stations.elevation_m) < -999
    cards.put_numbers(_ELEVATION, np.where(deep, -stations.elevation_m, stations.elevation_m))
    cards.cells[deep, 0] = ord("-")

    layers = coded.few_layers(layers.from_sea_level(), _MOST_LAYERS)
    model = Cards(len(layers), 21)
    for first, values in ((2, layers.vp_km_s), (9, layers.top_km), (16, layers.vs_km_s)):
        model.put_numbers(Span("a layer", first, first + 5, 3), values)
    # The trial depth, the distances in km between which weights fall to 0, and Vp/Vs.
    control = f"{trial_depth_km:4.0f}.1100.2200.{np.median(layers.vp_km_s / layers.vs_km_s):5.2f}"
    return f"RESET TEST(40)=0.0\n\n{cards.text()}\n{model.text()}\n{control}\n{agency}\n"
