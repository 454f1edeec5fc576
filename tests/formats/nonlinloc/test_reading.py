"""NonLinLoc's results: the published samples, and small files for each of the format's quirks."""

import gzip
import logging
from pathlib import Path

import numpy as np
import pyproj
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtdd import geometry
from rtdd.formats import registry
from rtdd.formats.nonlinloc import hyp, transforms
from rtdd.formats.readers import InputFile
from rtdd.support.errors import InputError
from rtdd.traveltime.table_text import Line

SIMPLE = "SIMPLE LatOrig 40.0 LongOrig 10.0 RotCW 0.0"
KM_PER_DEGREE = 111.19508


@pytest.fixture(autouse=True)
def logged(caplog):
    caplog.set_level(logging.INFO, "rtdd")


def phase(
    station="AAA", label="P", time="20200101 0000 12.5", error=0.05, prior="1.0", weight=1.2, xyz="0 11.1195 -.5"
):
    return f"{station} ? HHZ ? {label} ? {time} GAU {error} -1.0 -1.0 -1.0 {prior} > 2.5 0.0 {weight} {xyz} 1 2 3\n"


def event(*phases, name="a.1.grid0", status="LOCATED", id_="None", second=10, at="40.0 Long 10.0", transform=SIMPLE):
    return (
        f'NLLOC "./loc/{name}" "{status}" "Location completed."\nPUBLIC_ID {id_}\n'
        f"GEOGRAPHIC  OT 2020 01 01  00 00 {second}  Lat {at} Depth 5.5\n"
        f"QUALITY  Pmax 1 RMS 0.25 Nphs 3 Gap 100 Mamp -9.90 0 Mdur 1.50 2\nTRANSFORM  {transform}\n"
        + f"PHASE ID Ins Cmp\n{''.join(phases)}END_PHASE\n" * bool(phases)
        + "END_NLLOC\n\n"
    )


def read(**texts):
    Path("run").mkdir(exist_ok=True)
    for name, text in texts.items():
        Path("run", name.replace("_", ".")).write_bytes(text if isinstance(text, bytes) else text.encode())
    return registry.read(registry.find_in(Path("run")))


def moment(times, row=0):
    return str(times.to_datetime64()[row])


