"""How far locations are from known ones."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from rtdd import geometry
from rtdd.catalog.tables import Events

_NEIGHBOURS = 10


@dataclass(frozen=True)
class Score:
    """The errors of a set of locations. Each distance is a median over the events."""

    share: float
    """Of the known events, those that were located."""
    relative_m: float
    """The error of the vector from an event to each of its 10 truly nearest neighbours."""
    absolute_m: float
    horizontal_m: float
    depth_m: float


def score(located: Events, truth: Events) -> Score:
    """Compare located events with the true ones of the same ids. With fewer than two, the errors are NaN."""
    row = truth.id.rows_in(located.id)
    true = truth.place[row >= 0]
    if len(true) < 2:
        return Score(len(true) / len(truth), np.nan, np.nan, np.nan, np.nan)
    error_m = 1000 * geometry.offsets_km(true, located.place[row[row >= 0]])
    points = geometry.cartesian(true)
    nearest = KDTree(points).query(points, min(_NEIGHBOURS + 1, len(true)))[1][:, 1:]
    errors = (error_m[nearest] - error_m[:, None], error_m, error_m[:, :2], error_m[:, 2:])
    return Score(len(true) / len(truth), *(float(np.median(np.linalg.norm(error, axis=-1))) for error in errors))
