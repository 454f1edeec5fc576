"""Between the two worlds."""

from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtdd
from rtdd.formats.text import fortran_rows
from rtdd.formats.text.render import Numbers, aligned
from tests.scenes import MODEL, PLACE, apart_m, make_scene
from tests.workflows.hypodd.helpers import links, located, table, write_inputs


@pytest.fixture
def awkward(scene):
    scene.events["id"], scene.picks["eventId"] = (
        ids.map("us{}x".format) for ids in (scene.events.id, scene.picks.eventId)
    )
    scene.events.loc[3, "magnitude"] = np.nan
    scene.picks["type"] += "g"
    scene.picks.loc[::5, ["lowerUncertainty", "upperUncertainty"]] = np.nan
    for rows in (scene.stations, scene.picks):
        rows["locationCode"], rows["stationCode"] = rows.stationCode.str[2:], "VERYLONG"
    return scene


def test_a_round_trip_loses_nothing(cli, awkward, tmp_path):
    folder = awkward.write(tmp_path / "in")
    assert cli("convert", folder, "--to", "hypodd", "--output", "dd", "--velocity-model", MODEL).warnings() == []
    assert cli("convert", "dd/phase.dat,dd/station.dat", "--to", "csv", "--output", "back").warnings() == []
    before, after = rtdd.read_catalog(folder), rtdd.read_catalog("back")
    for name in ("events", "picks", "stations"):
        pd.testing.assert_frame_equal(
            getattr(after, name),
            getattr(before, name),
            check_exact=False,
            rtol=0,
            atol=1e-3 if name == "stations" else 1e-7,
        )


def test_the_control_files_are_ready_and_the_result_comes_back_with_its_ids(cli, awkward, tmp_path, monkeypatch):
    cli("convert", awkward.write(tmp_path / "in"), "--to", "hypodd", "--output", "dd", "--velocity-model", MODEL)
    monkeypatch.chdir("dd")
    written = Path("dt.ct").read_bytes()
    assert [cli("ph2dt", "ph2dt.inp").status, cli("hypodd", "hypoDD.inp").status] == [0, 0]
    assert Path("dt.ct").read_bytes() == written
    assert cli("convert", "hypoDD.reloc", "--to", "csv", "--output", "events.csv").status == 0
    events = pd.read_csv("events.csv")
    assert events.id.tolist() == awkward.events.id.tolist()
    assert events[PLACE].equals(located()[PLACE])
    awkward.truth["id"] = awkward.events.id
    assert awkward.error_m(events) < 25
    for source in ("hypoDD.reloc,phase.dat,station.dat", "../in,hypoDD.reloc"):
        whole = rtdd.read_catalog(source)
        assert (apart_m(whole.events, events).max(), len(whole.picks)) == (0, 600)


def test_obspy_reads_the_phase_file(cli, scene, folder):
    assert "generic" in cli("convert", folder, "--to", "hypodd", "--output", "dd").warnings()[0]
    events = obspy.read_events("dd/phase.dat")
    assert [event.origins[0].depth / 1000 for event in events] == pytest.approx(scene.events.depth.tolist())
    assert [pick.time for event in events for pick in event.picks] == list(map(obspy.UTCDateTime, scene.picks.isotime))


def test_growclusts_inputs(cli, awkward, tmp_path):
    Path("model.csv").write_text("depth,vp,vs\n-1,5,3\n4,6,3.5\n")
    run = cli(
        "convert", awkward.write(tmp_path / "in"), "--to", "growclust", "--output", "g", "--velocity-model", "model.csv"
    )
    assert "differences of picks" in run.warnings()[0]
    assert table("g/evlist.txt")[13].tolist() == list(range(1, 31))
    assert table("g/stlist.txt")[0].str.len().max() <= 5
    assert table("g/vzmodel.txt")[:3].to_numpy().tolist() == [[0, 5, 3], [4, 5, 3], [4, 6, 3.5]]
    first, second, label, time_s, _, phase = links("g/xcordata.txt")[0]
    picks = rtdd.read_catalog("in").picks.query(f"locationCode == '{int(label[1:]) - 1:02}' and type == '{phase}g'")
    travel_s = (picks.isotime.to_numpy() - rtdd.read_catalog("in").events.isotime.to_numpy())[
        [int(first) - 1, int(second) - 1]
    ]
    assert time_s == pytest.approx((travel_s[0] - travel_s[1]).total_seconds(), abs=1e-6)


def test_a_phase_file_relocates_like_its_triplet(relocate, scene):
    scene.events["isotime"] = pd.to_datetime(scene.events.isotime).dt.round("10ms").dt.strftime("%FT%T.%fZ")
    folder = scene.write(Path("in"))
    write_inputs(scene)
    Path("station.dat").write_text("# station latitude longitude elevation\n" + Path("station.dat").read_text())
    relocate(folder, out="csv")
    assert relocate("phase.dat,station.dat").warnings() == []
    assert apart_m(pd.read_csv("out/reloc-event.csv"), pd.read_csv("csv/reloc-event.csv")).max() < 0.5
    relocate("phase.dat").refused("phase.dat", "no stations", "station file")


