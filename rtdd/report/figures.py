"""Figures for papers, two columns wide, with text that stays text in the PDF."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from rtdd.formats.output import Output
from rtdd.report import model_figures
from rtdd.report.drawing import COLOURS, STAGES, STYLE, WIDTH_IN, at_least, encoded, frame_map, limits_of, map_limits
from rtdd.report.projection import along_and_across
from rtdd.report.report_data import ReportData
from rtdd.support.arrays import Floats

_DEPTH_COLOURS = ListedColormap(mpl.colormaps["viridis"](np.linspace(0.88, 0, 256)))  # its yellow is faint on white
_MOST_VECTOR_POINTS = 20_000
_OVERVIEW_IN = 8
"""The greatest width of a row of panels."""


def make(found: ReportData) -> dict[str, Figure]:
    """The figures `map` and `sections`, `residuals` if the results have any, and those of a solved model."""
    with mpl.rc_context(STYLE):
        figures = {"map": _map(found), "sections": _sections(found), "residuals": _residuals(found)}
    figures |= {name: made.figure for name, made in model_figures.make(found).items()}
    return {name: figure for name, figure in figures.items() if figure is not None}


def write(found: ReportData, folder: Path) -> list[Path]:
    """Write each figure into the folder as PDF and PNG, and return the files."""
    with Output(folder) as output:
        for name, figure in make(found).items():
            for kind in ("pdf", "png"):
                output.stream(f"{name}.{kind}", [encoded(figure, kind, 300)])
    return output.paths


def _stages(found: ReportData) -> dict[str, Floats]:
    places = zip(STAGES, (found.start, found.events.place), strict=True)
    return {stage: found.projection.local(place) for stage, place in places if place is not None}


def _in_view(stages: dict[str, Floats]) -> Floats:
    """The points that a figure must hold: every relocated event, and all but the wildest starts."""
    return np.vstack([stages["After"], *(np.percentile(points, [0.5, 99.5], axis=0) for points in stages.values())])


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
    east, north = map_limits(_in_view(stages))
    figure = Figure((WIDTH_IN, 0.8 + 2.9 * np.ptp(north) / np.ptp(east)), layout="compressed")
    panels = figure.subplots(1, len(stages), sharex=True, sharey=True, squeeze=False)[0]
    sites = found.projection.local(found.station_places)
    for axes, (stage, points) in zip(panels, stages.items(), strict=True):
        dots = _dots(axes, points[:, 0], points[:, 1], points[:, 2], found)
        axes.scatter(*sites.T[:2], 28, "white", marker="^", edgecolors="black", linewidths=0.7)
        axes.set_title(stage)
        frame_map(axes, found.projection, east, north)
    figure.colorbar(dots, ax=panels, label=f"Depth ({unit})").ax.invert_yaxis()
    return figure


def _sections(found: ReportData) -> Figure:
    stages, unit = (
        {stage: along_and_across(points, found.strike) for stage, points in _stages(found).items()},
        found.projection.unit,
    )
    along, across, depth = limits_of(_in_view(stages))
    spans = [at_least(limits, 0.4 * np.ptp(depth)) for limits in (along, across)]
    ratio = np.ptp(depth) / sum(map(np.ptp, spans))
    beside = ratio > 0.6  # tall sections stand in one row
    shape = (1, 2 * len(stages)) if beside else (len(stages), 2)
    widths = np.repeat([np.ptp(span) for span in spans], len(stages) if beside else 1)
    figure = Figure(
        (WIDTH_IN, min(0.8 + 6.4 * ratio / len(stages), 7) if beside else len(stages) * (0.7 + 6.4 * ratio)),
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


def draw_overview(found: ReportData, new_figure: Callable[[], Figure] = Figure) -> Figure:
    """The map and both sections at true scale, in a row for before and one for after."""
    stages, unit = _stages(found), found.projection.unit
    turned = {stage: along_and_across(points, found.strike) for stage, points in stages.items()}
    (east, north), (along, across, depth) = map_limits(_in_view(stages)), limits_of(_in_view(turned))
    depth = at_least(depth, 0.5 * np.ptp(along))
    spans = [at_least(limits, 0.5 * np.ptp(depth)) for limits in (along, across)]
    widths = [np.ptp(east) / np.ptp(north), *(np.ptp(span) / np.ptp(depth) for span in spans)]
    titles = (f"Along N{found.strike:.0f}°E ({unit})", f"Across ({unit})")
    sites, height_in = found.projection.local(found.station_places), min(_OVERVIEW_IN / sum(widths), 3)
    figure = new_figure()  # a notebook's first figure turns its display on, which the style's context would undo
    with mpl.rc_context(STYLE):
        figure.set_size_inches(height_in * sum(widths) + 2.2, len(stages) * (height_in + 0.6))
        figure.set_layout_engine("compressed")
        panels = figure.subplots(len(stages), 3, squeeze=False, width_ratios=widths)
        for (plan, *sections), (stage, points) in zip(panels, stages.items(), strict=True):
            dots = _dots(plan, points[:, 0], points[:, 1], points[:, 2], found)
            plan.scatter(*sites.T[:2], 28, "white", marker="^", edgecolors="black", linewidths=0.7)
            plan.set_title(stage)
            frame_map(plan, found.projection, east, north)
            for axes, position, span, title in zip(sections, turned[stage].T, spans, titles, strict=False):
                _dots(axes, position, points[:, 2], points[:, 2], found)
                axes.set(title=stage, xlim=span, ylim=depth[::-1], xlabel=title)
            sections[0].set_ylabel(f"Depth ({unit})")
        figure.colorbar(dots, ax=panels, label=f"Depth ({unit})", aspect=40).ax.invert_yaxis()
        for axes in figure.axes:  # ticks that are made later would take the user's own size
            axes.tick_params(labelsize=STYLE["font.size"])
    return figure


def _residuals(found: ReportData) -> Figure | None:
    record, unit, per_km = found.record, found.projection.unit, found.projection.per_km
    kinds = [key for key in ("histogram", "residualBySeparation", "coefficientBySeparation") if record.get(key)]
    kinds += ["rms"] * ({"startRms", "finalRms"} <= found.figures.keys())
    if not kinds:
        return None
    rows, columns = (2, 2) if len(kinds) == 4 else (1, len(kinds))
    figure = Figure((WIDTH_IN, 2.4 * rows), layout="constrained")
    for letter, kind, axes in zip("abcd", kinds, figure.subplots(rows, columns, squeeze=False).flat, strict=False):
        for number, (stage, colour) in enumerate(zip(STAGES, COLOURS, strict=True)):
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
