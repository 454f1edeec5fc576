"""A set of grids as a velocity model: which grid belongs to which station, and the times from them."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtdd import geometry
from rtdd.catalog.tables import StationCodes, Stations
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Index, Ints, Mask, starts_of
from rtdd.support.errors import counted
from rtdd.traveltime.interface import FIRST_ARRIVALS, Rays, TravelTimes
from rtdd.traveltime.nonlinloc import files
from rtdd.traveltime.nonlinloc.files import GridFile, GridName
from rtdd.traveltime.nonlinloc.interpolation import interpolate
from rtdd.traveltime.nonlinloc.projections import Projection

log = logging.getLogger(__name__)

_SHARED = "DEFAULT"
"""The label of a 2-D grid for every station that has none of its own."""
_SAME_SITE_KM = 0.1


class GridSet:
    """A velocity model made of all the grids under one path."""

    def __init__(
        self, pattern: Path, swap_bytes: bool = False, reach_km: float = 0.01, stand_ins: dict[str, str] | None = None
    ) -> None:
        """A grid within `reach_km` of a station is that station's. A label with no grids uses its stand-in's."""
        self.names = files.find(pattern)
        self.grids = [files.read_header(name.path, swap_bytes) for name in self.names]
        self._reach_km, self._stand_ins = reach_km, stand_ins or {}
        for grid in self.grids:
            files.check_values(grid)

    def __str__(self) -> str:
        kinds = sorted({f"{3 - grid.is_flat}-D {grid.projection.kind}" for grid in self.grids})
        phases = sorted({name.phase for name in self.names})
        return f"{counted(len(self.grids), 'NonLinLoc grid')} ({', '.join(kinds)}) for {', '.join(phases)}"

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """First arrivals for receivers that are known by their places alone. `select` also uses their codes."""
        chosen = [self._choose(receivers, None, phase, {}) for phase in FIRST_ARRIVALS]
        return StationGrids(self.grids, np.column_stack(chosen), self._shared()).times(sources, receivers, rays)

    def select(self, stations: Stations, phases: Sequence[str]) -> tuple["StationGrids", Mask]:
        """Give each station its grids, and warn of those whose place differs from that in the grid's header."""
        own, mismatches = {name.phase for name in self.names}, defaultdict[str, dict[int, str]](dict)
        used = [phase if phase in own else self._stand_ins.get(phase, phase) for phase in phases]
        if borrowed := [
            f"{phase} takes those of {other}" for phase, other in zip(phases, used, strict=True) if phase != other
        ]:
            log.info("Labels with no grids of their own: %s", ", ".join(borrowed))
        chosen = np.column_stack([self._choose(stations.place, stations.codes, phase, mismatches) for phase in used])
        for mismatch, examples in mismatches.items():
            row, example = next(iter(examples.items()))
            log.warning(
                "%s %s; for example %s %s",
                counted(len(examples), "station"),
                mismatch,
                stations.codes.name(row),
                example,
            )
        return StationGrids(self.grids, chosen, self._shared()), chosen >= 0

    def _shared(self) -> list[bool]:
        return [name.station == _SHARED and grid.is_flat for name, grid in zip(self.names, self.grids, strict=True)]

    def _choose(
        self, places: Floats, codes: StationCodes | None, phase: str, mismatches: dict[str, dict[int, str]]
    ) -> Ints:
        """The number of each station's grid for this phase, or −1. Stations to warn of are added to `mismatches`.

        The place counts before the name, which two networks may share.
        """
        shared = self._shared()
        numbers = [n for n, name in enumerate(self.names) if name.phase == phase and not shared[n]]
        fallback = next((n for n, name in enumerate(self.names) if name.phase == phase and shared[n]), -1)
        mapped = {
            p: np.column_stack([p.project(places), places[:, 2]]) for p in {self.grids[n].projection for n in numbers}
        }
        from_station_km = np.zeros((len(numbers), len(places), 2))
        by_label = defaultdict(list)
        for position, number in enumerate(numbers):
            from_station_km[position] = self.grids[number].from_station_km(mapped[self.grids[number].projection])
            by_label[self.names[number].station].append(position)
        chosen = np.full(len(places), fallback)
        for row in range(len(places)):
            distance_km, named = np.hypot(*from_station_km[:, row].T), []
            if codes is not None:
                named = [
                    k
                    for label in _labels(codes, row)
                    for k in by_label[label]
                    if _agrees(self.names[numbers[k]], codes, row)
                ]
            if near := [k for k in (*named, *np.argsort(distance_km)[:1]) if distance_km[k] <= self._reach_km]:
                chosen[row] = numbers[near[0]]
            elif named:
                k = min(named, key=distance_km.__getitem__)
                level_km, vertical_km = from_station_km[k, row]
                mismatch = "far from the place in the header of the grid with that name, which is not used"
                if level_km <= max(_SAME_SITE_KM, self._reach_km):
                    chosen[row], mismatch = (
                        numbers[k],
                        "not quite at the place in the grid's header, which is the one that counts",
                    )
                gap = f"{level_km * 1000:,.0f} m horizontally and {vertical_km * 1000:,.0f} m vertically"
                mismatches[mismatch].setdefault(row, f"is {gap} from that in {self.names[numbers[k]].path.name}")
            if codes is not None and chosen[row] == fallback >= 0:
                gap_m = 1000 * abs(places[row, 2] - self.grids[fallback].site[2])
                if gap_m > 1000 * self._reach_km:
                    mismatch = f"on the {_SHARED} grid, which takes no account of elevation"
                    mismatches[mismatch].setdefault(row, f"is {gap_m:,.0f} m from its level")
        return chosen


