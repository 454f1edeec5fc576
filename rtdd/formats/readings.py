"""What the readers of other programs' picks share: from a file's rows to a catalog, with a word for all that is lost.

A reader makes `Events` and `Readings`, drops what its program masked with `Readings.without`, and ends with `assemble`.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from rtdd.catalog import assembly
from rtdd.catalog.assembly import Where
from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.extras import Extras
from rtdd.catalog.tables import Catalog, Events, Picks, StationCodes, Stations
from rtdd.formats.readers import Companions, InputFile
from rtdd.support.arrays import Array, Floats, Ints, Mask, as_index, differs_from_previous
from rtdd.support.errors import InputError, counted

log = logging.getLogger(__name__)

# The usual weights 1, 0.5, 0.2 and 0.1 then fall into one each of the default classes of uncertainty.
UNCERTAINTY_AT_FULL_WEIGHT_S = 0.02
LONGEST_TRAVEL_S = 1200
"""A P wave crosses the Earth in that time. Events with one id that are closer in time are not of different runs."""


@dataclass(frozen=True)
class Readings:
    """Picks as a program's files have them, before they are matched to stations."""

    event: Ints
    """Each one's row in the catalog's events."""
    codes: StationCodes
    channel: Labels
    phase: Labels
    time: Times
    uncertainty_s: Floats
    """One standard deviation, or NaN if it is unknown."""
    where: Where
    """Gives a row's file and line, for messages."""
    extra: Extras = field(default_factory=Extras.none)

    def __len__(self) -> int:
        return len(self.event)

    def __getitem__(self, rows: Any) -> Self:
        columns: tuple[Any, ...] = (self.event, self.codes, self.channel, self.phase, self.time, self.uncertainty_s)
        event, codes, channel, phase, time, uncertainty_s = (column[rows] for column in columns)
        where, original = self.where, np.arange(len(self))[rows]
        return type(self)(
            event, codes, channel, phase, time, uncertainty_s, lambda row: where(original[row]), self.extra[rows]
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """The rows of the parts, one after another. Their `event` must already count through all the files."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.event for part in parts]),
            StationCodes.concatenate([part.codes for part in parts]),
            Labels.concatenate([part.channel for part in parts]),
            Labels.concatenate([part.phase for part in parts]),
            Times.concatenate([part.time for part in parts]),
            np.concatenate([part.uncertainty_s for part in parts]),
            joined_where([part.where for part in parts], [len(part) for part in parts]),
            Extras.concatenate([part.extra if part.extra.names else Extras.none(len(part)) for part in parts]),
        )

    def count(self, unwanted: Mask, why: str, level: int = logging.INFO) -> None:
        """Log that these readings are left out, with an example.

        What the program itself has rejected is information. What the user would expect to be used is a warning.
        """
        if unwanted.any():
            count, example = counted(int(unwanted.sum()), "pick"), self.where(int(unwanted.argmax()))
            log.log(level, "%s left out: %s; for example %s", count, why, example)

    def without(self, unwanted: Mask, why: str, level: int = logging.INFO) -> Self:
        """The other readings, after these have been counted."""
        self.count(unwanted, why, level)
        return self[~unwanted] if unwanted.any() else self


def joined_where(wheres: Sequence[Where], counts: Sequence[int]) -> Where:
    """Says where a row came from, once tables of so many rows each have been put one after another."""
    starts = np.cumsum([0, *counts])

    def where(row: int) -> str:
        part = int(np.searchsorted(starts, row, "right")) - 1
        return wheres[part](row - starts[part])

    return where


def uncertainty_of_weight(weight: Floats) -> Floats:
    """A weight or a picker's score w as an uncertainty of 0.02 s / |w|. NaN stays NaN.

    The default profile takes only the ranking from it, and finds each class's noise from the residuals.
    """
    return UNCERTAINTY_AT_FULL_WEIGHT_S / np.maximum(np.abs(weight), 1e-9)


def codes_of_ids(ids: Labels) -> tuple[StationCodes, Labels]:
    """The codes and the channel in station ids such as `NET.STA.LOC.HH`, `NET.STA.LOC`, `NET.STA` and `STA`."""
    parts = [[*name.split(".", 3), "", ""][:4] if "." in name else ["", name, "", ""] for name in ids.names]
    network, station, location, channel = (
        ids.renamed("" if part[at] == "--" else part[at].strip() for part in parts) for at in range(4)
    )
    return StationCodes(network, station, location), channel


def phase_labels(labels: Labels) -> Labels:
    """The labels in the field's usual case, such as `P`, `Pg` and `Sn`, for programs that write `p` or `PG`."""
    usual = {name.lower(): name for wave in "PS" for name in (wave, f"{wave}g", f"{wave}n", f"{wave}b")}
    return labels.renamed(usual.get(name.lower(), name) for name in labels.names)


def numbered(count: int) -> Labels:
    """Ids from 1, for a format that has none."""
    return Labels(as_index(np.arange(count)), list(map(str, range(1, count + 1))))


def kept_apart(events: Events, file: Array, where: Where) -> Events:
    """The events of several runs of a program, with ids that tell them apart. `file` numbers each event's file.

    If no id repeats, the same events are returned. Otherwise a run begins with each file, and wherever an id comes
    again within one. Each id then gets the date of its run before it, as in `20161014-7`, and the user's own goes to
    the extra column `input_id`. An id that comes twice at about the same time is an error.
    """
    if np.bincount(events.id.codes).max(initial=0) <= 1:
        return events
    order = np.lexsort((events.time.seconds, events.id.codes))
    twice = (np.diff(events.id.codes[order]) == 0) & (np.diff(events.time.seconds[order]) < LONGEST_TRAVEL_S)
    for at in np.flatnonzero(twice)[:1]:
        rows = np.sort(order[at : at + 2])
        assembly.refuse_repeated_ids(events.id[rows], lambda row, rows=rows: where(rows[row]))  # type: ignore[misc]
    order, run, number, seen = np.lexsort((events.time.seconds, file)), np.zeros(len(events), np.int64), 0, set[int]()
    for row, code, new_file in zip(
        *(a.tolist() for a in (order, events.id.codes[order], differs_from_previous(file[order]))), strict=True
    ):
        if seen and (new_file or code in seen):
            number, seen = number + 1, set()
        run[row] = number
        seen.add(code)
    middle = order[np.cumsum(np.bincount(run)) - 1 - np.bincount(run) // 2]
    moments = [str(moment).replace("-", "").replace(":", "") for moment in events.time.seconds[middle].astype("M8[s]")]
    dates = [moment[:8] for moment in moments]
    names = dates if len(set(dates)) == len(dates) else moments
    ids = Labels.of(f"{names[number]}-{text}" for number, text in zip(run.tolist(), events.id.tolist(), strict=True))
    assembly.refuse_repeated_ids(ids, where)
    log.info(
        "Ids restart in each of %s, so each id follows its run's date, as in %s; the column input_id has your own",
        *(counted(len(middle), "run"), ids.text(0)),
    )
    return replace(events, id=ids, extra=Extras.of({"input_id": events.id}).beside(events.extra))


def assemble(events: Events, readings: Readings, companions: Companions, files: Sequence[InputFile]) -> Catalog:
    """The catalog, with each reading at its station. Those at an unknown one are left out with a warning."""
    if len(readings) and not companions.has_stations and not companions.events_suffice:
        raise InputError(
            f"{names_of(files)}: found {counted(len(events), 'event')} and {counted(len(readings), 'pick')}, but no"
            " stations; name a station file too, or give it with --inventory-db"
        )
    if not len(readings) or not companions.has_stations:
        return Catalog(companions.stations, events, Picks.none())
    stations, station = _stations_of(readings, companions)
    if len(lost := np.flatnonzero(station < 0)):
        names = sorted({readings.codes.name(row) for row in lost[np.unique(readings.codes[lost].keys(), True)[1]]})
        listed = ", ".join(names[:5]) + f" and {len(names) - 5:,} more" * (len(names) > 5)
        readings = readings.without(station < 0, f"unknown station ({listed})", logging.WARNING)
        station = station[station >= 0]
    picks = Picks(
        *(as_index(readings.event), as_index(station), readings.phase, readings.time),
        *(readings.uncertainty_s, readings.uncertainty_s, readings.channel, readings.extra),
    )
    return Catalog(stations, events, picks)


def with_inventory(stations: Stations, companions: Companions) -> Stations:
    """The stations and then those of the inventory at their last places, for data that cannot choose an epoch."""
    inventory = companions.inventory
    return stations if inventory is None else assembly.first_listed([stations, inventory.latest()])


def one_by_one(
    read: Callable[[InputFile, Companions], Catalog],
) -> Callable[[Sequence[InputFile], Companions], Catalog]:
    """A `PickReader.read` for a format in which each file is a whole catalog, with its stations in a plain list."""

    def read_all(files: Sequence[InputFile], companions: Companions) -> Catalog:
        companions = replace(companions, stations=with_inventory(companions.stations, companions))
        if not companions.has_stations and not companions.events_suffice:
            raise InputError(f"{names_of(files)}: found no stations; name a station file too")
        catalogs = [read(file, companions) for file in files]
        if len(catalogs) == 1:
            return catalogs[0]
        run = np.repeat(np.arange(len(files)), [len(catalog.events) for catalog in catalogs])
        merged, ids = assembly.merge(catalogs, False), Labels.concatenate([catalog.events.id for catalog in catalogs])
        return replace(
            merged, events=kept_apart(replace(merged.events, id=ids), run, lambda row: str(files[run[row]].path))
        )

    return read_all


def names_of(files: Sequence[InputFile]) -> str:
    """Some files, as a message names them."""
    return ", ".join(str(file.path) for file in files[:3]) + f" and {len(files) - 3:,} more" * (len(files) > 3)


def _stations_of(readings: Readings, companions: Companions) -> tuple[Stations, Ints]:
    """The catalog's stations and each reading's row among them, or -1. A list comes before an inventory's epochs."""
    stations, station = assembly.match_stations(readings.codes, companions.stations)
    if companions.inventory is None or not len(rest := np.flatnonzero(station < 0)):
        return stations, station
    codes, inventory = readings.codes[rest], companions.inventory
    codes = assembly.with_listed_codes(codes, inventory.codes)
    known = (epoch := inventory.epochs(codes, readings.time[rest])) >= 0
    if not known.any():
        return stations, station
    further, row = inventory.stations(codes[known], epoch[known])
    station[rest[known]] = len(stations) + row
    return Stations.concatenate([stations, further]), station
