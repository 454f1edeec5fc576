"""The figures of a solved model, and the captions that say how to read them. `grid_figures` draws its 3-D part."""

from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from rtdd.report import grid_figures
from rtdd.report.drawing import COLOURS, STAGES, STYLE, WIDTH_IN, frame_map, map_limits
from rtdd.report.model_data import HELD_OUT, ModelData
from rtdd.report.report_data import ReportData

_STAGE_WORDS = {"start": "Starting model", "layers": "1-D model", "terms": "Station terms", "grid": "3-D grid"}
_HELD_OUT_WORDS = ("Travel times", "Pick differences")


class Captioned(NamedTuple):
    """A figure, with the words that stand above it on the page."""

    title: str
    caption: str
    figure: Figure


def make(found: ReportData) -> dict[str, Captioned]:
    """The figures that the results have the data for, under the names of their files. Empty with no solved model."""
    if (data := found.solved_model) is None:
        return {}
    with mpl.rc_context(STYLE):
        made = {
            "model-stages": Captioned(
                "Held-out residuals of each stage",
                "The median size of the residuals of data that each model was not fitted to. A stage is kept only if it"
                " predicts them better than the best before it. Grids are named by their spacing, and by the size of"
                " anomaly that they expect.",
                _stages(data),
            ),
            "model-profile": Captioned(
                "Velocity against depth",
                "The 1-D model before and after, with a band of one sigma. It is best known at the events' depths. Near"
                " the surface it trades against the station terms, and below the events it stays near its start."
                + " The 3-D anomalies add to it and trade against it, which widens the band."
                * bool(data.grid),
                _profile(found, data),
            ),
            "station-terms": Captioned(
                "Station terms",
                "What is added to each station's travel times. Red is late, as on sediment, and blue is early."
                " A ring and a name mark a term far from the others': check that station's clock and position."
                " A cross is a station with no picks of that wave."
                + " These are all zero, since the model that was kept has no terms."
                * (not data.stations["termP"].any()),
                _terms(found, data),
            ),
        }
        return made | (_of_grid(grid_figures.View(found, data)) if data.grid else {})


def _of_grid(view: grid_figures.View) -> dict[str, Captioned]:
    mask = (
        f"{view.mask_note} Within that limit the data have removed at least half the variance of the expected"
        " anomalies. Edges come out smoother than they are."
    )
    made = {
        "model-slices": Captioned(
            "Depth slices",
            "Vp against the mean of the slice's resolved part, and Vp/Vs, at the top of that part and through the"
            " events. Dots are the events"
            f" near that depth, triangles the stations, and the lines those of the sections. {mask}",
            grid_figures.slices(view),
        ),
        "model-sections": Captioned(
            "Sections",
            "Along and across the strike, through the middle of the largest cluster. Dots are the events within one"
            f" node's spacing of the section. {mask}",
            grid_figures.sections(view),
        ),
    }
    if (patterns := view.data.checkerboard) is not None:
        made["checkerboard"] = Captioned(
            "Checkerboard test",
            "Fast and slow blocks were turned into noisy times along this run's rays, and solved for. Where they come"
            " back, structure of their size is resolved. Where they smear or fade, so does the model. The line bounds"
            " the part that the slices show. The test keeps the rays fixed, so it flatters the model somewhat.",
            grid_figures.checkerboard(view, patterns),
        )
    return made


