"""Choosing one origin for each event of a bulletin, as `sclistorg` does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.observatory.bulletin import Bulletin, OriginRows, last_of
from rtdd.catalog.observatory.public_ids import Ids
from rtdd.support.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Criteria:
    """Which events to list, and which origin of each. Times are UTC with no zone, and every bound is inclusive."""

    begin: datetime | None = None
    """With `end`, bounds the time of the event's preferred origin."""
    end: datetime | None = None
    modified_after: datetime | None = None
    event_types: Sequence[str] | None = None
    choice: str = "preferred"
    """`preferred`, `first`, `last`, `minPhases`, `maxPhases`, `minRMS` or `maxRMS`."""
    included: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The values that an origin must have, under the name of a text column of `OriginRows`."""
    excluded: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The values that it must not have."""
    area: tuple[float, float, float, float] | None = None
    """The southern, western, northern and eastern bounds in degrees."""
    event_ids: Sequence[str] | None = None


def choose(bulletin: Bulletin, criteria: Criteria) -> tuple[Ints, Ints]:
    """The rows of events and of their origins, in time order. An origin of no event stands alone, with event -1."""
    origins, count = bulletin.origins, len(bulletin.events)
    loose = np.flatnonzero(bulletin.event_of_origin < 0)
    event = np.concatenate([bulletin.members[0], count + np.arange(len(loose))])
    origin, preferred = np.concatenate([bulletin.members[1], loose]), np.concatenate([bulletin.preferred, loose])

    keep = _within(origins.time[preferred[event]], criteria.begin, criteria.end) & _fits(origins, criteria)[origin]
    if criteria.event_types is not None:
        keep &= Labels.concatenate([bulletin.events.type, Labels.filled("", len(loose))]).isin(criteria.event_types)[
            event
        ]
    if criteria.event_ids is not None:
        keep &= np.append(bulletin.events.id.rows_in(Ids.of(criteria.event_ids)) >= 0, np.zeros(len(loose), bool))[
            event
        ]
    if criteria.modified_after is not None:
        modified = Times.concatenate([bulletin.events.modified, origins.modified[loose]])
        keep &= _within(modified, criteria.modified_after, None)[event]
    merit = (
        np.where(origin == preferred[event], 0, np.nan)
        if criteria.choice == "preferred"
        else _merit(origins, criteria.choice)[origin]
    )
    keep &= ~np.isnan(merit)
    event, origin, merit = event[keep], origin[keep], merit[keep]

    # Ties go to the later origin and then by id, so that the order of rows in a database decides nothing.
    name = Labels.of(origins.id.tolist()).ranks()
    order = np.lexsort((name[origin], _creation_s(origins)[origin], merit))
    best = last_of(event[order], origin[order], len(preferred))
    event = np.flatnonzero(best >= 0)
    event = event[np.lexsort((name[best[event]], origins.time.nanos[best[event]], origins.time.seconds[best[event]]))]
    return np.where(event < count, event, -1), best[event]


def _within(times: Times, begin: datetime | None, end: datetime | None) -> Mask:
    inside = times.nanos >= 0
    for bound, sign in ((begin, 1), (end, -1)):
        if bound is not None:
            inside &= sign * times.since(Times.from_datetime64(np.array([bound], "datetime64[us]"))) >= 0
    return inside


def _fits(origins: OriginRows, criteria: Criteria) -> Mask:
    fits = np.ones(len(origins), bool)
    for wanted, lists in ((True, criteria.included), (False, criteria.excluded)):
        for name, values in lists.items():
            fits &= getattr(origins, name).isin(values) == wanted
    if criteria.area is not None:
        (south, west, north, east), (latitude, longitude, _) = criteria.area, origins.place.T
        width = east - west if east >= west else (east - west) % 360
        fits &= (latitude >= south) & (latitude <= north) & ((longitude - west) % 360 <= width)
    return fits


def _creation_s(origins: OriginRows) -> Floats:
    """An origin that does not say when it was made counts as the oldest."""
    return np.where(origins.created.nanos >= 0, origins.created.epoch_s(), -np.inf)


def _merit(origins: OriginRows, choice: str) -> Floats:
    """The highest wins; NaN cannot be chosen."""
    created_s, phases, rms_s = _creation_s(origins), origins.phase_count, origins.rms_s
    merits = {"last": created_s, "maxPhases": phases, "maxRMS": rms_s}
    return merits[choice] if choice in merits else -merits[choice.replace("min", "max").replace("first", "last")]
