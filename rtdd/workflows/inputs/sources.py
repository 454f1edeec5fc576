"""From what a user names to catalogs."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtdd.catalog.plausibility import warn_if_implausible
from rtdd.catalog.tables import Catalog
from rtdd.formats import registry
from rtdd.formats.hypodd.phases import PhaseFile, picks_of
from rtdd.formats.hypodd.stations import StationList
from rtdd.support.errors import InputError, counted
from rtdd.support.progress import Progress, silent
from rtdd.support.text import is_xml
from rtdd.workflows.inputs.extra_sources import ExtraSources

log = logging.getLogger(__name__)

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_NO_EXTRA_SOURCES = ExtraSources()


def split_paths(source: Paths) -> list[Path]:
    """Paths in a list, or joined by commas. A path that exists may hold commas itself."""
    if not isinstance(source, str | os.PathLike):
        return [path for item in source for path in split_paths(item)]
    pieces, paths = os.fspath(source).split(","), []
    while pieces:
        length = next((n for n in range(len(pieces), 1, -1) if os.path.exists(",".join(pieces[:n]))), 1)  # noqa: PTH110
        if text := ",".join(pieces[:length]).strip():
            paths.append(Path(text).expanduser())
        del pieces[:length]
    return paths


def catalog_files(source: Paths) -> list[Path]:
    """The files of one or more catalogs, with each folder replaced by its catalog's."""
    paths = split_paths(source)
    for path in paths:
        if not path.exists() and str(path) != "-":
            raise InputError(f"{path}: no such file or folder")
    return [file for path in paths for file in (registry.find_in(path) if path.is_dir() else [path])]


def extra_sources_of(events: Any, inventory: Any, database: str | None) -> ExtraSources:
    """The extra sources that the user named. The first two are paths or ObsPy objects, or a URL for `inventory`."""
    if isinstance(inventory, str) and "://" in inventory and not inventory.startswith("file://"):
        return ExtraSources(_xml_sources(events), [inventory], database or "")
    return ExtraSources(_xml_sources(events), _xml_sources(inventory), database or "")


def _xml_sources(source: Any) -> list[Any]:
    if isinstance(source, list | tuple):
        return [item for part in source for item in _xml_sources(part)]
    if not isinstance(source, str | os.PathLike):
        return [] if source is None else [source]
    paths = split_paths(os.fspath(source).removeprefix("file://"))
    return [file for path in paths for file in (_xml_files_in(path) if path.is_dir() else [path])]


def _xml_files_in(folder: Path) -> list[Path]:
    """A folder with no XML file stands for itself, so that the reader's error names it."""
    from rtdd.formats.xml.stream import xml_files_in

    return xml_files_in(folder) or [folder]


def read_catalog(
    files: Sequence[Any], stores: ExtraSources = _NO_EXTRA_SOURCES, progress: Progress = silent
) -> Catalog:
    """The catalog in some files or ObsPy objects, of any format. `stores` supplies what XML or a list lacks."""
    plain = all(isinstance(file, Path) and not is_xml(file) for file in files)
    if plain and not (len(files) == 1 and (not files[0].is_file() or registry.is_origin_list(files[0]))):
        if stores.events:
            log.warning("--ep is not used: the catalog's own files hold its events")
        return checked_and_logged(registry.read(files, stores.picks_optional))
    from rtdd.workflows.inputs import bulletins

    return checked_and_logged(bulletins.read(files, stores, progress))


def check_phase_file(file: PhaseFile, listed: StationList) -> None:
    """Warn if a phase file looks implausible, as for any other catalog."""
    station = file.readings.station.rows_in(listed.labels)
    warn_if_implausible(Catalog(listed.stations, file.listed.events, picks_of(file, station)[station >= 0]))


def checked_and_logged(catalog: Catalog) -> Catalog:
    """Log the size of a catalog that was just read, warn if it looks implausible, and return it."""
    sizes = ((catalog.events, "event"), (catalog.picks, "pick"), (catalog.stations, "station"))
    log.info("Read %s, %s and %s", *(counted(len(table), noun) for table, noun in sizes))
    warn_if_implausible(catalog)
    return catalog
