"""From a profile's `tableType` and `tableModel` to a velocity model, and from that to a catalog's own tables."""

import logging
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.tables import Catalog
from rtdd.formats.hypodd import models
from rtdd.formats.models import layers
from rtdd.formats.text.fortran_records import Record
from rtdd.profile import cfg
from rtdd.profile.loader import Settings
from rtdd.profile.model_names import GRID_TYPES, grid_pattern
from rtdd.profile.settings import Profile
from rtdd.support.arrays import Array, starts_of
from rtdd.support.errors import InputError, counted, shown
from rtdd.traveltime.grid.least_time import least_time
from rtdd.traveltime.interface import FIRST_ARRIVALS, Model, Tabulated
from rtdd.traveltime.locsat.model import Locsat
from rtdd.traveltime.nonlinloc.model import GridSet
from rtdd.traveltime.taup import earth_models
from rtdd.traveltime.taup.model import TauP

log = logging.getLogger(__name__)

_MOST_PHASES = 256
_COARSE_DEG = 0.49


def model_files(settings: Settings) -> list[Path]:
    """The files that no output may replace. Those of tables and grids have names that no output has."""
    kind, name = settings.profile.table_type, settings.profile.table_model
    if kind in ("TauP", "libtau"):
        return [] if _is_name(name) else [Path(name)]
    return {"layered": [Path(name)], "simul2000": [Path(name.rsplit(",", 3)[0])]}.get(kind, [])


def names_a_model(settings: Settings) -> bool:
    """False where the model is only the one that every profile starts with."""
    return bool({"table_type", "table_model"} & settings.profile.model_fields_set)


def load_model(settings: Settings) -> Model:
    kind, name = settings.profile.table_type, settings.profile.table_model
    model: Model
    if kind == "homogeneous":
        model = _homogeneous(name, settings)
        log.info("Velocity model: %s", model)
        return model
    if kind == "layered":
        model = layers.read(Path(name))
    elif kind == "simul2000":
        name, *origin = name.rsplit(",", 3)
        frame = models.read_frame(Record("the 3-D model, given as FILE,LAT3D,LON3D,ROT3D", " ".join(origin)))
        model = models.read_grid(Path(name), frame, None, least_time)
    elif kind in GRID_TYPES:
        name, model = _grids(name, settings)
    elif kind == "LOCSAT" and (base := _locsat_base(name)):
        name, model = str(base), Locsat.open(base)
    else:
        file = _earth_model(kind, name)
        name = name if file in earth_models.named_models().values() else str(file)
        model = TauP.of(earth_models.read(file))
    log.info("Velocity model %s: %s", name, model)
    if isinstance(model, Locsat) and model.finest_step_deg >= _COARSE_DEG:
        log.warning(
            "Steps of %g° are coarse for local events, with errors of tenths of a second; tableType = TauP has none",
            model.finest_step_deg,
        )
    if not names_a_model(settings):
        log.warning("No velocity model was given, so the global iasp91 is used; --velocity-model takes a local one")
    return model


def _homogeneous(name: str, settings: Settings) -> Model:
    keys = [f"ttt.homogeneous.{name}.{wave}-velocity" for wave in "PS"]
    if all(key in settings.model_keys for key in keys):
        p, s = (settings.model_keys[key] for key in keys)
        return layers.parse_homogeneous(f"{p.text},{s.text}", f"{p.where} and {s.where}")
    if name[:1].isalpha():
        raise InputError(f"the homogeneous model {shown(name)} needs the keys {keys[0]} and {keys[1]}")
    return layers.parse_homogeneous(name, "velocity model")


def _is_name(text: str) -> bool:
    """The loader has made every path that it found absolute."""
    return bool(re.fullmatch(r"[\w-]+", text))


def _locsat_folder() -> Path:
    return Path(os.environ.get("SEISCOMP_LOCSAT_TABLE_DIR") or cfg.seiscomp_root() / "share" / "locsat" / "tables")


def _locsat_base(name: str) -> Path | None:
    """None for a name that has no tables."""
    if os.path.isfile(f"{(installed := _locsat_folder() / name)}.P"):  # noqa: PTH113 (a folder may be unreadable)
        return installed
    return None if _is_name(name) else Path(re.sub(r"\.[PS]$", "", name))


