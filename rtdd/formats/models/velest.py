"""VELEST's `.mod`: a title, then for P and perhaps for S a count of layers and rows of velocity, top and damping."""

from pathlib import Path

from rtdd.formats.models.layers import LayerTable
from rtdd.formats.models.profiles import DEPTH, SPEED, Row, Stated, as_layers, joined_waves, lines_of
from rtdd.formats.text.fortran_records import Record
from rtdd.support.errors import InputError


def read(path: Path, stated: Stated) -> LayerTable:
    """The layers, with a top wherever either wave has one. Older files have both counts on one line."""
    lines = [line for line in lines_of(path) if line.words]
    while lines and not (len(lines) > 1 and _is_count(lines[0]) and lines[1].count_numbers() >= 2):
        del lines[0]
    if not lines:
        raise InputError(f"{path}: found no count of layers, expected it under the title")
    waves: list[list[Row]] = []
    counts: list[int] = []
    while lines and len(waves) < 2:
        if not counts or lines[0].count_numbers() == 1:
            if not _is_count(line := lines.pop(0)):
                raise line.error(
                    "the count of S layers", line.word(), "a whole number; is the count of P layers right?"
                )
            counts = [line.whole("the count of layers", 1) for _ in range(line.count_numbers())]
        if len(lines) < (count := counts.pop(0)):
            raise InputError(f"{path}: found {len(lines)} layers of {'PS'[len(waves)]}, expected {count} as counted")
        waves.append([_layer(lines.pop(0)) for _ in range(count)])
    if lines and lines[0].count_numbers() >= 2 and not counts:
        raise lines[0].error("the end of the model", lines[0].word(), "no more S layers than are counted")
    return as_layers(path, joined_waves(waves[0], waves[1] if len(waves) > 1 else []), stated)


def _is_count(line: Record) -> bool:
    count = line.count_numbers()
    return 1 <= count <= 3 and all(word.isdecimal() and int(word) for word in line.words[:count])


def _layer(line: Record) -> Row:
    speed = line.number("velocity", *SPEED)
    return Row(line.where, line.number("top", *DEPTH), speed)
