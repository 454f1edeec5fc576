"""Events as an observatory keeps them: objects that name each other by public id, several origins to an event."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.observatory.public_ids import Ids
from rtdd.catalog.tables import StationCodes, Table
from rtdd.support.arrays import Array, Floats, Ints, Mask


@dataclass(frozen=True)
class PickRows(Table):
    id: Ids
    time: Times
    lower_uncertainty_s: Floats
    upper_uncertainty_s: Floats
    codes: StationCodes
    channel: Labels
    manual: Mask


@dataclass(frozen=True)
class ArrivalRows(Table):
    origin: Labels
    pick: Ids
    phase: Labels
    used: Mask
    """False where the locator gave it no weight."""


@dataclass(frozen=True)
class OriginRows(Table):
    """An unknown number is NaN, and an unknown time has negative nanoseconds."""

    id: Ids
    time: Times
    place: Floats
    mode: Labels
    status: Labels
    agency: Labels
    author: Labels
    method: Labels
    rms_s: Floats
    phase_count: Floats
    created: Times
    modified: Times


@dataclass(frozen=True)
class MagnitudeRows(Table):
    id: Ids
    origin: Ids
    value: Floats


@dataclass(frozen=True)
class EventRows(Table):
    id: Ids
    preferred_origin: Ids
    preferred_magnitude: Ids
    type: Labels
    modified: Times


@dataclass(frozen=True)
class ReferenceRows(Table):
    event: Ids
    origin: Ids


@dataclass(frozen=True)
class Bulletin:
    picks: PickRows
    arrivals: ArrivalRows
    origins: OriginRows
    magnitudes: MagnitudeRows
    events: EventRows
    references: ReferenceRows

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        tables = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(type(table[0]).concatenate(table) for table in tables))

    @cached_property
    def members(self) -> tuple[Ints, Ints]:
        """The rows of an event and of an origin, for each origin that an event names; the preferred ones come last."""
        event = np.concatenate([self.references.event.rows_in(self.events.id), np.arange(len(self.events))])
        origin = Ids.concatenate([self.references.origin, self.events.preferred_origin]).rows_in(self.origins.id)
        present = (event >= 0) & (origin >= 0)
        return event[present], origin[present]

    @cached_property
    def preferred(self) -> Ints:
        """For each event its preferred origin, or else the last one that it names, or -1."""
        return last_of(*self.members, len(self.events))

    @cached_property
    def event_of_origin(self) -> Ints:
        """-1 for an origin of no event."""
        return last_of(*self.members[::-1], len(self.origins))

    def magnitudes_of(self, origin: Ints) -> Floats:
        """The preferred magnitude of each origin's event, or else the origin's first."""
        preferred = self.events.preferred_magnitude[self.event_of_origin[origin]].rows_in(self.magnitudes.id)
        own = self.origins.id[origin].rows_in(self.magnitudes.origin)
        return np.append(self.magnitudes.value, np.nan)[np.where(preferred >= 0, preferred, own)]


def last_of(group: Array, values: Array, count: int) -> Ints:
    """For each of `count` groups the last of its values, or -1."""
    last = np.full(count, -1, np.int64)
    np.maximum.at(last, group, np.arange(len(group)))
    return np.append(values, -1)[last]
