from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from obspy.geodetics import gps2dist_azimuth, locations2degrees

import rtdd
from rtdd.formats.xml import translation
from tests.formats.xml.helpers import assert_valid, by_obspy, canonical, objects, stations_for, table
from tests.scenes import MODEL, apart_m

SAMPLES = [
    "2016p408314-201606010431276083_0.8.xml",
    "2024p344188_0.13.xml",
    "2801727_0.6.xml",
    "catalog_8events.scml",
    "offline-1_2.xml",
    "origins_only_1_2.xml",
]


@pytest.fixture
def events_xml(cli, scene):
    """Event 30 has too few picks to pair. Event 1 has an amplitude, a type and an arrival with no weight."""
    scene.picks = scene.picks[(scene.picks.eventId < 30) | (scene.picks.stationCode == "ST00")]
    cli("convert", scene.write(Path("in")), "--to", "scml", "--output", "in.xml")
    text = Path("in.xml").read_text().replace("<weight>1<", "<weight>0<", 1)
    pick = text.split("<pickID>")[1].split("<")[0]
    size = "<type>ML</type><amplitude><value>3</value></amplitude>"
    amplitude = f'<amplitude publicID="a">{size}<pickID>{pick}</pickID></amplitude>'
    text = text.replace("<origin ", amplitude + "<origin ", 1)
    Path("in.xml").write_text(
        text.replace("</preferredMagnitudeID>", "</preferredMagnitudeID><type>lahar</type>", 1).replace("0.12", "0.13")
    )
    return Path("in.xml")


def test_whole_events_come_back(relocate, events_xml):
    run = relocate(
        events_xml, "--xmlout", "--agencyID", "A&B", "--set", "methodID=DD", "--set", "solver.solverType=SVD"
    )
    root = assert_valid(run.out)
    assert root.get("version") == "0.13"
    before, after, result = objects(etree.parse(events_xml).getroot()), objects(root), table("out/reloc-event.csv")
    changed = [name for name in before if canonical(before[name]) != canonical(after[name])]
    assert [name.rpartition("/")[2] for name in changed] == list(map(str, result.id)) == list(map(str, range(1, 30)))
    assert len(after) == len(before) + 29
    assert root.find("{*}Inventory") is not None
    for name, row in zip(changed, result.itertuples(), strict=True):
        new = after[after[name].findtext("{*}preferredOriginID")]
        assert [r.text for r in after[name].iterfind("{*}originReference")] == [row.origin, new.get("publicID")]
        assert new.findtext("{*}comment[{*}id='relocation::sourceOrigin']/{*}text") == row.origin
        said = [new.findtext(path) for path in ("{*}methodID", "{*}creationInfo/{*}agencyID", "{*}evaluationMode")]
        assert said == ["DD", "A&B", "automatic"]
        numbers = [
            "latitude/{*}value",
            "depth/{*}value",
            "depth/{*}uncertainty",
            "latitude/{*}uncertainty",
            "quality/{*}standardError",
        ]
        assert [float(new.findtext("{*}" + path)) for path in numbers] == [
            row.latitude,
            row.depth,
            row.errorDepth,
            row.errorNorth,
            row.finalRms,
        ]
        axes = [float(new.findtext(f"{{*}}uncertainty/{{*}}{end}HorizontalUncertainty")) for end in ("min", "max")]
        assert np.hypot(*axes) == pytest.approx(np.hypot(row.errorEast, row.errorNorth), rel=1e-3)


def test_arrivals_and_quality_of_a_new_origin(relocate, events_xml, scene):
    quake = by_obspy(relocate(events_xml, "--xmlout").out)[0]
    new, picks = quake.origins[-1], {pick.resource_id: pick for pick in quake.picks}
    assert new.resource_id == quake.preferred_origin_id
    stations, fit = scene.stations.set_index("stationCode"), table("out/reloc-phase.csv").query("eventId == 1")
    assert [a.time_weight and a.time_weight > 0.5 for a in new.arrivals] == [None, *[True] * len(fit)]
    assert [a.time_residual for a in new.arrivals[1:]] == fit.finalResidual.tolist()
    for arrival in new.arrivals[1:]:
        station = stations.loc[picks[arrival.pick_id].waveform_id.station_code]
        ends = new.latitude, new.longitude, station.latitude, station.longitude
        assert arrival.distance == pytest.approx(locations2degrees(*ends), abs=1e-6)
        assert arrival.azimuth == pytest.approx(gps2dist_azimuth(*ends)[1], abs=0.2)
    around, quality = np.unique([a.azimuth for a in new.arrivals[1:]]), new.quality
    assert quality.azimuthal_gap == pytest.approx(np.diff(around, append=around[0] + 360).max(), abs=0.01)
    assert (quality.associated_phase_count, quality.used_phase_count, quality.used_station_count) == (20, 19, 10)
    assert quality.maximum_distance == max(a.distance for a in new.arrivals[1:])


