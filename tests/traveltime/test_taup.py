import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from rtdd.support import parallel
from rtdd.traveltime.layered import Layered
from rtdd.traveltime.taup import earth_models
from rtdd.traveltime.taup.model import TauP
from tests.scenes import make_scene
from tests.traveltime.helpers import (
    FIRST,
    at,
    between,
    chord_km,
    degrees,
    ends,
    gradient_errors,
    local_truth,
    obspy_s,
    results,
    retimed,
    scattered,
    upper_crust_s,
)

UNIFORM = "0 6 3.5 2.7\n40 6 3.5 2.7\nmantle\n40 8 4.6 3.3\n200 8 4.6 3.3\n"


def named(name="iasp91"):
    return TauP.of(earth_models.read(earth_models.named_models()[name]))


def from_text(text):
    Path("own.nd").write_text(text)
    return TauP.of(earth_models.read(Path("own.nd")))


@pytest.mark.parametrize(("shallow", "deep"), [("", "300 6 3.5\n"), ("10 8 4.6\n", "10 8 4.6\n300 8 4.6\n")])
def test_a_shallow_model_goes_on_beneath_its_last_row(shallow, deep):
    depth_km, distance_deg = np.repeat([4.0, 10.5, 35], 3), np.tile([0.05, 0.3, 0.9], 3)
    short, long = (at(from_text(f"0 6 3.5\n10 6 3.5\n{rows}"), depth_km, distance_deg) for rows in (shallow, deep))
    assert short.valid.all()
    assert np.abs(short.time_s - long.time_s).max() < 0.001


@pytest.mark.parametrize("wave", "PS")
def test_local_times_are_obspys(wave):
    depth_km, distance_deg, truth_s = local_truth(wave)
    result = at(named(), depth_km, distance_deg, wave=wave == "S")
    assert result.valid.all()
    assert np.abs(result.time_s - truth_s).max() < 0.002


@pytest.mark.parametrize(("name", "wave"), [("iasp91", "P"), ("ak135", "S"), ("prem", "P")])
def test_deep_and_distant_times_are_obspys(name, wave):
    random = np.random.default_rng(2)
    depth_km, distance_deg = np.repeat(random.uniform(0, 700, 5), 5), 115 * random.random(25) ** 2
    result = at(named(name), depth_km, distance_deg, wave=wave == "S")
    assert result.valid.all()
    assert np.abs(result.time_s - obspy_s(name, FIRST[wave], depth_km, distance_deg)).max() < 0.005


def test_boreholes_above_and_below_the_source():
    depth_km, distance_deg = np.repeat([5.0, 24, 60], 4), np.tile([0.02, 0.4, 1.3, 3], 3)
    truth_s = obspy_s("iasp91", FIRST["P"], depth_km, distance_deg, 3.0)
    assert at(named(), depth_km, distance_deg, 3.0).time_s == pytest.approx(truth_s, abs=0.002)
    assert at(named(), 3.0, distance_deg, depth_km).time_s == pytest.approx(truth_s, abs=0.002)


def test_the_top_layer_reaches_up_to_sources_and_stations():
    sources, receivers = scattered(300, (-4, 15), (-5, 4), 0.3)
    receivers[:3] = sources[:3] + np.array([[0, 0, 0], [0, 0, 1], [0.01, 0, 0]])
    assert between(named(), sources, receivers).time_s == pytest.approx(chord_km(sources, receivers) / 5.8, abs=1e-5)


def test_a_high_station_gets_the_least_time_through_sea_level():
    model = named()
    for distance_deg in (1.1, 1.2, 1.25, 1.3, 5, 60):

        def through(leg_deg, distance_deg=distance_deg):
            return at(model, 8.0, distance_deg - leg_deg).time_s + chord_km(*ends(0.0, leg_deg, -3.0)) / 5.8

        assert at(model, 8.0, distance_deg, -3.0).time_s[0] == pytest.approx(
            through(np.linspace(0, 0.6, 3000)).min(), abs=2e-4
        )


