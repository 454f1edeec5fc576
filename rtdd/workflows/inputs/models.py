"""From a profile's `tableType` and `tableModel` to a velocity model, and from that to a catalog's own tables."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.tables import Catalog
from rtdd.profile.loader import Settings
from rtdd.profile.model_names import kind_of
from rtdd.profile.settings import AUTO, Profile
from rtdd.support.arrays import Array, starts_of
from rtdd.support.errors import InputError, counted
from rtdd.traveltime.interface import FIRST_ARRIVALS, Model, Tabulated
from rtdd.workflows.inputs.model_kinds import loader_of

log = logging.getLogger(__name__)

_MOST_PHASES = 256


def model_files(settings: Settings) -> list[Path]:
    """The velocity model's files, which no output may replace."""
    return loader_of(settings.profile.table_type).files(settings.profile.table_model)


def names_a_model(settings: Settings) -> bool:
    """Whether the user chose a model, rather than leaving the iasp91 that every profile starts with."""
    return bool({"table_type", "table_model"} & settings.profile.model_fields_set)


def with_supplied_model(settings: Settings, catalog: Catalog) -> Settings:
    """The settings with the model that the catalog's own files bring, if the user has chosen none."""
    if names_a_model(settings) or (path := catalog.supplied.model) is None:
        return settings
    log.info("The velocity model is that of %s; --velocity-model gives another, and --solve-model improves it", path)
    chosen = {"table_type": kind_of(path), "table_model": str(path.absolute())}
    return replace(settings, profile=settings.profile.model_copy(update=chosen))


def solves_model(profile: Profile, given: bool) -> bool:
    """Whether a catalog's run solves for its velocity model. `given` is whether the user has chosen one."""
    solve = profile.model_solving.solve
    return profile.adaptive and not given if solve == AUTO else solve != "off"


def warn_of_iasp91(given: bool) -> None:
    """Say so, if a run keeps the model that it only has for want of another."""
    if not given:
        log.warning("No velocity model was given, so the global iasp91 is used; --velocity-model takes a local one")


def load_model(settings: Settings, may_solve: bool = False) -> Model:
    """Make the velocity model that the profile names, and describe it in the log.

    With `may_solve`, the caller will solve for a model if the profile asks for that.
    """
    model, source, warning = loader_of(settings.profile.table_type).load(settings.profile.table_model, settings)
    log.info("Velocity model%s: %s", f" {source}" if source else "", model)
    if warning:
        log.warning("%s", warning)
    if not (may_solve and solves_model(settings.profile, names_a_model(settings))):
        warn_of_iasp91(names_a_model(settings))
    return model


@dataclass(frozen=True)
class CatalogModel:
    """A velocity model made ready for one catalog's stations and phase labels."""

    model: Model
    arrivals: Arrivals
    """The catalog's arrivals, less those that the model has no table for."""
    phase_of_pick: Array | None = None
    """The number of each pick's table; None if all picks take the first arrival of their wave."""

    def phase_of(self, arrivals: Arrivals) -> Array:
        """The number of each arrival's table, for `Rays.wave`. An arrival with no pick is a first arrival."""
        phase = arrivals.wave.copy()
        if self.phase_of_pick is not None:
            phase[arrivals.picked] = self.phase_of_pick[arrivals.pick[arrivals.picked]]
        return phase


def for_catalog(model: Model, catalog: Catalog, arrivals: Arrivals, profile: Profile) -> CatalogModel:
    """Match the catalog's stations and phase labels with the model's tables, if it is a model that has any.

    Picks that have no table are reported and left out here, so that they do not count towards a pair.
    """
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
