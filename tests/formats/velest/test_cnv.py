import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from rtdd.formats import registry
from tests.formats.fixed_column_files import MODEL, WAYS, as_text, assert_round_trip, awkward_scene

STATIONS = """\
(a6,f7.4,a1,1x,f8.4,a1,1x,i4,1x,i1,1x,i3,1x,2(f5.2,2x))
AB    42.9773S  13.3528W 1200 1   1  0.00  -0.10
1214  42.5792N 112.7657E -300 1   2  0.00   0.00
LONGER 425000N  13.0000E    0 1   3  0.00   0.00

Notes follow the blank line.
"""
INPUT = "98 1 2  3 4  5.60 42.8085S  13.2121W   16.63   1.50\n"
OUTPUT = "98 1 2  3 4  5.90 42.8000S  13.2000W  -0.63   1.50     26      0.21\n"
PICKS = "AB  P0  1.441214S1107.91\n\n"
LATER = "050102 2359 59.00 42.8085N 113.2121E   6.63   0.01\n" + PICKS


@pytest.fixture
def read(tmp_path, caplog):
    def read(text, **files):
        for name, content in {"a.cnv": text, "net.sta": STATIONS, **files}.items():
            (tmp_path / name).write_text(content)
        return registry.read(registry.find_in(tmp_path))

    caplog.set_level(logging.INFO, "rtdd")
    return read


def test_the_sample(reference, cli):
    folder = reference / "catalogs/velest"
    catalog = registry.read(registry.find_in(folder))
    assert (len(catalog.events), len(catalog.picks)) == (60, 1791)
    assert catalog.events.time.to_datetime64()[0] == np.datetime64("2016-10-14T00:00:09.15")
    assert catalog.events.place[0].tolist() == [42.8085, 13.2121, 6.63]
    assert catalog.events.magnitude[0] == 0.01
    assert catalog.describe_pick(0) == "P at 1214 for event 1"
    assert catalog.picks.time.to_datetime64()[0] == np.datetime64("2016-10-14T00:00:10.59")
    assert not catalog.stations.elevation_m.any()
    assert catalog.supplied.model == folder / "italy.mod"
    cli("--reloc-catalog", folder, "--output-dir", "out")
    assert len(pd.read_csv("out/reloc-event.csv")) > 40


def test_origins_stations_and_centuries(read, caplog):
    catalog = read(INPUT + PICKS + LATER)
    assert catalog.events.time.to_datetime64().astype(str).tolist() == [
        "1998-01-02T03:04:05.600000",
        "2005-01-02T23:59:59.000000",
    ]
    assert catalog.events.place.tolist() == [[-42.8085, -13.2121, 16.63], [42.8085, 113.2121, 6.63]]
    assert catalog.events.magnitude.tolist() == [1.5, 0.01]
    assert catalog.travel_times_s() == pytest.approx([1.44, 107.91] * 2)
    assert catalog.stations.place.tolist() == [[-42.9773, -13.3528, -1.2], [42.5792, 112.7657, 0.3], [42.5, 13, 0]]
    assert "1998 to 2005" in caplog.text
    assert "delays of 1 station are not applied" in caplog.text


@pytest.mark.parametrize("width", [4, 6])
def test_both_widths_with_weights_and_differences(read, caplog, width):
    cells = ["-0  3.00", "p1  1.10", "S2  2.20", "P3 -0.10", "S4  2.00", "M   4.00", "P0  1.00"]
    cells = ["AB".ljust(width) + cell for cell in cells]
    catalog = read(INPUT + "".join(cells[:6]) + "\n" + cells[6] + "\n\n")
    assert catalog.picks.phase.tolist() == ["P", "S", "P", "PmP", "P"]
    assert catalog.travel_times_s() == pytest.approx([1.1, 2.2, -0.1, 4, 1])
    assert 0.02 / catalog.picks.uncertainty_s == pytest.approx([1 / 4, 1 / 16, 1 / 64, 1, 1])
    assert "1 pick left out: S-P" in caplog.text
    assert "1 pick left out: a weight code" in caplog.text


