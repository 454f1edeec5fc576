"""dt.ct and dt.cc: a header for each pair of events, and a line for each of its differential times."""

import logging
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from rtdd.catalog.assembly import stations_by_label
from rtdd.catalog.columns import Labels
from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.tables import Catalog
from rtdd.formats.hypodd.events import plain_ids
from rtdd.formats.hypodd.maps import Maps
from rtdd.formats.hypodd.phases import OTHER_WAVE, PHASE, STATION, WEIGHT, Readings, waves_of
from rtdd.formats.hypodd.stations import LABEL_WIDTH
from rtdd.formats.text import fortran_faults, fortran_rows
from rtdd.formats.text.fortran_rows import Field, Scanned
from rtdd.formats.text.render import Column, Numbers, grouped, padded
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Ints, as_index, differs_from_previous, join_keys
from rtdd.support.errors import InputError, counted, shown
from rtdd.support.text import read_utf8

log = logging.getLogger(__name__)

_IDS = (fortran_rows.text("ID1", "an event id"), fortran_rows.text("ID2", "an event id"))
_SECONDS = ("a time in seconds", -1e6, 1e6)
_CT_ROW = (STATION, Field("TT1", *_SECONDS), Field("TT2", *_SECONDS), WEIGHT, PHASE)
_CC_HEADER, _CC_ROW = (*_IDS, Field("OTC", *_SECONDS, default=0)), (STATION, Field("DT", *_SECONDS), WEIGHT, PHASE)
_UNKNOWN_CORRECTION = -999
_NETWORK = re.compile(rb"(?m)^\w\w[ \t]+(?=\w*[A-Za-z]\w*([ \t]+[-+\d.]+){2})")
_WAVES = ("P", "S")

Finder = Callable[[Labels], Ints]
"""For each id or label, the row of its event or station, or -1."""


@dataclass(frozen=True)
class DifferenceFile:
    """The usable content of dt.ct or dt.cc, and counts of the rest."""

    times: DifferentialTimes
    """Those whose events and station are known, in the file's order."""
    left_out: dict[str, int]
    """How many others there are, by cause."""
    pairs_without_correction: int
    """How many pairs have an origin time correction (OTC) of -999, which means unknown."""
    travel_times_s: Floats
    """The two rows TT1 and TT2, with a column for each of `times` if they were asked for."""

    @property
    def main_cause(self) -> str:
        """Why times were left out, for the message that none is left."""
        return f"for most, {max(self.left_out, key=self.left_out.__getitem__)}" if self.left_out else "it has none"


def without_networks(data: bytes) -> bytes:
    """GrowClust's stations or times without the network code that may stand before each station's."""
    return _NETWORK.sub(b"", data) if _NETWORK.search(data[:10_000]) else data


def read(
    path: Path,
    correlated: bool,
    find_events: Finder,
    find_stations: Finder,
    *,
    ignore_otc: bool = False,
    travel_times: bool = False,
    lenient: bool = False,
) -> DifferenceFile:
    """Read dt.cc if `correlated`, where a time is DT − OTC, or else dt.ct, where it is TT1 − TT2.

    Times that cannot be used are left out with a warning. With `lenient`, so are those with an impossible value.
    """
    header, row = (_CC_HEADER, _CC_ROW) if correlated else (_IDS, _CT_ROW)
    scan = partial(fortran_faults.scan, nouns=("pair", "differential time")) if lenient else fortran_rows.scan
    scanned = headers, start, rows = scan(without_networks(read_utf8(path)), str(path), header, row)
    phase, labels, sizes = rows.labels("PHA"), rows.labels("STA"), np.diff(start)
    wave, station = waves_of(phase), find_stations(labels)
    first, second = (find_events(headers.labels(name)) for name in ("ID1", "ID2"))
    unknown_event = np.repeat((first < 0) | (second < 0), sizes)
    # hypoDD does not look at the phase of a time that it has no use for.
    for bad in np.flatnonzero((wave == OTHER_WAVE) & ~(lenient & (unknown_event | (station < 0))))[:1]:
        raise InputError(f"{rows.where(bad)}: PHA: found {shown(phase.text(bad))}, expected P or S")
    correction_s = headers["OTC"] if correlated and not ignore_otc else np.zeros(len(headers))
    uncorrected = np.abs(correction_s - _UNKNOWN_CORRECTION) < 0.001
    causes = {
        "an event is not in the event list": unknown_event,
        "OTC is -999": np.repeat(uncorrected, sizes),
        "an event is paired with itself": np.repeat(first == second, sizes),
        "the station is not in the station list": station < 0,
    }
    kept, left_out = np.ones(len(rows), bool), {}
    for cause, applies in causes.items():
        if len(lost := np.flatnonzero(applies & kept)):
            log.warning(
                "%s left out: %s; for example %s",
                counted(len(lost), "differential time"),
                cause,
                _name(scanned, lost[0]),
            )
            left_out[cause], kept[lost] = len(lost), False
    time_s = rows["DT"] - np.repeat(correction_s, sizes) if correlated else rows["TT1"] - rows["TT2"]
    event1, event2 = (np.repeat(as_index(side), sizes) for side in (first, second))
    weight = rows["WGHT"].astype(np.float32)
    times = DifferentialTimes(event1, event2, as_index(station), wave, time_s, weight, np.full(len(rows), correlated))
    both_s = np.array([rows["TT1"][kept], rows["TT2"][kept]]) if travel_times else np.zeros((2, 0))
    return DifferenceFile(times[kept] if left_out else times, left_out, int(uncorrected.sum()), both_s)


