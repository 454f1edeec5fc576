"""Reading a catalog, and what can be done with one before it is relocated."""

import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from rtdd.api.arguments import CatalogSource, FilePath, Tables, listed
from rtdd.catalog import tables
from rtdd.formats import dataframes
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.render import with_extras
from rtdd.support import parallel
from rtdd.support.errors import InputError, counted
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
        columns = triplet.event_columns(self._tables.events) | triplet.origin_column(self._tables)
        return dataframes.to_frame(with_extras(columns, self._tables.events.extra))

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
        return dataframes.to_frame(with_extras(triplet.pick_columns(self._tables), self._tables.picks.extra))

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

    def _repr_html_(self) -> str:
        from rtdd.report import notebook

        return notebook.catalog_html(self._tables)

    def __repr__(self) -> str:
        sizes = ((self._tables.events, "event"), (self._tables.picks, "pick"), (self._tables.stations, "station"))
        return f"<rtdd.Catalog: {', '.join(counted(len(table), noun) for table, noun in sizes)}>"


def read_catalog(
    source: "CatalogSource | None" = None,
    inventory: "FilePath | Sequence[FilePath] | obspy.Inventory | None" = None,
    *,
    events: "FilePath | obspy.Catalog | Tables | None" = None,
    picks: "FilePath | Tables | None" = None,
    stations: "FilePath | obspy.Inventory | Tables | None" = None,
    columns: Mapping[str, str] | None = None,
    database: str | None = None,
    threads: int | None = None,
) -> Catalog:
    """Read events, stations and picks. A file's format is recognised from its content, and a table's from its columns.

    Args:
        source: The catalog. It may be a folder; paths in a list or joined by commas, such as
            `"station.csv,event.csv,phase.csv"` or `"station.dat,phase.dat"`; SCML or QuakeML; a file that lists origin
            ids; a list of DataFrames in any order; or an ObsPy `Catalog`.
        inventory: The stations for events that bring none: SCML, StationXML, a station file or an ObsPy `Inventory`.
        events: A DataFrame of events, such as GaMMA's or PyOcto's, or a list of them from several runs. Beside a
            `source`, a path or an ObsPy `Catalog` is instead where the origins of a list are looked up.
        picks: The picks with their events' ids, such as PyOcto's assignments. For GaMMA's own assignments, which have
            no times, give `[picks, assignments]`.
        stations: The stations, as a DataFrame, a path or an ObsPy `Inventory`.
        columns: Your own names for columns, as `--columns` takes them, such as `{"events.time": "Origin"}`.
        database: The URL of a SeisComP database, in which origins and stations are looked up otherwise.
        threads: As for `relocate`.

    Returns:
        The catalog. Picks of unknown events or stations are left out, with a warning to the logger `rtdd`. It may have
        no picks, to be relocated by correlation times alone.

    Raises:
        InputError: If a file is wrong. The message gives the file, the line, what was found and what was expected.

    Example:
        ```python
        catalog = rtdd.read_catalog("station.dat,phase.dat")
        catalog = rtdd.read_catalog("events.xml", inventory="stations.xml")
        catalog = rtdd.read_catalog(events=events, picks=assignments, stations=stations)
        ```
    """
    is_table = source is None or any(isinstance(item, pd.DataFrame) for item in listed(events))
    stores = sources.extra_sources_of(None if is_table else events, inventory, database, columns)
    items = listed(source)
    for name, given in {"events": events if is_table else None, "picks": picks, "stations": stations}.items():
        for number, item in enumerate(parts := listed(given)):
            label = f"{name}[{number}]" if len(parts) > 1 else name
            items.append(dataframes.as_file(item, label, stores.columns) if isinstance(item, pd.DataFrame) else item)
    if not items:
        raise InputError("read_catalog: found no catalog, expected a source, or events=, picks= and stations=")
    with parallel.threads(threads):
        return read_with(items, replace(stores, picks_optional=True))


def read_with(source: CatalogSource, stores: ExtraSources) -> Catalog:
    """`read_catalog`, for a caller that has gathered the extra sources of origins and stations itself."""
    items = source if isinstance(source, list | tuple) else [source]
    files = sources.catalog_files([item for item in items if isinstance(item, str | os.PathLike)], stores)
    objects = [
        dataframes.as_file(item, f"DataFrame {number}", stores.columns) if isinstance(item, pd.DataFrame) else item
        for number, item in enumerate(items, 1)
        if not isinstance(item, str | os.PathLike)
    ]
    catalog = sources.read_catalog([*files, *objects], stores)
    return Catalog(catalog, [*files, *stores.files, *catalog.supplied.paths])


def as_obspy(catalog: tables.Catalog, relocation: Relocation | None) -> "obspy.Catalog":
    """The catalog by way of QuakeML, with the origins of the relocation if there is one."""
    import obspy

    from rtdd.workflows.results import xmlout

    return obspy.read_events(io.BytesIO(b"".join(xmlout.quakeml_text(catalog, relocation))), "QUAKEML")