def _earth_model(kind: str, name: str) -> Path:
    if not _is_name(name):
        return Path(name)
    installed = (cfg.seiscomp_root() / "share" / "ttt" / f"{name}{suffix}" for suffix in earth_models.SUFFIXES)
    known = earth_models.named_models()
    if file := next(filter(os.path.isfile, installed), None) or known.get(name.lower()):
        return file
    files = f"the tables {name}.P and {name}.S in {_locsat_folder()}" if kind == "LOCSAT" else "a .nd or .tvel file"
    raise InputError(f"found no velocity model {shown(name)}; expected a path, {files}, or one of {', '.join(known)}")


def _grids(name: str, settings: Settings) -> tuple[str, Model]:
    table = settings.grid_table(name)
    if not table.path and _is_name(name):
        raise InputError(
            f"found no NonLinLoc grids for {shown(name)}; expected the key ttt.NLLGrid.{name}.tablePath, or a path"
        )
    text = table.path or name
    swap_bytes = table.swap_bytes or "swapBytes" in map(str.strip, text.split(";"))
    stand_ins = dict.fromkeys(table.p_labels, "P") | dict.fromkeys(table.s_labels, "S")
    return grid_pattern(text), GridSet(Path(grid_pattern(text)), swap_bytes, table.reach_m / 1000, stand_ins)


@dataclass(frozen=True)
class CatalogModel:
    """A model made ready for one catalog."""

    model: Model
    arrivals: Arrivals
    """Those that it has a table for."""
    phase_of_pick: Array | None = None
    """Each pick's table; None where that is its wave's."""

    def phase_of(self, arrivals: Arrivals) -> Array:
        """For `Rays.wave`. An arrival with no pick is a first arrival."""
        phase = arrivals.wave.copy()
        if self.phase_of_pick is not None:
            phase[arrivals.picked] = self.phase_of_pick[arrivals.pick[arrivals.picked]]
        return phase


def for_catalog(model: Model, catalog: Catalog, arrivals: Arrivals, profile: Profile) -> CatalogModel:
    """Picks that have no table are reported and left out here, so that they do not count towards a pair."""
    if not isinstance(model, Tabulated):
        if not profile.p_and_s_tables_only:
            log.warning("PSTableOnly is false, but this kind of velocity model gives first arrivals only")
        return CatalogModel(model, arrivals)
    phases, phase_of_pick = list(FIRST_ARRIVALS), None
    if not profile.p_and_s_tables_only:
        labels = catalog.picks.phase
        phases += [labels.names[c] for c in np.unique(labels.codes[arrivals.pick]) if labels.names[c] not in phases]
        if len(phases) > _MOST_PHASES:
            raise InputError(f"found {len(phases)} phase labels, expected at most {_MOST_PHASES} without PSTableOnly")
        numbers = [phases.index(name) if name in phases else 0 for name in labels.names]
        phase_of_pick = np.array(numbers, np.uint8)[labels.codes]
    selected, has_table = model.select(catalog.stations, phases)
    kept = has_table[arrivals.station, CatalogModel(selected, arrivals, phase_of_pick).phase_of(arrivals)]
    if kept.all():
        return CatalogModel(selected, arrivals, phase_of_pick)
    example = catalog.describe_pick(arrivals.pick[~kept].min())
    if not kept.any():
        raise InputError(f"{profile.table_model}: found a table for none of the picks, expected one for {example}")
    log.warning(
        "%s at %s left out: the velocity model has no table for the station and phase; for example %s",
        *(counted(int((~kept).sum()), "pick"), counted(len(np.unique(arrivals.station[~kept])), "station"), example),
    )
    columns: tuple[Array, ...] = (arrivals.pick, arrivals.key, arrivals.station, arrivals.wave, arrivals.travel_time_s)
    start = starts_of(np.bincount(arrivals.event[kept], minlength=len(catalog.events)))
    return CatalogModel(selected, Arrivals(start, *(column[kept] for column in columns)), phase_of_pick)
