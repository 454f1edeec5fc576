import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from benchmarks import servers
from tests.correlation.helpers import record, small_scene
from tests.formats.xml.helpers import assert_valid, by_obspy
from tests.scenes import MODEL, PLACE, apart_m, cartesian, make_scene
from tests.service.helpers import scml_of, split

AGAINST = ("--reference", "reference", "--velocity-model", MODEL)


@pytest.fixture
def new(tmp_path):
    """Events 41 to 60. The others are in the folder `reference`."""
    old, later = split(make_scene(60), 20)
    old.write(tmp_path / "reference")
    return later


def test_the_yardsticks_last_tenth(reference, cli):
    subprocess.run([sys.executable, reference.parent / "bench/make_catalog.py", "1000", "all"], check=True)
    stations, events, picks, truth = (pd.read_csv(f"all/{name}.csv") for name in ("station", "event", "phase", "truth"))
    old, new = ([stations, part, picks[picks.eventId.isin(part.id)]] for part in (truth[:900], events[900:]))
    result = rtdd.Relocator(old, (5.8, 3.36)).relocate(new).events
    assert len(result) >= 98
    assert np.median(apart_m(result, truth)) <= 95
    depth_error_km = result.depth.to_numpy() - truth.set_index("id").depth[result.id].to_numpy()
    assert 0.88 <= np.mean(np.abs(depth_error_km) <= 2 * result.errorDepth) <= 0.99


@pytest.mark.parametrize("profile", ["default", "scrtdd"])
def test_new_events_get_the_usual_files(cli, new, profile):
    run = cli(
        "--reloc-events", new.write(Path("new")), *AGAINST, "--profile", profile, "--output-dir", "out", "--report"
    )
    assert run.status == 0, run.err
    events = pd.read_csv("out/reloc-event.csv")
    assert events.id.tolist() == new.events.id.tolist()
    assert np.median(apart_m(events, new.truth)) < np.median(apart_m(new.events, new.truth)) / 8
    assert (events.errorDepth > 0).all()
    assert len(rtdd.read_catalog("out").picks) == len(new.picks)


def test_a_poor_start_ends_where_a_good_one_does(new):
    relocator = rtdd.Relocator("reference", MODEL)
    poor = new.events.assign(latitude=new.events.latitude + 0.04, depth=new.events.depth + 4)
    good, refined = (relocator.relocate([new.stations, events, new.picks]).events for events in (new.events, poor))
    assert len(refined) == 20
    assert apart_m(good, refined).max() < 10


def test_events_that_cannot_be_placed_get_reasons(new):
    new.events.loc[40, "latitude"] += 2
    picks = new.picks[(new.picks.eventId != 42) | (new.picks.stationCode == "ST00")]
    result = rtdd.Relocator("reference", MODEL).relocate([new.stations, new.events, picks])
    reasons = result.not_relocated.set_index("id").reason
    assert len(result.events) == 18
    assert "too few reference events" in reasons[41]
    assert "picks" in reasons[42]


def test_correlations_sharpen_an_event():
    old, new = split(scene := small_scene(20), 5)
    errors_m = [
        np.median(apart_m(rtdd.Relocator(old.tables, MODEL, waveforms=source).relocate(new.tables).events, scene.truth))
        for source in (None, record(scene))
    ]
    assert errors_m[1] < min(errors_m[0] / 5, 15)


def test_a_missing_reference_is_named(cli, new):
    cli("--reloc-events", new.write(Path("new")), "--velocity-model", MODEL).refused("--reference", "catalog.eventFile")


def test_ep_prints_scml_by_the_profile_of_the_region(cli, new):
    Path("new.xml").write_text(scml_of(new, 41, 42))
    lines = ["activeProfiles = far, near"]
    for name, region in (("far", "10,10,11,11"), ("near", "45,6,47,8")):
        keys = {"base": "default", "regionType": "RECTANGULAR", "region": region, "methodID": name}
        for key, kind in (("station", "station"), ("event", "event"), ("pha", "phase")):
            keys[f"catalog.{key}File"] = Path(f"reference/{kind}.csv").absolute()
        lines += [f"profile.{name}.{key} = {value}" for key, value in keys.items()]
    Path("a.cfg").write_text("\n".join(lines))
    run = cli("--ep", "new.xml", "--config-file", "a.cfg", "--velocity-model", MODEL)
    assert run.status == 0, run.err
    assert_valid(run.out)
    origins = [event.preferred_origin() for event in by_obspy(run.out)]
    assert [origin.method_id.id[-4:] for origin in origins] == ["near", "near"]
    found = cartesian([[origin.latitude, origin.longitude, origin.depth / 1000] for origin in origins])
    assert np.abs(found - cartesian(new.truth[PLACE][40:42])).max() < 0.06


def test_origin_id_stores_unless_it_is_a_test(cli, new, publish, empty_file):
    servers.Filler(file := empty_file()).add_catalog(*new.tables)
    url = publish(file)
    for flags, count in ((["--test"], 0), ([], 1)):
        assert cli("--origin-id", "Origin/41", "-d", url, *AGAINST, *flags).status == 0
        listed = cli("listorg", "-d", url, "--org-type", "last", "--inc-method", "RTDD", "--simple")
        assert len(listed.out.split()) == count
