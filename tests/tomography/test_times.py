"""Travel times in a solved model, and their derivatives."""

import numpy as np
import pytest
import skfmm
from scipy.ndimage import map_coordinates
from scipy.sparse.linalg import splu

from rtdd import geometry
from rtdd.support.arrays import as_index
from rtdd.tomography.prior import ModelSpace
from rtdd.tomography.rays import Sensitivity
from rtdd.traveltime.grid.least_time import Paths, quick_least_time
from rtdd.traveltime.grid.model import Medium
from rtdd.traveltime.interface import Rays
from rtdd.traveltime.solved.model import MapFrame, SolvedModel
from tests.tomography.helpers import VP_VS, arc_times_s, vp_at

FRAME, ACROSS, DEPTHS = MapFrame(46, 7), np.arange(-30, 30.1, 2.5), np.arange(-1, 20.1)
SPEEDS = np.outer([1, 1 / VP_VS], vp_at(DEPTHS))
SOURCES, STATION = np.random.default_rng(1).uniform([-20, -20, 1], [20, 20, 12], (200, 3)), np.array([[5, -8, -0.5]])
RAYS = Rays(as_index(np.arange(200)), as_index(np.zeros(200)), np.zeros(200, np.uint8))


def model_with(factor):
    z, y, x = np.meshgrid(DEPTHS, ACROSS, ACROSS, indexing="ij")
    return SolvedModel(FRAME, (ACROSS, ACROSS, DEPTHS), SPEEDS, SPEEDS[..., None, None] * factor(x, y, z))


def test_times_and_gradients_are_those_of_arcs():
    def true_s(places):
        points = FRAME.project(places)
        return arc_times_s(np.linalg.norm(points - STATION, axis=1), points[:, 2], STATION[0, 2])

    places = FRAME.places(SOURCES)
    result = model_with(lambda x, y, z: 1 + 0 * x).times(places, FRAME.places(STATION), RAYS)
    assert result.time_s == pytest.approx(true_s(places), abs=0.002)
    slopes = [(true_s(geometry.moved(places, step[None])) - true_s(places)) / 1e-3 for step in 1e-3 * np.eye(3)]
    assert result.gradient == pytest.approx(np.transpose(slopes), abs=0.002)


def test_times_agree_with_an_eikonal_solver_and_do_not_depend_on_earlier_calls():
    def factor(x, y, z):
        return 1 + 0.08 * np.sin(x / 6) * np.cos(y / 8) * np.exp(-z / 15)

    axes = np.arange(-24, 24.1, 0.4), np.arange(-24, 24.1, 0.4), np.arange(-1.7, 17, 0.4)
    x, y, z = np.meshgrid(*axes, indexing="ij")
    away_km = np.linalg.norm(np.stack([x, y, z], axis=-1) - STATION, axis=-1)
    field_s = skfmm.travel_time(away_km - 0.8, vp_at(z) * factor(x, y, z), dx=0.4)
    true_s = map_coordinates(field_s, ((SOURCES - [axis[0] for axis in axes]) / 0.4).T, order=1)
    true_s += 0.8 / (vp_at(STATION[0, 2]) * factor(*STATION[0]))
    ends, model = (FRAME.places(SOURCES), FRAME.places(STATION)), model_with(factor)
    model.times(ends[0] + [0.01, 0, 0], ends[1], RAYS)
    time_s = model.times(*ends, RAYS).time_s
    assert np.array_equal(time_s, model_with(factor).times(*ends, RAYS).time_s)
    # Fast marching is itself off by a few tenths of a percent, and the anomalies matter ten times as much.
    assert np.median(np.abs(time_s / true_s - 1)) < 0.004
    assert np.median(np.abs(model_with(lambda x, y, z: 1 + 0 * x).times(*ends, RAYS).time_s / true_s - 1)) > 0.01


def test_the_prior_has_its_size_and_the_derivatives_predict_a_change():
    space, random = ModelSpace(DEPTHS, SPEEDS, 1, 20, 0.05, (ACROSS, ACROSS), 0.04), np.random.default_rng(2)
    drawn = splu(space.whitening.tocsc(), "MMD_AT_PLUS_A").solve(random.standard_normal((len(space), 20))).T
    assert np.std([space.parts(one)[2][0, 5:-5, 5:-5, 5:-5] for one in drawn]) == pytest.approx(0.04, rel=0.3)

    rays, paths, change = RAYS._replace(wave=(np.arange(200) % 2).astype(np.uint8)), Paths.unknown(200), drawn[0] / 50

    def traced_s(unknowns):
        medium = Medium.of(space.axes, space.speeds_km_s(unknowns)[1])
        return quick_least_time(medium, (SOURCES, STATION), rays, paths).time_s + space.parts(unknowns)[1][0, rays.wave]

    before_s, speeds = traced_s(0 * change), space.speeds_km_s(0 * change)[1]
    sensitivity = Sensitivity(space, Medium.of(space.axes, speeds), speeds, rays, paths.corners)
    actual_s, values = traced_s(change) - before_s, random.standard_normal(200)
    assert sensitivity.times(change) == pytest.approx(actual_s, abs=0.03 * np.abs(actual_s).max())
    assert sensitivity.transposed(values) @ change == pytest.approx(values @ sensitivity.times(change), rel=1e-3)
