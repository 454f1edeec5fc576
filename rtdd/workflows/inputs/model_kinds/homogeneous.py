"""`tableType = homogeneous`: one P and one S velocity everywhere."""

from pathlib import Path

from rtdd.formats.models import layers
from rtdd.profile.loader import Settings
from rtdd.support.errors import InputError, shown
from rtdd.workflows.inputs.model_kinds import LoadedModel


def load(name: str, settings: Settings) -> LoadedModel:
    """`name` is `VP,VS` in km/s, or the name of a model under the keys `ttt.homogeneous`."""
    keys = [f"ttt.homogeneous.{name}.{wave}-velocity" for wave in "PS"]
    if all(key in settings.model_keys for key in keys):
        p, s = (settings.model_keys[key] for key in keys)
        return LoadedModel(layers.parse_homogeneous(f"{p.text},{s.text}", f"{p.where} and {s.where}"))
    if name[:1].isalpha():
        raise InputError(f"the homogeneous model {shown(name)} needs the keys {keys[0]} and {keys[1]}")
    return LoadedModel(layers.parse_homogeneous(name, "velocity model"))


def files(name: str) -> list[Path]:
    """None: the velocities stand in the settings."""
    return []