@pytest.mark.parametrize("rise", [0.5, -0.2])
def test_a_gradient_agrees_with_its_closed_form(rise):
    """Rays dive where the velocity rises with depth, and arch where it falls."""
    sources, receivers = scattered(200, (1, 2), (1, 1.3), 0.03)
    speeds = [3 + rise * side[:, 2] for side in (sources, receivers)]
    truth_s = np.arccosh(1 + (rise * chord_km(sources, receivers)) ** 2 / (2 * speeds[0] * speeds[1])) / abs(rise)
    model = from_text(f"0 3 1\n8 {3 + 8 * rise} 1\n")
    assert between(model, sources, receivers).time_s == pytest.approx(truth_s, abs=1e-4)
    assert gradient_errors(model, sources, receivers).max() < 2e-3


def test_a_slow_zone_agrees_with_flat_layers():
    tops, vp = np.array([0, 0.2, 0.5, 0.9, 2]), np.array([3.5, 5.8, 4.6, 6.2, 7.9])
    rows = zip(np.repeat([*tops, 50], 2)[1:-1], np.repeat(vp, 2), strict=True)
    model = from_text("".join(f"{km} {speed} {speed / 2}\n" for km, speed in rows))
    sources, receivers = scattered(2000, (-0.2, 3), (-0.2, 1), 0.1)
    truth_s = between(Layered(tops, vp, vp / 2), sources, receivers).time_s
    assert between(model, sources, receivers).time_s == pytest.approx(truth_s, abs=1e-3)


@pytest.mark.parametrize(("source_km", "width_deg"), [((-2, 40), 2), ((0, 700), 60)])
def test_derivatives_are_those_of_the_times(source_km, width_deg):
    errors = gradient_errors(named(), *scattered(3000, source_km, (-3, 2), width_deg), wave=1)
    assert np.quantile(errors, 0.95) < 1e-4
    assert np.quantile(errors, 0.998) < 3e-3


@pytest.mark.parametrize("name", ["iasp91", "prem", "1066a"])
def test_times_have_no_steps(name):
    model, line = named(name), np.linspace(0, 1, 20_001)
    for times_s, step_km in (
        (at(model, 12.0, degrees(3000 * line), -1.0, wave=1).time_s, 0.15),
        (at(model, 300 * line, 1.5, 0.5, wave=1).time_s, 0.015),
        (at(model, 300 * line, 14.0, wave=1).time_s, 0.015),
    ):
        assert np.abs(np.diff(times_s)).max() < step_km / 2.5


def test_threads_change_nothing():
    model, places = named(), tuple(scattered(3000, (0, 40), (-3, 2)))
    with parallel.threads(3):
        threaded = between(model, *places)
    assert all(map(np.array_equal, threaded, between(model, *places)))


def test_the_limits():
    result = at(named(), [799, 801, -9, -11, 10, 10], [5, 5, 1, 1, 119, 121])
    assert result.valid.tolist() == [True, False] * 3


def test_labels_have_their_own_rays(scene):
    stations = rtdd.read_catalog(scene.tables)._tables.stations
    model, has_table = named().select(stations, ["P", "S", "Pg", "Sn", "PKP"])
    assert has_table[0].tolist() == [True, True, True, True, False]
    depth_km, distance_deg = np.repeat([4.0, 28], 4), np.tile([0.1, 1.0, 2.5, 4], 2)
    for number, phases in ((2, ["p", "Pg"]), (3, ["Sn"])):
        result, truth_s = (
            at(model, depth_km, distance_deg, wave=number),
            obspy_s("iasp91", phases, depth_km, distance_deg),
        )
        if phases == ["Sn"]:  # ObsPy's is the head wave alone, which diving waves overtake
            truth_s = np.where(distance_deg > 2, obspy_s("iasp91", ["S"], depth_km, distance_deg), truth_s)
        assert result.valid.tolist() == (~np.isnan(truth_s)).tolist()
        assert result.time_s[result.valid] == pytest.approx(truth_s[result.valid], abs=0.002)
    assert not at(model, 50.0, 1.0, wave=2).valid[0]


def test_late_direct_waves_are_fitted_by_their_own_label(relocate, tmp_path):
    scene = make_scene(12)
    scene.stations.loc[:2, "latitude"] += 2.2
    scene.picks["type"] += "g"
    folder = retimed(scene, lambda *ends: chord_km(*ends[:2]) / np.where(ends[2] == "Pg", 6, 3.5)).write(
        tmp_path / "in"
    )
    Path("own.nd").write_text(UNIFORM)
    for only, worst_s in (("false", (0, 0.02)), ("true", (0.5, 9))):
        assert relocate(folder, "--set", f"PSTableOnly={only}", model="own.nd").status == 0
        residual_s = pd.read_csv("out/reloc-phase.csv").finalResidual
        assert worst_s[0] <= residual_s.max() - residual_s.min() < worst_s[1]


