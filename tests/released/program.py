"""A user's program for release 6e32626. It uses each public name, argument, attribute, flag and route of that release.

Run it in an empty folder, with the checkout to try on PYTHONPATH:

    python program.py python commands hypodd service
    python program.py --schema EMPTY.db database

It reaches rtdd only as a user can. Add to it for a new release, but never change a call that is here.
"""

import argparse
import io
import json
import logging
import os
import re
import runpy
import shutil
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import combinations
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
from distributed import LocalCluster

import rtdd
from benchmarks.servers import Filler, free_port
from tests.correlation import helpers
from tests.correlation.helpers import record, small_scene, travel_s

SCENE, MODEL = small_scene(14), "6,3.5"
BEGIN, END = "2020-12-31T23:54:00", "2021-01-01T00:20:00"
TOKEN = "a-token-for-the-tests"
EVENT_COLUMNS = "id isotime latitude longitude depth magnitude"
STATION_COLUMNS = "latitude longitude elevation networkCode stationCode locationCode"
PICK_COLUMNS = "eventId isotime lowerUncertainty upperUncertainty type networkCode stationCode locationCode channelCode"
RESULT_COLUMNS = (
    f"{EVENT_COLUMNS} relocated startRms finalRms cluster errorEast errorNorth errorDepth errorTime pickEquations"
    " correlationEquations"
)
RESULT_FILES = "reloc-event.csv reloc-phase.csv reloc-station.csv start-event.csv reloc-run.json not-relocated.csv"

RUNNING = "--threads 1 --verbosity 2 -v --console 1 --log-file rtdd.log --debug"
SETTINGS = f"--velocity-model {MODEL} --config-file site.cfg --profile mine --set solver.algoIterations=15"
STORES = "--inventory-db all/station.csv --scml-version 0.12 --agencyID XX --author me --plugins dbsqlite3"


def write_inputs():
    """All 14 events; the first 12 at their true places, as a reference; and the last two as new events."""
    SCENE.write(Path("all"))
    for name, events in {"known": SCENE.truth[:12].assign(magnitude=1.5), "new": SCENE.events[12:]}.items():
        replace(SCENE, events=events, picks=SCENE.picks[SCENE.picks.eventId.isin(events.id)]).write(Path(name))
    Path("dt.cc").write_text("".join(exact_differential_times()))
    Path("model.csv").write_text("depth,vp,vs\n0,6,3.5\n")
    Path("site.cfg").write_text("profile.mine.base = default\n")
    Path("waveforms").mkdir()
    record(SCENE).write("waveforms/all.mseed", "MSEED")


def exact_differential_times():
    """The lines of a dt.cc for every pair, with times counted from the listed origin times."""
    late_s = (pd.to_datetime(SCENE.events.isotime) - pd.to_datetime(SCENE.truth.isotime)).dt.total_seconds()
    codes, waves = np.repeat(SCENE.stations.stationCode.to_numpy(), 2), "PS" * len(SCENE.stations)
    times_s = {n: travel_s(SCENE, [n] * len(codes), codes, waves) - late_s[n - 1] for n in SCENE.events.id}
    for first, second in combinations(times_s, 2):
        yield f"# {first} {second} 0\n"
        for code, wave, time_s in zip(codes, waves, times_s[first] - times_s[second], strict=True):
            yield f"{code} {time_s:.4f} 0.9 {wave}\n"


def has_columns(table, names):
    assert len(table) and set(names.split()) <= set(table.columns), table


def has_files(folder, names):
    assert [name for name in names.split() if not Path(folder, name).stat().st_size] == []


def is_relocated(events, within_m=200):
    """The starting locations have a median error of about 300 m."""
    events = pd.read_csv(Path(events, "reloc-event.csv")) if isinstance(events, str) else events
    has_columns(events, RESULT_COLUMNS)
    assert len(events) == 14 and SCENE.error_m(events) < within_m, SCENE.error_m(events)


@contextmanager
def dask_scheduler():
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        yield cluster.scheduler_address


