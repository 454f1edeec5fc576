"""Catalogs from whichever files a user has. A file is known by its first lines, not by its name."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rtdd.catalog import assembly
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Catalog, Events, Picks, StationCodes, Stations
from rtdd.formats.hypodd import events, phases, results, stations
from rtdd.formats.hypodd.maps import Maps
from rtdd.formats.hypodd.phases import PhaseFile
from rtdd.formats.locators import hypoinverse
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.fortran_records import as_number
from rtdd.formats.text.sheet import Sheet
from rtdd.support.arrays import Ints, as_index
from rtdd.support.errors import InputError, counted
from rtdd.support.text import is_parquet, is_xml, read_utf8

if TYPE_CHECKING:
    from rtdd.catalog.inventory import Inventory

log = logging.getLogger(__name__)

_CSV, _PHASES, _ARCHIVE, _LOCATED, _EVENTS, _GROWCLUST, _STATIONS, _SITES = (
    "CSV",
    "hypoDD phases",
    "a Hypoinverse archive",
    "hypoDD locations",
    "hypoDD events",
    "GrowClust events",
    "hypoDD stations",
    "Hypoinverse stations",
)
_EXPECTED = (
    "expected station.csv,event.csv,phase.csv; a phase file and its station file; SCML or QuakeML;"
    " a list of origins; or a folder that holds them. With correlation times, stations and events will do"
)


@dataclass(frozen=True)
class ExtraSources:
    """Where origins and stations are looked up, when a catalog's own files do not hold them."""

    events: Sequence[Any] = ()
    """Paths or ObsPy objects."""
    inventory: Sequence[Any] = field(default=(), repr=False)
    """Paths, ObsPy objects, or database URLs as text."""
    database: str = field(default="", repr=False)
    usual_stations: "Callable[[], Inventory] | None" = None
    """For events that bring none of their own, before the database is asked."""
    picks_optional: bool = False
    """Whether events and stations alone will do, because there are correlation times."""

    @property
    def files(self) -> list[Path]:
        return [source for source in (*self.events, *self.inventory) if isinstance(source, Path)]


@dataclass(frozen=True)
class _File:
    path: Path
    data: bytes

    @cached_property
    def kind(self) -> str:
        lines = [
            line
            for line in self.data[:10_000].decode(errors="ignore").split("\n")
            if line.strip()[:1] not in ("", "*", "$")
        ]
        plain = [line for line in lines if not line.lstrip().startswith("#")]
        if not lines or re.search(r"(?i)latitude|isotime|stationcode", "".join(plain[:20])):
            return _CSV
        words = lines[0].replace("#", "# ").replace(",", " ").split()
        numbers = [not math.isnan(as_number(word.partition(":")[0])) for word in words]
        if words[0] == "#" and len(words) > 10 and all(numbers[1:7]):
            return _PHASES
        if len(words) in (18, 24) and all(numbers[1:4] + numbers[10:16]):
            return _LOCATED
        if len(words) == 14 and all(numbers) and all(word.isdecimal() for word in words[:5]) and len(words[0]) == 4:
            return _GROWCLUST
        if len(words) in (10, 11) and all(numbers[:5]) and "." in words[2] and words[0].isdecimal():
            return _EVENTS
        if hypoinverse.is_archive(lines[0]):
            return _ARCHIVE
        if hypoinverse.is_station_file(lines[0]):
            return _SITES
        return _STATIONS if re.match(r"\s*\S+(\s+[-+−–]?[\d.:]+){2}(\s|$)", "".join(plain[:1])) else _CSV


