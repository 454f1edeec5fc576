"""What can be told of the input's locations before any travel time is computed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.tables import Events, Table
from rtdd.inversion.medians import group_medians
from rtdd.inversion.team import even_ranks
from rtdd.inversion.weighting.adaptive import constants
from rtdd.inversion.weighting.adaptive.event_fit import UNKNOWNS
from rtdd.support.arrays import Array, Floats, Ints, Mask, differs_from_previous, join_keys

P_AND_S = np.array([1, np.sqrt(3)])
"""Their usual travel times, in units of P's."""
_ROUNDING_S = 0.00101
"""By how much two copies of a travel time can differ in files that hold milliseconds."""


@dataclass(frozen=True)
class Starts(Table):
    """Each event's starting location, and what is known of where it came from."""

    listed: Floats
    """Its place in the input."""
    place: Floats
    """Where the iterations begin, like `time_shift_s`: elsewhere if it was located first."""
    time_shift_s: Floats
    located: Mask
    """Whether it was located first."""
    model_km: Floats
    """If so, how far the model's error may have put it off: east, north and down."""
    placeholder: Mask
    """Whether the listed depth only stands for an unknown one."""
    copied: Mask
    """Whether its place and travel times are copies of another event's, as a matched filter's are."""
    template: Mask
    """Whether it is that other event."""
    known: Mask
    """Whether its listed place is exact, as a shot's is, so that it stays there."""

    @classmethod
    def of(cls, listed: Floats, arrivals: Arrivals) -> Self:
        """Every event at its listed place, with the placeholder depths and the copied events marked."""
        copied, template = _copies(listed, arrivals)
        placeholder, none = is_placeholder(listed[:, 2], ~copied), np.zeros(len(listed), bool)
        return cls(
            listed, listed, np.zeros(len(listed)), none, np.zeros_like(listed), placeholder, copied, template, none
        )


@dataclass(frozen=True)
class Scales:
    """The size of a catalog's network."""

    range_km: float
    """The usual distance from an event to a station."""
    travel_s: float
    """The usual travel time of P."""
    ground_km: float
    """The least depth that an event may have."""
    time_step_s: float
    """The step to which most of the listed origin times are rounded."""

    @classmethod
    def of(cls, events: Events, stations: Floats, arrivals: Arrivals, ground_km: float | None) -> Self:
        """Unless it is given, the ground is at sea level or at the highest station, whichever is higher.

        If most events are listed above that, the stations are underground and say nothing of the surface.
        """
        rows, place = even_ranks(len(arrivals), constants.SAMPLE_SIZE), events.place
        apart_km = geometry.distance_km(place[arrivals.events_of(rows)], stations[arrivals.station[rows]])
        range_km, picked = max(float(np.median(apart_km)), 1e-9), rows[arrivals.picked[rows]]
        as_p_s = arrivals.travel_time_s[picked] / P_AND_S[arrivals.wave[picked]]
        travel_s = float(np.median(as_p_s)) if len(picked) else 0.0
        if ground_km is None:
            ground_km = min(float(stations[np.bincount(arrivals.station, minlength=len(stations)) > 0, 2].min()), 0.0)
            ground_km = -np.inf if np.median(place[:, 2]) < ground_km else ground_km
        step_ns = max(step for step in 10 ** np.arange(9) if np.mean(events.time.nanos % step == 0) > 0.5)
        return cls(range_km, travel_s or range_km / constants.USUAL_SPEED_KM_S, ground_km, step_ns * 1e-9)

    @property
    def slowness(self) -> float:
        """The usual slowness of P, in s/km."""
        return self.travel_s / self.range_km


def is_placeholder(values: Array, counted: Mask) -> Mask:
    """Mark the values that far more of the `counted` events share than the next values on either side.

    A catalog that merely rounds its depths has none, because all its values are then common.
    """
    distinct, counts = np.unique(values[counted], return_counts=True)
    beside = np.maximum(np.append(1, counts[:-1]), np.append(counts[1:], 1))
    common = (counts > 2 * beside + constants.SIGNIFICANT * np.sqrt(beside)) & (counts > 0.01 * counted.sum())
    return np.isin(values, distinct[common | ((len(counts) == 1) & (counts > 2))])


def place_numbers(place: Floats) -> Ints:
    """Number the distinct rows, so that events at the same place get the same number."""
    order, number = np.lexsort(place.T), np.empty(len(place), np.int64)
    number[order] = np.cumsum(np.any([differs_from_previous(column[order]) for column in place.T], axis=0)) - 1
    return number


def _copies(listed: Floats, arrivals: Arrivals) -> tuple[Mask, Mask]:
    """Of the events at one place whose picks agree to the last digit, the one with most picks is the template."""
    spot, sizes, alike = place_numbers(listed), np.diff(arrivals.start), np.zeros(len(listed), bool)
    template = alike.copy()
    if len(events := np.flatnonzero((np.bincount(spot)[spot] > 1) & (sizes >= UNKNOWNS))):
        own = arrivals.of_events(events)
        rays, ray = np.unique(join_keys(spot[events][own.event], own.key), return_inverse=True)
        off_s, first = own.travel_time_s - group_medians(ray, own.travel_time_s, len(rays))[ray], own.start[:-1]
        spread_s = np.maximum.reduceat(off_s, first) - np.minimum.reduceat(off_s, first)
        shared = np.add.reduceat(np.bincount(ray)[ray] > 1, first, dtype=np.int64) >= UNKNOWNS
        least_noise_s = constants.GUESSED_NOISE / 10 * np.maximum.reduceat(own.travel_time_s, first)
        alike[events] = shared & (spread_s <= np.minimum(_ROUNDING_S, least_noise_s))
        alike &= np.bincount(spot, alike)[spot] > 1
        ranked = np.flatnonzero(alike)[np.lexsort((-sizes[alike].astype(np.int64), spot[alike]))]
        template[ranked[differs_from_previous(spot[ranked])]] = True
    return alike & ~template, template
