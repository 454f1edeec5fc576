import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rtdd.traveltime.locsat.model import Locsat
from rtdd.traveltime.taup import earth_models
from rtdd.traveltime.taup.model import TauP
from tests.scenes import SPEED, later, make_scene
from tests.traveltime.helpers import (
    FIRST,
    at,
    between,
    chord_km,
    gradient_errors,
    local_truth,
    obspy_s,
    reasons,
    results,
    scattered,
    write_locsat,
)


@pytest.fixture(scope="module")
def sample(reference):
    return Locsat.open(reference / "seiscomp/locsat/iasp91")


def uniform(base="tables/rock", **options):
    for wave, speed_km_s in SPEED.items():
        write_locsat(Path(f"{base}.{wave}"), speed_km_s, **options)
    return Locsat.open(Path(base))


@pytest.mark.parametrize("wave", "PS")
def test_the_sample_at_its_nodes(sample, reference, wave):
    lines = (reference / f"seiscomp/locsat/iasp91.{wave}").read_text().splitlines()
    depth_km, distance_deg = (np.array(" ".join(rows).split(), float) for rows in (lines[2:6], lines[7:17]))
    listed_s = [float(line.split()[0]) for line in lines[17:] if not line.startswith("#")]
    result = at(sample, np.repeat(depth_km, 100), np.tile(distance_deg, 40), wave=wave == "S")
    assert result.valid.all()
    assert result.time_s == pytest.approx(listed_s, abs=1e-6)

    random = np.random.default_rng(4)
    depth_km = np.repeat(random.choice(depth_km[depth_km <= 30], 10, replace=False), 5)
    distance_deg = random.choice(distance_deg[distance_deg <= 2], 50)
    truth_s = obspy_s("iasp91", FIRST[wave], depth_km, distance_deg)
    assert at(sample, depth_km, distance_deg, wave=wave == "S").time_s == pytest.approx(truth_s, abs=0.001)


@pytest.mark.parametrize("wave", "PS")
def test_the_sample_between_its_nodes(sample, wave):
    depth_km, distance_deg, truth_s = local_truth(wave)
    errors_s = np.abs(at(sample, depth_km, distance_deg, wave=wave == "S").time_s - truth_s)
    assert np.quantile(errors_s, 0.95) < 0.06
    assert np.median(errors_s) < 0.001


@pytest.mark.parametrize(("source_km", "receiver_km"), [((0, 30), (-3, 0)), ((-2, 0), (-3, 0)), ((-2, 30), (0, 2))])
def test_the_sample_off_sea_level(sample, source_km, receiver_km):
    places = tuple(scattered(3000, source_km, receiver_km, 2))
    result, truth = (
        between(sample, *places),
        between(TauP.of(earth_models.read(earth_models.named_models()["iasp91"])), *places),
    )
    errors_s = np.abs(result.time_s - truth.time_s)
    assert np.median(errors_s) < 0.001
    assert np.quantile(errors_s, 0.95) < 0.06
    assert errors_s.max() < 0.2
    assert np.median(np.abs(result.gradient - truth.gradient).max(axis=1)) < 0.001
    assert np.quantile(gradient_errors(sample, *places), 0.98) < 1e-3


def test_derivatives_at_sea_level_are_continuous(sample):
    assert gradient_errors(sample, *scattered(3000, (0.01, 49), (0, 0), 3), wave=1).max() < 1e-4
    for sides in (at(sample, 7 + np.array([-1e-7, 1e-7]), 1.33), at(sample, 7.4, 1.3 + np.array([-1e-9, 1e-9]))):
        assert sides.gradient[0] == pytest.approx(sides.gradient[1], abs=1e-6)


def test_uniform_rock_is_exact_from_a_coarse_table_even_nearer_than_it_begins():
    model = uniform()
    for width_deg in (0.002, 0.1):
        sources, receivers = scattered(1000, (-2, 19), (-3, 0.5), width_deg)
        result = between(model, sources, receivers, wave=1)
        assert result.time_s == pytest.approx(chord_km(sources, receivers) / 3.5, abs=3e-4)
    assert at(model, [0.0, 3.0], 0.0).time_s == pytest.approx([0, 0.5], abs=1e-5)


def test_a_table_like_seiscomps_own_serves_near_stations_and_is_called_coarse(relocate, tmp_path):
    uniform(depth_km=(0, 15, 30), distance_deg=(0, 1, 2))
    Path("tables/rock.S").write_text(Path("tables/rock.S").read_text().replace(" 0.000000", "-0.716", 1))
    scene = make_scene(noise_s=0)
    (warning,) = relocate(scene.write(tmp_path / "in"), model="tables/rock").warnings()
    assert "Steps of 1° are coarse" in warning
    assert pd.read_csv("out/reloc-phase.csv").usedInReloc.all()
    assert scene.error_m(results()) < 2


def test_there_is_no_time_beyond_the_table_or_beside_a_gap():
    assert at(uniform(), [20, 20.01, 5, 5], [0.1, 0.1, 0.8, 0.801]).valid.tolist() == [True, False] * 2
    lines = Path("tables/rock.P").read_text().splitlines()
    Path("tables/rock.P").write_text("\n".join([*lines[:-1], "-1.0"]))
    result = at(Locsat.open(Path("tables/rock")), [15, 15, 9], [0.39, 0.41, 0.7])
    assert result.valid.tolist() == [True, False, True]
    assert np.isfinite(result.gradient[result.valid]).all()


