"""`tableType = TauP` or `libtau`: a spherical Earth from a `.nd` or `.tvel` file."""

import logging
import os
from pathlib import Path

from rtdd.profile import cfg
from rtdd.profile.loader import Settings
from rtdd.profile.model_names import is_bare_name
from rtdd.support.errors import InputError, shown
from rtdd.traveltime.taup import earth_models
from rtdd.traveltime.taup.model import TauP
from rtdd.traveltime.taup.ray_tables import DEEPEST_KM
from rtdd.workflows.inputs.model_kinds import LoadedModel

log = logging.getLogger(__name__)


def load(name: str, settings: Settings) -> LoadedModel:
    """`name` is a path, or the name of a model that comes with SeisComP or ObsPy, such as `iasp91`."""
    return load_earth_model(name, "a .nd or .tvel file")


def files(name: str) -> list[Path]:
    """The file, unless the model is an installed one."""
    return [] if is_bare_name(name) else [Path(name)]


def load_earth_model(name: str, expected: str) -> LoadedModel:
    """Find and tabulate the model. If there is none, the message offers `expected` as what else would have done."""
    file, known = Path(name), earth_models.named_models()
    if is_bare_name(name):
        installed = (cfg.seiscomp_root() / "share" / "ttt" / f"{name}{suffix}" for suffix in earth_models.SUFFIXES)
        if not (found := next(filter(os.path.isfile, installed), None) or known.get(name.lower())):
            raise InputError(
                f"found no velocity model {shown(name)}; expected a path, {expected}, or one of {', '.join(known)}"
            )
        file = found
    model = earth_models.read(file)
    if model.depth_km[-1] < DEEPEST_KM:
        log.info("%s ends at %g km; its last velocities are continued below that", file, model.depth_km[-1])
    return LoadedModel(TauP.of(model), name if file in known.values() else str(file))
