"""Correlation times measured elsewhere, matched to a catalog."""

import logging
from pathlib import Path

import numpy as np

from rtdd.catalog.assembly import stations_by_label
from rtdd.catalog.columns import Labels
from rtdd.catalog.differences import Differences
from rtdd.catalog.tables import Catalog
from rtdd.formats.hypodd import dtimes
from rtdd.formats.hypodd.maps import Maps
from rtdd.support.arrays import Ints
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)


def read_correlations(path: Path, catalog: Catalog) -> Differences:
    """From a dt.cc file. Maps beside it are used for the ids and labels that the catalog does not know."""
    maps, by_id = Maps(path.parent), dtimes.finder(catalog.events.id, numeric=True)

    has_picks = np.bincount(catalog.picks.station, minlength=len(catalog.stations)) > 0

    def find_events(ids: Labels) -> Ints:
        mapped = by_id(maps.ids(ids))
        return np.where(mapped >= 0, mapped, by_id(ids))

    def find_stations(labels: Labels) -> Ints:
        distinct = Labels.of(labels.names)
        mapped = maps.codes(distinct).rows_in(catalog.stations.codes)
        return np.where(mapped >= 0, mapped, stations_by_label(distinct, catalog.stations.codes, has_picks))[
            labels.codes
        ]

    file = dtimes.read(path, True, find_events, find_stations)
    if len(weightless := np.flatnonzero(file.times.weight <= 0)):
        log.warning("%s: %s left out: the weight is not above 0", path, counted(len(weightless), "correlation time"))
    times = file.times[file.times.weight > 0]
    if not len(times) and file.left_out:
        raise InputError(
            f"{path}: none of its times can be used; for most, {max(file.left_out, key=file.left_out.__getitem__)}"
        )
    log.info("Read %s", counted(len(times), "correlation time"))
    return times
