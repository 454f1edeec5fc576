"""scrtdd's catalog: the three CSV files of stations, events and phases."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd import geometry
from rtdd.catalog import assembly
from rtdd.catalog.columns import Labels
from rtdd.catalog.extras import Extras
from rtdd.catalog.tables import Catalog, Events, Picks, StationCodes, Stations
from rtdd.formats.output import Output
from rtdd.formats.text.numbers import Quantity, read_numbers
from rtdd.formats.text.render import Column, Numbers, with_extras
from rtdd.formats.text.sheet import Cells, Layout, Sheet
from rtdd.formats.text.timestamps import read_times
from rtdd.support.arrays import Floats, as_index
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

CODE_ALIASES = {
    "networkCode": ("network", "net"),
    "stationCode": ("station", "sta"),
    "locationCode": ("location", "loc"),
}
_PLACE_ALIASES = {"latitude": ("lat", "latitude deg"), "longitude": ("lon", "long", "longitude deg")}

STATION = Layout(
    "station",
    ("latitude", "longitude", "elevation", "networkCode", "stationCode"),
    ("locationCode",),
    CODE_ALIASES | _PLACE_ALIASES | {"elevation": ("elevation m", "elev")},
)
EVENT = Layout(
    "event",
    ("id", "isotime", "latitude", "longitude", "depth"),
    ("magnitude",),
    _PLACE_ALIASES
    | {"id": ("eventId",), "isotime": ("time", "origin time"), "depth": ("depth km",), "magnitude": ("mag",)},
)
PHASE = Layout(
    "phase",
    ("eventId", "isotime", "type", "networkCode", "stationCode"),
    ("lowerUncertainty", "upperUncertainty", "locationCode", "channelCode"),
    CODE_ALIASES | {"isotime": ("time",), "type": ("phase", "phaseType"), "channelCode": ("channel",)},
)
LAYOUTS = (STATION, EVENT, PHASE)

COORDINATES = {
    "latitude": Quantity("degrees from -90 to 90", -90, 90, hint="are latitude and longitude swapped?"),
    "longitude": Quantity("degrees from -180 to 360", -180, 360),
}
DEPTH = Quantity("km below sea level, from -20 to 6371", -20, 6371, hint="are the depths in metres?")
ELEVATION = Quantity("metres above sea level, from -20000 to 20000", -20_000, 20_000)
MAGNITUDE = Quantity("a number, or nothing", optional=True)
_UNCERTAINTY = Quantity("seconds, or nothing", optional=True)
_PREFIXES = ("", "reloc-", "merged-", "input-")
_DECIMALS = 12
_OF_A_RESULT = re.compile(
    r"relocated|cluster|v[ps]|usedInReloc|weight|(start|final)(Rms|Residual)|(pick|correlation)Equations"
    r"|(error|bootstrap|jackknife)(East|North|Depth|Time)|absoluteError(Horizontal|Depth)"
)


def file_names(prefix: str = "") -> list[str]:
    """The names of the station, event and phase files, with a prefix such as `reloc-`."""
    return [f"{prefix}{layout.kind}.csv" for layout in LAYOUTS]


def find_in(folder: Path) -> list[Path]:
    """The folder's triplet: the plain one if there is one, else that of a relocation, a merge or diagnostics.

    The list is empty if no three files have such names.
    """
    files = {path.name.lower(): path for path in sorted(folder.iterdir())}
    others = sorted({name.partition("event")[0] for name in files if "event" in name} - set(_PREFIXES))
    found = {}
    for prefix in (*_PREFIXES, *others):
        paths = []
        for layout in LAYOUTS:
            names = (
                f"{prefix}{layout.kind}{plural}.{end}" for end in ("csv", "csv.gz", "parquet") for plural in ("", "s")
            )
            paths += [files[name] for name in names if name in files][:1]
        if len(paths) == len(LAYOUTS):
            found[prefix] = paths
    if not found:
        return []
    prefix, *passed_over = found
    if passed_over and prefix not in _PREFIXES:
        raise InputError(
            f"{folder}: found several catalogs ({', '.join(f'{p}*' for p in found)}); name the three files"
        )
    if passed_over and prefix != "input-":
        log.info("%s holds several catalogs; reading %s", folder, ", ".join(path.name for path in found[prefix]))
    return found[prefix]


def catalog_of(
    stations: Stations, picks_optional: bool, event_table: Sheet, phase_table: Sheet | None = None
) -> Catalog:
    """The catalog in scrtdd's tables. A pick must have exactly the codes of its station."""
    cells = with_rows(event_table, "isotime", extras=True)
    events = replace(events_of(cells), extra=_own_columns(cells, "relocated"))
    if phase_table is None:
        return Catalog(stations, events, Picks.none())
    cells = phase_table.read(["isotime"], True) if picks_optional else with_rows(phase_table, "isotime", extras=True)
    phase_table.close()
    return Catalog(stations, events, _read_picks(cells, events, stations) if len(cells) else Picks.none())


def _own_columns(cells: Cells, mark_of_result: str) -> Extras:
    """The user's columns. Those that an earlier relocation added would not hold for the next one."""
    is_result = mark_of_result in cells.extra.names
    return cells.extra.without(lambda name: is_result and bool(_OF_A_RESULT.fullmatch(name)))


def read_events(path: Path) -> Events:
    """The events of an event file alone."""
    return events_of(with_rows(Sheet.open(path, EVENT), "isotime"))


