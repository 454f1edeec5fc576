import inspect
import json
from pathlib import Path

import pandas as pd
import pytest

import rtdd
from tests.scenes import MODEL, PAIRS, PLACE, apart_m


def test_the_api_writes_what_the_command_writes(relocate, folder):
    relocate(folder)
    result = rtdd.relocate(rtdd.read_catalog("in/station.csv,in/event.csv,in/phase.csv"), velocity_model=MODEL)
    written = result.write("api")
    assert len(written) == 6
    assert all(path.read_bytes() == (Path("out") / path.name).read_bytes() for path in written if path.suffix == ".csv")
    ours, theirs = (json.loads(Path(name, "reloc-run.json").read_text()) for name in ("api", "out"))
    assert ours == theirs
    from_file = pd.read_csv("out/reloc-event.csv", parse_dates=["isotime"])
    pd.testing.assert_frame_equal(result.events, from_file, check_dtype=False, atol=1e-6)
    assert str(result).startswith("Relocated 30 of 30 events")
    assert repr(result) == "<rtdd.Result: 30 of 30 events relocated>"


def test_a_catalog_survives_dataframes_and_files(folder):
    catalog = rtdd.read_catalog(folder)
    catalog.write("copy")
    assert (len(catalog), repr(catalog)) == (30, "<rtdd.Catalog: 30 events, 600 picks, 10 stations>")
    for other in (
        rtdd.read_catalog([catalog.picks, catalog.events.set_index("id"), catalog.stations]),
        rtdd.read_catalog("copy"),
    ):
        for name in ("events", "picks", "stations"):
            pd.testing.assert_frame_equal(getattr(other, name), getattr(catalog, name))


def test_changing_a_table_leaves_the_catalog_alone(folder):
    catalog = rtdd.read_catalog(folder)
    events = catalog.events
    events.loc[:, PLACE] = 0.0
    assert catalog.events.depth.min() > 5


def test_models_come_as_pairs_files_or_dataframes(folder):
    layers = pd.DataFrame({"depth": [0], "vp": [6.0], "vs": [3.5]})
    layers.to_csv("one.csv", index=False)
    straight, *flat = (rtdd.relocate(folder, model).events for model in ((6, 3.5), layers, Path("one.csv")))
    pd.testing.assert_frame_equal(*flat)
    assert apart_m(straight, flat[0]).max() < 10
    with pytest.raises(rtdd.InputError, match="velocity_model: found int"):
        rtdd.relocate(folder, 6)


def test_a_result_is_the_input_of_another_pass(scene):
    calls = []
    first = rtdd.relocate(
        scene.tables, MODEL, settings={"solver.algoIterations": 1}, progress=lambda *call: calls.append(call)
    )
    second = rtdd.relocate(first.catalog, MODEL)
    assert calls[-1] == ("Relocating", 1, 1)
    assert "solver.algoIterations = 1\n" in first.profile
    assert second.iterations.residualMad[0] == pytest.approx(first.iterations.residualMad[1], rel=0.05)


def test_nothing_relocated_is_a_result_with_reasons(scene, caplog):
    result = rtdd.relocate(scene.tables, MODEL, settings={PAIRS + "maxNeighbourDistance": 0.001}, diagnostics=True)
    assert [len(table) for table in (result.events, result.picks, result.clusters, result.iterations)] == [0] * 4
    assert len(result.not_relocated) == 30
    assert "No event was relocated" in caplog.text
    assert result.write("out")[0].name == "not-relocated.csv"


def test_public_names_stay():
    assert {"Catalog", "InputError", "Result", "RtddError", "read_catalog", "relocate"} <= set(dir(rtdd))
    keywords = ["profile", "config_file", "settings", "clusters", "diagnostics", "threads", "progress"]
    parameters = list(inspect.signature(rtdd.relocate).parameters)
    assert parameters[:2] == ["catalog", "velocity_model"]
    assert set(keywords) <= set(parameters)
