import gzip
import re
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from lxml import etree

import rtdd
from rtdd.formats.xml import stream
from tests.formats.xml.helpers import arrival, by_obspy, event, network, origin, pick, scml, site, stations_for, table

STATIONS = network(site("station", "A", 46.01), site("station", "B", 46.02))
PLAIN = scml(pick("p") + origin("o", arrival("p")) + event("e", "o"), STATIONS)
READ_BY_OBSPY = [
    "2016p408314-201606010431276083_0.8.xml",
    "2024p344188_0.13.xml",
    "catalog_8events.scml",
    "offline-1_2.xml",
]


def read(text, **options):
    Path("in.xml").write_bytes(text.encode() if isinstance(text, str) else text)
    return rtdd.read_catalog("in.xml", **options)


def assert_same(first, second):
    for name in ("events", "picks", "stations"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name))


@pytest.mark.parametrize("name", READ_BY_OBSPY)
def test_samples_agree_with_obspy(reference, name):
    path = reference / "seiscomp" / name
    ours, theirs = rtdd.read_catalog(path, stations_for(path)), by_obspy(path)
    assert len(ours) == len(theirs) > 0
    for row, quake in zip(ours.events.itertuples(), theirs, strict=True):
        best = next(o for o in quake.origins if o.resource_id == quake.preferred_origin_id)
        assert str(best.resource_id).endswith(row.origin.replace(" ", "_"))
        assert obspy.UTCDateTime(row.isotime) == best.time
        assert (row.latitude, row.longitude, row.depth * 1000) == pytest.approx(
            (best.latitude, best.longitude, best.depth)
        )
        # ObsPy drops a centroid that only a moment tensor names, and its Mw with it.
        assert row.magnitude == pytest.approx(
            4.452756951 if "2016p" in name else (quake.preferred_magnitude() or quake.magnitudes[0]).mag
        )
        picks = {p.resource_id: p for p in quake.picks}
        expected = [
            (a.phase, p.waveform_id.station_code, p.waveform_id.channel_code, p.time)
            for a, p in ((a, picks[a.pick_id]) for a in best.arrivals)
            if a.time_weight or p.evaluation_mode == "manual"
        ]
        own = ours.picks[ours.picks.eventId == row.id]
        assert (
            list(zip(own.type, own.stationCode, own.channelCode, map(obspy.UTCDateTime, own.isotime), strict=True))
            == expected
        )


@pytest.mark.parametrize("name", ["2801727_0.6.xml", "origins_only_1_2.xml"])
def test_samples_that_obspy_cannot_read(reference, name):
    path = reference / "seiscomp" / name
    catalog, origins = rtdd.read_catalog(path, stations_for(path)), list(etree.parse(path).iter("{*}origin"))
    assert catalog.events.origin.tolist() == [o.get("publicID") for o in origins]
    assert catalog.events.depth.tolist() == [float(o.findtext("{*}depth/{*}value")) for o in origins]
    assert (
        len(catalog.picks) >= sum(float(w.text) > 0 for o in origins for w in o.iterfind("{*}arrival/{*}weight")) > 10
    )


@pytest.mark.parametrize(
    "name", ["inventory_ex03.scml", "inventory_ex03.xml", "inventory_perf.scml", "inventory_sc.xml"]
)
def test_sample_inventories_agree_with_obspy(reference, name):
    path = reference / "seiscomp" / name
    channels = [(n.code, s.code, c) for n in obspy.read_inventory(path) for s in n for c in s]
    assert channels
    for code, station, channel in channels:
        time = str(channel.start_date + 1)
        one = pick("p", station, time, location=channel.location_code).replace('"N"', f'"{code}"')
        place = read(scml(one + origin("o", arrival("p"), time=time)), inventory=path).stations.iloc[0]
        assert (place.latitude, place.longitude, place.elevation) == (
            channel.latitude,
            channel.longitude,
            channel.elevation,
        )


def test_which_arrivals_are_used(caplog):
    manual, off, zero = "<evaluationMode>manual</evaluationMode>", "<timeUsed>false</timeUsed>", "<weight>0</weight>"
    picks = [pick("a", more="<phaseHint>S</phaseHint>"), pick("b"), pick("c"), pick("d", more=manual), pick("e", "Z")]
    arrivals = [arrival("a", phase="Pg"), arrival("b", off), arrival("c", zero), arrival("d", off + zero, "S")]
    catalog = read(scml("".join(picks) + origin("o", "".join([*arrivals, arrival("e"), arrival("f")])), STATIONS))
    assert catalog.picks.type.tolist() == ["Pg", "S"]
    assert "1 pick left out: unknown station; for example N.Z" in caplog.text
    assert "1 arrival left out: its pick is not there; for example f" in caplog.text


