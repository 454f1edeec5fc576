"""The flags. Nothing heavy is imported here, so that `--help` answers at once."""

import argparse
import re
from pathlib import Path
from typing import NoReturn

from rtdd.support.errors import InputError
from rtdd.version import __version__

_EPILOG = """\
commands (each has its own --help):
  rtdd demo             relocate a synthetic sequence, and keep its files as a template
  rtdd report           make an interactive page, and figures, from a folder of results
  rtdd detect           find missed events by matched filtering, and relocate them
  rtdd serve            relocate events as they come, with a web site
  rtdd update-reference   relocate the service's reference together with its new events
  rtdd convert          write a catalog as CSV, SCML or QuakeML, or as hypoDD's or GrowClust's inputs
  rtdd listorg          list origins of a SeisComP database; also installed as sclistorg
  rtdd ph2dt            hypoDD's programs, with their own files; each is also installed
  rtdd hypodd             under its own name
  rtdd ncsn2pha
  rtdd hista2ddsta

examples:
  rtdd --reloc-catalog station.csv,event.csv,phase.csv --velocity-model model.csv
  rtdd --reloc-catalog my-catalog/ --velocity-model 5.8,3.36 --output-dir out
  rtdd --reloc-catalog my-catalog/ --velocity-model model.csv -I sdsarchive:///data/sds
  rtdd --reloc-catalog events.xml --inventory-db inventory.xml --velocity-model iasp91
  rtdd --reloc-catalog origins.csv --profile myProfile -d mysql://user:pw@host/seiscomp --xmlout > out.xml
  rtdd --print-profile > my.cfg

A CATALOG is station.csv,event.csv,phase.csv; station.dat,phase.dat; SCML or QuakeML; a folder that holds one
of these; or a list of origin ids, with -d or --ep.
Exit status: 0 done, 1 the run failed or relocated nothing, 2 bad usage or input.
"""


WAVEFORMS_HELP = "waveforms: a folder, sdsarchive:///PATH, fdsnws://HOST, slink://HOST:PORT or combined://A;B"
_FIGURES_HELP = "write the map, the sections and the residuals there, as PDF and PNG"
_REFERENCE_HELP = "the catalog that single events are placed in; default: the profile's"
ORIGIN_FILTERS = ("status", "author", "method", "agency")


class Parser(argparse.ArgumentParser):
    """Reports bad usage in one line, like any other bad input."""

    def __init__(self, prog: str, description: str, usage: str | None = None, epilog: str | None = None) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(prog, usage, description, epilog, formatter_class=formatter, allow_abbrev=False)
        # Lets --area -34,-72,-33,-70 pass as a value, not as an unknown flag.
        self._negative_number_matcher = re.compile(r"^-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def add_settings_flags(self) -> argparse._ArgumentGroup:
        group = self.add_argument_group("settings")
        add = group.add_argument
        add(
            "--velocity-model",
            metavar="MODEL",
            help="VP,VS in km/s; a CSV file of depth,vp,vs; a name such as iasp91; tables or grids",
        )
        add("--profile", metavar="P", help="default, scrtdd, a .cfg file, or a profile in the configuration")
        add("--config-file", type=Path, metavar="FILE", help="the configuration; default: SeisComP's own")
        add("--set", action="append", default=[], metavar="KEY=VALUE", help="override one key; can be repeated")
        add("--differential-times", type=Path, metavar="FILE", help="correlation times, in dt.cc format")
        add("--xcorr", "--xcorr-cache", nargs="+", metavar="FILE", help="reuse an earlier run's xcorr.csv")
        return group

    def add_store_flags(self, with_stations: bool = True) -> None:
        add = self.add_argument_group("SeisComP").add_argument
        add("-d", "--database", metavar="URL", help="mysql://user:pw@host/name, postgresql://… or sqlite3:///path")
        add("--ep", metavar="FILE", help="take the origins from this SCML or QuakeML file instead")
        add("--plugins", help=argparse.SUPPRESS)  # SeisComP's drivers; ours come with the URL
        if with_stations:
            add("--inventory-db", metavar="FILE", help="the stations: SCML, StationXML, station.csv, or a database URL")
            add("--scml-version", metavar="0.N", help="of SCML that is written; default: the input's, or else 0.12")
            add("--agencyID", dest="agency_id", metavar="NAME", help="the agency of new origins")
            add("--author", metavar="NAME", help="the author of new origins")

    def add_long_run_flags(self) -> None:
        add = self.add_argument_group("long runs").add_argument
        add("--resume", action="store_true", help="go on from where the same command was interrupted")
        add("--scheduler", metavar="ADDRESS", help="send the work that divides to this Dask cluster")

    def add_run_flags(self) -> None:
        group = self.add_argument_group("running")
        group.add_argument("--threads", type=positive, metavar="N", help="default: all cores")
        group.add_argument(
            "--verbosity",
            type=int,
            choices=range(5),
            metavar="N",
            help="0 quiet, 1 errors, 2 warnings and the summary, 3 details of each iteration, 4 debug;"
            " default: like 2, with a line for each iteration",
        )
        group.add_argument("-v", action="count", default=0, dest="verbose", help="the same as --verbosity=3; -vv is 4")
        group.add_argument(
            "--console", type=switch, nargs="?", const=True, default=True, metavar="0|1", help="0: no log on the screen"
        )
        group.add_argument("--log-file", type=Path, metavar="FILE", help="add the log to this file")
        group.add_argument("--debug", action="store_true", help="--verbosity=4, and tracebacks")


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"found {text!r}, expected a whole number of 1 or more")
    return int(text)