def run(line, status=0):
    """Run `python -m rtdd` with these words inside this process, which saves its start-up. Returns what it printed."""
    sys.argv = ["rtdd", *line.split()]
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        try:
            runpy.run_module("rtdd", run_name="__main__")
        except SystemExit as end:
            assert end.code == status, f"rtdd {line}\n{err.getvalue()}"
    return out.buffer.getvalue().decode()


def use_python(_):
    assert isinstance(rtdd.__version__, str)
    assert issubclass(rtdd.InputError, rtdd.RtddError) and issubclass(rtdd.InputError, ValueError)
    try:
        rtdd.read_catalog("no-such-folder")
    except rtdd.InputError as error:
        assert "no-such-folder" in str(error)
    else:
        raise AssertionError("a missing catalog was read")
    with dask_scheduler() as scheduler:
        use_results(use_catalogs(), scheduler)
        use_detection(scheduler)
    use_relocator()


def use_catalogs():
    catalog = rtdd.read_catalog(source="all")
    assert isinstance(catalog, rtdd.Catalog) and len(catalog) == 14 and "14 events" in repr(catalog)
    has_columns(catalog.events, EVENT_COLUMNS)
    has_columns(catalog.stations, STATION_COLUMNS)
    has_columns(catalog.picks, PICK_COLUMNS)
    paths, whole = catalog.write(folder="copy"), catalog.to_obspy()
    run("convert all --to quakeml --output python.xml")
    Path("two.csv").write_text("".join(f"{event.preferred_origin_id}\n" for event in whole[:2]))
    for same in (
        rtdd.read_catalog(paths),
        rtdd.read_catalog(",".join(map(str, paths))),
        rtdd.read_catalog([catalog.stations, catalog.events, catalog.picks]),
        rtdd.read_catalog(whole, "all/station.csv"),
        rtdd.read_catalog(Path("python.xml"), inventory=obspy.read_inventory("python.stations.xml")),
    ):
        assert (len(same), len(same.picks)) == (14, len(SCENE.picks))
    assert len(rtdd.read_catalog("two.csv", ["all/station.csv"], events=whole, database=None)) == 2
    return catalog


def use_results(catalog, scheduler):
    stages, logged = [], io.StringIO()
    logging.getLogger("rtdd").addHandler(handler := logging.StreamHandler(logged))
    logging.getLogger("rtdd").setLevel("INFO")
    result = rtdd.relocate(
        catalog=catalog,
        velocity_model=(6.0, 3.5),
        profile="mine",
        config_file="site.cfg",
        settings={"solver.algoIterations": 15, "solver.dampingFactor": (0.0, 0.01)},
        waveforms="waveforms",
        bootstrap=3,
        jackknife=True,
        seed=2,
        diagnostics=True,
        threads=1,
        scheduler=scheduler,
        progress=lambda stage, done, total: stages.append(stage),
    )
    logging.getLogger("rtdd").removeHandler(handler)
    assert isinstance(result, rtdd.Result) and stages and logged.getvalue()
    assert "14 of 14" in str(result) and "14 of 14" in repr(result)
    is_relocated(result.events, 30)
    has_columns(result.events, "bootstrapEast bootstrapDepth jackknifeNorth jackknifeTime")
    has_columns(result.picks, f"{PICK_COLUMNS} usedInReloc weight startResidual finalResidual")
    has_columns(result.stations, STATION_COLUMNS)
    has_columns(result.clusters, "cluster events shiftEast shiftNorth shiftDepth shiftTime")
    has_columns(result.iterations, "iteration equations residualMedian residualMad medianRms")
    has_columns(result.correlations, "eventId1 eventId2 networkCode stationCode phaseType valid coefficient lag")
    assert {"id", "reason"} <= set(result.not_relocated.columns) and not len(result.not_relocated)
    assert result.covariances.shape == (14, 4, 4)
    assert np.allclose(np.sqrt(result.covariances[:, 0, 0]), result.events.errorEast, atol=1e-6)
    assert "solver.algoIterations = 15" in result.profile
    assert all(len(event.origins) == 2 for event in result.to_obspy())
    assert {"map", "sections", "residuals"} <= set(result.figures())

    assert all(path.exists() for path in result.write(folder="python"))
    result.write_xml("python/scml.xml", scml_version="0.11")
    result.write_xml(path="python/quakeml.xml", format="quakeml")
    result.write_report(path="python/page.html")
    has_files("python", f"{RESULT_FILES} xcorr.csv xcorr.json xcorr-summary.csv dt.cc scml.xml quakeml.xml page.html")
    result.write()
    result.write_report()
    has_files(".", f"{RESULT_FILES} report.html")

    pairs = list(Path("python").glob("multievent_*/cluster-1-pair.csv"))
    again = rtdd.relocate(result.catalog, pd.read_csv("model.csv"), clusters=pairs, xcorr="python/xcorr.csv")
    is_relocated(again.events, 30)
    is_relocated(rtdd.relocate(SCENE.tables, Path("model.csv"), differential_times="dt.cc").events, 100)
    is_relocated(rtdd.relocate("all", MODEL, waveforms=record(SCENE)).events, 30)
    plain = rtdd.relocate(catalog.to_obspy(), MODEL, inventory="all/station.csv")
    is_relocated(plain.events)
    assert plain.correlations is None


