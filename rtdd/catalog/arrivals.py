"""The picks that a relocation can use, in the order that its kernels need."""

import logging
from dataclasses import dataclass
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
)
from rtdd.support.errors import counted
from rtdd.support.parallel import rowwise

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
        own, wanted = join_keys(self.event, 2 * self.station + self.wave), join_keys(event, 2 * station + wave)
        lacking = np.sort(wanted)
        lacking = lacking[differs_from_previous(lacking)]
        lacking = lacking[find_sorted(np.sort(own), lacking) < 0]
        rays, code, unknown = np.concatenate([own, lacking]), lacking & 0xFFFFFFFF, np.full(len(lacking), NO_PICK)
        order = np.argsort(rays >> 32, kind="stable")
        old: tuple[Array, ...] = (self.pick, self.key, self.station, self.wave, self.travel_time_s)
        new: tuple[Array, ...] = (unknown, unknown, code // 2, code % 2, np.zeros(len(code)))
        columns = (np.concatenate([a, b.astype(a.dtype)])[order] for a, b in zip(old, new, strict=True))
        covered = type(self)(starts_of(np.bincount(rays >> 32, minlength=len(self.start) - 1)), *columns)
        by_ray = np.lexsort((covered.travel_time_s, rays[order]))
        in_order = rays[order][by_ray]
        found = rowwise(lambda some: as_index(by_ray[in_order.searchsorted(some)]), wanted)
        return covered, as_index(positions_in(order, len(order))[: len(own)]), found

    def of_events(self, events: Array) -> Self:
        """The arrivals of these events, which are numbered anew in the order given."""
        rows = gather_runs(self.start, events)
        columns: tuple[Array, ...] = (self.pick, self.key, self.station, self.wave, self.travel_time_s)
        return type(self)(starts_of(np.diff(self.start)[events]), *(column[rows] for column in columns))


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
    labelled = picks.phase.isin(rules.p_labels) | is_s
    _report(catalog, np.flatnonzero(~labelled), "the phase label is in neither P-Phases nor S-Phases")
    _report(catalog, np.flatnonzero(labelled & (travel_time_s < 0)), "earlier than the origin time")

    # Keys do not follow the files' order, so that shuffled rows give the same sums.
    rows = np.flatnonzero(labelled & (travel_time_s >= 0))
    phase = _joined_labels(picks, rows, rules) if rules.join_labels else picks.phase
    key = station_ranks(catalog.stations, rules.by_place)[picks.station] * len(phase.names) + phase.ranks()
    identity = join_keys(picks.event, key)
    rows = rows[np.argsort(identity[rows], kind="stable")]
    if not differs_from_previous(identity[rows]).all():
        rows = rows[np.lexsort((travel_time_s[rows], picks.uncertainty_s[rows], identity[rows]))]
        best = differs_from_previous(identity[rows])
        _report(catalog, np.sort(rows[~best]), "repeated, and the more certain one is kept")
        rows = rows[best]
    return Arrivals(
        start=starts_of(np.bincount(picks.event[rows], minlength=len(catalog.events))),
        pick=as_index(rows),
        key=as_index(key[rows]),
        station=picks.station[rows],
        wave=is_s[rows].astype(np.uint8),
        travel_time_s=travel_time_s[rows],
    )


def _joined_labels(picks: Picks, rows: Ints, rules: PickRules) -> Labels:
    """The phase labels, with a plain P or S renamed to the station's commonest other label of that wave, such as Pg.

    If a station's events often have both labels, they stand for two phases, and stay apart.
    """
    names, codes = picks.phase.names, picks.phase.codes.copy()
    if len(names) <= 1 or {*names} <= {"P", "S"}:
        return picks.phase
    rays = join_keys(picks.event, picks.station)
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


def _report(catalog: Catalog, rows: Ints, why: str) -> None:
    if len(rows):
        log.warning("%s left out: %s; for example %s", counted(len(rows), "pick"), why, catalog.describe_pick(rows[0]))
