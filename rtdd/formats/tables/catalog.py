"""One catalog from tables of events and of picks, of one run of a program or of many."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rtdd.catalog import assembly
from rtdd.catalog.tables import Catalog, Events, Picks
from rtdd.formats import readings
from rtdd.formats.readers import Companions, InputFile, PickReader
from rtdd.formats.scrtdd import triplet
from rtdd.formats.tables import events as event_tables
from rtdd.formats.tables import layouts, picks, stations
from rtdd.formats.tables.events import EventTable
from rtdd.formats.tables.layouts import ASSIGNMENTS, EVENTS, LOCAL_EVENTS, LOCAL_STATIONS, LOOSE_PICKS, PICKS
from rtdd.formats.text.sheet import Layout, Sheet
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError
from rtdd.support.text import plain_name

log = logging.getLogger(__name__)

_ROUND = re.compile(r"_sst_(\d+)")
"""In the names of the files that ADLoc writes for each round of station terms."""


def _having(files: Sequence[InputFile], *wanted: Layout) -> list[InputFile]:
    return [file for file in files if layouts.has_layout(file, *wanted)]


def _header(file: InputFile) -> Sheet:
    sheet = layouts.header_of(file)
    assert sheet is not None
    return sheet


def read(files: Sequence[InputFile], companions: Companions) -> Catalog:
    """The catalog in any tables of events and picks, with perhaps one of stations that has only local coordinates."""
    event_files, pick_files = _having(files, EVENTS, LOCAL_EVENTS), _having(files, PICKS)
    _refuse_unused_names([*files, *companions.station_files])
    if _is_triplet(event_files, pick_files, files, companions):
        sheets = (layouts.sheet_of(file, triplet.EVENT, triplet.PHASE) for file in (*event_files, *pick_files))
        sites = stations.read(companions.station_files[0], whole_codes=True)
        return triplet.catalog_of(sites, companions.picks_optional, *sheets)
    if programs := sorted(set(map(layouts.program_of, files)) - {"", "rtdd"}):
        log.info("The tables have the columns of %s", " and ".join(programs))

    pick_tables = [picks.read(file, _header(file).layout) for file in pick_files] + _assigned_picks(files)
    if event_files:
        tables = [event_tables.read(file, _keyed_as(pick_files, file)) for file in event_files]
    elif len(companions.events):
        tables = [EventTable(companions.events, None, lambda row: f"event {row + 1}")]
    else:
        tables, pick_tables = _from_merged(pick_files, pick_tables, files)
    if not sum(len(table.events) for table in tables):
        raise InputError(f"{readings.names_of(event_files or files)}: found a header alone, expected events below it")
    tables, companions = _with_latitudes(tables, files, companions)

    events, counts = Events.concatenate([table.events for table in tables]), [len(table.events) for table in tables]
    where = readings.joined_where([table.where for table in tables], counts)
    apart = readings.kept_apart(events, np.repeat(np.arange(len(tables)), counts), where)
    if not sum(len(table.readings) for table in pick_tables):
        if pick_files and not companions.picks_optional:
            raise InputError(f"{readings.names_of(pick_files)}: found a header alone, expected picks below it")
        return Catalog(companions.stations, apart, Picks.none())
    listed = picks.of_events(pick_tables, events, len(pick_tables) > 1 or apart is not events)
    return readings.assemble(apart, listed, companions, files)


def _is_triplet(
    event_files: list[InputFile], pick_files: list[InputFile], files: Sequence[InputFile], companions: Companions
) -> bool:
    """Whether these are scrtdd's files, whose picks must have exactly the codes of their stations, as there."""
    if len(event_files) != 1 or len(pick_files) > 1 or len(files) != 1 + len(pick_files) or files[0].columns:
        return False
    tables = [*companions.station_files, *event_files, *pick_files]
    for file, layout in zip(tables, triplet.LAYOUTS, strict=False):
        sheet = layouts.header_of(file)
        if sheet is None or not {*layout.required} <= {*(found := layout.find(sheet.header))}:
            return False
        if (
            layouts.program_of(file) != "rtdd"
            and layout is not triplet.STATION
            and (
                layouts.program_of(file)
                or sheet.has("score")
                or sheet.header[found["isotime"][0]] != sheet.name_of("isotime")
            )
        ):
            return False
    return len(companions.station_files) == 1 and companions.inventory is None


def _refuse_unused_names(files: Sequence[InputFile]) -> None:
    present = {plain_name(name) for sheet in filter(None, map(layouts.header_of, files)) for name in sheet.header}
    for _, key, names in files[0].columns.entries:
        for name in names.split("+"):
            if plain_name(name) not in present:
                raise InputError(f"--columns {key}={names}: found no column {name} in {readings.names_of(files)}")


def _keyed_as(pick_files: Sequence[InputFile], file: InputFile) -> Layout:
    """The layout of a table of events. If it has several ids, the one that the picks have too counts."""
    layout = _header(file).layout
    if not pick_files or "id" in layout.preferred or layouts.program_of(file) == "rtdd":
        return layout
    return layouts.with_names(layout, {"id": [_header(pick_files[0]).name_of("eventId")]})


def _assigned_picks(files: Sequence[InputFile]) -> list[picks.PickTable]:
    """GaMMA's raw assignments, each with the picks that went into that run. They pair in the order of their paths."""
    loose, assignments = _having(files, LOOSE_PICKS), _having(files, ASSIGNMENTS)
    if len(loose) < len(assignments):
        raise InputError(
            f"{readings.names_of(assignments)}: found assignments, which have no times; give the picks that went into"
            " GaMMA too, one table for each"
        )
    if len(loose) > len(assignments):
        raise InputError(
            f"{readings.names_of(loose)}: found picks with no column eventId or event_index; give the associator's"
            f" table of picks, or GaMMA's assignments too. {loose[0].columns.HOW}"
        )
    return [picks.read(file, _header(file).layout, owners) for file, owners in zip(loose, assignments, strict=True)]


