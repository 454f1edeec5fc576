"""A catalog from `.cnv` files, of which a folder often has two for the same events: VELEST's input and its output."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Catalog, Events, Supplied
from rtdd.formats.hypodd.maps import Maps
from rtdd.formats.locators import coded
from rtdd.formats.readers import Companions, InputFile, PickReader, StationReader
from rtdd.formats.readings import Readings, assemble, joined_where, kept_apart, names_of
from rtdd.formats.velest import cnv, stations
from rtdd.formats.velest.cnv import CnvFile
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

_SAME_EVENT_S = 3.0


def _rivals(parts: Sequence[Events]) -> list[tuple[int, int]]:
    """The pairs of files that hold the same events: most origin times of the first have a close one in the second."""
    times_s, pairs = [np.sort(events.time.epoch_s()) for events in parts], []
    for first, own_s in enumerate(times_s):
        for second, other_s in enumerate(times_s):
            if first != second and own_s[0] - _SAME_EVENT_S < other_s[-1] and other_s[0] - _SAME_EVENT_S < own_s[-1]:
                low, high = np.searchsorted(other_s, [own_s - _SAME_EVENT_S, own_s + _SAME_EVENT_S])
                if np.mean(high > low) > 0.5:
                    pairs.append((first, second))
    return pairs


def _in_folder(files: Sequence[InputFile]) -> Sequence[InputFile]:
    """Of an input and an output with the same events, the output."""
    files = list(filter(cnv.has_picks, files)) or files
    located = list(map(cnv.is_output, files))
    if all(located) or not any(located):
        return files
    pairs = _rivals([CnvFile.of(file).events() for file in files])
    inputs = {one for pair in pairs for one in pair if not located[one] and any(located[other] for other in pair)}
    return [file for number, file in enumerate(files) if number not in inputs]


def _read(files: Sequence[InputFile], companions: Companions) -> Catalog:
    contents, maps = list(map(CnvFile.of, files)), Maps(files[0].path.parent)
    parts = [content.events() for content in contents]
    for pair in _rivals(parts)[:1]:
        raise InputError(
            f"{names_of([files[number] for number in sorted(pair)])}: found the same events in both, expected one"
            " solution; name the file to use, with its stations"
        )
    for ignored in (content.ignored for content in contents if len(content.ignored)):
        log.warning("%s left out: %s ends the file before %s", counted(len(ignored), "line"), cnv.END, ignored.where(0))
    events, counts = Events.concatenate(parts), list(map(len, parts))
    first, last = (int(year) for year in np.percentile(events.time.calendar(0)[0], [0, 100]))
    log.info(
        "The files have no century, so the years are taken as %s", first if first == last else f"{first} to {last}"
    )

    picks, codes = zip(*map(CnvFile.readings, contents, parts), strict=True)
    offsets = np.cumsum([0, *counts[:-1]])
    readings = Readings.concatenate(
        [replace(one, event=one.event + at) for one, at in zip(picks, offsets, strict=True)]
    )
    readings = readings.without(np.concatenate(codes) >= coded.UNUSED_CODE, "a weight code of 4 or more")
    readings = readings.without(readings.phase.isin(["S-P"]), "S-P times are no arrival times")
    # The maps know events by EVID. Numbers in the order of a file that VELEST has thinned would be those of others.
    readings = coded.restored(readings, events.id, maps, cnv.WEIGHTS)
    events = maps.events(events)
    if nameless := int(events.id.isin([""]).sum()):
        log.info("%s with no EVID: numbered in the order of the files", counted(nameless, "event"))
        events = replace(events, id=Labels.of(name or str(row) for row, name in enumerate(events.id.tolist(), 1)))
    where = joined_where([content.origins.where for content in contents], counts)
    events = kept_apart(events, np.repeat(np.arange(len(files)), counts), where)
    return replace(assemble(events, readings, companions, files), supplied=Supplied(_model_beside(files)))


def _model_beside(files: Sequence[InputFile]) -> Path | None:
    folders = {file.path.parent for file in files if file.content is None}
    models = sorted(path for folder in folders for path in folder.glob("*.[mM][oO][dD]") if path.is_file())
    if len(models) > 1:
        log.info("Several models lie beside the catalog (%s); --velocity-model chooses", ", ".join(map(str, models)))
    return models[0] if len(models) == 1 else None


def _kind_of(file: InputFile) -> str:
    return "" if cnv.has_picks(file) else "events"


READERS = [
    PickReader("a VELEST file", cnv.recognises, _read, has_events=True, in_folder=_in_folder, kind_of=_kind_of),
    StationReader("VELEST stations", stations.recognises, stations.read, bare_labels=True),
]
