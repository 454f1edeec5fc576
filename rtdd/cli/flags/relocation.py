"""The flags of `rtdd` without a subcommand, which are scrtdd's and some more."""

from pathlib import Path

from rtdd.cli.flags.parser import FIGURES_HELP, REFERENCE_HELP, WAVEFORMS_HELP, Parser, whole
from rtdd.support.limits import LARGEST_SEED, MOST_BOOTSTRAP_RUNS
from rtdd.version import __version__

_EPILOG = """\
commands (each has its own --help):
  rtdd demo             relocate a synthetic sequence, and keep its files as a template
  rtdd check            say what a catalog holds and what is wrong with it, without relocating
  rtdd report           make an interactive page, and figures, from a folder of results
  rtdd detect           find missed events by matched filtering, and relocate them
  rtdd serve            relocate events as they come, with a web site
  rtdd update-reference   relocate the service's reference together with its new events
  rtdd compile          compile the inner loops now, for a container or a shared installation
  rtdd seiscomp-module  install the service as a module of SeisComP
  rtdd convert          write a catalog as CSV, SCML or QuakeML, or as hypoDD's or GrowClust's inputs
  rtdd listorg          list origins of a SeisComP or AQMS database; also installed as sclistorg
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

A CATALOG is a folder, or files joined by commas: station.csv,event.csv,phase.csv; the files of GaMMA, ADLoc,
PyOcto, REAL, PAL, Qseek, NonLinLoc, SEISAN, VELEST, hypoDD or GrowClust; SAC files with picks; SCML or QuakeML;
any table, with --columns; a list of origin ids, with -d or --ep; or a database's URL.
Exit status: 0 done, 1 the run failed or relocated nothing, 2 bad usage or input.
"""


def main_parser() -> Parser:
    """The flags that choose one task, such as `--reloc-catalog`, and those for its settings and results."""
    usage = "rtdd --reloc-catalog CATALOG --velocity-model MODEL [options]\n       rtdd COMMAND [options]"
    parser = Parser("rtdd", "Relocate earthquakes by the double-difference method.", usage, _EPILOG)
    parser.add_argument("--version", action="version", version=f"rtdd {__version__}")

    tasks = parser.add_argument_group("what to do").add_mutually_exclusive_group()
    tasks.add_argument("--reloc-catalog", metavar="CATALOG", help="relocate a catalog")
    tasks.add_argument("--reloc-events", metavar="CATALOG", help="relocate each event alone against the reference")
    tasks.add_argument(
        "-O", "--origin-id", metavar="ID,ID", help="the same for origins of the database, and store them"
    )
    tasks.add_argument("-E", "--event-id", metavar="ID,ID", help="the same for the preferred origins of these events")
    tasks.add_argument(
        "--send-reload-profile-msg", dest="reload", metavar="PROFILE", help="ask the service to reload its reference"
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
    settings.add_argument("--reference", metavar="CATALOG", help=REFERENCE_HELP)
    settings.add_argument("--print-profile", action="store_true", help="print the settings in force, and stop")
    settings.add_argument(
        "--clusters", nargs="+", metavar="FILE", help="take the pairs from these files instead of choosing them"
    )

    results = parser.add_argument_group("results")
    results.add_argument("--output-dir", type=Path, default=Path(), metavar="DIR", help="default: the current folder")
    results.add_argument("--dump-diagnostics", action="store_true", help="also write every equation, pair and residual")
    results.add_argument("--parquet", action="store_true", help="write pairs, correlations and equations as Parquet")
    results.add_argument("--report", action="store_true", help="also write report.html")
    results.add_argument("--figures", type=Path, metavar="DIR", help=FIGURES_HELP)
    results.add_argument(
        "--solve-model",
        nargs="?",
        const="3d",
        type=str.lower,
        choices=("1d", "3d", "off"),
        help="solve for the velocity model too, and write it to model/; 1d stops before 3-D structure",
    )
    results.add_argument("--checkerboard", action="store_true", help="solve for the model, and test its resolution")
    results.add_argument(
        "--bootstrap",
        type=whole(1, MOST_BOOTSTRAP_RUNS),
        default=0,
        metavar="N",
        help="add errors from N resampled runs",
    )
    results.add_argument("--jackknife", action="store_true", help="add errors from leaving out each station in turn")
    results.add_argument(
        "--seed", type=whole(0, LARGEST_SEED), default=1, metavar="N", help="of the bootstrap; default: 1"
    )
    results.add_argument(
        "--xmlout",
        nargs="?",
        const="scml",
        type=str.lower,
        choices=("scml", "quakeml"),
        help="also print the whole events with their new origins; default: as SCML",
    )
    parser.add_store_flags()
    parser.add_selection_flags()
    parser.add_messaging_flags()
    parser.add_long_run_flags()
    parser.add_run_flags()
    return parser
