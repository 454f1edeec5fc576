"""The types of arguments that several functions take, and the settings that they make."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from rtdd.formats import dataframes
from rtdd.formats.models import layers
from rtdd.profile import loader
from rtdd.profile.cfg import Assignment
from rtdd.support.errors import InputError
from rtdd.traveltime.interface import Model
from rtdd.workflows.inputs import models

if TYPE_CHECKING:
    import obspy


FilePath = str | os.PathLike[str]
Tables: TypeAlias = "pd.DataFrame | Sequence[pd.DataFrame]"
CatalogSource: TypeAlias = "FilePath | Sequence[FilePath] | Sequence[pd.DataFrame] | obspy.Catalog"
ModelSource: TypeAlias = "FilePath | tuple[float, float] | pd.DataFrame"


def listed(given: Any) -> list[Any]:
    """The items of an argument that may be nothing, one item or several."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def layers_of(frame: pd.DataFrame) -> Model:
    """The velocity model in a table of layers."""
    return layers.from_sheet(dataframes.to_sheet(frame, "velocity_model", layers.LAYOUT))


def load_model(given: ModelSource) -> tuple[Model, str]:
    """A velocity model, and its `tableType`."""
    if isinstance(given, pd.DataFrame):
        return layers_of(given), "layered"
    settings = load_settings(given, None, None, None)
    return models.load_model(settings), settings.profile.table_type


def load_settings(
    model: object, profile: FilePath | None, config_file: FilePath | None, settings: Mapping[str, object] | None
) -> loader.Settings:
    """The settings of a call: the profile, then the velocity model, then the keys in `settings`."""
    overrides = _model_overrides(model)
    overrides += [loader.override(key, value, "settings") for key, value in (settings or {}).items()]
    name = profile if profile is None or isinstance(profile, str) else Path(profile)
    return loader.load(name, None if config_file is None else Path(config_file), overrides)


def _model_overrides(model: object) -> list[Assignment]:
    if model is None:
        return []
    if isinstance(model, pd.DataFrame):
        return loader.model_overrides(Path("<DataFrame>"), "velocity_model")
    if isinstance(model, str | os.PathLike):
        return loader.model_overrides(model if isinstance(model, str) else Path(model), "velocity_model")
    if isinstance(model, tuple | list | np.ndarray) and np.shape(model) == (2,):
        return loader.model_overrides(f"{model[0]},{model[1]}", "velocity_model")
    raise InputError(f"velocity_model: found {type(model).__name__}, expected (vp, vs), a path or a DataFrame")