def read(paths: Sequence[Path], picks_optional: bool = False) -> Catalog:
    """A list of hypoDD's locations among the files chooses the events, and replaces their places and times."""
    if any(map(is_parquet, paths)):
        return triplet.from_sheets([Sheet.open(path, *triplet.LAYOUTS) for path in paths], picks_optional)
    files = [_File(path, read_utf8(path)) for path in paths]
    kinds = [file.kind for file in files]

    def of(*wanted: str) -> list[_File]:
        return [file for file, kind in zip(files, kinds, strict=True) if kind in wanted]

    sheets, picked, sited = of(_CSV), of(_PHASES, _ARCHIVE), of(_CSV, _STATIONS, _SITES)
    located = of(_LOCATED, _EVENTS, _GROWCLUST)
    if picks_optional and len(files) == 2 and sited and not picked:
        return _without_picks(sited, located)
    if len(sheets) == 3 and len(files) == 3 + len(located[:1]):
        catalog = triplet.from_sheets(
            [Sheet(file.data, str(file.path), triplet.LAYOUTS) for file in sheets], picks_optional
        )
    elif len(picked) == len(sited) == 1 and len(located) < 2:
        catalog = _read_picks(picked[0], _read_stations(sited[0]), sited[0].kind)
    else:
        found = ", ".join(f"{file.path} ({kind})" for file, kind in zip(files, kinds, strict=True))
        raise InputError(f"found {counted(len(files), 'file')}: {found}; {_EXPECTED}")
    return _at_locations(catalog, _read_events(located[0]), located[0].path) if located else catalog


def _without_picks(sited: list[_File], located: list[_File]) -> Catalog:
    """Two files, of which one has the stations and the other the events."""
    if not located:
        sited.sort(key=lambda file: file.kind == _CSV and b"isotime" in file.data[:10_000].lower())
        listed = triplet.read_events(sited[1].path)
    else:
        listed = _read_events(located[0])
    return Catalog(_read_stations(sited[0]), listed, Picks.none())


def is_origin_list(path: Path) -> bool:
    """A file that is alone, and is no part of another kind of catalog."""
    if is_parquet(path):
        return False
    file = _File(path, read_utf8(path))
    if file.kind != _CSV:
        return False
    with suppress(InputError):
        Sheet(file.data, str(path), triplet.LAYOUTS)
        return bool(re.search(rb"(?i)(^|[,;\t\"])origin[,;\t\"\n]", file.data[:10_000]))
    return True


def read_stations(path: Path) -> Stations:
    return _read_stations(_File(path, read_utf8(path)))


def _read_stations(file: _File) -> Stations:
    if file.kind == _SITES:
        return hypoinverse.read_stations(file.data, str(file.path))
    if file.kind == _STATIONS:
        return stations.read(file.path, file.data).stations
    return triplet.read_stations(Sheet(file.data, str(file.path), [triplet.STATION]))


def read_events_alone(paths: Sequence[Path]) -> Events | None:
    """The events, if the only file is one of hypoDD's lists of them."""
    file = _File(paths[0], read_utf8(paths[0])) if len(paths) == 1 and not is_xml(paths[0]) else None
    return _read_events(file) if file and file.kind in (_LOCATED, _EVENTS) else None


def find_in(folder: Path) -> list[Path]:
    """The folder's CSV triplet; or else its one phase file and `station.dat`; or else its XML files."""
    phase_files = [*folder.glob("phase.dat"), *folder.glob("phase.dat.gz")] or sorted(folder.glob("*.pha"))
    try:
        return triplet.find_in(folder)
    except InputError:
        if len(phase_files) == 1 and (folder / "station.dat").is_file():
            return [folder / "station.dat", phase_files[0]]
        if files := xml_files_in(folder):
            return files
        raise


def xml_files_in(folder: Path) -> list[Path]:
    return sorted(
        path for path in folder.iterdir() if re.search(r"(?i)\.(xml|scml|sc3ml|qml|quakeml)(\.gz)?$", path.name)
    )