def switch(text: str) -> bool:
    if text.lower() not in ("0", "1", "true", "false"):
        raise argparse.ArgumentTypeError(f"found {text!r}, expected 0 or 1")
    return text.lower() in ("1", "true")


def main_parser() -> Parser:
    usage = "rtdd --reloc-catalog CATALOG --velocity-model MODEL [options]\n       rtdd COMMAND [options]"
    parser = Parser("rtdd", "Relocate earthquakes by the double-difference method.", usage, _EPILOG)
    parser.add_argument("--version", action="version", version=f"rtdd {__version__}")

    tasks = parser.add_argument_group("what to do").add_mutually_exclusive_group()
    tasks.add_argument("--reloc-catalog", metavar="CATALOG", help="relocate a catalog")
    tasks.add_argument("--reloc-events", metavar="CATALOG", help="relocate each event alone against the reference")
    tasks.add_argument(
        "-O", "--origin-id", metavar="ID,ID", help="the same for origins of the database, and store them"
    )
    tasks.add_argument("--dump-clusters", metavar="CATALOG", help="only choose pairs, and write cluster-N-pair.csv")
    tasks.add_argument("--dump-catalog", metavar="CATALOG", help="write a list of origins as the three CSV files")
    tasks.add_argument("--dump-wf", metavar="CATALOG", help="write the filtered windows of its picks as miniSEED")
    tasks.add_argument(
        "--load-profile-wf",
        nargs="?",
        const="",
        metavar="CATALOG",
        help="fill the waveform cache; default: the profile's catalog",
    )
    tasks.add_argument(
        "--merge-catalogs",
        nargs="+",
        metavar="CATALOG",
        help="join catalogs into merged-*.csv, numbering the events anew",
    )
    tasks.add_argument(
        "--merge-catalogs-keepid", nargs="+", metavar="CATALOG", help="the same, keeping ids; an id's first event wins"
    )

    settings = parser.add_settings_flags()
    settings.add_argument("-I", "--record-url", dest="waveforms", metavar="SOURCE", help=WAVEFORMS_HELP)
    settings.add_argument("--reference", metavar="CATALOG", help=_REFERENCE_HELP)
    settings.add_argument("--test", action="store_true", help="with --origin-id, store nothing")
    settings.add_argument("--print-profile", action="store_true", help="print the settings in force, and stop")
    settings.add_argument(
        "--clusters", nargs="+", metavar="FILE", help="take the pairs from these files instead of choosing them"
    )

    results = parser.add_argument_group("results")
    results.add_argument("--output-dir", type=Path, default=Path(), metavar="DIR", help="default: the current folder")
    results.add_argument("--dump-diagnostics", action="store_true", help="also write every equation, pair and residual")
    results.add_argument("--parquet", action="store_true", help="write pairs, correlations and equations as Parquet")
    results.add_argument("--report", action="store_true", help="also write report.html")
    results.add_argument("--figures", type=Path, metavar="DIR", help=_FIGURES_HELP)
    results.add_argument("--bootstrap", type=positive, default=0, metavar="N", help="add errors from N resampled runs")
    results.add_argument("--jackknife", action="store_true", help="add errors from leaving out each station in turn")
    results.add_argument("--seed", type=int, default=1, metavar="N", help="of the bootstrap; default: 1")
    results.add_argument(
        "--xmlout",
        nargs="?",
        const="scml",
        type=str.lower,
        choices=("scml", "quakeml"),
        help="also print the whole events with their new origins; default: as SCML",
    )
    parser.add_store_flags()
    parser.add_long_run_flags()
    parser.add_run_flags()
    return parser


