"""A solved model as NonLinLoc's Grid2Time takes it: a grid for P and for S, and control statements for the stations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtdd.catalog.tables import Stations
from rtdd.formats.nonlinloc.stations import labels_of, source_lines
from rtdd.formats.output import Output
from rtdd.support.arrays import Floats, Ints
from rtdd.traveltime.solved.model import SolvedModel, interpolate

ROOT, CONTROL = "velocity", "stations.in"

_WAVES = "PS"
_MOST_CELLS = 4_000_000
"""Grid2Time writes a grid of this size for each station and wave."""
_MARGIN_CELLS = 2


class _Cubes(NamedTuple):
    """Grid2Time needs equal steps on all axes. The arrays are over x, y and depth."""

    counts: Ints
    origin_km: Floats
    step_km: float

    @classmethod
    def about(cls, model: SolvedModel, stations: Stations) -> "_Cubes":
        """Holding the model and the stations. For a 1-D model they are a section over distance, two nodes thick."""
        events = [] if model.location_errors is None else [model.location_errors.places]
        points = model.frame.project(np.vstack([stations.place, *events]))
        ends = np.array([nodes[[0, -1]] for nodes in model.axes]).T
        if not model.has_grid:
            ends[:, :2] = [[0, 0], [0, 1.5 * np.linalg.norm(np.ptp(points[:, :2], axis=0))]]
            points[:, :2] = 0
        low, high = np.minimum(ends[0], points.min(axis=0)), np.maximum(ends[1], points.max(axis=0))
        spans_km = (high - low)[not model.has_grid :]
        step_km = max(np.diff(model.axes[2]).min() / 2, (spans_km.prod() / _MOST_CELLS) ** (1 / len(spans_km)))
        step_km = float(f"{step_km:.2g}")
        first, last = np.floor(low / step_km) - _MARGIN_CELLS, np.ceil(high / step_km) + _MARGIN_CELLS
        if not model.has_grid:
            first[:2], last[0] = 0, 1
        return cls((last - first + 1).astype(np.int64), first * step_km, step_km)

    def planes(self, model: SolvedModel, wave: int) -> Iterator[bytes]:
        """SLOW_LEN, the seconds that it takes to cross each cell, with depth running fastest and x slowest.

        The value at a node is that of the cell beyond it, so it is taken half a step farther along each axis.
        """
        x, y, z = (
            low + (np.arange(n) + 0.5) * self.step_km for low, n in zip(self.origin_km, self.counts, strict=True)
        )
        for x_km in x:
            points = np.column_stack([np.full(len(y) * len(z), x_km), np.repeat(y, len(z)), np.tile(z, len(y))])
            yield (self.step_km / interpolate(model.axes, model.speed_km_s[wave], points)).astype("<f4").tobytes()


def write(output: Output, model: SolvedModel, stations: Stations) -> None:
    """Write the grids, and the statements of the stations that the model has terms for."""
    cubes, latitude, longitude = _Cubes.about(model, stations), model.frame.latitude, model.frame.longitude
    geometry = " ".join([*map(str, cubes.counts), *(f"{km:.9g}" for km in (*cubes.origin_km, *[cubes.step_km] * 3))])
    # On the sphere, this projection is the model's own frame.
    transform = f"AZIMUTHAL_EQUIDIST RefEllipsoid Sphere LatOrig {latitude:.6f} LongOrig {longitude:.6f} RotCW 0.0"
    for wave, name in enumerate(_WAVES):
        output.text(f"{ROOT}.{name}.mod.hdr", f"{geometry} SLOW_LEN FLOAT\nTRANSFORM {transform}\n")
        output.stream(f"{ROOT}.{name}.mod.buf", cubes.planes(model, wave))
    lines = [
        "# INCLUDE this in the control files of Grid2Time and NLLoc. Run Grid2Time for P and again for S, with:",
        f"#   GTFILES {ROOT} time/{ROOT} P",
        f"#   GTMODE {'GRID3D' if model.has_grid else 'GRID2D'} ANGLES_NO",
        f"TRANS AZIMUTHAL_EQUIDIST Sphere {latitude:.6f} {longitude:.6f} 0.0",
        *_station_lines(model, stations),
    ]
    output.text(CONTROL, "\n".join(lines) + "\n")


def _station_lines(model: SolvedModel, stations: Stations) -> Iterator[str]:
    """NLLoc subtracts a delay from the observed time, and a term is added to the computed one: the sign is the same."""
    yield from source_lines(stations)
    yield "\n# label phase readings (not used) delay (s)"
    for row, label in enumerate(labels_of(stations)):
        for name, term_s in zip(_WAVES, model.terms_s[stations.codes.name(row)], strict=True):
            yield f"LOCDELAY {label} {name} 1 {term_s:.6f}"
