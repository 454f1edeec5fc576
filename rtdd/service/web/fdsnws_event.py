"""fdsnws-event 1.2, over the solutions and over the reference."""

import logging
from collections.abc import Iterator, Mapping
from datetime import UTC
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa

from rtdd import geometry
from rtdd.catalog.columns import Labels
from rtdd.formats.text.render import CsvWriter, Numbers
from rtdd.formats.text.timestamps import parse_moment
from rtdd.formats.xml import quakeml, scml
from rtdd.formats.xml.markup import escaped, leaf
from rtdd.formats.xml.model import VOCABULARIES
from rtdd.formats.xml.stream import Element
from rtdd.formats.xml.translation import as_uri, from_uri
from rtdd.service.event_version import NOT_EXISTING
from rtdd.service.revisions import SAME_EARTHQUAKE_S
from rtdd.service.solved_event import SolvedEvent
from rtdd.service.store import Store, StoreError, iso
from rtdd.service.worker import Worker
from rtdd.support.arrays import Mask
from rtdd.support.errors import InputError, described, shown

log = logging.getLogger(__name__)

VERSION = "1.2.0"
CONTRIBUTOR = "rtdd"
CATALOGS = ("realtime", "reference")
MOST_EVENTS, MOST_EVENTS_WITH_PICKS, MOST_ROWS = 20_000, 1000, 2_000_000

_BOUNDS = {"starttime": "time", "endtime": "time", "updatedafter": "updated"} | {
    f"{end}{name}": name for end in ("min", "max") for name in ("latitude", "depth", "magnitude")
}
PARAMETERS = {
    **dict.fromkeys(("starttime", "endtime", "updatedafter"), "dateTime"),
    **{
        f"{end}{name}": "double"
        for end in ("min", "max")
        for name in ("latitude", "longitude", "depth", "magnitude", "radius")
    },
    **dict.fromkeys(("latitude", "longitude"), "double"),
    **dict.fromkeys(("limit", "offset", "nodata"), "int"),
    **dict.fromkeys(("includeallorigins", "includeallmagnitudes", "includearrivals"), "boolean"),
    **dict.fromkeys(("eventid", "eventtype", "catalog", "contributor", "orderby", "format"), "string"),
}
_CHOICES = {
    "catalog": CATALOGS,
    "orderby": ("time", "time-asc", "magnitude", "magnitude-asc"),
    "format": ("xml", "text", "csv"),
    "nodata": (204, 404),
}
_SHORT = {"start": "starttime", "end": "endtime", "lat": "latitude", "lon": "longitude"} | {
    f"{end}{name[:3]}": f"{end}{name}" for end in ("min", "max") for name in ("latitude", "longitude", "magnitude")
}
_ERRORS = {"errorEast": "error_east", "errorNorth": "error_north", "errorDepth": "error_depth"}


class TooLargeError(InputError):
    """A request, or its answer, is over the limit. It becomes HTTP status 413."""

    pass


def parse(given: Mapping[str, str]) -> dict[str, Any]:
    """A query's parameters as typed values under their full names, with defaults. Times become seconds since 1970.

    An empty value, as a form sends it, counts as not given. Anything else that is wrong raises InputError.
    """
    query: dict[str, Any] = {"catalog": "realtime", "orderby": "time", "format": "xml", "nodata": 204, "offset": 1}
    for name, text in ((_SHORT.get(name, name), text) for name, text in given.items() if text):
        if (kind := PARAMETERS.get(name)) is None:
            raise InputError(f"found the parameter {shown(name)}, expected one of {', '.join(PARAMETERS)}")
        try:
            query[name] = value = _value(text, kind)
        except (ValueError, KeyError):
            raise InputError(f"{name}: found {shown(text)}, expected a value of type {kind}") from None
        if value not in _CHOICES.get(name, [value]) or (kind == "int" and not 1 <= value < 2**62):
            raise InputError(
                f"{name}: found {shown(text)}, expected {' or '.join(map(str, _CHOICES.get(name, ['1', 'more'])))}"
            )
    return query


def _value(text: str, kind: str) -> Any:
    if kind == "dateTime":
        if (moment := parse_moment(text)) is None:
            raise ValueError
        return moment.replace(tzinfo=UTC).timestamp()
    return (
        {"true": True, "false": False}[text.lower()]
        if kind == "boolean"
        else {"double": float, "int": int, "string": str}[kind](text)
    )


