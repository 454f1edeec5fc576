"""From a profile's `tableType` and `tableModel` to a velocity model."""

import logging
from pathlib import Path

from rtdd.formats import layers
from rtdd.formats.hypodd import models
from rtdd.formats.records import Record
from rtdd.profile.loader import Settings
from rtdd.support.errors import InputError, shown
from rtdd.traveltime.interface import Model
from rtdd.traveltime.least_time import least_time

log = logging.getLogger(__name__)


def model_files(settings: Settings) -> list[Path]:
    kind, name = settings.profile.table_type, settings.profile.table_model
    return {"layered": [Path(name)], "simul2000": [Path(name.rsplit(",", 3)[0])]}.get(kind, [])


def load_model(settings: Settings) -> Model:
    kind, name = settings.profile.table_type, settings.profile.table_model
    if kind == "layered":
        model = layers.read(Path(name))
        log.info("Velocity model %s: %s", name, model)
        return model
    if kind == "simul2000":
        path, *origin = name.rsplit(",", 3)
        frame = models.read_frame(Record("the 3-D model, given as FILE,LAT3D,LON3D,ROT3D", " ".join(origin)))
        grid = models.read_grid(Path(path), frame, None, least_time)
        log.info("Velocity model %s: %s", path, grid)
        return grid
    if kind == "homogeneous":
        keys = [f"ttt.homogeneous.{name}.{wave}-velocity" for wave in "PS"]
        if all(key in settings.velocities for key in keys):
            p, s = (settings.velocities[key] for key in keys)
            uniform = layers.parse_homogeneous(f"{p.text},{s.text}", f"{p.where} and {s.where}")
        elif name[:1].isalpha():
            raise InputError(f"the homogeneous model {shown(name)} needs the keys {keys[0]} and {keys[1]}")
        else:
            uniform = layers.parse_homogeneous(name, "velocity model")
        log.info("Velocity model: %s", uniform)
        return uniform
    raise InputError(
        f"no velocity model: found the {kind} table {shown(name)}, which this version cannot read;"
        " give --velocity-model with VP,VS in km/s or a CSV file of depth,vp,vs"
    )
