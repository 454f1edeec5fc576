"""ph2dt and hypoDD on catalogs with known locations."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import lsqr

from rtdd.inversion.hypodd.damped_lsqr import HypoddLsqr
from rtdd.support import memory
from tests.scenes import PLACE, apart_m, later, make_scene
from tests.workflows.hypodd.helpers import iterations, links, located, table, write_control, write_inputs


@pytest.fixture
def prepare(cli):
    def run(scene):
        write_inputs(scene)
        assert cli("ph2dt", "ph2dt.inp").status == 0
        return scene

    return run


@pytest.fixture
def hypodd(cli):
    return lambda **changes: cli("hypodd", write_control(**changes))


def edit(path, change):
    Path(path).write_text("\n".join(change(Path(path).read_text().splitlines())) + "\n")


@pytest.mark.parametrize("where", [{}, {"centre": (-17, 180)}, {"depth_km": 3, "station_depth_km": 9}], ids=str)
@pytest.mark.parametrize("solution", ["2 2 1 2", "2 1 1 2", "1 2 0 2"])
def test_known_locations_are_recovered(prepare, hypodd, where, solution):
    scene = prepare(make_scene(**where))
    run = hypodd(solution=solution)
    assert (run.status, run.warnings(), len(located())) == (0, [], 30)
    assert scene.error_m(located()) < 25


def test_lsqr_errors_cover_the_truth(prepare, hypodd):
    scene = prepare(make_scene(200, noise_s=0.01, stations=16))
    hypodd(sets="3 -9 -9 -9 -9 1 1 -9 -9 5\n3 -9 -9 -9 -9 1 1 8 -9 5")
    error_m = (located()[PLACE] - scene.truth[PLACE]).to_numpy()[:, [1, 0, 2]] * [77_240, 111_200, 1000]
    covered = (np.abs(error_m - error_m.mean(axis=0)) < located()[[7, 8, 9]]).mean()
    assert covered.between(0.85, 0.99).all()


def test_the_step_and_cnd_are_lsqrs(prepare, hypodd, monkeypatch):
    prepare(make_scene(noise_s=0.01))
    solve, checked = HypoddLsqr.solve, []

    def compare(self, rows, normal):
        system, solution = self._system, solve(self, rows, normal)
        design = np.zeros((len(rows.gradient), len(system.events), 4))
        design[np.arange(len(design)), system.arrivals.event] = np.c_[rows.gradient, np.ones(len(design))]
        (first, second), weight = system.ends(), rows.weight.each(system.links)
        matrix = (design[first] - design[second]).reshape(len(weight), -1) * weight[:, None]
        scale = np.linalg.norm(matrix, axis=0) / np.sqrt(len(matrix))
        theirs = lsqr(matrix / scale, weight * system.residuals_s(rows.residual_s), damp=10, atol=1e-6, btol=1e-6)
        checked.append((np.abs(solution.step.ravel() - theirs[0] / scale).max(), solution.condition / theirs[6]))
        return solution

    monkeypatch.setattr(HypoddLsqr, "solve", compare)
    hypodd(solution="2 2 1 1", sets="2 -9 -9 -9 -9 1 0.5 -9 -9 10")
    assert checked == [(pytest.approx(0, abs=1e-5), pytest.approx(1, abs=0.03))] * 2


@pytest.mark.parametrize("solution", ["2 2 1 2", "2 1 1 2"])
def test_fixed_parameters(prepare, hypodd, solution):
    prepare(make_scene())
    edit(
        "event.sel", lambda lines: [f"{line} {code}" for line, code in zip(lines, [*range(7), *[0] * 23], strict=True)]
    )
    hypodd(solution=solution)
    same = np.abs(table("hypoDD.reloc") - table("hypoDD.loc"))[[1, 3, 15]][:7] < 1e-9
    assert same.astype(int).to_numpy().tolist() == [
        [0, 0, 0],
        [0, 1, 0],
        [0, 1, 1],
        [1, 1, 0],
        [1, 1, 1],
        [0, 0, 1],
        [1, 0, 0],
    ]


def test_air_quakes_are_removed_or_kept(prepare, hypodd):
    scene = make_scene(depth_km=0.5, station_depth_km=-3)
    airborne = scene.truth.id[scene.truth.depth < -0.1]
    scene.events["depth"] = scene.events.depth.clip(lower=0.05)
    prepare(scene)
    run = hypodd()
    assert len(airborne)
    assert not located().id.isin(airborne).any()
    assert "air-quake" in run.out
    assert iterations(run.out)[:, 1].tolist() == [1, 2, 3, 4, 5, 6]
    assert iterations(run.out)[-1, 0] > 6
    for keep in "02":
        hypodd(solution=f"2 2 {keep} 2")
        assert (len(located()), located().depth.min() >= 0) == (30, True)


def test_clusters_and_lists_of_events(prepare, hypodd):
    scene = make_scene(50, clusters=2)
    scene.events = scene.events[(scene.events.id % 2 == 0) | (scene.events.id < 30)]
    prepare(scene)
    hypodd()
    both = located()
    assert both.groupby(23).id.agg(["size", "min"]).to_numpy().tolist() == [[25, 2], [15, 1]]
    assert len(table("hypoDD.res")[2].unique()) > 30
    assert "15 not relocated" not in hypodd(cid="2").out
    assert apart_m(located(), both).tolist() == [0] * 15
    hypodd(clustering="0 0 -999 -999 -999")
    assert located()[23].tolist() == [1] * 40
    assert "99" in hypodd(cid="0\n2 4 6 8 10 12\n14 16 18 20 22 24 99").warnings()[0]
    assert set(located().id) <= set(range(2, 25, 2))
    hypodd(cid="3").refused("CID", "1 to 2")


def test_the_mad_is_of_residuals_in_the_direction_of_their_file(prepare, hypodd):
    """Each origin time is 20 ms later than the one before, so the residuals' signs follow the order of a pair's ids."""
    scene = make_scene(noise_s=0)
    scene.events = scene.truth.assign(isotime=later(scene.truth.isotime, 0.02 * scene.truth.id))
    prepare(scene)
    hypodd(sets="1 -9 -9 -9 -9 1 1 6 -9 2", solution="2 2 0 1")
    residuals_s = np.array([0.02 * (int(second) - int(first)) for first, second, *_ in links("dt.ct")])
    mad_s = np.median(np.abs(residuals_s - np.median(residuals_s)))
    cutoff_s = float(re.search(r"cut-off ([\d.]+) s", Path("hypoDD.log").read_text())[1])
    assert cutoff_s == pytest.approx(6 * mad_s / 0.67449, rel=0.02)


def test_a_step_is_made_in_the_originals_flat_frame(prepare, hypodd):
    """In it, a degree north of the equator is 0.6% shorter than on the sphere. The screen has the solved step."""
    prepare(make_scene(centre=(0, 7), scale=5, depth_km=4))
    run = hypodd(sets="1 -9 -9 -9 -9 1 1 -9 -9 2", solution="2 2 0 1")
    before, after = (table(name).set_index(0)[5] for name in ("hypoDD.loc", "hypoDD.reloc"))
    assert (after - before).abs().mean() == pytest.approx(iterations(run.out)[0, 8], abs=0.6)


@pytest.mark.parametrize(("ids", "count"), [("0", 30), ("1 2 3 4 5 0 6\n7 8", 7)])
def test_a_zero_ends_a_line_of_ids_in_version_1(prepare, hypodd, scene, ids, count):
    prepare(scene)
    first = {"version": "* one", "clustering": "0 8", "solution": "2 2 2", "model": "1 1.7143\n0\n6"}
    assert hypodd(**first, cid=f"0\n{ids}").status == 0
    assert len(located()) == count


def test_data_types_and_the_origin_time_correction(prepare, hypodd):
    prepare(make_scene())
    hypodd()
    expected = located()
    for sign, name in ((1, "dt.cc"), (-1, "turned.cc")):
        lines = (
            f"# {a} {b} 0.25\n{sta} {sign * (t1 - t2) + 0.25:.3f} {weight} {phase}\n"
            for a, b, sta, t1, t2, weight, phase in links("dt.ct")
        )
        Path(name).write_text("".join(lines) + "# 1 2 -999\nST00 9 1 P\n")
    sets = "3 1 0.5 -9 -9 1 1 -9 -9 2\n3 1 0.5 6 -9 1 1 -9 -9 2"
    assert "OTC" in hypodd(cc="dt.cc", ct="absent", data="1 3 -999", sets=sets).warnings()[0]
    assert apart_m(located(), expected).max() < 2
    for phase, columns in ((1, [17, 19]), (2, [18, 20])):
        assert "sign" not in hypodd(cc="dt.cc", data=f"3 {phase} -999", sets=sets).err
        assert [column for column in range(17, 21) if located()[column].any()] == columns
    assert "sign disagrees" in hypodd(cc="turned.cc", data="3 3 -999", sets=sets).err


def test_synthetic_data(prepare, hypodd):
    scene = make_scene(5, noise_s=0)
    scene.events = scene.truth
    prepare(scene)
    assert hypodd(data="0 3 -999").status == 0
    for phase in "PS":
        made = table(f"dtime.{phase}.syn").set_index([3, 4, 0])[1]
        picked = {(int(a), int(b), sta): t1 - t2 for a, b, sta, t1, t2, _, wave in links("dt.ct") if wave == phase}
        assert len(made) == len(picked) == 100
        assert 0.001 < max(abs(made[key] - value) for key, value in picked.items()) < 0.007


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text + "\n\n",
        lambda text: text.replace(" ", "\t").replace("\n", "\r\n"),
        lambda text: text.replace(" ", " , ").removesuffix("0\n"),
        lambda text: (
            "\ufeff" + text.replace("\n2 3 -999", "\n * IDAT\n*\n2 3 -9 words").replace("-9 -9 -9 -9", "-9 3*-999")
        ),
    ],
)
def test_untidy_control_files(prepare, hypodd, cli, change):
    prepare(make_scene())
    hypodd()
    expected = Path("hypoDD.reloc").read_bytes()
    Path("other.inp").write_bytes(change(Path("hypoDD.inp").read_text()).encode())
    Path("hypoDD.reloc").unlink()
    assert cli("hypodd", "other.inp", "--threads", 1).status == 0
    assert Path("hypoDD.reloc").read_bytes() == expected


def test_untidy_phase_and_station_files(cli, hypodd):
    write_inputs(make_scene())
    cli("ph2dt", "ph2dt.inp")
    expected = links("dt.ct")
    edit(
        "phase.dat",
        lambda lines: [
            "#2020 3 13 23 59 60.00 " + " ".join(lines[0].split()[7:]).replace(" 1.5 ", " NaN "),
            *lines[1:],
        ],
    )
    edit("phase.dat", lambda lines: [line.replace(" P", "\tPg  extra 7").replace(" S", ",Sn") + "\r" for line in lines])
    edit(
        "station.dat",
        lambda lines: [
            f"{label} 45:{(float(lat) - 45) * 60} {lon}" if float(lat) < 46 else f"{label} {lat} {lon} 0"
            for label, lat, lon, _ in map(str.split, lines)
        ],
    )
    assert cli("ph2dt", "ph2dt.inp").warnings() == []
    assert links("dt.ct") == expected
    assert Path("event.sel").read_text().split()[:2] + Path("event.sel").read_text().split()[5:6] == [
        "20200314",
        "0",
        "NaN",
    ]
    assert hypodd().status == 0


def test_wide_values_widen_their_columns(prepare, hypodd):
    scene = make_scene()
    scene.events["id"], scene.picks["eventId"] = scene.events.id + 10**17, scene.picks.eventId + 10**17
    for rows in (scene.stations, scene.picks):
        rows["stationCode"] += "_A_LONG_LABEL"
    prepare(scene)
    edit("event.sel", lambda lines: [line.replace("    0.00", " 9999.99") for line in lines])
    hypodd()
    assert located().id.tolist() == scene.events.id.tolist()
    assert table("hypoDD.loc")[7][0] == 9_999_990
    assert [table(f"hypoDD.{name}").dropna().shape[1] for name in ("loc", "reloc", "sta", "res", "src")] == [
        18,
        24,
        12,
        9,
        17,
    ]


def test_ph2dts_parameters(cli):
    write_inputs(make_scene())

    def run(parameters):
        Path("ph2dt.inp").write_text(f"station.dat\nphase.dat\n{parameters}\n")
        return cli("ph2dt", "ph2dt.inp")

    run("0 500 5 99 8 8 50")
    assert len(links("dt.ct")) == 435 * 20
    run("0 500 5 99 8 8 6")
    nearest = {link[2] for link in links("dt.ct")}
    assert (len(links("dt.ct")), len(nearest)) == (435 * 6, 3)
    far = next(f"ST0{n}" for n in range(10) if f"ST0{n}" not in nearest)
    edit(
        "phase.dat",
        lambda lines: [
            line.replace(" 1 P", " -0.2 P").replace(" 1 S", " 0.2 S") if far in line else line for line in lines
        ],
    )
    run("0.5 500 5 99 8 8 6")
    assert len(links("dt.ct")) == 435 * 7
    assert {link[-2:] for link in links("dt.ct") if link[2] == far} == {(0.2, "P")}
    Path("events.select").write_text("3\n5\n8\n")
    run("0 500 5 99 8 8 50")
    assert (table("event.sel")[9].tolist(), len(table("event.dat"))) == ([3, 5, 8], 30)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ("0 500 5 9 8 99 99", "MINOBS"),
        ("2 500 5 9 8 8 50", "MINWGHT"),
        ("0 1 5 9 8 8 50", "MAXDIST"),
        ("0 500 0.001 9 8 8 50", "MAXSEP"),
    ],
)
def test_ph2dt_says_why_it_selects_nothing(cli, parameters, cause):
    write_inputs(make_scene())
    Path("ph2dt.inp").write_text(f"station.dat\nphase.dat\n{parameters}\n")
    run = cli("ph2dt", "ph2dt.inp")
    assert (run.status, cause in run.err.splitlines()[-1], Path("dt.ct").exists()) == (1, True, False)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"data": "2 3 1"}, "DIST = 1"),
        ({"clustering": "0 99 -999 -999 -999"}, "OBSCT"),
        ({"clustering": "0 8 -999 -999 5"}, "MAXGAP"),
        ({"clustering": "0 8 90 -999 -999"}, "MINDS"),
        ({"clustering": "0 8 -999 1 -999"}, "MAXDS"),
        ({"solution": "2 2 1 1", "sets": "3 -9 -9 -9 -9 1 1 -9 0.001 2"}, "WDCT"),
        ({"solution": "2 2 1 1", "sets": "3 -9 -9 -9 -9 -9 -9 -9 -9 2"}, "WT"),
    ],
)
def test_hypodd_says_why_it_selects_nothing_and_keeps_the_earlier_result(prepare, hypodd, changes, cause):
    prepare(make_scene())
    hypodd()
    before = {path: path.read_bytes() for path in Path().glob("*hypoDD.[lrs]*")}
    run = hypodd(**changes)
    assert (run.status, cause in run.err.splitlines()[-1]) == (1, True)
    assert {path: path.read_bytes() for path in Path().glob("*hypoDD.[lrs]*")} == before


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"data": "4 3 100"}, ["line 11", "IDAT", "'4'"]),
        ({"data": "2 3"}, ["line 11", "DIST", "the end of the line"]),
        ({"data": "\n2 3 100"}, ["line 11", "IDAT", "a blank line"]),
        ({"clustering": "0 8"}, ["line 12", "MINDS"]),
        ({"solution": "2 2 1 3"}, ["line 16", "WTCCP"]),
        ({"sets": "3 -9 -9 -9 -9 one 1 -9 -9 2"}, ["line 14", "WTCTP", "'one'"]),
        ({"model": "7"}, ["IMOD", "'7'"]),
        ({"model": "0\n3 1.73\n0 5 9\n5 6"}, ["line 19", "VEL(3)"]),
        ({"model": "1\n0 9\n0 6\n1.7 1.7"}, ["VEL(1)", "above 0"]),
        ({"model": "1", "cid": "0 5"}, ["end of the file", "VEL"]),
        ({"events": "nope.dat"}, ["line 4", "event file", "nope.dat"]),
        ({"ct": ""}, ["line 3", "dt.ct"]),
    ],
)
def test_a_wrong_control_file(prepare, hypodd, changes, words):
    prepare(make_scene(8))
    hypodd(**changes).refused("hypoDD.inp", *words)


@pytest.mark.parametrize(
    ("name", "line", "words"),
    [
        ("dt.ct", "ST00 1.0 x 1 P", ["TT2", "'x'"]),
        ("dt.ct", "ST00 1.0 1.", ["WGHT", "the end of the line"]),
        ("dt.ct", "ST00 1.0 1.0 1 Q", ["P or S"]),
        ("event.sel", "20200201 0 north 7 8 1 0 0 0 77", ["LAT", "'north'"]),
        ("station.sel", "ST00 40 7", ["one place"]),
        ("station.sel", "NEW 40", ["LON"]),
    ],
)
def test_a_wrong_line(prepare, hypodd, name, line, words):
    prepare(make_scene(8))
    edit(name, lambda lines: [*lines[:2], line, *lines[2:]])
    hypodd().refused(f"{name}, line 3", *words)


def test_outputs_never_replace_inputs(prepare, hypodd):
    prepare(make_scene(8))
    hypodd(outputs="event.sel\n\n\n\n").refused("event.sel is an input")
    hypodd(outputs="same\nsame\n\n\n").refused("two outputs")


def test_an_svd_that_cannot_fit(prepare, hypodd, monkeypatch):
    prepare(make_scene(600, stations=5))
    monkeypatch.setattr(memory, "available_bytes", lambda: 250e6)
    hypodd(solution="2 1 1 2").refused("SVD", "ISOLV")


def test_without_a_file_the_programs_ask(cli, monkeypatch):
    write_inputs(make_scene())
    monkeypatch.setattr("sys.stdin", io.StringIO("\nphase.dat\n\n\n5\n3\n\n\n12\n" + write_control() + "\n"))
    assert "0 200 5 3 8 8 12" in cli("ph2dt").out
    assert (cli("hypodd").status, len(located()) > 20) == (0, True)
