"""The flags of rtdd's own subcommands."""

from pathlib import Path

from rtdd.cli.flags.parser import FIGURES_HELP, REFERENCE_HELP, WAVEFORMS_HELP, Parser, seconds, whole
from rtdd.formats import registry
from rtdd.support.limits import LARGEST_PORT, LARGEST_SEED, MOST_DEMO_EVENTS

ORIGIN_FILTERS = ("status", "author", "method", "agency")


def demo_parser() -> Parser:
    """The flags of `rtdd demo`: the synthetic sequence's size, seed and folder."""
    parser = Parser(
        "rtdd demo",
        "Make a synthetic sequence with known locations, relocate it, and print the errors before and after.\n"
        "The input files stay, as a template for your own.",
    )
    parser.add_argument("--output-dir", type=Path, default=Path("rtdd-demo"), metavar="DIR", help="default: rtdd-demo")
    parser.add_argument("--events", type=whole(1, MOST_DEMO_EVENTS), default=1000, metavar="N", help="default: 1000")
    parser.add_argument("--serve", action="store_true", help="then play the last tenth of the events into the service")
    parser.add_argument("--port", type=whole(0, LARGEST_PORT), default=8080, help="of the service; default: 8080")
    parser.add_argument("--no-waveforms", action="store_true", help="relocate from picks alone")
    parser.add_argument("--solve-model", action="store_true", help="also relocate the picks with no model given")
    parser.add_argument(
        "--seed", type=whole(1, LARGEST_SEED), default=1, metavar="N", help="another number gives another sequence"
    )
    parser.add_run_flags()
    return parser


def convert_parser() -> Parser:
    """The flags of `rtdd convert`: the input, and the format and path to write."""
    parser = Parser(
        "rtdd convert",
        "Write a catalog in another format. INPUT is a folder or a list of files, which are known by their content:\n"
        "a CSV triplet or another table (see --columns); the files of GaMMA, ADLoc, PyOcto, REAL, PAL, Qseek,\n"
        "NonLinLoc, SEISAN (Nordic), VELEST, GrowClust, hypoDD or Hypoinverse; SAC files with picks; SCML or QuakeML;\n"
        "or a list of origins. Stations may also be in StationXML or FDSN text. A .reloc file beside a catalog gives\n"
        "the locations, and alone it gives events. --to nonlinloc also takes a solved model, OUT/model, as INPUT.",
    )
    parser.add_argument("input", nargs="+", metavar="INPUT", help="files, joined by commas or not")
    parser.add_argument(
        "--to",
        required=True,
        type=str.lower,
        choices=registry.writable(),
    )
    parser.add_argument(
        "--output", required=True, type=Path, metavar="PATH", help="the folder to write; for XML and GeoJSON, the file"
    )
    parser.add_settings_flags()
    parser.add_store_flags()
    parser.add_selection_flags()
    parser.add_run_flags()
    return parser


def update_parser(
    name: str = "update-reference",
    text: str = "Make a new edition of the service's reference. Give it the service's own settings.",
) -> Parser:
    """The flags of `rtdd update-reference`, all of which `rtdd serve` has too."""
    parser = Parser(f"rtdd {name}", text)
    add = parser.add_settings_flags().add_argument
    add("--reference", metavar="CATALOG", help=REFERENCE_HELP)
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
    """The flags of `rtdd serve`: where events come from, where solutions go, and the web site's address."""
    parser = update_parser("serve", "Relocate events as they come, against a reference catalog.")
    add = parser.add_argument_group("where events come from, besides POST /events").add_argument
    add("--watch", type=Path, metavar="DIR", help="files of SCML, QuakeML, Hypoinverse archives or phases")
    add("--poll-database", action="store_true", help="the database of SeisComP or AQMS")
    add("--fdsn", metavar="URL", help="an FDSN event service")
    add("--since", metavar="TIME", help="at the first start, also take what has changed since then")
    add("--interval", type=seconds, default=2, metavar="S", help="between polls; default: 2")
    add = parser.add_argument_group("where solutions go, besides the store").add_argument
    add("--write-database", action="store_true", help="the database of SeisComP or AQMS")
    add("--command", metavar="WORDS", help="a program that gets each as SCML on standard input; no shell is used")
    add = parser.add_argument_group("the web site").add_argument
    add("--host", default="127.0.0.1", help="default: 127.0.0.1; any other machine's access needs a token")
    add("--port", type=whole(0, LARGEST_PORT), default=8080, help="default: 8080")
    add("--token-file", type=Path, metavar="FILE", help="the token for writing; default: RTDD_TOKEN, else STATE/token")
    parser.add_messaging_flags()
    return parser


def module_parser() -> Parser:
    """The flags of `rtdd seiscomp-module`."""
    parser = Parser("rtdd seiscomp-module", "Make the service known to `seiscomp start` and to scconfig.")
    parser.add_argument("--root", type=Path, metavar="DIR", help="default: SEISCOMP_ROOT, or else ~/seiscomp")
    parser.add_argument(
        "--serve-flags", default="", metavar="WORDS", help='more for rtdd serve, as --serve-flags="--test"'
    )
    parser.add_run_flags()
    return parser


def compile_parser() -> Parser:
    """The flags of `rtdd compile`."""
    parser = Parser(
        "rtdd compile",
        "Compile rtdd's inner loops now, on all cores, so that no later run waits for that.\n"
        "This is for a container image, or an installation that its users cannot write to.",
    )
    parser.add_run_flags()
    return parser


def detect_parser() -> Parser:
    """The flags of `rtdd detect`: the templates, the continuous data and the span to scan."""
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
    """The flags of `rtdd report`: the folder of results, and where the page and the figures go."""
    parser = Parser("rtdd report", "Show a folder of results, rtdd's or hypoDD's, on one page that needs no network.")
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(), metavar="FOLDER", help="default: the current one"
    )
    parser.add_argument("--output", type=Path, metavar="FILE", help="default: FOLDER/report.html")
    parser.add_argument("--figures", type=Path, metavar="DIR", help=FIGURES_HELP)
    parser.add_run_flags()
    return parser


def listorg_parser() -> Parser:
    """The flags of `rtdd listorg`, which filter events and origins as scrtdd's `sclistorg` does."""
    parser = Parser("rtdd listorg", "Print one origin for each event, in time order, as input for --reloc-catalog.")
    add = parser.add_argument_group("events").add_argument
    add("--begin", metavar="TIME", help='the earliest preferred origin, such as "2018-11-27 00:00:00" (UTC)')
    add("--end", metavar="TIME", help="the latest")
    add("--modified-after", metavar="TIME", help="only events that were changed at or after this time")
    add("--ev-type", metavar="A,B", help="event types; an empty item matches events with no type")
    add("--events", dest="event_ids", metavar="ID,ID", help="only these events")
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
