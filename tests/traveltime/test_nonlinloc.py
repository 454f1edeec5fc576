import re
import resource
from pathlib import Path

import numpy as np
import pyproj
import pytest

from rtdd.support import parallel
from rtdd.traveltime.layered import Layered
from rtdd.traveltime.nonlinloc.model import GridSet
from rtdd.traveltime.nonlinloc.projections import Projection
from rtdd.traveltime.table_text import Line
from tests.scenes import cartesian, make_scene
from tests.traveltime.helpers import between, chord_km, gradient_errors, reasons, results, retimed, scattered

SIMPLE = "SIMPLE LatOrig 46 LongOrig 7 RotCW 30"
KM_PER_DEGREE = np.pi * 6371.0087714 / 180
SURFACE_KM_S, RISE_PER_S = {"P": 5.0, "S": 2.9}, np.array([0.02, -0.01, 0.08])


def on_map(places):
    east = (places[:, 1] - 7) * KM_PER_DEGREE * np.cos(np.radians(places[:, 0]))
    turned = (east + 1j * (places[:, 0] - 46) * KM_PER_DEGREE) * np.exp(-1j * np.radians(30))
    return np.c_[turned.real, turned.imag, places[:, 2]]


def tilted_s(first, second, surface_km_s):
    """The closed form for a velocity that rises linearly, here along all three axes."""
    rise, product = (
        np.linalg.norm(RISE_PER_S),
        (surface_km_s + first @ RISE_PER_S) * (surface_km_s + second @ RISE_PER_S),
    )
    return np.arccosh(1 + rise**2 * ((first - second) ** 2).sum(axis=-1) / (2 * product)) / rise


def nodes(shape, origin, step):
    return np.moveaxis(np.indices(shape), 0, -1) * step + origin


def write_grid(base, times_s, origin, step, site, transform=SIMPLE, dtype="=f4", copies=1):
    kind = f"{'TIME2D' if len(times_s) == 1 else 'TIME'} {'DOUBLE' if dtype[-1] == '8' else 'FLOAT'}"
    numbers = " ".join(map(str, (*times_s.shape, *origin, *step)))
    Path(base).parent.mkdir(parents=True, exist_ok=True)
    Path(f"{base}.time.hdr").write_text(f"{numbers} {kind}\nSTA {' '.join(map(str, site))}\nTRANSFORM  {transform}\n\n")
    Path(f"{base}.time.buf").write_bytes(times_s.astype(dtype).tobytes() * copies)


def write_tilted(scene, name="grids/m.{wave}.{code}", **options):
    """3-D grids about the cluster, which most stations lie outside of."""
    origin, step = (-6, -6, 2), (1, 1, 1)
    for station in scene.stations.itertuples():
        site = on_map(np.array([[station.latitude, station.longitude, -station.elevation / 1000]]))[0]
        for wave, speed in SURFACE_KM_S.items():
            times_s = tilted_s(nodes((13, 13, 11), origin, step), site, speed)
            write_grid(name.format(wave=wave, code=station.stationCode), times_s, origin, step, site, **options)


@pytest.fixture
def tilted(tmp_path):
    def travel_s(sources, receivers, labels):
        return tilted_s(on_map(sources), on_map(receivers), np.array([SURFACE_KM_S[label] for label in labels]))

    scene = retimed(make_scene(), travel_s)
    scene.write(tmp_path / "in")
    return scene


# x and y are from latlon2rect of NonLinLoc, for the place 0.7° north and 0.9° east of the origin.
@pytest.mark.parametrize(
    ("transform", "x", "y"),
    [
        ("SIMPLE LatOrig 46.5 LongOrig 7.5 RotCW 30", 97.804088, 33.410696),
        ("SDC LatOrig -41 LongOrig 179.8 RotCW -70", -47.006738, 98.11332),
        (
            "LAMBERT RefEllipsoid Clarke-1880 LatOrig 47 LongOrig 8.5 FirstStdParal 46 SecondStdParal 48 RotCW 87",
            81.630216,
            -63.362389,
        ),
        (
            "LAMBERT RefEllipsoid WGS-84 LatOrig -33 LongOrig -70 FirstStdParal -32 SecondStdParal -35 RotCW 0",
            84.754334,
            77.243885,
        ),
        ("TRANS_MERC RefEllipsoid WGS-84 LatOrig 39.6 LongOrig -119.7 RotCW 15", 94.127279, 55.646462),
        (
            "TRANS_MERC RefEllipsoid Bessel LatOrig -41 LongOrig 179.8 RotCW -20 UseFalseEasting 1"
            " FalseEasting 600000 ScaleFactor 0.9996",
            609.24135,
            304.011932,
        ),
        ("AZIMUTHAL_EQUIDIST RefEllipsoid WGS-84 LatOrig 64 LongOrig -21 RotCW 200", -66.988509, -58.865069),
    ],
)
def test_each_projection_is_nonlinlocs_and_so_are_its_derivatives(transform, x, y):
    projection = Projection.parse(Line(Path(), 1, ["TRANSFORM", *transform.split()]))
    station = np.array([[projection.latitude + 0.7, (projection.longitude + 180.9) % 360 - 180, -1]])
    assert projection.project(station)[0] == pytest.approx([x, y], abs=2e-6)

    sources, _ = scattered(200, (-1.9, 9), (0, 0), 0.1, station[0, :2])
    site, receivers = np.array([x, y, -1]), np.repeat(station, 200, axis=0)
    for shape, origin, centre in (((21, 21, 13), (x - 10, y - 10, -2), site), ((1, 12, 13), (0, 0, -2), [0, 0, -1])):
        times_s = np.linalg.norm(nodes(shape, origin, 1) - centre, axis=-1) / 6
        write_grid("m.P.A", times_s, origin, (1, 1, 1), site, transform)
        truth_s = np.linalg.norm(np.c_[projection.project(sources), sources[:, 2]] - site, axis=1) / 6
        assert between(GridSet(Path("m")), sources, receivers).time_s == pytest.approx(truth_s, abs=1e-6)
        assert gradient_errors(GridSet(Path("m")), sources, receivers).max() < 1e-5


