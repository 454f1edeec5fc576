"""`tableType = hypoDD`: the model in a hypoDD control file of either version, or in the file that it names."""

from dataclasses import replace
from pathlib import Path

from rtdd.formats.hypodd import control, stations
from rtdd.formats.models.layers import LayerTable
from rtdd.formats.models.profiles import named_file
from rtdd.profile.loader import Settings
from rtdd.profile.model_names import ModelArgument
from rtdd.traveltime.by_station import StationLayers
from rtdd.traveltime.grid.least_time import least_time
from rtdd.traveltime.grid.model import Grid
from rtdd.workflows.inputs.model_kinds import LoadedModel

_USUAL_MODEL = 1


def load(name: str, settings: Settings) -> LoadedModel:
    """`name` is the control file. Its files of events and times need not exist."""
    argument = ModelArgument.parse(name)
    argument.allow(1, ())
    kind, model, station_file = control.read_model(path := argument.paths[0])
    source = f"{path} (hypoDD, IMOD {kind})"
    if isinstance(model, LayerTable):
        return LoadedModel(model.model(), source)
    if isinstance(model, Grid):
        return LoadedModel(replace(model, tracer=least_time), source)
    listed = stations.read(named_file(station_file, station_file.text.strip(), path))
    layers = {number: table.model() for number, table in model.items()}
    own = {listed.labels.text(row): layers[int(n)] for row, n in enumerate(listed.model) if n in layers}
    return LoadedModel(StationLayers(layers.get(_USUAL_MODEL) or next(iter(layers.values())), own), source)


def files(name: str) -> list[Path]:
    """The control file."""
    return ModelArgument.parse(name).paths
