"""The folder of a solved model, which a run writes as `OUT/model` and `--velocity-model` reads.

docs/solve-model.md describes its files.
"""

import io
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.formats.models import layers
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.numbers import Quantity, read_numbers
from rtdd.formats.text.render import Flags, Numbers
from rtdd.formats.text.sheet import Cells, Layout, Sheet
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError
from rtdd.traveltime.solved.model import FLAT_AXES, Axes, LocationErrors, MapFrame, SolvedModel

if TYPE_CHECKING:
    from rtdd.tomography.result import ModelResult

FOLDER = "model"
NOTE, LAYERS, TERMS, GRID, STAGES, ERRORS = FILES = (
    "model.json",
    "layers.csv",
    "station-terms.csv",
    "grid.nc",
    "stages.csv",
    "location-errors.csv",
)
VERSION = 1

_WAVES = ("vp", "vs")
_NUMBER = Quantity("a number")
_SPEED = Quantity("a velocity above 0, in km/s", 1e-6, 30)
_ERROR = Quantity("an error of 0 or more, in km", 0)
_PLACE = ("latitude", "longitude", "depth")


def write(output: Output, result: "ModelResult", folder: str = FOLDER) -> None:
    """Write the model's files into a folder of the output."""
    model, appraisal, depths_km = result.model, result.appraisal, result.model.axes[2]
    note: dict[str, Any] = {"version": VERSION, "latitude": model.frame.latitude, "longitude": model.frame.longitude}
    note |= {"stage": result.stage, "grid": model.has_grid, "events": result.event_count}
    output.text(f"{folder}/{NOTE}", json.dumps(note, indent=1) + "\n")

    tops_km = np.append(depths_km[0], (depths_km[1:] + depths_km[:-1]) / 2)
    profile = np.vstack(
        [tops_km, model.profile_km_s, depths_km, model.profile_km_s * appraisal.profile_error, result.start_km_s]
    )
    names: tuple[str, ...] = ("depth", *_WAVES, "nodeDepth", "vpError", "vsError", "startVp", "startVs")
    output.csv(f"{folder}/{LAYERS}", _numbers(names, profile, 9))

    terms = _numbers(("termP", "termS", "errorP", "errorS"), np.vstack([result.terms_s.T, appraisal.term_error_s.T]), 9)
    counts = {"picksP": Numbers(result.picks[:, 0]), "picksS": Numbers(result.picks[:, 1])}
    suspect = {"suspect": Flags.where(result.suspect)}
    output.csv(f"{folder}/{TERMS}", triplet.station_columns(result.stations) | terms | counts | suspect)

    figures = np.array([[t.spacing_km, t.anomaly_sigma, t.absolute_s, t.difference_s] for t in result.trials])
    names = ("gridSpacing", "anomalySize", "absoluteResidual", "differenceResidual")
    stage, better = Labels.of([t.stage for t in result.trials]), np.array([t.better for t in result.trials])
    output.csv(f"{folder}/{STAGES}", {"stage": stage, **_numbers(names, figures.T, 9), "better": Flags.where(better)})

    assert model.location_errors is not None
    output.csv(
        f"{folder}/{ERRORS}",
        _numbers((*_PLACE, "horizontalError", "depthError"), np.hstack(model.location_errors).T, 9),
    )
    if model.has_grid:
        output.stream(f"{folder}/{GRID}", [_netcdf(result)])


def _numbers(names: tuple[str, ...], rows: Floats, decimals: int) -> dict[str, Numbers]:
    return {name: Numbers(np.ascontiguousarray(row), decimals) for name, row in zip(names, rows, strict=True)}


def _netcdf(result: "ModelResult") -> bytes:
    """NetCDF's classic format, with the attributes of the CF conventions."""
    from scipy.io import netcdf_file

    model, appraisal, (x, y, z) = result.model, result.appraisal, result.model.axes
    assert appraisal.speed_error is not None
    assert appraisal.resolution is not None
    places = model.frame.places(np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x)), np.zeros(len(x) * len(y))]))
    cube, buffer = ("depth", "y", "x"), io.BytesIO()
    variables: dict[str, tuple[tuple[str, ...], Floats, str, str]] = {
        "x": (("x",), x, "km", "east of the centre, in the azimuthal equidistant projection"),
        "y": (("y",), y, "km", "north of the centre"),
        "depth": (("depth",), z, "km", "below sea level"),
        "latitude": (("y", "x"), places[:, 0].reshape(len(y), -1), "degrees_north", "latitude"),
        "longitude": (("y", "x"), places[:, 1].reshape(len(y), -1), "degrees_east", "longitude"),
    }
    for wave, name in enumerate(_WAVES):
        speed_km_s, title = model.speed_km_s[wave], name.title()
        variables[name] = cube, speed_km_s, "km/s", title
        variables[f"{name}_error"] = cube, speed_km_s * appraisal.speed_error[wave], "km/s", f"one sigma of {title}"
        variables[f"{name}_resolution"] = cube, appraisal.resolution[wave], "1", "share of the prior variance removed"
        for side, pattern in zip(
            ("input", "output"), [] if appraisal.checkerboard is None else appraisal.checkerboard, strict=False
        ):
            variables[f"{name}_checkerboard_{side}"] = cube, pattern[wave], "1", f"anomaly as a share of {title}"
    with netcdf_file(buffer, "w") as file:
        file.title, file.Conventions = "Velocity model solved by rtdd", "CF-1.8"
        file.centre_latitude, file.centre_longitude = (
            np.float64(model.frame.latitude),
            np.float64(model.frame.longitude),
        )
        for name, nodes in zip(cube, (z, y, x), strict=True):
            file.createDimension(name, len(nodes))
        for name, (dimensions, values, units, meaning) in variables.items():
            variable = file.createVariable(name, "d", dimensions)
            variable[:], variable.units, variable.long_name = values, units, meaning
            if dimensions == cube:
                variable.coordinates = "latitude longitude"
        file.variables["depth"].positive = "down"
        file.flush()
        return buffer.getvalue()


