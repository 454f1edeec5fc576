"""scrtdd's pair files: a row for each equation, naming its two events, its station and its phase."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.columns import Labels
from rtdd.catalog.links import Links, PackedLinks, links_between
from rtdd.catalog.tables import Catalog
from rtdd.formats.scrtdd.triplet import CODE_ALIASES, code_columns, read_ids, read_station_codes
from rtdd.formats.text.render import Column
from rtdd.formats.text.sheet import Cells, Layout, Sheet
from rtdd.support.arrays import Index, Ints, as_index, find_sorted, join_keys
from rtdd.support.errors import counted

log = logging.getLogger(__name__)

LAYOUT = Layout(
    "pair", ("eventId1", "eventId2", "networkCode", "stationCode", "phaseType"), ("locationCode",), CODE_ALIASES
)

_ROWS_PER_PART = 1 << 20


def read(sources: Sequence[Path | Sheet], catalog: Catalog, arrivals: Arrivals) -> Links:
    """The equations that the files list. Rows for which the catalog lacks a usable pick are left out with a warning."""
    finder, found, lost, example = ArrivalFinder(catalog, arrivals), [], 0, ""
    for source in sources:
        cells = (source if isinstance(source, Sheet) else Sheet.open(source, LAYOUT)).read()
        first, second = finder.find(cells)
        usable = (first >= 0) & (second >= 0) & (first != second)
        found.append((as_index(first[usable]), as_index(second[usable])))
        if not usable.all():
            lost, example = lost + int((~usable).sum()), example or cells.where(int(usable.argmin()))
    if lost:
        log.warning(
            "%s of the pair files left out: the catalog has no such event, station or usable pick; for example %s",
            *(counted(lost, "row"), example),
        )
    first_arrivals, second_arrivals = (np.concatenate(side) for side in zip(*found, strict=True))
    return links_between(first_arrivals, second_arrivals, arrivals.event)[0]


class ArrivalFinder:
    """Looks up the arrivals that a file's rows name."""

    def __init__(self, catalog: Catalog, arrivals: Arrivals) -> None:
        self._catalog = catalog
        self._phase_code = {name: code for code, name in enumerate(catalog.picks.phase.names)}
        self._key = np.full((len(catalog.stations) + 1, len(self._phase_code) + 1), -1)
        """For each station and label, the arrivals' key, which joined labels share. The last of both is none."""
        self._key[arrivals.station, catalog.picks.phase.codes[arrivals.pick]] = arrivals.key
        self._sorted = join_keys(arrivals.event, arrivals.key)

    def find(self, cells: Cells) -> list[Ints]:
        """The first and the second arrival of each row, or -1."""
        station, labels = read_station_codes(cells).rows_in(self._catalog.stations.codes), cells.labels["phaseType"]
        phase = np.array([self._phase_code.get(name, -1) for name in labels.names], np.int64)[labels.codes]
        events = (read_ids(cells, name).rows_in(self._catalog.events.id) for name in ("eventId1", "eventId2"))
        key = self._key[station, phase]
        return [find_sorted(self._sorted, np.where(key < 0, -1, join_keys(event, key))) for event in events]


@dataclass(frozen=True)
class PairRows:
    """Turns equations back into the event ids, station codes and phases that a pair file lists."""

    catalog: Catalog
    events: Ints
    """The catalog's row for each event of the arrivals."""
    arrivals: Arrivals
    links: Links | PackedLinks

    def parts(self, first: int, end: int) -> Iterator[slice]:
        """A range of equations in pieces that are small in memory; one empty piece if there are none."""
        return (slice(at, min(at + _ROWS_PER_PART, end)) for at in range(first, max(end, first + 1), _ROWS_PER_PART))

    @cached_property
    def _names(self) -> tuple[Index, Labels]:
        """Each arrival's event in the catalog, and its phase label: P or S where it has no pick."""
        picked, labels = self.arrivals.picked, self.catalog.picks.phase
        code = self.arrivals.wave.astype(np.uint32)
        code[picked] = labels.codes[self.arrivals.pick[picked]] + 2
        return as_index(self.events[self.arrivals.event]), Labels.of(["P", "S", *labels.names])[code]

    def columns(self, equations: slice | Ints) -> dict[str, Column]:
        """The six columns of a pair file, for these equations."""
        (event, phase), (first, second) = self._names, self.links.ends(equations)
        return {
            "eventId1": self.catalog.events.id[event[first]],
            "eventId2": self.catalog.events.id[event[second]],
            **code_columns(self.catalog.stations.codes[self.arrivals.station[first]]),
            "phaseType": phase[first],
        }