@pytest.mark.parametrize(
    "arguments",
    [["--velocity-model", "iasp91"], ["--set=tableType=libtau"], ["--profile", "scrtdd"], ["--solve-model=off"]],
)
def test_iasp91_needs_no_files(cli, tmp_path, arguments):
    scene = retimed(make_scene(), upper_crust_s)
    run = cli("--reloc-catalog", scene.write(tmp_path / "in"), "--output-dir", "out", *arguments)
    assert "Velocity model iasp91: TauP" in run.err
    assert ("No velocity model was given" in run.err) == (not any("iasp" in a or "libtau" in a for a in arguments))
    assert scene.error_m(results()) < 2


def test_a_file_is_found_beside_its_profile(cli, tmp_path):
    scene = make_scene(noise_s=0)
    scene.write(tmp_path / "in")
    Path("in/crust.tvel").write_text("P model\nS model\n" + UNIFORM.replace("mantle\n", ""))
    Path("in/p.cfg").write_text("base = default\ntableType = TauP\ntableModel = crust.tvel\n")
    assert cli("--reloc-catalog", "in", "--profile", "in/p.cfg", "--output-dir", "out").status == 0
    assert scene.error_m(results()) < 2


def test_every_model_of_obspy_is_read():
    models = {name: earth_models.read(path) for name, path in earth_models.named_models().items()}
    assert {"iasp91", "ak135", "prem"} <= set(models)
    assert all(2800 < model.depth_km[-1] < 2950 and 10 < model.moho_km < 45 for model in models.values())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ["no solid layer"]),
        ("0 5.8 3.3\n20 5.8\n", ["line 2", "end of the line", "Vs"]),
        ("0 5800 3300\n20 5800 3300\n", ["line 1", "5800", "km/s"]),
        ("0 5.8 3.3\n20 5.8 3.3\n10 6 3.5\n", ["line 3", "'10'"]),
        ("0 5.8 3.3\n20000 5.8 3.3\n", ["line 2", "'20000'"]),
        ("0 3.3 5.8\n20 3.3 5.8\n", ["line 1", "less than Vp"]),
        ("0 1.45 0\n3 1.45 0\n3 5.8 3.3\n9 5.8 3.3\n", ["line 1", "water"]),
        ("5 5.8 3.3\n20 5.8 3.3\n", ["line 1", "first depth"]),
    ],
)
def test_a_wrong_file(relocate, folder, text, words):
    Path("own.nd").write_text(text)
    relocate(folder, model="own.nd").refused("own.nd", *words)


def test_an_unknown_name(relocate, folder):
    relocate(folder, model="iasp92").refused("'iasp92'", "iasp92.P", "ak135")
    relocate(folder, model="absent.nd").refused("absent.nd", "no such file")


def test_the_cache_is_used_keyed_and_mended(cache_folder, caplog):
    caplog.set_level("INFO", "rtdd")
    times_s = at(from_text(UNIFORM), 5.0, 1.0).time_s
    (entry,) = cache_folder.glob("taup/*")
    whole = entry.read_bytes()
    flipped = whole[: len(whole) // 3] + bytes([whole[len(whole) // 3] ^ 1]) + whole[len(whole) // 3 + 1 :]
    for content, made in ((whole, False), (whole[:5000], True), (b"", True), (flipped, True), (None, False)):
        if content is not None:
            entry.write_bytes(content)
        caplog.clear()
        assert at(from_text(UNIFORM), 5.0, 1.0).time_s == times_s
        assert ("Tabulating" in caplog.text) == made
    assert at(from_text(UNIFORM.replace(" 6 ", " 6.01 ")), 5.0, 1.0).time_s < times_s
    assert len(list(cache_folder.glob("taup/*"))) == 2


def test_a_cache_that_cannot_be_written_stops_nothing(cache_folder, relocate, folder):
    cache_folder.write_text("a file where the folder should be")
    run = relocate(folder, model="ak135")
    assert run.status == 0
    assert "RTDD_CACHE_DIR" in run.err


def test_a_run_does_not_import_obspy(folder):
    code = "import sys; from rtdd.cli.main import main; print(main(['--reloc-catalog', 'in']), 'obspy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("0 False\n")
