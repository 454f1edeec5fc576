"""Catalogs with no picks: the inputs of hypoDD and of GrowClust."""

import gzip
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtdd
from rtdd.formats.differences.recovered_picks import _weights
from rtdd.workflows.inputs import sources
from rtdd.workflows.inputs.dt_cc import times_for
from tests.scenes import MODEL, PLACE, cartesian, make_scene

PAIRS = list(combinations(range(1, 13), 2))
EVENT_LINES = {
    1: "{t:%Y %m %d %H %M %S.%f} {place} 1.5 0.1 0.2 0.3 {id}",
    2: "{t:%Y %m %d %H %M %S.%f} {id} {place} 1.5",
    3: "{id} {t:%Y %m %d %H %M %S.%f} {place} 0.3 0.1 0.2 1.5",
    "no ez": "{id} {t:%Y %m %d %H %M %S.%f} {place} 0.3 0.1 1.5",
    "cat": "{t:%Y %m %d %H %M %S.%f} {id} {place} 1.5 1 1 12 11 90 90 0.01 0.01 -1.000 -1.000 -1.000 46.0 7.0 8.0",
    "dat": "{t:%Y%m%d %H%M%S}{hundredths:02} {place} 1.5 0.1 0.2 0.3 {id}",
}
HYPODD_INP = "* inputs\n{}\n{}\nevent.dat\nstation.dat\n\n\n\n\n\n{} 3 200\n0 8\n2 2 1\n5 1 1 -9 -9 1 1 -9 -9 20\n"
HYPODD_INP += "1 1.7143\n0\n6\n0\n"


@pytest.fixture
def scene():
    scene = make_scene(12)
    scene.events["isotime"] = pd.to_datetime(scene.events.isotime).dt.round("10ms")
    return scene


def write_lists(scene, layout="dat", events="event.dat", stations="station.dat"):
    lines = [
        EVENT_LINES[layout].format(
            t=e.isotime,
            hundredths=e.isotime.microsecond // 10_000,
            id=e.id,
            place=f"{e.latitude} {e.longitude} {e.depth}",
        )
        for e in scene.events.itertuples()
    ]
    Path(events).write_text("\n".join(lines) + "\n")
    columns = ["stationCode", "latitude", "longitude", "elevation"]
    scene.stations[columns].to_csv(stations, sep=" ", header=False, index=False)


def write_growclust(scene, layout=1, sign=12, formats=None, tracing=""):
    Path("IN").mkdir()
    write_lists(scene, layout, "IN/ev", "IN/st")
    times = Path(scene.write_dt_cc(PAIRS, sign=1 if sign == 12 else -1, path="IN/xc"))
    times.write_text(times.read_text().replace(" 0\n", " -999\n"))
    first, second, third = formats or (layout, 2, 1)
    Path("vz").write_text("0 6 3.5\n40 6 3.5\n")
    Path("run.inp").write_text(f"* A\n{first}\nIN/ev\n  * B\n{second}\nIN/st\n\n{third} {sign}\nIN/xc\n{tracing}vz\n")


def pick_weight(event, station):
    return (1, 0.5, 0.2, 0.1)[(event * event + int(station[2:])) % 4]


def write_dt_ct(scene, columns=lambda a, b: (a, b)):
    origin = scene.events.set_index("id").isotime
    picks = scene.picks.assign(
        s=(pd.to_datetime(scene.picks.isotime) - scene.picks.eventId.map(origin)).dt.total_seconds()
    )
    times, lines = picks.set_index(["eventId", "stationCode", "type"]).s.round(3).to_dict(), []
    for a, b in PAIRS:
        lines.append(f"# {a} {b}")
        for code, wave in ((code, wave) for code in scene.stations.stationCode for wave in "PS"):
            first, second = columns(times[a, code, wave], times[b, code, wave])
            lines.append(f"{code} {first:.3f} {second:.3f} {(pick_weight(a, code) + pick_weight(b, code)) / 2} {wave}")
    Path("dt.ct").write_text("\n".join(lines) + "\n")
    return times


def read(source):
    return sources.read_catalog(sources.catalog_files(source))


def relocated(run, out="out"):
    assert run.status == 0, run.err
    return pd.read_csv(f"{out}/reloc-event.csv")


@pytest.mark.parametrize("layout", EVENT_LINES)
def test_every_list_of_events(scene, layout):
    write_lists(scene, layout)
    catalog = read([scene.write_dt_cc(PAIRS[:2]), "event.dat", "station.dat"])
    assert catalog.events.id.tolist() == [str(n) for n in range(1, 13)]
    assert catalog.events.place == pytest.approx(scene.events[PLACE].to_numpy())
    assert list(catalog.events.time.to_datetime64()) == list(scene.events.isotime.dt.tz_localize(None))
    assert set(catalog.events.magnitude) == {1.5}
    assert catalog.supplied.ignores_otc == (layout != "dat")


