"""AQMS as a source and a destination, on a real PostgreSQL."""

import io
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rtdd
from benchmarks.servers import PASSWORD
from rtdd.database.aqms.schema import Schema
from rtdd.service import set_aside
from rtdd.service.deliveries import AqmsDelivery
from rtdd.service.feeds import AqmsFeed
from rtdd.service.feeds import aqms as aqms_feed
from tests.database.aqms import LEAPS_S, Aqms, seconds_of, true_s
from tests.formats.xml.helpers import assert_valid, by_obspy
from tests.scenes import MODEL, apart_m
from tests.service.helpers import running, until
from tests.service.rig import NEW, OLD, Rig, Version

pytestmark = pytest.mark.parametrize("server", ["postgresql"], indirect=True)
OURS = "FROM origin WHERE algorithm = 'rtdd'"
SINGLE = ("--reference", "reference", "--velocity-model", MODEL)


@pytest.fixture
def aqms(server, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    OLD.write(Path("reference"))
    return Aqms(server).fill(*NEW.tables)


def moved_to(events, picks, row, unix_s):
    """The same catalog, at the time that gives the event in this row about that origin time.

    The shift is in whole hundredths of a second, because the default profile learns from how origin times are rounded.
    """
    shift = pd.Timedelta(milliseconds=10 * round(100 * (unix_s - seconds_of(events.isotime)[row])))
    return [table.assign(isotime=pd.to_datetime(table.isotime) + shift) for table in (events, picks)]


@pytest.mark.parametrize("base", "TN")
def test_calaveras_relocates_as_from_its_csv_files(server, reference, relocate, base):
    folder = reference / "calaveras"
    catalog = rtdd.read_catalog(folder)
    # Its years hold several leap seconds. It is moved so that one lies between an origin and all of that event's picks.
    events, picks = moved_to(catalog.events, catalog.picks, 5, LEAPS_S[11] - 0.1)
    database = Aqms(server, base).fill(catalog.stations, events, picks)
    travel_s = (
        "SELECT min(a.datetime - o.datetime) FROM origin o JOIN assocaro USING (orid) JOIN arrival a USING (arid)"
    )
    true_travel_s = seconds_of(picks.isotime[picks.eventId == events.id[5]]).min() - (LEAPS_S[11] - 0.1)
    assert database.run(f"{travel_s} WHERE evid = {events.id[5]}")[0][0] == pytest.approx(
        true_travel_s - (base == "N"), abs=1e-5
    )
    assert relocate(database.url, model=folder / "model.csv").status == 0
    assert relocate(folder, model=folder / "model.csv", out="csv").status == 0
    got, wanted = (pd.read_csv(f"{name}/reloc-event.csv") for name in ("out", "csv"))
    assert len(got) == len(wanted) > 300 and apart_m(got, wanted).max() < 1
    assert np.ptp(seconds_of(got.set_index("id").isotime[wanted.id]) - seconds_of(wanted.isotime)) < 0.001


def test_events_are_chosen_by_time_area_and_id(aqms, cli):
    def listed(*flags):
        return pd.read_csv(io.StringIO(cli("listorg", "-d", aqms.url, *flags).out)).event.tolist()

    aqms.run("UPDATE event SET selectflag = 0 WHERE evid = 41; UPDATE event SET etype = 'st' WHERE evid = 42")
    aqms.run("UPDATE origin SET bogusflag = 1 WHERE evid = 43; UPDATE origin SET rflag = 'c' WHERE evid = 44")
    aqms.run("UPDATE event SET etype = 'qb' WHERE evid = 45")
    events = NEW.events.set_index("id")[4:]
    north = events.latitude.median()
    assert listed() == list(range(45, 61))
    assert listed("--begin", events.isotime[50], "--end", events.isotime[52]) == [50, 51, 52]
    assert listed("--area", f"{north},0,90,180") == events.index[events.latitude > north].tolist()
    assert (listed("--events", "41,46,99"), listed("--ev-type", "quarry blast")) == ([46], [45])

    Path("origins.csv").write_text(cli("listorg", "-d", aqms.url, "--events", "50,51").out)
    for words in (["origins.csv", "-d", aqms.url], [aqms.url, "--events", "50,51"]):
        run = cli("convert", *words, "--to", "scml", "--output", "a.xml")
        assert (run.warnings(), PASSWORD in run.err) == ([], False)
        assert_valid(Path("a.xml").read_bytes())
        quakes = by_obspy(Path("a.xml"))
        assert [(len(one.picks), one.magnitudes[0].mag, one.event_type) for one in quakes] == [
            (20, 1.5, "earthquake")
        ] * 2
    cli("convert", aqms.url, "--events", "41", "--to", "csv", "--output", "out").refused("no event is selected")


def test_a_pick_of_weight_0_is_left_out_though_a_person_made_it(aqms, cli):
    aqms.run(
        "UPDATE assocaro SET wgt = 0 WHERE arid = 1; UPDATE arrival SET deltim = NULL, quality = 0.5 WHERE arid = 2"
    )
    cli("convert", aqms.url, "--events", "41", "--to", "csv", "--output", "out")
    picks = pd.read_csv("out/phase.csv")
    assert (len(picks), picks.lowerUncertainty.max()) == (19, 0.04)


def test_an_origin_within_a_leap_second_is_reported(server, cli):
    database = Aqms(server).fill(NEW.stations, *moved_to(NEW.events, NEW.picks, 0, LEAPS_S[-1] - 0.5))
    database.run("UPDATE origin SET datetime = datetime + 1; UPDATE arrival SET datetime = datetime + 1")
    assert database.run("SELECT min(datetime) FROM origin") == [(pytest.approx(1483228826.5, abs=0.01),)]
    run = cli("convert", database.url, "--to", "csv", "--output", "out")
    assert "Origin/AQMS/500041 lies within a leap second" in run.warnings()[0]
    assert len(pd.read_csv("out/event.csv")) == 20


def test_another_schema_is_named_in_the_address(server, cli):
    database = Aqms(server, schema="ncedc").fill(*NEW.tables)
    assert len(cli("listorg", "-d", database.url, "--simple").out.split()) == 20
    cli("listorg", "-d", database.url.partition("?")[0]).refused("trinetdb", "?schema=")


@pytest.mark.parametrize("base", "TN")
def test_one_event_by_its_id_is_stored_once_and_changes_no_event(server, cli, base):
    events, picks = moved_to(NEW.events, NEW.picks, 0, LEAPS_S[-1] - 0.3)
    aqms, scene = Aqms(server, base).fill(NEW.stations, events, picks), replace(NEW, events=events, picks=picks)
    before, words = (
        aqms.run("SELECT * FROM event"),
        ("--event-id", 41, "-d", aqms.url, "--reference", OLD.write(Path("old"))),
    )
    for flags, count in ((["--test"], 0), (["--agencyID", "BK"], 1), ([], 1)):
        assert cli(*words, "--velocity-model", MODEL, *flags).status == 0
        assert aqms.run(f"SELECT count(*) {OURS}") == [(count,)]
    assert aqms.run("SELECT * FROM event") == before
    assert aqms.run(f"SELECT orid, evid, type, auth, rflag, gtype, ndef, nbs, mdepth {OURS}") == [
        (900001, 41, "D", "BK", "A", "l", 20, 10, None)
    ]
    assert aqms.run("SELECT type, evid, orid FROM eventprefor") == [("D", 41, 900001)]
    assert aqms.run("SELECT count(*), max(arid), round(max(delta)) FROM assocaro WHERE orid = 900001") == [(20, 20, 30)]
    wanted = rtdd.Relocator("old", MODEL).relocate(scene.tables).events[:1]
    ((*place, stored_s),) = aqms.run(f"SELECT lat, lon, depth, datetime {OURS}")
    assert apart_m(pd.DataFrame([[41, *place]], columns=["id", "latitude", "longitude", "depth"]), wanted)[0] < 1
    wanted_s = seconds_of(wanted.isotime)[0]
    assert stored_s == pytest.approx(true_s(wanted_s) if base == "T" else wanted_s, abs=1e-3)
    cli("--event-id", 7, *words[2:], "--velocity-model", MODEL).refused("no located event '7'")


def test_a_solution_is_stored_whole_or_not_at_all(aqms, cli):
    aqms.run("ALTER TABLE assocaro ADD CHECK (orid < 900000 OR arid < 20)")
    assert cli("--event-id", 41, "-d", aqms.url, *SINGLE).status == 1
    assert aqms.run(f"SELECT count(*) {OURS}") == [(0,)]


def test_the_feed_sees_what_sets_no_lddate_and_never_takes_its_own(aqms, monkeypatch):
    def polled():
        return rig.drain(feed).table().set_index("id").magnitude.to_dict()

    monkeypatch.setattr(aqms_feed, "_EVENTS_AT_A_TIME", 7)
    aqms.run("UPDATE event SET lddate = '2021-01-01'; UPDATE origin SET lddate = '2021-01-01'")
    aqms.run("UPDATE origin SET depth = NULL WHERE evid = 60")
    rig = Rig("state", delivery=AqmsDelivery(Schema(aqms.url)))
    feed = AqmsFeed(rig.intake, Schema(aqms.url), datetime(2020, 12, 1))
    assert (len(polled()), [item["name"] for item in set_aside.listed(rig.store)]) == (19, ["60"])

    aqms.run("UPDATE event SET selectflag = 0 WHERE evid = 41; UPDATE netmag SET magnitude = 3 WHERE orid = 500042")
    aqms.run(f"UPDATE event SET prefor = (SELECT orid {OURS} AND evid = 43), version = 1 WHERE evid = 43")
    rig.start()
    feed = AqmsFeed(rig.intake, Schema(aqms.url), None)
    served = polled()
    assert ("41" in served, served["42"], "43" in served) == (False, 3, True)
    assert aqms.run(f"SELECT rflag, count(*) {OURS} GROUP BY 1 ORDER BY 1") == [("A", 18), ("C", 1)]

    with rig.store.changing() as connection:  # as after a kill
        for row in rig.store.rows(rig.store.current(rig.store.event)):
            rig.store.queue(connection, row["key"], row["solution"], ["aqms"])
    rig.give(Version(44, "44000"))
    assert (rig.settle().store.count(rig.store.delivery), aqms.run(f"SELECT count(*) {OURS}")) == (0, [(19,)])
    aqms.run("UPDATE event SET selectflag = 1 WHERE evid = 41")
    assert "41" in polled()


def test_the_service_needs_only_the_rights_that_the_manual_names(aqms, server):
    page = (Path(__file__).parents[2] / "docs/aqms.md").read_text()
    aqms.run("CREATE USER rtdd PASSWORD 'secret'")
    aqms.run(page.partition("```sql")[2].partition("```")[0].partition(";")[2].replace("leap_seconds", "leaps"))
    with running(
        "-d", aqms.url.replace(f"sysop:{PASSWORD}", "rtdd:secret"), "--poll-database", "--write-database"
    ) as service:
        until(lambda: aqms.run(f"SELECT count(*) {OURS}") == [(20,)])
        aqms.run("UPDATE event SET selectflag = 0 WHERE evid = 41")
        until(lambda: aqms.run(f"SELECT rflag {OURS} AND evid = 41") == [("C",)])
        assert service.gauge('rtdd_up{part="feed aqms"}') == service.gauge('rtdd_up{part="delivery aqms"}') == 1
    assert "secret" not in Path("service.log").read_text()