def select(worker: Worker, query: dict[str, Any]) -> pd.DataFrame:
    """The events that match a parsed query, in its order. Depths and errors are in km."""
    table = _reference(worker) if query["catalog"] == "reference" else _solutions(worker, query)
    keep = _of_wanted_types(table, query) & (query.get("contributor", CONTRIBUTOR) == CONTRIBUTOR)
    if "eventid" in query:
        keep &= (table.id.isin(names := _spellings(query["eventid"])) | table.public_id.isin(names)).to_numpy()
    for name, column in _BOUNDS.items():
        if name in query:
            keep &= (
                table[column] <= query[name] if name.startswith(("max", "end")) else table[column] >= query[name]
            ).to_numpy()
    west, east = query.get("minlongitude", -180), query.get("maxlongitude", 180)
    keep &= ((table.longitude - west) % 360 <= (east - west if east >= west else (east - west) % 360)).to_numpy()
    if "minradius" in query or "maxradius" in query:
        centre = np.tile([query.get("latitude", 0), query.get("longitude", 0), 0], (len(table), 1)).astype(float)
        offsets_km = geometry.offsets_km(centre, table[["latitude", "longitude", "depth"]].to_numpy(float))
        degrees = np.degrees(np.hypot(*offsets_km.T[:2]) / geometry.EARTH_RADIUS_KM)
        keep &= (degrees >= query.get("minradius", 0)) & (degrees <= query.get("maxradius", 180))
    column, _, rising = query["orderby"].partition("-")
    table = table[keep].sort_values([column, "id"], ascending=bool(rising))[query["offset"] - 1 :][: query.get("limit")]
    most = MOST_ROWS if query["format"] != "xml" else MOST_EVENTS_WITH_PICKS if _wants_picks(query) else MOST_EVENTS
    if len(table) > most:
        raise TooLargeError(
            f"{len(table):,} events match, and the limit is {most:,}; narrow the query, or use limit and offset"
        )
    return table


def _wants_picks(query: dict[str, Any]) -> bool:
    return query["catalog"] == "realtime" and any(query.get(name) for name in PARAMETERS if name.startswith("include"))


def _spellings(event_id: str) -> list[str]:
    """An id as the text formats give it, and as QuakeML does."""
    return [event_id, from_uri(event_id), as_uri(event_id)]


def _of_wanted_types(table: pd.DataFrame, query: dict[str, Any]) -> Mask:
    """Withdrawn events go only to those who ask for them, or who follow the changes in a format that has the type."""
    if "eventtype" not in query:
        return np.array((table.type != NOT_EXISTING) | ("updatedafter" in query and query["format"] == "xml"))
    wanted = [word.strip() for word in query["eventtype"].lower().split(",")]
    own = table.type.fillna("unknown")
    return np.array(own.isin(wanted) | own.replace(VOCABULARIES["eventType"][0]).isin(wanted))


def _solutions(worker: Worker, query: dict[str, Any]) -> pd.DataFrame:
    event, solution = worker.store.event.c, worker.store.solution.c
    numbers = [
        event.magnitude,
        event.updated,
        *(solution[name] for name in ("time", "latitude", "longitude", "depth", *_ERRORS.values())),
    ]
    kind = sa.case((event.withdrawn, NOT_EXISTING), else_=event.type).label("type")
    columns = [event.key, event.id, event.public_id, kind, solution.origin_id, *numbers]
    conditions = [
        solution.time.between(query.get("starttime", -1e18), query.get("endtime", 1e18)),
        event.updated >= query.get("updatedafter", -1e18),
    ]
    if "eventid" in query:
        names = [name.replace("\0", "") for name in _spellings(query["eventid"])]
        conditions.append(sa.or_(event.id.in_(names), event.public_id.in_(names)))
    rows = worker.store.rows(worker.store.current_or_withdrawn(*columns).where(*conditions))
    table = pd.DataFrame(map(dict, rows), columns=[column.name for column in columns])
    return table.astype({"type": object, **{column.name: float for column in numbers}})