def read_ids(cells: Cells, name: str) -> Labels:
    """Ids are text, but a column of whole numbers that was saved as `1.0, 2.0` means 1, 2."""
    ids = _filled(cells, name, "an event id")
    if all(text.endswith(".0") and text[:-2].isdecimal() for text in ids.names):
        return ids.renamed(text[:-2] for text in ids.names)
    return ids


def read_station_codes(cells: Cells) -> StationCodes:
    """The three codes in each row of a table. The location `--` is the empty one."""
    location = cells.labels["locationCode"]
    location = location.renamed("" if name == "--" else name for name in location.names)
    return StationCodes(cells.labels["networkCode"], _filled(cells, "stationCode", "a station code"), location)


def with_rows(sheet: Sheet, *packed: str, extras: bool = False) -> Cells:
    """The table's cells, as `Sheet.read` gives them. Raises InputError if it has no rows."""
    if not len(cells := sheet.read(packed, extras)):
        raise InputError(f"{sheet.source}: found a header alone, expected {sheet.layout.kind}s below it")
    return cells


def _filled(cells: Cells, name: str, expected: str) -> Labels:
    for row in np.flatnonzero(cells.labels[name].isin([""]))[:1]:
        raise cells.error(row, name, expected)
    return cells.labels[name]


def events_of(cells: Cells) -> Events:
    """The events in the cells of an event table. Raises InputError for a bad value or a repeated id."""
    quantities = COORDINATES | {"depth": DEPTH, "magnitude": MAGNITUDE}
    latitude, longitude, depth, magnitude = read_numbers(cells, quantities).values()
    ids = read_ids(cells, "id")
    assembly.refuse_repeated_ids(ids, cells.where)
    place = np.column_stack([latitude, geometry.wrap_longitude(longitude), depth])
    return Events(ids, read_times(cells, "isotime"), place, magnitude)


def read_uncertainties(cells: Cells) -> tuple[Floats, Floats]:
    """The picks' lower and upper uncertainties in s, with NaN for unknown ones. Equal columns are one array."""
    lower, upper = read_numbers(cells, dict.fromkeys(("lowerUncertainty", "upperUncertainty"), _UNCERTAINTY)).values()
    if len(negative := np.flatnonzero((lower < 0) | (upper < 0))):
        where = cells.where(negative[0])
        log.warning(
            "%s with a negative uncertainty, which is taken as unknown (%s)", counted(len(negative), "pick"), where
        )
        lower[negative] = upper[negative] = np.nan
    return lower, lower if np.array_equal(lower.view(np.int64), upper.view(np.int64)) else upper


def _read_picks(cells: Cells, events: Events, stations: Stations) -> Picks:
    lower, upper = read_uncertainties(cells)
    times, ids = read_times(cells, "isotime"), read_ids(cells, "eventId")
    event, station = assembly.find_owners(ids, read_station_codes(cells), events, stations, cells.where)
    phase, channel, extra = cells.labels["type"], cells.labels["channelCode"], _own_columns(cells, "usedInReloc")
    picks = Picks(as_index(event), as_index(station), phase, times, lower, upper, channel, extra)
    known = (event >= 0) & (station >= 0)
    return picks if known.all() else picks[known]


def write(output: Output, catalog: Catalog, prefix: str = "") -> None:
    """Write the three files of `file_names`, as Parquet if the output asks for that."""
    tables = (
        station_columns(catalog.stations),
        with_extras(event_columns(catalog.events) | origin_column(catalog), catalog.events.extra),
        with_extras(pick_columns(catalog), catalog.picks.extra),
    )
    for name, columns in zip(file_names(prefix), tables, strict=True):
        output.csv(output.large(name), columns)


def code_columns(codes: StationCodes) -> dict[str, Column]:
    """The columns networkCode, stationCode and locationCode, which several files share."""
    return {"networkCode": codes.network, "stationCode": codes.station, "locationCode": codes.location}


def station_columns(stations: Stations) -> dict[str, Column]:
    """The columns of station.csv."""
    return {
        "latitude": Numbers(stations.latitude, _DECIMALS),
        "longitude": Numbers(stations.longitude, _DECIMALS),
        "elevation": Numbers(stations.elevation_m, _DECIMALS - 3),
        **code_columns(stations.codes),
    }


def event_columns(events: Events, degree_decimals: int = _DECIMALS) -> dict[str, Column]:
    """The columns of event.csv. Depths in km get two decimals fewer than degrees, which is as fine."""
    return {
        "id": events.id,
        "isotime": events.time,
        "latitude": Numbers(events.place[:, 0], degree_decimals),
        "longitude": Numbers(events.place[:, 1], degree_decimals),
        "depth": Numbers(events.place[:, 2], degree_decimals - 2),
        "magnitude": Numbers(events.magnitude, 9),
    }


def origin_column(catalog: Catalog) -> dict[str, Column]:
    """The public id of each event's origin in the bulletin that it came from, if it did."""
    return {} if catalog.provenance is None else {"origin": Labels.of(catalog.provenance.origin_id.tolist())}


def pick_columns(catalog: Catalog) -> dict[str, Column]:
    """The columns of phase.csv."""
    picks = catalog.picks
    return {
        "eventId": catalog.events.id[picks.event],
        "isotime": picks.time,
        "lowerUncertainty": Numbers(picks.lower_uncertainty_s, 9),
        "upperUncertainty": Numbers(picks.upper_uncertainty_s, 9),
        "type": picks.phase,
        **code_columns(catalog.stations.codes[picks.station]),
        "channelCode": picks.channel,
    }
