"""The table of catalog formats, and the three things that are done with it: recognise, read and write.

To add a format, write one module and give it a line in `FORMATS`. The module may define:

- `READERS`, a reader from `formats.readers` for each kind of file that the format has;
- `WRITERS`, a `formats.writers.Writer` under each name that `rtdd convert --to` takes;
- `find_in(folder)`, which returns the files in a folder that have the format's usual names, or an empty list. Without
  those, `folders` looks at the content of every file.

A format's module is imported only when its line is reached. This module imports nothing heavy, so that the
command's parser may ask it for the names.
"""

import importlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Literal, NamedTuple

from rtdd.formats.column_names import ColumnNames
from rtdd.formats.readers import Companions, EventReader, InputFile, PickReader, Reader, Recognised, StationReader
from rtdd.support.errors import InputError
from rtdd.support.text import is_parquet, read_utf8

if TYPE_CHECKING:
    from rtdd.catalog.inventory import Inventory
    from rtdd.catalog.tables import Catalog, Events, Stations
    from rtdd.formats.writers import Writer
    from rtdd.formats.xml.stream import XmlFile, XmlSource

_USUAL_NAMES = ColumnNames()


class Format(NamedTuple):
    """A line of the table."""

    module: str
    reads: Literal["text", "binary", "xml"] | None = None
    """Which files its `READERS` are shown. Those for XML are `formats.xml.stream.XmlReader`s."""
    writes: tuple[str, ...] = ()
    """The keys of its `WRITERS`."""

    def load(self) -> ModuleType:
        """Import the format's module."""
        return importlib.import_module(self.module)


# The first reader that recognises a file gets it. The tables take any header with their columns' names, and hypoDD's
# station reader any word before two numbers, so a format with such lines must stand above them.
FORMATS = [
    Format("rtdd.formats.fdsn_text", reads="text"),
    Format("rtdd.formats.tables.catalog", reads="text"),
    Format("rtdd.formats.tables.stations", reads="text"),
    Format("rtdd.formats.csv_files", writes=("csv", "parquet")),
    Format("rtdd.formats.seisan.catalog", reads="text"),
    Format("rtdd.formats.velest.catalog", reads="text"),
    Format("rtdd.formats.differences.catalog", reads="text"),
    Format("rtdd.formats.hypodd.phases", reads="text"),
    Format("rtdd.formats.associators.real", reads="text"),
    Format("rtdd.formats.associators.pal", reads="text"),
    Format("rtdd.formats.associators.qseek", reads="text"),
    Format("rtdd.formats.hypodd.results", reads="text"),
    Format("rtdd.formats.hypodd.events", reads="text"),
    Format("rtdd.formats.locators.hypodd", writes=("hypodd",)),
    Format("rtdd.formats.locators.growclust", reads="text", writes=("growclust",)),
    Format("rtdd.formats.locators.hypoinverse", reads="text"),
    Format("rtdd.formats.nonlinloc.catalog", reads="text"),
    Format("rtdd.formats.hypodd.stations", reads="text"),
    Format("rtdd.formats.sac.catalog", reads="binary"),
    Format("rtdd.formats.xml.scml", reads="xml"),
    Format("rtdd.formats.xml.quakeml", reads="xml"),
    Format("rtdd.formats.xml.stations", reads="xml"),
    Format("rtdd.formats.xml.documents", writes=("scml", "quakeml")),
    Format("rtdd.formats.seisan.export", writes=("nordic",)),
    Format("rtdd.formats.velest.export", writes=("cnv",)),
    Format("rtdd.formats.geojson", writes=("geojson",)),
    Format("rtdd.formats.nonlinloc.observations", writes=("nonlinloc",)),
]


def _modules(*reads: str) -> Iterator[ModuleType]:
    return (entry.load() for entry in FORMATS if entry.reads in reads)


def reader_of(file: InputFile) -> Reader | None:
    """The reader of a file that is not XML, which is chosen by its beginning and never by its name."""
    is_table = file.opening.startswith(b"PAR1")
    kinds = ("text",) if file.lines or is_table else ("binary",) if file.opening and not file.head else ()
    modules = (module for module in _modules(*kinds) if not is_table or ".tables." in module.__name__)
    return next((reader for module in modules for reader in module.READERS if reader.recognises(file)), None)


