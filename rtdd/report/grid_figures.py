"""Slices and sections of a solved model's grid, interpolated between its nodes as the travel times are."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rtdd.report.drawing import WIDTH_IN, frame_map, map_limits
from rtdd.report.model_data import ModelData
from rtdd.report.projection import along_and_across
from rtdd.report.report_data import ReportData
from rtdd.support.arrays import Floats
from rtdd.traveltime.solved.model import interpolate

_PIXELS = 160
_UNRESOLVED = "#c9cdd1"
_RATIO_COLOURS = "PuOr_r"
_SECTION_NAMES = ("AB", "CD")


class View:
    """Where the grid is cut. Lengths are in the unit of `projection`, which has the grid's centre."""

    def __init__(self, found: ReportData, data: ModelData) -> None:
        frame, (x_km, y_km, z_km) = data.model.frame, data.model.axes
        suited = found.network_projection
        self.projection = replace(suited, latitude=frame.latitude, longitude=frame.longitude)
        self.data, self.strike, per_km = data, found.strike, suited.per_km
        self.axes = x_km * per_km, y_km * per_km, z_km * per_km
        self.events, self.sites = map(self.projection.local, (found.events.place, data.station_places))

        cluster = self.events[found.in_largest_cluster, :2]
        self.centre = np.append(cluster[np.hypot(*(cluster - np.median(cluster, axis=0)).T).argmin()], 0)
        nodes = np.column_stack([at[k] for at, k in zip(self.axes, np.nonzero(data.doubt[0] <= 1)[::-1], strict=True)])
        shown = np.vstack([nodes, np.percentile(self.events, [1, 99], axis=0)])
        reach = np.array([np.diff(at).min() for at in self.axes])
        self.shown = np.vstack([shown - reach, shown + reach])
        self.east, self.north = map_limits(self.shown)

        # At nodes, because between two of them a checkerboard may cancel.
        levels, resolved = self.axes[2], (data.doubt[0] <= 1).sum(axis=(1, 2))
        wanted = np.percentile(self.events[:, 2], [10, 50, 90])
        if resolved.any():
            wanted = np.append(levels[resolved >= resolved.max() / 4][0], wanted)
        self.depths = np.unique(levels[np.abs(levels[:, None] - wanted).argmin(axis=0)])

    @property
    def mask_note(self) -> str:
        """What is masked, as a sentence."""
        p, s = (f"{100 * share:.2g}%" for share in self.data.largest_errors)
        return f"Grey is unresolved: the error of Vp is above {p}, or for Vp/Vs that of Vs is above {s}."

    def slice_points(self, depth: float) -> Floats:
        """The pixels of a map, over [row, column, axis]."""
        return np.stack(np.broadcast_arrays(_pixels(self.east), _pixels(self.north)[:, None], depth), axis=-1)

    def section_limits(self, axis: int) -> tuple[Floats, Floats]:
        """The ends of the section along (0) or across (1) the strike, from the centre, and its top and bottom."""
        turned = along_and_across(self.shown - self.centre, self.strike)
        ends = np.array([turned.min(axis=0), turned.max(axis=0)])
        return ends[:, axis], ends[:, 2].clip(self.axes[2][0], self.axes[2][-1])

    def section_points(self, axis: int) -> Floats:
        """The pixels of a section, over [row, column, axis]."""
        span, depth = self.section_limits(axis)
        turned = np.zeros((_PIXELS, _PIXELS, 3))
        turned[..., axis], turned[..., 2] = _pixels(span), _pixels(depth)[:, None]
        return self.centre + along_and_across(turned, self.strike)  # a reflection, so its own inverse

    def sample(self, values: Floats, points: Floats) -> Floats:
        """Values over [kind, z, y, x] at pixels."""
        return interpolate(self.axes, values, points.reshape(-1, 3)).reshape(len(values), *points.shape[:2])

    def velocities(self, points: Floats) -> Floats:
        """Vp in km/s and Vp/Vs at pixels, with NaN where they are unresolved or outside the grid."""
        (vp, vs), doubt = self.sample(self.data.model.speed_km_s, points), self.sample(self.data.doubt, points)
        inside = ((points >= [at[0] for at in self.axes]) & (points <= [at[-1] for at in self.axes])).all(axis=-1)
        return np.where(inside & (np.maximum.accumulate(doubt) <= 1), [vp, vp / vs], np.nan)


def slices(view: View) -> Figure:
    """Maps of Vp's departure from its mean at that depth, and of Vp/Vs."""
    vp, ratio = np.stack([view.velocities(view.slice_points(depth)) for depth in view.depths], axis=1)
    means = [np.nanmean(one) if np.isfinite(one).any() else np.nan for one in vp]
    change = 100 * (vp / np.array(means)[:, None, None] - 1)
    largest = _colour_range(np.abs(change))[1]
    figure, panels = _maps(view, 2)
    limits = [*view.east, *view.north]
    _paint(panels[0], change, [limits] * len(vp), "RdBu", (-largest, largest), "Vp against the mean (%)")
    _paint(panels[1], ratio, [limits] * len(vp), _RATIO_COLOURS, _colour_range(ratio), "Vp/Vs")
    for column, depth, mean_km_s in zip(panels.T, view.depths, means, strict=True):
        column[0].set_title(column[0].get_title() + (f"\nmean {mean_km_s:.2f} km/s" if mean_km_s > 0 else "\n"))
        for axes in column:
            _events(axes, view.events[np.abs(view.events[:, 2] - depth) <= np.diff(view.axes[2]).min() / 2, :2])
    for axes in panels[:, 0]:
        axes.scatter(*view.sites.T[:2], 12, "white", marker="^", edgecolors="black", linewidths=0.5)
    for axis, names in enumerate(_SECTION_NAMES):
        line = view.section_points(axis)[0, :, :2]
        low, high = np.array([view.east, view.north]).T
        ends = line[((line >= low + 0.06 * (high - low)) & (line <= high - 0.06 * (high - low))).all(axis=1)]
        for name, end in zip(names, [*ends[:1], *ends[-1:]], strict=False):
            panels[0, -1].text(*end, name, ha="center", va="center", bbox={"color": "white", "pad": 0.5})
        for axes in panels[:, -1]:
            axes.plot(*ends.T, color="black", linewidth=0.5)
    figure.supxlabel(view.mask_note, fontsize=7)
    return figure


