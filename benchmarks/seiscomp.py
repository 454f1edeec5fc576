"""Time the reading of SCML beside ObsPy's, and the loading of the same origins from each database."""

import argparse
import shutil
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import servers
from harness import Cost, rtdd, timed

import rtdd as api
from rtdd.formats.models import layers
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.workflows.demo.sequence import make_sequence

_OURS = "import rtdd, sys; assert len(rtdd.read_catalog(sys.argv[1], database=sys.argv[3] or None)) == int(sys.argv[2])"
_OBSPY = "import obspy, sys; assert len(obspy.read_events(sys.argv[1], 'SCML')) == int(sys.argv[2])"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--obspy-events", type=int, default=1000, metavar="N", help="ObsPy's time grows with the square of this")
    add("--large-events", type=int, default=100_000, metavar="N", help="the file whose memory is measured; 0: none")
    add("--database-events", type=int, default=10_000, metavar="N")
    add("--schema", type=Path, metavar="FILE", help="an empty SeisComP database in SQLite; without it, no database")
    return parser.parse_args()


def make_files(count: int, work: Path) -> Path:
    """A folder with a triplet, and the same as `events.xml`."""
    with Output(folder := work / str(count)) as output:
        triplet.write(output, make_sequence(count, layers.parse_homogeneous("5.8,3.36", "model"), 1, None).catalog)
    timed(rtdd("convert", folder, "--to", "scml", "--output", "events.xml"), folder)
    print(f"\n{count:,} events, {(folder / 'events.xml').stat().st_size / 1e6:,.0f} MB of SCML")
    return folder


def read(name: str, program: str, source: Path, count: int, url: str = "") -> Cost:
    repeats = 3 if program == _OURS and count <= 10_000 else 1
    cost = timed([sys.executable, "-c", program, source, str(count), url], source.parent, repeats)
    print(f"{name:18}{cost.seconds:>9.2f} s{cost.megabytes:>8.0f} MB", flush=True)
    return cost


def compare_databases(count: int, schema: Path, work: Path) -> None:
    folder = make_files(count, work)
    catalog, file, listed = (
        api.read_catalog(folder),
        shutil.copyfile(schema, folder / "seiscomp.db"),
        folder / "list.csv",
    )
    filler = servers.Filler(file)
    with closing(filler.connection):
        listed.write_text("\n".join(["origin", *filler.add_catalog(catalog.stations, catalog.events, catalog.picks)]))
    scml_s = read("SCML", _OURS, folder / "events.xml", count).seconds
    seconds = {"SQLite": read("SQLite", _OURS, listed, count, f"sqlite3://{file}").seconds}
    for name, scheme in (("MariaDB", "mysql"), ("PostgreSQL", "postgresql")):
        if servers.is_installed(scheme):
            with servers.started(scheme) as server:
                seconds[name] = read(name, _OURS, listed, count, server.copy(file, "seiscomp")).seconds
    print("As a multiple of SCML's time:", ", ".join(f"{name} {value / scml_s:.2f}" for name, value in seconds.items()))


def main() -> None:
    options = parse_arguments()
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        if count := options.obspy_events:
            file = make_files(count, work) / "events.xml"
            ours, theirs = read("rtdd", _OURS, file, count), read("ObsPy", _OBSPY, file, count)
            print(f"rtdd is {theirs.seconds / ours.seconds:.1f} times as fast")
        if options.schema:
            compare_databases(options.database_events, options.schema, work)
        if count := options.large_events:
            read("rtdd", _OURS, make_files(count, work) / "events.xml", count)


if __name__ == "__main__":
    main()
