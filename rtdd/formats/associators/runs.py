"""What the associators' readers share: the files of many runs as one table, and a picker's scores."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.catalog.assembly import Where
from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.tables import Events, Stations
from rtdd.formats import readings
from rtdd.formats.readings import Readings
from rtdd.formats.text.fortran_rows import Field, Lines
from rtdd.support.arrays import Floats, Ints, Mask
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

LATITUDE = Field("latitude", "degrees from -90 to 90; are latitude and longitude swapped?", -90, 90)
LONGITUDE = Field("longitude", "degrees from -180 to 360", -180, 360)
PLACE = (LATITUDE, LONGITUDE, Field("depth", "km, from -20 to 6371", -20, 6371))


class Run(NamedTuple):
    """The events and picks of a file. `where` gives an event's file and line."""

    events: Events
    where: Where
    picks: Readings


def place_of(lines: Lines) -> Floats:
    """The hypocentres of lines that have the fields in `PLACE`."""
    return np.column_stack([lines["latitude"], geometry.wrap_longitude(lines["longitude"]), lines["depth"]])


def no_picks() -> Readings:
    """Those of a file that has only events."""
    none = Labels.of([])
    return Readings(np.zeros(0, np.int64), Stations.none().codes, none, none, Times.none(), np.zeros(0), str)


def owners(is_event: Mask, picks: Lines) -> Ints:
    """For each line of picks, the number of the event above it."""
    event = np.cumsum(is_event)[~is_event] - 1
    if len(event) and event[0] < 0:
        raise InputError(f"{picks.where(0)}: found a pick, expected an event first")
    return event


def joined(runs: Sequence[Run]) -> tuple[Run, Ints]:
    """The runs one after another, and the number of each event's file. Ids may still repeat."""
    counts = [len(run.events) for run in runs]
    file = np.repeat(np.arange(len(runs)), counts)
    if len(runs) == 1:
        return runs[0], file
    starts = np.cumsum([0, *counts])
    whole = Run(
        Events.concatenate([run.events for run in runs]),
        readings.joined_where([run.where for run in runs], counts),
        Readings.concatenate(
            [replace(run.picks, event=run.picks.event + start) for run, start in zip(runs, starts, strict=False)]
        ),
    )
    _check_for_copies(whole, file)
    return whole, file


def _check_for_copies(whole: Run, file: Ints) -> None:
    """An event is known by its earliest pick, which stays the same when it is located anew or gets another id."""
    never = np.iinfo(np.int64).max
    first_ns = np.full(len(file), never)
    np.minimum.at(first_ns, whole.picks.event, whole.picks.time.epoch_ns())
    first_ns = np.where(first_ns == never, whole.events.time.epoch_ns(), first_ns)
    order = np.argsort(first_ns, kind="stable")
    again = np.flatnonzero((np.diff(first_ns[order]) == 0) & (np.diff(file[order]) != 0))
    if not len(again):
        return
    example = f"{whole.where(order[again[0] + 1])} repeats {whole.where(order[again[0]])}"
    copies = np.bincount(file[np.union1d(order[again], order[again + 1])], minlength=file[-1] + 1)
    if (2 * copies > np.bincount(file)).any():
        raise InputError(f"{example}; expected each event once, so name the files of only one stage or copy")
    log.warning("%s found in two files, and kept twice; for example %s", counted(len(again), "event"), example)


def scored(picks: Readings, score: Floats) -> Readings:
    """The picks with the uncertainties of these scores, and without those whose score is 0. NaN is no score."""
    for row in np.flatnonzero(score < 0)[:1]:
        raise InputError(f"{picks.where(row)}: found a weight of {score[row]:g}, expected 0 or more")
    if not np.isnan(score).all():
        log.info("A pick with the weight w is given an uncertainty of %g s / w", readings.UNCERTAINTY_AT_FULL_WEIGHT_S)
    if above := int((score > 1).sum()):
        log.info("Weights above 1, such as STA/LTA ratios, count as 1; that holds for %s", counted(above, "pick"))
    picks = replace(picks, uncertainty_s=readings.uncertainty_of_weight(np.minimum(score, 1)))
    return picks.without(score == 0, "the weight is 0")
