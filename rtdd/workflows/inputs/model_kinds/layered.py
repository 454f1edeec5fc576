"""`tableType = layered`: flat layers from a CSV file of depth, Vp and Vs."""

from pathlib import Path

from rtdd.formats.models import layers
from rtdd.profile.loader import Settings
from rtdd.workflows.inputs.model_kinds import LoadedModel


def load(name: str, settings: Settings) -> LoadedModel:
    """`name` is the path of the CSV file."""
    return LoadedModel(layers.read(Path(name)), name)


def files(name: str) -> list[Path]:
    """The one CSV file."""
    return [Path(name)]
