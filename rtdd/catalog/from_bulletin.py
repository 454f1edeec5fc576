"""From a bulletin to a catalog: one origin for each event, with the picks that it used."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels
from rtdd.catalog.inventory import Inventory
from rtdd.catalog.observatory.bulletin import Bulletin, PickRows
from rtdd.catalog.observatory.provenance import Associations, Document, Provenance
from rtdd.catalog.observatory.public_ids import Ids
from rtdd.catalog.tables import Catalog, Events, Picks
from rtdd.support.arrays import Ints, Mask, as_index
from rtdd.support.errors import InputError, counted, shown

log = logging.getLogger(__name__)


def refuse_repeats(bulletin: Bulletin, source: str) -> None:
    """Raise InputError if two events, or two origins, have the same public id."""
    for noun, ids in (("event", bulletin.events.id), ("origin", bulletin.origins.id)):
        for row in np.flatnonzero(ids.rows_in(ids) != np.arange(len(ids)))[:1]:
            raise InputError(f"{source}: the {noun} id {shown(ids.text(row), 200)} is repeated; expected each id once")


def preferred_origins(bulletin: Bulletin) -> tuple[Ints, list[str]]:
    """The row of each event's preferred origin, and the ids of the events that have no origin.

    If the bulletin has no event, every origin is taken.
    """
    if not len(bulletin.events):
        return np.arange(len(bulletin.origins)), []
    events, rows = bulletin.events, bulletin.preferred
    absent = events.preferred_origin.given & (events.preferred_origin.rows_in(bulletin.origins.id) < 0) & (rows >= 0)
    _report(absent, "event", "with a preferred origin that is not there, so the last is taken", events.id.text)
    loose = (bulletin.event_of_origin < 0) & (bulletin.origins.id.rows_in(Ids.of(bulletin.arrivals.origin.names)) >= 0)
    _report(loose, "origin", "left out: in no event", bulletin.origins.id.text)
    return rows[rows >= 0], events.id[rows < 0].tolist()


def to_catalog(
    bulletin: Bulletin,
    chosen: tuple[Ints, list[str]],
    inventory: Inventory,
    documents: Sequence[Document],
    shorten: Callable[[str], str],
) -> Catalog:
    """A catalog with an event for each chosen origin, and the picks that are manual or that the origin used.

    `chosen` is as from `preferred_origins`. `documents` are the sources, to be read again for XML output. `shorten`
    turns a public id into the one that users know.
    """
    rows, without_origin = chosen
    event_id = bulletin.events.id[bulletin.event_of_origin[rows]]
    names, deep = _names(event_id, bulletin.origins.id[rows], shorten), ~np.isnan(bulletin.origins.place[rows, 2])
    left_out = {
        "it has no origin": list(map(shorten, without_origin)),
        "its origin has no depth": names[~deep].tolist(),
    }
    for reason, ids in left_out.items():
        _report(np.ones(len(ids), bool), "event", f"left out: {reason}", ids.__getitem__)
    rows, origins = rows[deep], bulletin.origins[rows[deep]]
    origins.place[:, 1] = geometry.wrap_longitude(origins.place[:, 1])
    events = Events(Labels.of(names[deep].tolist()), origins.time, origins.place, bulletin.magnitudes_of(rows))

    arrivals = bulletin.arrivals
    event = Ids.of(arrivals.origin.names).rows_in(origins.id)[arrivals.origin.codes]
    if (event < 0).any():
        arrivals, event = arrivals[event >= 0], event[event >= 0]
    pick = arrivals.pick.rows_in(bulletin.picks.id)
    if "" in arrivals.phase.names:
        hinted, rows_now = arrivals.phase.isin([""]) & (pick >= 0), np.arange(len(pick))
        phases = Labels.concatenate([arrivals.phase, bulletin.picks.hint])
        arrivals = replace(arrivals, phase=phases[np.where(hinted, len(pick) + pick, rows_now)])
    _report(pick < 0, "arrival", "left out: its pick is not there", arrivals.pick.text)
    wanted = (pick >= 0) & (arrivals.used | np.append(bulletin.picks.manual, False)[pick])
    if unused := int(((pick >= 0) & ~wanted).sum()):
        log.info("%s left out: not manual, and not used by the origin", counted(unused, "pick"))
    at = np.flatnonzero(wanted)
    epoch = _epochs(bulletin.picks, pick[at], inventory)
    at, given = at[epoch >= 0], bulletin.picks
    row = pick[at]
    stations, station = inventory.stations(given.codes[row], epoch[epoch >= 0])
    timing = given.time[row], given.lower_uncertainty_s[row], given.upper_uncertainty_s[row]
    picks = Picks(as_index(event[at]), as_index(station), arrivals.phase[at], *timing, given.channel[row])
    pick[:] = -1
    pick[at] = np.arange(len(at))
    associations = Associations(event, arrivals.pick, arrivals.phase, pick)
    return Catalog(
        stations,
        events,
        picks,
        Provenance(
            documents, origins.id, event_id[deep], origins.mode.isin(["automatic"]), associations, inventory, left_out
        ),
    )


def _names(event_id: Ids, origin_id: Ids, shorten: Callable[[str], str]) -> Labels:
    """The event's id; the origin's where there is no event, or where several origins are of one."""
    first = event_id.rows_in(event_id)
    shared = (first >= 0) & (np.bincount(first + 1)[first + 1] > 1)
    _report(shared, "origin", "with an event in common, each relocated as an event of its own", origin_id.text)
    both = zip(event_id.tolist(), origin_id.tolist(), shared, strict=True)
    full = [origin if several or not event else event for event, origin, several in both]
    short = Labels.of(map(shorten, full))
    return short if len(short.names) == len(full) else Labels.of(full)


def _epochs(picks: PickRows, rows: Ints, inventory: Inventory) -> Ints:
    codes = picks.codes[rows]
    epoch = inventory.epochs(codes, picks.time[rows])
    listed = codes.station.isin(inventory.codes.station.names)
    causes = {
        "unknown station": ~listed,
        "the inventory has no place for that network and station at that time": listed,
    }
    for cause, applies in causes.items():
        _report(
            applies & (epoch < 0),
            "pick",
            f"left out: {cause}",
            lambda at: f"{codes.name(at)} ({picks.id.text(rows[at])})",
        )
    return epoch


def _report(rows: Mask, noun: str, what: str, example: Callable[[int], str]) -> None:
    if rows.any():
        log.warning("%s %s; for example %s", counted(int(rows.sum()), noun), what, example(int(rows.argmax())))