SAMPLES = {
    "nonlinloc": (
        7,
        274,
        201,
        9,
        "2018-11-30T17:29:29.073014",
        [61.335856, -149.948920, 44.936523],
        "AK_RC01_--",
        "37.04",
    ),
    "nonlinloc-v6": (5, 112, 58, 49, "1995-04-21T08:02:57.090251", [43.804133, 7.559227, 8.49023], "RONE", "59.44"),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_gives_its_known_values(reference, caplog, name):
    events, picks, used, unplaced, origin, place, station, second = SAMPLES[name]
    folder = reference / "catalogs" / name
    catalog = registry.read(registry.find_in(folder))
    assert (len(catalog.events), len(catalog.picks)) == (events, used)
    assert len(hyp.phases_of(hyp.located([InputFile(path) for path in folder.glob("*.hyp")])).readings) == picks
    assert f"{unplaced} picks left out: NonLinLoc had no position" in caplog.text
    assert f"{picks - used - unplaced} picks left out: NonLinLoc gave them a weight of 0" in caplog.text
    assert (moment(catalog.events.time), catalog.events.place[0].tolist()) == (origin, place)
    assert (catalog.stations.codes.name(catalog.picks.station[0]), catalog.picks.phase.text(0)) == (station, "P")
    assert moment(catalog.picks.time) == f"{origin[:17]}{second}0000"
    assert catalog.supplied.model == (folder / "nlloc_sample.in" if name.endswith("v6") else None)


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("lists", ["none", "*.stations"])
def test_other_sources_of_stations_agree_with_a_samples_statements(reference, name, lists):
    folder = reference / "catalogs" / name
    stated = registry.read_stations(next(folder.glob("*.in" if name.endswith("v6") else "*.txt")))
    found = registry.read([*folder.glob("*.hyp"), *folder.glob(lists)]).stations
    assert len(found) >= 10
    assert geometry.distance_km(found.place, stated.place[found.codes.rows_in(stated.codes)]).max() < 0.001


def test_a_sample_relocates(reference, relocate):
    run = relocate(reference / "catalogs/nonlinloc", model="7,4")
    assert run.status == 0, run.err
    assert "alaska.20181130.172935," in Path("out/reloc-event.csv").read_text()


def test_old_and_new_phase_lines_and_their_errors():
    old = event(phase(prior="", label="p", error=-1), phase(prior="", label="SG", time="20191231 2359 75.25"))
    catalog = read(a_hyp=old + event(phase(error="1.00e+05"), phase(weight="-nan"), phase(), name="a.2", second=11))
    assert catalog.picks.phase.tolist() == ["P", "Sg", "P"]
    assert catalog.travel_times_s().tolist() == [2.5, 5.25, 1.5]
    np.testing.assert_array_equal(catalog.picks.uncertainty_s, [np.nan, 0.05, 0.05])
    np.testing.assert_allclose(catalog.stations.place, [[40.1, 10, -0.5]], atol=1e-6)
    assert (catalog.events.magnitude[0], catalog.events.extra.text("nlloc_rms_s")[0].as_py()) == (1.5, "0.25")


def test_each_located_event_is_read_once(caplog):
    whole = event(phase(), name="a.1.grid1")
    failed = event(phase(), name="a.2", status="REJECTED") + 'NLLOC "a.3" "ABORTED" "Too few."\nEND_NLLOC\n'
    catalog = read(
        a_hyp=event(phase(), second=9), b_hyp=whole, last_hyp=whole, a_sum_hyp=event(name="a.1.grid1"), c=failed
    )
    assert (catalog.events.id.tolist(), catalog.travel_times_s().tolist()) == (["a.1"], [2.5])
    assert "1 event left out: REJECTED" in caplog.text
    assert "1 event left out: ABORTED" in caplog.text


def test_ids_are_public_ids_or_names_and_two_runs_are_noticed(caplog):
    catalog = read(a_hyp=event(phase(), id_="smi:x/1") + event(phase(), name="b") + event(name="b", second=50))
    assert catalog.events.id.tolist() == ["smi:x/1", "b_2020-01-01T00:00:10.000000", "b_2020-01-01T00:00:50.000000"]
    assert "1 event with the same picks as another" in caplog.text


def test_all_forms_of_station_statements():
    Path("sta").write_text(
        "# GTSRCE OLD LATLON 1 2 0 0\nTRANS SIMPLE 40 10 0\nGTSRCE A LATLON -33.5 289.5 0.1 0.4 # borehole\n"
        "LOCSRCE B LATLONDM 33 30 S 70 30 w 0 0.3\nGTSRCE C LATLONDS 33 29 60 S 70 15 900e-2 W 0 .3\n"
        f"GTSRCE D XYZ 0 {KM_PER_DEGREE} 0 1\n"
    )
    expected = [[-33.5, -70.5, -0.3], [-33.5, -70.5, -0.3], [-33.5, -70.2525, -0.3], [41, 10, -1]]
    np.testing.assert_allclose(registry.read_stations(Path("sta")).place, expected, atol=1e-6)


def test_a_station_file_wins_and_the_phase_lines_fill_its_gaps():
    catalog = read(a_hyp=event(phase(), phase("BBB")), sta="GTSRCE AAA LATLON 41 11 0 0\n")
    np.testing.assert_allclose(
        catalog.stations.place[catalog.picks.station], [[41, 11, 0], [40.1, 10, -0.5]], atol=1e-6
    )


def test_a_list_of_x_and_y_is_not_taken_for_degrees():
    catalog = read(
        a_hyp=event(phase()), a_sum_grid0_loc_stations="BBB 0.000000 -11.119508 -0.200000\nC -1e20 -1e20 -1e20"
    )
    np.testing.assert_allclose(catalog.stations.place, [[40.1, 10, -0.5], [39.9, 10, -0.2]], atol=1e-6)


def test_the_control_file_brings_the_model_and_the_users_labels(caplog):
    control = "LAYER 0 5 0 3 0 2.7 0\nLOCPHASEID P P P1 Pn G\nLOCPHASEID S S G\n"
    catalog = read(a_hyp=event(*(phase(label=label) for label in ("P1", "Pn", "G"))), a_in=control, last_in=control)
    assert (catalog.supplied.model, catalog.picks.phase.tolist()) == (Path("run/a.in"), ["P", "Pn", "G"])
    assert read(last_in=control.replace("5", "6")).supplied.model is None
    assert "different LAYER lines" in caplog.text


def test_transform_none_keeps_distances(caplog):
    catalog = read(a_hyp=event(phase(xyz="503 4504 5.5"), at="4500 Long 500", transform="NONE"))
    np.testing.assert_allclose(catalog.stations.place[0, :2] * KM_PER_DEGREE, [4, 3], atol=1e-4)
    assert catalog.events.place.tolist() == [[0, 0, 5.5]]
    assert "x = 500 km and y = 4500 km are put at latitude 0" in caplog.text


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(-75, 75), st.floats(-180, 180), st.floats(-300, 300), st.floats(-300, 300))
def test_a_projection_is_inverted_as_proj_does(latitude, longitude, x_km, y_km):
    line = Line(Path("in"), 1, f"TRANS TRANS_MERC Krasovsky {latitude:.6f} {longitude:.6f} 0".split())
    found = transforms.places_of(np.array([[x_km, y_km, 0]]), transforms.projection_of(line), line)
    proj = pyproj.Proj(proj="tmerc", ellps="krass", lat_0=round(latitude, 6), lon_0=round(longitude, 6))
    expected = [[*proj(1000 * x_km, 1000 * y_km, inverse=True)[::-1], 0]]
    assert geometry.distance_km(found, np.array(expected))[0] < 1e-5


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\nPHASE ", "\nPHASE\N{NO-BREAK SPACE}"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", " \r\n"),
        lambda text: text.replace("\n", "\n\n "),
        lambda text: "A title\n" + text.replace(" ", "\t").rstrip(),
    ],
)
def test_the_ordinary_ways_of_saving(saved):
    catalog = read(
        a_hyp=saved(event(phase(), phase("BBB", "S", "20200101 0000 14"))), b=saved("GTSRCE BBB LATLON 1 2 0 0\n")
    )
    assert (catalog.travel_times_s().tolist(), catalog.stations.latitude.round(4).tolist()) == ([2.5, 4], [1, 40.1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (event(phase())[:-25], r"b.hyp, line 1: .* cut off"),
        (event(phase(), phase(time="20200101 0000 1o.5")), r"b.hyp, line 8: seconds: found '1o.5'"),
        (event(phase(), phase(time="20201301 0000 10.5")), r"b.hyp, line 8: found 20201301 0000"),
        (event(phase(), phase(prior="")), r"b.hyp, line 8: found '2.5', expected '>'"),
        (event(phase(), at="140 Long 10"), r"b.hyp, line 3: found Lat 140"),
        (event(phase(), second="x"), r"b.hyp, line 3: .* expected GEOGRAPHIC OT year"),
        (event(phase()).replace("END_PHASE\n", ""), r"b.hyp, line 8: found END_NLLOC, expected END_PHASE"),
        (event(phase()).replace("\nPHASE", "\nPH"), r"b.hyp, line 8: found END_PHASE, expected a line PHASE"),
        (event(phase("B"), transform="MERCATOR"), r"b.hyp, line 5: found the projection 'MERCATOR'"),
        ("GTSRCE A LATLON 40 10 0 1200\n", r"b.hyp, line 1: found '1200', expected the elevation in km"),
    ],
)
def test_bad_input_names_its_line(text, message):
    with pytest.raises(InputError, match=message):
        read(a_hyp=event(phase(), name="first"), b_hyp=text)


def test_observations_or_a_summary_alone_are_refused(relocate):
    Path("a.obs").write_text(phase().partition(">")[0] + "\n")
    Path("a.sum.hyp").write_text(event())
    relocate("a.obs").refused("a.obs", "observations without origins", ".hyp")
    relocate("a.sum.hyp").refused("a.sum.hyp", "no phase lines")
