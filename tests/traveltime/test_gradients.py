"""Piecewise-linear models, against closed forms, the layered model and the τ-p method."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtdd import geometry
from rtdd.support.arrays import as_index
from rtdd.traveltime.gradients import Gradients
from rtdd.traveltime.interface import Rays
from rtdd.traveltime.layered import Layered
from rtdd.traveltime.taup.earth_models import EarthModel
from rtdd.traveltime.taup.model import TauP


def ends(seed, count=400, farthest_km=150):
    """Stations lie above the model's top, within it, and below the sources."""
    rng = np.random.default_rng(seed)
    range_km = farthest_km * rng.random(count) ** 2
    sources = np.column_stack([np.zeros((count, 2)), rng.uniform(-1, 35, count)])
    receiver_km = np.where(rng.random(count) < 0.7, rng.uniform(-2, 1, count), rng.uniform(0, 35, count))
    receivers = np.column_stack([np.zeros(count), np.degrees(range_km / geometry.EARTH_RADIUS_KM), receiver_km])
    rows = as_index(np.arange(count))
    return sources, receivers, Rays(rows, rows, rng.integers(0, 2, count).astype(np.uint8)), range_km


def rough_crust(seed):
    """Gradients of both signs, uniform pieces, and steps up and down."""
    rng = np.random.default_rng(seed)
    depth_km = np.repeat(np.append(0, np.sort(rng.uniform(0, 40, 6))), rng.choice([1, 1, 2], 7))
    vp = 4.5 + np.cumsum(rng.uniform(-0.3, 0.8, len(depth_km)) * (rng.random(len(depth_km)) < 0.8))
    return depth_km, vp, vp / rng.uniform(1.7, 1.8, len(vp))


@pytest.mark.parametrize("rows", [2, 3, 41])
@pytest.mark.parametrize("slope", [0.05, -0.01])
def test_one_gradient_has_its_closed_form_however_it_is_cut(rows, slope):
    depth_km = np.linspace(-60, 140, rows)
    sources, receivers, rays, range_km = ends(1)
    time_s = Gradients(depth_km, 5 + slope * depth_km, (5 + slope * depth_km) / 2).times(sources, receivers, rays)[0]
    speeds = (5 + slope * sources[:, 2]) * (5 + slope * receivers[:, 2])
    chord_km = np.hypot(range_km, sources[:, 2] - receivers[:, 2])
    truth_s = np.arccosh(1 + (slope * chord_km) ** 2 / (2 * speeds)) / abs(slope) * (1 + rays.wave)
    np.testing.assert_allclose(time_s, truth_s, atol=1e-7)


def test_steps_alone_are_the_layered_model():
    top_km, vp = np.array([0.0, 4, 10, 15, 30]), np.array([5.0, 6.4, 5.8, 6.6, 8])
    sources, receivers, rays, _ = ends(2)
    sources[:20, 2], receivers[10:30, 2] = np.tile(top_km, 4), np.repeat(top_km, 4)
    speeds = np.repeat(vp, 2)[:-1]
    ours = Gradients(np.repeat(top_km, 2)[1:], speeds, speeds / 1.7).times(sources, receivers, rays)
    layers = Layered(top_km, vp, vp / 1.7).times(sources, receivers, rays)
    np.testing.assert_allclose(ours.time_s, layers.time_s, atol=1e-7)
    np.testing.assert_allclose(ours.gradient[30:], layers.gradient[30:], atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_a_sphere_has_the_times_of_the_tau_p_method(seed):
    depth_km, vp, vs = rough_crust(seed)
    sphere = TauP.of(EarthModel(np.append(depth_km, 800), np.append(vp, vp[-1]), np.append(vs, vs[-1]), np.nan))
    ours = Gradients(depth_km, vp, vs, spherical=True)
    np.testing.assert_allclose(ours.times(*ends(seed)[:3]).time_s, sphere.times(*ends(seed)[:3]).time_s, atol=2e-3)


@settings(max_examples=30, deadline=None)
@given(st.integers(0, 10_000), st.booleans())
def test_derivatives_are_the_slopes_of_times_that_never_jump(seed, spherical):
    model, (sources, receivers, rays, _) = Gradients(*rough_crust(seed), spherical), ends(seed)
    here = model.times(sources, receivers, rays)
    assert here.valid.all()
    np.testing.assert_allclose(model.times(receivers, sources, rays).time_s, here.time_s, atol=1e-9)
    for step in np.eye(3) * 1e-5:
        slope = (model.times(geometry.moved(sources, step[None]), receivers, rays).time_s - here.time_s) / 1e-5
        assert np.abs(slope).max() < 1
        assert np.quantile(np.abs(slope - here.gradient @ step / 1e-5), 0.99) < 1e-3


def test_ends_at_one_place_and_one_above_the_other():
    places = np.array([[10.0, 20, 0], [10, 20, 10]])
    rays = Rays(as_index(np.array([0, 1])), as_index(np.array([0, 0])), np.zeros(2, np.uint8))
    result = Gradients(np.array([0.0, 10]), np.array([4.0, 6]), np.array([2.0, 3])).times(places, places, rays)
    np.testing.assert_allclose(result.time_s, [0, np.log(6 / 4) / 0.2], atol=1e-9)
    np.testing.assert_allclose(result.gradient[1], [0, 0, 1 / 6], atol=1e-9)
