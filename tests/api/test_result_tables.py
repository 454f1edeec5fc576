from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.geodetics import gps2dist_azimuth

import rtdd
from rtdd.geometry import widest_gaps_deg
from tests.correlation.helpers import record, small_scene, travel_s
from tests.scenes import MODEL, PAIRS, PLACE, SPEED, apart_m, cartesian, later, make_scene


@pytest.fixture(scope="module")
def correlated():
    scene = small_scene()
    return scene, rtdd.relocate(scene.tables, MODEL, waveforms=record(scene), config_file="/dev/null")


def gap_deg(azimuths):
    return max(min(((b - a) % 360 for b in azimuths if b != a), default=360) for a in azimuths)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(-180, 179))))
def test_gaps_are_those_found_one_by_one(rays):
    event, azimuth = np.array(rays, int).reshape(-1, 2).T
    expected = [gap_deg(azimuth[event == number]) if number in event else 360 for number in range(4)]
    assert widest_gaps_deg(event, azimuth.astype(float), 4).tolist() == expected


@pytest.mark.parametrize("single", [False, True])
def test_starts_shifts_and_gaps(single):
    scene = make_scene(share_picked=0.7)
    tables = [scene.stations, scene.events[::-1], scene.picks]
    result = (
        rtdd.Relocator(make_scene(seed=1).tables, MODEL).relocate(tables) if single else rtdd.relocate(tables, MODEL)
    )
    events, start = result.events.merge(result.shifts), scene.events.set_index("id").loc[result.events.id]
    assert len(events) > 25 and (result.pairs is None) == single
    np.testing.assert_allclose(events[["startLatitude", "startLongitude", "startDepth"]], start[PLACE])
    degrees = events[PLACE].to_numpy() - start[PLACE].to_numpy()
    km = degrees[:, [1, 0, 2]] * [111.05 * np.cos(np.radians(46)), 111.05, 1]
    np.testing.assert_allclose(events[["shiftEast", "shiftNorth", "shiftDepth"]], km, atol=1e-3)
    np.testing.assert_allclose(events.shiftTime, (events.isotime - events.startTime).dt.total_seconds(), atol=1e-9)
    used = result.picks.query("usedInReloc").merge(scene.stations, on="stationCode")
    for event in events.itertuples():
        sites = used.loc[used.eventId == event.id, PLACE[:2]].to_numpy()
        azimuths = [gps2dist_azimuth(event.latitude, event.longitude, *site)[1] for site in sites]
        assert event.azimuthalGap == pytest.approx(gap_deg(azimuths), abs=0.3)


def test_residuals_are_observed_less_computed_differences(scene):
    scene.picks.loc[7, "isotime"] = later(scene.picks.isotime, 0.5)[7]
    result = rtdd.relocate(scene.tables, MODEL)
    table, sites = result.residuals, scene.stations.assign(depth=-scene.stations.elevation / 1000)
    sites = cartesian(sites.set_index("stationCode").loc[table.stationCode, PLACE])
    picked = result.picks.set_index(["eventId", "stationCode", "type"]).isotime

    def residual_s(events, ids):
        own = events.set_index("id").loc[ids]
        arrival = picked.loc[list(zip(ids, table.stationCode, table.phaseType, strict=True))]
        computed_s = np.linalg.norm(cartesian(own[PLACE]) - sites, axis=1) / table.phaseType.map(SPEED)
        return (arrival.array - pd.to_datetime(own.isotime).array).total_seconds() - computed_s

    for name, events in (("startResidual", scene.events), ("finalResidual", result.events)):
        expected = residual_s(events, table.eventId1) - residual_s(events, table.eventId2)
        np.testing.assert_allclose(table[name], expected, atol=3e-6)
    first, second = (cartesian(result.events.set_index("id").loc[table[f"eventId{n}"], PLACE]) for n in (1, 2))
    np.testing.assert_allclose(table.separation, np.linalg.norm(first - second, axis=1), atol=1e-6)
    outliers = table.finalResidual.abs() > 0.4
    assert outliers.any() and table.weight[outliers].max() < 0.1 * table.weight.median()
    pd.testing.assert_frame_equal(table[result.pairs.columns], result.pairs)


def test_pairs_as_a_table_give_what_their_files_give():
    scene = make_scene(clusters=2)
    first = rtdd.relocate(scene.tables, MODEL, settings={PAIRS + "maxNeighbourDistance": 2}, diagnostics=True)
    files = sorted(first.write("out")[-1].glob("*-pair.csv"))
    assert len(files) == 2 and first.pairs.groupby("cluster").size().tolist() == [len(pd.read_csv(f)) for f in files]
    by_table, by_files = (rtdd.relocate(scene.tables, MODEL, clusters=given) for given in (first.pairs, files))
    pd.testing.assert_frame_equal(by_table.events, by_files.events, check_exact=True)
    assert set(rtdd.relocate(scene.tables, MODEL, clusters=first.pairs.query("cluster == 2")).events.id) == set(
        first.events.query("cluster == 2").id
    )
    with pytest.raises(rtdd.InputError, match=r"clusters: found no column eventId1.*Result\.pairs"):
        rtdd.relocate(scene.tables, MODEL, clusters=first.clusters)


