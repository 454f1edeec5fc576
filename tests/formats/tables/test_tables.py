"""A scene with known values, in the tables of GaMMA, ADLoc and PyOcto and in a user's own."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtdd
from rtdd.formats.tables.projection import fitted_projection
from tests.scenes import MODEL, PLACE, cartesian, later, make_scene

OWN = "id=EvNo,events.time=Origin,picks.time=Arrival,station=Site,phase=Wave,depth_m=Z,stations.elevation_km=Height"


def as_gamma(scene):
    """The events, the picks and the stations."""
    names = {"id": "event_index", "isotime": "time", "depth": "depth_km"}
    picks = {
        "station_id": "XX." + scene.picks.stationCode + "..HH",
        "phase_time": scene.picks.isotime.str.removesuffix("Z"),
        "phase_score": 0.8,
        "phase_type": scene.picks.type.str.lower(),
        "event_index": scene.picks.eventId,
        "gamma_score": 0.3,
    }
    stations = scene.stations[["longitude", "latitude", "elevation"]].rename(columns={"elevation": "elevation_m"})
    stations["station_id"] = "XX." + scene.stations.stationCode + "..HH"
    return scene.events.rename(columns=names).assign(gamma_score=20.5), pd.DataFrame(picks), stations


def as_pyocto(scene, **projection):
    """The events, which have no latitudes, the assignments and the stations."""
    project = pyproj.Proj(units="km", **(projection or {"proj": "tmerc", "lat_0": 46.1, "lon_0": 7.2}))
    events, stations = (
        pd.DataFrame(dict(zip("xy", project(table.longitude, table.latitude), strict=True)))
        for table in (scene.events, scene.stations)
    )
    events = events.assign(idx=scene.events.id, time=epoch_s(scene.events), z=scene.events.depth)
    stations = stations.join(scene.stations[["latitude", "longitude", "elevation"]])
    stations = stations.assign(id="XX." + scene.stations.stationCode + ".", z=-stations.elevation / 1000)
    picks = {"event_idx": scene.picks.eventId, "pick_idx": scene.picks.index, "time": epoch_s(scene.picks)}
    picks |= {"station": "XX." + scene.picks.stationCode + ".", "phase": scene.picks.type}
    return events, pd.DataFrame(picks), stations


def as_own(scene):
    events = scene.events.rename(columns={"id": "EvNo", "isotime": "Origin"}).assign(Z=1000 * scene.events.depth)
    picks = scene.picks.rename(columns={"eventId": "EvNo", "isotime": "Arrival", "stationCode": "Site", "type": "Wave"})
    stations = scene.stations.rename(columns={"stationCode": "Site"}).assign(Height=scene.stations.elevation / 1000)
    return events.drop(columns="depth"), picks[["EvNo", "Arrival", "Site", "Wave"]], stations.drop(columns="elevation")


def epoch_s(table):
    return pd.to_datetime(table.isotime).map(pd.Timestamp.timestamp)


def save(tables, names=("a.csv", "b.csv", "c.csv"), folder="in", **options):
    for table, name in zip(tables, names, strict=True):
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(Path(folder, name), **{"index": False, **options})
    return Path(folder)


def assert_is(scene, catalog):
    events, picks = catalog.events, catalog.picks.merge(catalog.stations)
    assert events.id.tolist() == scene.events.id.tolist()
    assert np.abs(cartesian(events[PLACE]) - cartesian(scene.events[PLACE])).max() < 1e-4
    true = scene.picks.merge(scene.stations)
    picks, true = (table.sort_values(["eventId", "stationCode", "type"], ignore_index=True) for table in (picks, true))
    same = ["eventId", "stationCode", "type", "latitude", "longitude", "elevation"]
    pd.testing.assert_frame_equal(picks[same], true[same], check_dtype=False)
    for read, listed in ((events, scene.events), (picks, true)):
        assert np.abs(epoch_s(read) - epoch_s(listed)).max() < 2e-6


@pytest.fixture(autouse=True)
def whole_log(caplog):
    caplog.set_level(logging.INFO, "rtdd")


@pytest.mark.parametrize("program", [as_gamma, as_pyocto])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"index": True},
        {"float_format": "%.17E"},
        {"sep": "\t"},
        {"sep": ";", "decimal": ","},
        {"encoding": "utf-16"},
        {"compression": "gzip"},
    ],
)
def test_a_folder_is_read_whatever_its_names_and_form(scene, program, options):
    assert_is(scene, rtdd.read_catalog(save(program(scene), **options)))


@pytest.mark.parametrize("program", [as_gamma, as_pyocto])
def test_dataframes_in_any_order(scene, program):
    events, picks, stations = program(scene)
    assert_is(scene, rtdd.read_catalog(events=events, picks=picks, stations=stations))
    assert_is(scene, rtdd.read_catalog([picks, stations, events]))


def test_pyoctos_merged_table(scene):
    events, picks, stations = as_pyocto(scene)
    events["time"] = pd.to_datetime(scene.events.isotime)
    merged = events.merge(picks, left_on="idx", right_on="event_idx", suffixes=("", "_pick"))
    assert_is(scene, rtdd.read_catalog(save([merged, stations], ["merged.csv", "stations.csv"])))


def test_gammas_assignments_name_picks_by_their_index(scene):
    events, picks, stations = as_gamma(scene)
    picks = picks.set_axis(7 + 3 * picks.index).sample(frac=1, random_state=0)
    assignments = picks[["event_index", "gamma_score"]].sort_index().reset_index(names="pick_index")
    loose = picks.drop(columns=["event_index", "gamma_score"])
    assert_is(scene, rtdd.read_catalog(events=events, picks=[loose, assignments], stations=stations))
    with pytest.raises(rtdd.InputError, match="give the picks that went into GaMMA"):
        rtdd.read_catalog(events=events, picks=assignments, stations=stations)


def test_ids_that_pandas_made_floats_and_picks_of_no_event(scene, caplog):
    events, picks, stations = as_gamma(scene)
    picks = pd.concat([picks, picks[:3].assign(event_index=-1), picks[:2].assign(event_index=np.nan)])
    catalog = rtdd.read_catalog(save([events.assign(magnitude=999), picks, stations]))
    assert_is(scene, catalog)
    assert catalog.events.magnitude.isna().all()
    assert "5 picks left out: associated with no event" in caplog.text


def test_a_higher_score_is_more_certain(scene):
    events, picks, stations = as_gamma(scene)
    picks["phase_score"] = np.where(picks.index % 2, 1, 0.25)
    read = rtdd.read_catalog([events, picks, stations]).picks
    assert read.groupby("phase_score").lowerUncertainty.median().tolist() == pytest.approx([0.08, 0.02])


def test_adlocs_last_round_comes_before_gammas_tables(scene, caplog):
    events, picks, stations = as_gamma(scene)
    stray = events.assign(latitude=10.0)
    save([stray, picks, stations], ["gamma_events.csv", "gamma_picks.csv", "stations.csv"])
    picks = picks.assign(adloc_mask=1, phase_type=(picks.phase_type == "s").astype(int))
    picks = pd.concat([picks, picks[:4].assign(adloc_mask=0)])
    for number, table in ((2, stray), (10, events)):
        names = [f"adloc_{kind}_sst_{number}.csv" for kind in ("events", "picks")]
        save([table.assign(adloc_score=1), picks], names)
    assert_is(scene, rtdd.read_catalog("in"))
    assert "4 picks left out: masked" in caplog.text


@pytest.mark.parametrize("in_one_file", [False, True])
def test_ids_that_restart_each_day_stay_apart(in_one_file):
    days = [make_scene(8, start=f"2020-03-{day}T00:00:00") for day in (14, 15)]
    (*first, stations), (*second, _) = map(as_gamma, days)
    if in_one_file:
        save([*map(pd.concat, zip(first, second, strict=True)), stations])
    else:
        save([*first, *second, stations], ["1/events.csv", "1/picks.csv", "2/events.csv", "2/picks.csv", "sta.csv"])
    catalog = rtdd.read_catalog("in")
    assert catalog.events.id[[0, 8]].tolist() == ["20200314-1", "20200315-1"]
    assert catalog.events.input_id.tolist() == 2 * list(range(1, 9))
    picks = catalog.picks.merge(catalog.events, left_on="eventId", right_on="id", suffixes=("", "Origin"))
    assert len(picks) == 2 * len(days[0].picks)
    assert (picks.isotime - picks.isotimeOrigin).dt.total_seconds().between(0, 15).all()


def test_an_event_that_is_listed_twice_is_refused(scene, relocate):
    events, picks, stations = as_gamma(scene)
    relocate(save([pd.concat([events, events[:1]]), picks, stations])).refused("a.csv", "line 32")


def test_results_join_to_the_input(scene, relocate):
    events, picks, stations = as_gamma(scene)
    events["remark"], picks["snr"] = [f"=felt, {n}" for n in events.index], picks.index / 8
    events["event_index"], picks["event_index"] = (2**40 - table.event_index for table in (events, picks))
    assert relocate(save([events[::-1], picks, stations])).status == 0
    again = rtdd.read_catalog("out")
    for result in (again, rtdd.relocate("in", MODEL)):
        assert (result.events.set_index("event_index").remark[events.event_index] == events.remark.to_numpy()).all()
        joined = result.picks.merge(picks, on="snr")
        assert len(joined) == len(picks)
        assert (joined.isotime == pd.to_datetime(joined.phase_time, utc=True)).all()
    assert "depth_km" not in again.events  # the old depth could be taken for the new one


def test_own_columns(scene, relocate, cli):
    folder = save(as_own(scene))
    relocate(folder).refused("--columns id=")
    relocate("in/a.csv,in/b.csv,in/c.csv").refused("in/a.csv", "--columns id=")
    assert_is(scene, rtdd.read_catalog(folder, columns=dict(item.split("=") for item in OWN.split(","))))
    assert relocate(folder, "--columns", OWN).status == 0
    assert scene.error_m(pd.read_csv("out/reloc-event.csv")) < 25
    assert cli("convert", folder, "--columns", OWN, "--to", "csv", "--output", "plain").status == 0
    assert_is(scene, rtdd.read_catalog("plain"))


@pytest.mark.parametrize("parts", ["Date+Clock", "Y+Mo+D+H+Mi+S"])
def test_a_time_in_several_columns(scene, parts):
    moment = pd.to_datetime(scene.events.isotime).dt
    columns = {"Date": moment.date, "Clock": moment.time, "Y": moment.year, "Mo": moment.month, "D": moment.day}
    columns |= {"H": moment.hour, "Mi": moment.minute, "S": moment.second + moment.microsecond / 1e6}
    events = scene.events.drop(columns="isotime").assign(**columns)
    assert_is(scene, rtdd.read_catalog([scene.stations, events, scene.picks], columns={"events.time": parts}))


def test_the_origin_time_can_be_the_id(scene):
    picks = scene.picks.assign(Origin=scene.events.isotime[scene.picks.eventId - 1].to_numpy()).drop(columns="eventId")
    events = scene.events.rename(columns={"isotime": "Origin"}).drop(columns="id")
    catalog = rtdd.read_catalog([scene.stations, events, picks], columns={"id": "Origin", "events.time": "Origin"})
    assert (catalog.events.id.tolist(), len(catalog.picks)) == (scene.events.isotime.tolist(), len(picks))


@pytest.mark.parametrize(("columns", "words"), [("colour=Red", "colour=Red"), (OWN + ",magnitude=Ml", "no column Ml")])
def test_wrong_names_for_columns_are_refused(scene, relocate, columns, words):
    relocate(save(as_own(scene)), "--columns", columns).refused("--columns", words)


@given(
    st.sampled_from(["tmerc", "aeqd", "stere", "utm"]), st.floats(-70, 70), st.floats(-180, 180), st.integers(0, 1000)
)
def test_a_projection_is_found_from_the_stations(kind, latitude, longitude, seed):
    where = {"zone": int((longitude + 180) // 6) % 60 + 1} if kind == "utm" else {"lat_0": latitude, "lon_0": longitude}
    degrees = np.array([latitude, longitude]) + np.random.default_rng(seed).uniform(-0.8, 0.8, (30, 2))
    xy_km = np.column_stack(pyproj.Proj(proj=kind, units="km", **where)(*degrees.T[::-1]))
    found = fitted_projection(xy_km[:10], degrees[:10], "stations")(xy_km[10:])
    found, true = (cartesian(np.pad(rows, ((0, 0), (0, 1)))) for rows in (found, degrees[10:]))
    assert np.abs(found - true).max() < 0.001


def test_local_coordinates_that_cannot_be_placed_are_refused(scene, relocate):
    events, picks, stations = as_pyocto(scene)
    relocate(save([events, picks, stations.drop(columns=["x", "y"])])).refused("nothing that tells their projection")
    relocate(save([events, picks, stations.assign(x=stations.x[::-1].to_numpy())])).refused("c.csv", "no map in km")


def test_a_folder_with_strangers_results_and_stations_below(scene, relocate):
    folder = save(as_gamma(scene), ["gamma/events.csv", "gamma/picks.csv", "data/stations.csv"])
    (folder / "notes.txt").write_text("1 2 3\nTo do\n")
    (folder / "map.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    assert relocate(folder, out=folder / "out").status == 0
    assert_is(scene, rtdd.read_catalog(folder))


def test_two_catalogs_in_a_folder_are_refused(scene, cli, relocate):
    folder = save(as_gamma(scene))
    scene.events["isotime"] = later(scene.events.isotime, 0.5)
    assert cli("convert", scene.write(Path("plain")), "--to", "nordic", "--output", folder).status == 0
    relocate(folder).refused("several catalogs", "select.out", "b.csv")


@pytest.mark.parametrize("name", ["day2/picks.csv", "day1/picks.csv"])
def test_a_damaged_table_is_not_passed_over_in_silence(caplog, name):
    days = [as_gamma(make_scene(8, start=f"2020-03-{day}T00:00:00")) for day in (14, 15)]
    save([*days[0], days[1][0]], ["day1/events.csv", "day1/picks.csv", "stations.csv", "day2/events.csv"])
    save([days[1][1].drop(columns="station_id")], [name])
    rtdd.read_catalog("in")
    assert f"may belong to the catalog; for example in/{name}, line 1: the phase file has no column" in caplog.text


def test_a_bad_cell_gets_its_file_and_line(scene, relocate):
    events, picks, stations = as_gamma(scene)
    picks.loc[5, "phase_time"] = "noon"
    relocate(save([events, picks, stations])).refused("b.csv, line 7", "phase_time", "noon")


def test_a_dot_in_the_station_codes_of_scrtdds_tables_is_kept():
    scene = make_scene(4)
    for table in (scene.picks, scene.stations):
        table["networkCode"], table["stationCode"] = "", "XX." + table.stationCode
    assert rtdd.read_catalog(scene.tables).picks.stationCode.tolist() == scene.picks.stationCode.tolist()
