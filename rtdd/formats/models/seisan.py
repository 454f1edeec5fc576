"""The model in SEISAN's `STATION0.HYP`. Blank lines part the `RESET` lines, stations, layers and control line."""

import logging
import re
from itertools import groupby
from pathlib import Path

from rtdd.formats.models.layers import LayerTable
from rtdd.formats.models.profiles import DEPTH, RATIO, SPEED, Row, Stated, as_layers, lines_of
from rtdd.formats.text.fortran_records import Record, as_number
from rtdd.profile.model_content import SEISAN_STATION
from rtdd.support.errors import InputError

log = logging.getLogger(__name__)

_DEPTH_ORIGIN = re.compile(r"RESET TEST\(\s*0*40\s*\)\s*=\s*(\S+)")
_LAYER_COLUMNS = 21


def read(path: Path, stated: Stated) -> LayerTable:
    """The layers. Unless `TEST(40)` is 0, their depths count from the highest station of the file."""
    lines = lines_of(path)
    blocks = [list(block) for filled, block in groupby(lines, lambda line: bool(line.text.strip())) if filled]
    listed = [at for at, block in enumerate(blocks) if any(SEISAN_STATION.match(line.text) for line in block)]
    if not listed or len(blocks) < listed[-1] + 2:
        raise InputError(f"{path}: found no layers, expected them after the stations and a blank line")
    layers, *rest = blocks[listed[-1] + 1 :]
    rows, ratio = [_layer(line) for line in layers], None
    if not stated.vp_vs and not all(row.vs_km_s for row in rows):
        if not rest:
            raise InputError(f"{layers[-1].where}: found the end of the file, expected the control line with Vp/Vs")
        ratio = _ratio(rest[0][0])
    origins = [as_number(match[1]) for line in lines if (match := _DEPTH_ORIGIN.match(line.text))]
    if stated.datum_km is None and origins and origins[-1] != 0:
        log.info("%s: TEST(40) is not 0, so the model's depths count from the highest station", path)
        stated = stated._replace(datum_km=max(_elevation_km(line) for at in listed for line in blocks[at]))
    return as_layers(path, rows, stated, ratio)


def _layer(line: Record) -> Row:
    """Vp, top and Vs, in 7 columns each. People type them out of line, so columns count only where values touch."""
    words = [match[0].rstrip("NB") for match in re.finditer(r"\S+", line.text) if match.start() < _LAYER_COLUMNS]
    if any(word.count(".") > 1 for word in words):
        words = [line.text[at : at + 7].strip() for at in range(0, _LAYER_COLUMNS, 7)]
    line.words = [word for word in words if word]
    vp, top_km = line.number("Vp", *SPEED), line.number("the top", *DEPTH)
    return Row(line.where, top_km, vp, line.number("Vs", "a velocity in km/s", 0, SPEED[2]) if line.words else 0)


def _ratio(line: Record) -> float:
    """The control line's fourth value, in columns 16 to 20."""
    line.words = line.words[3:] if line.count_numbers() >= 4 else [line.text[15:20].strip()]
    return line.number("Vp/Vs", *RATIO)


def _elevation_km(line: Record) -> float:
    """A `-` in column 1 makes room for four digits below sea level."""
    if not SEISAN_STATION.match(line.text):
        return -float("inf")
    line.words = [line.text[23:27].strip() or "0"]
    return line.number("the elevation", "metres in columns 24 to 27") / (-1000 if line.text[0] == "-" else 1000)
