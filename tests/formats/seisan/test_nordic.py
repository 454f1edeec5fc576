import logging
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest

import rtdd
from rtdd.formats import registry
from tests.formats.fixed_column_files import WAYS, as_text

STATIONS = """\
RESET TEST(02)=500.0

  ÅSK 6030.00N  515.00E  50
 BAS1760 6000S170  600W1216  0.12
- DEEP6000.00N  500.00E2500
  ÅSK 6100.00N  500.00E  50

  6.2       0.0
  8.05     31.0      N

15.0 1000.1500. 1.74
BER
"""
NORDIC2 = " STAT COM NTLO IPHASE   W HHMM SS.SSS   PAR1  PAR2 AGA OPE  AIN  RES W  DIS CAZ7"
P = " BAS17SZ IP       1200 12.50"


def card(text, kind):
    return text.ljust(79) + kind


def event(*lines, clock="1200 10.0", place=" 60.100   5.400 13.9", own_id="20210103120010"):
    head = [card(f" 2021  1 3 {clock} LQ{place}  BER 17 .60         1.2LBER", "1")]
    head += [card(" ACTION:NEW".ljust(57) + f"ID:{own_id} L", "I")] * bool(own_id)
    return "\n".join([*head, *lines, "", ""])


def write(tmp_path, files):
    for name, text in {"STATION0.HYP": STATIONS, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path


@pytest.fixture
def read(tmp_path, caplog):
    caplog.set_level(logging.INFO, "rtdd")
    return lambda text=None, **files: registry.read(
        registry.find_in(write(tmp_path, files | ({"select.out": text} if text else {})))
    )


def moment(times, row=0):
    return pd.Timestamp(times.to_datetime64()[row])


@pytest.mark.parametrize(
    ("name", "events", "picks", "origin", "place", "pick"),
    [
        ("nordic", 50, 443 - 10, "2013-09-01 04:11:15.7", (-43.34, 170.376, 8.5), ("GCSZ", "P", 1.54)),
        ("nordic2", 1, 33 - 2 - 1, "2021-01-03 03:45:23.9", (60.109, 5.402, 13.9), ("BAS17", "P", 3.07)),
        ("highaccuracy", 1, 7, "2015-04-24 15:25:37.676", (37.29242, -32.26983, 1.969), ("LSVCI", "Pg", 0.716)),
        ("over_day", 1, 3, "2016-09-11 23:59:54.9", (-37.345, 178.756, 25), ("FOZ", "P", 8.43)),
        ("long_phase", 1, 1, "2010-11-26 01:28:45.1", (37.324, -32.293, 2), ("LSd1", "PKiKP", 1.759)),
    ],
)
def test_samples(reference, tmp_path, name, events, picks, origin, place, pick):
    """Picks of weight 4, and those at REIN, which is not among the stations, are taken off the counts."""
    if (folder := reference / "catalogs" / name).is_dir():
        catalog = registry.read(registry.find_in(folder))
        assert catalog.supplied.model == folder / "STATION0.HYP"
    else:
        codes = ("LSVCI", "LSVNI", "LSVSI", "LSVWI", "FOZ", "LBZ", "WVZ", "LSd1")
        (tmp_path / "stations").write_text("".join(f" {code:5}3700.00N 3200.00W   0\n" for code in codes))
        catalog = registry.read([folder.parent / f"nordic-cases/sfile_{name}", tmp_path / "stations"])
        assert catalog.supplied.model is None
    assert (len(catalog.events), len(catalog.picks)) == (events, picks)
    assert moment(catalog.events.time) == pd.Timestamp(origin)
    assert catalog.events.place[0] == pytest.approx(place, abs=1e-9)
    station = catalog.stations.codes.station.text(catalog.picks.station[0])
    assert (station, catalog.picks.phase.text(0), round(catalog.travel_times_s()[0], 6)) == pick


def test_the_sample_has_the_picks_that_obspy_finds_and_relocates(reference, cli):
    folder = reference / "catalogs/nordic"
    catalog = registry.read(registry.find_in(folder))
    theirs = [
        pick.time.timestamp
        for one in obspy.read_events(folder / "select.out", "NORDIC")
        for pick in one.picks
        if pick.phase_hint in ("P", "S") and pick.get("extra", {}).get("nordic_pick_weight", {}).get("value") != "4"
    ]
    assert catalog.picks.time.epoch_s() == pytest.approx(theirs, abs=1e-6, rel=0)
    assert catalog.stations.place[0] == pytest.approx([-43.316, 170.32673, -0.21], abs=1e-5)
    run = cli("--reloc-catalog", folder, "--output-dir", "out")
    assert any("TEST(40)" in line and "1,590 m" in line for line in run.warnings())
    assert len(pd.read_csv("out/reloc-event.csv")) > 25


def test_stations(read, caplog):
    stations = read(event(P)).stations
    assert stations.codes.station.tolist() == ["ÅSK", "BAS17", "DEEP"]
    assert stations.place == pytest.approx(np.array([[60.5, 5.25, -0.05], [-60.1, -170.01, -1.216], [60, 5, 2.5]]))
    assert "1 station listed again" in caplog.text
    assert "delays of 1 station are not applied" in caplog.text
    assert "TEST(40)" not in caplog.text


def test_weights_and_lines_that_are_no_arrivals(read, caplog):
    lines = [f" BAS17SZ IP   {code}   1200 12.50" for code in " 01234"]
    lines += [" BAS17SZ2EPKiKP   1200 13.00", " BAS17SZ4EPKiKP   1200 13.00", " BAS17SZ  IAML    1200 14.00"]
    lines += [" BAS17SZ  IAMs_20 1200 14.00", " DEEP SZ IP   9   1200 12.50", " DEEP SZ IS       1200 14.50"]
    catalog = read(event(*lines, " ÅSK  SZ IP"))
    assert 0.02 / catalog.picks.uncertainty_s == pytest.approx([1, 1, 0.75, 0.5, 0.25, 0.5])
    for words in ("2 lines of amplitudes", "2 picks left out: weight code 9", "2 picks left out: a weight", "no time"):
        assert words in caplog.text
    assert catalog.events.magnitude.tolist() == [1.2]
    assert catalog.events.extra.text("magnitude_type").to_pylist() == ["L"]


@pytest.mark.parametrize(
    ("origin", "pick", "travel_s"),
    [
        ("2359 58.0", "2400  1.00", 3),
        ("2359 58.0", " 0 0  1.00", 3),
        ("2359 60.0", "2359 61.00", 1),
        ("0000  1.0", "2400  3.00", 2),
        ("1200 10.0", "1159 100.24", 30.24),
        ("1200 10.0", "120012.345 129", 2.345),
    ],
)
def test_midnight_and_long_seconds(read, origin, pick, travel_s):
    assert read(event(f" BAS17SZ IP       {pick}", clock=origin)).travel_times_s() == pytest.approx([travel_s])


def test_both_layouts_in_one_file_share_their_stations(read):
    newer = " BAS17HHZ NS00 IPn      2A1200 12.345"
    catalog = read(event(P) + event(NORDIC2, newer, own_id="2") + event(newer, own_id="3"))
    assert {catalog.stations.codes.name(row) for row in catalog.picks.station} == {"NS.BAS17.00"}
    assert catalog.travel_times_s() == pytest.approx([2.5, 2.345, 2.345])
    assert catalog.picks.channel.tolist() == ["", "HHZ", "HHZ"]
    assert catalog.picks.phase.tolist() == ["P", "Pn", "Pn"]
    assert catalog.picks.uncertainty_s.tolist() == [0.02, 0.04, 0.04]


def test_only_the_first_solution_and_its_h_line_count(read, caplog):
    other = card(" 2021  1 3 1200 11.0 L  61.000   5.000 10.0  ISC", "1")
    own_h = card(" 2021  1 3 1200  9.987  60.10042    5.39961   13.912", "H")
    other_h = card(" 2021  1 3 1200 11.012  61.00010    5.00010   10.010", "H")
    events = read(event(other, other_h, own_h, P) + event(other, other_h, P, own_id="2")).events
    assert events.place.tolist() == [[60.10042, 5.39961, 13.912], [60.1, 5.4, 13.9]]
    assert moment(events.time) == pd.Timestamp("2021-01-03 12:00:09.987")
    assert "H line is not used for 1 event" in caplog.text


def test_ids_and_events_with_no_location(read, caplog):
    catalog = read(event(P) + event(P, place=" " * 20) + event(P).rstrip() + "\n" + event(P, own_id=""))
    assert catalog.events.id.tolist() == ["20210103120010", "20210103120010-2", "4"]
    assert catalog.picks.event.tolist() == [0, 1, 2]
    assert "1 event left out: no location" in caplog.text


def test_a_database_with_copies_and_deleted_events(read, caplog):
    first, second = event(P), event(P, clock="1200 11.0", own_id="20210103120011")
    files = {"REA/TEST_/2021/01/a": first, "REA/TEST_/2021/01/b": second, "REA/TEST_/2021/01/c.out": first + second}
    files |= {"REA/DELET/2021/01/d": event(P, own_id="9"), "REA/TEST_/2021/01/hyp.out": event(P, clock="1200  9.0")}
    assert read(**files).events.id.tolist() == ["20210103120010", "20210103120011"]
    assert "2 events passed over" in caplog.text


def test_two_solutions_in_two_files_are_refused(read):
    with pytest.raises(rtdd.InputError, match="found event 20210103120010 again, with another origin"):
        read(event(P) + event(P, own_id="2"), other=event(P, clock="1200  9.0"))


def test_a_compact_file_is_a_list_of_events(tmp_path):
    (tmp_path / "compact").write_text("".join(event(clock=f"120{n} 10.0", own_id="")[:81] for n in range(3)))
    assert registry.read_events([tmp_path / "compact"]).id.tolist() == ["1", "2", "3"]


def test_a_remark_in_utf8_may_count_bytes(read):
    assert len(read(event(" Bjørnafjorden, 12 km north of Tysnes".ljust(78) + "3", P)).picks) == 1


@pytest.mark.parametrize("way", WAYS)
def test_ordinary_ways_of_saving(tmp_path, way):
    text = event(card(" Bjørnafjorden", "3"), " ÅSK  SZ IS   2   1200 14.25".ljust(80), P) + event(P, own_id="2")
    clean = rtdd.read_catalog(write(tmp_path, {"select.out": text}))
    assert len(clean.picks) == 3
    for path in tmp_path.iterdir():
        path.write_bytes(WAYS[way](path.read_text("utf-8")))
    assert as_text(rtdd.read_catalog(tmp_path)) == as_text(clean)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (event(P.replace("12.50", "12,50")), "line 3: the second in columns 23-29: found '12,50'"),
        (event(P.replace("1200", "1275")), "line 3: the minute in columns 21-22: found '75'"),
        (event(P, place=" 95.100   5.400 13.9"), "line 1: the latitude in columns 24-30"),
        (event(P).replace(" 1 3", " 230"), "line 1: the day in columns 9-10: found '30', expected a day of month 2"),
        (event(P) + card(" A remark", "3"), "line 5: found .* after a blank line"),
        (event(P) + P, "line 5: the year in columns 2-5"),
        (event(P)[:-5], "line 3: .* is the file cut off"),
        (event(P, place=" " * 20), "none with a latitude"),
    ],
)
def test_bad_input(read, text, message):
    with pytest.raises(rtdd.InputError, match=f"select.out.*{message}"):
        read(text)


def test_no_other_sample_is_taken(reference):
    for path in filter(Path.is_file, (reference / "catalogs").rglob("*")):
        name = getattr(registry.reader_of(registry.InputFile(path)), "name", "")
        assert (name in ("a Nordic file", "SEISAN stations")) == ("nordic" in path.parent.name), path
        assert ("VELEST" in name) == (path.parent.name == "velest" and path.suffix != ".mod"), path
