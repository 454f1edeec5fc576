"""TauP's velocity files, `.nd` and `.tvel`, and those that come with ObsPy."""

import importlib.util
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError
from rtdd.traveltime.table_text import Line, is_number, read_lines

SUFFIXES = (".nd", ".tvel")

_MOHO_NAMES = ("mantle", "moho")
_USUAL_MOHO_KM, _DEEPEST_MOHO_KM = 35.0, 100.0
_MOST_ROWS = 2000


class EarthModel(NamedTuple):
    """The solid Earth above the core. Velocities are linear between rows; a depth given twice is a discontinuity."""

    depth_km: Floats
    vp_km_s: Floats
    vs_km_s: Floats
    moho_km: float
    """NaN if there is none."""


def named_models() -> dict[str, Path]:
    """The files of ObsPy's models under their names. They are found without importing ObsPy, which takes a second."""
    spec = importlib.util.find_spec("obspy")
    files = Path(spec.origin).parent.glob("taup/data/*") if spec and spec.origin else ()
    return {path.stem: path for path in sorted(files) if path.suffix in SUFFIXES}


def read(path: Path) -> EarthModel:
    """Read a `.nd` or `.tvel` file down to the core. If it names no Moho, that is found from its velocities."""
    lines = read_lines(path)
    if path.name.lower().removesuffix(".gz").endswith(".tvel"):
        lines = [line for line in lines if line.row > 2 or _is_top_row(line)]
    lines = list(dropwhile(lambda line: not is_number(line.words[0]), lines))  # titles
    rows: list[tuple[float, float, float]] = []
    moho_km = np.nan
    for line in lines:
        if len(line.words) == 1 and line.words[0].replace("-", "").isalpha():
            moho_km = rows[-1][0] if rows and line.words[0].lower() in _MOHO_NAMES else moho_km
        elif len(rows) == _MOST_ROWS:
            raise line.error("more rows", f"at most {_MOST_ROWS:,}")
        else:
            rows.append(_row(line, rows[-1][0] if rows else None))
    depth_km, vp, vs = np.array(rows).reshape(-1, 3).T
    solid = int(np.argmin(np.append(vs, 0) > 0))
    if not solid or depth_km[solid - 1] <= max(depth_km[0], 0):
        raise InputError(f"{path}: found no solid layer below sea level, expected rows of depth, Vp and Vs")
    depth_km, vp, vs = depth_km[:solid], vp[:solid], vs[:solid]
    return EarthModel(depth_km, vp, vs, _likely_moho_km(depth_km, vp) if np.isnan(moho_km) else moho_km)


def _is_top_row(line: Line) -> bool:
    """The two title lines of a `.tvel` file may have been left out."""
    return len(line.words) >= 3 and all(map(is_number, line.words)) and "." in line.words[1]


def _row(line: Line, above_km: float | None) -> tuple[float, float, float]:
    if above_km is None:
        depth_km = line.number(0, "a first depth of 0 km, or one above sea level", -100, 0)
    else:
        depth_km = line.number(0, f"a depth in km from {above_km:g}, that of the row above, to 6400", above_km, 6400)
    vp = line.number(1, "Vp in km/s, from 0.01 to 30", 0.01, 30)
    vs = line.number(2, f"Vs in km/s, less than Vp ({vp:g})", 0, vp * (1 - 1e-9))
    if vs == 0 and depth_km < _DEEPEST_MOHO_KM:
        raise line.error("Vs 0", "rock; leave out the water, since stations and sources lie beneath it")
    return depth_km, vp, vs


def _likely_moho_km(depth_km: Floats, vp: Floats) -> float:
    """The first jump to a mantle's velocity, or else the jump that is nearest to the usual depth."""
    jumps = np.flatnonzero((np.diff(depth_km) == 0) & (np.diff(vp) > 0) & (depth_km[1:] <= _DEEPEST_MOHO_KM)) + 1
    if len(to_mantle := jumps[vp[jumps] >= 7.6]):
        return float(depth_km[to_mantle[0]])
    return float(min(depth_km[jumps], key=lambda km: abs(km - _USUAL_MOHO_KM), default=np.nan))
