"""The table of catalog formats, and the three things that are done with it: recognise, read and write.

To add a format, write one module and give it a line in `FORMATS`. The module may define:

- `READERS`, a reader from `formats.readers` for each kind of file that the format has;
- `WRITERS`, a `formats.writers.Writer` under each name that `rtdd convert --to` takes;
- `find_in(folder)`, which returns the format's files in a folder, or an empty list.

A format's module is imported only when its line is reached. This module imports nothing heavy, so that the
command's parser may ask it for the names.
"""

import importlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Literal, NamedTuple

from rtdd.formats.readers import Companions, EventReader, InputFile, PickReader, Reader, Recognised
from rtdd.support.errors import InputError
from rtdd.support.text import is_parquet, read_utf8

if TYPE_CHECKING:
    from rtdd.catalog.tables import Catalog, Events, Stations
    from rtdd.formats.writers import Writer
    from rtdd.formats.xml.stream import XmlFile, XmlSource


class Format(NamedTuple):
    """A line of the table."""

    module: str
    reads: Literal["text", "xml"] | None = None
    """Which files its `READERS` are shown. Those for XML are `formats.xml.stream.XmlReader`s."""
    writes: tuple[str, ...] = ()
    """The keys of its `WRITERS`."""

    def load(self) -> ModuleType:
        """Import the format's module."""
        return importlib.import_module(self.module)


# The first reader that recognises a file gets it. The CSV reader takes any header with `latitude` in it, and
# hypoDD's station reader any word before two numbers, so a format with such lines must stand above them.
FORMATS = [
    Format("rtdd.formats.csv_files", reads="text", writes=("csv", "parquet")),
    Format("rtdd.formats.hypodd.phases", reads="text"),
    Format("rtdd.formats.hypodd.results", reads="text"),
    Format("rtdd.formats.hypodd.events", reads="text"),
    Format("rtdd.formats.locators.hypodd", writes=("hypodd",)),
    Format("rtdd.formats.locators.growclust", reads="text", writes=("growclust",)),
    Format("rtdd.formats.locators.hypoinverse", reads="text"),
    Format("rtdd.formats.hypodd.stations", reads="text"),
    Format("rtdd.formats.xml.scml", reads="xml"),
    Format("rtdd.formats.xml.quakeml", reads="xml"),
    Format("rtdd.formats.xml.stations", reads="xml"),
    Format("rtdd.formats.xml.documents", writes=("scml", "quakeml")),
    Format("rtdd.formats.geojson", writes=("geojson",)),
    Format("rtdd.formats.locators.nonlinloc", writes=("nonlinloc",)),
]


def _modules(*reads: str) -> Iterator[ModuleType]:
    return (entry.load() for entry in FORMATS if entry.reads in reads)


def recognise(path: Path) -> Recognised:
    """A text file with its reader, which is chosen by the file's first lines and never by its name.

    A file that no reader knows goes to the CSV reader, whose errors say which header was expected.
    """
    from rtdd.formats import csv_files

    file = InputFile(path, read_utf8(path))
    readers: Iterator[Reader] = (reader for module in _modules("text") for reader in module.READERS)
    matching = (reader for reader in readers if reader.recognises(file))
    return Recognised(file, next(matching, csv_files.READER) if file.lines else csv_files.READER)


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
    from rtdd.formats import csv_files
    from rtdd.formats.scrtdd import origin_list

    if is_parquet(path):
        return False
    file, reader = recognise(path)
    return reader is csv_files.READER and origin_list.recognises(file.data)


def find_in(folder: Path) -> list[Path]:
    """The files of the catalog in a folder, from the first format that finds its usual file names there."""
    refusals = []
    for module in _modules("text", "xml"):
        try:
            if hasattr(module, "find_in") and (files := module.find_in(folder)):
                return files
        except InputError as error:
            refusals.append(error)
    raise refusals[0]  # the CSV format raises whenever it finds nothing


def read(paths: Sequence[Path], picks_optional: bool = False) -> "Catalog":
    """The catalog that some text or Parquet files make together, in any order and any mix of formats.

    With `picks_optional`, stations and events alone will do.
    """
    from rtdd.formats import csv_files, joining

    if any(map(is_parquet, paths)):
        return csv_files.read(paths, picks_optional)
    return joining.join([recognise(path) for path in paths], picks_optional)


def read_stations(path: Path) -> "Stations":
    """The stations of a text file in any format."""
    from rtdd.formats import joining

    return joining.stations_of(recognise(path))


def read_events(path: Path) -> "Events | None":
    """The events of a text file that lists only events, such as hypoDD.reloc. None for CSV and any other file."""
    file, reader = recognise(path)
    return reader.read(file) if isinstance(reader, EventReader) else None


def read_picks(path: Path, stations: "Stations") -> "Catalog":
    """The catalog of one text file that holds events with their picks, at stations that are known already."""
    from rtdd.catalog.tables import Events

    file, reader = recognise(path)
    if not (isinstance(reader, PickReader) and reader.has_events):
        raise InputError(f"{path}: expected SCML, QuakeML, a phase file or a Hypoinverse archive")
    return reader.read(file, Companions(stations, Events.none()))


def writable() -> tuple[str, ...]:
    """The names of the formats that can be written."""
    return tuple(name for entry in FORMATS for name in entry.writes)


def writer(name: str) -> "Writer":
    """The writer for one of the names in `writable`."""
    for entry in FORMATS:
        if name in entry.writes:
            return entry.load().WRITERS[name]
    raise InputError(f"format: found {name!r}, expected one of {', '.join(writable())}")
