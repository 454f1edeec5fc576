"""GrowClust (Trugman and Shearer, 2017): its event list is read, and a folder of all its inputs is written."""

import logging
import re

import numpy as np

from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.tables import Events
from rtdd.formats.hypodd import dtimes, phases
from rtdd.formats.hypodd.maps import Maps, ShortNames
from rtdd.formats.output import Output
from rtdd.formats.readers import EventReader, InputFile
from rtdd.formats.text.render import Numbers, aligned, padded
from rtdd.formats.writers import Export, PickPairs, Writer
from rtdd.support.arrays import as_index

log = logging.getLogger(__name__)

ID_DIGITS, LABEL_LETTERS = 7, 5

_CONTROL = """\
* The event list's format (1: a phase file's headers), and its file
1
evlist.txt
* The station list's format (1: labels), and its file
1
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


def _recognises(file: InputFile) -> bool:
    words = file.words
    return len(words) == 14 and all(file.numeric) and all(map(str.isdecimal, words[:5])) and len(words[0]) == 4


def _read_events(file: InputFile) -> Events:
    """The lines of an event list are the headers of a phase file, without their `#`."""
    listed = phases.read(file.path, re.sub(rb"(?m)^(?=[ \t]*\d)", b"# ", file.data)).listed
    return Maps(file.path.parent).events(listed.events)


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

    events, stations = export.catalog.events, export.catalog.stations
    *date, second = events.time.calendar(3)
    place = [Numbers(values, 6, 11) for values in events.place.T]
    quality = [Numbers(values, 2, 5) for values in (np.nan_to_num(events.magnitude), *np.zeros((3, len(events))))]
    clock = [*(Numbers(values, 0, 2) for values in date), Numbers(second, 3, 6)]
    output.pieces("evlist.txt", aligned([*clock, *place, *quality, padded(names.numbers, -9)]))
    degrees = (Numbers(values, 6, 11) for values in (stations.latitude, stations.longitude))
    output.pieces("stlist.txt", aligned([padded(names.labels, LABEL_LETTERS), *degrees]))
    output.pieces("xcordata.txt", dtimes.correlation_text(names.numbers, names.labels, times))

    deepest_km = np.ceil(max(events.place[:, 2].max(), 0) + 10)
    layers = layers.from_sea_level()
    bottoms_km = np.append(layers.top_km[1:], max(deepest_km, layers.top_km[-1]) + 10)
    # GrowClust joins its rows by straight lines, so a layer of constant velocity takes two.
    depths_km = np.column_stack([layers.top_km, bottoms_km]).ravel()
    columns = (depths_km, np.repeat(layers.vp_km_s, 2), np.repeat(layers.vs_km_s, 2))
    output.pieces("vzmodel.txt", aligned([Numbers(values, 4, 8) for values in columns]))
    output.text("growclust.inp", _CONTROL.format(deepest_km=deepest_km))


READERS = [EventReader("GrowClust events", _recognises, _read_events)]
WRITERS = {"growclust": Writer(_write)}