def use_relocator():
    relocator = rtdd.Relocator(
        reference="known",
        velocity_model=(6.0, 3.5),
        profile="mine",
        config_file="site.cfg",
        settings={"solver.algoIterations": 15},
        waveforms="waveforms",
    )
    assert "12 events" in repr(relocator)
    placed = relocator.relocate(events="new").events
    assert placed.id.tolist() == [13, 14] and placed.correlationEquations.all()
    assert len(rtdd.Relocator(rtdd.read_catalog("known"), MODEL).relocate(rtdd.read_catalog("new")).events) == 2


def use_detection(scheduler):
    stages = []
    found = rtdd.detect(
        templates="known",
        waveforms="waveforms",
        begin=datetime.fromisoformat(BEGIN),
        end=obspy.UTCDateTime(END),
        template_waveforms=record(SCENE),
        profile="mine",
        config_file="site.cfg",
        settings={"detection.threshold": 9},
        threads=1,
        scheduler=scheduler,
        progress=lambda stage, done, total: stages.append(stage),
    )
    assert isinstance(found, rtdd.Detections) and stages and repr(found)
    has_columns(
        found.events,
        "id time template coefficient madRatio channels magnitude relativeMagnitude templates catalogEvent",
    )
    assert {"id", "reason"} <= set(found.unused_templates.columns)
    assert len(found.catalog) > 12
    assert all(path.exists() for path in found.write(folder="python-found"))
    assert len(found.relocate(velocity_model=MODEL, threads=1).events) > 12
    assert len(rtdd.detect(rtdd.read_catalog("known"), "waveforms", BEGIN, END).catalog) > 12


