"""What a catalog holds and hypoDD's or GrowClust's files cannot: three CSV files that stand beside them."""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Catalog, Events, Picks, StationCodes
from rtdd.formats.hypodd.stations import codes_of_labels
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.numbers import Quantity, read_numbers
from rtdd.formats.text.render import Numbers
from rtdd.formats.text.sheet import Cells, Layout, Sheet
from rtdd.support.arrays import Floats, Ints

log = logging.getLogger(__name__)

HYPODD_ID_DIGITS = 9
FILES = EVENT_MAP, STATION_MAP, PICK_MAP = ("event-map.csv", "station-map.csv", "pick-map.csv")

_LAYOUTS = {
    EVENT_MAP: Layout("event map", ("number", "id"), ("magnitude",), {}),
    STATION_MAP: Layout("station map", ("label", "networkCode", "stationCode"), ("locationCode",), {}),
    PICK_MAP: Layout(
        "pick map", ("number", "label", "type"), ("lowerUncertainty", "upperUncertainty", "channelCode"), {}
    ),
}
_OPTIONAL = Quantity("a number, or nothing", optional=True)


@dataclass(frozen=True)
class ShortNames:
    """The short numbers and labels under which another program knows a catalog's events and stations."""

    numbers: Labels
    labels: Labels

    @classmethod
    def of(cls, catalog: Catalog, digits: int, letters: int) -> "ShortNames":
        """Names of at most so many digits and letters. Ids and codes stay as they are if all of them fit."""
        ids, codes = catalog.events.id.tolist(), catalog.stations.codes
        if not all(re.fullmatch(f"[1-9][0-9]{{0,{digits - 1}}}", name) for name in ids):
            ids = [str(number + 1) for number in range(len(ids))]
        networks, stations = codes.network.tolist(), codes.station.tolist()
        for labels in (stations, list(map(str.__add__, networks, stations))):
            fits = all(re.fullmatch(f"[A-Za-z0-9][A-Za-z0-9_.-]{{0,{letters - 1}}}", label) for label in labels)
            if fits and len(set(labels)) == len(labels):
                return cls(Labels.of(ids), Labels.of(labels))
        return cls(Labels.of(ids), Labels.of(f"S{number + 1}" for number in range(len(stations))))


def write_names(output: Output, catalog: Catalog, names: ShortNames, folder: str = "") -> None:
    """Write the event map and the station map. `folder` is a prefix for their names."""
    events = catalog.events
    output.csv(
        folder + EVENT_MAP, {"number": names.numbers, "id": events.id, "magnitude": Numbers(events.magnitude, 9)}
    )
    output.csv(folder + STATION_MAP, {"label": names.labels, **triplet.code_columns(catalog.stations.codes)})


def write(output: Output, catalog: Catalog, names: ShortNames) -> None:
    """Write all three maps. That of the picks keeps their uncertainties and channels."""
    write_names(output, catalog, names)
    picks = triplet.pick_columns(catalog)
    keys = {"number": names.numbers[catalog.picks.event], "label": names.labels[catalog.picks.station]}
    output.csv(PICK_MAP, keys | {name: picks[name] for name in ("type", *_LAYOUTS[PICK_MAP].optional)})


class Maps:
    """Reads the maps in a folder to undo the shortening. Whatever they do not list stays as it is."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _cells(self, name: str) -> Cells | None:
        if not (path := self._folder / name).is_file():
            return None
        log.info("Using %s", path)
        return Sheet.open(path, _LAYOUTS[name]).read()

    def ids(self, numbers: Labels) -> Labels:
        """The original id for each event number."""
        cells = self._cells(EVENT_MAP)
        return numbers if cells is None else _translated(numbers, cells)

    def numbers(self, ids: Labels) -> Labels:
        """The event number for each original id."""
        cells = self._cells(EVENT_MAP)
        return ids if cells is None else _translated(ids, cells, "id", "number")

    def events(self, events: Events) -> Events:
        """The events with their original ids and magnitudes."""
        if (cells := self._cells(EVENT_MAP)) is None:
            return events
        row, (magnitude,) = (
            events.id.rows_in(cells.labels["number"]),
            read_numbers(cells, {"magnitude": _OPTIONAL}).values(),
        )
        return replace(events, id=_translated(events.id, cells), magnitude=_mapped(row, magnitude, events.magnitude))

    def codes(self, labels: Labels) -> StationCodes:
        """The network, station and location codes for each label."""
        if (cells := self._cells(STATION_MAP)) is None:
            return codes_of_labels(labels)
        row = labels.rows_in(cells.labels["label"])
        both = StationCodes.concatenate([triplet.read_station_codes(cells), codes_of_labels(labels)])
        return both[np.where(row >= 0, row, len(cells) + np.arange(len(labels)))]

    def picks(self, picks: Picks, numbers: Labels, labels: Labels) -> Picks:
        """The picks with their original uncertainties and channels, given each one's event number and station label."""
        if (cells := self._cells(PICK_MAP)) is None:
            return picks
        # Three columns of text that must all match, like a station's codes.
        listed = StationCodes(*(cells.labels[name] for name in _LAYOUTS[PICK_MAP].required))
        row = StationCodes(numbers, labels, picks.phase).rows_in(listed)
        lower, upper = read_numbers(cells, dict.fromkeys(("lowerUncertainty", "upperUncertainty"), _OPTIONAL)).values()
        return replace(
            picks,
            lower_uncertainty_s=_mapped(row, lower, picks.lower_uncertainty_s),
            upper_uncertainty_s=_mapped(row, upper, picks.upper_uncertainty_s),
            channel=Labels.concatenate([cells.labels["channelCode"], Labels.filled("", 1)])[row],
        )


def _mapped(row: Ints, listed: Floats, own: Floats) -> Floats:
    return np.where(row >= 0, np.append(listed, np.nan)[row], own)


def _translated(names: Labels, cells: Cells, source: str = "number", target: str = "id") -> Labels:
    other = dict(zip(cells.labels[source].tolist(), cells.labels[target].tolist(), strict=True))
    return names.renamed(other.get(name, name) for name in names.names)
