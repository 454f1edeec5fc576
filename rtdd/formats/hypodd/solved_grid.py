"""A solved model's grid in simul2000's format, resampled to what the original hypoDD can hold."""

from dataclasses import dataclass

import numpy as np

from rtdd.support.arrays import Floats
from rtdd.traveltime.ellipsoid import FlatFrame
from rtdd.traveltime.solved.model import Axes, SolvedModel

FILE_NAME = "vel3d.dat"

_MOST_NODES = (25, 25, 20)
_MOST_STEPS = 9_900
"""hypoDD finds a point's cell in a table of 10,000 steps along each axis. A step, BLD, is 0.1 or 1 km."""
_RAY_TRACING = "2 9 2 0.5 1.0 1.35 0.0005 50"


@dataclass(frozen=True)
class SolvedGrid:
    """The nodes at which a model is written."""

    model: SolvedModel
    frame: FlatFrame
    axes: Axes
    step_km: float
    """BLD, of which every node is a multiple."""

    @classmethod
    def about(cls, model: SolvedModel, places: Floats) -> "SolvedGrid":
        """Spread like the model's own nodes, within an outer shell that holds all rays between these places."""
        frame = FlatFrame(model.frame.latitude, model.frame.longitude)
        points = np.vstack([frame.project(places), np.array([nodes[[0, -1]] for nodes in model.axes]).T])
        margin_km = np.ptp(points, axis=0).max() / 2 + 2
        shell = np.clip(
            [points.min(axis=0) - margin_km, points.max(axis=0) + margin_km], *_MOST_STEPS * np.r_[-0.5, 0.5]
        )
        step_km = 0.1 if np.ptp(shell, axis=0).max() < 0.1 * _MOST_STEPS else 1.0
        x, y, z = (
            np.unique(np.rint(np.append(_at_most(nodes, most - 2), ends) / step_km)) * step_km
            for nodes, most, ends in zip(model.axes, _MOST_NODES, shell.T, strict=True)
        )
        return cls(model, frame, (x, y, z), step_km)

    def text(self) -> str:
        """The model file: the nodes, two empty lists of fixed and linked ones, Vp, and Vp/Vs."""
        z, y, x = np.meshgrid(*self.axes[::-1], indexing="ij")
        vp, vs = self.model.speeds_at(self.frame.places(np.column_stack([x.ravel(), y.ravel(), z.ravel()]))).T
        lines = [
            " ".join([f"{self.step_km:.1f}", *(str(len(nodes)) for nodes in self.axes)]),
            *(" ".join(f"{km:.1f}" for km in nodes) for nodes in self.axes),
            *["  0  0  0"] * 2,
            *(" ".join(f"{value:.4f}" for value in row) for row in np.append(vp, vp / vs).reshape(-1, x.shape[2])),
        ]
        return "\n".join(lines) + "\n"

    def control_lines(self) -> list[str]:
        """The lines of hypoDD.inp from IMOD on that name the file."""
        return [
            *("* IMOD", "9", "* 3DMOD", FILE_NAME),
            *("* LAT3D LON3D ROT3D", f"{self.frame.latitude:.6f} {self.frame.longitude:.6f} 0"),
            *("* IPHA NDIP ISKIP SCALE1 SCALE2 XFAC TLIM NITPB", _RAY_TRACING),
        ]


def _at_most(nodes: Floats, count: int) -> Floats:
    """Fewer nodes over the same range, dense where these are."""
    return np.interp(np.linspace(0, len(nodes) - 1, min(count, len(nodes))), np.arange(len(nodes)), nodes)