def sections(view: View) -> Figure:
    """Vp and Vp/Vs along and across the strike, at true scale."""
    vp, ratio = np.stack([view.velocities(view.section_points(axis)) for axis in (0, 1)], axis=1)
    (along, depth), (across, _) = view.section_limits(0), view.section_limits(1)
    widths, unit = [np.ptp(along), np.ptp(across)], view.projection.unit
    figure = Figure((WIDTH_IN, min(1.2 + 12 * np.ptp(depth) / sum(widths), 8)), layout="compressed")
    panels = figure.subplots(2, 2, sharex="col", sharey=True, width_ratios=widths)
    limits = [[*span, *depth] for span in (along, across)]
    _paint(panels[0], vp, limits, "Spectral", _colour_range(vp), "Vp (km/s)")
    _paint(panels[1], ratio, limits, _RATIO_COLOURS, _colour_range(ratio), "Vp/Vs")
    events = along_and_across(view.events - view.centre, view.strike)
    for axis, (column, span) in enumerate(zip(panels.T, (along, across), strict=True)):
        for axes in column:
            _events(axes, events[np.abs(events[:, 1 - axis]) <= np.diff(view.axes[0]).min()][:, [axis, 2]])
            axes.set(xlim=span, ylim=depth[::-1])
        for name, side in zip(_SECTION_NAMES[axis], ("left", "right"), strict=True):
            column[0].set_title(name, loc=side)
        column[1].set_xlabel(f"Towards N{view.strike + 90 * axis:.0f}°E ({unit})")
    for axes in panels[:, 0]:
        axes.set_ylabel(f"Depth ({unit})")
    figure.supxlabel(view.mask_note, fontsize=7)
    return figure


def checkerboard(view: View, patterns: Floats) -> Figure:
    """Maps of `ModelData.checkerboard` at the slices' depths, with the outline of what is resolved."""
    figure, panels = _maps(view, 3)
    largest = 100 * np.abs(patterns[0]).max()
    points = [view.slice_points(depth) for depth in view.depths]
    images = 100 * np.stack([view.sample(patterns, at) for at in points], axis=1)
    for row, values, words in zip(panels, images, ("Put in", "Vp recovered", "Vs recovered"), strict=True):
        _paint(row, values, [[*view.east, *view.north]] * len(row), "RdBu", (-largest, largest), f"{words} (%)")
    for column, at in zip(panels[1:].T, points, strict=True):
        for axes, resolved in zip(column, np.isfinite(view.velocities(at)), strict=True):
            if resolved.any() and not resolved.all():
                axes.contour(at[..., 0], at[..., 1], resolved, [0.5], colors="black", linewidths=0.6)
    return figure


def _pixels(limits: Floats) -> Floats:
    return limits[0] + np.ptp(limits) * (np.arange(_PIXELS) + 0.5) / _PIXELS


def _colour_range(values: Floats) -> tuple[float, float]:
    low, high = np.nanpercentile(values, [0.5, 99.5]) if np.isfinite(values).any() else (0, 1)
    return float(low), float(max(high, low + 0.01))


def _maps(view: View, rows: int) -> tuple[Figure, Any]:
    height_in = min(6.1 / len(view.depths) * np.ptp(view.north) / np.ptp(view.east), 2.6)
    figure = Figure((WIDTH_IN, 0.8 + rows * (height_in + 0.1)), layout="compressed")
    panels = figure.subplots(rows, len(view.depths), sharex=True, sharey=True, squeeze=False)
    for axes in panels.flat:
        frame_map(axes, view.projection, view.east, view.north, columns=len(view.depths))
        axes.tick_params(labelsize=7)
    for axes, depth in zip(panels[0], view.depths, strict=True):
        axes.set_title(f"Depth {depth:z.3g} {view.projection.unit}")
    return figure, panels


def _paint(row: Any, images: Floats, limits: list[Any], colours: str, ends: tuple[float, float], label: str) -> None:
    """A row of panels with one colour bar."""
    for axes, values, extent in zip(row, images, limits, strict=True):
        axes.set_facecolor(_UNRESOLVED)
        image = axes.imshow(values, colours, vmin=ends[0], vmax=ends[1], origin="lower", extent=extent)
    row[0].figure.colorbar(image, ax=row, label=label, aspect=14, pad=0.02)


def _events(axes: Any, points: Floats) -> None:
    size = float(np.clip(40 / max(len(points), 1) ** 0.65, 0.2, 4))
    axes.scatter(*points.T, size, "black", linewidths=0, rasterized=True)
