"""A catalog and a relocation as short pieces of HTML, which a notebook shows in its own style."""

from collections.abc import Sequence
from html import escape

import numpy as np

from rtdd.catalog.tables import Catalog
from rtdd.support.arrays import Floats
from rtdd.support.errors import counted
from rtdd.workflows.results.relocation import Relocation
from rtdd.workflows.results.reporting import figure
from rtdd.workflows.results.run_record import choices_in, warnings_in

_MOST_LABELS = 8
_LEFT = 'style="text-align: left; vertical-align: top"'


def catalog_html(catalog: Catalog) -> str:
    """The counts, and the span of the events in time, space and magnitude."""
    events, picks = catalog.events, catalog.picks
    sizes = ((events, "event"), (picks, "pick"), (catalog.stations, "station"))
    rows: dict[str, Sequence[str]] = {}
    if len(events):
        first, last = np.datetime_as_string(np.sort(events.time.to_datetime64())[[0, -1]], "s")
        rows["Origin times"] = [f"{first} to {last} UTC".replace("T", " ", 2)]
        rows["Latitudes"], rows["Longitudes"] = (_span(degrees, ".4f", "°") for degrees in events.place.T[:2])
        rows["Depths"], rows["Magnitudes"] = _span(events.place[:, 2], ".4g", " km"), _span(events.magnitude, ".1f", "")
    if len(picks):
        counts = np.bincount(picks.phase.codes)
        commonest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        labels = [f"{counts[code]:,} {picks.phase.names[code]}" for code in commonest[:_MOST_LABELS]]
        rows["Phases"] = [", ".join(labels + ["…"] * (len(commonest) > _MOST_LABELS))]
        rows["Picks of an event"] = _span(np.bincount(picks.event, minlength=len(events)).astype(float), ".0f", "")
    rows["Your own columns"] = [", ".join([*events.extra.names, *picks.extra.names])]
    return _html(f"Catalog of {', '.join(counted(len(table), noun) for table, noun in sizes)}", rows)


def relocation_html(relocation: Relocation, log_lines: Sequence[str]) -> str:
    """The counts, the residuals before and after, the median errors, rtdd's choices and the warnings."""
    rows: dict[str, Sequence[str]] = {
        "Not relocated": [f"{count:,}: {reason}" for reason, count in relocation.reason_counts()]
    }
    if done := len(relocation.rows):
        if run := relocation.inversion:
            sizes = relocation.cluster_shifts[1]
            rows["Clusters"] = [f"{len(sizes):,}; the largest has {counted(int(sizes.max()), 'event')}"]
            rows["Double differences, MAD"] = _change(run.history[0].mad_s, run.history[-1].mad_s)
        rows["Travel times, median RMS"] = _change(*relocation.median_rms_s)
        errors_km = relocation.errors["error"][:, :3]
        if len(errors_km := errors_km[np.isfinite(errors_km).all(axis=1)]):
            east, north, down = map(figure, 1000 * np.median(errors_km, axis=0))
            rows["Median relative error"] = [f"{east} m east, {north} m north, {down} m in depth (one sigma)"]
        rows["Median shift"] = [f"{figure(1000 * np.median(np.linalg.norm(relocation.shifts[:, :3], axis=1)))} m"]
    rows["Correlation"] = relocation.correlated.summary_lines() if relocation.correlated else []
    rows["Chosen by rtdd"], rows["Warnings"] = choices_in(log_lines), warnings_in(log_lines)
    total = counted(relocation.total, "event")
    return _html(f"Relocated {done:,} of {total} with profile {relocation.settings.name}", rows)


def _span(values: Floats, form: str, unit: str) -> list[str]:
    known = values[np.isfinite(values)]
    return [f"{known.min():{form}} to {known.max():{form}}{unit}"] if len(known) else []


def _change(before_s: float, after_s: float) -> list[str]:
    return [f"{figure(1000 * before_s)} ms before, {figure(1000 * after_s)} ms after"] * bool(np.isfinite(after_s))


def _html(title: str, rows: dict[str, Sequence[str]]) -> str:
    """Rows without text are left out. The two classes keep Jupyter from reading `$` in the text as a formula."""
    cells = "".join(
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{'<br>'.join(map(escape, lines))}</td></tr>"
        for name, lines in rows.items()
        if any(lines)
    )
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p><table>{cells}</table></div>'
