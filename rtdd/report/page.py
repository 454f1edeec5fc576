"""The report: one HTML file with its data, its code and plotly.js in it."""

import base64
import importlib.util
import json
import re
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any

from rtdd.formats.output import Output
from rtdd.formats.results import plain
from rtdd.report import summary
from rtdd.report.findings import Findings
from rtdd.report.frame import Frame
from rtdd.support.arrays import Array, Floats
from rtdd.support.resources import shipped

NAME = "report.html"


def asset(name: str) -> Path:
    if name == "plotly.js":  # found without importing plotly, which is slow
        package = importlib.util.find_spec("plotly")
        assert package is not None and package.origin is not None
        return Path(package.origin).parent / "package_data" / "plotly.min.js"
    return shipped("share") / "web" / name


def filled(template: str, values: Mapping[str, str]) -> str:
    """In one pass, so that no value is taken for a placeholder."""
    return re.sub(r"\{\{([\w.]+)\}\}", lambda match: values[match[1]], asset(template).read_text("utf-8"))


def packed(values: Array | None, kind: str = "f4") -> dict[str, str] | None:
    """Columns as bytes, one after another, which `Rtdd.unpack` turns into typed arrays."""
    if values is None:
        return None
    return {
        "packed": kind,
        "columns": str(values.shape[1]) if values.ndim > 1 else "",
        "bytes": base64.b64encode(values.T.astype(f"<{kind}").tobytes()).decode(),
    }


def frame_data(frame: Frame, names: list[str], places: Floats) -> dict[str, Any]:
    return {
        "unit": frame.unit,
        "perKm": frame.per_km,
        "titles": frame.titles,
        "stations": {"names": names, "place": packed(frame.local(places))},
    }


def script_data(data: object) -> str:
    return json.dumps(data, ensure_ascii=False, allow_nan=False).replace("<", "\\u003c")


def write(found: Findings, path: Path) -> None:
    frame, events = found.frame, found.events
    data = {
        **frame_data(frame, found.station_names, found.station_places),
        "ids": events.id.tolist(),
        "timeMs": packed(events.time.epoch_s() * 1000, "f8"),
        "magnitude": packed(events.magnitude),
        "cluster": packed(found.cluster),
        "after": packed(frame.local(events.place)),
        "before": packed(None if found.start is None else frame.local(found.start)),
        "errorKm": packed(found.errors_km),
        "strike": found.strike,
        "rmsS": [packed(found.figures.get(name)) for name in ("startRms", "finalRms")],
        "record": {key: value for key, value in found.record.items() if key != "settings"},
        "byStation": plain(found.by_station),
    }
    made = found.record.get("program", "") + (
        f", profile {found.record['profile']}" if "profile" in found.record else ""
    )
    values = {
        name: asset(name).read_text("utf-8")
        for name in ("plotly.js", "draw.js", "report.js", "quality.js", "style.css")
    }
    values |= {"name": escape(found.name), "headline": summary.headline(found), "made": escape(made)}
    with Output(path.parent) as output:
        output.text(
            path.name, filled("report.html", values | {"summary": summary.cards(found), "data": script_data(data)})
        )
