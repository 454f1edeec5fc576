"""One module for each kind of velocity model, which makes the model that a profile's `tableModel` names.

The table of kinds is `rtdd.profile.model_names.MODEL_KINDS`. Each module has the two functions of `ModelLoader`, and
is imported only when its kind is chosen. `layered` is the shortest example. `as_layers` is no kind: it turns a
loaded model into layers, for other programs.
"""

import importlib
from pathlib import Path
from typing import NamedTuple, Protocol

from rtdd.profile.loader import Settings
from rtdd.profile.model_names import MODEL_KINDS
from rtdd.traveltime.interface import Model


class LoadedModel(NamedTuple):
    """A velocity model, and what the log is to say of it besides `str(model)`."""

    model: Model
    source: str = ""
    """The file or the name that it came from, if it has one."""
    warning: str = ""


class ModelLoader(Protocol):
    """What each module of this folder offers. `name` is the value of `tableModel`."""

    def load(self, name: str, settings: Settings) -> LoadedModel:
        """Read and check the model. One that is missing or wrong raises `InputError`."""
        ...

    def files(self, name: str) -> list[Path]:
        """The model's files that an output might overwrite by mistake."""
        ...


def loader_of(table_type: str) -> ModelLoader:
    """Import the module that the table names for this `tableType`."""
    return importlib.import_module(f"{__name__}.{MODEL_KINDS[table_type].module}")
