"""The figures of a solved model and the ticks of maps, on folders whose every value is known in closed form."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import netcdf_file

from benchmarks.browser import opened
from rtdd.report import figures, report_data

KM_PER_DEGREE = 6371 * np.pi / 180
X = np.array([-30, -14, -8, -4, 0, 4, 8, 16, 40.0])
Z = np.array([0, 2, 4, 6, 8, 14.0])
FLAT = {"model-stages", "model-profile", "station-terms"}
GRID = {"model-slices", "model-sections", "checkerboard"}


def places(east_km, north_km, latitude=0, longitude=180):
    east = east_km / KM_PER_DEGREE / np.cos(np.radians(latitude))
    return {"latitude": latitude + north_km / KM_PER_DEGREE, "longitude": (longitude + east + 180) % 360 - 180}


def write_events(scale=1, **centre):
    """A fault that runs north."""
    Path("out").mkdir()
    north = np.linspace(-6, 6, 21)
    events = {"id": range(21), "isotime": "2020-01-01T00:00:00Z", **places(0 * north, scale * north, **centre)}
    events |= {"depth": scale * (6 + north / 3), "absoluteErrorHorizontal": 0.12, "absoluteErrorDepth": 0.34}
    pd.DataFrame(events).to_csv("out/reloc-event.csv", index=False)


def write_run(solved=True, grid=True, error=0.01):
    """On the antimeridian. Vp is 5 + 0.1 depth + 0.01 east, and its error passes 2.83% at 12 km east."""
    write_events()
    (folder := Path("out/model")).mkdir()
    Path("out/reloc-run.json").write_text(json.dumps({"version": 1} | ({"solvedModel": "grid"} if solved else {})))
    (folder / "model.json").write_text(json.dumps({"version": 1, "latitude": 0, "longitude": 180, "grid": grid}))
    layers = {"nodeDepth": Z, "vp": 5 + Z / 10, "vs": 3, "vpError": 0.2, "vsError": 0.1, "startVp": 6, "startVs": 3.5}
    pd.DataFrame(layers).to_csv(folder / "layers.csv", index=False)
    terms = {**places(np.array([-20, 20, 0]), np.array([-9, 0, 15])), "networkCode": "XX"}
    terms |= {"stationCode": ["A", "$B$", "C"], "termP": [0.05, 1.5, -0.02], "termS": [0.09, 1.4, 0]}
    terms |= {"picksP": 9, "picksS": [9, 9, 0], "suspect": ["false", "true", "false"]}
    pd.DataFrame(terms).to_csv(folder / "station-terms.csv", index=False)
    (folder / "location-errors.csv").write_text("latitude,longitude,depth,horizontalError,depthError\n0,180,5,1,1\n")
    (folder / "stages.csv").write_text(
        "stage,gridSpacing,anomalySize,absoluteResidual,differenceResidual,better\n"
        "start,,,0.2,0.03,true\nlayers,,,0.21,0.03,false\ngrid,4,0.04,0.05,0.02,true\ngrid,4,0.1,0.06,0.02,false\n"
    )
    z, y, x = np.meshgrid(Z, X, X, indexing="ij")
    vp = 5 + z / 10 + x / 100
    share = np.where(x > 8, 2 * 0.04 / np.sqrt(2) - 0.01, error)
    cubes = {"vp": vp, "vs": vp / 1.75, "vp_error": vp * share, "vs_error": vp / 1.75 * np.where(y < -4, 1, error)}
    cubes |= {"vp_checkerboard_input": 0 * x + 0.05, "vp_checkerboard_output": x / 1000}
    with netcdf_file(folder / "grid.nc", "w") as file:
        for name, nodes in (("depth", Z), ("y", X), ("x", X)):
            file.createDimension(name, len(nodes))
            file.createVariable(name, "d", (name,))[:] = nodes
        for name, values in (cubes | {"vs_checkerboard_output": y / 1000}).items():
            file.createVariable(name, "d", ("depth", "y", "x"))[:] = values


def drawn():
    return figures.make(report_data.read(Path("out")))


def pixels(axes):
    """The image's values, and the coordinates of each."""
    values, (left, right, low, high) = axes.images[0].get_array(), axes.images[0].get_extent()
    middles = (np.arange(len(values)) + 0.5) / len(values)
    return values, *np.meshgrid(left + middles * (right - left), low + middles * (high - low))


def degrees(label):
    return float(label.split("°")[0]) * (-1 if label[-1] in "SW" else 1)


