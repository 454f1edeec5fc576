"""3-D grids, against the closed form for a velocity that changes linearly."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rtdd import geometry
from rtdd.support import parallel
from rtdd.support.arrays import as_index
from rtdd.traveltime.ellipsoid import FlatFrame
from rtdd.traveltime.grid.least_time import least_time
from rtdd.traveltime.grid.model import Grid
from rtdd.traveltime.grid.pseudo_bending import Bending
from rtdd.traveltime.interface import Rays

FRAME, SLOPE = FlatFrame(-30, 179.9, 25), np.array([0.008, -0.005, 0.07])
AXES = (np.array([-90.0, -20, 0, 7, 90]), np.array([-90.0, 3, 90]), np.array([-3.0, 0, 2, 9, 60]))


def speed(points):
    return 4.5 + points @ SLOPE


def exact_s(sources, receivers):
    a, b, rate = FRAME.project(sources), FRAME.project(receivers), np.linalg.norm(SLOPE)
    return np.arccosh(1 + rate**2 * ((a - b) ** 2).sum(axis=1) / (2 * speed(a) * speed(b))) / rate


@pytest.mark.parametrize(
    ("tracer", "time_s", "slope"), [(least_time, 1e-3, 2e-4), (Bending(9, 2, 1, 1, 1.35, 50).trace, 1e-2, 1.2e-2)]
)
@pytest.mark.parametrize("same_paths", [True, False])
def test_times_and_gradients(tracer, time_s, slope, same_paths):
    z, y, x = np.meshgrid(*AXES[::-1], indexing="ij")
    vp = speed(np.stack([x, y, z], axis=-1))
    vs = vp / 1.7
    vs[-1, 0, 0] += 0 if same_paths else 1e-6
    random, count = np.random.default_rng(1), 200
    sources, receivers = (
        np.c_[
            random.uniform(-30.2, -29.8, count), random.uniform(179.7, 180.1, count), random.uniform(-1, deepest, count)
        ]
        for deepest in (15, 2)
    )
    receivers[0], receivers[1, :2] = [-28, 179.9, 0], sources[1, :2]
    rows = as_index(np.arange(count))
    rays, grid = Rays(rows, rows, (rows % 2).astype(np.uint8)), Grid(FRAME, AXES, vp, vs, tracer)
    result, factor = grid.times(sources, receivers, rays), np.where(rays.wave, 1.7, 1)
    assert result.valid.tolist() == [False] + [True] * (count - 1)
    assert (result.time_s / factor)[1:] == pytest.approx(exact_s(sources, receivers)[1:], abs=time_s)
    for axis, step in enumerate(np.eye(3) * 1e-4):
        ahead, behind = (exact_s(geometry.moved(sources, sign * step[None]), receivers) for sign in (1, -1))
        assert (result.gradient[:, axis] / factor)[1:] == pytest.approx(((ahead - behind) / 2e-4)[1:], abs=slope)
    with parallel.threads(3):
        assert np.array_equal(grid.times(sources, receivers, rays).time_s, result.time_s)


def test_a_bent_ray_does_not_depend_on_the_rays_beside_it():
    """In a rough grid, with lengths of every size, and rays that leave it through the bottom."""
    random, count = np.random.default_rng(2), 150
    axes = (np.linspace(-90, 90, 13), np.linspace(-90, 90, 9), np.array([-3.0, 0, 2, 5]))
    vp = random.uniform(4, 5, (4, 9, 13)) + np.arange(4)[:, None, None]
    grid = Grid(FRAME, axes, vp, vp / random.uniform(1.6, 1.9, vp.shape), Bending(9, 2, 1, 1, 1.35, 50).trace)
    sources = np.c_[random.uniform(-30.1, -29.9, count), random.uniform(179.8, 180, count), random.uniform(0, 4, count)]
    receivers = sources + random.uniform(-1, 1, (count, 3)) * [0.4, 0.4, 1] * np.geomspace(0.005, 1, count)[:, None]
    rows, wave = as_index(np.arange(count)), random.integers(2, size=count, dtype=np.uint8)
    together = grid.times(sources, receivers, Rays(rows, rows, wave))
    alone = [grid.times(sources, receivers, Rays(rows[[row]], rows[[row]], wave[[row]])) for row in rows]
    assert (together.time_s > 0).all()
    assert np.array_equal(together.time_s, np.concatenate([ray.time_s for ray in alone]))
    assert together.gradient == pytest.approx(np.concatenate([ray.gradient for ray in alone]), abs=1e-12)


def test_a_profile_takes_a_grid(relocate, cli, scene, folder):
    header = "1.0 2 2 2 made up\n-80 80\n-80 80\n-5 40\n 0 0 0\n 0 0 0\n"
    Path("my grid.dat").write_text(header + "6 6\n" * 4 + f"{6 / 3.5}\n{6 / 3.5}\n" * 4)
    assert relocate(folder, model="my grid.dat,46,7,-30").warnings() == []
    assert scene.error_m(pd.read_csv("out/reloc-event.csv")) < 25
    Path("p.cfg").write_text(cli("--print-profile", "--velocity-model", "my grid.dat,46,7,-30").out)
    assert cli("--reloc-catalog", folder, "--profile", "p.cfg").status == 0
    assert "outside the velocity model" in relocate(folder, model="my grid.dat,40,7,0").err
    assert "turned by 0°" in relocate(folder, model="my grid.dat,46,7").err
    relocate(folder, model="my grid.dat,46,7,30deg").refused("30deg", "ROT3D")
    Path("my grid.dat").write_text(header + "6 6\n" * 3)
    relocate(folder, model="my grid.dat,46,7,0").refused("my grid.dat, line 9", "VP")
