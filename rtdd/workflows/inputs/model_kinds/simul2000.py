"""`tableType = simul2000`: a 3-D grid of velocities, in the format that simul2000 and hypoDD read."""

from pathlib import Path

from rtdd.formats.hypodd import models
from rtdd.formats.text.fortran_records import Record
from rtdd.profile.loader import Settings
from rtdd.traveltime.grid.least_time import least_time
from rtdd.workflows.inputs.model_kinds import LoadedModel


def load(name: str, settings: Settings) -> LoadedModel:
    """`name` is `FILE,LAT3D,LON3D,ROT3D`: the file, then the grid's origin and its rotation in degrees."""
    file, *origin = name.rsplit(",", 3)
    frame = models.read_frame(Record("the 3-D model, given as FILE,LAT3D,LON3D,ROT3D", " ".join(origin)))
    return LoadedModel(models.read_grid(Path(file), frame, None, least_time), file)


def files(name: str) -> list[Path]:
    """The grid's file, without the numbers that follow its path."""
    return [Path(name.rsplit(",", 3)[0])]
