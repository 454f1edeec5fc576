"""Figures for papers, two columns wide, with text that stays text in the PDF."""

import io
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from rtdd.formats.output import Output
from rtdd.report.projection import along_and_across
from rtdd.report.report_data import ReportData
from rtdd.support.arrays import Floats

_WIDTH_IN = 7.2
_STAGES = ("Before", "After")
_COLOURS = ("#E69F00", "#0072B2")
_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 9,
    "pdf.fonttype": 42,
    "text.parse_math": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}
_DEPTH_COLOURS = ListedColormap(mpl.colormaps["viridis"](np.linspace(0.88, 0, 256)))  # its yellow is faint on white
_MOST_VECTOR_POINTS = 20_000


def make(found: ReportData) -> dict[str, Figure]:
    """The figures `map` and `sections`, and `residuals` if the results have any."""
    with mpl.rc_context(_STYLE):
        figures = {"map": _map(found), "sections": _sections(found), "residuals": _residuals(found)}
    return {name: figure for name, figure in figures.items() if figure is not None}


def write(found: ReportData, folder: Path) -> list[Path]:
    """Write each figure into the folder as PDF and PNG, and return the files."""
    with Output(folder) as output, mpl.rc_context(_STYLE):
        for name, figure in make(found).items():
            for kind in ("pdf", "png"):
                figure.savefig(buffer := io.BytesIO(), format=kind, dpi=300, bbox_inches="tight")
                output.stream(f"{name}.{kind}", [buffer.getvalue()])
    return output.paths


def _stages(found: ReportData) -> dict[str, Floats]:
    places = zip(_STAGES, (found.start, found.events.place), strict=True)
    return {stage: found.projection.local(place) for stage, place in places if place is not None}


def _limits(stages: dict[str, Floats]) -> Floats:
    """A row of the low and high end for each axis. They hold every relocated event, and all but the wildest starts."""
    points = np.vstack([stages["After"], *(np.percentile(points, [0.5, 99.5], axis=0) for points in stages.values())])
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.06 * (high - low) + 0.02 * (high - low).max() + 1e-9
    return np.column_stack([low - margin, high + margin])


def _at_least(limits: Floats, span: float) -> Floats:
    return limits.mean() + np.array([-0.5, 0.5]) * max(float(np.ptp(limits)), span)


def _dots(axes: Any, x: Floats, y: Floats, depth: Floats, found: ReportData) -> Any:
    low, high = np.percentile(found.events.place[:, 2] * found.projection.per_km, [1, 99])
    size = float(np.clip(250 / len(x) ** 0.65, 0.2, 25))
    axes.set_aspect("equal")
    return axes.scatter(
        x,
        y,
        size,
        depth,
        cmap=_DEPTH_COLOURS,
        vmin=low,
        vmax=high,
        linewidths=0,
        rasterized=len(x) > _MOST_VECTOR_POINTS,
    )


def _map(found: ReportData) -> Figure:
    stages, unit = _stages(found), found.projection.unit
    east, north, _ = _limits(stages)
    east, north = _at_least(east, 0.6 * np.ptp(north)), _at_least(north, 0.5 * np.ptp(east))
    figure = Figure((_WIDTH_IN, 0.8 + 2.9 * np.ptp(north) / np.ptp(east)), layout="compressed")
    panels = figure.subplots(1, len(stages), sharex=True, sharey=True, squeeze=False)[0]
    sites = found.projection.local(found.station_places)
    power = 10 ** np.floor(np.log10(np.ptp(east) / 4))
    bar = max(step * power for step in (1, 2, 5) if step * power <= np.ptp(east) / 4 * 1.001)
    for axes, (stage, points) in zip(panels, stages.items(), strict=True):
        dots = _dots(axes, points[:, 0], points[:, 1], points[:, 2], found)
        axes.scatter(*sites.T[:2], 28, "white", marker="^", edgecolors="black", linewidths=0.7)
        axes.add_artist(
            AnchoredSizeBar(
                axes.transData, bar, f"{bar:g} {unit}", "lower left", pad=0.5, frameon=False, size_vertical=bar / 40
            )
        )
        axes.set(title=stage, xlim=east, ylim=north, xlabel=found.projection.titles[0])
    panels[0].set_ylabel(found.projection.titles[1])
    figure.colorbar(dots, ax=panels, label=f"Depth ({unit})").ax.invert_yaxis()
    return figure


