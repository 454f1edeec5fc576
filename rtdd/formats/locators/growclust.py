"""GrowClust (Trugman and Shearer, 2017): its lists of events are read, and a folder of all its inputs is written."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.tables import Events
from rtdd.formats.hypodd import dtimes, events, phases
from rtdd.formats.hypodd.maps import Maps, ShortNames
from rtdd.formats.output import Output
from rtdd.formats.readers import EventReader, InputFile
from rtdd.formats.text import fortran_rows
from rtdd.formats.text.render import Numbers, aligned, padded
from rtdd.formats.writers import Export, PickPairs, Writer
from rtdd.support.arrays import as_index
from rtdd.support.errors import InputError

log = logging.getLogger(__name__)

ID_DIGITS, LABEL_LETTERS = 7, 5

_CONTROL = """\
* The event list's format (1: a phase file's headers), and its file
1
evlist.txt
* The station list's format (2: with elevations), and its file
2
stlist.txt
* Differential times as text (1), first event less second (12); and their file
1 12
xcordata.txt
* The model; then the files to write for the fine model and the P and S tables
vzmodel.txt
vzfine.txt
tt.pg
tt.sg
* vpvs_factor rayparam_min
1.732 0.0
* The tables' depths, and their ranges: from, to and step in km
0 {deepest_km:.0f} 1
0 200 2
* rmin delmax rmsmax
0.6 80 0.2
* rpsavgmin rmincut ngoodmin iponly
0 0 0 0
* nboot nbranch_min
0 1
* Outputs: the catalog, clusters, log and bootstrap
out.growclust_cat
out.growclust_clust
out.growclust_log
none
"""


_MAGNITUDE, _EH, _EZ, _RMS = events.QUALITY
_LAYOUTS = {
    1: (*events.CALENDAR, *events.PLACE, *events.QUALITY, events.ID),
    2: (*events.CALENDAR, events.ID, *events.PLACE, _MAGNITUDE),
    3: (events.ID, *events.CALENDAR, *events.PLACE, _RMS, _EH, _EZ, _MAGNITUDE),
}
_TIME, _VALUE = r"\d{4}( \d\d?){4} -?[\d.]+", r"( (-?[\d.]+(e[-+]?\d+)?|nan|\*+))"
# The relocated catalog is format 2 with 14 more columns. The Fortran program also takes format 3 with no EZ.
_LINES = {
    1: re.compile(rf"{_TIME}{_VALUE}{{7}} \S+"),
    2: re.compile(rf"{_TIME} \d+ -?\d+\.\d*{_VALUE}{{3}}({_VALUE}{{14}})?"),
    3: re.compile(rf"\S+ {_TIME}{_VALUE}{{6,7}}"),
}


@dataclass(frozen=True)
class GrowClustEvents(Events):
    """Events from one of GrowClust's lists, which shows that their differential times follow its rules too."""


def _first_words(file: InputFile) -> list[str]:
    return "".join(file.uncommented[:1]).lower().replace(",", " ").replace("−", "-").split()


def _layout_of(file: InputFile) -> int:
    line = " ".join(_first_words(file))
    return next((layout for layout, pattern in _LINES.items() if pattern.fullmatch(line)), 0)


def read_events(file: InputFile, layout: int = 0) -> Events:
    """An event list in format 1, 2 or 3, or the relocated catalog. With no `layout`, the first line tells which."""
    layout, apparent = layout or _layout_of(file), _layout_of(file)
    if apparent not in (0, layout):
        raise InputError(f"{file.path}: found events in GrowClust's format {apparent}, but evlist_fmt is {layout}")
    fields = _LAYOUTS[layout]
    if layout == 3 and len(_first_words(file)) < len(fields):
        fields = tuple(field for field in fields if field is not _EZ)
    listed = Maps(file.path.parent).events(
        events.events_of(fortran_rows.scan(file.data, str(file.path), (), fields).rows)
    )
    return GrowClustEvents(listed.id, listed.time, listed.place, listed.magnitude)


def _pick_differences(pairs: PickPairs, names: ShortNames) -> DifferentialTimes:
    """The pairs of picks as if they were correlation times with a coefficient of 1."""
    readings, (first, second) = pairs.selected.readings, pairs.links
    event = as_index(pairs.selected.listed.events.id.rows_in(names.numbers))[readings.event]
    ray = as_index(readings.station.rows_in(names.labels))[first], phases.waves_of(readings.phase)[first]
    time_s = readings.travel_time_s[first] - readings.travel_time_s[second]
    weight, correlated = np.ones(len(first), np.float32), np.ones(len(first), bool)
    return DifferentialTimes(event[first], event[second], *ray, time_s, weight, correlated)


def _write(output: Output, export: Export) -> None:
    from rtdd.formats.locators import ph2dt

    names, layers, times = ShortNames.of(export.catalog, ID_DIGITS, LABEL_LETTERS), export.layers(), export.times
    *_, pairs = ph2dt.pair(output, export, names)
    if times is None:
        log.warning("With no --differential-times, xcordata.txt holds differences of picks, with coefficients of 1")
        times = _pick_differences(pairs, names)

    listed, stations = export.catalog.events, export.catalog.stations
    *date, second = listed.time.calendar(3)
    place = [Numbers(values, 6, 11) for values in listed.place.T]
    quality = [Numbers(values, 2, 5) for values in (np.nan_to_num(listed.magnitude), *np.zeros((3, len(listed))))]
    clock = [*(Numbers(values, 0, 2) for values in date), Numbers(second, 3, 6)]
    output.pieces("evlist.txt", aligned([*clock, *place, *quality, padded(names.numbers, -9)]))
    degrees = (Numbers(values, 6, 11) for values in (stations.latitude, stations.longitude))
    output.pieces(
        "stlist.txt", aligned([padded(names.labels, LABEL_LETTERS), *degrees, Numbers(stations.elevation_m, 1, 8)])
    )
    output.pieces("xcordata.txt", dtimes.correlation_text(names.numbers, names.labels, times))

    deepest_km = np.ceil(max(listed.place[:, 2].max(), 0) + 10)
    layers = layers.from_sea_level()
    bottoms_km = np.append(layers.top_km[1:], max(deepest_km, layers.top_km[-1]) + 10)
    # GrowClust joins its rows by straight lines, so a layer of constant velocity takes two.
    depths_km = np.column_stack([layers.top_km, bottoms_km]).ravel()
    columns = (depths_km, np.repeat(layers.vp_km_s, 2), np.repeat(layers.vs_km_s, 2))
    output.pieces("vzmodel.txt", aligned([Numbers(values, 4, 8) for values in columns]))
    output.text("growclust.inp", _CONTROL.format(deepest_km=deepest_km))


READERS = [EventReader("GrowClust events", lambda file: bool(_layout_of(file)), read_events)]
WRITERS = {"growclust": Writer(_write)}
