"""Picks in the headers of SAC files, which ObsPy writes."""

import logging
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime
from obspy.io.sac import SACTrace

from rtdd.formats import registry
from rtdd.support.errors import InputError

USUAL = {"nzyear": 2020, "nzjday": 60, "nzhour": 23, "nzmin": 59, "nzsec": 50, "nzmsec": 250, "iztype": "ib", "o": 5.0}
USUAL |= {"evla": 35.7, "evlo": 242.5, "evdp": 8.0, "stla": 35.9, "stlo": -117.5, "stel": 700.0}
USUAL |= {"knetwk": "CI", "kstnm": "AAA", "kcmpnm": "HHZ", "delta": 0.005}


@pytest.fixture(autouse=True)
def logged(caplog):
    caplog.set_level(logging.INFO, "rtdd")


def write(name, order="little", **header):
    (path := Path("sac", name)).parent.mkdir(parents=True, exist_ok=True)
    header = {key: value for key, value in (USUAL | header).items() if value is not None}
    SACTrace(data=np.ones(4, np.float32), **header).write(str(path), byteorder=order)
    return path


def read():
    return registry.read(registry.find_in(Path("sac")))


def picks():
    catalog = read()
    return list(zip(catalog.picks.phase.tolist(), catalog.travel_times_s().round(4).tolist(), strict=True))


@pytest.mark.parametrize("order", ["little", "big"])
def test_the_header_gives_event_station_and_picks(order):
    write("z", order, a=9.0, ka="IPU0", t3=12.0, kt3="ES 2", kevnm="a long name 7", mag=2.1, stdp=100.0, khole="00")
    catalog = read()
    assert (catalog.events.id.tolist(), catalog.events.magnitude.tolist()) == (["a long name 7"], [2.1])
    assert str(catalog.events.time.to_datetime64()[0]) == "2020-02-29T23:59:55.250000"
    assert catalog.events.place.tolist() == [[35.7, -117.5, 8]]
    assert (catalog.stations.codes.name(0), catalog.stations.place.tolist()) == ("CI.AAA.00", [[35.9, -117.5, -0.6]])
    assert (picks(), catalog.picks.uncertainty_s.tolist()) == ([("P", 4), ("S", 7)], [0.02, 0.04])


def test_version_7_has_times_of_double_precision():
    origin_s, pick_s = 80_000.001, 80_004.1234
    data = bytearray((path := write("z", o=origin_s, a=pick_s)).read_bytes())
    struct.pack_into("<i", data, 304, 7)
    path.write_bytes(data + struct.pack("<22d", 0.005, 0, 0.015, origin_s, pick_s, *[-12345] * 17))
    assert picks() == [("P", 4.1224)]


def test_components_give_one_pick_whatever_their_reference_times(caplog):
    write("z", a=9.0, t0=12.5)
    write("n", a=4.0, t0=7.0, o=None, iztype="io", nzsec=55, kcmpnm="HHN")
    write("e", kcmpnm="HHE")
    assert sorted(picks()) == [("P", 4), ("S", 7)]
    assert "1 pick left out: another component" in caplog.text


@pytest.mark.parametrize(
    ("header", "said"),
    [
        ({"a": 9.0, "t0": 12.0}, "a is taken as P and t0 is taken as S"),
        ({"t0": 9.0, "t1": 12.0}, "t0 is taken as P and t1 is taken as S"),
        ({"t1": 9.0, "t2": 12.0}, "t1 is taken as P and t2 is taken as S"),
        ({"a": 9.0, "t1": 9.1, "t2": 12.0}, "1 pick left out: no label"),
        ({"a": 9.0, "t0": 12.0, "t1": 20.0, "kt1": "PcP", "t2": 9.5, "kt2": "pP"}, "2 picks left out: the label"),
        ({"a": 9.0, "t0": 12.0, "t1": 9.2, "kt1": "Pn", "user1": 1000.0}, "TauP"),
        ({"t1": 9.0, "kt1": "P", "user1": 0.9, "t2": 12.0, "kt2": "S", "user2": 25.0}, "S picks are from t2"),
        ({"a": 9.0, "t0": 12.0, "t1": 9.5, "kt1": "EPn4"}, "weight code 4"),
    ],
)
def test_labels_and_their_lack(caplog, header, said):
    write("z", **header)
    assert picks() == [("P", 4), ("S", 7)]
    assert said in caplog.text