def use_commands(_):
    assert run("--version").startswith("rtdd ")
    assert "--reloc-catalog" in run("--help") == run("-h")
    run("--no-such-flag", status=2)
    assert "solver.algoIterations = 15" in run(f"--print-profile {SETTINGS}")

    with dask_scheduler() as scheduler:
        printed = run(
            f"--reloc-catalog all/station.csv,all/event.csv,all/phase.csv {SETTINGS} {STORES} {RUNNING} -I waveforms"
            " --output-dir out --dump-diagnostics --report --figures figures --bootstrap 3 --jackknife --seed 2"
            f" --xmlout --resume --scheduler {scheduler}"
        )
        run(
            f"detect --templates known -I waveforms --template-waveforms waveforms --begin {BEGIN} --end {END}"
            f" --output-dir found --relocate --resume --scheduler {scheduler} {SETTINGS} {STORES} {RUNNING}"
        )
    is_relocated("out", 30)
    assert "<agencyID>XX</agencyID>" in printed and "<author>me</author>" in printed
    has_files("out", f"{RESULT_FILES} report.html xcorr.csv xcorr.json xcorr-summary.csv dt.cc")
    has_files("figures", "map.png map.pdf sections.png sections.pdf residuals.png residuals.pdf")
    has_files("found", f"detections.csv station.csv event.csv phase.csv dt.cc unused-templates.csv {RESULT_FILES}")
    has_files(".", "rtdd.log")

    here = f"--velocity-model {MODEL} --output-dir"
    run(f"--dump-clusters all {here} pairs --parquet")
    for number, flags in enumerate(
        (
            "--clusters pairs/cluster-1-pair.parquet --xcorr out/xcorr.csv",
            "--xcorr-cache out/xcorr.csv --record-url waveforms",
            "--differential-times dt.cc",
            "--profile scrtdd",
            "--profile default -vv --console",
        )
    ):
        run(f"--reloc-catalog all {here} out{number} {flags}")
        is_relocated(f"out{number}", 250)
    run(f"--reloc-catalog all {here} none --set doubleDifferenceSystem.eventFiltering.minNumPhases=99", status=1)
    run(f"--dump-wf all {here} dumped -I waveforms")
    assert any(Path("dumped/windows").iterdir())
    run(f"--load-profile-wf all {here} . -I waveforms --set performance.cacheDirectory=kept")
    assert any(Path("kept").iterdir())
    for flag in ("--merge-catalogs", "--merge-catalogs-keepid"):
        run(f"{flag} known new --output-dir merged")
        assert len(pd.read_csv("merged/merged-event.csv")) == 14

    for kind in ("csv", "parquet", "hypodd", "scml", "quakeml"):
        run(f"convert all --to {kind} --output as-{kind} {SETTINGS} {STORES} {RUNNING}")
    run("convert all --to growclust --output as-growclust --xcorr out/xcorr.csv")
    run("convert all --to hypodd --output as-hypodd --xcorr-cache out/xcorr.csv")
    run("convert all --to csv --output as-csv --differential-times dt.cc")
    run("convert out --to geojson --output as-geojson")
    assert all(len(rtdd.read_catalog(f"as-{kind}")) == 14 for kind in ("csv", "parquet", "hypodd", "scml"))
    assert len(obspy.read_events("as-quakeml")) == len(json.loads(Path("as-geojson").read_text())["features"]) == 14
    has_files("as-growclust", "evlist.txt stlist.txt xcordata.txt vzmodel.txt growclust.inp")

    Path("origins.csv").write_text(run("listorg --ep as-scml"))
    run("--dump-catalog origins.csv --ep as-scml --output-dir listed")
    run("convert origins.csv --ep as-scml --to csv --output converted")
    assert len(rtdd.read_catalog("listed")) == len(rtdd.read_catalog("converted")) == 14

    against = f"--reference known --velocity-model {MODEL}"
    assert "quakeml" in run(f"--reloc-events new {against} --output-dir placed --xmlout quakeml")
    assert pd.read_csv("placed/reloc-event.csv").id.tolist() == [13, 14]
    run("convert new --to scml --output new.xml")
    assert run(f"--ep new.xml {against}").count("<methodID>RTDD") == 2

    run(f"report out --output page.html --figures drawn {RUNNING}")
    has_files(".", "page.html drawn/map.png")
    assert "error" in run(f"demo --output-dir demo --events 40 --seed 2 --no-waveforms {RUNNING}")
    has_files("demo", "station.csv event.csv phase.csv model.csv truth.csv profile.cfg relocated/reloc-event.csv")


def use_hypodd(_):
    run("convert all --to hypodd --output dd --velocity-model model.csv --differential-times dt.cc")
    os.chdir("dd")
    Path("dt.ct").unlink()
    run(f"ph2dt ph2dt.inp {RUNNING}")
    run(f"hypodd hypoDD.inp {RUNNING}")
    assert len(Path("hypoDD.reloc").read_text().splitlines()) == 14
    os.chdir("..")

    header = "202003142359595041S3000174E1500 1250".ljust(136) + "        77 250"
    pick = "WEL  NZ  HHZ IPU1202003150000  150".ljust(100) + " 600"
    Path("a.arc").write_text(f"{header}\n{pick}\n{' ' * 60}77\n")
    run(f"ncsn2pha a.arc a.pha {RUNNING}")
    run("ncsn2pha a.arc hawaii.pha h")
    assert "NZWEL" in Path("a.pha").read_text() and "NZWEL" not in Path("hawaii.pha").read_text()
    Path("a.sta").write_text("WEL   NZ  HHZ  41 30.0000S174 15.0000E 138\n")
    name, latitude, longitude, *_ = run(f"hista2ddsta a.sta {RUNNING}").split()
    assert (name, float(latitude), float(longitude)) == ("NZWEL", -41.5, 174.25)


