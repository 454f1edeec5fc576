"""`tableType = solved`: the folder `model` that a run with `--solve-model` wrote."""

from pathlib import Path

from rtdd.formats.models import solved
from rtdd.profile.loader import Settings
from rtdd.workflows.inputs.model_kinds import LoadedModel


def load(name: str, settings: Settings) -> LoadedModel:
    """`name` is the folder."""
    return LoadedModel(solved.read(Path(name)), name)


def files(name: str) -> list[Path]:
    """All that the folder may hold."""
    return [path for file in solved.FILES if (path := Path(name) / file).exists()]