@pytest.mark.parametrize(
    ("layout", "sign", "tracing", "source"),
    [(1, 12, "", "run.inp"), (2, 21, "trace\n", "."), (3, 21, "", "IN/xc,IN/st,run.inp,IN/ev")],
)
def test_growclust_relocates_with_its_sign_and_no_otc(scene, relocate, layout, sign, tracing, source):
    write_growclust(scene, layout, sign, tracing=tracing)
    run = relocate(source)
    events = relocated(run)
    assert len(events) == 12
    assert scene.error_m(events) < 10
    assert "sign" not in "".join(run.warnings())
    assert read(source).supplied.model == Path("run.inp")


def test_without_its_control_file_the_sign_is_assumed_and_checked(scene, relocate, caplog):
    write_growclust(scene, sign=21)
    run = relocate("IN")
    assert "sign disagrees" in run.err
    with caplog.at_level("INFO", "rtdd"):
        read("IN")
    assert "tdif_fmt 12" in caplog.text


@pytest.mark.parametrize(
    ("formats", "words"),
    [
        ((0, 2, 1), ["line 2", "evlist_fmt", "fixed-width"]),
        ((1, 0, 1), ["line 5", "stlist_fmt"]),
        ((1, 2, 0), ["line 8", "binary"]),
        ((2, 2, 1), ["format 1", "evlist_fmt is 2"]),
    ],
)
def test_formats_that_cannot_be_read(scene, relocate, formats, words):
    write_growclust(scene, formats=formats)
    relocate(".").refused(*words)


def test_networks_before_the_stations(scene):
    write_growclust(scene)
    for path in (Path("IN/st"), Path("IN/xc")):
        path.write_text(path.read_text().replace("ST0", "XX ST0"))
    assert len(times_for(read("run.inp"), None)) == 20 * len(PAIRS)


def test_the_named_times_come_first_and_several_files_add_up(scene):
    write_growclust(scene, sign=21)
    catalog = read("run.inp")
    own, other = times_for(catalog, None), times_for(catalog, Path(scene.write_dt_cc(PAIRS[:1])))
    assert other.time_s == pytest.approx(own.time_s[:20])
    assert times_for(catalog, Path("IN/xc")).time_s == pytest.approx(own.time_s)
    write_lists(scene)
    assert (
        len(times_for(read(["dt.cc", "event.dat", scene.write_dt_cc(PAIRS[1:3], path="b"), "station.dat"]), None)) == 60
    )


def test_dt_ct_gives_back_the_picks_and_their_weights(scene, relocate):
    write_lists(scene)
    times, catalog = write_dt_ct(scene), read("dt.ct,station.dat,event.dat")
    picks = catalog.picks
    columns = (catalog.events.id[picks.event], catalog.stations.codes.station[picks.station], picks.phase)
    keys = [(int(event), *rest) for event, *rest in zip(*(column.tolist() for column in columns), strict=True)]
    assert dict(zip(keys, catalog.travel_times_s(), strict=True)) == pytest.approx(times)
    assert picks.uncertainty_s == pytest.approx([0.02 / pick_weight(*key[:2]) for key in keys])
    assert scene.error_m(relocated(relocate("."))) < 20


@given(st.lists(st.sampled_from([0, 0.1, 0.25, 1]), min_size=3, max_size=20))
def test_one_triangle_settles_the_weights_of_a_chain(weights):
    picks = np.array([(0, 2), *((n, n + 1) for n in range(len(weights) - 1))]).T
    mean = np.array(weights, float)[picks].mean(axis=0)
    assert _weights(picks, mean, np.ones(len(mean), bool)) == pytest.approx(weights, abs=0.001)


@pytest.mark.parametrize(
    ("columns", "with_cc"),
    [
        (lambda a, b: (a - b, 0), False),
        (lambda a, b: (10 + a - b, 10), True),
        (lambda a, b: (a + 3600, b + 3600), False),
        (lambda a, b: (2 * a, a + b), False),
    ],
)
def test_columns_that_are_only_a_difference(scene, relocate, columns, with_cc):
    write_lists(scene)
    write_dt_ct(scene, columns)
    if with_cc:
        scene.write_dt_cc(PAIRS[::3])
    run = relocate(".")
    events = relocated(run)
    assert "not travel times" in run.err
    assert len(events) == 12
    assert scene.error_m(events) < 20


def test_noisy_differences_do_not_spoil_correlation_times(scene, relocate):
    random = np.random.default_rng(1)
    write_lists(scene)
    write_dt_ct(scene, lambda a, b: (a - b + random.normal(0, 0.03), 0))
    scene.write_dt_cc(PAIRS[::2])
    events = relocated(relocate("."))
    assert len(events) == 12
    assert scene.error_m(events) < 10


