import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from rtdd import geometry
from rtdd.traveltime.homogeneous import Homogeneous
from rtdd.traveltime.layered import Layered
from tests.scenes import RADIUS_KM, cartesian
from tests.traveltime.helpers import between

TOPS, VP = np.array([0.0, 2, 5, 9, 20]), np.array([3.5, 5.8, 4.6, 6.2, 7.9])  # the third layer is a slow one


def layered(tops=TOPS, vp=VP):
    return Layered(np.array(tops, float), np.array(vp, float), np.array(vp) / 1.75)


def time_s(model, source_km, receiver_km, range_km):
    return between(model, [[0, 0, source_km]], [[0, np.degrees(range_km / RADIUS_KM), receiver_km]]).time_s[0]


def random_ends(count):
    random = np.random.default_rng(3)
    return (
        np.c_[random.uniform(-34, -33, count), random.uniform(179.5, 180.5, count), random.uniform(-2, deepest, count)]
        for deepest in (30, 8)
    )


def test_straight_rays_are_chords():
    sources, receivers = random_ends(50)
    chord_km = np.linalg.norm(cartesian(sources) - cartesian(receivers), axis=1)
    assert between(Homogeneous(6, 3), sources, receivers, wave=1).time_s == pytest.approx(chord_km / 3, rel=1e-12)


@pytest.mark.parametrize("model", [Homogeneous(6, 3.5), layered()], ids=["homogeneous", "layered"])
@pytest.mark.parametrize("wave", [0, 1])
def test_derivatives_match_finite_differences(model, wave):
    sources, receivers = random_ends(500)
    gradient = between(model, sources, receivers, wave).gradient
    for axis, step in enumerate(np.eye(3) * 1e-5):
        ahead, behind = (
            between(model, geometry.moved(sources, sign * step[None]), receivers, wave).time_s for sign in (1, -1)
        )
        assert gradient[:, axis] == pytest.approx((ahead - behind) / 2e-5, abs=2e-6)


def test_the_head_wave_takes_over_at_the_crossover():
    model, vertical = layered([0, 10], [5, 8]), np.sqrt(1 / 25 - 1 / 64)
    assert time_s(model, 4, -1, 10) == pytest.approx(np.hypot(10, 5) / 5)
    assert time_s(model, 4, -1, 100) == pytest.approx(100 / 8 + (6 + 11) * vertical)
    assert time_s(model, 10, 0, 100) == pytest.approx(100 / 8 + 10 * vertical)
    assert time_s(model, 10, 0, 1) == pytest.approx(np.hypot(1, 10) / 5)  # inside the critical distance


def test_a_wave_runs_under_a_fast_lid_to_a_borehole():
    assert time_s(layered([0, 2], [6, 3]), 3, 4, 50) == pytest.approx(50 / 6 + 3 * np.sqrt(1 / 9 - 1 / 36))


def test_a_vertical_ray_and_a_source_at_the_station():
    assert time_s(layered(), 6, -1, 0) == pytest.approx(3 / 3.5 + 3 / 5.8 + 1 / 4.6)
    for model in (layered(), Homogeneous(6, 3.5)):
        result = between(model, [[10, 20, 1]], [[10, 20, 1]])
        assert result.time_s == pytest.approx(0, abs=1e-9)
        assert np.abs(result.gradient).max() < 1 / 3


def fermat_s(source_km, receiver_km, range_km):
    """The least time over all paths that turn at most once, with the crossings moved by an optimiser."""

    def speed(depth_km):
        return VP[np.searchsorted(TOPS[1:], depth_km)]

    def through(a, b):
        return sorted((top for top in TOPS[1:] if min(a, b) < top < max(a, b)), reverse=bool(a > b))

    paths = [([source_km, *through(source_km, receiver_km), receiver_km], None)]
    for top in TOPS[1:]:
        down = [source_km, *through(source_km, top), top]
        paths.append(
            (
                [*down, top, *through(top, receiver_km), receiver_km],
                (len(down) - 1, max(speed(top - 0.1), speed(top + 0.1))),
            )
        )
    best = np.inf
    for depths, along in paths:
        depths = np.array(depths)
        speeds = speed((depths[1:] + depths[:-1]) / 2)
        if along:
            speeds[along[0]] = along[1]

        def total(x, depths=depths, speeds=speeds):
            return (np.hypot(np.diff([0, *x, range_km]), np.diff(depths)) / speeds).sum()

        guess = np.linspace(0, range_km, len(depths))[1:-1]
        best = min(best, minimize(total, guess, method="BFGS", options={"gtol": 1e-9}).fun if len(guess) else total([]))
    return best


@given(st.integers(-20, 300), st.integers(-20, 120), st.floats(0.1, 150))
def test_layers_obey_fermat(source, receiver, range_km):
    source_km, receiver_km = source / 10 + 0.03, receiver / 10 + 0.07
    assert time_s(layered(), source_km, receiver_km, range_km) == pytest.approx(
        fermat_s(source_km, receiver_km, range_km), abs=2e-5
    )


@given(st.sampled_from(TOPS[1:]), st.sampled_from([-1.0, 2.0, 5.0, 7.0, 25.0]), st.floats(0, 150))
def test_times_are_continuous_across_interfaces(top_km, receiver_km, range_km):
    times = [time_s(layered(), top_km + offset, receiver_km, range_km) for offset in (-1e-7, 0, 1e-12, 1e-7)]
    assert np.ptp(times) < 1e-6


def test_layers_agree_with_hypodd(reference):
    folder = reference / "hypodd/hayward"
    rays = pd.read_csv(folder / "expected/hypoDD.inp/hypoDD.src", sep=r"\s+", header=None)
    depth = pd.read_csv(folder / "expected/hypoDD.inp/hypoDD.reloc", sep=r"\s+", header=None).set_index(0)[3]
    tops, vp = (
        [0, 0.25, 1.5, 2.5, 3.5, 5, 6, 9, 15, 25],
        np.array([1.42, 3.24, 4.82, 5.36, 5.6, 5.65, 5.9, 6.15, 6.6, 8]),
    )
    # hypoDD measures range on an ellipsoid, so its own range and azimuth place the stations here.
    azimuth, origins = np.radians(rays[6]), np.zeros((len(rays), 3))
    receivers = geometry.moved(origins, np.c_[rays[5] * np.sin(azimuth), rays[5] * np.cos(azimuth), origins[:, 0]])
    sources = np.c_[origins[:, :2], depth[rays[0]]]
    model = Layered(np.array(tops), vp, vp / 1.73)
    # The file does not list depths, and hypoDD took one more step of some metres after it. The times tell how many.
    first = between(model, sources, receivers)
    slope = pd.Series(first.gradient[:, 2])
    step_km = (slope * (rays[9] - first.time_s)).groupby(rays[0]).sum() / (slope**2).groupby(rays[0]).sum()
    assert step_km.abs().max() < 0.02
    sources[:, 2] += step_km[rays[0]].to_numpy()
    for wave in (0, 1):
        ours = between(model, sources, receivers, wave)
        assert ours.time_s == pytest.approx(rays[9 + wave].to_numpy(), abs=5e-4)
        slowness = rays[[11 + 3 * wave, 12 + 3 * wave, 13 + 3 * wave]].to_numpy()  # of the ray: minus the gradient
        assert ours.gradient == pytest.approx(-slowness, abs=2e-3)