def ask(url, body=None, token=TOKEN):
    """The status, which is 0 if nobody answers, and the text."""
    try:
        request = urllib.request.Request(url, body, {"Authorization": f"Bearer {token}"})
        with urllib.request.urlopen(request, timeout=60) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline, Path("service.log").read_text()[-3000:]
        time.sleep(0.05)


@contextmanager
def serving(line, *words):
    """Start a command that serves on a free port of this machine, and give its address."""
    port = free_port()
    command = [sys.executable, "-m", "rtdd", *line.split(), *words, "--port", str(port)]
    with Path("service.log").open("a") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | {"RTDD_TOKEN": TOKEN})
    try:
        url = f"http://127.0.0.1:{port}"
        wait_for(lambda: process.poll() is not None or ask(f"{url}/health")[0])
        assert process.poll() is None, Path("service.log").read_text()
        yield url
    finally:
        process.terminate()
        process.wait()


@contextmanager
def event_service(quakeml):
    """Stand in for an FDSN event service that answers every query with these events, and give its address."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(quakeml)

    with helpers.serving(ThreadingHTTPServer(("127.0.0.1", 0), Handler)) as server:
        yield f"http://127.0.0.1:{helpers.port(server)}"


def wait_for_solutions(url, count):
    wait_for(lambda: f'rtdd_events{{state="relocated"}} {count}.0' in ask(f"{url}/metrics")[1])


def use_service(_):
    Path("incoming").mkdir()
    Path("token").write_text(TOKEN)
    run("convert new --to scml --output incoming/new.xml")
    shared = f"--reference known --state state --store sqlite3://{Path.cwd()}/store.db {SETTINGS} {STORES} {RUNNING}"
    own = "--watch incoming --interval 0.1 --host 127.0.0.1 --token-file token"
    with serving(f"serve {shared} {own} -I waveforms", "--command", "tee -a delivered.xml") as url:
        wait_for_solutions(url, 2)
        wait_for(lambda: Path("delivered.xml").exists() and "<methodID>RTDD" in Path("delivered.xml").read_text())
        use_routes(url)
    run("convert new --to quakeml --output feed.xml")
    follower = f"serve --reference known --velocity-model {MODEL} --state follower --record-url waveforms"
    with (
        event_service(Path("feed.xml").read_bytes()) as feed,
        serving(f"{follower} --fdsn {feed} --since {BEGIN}") as url,
    ):
        wait_for_solutions(url, 2)
    run(f"update-reference {shared} -I waveforms")
    (edition,) = Path("state/editions").iterdir()
    assert len(rtdd.read_catalog(edition)) == 14
    with serving("demo --serve --events 40 --no-waveforms --output-dir played") as url:
        assert ask(url)[0] == 200


def use_routes(url):
    body = Path("incoming/new.xml").read_bytes()
    assert ask(f"{url}/events", body, "wrong")[0] == 401
    assert ask(f"{url}/events", b"<nonsense")[0] == 400
    status, text = ask(f"{url}/events", body)
    assert status == 202
    assert json.loads(text).items() >= {"accepted": 0, "unchanged": 2, "filtered": 0, "refused": 0}.items()
    assert json.loads(ask(f"{url}/health")[1]).items() >= {"status": "ok", "failing": [], "waiting": 0}.items()
    gauges = {"rtdd_events", "rtdd_up", "rtdd_deliveries_waiting", "rtdd_refusals"}
    assert gauges <= set(re.findall(r"rtdd_\w+", ask(f"{url}/metrics")[1]))
    pages = ["", "events/1", *(f"static/{name}" for name in ("plotly.js", "draw.js", "service.js", "style.css"))]
    pages += [f"fdsnws/event/1/{name}" for name in ("version", "application.wadl", "catalogs", "contributors")]
    assert [page for page in pages if ask(f"{url}/{page}")[0] != 200] == []
    assert ask(f"{url}/events/99")[0] == 404

    query = f"{url}/fdsnws/event/1/query?"
    table = pd.read_csv(io.StringIO(ask(f"{query}format=csv&orderby=time-asc")[1]))
    has_columns(table, "id latitude longitude depth magnitude errorEast errorNorth errorDepth")
    assert table.id.tolist() == [13, 14]
    for parameters, count in {
        "catalog=reference&orderby=magnitude&limit=5&offset=2": 5,
        "catalog=realtime&contributor=rtdd&eventid=13&orderby=magnitude-asc": 1,
        f"starttime={BEGIN}&endtime={END}&updatedafter=2020-01-01&mindepth=0&maxdepth=20&orderby=time": 2,
        "minlatitude=45&maxlatitude=47&minlongitude=6&maxlongitude=8&minmagnitude=1&maxmagnitude=2": 2,
        f"start={BEGIN}&end={END}&minlat=45&maxlat=47&minlon=6&maxlon=8&minmag=1&maxmag=2": 2,
        "latitude=46&longitude=7&minradius=0&maxradius=1": 2,
        "lat=46&lon=7&maxradius=1": 2,
    }.items():
        assert len(ask(f"{query}format=text&{parameters}")[1].splitlines()) == 1 + count, parameters
    whole = ask(f"{query}format=xml&includeallorigins=true&includeallmagnitudes=true&includearrivals=true")[1]
    assert [len(event.picks) for event in obspy.read_events(io.BytesIO(whole.encode()))] == [12, 12]
    assert [ask(f"{query}minmag=9{more}")[0] for more in ("", "&nodata=404")] == [204, 404]


def use_database(options):
    filler = Filler(shutil.copyfile(options.schema, "seiscomp.db"))
    filler.add_catalog(*SCENE.tables)
    filler.connection.close()
    url = f"sqlite3://{Path.cwd()}/seiscomp.db"

    def listed(flags):
        return len(run(f"listorg -d {url} --simple {flags}").split())

    Path("origins.csv").write_text(run(f"listorg --database {url} --config-file site.cfg --plugins x {RUNNING}"))
    assert len(rtdd.read_catalog("origins.csv", database=url)) == 14
    run(f"--reloc-catalog origins.csv --database {url} --velocity-model {MODEL} --output-dir stored")
    run(f"convert origins.csv -d {url} --to csv --output dumped")
    assert len(pd.read_csv("stored/reloc-event.csv")) == len(pd.read_csv("dumped/event.csv")) == 14
    assert listed(f"--begin {BEGIN} --end {END} --area 45,6,47,8") == 14
    assert listed("--modified-after 2999-01-01") == listed("--ev-type landslide") == 0
    for name in ("status", "author", "method", "agency"):
        assert (listed(f"--inc-{name} other"), listed(f"--excl-{name} other")) == (0, 14)
    for kind in ("preferred", "last", "first"):
        assert listed(f"--org-type {kind}") == 14

    against, ours = f"-d {url} --reference known --velocity-model {MODEL}", "--org-type last --inc-method RTDD"
    run(f"-O Origin/13 {against} --test")
    assert listed(ours) == 0
    run(f"--origin-id Origin/13 {against}")
    assert listed(ours) == 1
    for kind in ("maxPhases", "minPhases", "maxRMS", "minRMS"):
        assert listed(f"--org-type {kind} --inc-method RTDD") == 1
    assert (listed(f"{ours} --auto-only"), listed(f"{ours} --manual-only")) == (1, 0)
    with serving(f"serve {against} --state polling --poll-database --since 2000-01-01 --write-database"):
        wait_for(lambda: listed(ours) == 14)


PARTS = {
    "python": use_python,
    "commands": use_commands,
    "hypodd": use_hypodd,
    "service": use_service,
    "database": use_database,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--schema", type=Path, help="an SQLite file with SeisComP's empty tables, for `database`")
    chosen, start = parser.parse_args(), Path.cwd()
    for part in chosen.parts:
        (start / part).mkdir()
        os.chdir(start / part)
        write_inputs()
        PARTS[part](chosen)
        sys.stdout.write(f"{part}: passed with {Path(rtdd.__file__).parent}\n")
