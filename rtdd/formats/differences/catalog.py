"""A catalog from events, stations and dt.ct or dt.cc, or from the control file that names them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.tables import Catalog, Picks, Supplied
from rtdd.formats.differences import controls, recovered_picks
from rtdd.formats.differences.folder import find_in
from rtdd.formats.differences.kinds import CONTROLS, Kind, kind_of
from rtdd.formats.hypodd import dtimes
from rtdd.formats.hypodd.maps import Maps
from rtdd.formats.locators.growclust import GrowClustEvents
from rtdd.formats.readers import Companions, InputFile, PickReader
from rtdd.formats.readings import names_of, uncertainty_of_weight, with_inventory
from rtdd.support.arrays import as_index
from rtdd.support.errors import InputError, counted

__all__ = ["READERS", "find_in"]

log = logging.getLogger(__name__)


def _read(files: Sequence[InputFile], companions: Companions) -> Catalog:
    for file in files:
        if file.content is not None:
            raise InputError(f"{file.path}: found differential times or a control file in a pipe, expected a file")
    dt_ct, dt_cc = (
        [file.path for file in files if kind_of(file) is kind] for kind in (Kind.CATALOG_TIMES, Kind.CORRELATION_TIMES)
    )
    events, bare_labels = companions.events, companions.bare_labels
    stations = with_inventory(companions.stations, companions)
    if len(control := [file for file in files if kind_of(file) in CONTROLS]) > 1:
        raise InputError(f"found several control files: {names_of(control)}; expected one")
    if control:
        named = controls.read(control[0])
        events, supplied = named.events(), named.supplied
        if not len(stations):
            stations, bare_labels = named.stations(), True
        if companions.events_suffice:
            return Catalog(stations, events, Picks.none())
        supplied = replace(
            supplied, correlations=dt_cc or supplied.correlations, differences=dt_ct or supplied.differences
        )
        used = ", ".join(map(str, (*supplied.files, *supplied.differences, *supplied.correlations)))
        log.info("%s gives the files (%s), and not the settings, which are the profile's", control[0].path, used)
    else:
        supplied = Supplied(correlations=dt_cc, differences=dt_ct, ignores_otc=isinstance(events, GrowClustEvents))
        for table, what in ((events, "events, such as event.dat"), (stations, "stations, such as station.dat")):
            if not len(table):
                raise InputError(
                    f"{names_of(files)}: found differential times, but no list of {what}; name that too, or the"
                    " control file. Beside a catalog with picks, a dt.cc is given with --differential-times"
                )
        if supplied.ignores_otc and dt_cc:
            log.info("With no growclust.inp, the times are taken as the first event's less the second's (tdif_fmt 12)")
    catalog = _with_picks(Catalog(stations, events, Picks.none(), supplied=supplied))
    # Without picks no model can be solved for, so the one that lies there is better than none.
    if not (control or len(catalog.picks)) and (model := files[0].path.with_name("model.csv")).is_file():
        catalog = replace(catalog, supplied=replace(catalog.supplied, model=model))
    if bare_labels:
        maps = Maps([*supplied.differences, *supplied.correlations, files[0].path][0].parent)
        catalog = replace(catalog, stations=replace(stations, codes=maps.codes(stations.codes.station)))
    return catalog


def _with_picks(catalog: Catalog) -> Catalog:
    """The catalog with the picks in its dt.ct files. If those hold only differences, they stay supplied as such."""
    supplied = catalog.supplied
    if not (paths := supplied.differences):
        return catalog
    files = [dtimes.read(path, False, *dtimes.finders(catalog, Maps(path.parent)), travel_times=True) for path in paths]
    names, without = ", ".join(map(str, paths)), replace(supplied, differences=(), files=[*supplied.files, *paths])
    if not len(times := DifferentialTimes.concatenate([file.times for file in files])):
        if supplied.correlations:
            return replace(catalog, supplied=without)
        raise InputError(f"{names}: none of its times can be used; {files[0].main_cause}")
    both_s = np.hstack([file.travel_times_s for file in files])
    found = recovered_picks.recover(times, both_s, catalog.events, catalog.stations)
    if isinstance(found, str):
        log.warning(
            "%s: TT1 and TT2 are not travel times, since %s. Their differences are used as correlation times are",
            *(names, found),
        )
        return catalog
    log.info(
        "%s: %s made from %s, which rtdd pairs anew; `rtdd hypodd` keeps the file's own pairs",
        *(names, counted(len(times), "differential time"), counted(len(found.event), "pick")),
    )
    return replace(catalog, picks=_picks(catalog, found, paths[0]), supplied=without)


def _picks(catalog: Catalog, found: recovered_picks.RecoveredPicks, path: Path) -> Picks:
    uncertainty_s, phase = uncertainty_of_weight(found.weight), Labels(as_index(found.wave), ("P", "S"))
    time, channel = catalog.events.time[found.event].shifted(found.travel_time_s), Labels.filled("", len(phase))
    picks = Picks(found.event, found.station, phase, time, uncertainty_s, uncertainty_s, channel)
    if len(weightless := np.flatnonzero(found.weight == 0)):
        example = replace(catalog, picks=picks).describe_pick(weightless[0])
        log.warning("%s left out: the weight is 0; for example %s", counted(len(weightless), "pick"), example)
    picks, maps = picks[found.weight > 0], Maps(path.parent)
    return maps.picks(
        picks, maps.numbers(catalog.events.id)[picks.event], catalog.stations.codes.station[picks.station]
    )


READERS = [
    PickReader(
        "differential times in place",  # messages go on with "of" and the kind
        lambda file: kind_of(file) is not None,
        _read,
        has_events=True,
        has_stations=True,
        in_folder=lambda files: [],  # `find_in` has chosen already, and these must not rival a file of picks
        kind_of=lambda file: "picks, named by this control file" if kind_of(file) in CONTROLS else "picks",
    )
]
