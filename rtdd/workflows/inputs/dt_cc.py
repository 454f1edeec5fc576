"""Correlation times measured elsewhere, matched to a catalog."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdd.catalog.differential_times import DifferentialTimes, picked_differences_s, sign_agreement, warn_of_wrong_sign
from rtdd.catalog.tables import Catalog
from rtdd.formats.hypodd import dtimes
from rtdd.formats.hypodd.maps import Maps
from rtdd.inversion.weighting.adaptive import constants
from rtdd.inversion.weighting.adaptive.noise import even_sample
from rtdd.inversion.weighting.adaptive.starts import Starts
from rtdd.support.arrays import Floats, join_keys
from rtdd.support.errors import InputError, counted
from rtdd.traveltime.interface import Rays
from rtdd.workflows.inputs.models import CatalogModel

log = logging.getLogger(__name__)

_PAIRS_FOR_SIGN = 2000
_PICKED_WEIGHT = 0.01
"""That of picks beside correlation times in hypoDD's guide."""


def times_for(catalog: Catalog, named: Path | None) -> DifferentialTimes | None:
    """The differential times that go with a catalog, or None if there are none.

    The dt.cc that the user `named` takes the place of the correlation times that the catalog's own files supply.
    """
    supplied, parts = catalog.supplied, []
    if named is not None and not (named.exists() and any(map(named.samefile, supplied.correlations))):
        if supplied.correlations:
            log.info("%s, read by hypoDD's rules, takes the place of %s", named, supplied.correlations[0])
        parts.append(read_correlations(named, catalog))
    else:
        for path in supplied.correlations if named is None else [named]:
            times = read_correlations(path, catalog, supplied.ignores_otc)
            if supplied.second_less_first:
                log.info("%s has the second event's travel time less the first's (tdif_fmt 21)", path)
                times = replace(times, time_s=-times.time_s)
            parts.append(times)
    if supplied.differences:
        picked = DifferentialTimes.concatenate([_read(path, catalog, False) for path in supplied.differences])
        parts.append(_as_correlations(picked, parts))
    if not parts:
        return None
    times = parts[0] if len(parts) == 1 else DifferentialTimes.concatenate(parts)
    if named is None and not len(times) and not len(catalog.picks):
        raise InputError(f"{[*supplied.correlations, *supplied.differences][0]}: found no usable differential time")
    return times if len(times) or named else None


def read_correlations(path: Path, catalog: Catalog, ignore_otc: bool = False) -> DifferentialTimes:
    """The times of a dt.cc file that have a positive weight, matched to the catalog's events and stations.

    Maps beside the file translate its ids and labels.
    """
    return _read(path, catalog, True, ignore_otc)


def _read(path: Path, catalog: Catalog, correlated: bool, ignore_otc: bool = False) -> DifferentialTimes:
    noun = "correlation time" if correlated else "differential time"
    file = dtimes.read(path, correlated, *dtimes.finders(catalog, Maps(path.parent)), ignore_otc=ignore_otc)
    if len(weightless := np.flatnonzero(file.times.weight <= 0)):
        log.warning("%s: %s left out: the weight is not above 0", path, counted(len(weightless), noun))
    times = file.times[file.times.weight > 0]
    if not len(times) and file.left_out:
        raise InputError(f"{path}: none of its times can be used; {file.main_cause}")
    if not len(file.times):
        log.warning("%s holds no %s", path, noun)
    log.info("Read %s", counted(len(times), noun))
    return times


def _as_correlations(picked: DifferentialTimes, correlated: list[DifferentialTimes]) -> DifferentialTimes:
    """Differences of picks that are not known themselves, whose noise is then fitted as that of correlation times is.

    A true correlation time replaces the one of the same pair, station and wave. The others get so low a weight beside
    it that they fall into the lowest class of coefficient.
    """
    picked = replace(picked, correlated=np.ones(len(picked), bool))
    if not any(map(len, correlated)):
        return picked
    picked = replace(picked, weight=picked.weight / picked.weight.max(initial=1) * _PICKED_WEIGHT)
    both = DifferentialTimes.concatenate([picked, *correlated])
    keys = join_keys(np.unique(both.pair_keys(), return_inverse=True)[1], 2 * both.station + both.wave)
    return picked[~np.isin(keys[: len(picked)], keys[len(picked) :])]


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