def picks_of(file: PhaseFile, station: Ints) -> Picks:
    """A weight becomes an uncertainty."""
    readings = file.readings
    uncertainty_s = phases.UNCERTAINTY_AT_FULL_WEIGHT_S / np.maximum(np.abs(readings.weight), 1e-9)
    times, no_channel = (
        file.listed.events.time[readings.event].shifted(readings.travel_time_s),
        Labels.filled("", len(readings)),
    )
    return Picks(readings.event, as_index(station), readings.phase, times, uncertainty_s, uncertainty_s, no_channel)


def _catalog_of(file: PhaseFile, site_list: Stations, codes: StationCodes) -> Catalog:
    """`codes` are each reading's."""
    readings, listed = file.readings, file.listed.events
    _, station = assembly.find_owners(listed.id[readings.event], codes, listed, site_list, file.where)
    if len(weightless := np.flatnonzero(readings.weight == 0)):
        log.warning(
            "%s left out: the weight is 0; for example %s", counted(len(weightless), "pick"), file.where(weightless[0])
        )
    return Catalog(site_list, listed, picks_of(file, station)[(station >= 0) & (readings.weight != 0)])


def read_picks(path: Path, site_list: Stations) -> Catalog:
    """A phase file or a Hypoinverse archive, whose stations are known."""
    if (file := _File(path, read_utf8(path))).kind not in (_PHASES, _ARCHIVE):
        raise InputError(f"{path}: expected SCML, QuakeML, a phase file or a Hypoinverse archive")
    return _read_picks(file, site_list, _CSV)


def _read_picks(picked: _File, site_list: Stations, sited: str) -> Catalog:
    """`sited` is the kind of file that the stations came from."""
    maps = Maps(picked.path.parent)
    if picked.kind == _ARCHIVE:
        file, codes = hypoinverse.read_archive(picked.data, str(picked.path))
    else:
        file = phases.read(picked.path, picked.data)
        codes = stations.labelled(file.readings.station)

    # Match by label, then give the stations the fullest codes that any file knows.
    row = assembly.stations_by_label(file.readings.station, site_list.codes)
    known = StationCodes.concatenate([site_list.codes, codes])
    catalog = _catalog_of(file, site_list, known[np.where(row >= 0, row, len(site_list) + np.arange(len(row)))])
    picks = maps.picks(
        catalog.picks, catalog.events.id[catalog.picks.event], site_list.codes.station[catalog.picks.station]
    )
    if sited == _STATIONS and picked.kind == _ARCHIVE:
        source = np.arange(len(site_list))
        source[row[row >= 0]] = len(site_list) + np.flatnonzero(row >= 0)
        site_list = replace(site_list, codes=known[source])
    elif sited == _STATIONS:
        site_list = replace(site_list, codes=maps.codes(site_list.codes.station))
    return Catalog(site_list, maps.events(catalog.events), picks)


def _read_events(file: _File) -> Events:
    if file.kind == _GROWCLUST:  # its lines are a phase file's headers, without their mark
        listed = phases.read(file.path, re.sub(rb"(?m)^(?=[ \t]*\d)", b"# ", file.data)).listed.events
    elif file.kind == _EVENTS:
        listed = events.read(file.path, file.data).events
    else:
        listed = results.read_events(file.path, file.data)
    return Maps(file.path.parent).events(listed)


def _at_locations(catalog: Catalog, located: Events, path: Path) -> Catalog:
    row = located.id.rows_in(catalog.events.id)
    if not (row >= 0).any():
        raise InputError(f"{path}: none of its events is in the catalog, such as {located.id.text(0)}")
    if len(lost := np.flatnonzero(row < 0)):
        log.warning(
            "%s: %s not in the catalog, such as %s", path, counted(len(lost), "event"), located.id.text(lost[0])
        )
    log.info(
        "%s gives the places and times of %s of %s",
        path,
        f"{(row >= 0).sum():,}",
        counted(len(catalog.events), "event"),
    )
    catalog, located = catalog.with_events(row[row >= 0]), located[row >= 0]
    return replace(catalog, events=replace(catalog.events, place=located.place, time=located.time))
