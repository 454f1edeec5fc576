import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.scenes import PAIRS, apart_m, later, make_scene

RESULTS = [
    "not-relocated.csv",
    "reloc-event.csv",
    "reloc-phase.csv",
    "reloc-run.json",
    "reloc-station.csv",
    "start-event.csv",
]
PAIR_COLUMNS = ["eventId1", "eventId2", "networkCode", "stationCode", "locationCode", "phaseType"]


def contents(folder):
    return {name: (Path(folder) / name).read_bytes() for name in RESULTS}


def test_results_have_scrtdds_columns_and_honest_figures(relocate, scene, folder):
    run = relocate(folder)
    assert (run.status, run.out, run.warnings()) == (0, "", [])
    assert sorted(path.name for path in Path("out").iterdir()) == RESULTS
    events, picks = pd.read_csv("out/reloc-event.csv"), pd.read_csv("out/reloc-phase.csv")
    assert list(events) == [
        *scene.events,
        "relocated",
        "startRms",
        "finalRms",
        "cluster",
        "errorEast",
        "errorNorth",
        "errorDepth",
        "errorTime",
        "pickEquations",
        "correlationEquations",
    ]
    assert list(picks) == [*scene.picks, "usedInReloc", "weight", "startResidual", "finalResidual"]
    assert picks.isotime.tolist() == scene.picks.isotime.tolist()
    for stage in ("start", "final"):
        rms = picks.groupby("eventId").apply(
            lambda own, stage=stage: np.average(own[f"{stage}Residual"] ** 2, weights=own.weight**2) ** 0.5
        )
        assert events[f"{stage}Rms"].to_numpy() == pytest.approx(rms.to_numpy(), abs=2e-6)
    assert f"Converged after {len(re.findall(r'^Iteration ', run.err, re.MULTILINE)) - 1} iterations" in run.err
    for words in ("Relocated 30 of 30 events", "before", "cluster 1", "reloc-event.csv"):
        assert words in run.err


@pytest.mark.parametrize("solver", ["CG", "LSMR", "SVD"])
def test_any_number_of_threads_gives_the_same_files(relocate, tmp_path, solver):
    folder = make_scene(120 if solver == "SVD" else 900, clusters=2, share_picked=0.8).write(tmp_path / "in")
    for count in (1, 2, 5):
        assert (
            relocate(
                folder, "--threads", count, "--set", f"solver.solverType={solver}", model="6.1,3.5", out=count
            ).status
            == 0
        )
    assert contents("1") == contents("2") == contents("5")


def test_results_are_the_next_runs_input(relocate, scene, folder):
    relocate(folder)
    assert relocate("out", out="again").status == 0
    first, second = pd.read_csv("out/reloc-event.csv"), pd.read_csv("again/reloc-event.csv")
    assert second.startRms.to_numpy() == pytest.approx(first.finalRms.to_numpy(), rel=0.05)
    assert np.median(apart_m(first, second)) < 2


def test_the_summary_and_the_files_agree_in_a_wrong_model(relocate, tmp_path):
    scene = make_scene(60, noise_s=0.01, share_picked=0.8)
    scene.picks.loc[::17, "isotime"] = later(scene.picks.isotime[::17], 0.5)
    run = relocate(scene.write(tmp_path / "in"), model="6.6,3.5")
    shown_ms = [float(figure) for figure in re.search(r"median RMS +([\d.]+) +([\d.]+)\n", run.err).groups()]
    filed_ms = 1000 * pd.read_csv("out/reloc-event.csv")[["startRms", "finalRms"]].median()
    assert shown_ms == pytest.approx(filed_ms.tolist(), abs=0.51)
    assert "far above the picks' noise" in run.err