def read_note(folder: Path) -> dict[str, Any]:
    """The content of model.json, once it is known to be of a version that can be read."""
    try:
        note = json.loads((folder / NOTE).read_text("utf-8-sig"))
        version, _ = int(note["version"]), (float(note["latitude"]), float(note["longitude"]), note["grid"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder / NOTE}: cannot be read as the note of a solved model ({error})") from None
    if version > VERSION:
        raise InputError(f"{folder / NOTE}: found version {version}, expected at most {VERSION}; upgrade rtdd")
    return note


def read_grid(path: Path) -> dict[str, Floats]:
    """All variables of a grid.nc, under their names."""
    from scipy.io import netcdf_file

    try:
        with netcdf_file(path, mmap=False) as file:
            return {name: np.array(variable[:], float) for name, variable in file.variables.items()}
    except Exception as error:  # damaged bytes can raise anything
        raise InputError(f"{path}: cannot be read as a NetCDF file of the classic format ({error})") from None


def read(folder: Path) -> SolvedModel:
    """The model, with its stations' terms and its location errors."""
    note = read_note(folder)
    cells = _table(folder / LAYERS, ("nodeDepth", *_WAVES))
    depths_km, *speeds = read_numbers(cells, {"nodeDepth": _NUMBER, "vp": _SPEED, "vs": _SPEED}).values()
    if len(depths_km) < 2 or (np.diff(depths_km) <= 0).any():
        raise InputError(f"{folder / LAYERS}: nodeDepth: expected two or more depths, each below the one before")
    layers.checked_layers(layers.LayerTable(depths_km, *speeds), cells.where)
    axes, speed_km_s = (*FLAT_AXES, depths_km), np.tile(np.array(speeds)[..., None, None], (1, 1, 2, 2))
    if note["grid"]:
        axes, speed_km_s = _checked_grid(folder / GRID)

    cells = _table(folder / TERMS, ("networkCode", "stationCode", "termP", "termS"), ("locationCode",))
    codes, terms_s = triplet.read_station_codes(cells), read_numbers(cells, dict.fromkeys(("termP", "termS"), _NUMBER))
    by_name = {codes.name(row): (terms_s["termP"][row], terms_s["termS"][row]) for row in range(len(cells))}

    quantities = dict.fromkeys(_PLACE, _NUMBER) | dict.fromkeys(("horizontalError", "depthError"), _ERROR)
    table = np.column_stack(list(read_numbers(_table(folder / ERRORS, tuple(quantities)), quantities).values()))
    errors = LocationErrors(table[:, :3], table[:, 3:]) if len(table) else None
    return SolvedModel(
        MapFrame(note["latitude"], note["longitude"]), axes, np.array(speeds), speed_km_s, by_name, errors
    )


def _table(path: Path, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> Cells:
    return Sheet.open(path, Layout(path.stem, required, optional, {})).read()


def _checked_grid(path: Path) -> tuple[Axes, Floats]:
    grid = read_grid(path)
    if missing := [name for name in ("x", "y", "depth", *_WAVES) if name not in grid]:
        raise InputError(f"{path}: found no variable {missing[0]}, expected x, y, depth, vp and vs")
    axes = grid["x"], grid["y"], grid["depth"]
    if any(nodes.ndim != 1 or len(nodes) < 2 or not (np.diff(nodes) > 0).all() for nodes in axes):
        raise InputError(f"{path}: expected two or more rising values in each of x, y and depth")
    if any(grid[name].shape != tuple(map(len, axes[::-1])) for name in _WAVES):
        raise InputError(f"{path}: expected vp and vs over depth, y and x, in that order")
    if not ((grid["vs"] > 0) & (grid["vs"] < grid["vp"]) & (grid["vp"] <= 30)).all():
        raise InputError(f"{path}: expected 0 < vs < vp at every node, in km/s")
    return axes, np.array([grid[name] for name in _WAVES])
