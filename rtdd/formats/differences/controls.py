"""The data that growclust.inp or hypoDD.inp names. Their settings are not read, and their models are read elsewhere."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from rtdd.catalog.tables import Events, Stations, Supplied
from rtdd.formats.differences.kinds import Kind, kind_of
from rtdd.formats.hypodd import dtimes, events, stations
from rtdd.formats.locators import growclust
from rtdd.formats.readers import InputFile
from rtdd.formats.text.fortran_records import Record, Records
from rtdd.support.errors import InputError
from rtdd.support.text import read_utf8

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Named:
    """A control file's data. The lists are read when they are asked for."""

    events: Callable[[], Events]
    stations: Callable[[], Stations]
    supplied: Supplied
    """Its `differences` are the dt.ct, whether or not that will give picks."""


def read(file: InputFile) -> Named:
    """What a control file of either program names. Raises InputError if a file is missing."""
    return _growclust(file) if kind_of(file) is Kind.GROWCLUST_CONTROL else _hypodd(file)


def _growclust(file: InputFile) -> Named:
    records = Records(file.path, re.sub(rb"(?m)^[ \t]+\*", b"*", file.data), skip_blank=True)
    layout = _format(records.take("evlist_fmt"), "evlist_fmt", {1: "phase", 2: "GrowClust", 3: "Hypoinverse"})
    event_path = _existing(records.take("fin_evlist"), "the event list", file.path)
    with_elevations = _format(records.take("stlist_fmt"), "stlist_fmt", {1: "names", 2: "with elevations"}) == 2
    station_path = _existing(records.take("fin_stlist"), "the station list", file.path)
    _format(line := records.take("xcordat_fmt tdif_fmt"), "xcordat_fmt", {1: "text"})
    sign = line.choice("tdif_fmt", {12: "first event less second", 21: "second less first"})
    times_path = _existing(records.take("fin_xcordat"), "the differential times", file.path)
    supplied = Supplied(
        file.path, [times_path], [event_path, station_path], second_less_first=sign == 21, ignores_otc=True
    )
    return Named(
        lambda: growclust.read_events(InputFile(event_path), layout),
        partial(_growclust_stations, station_path, with_elevations),
        supplied,
    )


def _format(line: Record, name: str, meanings: dict[int, str]) -> int:
    if line.words[:1] == ["0"]:
        raise InputError(
            f"{line.where}: {name}: found 0, GrowClust's fixed-width or binary format, which rtdd does not read;"
            f" expected a file in format {' or '.join(map(str, meanings))}"
        )
    return line.choice(name, meanings)


def _growclust_stations(path: Path, with_elevations: bool) -> Stations:
    listed = stations.read(path, dtimes.without_networks(read_utf8(path))).stations
    if with_elevations:
        return listed
    log.info("%s is in GrowClust's station format 1, so all stations are at sea level", path)
    return replace(listed, elevation_m=np.zeros(len(listed)))


def _hypodd(file: InputFile) -> Named:
    from rtdd.formats.hypodd import control

    records = Records(file.path, file.data)
    _, (correlations, picks, *lists), _ = control.take_names(records)
    data = records.take("IDAT IPHA DIST").choice("IDAT", {1: "correlations", 2: "picks", 3: "both"})
    dt_cc, dt_ct = (
        [_existing(name, f"the {what} file", file.path)] if data & bit and (name.text.strip() or data == bit) else []
        for name, what, bit in ((correlations, "dt.cc", 1), (picks, "dt.ct", 2))
    )
    event_path, station_path = (
        _existing(name, f"the {what} file", file.path) for name, what in zip(lists, ("event", "station"), strict=True)
    )
    return Named(
        lambda: events.read_with_maps(InputFile(event_path)),
        lambda: stations.read(station_path).stations,
        Supplied(file.path, dt_cc, [event_path, station_path], differences=dt_ct),
    )


def _existing(line: Record, what: str, control: Path) -> Path:
    """Beside the control file first: the working folder may hold another study's files of the same usual names."""
    name = line.text.strip()
    for path in (control.parent / name, control.parent / f"{name}.gz", Path(name)):
        if name and path.is_file():
            return path
    raise line.error(what, name, "the name of a file that exists")