def test_sided_uncertainties_win():
    both, sides = (
        "<uncertainty>0.3</uncertainty>",
        "<lowerUncertainty>0.1</lowerUncertainty><upperUncertainty>0.2</upperUncertainty>",
    )
    picks = pick("a", spread=both + sides) + pick("b", spread=both) + pick("c")
    found = read(scml(picks + origin("o", "".join(map(arrival, "abc"))), STATIONS)).picks
    np.testing.assert_equal(
        found[["lowerUncertainty", "upperUncertainty"]].to_numpy(), [[0.1, 0.2], [0.3, 0.3], [np.nan] * 2]
    )


def test_a_station_is_where_its_sensor_was_at_the_time(caplog):
    epochs = [
        ("00", 46.1, "2000", "2010"),
        ("00", 46.10001, "2010", "2015"),
        ("00", 46.2, "2015", "2030"),
        ("10", None, "2000", "2030"),
    ]
    sensors = "".join(
        site("sensorLocation", c, lat, f"{a}-01-01T00:00:00Z", f"{b}-01-01T00:00:00Z") for c, lat, a, b in epochs
    )
    cases = [("00", 2005), ("00", 2006), ("00", 2012), ("00", 2020), ("10", 2020), ("20", 2020), ("00", 1980)]
    picks = "".join(pick(n, time=f"{year}-06-01T00:00:00Z", location=code) for n, (code, year) in enumerate(cases))
    catalog = read(
        scml(picks + origin("o", "".join(map(arrival, range(7)))), network(site("station", "A", 46.5, more=sensors)))
    )
    placed = catalog.picks.merge(catalog.stations, how="left")
    assert placed.latitude.tolist() == [46.1, 46.1, 46.1, 46.2, 46.5, 46.5]
    assert placed.locationCode.tolist() == ["00", "00", "00", "00@2", "10", "20"]
    assert "1 sensor moved" in caplog.text
    assert "1 pick left out: the inventory has no place" in caplog.text


@pytest.mark.parametrize("target", ["scml", "quakeml"])
def test_a_moved_sensor_survives_conversion(cli, scene, target):
    later = (scene.picks.stationCode == "ST01") & scene.picks.eventId.between(10, 14)
    scene.picks.loc[later, "locationCode"] = "@2"
    moved = scene.stations[1:2].assign(locationCode="@2", latitude=46.4)
    scene.stations = pd.concat([scene.stations, moved])
    assert cli("convert", scene.write(Path("in")), "--to", target, "--output", "a.xml").status == 0
    assert "@2" not in Path("a.xml").read_text()
    assert rtdd.read_catalog("a.xml").picks.locationCode.tolist() == scene.picks.locationCode.tolist()


def test_preferred_origins_are_taken_and_else_all():
    origins = origin("o1", latitude=46.1) + origin("o2", latitude=46.2) + origin("o3", latitude=46.3)
    assert read(scml(origins + event("e", "o2", "o1", "o3"), STATIONS)).events[["id", "origin"]].values.tolist() == [
        ["e", "o2"]
    ]
    assert read(scml(origins, STATIONS)).events.id.tolist() == ["o1", "o2", "o3"]


def test_events_that_cannot_enter_get_a_reason(relocate, cli, folder):
    cli("convert", folder, "--to", "scml", "--output", "in.xml")
    more = origin("flat", depth="") + event("no-depth", "flat") + event("no-origin", "gone") + "</EventParameters>"
    Path("in.xml").write_text(Path("in.xml").read_text().replace("</EventParameters>", more))
    assert "Relocated 30 of 32 events" in relocate("in.xml").err
    reasons = table("out/not-relocated.csv").set_index("id").reason
    assert reasons.to_dict() == {"no-origin": "it has no origin", "no-depth": "its origin has no depth"}