def _sections(found: ReportData) -> Figure:
    stages, unit = (
        {stage: along_and_across(points, found.strike) for stage, points in _stages(found).items()},
        found.projection.unit,
    )
    along, across, depth = _limits(stages)
    spans = [_at_least(limits, 0.4 * np.ptp(depth)) for limits in (along, across)]
    ratio = np.ptp(depth) / sum(map(np.ptp, spans))
    beside = ratio > 0.6  # tall sections stand in one row
    shape = (1, 2 * len(stages)) if beside else (len(stages), 2)
    widths = np.repeat([np.ptp(span) for span in spans], len(stages) if beside else 1)
    figure = Figure(
        (_WIDTH_IN, min(0.8 + 6.4 * ratio / len(stages), 7) if beside else len(stages) * (0.7 + 6.4 * ratio)),
        layout="constrained",
    )
    panels = figure.subplots(shape[0], shape[1], sharey=True, squeeze=False, width_ratios=widths.tolist())
    titles = (f"Along N{found.strike:.0f}°E ({unit})", f"Across ({unit})")
    for row, (stage, points) in enumerate(stages.items()):
        for axis, (span, title) in enumerate(zip(spans, titles, strict=True)):
            axes = panels[0, axis * len(stages) + row] if beside else panels[row, axis]
            _dots(axes, points[:, axis], points[:, 2], points[:, 2], found)
            axes.set(title=stage, xlim=span, ylim=depth[::-1], xlabel=title)
    for axes in panels[:, 0]:
        axes.set_ylabel(f"Depth ({unit})")
    return figure


def _residuals(found: ReportData) -> Figure | None:
    record, unit, per_km = found.record, found.projection.unit, found.projection.per_km
    kinds = [key for key in ("histogram", "residualBySeparation", "coefficientBySeparation") if record.get(key)]
    kinds += ["rms"] * ({"startRms", "finalRms"} <= found.figures.keys())
    if not kinds:
        return None
    rows, columns = (2, 2) if len(kinds) == 4 else (1, len(kinds))
    figure = Figure((_WIDTH_IN, 2.4 * rows), layout="constrained")
    for letter, kind, axes in zip("abcd", kinds, figure.subplots(rows, columns, squeeze=False).flat, strict=False):
        for number, (stage, colour) in enumerate(zip(_STAGES, _COLOURS, strict=True)):
            style: Any = {"color": colour, "label": stage, "linestyle": ("--", "-")[number]}
            if kind == "rms":
                rms_ms = np.sort(found.figures[("startRms", "finalRms")[number]]) * 1000
                axes.plot(rms_ms, np.linspace(0, 100, len(rms_ms) + 1)[1:], drawstyle="steps-post", **style)
                axes.set(
                    xlabel="Travel-time RMS (ms)",
                    ylabel="Events below (%)",
                    xlim=(
                        0,
                        1.1 * np.nanpercentile([found.figures[name] for name in ("startRms", "finalRms")], 99) * 1000
                        + 1e-9,
                    ),
                )
            elif kind == "histogram" and (shares := record[kind]["shares"][number]):
                axes.plot(
                    1000 * np.array(record[kind]["residualS"]), 100 * np.array(shares), drawstyle="steps-mid", **style
                )
                axes.set(xlabel="Double-difference residual (ms)", ylabel="Equations (%)")
            elif kind != "histogram" and record[kind][number]:
                scale, title = (
                    (1000, "Residual quartiles (ms)") if kind.startswith("residual") else (1, "Correlation coefficient")
                )
                separation, low, middle, high = (
                    np.array(record[kind][number], float) * [per_km, scale, scale, scale]
                ).T
                axes.fill_between(separation, low, high, color=colour, alpha=0.2, linewidth=0)
                axes.plot(separation, middle, marker=".", **style)
                axes.set(xlabel=f"Separation ({unit})", ylabel=title)
        axes.set_title(f"({letter})", loc="left")
    figure.axes[0].legend()
    return figure
