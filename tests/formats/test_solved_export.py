"""A solved model in other programs' formats, read back by plain code and compared with the formula it was made from."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pyproj
import pytest
from scipy.io import netcdf_file

from rtdd.formats.hypodd.control import read_hypodd
from rtdd.formats.models.layers import LayerTable
from rtdd.workflows.demo.files import write_inputs

CENTRE = 38.4, 22.1
MAP = pyproj.Proj(proj="aeqd", lat_0=CENTRE[0], lon_0=CENTRE[1], R=6371008.7714, units="km")
X, Y, DEPTHS = np.linspace(-45, 45, 31), np.linspace(-40, 50, 28), np.linspace(-3, 41, 45)
TERMS = """latitude,longitude,elevation,networkCode,stationCode,locationCode,termP,termS
38.5,22.3,1200,XX,LATE,,0.12,0.2
37.9,21.9,-300,XX,EARLY,,-0.05,-0.09
"""


def speeds(x, y, depth):
    """Linear, so that interpolation is exact, and different along each axis, so that a swap or a mirror shows."""
    x, y, depth = (np.clip(km, nodes[0], nodes[-1]) for km, nodes in zip((x, y, depth), (X, Y, DEPTHS), strict=True))
    return 5 + 0.01 * x - 0.004 * y + 0.06 * depth, 2.9 - 0.003 * x + 0.005 * y + 0.03 * depth


def write_model(folder, grid, terms=TERMS):
    folder.mkdir()
    note = {"version": 1, "latitude": CENTRE[0], "longitude": CENTRE[1], "grid": grid}
    (folder / "model.json").write_text(json.dumps(note))
    vp, vs = speeds(0, 0, DEPTHS)
    pd.DataFrame({"depth": DEPTHS - 0.5, "vp": vp, "vs": vs, "nodeDepth": DEPTHS}).to_csv(
        folder / "layers.csv", index=False
    )
    (folder / "station-terms.csv").write_text(terms)
    (folder / "location-errors.csv").write_text(
        "latitude,longitude,depth,horizontalError,depthError\n38.4,22.1,8,1,1\n"
    )
    if grid:
        with netcdf_file(folder / "grid.nc", "w") as file:
            for name, nodes in (("depth", DEPTHS), ("y", Y), ("x", X)):
                file.createDimension(name, len(nodes))
                file.createVariable(name, "d", (name,))[:] = nodes
            for name, values in zip(("vp", "vs"), speeds(X, Y[:, None], DEPTHS[:, None, None]), strict=True):
                file.createVariable(name, "d", ("depth", "y", "x"))[:] = values
    return folder


def convert(*words, status=0):
    done = subprocess.run([sys.executable, "-m", "rtdd", "convert", *map(str, words)], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done.stderr


@pytest.fixture(scope="module")
def catalog(tmp_path_factory):
    write_inputs(folder := tmp_path_factory.mktemp("catalog"), 30, 1, False, lambda *_: None)
    return folder


def statements(folder, keyword):
    lines = map(str.split, (folder / "stations.in").read_text().splitlines())
    return [words[1:] for words in lines if words[:1] == [keyword]]


@pytest.mark.parametrize("grid", [True, False])
def test_nonlinloc_gets_the_slowness_at_the_middle_of_each_cell(tmp_path, grid):
    convert(write_model(tmp_path / "model", grid), "--to", "nonlinloc", "--output", tmp_path)
    for wave, name in enumerate("PS"):
        words, transform = map(str.split, (tmp_path / f"velocity.{name}.mod.hdr").read_text().splitlines())
        counts, origin, steps = np.array(words[:3], int), np.array(words[3:6], float), np.array(words[6:9], float)
        assert words[9:] == ["SLOW_LEN", "FLOAT"]
        assert len(set(steps)) == 1
        assert transform[:4] == ["TRANSFORM", "AZIMUTHAL_EQUIDIST", "RefEllipsoid", "Sphere"]
        assert transform[4::2] == ["LatOrig", "LongOrig", "RotCW"]
        assert list(map(float, transform[5::2])) == [*CENTRE, 0]
        x, y, z = np.ix_(*(low + (np.arange(n) + 0.5) * steps[0] for low, n in zip(origin, counts, strict=True)))
        found = steps[0] / np.fromfile(tmp_path / f"velocity.{name}.mod.buf", "<f4").reshape(counts)
        assert np.abs(found - speeds(x * grid, y * grid, z)[wave]).max() < 1e-5

    assert statements(tmp_path, "TRANS") == [["AZIMUTHAL_EQUIDIST", "Sphere", *transform[5::2]]]
    sources = {words[0]: list(map(float, words[2:])) for words in statements(tmp_path, "GTSRCE")}
    assert sources == {"LATE": [38.5, 22.3, 0, 1.2], "EARLY": [37.9, 21.9, 0, -0.3]}
    points = np.array([[*MAP(lon, lat), -up] for lat, lon, _, up in sources.values()])
    if grid:
        assert ((origin < points) & (points < origin + (counts - 1) * steps)).all()
    else:
        assert (counts[0], *origin[:2]) == (2, 0, 0)
        assert counts[1] * steps[1] > np.linalg.norm(points[0] - points[1])
    # NLLoc subtracts these from the picks, so a late station's are positive.
    delays = {(words[0], words[1]): float(words[3]) for words in statements(tmp_path, "LOCDELAY")}
    assert delays == {("LATE", "P"): 0.12, ("LATE", "S"): 0.2, ("EARLY", "P"): -0.05, ("EARLY", "S"): -0.09}


def test_stations_with_the_same_code_get_labels_of_their_own(tmp_path):
    model = write_model(tmp_path / "model", False, TERMS.replace("XX,EARLY,", "YY,LATE,00"))
    convert(model, "--to", "nonlinloc", "--output", tmp_path)
    assert [words[0] for words in statements(tmp_path, "GTSRCE")] == ["XX_LATE", "YY_LATE_00"]


def test_hypodd_gets_a_grid_that_the_original_can_hold(tmp_path, catalog):
    convert(catalog, "--to", "hypodd", "--velocity-model", write_model(tmp_path / "model", True), "--output", tmp_path)
    control = read_hypodd(tmp_path / "hypoDD.inp")
    assert (control.model_kind, control.model.frame.latitude, control.model.frame.longitude) == (9, *CENTRE)
    lines = control.model_file.read_text().splitlines()
    assert lines[0].split() == ["0.1", "25", "25", "20"]
    x, y, z = (np.array(line.split(), float) for line in lines[1:4])
    vp, ratio = np.loadtxt(lines[6:]).reshape(2, 20, 25, 25)
    # hypoDD's frame is on an ellipsoid and differs from the model's by some hundred metres at the edge.
    true_vp, true_vs = speeds(x, y[:, None], z[:, None, None])
    assert np.abs([vp - true_vp, vp / ratio - true_vs])[:, :, 1:-1, 1:-1].max() < 0.005
    stations = pd.read_csv(catalog / "station.csv")
    for km, nodes in zip(
        (*MAP(stations.longitude, stations.latitude), -stations.elevation / 1000), (x, y, z), strict=True
    ):
        assert nodes[0] + 10 < km.min() < km.max() < nodes[-1] - 10


def vertical_s(top_km, speed_km_s, depth_km):
    return (np.diff(np.minimum([*top_km, np.inf], depth_km)) / speed_km_s).sum()


def test_hypodd_gets_layers_if_there_is_no_grid(tmp_path, catalog):
    convert(catalog, "--to", "hypodd", "--velocity-model", write_model(tmp_path / "model", False), "--output", tmp_path)
    lines = (tmp_path / "hypoDD.inp").read_text().splitlines()
    assert max(map(len, lines)) < 220
    assert lines[lines.index("* IMOD") + 1] == "1"
    top_km, vp, ratio = np.loadtxt(lines[-5:-2])
    assert (top_km[0], len(top_km)) == (0, 25)
    for depth_km in (5, 18, 40):
        assert vertical_s(top_km, vp, depth_km) == pytest.approx(np.log(1 + 0.06 * depth_km / 5) / 0.06, abs=0.003)
        assert vertical_s(top_km, vp / ratio, depth_km) == pytest.approx(
            np.log(1 + 0.03 * depth_km / 2.9) / 0.03, abs=0.005
        )


def test_joining_layers_keeps_the_sharp_boundary():
    vp = np.array([4, 4.1, 6, 6.1, 8])
    joined = LayerTable(np.array([0.0, 1, 4, 6, 30]), vp, vp / 2).at_most(3)
    assert joined.top_km.tolist() == [0, 4, 30]
    assert joined.vp_km_s == pytest.approx([4 / (1 / 4 + 3 / 4.1), 26 / (2 / 6 + 24 / 6.1), 8])


def test_growclust_gets_the_layers(tmp_path, catalog):
    model = write_model(tmp_path / "model", True)
    convert(catalog, "--to", "growclust", "--velocity-model", model, "--output", tmp_path)
    depth_km, *found = np.loadtxt(tmp_path / "vzmodel.txt").T
    for column, true in zip(found, speeds(0, 0, np.arange(1, 40)), strict=True):
        assert np.interp(np.arange(1, 40), depth_km, column) == pytest.approx(true, abs=1e-4)


def test_a_catalog_and_a_model_are_not_taken_for_each_other(tmp_path, catalog):
    model, out = write_model(tmp_path / "model", False), tmp_path / "out"
    assert "expected a catalog" in convert(model, catalog, "--to", "nonlinloc", "--output", out, status=2)
    assert "with --velocity-model" in convert(model, "--to", "hypodd", "--output", out, status=2)
    assert not out.exists()
