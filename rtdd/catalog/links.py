"""The equations of a relocation: which two arrivals make each differential time."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from rtdd.catalog.tables import Table
from rtdd.support.arrays import Array, Index, Ints, Mask, Singles, as_index, differs_from_previous
from rtdd.support.parallel import take
from rtdd.support.sorting import order_by

MANY_EQUATIONS = 2_000_000
"""A system with more outgrows a processor's cache. It is stored in narrower numbers, with kernels of its own."""


class Links(NamedTuple):
    """Equations grouped by event pair. An equation's time is its first arrival's less its second's."""

    event1: Index
    """For each pair, its first event."""
    event2: Index
    start: Index
    """Pair p has the equations `start[p]:start[p + 1]`."""
    arrival1: Index
    """For each equation, the arrival of the pair's first event."""
    arrival2: Index

    def ends(self, equations: Any = slice(None)) -> tuple[Index, Index]:
        """The first and the second arrival of some equations, or of all."""
        return self.arrival1[equations], self.arrival2[equations]


class PackedLinks(NamedTuple):
    """`Links` in a half or a quarter of the memory. An arrival is named by its *slot*: its place among its event's."""

    event1: Index
    event2: Index
    start: Index
    arrival_start: Index
    """Event e has the arrivals `arrival_start[e]:arrival_start[e + 1]`."""
    slot1: Array
    slot2: Array

    @classmethod
    def empty(cls, event1: Index, event2: Index, start: Index, arrival_start: Index) -> "PackedLinks":
        """Room for the equations of these pairs."""
        last, count = max(int(np.diff(arrival_start).max(initial=0)) - 1, 0), int(start[-1])
        kind = np.promote_types(np.min_scalar_type(last), np.uint8 if count > MANY_EQUATIONS else np.uint16)
        return cls(event1, event2, start, arrival_start, np.zeros(count, kind), np.zeros(count, kind))

    @property
    def equation_count(self) -> int:
        """Of all the pairs."""
        return int(self.start[-1])

    def pairs_of(self, equations: Array) -> Ints:
        """The pair that each of these equations belongs to."""
        return self.start.searchsorted(equations.astype(self.start.dtype), "right") - 1

    def ends(self, equations: Any = slice(None)) -> tuple[Index, Index]:
        """The first and the second arrival of some equations, or of all."""
        if isinstance(equations, slice) and equations == slice(None):
            first, second = (self.arrival_start[side].repeat(np.diff(self.start)) for side in self[:2])
        else:
            rows = np.arange(*equations.indices(self.equation_count)) if isinstance(equations, slice) else equations
            pair = self.pairs_of(rows)
            first, second = (self.arrival_start[side[pair]] for side in self[:2])
        return first + self.slot1[equations], second + self.slot2[equations]

    def unpacked(self) -> Links:
        """With the arrivals' own numbers."""
        return Links(self.event1, self.event2, self.start, *self.ends())


@dataclass(frozen=True)
class Measures(Table):
    """For each equation, what a file or a correlation adds to its two picks. An empty table means picks alone."""

    lag_s: Singles
    """The differential time is the first arrival's travel time, less the second's, less this."""
    quality: Singles
    """The datum's own weight, or the correlation coefficient."""
    correlated: Mask
    row: Index
    """The equation's row in the table that it was made from."""

    @classmethod
    def neutral(cls, count: int) -> "Measures":
        """The measures of so many equations from picks alone: no lag, and not correlated."""
        lag_s, quality = np.zeros(count, np.float32), np.zeros(count, np.float32)
        return cls(lag_s, quality, np.zeros(count, bool), np.zeros(count, np.uint32))

    def __getitem__(self, rows: Any) -> Self:
        if not isinstance(rows, np.ndarray) or rows.dtype == bool:
            return super().__getitem__(rows)
        return type(self)(*(take(column, rows) for column in (self.lag_s, self.quality, self.correlated, self.row)))

    def turned(self, turn: Mask) -> "Measures":
        """The measures after the two events have changed places in the marked rows, which negates the lag."""
        return replace(self, lag_s=np.where(turn, -self.lag_s, self.lag_s))


def links_between(
    arrival1: Array, arrival2: Array, event_of_arrival: Index, keep_repeats: bool = False
) -> tuple[Links, Index]:
    """Group equations by their pair of events, with the lower event first. Also returns each one's input row.

    Of equations between the same two arrivals only the first stays, unless repeats are kept.
    """
    low, high = as_index(np.minimum(arrival1, arrival2)), as_index(np.maximum(arrival1, arrival2))
    first, second = take(event_of_arrival, low), take(event_of_arrival, high)
    keys = (first, second) if keep_repeats else (first, second, low, high)
    order = order_by(max(len(event_of_arrival), int(event_of_arrival.max(initial=0)) + 1), *keys)
    low, high = take(low, order), take(high, order)
    if not keep_repeats:
        new = differs_from_previous(low) | differs_from_previous(high)
        order, low, high = order[new], low[new], high[new]
    first, second = take(event_of_arrival, low), take(event_of_arrival, high)
    opens = np.flatnonzero(differs_from_previous(first) | differs_from_previous(second))
    return Links(first[opens], second[opens], as_index(np.append(opens, len(order))), low, high), order