def _stages(data: ModelData) -> Figure:
    names = [
        _STAGE_WORDS.get(name, name) + (f", {spacing_km:.3g} km, {100 * size:.2g}%" if np.isfinite(size) else "")
        for name, spacing_km, size in zip(
            data.stage_names, data.stages["gridSpacing"], data.stages["anomalySize"], strict=True
        )
    ]
    names[data.chosen] += " (chosen)"
    rows = np.arange(len(names))
    kinds = {word: data.stages[name] for word, name in zip(_HELD_OUT_WORDS, HELD_OUT, strict=True)}
    kinds = {word: sizes_s for word, sizes_s in kinds.items() if np.isfinite(sizes_s).any()}
    figure = Figure((WIDTH_IN, 0.8 + 0.24 * len(rows)), layout="constrained")
    panels = figure.subplots(1, max(len(kinds), 1), sharey=True, squeeze=False)[0]
    for axes, (word, sizes_s) in zip(panels, kinds.items(), strict=False):
        bars = axes.barh(rows, 1000 * sizes_s, color=np.where(rows == data.chosen, COLOURS[1], "#b4bcc4"))
        axes.bar_label(bars, fmt=lambda ms: f"{ms:.0f}" if ms >= 100 else f"{ms:#.3g}", padding=2)
        axes.set(title=word, xlabel="Median held-out residual (ms)")
        axes.margins(x=0.2)
    panels[0].set_yticks(rows, names)
    panels[0].invert_yaxis()
    panels[0].get_yticklabels()[data.chosen].set_fontweight("bold")
    return figure


def _profile(found: ReportData, data: ModelData) -> Figure:
    projection = found.network_projection
    depths, events = (km * projection.per_km for km in (data.model.axes[2], found.events.place[:, 2]))
    figure = Figure((WIDTH_IN, 3.4), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True, width_ratios=[2, 2, 1])
    for axes, name, speed_km_s in zip(panels, ("Vp", "Vs"), data.model.profile_km_s, strict=False):
        error_km_s = data.profile[f"{name.lower()}Error"]
        axes.plot(data.profile[f"start{name}"], depths, "--", color=COLOURS[0], label=STAGES[0])
        axes.plot(speed_km_s, depths, color=COLOURS[1], label=STAGES[1])
        band = speed_km_s - error_km_s, speed_km_s + error_km_s
        axes.fill_betweenx(depths, *band, color=COLOURS[1], alpha=0.2, linewidth=0, label="One sigma")
        axes.set_xlabel(f"{name} (km/s)")
    panels[2].hist(events, np.linspace(depths[0], depths[-1], 50), orientation="horizontal", color="#566573")
    panels[2].set_xlabel("Events")
    panels[0].set(ylim=(depths[-1], depths[0]), ylabel=f"Depth ({projection.unit})")
    panels[0].legend(loc="lower left")
    return figure


def _terms(found: ReportData, data: ModelData) -> Figure:
    projection = found.network_projection
    sites, events = (projection.local(places)[:, :2] for places in (data.station_places, found.events.place))
    east, north = map_limits(np.vstack([sites, np.percentile(events, [1, 99], axis=0)]))
    figure = Figure((WIDTH_IN, 1.1 + 3.2 * np.ptp(north) / np.ptp(east)), layout="compressed")
    for axes, wave in zip(figure.subplots(1, 2, sharex=True, sharey=True), "PS", strict=True):
        terms_ms, picked = 1000 * data.stations[f"term{wave}"], data.stations[f"picks{wave}"] > 0
        # A wrong clock would leave all the other stations white.
        largest_ms = np.abs(terms_ms[picked & ~data.suspect]).max(initial=0) or 1
        colours: Any = {"cmap": "RdBu_r", "vmin": -largest_ms, "vmax": largest_ms}
        dots = axes.scatter(
            *sites[picked].T, 70, terms_ms[picked], marker="^", edgecolors="black", linewidths=0.6, **colours
        )
        axes.scatter(*sites[~picked].T, 16, "black", marker="x", linewidths=0.6)
        axes.scatter(*events.T, 1, "#b4bcc4", linewidths=0, zorder=0, rasterized=True)
        for row in np.flatnonzero(data.suspect):
            axes.scatter(*sites[row], 220, facecolors="none", edgecolors="black")
            side = 1 if sites[row, 0] < east.mean() else -1
            axes.annotate(
                data.station_names[row] + f"\n{terms_ms[row]:+,.4g} ms" * bool(picked[row]),
                sites[row],
                (10 * side, 0),
                textcoords="offset points",
                horizontalalignment="left" if side > 0 else "right",
                verticalalignment="center",
                bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
            )
        axes.set_title(wave)
        frame_map(axes, projection, east, north)
        extend = "both" if data.suspect.any() else "neither"
        figure.colorbar(dots, location="bottom", label=f"{wave} term (ms)", shrink=0.8, extend=extend)
    return figure
