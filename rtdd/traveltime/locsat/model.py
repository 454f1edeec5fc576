"""LOCSAT's tables: a text file for each phase, named `BASE.P`, `BASE.S`, `BASE.Pg` and so on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Self

import numpy as np

from rtdd.catalog.tables import Stations
from rtdd.support.arrays import Floats, Mask
from rtdd.support.errors import InputError
from rtdd.traveltime.interface import FIRST_ARRIVALS, Rays, TravelTimes
from rtdd.traveltime.locsat.distance_table import DistanceTable
from rtdd.traveltime.table_text import Line, read_lines


@dataclass(frozen=True)
class Locsat:
    """A velocity model made of the tables that share one base path."""

    base: Path
    tables: dict[str, DistanceTable]
    phases: Sequence[str] = FIRST_ARRIVALS

    @classmethod
    def open(cls, base: Path) -> Self:
        """Read the tables `BASE.P` and `BASE.S`. Those of other phases are read by `select`, if picks need them."""
        return cls(base, {phase: read_table(Path(f"{base}.{phase}")) for phase in FIRST_ARRIVALS})

    def __str__(self) -> str:
        table = self.tables["P"]
        step_deg, last_deg = self.finest_step_deg, np.degrees(table.range_km[-1] / table.radius_km)
        return f"LOCSAT tables to {table.depth_km[-1]:g} km deep and {last_deg:g}°, in steps of {step_deg:g}° or more"

    @property
    def finest_step_deg(self) -> float:
        """The smallest step in distance of the P table, which tells whether it suits local events."""
        table = self.tables["P"]
        return float(np.degrees(np.diff(table.range_km).min() / table.radius_km))

    def select(self, stations: Stations, phases: Sequence[str]) -> tuple[Self, Mask]:
        """The model with the tables of these phases, and for each [station, phase] whether there is one."""
        files = files_of(self.base)
        more = {phase: read_table(files[phase]) for phase in phases if phase in files and phase not in self.tables}
        tables = self.tables | more
        return replace(self, tables=tables, phases=phases), np.tile([p in tables for p in phases], (len(stations), 1))

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """Interpolate each ray in its phase's table. A ray beyond the table, or with none, is not valid."""
        result = TravelTimes.empty(len(rays.source))
        result.valid[:] = False
        for number, phase in enumerate(self.phases):
            if phase in self.tables:
                # Only the first arrival's table holds vertical rays, and so the velocities near the surface.
                column = self.tables["S" if phase[0] in "SsL" or phase == "Rg" else "P"].column()
                self.tables[phase].fill(column, number, (sources, receivers), rays, result)
        return result


def files_of(base: Path) -> dict[str, Path]:
    """The path of each phase's table. The folder is listed, so that a pick's label never becomes part of a path."""
    prefix = f"{base.name}."
    try:
        return {path.name.removeprefix(prefix): path for path in base.parent.iterdir() if path.name.startswith(prefix)}
    except OSError:
        return {}


def read_table(path: Path) -> DistanceTable:
    """Read and check one phase's file. A time of 0 or less means that the phase does not exist there."""
    blocks = _blocks(path)
    header, end = iter(blocks[0]), blocks[0][-1]
    depth_km = _axis(header, end, "depths", "a depth in km", -100, 6000)
    distance_deg = _axis(header, end, "distances", "a distance from 0 to 180°", 0, 180)
    if line := next(header, None):
        raise line.unexpected("a line of text before the first depth's times")
    time_s = np.array([_times(block, km, len(distance_deg)) for block, km in zip(blocks[1:], depth_km, strict=False)])
    if len(time_s) < len(depth_km):
        raise blocks[-1][-1].error("the end of the file", f"times for {len(depth_km)} depths, not {len(time_s)}")
    if 0 < time_s[-1, -1] < time_s[-1, -2] / 2:
        raise blocks[len(depth_km)][-1].unexpected(f"a time near {time_s[-1, -2]:g} s; is the file cut off?")
    if not (time_s > 0).any():
        raise InputError(f"{path}: found no time above 0, expected travel times in s")
    return DistanceTable.of(depth_km, distance_deg, np.where(time_s > 0, time_s, np.nan))


def _blocks(path: Path) -> list[list[Line]]:
    """The runs of lines of numbers between lines of text: the axes, then each depth's times."""
    runs = groupby(read_lines(path, keep_comments=True), lambda line: bool(line.words) and _is_data(line.words))
    if not (blocks := [list(lines) for is_data, lines in runs if is_data]):
        raise InputError(f"{path}: found no numbers, expected a LOCSAT table")
    return blocks


def _is_data(words: list[str]) -> bool:
    return words[0][0] in "+-.0123456789" or words[0].lower() == "nan" or words[0].startswith("*" * 4)


def _axis(lines: Iterator[Line], end: Line, name: str, expected: str, least: float, most: float) -> Floats:
    if (line := next(lines, None)) is None:
        raise end.error("no more numbers", f"the number of {name}")
    count = line.whole_number(0, f"the number of {name}", 2)
    values: list[float] = []
    while len(values) < count:
        if (line := next(lines, None)) is None or len(values) + len(line.words) > count:
            raise (line or end).error(f"{'more' if line else len(values)} {name}", str(count))
        for position in range(len(line.words)):
            values.append(line.number(position, expected, least, most))
            if len(values) > 1 and values[-1] <= values[-2]:
                raise line.error(f"{values[-1]:g} after {values[-2]:g}", f"{count} {name} that increase")
    return np.array(values)


def _times(lines: list[Line], depth_km: float, count: int) -> list[float]:
    """A time may be followed by the name of its phase."""
    values = [
        line.number(position, "a time in s")
        for line in lines
        for position, word in enumerate(line.words)
        if not (position and word[0].isalpha())
    ]
    if len(values) != count:
        raise lines[-1].error(f"{len(values)} times for the depth {depth_km:g} km", f"{count}, one for each distance")
    return values
