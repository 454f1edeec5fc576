"""The web site's two pages."""

from typing import Any

import numpy as np

from rtdd import geometry
from rtdd.report.projection import LocalProjection
from rtdd.report.rendering import Card, Table, map_data, packed, render
from rtdd.service import set_aside
from rtdd.service.store import Row, iso
from rtdd.service.worker import Worker
from rtdd.support.arrays import Floats
from rtdd.workflows.results.reporting import figure

_RECENT, _MOST_DRAWN, _MOST_AROUND, _MOST_SET_ASIDE = 200, 20_000, 1500, 20
_PLACE = ("latitude", "longitude", "depth")


def _places(rows: Any, prefix: str = "") -> Floats:
    return np.array([[row[prefix + name] for name in _PLACE] for row in rows], float).reshape(-1, 3)


def _time(seconds: float) -> str:
    return iso(seconds)[:22].replace("T", " ")


def _short(value: float | None, decimals: int) -> str:
    """An event that was set aside may have any number, and 1e308 in full would push the table off the page."""
    return "" if value is None else f"{value:.{decimals}f}" if abs(value) < 1e6 else f"{value:.3g}"


def _metres(*values_km: float | None) -> str:
    return ", ".join("–" if value is None else figure(1000 * value) for value in values_km)


def _with_solutions(worker: Worker) -> Any:
    """A query of all events, each with the columns of its solution, if any, under names that begin with `new_`."""
    event, solution = worker.store.event, worker.store.solution
    own = (column for column in event.c if column.name != "scml")
    new = (column.label(f"new_{column.name}") for column in solution.c if column.name != "origin")
    return event.outerjoin(solution, event.c.solution == solution.c.key).select().with_only_columns(*own, *new)


def _state(row: Row) -> str:
    return row["reason"] or (f"from {row['new_stage']}" if row["solution"] else "waiting")


def _recent_event(row: Row) -> dict[str, Any]:
    """A line of the home page's table: the solution's values, or the routine ones while there is none."""
    prefix = "new_" if row["solution"] else ""
    cells = (
        _time(row[prefix + "time"]),
        _short(row["magnitude"], 1),
        _short(row[prefix + "depth"], 2),
        _metres(row["new_error_east"], row["new_error_north"], row["new_error_depth"]),
        _state(row),
    )
    return {"key": row["key"], "id": row["id"], "cells": cells}


def _set_aside(worker: Worker) -> list[Card]:
    """Why a delivery fails may name hosts, so that is only in the log and at /set-aside."""
    items = set_aside.listed(worker.store, _MOST_SET_ASIDE)
    refused = [f"{item['where']}: {item['reason']}" for item in items if item["kind"] == "input"]
    waiting = [f"Event {item['name']}, to the {item['where']}" for item in items if item["kind"] == "delivery"]
    return [
        Card("Input that was set aside", lines=refused, style="warning"),
        Card("Deliveries that failed, and are tried again", lines=waiting, style="warning"),
    ]


def home(worker: Worker) -> str:
    """The page with the latest events, on a map of the reference catalog and in a table."""
    store, catalogs = worker.store, [route.reference.catalog for route in worker.routes]
    rows = store.rows(_with_solutions(worker).order_by(store.event.c.time.desc()).limit(_RECENT))
    solved, reference = (
        [row for row in rows if row["solution"]],
        np.vstack([catalog.events.place for catalog in catalogs]),
    )
    projection, every, stations = (
        LocalProjection.about(reference),
        -(-len(reference) // _MOST_DRAWN),
        catalogs[0].stations,
    )
    relocated = store.count(store.event, store.event.c.solution.is_not(None))
    data = {
        **map_data(projection, [stations.codes.name(row) for row in range(len(stations))], stations.place),
        "reference": packed(projection.local(reference[::every])),
        "recent": packed(projection.local(_places(solved, "new_"))),
        "keys": [row["key"] for row in solved],
        "labels": [f"Event {row['id']}\n{_time(row['new_time'])} UTC" for row in solved],
    }
    return render(
        "service-home.html",
        title="Recent events",
        root="",
        relocated=f"{relocated:,}",
        accepted=f"{store.count(store.event):,}",
        reference=f"{len(reference):,}",
        drawn_one_in=every,
        set_aside=_set_aside(worker),
        events=list(map(_recent_event, rows)),
        data=data,
    )


def event(worker: Worker, key: int) -> str | None:
    """The page of the event with this key in the store, among its neighbours; None if there is no such event."""
    if (row := worker.store.first(_with_solutions(worker).where(worker.store.event.c.key == key))) is None:
        return None
    route = next((route for route in worker.routes if route.settings.name == row["new_profile"]), worker.routes[0])
    stages = {"Routine": "", "Relocated": "new_"} if row["solution"] else {"Routine": ""}
    places = np.vstack([_places([row], prefix) for prefix in stages.values()])
    locations = [
        (stage, _time(row[prefix + "time"]), _short(latitude, 5), _short(longitude, 5), _short(depth_km, 3))
        for (stage, prefix), (latitude, longitude, depth_km) in zip(stages.items(), places, strict=True)
    ]
    reference, places = route.reference.catalog.events.place, places.clip([-90, -720, -6371], [90, 720, 6371])
    around = reference[np.argsort(geometry.distance_km(reference, places[-1:]))[:_MOST_AROUND]]
    # The neighbours are rows of the reference that the event was solved with, and mean nothing in another edition.
    same = row["solution"] and row["new_edition"] == worker.reference_versions.get(route.settings.name, 0)
    used = [at for at in row["new_neighbours"] if at < len(reference)] if same else []
    projection = LocalProjection.about(np.vstack([around, places]))
    sets = {"reference": around, "neighbours": reference[np.array(used, np.int64)], "event": places}
    data = {
        **map_data(projection, [], places[:0]),
        **{name: packed(projection.local(points)) for name, points in sets.items()},
        "strike": projection.trend(around),
    }
    cards = [
        Card("Location", Table("location", ("", "Time (UTC)", "Latitude", "Longitude", "Depth (km)"), locations)),
        Card("Quality", Table("quality", ("", ""), _quality(row, places))),
    ]
    return render("service-event.html", title=f"Event {row['id']}", root="../", cards=cards, data=data)


def _quality(row: Row, places: Floats) -> list[tuple[str, str]]:
    """The lines of an event's quality card. `places` holds its routine place, and then its solution's."""
    if not row["solution"]:
        return [("State", _state(row))]
    return [
        ("State", _state(row)),
        ("Shift east, north, down (m)", _metres(*geometry.offsets_km(places[:1], places[1:])[0])),
        ("Errors, one sigma (m)", _metres(row["new_error_east"], row["new_error_north"], row["new_error_depth"])),
        ("Travel-time RMS (ms)", _metres(row["new_rms"])),
        ("Neighbours", str(len(row["new_neighbours"]))),
        ("Equations from picks, correlations", f"{row['new_pick_equations']:,}, {row['new_correlation_equations']:,}"),
        ("Profile, edition", f"{row['new_profile']}, {row['new_edition']}"),
    ]
