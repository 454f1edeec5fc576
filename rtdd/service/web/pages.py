"""The web site's two pages."""

from html import escape
from typing import Any

import numpy as np

from rtdd import geometry
from rtdd.report import page, summary
from rtdd.report.frame import Frame
from rtdd.service.store import Row
from rtdd.service.web.fdsnws_event import iso
from rtdd.service.worker import Worker
from rtdd.support.arrays import Floats
from rtdd.workflows.results.reporting import figure

_RECENT, _MOST_DRAWN, _MOST_AROUND = 200, 20_000, 1500
_PLACE = ("latitude", "longitude", "depth")


def _places(rows: Any, prefix: str = "") -> Floats:
    return np.array([[row[prefix + name] for name in _PLACE] for row in rows], float).reshape(-1, 3)


def _time(seconds: float) -> str:
    return iso(seconds)[:22].replace("T", " ")


def _metres(*values_km: float | None) -> str:
    return ", ".join("–" if value is None else figure(1000 * value) for value in values_km)


def _page(title: str, root: str, body: str, data: dict[str, Any]) -> str:
    return page.filled(
        "service.html", {"title": escape(title), "root": root, "body": body, "data": page.script_data(data)}
    )


def _with_solutions(worker: Worker) -> Any:
    event, solution = worker.store.event, worker.store.solution
    own = (column for column in event.c if column.name != "scml")
    new = (column.label(f"new_{column.name}") for column in solution.c if column.name != "origin")
    return event.outerjoin(solution, event.c.solution == solution.c.key).select().with_only_columns(*own, *new)


def _state(row: Row) -> str:
    return row["reason"] or (f"from {row['new_stage']}" if row["solution"] else "waiting")


def _line(row: Row) -> str:
    prefix = "new_" if row["solution"] else ""
    cells = (
        f'<a href="events/{row["key"]}">{escape(row["id"])}</a>',
        _time(row[prefix + "time"]),
        "" if row["magnitude"] is None else f"{row['magnitude']:.1f}",
        f"{row[prefix + 'depth']:.2f}",
        _metres(row["new_error_east"], row["new_error_north"], row["new_error_depth"]),
        escape(_state(row)),
    )
    return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"


def home(worker: Worker) -> str:
    store, catalogs = worker.store, [route.reference.catalog for route in worker.routes]
    rows = store.rows(_with_solutions(worker).order_by(store.event.c.time.desc()).limit(_RECENT))
    solved, reference = (
        [row for row in rows if row["solution"]],
        np.vstack([catalog.events.place for catalog in catalogs]),
    )
    frame, every, stations = Frame.about(reference), -(-len(reference) // _MOST_DRAWN), catalogs[0].stations
    relocated = store.count(store.event, store.event.c.solution.is_not(None))
    refused = store.rows(store.refusal.select().order_by(store.refusal.c.key.desc()).limit(20))
    values = {
        "counts": f"{relocated:,} of {store.count(store.event):,} events relocated",
        "reference": f"{len(reference):,} events" + f", of which one in {every} is drawn" * (every > 1),
        "rows": "".join(map(_line, rows)),
        "refused": summary.card(
            "Input that was set aside",
            summary.listed(f"{row['source']}: {row['reason']}" for row in refused),
            "card warning",
        ),
    }
    data = {
        **page.frame_data(frame, [stations.codes.name(row) for row in range(len(stations))], stations.place),
        "reference": page.packed(frame.local(reference[::every])),
        "recent": page.packed(frame.local(_places(solved, "new_"))),
        "keys": [row["key"] for row in solved],
        "labels": [f"Event {row['id']}\n{_time(row['new_time'])} UTC" for row in solved],
    }
    return _page("Recent events", "", page.filled("service-home.html", values), data)


def event(worker: Worker, key: int) -> str | None:
    for row in worker.store.rows(_with_solutions(worker).where(worker.store.event.c.key == key)):
        route = next((route for route in worker.routes if route.settings.name == row["new_profile"]), worker.routes[0])
        both, reference = _places([row]), route.reference.catalog.events.place
        lines = [("Routine", _time(row["time"]), *(f"{value:.5f}" for value in both[0, :2]), f"{row['depth']:.3f}")]
        quality = [("State", _state(row))]
        if row["solution"]:
            both = np.vstack([both, _places([row], "new_")])
            lines.append(
                ("Relocated", _time(row["new_time"]), *(f"{value:.5f}" for value in both[1, :2]), f"{both[1, 2]:.3f}")
            )
            quality += [
                ("Shift east, north, down (m)", _metres(*geometry.offsets_km(both[:1], both[1:])[0])),
                (
                    "Errors, one sigma (m)",
                    _metres(row["new_error_east"], row["new_error_north"], row["new_error_depth"]),
                ),
                ("Travel-time RMS (ms)", _metres(row["new_rms"])),
                ("Neighbours", str(len(row["new_neighbours"]))),
                (
                    "Equations from picks, correlations",
                    f"{row['new_pick_equations']:,}, {row['new_correlation_equations']:,}",
                ),
                ("Profile, edition", f"{row['new_profile']}, {row['new_edition']}"),
            ]
        around = reference[np.argsort(geometry.distance_km(reference, both[-1:]))[:_MOST_AROUND]]
        same = row["solution"] and row["new_edition"] == worker.editions.get(route.settings.name, 0)
        frame, used = (
            Frame.about(np.vstack([around, both])),
            [at for at in row["new_neighbours"] if at < len(reference)] if same else [],
        )
        sets = {"reference": around, "neighbours": reference[np.array(used, np.int64)], "event": both}
        data = {
            **page.frame_data(frame, [], both[:0]),
            **{name: page.packed(frame.local(places)) for name, places in sets.items()},
        }
        cards = summary.card(
            "Location", summary.table("location", ("", "Time (UTC)", "Latitude", "Longitude", "Depth (km)"), lines)
        )
        cards += summary.card("Quality", summary.table("quality", ("", ""), quality))
        body = f'<p><a href="..">All events</a></p><div class="cards">{cards}</div>'
        body += '<div id="map" class="plot"></div><div id="section" class="plot"></div>'
        return _page(f"Event {row['id']}", "../", body, data | {"strike": frame.trend(around)})
    return None
