"""Differential times as files list them, and how they become equations."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.links import Links, Measures, links_between
from rtdd.catalog.tables import Table
from rtdd.support.arrays import Array, Floats, Index, Mask, Singles, as_index, differs_from_previous, join_keys
from rtdd.support.errors import counted

log = logging.getLogger(__name__)

_FEWEST_TO_JUDGE_SIGN = 20


@dataclass(frozen=True)
class DifferentialTimes(Table):
    """Differences of two events' travel times to a station. Events and stations are rows of a catalog."""

    event1: Index
    event2: Index
    station: Index
    wave: Array
    """P_WAVE or S_WAVE."""
    time_s: Floats
    """The first event's travel time less the second's, each from the catalog's origin time."""
    weight: Singles
    """The weight in the file, which for a correlation is usually its coefficient."""
    correlated: Mask
    """True for a time from cross-correlation, and false for one from picks."""

    @classmethod
    def none(cls) -> "DifferentialTimes":
        """A table with no rows."""
        index = as_index([])
        return cls(index, index, index, np.zeros(0, np.uint8), np.zeros(0), np.zeros(0, np.float32), np.zeros(0, bool))

    def pair_keys(self) -> Array:
        """A number for each row, which is equal for the same two events in either order."""
        return join_keys(np.minimum(self.event1, self.event2), np.maximum(self.event1, self.event2))

    def events_among(self, count: int) -> Mask:
        """Which of so many events have a time."""
        marked = np.zeros(count, bool)
        marked[self.event1[differs_from_previous(self.event1)]] = marked[
            self.event2[differs_from_previous(self.event2)]
        ] = True
        return marked

    def turned(self, turn: Mask) -> "DifferentialTimes":
        """The same data, with the two events exchanged and the time negated in the marked rows."""
        event1, event2 = np.where(turn, self.event2, self.event1), np.where(turn, self.event1, self.event2)
        return replace(self, event1=event1, event2=event2, time_s=np.where(turn, -self.time_s, self.time_s))


def as_equations(times: DifferentialTimes, event_count: int) -> tuple[Arrivals, Links, Measures]:
    """An equation for each time, between arrivals that have no picks. The lag then carries the whole time."""
    arrivals, _, first, second = _cover(Arrivals.none(event_count), times)
    links, order = links_between(first, second, arrivals.event, keep_repeats=True)
    return arrivals, links, _measures(times, -times.time_s).turned(first > second)[order]


def add_correlations(
    arrivals: Arrivals, links: Links, own: Measures, times: DifferentialTimes, min_phases: int
) -> tuple[Arrivals, Links, Measures]:
    """Add correlation times to the equations from picks.

    A time replaces the equation of the same two arrivals, or adds one if there is none. `own` are the measures of
    `links`, or empty. An event that no link reaches needs `min_phases` correlated phases.
    """
    times = _of_events_that_can_be_located(times, links, len(arrivals.start) - 1, min_phases)
    times = times[np.argsort(-times.weight, kind="stable")]  # of repeats, the first stays
    times = replace(times, weight=times.weight / times.weight.max(initial=1))  # a coefficient is at most 1
    arrivals, renumbered, first, second = _cover(arrivals, times)
    picked_s = arrivals.travel_time_s[first] - arrivals.travel_time_s[second]
    measures = _measures(times, picked_s - times.time_s).turned(first > second)
    measures = Measures.concatenate([measures, own or Measures.neutral(len(links.arrival1))])
    first, second = np.append(first, renumbered[links.arrival1]), np.append(second, renumbered[links.arrival2])
    links, order = links_between(first, second, arrivals.event)
    if repeats := len(times) - int((order < len(times)).sum()):
        log.warning("%s left out: repeated, and the one with most weight is kept", counted(repeats, "correlation time"))
    return arrivals, links, measures[order]


def sign_agreement(times: DifferentialTimes, expected_s: Floats) -> float:
    """How well the times follow the expected ones from station to station, in standard errors; negative if opposed.

    For each pair of events, c is the cosine between the two sets of times after each has lost its mean, so no error of
    an origin time changes it. The score is √n · mean(c) / rms(c), where n is the number of pairs or of events,
    whichever is less. Times whose expected value is NaN are passed over.
    """
    times, expected_s = times[known := np.isfinite(expected_s)], expected_s[known]
    pair = np.unique(join_keys(times.event1, times.event2), return_inverse=True)[1]
    sizes = np.bincount(pair)
    x, y = (values - (np.bincount(pair, values) / sizes)[pair] for values in (times.time_s, expected_s))
    norm = np.sqrt(np.bincount(pair, x * x) * np.bincount(pair, y * y))
    # Lengths below a millionth of the times' own are rounding.
    telling = (sizes > 2) & (norm > 1e-6 * np.bincount(pair, x * x))
    cosine = np.bincount(pair, x * y)[telling] / norm[telling]
    if not cosine.any():
        return 0.0
    # The pairs of one event share its error, so there are no more independent cosines than events.
    independent = min(len(cosine), len(np.union1d(times.event1, times.event2)))
    return float(cosine.mean() / np.sqrt(np.mean(cosine**2)) * np.sqrt(independent))


def picked_differences_s(arrivals: Arrivals, times: DifferentialTimes) -> Floats:
    """For each time, the first event's picked travel time less the second's, or NaN where a pick is missing."""
    covered, _, first, second = _cover(arrivals, times)
    travel_s = np.where(covered.picked, covered.travel_time_s, np.nan)
    return travel_s[first] - travel_s[second]


def warn_of_wrong_sign(correlated_s: Floats, picked_s: Floats) -> bool:
    """Warn, and return true, if the correlation times would fit the picks clearly better with the opposite sign."""
    if len(picked_s) >= _FEWEST_TO_JUDGE_SIGN:
        as_given_s, turned_s = (np.median(np.abs(sign * correlated_s - picked_s)) for sign in (1, -1))
        if turned_s < 0.8 * as_given_s:
            log.warning(
                "The correlation times' sign disagrees with the picks: they differ by a median of %.3g s, and by %.3g s"
                " if turned round. Expected the first event's travel time less the second's",
                *(as_given_s, turned_s),
            )
            return True
    return False


def _cover(arrivals: Arrivals, times: DifferentialTimes) -> tuple[Arrivals, Index, Index, Index]:
    events = np.concatenate([times.event1, times.event2])
    arrivals, renumbered, found = arrivals.covering(events, np.tile(times.station, 2), np.tile(times.wave, 2))
    return arrivals, renumbered, found[: len(times)], found[len(times) :]


def _measures(times: DifferentialTimes, lag_s: Floats) -> Measures:
    return Measures(lag_s.astype(np.float32), times.weight, times.correlated, np.arange(len(times), dtype=np.uint32))


def _of_events_that_can_be_located(
    times: DifferentialTimes, links: Links, event_count: int, min_phases: int
) -> DifferentialTimes:
    """An event that its picks did not pair needs as many different phases from correlations."""
    paired, given = np.bincount(np.append(links.event1, links.event2), minlength=event_count) > 0, len(times)
    while not paired.all():
        rays = np.sort(join_keys(np.append(times.event1, times.event2), np.tile(2 * times.station + times.wave, 2)))
        enough = paired | (np.bincount(rays[differs_from_previous(rays)] >> 32, minlength=event_count) >= min_phases)
        if (kept := enough[times.event1] & enough[times.event2]).all():
            break
        times = times[kept]
    if given > len(times):
        log.warning(
            "%s left out: an event has no pair from picks, and too few correlated phases (minNumPhases = %d)",
            *(counted(given - len(times), "correlation time"), min_phases),
        )
    return times