@pytest.mark.parametrize("label", ["A", "DEFAULT"])
def test_a_global_grid_of_distances(label):
    grid = nodes((1, 301, 21), (0, 0, 0), (1, 0.1, 10)).reshape(-1, 3)
    times_s = chord_km(grid[:, [1, 0, 2]], np.zeros((1, 3))).reshape(1, 301, 21) / 8
    write_grid(f"m.P.{label}", times_s, (0, 0, 0), (1, 0.1, 10), (179, -33, 0) if label == "A" else (0, 0, 0), "GLOBAL")
    sources, receivers = next(scattered(300, (1, 190), (0, 0), 30)), np.tile([-33, 179, 0.0], (300, 1))
    model = GridSet(Path("m"))
    assert between(model, sources, receivers).time_s == pytest.approx(chord_km(sources, receivers) / 8, abs=1e-3)
    assert gradient_errors(model, sources, receivers).max() < 1e-5


def test_a_global_grid_of_places_across_the_date_line():
    origin, step, station = (179, -34, 0), (0.1, 0.1, 5), np.array([[-33.1, -179.9, 0]])
    grid = nodes((21, 21, 9), origin, step).reshape(-1, 3)[:, [1, 0, 2]]
    write_grid("m.P.A", chord_km(grid, station).reshape(21, 21, 9) / 6, origin, step, (-179.9, -33.1, 0), "GLOBAL")
    sources, receivers = next(scattered(300, (1, 39), (0, 0), 1.8)), np.repeat(station, 300, axis=0)
    sources[:, 1] = (sources[:, 1] + 180) % 360 - 180
    model = GridSet(Path("m"))
    assert between(model, sources, receivers).time_s == pytest.approx(chord_km(sources, receivers) / 6, abs=1e-3)
    assert gradient_errors(model, sources, receivers).max() < 1e-5


def test_the_samples_agree_with_their_layers(reference):
    """The grids' own error is measured at their nodes: cells of 1 km put it at up to 0.1 s."""
    folder, random = reference / "nonlinloc", np.random.default_rng(1)
    model = GridSet(folder / "g2t")
    layered = Layered(*np.loadtxt(folder / "layers.txt", usecols=(1, 2, 4))[::2].T)
    for line in (folder / "stations.txt").read_text().splitlines():
        code, *numbers = line.split()
        latitude, longitude, depth_km = np.array(numbers, float) * [1, 1, -0.001]

        def layered_at(range_km, source_km, depth_km=depth_km):
            sources = np.c_[range_km / KM_PER_DEGREE, 0 * range_km, source_km]
            return between(layered, sources, np.tile([0, 0, depth_km], (len(sources), 1))).time_s

        _, range_km, source_km = nodes((1, 101, 25), (0, 0, -3), 1).reshape(-1, 3).T
        own_s = np.fromfile(folder / f"g2t.P.{code}.time.buf", "<f4")[:2525] - layered_at(range_km, source_km)
        range_km, source_km = random.uniform(0, 99, 500), random.uniform(-3, 21, 500)
        start = np.full(500, longitude), np.full(500, latitude)
        east, north, _ = pyproj.Geod(ellps="WGS84").fwd(*start, random.uniform(0, 360, 500), 1000 * range_km)
        result = between(model, np.c_[north, east, source_km], np.tile([latitude, longitude, depth_km], (500, 1)))
        errors_s = result.time_s - layered_at(range_km, source_km)
        assert result.valid.all()
        assert np.abs(errors_s).max() < min(np.abs(own_s).max() + 0.015, 0.1)
        assert np.median(errors_s) == pytest.approx(np.median(own_s), abs=0.005)


