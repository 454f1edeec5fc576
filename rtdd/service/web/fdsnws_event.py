"""fdsnws-event 1.2, over the solutions and over the reference."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from rtdd import geometry
from rtdd.catalog.columns import Labels
from rtdd.formats.text.render import CsvWriter, Numbers
from rtdd.formats.text.timestamps import parse_moment
from rtdd.formats.xml import quakeml, scml
from rtdd.formats.xml.markup import escaped, leaf
from rtdd.service.solved_event import SolvedEvent
from rtdd.service.worker import Worker
from rtdd.support.errors import InputError, shown

VERSION = "1.2.0"
CATALOGS = ("realtime", "reference")
MOST_EVENTS, MOST_EVENTS_WITH_PICKS, MOST_ROWS = 20_000, 1000, 2_000_000

_BOUNDS = {"starttime": "time", "endtime": "time", "updatedafter": "made"} | {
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
    **dict.fromkeys(("eventid", "catalog", "contributor", "orderby", "format"), "string"),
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
        if value not in _CHOICES.get(name, [value]) or (kind == "int" and value < 1):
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
    keep = np.array(table.id == query["eventid"]) if "eventid" in query else np.ones(len(table), bool)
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


def _solutions(worker: Worker, query: dict[str, Any]) -> pd.DataFrame:
    event, solution = worker.store.event.c, worker.store.solution.c
    numbers = [
        event.magnitude,
        *(solution[name] for name in ("time", "latitude", "longitude", "depth", "made", *_ERRORS.values())),
    ]
    columns = [event.key, event.id, solution.origin_id, *numbers]
    span = solution.time.between(query.get("starttime", -1e18), query.get("endtime", 1e18))
    table = pd.DataFrame(
        map(dict, worker.store.rows(worker.store.current(*columns).where(span))),
        columns=[column.name for column in columns],
    )
    return table.astype({column.name: float for column in numbers})


def _reference(worker: Worker) -> pd.DataFrame:
    def frame(events: Any) -> pd.DataFrame:
        place = dict(zip(("latitude", "longitude", "depth"), events.place.T, strict=True))
        return pd.DataFrame(
            {"id": events.id.tolist(), "time": events.time.epoch_s(), **place, "magnitude": events.magnitude}
        )

    table = pd.concat([frame(route.reference.catalog.events) for route in worker.routes]).drop_duplicates(
        ["id", "time"]
    )
    return table.assign(
        origin_id="Origin/reference/" + table.id, made=np.nan, **dict.fromkeys(_ERRORS.values(), np.nan)
    )


def iso(seconds: float) -> str:
    """Seconds since 1970 as ISO 8601 text in UTC, to the microsecond."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


def write(worker: Worker, table: pd.DataFrame, query: dict[str, Any], file: Any) -> str:
    """Write the selected events to a binary file in the query's format, and return the media type."""
    if query["format"] == "xml":
        objects = (
            _with_picks(worker, table)
            if _wants_picks(query)
            else (part for row in table.itertuples() for part in _brief(row))
        )
        file.writelines(quakeml.text(quakeml.events_of(objects)))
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


def _with_picks(worker: Worker, table: pd.DataFrame) -> Iterator[tuple[str, bytes]]:
    store = worker.store
    for key in table.key.tolist():
        for row in store.rows(SolvedEvent.query(store).where(store.event.c.key == key)):
            yield from SolvedEvent.from_row(row).objects


def _brief(row: Any) -> Iterator[tuple[str, bytes]]:
    def quantity(tag: str, value: object, error: float = np.nan) -> str:
        return leaf(tag, leaf("value", str(value)) + leaf("uncertainty", "" if np.isnan(error) else str(error)))

    origin, sized = escaped(row.origin_id), not np.isnan(row.magnitude)
    place = quantity("latitude", row.latitude, row.error_north) + quantity("longitude", row.longitude, row.error_east)
    place += quantity("depth", row.depth, row.error_depth)
    size = f'<magnitude publicID="{origin}/M">{quantity("magnitude", row.magnitude)}</magnitude>' * sized
    named = leaf("preferredOriginID", origin) + leaf("preferredMagnitudeID", f"{origin}/M" * sized)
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