@pytest.mark.parametrize(
    "arguments",
    [
        ["--velocity-model", "tables/rock"],
        ["--velocity-model", "tables/rock.P"],
        ["--set=tableType=LOCSAT", "--set=tableModel=tables/rock"],
        ["--profile", "tables/p.cfg"],
        ["--velocity-model", "iasp91"],
    ],
)
def test_the_ways_to_name_a_table(cli, tmp_path, monkeypatch, arguments):
    uniform()
    uniform("root/share/locsat/tables/iasp91")
    monkeypatch.setenv("SEISCOMP_ROOT", str(tmp_path / "root"))
    Path("tables/p.cfg").write_text("base = default\ntableModel = rock\n")
    scene = make_scene(noise_s=0)
    run = cli("--reloc-catalog", scene.write(tmp_path / "in"), "--output-dir", "out", *arguments)
    assert "LOCSAT tables to 20 km" in run.err
    assert run.warnings() == []
    assert scene.error_m(results()) < 2


def test_a_label_takes_its_own_table_and_one_with_none_is_reported_once(relocate, tmp_path):
    uniform()
    write_locsat(Path("tables/rock.Pg"), 6, depth_km=np.arange(0, 12, 0.5), distance_deg=np.arange(50) / 100, delay_s=1)
    scene = make_scene(noise_s=0, station_depth_km=0)
    scene.stations["elevation"] = scene.stations.elevation.where(scene.stations.stationCode != "ST01", 0)
    late, odd = ((scene.picks.stationCode == code) & (scene.picks.type == "P") for code in ("ST03", "ST04"))
    scene.picks.loc[late, "isotime"] = later(scene.picks.isotime[late], 1)
    scene.picks.loc[late, "type"], scene.picks.loc[odd, "type"] = "Pg", "Pn"
    run = relocate(scene.write(tmp_path / "in"), "--set=PSTableOnly=false", model="tables/rock")
    (warning,) = run.warnings()
    assert re.search(r"30 picks at 1 station left out.*Pn at XX.ST04", warning)
    picks = pd.read_csv("out/reloc-phase.csv")
    assert picks.finalResidual[picks.type == "Pg"].abs().max() < 0.05
    assert not picks.usedInReloc[picks.type == "Pn"].any()


def test_events_at_the_edge_get_reasons(relocate, tmp_path):
    uniform(depth_km=(0, 4, 8.3))
    scene = make_scene(noise_s=0)
    below = scene.truth.id[scene.truth.depth > 8.4].tolist()
    scene.events["depth"] = scene.truth.depth.clip(upper=8.29).where(scene.events.id != 1, 8.8)
    run = relocate(
        scene.write(tmp_path / "in"),
        "--set=solver.weighting=biweight",
        "--set=solver.dampingFactor=0.05",
        model="tables/rock",
    )
    assert run.status == 0
    assert "did not converge" not in run.err
    assert below
    assert "outside the velocity model" in reasons()[1]
    assert reasons()[below].str.contains("at the edge of the velocity model").all()
    assert results().depth.max() <= 8.3


def test_an_event_that_stops_short_of_its_place_is_reported(relocate, tmp_path):
    uniform(depth_km=(0, 4, 8.3))
    scene = make_scene(noise_s=0)
    scene.events["depth"] = scene.truth.depth.clip(upper=8.1)
    run = relocate(
        scene.write(tmp_path / "in"),
        "--set=solver.dampingFactor=1",
        "--set=solver.algoIterations=30",
        model="tables/rock",
    )
    assert "stopped short at the edge" in run.err
    assert 8.2 < results().depth.max() <= 8.3


def test_stations_beyond_the_table_are_reported_once_and_too_few_times_locate_nothing(relocate, folder):
    uniform(distance_deg=(0, 0.1, 0.2))
    (warning,) = relocate(folder, model="tables/rock").warnings()
    assert "arrivals left out: beyond the velocity model's tables" in warning
    uniform(distance_deg=(0, 0.02, 0.045))
    assert relocate(folder, model="tables/rock").status == 1
    assert reasons().str.contains("outside the velocity model").all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda lines: [], ["no numbers"]),
        (lambda lines: lines[:3], ["line 3", "number of distances"]),
        (lambda lines: lines[:-6], ["line 23", "end of the file", "4 depths"]),
        (lambda lines: lines[:-2], ["line 27", "3 times", "20 km", "expected 5"]),
        (lambda lines: [*lines[:-1], lines[-1].strip()[0]], ["line 29", "cut off"]),
        (lambda lines: lines[:8] + lines[9:], ["line 10", "4 times", "expected 5"]),
        (lambda lines: [*lines[:2], "0 10 5 20", *lines[3:]], ["line 3", "5 after 10"]),
        (lambda lines: [*lines[:7], "1,85", *lines[8:]], ["line 8", "'1,85'", "a time"]),
    ],
)
def test_a_wrong_table(relocate, folder, change, words):
    uniform()
    path = Path("tables/rock.S")
    path.write_text("\n".join(change(path.read_text().splitlines())))
    relocate(folder, model="tables/rock").refused("rock.S", *words)


def test_a_missing_table(cli, relocate, folder):
    write_locsat(Path("rock.P"), 6)
    relocate(folder, model="rock").refused("rock.S", "no such file")
    cli("--reloc-catalog", folder, "--set=tableModel=not/here").refused("not/here.P", "no such file")
