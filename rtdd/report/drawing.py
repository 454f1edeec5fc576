"""What all figures share: their width and style, and the frame of a map."""

import io
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from rtdd.report.projection import LocalProjection
from rtdd.support.arrays import Floats

WIDTH_IN = 7.2
STAGES = ("Before", "After")
COLOURS = ("#E69F00", "#0072B2")
STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 9,
    "pdf.fonttype": 42,
    "text.parse_math": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}
_LETTERS_ACROSS = 100
"""Of tick labels, that fit below all the panels of a row."""


def encoded(figure: Figure, kind: str, dpi: int) -> bytes:
    """The figure as a file of this kind, `pdf` or `png`."""
    with mpl.rc_context(STYLE):
        figure.savefig(buffer := io.BytesIO(), format=kind, dpi=dpi, bbox_inches="tight")
    return buffer.getvalue()


def limits_of(points: Floats) -> Floats:
    """For each column of the points, a row of the low and the high end of an axis that holds them."""
    low, high = points.min(axis=0), points.max(axis=0)
    margin = 0.06 * (high - low) + 0.02 * (high - low).max() + 1e-9
    return np.column_stack([low - margin, high + margin])


def at_least(limits: Floats, span: float) -> Floats:
    """The limits, widened about their middle to this span if they are closer."""
    return limits.mean() + np.array([-0.5, 0.5]) * max(float(np.ptp(limits)), span)


def map_limits(points: Floats) -> tuple[Floats, Floats]:
    """The limits east and north of a map that holds the points, and is no sliver."""
    east, north = limits_of(points)[:2]
    return at_least(east, 0.6 * np.ptp(north)), at_least(north, 0.5 * np.ptp(east))


def frame_map(axes: Any, projection: LocalProjection, east: Floats, north: Floats, columns: int = 2) -> None:
    """Give a panel, one of `columns` side by side, these limits at true scale, ticks in degrees, and a scale bar."""
    ticks = []
    for (positions, labels), limits in zip(projection.degree_ticks(east, north), (east, north), strict=True):
        room = _LETTERS_ACROSS / columns * min(np.ptp(limits) / np.ptp(east), 1)
        every = 1 + int(sum(len(label) + 2 for label in labels) / room)
        ticks.append((positions[::every], labels[::every]))
    axes.set_xticks(*ticks[0])
    axes.set_yticks(*ticks[1], rotation=90, verticalalignment="center")
    axes.set(xlim=east, ylim=north, aspect="equal")
    power = 10 ** np.floor(np.log10(np.ptp(east) / 4))
    bar = max(step * power for step in (1, 2, 5) if step * power <= np.ptp(east) / 4 * 1.001)
    label = f"{bar:g} {projection.unit}"
    axes.add_artist(
        AnchoredSizeBar(axes.transData, bar, label, "lower left", pad=0.5, frameon=False, size_vertical=bar / 40)
    )
