"""The model files of other programs: which kind each is taken for, and the velocities that come out of it."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest

from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Stations
from rtdd.formats.hypodd.stations import codes_of_labels
from rtdd.profile import loader
from rtdd.profile.model_names import kind_of
from rtdd.support.errors import InputError
from rtdd.traveltime.gradients import Gradients
from rtdd.workflows.inputs.model_kinds.as_layers import layers_of
from rtdd.workflows.inputs.models import load_model
from tests.scenes import make_scene
from tests.traveltime.helpers import at, between, results

VELEST = "1D model\n 2  vel,depth,vdamp\n 5.00  -1.0  1.0  P\n 6.00   4.0  1.0\n"
CRH = "1999 crust\n 5.00 0.00\n 6.0010.00\n"
STATIONS = "  AAA 4530.00N  730.00E1500\n -BBBB4535.00N  735.00E 100\n".replace(" -", "- ")
SEISAN = f"RESET TEST(02)=500.0\n\n{STATIONS}\n  5.0       0.0\n  6.000 12.500  3.400N\n\n15.0 1100.2200. 1.80\nABC\n"
GROWCLUST = "* events\n1\nevents.txt\n1\nstations.txt\n1  12\ndt.cc\n"
HYPODD = "* files\ndt.cc\n\nevent.dat\nstation.dat\n\n\n\n\n\n2 3 200\n"
WEIGHTS = "5 1 1 -9 -9 1 1 -9 -9 20\n"
HYPODD_2 = f"hypoDD_2\n{HYPODD}0 8 -999 -999 -999\n2 2 0 1\n{WEIGHTS}"
TOMODD = "".join(f"file{number}\n" for number in range(13)) + "2 3 100\n0 0 1\n"

# The name of the kind, a file, and rows of depth, Vp and Vs.
FILES = [
    ("VELEST", VELEST, [[-1, 5, 5 / 1.73], [4, 6, 6 / 1.73]]),
    ("VELEST", VELEST + " 2\n 3.0 -1.0 1.0\n 3.5 7.0 1.0\n", [[-1, 5, 3], [4, 6, 3], [7, 6, 3.5]]),
    ("VELEST", "\n 1 2\n 6.0 0.0 1.0\n 3.0 0.0 1.0\n 3.5 7.0 1.0\n", [[0, 6, 3], [7, 6, 3.5]]),
    ("Hypoinverse", CRH, [[0, 5, 5 / 1.73], [10, 6, 6 / 1.73]]),
    ("Hypoinverse", "no points\n  500    0\n  600 1000\n", [[0, 5, 5 / 1.73], [10, 6, 6 / 1.73]]),
    ("SEISAN", SEISAN, [[0, 5, 5 / 1.8], [12.5, 6, 3.4]]),
    ("SEISAN", "RESET TEST(40)=1.0\n" + SEISAN, [[-1.5, 5, 5 / 1.8], [11, 6, 3.4]]),
    ("NLLLayers", "# words\n" * 3000 + "LAYER -1 5 0 3 0 2.7 0\nLAYER 4 6 0 3.5 0 2.7 0", [[-1, 5, 3], [4, 6, 3.5]]),
    ("NLLLayers", "LAYER 0 6 0 3.5 0 2.7 0\nLOCMETH EDT 9999 4 -1 -1 2.0 6 -1 1\n", [[0, 6, 3]]),
    ("NLLLayers", "LAYER 0 5 .1 3 .05 2 0\nLAYER 4 6 0 3.5 0 2 0\n", [[0, 5, 3], [4, 5.4, 3.2], *[[4, 6, 3.5]] * 2]),
    ("GrowClust", "0 5 3\n4 5.5 3.2\n4 6 0\n", [[0, 5, 3], [4, 5.5, 3.2], [4, 6, 6 / 1.73]]),
    ("hypoDD", f"{HYPODD}0 8\n2 2 1\n{WEIGHTS}2 2.0\n0 4\n5 6\n0\n", [[0, 5, 2.5], [4, 6, 3]]),
    ("hypoDD", f"{HYPODD_2}1\n0 4 -9\n5 6 -9\n2 1.5 -9\n0\n", [[0, 5, 2.5], [4, 6, 4]]),
    ("hypoDD", f"{HYPODD_2}5\n0\n6\n2\n0\n", [[0, 6, 3]]),
    ("layered", "a title\n2\ntop vp vs\n0 5 3\n4 6 3.5\n", [[0, 5, 3], [4, 6, 3.5]]),
    ("layered", "# depth vp vs\n0 5 3\n4 6 3.5\n", [[0, 5, 3], [4, 6, 3.5]]),
]
SAVED = {
    "plain": str.encode,
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode("utf-8-sig")),
}


def load(name, **files):
    for file, text in files.items():
        Path(file).write_text(text)
    return load_model(loader.load(overrides=loader.model_overrides(name, "test")))


def rows(model):
    depth_km = model.depth_km if isinstance(model, Gradients) else model.top_km
    return np.column_stack([depth_km, model.vp_km_s, model.vs_km_s])


def grid_text(x, y, speed, lists=""):
    """Vp is `speed(x, y)` at all depths, and Vp/Vs is 12/7."""
    vp = [[speed(east, north) for east in x] for north in y] * 2
    first, rest = [[1, len(x), len(y), 2], x, y, [-10, 100]], vp + [[12 / 7] * len(x)] * len(vp)
    return lists.join("".join(" ".join(map(str, row)) + "\n" for row in part) for part in (first, rest))


def speed_at(model, latitude, longitude):
    return 0.1 / between(model, np.array([[latitude, longitude, 5.1]]), np.array([[latitude, longitude, 5]])).time_s[0]


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize(("kind", "text", "expected"), FILES, ids=[kind for kind, *_ in FILES])
def test_a_file_is_known_by_its_content(kind, text, expected, saved):
    (path := Path("a, b.txt")).write_bytes(SAVED[saved](text))
    assert kind_of(path) == kind
    np.testing.assert_allclose(rows(load(path)), expected)


@pytest.mark.parametrize("name", ["v.P,v.S,datum=1.5", "v.S, v.P, datum = 1.5", "run"])
def test_hypoinverses_two_waves_and_datum(name):
    commands = "* models\nCRE 1 'v.P' 1.5 T /P\nCRE 2 'v.S' 1.5 T\nSAL 1 2\n"
    model = load(name, run=commands, **{"v.P": CRH, "v.S": "S\n 3.00 0.00\n 3.50 2.00\n"})
    np.testing.assert_allclose(rows(model), [[-1.5, 5, 3], [0.5, 5, 3.5], [8.5, 6, 3.5]])


def test_what_is_assumed_is_said_unless_it_is_stated(caplog):
    load("p", p=CRH)
    assert ["1.73" in caplog.text, "sea level" in caplog.text] == [True, True]
    caplog.clear()
    assert load("p,vpvs=2,datum=0").vs_km_s.tolist() == load("run", run="CRE 1 'p' 0 T\nPOS 2\n").vs_km_s.tolist()
    assert "WARNING" not in caplog.text


def test_bare_rows_are_gradients_unless_the_user_says_layers(caplog):
    assert at(load("m", m="0 4 2\n10 6 3\n"), 10.0, 0.0).time_s == pytest.approx(np.log(1.5) / 0.2, abs=1e-3)
    assert "FILE,layers" in caplog.text
    caplog.clear()
    assert at(load("m,layers"), 10.0, 0.0).time_s == pytest.approx(2.5)
    assert isinstance(load("csv,gradients", csv="depth,vp,vs\n0,4,2\n10,6,3\n"), Gradients)
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("lines", "ratio"), [("m\nfine\np\ns\n-1 -1\n", 3**0.5), ("trace\nm\nTT/\ntmerc WGS84 7 46 0\n1.8 0\n", 1.8)]
)
def test_growclusts_control_file(lines, ratio):
    Path("in").mkdir()
    model = load(Path("in/inp"), **{"in/inp": GROWCLUST + lines, "in/m": "0 5 0\n9 6 3\n"})
    np.testing.assert_allclose(rows(model), [[0, 5, 5 / ratio], [9, 6, 3]])


def test_nonlinlocs_last_gradient_goes_on_and_may_be_included():
    model = load("run", run="TRANS SIMPLE 0 0 0\nINCLUDE layers\n", layers="LAYER 0 5 0.02 3 0.01 2.7 0\n")
    assert at(model, 100.0, 0.0).time_s == pytest.approx(np.log(7 / 5) / 0.02)


@pytest.mark.parametrize(
    "text", ["0 6 3.5 2\n9 6 3.5 2\nmantle\n9 8 4 3\n20 8 4 3\n", "P\nS\n0 6 3.5 2\n9 6 3.5 2\n9 8 4 3\n"]
)
def test_a_local_taup_model_goes_on_below_its_last_row(text):
    model = load("m", m=text)
    assert kind_of("m") == "TauP"
    assert at(model, 49.0, 0.0).time_s == pytest.approx(9 / 6 + 40 / 8, abs=1e-4)
    layers = layers_of(model)
    assert at(layers.model(), 49.0, 0.0).time_s == pytest.approx(9 / 6 + 40 / 8, abs=1e-4)


def test_a_locsat_table_is_not_taken_for_rows_of_velocities():
    Path("t.P").write_text("P times\n    4\n0.0 5.0 10.0 20.0\n    2\n0.5 1.0\n")
    assert kind_of("t.P") == "LOCSAT"


def test_a_comment_does_not_make_layers_of_an_nd_file():
    Path("m.nd").write_text("# depth vp vs\n0 5 3\n20 6 3.5\n")
    assert kind_of("m.nd") == "TauP"


def test_hypodds_models_for_each_station():
    files = {"station.dat": "A 0 0 0 1\nB 0 0 0 2\n", "m": "1 1\n0 5 2.5\n2 1\n0 4 2\n"}
    model = load("inp", inp=f"{HYPODD_2}4\nm\n\n\n0\n", **files)
    for code, speed in (("A", 2.5), ("B", 2), ("C", 2.5)):
        chosen, _ = model.select(Stations(codes_of_labels(Labels.of([code])), *np.zeros((3, 1))), ["P", "S", "Sg"])
        assert at(chosen, 10.0, 0.0, wave=2).time_s == pytest.approx(10 / speed)


@pytest.mark.parametrize("name", ["MOD,46,7,90", "local", "MOD,local", "regional,MOD", "falling,46,7,90", "hypodd"])
def test_a_turned_grid_lies_where_its_origin_says(name):
    def speed(x, y):
        return 6 + y / 100

    model = load(
        name,
        MOD=grid_text([-50, 0, 50], [-50, 50], speed),
        falling=grid_text([-50, 50], [50, -50], speed),
        simul=grid_text([-50, 50], [-50, 50], speed, "0 0 0\n0 0 0\n"),
        local=TOMODD + "2 2 1 5 5 5 -2\n2 1 9 1 1 1 2\n1.3 0.001 12 12 0.5\n46 7 0 1 90\n",
        regional=TOMODD + "2 2 1\n2 1 0 0.5\n46 7 90\n",
        hypodd=f"{HYPODD_2}9\nsimul\n46 7 90\n2 9 2 0.5 1 1.35 0.0005 50\n0\n",
    )
    assert [speed_at(model, 46, 7.2), speed_at(model, 46.2, 7)] == pytest.approx([6.155, 6], abs=1e-3)


@pytest.mark.parametrize("name", ["MOD", "MOD,61,-178"])
def test_a_grid_in_degrees_across_the_date_line(name):
    model = load(
        name, MOD=grid_text([178, 179, 181, 184], [59, 60, 62], lambda x, y: 6 + (x - 180) / 10 + (y - 60) / 5)
    )
    assert [speed_at(model, 61.5, -177.5), speed_at(model, 59.2, 179)] == pytest.approx([6.55, 5.74], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m", grid_text([-50, 50], [-50, 50], lambda x, y: 6), "not its origin, expected FILE,LAT,LON"),
        ("m,46,7", grid_text([-50, 50, 0], [-50, 50], lambda x, y: 6), "XN: found 0"),
        ("m", VELEST.replace(" 2  vel", " 3  vel"), "found 2 layers of P, expected 3"),
        ("m", VELEST + " 7.0 9.0 1.0\n", "line 5: the count of S layers"),
        ("m", VELEST.replace("4.0", "-4.0"), "line 4: found the depth -4"),
        ("m,vpvs=0.5", CRH, "vpvs: found '0.5'"),
        ("m,ratio=1.7", CRH, "found 'ratio' after the model's file"),
        ("m", CRH + "7.0 x\n", "line 4"),
        ("m", SEISAN.replace("1.80", ""), "Vp/Vs"),
        ("m", "VGTYPE P\n", "no LAYER statement"),
        ("m", "LAYER 0 6 0 3 0 2 0\nPOLYGON2 1 2\n", "line 2"),
        ("m", "0 5 3\n9 6\n", "line 2: Vs"),
        ("m", "0 3 5\n9 3.5 6\n", "line 1: found Vs 5"),
        ("m", GROWCLUST + "absent\na\nb\nc\n1.7 -1\n", "line 8: the model file: found 'absent'"),
    ],
    ids=lambda value: value[:12],
)
def test_a_wrong_file(name, text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load(name, m=text)


def test_thin_layers_have_nearly_the_times_of_the_gradients():
    model = load("m", m="LAYER 0 4 0.2 2.3 0.1 2 0\nLAYER 10 6 0.02 3.5 0.01 2 0\nLAYER 30 8 0 4.5 0 2 0\n")
    layers, distance_deg = layers_of(model), np.linspace(0, 1.5, 40)
    assert len(layers) == 20
    np.testing.assert_allclose(at(layers.model(), 7.0, distance_deg)[0], at(model, 7.0, distance_deg)[0], rtol=0.005)


def test_a_catalog_relocates_in_gradients(relocate, tmp_path):
    scene = make_scene(noise_s=0)
    Path("m").write_text("0 6 3.5\n50 6 3.5\n")
    assert relocate(scene.write(tmp_path / "in"), model="m").status == 0
    assert scene.error_m(results()) < 2


@pytest.mark.parametrize(
    ("name", "count", "row", "expected"),
    [
        ("crh/vel_model_P.crh,crh/vel_model_S.crh", 5, 1, [1, 5.65, 2.8]),
        ("crh/velo_p_eg.cre,datum=2.5", 4, 0, [-2.5, 5.5, 5.5 / 1.73]),
        ("nonlinloc-layers/nlloc_sample.in", 9, 1, [4, 5.6, 3.18]),
        ("nonlinloc-v6/nlloc_sample.in", 5, 1, [2, 6, 3.57]),
        ("velest/italy.mod", 8, 1, [0, 5.65, 2.75]),
        ("growclust/growclust.inp", 5, 1, [1, 5.65, 5.65 / 3**0.5]),
        ("nordic2/STATION0.HYP", 6, 3, [31, 8.05, 8.05 / 1.74]),
    ],
)
def test_published_layers(reference, monkeypatch, name, count, row, expected):
    monkeypatch.chdir(reference / "catalogs")
    found = rows(load(name))
    assert len(found) == count
    np.testing.assert_allclose(found[row], expected)


@pytest.mark.parametrize(("name", "top"), [("nd/itvel.nd", [5.3, 2.75]), ("tvel/iasp91.tvel", [5.8, 3.36])])
def test_published_earths_under_another_name(reference, name, top):
    model = load("m", m=(reference / "catalogs" / name).read_text())
    assert kind_of("m") == "TauP"
    assert [0.001 / at(model, 0.001, 0.0, wave=wave).time_s[0] for wave in (0, 1)] == pytest.approx(top, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "sizes", "place", "expected"),
    [
        ("simul2000/pkf3D_PS.vel", [18, 13, 11], [-3, -3, 4], [6.31, 1.75]),
        ("tomodd/MOD", [13, 20, 22], [-80, 160, 10], [6.0, 1.814]),
    ],
)
def test_published_grids(reference, name, sizes, place, expected):
    grid = load(f"{reference}/catalogs/{name},36,-120")
    node = tuple(nodes.tolist().index(value) for nodes, value in zip(grid.axes, place, strict=True))[::-1]
    assert list(map(len, grid.axes)) == sizes
    assert [grid.vp_km_s[node], grid.vp_km_s[node] / grid.vs_km_s[node]] == pytest.approx(expected)
