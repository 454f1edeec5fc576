"""From what a user names to catalogs and velocity models."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from rtdd.catalog.slips import warn_of_slips
from rtdd.catalog.tables import Catalog
from rtdd.formats import layers
from rtdd.formats.hypodd import models
from rtdd.formats.hypodd.phases import PhaseFile
from rtdd.formats.hypodd.stations import StationList
from rtdd.formats.records import Record
from rtdd.profile.loader import Settings
from rtdd.support.errors import InputError, counted, shown
from rtdd.traveltime.interface import Model
from rtdd.traveltime.least_time import least_time
from rtdd.workflows import catalogs

log = logging.getLogger(__name__)

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


def split_paths(source: Paths) -> list[Path]:
    """Paths in a list, or joined by commas. A path that exists may hold commas itself."""
    if not isinstance(source, str | os.PathLike):
        return [path for item in source for path in split_paths(item)]
    pieces, paths = os.fspath(source).split(","), []
    while pieces:
        length = next((n for n in range(len(pieces), 1, -1) if os.path.exists(",".join(pieces[:n]))), 1)  # noqa: PTH110
        if text := ",".join(pieces[:length]).strip():
            paths.append(Path(text).expanduser())
        del pieces[:length]
    return paths


def catalog_files(source: Paths) -> list[Path]:
    """The files of one or more catalogs, with each folder replaced by its catalog's."""
    paths = split_paths(source)
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
    return [file for path in paths for file in (catalogs.find_in(path) if path.is_dir() else [path])]


def read_catalog(files: Sequence[Path]) -> Catalog:
    return announced(catalogs.read(files))


def check_phase_file(file: PhaseFile, listed: StationList) -> None:
    """Warn of the slips that any catalog is checked for."""
    station = file.readings.station.rows_in(listed.labels)
    warn_of_slips(Catalog(listed.stations, file.listed.events, catalogs.picks_of(file, station)[station >= 0]))


def announced(catalog: Catalog) -> Catalog:
    sizes = ((catalog.events, "event"), (catalog.picks, "pick"), (catalog.stations, "station"))
    log.info("Read %s, %s and %s", *(counted(len(table), noun) for table, noun in sizes))
    warn_of_slips(catalog)
    return catalog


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
