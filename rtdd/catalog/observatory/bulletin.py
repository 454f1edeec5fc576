"""Events as an observatory keeps them: objects that name each other by public id, several origins to an event."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from rtdd.catalog.columns import Labels, Table, Times
from rtdd.catalog.observatory.public_ids import Ids
from rtdd.catalog.stations import StationCodes
from rtdd.support.arrays import Array, Floats, Ints, Mask


@dataclass(frozen=True)
class PickRows(Table):
    """Picks, which belong to no event until an arrival names them. An unknown uncertainty is NaN."""

    id: Ids
    time: Times
    lower_uncertainty_s: Floats
    upper_uncertainty_s: Floats
    codes: StationCodes
    channel: Labels
    manual: Mask
    hint: Labels
    """The phase that the picker took it for, which counts where an arrival names none."""


@dataclass(frozen=True)
class ArrivalRows(Table):
    """Arrivals in QuakeML's sense: each ties a pick to an origin, by their public ids, and names the phase."""

    origin: Labels
    pick: Ids
    phase: Labels
    used: Mask
    """False where the locator gave it no weight."""


@dataclass(frozen=True)
class OriginRows(Table):
    """Origins with their quality and author. An unknown number is NaN, and an unknown time has negative `nanos`."""

    id: Ids
    time: Times
    place: Floats
    """Rows of latitude and longitude in degrees, and depth in km below sea level."""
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
    """Magnitudes, each with the public id of its origin."""

    id: Ids
    origin: Ids
    value: Floats


@dataclass(frozen=True)
class EventRows(Table):
    """Events, which have no place of their own but name a preferred origin and magnitude."""

    id: Ids
    preferred_origin: Ids
    preferred_magnitude: Ids
    type: Labels
    modified: Times


@dataclass(frozen=True)
class ReferenceRows(Table):
    """Which origins belong to which events, by their public ids."""

    event: Ids
    origin: Ids


@dataclass(frozen=True)
class Bulletin:
    """All that was read from XML files or a database, before one origin is chosen for each event."""

    picks: PickRows
    arrivals: ArrivalRows
    origins: OriginRows
    magnitudes: MagnitudeRows
    events: EventRows
    references: ReferenceRows

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The rows of the parts, one after another in each table."""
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
        """For each event, the row of its preferred origin, or else of the last one that it names, or -1."""
        return last_of(*self.members, len(self.events))

    @cached_property
    def event_of_origin(self) -> Ints:
        """For each origin, the row of its event, or -1 if it has none."""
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