def test_evid_and_the_end_mark(read, caplog):
    catalog = read(OUTPUT[:-1] + "  EVID: KP1998a\n" + PICKS + LATER + "9999\n" + LATER)
    assert catalog.events.id.tolist() == ["KP1998a", "2"]
    assert "2 lines left out: 9999" in caplog.text


def test_of_an_input_and_its_output_the_output_is_taken(read):
    catalog = read(INPUT + PICKS, **{"final.cnv": OUTPUT + PICKS, "more.cnv": LATER, "a.mod": "", "velout.mod": ""})
    assert catalog.events.place[:, 2].tolist() == [-0.63, 6.63]
    assert catalog.picks.event.tolist() == [0, 0, 1, 1]
    assert catalog.supplied.model is None


def test_two_outputs_are_refused(read):
    with pytest.raises(rtdd.InputError, match=r"a\.cnv, .*b\.cnv: found the same events in both"):
        read(OUTPUT + PICKS, **{"b.cnv": OUTPUT + PICKS})


@pytest.mark.parametrize("way", WAYS)
def test_ordinary_ways_of_saving(read, tmp_path, way):
    read(INPUT + PICKS + LATER)
    clean = rtdd.read_catalog(tmp_path)
    for path in tmp_path.iterdir():
        path.write_bytes(WAYS[way](path.read_text()))
    assert as_text(rtdd.read_catalog(tmp_path)) == as_text(clean)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LATER.replace("107.91", "******"), r"line 5: the travel time in columns 19-24: found '\*+'"),
        (LATER.replace("S1", "X1"), "line 5: the phase in column 17: found 'X'"),
        (LATER.replace("N", " "), "line 4: the hemisphere in column 26: found nothing, expected N or S"),
        (LATER.replace("0102", "1302"), "line 4: the month in columns 3-4"),
        (LATER[:-4], "line 5: .* is the file cut off"),
        (PICKS, "line 4: .* after a blank line, expected an origin"),
    ],
)
def test_bad_input(read, text, message):
    with pytest.raises(rtdd.InputError, match=f"a.cnv, {message}"):
        read(INPUT + PICKS + text)


def test_written_and_read_back_it_relocates_to_the_same_places(cli):
    # Origins are rounded to 11 m.
    assert_round_trip(cli, "cnv", within_m=10)


def test_the_written_files_fit_velests_formats(cli):
    scene = awkward_scene()
    Path("model.csv").write_text("depth,vp,vs\n-3,4,2\n-1,5,3\n4.5,6.125,3.5\n")
    cli("convert", scene.write(Path("in")), "--to", "cnv", "--output", "v", "--velocity-model", "model.csv")
    origin, picks, *_, end = Path("v/events.cnv").read_text().splitlines()
    # The columns of (3i2,1x,2i2,1x,f5.2,1x,f7.4,a1,1x,f8.4,a1,1x,f7.2), and of (6(a4,a1,i1,f6.2)).
    place = [-float(origin[18:25]), -float(origin[27:35]), float(origin[37:44])]
    assert place == pytest.approx(scene.events.loc[0, ["latitude", "longitude", "depth"]].tolist(), abs=6e-4)
    assert (origin[25], origin[35], picks[5::12], end) == ("S", "W", "002002", "9999")
    model = Path("v/model.mod").read_text().splitlines()
    assert (model[1], model[4]) == ("  2", "  2")
    assert [(float(row[:5]), float(row[10:17])) for row in model[2:4] + model[5:]] == [
        *((5, -2), (6.125, 4.5), (3, -2), (3.5, 4.5))
    ]


def test_velests_output_has_no_evid_and_does_not_take_the_maps_ids(cli):
    cli("convert", awkward_scene().write(Path("in")), "--to", "cnv", "--output", "v", "--velocity-model", MODEL)
    lines = Path("v/events.cnv").read_text().splitlines()
    Path("v/final.cnv").write_text(
        "\n".join(line.split("  EVID")[0] + "     26      0.21" * ("EVID" in line) for line in lines)
    )
    back = rtdd.read_catalog("v")
    assert back.events.id.astype(str).tolist() == [str(number + 1) for number in range(30)]
    assert back.stations.stationCode.str.startswith("LONG").all()