def demo_parser() -> Parser:
    parser = Parser(
        "rtdd demo",
        "Make a synthetic sequence with known locations, relocate it, and print the errors before and after.\n"
        "The input files stay, as a template for your own.",
    )
    parser.add_argument("--output-dir", type=Path, default=Path("rtdd-demo"), metavar="DIR", help="default: rtdd-demo")
    parser.add_argument("--events", type=positive, default=1000, metavar="N", help="default: 1000")
    parser.add_argument("--serve", action="store_true", help="then play the last tenth of the events into the service")
    parser.add_argument("--port", type=int, default=8080, help="of the service; default: 8080")
    parser.add_argument("--no-waveforms", action="store_true", help="relocate from picks alone")
    parser.add_argument("--seed", type=positive, default=1, metavar="N", help="another number gives another sequence")
    parser.add_run_flags()
    return parser


def convert_parser() -> Parser:
    parser = Parser(
        "rtdd convert",
        "Write a catalog in another format. INPUT is a CSV triplet; a hypoDD phase file or Hypoinverse archive with\n"
        "its station file; SCML or QuakeML; a list of origins; or a folder. A .reloc file beside a triplet or a phase\n"
        "file gives the locations, and alone it gives events.",
    )
    parser.add_argument("input", nargs="+", metavar="INPUT", help="files, joined by commas or not")
    parser.add_argument(
        "--to",
        required=True,
        type=str.lower,
        choices=("csv", "parquet", "hypodd", "growclust", "scml", "quakeml", "geojson"),
    )
    parser.add_argument(
        "--output", required=True, type=Path, metavar="PATH", help="the folder to write; for XML and GeoJSON, the file"
    )
    parser.add_settings_flags()
    parser.add_store_flags()
    parser.add_run_flags()
    return parser


def update_parser(
    name: str = "update-reference",
    text: str = "Make a new edition of the service's reference. Give it the service's own settings.",
) -> Parser:
    parser = Parser(f"rtdd {name}", text)
    add = parser.add_settings_flags().add_argument
    add("--reference", metavar="CATALOG", help=_REFERENCE_HELP)
    add("-I", "--record-url", dest="waveforms", metavar="SOURCE", help=WAVEFORMS_HELP)
    add(
        "--state",
        type=Path,
        default=Path("rtdd-state"),
        metavar="DIR",
        help="the service's folder; default: rtdd-state",
    )
    add("--store", metavar="URL", help="keep the state in this PostgreSQL database instead of an SQLite file")
    parser.add_store_flags()
    parser.add_run_flags()
    return parser


def serve_parser() -> Parser:
    parser = update_parser("serve", "Relocate events as they come, against a reference catalog.")
    add = parser.add_argument_group("where events come from, besides POST /events").add_argument
    add("--watch", type=Path, metavar="DIR", help="files of SCML, QuakeML, Hypoinverse archives or phases")
    add("--poll-database", action="store_true", help="the SeisComP database")
    add("--fdsn", metavar="URL", help="an FDSN event service")
    add("--since", metavar="TIME", help="at the first start, also take what has changed since then")
    add("--interval", type=float, default=2, metavar="S", help="between polls; default: 2")
    add = parser.add_argument_group("where solutions go, besides the store").add_argument
    add("--write-database", action="store_true", help="the SeisComP database")
    add("--command", metavar="WORDS", help="a program that gets each as SCML on standard input; no shell is used")
    add = parser.add_argument_group("the web site").add_argument
    add("--host", default="127.0.0.1", help="default: 127.0.0.1; any other machine's access needs a token")
    add("--port", type=int, default=8080, help="default: 8080")
    add("--token-file", type=Path, metavar="FILE", help="the token for writing; default: RTDD_TOKEN, else STATE/token")
    return parser


