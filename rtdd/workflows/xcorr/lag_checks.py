"""Judging a run's lags together: skipped cycles, and stations whose polarity changed."""

import logging

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.correlation_outcomes import Lags, Outcome
from rtdd.catalog.links import Links
from rtdd.catalog.tables import Catalog
from rtdd.correlation import consistency
from rtdd.support.arrays import Array, Floats, Ints, Mask
from rtdd.support.errors import counted

log = logging.getLogger(__name__)

_CLEAR = 0.85
"""A coefficient of this size leaves no doubt of its sign."""
_FEWEST_REVERSED, _REVERSED_SHARE = 6, 0.1


def reject_skipped_cycles(
    catalog: Catalog, arrivals: Arrivals, links: Links, lags: Lags, period_s: Floats, judged: Mask | bool = True
) -> None:
    """Change the outcome of those `judged` lags that the other accepted ones contradict.

    `period_s` is the dominant period of each arrival's waveforms, or 0 where it is not known.
    """
    if not (accepted := lags.outcome == Outcome.ACCEPTED).any():
        return
    time_s = arrivals.travel_time_s[links.arrival1] - arrivals.travel_time_s[links.arrival2] - lags.lag_s
    ends = catalog.events.place[arrivals.event], catalog.stations.place[arrivals.station]
    rows = consistency.Rows(links.start, links.arrival1, links.arrival2, time_s)
    unclosed, odd = consistency.skipped_cycles(
        rows, consistency.Nodes.of(period_s, *ends, arrivals.travel_time_s), accepted
    )
    lags.outcome[unclosed & judged], lags.outcome[odd & judged] = Outcome.UNCLOSED, Outcome.ODD_STATION


def warn_of_reversed(name: str, coefficient: Array, first_ns: Ints, second_ns: Ints) -> None:
    """Warn if a station's polarity is reversed between events on the two sides of some moment, and not otherwise.

    The arguments have a row for each pair of waveforms, with their times. Mechanisms that differ also reverse pairs,
    but not by their date.
    """
    clear = np.abs(coefficient) >= _CLEAR
    negative = coefficient[clear] < 0
    if negative.sum() < _FEWEST_REVERSED:
        return
    early_ns, late_ns = np.sort([first_ns[clear], second_ns[clear]], axis=0)
    moments_ns = np.unique(late_ns[negative])

    def across(rows: Mask) -> Ints:
        return np.searchsorted(np.sort(early_ns[rows]), moments_ns) - np.searchsorted(
            np.sort(late_ns[rows]), moments_ns
        )

    reversed_pairs, others = across(negative), across(~negative)
    best = int(np.argmax(reversed_pairs - others))
    count = int(reversed_pairs[best])
    if count >= max(_FEWEST_REVERSED, negative.sum() / 2) and others[best] <= _REVERSED_SHARE * count:
        log.warning(
            "The polarity of %s looks reversed from %s on, in %s; was it rewired?",
            *(name, np.datetime64(int(moments_ns[best]), "ns").astype("M8[s]"), counted(count, "pair")),
        )
