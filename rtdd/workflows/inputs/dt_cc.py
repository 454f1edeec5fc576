"""Correlation times measured elsewhere, matched to a catalog."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd.catalog.assembly import stations_by_label
from rtdd.catalog.columns import Labels
from rtdd.catalog.differential_times import DifferentialTimes, picked_differences_s, sign_agreement, warn_of_wrong_sign
from rtdd.catalog.tables import Catalog
from rtdd.formats.hypodd import dtimes
from rtdd.formats.hypodd.maps import Maps
from rtdd.inversion.weighting.adaptive import constants
from rtdd.inversion.weighting.adaptive.noise import even_sample
from rtdd.inversion.weighting.adaptive.starts import Starts
from rtdd.support.arrays import Floats, Ints
from rtdd.support.errors import InputError, counted
from rtdd.traveltime.interface import Rays
from rtdd.workflows.inputs.models import CatalogModel

log = logging.getLogger(__name__)

_PAIRS_FOR_SIGN = 2000


def read_correlations(path: Path, catalog: Catalog) -> DifferentialTimes:
    """The times of a dt.cc file that have a positive weight, matched to the catalog's events and stations.

    Maps beside the file translate its ids and labels.
    """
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


def with_checked_sign(
    times: DifferentialTimes, catalog: Catalog, chosen: CatalogModel, starts: Starts, may_turn: bool
) -> DifferentialTimes:
    """The times, after a check that they are the first event's travel time less the second's.

    Some programs write the opposite, which would turn a cluster inside out. The picks tell, or else the starting
    locations. A wrong sign gets a warning, and with `may_turn` it is reversed if there is no doubt.
    """
    pair = np.unique(times.pair_keys(), return_inverse=True)[1]
    sample = times[np.isin(pair, even_sample(np.ones(pair.max(initial=0) + 1, bool), _PAIRS_FOR_SIGN))]
    picked_s = picked_differences_s(chosen.arrivals, sample)
    picked_s[starts.copied[sample.event1] | starts.copied[sample.event2]] = np.nan
    known, score = np.isfinite(picked_s), sign_agreement(sample, picked_s)
    warned = score < constants.SIGNIFICANT and warn_of_wrong_sign(sample.time_s[known], picked_s[known])
    evidence = "picks"
    if abs(score) < constants.SIGNIFICANT:
        evidence, score = "starting locations", sign_agreement(sample, _predicted_s(sample, catalog, chosen, starts))
    if score < -constants.SIGNIFICANT and not warned:
        log.warning(
            "The correlation times' sign disagrees with the %s. Expected the first event's travel time less the"
            " second's",
            evidence,
        )
    if not may_turn or score > -constants.CERTAIN:
        return times
    log.warning("The correlation times are turned round, since the %s leave no doubt of their sign", evidence)
    return replace(times, time_s=-times.time_s)


def _predicted_s(times: DifferentialTimes, catalog: Catalog, chosen: CatalogModel, starts: Starts) -> Floats:
    first, second = (
        chosen.model.times(starts.listed, catalog.stations.place, Rays(event, times.station, times.wave))
        for event in (times.event1, times.event2)
    )
    return np.where(first.valid & second.valid, first.time_s - second.time_s, np.nan)
