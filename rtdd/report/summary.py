"""The words and tables at the top of the report."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from rtdd.report.findings import Findings
from rtdd.support.arrays import Floats
from rtdd.support.errors import counted
from rtdd.workflows.results.reporting import figure

_CLUSTERS_SHOWN = 12


def table(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return f'<table id="{name}">{line("th", header)}{"".join(line("td", row) for row in rows)}</table>'


def card(title: str, body: str, kind: str = "card") -> str:
    return f'<div class="{kind}"><h3>{escape(title)}</h3>{body}</div>' if body else ""


def listed(lines: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(line.strip())}</li>" for line in lines)
    return items and f"<ul>{items}</ul>"


def headline(found: Findings) -> str:
    done, total = len(found.events), len(found.events) + sum(found.reasons.values())
    return f"Relocated {done:,} of {counted(total, 'event')} ({np.floor(1000 * done / total) / 10:g}%)"


def cards(found: Findings) -> str:
    record = found.record
    reasons = table(
        "reasons", ("Reason", "Events"), ((reason, f"{count:,}") for reason, count in found.reasons.items())
    )
    parts = [
        card("Warnings", listed(record.get("warnings", ())), "card wide warning"),
        card("Not relocated", reasons * bool(found.reasons), "card wide"),
        card("Residuals", _residuals(found)),
        card("Errors, one sigma", _errors(found)),
        card("Mean shift of each cluster", _shifts(found)),
        card("Correlation", listed(record.get("correlation", ())), "card wide"),
    ]
    if "settings" in record:
        text = "".join(f"# chosen in this run: {line}\n" for line in record["choices"]) + record["settings"]
        parts.append(f'<details class="wide"><summary>Settings</summary><pre>{escape(text)}</pre></details>')
    return "".join(parts)


def _percentile(values: Floats, share: float) -> str:
    """From km or s, in m or ms."""
    return figure(1000 * float(np.nanpercentile(values, share))) if np.isfinite(values).any() else "–"


def _residuals(found: Findings) -> str:
    rows = []
    if mad_s := found.record.get("iterations", {}).get("madS"):
        rows.append(
            ("Double differences, MAD", *(_percentile(np.array([value], float), 50) for value in (mad_s[0], mad_s[-1])))
        )
    if {"startRms", "finalRms"} <= found.figures.keys():
        rows.append(
            ("Travel times, median RMS", *(_percentile(found.figures[name], 50) for name in ("startRms", "finalRms")))
        )
    return table("residuals", ("", "Before (ms)", "After (ms)"), rows) if rows else ""


def _errors(found: Findings) -> str:
    if found.errors_km is None:
        return ""
    rows = [
        (name, *(_percentile(axis, share) for axis in found.errors_km.T))
        for name, share in (("Median", 50), ("90% within", 90))
    ]
    own = found.record.get("program", "").startswith("rtdd")
    note = (
        "Relative to each event's neighbours." if own else "As the files give them. hypoDD's own are far off with LSQR."
    )
    return table("errors", ("", "East (m)", "North (m)", "Depth (m)"), rows) + f'<p class="note">{note}</p>'


def _shifts(found: Findings) -> str:
    if found.shifts_km is None:
        return ""
    numbers, member, sizes = np.unique(found.cluster, return_inverse=True, return_counts=True)
    means_m = 1000 * np.column_stack([np.bincount(member, axis) / sizes for axis in found.shifts_km.T])
    places = 1 if found.frame.unit != "mm" else 4
    rows = [
        (number, f"{size:,}", *(f"{value:z,.{places}f}" for value in mean))
        for number, size, mean in zip(numbers[:_CLUSTERS_SHOWN], sizes, means_m, strict=False)
    ]
    rest = np.linalg.norm(means_m[_CLUSTERS_SHOWN:], axis=1)
    note = (
        f'<p class="note">{counted(len(rest), "more cluster")} moved by at most {figure(rest.max())} m.</p>'
        if len(rest)
        else ""
    )
    return table("shifts", ("Cluster", "Events", "East (m)", "North (m)", "Down (m)"), rows) + note
