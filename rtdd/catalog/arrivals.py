"""The picks that a relocation can use, in the order that its kernels need."""

import logging
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.pick_rules import PickRules
from rtdd.catalog.tables import Catalog, Picks, Stations
from rtdd.support.arrays import (
    Array,
    Floats,
    Index,
    Ints,
    Mask,
    as_index,
    differs_from_previous,
    find_sorted,
    gather_runs,
    join_keys,
    positions_in,
    run_numbers,
    starts_of,
    sum_runs,
)
from rtdd.support.errors import counted
from rtdd.support.parallel import by_blocks, in_pieces, rowwise, take
from rtdd.support.sorting import runs_of

log = logging.getLogger(__name__)

P_WAVE, S_WAVE = 0, 1
NO_PICK = np.iinfo(np.uint32).max
_SELDOM = 0.1


@dataclass(frozen=True)
class Arrivals:
    """The usable picks, sorted by event and then by station and phase label.

    After an event's picks may come arrivals with no pick, which exist because a correlation time names them.
    """

    start: Index
    """Event i has the arrivals `start[i]:start[i + 1]`."""
    pick: Index
    """The row in the catalog's picks, or NO_PICK."""
    key: Index
    """Two arrivals can be differenced if their keys are equal: the same station, and equal or joined phase labels."""
    station: Index
    wave: Array
    """P_WAVE or S_WAVE, as uint8."""
    travel_time_s: Floats
    """The pick's time less the catalog's origin time, or 0 where there is no pick."""

    def __len__(self) -> int:
        return len(self.pick)

    @property
    def event(self) -> Index:
        """The number of each arrival's event."""
        return run_numbers(self.start)

    def events_of(self, rows: Array) -> Ints:
        """The number of the event of each of these arrivals."""
        return self.start.searchsorted(as_index(rows), "right") - 1

    @property
    def picked(self) -> Mask:
        """Whether each arrival has a pick."""
        return self.pick != NO_PICK

    @classmethod
    def none(cls, event_count: int) -> Self:
        """No arrivals, for so many events."""
        empty = as_index([])
        return cls(np.zeros(event_count + 1, np.uint32), empty, empty, empty, np.zeros(0, np.uint8), np.zeros(0))

    def covering(self, event: Array, station: Array, wave: Array) -> tuple[Self, Index, Index]:
        """These arrivals, extended so that each given event, station and wave has one.

        Those that are added have no pick.

        Also returns the new number of each old arrival, and the arrival of each given ray. Where a station has several
        picks of one wave, such as Pn and Pg, that is the earliest.
        """
        own, (wanted, number) = (
            join_keys(self.event, 2 * self.station + self.wave),
            _distinct_rays(event, station, wave),
        )
        lacking = wanted[find_sorted(np.sort(own), wanted) < 0]
        rays, code, unknown = np.concatenate([own, lacking]), lacking & 0xFFFFFFFF, np.full(len(lacking), NO_PICK)
        order = np.argsort(rays >> 32, kind="stable")
        old: tuple[Array, ...] = (self.pick, self.key, self.station, self.wave, self.travel_time_s)
        new: tuple[Array, ...] = (unknown, unknown, code // 2, code % 2, np.zeros(len(code)))
        columns = (np.concatenate([a, b.astype(a.dtype)])[order] for a, b in zip(old, new, strict=True))
        covered = type(self)(starts_of(np.bincount(rays >> 32, minlength=len(self.start) - 1)), *columns)
        by_ray = np.lexsort((covered.travel_time_s, rays[order]))
        in_order = rays[order][by_ray]
        found = take(as_index(by_ray[in_order.searchsorted(wanted)]), number)
        return covered, as_index(positions_in(order, len(order))[: len(own)]), found

    def without_keys(self) -> Self:
        """Once the equations are made, the keys need no memory."""
        return replace(self, key=np.broadcast_to(np.uint32(NO_PICK), len(self)))

    def of_events(self, events: Array) -> Self:
        """The arrivals of these events, which are numbered anew in the order given."""
        start = starts_of(np.diff(self.start)[events])
        old: tuple[Array, ...] = (self.pick, self.key, self.station, self.wave, self.travel_time_s)
        new = [np.empty(start[-1], column.dtype) for column in old]

        def copy(low: int, high: int) -> None:
            rows = gather_runs(self.start, events[low:high])
            for source, target in zip(old, new, strict=True):
                target[start[low] : start[high]] = source[rows]

        in_pieces(copy, start)
        return type(self)(start, *new)


def _distinct_rays(event: Array, station: Array, wave: Array) -> tuple[Ints, Array]:
    """The distinct rays as rising keys, and each given ray's number among them."""
    width = 2 * int(station.max(initial=0)) + 2
    if (size := (int(event.max(initial=0)) + 1) * width) > len(event):
        keys = join_keys(event, 2 * station + wave)
        distinct = np.sort(keys)
        distinct = distinct[differs_from_previous(distinct)]
        return distinct, rowwise(lambda some: as_index(distinct.searchsorted(some)), keys)
    # A table of all possible rays is no larger than the list, and spares the sort.
    cell, present = (
        rowwise(lambda *ray: as_index(ray[0] * width + 2 * ray[1] + ray[2]), event, station, wave),
        np.zeros(size, bool),
    )
    by_blocks(lambda rows: present.put(cell[rows], True), len(cell))
    return join_keys(*np.divmod(np.flatnonzero(present), width)), take(as_index(np.cumsum(present) - present), cell)


def station_ranks(stations: Stations, by_place: bool) -> Ints:
    """Each station's rank by its codes, or first `by_place`, so that the order in the file decides nothing."""
    return np.argsort(np.lexsort((stations.codes.keys(), *(stations.place.T if by_place else ()))))


def usable_arrivals(catalog: Catalog, rules: PickRules) -> Arrivals:
    """The picks that a relocation can use.

    Picks with a label that is neither P nor S, picks before their origin time, and the less certain of repeated picks
    are left out, with a warning for each kind.
    """
    picks, travel_time_s = catalog.picks, catalog.travel_times_s()
    is_s = picks.phase.isin(rules.s_labels)
    labelled, early = picks.phase.isin(rules.p_labels) | is_s, ~(travel_time_s >= 0)
    _report(catalog, np.flatnonzero(~labelled), "the phase label is in neither P-Phases nor S-Phases")
    _report(catalog, np.flatnonzero(labelled & early), "earlier than the origin time")

    # Keys do not follow the files' order, so that shuffled rows give the same sums.
    rows = as_index(np.flatnonzero(labelled & ~early))
    phase = _joined_labels(picks, rows, rules) if rules.join_labels else picks.phase
    by_station = as_index(station_ranks(catalog.stations, rules.by_place) * len(phase.names))
    by_label = as_index(Labels.of(phase.names).ranks())
    key = rowwise(
        lambda station, code: as_index(by_station.take(station) + by_label.take(code)), picks.station, phase.codes
    )
    event = take(picks.event, rows)
    order, start = runs_of(event, len(catalog.events))
    rows, repeated = rows if order is None else take(rows, order), np.zeros(len(rows), bool)

    def sort(low: int, high: int) -> None:
        own = rows[start[low] : start[high]]
        identity = join_keys(picks.event.take(own), key.take(own))
        order = np.argsort(identity)
        if not (first := differs_from_previous(identity[order])).all():
            order = np.lexsort((travel_time_s[own], picks[own].uncertainty_s, identity))
        own[:], repeated[start[low] : start[high]] = own[order], ~first

    in_pieces(sort, start)
    if repeated.any():
        _report(catalog, np.sort(rows[repeated]), "repeated, and the more certain one is kept")
        rows, start = rows[~repeated], starts_of(sum_runs(~repeated, start))
    return Arrivals(
        start, rows, *(take(column, rows) for column in (key, picks.station, is_s.view(np.uint8), travel_time_s))
    )


def _joined_labels(picks: Picks, rows: Index, rules: PickRules) -> Labels:
    """The phase labels, with a plain P or S renamed to the station's commonest other label of that wave, such as Pg.

    If a station's events often have both labels, they stand for two phases, and stay apart.
    """
    names = picks.phase.names
    if len(names) <= 1 or {*names} <= {"P", "S"}:
        return picks.phase
    rays, codes = join_keys(picks.event, picks.station), picks.phase.codes.copy()
    for plain, labels in (("P", rules.p_labels), ("S", rules.s_labels)):
        others = [names.index(label) for label in sorted({*labels} & {*names} - {plain})]
        if plain not in names or not others:
            continue
        own, named = rows[codes[rows] == names.index(plain)], rows[np.isin(codes[rows], others)]
        size = int(picks.station.max()) + 1
        counts = np.array([np.bincount(picks.station[named[codes[named] == code]], minlength=size) for code in others])
        commonest = np.array(others)[counts.argmax(axis=0)]
        named = named[codes[named] == commonest[picks.station[named]]]
        both = np.isin(rays[own], rays[named])
        fewer = np.minimum(np.bincount(picks.station[own], minlength=size), counts.max(axis=0))
        joins = np.bincount(picks.station[own[both]], minlength=size) < _SELDOM * fewer
        own = own[joins[picks.station[own]]]
        codes[own] = commonest[picks.station[own]]
    return Labels(codes, names)


def _report(catalog: Catalog, rows: Array, why: str) -> None:
    if len(rows):
        log.warning("%s left out: %s; for example %s", counted(len(rows), "pick"), why, catalog.describe_pick(rows[0]))