@pytest.mark.parametrize("source", ["csv", "scml", "quakeml"])
@pytest.mark.parametrize("target", ["scml", "quakeml"])
def test_any_input_to_either_output(cli, relocate, scene, source, target):
    names = {1: "a b<&>\"'", 2: "smi:x/y", 3: "é~41#1#2"}
    for frame, column in ((scene.events, "id"), (scene.picks, "eventId")):
        frame[column] = frame[column].map(lambda number: names.get(number, number))
    assert cli("convert", scene.write(Path("in")), "--to", source, "--output", "given").status == 0
    run = relocate("given", "--xmlout", target)
    assert_valid(run.out)
    result, found = table("out/reloc-event.csv"), by_obspy(run.out)
    assert result.id.tolist() == list(map(str, scene.events.id))
    best = [next(o for o in quake.origins if o.resource_id == quake.preferred_origin_id) for quake in found]
    np.testing.assert_allclose([(o.latitude, o.depth / 1000) for o in best], result[["latitude", "depth"]])
    assert {(len(q.origins), len(q.picks), q.magnitudes[0].mag) for q in found} == {(2, 20, 1.5)}
    Path("again.xml").write_text(run.out)
    again = rtdd.read_catalog("again.xml", "in/station.csv").events
    assert apart_m(again, result).max() < 1e-3
    assert len(again) == 30


def test_origins_of_no_event_get_one(relocate, events_xml):
    tree = etree.parse(events_xml)
    etree.strip_elements(tree, "{*}event")
    tree.write("in.xml")
    text = relocate("in.xml", "--xmlout").out
    assert len(list(assert_valid(text).iter("{*}origin"))) == 59
    assert [len(quake.origins) for quake in by_obspy(text)] == [2] * 29


@pytest.mark.parametrize("version", ["0.10", "0.11", "0.12", "0.13", "0.14"])
def test_a_chosen_version(relocate, events_xml, version):
    root = assert_valid(relocate(events_xml, "--xmlout", "--scml-version", version).out)
    assert root.get("version") == version
    assert root.findtext(".//{*}event/{*}type") == ("lahar" if version >= "0.13" else "other")


def test_a_wrong_version_is_refused_first(relocate, folder):
    relocate(folder, "--xmlout", "--scml-version", "0.3").refused("'0.3'", "0.14")
    assert not Path("out").exists()


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_stay_valid_through_every_conversion(cli, reference, name):
    path = reference / "seiscomp" / name
    stations = ["--inventory-db", stations_for(path)]
    steps = [
        (path, "scml", "a.xml", "0.14"),
        (path, "scml", "b.xml", "0.10"),
        (path, "quakeml", "c.xml", "0.14"),
        ("c.xml", "scml", "d.xml", "0.14"),
    ]
    given = rtdd.read_catalog(path, stations[1])
    for source, target, output, version in steps:
        assert (
            cli("convert", source, *stations, "--to", target, "--output", output, "--scml-version", version).status == 0
        )
        assert_valid(Path(output).read_bytes())
        written = rtdd.read_catalog(output)
        pd.testing.assert_frame_equal(written.events.drop(columns="origin"), given.events.drop(columns="origin"))
        pd.testing.assert_frame_equal(written.picks, given.picks)
    assert_valid(Path("c.stations.xml").read_bytes())
    counts = [
        [len(list(etree.parse(file).iter("{*}" + tag))) for tag in ("arrival", "stationMagnitude", "momentTensor")]
        for file in (path, "d.xml")
    ]
    assert counts[0] == counts[1]


