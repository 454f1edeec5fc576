"""Finding the files of a catalog in a folder by their content, among whatever else the user keeps there."""

import logging
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from rtdd.formats import joining
from rtdd.formats.column_names import ColumnNames
from rtdd.formats.readers import EventReader, InputFile, PickReader, Reader, Recognised, StationReader
from rtdd.formats.readings import names_of
from rtdd.support.errors import InputError, counted
from rtdd.support.text import is_xml

log = logging.getLogger(__name__)

DEEPEST = 4
"""Levels of folders below the one that was named."""
MOST_FILES = 1_000_000

_RECORD = "reloc-run.json"
_RESULT = re.compile(r"(reloc-|xcorr|multievent_).*|start-event\.csv|not-relocated\.csv|dt\.cc|model")
_TABLE = re.compile(r"(?i)\.(csv|tsv|txt|parquet)(\.gz)?$")
_DIGITS = re.compile(r"\d+")
_FOR_STATIONS = re.compile(r"(?i)sta|stn|stlist")
EVENT_XML = re.compile(r"<(\w+:)?(quakeml|EventParameters)\b")
_STATION_XML = re.compile(r"<(\w+:)?(FDSNStationXML|Inventory)\b")


def find(
    folder: Path, columns: ColumnNames, reader_of: Callable[[InputFile], Reader | None], beside_results: bool
) -> list[Path]:
    """The files of the folder's one catalog. Folders below it are searched, level by level, until it is complete.

    With `beside_results`, the folder holds a run's results, and only a complete catalog at its top is wanted.
    """
    known: list[Recognised] = []
    others: list[InputFile] = []
    for paths in _levels(folder):
        for file in (InputFile(path, columns=columns) for path in paths):
            reader = None if is_xml(file.path) else reader_of(file)
            if isinstance(reader, StationReader) and reader.vague and not _FOR_STATIONS.search(file.path.name):
                reader = None
            known.append(Recognised(file, reader)) if reader else others.append(file)
        found, complete = _choose(folder, known, others)
        if complete or beside_results:
            break
    if not found or (beside_results and not complete):
        seen = f"; it has {joining.described(known)}" if known else ""
        tables = [file for file in others if _TABLE.search(file.path.name)]
        unknown = f"; rtdd does not know {names_of(tables)}. {ColumnNames.HOW}" if tables else ""
        raise InputError(f"{folder}: found no catalog, expected events, picks and stations{seen}{unknown}")
    if passed := [one for one in known if one.file.path not in found]:
        log.info("Passed over in %s: %s", folder, joining.described(passed))
    _warn_of_damaged(found, others, complete)
    return found


def _warn_of_damaged(found: Sequence[Path], others: Sequence[InputFile], complete: bool) -> None:
    """A file that no reader knows may be a damaged part of the catalog, such as one day's picks.

    That is likely if its name differs from a part's only in the digits, or if it is a table and a part is missing.
    """
    from rtdd.formats.tables import layouts

    alike = {_DIGITS.sub("0", path.name) for path in found}
    doubtful = [
        file
        for file in others
        if file.path not in found
        and (_DIGITS.sub("0", file.path.name) in alike or (not complete and _TABLE.search(file.path.name)))
    ]
    if doubtful:
        first = doubtful[0]
        if _TABLE.search(first.path.name) and first.path.suffix != ".txt":
            cause = str(layouts.refusal(first))
        else:
            cause = f"{first.path}: " + ("it does not begin as the others do" if first.opening else "it is empty")
        log.warning(
            "%s passed over that may belong to the catalog; for example %s", counted(len(doubtful), "file"), cause
        )


def _levels(folder: Path) -> Iterator[list[Path]]:
    """The files of each level in turn, without hidden ones and without the results of earlier runs."""
    folders, count = [folder], 0
    for _ in range(DEEPEST + 1):
        entries = [entry for parent in folders for entry in _entries(parent, parent == folder)]
        if (count := count + len(entries)) > MOST_FILES:
            raise InputError(f"{folder}: found over {MOST_FILES:,} files; name the catalog's own files or folder")
        yield sorted(Path(entry.path) for entry in entries if entry.is_file())
        if not (folders := [Path(entry.path) for entry in entries if entry.is_dir()]):
            return


def _entries(folder: Path, is_top: bool) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as listing:
            entries = [entry for entry in listing if not entry.name.startswith((".", "__")) and entry.name[-1] != "~"]
    except OSError as error:
        if is_top:
            raise InputError(f"{folder}: cannot be read ({error.strerror})") from None
        log.warning("%s is passed over: %s", folder, error.strerror)
        return []
    if any(entry.name == _RECORD for entry in entries):
        return [entry for entry in entries if not _RESULT.fullmatch(entry.name)]
    return entries


def _choose(folder: Path, known: Sequence[Recognised], others: Sequence[InputFile]) -> tuple[list[Path], bool]:
    """The catalog's files among those seen so far, and whether they have both its picks and its stations."""
    stations = [one for one in known if isinstance(one.reader, StationReader)]
    exact = [one for one in stations if isinstance(one.reader, StationReader) and not one.reader.vague]
    paths = [one.file.path for one in exact or stations]
    paths += [file.path for file in others if _STATION_XML.search(file.head) and not EVENT_XML.search(file.head)]
    catalogs = {
        reader: files
        for reader in dict.fromkeys(reader for _, reader in known if isinstance(reader, PickReader))
        if (files := reader.in_folder([file for file, each in known if each is reader]))
    }
    # A bare list of events, such as a network's own for comparison, does not rival a program's picks.
    with_picks = {r: files for r, files in catalogs.items() if {r.kind_of(file) for file in files} != {"events"}}
    if len(catalogs := with_picks or catalogs) > 1:
        listed = joining.described([Recognised(file, reader) for reader, files in catalogs.items() for file in files])
        raise InputError(f"{folder}: found several catalogs: {listed}; name the files of one, with its stations")
    lists = [one.file.path for one in known if isinstance(one.reader, EventReader)]
    for reader, files in catalogs.items():
        complete = bool(with_picks and (paths or reader.has_stations) and (reader.has_events or lists))
        return [*paths, *(file.path for file in files), *([] if reader.has_events else lists)], complete
    bulletins = [file.path for file in others if EVENT_XML.search(file.head)]
    return [*paths, *(bulletins or lists)] if bulletins or lists else [], bool(bulletins and paths)
