"""A catalog that came from plain tables, as SCML's objects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rtdd.catalog.observatory.provenance import Associations, Provenance
from rtdd.catalog.observatory.public_ids import Ids
from rtdd.catalog.tables import Catalog
from rtdd.formats.scrtdd import triplet
from rtdd.formats.xml.markup import MadeUpIds, block, escaped, leaf, texts
from rtdd.formats.xml.scml import EVENTS
from rtdd.support.arrays import rows_by_group

_EVENTS_AT_A_TIME = 2000


def provenance_of(catalog: Catalog) -> Provenance:
    """The catalog's own provenance, or else one that makes up public ids and writes its tables as SCML."""
    if catalog.provenance is not None:
        return catalog.provenance
    names, ids, rows = MadeUpIds(catalog), catalog.events.id.tolist(), np.arange(len(catalog.picks))
    pick_id = Ids.numbered(names.of("pick", ""), rows + 1)
    origin_id, event_id = (Ids.of(names.of(tag, name) for name in ids) for tag in ("origin", "event"))
    associations = Associations(catalog.picks.event.astype(np.int64), pick_id, catalog.picks.phase, rows)
    return Provenance([_Tables(catalog)], origin_id, event_id, np.zeros(len(ids), bool), associations, None, {})


@dataclass(frozen=True)
class _Tables:
    catalog: Catalog
    version: int | None = None

    def objects(self, version: int) -> Iterator[tuple[str, bytes]]:
        catalog, names = self.catalog, MadeUpIds(self.catalog)
        own = rows_by_group(catalog.picks.event, len(catalog.events))
        for first in range(0, len(own), _EVENTS_AT_A_TIME):
            events = slice(first, first + _EVENTS_AT_A_TIME)
            rows = np.concatenate(own[events])
            picks = _picks(
                replace(catalog, picks=catalog.picks[rows]), Ids.numbered(names.of("pick", ""), rows + 1).tolist()
            )
            cells = zip(*map(texts, triplet.event_columns(catalog.events[events]).values()), strict=True)
            for event, members in zip(cells, own[events], strict=True):
                arrivals = []
                for _ in members:
                    pick, arrival = next(picks)
                    arrivals.append(arrival)
                    yield EVENTS, pick.encode()
                yield from ((EVENTS, text.encode()) for text in _origin_and_event(event, arrivals, names))


def _picks(catalog: Catalog, ids: list[str]) -> Iterator[tuple[str, str]]:
    """Each pick, and its arrival."""
    columns = triplet.pick_columns(catalog)
    columns["locationCode"] = catalog.stations.codes.recorded_location[catalog.picks.station]
    del columns["eventId"]
    for name, time, lower, upper, phase, network, station, location, channel in zip(
        ids, *map(texts, columns.values()), strict=True
    ):
        spread = (
            leaf("uncertainty", lower)
            if lower == upper
            else leaf("lowerUncertainty", lower) + leaf("upperUncertainty", upper)
        )
        codes = f'networkCode="{network}" stationCode="{station}" locationCode="{location}" channelCode="{channel}"'
        yield (
            f'<pick publicID="{name}">\n      <time><value>{time}</value>{spread}</time>\n'
            f"      <waveformID {codes}/>\n      <phaseHint>{phase}</phaseHint>\n    </pick>",
            f"<arrival><pickID>{name}</pickID><phase>{phase}</phase><weight>1</weight></arrival>",
        )


def _origin_and_event(cells: tuple[str, ...], arrivals: list[str], names: MadeUpIds) -> tuple[str, str]:
    name, *values, size = cells
    origin, magnitude, event = (escaped(names.of(tag, "")) + name for tag in ("origin", "magnitude", "event"))
    parts = [
        leaf(tag, leaf("value", value))
        for tag, value in zip(("time", "latitude", "longitude", "depth"), values, strict=True)
    ]
    sized = size and block(
        "magnitude", 3, [leaf("magnitude", leaf("value", size)), leaf("type", "M")], f' publicID="{magnitude}"'
    )
    named = [
        leaf("preferredOriginID", origin),
        leaf("preferredMagnitudeID", size and magnitude),
        leaf("originReference", origin),
    ]
    return (
        block("origin", 2, [*parts, *arrivals, sized], f' publicID="{origin}"'),
        block("event", 2, named, f' publicID="{event}"'),
    )