def recognise(source: Path | InputFile, columns: ColumnNames = _USUAL_NAMES) -> Recognised:
    """A file with its reader. Raises InputError, which says what was expected, if no reader knows it."""
    file = source
    if not isinstance(file, InputFile):  # a pipe can be read only once
        file = InputFile(file, None if file.is_file() else read_utf8(file), columns)
    if (reader := reader_of(file)) is None:
        from rtdd.formats.tables import layouts

        raise layouts.refusal(file)
    return Recognised(file, reader)


def open_xml(file: "XmlFile") -> "XmlSource":
    """An XML file in the class that reads it, which is chosen by the root element."""
    names = []
    for reader in (reader for module in _modules("xml") for reader in module.READERS):
        if reader.recognises(file.root):
            return reader.open(file)
        names.append(reader.name)
    raise file.wrong_root(f"{', '.join(names[:-1])} or {names[-1]}")


def is_origin_list(path: Path) -> bool:
    """Whether a file that was named alone is a list of origin ids, and not one file of a catalog."""
    from rtdd.formats.scrtdd import origin_list

    if is_parquet(path):
        return False
    reader = reader_of(file := InputFile(path))
    return (reader is None or origin_list.has_header(file.head.encode())) and origin_list.recognises(file.data)


def find_in(folder: Path, columns: ColumnNames = _USUAL_NAMES) -> list[Path]:
    """The files of the catalog in a folder: by a format's usual file names, or else by their content.

    Results that a run has left among another program's files are not taken for the catalog.
    """
    results: list[Path] = []
    for files in (module.find_in(folder) for module in _modules("text", "xml") if hasattr(module, "find_in")):
        if files and not files[0].name.startswith("reloc-"):
            return files
        results = results or files
    from rtdd.formats import folders

    try:
        return folders.find(folder, columns, reader_of, beside_results=bool(results))
    except InputError:
        if results:
            return results
        raise


def read(
    sources: Sequence[Path | InputFile],
    picks_optional: bool = False,
    inventory: "Inventory | None" = None,
    columns: ColumnNames = _USUAL_NAMES,
) -> "Catalog":
    """The catalog that some files make together, in any order and any mix of formats but XML.

    With `picks_optional`, stations and events alone will do. `inventory` has stations from elsewhere.
    """
    from rtdd.formats import joining

    return joining.join([recognise(source, columns) for source in sources], picks_optional, inventory)


def read_inventory(path: Path) -> "Inventory":
    """The stations of a file in any format but XML, with their epochs if it has any."""
    from rtdd.catalog.inventory import Inventory

    stations = _stations_in(path)
    return stations if isinstance(stations, Inventory) else Inventory.of_stations(stations)


def read_stations(path: Path) -> "Stations":
    """The stations of a file in any format but XML, each at its last known place."""
    from rtdd.catalog.inventory import Inventory

    stations = _stations_in(path)
    return stations.latest() if isinstance(stations, Inventory) else stations


def _stations_in(path: Path) -> "Stations | Inventory":
    file, reader = recognise(path)
    if not isinstance(reader, StationReader):
        raise InputError(f"{path}: found {reader.name} of another kind, expected stations")
    return reader.read(file)


def read_events(sources: Sequence[Path], columns: ColumnNames = _USUAL_NAMES) -> "Events | None":
    """The events of files that bring no stations, such as hypoDD.reloc. None for any other files."""
    from rtdd.catalog.tables import Events, Stations

    files, readers = zip(*(recognise(source, columns) for source in sources), strict=True)
    if len(set(readers)) > 1:
        return None
    if isinstance(reader := readers[0], PickReader) and reader.has_events:
        catalog = reader.read(files, Companions(Stations.none(), Events.none(), events_suffice=True))
        return None if len(catalog.stations) else catalog.events
    return reader.read(files[0]) if isinstance(reader, EventReader) and len(files) == 1 else None


def read_picks(path: Path, stations: "Stations") -> "Catalog":
    """The catalog of one text file that holds events with their picks, at stations that are known already."""
    from rtdd.catalog.tables import Events

    reader = reader_of(file := InputFile(path))
    if not (isinstance(reader, PickReader) and reader.has_events):
        raise InputError(f"{path}: expected SCML, QuakeML, or another file of events with their picks")
    return reader.read([file], Companions(stations, Events.none()))


def writable() -> tuple[str, ...]:
    """The names of the formats that can be written."""
    return tuple(name for entry in FORMATS for name in entry.writes)


def writer(name: str) -> "Writer":
    """The writer for one of the names in `writable`."""
    for entry in FORMATS:
        if name in entry.writes:
            return entry.load().WRITERS[name]
    raise InputError(f"format: found {name!r}, expected one of {', '.join(writable())}")
