"""Reading what a report shows of a solved model."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtdd.formats.models import solved
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.numbers import Quantity, read_numbers
from rtdd.formats.text.sheet import Cells, Layout, Sheet
from rtdd.support.arrays import Floats, Mask
from rtdd.support.errors import InputError
from rtdd.tomography.constants import RATIO_SHARE
from rtdd.traveltime.solved.model import SolvedModel

HELD_OUT = ("absoluteResidual", "differenceResidual")
LEAST_RESOLUTION = 0.5
"""The share of the anomalies' variance that the data must remove for a velocity to be shown: more signal than error."""

_NUMBER, _NUMBER_OR_NONE = Quantity("a number"), Quantity("a number, or nothing", optional=True)
_PROFILE = ("vpError", "vsError", "startVp", "startVs")
_STATIONS = ("latitude", "longitude", "termP", "termS", "picksP", "picksS")
_CHECKERBOARD = ("vp_checkerboard_input", "vp_checkerboard_output", "vs_checkerboard_output")


@dataclass(frozen=True)
class ModelData:
    """A solved model, and what its folder tells of how well it is known. Columns have their names in the files."""

    model: SolvedModel
    profile: dict[str, Floats]
    """The errors and the starting velocities at the model's depths."""
    station_names: list[str]
    stations: dict[str, Floats]
    suspect: Mask
    stage_names: list[str]
    stages: dict[str, Floats]
    chosen: int
    """The row of the stage that was kept."""
    grid: dict[str, Floats]
    """The variables of `grid.nc`; none if the model varies only with depth."""

    @property
    def station_places(self) -> Floats:
        """Rows of latitude, longitude and a depth of 0."""
        return np.column_stack([self.stations["latitude"], self.stations["longitude"], np.zeros(len(self.suspect))])

    @property
    def largest_errors(self) -> Floats:
        """The errors of Vp and of Vs, as shares of them, beyond which they count as unresolved."""
        sizes = self.stages["anomalySize"][self.chosen] * np.array([1, np.hypot(1, RATIO_SHARE)])
        return sizes * np.sqrt(1 - LEAST_RESOLUTION)

    @property
    def doubt(self) -> Floats:
        """The nodes' errors in units of `largest_errors`, over [wave, z, y, x].

        They are the whole velocity's errors. Those of the anomalies alone trade against the 1-D model's, and so are
        large even where the rays fix the sum.
        """
        errors = np.array([self.grid["vp_error"], self.grid["vs_error"]]) / self.model.speed_km_s
        return errors / self.largest_errors[:, None, None, None]

    @property
    def checkerboard(self) -> Floats | None:
        """What was put in, and what came back in Vp and in Vs, as shares of the velocity, over [3, z, y, x]."""
        tested = all(name in self.grid for name in _CHECKERBOARD)
        return np.array([self.grid[name] for name in _CHECKERBOARD]) if tested else None


def read(results: Path, record: dict[str, Any]) -> ModelData | None:
    """The model in a folder of results. None if there is none, or if the run of `record` did not solve for it."""
    folder = results / solved.FOLDER
    if not folder.is_dir() or "solvedModel" not in record:
        return None
    model = solved.read(folder)
    _, profile = _table(folder / solved.LAYERS, (), _PROFILE, _NUMBER)
    terms, stations = _table(folder / solved.TERMS, ("networkCode", "stationCode", "suspect"), _STATIONS, _NUMBER)
    trials, stages = _table(
        folder / solved.STAGES, ("stage", "better"), ("gridSpacing", "anomalySize", *HELD_OUT), _NUMBER_OR_NONE
    )
    if not len(better := np.flatnonzero(trials.labels["better"].isin(["true"]))):
        raise InputError(f"{folder / solved.STAGES}: better: expected true in at least one row")
    codes = triplet.read_station_codes(terms)
    return ModelData(
        model=model,
        profile=profile,
        station_names=[codes.name(row) for row in range(len(terms))],
        stations=stations,
        suspect=terms.labels["suspect"].isin(["true"]),
        stage_names=trials.labels["stage"].tolist(),
        stages=stages,
        chosen=int(better[-1]),
        grid=_grid(folder / solved.GRID) if model.has_grid else {},
    )


def _table(
    path: Path, words: tuple[str, ...], numbers: tuple[str, ...], quantity: Quantity
) -> tuple[Cells, dict[str, Floats]]:
    cells = Sheet.open(path, Layout(path.stem, (*words, *numbers), ("locationCode",), {})).read()
    return cells, read_numbers(cells, dict.fromkeys(numbers, quantity))


def _grid(path: Path) -> dict[str, Floats]:
    grid = solved.read_grid(path)
    for name in ("vp_error", "vs_error", *(name for name in _CHECKERBOARD if name in grid)):
        if name not in grid or grid[name].shape != grid["vp"].shape:
            raise InputError(f"{path}: expected a variable {name} over depth, y and x")
    return grid