def _event_layout_within(file: InputFile) -> Layout | None:
    """The layout of the events in a table of picks, if it has their columns too, with a time of their own."""
    sheet = _header(file)
    for layout in layouts.layouts_for(file.columns):
        layout = layouts.with_names(layout, {"id": [sheet.name_of("eventId")]})
        found = layout.find(sheet.header)
        if layout.kind == "event" and {*layout.required} <= {*found}:
            return layout if sheet.header[found["isotime"][0]] != sheet.name_of("isotime") else None
    return None


def _from_merged(
    pick_files: list[InputFile], pick_tables: list[picks.PickTable], files: Sequence[InputFile]
) -> tuple[list[EventTable], list[picks.PickTable]]:
    """The events of tables that have them beside their picks, and the picks without the events' columns."""
    found = list(map(_event_layout_within, pick_files))
    if not found or None in found:
        raise InputError(
            f"{readings.names_of(files)}: found no events; expected a table with their id, time, latitude, longitude"
            f" and depth too. {files[0].columns.HOW}"
        )
    tables, own_picks = [], []
    for file, layout, table in zip(pick_files, found, pick_tables, strict=False):
        assert layout is not None
        events, shared = event_tables.once_each(event_tables.read(file, layout))
        header, key = _header(file).header, _header(file).name_of("eventId")
        theirs = {*shared, *(header[at] for (at, *_) in layout.find(header).values())} - {key}
        tables.append(events)
        extra = table.readings.extra.without(theirs.__contains__)
        own_picks.append(table._replace(readings=replace(table.readings, extra=extra)))
    return tables, own_picks


def _with_latitudes(
    tables: list[EventTable], files: Sequence[InputFile], companions: Companions
) -> tuple[list[EventTable], Companions]:
    """Events and stations that have only x and y get their latitudes from those that have both."""
    local_stations = _having(files, LOCAL_STATIONS)
    local = [bool(np.isnan(table.events.place).any()) for table in tables]
    if not local_stations and not any(local):
        return tables, companions
    to_degrees = _projection(tables, local, files, companions)
    for table in (table for table, is_local in zip(tables, local, strict=True) if is_local):
        assert table.xy_km is not None
        table.events.place[:, :2] = to_degrees(table.xy_km)
    if any(local):
        log.info("The events' z is taken as km below sea level")
    listed = [companions.stations, *(stations.read_local(file, to_degrees) for file in local_stations)]
    return tables, replace(companions, stations=assembly.first_listed(listed))


def _projection(
    tables: list[EventTable], local: list[bool], files: Sequence[InputFile], companions: Companions
) -> Callable[[Floats], Floats]:
    from rtdd.formats.tables.projection import fitted_projection

    for file in companions.station_files:
        if (points := stations.both_coordinates(file)) is not None:
            return fitted_projection(points[:, :2], points[:, 2:], str(file.path))
    for table, is_local in zip(tables, local, strict=True):
        if table.xy_km is not None and not is_local and np.isfinite(table.xy_km).all():
            return fitted_projection(table.xy_km, table.events.place[:, :2], table.where(0).rpartition(",")[0])
    raise InputError(
        f"{readings.names_of(files)}: found x and y, but nothing that tells their projection; expected latitude and"
        " longitude beside x and y in the table of stations, or in that of events"
    )


def _in_folder(files: Sequence[InputFile]) -> Sequence[InputFile]:
    """The last stage of the work: ADLoc's tables before the associator's, and either before the picker's."""
    located = [file for file in files if layouts.program_of(file) == "ADLoc"]
    if _having(located, EVENTS) and _having(located, PICKS):
        rounds = [int(match[1]) if (match := _ROUND.search(file.path.name)) else np.inf for file in located]
        return [file for file, number in zip(located, rounds, strict=True) if number == max(rounds)]
    unused = (LOOSE_PICKS, ASSIGNMENTS) if _having(files, PICKS) or not _having(files, ASSIGNMENTS) else ()
    files = [file for file in files if not layouts.has_layout(file, *unused)]
    if merged := [file for file in _having(files, PICKS) if _event_layout_within(file)]:
        apart = [file for file in files if file not in merged]
        files = apart if _having(apart, PICKS) and _having(apart, EVENTS, LOCAL_EVENTS) else files
    named = [file for file in files if layouts.program_of(file) not in ("", "rtdd")]
    if _having(named, EVENTS, LOCAL_EVENTS):  # a reference catalog may lie beside the program's own
        files = [file for file in files if file in named or not layouts.has_layout(file, EVENTS)]
    return files if len(files) > len(_having(files, LOCAL_STATIONS)) else []


def _recognises(file: InputFile) -> bool:
    return layouts.has_layout(file, PICKS, EVENTS, LOCAL_EVENTS, ASSIGNMENTS, LOOSE_PICKS, LOCAL_STATIONS)


def _kind_of(file: InputFile) -> str:
    return {"phase": "picks", "picker's": "picks of no event"}.get(kind := _header(file).layout.kind, f"{kind}s")


find_in = triplet.find_in
READERS = [PickReader("a table", _recognises, read, has_events=True, in_folder=_in_folder, kind_of=_kind_of)]
