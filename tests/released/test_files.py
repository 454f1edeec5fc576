"""The files that release 6e32626 wrote open whole, and are used."""

import io
import json
import os
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import obspy
import pandas as pd
import pytest

import rtdd
from rtdd.service.event_version import EventVersion
from rtdd.service.store import Store
from tests.conftest import ROOT
from tests.released.program import ask, serving, wait_for
from tests.scenes import MODEL, apart_m

# As in write_files.py: the caches know the waveforms by this path and this time of modification.
WAVEFORMS, MODIFIED_S = "/proc/self/cwd/waveforms", 1_700_000_000


@pytest.fixture(autouse=True)
def stored_files(own_home, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests/released/6e32626", tmp_path, dirs_exist_ok=True)
    os.utime("waveforms/all.mseed", (MODIFIED_S, MODIFIED_S))
    monkeypatch.setenv("RTDD_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


def cache_files():
    """An entry that is made again changes its time, or appears under another name."""
    return {path: path.stat().st_mtime_ns for path in Path("cache").rglob("*") if path.is_file()}


def measured(path):
    """The pairs that had waveforms."""
    table = pd.read_csv(path).query("coefficient != 0")
    return table.set_index(["eventId1", "eventId2", "stationCode", "phaseType"]).sort_index()[["coefficient", "lag"]]


def assert_has_the_stored_correlations():
    stored = measured("results/xcorr.csv")
    assert len(stored) == 40
    pd.testing.assert_frame_equal(measured("out/xcorr.csv"), stored, rtol=0, atol=1e-4)


def test_results_are_a_catalog(relocate):
    catalog = rtdd.read_catalog("results")
    for table, name in ((catalog.events, "event"), (catalog.picks, "phase"), (catalog.stations, "station")):
        stored = pd.read_csv(f"results/reloc-{name}.csv").drop(columns="locationCode", errors="ignore")
        if "isotime" in stored:
            stored["isotime"] = pd.to_datetime(stored.isotime)
        shared = table.columns.drop("locationCode", errors="ignore")
        pd.testing.assert_frame_equal(table[shared], stored[shared], check_dtype=False, check_categorical=False)
    run = relocate("results", "--differential-times", "results/dt.cc")
    assert run.status == 0, run.err
    assert pd.read_csv("out/reloc-event.csv").correlationEquations.all()


def test_results_give_a_whole_report(cli):
    run = cli("report", "results", "--figures", "figures")
    assert (run.status, run.warnings()) == (0, [])
    page, record = (
        Path("results/report.html").read_text("utf-8"),
        json.loads(Path("results/reloc-run.json").read_text()),
    )
    assert record["warnings"][0] in page
    assert record["correlation"][0] in page
    assert Path("figures/residuals.png").is_file()


def test_every_key_of_a_printed_profile_keeps_its_value(cli):
    def assignments(text):
        return set(re.findall(r"^\w.*", text, re.MULTILINE))

    run, stored = (
        cli("--print-profile", "--profile", "printed.cfg"),
        assignments(Path("printed.cfg").read_text("utf-8")),
    )
    assert (run.status, run.warnings()) == (0, [])
    assert {"solver.dampingFactor = 0.02, 0.1", "agencyID = XX"} < stored <= assignments(run.out)
    assert cli("--reloc-catalog", "catalog", "--profile", "printed.cfg", "--output-dir", "out").status == 0


@pytest.mark.parametrize(
    ("catalog", "pairs", "correlations"),
    [
        ("catalog", "pairs/cluster-1-pair.csv", "results/xcorr.csv"),
        ("parquet", "pairs/cluster-1-pair.parquet", "parquet/xcorr.parquet"),
    ],
)
def test_pairs_and_correlations_are_reused(relocate, catalog, pairs, correlations):
    run = relocate(catalog, "--clusters", pairs, "--xcorr", correlations)
    assert run.status == 0, run.err
    assert "10 pairs, 120 equations" in run.err
    assert "(0 pairs measured, 40 reused)" in run.err
    assert not [line for line in run.err.splitlines() if "settings" in line or "changed" in line]
    assert_has_the_stored_correlations()


def test_the_checksums_beside_correlations_still_show_a_changed_pick(relocate):
    picks = pd.read_csv("catalog/phase.csv")
    picks.loc[0, "isotime"] = (pd.Timestamp(picks.isotime[0]) + pd.Timedelta("50ms")).isoformat()
    picks.to_csv("catalog/phase.csv", index=False)
    run = relocate("catalog", "--xcorr", "results/xcorr.csv")
    assert "picks have changed since; for example event 1" in run.err
    assert "(0 pairs measured, 24 reused)" in run.err


def test_cached_waveforms_stand_in_for_their_source(relocate):
    shutil.rmtree("waveforms")
    run = relocate("catalog", "-I", WAVEFORMS)
    assert "only the waveforms cached" in run.err
    assert_has_the_stored_correlations()


def test_the_index_of_a_waveform_folder_is_not_made_again(relocate):
    shutil.rmtree("cache/waveforms")
    before = cache_files()
    assert relocate("catalog", "-I", WAVEFORMS).status == 0
    assert cache_files() == before
    assert_has_the_stored_correlations()


def test_tabulated_rays_are_not_made_again(relocate):
    before = cache_files()
    assert relocate("catalog", model="crust.nd").status == relocate("catalog", out="straight").status == 0
    assert cache_files() == before
    assert apart_m(pd.read_csv("out/reloc-event.csv"), pd.read_csv("straight/reloc-event.csv")).max() < 5


def test_an_interrupted_run_starts_again_and_keeps_its_correlations(relocate):
    run = relocate("catalog", "-I", WAVEFORMS, "--resume", out="interrupted")
    assert run.status == 0, run.err
    assert "another version of rtdd, so the run starts at the beginning" in run.warnings()[0]
    assert "(0 pairs measured, 40 reused)" in run.err
    assert not list(Path("interrupted").glob("*.partial"))
    assert relocate("catalog", "-I", WAVEFORMS).status == 0
    assert Path("interrupted/reloc-event.csv").read_bytes() == Path("out/reloc-event.csv").read_bytes()


def test_the_service_goes_on_from_its_state():
    line = f"serve --reference results --velocity-model {MODEL} --state state"
    with serving(line, "--command", "tee delivered.xml") as url:
        query, stored = f"{url}/fdsnws/event/1/query?", pd.read_csv("served.csv")
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(ask(f"{query}format=csv")[1]))[stored.columns], stored)
        (event,) = obspy.read_events(io.BytesIO(ask(f"{query}includearrivals=true&includeallorigins=true")[1].encode()))
        assert (len(event.picks), len(event.origins)) == (12, 2)
        assert ask(f"{url}/events/1")[0] == 200
        assert "rtdd_refusals 1.0" in ask(f"{url}/metrics")[1]
        # The stored edition has the sixth event, which `results` lacks.
        assert len(pd.read_csv(io.StringIO(ask(f"{query}format=csv&catalog=reference")[1]))) == 6
        assert json.loads(ask(f"{url}/events", Path("new.xml").read_bytes())[1])["unchanged"] == 1
        wait_for(lambda: "rtdd_deliveries_waiting 0.0" in ask(f"{url}/metrics")[1])
    assert "<methodID>RTDD" in Path("delivered.xml").read_text()


def test_the_store_keeps_every_row_and_learns_what_the_first_version_missed():
    with closing(sqlite3.connect("state/service.db")) as old:
        names = [name for (name,) in old.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        before = {name: pd.read_sql(f"SELECT * FROM {name}", old) for name in names if name != "alembic_version"}
        shutil.copytree("state", "other")
    Store(Path("state")).close()
    with closing(sqlite3.connect("state/service.db")) as new:
        for name, table in before.items():
            pd.testing.assert_frame_equal(pd.read_sql(f"SELECT * FROM {name}", new)[table.columns], table)

    with closing(sqlite3.connect("other/service.db")) as old, old:
        marked = (
            before["event"]
            .scml[0]
            .replace(b"<originReference>", b"<type>not existing</type>\n      <originReference>", 1)
        )
        old.execute("UPDATE event SET scml = ?, magnitude = 3.9", [marked])
    event = (store := Store(Path("other"))).first(store.event.select())
    assert (event["withdrawn"], event["solution"], event["last_solution"]) == (True, None, before["event"].solution[0])
    assert EventVersion.stored(event["scml"], event["origin_id"]).magnitude == 3.9