def test_a_working_folder_of_hypodd(scene, relocate):
    write_lists(scene)
    write_dt_ct(scene)
    Path("dt.cc.gz").write_bytes(gzip.compress(Path(scene.write_dt_cc(PAIRS, path="dt.cc.old")).read_bytes()))
    write_lists(scene, "cat", "out.growclust_cat", "station.sel")
    Path("event.sel").write_text(Path("event.dat").read_text().split("\n")[0])
    Path("hypoDD.sta").write_text("ST00 46.0 7.0 12.5 90.0 0 0 162 0 0.0 0.03 1\n")
    chosen = {"event.dat", "station.dat", "dt.ct", "dt.cc.gz"}
    assert {path.name for path in sources.catalog_files(".")} == chosen
    assert scene.error_m(relocated(relocate(".", out="."), ".")) < 10
    assert {path.name for path in sources.catalog_files(".")} == chosen

    for version, idat in (("", 1), ("hypoDD_2\n", 2), ("", 3)):
        Path("hypoDD.inp").write_text(version + HYPODD_INP.format("dt.cc", "dt.ct", idat))
        catalog = read(".")
        assert catalog.supplied.model == Path("hypoDD.inp")
        assert (len(catalog.picks), len(catalog.supplied.correlations)) == (240 * (idat > 1), idat % 2)


def test_what_lacks_is_named(scene, relocate):
    write_lists(scene)
    scene.write_dt_cc([(1, 2)])
    relocate("dt.cc,station.dat").refused("dt.cc", "no list of events")
    relocate("dt.cc,event.dat").refused("dt.cc", "no list of stations")
    Path("hypoDD.inp").write_text(HYPODD_INP.format("", "lost.ct", 2))
    relocate("hypoDD.inp").refused("hypoDD.inp, line 3", "lost.ct")


def test_no_picks_and_no_model(scene, cli):
    write_lists(scene)
    scene.write_dt_cc(PAIRS)
    run = cli("--reloc-catalog", ".", "--output-dir", "out", "--dump-diagnostics")
    assert len(relocated(run)) == 12
    assert "iasp91" in run.err
    assert "nan" not in run.err and "pickNoise" not in run.err
    Path("model.csv").write_text("depth,vp,vs\n0,6,3.5\n")
    assert scene.error_m(relocated(cli("--reloc-catalog", ".", "--output-dir", "out"))) < 10
    assert scene.error_m(rtdd.relocate(rtdd.read_catalog("dt.cc,event.dat,station.dat"), MODEL).events) < 10


@pytest.mark.parametrize(("target", "name"), [("growclust", ""), ("hypodd", "hypoDD.inp")])
def test_converted_folders_relocate_to_the_same_places(scene, folder, cli, relocate, target, name):
    times = ("--differential-times", scene.write_dt_cc(PAIRS))
    direct = relocated(relocate(folder, *times))
    assert cli("convert", folder, "--output", "there", "--to", target, "--velocity-model", MODEL, *times).status == 0
    back = relocated(relocate(Path("there", name), out="back"), "back")
    assert back.id.tolist() == direct.id.tolist()
    assert np.linalg.norm(scene.errors_m(back) - scene.errors_m(direct), axis=1).max() < 5
    assert np.linalg.norm(cartesian(back[PLACE]) - cartesian(direct[PLACE]), axis=1).max() < 0.1
    if target == "hypodd":
        catalog = read("there")  # its phase file comes first
        assert (len(catalog.picks), catalog.supplied.paths) == (240, [])


def test_the_growclust_sample(reference):
    catalog = read(reference / "catalogs/growclust")
    times = times_for(catalog, None)
    assert (len(catalog.events), len(catalog.picks), len(catalog.stations)) == (60, 0, 49)
    assert catalog.events.time.to_datetime64()[0] == np.datetime64("2016-10-14T00:00:09.090")
    assert catalog.events.place[0] == pytest.approx([42.8125, 13.2140, 6.27])
    assert (len(times), len(set(times.pair_keys()))) == (816, 256)  # the other 293 headers have no times
    assert catalog.events.id[np.array([times.event1[0], times.event2[0]])].tolist() == ["1", "15"]
    assert catalog.stations.codes.station.text(times.station[0]) == "MC2"
    assert (times.wave[0], times.time_s[0], times.weight[0]) == pytest.approx((1, 0.03, 0.63))


def test_calaveras_dt_ct_has_the_picks_of_its_phase_file(reference):
    folder = reference / "hypodd/calaveras"
    keys = ["eventId", "stationCode", "type"]
    recovered, original = (
        rtdd.read_catalog([folder / "station.dat", *(folder / name for name in names)]).picks.drop_duplicates(keys)
        for names in (["dt.ct", "event.dat"], ["Calaveras.pha"])
    )
    both = recovered.merge(original, on=keys)
    assert len(both) > 0.99 * len(recovered) > 0.8 * len(original)
    assert ((both.isotime_x - both.isotime_y).dt.total_seconds().abs() < 0.011).mean() > 0.999
    assert np.isclose(both.lowerUncertainty_x, both.lowerUncertainty_y).mean() > 0.95