FORMS = {
    "utf-16": lambda text: f'<?xml version="1.0" encoding="UTF-8"?>{text}'.encode("utf-16"),
    "mark and blank lines": lambda text: f'\ufeff\r\n\r\n<?xml version="1.0"?>\r\n{text}'.encode(),
    "windows": lambda text: text.encode("cp1252"),
    "declared": lambda text: f'<?xml version="1.0" encoding="ISO-8859-15"?>{text}'.encode("iso-8859-15"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "prefix": lambda text: re.sub(r"<(/?)", r"<\1sc:", text).replace("xmlns=", "xmlns:sc=").encode(),
    "no namespace": lambda text: re.sub(r'xmlns="[^"]*"', "", text).encode(),
    "later version": lambda text: text.replace(
        "gfz-potsdam.de/ns/seiscomp3-schema/0.12", "gfz.de/ns/seiscomp-schema/0.21"
    ).encode(),
    "padding and comments": lambda text: re.sub(r">([^<]+)<", r">\n \1 <!-- x -->\n<", text).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_read_alike(form):
    text = PLAIN.replace('"e"', '"é€"')
    assert_same(read(FORMS[form](text)), read(text))


@pytest.mark.parametrize("target", ["scml", "quakeml"])
@pytest.mark.parametrize("block_bytes", [97, 5000])
def test_batches_may_end_anywhere(cli, folder, monkeypatch, target, block_bytes):
    cli("convert", folder, "--to", target, "--output", "a.xml")
    whole = rtdd.read_catalog("a.xml")
    monkeypatch.setattr(stream, "_BLOCK_BYTES", block_bytes)
    cli("convert", "a.xml", "--to", target, "--output", "b.xml")
    assert_same(rtdd.read_catalog("b.xml"), whole)
    assert len(whole.picks) == 600


def test_a_folder_of_single_events():
    Path("events").mkdir()
    for name in "ab":
        Path(f"events/{name}.xml").write_text(
            scml(pick("p") + origin(f"o{name}", arrival("p")) + event(name, f"o{name}"))
        )
    Path("events/stations.xml").write_text(scml("", STATIONS))
    assert rtdd.read_catalog("events").picks.eventId.tolist() == ["a", "b"]


@pytest.mark.parametrize(
    "text", ["origin\no2\n", "o2\n", "\ufeffevent;Origin\r\ne;o2\r\ne;o2\r\n", '# mine\n"origin"\n"o2"\n\n']
)
def test_origin_lists(text):
    Path("in.xml").write_text(scml(origin("o1") + origin("o2") + event("e", "o1", "o2"), STATIONS))
    Path("list.csv").write_text(text)
    assert rtdd.read_catalog("list.csv", events="in.xml").events.origin.tolist() == ["o2"]


BAD = {
    "cut": (PLAIN[:300], "line 1", "cut off"),
    "broken": (PLAIN.replace("</time>", "</tim>", 1), "line 1", "broken XML"),
    "foreign": ("<!DOCTYPE html><html><body/></html>", "'html'", "expected SCML"),
    "entities": (
        '<!DOCTYPE seiscomp [<!ENTITY e SYSTEM "secret.txt">]>' + PLAIN.replace("<phase>P", "<phase>&e;"),
        "DOCTYPE",
    ),
    "gzip": (gzip.compress(PLAIN.encode())[:-30], "gzip", "cut off"),
    "latitude": (PLAIN.replace(">46<", ">146<"), "origin 'o'", "latitude", "'146'"),
    "metres": (PLAIN.replace(">5<", ">9500<"), "origin 'o'", "depth", "SCML has km"),
    "time": (PLAIN.replace("2020-01-01T00:00:02Z", "noon"), "pick 'p'", "'noon'"),
    "repeat": (scml(origin("o") * 2, STATIONS), "'o'", "repeated"),
    "no origin": (scml("", STATIONS), "no origin"),
    "no station": (scml(origin("o")), "--inventory-db"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_xml_gets_one_line(relocate, case):
    content, *words = BAD[case]
    Path("in.xml").write_bytes(content.encode() if isinstance(content, str) else content)
    Path("secret.txt").write_text("hidden")
    run = relocate("in.xml", "--xmlout")
    run.refused("in.xml", *words)
    assert run.out == ""
    assert "hidden" not in run.err


def test_bad_origin_lists(relocate):
    Path("in.xml").write_text(PLAIN)
    Path("list.csv").write_text("origin\no\nnone\nother\n")
    relocate("list.csv", "--ep", "in.xml").refused("list.csv, line 3", "'none'", "in.xml", "1 other")
    relocate("list.csv").refused("list.csv", "-d URL or --ep FILE")
    relocate("list.csv", "--ep", "gone.xml").refused("gone.xml", "no such file")
    Path("list.csv").write_text("origin,event\n")
    relocate("list.csv", "--ep", "in.xml").refused("no origin id")
