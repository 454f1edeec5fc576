"""Any model of velocities as uniform layers, for the programs that take nothing else."""

import logging

import numpy as np

from rtdd import geometry
from rtdd.formats.models.layers import LayerTable
from rtdd.formats.models.profiles import GradientTable
from rtdd.traveltime.by_station import StationLayers
from rtdd.traveltime.gradients import Gradients
from rtdd.traveltime.grid.model import Grid
from rtdd.traveltime.homogeneous import Homogeneous
from rtdd.traveltime.interface import Model
from rtdd.traveltime.layered import Layered
from rtdd.traveltime.taup.model import TauP

log = logging.getLogger(__name__)

_HIGHEST_KM, _DEEPEST_KM = -3.0, 200.0


def layers_of(model: Model, most: int = 20) -> LayerTable | None:
    """The model's layers, or None if it has only travel times. The log says what is lost.

    Gradients are cut into at most `most` layers, from 3 km above sea level to 200 km below it.
    """
    if isinstance(model, StationLayers):
        log.warning("Only one model is written, so the stations' own layers are left out")
        model = model.usual
    if isinstance(model, Homogeneous):
        return LayerTable(np.zeros(1), np.array([model.vp_km_s]), np.array([model.vs_km_s]))
    if isinstance(model, Layered):
        return LayerTable(model.top_km, model.vp_km_s, model.vs_km_s)
    if (rows := _rows_of(model)) is None:
        return None
    layers = rows.thin_layers()
    first = max(int(np.searchsorted(layers.top_km, _HIGHEST_KM, "right")) - 1, 0)
    layers = layers[first : max(int(np.searchsorted(layers.top_km, _DEEPEST_KM)), first + 1)].at_most(most)
    log.warning("The model's gradients are written as %d uniform layers", len(layers))
    return layers


def _rows_of(model: Model) -> GradientTable | None:
    if isinstance(model, Gradients):
        return GradientTable(model.depth_km, model.vp_km_s, model.vs_km_s)
    if isinstance(model, Grid):
        log.warning("The 3-D grid is written as its median velocity at each depth")
        vp_km_s, vs_km_s = np.median([model.vp_km_s, model.vs_km_s], axis=(2, 3))
        return GradientTable(model.axes[2], vp_km_s, vs_km_s)
    if isinstance(model, TauP):
        # Each wave has its own shells, so both are sampled just inside the ends of all shells.
        edges_km = np.unique(np.concatenate([table.radius_km for table in model.tables]).round(6))[::-1]
        radius_km = np.repeat(edges_km, 2)[1:-1]
        inside_km = radius_km + np.tile([-1e-6, 1e-6], len(edges_km) - 1)
        speeds = []
        for table in model.tables:
            ends_km = np.repeat(table.radius_km, 2)[1:-1]
            speeds.append(np.interp(-inside_km, -ends_km, ends_km / table.slowness.ravel()))
        return GradientTable((geometry.EARTH_RADIUS_KM - radius_km).round(6), speeds[0], speeds[1])
    return None
