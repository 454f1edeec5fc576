"""`tableType = simul2000` or `tomoDD`: a 3-D grid of velocities, in the format of those programs and of hypoDD."""

import logging
from pathlib import Path

import numpy as np

from rtdd.formats.hypodd import models
from rtdd.formats.models import tomodd
from rtdd.formats.text.fortran_records import Record
from rtdd.profile import model_content
from rtdd.profile.loader import Settings
from rtdd.profile.model_names import ModelArgument
from rtdd.support.errors import InputError, shown
from rtdd.traveltime.ellipsoid import FlatFrame
from rtdd.traveltime.grid.least_time import least_time
from rtdd.traveltime.grid.model import Grid
from rtdd.workflows.inputs.model_kinds import LoadedModel

log = logging.getLogger(__name__)


def load(name: str, settings: Settings) -> LoadedModel:
    """`name` is `FILE,LAT3D,LON3D[,ROT3D]` in degrees, a tomoDD control file and its grid, or a grid in degrees."""
    argument = ModelArgument.parse(name)
    argument.allow(2, ("degrees", "km"), with_origin=True)
    path, control = _grid_and_control(argument)
    frame: FlatFrame | None = None
    if argument.numbers and control and not model_content.is_tomodd_control(model_content.opening_lines(control)):
        raise InputError(f"{path}: found {shown(control.name)} after the file, expected LAT3D,LON3D,ROT3D in degrees")
    if argument.numbers:
        origin = " ".join([*argument.numbers, "0"] if len(argument.numbers) == 2 else argument.numbers)
        frame = models.read_frame(Record("the 3-D model, given as FILE,LAT3D,LON3D,ROT3D", origin))
    elif control:
        frame = tomodd.read_frame(control)
    axes, vp, vs = models.read_nodes(path, None, either_way=True)
    if "degrees" in argument.options or ("km" not in argument.options and tomodd.are_degrees(axes, frame)):
        if not tomodd.could_be_degrees(axes):
            raise InputError(f"{path}: found nodes beyond 360 in x or 90 in y, expected longitudes and latitudes")
        log.info("%s: the nodes are read as longitudes and latitudes; FILE,LAT,LON,ROT,km reads them as km", path)
        frame, axes, (vp, vs) = tomodd.in_km(axes, np.array([vp, vs]))
    elif frame is None:
        raise InputError(
            f"{path}: found a 3-D grid in km but not its origin, expected FILE,LAT,LON[,ROT] in degrees or"
            " FILE,tomoDD.inp; FILE,degrees says that the nodes are longitudes and latitudes"
        )
    else:
        log.info(
            "%s: x is east and y north of %g°, %g°, turned by %g°",
            *(path, frame.latitude, frame.longitude, frame.rotation_deg),
        )
    return LoadedModel(Grid(frame, axes, vp, vs, least_time), str(path))


def files(name: str) -> list[Path]:
    """The grid's file, and the control file if one is named."""
    return [path for path in _grid_and_control(ModelArgument.parse(name)) if path]


def _grid_and_control(argument: ModelArgument) -> tuple[Path, Path | None]:
    """They may come in either order. A control file alone stands for the `MOD` beside it, as it does in tomoDD."""
    first, *others = argument.paths
    if model_content.is_tomodd_control(model_content.opening_lines(first)):
        return others[0] if others else first.with_name(tomodd.MODEL_FILE), first
    return first, others[0] if others else None