def write_exact_times(scene, label="{}", sign=1):
    """dt.cc for a scene, from its twin with no noise."""
    exact = make_scene(noise_s=0).picks.merge(scene.events[["id", "isotime"]], left_on="eventId", right_on="id")
    exact["s"] = (pd.to_datetime(exact.isotime_x) - pd.to_datetime(exact.isotime_y)).dt.total_seconds()
    times = exact.pivot(index="eventId", columns=["stationCode", "type"], values="s")
    with Path("dt.cc").open("w") as file:
        for a, b in ((a, b) for a in times.index for b in times.index if b != a and (b - a) % 30 <= 6):
            file.write(f"# {a} {b} 0.5\n")
            file.writelines(
                f"{label.format(sta)} {sign * s + 0.5:.6f} 0.9 {phase}\n"
                for (sta, phase), s in (times.loc[a] - times.loc[b]).items()
            )


@pytest.mark.parametrize(("label", "solver"), [("{}", "CG"), ("XX{}", "LSMR"), ("XX.{}", "SVD")])
def test_correlation_times_are_used_even_without_a_pair_or_a_pick(label, solver, tmp_path):
    scene = make_scene(noise_s=0.03)
    write_exact_times(scene, label)
    scene.picks = scene.picks[
        (scene.picks.eventId != 7) & ((scene.picks.eventId % 3 > 0) | (scene.picks.stationCode != "ST01"))
    ]
    settings = {"solver.solverType": solver, "solver.xcorrWeightScaler": 100, "solver.downWeightingByResidual": 0}
    result = rtdd.relocate(scene.tables, MODEL, differential_times="dt.cc", settings=settings, diagnostics=True)
    assert scene.error_m(rtdd.relocate(scene.tables, MODEL).events) > 80
    assert len(result.events) == 30
    assert np.linalg.norm(scene.errors_m(result.events), axis=1).max() < 3
    rows = pd.read_csv(result.write(tmp_path)[-1] / "cluster-1-final-double-difference.csv").query("xcorrUsed")
    assert (len(rows), set(rows.xcorrCoefficient), rows.doubleDifferenceResidual.abs().max() < 1e-3) == (
        3600,
        {0.9},
        True,
    )


def test_arrivals_with_no_pick_have_no_absolute_row():
    scene = make_scene(noise_s=0)
    write_exact_times(scene)
    scene.picks = scene.picks[scene.picks.eventId > 10]
    assert (
        apart_m(
            rtdd.relocate(scene.tables, MODEL, profile="scrtdd", differential_times="dt.cc").events, scene.truth
        ).max()
        < 1
    )


def test_doubtful_correlation_times_are_reported(relocate, scene, folder):
    write_exact_times(scene, sign=-1)
    assert "sign disagrees" in relocate(folder, "--differential-times", "dt.cc").warnings()[0]
    write_exact_times(scene, "YY{}")
    relocate(folder, "--differential-times", "dt.cc").refused("dt.cc", "station")


def test_an_archive_of_the_southern_and_eastern_hemispheres(cli):
    header = "202003142359595041S3000174E1500 1250".ljust(136) + "        77 250"
    pick = "WEL  NZ  HHZ IPU1202003150000  150".ljust(100) + " 600"
    Path("a.arc").write_text(f"{header}\n$shadow\n{pick}\n{' ' * 60}77\n")
    cli("ncsn2pha", "a.arc", "a.pha")
    assert Path("a.pha").read_text().split()[6:] == [
        "59.50",
        "-41.5000",
        "174.2500",
        "12.50",
        "2.50",
        "0.00",
        "0.00",
        "0.00",
        "77",
        "NZWEL",
        "2.000",
        "-0.500",
        "P",
    ]
    cli("ncsn2pha", "a.arc", "a.pha", "h")
    assert "NZWEL" not in Path("a.pha").read_text()
    Path("a.arc").write_text(f"{header}\n{pick.replace('  150', ' 1x50')}\n")
    cli("ncsn2pha", "a.arc", "a.pha").refused("a.arc, line 2", "columns 30-34")


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=5), st.sampled_from(["{!r}", "{:+.5f}", "{:.8E}", "{:.3e}"]))
def test_the_scanner_reads_numbers_as_python_does(values, form):
    texts = [form.format(value) for value in values if value == 0 or abs(value) > 1e-200]
    rows = fortran_rows.scan("\n".join(texts).replace("E", "D").encode(), "f", (), [fortran_rows.Field("x")]).rows
    assert rows["x"].tolist() == pytest.approx(list(map(float, texts)), rel=1e-14)


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=5), st.integers(1, 12))
def test_aligned_numbers_are_padded_as_python_pads_them(thousandths, width):
    values = np.array(thousandths) / 1000
    text = b"".join(map(bytes, aligned([Numbers(values, 3, width)] * 2))).decode()
    assert text == "".join(f"{value:{width}.3f} {value:{width}.3f}\n" for value in values)
