"""The report: one HTML file with its data, its code and plotly.js in it."""

import base64
from pathlib import Path

from rtdd.formats.output import Output
from rtdd.formats.results import json_ready
from rtdd.report import summary
from rtdd.report.rendering import map_data, packed, render
from rtdd.report.report_data import ReportData

NAME = "report.html"


def write(found: ReportData, path: Path) -> None:
    """Write the report, which opens in a browser with no network."""
    projection, events = found.projection, found.events
    data = {
        **map_data(projection, found.station_names, found.station_places),
        "ids": events.id.tolist(),
        "timeMs": packed(events.time.epoch_s() * 1000, "f8"),
        "magnitude": packed(events.magnitude),
        "cluster": packed(found.cluster),
        "after": packed(projection.local(events.place)),
        "before": packed(None if found.start is None else projection.local(found.start)),
        "errorKm": packed(found.errors_km),
        "strike": found.strike,
        "rmsS": [packed(found.figures.get(name)) for name in ("startRms", "finalRms")],
        "record": {key: value for key, value in found.record.items() if key != "settings"},
        "byStation": json_ready(found.by_station),
        "waveforms": found.waveforms,
    }
    text = render(
        "report.html",
        name=found.name,
        headline=summary.headline(found),
        record=found.record,
        cards=summary.cards(found),
        stations=summary.correlation_by_station(found),
        pictures=_model_pictures(found) if found.solved_model else [],
        data=data,
    )
    with Output(path.parent) as output:
        output.text(path.name, text)


def _model_pictures(found: ReportData) -> list[dict[str, str]]:
    """Only these need matplotlib, which is slow to import."""
    from rtdd.report import drawing, model_figures

    return [
        {
            "id": name,
            "title": title,
            "caption": caption,
            "png": base64.b64encode(drawing.encoded(figure, "png", 200)).decode(),
        }
        for name, (title, caption, figure) in model_figures.make(found).items()
    ]
