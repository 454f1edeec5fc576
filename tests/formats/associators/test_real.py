import numpy as np
import pytest

from rtdd.formats import registry
from rtdd.formats.associators import real
from rtdd.formats.readers import InputFile
from rtdd.support.errors import InputError

STATIONS = "135.5 34.25 HI N.IKWH EHZ 0.125\n225.0 -34.5 NA 0123 HHZ -1.5\n"
PHASES = """\
    1   2020 01 31 23:59:58.500    86398.500  0.1200 34.1000 135.2000   6.00   -inf   nan   1   1   2   1 120.50
   HI   N.IKWH     P   86401.2500    2.7500 1.00e-02  0.0100   0.5000  10.0000
   NA     0123     S   86403.0000    4.5000 0.00e+00 -0.0200  21.5000  20.0000
    2   2020 01 32 00:10:00.000    87000.000  0.2200 34.2000 135.3000   8.00  1.250 0.100   1   0   1   0  90.00
   HI   N.IKWH     P   87002.0000    2.0000 1.00e-02  0.0100   0.1000  10.0000
"""
NEXT = PHASES.replace("2020 01 31", "2020 03 04").replace("2020 01 32", "2020 03 05")
REFINED = """\
2020 01 31 23 59 58.750 34.1100 135.2100   5.500  0.00    4 120.500  0.050      1
2020 01 32 00 09 59.900 34.2100 135.3100   7.500  1.25    4  90.000  0.060      2
"""
FILES = {"station.dat": STATIONS, "phase_sel.txt": PHASES}


def test_times_run_past_midnight_and_the_end_of_the_month(read, plain):
    assert plain(catalog := read(FILES)) == (
        [("1", "2020-01-31T23:59:58.500000", [34.1, 135.2, 6]), ("2", "2020-02-01T00:10:00.000000", [34.2, 135.3, 8])],
        [
            ("P at HI.N.IKWH for event 1", "2020-02-01T00:00:01.250000", [34.25, 135.5, -0.125]),
            ("S at NA.0123 for event 1", "2020-02-01T00:00:03.000000", [-34.5, -135, 1.5]),
            ("P at HI.N.IKWH for event 2", "2020-02-01T00:10:02.000000", [34.25, 135.5, -0.125]),
        ],
    )
    assert catalog.picks.uncertainty_s == pytest.approx([0.04, 0.02, 0.2])
    assert catalog.events.extra.text("real_gap_deg").to_pylist() == ["120.5", "90"]


@pytest.mark.parametrize(
    ("clock", "seconds", "travel_s"), [("00:00:-1.500", -1.5, 3.5), ("23:59:60.000", 86_400, 2), ("00:00:00.000", 0, 2)]
)
def test_origins_at_the_ends_of_the_day_in_the_oldest_layout(read, clock, seconds, travel_s):
    phases = f"1 2020 01 05 {clock} {seconds} 0.1 34.1 135.2 6\nHI N.IKWH P {seconds + travel_s} {travel_s} 0 0.1\n"
    catalog = read(FILES | {"phase_sel.txt": phases})
    assert catalog.events.time.epoch_s()[0] == np.datetime64("2020-01-05", "s").astype(int) + seconds
    assert catalog.travel_times_s().tolist() == [travel_s]
    assert np.isnan([*catalog.picks.uncertainty_s, *catalog.events.magnitude]).all()


@pytest.mark.parametrize("none", ["-inf", "nan", "-nan", "-100.000"])
def test_no_magnitude(read, none):
    magnitude = read(FILES | {"phase_sel.txt": PHASES.replace("-inf", none)}).events.magnitude
    assert np.array_equal(magnitude, [np.nan, 1.25], equal_nan=True)


def test_a_weight_of_zero_is_counted(read, caplog):
    assert len(read(FILES | {"phase_sel.txt": PHASES.replace("0.5000  10", "0.0000  10")}).picks) == 2
    assert "1 pick left out: the weight is 0" in caplog.text


