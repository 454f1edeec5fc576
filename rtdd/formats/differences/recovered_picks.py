"""The picks that a dt.ct was made from. Each of its lines has both events' travel times, and their weights' mean."""

import logging
from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.tables import Events, Stations
from rtdd.support.arrays import Array, Floats, Index, Ints, differs_from_previous, join_keys
from rtdd.support.errors import counted

log = logging.getLogger(__name__)

_SAME_TIME_S = 0.0015
"""ph2dt writes milliseconds."""
_SAME_WEIGHT = 0.002
_MOST_STRAYS = 0.02
"""The share of times that may differ from their pick's others, as where a phase file repeats a pick."""
_SPEEDS_KM_S = (0.1, 15)
_MOST_STEPS = 100


class RecoveredPicks(NamedTuple):
    """One row for each event, station and wave, sorted by those."""

    event: Index
    station: Index
    wave: Array
    travel_time_s: Floats
    weight: Floats


def recover(times: DifferentialTimes, both_s: Floats, events: Events, stations: Stations) -> RecoveredPicks | str:
    """The picks, given the two rows TT1 and TT2. If those are no travel times, the reason for thinking so.

    hypoDD uses only TT1 − TT2, so some scripts write a difference beside a constant, or count from another time.
    """
    event, all_s = np.append(times.event1, times.event2), both_s.ravel()
    station, wave = np.tile(times.station, 2), np.tile(times.wave, 2)
    rays = join_keys(event, 2 * station + wave)
    order = np.lexsort((all_s, rays))
    is_first = differs_from_previous(rays[order])
    pick, first = np.empty(len(order), np.int64), np.flatnonzero(is_first)
    pick[order] = np.cumsum(is_first) - 1
    middle = order[first + np.bincount(pick) // 2]
    strays = np.abs(all_s - all_s[middle][pick]) > _SAME_TIME_S
    if (all_s <= 0).mean() > _MOST_STRAYS or (len(times) > 1 and np.ptp(both_s, axis=1).min() == 0):
        return "a column is constant, zero or negative"
    if strays.mean() > _MOST_STRAYS:
        return "an event's time at a station differs from pair to pair"
    distance_km = geometry.distance_km(events.place[event[middle]], stations.place[station[middle]])
    speed_km_s = np.median(distance_km / np.maximum(all_s[middle], 1e-9))
    if not _SPEEDS_KM_S[0] < speed_km_s < _SPEEDS_KM_S[1]:
        return f"they would need waves of {speed_km_s:.2g} km/s"
    if strays.any():
        example = strays.argmax()
        log.warning(
            "%s left out: other pairs give the same pick another time, and the median is kept; for example %s for"
            " event %s",
            *(counted(int(strays.sum()), "travel time"), stations.codes.name(station[example])),
            events.id.text(event[example]),
        )
    sound = ~strays.reshape(2, -1).any(axis=0)
    weight = _weights(pick.reshape(2, -1), np.abs(times.weight).astype(float), sound)
    return RecoveredPicks(event[middle], station[middle], wave[middle], all_s[middle], weight)


def _weights(picks: Ints, mean: Floats, sound: Array) -> Floats:
    """Each pick's weight w, from (w₁ + w₂) / 2 = `mean` for the two `picks` of each `sound` line.

    Three picks that all pair with each other settle their weights, and then those of all that are linked to them.
    Conjugate gradients begin at the average of each pick's lines, and change no more than the lines demand. A pick
    whose lines cannot be fitted, because their weights are something else than means, keeps that average.
    """
    count = np.bincount(picks.ravel())
    average = np.bincount(picks.ravel(), np.tile(mean, 2)) / count
    (one, other), mean = picks[:, sound], mean[sound]

    def summed(of_lines: Floats) -> Floats:
        return np.bincount(np.append(one, other), np.tile(of_lines, 2), len(count)).astype(float, copy=False)

    weight = average.copy()
    residual = summed(2 * mean - weight[one] - weight[other])
    direction = residual / count
    size = residual @ direction
    for _ in range(_MOST_STEPS):
        if np.abs(residual / count).max() < _SAME_WEIGHT / 200:
            break
        effect = summed(direction[one] + direction[other])
        step = size / (direction @ effect)
        weight, residual = weight + step * direction, residual - step * effect
        size, earlier = residual @ (residual / count), size
        direction = residual / count + size / earlier * direction
    misfits = summed((np.abs((weight[one] + weight[other]) / 2 - mean) > _SAME_WEIGHT).astype(float))
    return np.where((misfits > 0) | (weight < -_SAME_WEIGHT), average, np.maximum(weight.round(3), 0))