def test_a_known_medium_gives_back_the_true_places(relocate, tilted):
    write_tilted(tilted)
    tilted.events["depth"] += 0.7
    run = relocate(tilted.write(Path("in")), "--profile", "scrtdd", model="grids/m")
    assert ["moved far" in line for line in run.warnings()] == [True]
    assert "20 NonLinLoc grids (3-D SIMPLE)" in run.err
    place = ["latitude", "longitude", "depth"]
    assert np.linalg.norm(cartesian(results()[place]) - cartesian(tilted.truth[place]), axis=1).max() < 0.001


@pytest.mark.parametrize(
    ("name", "arguments", "dtype"),
    [
        ("m.{wave}.{code}", ["--velocity-model", "grids/m.PHASE.STATION.time"], "=f8"),
        ("m.{wave}.{code}", ["--velocity-model", "grids/m.P.ST01.time.hdr"], "=f4"),
        ("m.{wave}.other{code}", ["--velocity-model", "grids/m.*"], "=f4"),
        ("XX_{code}-{wave}", ["--set=tableType=NLLGrid", "--set=tableModel=grids/NETWORK_STATION-PHASE.time"], "=f4"),
        ("m.{wave}.XX_{code}", ["--profile", "grids/named.cfg"], ">f4"),
        ("m.{wave}.{code}", ["--profile", "grids/older.cfg"], ">f8"),
    ],
)
def test_the_ways_to_name_and_store_grids(cli, tilted, name, arguments, dtype):
    write_tilted(tilted, f"grids/{name}", dtype=dtype)
    Path("grids/named.cfg").write_text(
        "base = default\ntableType = NLLGrid\ntableModel = mine\nttt.NLLGrid.tables = mine\n"
        "ttt.NLLGrid.mine.tablePath = m\nttt.NLLGrid.mine.swapBytes = true\nttt.NLLGrid.mine.maxOpenFiles = 9\n"
    )
    Path("grids/older.cfg").write_text(
        "base = default\ntableType = NonLinLoc\n"
        "tableModel = m.PHASE.mod;m.PHASE.STATION.time;m.PHASE.STATION.angle;swapBytes\n"
    )
    Path("printed.cfg").write_text(cli("--print-profile", *arguments).out)
    for chosen in (arguments, ["--profile", "printed.cfg"]):
        assert cli("--reloc-catalog", "in", "--output-dir", "out", *chosen).warnings() == []
        assert tilted.error_m(results()) < 2


def test_gradients_are_continuous_and_a_node_with_no_time_takes_only_its_cells():
    site, origin = np.array([0, 0, 0.0]), (-5, -5, 0)
    times_s = tilted_s(nodes((11, 11, 9), origin, 1), site, 5.0)
    write_grid("m.P.A", times_s, origin, (1, 1, 1), site, "SIMPLE LatOrig 0 LongOrig 0 RotCW 0", "=f8")
    km, receivers = np.array([1 / KM_PER_DEGREE, 1 / KM_PER_DEGREE, 1]), np.zeros((4, 3))
    result = between(GridSet(Path("m")), km * (np.array([[1, 2, 3]]) + np.array([[-1e-6], [1e-6]])), receivers)
    assert result.gradient[0] == pytest.approx(result.gradient[1], abs=1e-6)
    times_s[7, 7, 3] = -1
    write_grid("m.P.A", times_s, origin, (1, 1, 1), site, "SIMPLE LatOrig 0 LongOrig 0 RotCW 0")
    points = np.array([[2.5, 2.5, 3.5], [3.5, 3.5, 3.5], [0.1, 0.1, 0.1], [5.01, 0, 1]])
    result = between(GridSet(Path("m")), km * points, receivers)
    assert result.valid.tolist() == [False, True, True, False]
    assert result.time_s[1:3] == pytest.approx(tilted_s(points[1:3], site, 5.0), abs=3e-4)


def test_hundreds_of_grids_need_few_open_files():
    receivers = np.c_[46 + np.arange(300) / 1000, np.full(300, 7), np.zeros(300)]
    for number, site in enumerate(on_map(receivers)):
        times_s = np.linalg.norm(nodes((1, 5, 5), (0, 0, 0), 10), axis=-1) / (4 + number / 100)
        write_grid(f"g/m.P.S{number}", times_s, (0, 0, 0), (10, 10, 10), site, copies=2)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (128, limits[1]))
    try:
        with parallel.threads(3):
            result = between(
                GridSet(Path("g/m")), np.tile(receivers + np.array([0, 0, 7]), (3, 1)), np.tile(receivers, (3, 1))
            )
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert result.time_s == pytest.approx(np.tile(7 / (4 + np.arange(300) / 100), 3), abs=1e-6)


