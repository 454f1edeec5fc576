"""Reading a catalog, and what can be done with one before it is relocated."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from rtdd.api.arguments import CatalogSource, FilePath
from rtdd.catalog import tables
from rtdd.formats import dataframes
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.support.errors import counted
from rtdd.workflows.inputs import sources
from rtdd.workflows.inputs.extra_sources import ExtraSources
from rtdd.workflows.results.relocation import Relocation

if TYPE_CHECKING:
    import obspy


class Catalog:
    """Events, stations and picks, as `read_catalog` returns them. `len(catalog)` is the number of events.

    The tables are pandas DataFrames with the columns of the CSV files. Times are in UTC. Ids are integers if all of
    them are written as plain integers, and text otherwise. Each access gives a new DataFrame, so to change a catalog,
    change its tables and read them again.

    Example:
        ```python
        catalog = rtdd.read_catalog("rtdd-demo")
        events, picks = catalog.events.query("magnitude >= 1"), catalog.picks
        larger = rtdd.read_catalog([catalog.stations, events, picks[picks.eventId.isin(events.id)]])
        ```
    """

    def __init__(self, _tables: tables.Catalog, _files: Sequence[Path] = ()) -> None:
        self._tables, self._files = _tables, [file.absolute() for file in _files]

    @property
    def events(self) -> pd.DataFrame:
        """A row for each event.

        The columns are `id`, `isotime` (the origin time), `latitude` and `longitude` (degrees), `depth` (km below sea
        level) and `magnitude`. A catalog from XML or a database also has `origin`, the public id of the origin.
        """
        return dataframes.to_frame(triplet.event_columns(self._tables.events) | triplet.origin_column(self._tables))

    @property
    def stations(self) -> pd.DataFrame:
        """A row for each station.

        The columns are `latitude` and `longitude` (degrees), `elevation` (m above sea level), `networkCode`,
        `stationCode` and `locationCode`.
        """
        return dataframes.to_frame(triplet.station_columns(self._tables.stations))

    @property
    def picks(self) -> pd.DataFrame:
        """A row for each pick.

        The columns are `eventId`, `isotime` (the arrival time), `lowerUncertainty` and `upperUncertainty` (s), `type`
        (the phase label), the station's three codes and `channelCode`.
        """
        return dataframes.to_frame(triplet.pick_columns(self._tables))

    def write(self, folder: FilePath) -> list[Path]:
        """Write `station.csv`, `event.csv` and `phase.csv`.

        Args:
            folder: Where to write them. It is made if it does not exist.

        Returns:
            The paths of the three files.

        Raises:
            InputError: If that would overwrite a file that the catalog was read from.
        """
        with Output(Path(folder), self._files) as output:
            triplet.write(output, self._tables)
        return output.paths

    def to_obspy(self) -> "obspy.Catalog":
        """Convert to ObsPy's objects.

        Returns:
            An ObsPy `Catalog`. Events that came from SCML, QuakeML, ObsPy or a database keep all that QuakeML holds.
        """
        return as_obspy(self._tables, None)

    def __len__(self) -> int:
        return len(self._tables.events)

    def __repr__(self) -> str:
        sizes = ((self._tables.events, "event"), (self._tables.picks, "pick"), (self._tables.stations, "station"))
        return f"<rtdd.Catalog: {', '.join(counted(len(table), noun) for table, noun in sizes)}>"


def read_catalog(
    source: CatalogSource,
    inventory: "FilePath | Sequence[FilePath] | obspy.Inventory | None" = None,
    *,
    events: "FilePath | obspy.Catalog | None" = None,
    database: str | None = None,
) -> Catalog:
    """Read events, stations and picks. A file's format is recognised from its content.

    Args:
        source: The catalog. It may be a folder; paths in a list or joined by commas, such as
            `"station.csv,event.csv,phase.csv"` or hypoDD's `"station.dat,phase.dat"`; SCML or QuakeML; a file that
            lists origin ids; a list of three DataFrames with the columns of the CSV files; or an ObsPy `Catalog`.
        inventory: The stations for XML or ObsPy events that bring none: SCML, StationXML, a station file or an ObsPy
            `Inventory`.
        events: The SCML, QuakeML or ObsPy `Catalog` in which the origins of a list are looked up.
        database: The URL of a SeisComP database, in which origins and stations are looked up otherwise.

    Returns:
        The catalog. Picks of unknown events or stations are left out, with a warning to the logger `rtdd`.

    Raises:
        InputError: If a file is wrong. The message gives the file, the line, what was found and what was expected.

    Example:
        ```python
        catalog = rtdd.read_catalog("station.dat,phase.dat")
        catalog = rtdd.read_catalog("events.xml", inventory="stations.xml")
        ```
    """
    return read_with(source, sources.extra_sources_of(events, inventory, database))


def read_with(source: CatalogSource, stores: ExtraSources) -> Catalog:
    """`read_catalog`, for a caller that has gathered the extra sources of origins and stations itself."""
    if isinstance(source, list | tuple) and source and all(isinstance(item, pd.DataFrame) for item in source):
        sheets = [dataframes.to_sheet(frame, f"DataFrame {n}", *triplet.LAYOUTS) for n, frame in enumerate(source, 1)]
        return Catalog(sources.checked_and_logged(triplet.from_sheets(sheets, stores.picks_optional)))
    items = source if isinstance(source, list | tuple) else [source]
    files = sources.catalog_files([item for item in items if isinstance(item, str | os.PathLike)])
    objects = [item for item in items if not isinstance(item, str | os.PathLike)]
    return Catalog(sources.read_catalog([*files, *objects], stores), [*files, *stores.files])


def as_obspy(catalog: tables.Catalog, relocation: Relocation | None) -> "obspy.Catalog":
    """The catalog by way of QuakeML, with the origins of the relocation if there is one."""
    import obspy

    from rtdd.workflows.results import xmlout

    return obspy.read_events(io.BytesIO(b"".join(xmlout.quakeml_text(catalog, relocation))), "QUAKEML")