@pytest.mark.parametrize(
    ("argument", "attribute", "file"),
    [("xcorr", "correlations", "xcorr.csv"), ("differential_times", "differential_times", "dt.cc")],
)
def test_correlations_as_a_table_give_what_their_file_gives(correlated, argument, attribute, file):
    scene, first = correlated
    first.write("out")
    by_table, by_file = (
        rtdd.relocate(scene.tables, MODEL, **{argument: given}) for given in (getattr(first, attribute), f"out/{file}")
    )
    pd.testing.assert_frame_equal(by_table.events, by_file.events, check_exact=True)
    assert by_table.events.correlationEquations.min() > 0 and by_table.warnings == by_file.warnings
    pd.testing.assert_frame_equal(by_table.differential_times, first.differential_times)


def test_correlation_times_are_the_first_less_the_second(correlated):
    scene, result = correlated
    times = result.differential_times
    late_s = (pd.to_datetime(scene.events.isotime) - pd.to_datetime(scene.truth.isotime)).dt.total_seconds()
    first, second = (
        travel_s(scene, ids, times.stationCode, times.phaseType) - late_s.to_numpy()[ids - 1]
        for ids in (times.eventId1, times.eventId2)
    )
    np.testing.assert_allclose(times.dt, first - second, atol=5e-4)


def test_times_from_a_file_come_back_with_any_ids_and_no_picks(scene):
    path = scene.write_dt_cc([(a, b) for a in range(1, 31) for b in range(a + 1, 31)])
    first = rtdd.relocate([scene.stations, scene.events], MODEL, differential_times=path)
    times = first.differential_times
    assert len(times) == Path(path).read_text().count(" 0.9 ")
    name = "day 1, #{}".format
    times = times.assign(eventId1=times.eventId1.map(name), eventId2=times.eventId2.map(name))
    tables = [scene.stations, scene.events.assign(id=scene.events.id.map(name))]
    second = rtdd.relocate(tables, MODEL, differential_times=times.drop(columns="networkCode"))
    assert apart_m(first.events.assign(id=first.events.id.map(name)), second.events).max() < 0.01


def test_lags_of_picks_that_have_changed_are_not_reused(correlated):
    scene, first = correlated
    picks = scene.picks.copy()
    picks.loc[0, "isotime"] = later(picks.isotime, 0.05)[0]
    result = rtdd.relocate([scene.stations, scene.events, picks], MODEL, xcorr=first.correlations.query("valid"))
    assert any("picks have changed" in line for line in result.warnings)
    assert result.events.correlationEquations[0] == 0


def test_faults_in_a_table_of_times_name_its_row(correlated):
    scene, first = correlated
    times = first.differential_times

    def run(table):
        return rtdd.relocate(scene.tables, MODEL, differential_times=table)

    assert run(times.assign(eventId1=times.eventId1.mask(times.index == 3, 99))).warnings == [
        "1 correlation time left out: an event is not in the catalog; for example differential_times, line 5"
    ]
    for table, words in (
        (times.assign(dt=times.dt.mask(times.index == 0)), "line 2: dt: found nothing"),
        (times.assign(phaseType="Lg"), "phaseType: found .*Lg"),
        (times.assign(stationCode="none"), "station is not in the catalog"),
        (times[:0], "no rows"),
        (first.correlations, "no column dt"),
    ):
        with pytest.raises(rtdd.InputError, match=f"^differential_times.*{words}"):
            run(table)


def test_a_run_with_no_pairs_has_empty_tables(scene):
    full = rtdd.relocate(scene.tables, MODEL)
    empty = rtdd.relocate(scene.tables, MODEL, settings={PAIRS + "maxNeighbourDistance": 0.001})
    for name in ("shifts", "pairs", "residuals"):
        assert getattr(empty, name).empty and list(getattr(empty, name)) == list(getattr(full, name))
    assert empty.differential_times is full.differential_times is None
    assert "Relocated 0 of 30" in empty._repr_html_()


def test_relocate_takes_the_names_of_columns(scene):
    tables = [scene.stations, scene.events.rename(columns={"isotime": "Origin"}), scene.picks]
    named, usual = rtdd.relocate(tables, MODEL, columns={"events.time": "Origin"}), rtdd.relocate(scene.tables, MODEL)
    assert apart_m(named.events, usual.events).max() < 1e-3
    with pytest.raises(rtdd.InputError, match="columns: found a Catalog"):
        rtdd.relocate(usual.catalog, MODEL, columns={"events.time": "Origin"})
