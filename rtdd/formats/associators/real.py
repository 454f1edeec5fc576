"""REAL: phase_sel.txt, catalog_sel.txt, hypolocSA.dat and station.dat."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd import geometry
from rtdd.catalog import assembly
from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.extras import Extras
from rtdd.catalog.tables import Catalog, Events, StationCodes, Stations
from rtdd.formats import readings
from rtdd.formats.associators import runs
from rtdd.formats.associators.runs import Run
from rtdd.formats.readers import Companions, InputFile, PickReader, StationReader
from rtdd.formats.readings import Readings
from rtdd.formats.text import mixed_lines
from rtdd.formats.text.fortran_rows import Field, Lines, maybe_nan, skipped, text
from rtdd.formats.text.mixed_lines import optional_number
from rtdd.support.arrays import Floats, Ints
from rtdd.support.errors import InputError, counted, shown

log = logging.getLogger(__name__)

_DAY_S = 86_400
_NO_MAGNITUDE = -99
_LARGEST_REFINEMENT_S = 60
"""Annealing moves an origin time by a few seconds. An event with the same number that is further off is another."""

# A run may last for weeks, and REAL does not carry its days into the month. An origin just before the run's first
# midnight has negative seconds.
_TIME = (
    *(Field("year", "a year of four digits", 1000, 9999), Field("month", "1 to 12", 1, 12)),
    *(Field("day", "a day", 1, 400), Field("hour", "0 to 24", 0, 24)),
    *(Field("minute", "up to 60", -60, 60), Field("second", "up to 60", -60, 60)),
)
_NUMBER = text("number", "the event's number")
_SECONDS = Field("seconds of day", "seconds since midnight", -3600, 400 * _DAY_S)
_EVENT = (
    *(_NUMBER, *_TIME, _SECONDS, maybe_nan("residual"), *runs.PLACE),
    *map(optional_number, ("magnitude", "spread", "nP", "nS", "nP+S", "both", "gap")),
)
_FEWEST_ON_EVENT_LINE = 10
"""Values, with the clock as three. Picks have 7 or 9, and events 12 or more."""
_REFINED = (*_TIME, *runs.PLACE, maybe_nan("magnitude"), skipped("picks"), maybe_nan("gap"), maybe_nan("RMS"), _NUMBER)
_CODES = (text("network", "a network code"), text("station", "a station code"))
_PICK = (
    *(*_CODES, text("phase", "P or S"), _SECONDS, skipped("travel time"), maybe_nan("amplitude")),
    *(skipped("residual"), optional_number("weight")),
)
_STATION = (
    *(runs.LONGITUDE, replace(runs.LATITUDE, expected="degrees from -90 to 90; the longitude comes first")),
    *(*_CODES, skipped("channel"), Field("elevation", "km above sea level, from -12 to 9; are they metres?", -12, 9)),
)

_DECIMAL = r"[-+−]?\d+\.?\d*"
_EVENT_LINE = re.compile(
    rf"\s*\d+\s+\d{{4}}\s+\d\d?\s+\d+\s+\d\d?:-?\d\d?:{_DECIMAL}(\s+({_DECIMAL}|-?nan)){{5}}(\s|$)"
)
# GrowClust's list of events has 14 numbers too, but errors in km where this has a count of picks and a gap.
_REFINED_LINE = re.compile(
    rf"\s*\d{{4}}(\s+-?\d+){{4}}(\s+{_DECIMAL}){{4}}\s+\S+\s+([3-9]|[1-9]\d+)\s+[1-9]\d+\.\d+\s+\S+\s+\d+\s*$"
)
_STATION_LINE = re.compile(rf"\s*({_DECIMAL}\s+){{2}}(\S+\s+){{2}}\S*[A-Za-z?*]\S*\s+{_DECIMAL}\s*$")
_PICK_LINE = re.compile(r"\s*\S+\s+\S+\s+[A-Za-z]\w*\s+[-\d]")


def read(files: Sequence[InputFile], companions: Companions) -> Catalog:
    """The catalog of any number of runs. Files like hypolocSA.dat choose its events, and give their locations."""
    refined = [file for file in files if _is_refined(file)]
    phases, lists = _phase_files(files), [file for file in files if _is_selection(file) and not _has_picks(file)]
    if phases and lists:
        log.info("%s is not used: the file of picks has the events too", readings.names_of(lists))
    log.info(
        "REAL's depths are taken as km below sea level. Unless it was told to use elevations, they count from the"
        " stations, so the events start too deep by the stations' height"
    )
    if not phases and refined:
        (events, where, picks), file = runs.joined([_read_refined(file) for file in refined])
        return readings.assemble(readings.kept_apart(events, file, where), picks, companions, files)
    (events, where, picks), file = runs.joined([_read_selection(file) for file in phases or lists])
    # Until here the column has held the weights, so that the log speaks of all files at once.
    picks = runs.scored(picks, picks.uncertainty_s)
    apart = readings.kept_apart(events, file, where)
    catalog = readings.assemble(apart, picks, companions, files)
    if refined:
        return _at_refined(catalog, events.id, runs.joined([_read_refined(file) for file in refined])[0], where)
    if unused := next(files[0].path.parent.glob("*hypolocSA*"), None) if files[0].content is None else None:
        log.info("The events start at REAL's grid locations; name %s too to start at its refined ones", unused)
    return catalog


def _times(lines: Lines) -> Times:
    year, month, day, hour, minute, second = (lines[field.name] for field in _TIME)
    return Times.from_calendar(year, month, day, 3600 * hour + 60 * minute).shifted(second)


def _events(lines: Lines, residual_s: Floats, gap: Floats) -> Events:
    magnitude = np.where(lines["magnitude"] > _NO_MAGNITUDE, lines["magnitude"], np.nan)
    columns = {"real_residual_s": residual_s, "real_gap_deg": gap}
    extra = Extras.of({name: column for name, column in columns.items() if not np.isnan(column).all()})
    return Events(lines.labels("number"), _times(lines), runs.place_of(lines), magnitude, extra)


def _read_selection(file: InputFile) -> Run:
    """phase_sel.txt or catalog_sel.txt. The picks have their weights in place of uncertainties."""
    lines = mixed_lines.split(file.data, str(file.path), commas=False)
    is_event = lines.count >= _FEWEST_ON_EVENT_LINE
    heads, rows = lines.read(is_event, _EVENT), lines.read(~is_event, _PICK)
    # Before 2021 the gap stood where the count of stations with both phases stands now.
    events = _events(heads, heads["residual"], np.where(np.isnan(heads["gap"]), heads["both"], heads["gap"]))
    event, phase = runs.owners(is_event, rows), readings.phase_labels(rows.labels("phase"))
    for row in np.flatnonzero(phase.isin(name for name in phase.names if not name[0].isalpha()))[:1]:
        raise InputError(f"{rows.where(row)}: phase: found {shown(phase.text(row))}, expected P or S")
    if len(rows):
        _check_counts(heads, np.bincount(event, minlength=len(heads)))
    time = Times(_midnights_s(heads, events.time)[event], np.zeros(len(rows), np.int32)).shifted(rows[_SECONDS.name], 6)
    extra = Extras.of({name: rows[name] for name in ("weight", "amplitude") if not np.isnan(rows[name]).all()})
    picks = Readings(event, _codes(rows), Labels.filled("", len(rows)), phase, time, rows["weight"], rows.where, extra)
    return Run(events, heads.where, picks)


def _midnights_s(heads: Lines, origin: Times) -> Ints:
    """For each event, the midnight from which its run counts seconds."""
    days = (origin.epoch_s() - heads[_SECONDS.name]) / _DAY_S
    for row in np.flatnonzero(np.abs(days - np.rint(days)) * _DAY_S > 0.011)[:1]:
        raise InputError(
            f"{heads.where(row)}: {_SECONDS.name}: found {heads[_SECONDS.name][row]:.3f}, expected the same time as"
            " the clock before it, because the picks count from the same midnight"
        )
    return np.rint(days).astype(np.int64) * _DAY_S


def _check_counts(heads: Lines, counts: Ints) -> None:
    if len(odd := np.flatnonzero(np.abs(heads["nP+S"] - counts) > 0)):
        log.warning(
            "%s with another number of picks than REAL wrote, so the file was edited or cut off; for example %s has"
            " %d, not %d",
            *(counted(len(odd), "event"), heads.where(odd[0]), counts[odd[0]], heads["nP+S"][odd[0]]),
        )


def _read_refined(file: InputFile) -> Run:
    lines = mixed_lines.split(file.data, str(file.path), commas=False)
    rows = lines.read(lines.count > 0, _REFINED)
    return Run(_events(rows, rows["RMS"], rows["gap"]), rows.where, runs.no_picks())


def _at_refined(catalog: Catalog, numbers: Labels, refined: Run, where: assembly.Where) -> Catalog:
    """The events that were refined, at their new places and times. Numbers restart, so the time must match too."""
    events, count = refined.events, len(numbers)
    code = Labels.concatenate([numbers, events.id]).codes
    time_s = np.concatenate([catalog.events.time.epoch_s(), events.time.epoch_s()])
    order = np.lexsort((time_s, code))
    close = (np.diff(code[order]) == 0) & (np.diff(time_s[order]) < _LARGEST_REFINEMENT_S)
    own, other = np.sort([order[:-1][close], order[1:][close]], axis=0)
    for at in np.flatnonzero(own >= count)[:1]:
        raise InputError(f"{refined.where(other[at] - count)} repeats {refined.where(own[at] - count)}")
    order = np.argsort(own)
    own, other = own[order], other[order] - count
    for row in np.setdiff1d(np.arange(len(events)), other)[:1]:
        lost = f"{counted(len(events) - len(other), 'refined event')} that no file of picks has at that number and time"
        if not len(own):
            raise InputError(f"{refined.where(row)}: found {lost}; expected the files of the same runs")
        log.warning("Found %s; for example %s", lost, refined.where(row))
    for row in np.setdiff1d(np.arange(count), own)[:1]:
        log.warning("%s left out: no refined location; for example %s", counted(count - len(own), "event"), where(row))
    log.info("%s start at REAL's refined locations; the picks keep their times", counted(len(own), "event"))
    catalog, events = catalog.with_events(own), events[other]
    extra = events.extra.beside(catalog.events.extra)
    return replace(catalog, events=replace(catalog.events, place=events.place, time=events.time, extra=extra))


def _codes(rows: Lines) -> StationCodes:
    return StationCodes(rows.labels("network"), rows.labels("station"), Labels.filled("", len(rows)))


def read_stations(file: InputFile) -> Stations:
    """REAL's station.dat, which has the longitude first and the elevation in km."""
    lines = mixed_lines.split(file.data, str(file.path), commas=False)
    rows = lines.read(lines.count > 0, _STATION)
    longitude, elevation_m = geometry.wrap_longitude(rows["longitude"]), np.round(1000 * rows["elevation"], 6)
    return assembly.distinct_stations(Stations(_codes(rows), rows["latitude"], longitude, elevation_m), rows.where)


