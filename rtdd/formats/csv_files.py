"""rtdd's own format as the registry sees it: scrtdd's three tables in CSV or Parquet, with a dt.cc beside them."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Catalog, Events, Stations
from rtdd.formats.output import Output
from rtdd.formats.readers import InputFile, StationReader
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.sheet import Sheet
from rtdd.formats.writers import EventWriter, Export, Writer
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError

find_in = triplet.find_in


def read(paths: Sequence[Path], picks_optional: bool) -> Catalog:
    """The catalog in three files, each of which may be CSV or Parquet."""
    return triplet.from_sheets([Sheet.open(path, *triplet.LAYOUTS) for path in paths], picks_optional)


def _recognises(file: InputFile) -> bool:
    return bool(re.search(r"(?i)latitude|isotime|stationcode", "".join(file.uncommented[:20])))


def _read_stations(file: InputFile) -> Stations:
    return triplet.read_stations(Sheet(file.data, str(file.path), [triplet.STATION]))


def _write_csv(output: Output, export: Export) -> None:
    triplet.write(output, export.catalog)
    if export.times is None:
        return
    from rtdd.formats.hypodd import dtimes

    ids, codes = export.catalog.events.id, export.catalog.stations.codes
    labels = Labels.of(codes.name(row) for row in range(len(codes)))
    if any(" " in name or "," in name for name in (*ids.names, *labels.names)):
        raise InputError(
            "dt.cc cannot hold ids or codes with blanks or commas; keep the one that you have, with its maps"
        )
    output.pieces("dt.cc", dtimes.correlation_text(ids, labels, export.times, 9))


def _write_parquet(output: Output, export: Export) -> None:
    output.parquet = True
    _write_csv(output, export)


def _event_path(named: Path) -> Path:
    return named if named.suffix.lower() == ".csv" else named / "event.csv"


def _write_events(output: Output, name: str, events: Events, _: Mapping[str, Floats]) -> None:
    output.csv(name, triplet.event_columns(events))


READER = StationReader("CSV", _recognises, _read_stations)
"""Beside another format's picks, a CSV file holds the stations. `joining` reads three CSV files as one catalog."""
READERS = [READER]
WRITERS = {"csv": Writer(_write_csv, EventWriter(_event_path, _write_events)), "parquet": Writer(_write_parquet)}
