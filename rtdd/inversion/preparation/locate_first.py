"""Locating events one by one, where their starts are too rough for pairing and for differences."""

from dataclasses import replace

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.inversion.preparation.locator import Locator, Network, WidePrior, cauchy_loss, usual_depth_km
from rtdd.inversion.weighting.adaptive import constants, noise
from rtdd.inversion.weighting.adaptive.event_fit import UNKNOWNS
from rtdd.inversion.weighting.adaptive.start_prior import StartPrior
from rtdd.inversion.weighting.adaptive.starts import P_AND_S, Scales, Starts, is_placeholder, place_numbers
from rtdd.support.arrays import Array, Floats, Ints, Mask, gather_runs

_CHECKING_CYCLES = 3
_NEIGHBOURS = 8


def locate_rough(network: Network, arrivals: Arrivals, phase: Array, starts: Starts, always: bool) -> Starts:
    """Locate the events whose starts are far worse than their picks allow: all, if that holds for most."""
    scales, able = network.scales, np.diff(arrivals.start) >= UNKNOWNS
    if not able.any():
        return starts
    locator = Locator(network, arrivals, phase, starts)
    wide = WidePrior(starts.listed, scales).rows(np.zeros((len(able), 4)))
    for _ in range(_CHECKING_CYCLES):
        fits = locator.fit(wide, able & ~starts.placeholder if (able & ~starts.placeholder).any() else able)
    beyond = np.abs(fits.step[:, :3]) > constants.SIGNIFICANT * np.sqrt(
        fits.covariance.diagonal(axis1=1, axis2=2)[:, :3]
    )
    off = np.linalg.norm(fits.step[:, :3], axis=1) / scales.range_km * beyond.any(axis=1)
    unknown = starts.placeholder | (starts.listed[:, 2] < scales.ground_km)
    if always or np.mean(((off > constants.ROUGH_SHARE) | unknown)[able & ~starts.copied]) > 0.5:
        return _locate_all(network, arrivals, phase, _with_trial_depths(starts, able, scales), able)
    if not (lost := able & ((off > constants.LOST_SHARE) | unknown)).any():
        return starts
    return _locate_some(network, arrivals, phase, _with_trial_depths(starts, lost, scales), lost)


def locate_in_trusted_model(network: Network, arrivals: Arrivals, phase: Array, starts: Starts) -> Starts:
    """Locate every event by its absolute times, in a model that was solved for this network.

    Events that their picks cannot place move as the others do.
    """
    if not (able := (np.diff(arrivals.start) >= UNKNOWNS) & ~starts.known).any():
        return starts
    begun = starts if starts.located.any() else _with_trial_depths(starts, able, network.scales)
    locator = Locator(network, arrivals, phase, begun)
    locator.converge(StartPrior(starts, np.zeros(len(able), np.uint32), network.scales, None), None, able)
    found = replace(starts, place=locator.place, time_shift_s=locator.time_shift_s)
    found = _with_second_search(network, arrivals, phase, found, locator, able)
    shift_km = np.median(geometry.offsets_km(begun.place[able], found.place[able]), axis=0, keepdims=True)
    place = np.where(able[:, None], found.place, geometry.moved(begun.place, shift_km))
    place[:, 2], place[starts.known] = np.maximum(place[:, 2], network.scales.ground_km), starts.listed[starts.known]
    no_error_km = np.full((len(able), 3), 1e-12 * network.scales.range_km)
    return replace(found, place=place, located=able, model_km=no_error_km)


def _with_second_search(
    network: Network, arrivals: Arrivals, phase: Array, found: Starts, first: Locator, able: Mask
) -> Starts:
    """Search again, from their neighbours' depth, for the events that the `first` search left far above or below them.

    Where the velocity changes with depth, the misfit can have two minima some km apart. The likelier one is kept,
    with the neighbours' depth as one more datum.
    """
    if len(rows := np.flatnonzero(able)) <= _NEIGHBOURS:
        return found
    from scipy.spatial import KDTree

    on_map_km = geometry.offsets_km(found.place[rows[:1]] * [1, 1, 0], found.place[rows] * [1, 1, 0])[:, :2]
    usual_km = np.median(found.place[rows[KDTree(on_map_km).query(on_map_km, _NEIGHBOURS + 1)[1]], 2], axis=1)
    scatter_km = noise.robust_sigma(off_km := found.place[rows, 2] - usual_km)
    odd = np.abs(off_km) > constants.SIGNIFICANT * scatter_km
    if not (len(events := rows[odd]) and scatter_km > 0):
        return found
    trial, level_s = found.place[events], first.noise.level_s
    trial[:, 2], picks = usual_km[odd], gather_runs(arrivals.start, events)
    second = Locator(network, arrivals.of_events(events), phase[picks], replace(found[events], place=trial))
    second.noise.given_s = level_s
    fits = second.converge(WidePrior(trial, network.scales), None, np.ones(len(events), bool))
    first_loss = first.losses(level_s)[events] + cauchy_loss(off_km[odd], scatter_km)
    second_loss = second.losses(level_s) + cauchy_loss(second.place[:, 2] - usual_km[odd], scatter_km)
    apart_km = np.abs(second.place[:, 2] - found.place[events, 2])
    better = (second_loss < first_loss) & (apart_km > constants.SIGNIFICANT * np.sqrt(fits.covariance[:, 2, 2]))
    place, time_shift_s = found.place.copy(), found.time_shift_s.copy()
    place[events[better]], time_shift_s[events[better]] = second.place[better], second.time_shift_s[better]
    return replace(found, place=place, time_shift_s=time_shift_s)


