"""Choosing the inputs in a folder of hypoDD or GrowClust, which also holds their selections, results and logs."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rtdd.formats import folders, registry
from rtdd.formats.differences import controls
from rtdd.formats.differences.kinds import CONTROLS, Kind, kind_of
from rtdd.formats.readers import EventReader, InputFile, PickReader, Reader, StationReader
from rtdd.formats.readings import names_of
from rtdd.support.errors import InputError

log = logging.getLogger(__name__)

_MOST_FILES = 2000
"""In a folder with more, only those with likely names are opened."""
_LIKELY = re.compile(r"(?i)dt|xcor|ev|sta|stlist|pha|\.inp")
_LEFT_BY_RTDD = re.compile(r"(reloc-|xcorr|multievent_).*|start-event\.csv|not-relocated\.csv")
_RESULT_WORDS = 18
"""The programs' lists of located events have at least so many columns, and those of their inputs fewer."""
_STATION_RESULT_WORDS = 11


def find_in(folder: Path) -> list[Path]:
    """The control file in the folder; or else its events, stations and differential times, which may be in `IN`.

    The list is empty if it has no such catalog, or has another with picks, which then comes first.
    """
    files = _files_in(folder)
    if not any(map(kind_of, files)):
        files += (inner := _files_in(folder / "IN"))
        if not any(map(kind_of, inner)):
            return []
    kinds = {kind: [file for file in files if kind_of(file) is kind] for kind in Kind}
    others = [(file, registry.reader_of(file)) for file in files if not kind_of(file)]
    if any(_has_picks(file, reader) for file, reader in others):
        for file in kinds[Kind.CORRELATION_TIMES][:1]:
            log.info("%s holds correlation times, which are used only if --differential-times names it", file.path)
        for file in kinds[Kind.GROWCLUST_CONTROL][:1]:
            log.info("%s is passed over, since the folder has picks; name it to use its files", file.path)
        return []
    if listed := [file for kind in CONTROLS for file in kinds[kind]]:
        control = _one(folder, listed, "control files", r"(hypodd|growclust)\.inp")
        try:
            controls.read(control)
        except InputError as error:
            if not (kinds[Kind.CATALOG_TIMES] or kinds[Kind.CORRELATION_TIMES]) or kinds[Kind.GROWCLUST_CONTROL]:
                raise  # GrowClust's has the times' sign, so it is never passed over
            log.warning("The control file and its model are passed over: %s", error)
        else:
            return [control.path]
    return _without_control(folder, kinds, others)


def _without_control(
    folder: Path, kinds: dict[Kind, list[InputFile]], others: Sequence[tuple[InputFile, Reader | None]]
) -> list[Path]:
    times = [
        *_preferred(kinds[Kind.CATALOG_TIMES], r"dt\.ct"),
        *_preferred(kinds[Kind.CORRELATION_TIMES], r"dt\.cc", r"xcordata\.txt"),
    ]
    lists = [file for file, reader in others if isinstance(reader, EventReader)]
    if not (times and lists):
        return []
    # The times count from the origin times of the input, and not from those of a result.
    lists = [file for file in lists if len(file.words) < _RESULT_WORDS] or lists
    chosen = [_one(folder, lists, "lists of events", r"event\.dat", r"event\.sel", r"evlist\.txt", r".*\.loc"), *times]
    # hypoDD.sta begins as a station list does, but has a distance where that has the elevation.
    stations = [
        file
        for file, reader in others
        if isinstance(reader, StationReader) and not (reader.vague and _is_station_result(file))
    ]
    if stations := _preferred(stations, r"station\.dat", r"station\.sel", r".*(sta|stn|stlist).*"):
        chosen.append(_one(folder, stations, "lists of stations"))
    known = [*(file for same in kinds.values() for file in same), *(file for file, reader in others if reader)]
    if passed := [file for file in known if file not in chosen]:
        log.info("Passed over in %s: %s", folder, names_of(passed))
    return [file.path for file in chosen] + [file.path for file, _ in others if "<FDSNStationXML" in file.head]


def _files_in(folder: Path) -> list[InputFile]:
    paths: list[Path] = []
    with suppress(OSError):  # the search by content, which comes next, says what is wrong with the folder
        paths = [path for path in folder.iterdir() if path.name[0] != "." and path.name[-1] != "~"]
    paths = [path for path in paths if len(paths) <= _MOST_FILES or _LIKELY.search(path.name)][:_MOST_FILES]
    return [InputFile(path) for path in sorted(paths) if path.is_file() and not _LEFT_BY_RTDD.fullmatch(path.name)]


def _is_station_result(file: InputFile) -> bool:
    words = file.uncommented[0].split()
    return len(words) >= _STATION_RESULT_WORDS and all(re.fullmatch(r"[-\d.*]+", word) for word in words[1:])


def _has_picks(file: InputFile, reader: Reader | None) -> bool:
    if not isinstance(reader, PickReader):
        return bool(folders.EVENT_XML.search(file.head))
    only_headers = file.lines and not file.uncommented
    return reader.kind_of(file) != "events" and not only_headers


def _preferred(files: list[InputFile], *names: str) -> list[InputFile]:
    """The files with the first of these names that any has; otherwise all."""
    matching = ([file for file in files if re.fullmatch(rf"(?i){name}(\.gz)?", file.path.name)] for name in names)
    return next(filter(None, matching), files)


def _one(folder: Path, files: list[InputFile], what: str, *names: str) -> InputFile:
    if len(files := _preferred(files, *names)) > 1:
        raise InputError(f"{folder}: found several {what}: {names_of(files)}; name the files to use")
    return files[0]