def finder(names: Labels, numeric: bool = False) -> Finder:
    """A function that finds ids or labels among `names`. With `numeric`, `007` also finds `7`."""

    def find(wanted: Labels) -> Ints:
        rows = wanted.rows_in(names)
        return (
            np.where(rows < 0, plain_ids(wanted).rows_in(plain_ids(names)), rows)
            if numeric and (rows < 0).any()
            else rows
        )

    return find


def finders(catalog: Catalog, maps: Maps) -> tuple[Finder, Finder]:
    """Those for a catalog's events and for its stations, with the help of the maps that lie beside the times."""
    by_id, codes = finder(catalog.events.id, numeric=True), catalog.stations.codes
    has_picks = np.bincount(catalog.picks.station, minlength=len(codes)) > 0

    def find_events(ids: Labels) -> Ints:
        mapped = by_id(maps.ids(ids))
        return np.where(mapped >= 0, mapped, by_id(ids))

    def find_stations(labels: Labels) -> Ints:
        distinct = Labels.of(labels.names)
        mapped = maps.codes(distinct).rows_in(codes)
        return np.where(mapped >= 0, mapped, stations_by_label(distinct, codes, has_picks))[labels.codes]

    return find_events, find_stations


def _name(scanned: Scanned, row: int) -> str:
    headers, start, rows = scanned
    pair = np.searchsorted(start, row, "right") - 1
    first, second = (headers.words[int(headers[name][pair])] for name in ("ID1", "ID2"))
    return f"{rows.words[int(rows['STA'][row])]} for events {first} and {second} ({rows.where(row)})"


def _pair_header(first: Labels, second: Labels) -> list[Column]:
    return [Labels.filled("#", len(first)), padded(first, -9), padded(second, -9)]


def catalog_text(ids: Labels, readings: Readings, first: Array, second: Array) -> Iterator[Array]:
    """The text of dt.ct for pairs of readings, of which those of one pair of events must follow each other."""
    event1, event2 = parallel.take(readings.event, first), parallel.take(readings.event, second)
    heads = np.flatnonzero(differs_from_previous(event1) | differs_from_previous(event2))
    weight, labels, wave = (
        np.abs(readings.weight).astype(np.float32),
        padded(readings.station, LABEL_WIDTH),
        waves_of(readings.phase),
    )

    def rows(own: slice) -> list[Column]:
        one, other = first[own].astype(np.intp), second[own].astype(np.intp)
        return [
            labels[one],
            *(Numbers(readings.travel_time_s[side], 3, 7) for side in (one, other)),
            Numbers((weight[one] + weight[other]) / 2, 4, 6),
            Labels(as_index(wave[one]), _WAVES),
        ]

    return grouped(_pair_header(ids[event1[heads]], ids[event2[heads]]), np.append(heads, len(first)), rows)


def correlation_text(ids: Labels, labels: Labels, times: DifferentialTimes, decimals: int = 6) -> Iterator[Array]:
    """The text of dt.cc, with an OTC of 0. `ids` and `labels` name the events and stations that the times refer to."""
    heads = np.flatnonzero(differs_from_previous(join_keys(times.event1, times.event2)))
    header = [*_pair_header(ids[times.event1[heads]], ids[times.event2[heads]]), Labels.filled("0.0", len(heads))]
    rows: list[Column] = [
        padded(labels, LABEL_WIDTH)[times.station],
        Numbers(times.time_s, decimals, decimals + 4),
        Numbers(times.weight, 4, 6),
        Labels(as_index(times.wave), _WAVES),
    ]
    return grouped(header, np.append(heads, len(times)), rows)
