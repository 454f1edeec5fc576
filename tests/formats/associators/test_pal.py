import pytest

from rtdd.formats import registry
from rtdd.support.errors import InputError

STATIONS = "XX.A,10.5,-20.25,100.0,1e8\nXX.LONGERNAME,10.75,-20.5,-250,1e8\n"
PICKS = (
    "XX.A,2021-03-04T00:00:01.250000Z,2021-03-04T00:00:03.500000Z,1.5e-07,12.5\n"
    "XX.LONGERNAME,-1,2021-03-04T00:00:04.000000Z,-1,3.0\n",
    "XX.A,2021-03-04T05:00:02.000000Z,-1,2.5e-07,8.0\n",
)


def phases(first, second):
    return f"{first}\n{PICKS[0]}{second}\n{PICKS[1]}"


RAW = phases("2021-03-03T23:59:59.100000Z,10.1,-20.1,9,1.5,0.3", "2021-03-04T05:00:00.100000Z,10.2,-20.2,5,nan,1.0")
LOCATED = phases("20210303235959.25,10.11,-20.11,8.5,1.50,7", "20210304045960.00,10.21,-20.21,4.5,nan,3")
FILES = {"x.sta": STATIONS, "x_full.pha": LOCATED}


def test_a_located_file(read, plain, caplog):
    assert plain(catalog := read(FILES)) == (
        [
            ("7", "2021-03-03T23:59:59.250000", [10.11, -20.11, 8.5]),
            ("3", "2021-03-04T05:00:00.000000", [10.21, -20.21, 4.5]),
        ],
        [
            ("P at XX.A for event 7", "2021-03-04T00:00:01.250000", [10.5, -20.25, -0.1]),
            ("S at XX.A for event 7", "2021-03-04T00:00:03.500000", [10.5, -20.25, -0.1]),
            ("S at XX.LONGERNAME for event 7", "2021-03-04T00:00:04.000000", [10.75, -20.5, 0.25]),
            ("P at XX.A for event 3", "2021-03-04T05:00:02.000000", [10.5, -20.25, -0.1]),
        ],
    )
    assert catalog.picks.extra.text("amplitude").to_pylist() == ["1.5e-07", "1.5e-07", "-1", "2.5e-07"]
    assert "grd_ele" in caplog.text


def test_raw_days_are_numbered_through(read_folder, caplog):
    days = {"phase_1.dat": RAW, "phase_2.dat": RAW.replace("2021-03", "2021-04")}
    catalog = read_folder({"station.dat": STATIONS, **days, "catalog_1.dat": RAW.partition("\n")[0]})
    assert catalog.events.id.tolist() == ["1", "2", "3", "4"]
    assert catalog.travel_times_s() == pytest.approx([2.15, 4.4, 4.9, 1.9] * 2)
    assert "grd_ele" not in caplog.text


def test_a_folder_of_all_stages_gives_the_located_one(read_folder, read, plain):
    short = LOCATED.replace(",7\n", "\n").replace(",3\n", "\n")
    others = {"phase_1.dat": RAW, "x.pha": short, "copy_full.pha": LOCATED, "x.ctlg": short.partition("\n")[0]}
    assert plain(read_folder(FILES | others)) == plain(read(FILES))


def test_a_list_of_events(write):
    events = registry.read_events(write({"x.ctlg": "20210303235959.25,10.11,339.5,8.5,1.50\n"}))
    assert (events.place.tolist(), events.magnitude.tolist()) == ([[10.11, -20.5, 8.5]], [1.5])


@pytest.mark.parametrize("rest", ["", ",1,2,3", ",1,2,3,2008/03/14,3000/01/01", ",1,2008/03/14,2009/01/01"])
def test_station_formats_agree(read, plain, rest):
    assert plain(read(FILES | {"x.sta": STATIONS.replace(",1e8", rest)})) == plain(read(FILES))


@pytest.mark.parametrize("gains", ["1", "1,2,3"])
def test_a_station_that_moved(read, gains):
    stations = (
        f"XX.A,10.5,-20,0,{gains},2020/01/01,2021-03-04T02:00\nXX.A,11.5,-20,0,{gains},2021-03-04T02:00,3000/01/01"
    )
    catalog = read(FILES | {"x.sta": stations})
    assert catalog.stations.latitude[catalog.picks.station].tolist() == [10.5, 10.5, 11.5]


def test_any_saving(read, plain, saving):
    assert plain(read({name: saving(text) for name, text in FILES.items()})) == plain(read(FILES))


@pytest.mark.parametrize(
    "typed",
    [
        lambda text: text.replace(",", " , "),
        lambda text: text.replace("\n", ",,\n"),
        lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"')[:-1],
        lambda text: text.replace(",", ";").replace(".", ",").replace("XX,", "XX."),
        lambda text: text.replace(",", "\t"),
    ],
)
def test_from_a_spreadsheet(read, plain, typed):
    assert plain(read({name: typed(text) for name, text in FILES.items()})) == plain(read(FILES))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x_full.pha", LOCATED.replace("03.500000Z", "xx"), "line 2: P or S time: found '2021-03-04T00:00:xx'"),
        ("x_full.pha", LOCATED.replace("20210304045960", "20211304045960"), "line 4: time: found"),
        ("x_full.pha", LOCATED.replace("10.21", "ten"), "line 4: latitude: found 'ten'"),
        ("x_full.pha", LOCATED.replace(",3\n", ",7\n").replace("0304045960", "0304000500"), "id '7' is repeated"),
        ("x_full.pha", LOCATED.replace(",3.0\n", ",3.0"), "line 3: .*joined"),
        ("x_full.pha", LOCATED[:-22], "line 5: .*cut off"),
        ("phase_1.dat", RAW, "repeats .*only one stage"),
        ("x.sta", STATIONS + "XX.A,10.6,-20.25,100,1\n", "line 3: station XX.A lies"),
        ("x.sta", "XX.A,10.6,-20.25,100,1,1,1,soon,3000/01/01\n", "line 1: start: found 'soon'"),
    ],
)
def test_bad_input(read, name, text, message):
    with pytest.raises(InputError, match=message):
        read(FILES | {name: text})