def _with_trial_depths(starts: Starts, among: Mask, scales: Scales) -> Starts:
    """Times cannot tell up from down at the stations' level, so no search begins near it."""
    place, below_km = starts.listed.copy(), starts.listed[:, 2] - scales.ground_km
    usual_km = usual_depth_km(scales)
    known = ~starts.placeholder & (below_km > 0)
    trial_km = np.median(place[known, 2]) if known.sum() > UNKNOWNS else scales.ground_km + usual_km
    place[among & (below_km < usual_km / 4) & (starts.placeholder | (below_km <= 0)), 2] = trial_km
    return replace(starts, place=place)


def _locate_some(network: Network, arrivals: Arrivals, phase: Array, starts: Starts, lost: Mask) -> Starts:
    """Among a sample of the others, which stay and so show the stations' delays."""
    events = np.union1d(np.flatnonzero(lost), noise.even_sample(~lost, 500))
    locator = Locator(network, arrivals.of_events(events), phase[gather_runs(arrivals.start, events)], starts[events])
    locator.converge(WidePrior(starts.place[events], network.scales), ~lost[events], lost[events])
    place, time_shift_s = starts.place.copy(), starts.time_shift_s.copy()
    place[lost], time_shift_s[lost] = locator.place[lost[events]], locator.time_shift_s[lost[events]]
    return replace(starts, place=place, time_shift_s=time_shift_s, located=lost)


def _locate_all(network: Network, arrivals: Arrivals, phase: Array, starts: Starts, able: Mask) -> Starts:
    """By absolute times first; then with delays, about a centre between that result's and the starts'."""
    scales, locator, wide = (
        network.scales,
        Locator(network, arrivals, phase, starts),
        WidePrior(starts.place, network.scales),
    )
    least_s = locator.noise.least_s
    locator.noise.least_s = constants.MODEL_ERROR / 2 * scales.travel_s * P_AND_S
    locator.converge(wide, None, able)
    locator.noise.least_s = np.maximum(locator.model_error_s() * P_AND_S, least_s)
    fits = locator.converge(wide, None, able)
    share = constants.ABSORBED_ERROR * locator.model_error_s() / locator.noise.level_s[arrivals.wave.min()]
    model_km = share * np.sqrt(np.median(fits.covariance.diagonal(axis1=1, axis2=2)[able, :3], axis=0))
    starts = replace(starts, located=able, model_km=np.tile(model_km, (len(able), 1)))
    back_km = _steps_to_starts(replace(starts, place=locator.place), np.where(able, 0, -1), whole=True)
    locator.move(np.column_stack([back_km, np.zeros(len(able))]))
    locator.noise.least_s = least_s
    locator.converge(StartPrior(starts, np.zeros(len(able), np.uint32), scales, None), able, able)
    return replace(
        starts, place=np.where(able[:, None], locator.place, starts.listed), time_shift_s=locator.time_shift_s
    )


def centred(starts: Starts, cluster: Ints, scales: Scales) -> Starts:
    """Move each cluster of located events towards the mean of its starts, as far as that mean is the better known.

    One set of delays cannot suit all clusters, so each is off by the model's error. Their starts' errors average out.
    """
    if not starts.model_km.any():
        return starts
    member = starts.located & (cluster >= 0)
    step_km = _steps_to_starts(starts, np.where(member, cluster, -1), whole=False)
    place = np.where(member[:, None], geometry.moved(starts.place, step_km), starts.place)
    place[member, 2] = np.maximum(place[member, 2], scales.ground_km)
    return replace(starts, place=place)


def _steps_to_starts(starts: Starts, group: Ints, whole: bool) -> Floats:
    """For each event, its group's step to the weighted mean of where it is and where its starts are.

    The starts of a `whole` catalog may share a bias. Else that has been dealt with, and only groups' differences count.
    """
    back_km, step_km = geometry.offsets_km(starts.place, starts.listed), np.zeros((len(group), 3))
    pinned = is_placeholder(place_numbers(starts.listed[:, :2]), ~starts.copied) & (not whole)
    member, count = group >= 0, int(group.max()) + 1
    for axis, unknown in enumerate((pinned, pinned, starts.placeholder)):
        if (known := member & ~unknown & ~starts.copied).sum() < 2:
            continue
        own_km, model = back_km[known, axis], starts.model_km[0, axis] ** 2 + 1e-300
        sigma_km = noise.robust_sigma(own_km - np.median(own_km))
        own_km = own_km.clip(*(np.median(own_km) + constants.SIGNIFICANT * sigma_km * np.array([-1, 1])))
        sizes = np.maximum(np.bincount(group[known], minlength=count), 1e-9)
        mean_km = np.bincount(group[known], own_km - own_km.mean() * (not whole), count) / sizes
        listed = sigma_km**2 * (1 / sizes + constants.START_BIAS**2 * whole)
        # A difference that neither error explains is laid to the starts.
        listed = np.maximum(listed, (mean_km / constants.SIGNIFICANT) ** 2 * 2 - model)
        step_km[member, axis] = (mean_km * model / (model + listed))[group[member]]
    return step_km