def test_predictions_do_not_stand_in_where_nothing_was_picked(caplog):
    predicted = {"t1": 9.2, "kt1": "P", "t2": 12.2, "kt2": "S"}
    write("a", a=9.0, **predicted)
    write("b", kstnm="BBB", **predicted)
    assert picks() == [("P", 4)]
    assert "4 picks left out: likely predictions" in caplog.text


def test_predictions_alone_are_refused():
    write("a", t1=9.2, kt1="p", user1=1000.0)
    with pytest.raises(InputError, match="only predicted times"):
        read()


@pytest.mark.parametrize("metres", [8000.0, 300.0])
def test_a_depth_that_cannot_be_km_is_in_metres(caplog, metres):
    write("a", a=9.0, evdp=metres)
    assert read().events.place[0, 2] == metres / 1000
    assert "evdp is taken as metres" in caplog.text
    for hour in (1, 2):
        write(f"km{hour}", a=9.0, nzhour=hour)
    with pytest.raises(InputError, match="sac/a: evdp"):
        read()


def test_ids_are_the_folders_or_else_the_origin_times():
    write("one/a", a=9.0, nzhour=1)
    write("two/a", a=9.0)
    assert read().events.id.tolist() == ["one", "two"]
    write("two/b", a=9.0, nzhour=2)
    assert read().events.id.text(0) == "20200229T015955.250"


def test_a_station_file_wins_and_a_moved_station_is_two():
    write("a", a=9.0)
    write("b", a=9.0, nzhour=1, stla=36.0)
    assert sorted(read().stations.latitude) == [35.9, 36]
    Path("sac/station.dat").write_text("AAA 35.5 -117 0\n")
    assert read().stations.latitude.tolist() == [35.5]


def test_waveforms_beside_another_catalog_are_no_rival(scene):
    write("origin only")
    write("picks only", a=9.0, evla=None)
    with pytest.raises(InputError, match=r"found no catalog.*a waveform without picks"):
        read()
    for name, table in zip("xyz", scene.tables, strict=True):
        table.to_csv(f"sac/{name}.csv", index=False)
    assert len(read().events) == len(scene.events)


@pytest.mark.parametrize(("header", "name"), [({"stla": 135.0}, "stla"), ({"kstnm": None}, "kstnm")])
def test_a_bad_header_is_named(header, name):
    write("a", a=9.0, **header)
    with pytest.raises(InputError, match=f"sac/a: {name}: found"):
        read()


def test_a_folder_relocates_like_its_tables(scene, folder, relocate):
    events, stations = scene.events.set_index("id"), scene.stations.set_index("stationCode")
    for (event, code), rows in scene.picks.groupby(["eventId", "stationCode"]):
        source, site = events.loc[event], stations.loc[code]
        origin = UTCDateTime(source.isotime)
        start = origin.replace(microsecond=0)
        clock = zip(USUAL, (start.year, start.julday, start.hour, start.minute, start.second, 0), strict=False)
        times = {{"P": "a", "S": "t0"}[row.type]: UTCDateTime(row.isotime) - start for row in rows.itertuples()}
        place = {"evla": source.latitude, "evlo": source.longitude, "evdp": source.depth, "o": origin - start}
        place |= {"stla": site.latitude, "stlo": site.longitude, "stel": site.elevation}
        write(f"{event}/{code}", kstnm=code, **dict(clock), **times, **place)
    assert (relocate(folder, out="first").status, relocate("sac").status) == (0, 0)
    first, second = (pd.read_csv(f"{name}/reloc-event.csv") for name in ("first", "out"))
    assert len(second) == len(events)
    assert scene.error_m(second) == pytest.approx(scene.error_m(first), abs=1)
