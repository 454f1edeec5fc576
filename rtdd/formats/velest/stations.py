"""VELEST's station file, whose first line is the Fortran format of the others."""

import logging
import re

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Stations
from rtdd.formats.locators import coded
from rtdd.formats.readers import InputFile
from rtdd.formats.text.fixed_columns import Cards, FixedLines, Span
from rtdd.support.errors import InputError, counted, shown

log = logging.getLogger(__name__)

_FORMAT = "(a4,f9.6,a1,1x,f10.6,a1,1x,i5,1x,i1,1x,i4,1x,f5.2,2x,f5.2)"
_NAMES = (
    *("the station", "the latitude", "N or S", "the longitude", "E or W", "the elevation"),
    *("the model", "the delay's number", "the P delay", "the S delay"),
)
_DESCRIPTOR = re.compile(r"(\d{0,2})([aif])(\d{1,2})(?:\.(\d{1,2}))?|(\d{0,2})x|t(\d{1,3})")
_GROUP = re.compile(r"(\d?)\(([^()]*)\)")


def recognises(file: InputFile) -> bool:
    """Whether the first line is a format that begins with a label and a latitude."""
    return bool(re.match(r"(?i)\((\d*x,)?a\d+,(\d*x,)?f\d+\.\d,(\d*x,)?a1,", file.lines[0].replace(" ", "")))


def _spans(line: str, where: str) -> list[Span]:
    text = line.replace(" ", "").lower()
    text = _GROUP.sub(lambda group: ",".join([group[2]] * int(group[1] or 1)), text[1 : text.rfind(")")])
    fields, column = [], 1
    for item in text.split(","):
        if not (match := _DESCRIPTOR.fullmatch(item)):
            raise InputError(f"{where}: found {shown(item)} in the format, expected one like {_FORMAT}")
        repeat, kind, width, decimals, skip, tab = match.groups()
        if not kind:
            column = int(tab) if tab else column + int(skip or 1)
        for _ in range(int(repeat or 1) if kind else 0):
            fields.append((column, column + int(width) - 1, int(decimals or 0) * (kind == "f")))
            column += int(width)
    if len(fields) < 6:
        raise InputError(f"{where}: found a format with {counted(len(fields), 'value')}, expected one like {_FORMAT}")
    return [Span(name, *field) for name, field in zip(_NAMES, fields, strict=False)]


def read(file: InputFile) -> Stations:
    """The stations, without their delays."""
    lines = FixedLines.of([str(file.path)], [file.data])
    lines = lines[~lines.has(1, "*$")]
    first = int((lines.length > 0).argmax())
    label, latitude, north, longitude, east, elevation, *others = _spans(lines.text(first), lines.where(first))
    lines = lines[first + 1 :]
    # VELEST stops at a blank line, and users keep notes below it.
    filled = lines.length > 0
    placed = lines.has(north.first, "NSns") & lines.has(east.first, "EWew")
    lines = lines[filled & (placed | np.logical_and.accumulate(filled))]
    place = (
        coded.hemisphere_signs(lines, north.first, "NS") * lines.numbers(latitude._replace(least=-90, most=90)),
        coded.hemisphere_signs(lines, east.first, "EW") * lines.numbers(longitude._replace(least=-180, most=360)),
        lines.numbers(elevation, 0),
    )
    delays_s = [np.nan_to_num(lines.numbers_or_nan(span)) for span in others[2:]]
    if delayed := np.count_nonzero(np.any(delays_s, axis=0)):
        log.info("%s: the delays of %s are not applied", file.path, counted(delayed, "station"))
    return coded.listed_stations(lines, lines.labels(label.first, label.last), place)


def text(stations: Stations, labels: Labels, reference: int) -> str:
    """The whole file, with no delays. The station in the row `reference` gets the highest number, which fixes its P."""
    label, latitude, north, longitude, east, *others = _spans(_FORMAT, "")
    cards, count = Cards(len(stations), others[-1].last), len(stations)
    cards.put_text(label.first, labels)
    for span, side, degrees, letters in (
        (latitude, north, stations.latitude, "NS"),
        (longitude, east, geometry.wrap_longitude(stations.longitude), "EW"),
    ):
        cards.put_numbers(span, np.abs(degrees))
        cards.put_text(side.first, coded.hemisphere_letters(degrees, letters))
    number = (np.arange(count) - reference - 1) % max(count, 1) + 1
    for span, values in zip(others, (stations.elevation_m, np.ones(count), number, *np.zeros((2, count))), strict=True):
        cards.put_numbers(span, values)
    return f"{_FORMAT}\n{cards.text()}\n"
