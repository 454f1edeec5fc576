"""The picks of Nordic files, in the first layout and in Nordic2 (SEISAN 12), which one file may mix."""

import logging
import re
from dataclasses import replace

import numpy as np

from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.tables import StationCodes
from rtdd.formats.locators.coded import UNUSED_CODE
from rtdd.formats.readings import Readings, phase_labels, uncertainty_of_weight
from rtdd.formats.seisan.nordic import Bulletin
from rtdd.formats.text.fixed_columns import FixedLines, Span
from rtdd.support.arrays import Floats, Ints, Mask, differs_from_previous
from rtdd.support.errors import InputError, counted, shown

log = logging.getLogger(__name__)

WEIGHTS = np.array([1, 0.75, 0.5, 0.25])
"""Of the codes 0 to 3."""
HOUR, MINUTE = Span("the hour", 19, 20, 0, 0, 48), Span("the minute", 21, 22, 0, 0, 60)
SECOND = Span("the second", 23, 29, 0, -60, 9999)

_DIFFERENCE_CODE = 9
_NORDIC2_SHIFT = 8
_DIGITS = "0123456789"
_DAY_S = 86_400
# Amplitudes, ends of codas, back azimuths, spectra, and onsets with no name.
_NO_ARRIVAL = re.compile(r"I?A|IV|END|BAZ|SPEC|M[SBL]|$", re.IGNORECASE)


def read(bulletin: Bulletin, origin_time: Times, wanted: Mask) -> Readings:
    """The usable picks of the wanted events, under those events' numbers in the bulletin."""
    rows = bulletin.rows(" ")
    rows = rows[wanted[bulletin.event[rows]]]
    lines, event = bulletin.lines[rows], bulletin.event[rows]
    newer = _is_nordic2(bulletin, lines, event)
    # In the first layout, a phase of over four letters takes the weight's column.
    long = ~newer & ~lines.has(15, " " + _DIGITS)
    phase = lines.moved(np.where(newer, 16, 10)).cut(np.where(newer | long, 8, 4)).labels(1, 8)
    is_arrival = ~phase.isin(filter(_NO_ARRIVAL.match, phase.names))
    _refuse_cut_off(lines, newer)
    if others := int((~is_arrival).sum()):
        log.info("Passed over %s of amplitudes, codas, azimuths or onsets with no phase", counted(others, "line"))
    lines, phase = lines[is_arrival], phase[is_arrival]
    event, newer, long = event[is_arrival], newer[is_arrival], long[is_arrival]

    weight_column = np.where(newer, 25, np.where(long | lines.has(15, " ") & lines.has(9, _DIGITS), 9, 15))
    code = lines.moved(weight_column - 1).numbers(Span("the weight", 1, 1), 0).astype(np.int64)
    travel_s = _travel_times_s(lines, newer, origin_time[event])
    codes, channel = _codes(lines, newer)
    readings = Readings(
        *(event, codes, channel, phase_labels(phase), origin_time[event].shifted(np.nan_to_num(travel_s), 6)),
        *(uncertainty_of_weight(WEIGHTS)[np.minimum(code, UNUSED_CODE - 1)], lines.where),
    )
    # Code 9 says that the station's clock was wrong, which holds for its other phase too.
    site = event * len(codes.station.names) + codes.station.codes
    relative = np.isin(site, site[code == _DIFFERENCE_CODE])
    unused, timeless = ~relative & (code >= UNUSED_CODE), ~relative & (code < UNUSED_CODE) & np.isnan(travel_s)
    readings.count(relative, "weight code 9 says that only S-P is valid at the station")
    readings.count(unused, "a weight code of 4 or more")
    readings.count(timeless, "no time", logging.WARNING)
    return _with_networks(readings[~(relative | unused | timeless)])


def _refuse_cut_off(lines: FixedLines, newer: Mask) -> None:
    """A file that stops in the middle of a pick's time would give another time."""
    within = np.isin(lines.length - _NORDIC2_SHIFT * newer, range(HOUR.first, SECOND.last - 1))
    for row in np.flatnonzero(within & lines.ends_file())[:1]:
        found = shown(lines.text(row).strip())
        raise InputError(f"{lines.where(row)}: found {found}, expected a whole pick; is the file cut off?")


def _is_nordic2(bulletin: Bulletin, lines: FixedLines, event: Ints) -> Mask:
    """By where a line's minute ends. For one with no minute, by the column titles in its event's line of type 7."""
    titles, titled = bulletin.rows("7"), np.zeros(len(bulletin.origin), bool)
    titled[bulletin.event[titles]] = bulletin.lines[titles].labels(11, 14).isin(["NTLO"])
    first, second = (lines.has(MINUTE.last + shift, _DIGITS) for shift in (0, _NORDIC2_SHIFT))
    newer: Mask = np.where(first == second, titled[event], second)
    if newer.any():
        log.info("The picks are in the layout Nordic2" if newer.all() else "The picks mix Nordic and Nordic2")
    return newer


def _travel_times_s(lines: FixedLines, newer: Mask, origin_time: Times) -> Floats:
    """A pick has no date, and takes the one that puts it nearest to its origin. NaN for a pick with no time."""
    lines = lines.moved(_NORDIC2_SHIFT * newer)
    # Seconds of 100 and more run over into a column that is otherwise blank.
    lines = lines.cut(SECOND.last - ~lines.has(SECOND.last, _DIGITS))
    hour, minute, second = (lines.numbers(span, np.nan) for span in (HOUR, MINUTE, SECOND))
    clock_s = 3600 * np.nan_to_num(hour) + 60 * np.nan_to_num(minute) + np.nan_to_num(second)
    travel_s = clock_s - origin_time.seconds % _DAY_S - origin_time.nanos / 1e9
    travel_s -= _DAY_S * np.rint(travel_s / _DAY_S)
    return np.where(np.isnan(minute) & np.isnan(second), np.nan, travel_s)


def _codes(lines: FixedLines, newer: Mask) -> tuple[StationCodes, Labels]:
    """The first layout's components, such as `SZ`, are not channel codes, so those picks have none."""
    station = lines.labels(2, 6)
    for row in np.flatnonzero(station.isin([""]))[:1]:
        raise lines.error(row, Span("the station", 2, 6), "its code")
    if not newer.any():
        nothing = Labels.filled("", len(lines))
        return StationCodes(nothing, station, nothing), nothing
    lines = lines.cut(14 * newer)
    channel, network, location = lines.labels(7, 9), lines.labels(11, 12), lines.labels(13, 14)
    location = location.renamed("" if name == "--" else name for name in location.names)
    channel = channel.renamed(name if re.fullmatch(r"\w{3}", name) else "" for name in channel.names)
    return StationCodes(network, station, location), channel


def _with_networks(readings: Readings) -> Readings:
    """A pick with no network gets its station's commonest codes, or else the two layouts' picks would never pair."""
    codes = readings.codes
    bare = codes.network.isin([""])
    if bare.all() or not bare.any():
        return readings
    full = np.flatnonzero(~bare)
    _, first, count = np.unique(codes[full].keys(), return_index=True, return_counts=True)
    rows = full[first][np.lexsort((-count, codes.station.codes[full[first]]))]
    rows = rows[differs_from_previous(codes.station.codes[rows])]
    commonest = np.full(len(codes.station.names), -1)
    commonest[codes.station.codes[rows]] = rows
    row = commonest[codes.station.codes]
    return replace(readings, codes=codes[np.where(bare & (row >= 0), row, np.arange(len(row)))])