def test_days_are_the_same_joined_or_apart(read, read_folder, plain):
    apart = read_folder({"station.dat": STATIONS, "a/phase_sel.txt": PHASES, "b/phase_sel.txt": NEXT})
    assert plain(read(FILES | {"phase_sel.txt": PHASES + NEXT})) == plain(apart)
    assert len(set(apart.events.id.tolist())) == 4
    assert apart.events.extra.text("input_id").to_pylist() == ["1", "2", "1", "2"]
    assert apart.travel_times_s().tolist() == [2.75, 4.5, 2] * 2


def test_refined_locations_go_by_number_and_time(read, caplog):
    later = REFINED.replace("2020 01 31", "2020 03 04").replace("5.500", "3.000").splitlines(keepends=True)[0]
    catalog = read(FILES | {"phase_sel.txt": PHASES + NEXT, "hypolocSA.dat": later + REFINED})
    assert catalog.events.place[:, 2].tolist() == [5.5, 7.5, 3]
    assert catalog.travel_times_s() == pytest.approx([2.5, 4.25, 2.1, 2.5, 4.25])
    assert np.isnan(catalog.events.magnitude[0])
    assert "1 event left out: no refined location" in caplog.text


def test_a_folder_as_real_leaves_it(read_folder, caplog):
    hypodd = "# 2020 01 31 23 59 58.750 34.11 135.21 5.5 0.00 0 0 0 1\nN.IKWH 2.5 1 P\n"
    events = "".join(line for line in PHASES.splitlines(keepends=True) if ":" in line)
    catalog = read_folder(FILES | {"hypolocSA.dat": REFINED, "hypophase.dat": hypodd, "catalog_sel.txt": events})
    assert (catalog.events.place[:, 2].tolist(), len(catalog.picks)) == ([6, 8], 3)
    assert "hypolocSA.dat too" in caplog.text


def test_growclusts_events_are_not_taken(write):
    (path,) = write({"evlist.txt": "2020 1 31 23 59 58.75 34.11 135.21 5.5 1.0 0 0.000 0.000 1\n"})
    assert registry.reader_of(InputFile(path)) not in real.READERS


def test_any_saving(read, plain, saving):
    files = FILES | {"hypolocSA.dat": REFINED}
    saved = {name: saving(text.replace("   ", "\t")) for name, text in reversed(files.items())}
    assert plain(read(saved)) == plain(read(files))


def test_lost_picks_are_noticed(read, caplog):
    read(FILES | {"phase_sel.txt": PHASES[: PHASES.rindex("   HI")]})
    assert "line 4 has 0, not 1" in caplog.text


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("phase_sel.txt", PHASES.replace("87002.0000", "87o02"), "line 5: seconds of day: found '87o02'"),
        ("phase_sel.txt", PHASES.replace("34.2000 135.3", "135.3 34.2"), "line 4: latitude: found 135.3"),
        ("phase_sel.txt", PHASES.replace("87000.000", "83400.000"), "line 4: seconds of day.*same time"),
        ("phase_sel.txt", PHASES[:-13], "line 5: .*cut off"),
        ("phase_sel.txt", PHASES.replace("0.1000  10", "-0.100  10"), "line 5: found a weight of -0.1"),
        ("phase_sel.txt", PHASES + "3 2020 01 32 00:11:00.0 87060\n", "line 6: phase: found '01'"),
        ("copy.txt", PHASES, "repeats .*line 1"),
        ("station.dat", STATIONS.replace("0.125", "125"), "line 1: elevation: .*metres"),
        ("station.dat", STATIONS.replace("135.5 34.25", "34.25 135.5"), "line 1: latitude: .*longitude comes first"),
        ("hypolocSA.dat", REFINED.replace("2020", "2021"), "line 1: .*same runs"),
        ("hypolocSA.dat", REFINED * 2, "line 3 repeats .*line 1"),
    ],
)
def test_bad_input(read, name, text, message):
    with pytest.raises(InputError, match=message):
        read(FILES | {name: text})
