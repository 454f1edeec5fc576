"""The 1-D model that the solution starts from: that of a given model, or one that is fitted to the picks."""

import numpy as np
from scipy import ndimage

from rtdd.support.arrays import Floats, as_index
from rtdd.tomography import constants
from rtdd.tomography.subset import Subset
from rtdd.traveltime.interface import Model, Rays
from rtdd.traveltime.solved.model import MapFrame

_SAMPLES = np.linspace(-0.4, 0.4, 5)
_USUAL_VP_VS = 1.73
_COMPACTION_KM, _SURFACE_SHARE = 5.0, 0.7
"""A usual crust has this share of its deep velocity at the surface, and makes up the rest over about this depth."""


def profile_of(model: Model, frame: MapFrame, depths_km: Floats, station: tuple[Floats, int]) -> Floats | None:
    """Vp and Vs over [wave, z] under the frame's centre, each averaged over its node's cell. None if there are none.

    Any model gives them, because a travel time's gradient at the source is as long as the slowness there. `station` is
    all stations' places, and the row of one for which the model has times.
    """
    at_km = (depths_km[:, None] + np.gradient(depths_km)[:, None] * _SAMPLES).ravel()
    sources, count, speeds = frame.places(np.outer(at_km, [0, 0, 1])), len(at_km), []
    for wave in (0, 1):
        rays = Rays(as_index(np.arange(count)), as_index(np.full(count, station[1])), np.full(count, wave, np.uint8))
        computed = model.times(sources, station[0], rays)
        slowness = np.linalg.norm(np.where(computed.valid[:, None], computed.gradient, 0), axis=1)
        if (known := slowness > 0).any():
            speeds.append(1 / np.interp(at_km, at_km[known], slowness[known]).reshape(len(depths_km), -1).mean(axis=1))
        elif wave:
            speeds.append(speeds[0] / _USUAL_VP_VS)
        else:
            return None
    # The data can add a step that is there, but hardly remove one that is only in the given model.
    return np.exp(ndimage.gaussian_filter1d(np.log(speeds), constants.START_SMOOTHING, mode="nearest"))


def fitted_profile(subset: Subset, sources: Floats, stations: Floats, depths_km: Floats) -> Floats:
    """A usual crust's shape, scaled so that straight rays fit the picks' median travel times. Over [wave, z]."""

    def shape(depth_km: Floats) -> Floats:
        return 1 - (1 - _SURFACE_SHARE) * np.exp(-np.maximum(depth_km - stations[:, 2].min(), 0) / _COMPACTION_KM)

    rays = Rays(*(column[subset.picks] for column in subset.rays))
    ends, shares = (sources[rays.source], stations[rays.receiver]), np.linspace(0.1, 0.9, 5)
    along_km = np.outer(ends[0][:, 2], shares) + np.outer(ends[1][:, 2], 1 - shares)
    unit_s = np.linalg.norm(ends[0] - ends[1], axis=1) * (1 / shape(along_km)).mean(axis=1)
    speed = unit_s / np.maximum(subset.observed_s[subset.picks], 1e-12)
    vp = np.median(speed * np.where(rays.wave, _USUAL_VP_VS, 1) if rays.wave.all() else speed[rays.wave == 0])
    vs = np.median(speed[rays.wave == 1]) if rays.wave.any() else vp / _USUAL_VP_VS
    return np.outer([vp, min(vs, vp / 1.3)], shape(depths_km))
