"""A catalog from Nordic files: the S-files of a database, or many events in one file such as select.out."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Catalog, Events, Supplied
from rtdd.formats.hypodd.maps import Maps
from rtdd.formats.locators import coded
from rtdd.formats.readers import Companions, InputFile, PickReader, StationReader
from rtdd.formats.readings import assemble, names_of
from rtdd.formats.seisan import nordic, phase_lines, stations
from rtdd.formats.seisan.nordic import Bulletin
from rtdd.support.arrays import Mask, differs_from_previous
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

_SCRATCH_FILES = {"hyp.out", "hyptemp.out", "eev.out"}
_DISCARDED_FOLDERS = {"DELET", "BACKUP"}
_SAME_EVENT_S = 1.0


def _recognises(file: InputFile) -> bool:
    return any(map(nordic.is_origin_line, file.uncommented[:1]))


def _kind_of(file: InputFile) -> str:
    return "events" if all(map(nordic.is_origin_line, file.uncommented[:-1] or file.uncommented)) else ""


def _in_folder(files: Sequence[InputFile]) -> Sequence[InputFile]:
    """Without deleted events, compact lists and what HYP and EEV leave behind, unless there is nothing else."""
    files = [file for file in files if not _DISCARDED_FOLDERS.intersection(file.path.parts[-4:-1])] or files
    files = [file for file in files if _kind_of(file) != "events"] or files
    return [file for file in files if file.path.name.lower() not in _SCRATCH_FILES] or files


def _read(files: Sequence[InputFile], companions: Companions) -> Catalog:
    bulletin, maps = Bulletin.of(files), Maps(files[0].path.parent)
    events = bulletin.events()
    wanted = np.isfinite(events.place.sum(axis=1))
    if not wanted.any():
        raise InputError(
            f"{names_of(files)}: found {counted(len(events), 'event')}, but none with a latitude, longitude and depth;"
            " locate them first"
        )
    if len(lost := np.flatnonzero(~wanted)):
        log.warning("%s left out: no location; for example %s", counted(len(lost), "event"), bulletin.where(lost[0]))
    if len(files) > 1:
        wanted &= ~_copies(bulletin, events)
        _refuse_rivals(bulletin, events, wanted)
    readings = coded.restored(phase_lines.read(bulletin, events.time, wanted), events.id, maps, phase_lines.WEIGHTS)
    readings = replace(readings, event=(np.cumsum(wanted) - 1)[readings.event])
    events = replace(events[wanted], id=_distinct_ids(maps.ids(events.id), wanted))
    catalog = assemble(events, readings, companions, files)
    return replace(catalog, supplied=Supplied(_model(companions.station_files)))


def _copies(bulletin: Bulletin, events: Events) -> Mask:
    """The events that an earlier file has too, with the same id and origin, as select.out has those of the S-files."""
    file, keys = bulletin.lines[bulletin.origin].file, (*events.place.T, events.time.epoch_s(), events.id.codes)
    order = np.lexsort(keys)
    new = np.any([differs_from_previous(key[order]) for key in keys], axis=0)
    copies = np.zeros(len(events), bool)
    copies[order] = file[order] != file[order[new]][np.cumsum(new) - 1]
    if copies.any():
        log.info(
            "%s passed over: an earlier file has the same; for example %s",
            *(counted(int(copies.sum()), "event"), bulletin.where(int(copies.argmax()))),
        )
    return copies


def _refuse_rivals(bulletin: Bulletin, events: Events, wanted: Mask) -> None:
    """Two solutions for one event, in different files, would be relocated as two events.

    S-files do not rival each other, for SEISAN gives events of the same second one id.
    """
    file = bulletin.lines[bulletin.origin].file
    rows = np.flatnonzero(wanted)
    rows = rows[np.lexsort((events.time.epoch_s()[rows], events.id.codes[rows]))]
    first, second, listed = rows[:-1], rows[1:], (np.bincount(file) > 1)[file]
    same = (events.id.codes[first] == events.id.codes[second]) & (file[first] != file[second])
    same &= listed[first] | listed[second]
    named, close = ~events.id[first].isin([""]), events.time[second].since(events.time[first]) < _SAME_EVENT_S
    for at in np.flatnonzero(same & named)[:1]:
        raise InputError(
            f"{bulletin.where(second[at])}: found event {events.id.text(first[at])} again, with another origin than at"
            f" {bulletin.where(first[at])}; expected one solution, so name only the files to use"
        )
    if len(twins := np.flatnonzero(same & close)):
        log.warning(
            "%s within %g s of one in another file, and may be the same, such as %s and %s",
            *(counted(len(twins), "event"), _SAME_EVENT_S),
            *(bulletin.where(first[twins[0]]), bulletin.where(second[twins[0]])),
        )


def _distinct_ids(ids: Labels, wanted: Mask) -> Labels:
    """Of the wanted events. One with no id gets its number in the files, and a repeat gets `-2`, `-3` and so on."""
    seen, names, repeats = Counter[str](), [], []
    for row, own in zip(np.flatnonzero(wanted).tolist(), ids[wanted].tolist(), strict=True):
        seen[name := own or str(row + 1)] += 1
        if seen[name] > 1:
            repeats.append(name := f"{name}-{seen[name]}")
        names.append(name)
    if nameless := int(ids[wanted].isin([""]).sum()):
        log.info("%s with no ID line: numbered in the order of the files", counted(nameless, "event"))
    if repeats:
        log.warning(
            "%s with the ID of an earlier one: kept, under an id such as %s; they may be the same earthquakes",
            *(counted(len(repeats), "event"), repeats[0]),
        )
    return Labels.of(names)


def _model(station_files: Sequence[InputFile]) -> Path | None:
    """STATION0.HYP, or the only other file of its kind."""
    own = [file for file in station_files if file.lines and stations.recognises(file)]
    own = [file for file in own if file.path.name.upper() == stations.FILE_NAME] or own
    for file in own:
        stations.warn_of_datum(file)
    return own[0].path if len(own) == 1 and own[0].content is None and stations.has_layers(own[0]) else None


READERS = [
    PickReader("a Nordic file", _recognises, _read, has_events=True, in_folder=_in_folder, kind_of=_kind_of),
    StationReader("SEISAN stations", stations.recognises, stations.read, bare_labels=True),
]
