"""Writing rtdd's own format: scrtdd's three tables in CSV or Parquet, with a dt.cc beside them."""

from collections.abc import Mapping
from pathlib import Path

from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Events
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.render import with_extras
from rtdd.formats.writers import EventWriter, Export, Writer
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError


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
    output.csv(name, with_extras(triplet.event_columns(events), events.extra))


WRITERS = {"csv": Writer(_write_csv, EventWriter(_event_path, _write_events)), "parquet": Writer(_write_parquet)}