def test_quakeml_says_what_obspy_finds_in_the_scml(cli, reference):
    path = reference / "seiscomp" / SAMPLES[0]
    cli("convert", path, "--inventory-db", stations_for(path), "--to", "quakeml", "--output", "a.xml")

    def facts(quake):
        tensor = quake.focal_mechanisms[0].moment_tensor
        best = next(o for o in quake.origins if o.arrivals)
        sizes = [m.mag for m in (*quake.magnitudes, *quake.station_magnitudes) if "19762" not in str(m.resource_id)]
        arrivals = [(a.phase, a.time_weight, a.time_residual, a.takeoff_angle) for a in best.arrivals]
        located = (
            best.time,
            best.depth,
            best.depth_errors,
            best.quality,
            best.origin_uncertainty.max_horizontal_uncertainty,
            arrivals,
        )
        rated = {m.amplitude_id for m in quake.station_magnitudes if "19762" not in str(m.resource_id)}
        measured = (
            sorted({a.resource_id: a.generic_amplitude for a in quake.amplitudes if a.resource_id in rated}.values()),
            sorted(p.time for p in quake.picks),
        )
        return *located, sorted(sizes), *measured, tensor.tensor, quake.event_type

    assert facts(by_obspy(Path("a.xml"))[0]) == facts(by_obspy(path)[0])


@given(st.text(min_size=1, alphabet=st.characters(codec="utf-8")))
def test_any_id_becomes_a_uri_and_comes_back(name):
    uri = translation.as_uri(name)
    assert obspy.core.event.ResourceIdentifier(uri).get_quakeml_uri_str() == uri
    assert translation.from_uri(uri) == name


def test_obspy_objects_in_and_out(scene):
    events = obspy.Catalog()
    for row in scene.events.itertuples():
        start = obspy.core.event.Origin(
            time=row.isotime, latitude=row.latitude, longitude=row.longitude, depth=row.depth * 1000, region="here"
        )
        picks = [
            obspy.core.event.Pick(
                time=p.isotime, phase_hint=p.type, waveform_id=obspy.core.event.WaveformStreamID("XX", p.stationCode)
            )
            for p in scene.picks[scene.picks.eventId == row.id].itertuples()
        ]
        events.append(obspy.core.event.Event(resource_id=f"smi:local/{row.id}", origins=[start], picks=picks))
    sites = [
        obspy.core.inventory.Station(s.stationCode, s.latitude, s.longitude, s.elevation)
        for s in scene.stations.itertuples()
    ]
    inventory = obspy.Inventory([obspy.core.inventory.Network("XX", sites)])
    result = rtdd.relocate(events, MODEL, inventory=inventory)
    assert apart_m(result.events, rtdd.relocate(scene.tables, MODEL).events).max() < 0.01
    second = rtdd.relocate(result.catalog, MODEL)
    for quake, given_, row in zip(second.to_obspy(), events, second.events.itertuples(), strict=True):
        assert (quake.resource_id, quake.origins[0], quake.picks) == (
            given_.resource_id,
            given_.origins[0],
            given_.picks,
        )
        assert quake.preferred_origin().depth == pytest.approx(row.depth * 1000)
        assert [a.pick_id for a in quake.preferred_origin().arrivals] == [p.resource_id for p in given_.picks]
        assert len(given_.origins) == 1
    result.write_xml("out/a.xml.gz")
    assert apart_m(rtdd.read_catalog("out/a.xml.gz", inventory).events, result.events).max() < 0.01


def test_calaveras_is_the_same_from_every_file(cli, relocate, reference):
    folder, model = reference / "calaveras", reference / "calaveras/model.csv"
    relocate(folder, model=model, out="csv")
    for target in ("scml", "quakeml"):
        cli("convert", folder, "--to", target, "--output", f"{target}.xml")
        run = relocate(f"{target}.xml", "--xmlout", model=model, out=target)
        distances = apart_m(table(f"{target}/reloc-event.csv"), table("csv/reloc-event.csv"))
        assert len(distances) == 308
        assert distances.max() < 1
        everything = objects(assert_valid(run.out))
        events = [e for e in everything.values() if e.tag.endswith("}event")]
        assert [everything[e.findtext("{*}preferredOriginID")].findtext("{*}methodID") for e in events] == [
            "RTDD"
        ] * 308