def _begins_with(line: re.Pattern[str], file: InputFile) -> bool:
    return bool(line.match("".join(file.uncommented[:1])))


def _is_selection(file: InputFile) -> bool:
    return _begins_with(_EVENT_LINE, file)


def _is_refined(file: InputFile) -> bool:
    return _begins_with(_REFINED_LINE, file)


def _is_stations(file: InputFile) -> bool:
    return _begins_with(_STATION_LINE, file)


def _has_picks(file: InputFile) -> bool:
    return any(map(_PICK_LINE.match, file.uncommented))


def _phase_files(files: Sequence[InputFile]) -> list[InputFile]:
    return [file for file in files if _is_selection(file) and _has_picks(file)]


def _in_folder(files: Sequence[InputFile]) -> Sequence[InputFile]:
    return _phase_files(files) or [file for file in files if _is_selection(file)] or files


def find_in(folder: Path) -> list[Path]:
    """The stations and picks in a folder, or in its folders of days, where REAL has also left hypophase.dat.

    That file repeats the picks in hypoDD's format, and would otherwise count as a rival catalog.
    """
    if not any(any(folder.glob(f"{level}*hypophase*")) for level in ("", "*/")):
        return []

    def named(pattern: str) -> list[InputFile]:
        return [
            InputFile(path) for path in sorted(folder.glob(pattern)) if path.name[0] != "." and path.name[-1] != "~"
        ]

    stations = [*filter(_is_stations, named("*sta*"))] or [*filter(_is_stations, named("*/*sta*"))]
    phases = _phase_files(named("*phase_sel*")) or _phase_files(named("*/*phase_sel*"))
    return [file.path for file in (*stations, *phases)] if stations and phases else []


READERS = [
    PickReader(
        "REAL's output",
        lambda file: _is_selection(file) or _is_refined(file),
        read,
        has_events=True,
        in_folder=_in_folder,
        kind_of=lambda file: "events and picks" if _has_picks(file) else "events",
    ),
    StationReader("REAL's stations", _is_stations, read_stations),
]