def _reference(worker: Worker) -> pd.DataFrame:
    """An edition may hold events that were withdrawn or given another magnitude after it was made."""

    def frame(events: Any) -> pd.DataFrame:
        place = dict(zip(("latitude", "longitude", "depth"), events.place.T, strict=True))
        return pd.DataFrame(
            {"id": events.id.tolist(), "time": events.time.epoch_s(), **place, "magnitude": events.magnitude}
        )

    table = pd.concat([frame(route.reference.catalog.events) for route in worker.routes])
    table = table.drop_duplicates(["id", "time"], ignore_index=True)
    event = worker.store.event.c
    rows = worker.store.rows(sa.select(event.id, event.time, event.magnitude, event.type, event.withdrawn))
    known = pd.DataFrame(map(dict, rows), columns=["id", "time", "magnitude", "type", "withdrawn"])
    known = known.set_index("id").reindex(table.id).reset_index(drop=True)
    same = (known.time.astype(float) - table.time).abs() <= SAME_EARTHQUAKE_S
    return table.assign(
        magnitude=known.magnitude.astype(float).where(same).fillna(table.magnitude),
        type=known.type.astype(object).mask(known.withdrawn.eq(True), NOT_EXISTING).where(same),
        public_id=table.id,
        origin_id="Origin/reference/" + table.id,
        **dict.fromkeys(("updated", *_ERRORS.values()), np.nan),
    )


def write(worker: Worker, table: pd.DataFrame, query: dict[str, Any], file: Any) -> str:
    """Write the selected events to a binary file in the query's format, and return the media type."""
    if query["format"] == "xml":
        events: Iterator[Element]
        if _wants_picks(query):
            events = (event for row in table.itertuples() for event in _with_picks(worker.store, row))
        else:
            events = quakeml.events_of(part for row in table.itertuples() for part in _brief(row))
        file.writelines(quakeml.text(events))
        return "application/xml"
    times = list(map(iso, table.time))
    if query["format"] == "csv":
        names = {name: name for name in ("latitude", "longitude", "depth", "magnitude")} | _ERRORS
        numbers = {name: Numbers(table[column].to_numpy(), 7) for name, column in names.items()}
        CsvWriter().write(file, {"id": Labels.of(table.id), "isotime": Labels.of(times), **numbers})
        return "text/csv"
    file.write(
        b"#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|MagType|Magnitude|MagAuthor|EventLocationName\n"
    )
    for row, time in zip(table.itertuples(), times, strict=True):
        name, size = " ".join(row.id.replace("|", " ").split()), "" if np.isnan(row.magnitude) else row.magnitude
        file.write(
            f"{name}|{time[:-1]}|{row.latitude}|{row.longitude}|{row.depth}|rtdd|{query['catalog']}|rtdd|||{size}||\n".encode()
        )
    return "text/plain"


def _with_picks(store: Store, row: Any) -> list[Element]:
    """Each event is translated alone, for two may share the ids of their picks. One that fails is given in brief."""
    try:
        rows = store.rows(SolvedEvent.query(store).where(store.event.c.key == row.key))
        return [event for stored in rows for event in quakeml.events_of(SolvedEvent.from_row(stored).objects)]
    except StoreError:
        raise
    except Exception as error:
        log.warning("Event %s is served without its picks: %s", row.id, described(error))
        return list(quakeml.events_of(_brief(row)))


def _brief(row: Any) -> Iterator[tuple[str, bytes]]:
    def quantity(tag: str, value: object, error: float = np.nan) -> str:
        return leaf(tag, leaf("value", str(value)) + leaf("uncertainty", "" if np.isnan(error) else str(error)))

    origin, sized = escaped(row.origin_id), not np.isnan(row.magnitude)
    place = quantity("latitude", row.latitude, row.error_north) + quantity("longitude", row.longitude, row.error_east)
    place += quantity("depth", row.depth, row.error_depth)
    size = f'<magnitude publicID="{origin}/M">{quantity("magnitude", row.magnitude)}</magnitude>' * sized
    named = leaf("preferredOriginID", origin) + leaf("preferredMagnitudeID", f"{origin}/M" * sized)
    named += leaf("type", escaped(row.type) if isinstance(row.type, str) else "")
    yield scml.EVENTS, f'<origin publicID="{origin}">{quantity("time", iso(row.time))}{place}{size}</origin>'.encode()
    yield scml.EVENTS, f'<event publicID="{escaped(row.id)}">{named}</event>'.encode()


def wadl(base: str) -> str:
    """The description of the query's parameters that clients such as ObsPy ask for. `base` is the site's address."""
    parameters = "".join(f'<param name="{name}" style="query" type="xs:{kind}"/>' for name, kind in PARAMETERS.items())
    return (
        '<application xmlns="http://wadl.dev.java.net/2009/02" xmlns:xs="http://www.w3.org/2001/XMLSchema">'
        f'<resources base="{escaped(base)}fdsnws/event/1/"><resource path="query"><method id="query" name="GET">'
        f"<request>{parameters}</request></method></resource></resources></application>"
    )
