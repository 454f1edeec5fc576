"""A catalog: three tables that refer to each other by row number."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from rtdd.catalog.columns import Labels, Table, Times
from rtdd.catalog.extras import Extras
from rtdd.catalog.stations import StationCodes, Stations
from rtdd.support.arrays import Array, Floats, Index, as_index, positions_in
from rtdd.support.parallel import rowwise

if TYPE_CHECKING:
    from rtdd.catalog.observatory.provenance import Provenance

__all__ = ["Catalog", "Events", "Picks", "StationCodes", "Stations", "Supplied", "Table"]


@dataclass(frozen=True)
class Events(Table):
    """Earthquakes, each with its origin time and its hypocentre."""

    id: Labels
    time: Times
    place: Floats
    """The hypocentres: rows of latitude and longitude in degrees, and depth in km below sea level."""
    magnitude: Floats
    """NaN where unknown."""
    extra: Extras = field(default_factory=Extras.none, compare=False)

    def __post_init__(self) -> None:
        _count_rows(self)

    @classmethod
    def none(cls) -> Self:
        """A table with no rows."""
        return cls(Labels.of([]), Times.none(), np.zeros((0, 3)), np.zeros(0))


@dataclass(frozen=True)
class Picks(Table):
    """Arrival times of phases. `event` and `station` are rows of the catalog's other two tables."""

    event: Index
    station: Index
    phase: Labels
    time: Times
    lower_uncertainty_s: Floats
    """NaN where unknown, like the upper one."""
    upper_uncertainty_s: Floats
    channel: Labels
    extra: Extras = field(default_factory=Extras.none, compare=False)

    def __post_init__(self) -> None:
        _count_rows(self)

    @classmethod
    def none(cls) -> Self:
        """A table with no rows, for a catalog that is relocated by correlation times alone."""
        rows, labels = as_index([]), Labels.of([])
        return cls(rows, rows, labels, Times.none(), np.zeros(0), np.zeros(0), labels)

    @property
    def uncertainty_s(self) -> Floats:
        """The mean of the lower and the upper uncertainty, or NaN if either is unknown."""
        return (self.lower_uncertainty_s + self.upper_uncertainty_s) / 2


def _count_rows(table: Events | Picks) -> None:
    """Extras without columns still know their length, so that they can be joined to those that have some."""
    if not table.extra.names:
        object.__setattr__(table, "extra", Extras.none(len(table)))


@dataclass(frozen=True)
class Supplied:
    """What a catalog's own files bring besides its tables. A run uses it unless the user names something else."""

    model: Path | None = None
    """A file that `--velocity-model` takes."""
    correlations: Sequence[Path] = ()
    """Files in the format of dt.cc."""
    files: Sequence[Path] = ()
    """Further files that were read, because the catalog's own name them."""
    differences: Sequence[Path] = ()
    """Files in the format of dt.ct that give no picks, because only the difference of their two columns is real."""
    second_less_first: bool = False
    """Whether `correlations` have the opposite of hypoDD's sign, as with GrowClust's tdif_fmt 21."""
    ignores_otc: bool = False
    """Whether the origin time corrections in `correlations` are passed over, as GrowClust does."""

    @property
    def paths(self) -> list[Path]:
        """All of these files, which no result may overwrite."""
        return [*filter(None, [self.model]), *self.correlations, *self.differences, *self.files]


@dataclass(frozen=True)
class Catalog:
    """The input of a relocation, whatever format it was read from."""

    stations: Stations
    events: Events
    picks: Picks
    provenance: "Provenance | None" = None
    """For a catalog that was taken from SCML, QuakeML or a database."""
    supplied: Supplied = field(default_factory=Supplied)

    def travel_times_s(self) -> Floats:
        """Each pick's time after its event's origin time."""

        def since_origin(seconds: Array, nanos: Array, event: Index) -> Floats:
            return Times(seconds, nanos).since(self.events.time[event.astype(np.intp)])

        return rowwise(since_origin, self.picks.time.seconds, self.picks.time.nanos, self.picks.event)

    def time_decimals(self) -> int:
        """The decimals of a second that output needs, 6 or 9.

        A microsecond is millimetres of rock, so a laboratory sample, whose travel times are under 0.1 s, gets 9.
        """
        brief = len(self.picks) and np.median(replace(self, picks=self.picks[::16]).travel_times_s()) < 0.1
        return 9 if brief else max(self.picks.time.decimals(), self.events.time.decimals())

    def describe_pick(self, row: int | np.integer[Any]) -> str:
        """A pick as messages name it, such as `P at CH.SIMPL for event 12`."""
        station = self.stations.codes.name(self.picks.station[row])
        return f"{self.picks.phase.text(row)} at {station} for event {self.events.id.text(self.picks.event[row])}"

    def with_events(self, rows: Array) -> Self:
        """The catalog of these events alone, with their picks and all stations."""
        position = positions_in(rows, len(self.events))[self.picks.event]
        picks = replace(self.picks[position >= 0], event=as_index(position[position >= 0]))
        provenance = self.provenance and self.provenance.with_events(rows, position >= 0)
        return replace(self, events=self.events[rows], picks=picks, provenance=provenance)
