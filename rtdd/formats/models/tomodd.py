"""Where a grid of tomoDD lies: the origin in its control file, and nodes that are in degrees."""

import logging
from pathlib import Path

import numpy as np

from rtdd.formats.text.fortran_records import Records
from rtdd.support.arrays import Floats
from rtdd.traveltime.ellipsoid import FlatFrame

log = logging.getLogger(__name__)

MODEL_FILE = "MOD"

Axes = tuple[Floats, Floats, Floats]

_FILES = 13
_MOST_RESAMPLED_NODES = 500_000
_MOST_CUTS = 4


def read_frame(path: Path) -> FlatFrame:
    """The origin and the rotation in a control file.

    tomoDD has two lines on ray tracing, the first of 7 values, and then LAT LON Z IORIG ROTA. The regional versions
    have one line of 4 values, and then LAT LON ROTA.
    """
    records = Records(path)
    for _ in range(_FILES + 3):
        records.take("the names of the files and the choice of data")
    is_local = records.take("the parameters of ray tracing").count_numbers() >= 7
    if is_local:
        records.take("XFAC TLIM NITPB")
    line = records.take("the origin")
    origin = line.number("LAT", "degrees from -90 to 90", -90, 90), line.number("LON", "degrees", -180, 360)
    if is_local:
        if depth_km := line.number("Z", "a depth in km"):
            log.warning("%s: the origin's depth of %g km is not used; nodes count from sea level", line.where, depth_km)
        if line.number("IORIG") != 1:
            expected = "1; tomoDD otherwise centres the grid on the events, so give that place as MOD,LAT,LON,ROT"
            raise line.error("IORIG", line.text.split()[3], expected)
    return FlatFrame(*origin, line.number("ROTA", "degrees"))


def are_degrees(axes: Axes, frame: FlatFrame | None) -> bool:
    """Whether x and y are longitudes and latitudes.

    A grid in km holds its own origin at 0, 0. One in degrees does not, but holds the place of any origin that is given.
    """
    x, y, _ = axes
    if not could_be_degrees(axes) or (x[0] <= 0 <= x[-1] and y[0] <= 0 <= y[-1]):
        return False
    return frame is None or bool(y[0] <= frame.latitude <= y[-1] and (frame.longitude - x[0]) % 360 <= x[-1] - x[0])


def could_be_degrees(axes: Axes) -> bool:
    """Whether all nodes are within the ranges of longitude and latitude."""
    return bool(np.abs(axes[0]).max() <= 360 and np.abs(axes[1]).max() <= 90)


def in_km(axes: Axes, values: Floats) -> tuple[FlatFrame, Axes, Floats]:
    """Values over [wave, z, latitude, longitude], resampled in a flat frame about the middle node.

    Parallels stay lines of nodes. Meridians converge, so x gets nodes between the given ones.
    """
    longitudes, latitudes, depths_km = axes
    middle = longitudes[len(longitudes) // 2]
    frame = FlatFrame(float(latitudes[len(latitudes) // 2]), float(middle))
    degree_km, y, _ = frame.project(np.column_stack([latitudes, np.full(len(latitudes), middle + 1), 0 * latitudes])).T
    cuts = int(np.clip(_MOST_RESAMPLED_NODES // values[0].size, 1, _MOST_CUTS))
    finer = np.interp(np.arange((len(longitudes) - 1) * cuts + 1) / cuts, np.arange(len(longitudes)), longitudes)
    x = (finer - middle) * degree_km[len(latitudes) // 2]
    resampled = np.empty((*values.shape[:3], len(x)))
    for row, length_km in enumerate(degree_km):
        at = np.interp(middle + x / length_km, longitudes, np.arange(len(longitudes)))
        west = np.minimum(at.astype(int), len(longitudes) - 2)
        line = values[:, :, row]
        resampled[:, :, row] = line[..., west] * (1 - (at - west)) + line[..., west + 1] * (at - west)
    return frame, (x, np.ascontiguousarray(y), depths_km), resampled
