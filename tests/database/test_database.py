import os
import sqlite3
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import sqlalchemy as sa

import rtdd
from benchmarks import servers
from rtdd.database.connection import Database
from rtdd.database.seiscomp.objects import StoredEvents, store_origin
from rtdd.formats.xml import scml
from rtdd.formats.xml.stream import fragment
from tests.conftest import ROOT
from tests.formats.xml.helpers import assert_valid, by_obspy, canonical, objects, stations_for, table
from tests.scenes import apart_m


@pytest.fixture(scope="session")
def calaveras_file(reference, empty_file):
    filler = servers.Filler(file := empty_file())
    filler.add_catalog(*(table(reference / f"calaveras/{name}.csv") for name in ("station", "event", "phase")))
    filler.connection.close()
    return file


@pytest.fixture(scope="session")
def calaveras(publish, calaveras_file):
    return publish(calaveras_file)


@pytest.fixture(scope="session")
def sample(publish, sample_file):
    return publish(sample_file)


def count(url, name):
    with Database(url).session() as session:
        return session.rows(sa.select(sa.func.count()).select_from(session.table(name).sql))[0][0]


def test_the_commands_of_scrtdds_manual(cli, relocate, reference, calaveras):
    model = reference / "calaveras/model.csv"
    relocate(reference / "calaveras", model=model, out="csv")
    Path("home/.seiscomp").mkdir(parents=True)
    Path("home/.seiscomp/global.cfg").write_text(f"database = {calaveras}\n")
    Path("home/.seiscomp/scrtdd.cfg").write_text(
        f"profile.myProfile.base = default\nprofile.myProfile.tableType = layered\n"
        f"profile.myProfile.tableModel = {model}\n"
    )
    listed = cli("listorg", "--begin", "1980-01-01 00:00:00", "--end", "2018-12-14 00:00:00", "--org-type", "preferred")
    Path("myCatalog.csv").write_text(listed.out)
    before, queries = count(calaveras, "Object"), []

    def listener(*arguments):
        queries.append(arguments[2])

    sa.event.listen(sa.Engine, "before_cursor_execute", listener)
    run = cli(
        "--reloc-catalog",
        "myCatalog.csv",
        "--profile",
        "myProfile",
        "--dump-diagnostics",
        "--verbosity=3",
        "--console=1",
        "--xmlout",
    )
    sa.event.remove(sa.Engine, "before_cursor_execute", listener)
    assert len(queries) < 308
    assert count(calaveras, "Object") == before
    assert sum(e.tag.endswith("}origin") for e in objects(assert_valid(run.out)).values()) == 2 * 308
    assert not [path for path in Path().glob("multievent*/*") if servers.PASSWORD in path.read_text()]

    assert cli("--dump-catalog", "myCatalog.csv", "--verbosity=3", "--console=1", "-d", calaveras).status == 0
    Path("events.xml").write_text(run.out)
    relocate("station.csv,event.csv,phase.csv", model=model, out="dumped")
    relocate("myCatalog.csv", "--ep", "events.xml", model=model, out="ep")
    for folder in (".", "dumped", "ep"):
        result, expected = table(f"{folder}/reloc-event.csv"), table("csv/reloc-event.csv")
        assert len(result) == 308
        assert apart_m(result, expected).max() < 1
        assert sorted(result.magnitude) == sorted(expected.magnitude)


def test_the_sample_comes_out_whole(cli, sample, sample_file):
    source = sqlite3.connect(sample_file)
    codes = "SELECT DISTINCT waveformID_networkCode networkCode, waveformID_stationCode stationCode FROM Pick"
    pd.read_sql(codes, source).assign(latitude=0, longitude=0, elevation=0).to_csv("sites.csv", index=False)
    Path("list.csv").write_text(cli("listorg", "-d", sample).out)
    run = cli("convert", "list.csv", "-d", sample, "--inventory-db", "sites.csv", "--to", "scml", "--output", "a.xml")
    assert run.status == 0, run.err
    root = assert_valid(Path("a.xml").read_bytes())
    assert root.get("version") == "0.11"
    for name in ("Event", "Origin", "Arrival", "Pick", "Magnitude", "StationMagnitude", "FocalMechanism", "Comment"):
        found = [e for e in root.iter(f"{{*}}{name[0].lower()}{name[1:]}") if e.find("{*}value") is None]
        assert len(found) == source.execute(f"SELECT count(*) FROM {name}").fetchone()[0], name
    times = source.execute("SELECT publicID, time_value, time_value_ms FROM Pick JOIN PublicObject USING (_oid)")
    everything = objects(root)
    for name, seconds, micros in times:
        assert everything[name].findtext("{*}time/{*}value") == f"{seconds.replace(' ', 'T')}.{micros:06}Z"
    amplitudes = source.execute("SELECT count(*) FROM Amplitude WHERE pickID IN (SELECT pickID FROM Arrival)")
    assert len(root.findall("{*}EventParameters/{*}amplitude")) == amplitudes.fetchone()[0] > 0
    assert len(by_obspy(Path("a.xml"))) == 5
    direct, written = (
        rtdd.read_catalog("list.csv", "sites.csv", database=sample),
        rtdd.read_catalog("a.xml", stations_for("a.xml")),
    )
    pd.testing.assert_frame_equal(
        direct.picks.sort_values(["isotime", "stationCode"], ignore_index=True),
        written.picks.sort_values(["isotime", "stationCode"], ignore_index=True),
    )
    assert len(direct.picks) > 100


