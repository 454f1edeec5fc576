"""The words and tables at the top of the report."""

import numpy as np

from rtdd.report.rendering import Card, Table
from rtdd.report.report_data import ABSOLUTE_ERRORS, ReportData
from rtdd.support.arrays import Floats
from rtdd.support.errors import counted
from rtdd.workflows.results.reporting import figure

_CLUSTERS_SHOWN = 12


def headline(found: ReportData) -> str:
    """How many events were relocated, with a percentage that is rounded down so that 100 means all."""
    done, total = len(found.events), len(found.events) + sum(found.reasons.values())
    return f"Relocated {done:,} of {counted(total, 'event')} ({np.floor(1000 * done / total) / 10:g}%)"


def cards(found: ReportData) -> list[Card]:
    """The boxes above the plots, in their order on the page."""
    reasons = [(reason, f"{count:,}") for reason, count in found.reasons.items()]
    made = [
        Card("Warnings", lines=found.record.get("warnings", ()), style="wide warning"),
        Card("Not relocated", Table("reasons", ("Reason", "Events"), reasons), style="wide"),
        _residuals(found),
        _errors(found),
        _absolute_errors(found),
        _shifts(found),
        Card("Correlation", lines=found.record.get("correlation", ()), style="wide"),
    ]
    return [card for card in made if card is not None]


def correlation_by_station(found: ReportData) -> Card | None:
    """What was found, measured and accepted at each station, if the run correlated waveforms."""
    header = (
        "Station",
        "Wave",
        "Picks",
        "Windows",
        "Pairs",
        "Measured",
        "Accepted",
        "Sensors",
        "Commonest reason for the rest",
    )
    return (
        Card("", Table("correlation-stations", header, found.correlations), style="wide")
        if found.correlations
        else None
    )


def _percentile(values: Floats, share: float) -> str:
    """A percentile of values in km or s, as text in m or ms."""
    return figure(1000 * float(np.nanpercentile(values, share))) if np.isfinite(values).any() else "–"


def _residuals(found: ReportData) -> Card:
    rows = []
    if mad_s := found.record.get("iterations", {}).get("madS"):
        rows.append(
            ("Double differences, MAD", *(_percentile(np.array([value], float), 50) for value in (mad_s[0], mad_s[-1])))
        )
    if {"startRms", "finalRms"} <= found.figures.keys():
        rows.append(
            ("Travel times, median RMS", *(_percentile(found.figures[name], 50) for name in ("startRms", "finalRms")))
        )
    return Card("Residuals", Table("residuals", ("", "Before (ms)", "After (ms)"), rows))


def _error_rows(errors_km: Floats) -> list[tuple[str, ...]]:
    shares = (("Median", 50), ("90% within", 90))
    return [(name, *(_percentile(axis, share) for axis in errors_km)) for name, share in shares]


def _errors(found: ReportData) -> Card | None:
    if found.errors_km is None:
        return None
    rows = _error_rows(found.errors_km.T)
    own = found.record.get("program", "").startswith("rtdd")
    note = (
        "Relative to each event's neighbours." if own else "As the files give them. hypoDD's own are far off with LSQR."
    )
    return Card("Errors, one sigma", Table("errors", ("", "East (m)", "North (m)", "Depth (m)"), rows), note=note)


def _absolute_errors(found: ReportData) -> Card | None:
    if not set(ABSOLUTE_ERRORS) <= found.figures.keys():
        return None
    rows = _error_rows(np.array([found.figures[name] for name in ABSOLUTE_ERRORS]))
    table = Table("absolute-errors", ("", "Horizontal (m)", "Depth (m)"), rows)
    return Card("Absolute errors, one sigma", table, note="With the model's uncertainty. Horizontal is for each axis.")


def _shifts(found: ReportData) -> Card | None:
    if found.shifts_km is None:
        return None
    numbers, member, sizes = np.unique(found.cluster, return_inverse=True, return_counts=True)
    means_m = 1000 * np.column_stack([np.bincount(member, axis) / sizes for axis in found.shifts_km.T])
    places = 1 if found.projection.unit != "mm" else 4
    rows = [
        (number, f"{size:,}", *(f"{value:z,.{places}f}" for value in mean))
        for number, size, mean in zip(numbers[:_CLUSTERS_SHOWN], sizes, means_m, strict=False)
    ]
    rest = np.linalg.norm(means_m[_CLUSTERS_SHOWN:], axis=1)
    note = f"{counted(len(rest), 'more cluster')} moved by at most {figure(rest.max())} m." if len(rest) else ""
    header = ("Cluster", "Events", "East (m)", "North (m)", "Down (m)")
    return Card("Mean shift of each cluster", Table("shifts", header, rows), note=note)