def detect_parser() -> Parser:
    parser = Parser("rtdd detect", "Find events in continuous data that are like those of a catalog.")
    add = parser.add_argument
    add("--templates", required=True, metavar="CATALOG", help="the known events, with their picks")
    add("-I", "--record-url", dest="waveforms", metavar="SOURCE", help=WAVEFORMS_HELP)
    add("--template-waveforms", metavar="SOURCE", help="the templates' waveforms; default: -I")
    add("--begin", required=True, metavar="TIME", help="the earliest origin time, such as 2024-03-01T00:00:00 (UTC)")
    add("--end", required=True, metavar="TIME", help="origin times are before this")
    add("--output-dir", type=Path, default=Path(), metavar="DIR", help="default: the current folder")
    add("--relocate", action="store_true", help="then relocate the templates and the new events together")
    parser.add_settings_flags()
    parser.add_store_flags()
    parser.add_long_run_flags()
    parser.add_run_flags()
    return parser


def report_parser() -> Parser:
    parser = Parser("rtdd report", "Show a folder of results, rtdd's or hypoDD's, on one page that needs no network.")
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(), metavar="FOLDER", help="default: the current one"
    )
    parser.add_argument("--output", type=Path, metavar="FILE", help="default: FOLDER/report.html")
    parser.add_argument("--figures", type=Path, metavar="DIR", help=_FIGURES_HELP)
    parser.add_run_flags()
    return parser


def listorg_parser() -> Parser:
    parser = Parser("rtdd listorg", "Print one origin for each event, in time order, as input for --reloc-catalog.")
    add = parser.add_argument_group("events").add_argument
    add("--begin", metavar="TIME", help='the earliest preferred origin, such as "2018-11-27 00:00:00" (UTC)')
    add("--end", metavar="TIME", help="the latest")
    add("--modified-after", metavar="TIME", help="only events that were changed at or after this time")
    add("--ev-type", metavar="A,B", help="event types; an empty item matches events with no type")
    add("--simple", action="store_true", help="print the ids alone, with no header")
    origins = parser.add_argument_group("origins")
    add = origins.add_argument
    choices = ("preferred", "last", "first", "maxPhases", "minPhases", "maxRMS", "minRMS")
    add("--org-type", choices=choices, default="preferred", help="which of an event's origins; default: preferred")
    modes = origins.add_mutually_exclusive_group()
    for flag, mode in (("--manual-only", "manual"), ("--auto-only", "automatic")):
        modes.add_argument(flag, dest="mode", action="store_const", const=mode, help=f"only {mode} origins")
    for name in ORIGIN_FILTERS:
        add(f"--inc-{name}", metavar="A,B", help=f"only origins whose {name} is one of these")
        add(f"--excl-{name}", metavar="A,B", help=f"no origin whose {name} is one of these")
    add("--area", metavar="S,W,N,E", help="degrees; west above east crosses the date line")
    parser.add_store_flags(with_stations=False)
    parser.add_argument("--config-file", type=Path, metavar="FILE", help="has the key database; default: SeisComP's")
    parser.add_run_flags()
    return parser


def _with_control_file(name: str, description: str) -> Parser:
    parser = Parser(f"rtdd {name}", description)
    parser.add_argument(
        "file", nargs="?", type=Path, metavar="FILE", help="the control file; without it, the program asks"
    )
    parser.add_run_flags()
    return parser


def ph2dt_parser() -> Parser:
    return _with_control_file("ph2dt", "Form dt.ct, event.dat, event.sel and station.sel from picks, as ph2dt does.")


def hypodd_parser() -> Parser:
    return _with_control_file("hypodd", "Relocate as hypoDD does, from a control file of version 1 or 2.")


def ncsn2pha_parser() -> Parser:
    parser = Parser("rtdd ncsn2pha", "Turn a Hypoinverse archive into a phase file for ph2dt.")
    parser.add_argument("archive", type=Path, metavar="IN")
    parser.add_argument("phases", type=Path, metavar="OUT")
    parser.add_argument("network", nargs="?", choices=("h",), help="h: Hawaii's names of components")
    parser.add_run_flags()
    return parser


def hista2ddsta_parser() -> Parser:
    parser = Parser("rtdd hista2ddsta", "Turn a Hypoinverse station file into station.dat, on standard output.")
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE", help="default: standard input")
    parser.add_run_flags()
    return parser