@pytest.fixture
def new_origin(relocate, folder):
    """With its picks."""
    everything = objects(assert_valid(relocate(folder, "--xmlout", "--set", "solver.solverType=SVD").out))
    origin = next(e for e in everything.values() if e.findtext("{*}methodID") == "RTDD")
    return origin, [everything[name.text] for name in origin.iter("{*}pickID")]


def numeric(tree):
    tag, attributes, text, children = tree
    number = text.replace(".", "", 1).lstrip("-").isdecimal() or text[-4:-2] == "e-"
    return (
        tag,
        {k: v for k, v in attributes.items() if v},
        float(text) if number else text,
        list(map(numeric, children)),
    )


def test_a_stored_origin_comes_back_whole(publish, sample_file, new_origin):
    (origin, picks), database = new_origin, Database(publish(sample_file))
    event = (
        sqlite3.connect(sample_file).execute("SELECT publicID FROM Event JOIN PublicObject USING (_oid)").fetchone()[0]
    )
    store_origin(database, fragment(origin), list(map(fragment, picks)), event)
    stored = objects(assert_valid(b"".join(scml.text(StoredEvents(database, [event], []).objects(11), 11))))
    for element in (origin, *picks):
        assert numeric(canonical(stored[element.get("publicID")])) == numeric(canonical(element))
    with pytest.raises(rtdd.InputError, match="there already"):
        store_origin(database, fragment(origin))


def test_a_store_that_fails_leaves_nothing(sample, new_origin):
    origin, _ = new_origin
    origin.append(origin.makeelement(origin[-1].tag))
    origin[-1].extend(child.__copy__() for child in origin[-2])  # two arrivals may not share a pick
    before = [count(sample, name) for name in ("Object", "PublicObject", "Origin", "Arrival")]
    with pytest.raises(rtdd.RtddError, match="the database failed"):
        store_origin(Database(sample), fragment(origin))
    assert [count(sample, name) for name in ("Object", "PublicObject", "Origin", "Arrival")] == before


def test_a_reader_cannot_write(sample):
    with pytest.raises(rtdd.RtddError, match=r"(?i)read.?only"), Database(sample).session() as session:
        session.connection.execute(sa.delete(session.table("Comment").sql))
    assert count(sample, "Comment") == 5


def test_an_unknown_origin_is_only_a_value(relocate, sample):
    Path("list.csv").write_text("origin\nx') OR ('1'='1\n")
    run = relocate("list.csv", "-d", sample)
    run.refused("list.csv, line 2", "found no origin")
    assert servers.PASSWORD not in run.err


def test_a_database_that_cannot_be_opened(cli, server):
    if server is None:
        Path("text.db").write_text("not a database" * 100)
        sqlite3.connect("other.db").execute("CREATE TABLE a (b)")
        cases = {
            "sqlite3://gone.db": "no such database",
            "sqlite3://text.db": "not a database",
            "sqlite:///other.db": "SeisComP",
        }
    else:
        down = servers.Server(server.scheme, servers.free_port())
        cases = {server.url("postgres", "wr@ng:w0rd"): "sysop", server.url("gone"): "gone", down.url("a"): "refused"}
    for url, word in cases.items():
        cli("listorg", "-d", url).refused(word)
        shown = cli("listorg", "-d", url, "--debug", "--log-file", "log.txt").err + Path("log.txt").read_text()
        assert not [part for part in ("s3cr", "t:pw", "wr@ng", "w0rd") if part in shown]
    assert not Path("gone.db").exists()


@pytest.mark.parametrize("flag", ["--reloc-catalog", "--unknown", "--profile", "--threads", "--set"])
def test_a_misplaced_url_shows_no_password(cli, flag):
    run = cli(
        "--dump-catalog" if flag != "--reloc-catalog" else "--profile",
        "default",
        flag,
        "mysql://me:s3cret@127.0.0.1:1/db",
        "--debug",
    )
    assert run.status == 2
    assert "s3cret" not in run.err
    assert "s3cret" not in cli("--print-profile", "--set", "database=mysql://me:s3cret@127.0.0.1:1/db").out


def test_the_example_script_and_profiles(cli, calaveras_file):
    profiles = ROOT / "profiles/observatory.cfg"
    for name in ("regional", "local", "rough"):
        run = cli("--config-file", profiles, "--profile", name, "--print-profile")
        assert (run.status, run.err) == (0, "")
    Path("my.cfg").write_text(run.out)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = [ROOT / "scripts/multi-event.sh", f"sqlite3://{calaveras_file}", "my.cfg", "--end", "1985-01-01"]
    subprocess.run(command, env=os.environ | {"PATH": path}, check=True, capture_output=True)
    origins = list(assert_valid(Path("relocated.xml").read_bytes()).iter("{*}origin"))
    assert len(origins) == len(table("origins.csv")) + len(table("reloc-event.csv")) > 20
