"""FDSN station text."""

import gzip
from pathlib import Path

import numpy as np
import pytest

from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.tables import StationCodes
from rtdd.formats import registry
from rtdd.support.errors import InputError

HEADER = "#Network | Station | Latitude | Longitude | Elevation | SiteName | StartTime | EndTime\n"
ROW = "NA|0123|-10.5|190|23|Bay, a|b|2004-09-19T00:00:00|\n"
CHANNELS = """\
# A comment
#network|station|location|channel|latitude|longitude|elevation|depth|azimuth|dip|instrument|scale|scalefreq|\
scaleunits|samplerate|starttime|endtime
XX|A|--|HH1|10|20|100|0|30|0|S|1|1|M/S|100|2000-01-01T00:00:00|2010-01-01T00:00:00
XX|A|  |HH1|11|20|100|0|40|0|S|||||2010-01-01T00:00:00.5Z|
XX|A|10|HHZ|11|20|-200|300||-90|S|1|1|M/S|100|2005-01-01|2599-12-31T23:59:59
"""


def saved(content):
    (path := Path("stations.txt")).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    ("level", "name", "place"),
    [("channel", "AK.BAGL", [60.4896, -142.0915, -1.47]), ("station", "TA.A04A", [48.7197, -122.707, -0.023])],
)
def test_a_sample_gives_its_known_values(reference, level, name, place):
    stations = registry.read_stations(reference / f"catalogs/fdsn-text/{level}_level_fdsn.txt")
    names = [stations.codes.name(row) for row in range(len(stations))]
    assert len(names) == 3
    np.testing.assert_allclose(stations.place[names.index(name)], place)


def test_channels_have_epochs_and_azimuths():
    inventory = registry.read_inventory(saved(CHANNELS))
    codes = StationCodes(Labels.filled("XX", 5), Labels.filled("A", 5), Labels.of(["", "", "10", "99", ""]))
    times = Times.from_datetime64(np.array(["2001", "2020", "2020", "2001", "1990"], "M8[s]"))
    *rows, before = inventory.epochs(codes, times)
    assert (inventory.place[rows].tolist(), before) == (
        [[10, 20, 100], [11, 20, 100], [11, 20, -200], [10, 20, 100]],
        -1,
    )
    assert inventory.azimuths("XX.A..HH1", times.epoch_s()[:2]).tolist() == [30, 40]


@pytest.mark.parametrize(
    "content",
    [
        HEADER + ROW,
        "Our stations\n\n" + HEADER + ROW.replace(".", ",") + "|||||||\n",
        ROW.replace("a|b", "a"),
        HEADER[1:].upper() + "\n" + ROW.replace("|", " | ").strip(),
        (HEADER + ROW + HEADER + ROW).replace("\n", "\r\n").encode("utf-16"),
        gzip.compress((HEADER + ROW).encode("utf-8-sig")),
    ],
)
def test_the_ordinary_ways_of_saving(content):
    stations = registry.read_stations(saved(content))
    assert (stations.codes.name(0), stations.place.tolist()) == ("NA.0123", [[-10.5, -170, -0.023]])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (ROW.replace("-10.5", "100"), "line 2: Latitude: found '100'"),
        (ROW.replace("|23|", "||"), "line 2: Elevation"),
        (ROW.replace("09-19", "19-09"), "line 2: StartTime"),
        (ROW[:17], "line 2: found 4 fields, expected 8"),
        ("", "found only a header"),
    ],
)
def test_bad_input_names_its_line(row, message):
    with pytest.raises(InputError, match=message):
        registry.read_inventory(saved(HEADER + row))


def test_a_table_with_the_same_columns_is_left_to_the_tables():
    path = saved(HEADER[1:].replace(" | ", ",") + "NA,A,1,2,3,Bay,2004-09-19T00:00:00,\n")
    assert registry.recognise(path).reader.name == "a table of stations"


def test_it_serves_as_the_inventory(scene, folder, relocate):
    rows = scene.stations.itertuples()
    path = saved(
        HEADER
        + "".join(
            f"{s.networkCode}|{s.stationCode}|{s.latitude}|{s.longitude}|{s.elevation}||1970-01-01|\n" for s in rows
        )
    )
    assert relocate(folder, out="first").status == 0
    assert relocate(f"{folder}/event.csv,{folder}/phase.csv", "--inventory-db", path).status == 0
    assert Path("out/reloc-event.csv").read_text() == Path("first/reloc-event.csv").read_text()