def test_each_figure_shows_the_files_values():
    write_run()
    made = drawn()
    assert set(made) == {"map", "sections"} | FLAT | GRID

    along, across = made["model-sections"].axes[:2]
    vp, _, depth = pixels(along)
    np.testing.assert_allclose(vp.compressed(), (5 + depth / 10)[~vp.mask], atol=1e-6)
    vp, east, depth = pixels(across)
    np.testing.assert_allclose(vp.compressed(), (5 + depth / 10 + east / 100)[~vp.mask], atol=1e-6)

    rows = [axes for axes in made["model-slices"].axes if axes.images]
    change, east, north = pixels(rows[0])
    assert change.mask[east > 12.2].all()
    assert not change.mask[(abs(east) < 11.8) & (abs(north) < 29)].any()
    mean_km_s = (5 + east / 100)[~change.mask].mean()
    np.testing.assert_allclose(change.compressed(), 100 * ((5 + east / 100) / mean_km_s - 1)[~change.mask], atol=1e-6)
    ratio, east, north = pixels(rows[-1])
    assert ratio.mask[(north < -4.2) | (east > 12.2)].all()
    np.testing.assert_allclose(ratio.compressed().mean(), 1.75)

    recovered, east, _ = pixels([axes for axes in made["checkerboard"].axes if axes.images][len(rows) // 2])
    np.testing.assert_allclose(recovered, east.clip(-30, 40) / 10, atol=1e-6)

    before, after = made["model-profile"].axes[0].lines
    assert (before.get_xdata() == 6).all()
    np.testing.assert_allclose(after.get_xydata(), np.c_[5 + Z / 10, Z])
    assert made["model-profile"].axes[0].collections[0].get_paths()[0].vertices[:, 0].min() == pytest.approx(4.8)

    p, s = made["station-terms"].axes[:2]
    assert p.collections[0].get_array().tolist() == [50, 1500, -20]
    assert p.collections[0].get_clim() == (-50, 50)
    assert s.collections[0].get_array().tolist() == [90, 1400]
    assert [text.get_text() for text in p.texts] == ["XX.$B$\n+1,500 ms"]

    times, _ = made["model-stages"].axes
    assert [bar.get_width() for bar in times.patches] == [200, 210, 50, 60]
    assert ["chosen" in label.get_text() for label in times.get_yticklabels()] == [False, False, True, False]


@pytest.mark.parametrize(
    ("run", "names"),
    [({"solved": False}, set()), ({"grid": False}, FLAT), ({"error": 0.5}, FLAT | GRID)],
    ids=["an earlier run's model", "an earlier run's grid", "nothing resolved"],
)
def test_which_figures_there_are(run, names):
    write_run(**run)
    assert set(drawn()) - {"map", "sections"} == names


def test_a_damaged_model_is_refused(cli):
    write_run()
    Path("out/model/stages.csv").write_text("stage,better\nstart,true\n")
    cli("report", "out").refused("stages.csv")


@pytest.mark.parametrize(("scale", "latitude", "longitude"), [(1, -17, 180), (1e-3, 46.5, -8.3), (1e-5, 0, 0)])
def test_ticks_stand_at_their_degrees(scale, latitude, longitude):
    write_events(scale, latitude=latitude, longitude=longitude)
    axes = drawn()["map"].axes[0]
    per_degree = KM_PER_DEGREE * {1: 1, 1e-3: 1e3, 1e-5: 1e6}[scale]
    east, north = (np.array([degrees(t.get_text()) for t in a.get_ticklabels()]) for a in (axes.xaxis, axes.yaxis))
    assert min(len(set(east)), len(set(north))) >= 2
    assert abs(east).max() <= 180
    east = ((east - longitude + 180) % 360 - 180) * np.cos(np.radians(latitude))
    np.testing.assert_allclose(axes.get_xticks(), east * per_degree, atol=1e-3 * np.ptp(axes.get_xlim()))
    np.testing.assert_allclose(axes.get_yticks(), (north - latitude) * per_degree, atol=1e-3 * np.ptp(axes.get_ylim()))


def test_the_page(cli, chromium):
    write_run()
    assert cli("report", "out").status == 0
    with opened(chromium, Path("out/report.html").absolute().as_uri()) as page:
        shown = "[...document.images].filter(image => image.naturalWidth > 500).map(image => image.parentNode.id)"
        assert set(page.evaluate(shown)) == FLAT | GRID
        assert "above 2.8%" in page.inner_text("#model-slices")
        assert "Median\t120\t340" in page.inner_text("#absolute-errors")
        for half_km in (20, 0.002):
            ranges = {"xaxis.range": [-half_km, half_km], "yaxis.range": [-half_km / 2, half_km / 2]}
            page.evaluate("ranges => Plotly.relayout('map', ranges).then(() => 0)", ranges)
            for name, centre, sides in (("xaxis", 180, "EW°"), ("yaxis", 0, "NS°")):
                labels = page.locator(f"#map .{name[0]}tick text").all_text_contents()
                assert {label[-1] for label in labels} == set(sides)
                off = (np.array([degrees(label) for label in labels]) - centre + 180) % 360 - 180
                positions = page.evaluate(f"map.layout.{name}.tickvals")
                np.testing.assert_allclose(positions, off * KM_PER_DEGREE, atol=half_km / 200)
