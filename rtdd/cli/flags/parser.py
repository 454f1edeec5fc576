"""The parser that every command starts from, with the groups of flags that they share."""

import argparse
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from rtdd.support.errors import InputError
from rtdd.support.limits import MOST_THREADS

WAVEFORMS_HELP = "waveforms: a folder, sdsarchive:///PATH, fdsnws://HOST, slink://HOST:PORT or combined://A;B"
FIGURES_HELP = "write the map, the sections and the residuals there, as PDF and PNG"
REFERENCE_HELP = "the catalog that single events are placed in; default: the profile's"


class Parser(argparse.ArgumentParser):
    """Reports bad usage in one line, like any other bad input."""

    def __init__(self, prog: str, description: str, usage: str | None = None, epilog: str | None = None) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(prog, usage, description, epilog, formatter_class=formatter, allow_abbrev=False)
        # Lets --area -34,-72,-33,-70 pass as a value, not as an unknown flag.
        self._negative_number_matcher = re.compile(r"^-\.?\d")

    def parse(self, words: Sequence[str]) -> argparse.Namespace:
        """The options. Among them are `program`, the subcommand's name, and `given`, the flags by their attributes."""
        options = self.parse_args(words)
        options.program = self.prog.partition(" ")[2]
        options.given = {
            action.dest: "/".join(action.option_strings[:2])
            for action in self._actions
            if getattr(options, action.dest, action.default) != action.default
        }
        return options

    def error(self, message: str) -> NoReturn:
        """Raise `InputError`, where argparse would print the usage and exit."""
        raise InputError(f"{message} (see {self.prog} --help)")

    def add_settings_flags(self) -> argparse._ArgumentGroup:
        """Add the flags for the model, the profile and correlation times. Returns their group, for adding more."""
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
        add("--channel-map", metavar="FILE", help="a table of station,channels: which waveforms are a station's")
        return group

    def add_store_flags(self, with_stations: bool = True) -> None:
        """Add the flags for SeisComP's database; with stations, also those for the inventory and new origins."""
        add = self.add_argument_group("SeisComP and AQMS").add_argument
        add(
            "-d",
            "--database",
            metavar="URL",
            help="mysql://user:pw@host/name, postgresql://…, sqlite3:///path or aqms://…",
        )
        add("--ep", metavar="FILE", help="take the origins from this SCML or QuakeML file instead")
        add("--plugins", help=argparse.SUPPRESS)  # SeisComP's drivers; ours come with the URL
        if with_stations:
            add("--inventory-db", metavar="FILE", help="the stations: SCML, StationXML, station.csv, or a database URL")
            add("--scml-version", metavar="0.N", help="of SCML that is written; default: the input's, or else 0.12")
            add("--agencyID", dest="agency_id", metavar="NAME", help="the agency of new origins")
            add("--author", metavar="NAME", help="the author of new origins")
            self.add_argument_group("your own tables").add_argument(
                "--columns",
                action="append",
                metavar="KEY=NAME,…",
                help="your names for columns, such as id=EvNo,events.time=Origin,picks.time=Arrival,station=Sta",
            )

    def add_messaging_flags(self) -> None:
        """Add the flags for SeisComP's messaging. `--host` is taken: it is the address of the service's own site."""
        add = self.add_argument_group("SeisComP's messaging").add_argument
        where = "scmaster, as HOST/QUEUE; alone, that of connection.server or else localhost/production"
        add("-H", "--messaging", nargs="?", const="", metavar="ADDRESS", help=where)
        add("-g", "--primary-group", metavar="GROUP", help="where solutions are sent; default: LOCATION")
        add("--test", action="store_true", help="send nothing, and store nothing in the observatory's database")

    def add_selection_flags(self) -> None:
        """Add the flags that choose among the events of a database that is named as the catalog."""
        add = self.add_argument_group("when CATALOG is a database's URL").add_argument
        add("--begin", metavar="TIME", help="the earliest origin time (UTC)")
        add("--end", metavar="TIME", help="the latest")
        add("--area", metavar="S,W,N,E", help="degrees; west above east crosses the date line")
        add("--events", dest="event_ids", metavar="ID,ID", help="only these events")

    def add_long_run_flags(self) -> None:
        """Add the flags for resuming a run and for sharing it among machines."""
        add = self.add_argument_group("long runs").add_argument
        add("--resume", action="store_true", help="go on from where the same command was interrupted")
        add("--scheduler", metavar="ADDRESS", help="send the work that divides to this Dask cluster")

    def add_run_flags(self) -> None:
        """Add the flags for threads and for the log, which every command has."""
        group = self.add_argument_group("running")
        group.add_argument("--threads", type=whole(1, MOST_THREADS), metavar="N", help="default: all cores")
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


def whole(least: int, most: int) -> Callable[[str], int]:
    """The argparse type of a whole number within bounds."""

    def parse(text: str) -> int:
        if not (re.fullmatch(r"\s*\+?[0-9]{1,40}\s*", text) and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"found {text[:60]!r}, expected a whole number from {least} to {most:,}")
        return int(text)

    return parse


def seconds(text: str) -> float:
    """The argparse type of a pause of up to a day."""
    try:
        if float(text) <= 86_400:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"found {text[:60]!r}, expected at most 86,400 seconds")


def switch(text: str) -> bool:
    """The argparse type of SeisComP's switches: 0, 1, false or true."""
    if text.lower() not in ("0", "1", "true", "false"):
        raise argparse.ArgumentTypeError(f"found {text!r}, expected 0 or 1")
    return text.lower() in ("1", "true")