def test_diagnostics_hold_every_cluster_and_feed_back(relocate, cli, tmp_path):
    scene = make_scene(45, clusters=2, share_picked=0.9)
    scene.picks = scene.picks[(scene.picks.eventId > 1) | (scene.picks.stationCode == "ST00")]
    late = scene.picks.drop_duplicates("eventId").index[1:3]
    scene.picks.loc[late, "isotime"] = later(scene.picks.isotime[late], 1)
    folder = scene.write(tmp_path / "in")
    assert relocate(folder, "--dump-diagnostics", "--verbosity=0", "--set", PAIRS + "maxNumNeighbours=8").err == ""
    (diagnostics,) = Path("out").glob("multievent_*")
    assert re.fullmatch(r"multievent_\d{14}_\d{4}", diagnostics.name)
    kinds = [
        "pair",
        "station",
        "event",
        "phase",
        "reloc-event",
        "reloc-phase",
        "initial-double-difference",
        "final-double-difference",
    ]
    names = [f"cluster-{n}-{kind}" for n in (1, 2) for kind in kinds]
    names += ["input-station", "input-event", "input-phase", "reloc-event", "reloc-phase", "xcorr"]
    assert {path.name for path in diagnostics.iterdir()} == {f"{name}.csv" for name in names} | {
        "relocation.log",
        "profile.cfg",
        "not-relocated.csv",
        "reloc-run.json",
    }
    assert re.search(
        "Iteration  3/25.*quartiles.*Relocated 44 of 45", (diagnostics / "relocation.log").read_text(), re.DOTALL
    )

    def table(name):
        return pd.read_csv(diagnostics / f"cluster-2-{name}.csv")

    assert (
        set(table("event").id)
        == set(table("phase").eventId)
        == set(table("reloc-event").id)
        == {*table("pair").eventId1, *table("pair").eventId2}
    )
    picks = table("reloc-phase").set_index(["eventId", "stationCode", "type"])
    for stage, residual, events in (
        ("initial", "startResidual", table("event")),
        ("final", "finalResidual", table("reloc-event")),
    ):
        rows = table(f"{stage}-double-difference")
        assert list(rows) == [
            *PAIR_COLUMNS,
            "weight",
            "xcorrUsed",
            "xcorrCoefficient",
            "doubleDifferenceResidual",
            "interEventDistance",
        ]
        one, two = (
            picks[residual][list(zip(rows[side], rows.stationCode, rows.phaseType, strict=True))].to_numpy()
            for side in PAIR_COLUMNS[:2]
        )
        assert rows.doubleDifferenceResidual.to_numpy() == pytest.approx(one - two, abs=2e-6)
        ends = [events.set_index("id").loc[rows[side]].assign(id=range(len(rows))) for side in PAIR_COLUMNS[:2]]
        assert 1000 * rows.interEventDistance.to_numpy() == pytest.approx(apart_m(*ends), abs=0.01)
        assert rows.weight[rows.doubleDifferenceResidual.abs() > 0.7].max() < rows.weight.median() / 3

    pairs = ",".join(str(path) for path in diagnostics.glob("*-pair.csv"))
    assert relocate(folder, "--clusters", pairs, out="paired").status == 0
    assert (
        cli("--reloc-catalog", diagnostics, "--profile", diagnostics / "profile.cfg", "--output-dir", "repeated").status
        == 0
    )
    assert Path("paired/reloc-event.csv").read_bytes() == Path("out/reloc-event.csv").read_bytes()
    assert "--clusters" in Path("paired/not-relocated.csv").read_text()
    assert apart_m(pd.read_csv("repeated/reloc-event.csv"), pd.read_csv("out/reloc-event.csv")).max() < 0.01


def test_pair_rows_may_repeat_turn_round_and_name_what_is_not_there(relocate, cli, folder):
    cli("--dump-clusters", folder)
    relocate(folder, out="plain")
    rows = pd.read_csv("cluster-1-pair.csv")
    turned = rows.rename(columns={"eventId1": "eventId2", "eventId2": "eventId1"})
    strangers = pd.concat(
        [rows[:1].assign(**change) for change in ({"eventId1": 99}, {"stationCode": "NO"}, {"phaseType": "Pn"})]
    )
    pd.concat([rows[::2], turned, strangers]).sample(frac=1, random_state=1).to_csv("mixed.csv", index=False)
    (warning,) = relocate(folder, "--clusters", "mixed.csv").warnings()
    assert "3 rows" in warning
    assert "mixed.csv, line" in warning
    assert b"mixed.csv, line" in (ours := contents("out")).pop("reloc-run.json")
    assert ours == {name: data for name, data in contents("plain").items() if name != "reloc-run.json"}


def test_merging_renumbers_or_keeps_the_first_of_each_id(cli, tmp_path):
    first, second = make_scene(3), make_scene(5, seed=2, stations=4)
    second.stations["networkCode"] = second.picks["networkCode"] = "YY"
    second.stations = pd.concat([second.stations, first.stations[:2]])
    folders = [scene.write(tmp_path / name) for scene, name in ((first, "a"), (second, "b"))]
    files = ",".join(str(folder / f"{kind}.csv") for folder in folders for kind in ("station", "event", "phase"))

    assert cli("--merge-catalogs", files).status == 0
    events, picks = pd.read_csv("merged-event.csv"), pd.read_csv("merged-phase.csv")
    assert events.id.tolist() == list(range(1, 9))
    assert events.depth.to_numpy() == pytest.approx(np.r_[first.events.depth, second.events.depth])
    assert picks.eventId.tolist() == [*first.picks.eventId, *(second.picks.eventId + 3)]
    assert picks.networkCode.tolist() == [*first.picks.networkCode, *second.picks.networkCode]
    assert len(pd.read_csv("merged-station.csv")) == 14

    assert "3 events dropped" in cli("--merge-catalogs-keepid", *folders).warnings()[0]
    assert pd.read_csv("merged-event.csv").depth.to_numpy() == pytest.approx(
        np.r_[first.events.depth, second.events.depth[3:]]
    )
    assert pd.read_csv("merged-phase.csv").groupby("eventId").size().tolist() == [20, 20, 20, 8, 8]


def test_merging_refuses_a_station_at_two_places(cli, tmp_path):
    folders = [make_scene(3, seed=seed).write(tmp_path / str(seed)) for seed in (1, 2)]
    cli("--merge-catalogs", *folders).refused("XX.ST00", "catalog 2", "catalog 1")
