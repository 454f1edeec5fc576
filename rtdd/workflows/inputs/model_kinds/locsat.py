"""`tableType = LOCSAT`: tables of travel time over depth and distance, one for each phase."""

import os
import re
from pathlib import Path

from rtdd.profile import cfg
from rtdd.profile.loader import Settings
from rtdd.profile.model_names import is_bare_name
from rtdd.traveltime.locsat.model import Locsat
from rtdd.workflows.inputs.model_kinds import LoadedModel
from rtdd.workflows.inputs.model_kinds.taup import load_earth_model

_COARSE_DEG = 0.49


def load(name: str, settings: Settings) -> LoadedModel:
    """`name` is that of SeisComP's tables, or their path. A name that has no tables is computed by TauP instead."""
    folder = Path(os.environ.get("SEISCOMP_LOCSAT_TABLE_DIR") or cfg.seiscomp_root() / "share" / "locsat" / "tables")
    if os.path.isfile(f"{folder / name}.P"):  # noqa: PTH113 (a folder may be unreadable)
        base = folder / name
    elif is_bare_name(name):
        return load_earth_model(name, f"the tables {name}.P and {name}.S in {folder}")
    else:
        base = Path(re.sub(r"\.[PS]$", "", name))
    model = Locsat.open(base)
    warning = (
        f"Steps of {model.finest_step_deg:g}° are coarse for local events, with errors of tenths of a second;"
        " tableType = TauP has none"
    )
    return LoadedModel(model, str(base), warning if model.finest_step_deg >= _COARSE_DEG else "")


def files(name: str) -> list[Path]:
    """None need guarding: no output is named like a table."""
    return []
