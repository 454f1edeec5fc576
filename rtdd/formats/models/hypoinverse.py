"""Hypoinverse's `.crh` and `.cre`: a title, then the velocity and the top of each layer, for one wave.

The files hold neither their datum nor Vp/Vs. Those stand in the commands `CRE` and `POS` of a command file.
"""

import logging
from collections.abc import Sequence
from pathlib import Path

from rtdd.formats.models.layers import LayerTable
from rtdd.formats.models.profiles import RATIO, SPEED, Row, Stated, as_layers, joined_waves, lines_of, named_file
from rtdd.formats.text.fortran_records import Record
from rtdd.profile.model_content import HYPOINVERSE_MODEL, hypoinverse_layer, numbers_of
from rtdd.support.errors import InputError

log = logging.getLogger(__name__)

_FASTEST_S_KM_S = 5.0


def read(paths: Sequence[Path], stated: Stated) -> LayerTable:
    """The layers of a file of P, of a file of P and one of S, or of the files that a command file names."""
    own_vp_vs = None
    if any(HYPOINVERSE_MODEL.match(line.text) for line in lines_of(paths[0])):
        paths, own_vp_vs, datum_km = _commands(paths[0])
        stated = stated._replace(datum_km=datum_km if stated.datum_km is None else stated.datum_km)
    waves = [_layers(path) for path in paths]
    if len(waves) == 2 and waves[0][-1].vp_km_s < waves[1][-1].vp_km_s:
        log.info("%s is the slower, so it is read as S, and %s as P", *paths)
        waves.reverse()
    if len(waves) == 1 and (fastest := max(row.vp_km_s for row in waves[0])) < _FASTEST_S_KM_S:
        log.warning("%s is read as P, but reaches only %g km/s; give P and S as P_FILE,S_FILE", paths[0], fastest)
    if stated.datum_km is None:
        log.warning(
            "%s: the model's top is put at sea level, whereas Hypoinverse puts it at the stations (CRH) or at a"
            " reference elevation (CRE); FILE,datum=KM gives its height",
            paths[0],
        )
    return as_layers(paths[0], joined_waves(waves[0], waves[1] if len(waves) > 1 else []), stated, own_vp_vs)


def _layers(path: Path) -> list[Row]:
    rows: list[Row] = []
    for line in lines_of(path):
        values = hypoinverse_layer(line.text)
        if not line.words or (not rows and (len(values) < 2 or values[1] > 0) and line.count_numbers() < 2):
            continue
        if len(values) != 2 or not SPEED[1] <= values[0] <= SPEED[2] or (not rows and values[1] > 0):
            expected = "a velocity in km/s and a top in km" + ("" if rows else ", which is 0 for the first layer")
            raise line.error("a layer", line.text.strip(), expected)
        rows.append(Row(line.where, values[1], values[0]))
    if not rows:
        raise InputError(f"{path}: found no layers, expected a title and rows of velocity and top")
    return rows


def _commands(path: Path) -> tuple[list[Path], float | None, float | None]:
    """The files of P and of S, the ratio of `POS`, and the reference elevation of `CRE` in km."""
    models: dict[int, tuple[Record, str, float | None]] = {}
    ratio, s_model_of = None, {}
    for line in lines_of(path):
        if match := HYPOINVERSE_MODEL.match(line.text):
            elevation_km = numbers_of(match[4])[:1] if match[1].upper() == "CRE" else []
            models[int(match[2])] = line, match[3], next(iter(elevation_km), None)
        elif (command := line.word().upper()) == "POS":
            line.words = line.text.partition("/")[0].split()[1:]
            ratio = line.number("POS", *RATIO)
        elif command == "SAL" and len(pair := numbers_of(line.text.partition("/")[0].strip()[3:])) == 2:
            s_model_of[int(pair[0])] = int(pair[1])
    first = min(models)
    used = [first, *([s_model_of[first]] if s_model_of.get(first) in models else [])]
    if len(models) > len(used):
        log.warning("%s names %d models, and only number %d is used", path, len(models), first)
    return [named_file(*models[number][:2], path) for number in used], ratio, models[first][2]