def _labels(codes: StationCodes, row: int) -> list[str]:
    """The ways in which a file's name may spell a station, the fullest first."""
    network, station, location = (column.text(row) for column in (codes.network, codes.station, codes.location))
    parts = ((network, station, location), (network, station, location or "--"), (network, station), (station,))
    return list(dict.fromkeys(joint.join(some) for some in parts for joint in ("_", ".", "")))


def _agrees(name: GridName, codes: StationCodes, row: int) -> bool:
    location = codes.location.text(row)
    return name.network in (None, codes.network.text(row)) and name.location in (None, location, location or "--")


@dataclass(frozen=True)
class StationGrids:
    """The velocity model for one list of stations and phases, each of which has been given its grid."""

    grids: Sequence[GridFile]
    chosen: Ints
    """For each [receiver, phase] a grid, or −1."""
    shared: Sequence[bool]

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """Interpolate each ray in its receiver's grid. A source outside that grid has no time."""
        result = TravelTimes.empty(len(rays.source))
        result.valid[:] = False
        grid = self.chosen[rays.receiver, rays.wave]
        order = np.argsort(grid.astype(np.int16 if len(self.grids) < 2**15 else int), kind="stable")[(grid < 0).sum() :]
        start = starts_of(np.bincount(grid[order], minlength=len(self.grids)))
        projections = {self.grids[number].projection for number in np.flatnonzero(np.diff(start)).tolist()}
        maps = {p: (p.with_derivatives(sources), p.project(receivers)) for p in projections}
        parallel.divide(self._fill, start, start, order, maps, sources, rays, result, cost=30)
        return result

    def _fill(
        self,
        low: int,
        high: int,
        start: Index,
        order: Ints,
        maps: dict[Projection, tuple[Floats, Floats]],
        sources: Floats,
        rays: Rays,
        result: TravelTimes,
    ) -> None:
        """A grid at a time, so that a thread has one file open however many stations there are."""
        for number in range(low, high):
            if not len(rows := order[start[number] : start[number + 1]]):
                continue
            grid, source = self.grids[number], rays.source[rows]
            mapped, receivers = maps[grid.projection]
            site = receivers[rays.receiver[rows]] if self.shared[number] else np.tile(grid.site[:2], (len(rows), 1))
            values = np.empty((len(rows), 4))
            with np.errstate(invalid="ignore"):
                points, change = _on_axes(grid, mapped[source], site, sources[source])
                interpolate(grid.words(), grid.layout, points, values)
                result.gradient[rows, :2] = np.einsum("nij,nj->ni", change, values[:, 1:3])
            result.time_s[rows], result.gradient[rows, 2] = values[:, 0], values[:, 3]
            result.valid[rows] = ~np.isnan(values[:, 0])


def _on_axes(grid: GridFile, mapped: Floats, site: Floats, places: Floats) -> tuple[Floats, Floats]:
    """Sources on a grid's own axes, and the change of the first two for a km east and for a km north."""
    points, change = np.column_stack([mapped[:, 0], places[:, 2]]), mapped[:, 1:]
    west = grid.layout.origin[0]
    if not grid.is_flat:
        if grid.projection.kind == "GLOBAL":
            points[:, 0] = (points[:, 0] - west + 1e-9) % 360 + west - 1e-9
        return points, change
    if grid.projection.kind == "GLOBAL":
        degrees_per_km = np.degrees(1 / (geometry.EARTH_RADIUS_KM - places[:, 2:]))
        away = -geometry.offsets_km(places, np.column_stack([site[:, ::-1], places[:, 2]]))[:, :2] * degrees_per_km
        outward = away * degrees_per_km
    else:
        away = points[:, :2] - site
        outward = np.einsum("nij,nj->ni", change, away)
    points[:, 0], points[:, 1] = west, np.hypot(*away.T)
    outward /= np.maximum(points[:, 1:2], 1e-12)
    return points, np.stack([np.zeros_like(outward), outward], axis=-1)
