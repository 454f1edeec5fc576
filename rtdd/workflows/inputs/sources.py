"""From what a user names to catalogs."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtdd.catalog.plausibility import warn_if_implausible
from rtdd.catalog.tables import Catalog
from rtdd.formats import joining, registry
from rtdd.formats.column_names import ColumnNames
from rtdd.formats.hypodd.phases import PhaseFile, picks_of
from rtdd.formats.hypodd.stations import StationList
from rtdd.formats.readers import InputFile, StationReader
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


def catalog_files(source: Paths, stores: ExtraSources = _NO_EXTRA_SOURCES) -> list[Path]:
    """The files of one or more catalogs, with each folder replaced by its catalog's."""
    paths = split_paths(source)
    for path in paths:
        if not path.exists() and str(path) != "-":
            raise InputError(f"{path}: no such file or folder")
    return [file for path in paths for file in (registry.find_in(path, stores.columns) if path.is_dir() else [path])]


def extra_sources_of(events: Any, inventory: Any, database: str | None, columns: Any = None) -> ExtraSources:
    """The extra sources that the user named. The first two are paths or ObsPy objects, or a URL for `inventory`."""
    is_url = isinstance(inventory, str) and "://" in inventory and not inventory.startswith("file://")
    stations = [inventory] if is_url else _xml_sources(inventory)
    return ExtraSources(_xml_sources(events), stations, database or "", columns=ColumnNames.parse(columns))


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
    if not files and stores.selection is not None:
        from rtdd.workflows.inputs import bulletins

        return checked_and_logged(bulletins.read_selection(stores, progress))
    plain = [file for file in files if isinstance(file, InputFile) or (isinstance(file, Path) and not _is_xml(file))]
    others = [file for file in files if not any(file is each for each in plain)]
    if _are_bulletins(plain, others, stores):
        from rtdd.workflows.inputs import bulletins

        if stores.columns:
            log.warning("--columns is not used: the catalog is not in tables")
        return checked_and_logged(bulletins.read(files, stores, progress))
    if stores.consult_events():
        log.warning("--ep is not used: the catalog's own files hold its events")
    inventory, known = None, [registry.recognise(file, stores.columns) for file in plain]
    if stores.columns and not any(reader.name.startswith(("a table", "stations in JSON")) for _, reader in known):
        log.warning("--columns is not used: the catalog is not in tables")
    if not any(isinstance(reader, StationReader) for _, reader in known):
        others += stores.consult_inventory()
    if others:
        from rtdd.workflows.inputs import bulletins

        inventory = bulletins.read_inventory(others)
    return checked_and_logged(joining.join(known, stores.picks_optional, inventory))


def _is_xml(path: Path) -> bool:
    """Standard input can be read only once, and is taken to be XML."""
    return str(path) == "-" or is_xml(path)


def _are_bulletins(plain: Sequence[Path | InputFile], others: Sequence[Any], stores: ExtraSources) -> bool:
    """Whether the events are in XML or a list of origins. If they are in the `plain` files, the others are stations."""
    paths = [file for file in plain if isinstance(file, Path)]
    if len(paths) < len(plain):
        return False
    if not others:
        return len(paths) == 1 and (
            not paths[0].is_file() or (not stores.columns and registry.is_origin_list(paths[0]))
        )
    readers = (
        registry.reader_of(InputFile(path, columns=stores.columns))
        for path in paths
        if not registry.is_origin_list(path)
    )
    return all(reader is None or isinstance(reader, StationReader) for reader in readers)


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