def test_stations_and_phases_with_no_grid_are_reported_once(relocate, tilted):
    write_tilted(tilted)
    for path in (*Path("grids").glob("m.?.ST02.*"), *Path("grids").glob("m.S.ST05.*")):
        path.unlink()
    for table in (tilted.stations, tilted.picks):
        table["stationCode"] = table.stationCode.replace("ST02", "../m.P.*")
    (warning,) = relocate(tilted.write(Path("in")), model="grids/m").warnings()
    assert "90 picks at 2 stations left out" in warning
    assert "P at XX.../m.P.*" in warning
    assert tilted.error_m(results()) < 2


def test_picks_with_no_grid_make_no_pairs(relocate, tilted):
    write_tilted(tilted)
    for path in Path("grids").glob("m.?.ST0[1-9].*"):
        path.unlink()
    assert relocate("in", model="grids/m").status == 1
    assert reasons().str.contains("minNumPhases").all()


def test_a_grid_made_for_another_place_is_not_trusted(relocate, tilted):
    write_tilted(tilted)
    tilted.stations.loc[1, "latitude"] += 0.01
    tilted.stations.loc[2, "elevation"] += 300
    far, near, left_out = relocate(tilted.write(Path("in")), model="grids/m").warnings()
    assert re.search(r"not used; for example XX.ST01 is 1,11\d m horizontally", far)
    assert "XX.ST02 is 0 m horizontally and 300 m vertically" in near
    assert "60 picks at 1 station" in left_out


def test_labels_take_their_own_grids_or_else_the_waves(relocate, tilted):
    write_tilted(tilted)
    for path in list(Path("grids").glob("m.P.*")):
        path.rename(str(path).replace(".P.", ".Pg."))
    tilted.picks["type"] += "g"
    run = relocate(tilted.write(Path("in")), "--set=PSTableOnly=false", model="grids/m")
    assert run.warnings() == []
    assert "Sg takes those of S" in run.err
    assert tilted.error_m(results()) < 2


def test_an_event_outside_the_grids_gets_a_reason(relocate, tilted):
    write_tilted(tilted)
    tilted.events.loc[0, "depth"] = 12.1
    run = relocate(
        tilted.write(Path("in")),
        "--set=doubleDifferenceSystem.phaseFiltering.minStationToEventPairDistRatio=0",
        model="grids/m",
    )
    assert run.warnings() == []
    assert reasons().to_dict() == {1: "outside the velocity model (tableModel)"}


@pytest.mark.parametrize(
    ("suffix", "change", "words"),
    [
        ("buf", lambda data: data[:-4], ["7,432 bytes", "7,436", "cut off"]),
        ("buf", lambda data: data * 2, ["14,872 bytes", "another header"]),
        ("buf", lambda data: np.frombuffer(data, "f4").byteswap().tobytes(), ["byte order", "set swapBytes"]),
        ("buf", lambda data: bytes(len(data)), ["no travel times"]),
        ("buf", None, ["cannot be read"]),
        ("hdr", lambda data: data[:40], ["end of the file", "TRANSFORM"]),
        ("hdr", lambda data: data.strip()[:-9], ["line 3", "RotCW"]),
        ("hdr", lambda data: data.replace(b"TIME", b"ANGLE"), ["line 1", "ANGLE", "TIME2D"]),
        ("hdr", lambda data: data.replace(b"SIMPLE", b"NONE"), ["line 3", "'NONE'", "LAMBERT"]),
        ("hdr", lambda data: data.replace(b"SIMPLE", b"TRANS_MERC RefEllipsoid Mars"), ["line 3", "'Mars'", "WGS-84"]),
        ("hdr", lambda data: data.replace(b"1 1 1 TIME", b"1 0 1 TIME"), ["line 1", "'0'", "step"]),
    ],
)
def test_a_wrong_grid(relocate, tilted, suffix, change, words):
    write_tilted(tilted)
    path = Path(f"grids/m.S.ST04.time.{suffix}")
    path.write_bytes(change(path.read_bytes())) if change else path.unlink()
    relocate("in", model="grids/m").refused(path.name, *words)


def test_missing_grids(cli, relocate, tilted):
    relocate("in", model="grids/m.PHASE.STATION.time").refused("grids", "no NonLinLoc grid", "m.PHASE.STATION.time.hdr")
    cli("--reloc-catalog", "in", "--set=tableType=NLLGrid", "--set=tableModel=x").refused("ttt.NLLGrid.x.tablePath")
    write_grid("m.P.ELSE", np.ones((1, 3, 3)), (0, 0, 0), (1, 1, 1), (90, 90, 0))
    relocate("in", model="m").refused("none of the picks", "P at XX.ST00")
