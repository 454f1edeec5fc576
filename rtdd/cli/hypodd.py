"""The programs of the hypoDD package. Their tables go to standard output, as the originals' do."""

import argparse
import logging
import sys
from pathlib import Path

from rtdd.cli.console import SUMMARY, Console, one_line
from rtdd.formats.hypodd import control
from rtdd.formats.text.fortran_records import Records
from rtdd.support.parallel import threads
from rtdd.support.text import as_utf8, read_utf8
from rtdd.workflows.hypodd import converters, ph2dt, run
from rtdd.workflows.hypodd.transcript import Show

log = logging.getLogger(__name__)

_PH2DT_QUESTIONS = {
    "Station file": "station.dat",
    "Phase file": "phase.dat",
    "MINWGHT, the least pick weight": "0",
    "MAXDIST, the greatest distance from a pair to a station in km": "200",
    "MAXSEP, the greatest separation of a pair in km": "10",
    "MAXNGH, the most neighbours of an event": "10",
    "MINLNK, the least links of a strong neighbour": "8",
    "MINOBS, the least links of a pair": "8",
    "MAXOBS, the most links of a pair": "50",
}


def hypodd(options: argparse.Namespace, console: Console) -> None:
    """`rtdd hypodd`: relocate by a control file, and ask for its name if none was given."""
    path = options.file or Path(_ask(console, "Control file", "hypoDD.inp"))
    with threads(options.threads):
        run.run(path, _screen(options, console), console.progress)


def pair(options: argparse.Namespace, console: Console) -> None:
    """`rtdd ph2dt`: pair events by a control file, or else by the answers to the original's questions."""
    if options.file:
        records = Records(options.file)
    else:
        station_file, phase_file, *limits = (_ask(console, *question) for question in _PH2DT_QUESTIONS.items())
        records = Records("the answers", f"{station_file}\n{phase_file}\n{' '.join(limits)}".encode())
    with threads(options.threads):
        ph2dt.run(
            control.read_ph2dt(records, options.file.parent if options.file else Path()), _screen(options, console)
        )


def ncsn2pha(options: argparse.Namespace, console: Console) -> None:
    """`rtdd ncsn2pha`: turn a Hypoinverse archive into a phase file."""
    log.log(SUMMARY, converters.archive_to_phases(options.archive, options.phases, options.network == "h"))


def hista2ddsta(options: argparse.Namespace, console: Console) -> None:
    """`rtdd hista2ddsta`: print a Hypoinverse station file in the format of `station.dat`."""
    source = options.file or "standard input"
    data = read_utf8(options.file) if options.file else as_utf8(sys.stdin.buffer.read(), source)
    console.write([converters.station_lines(data, str(source)).encode()])


def _ask(console: Console, question: str, default: str) -> str:
    console.print(f"{question} [<ret> {default}]:")
    return sys.stdin.readline().strip() or default


def _screen(options: argparse.Namespace, console: Console) -> Show:
    def show(line: str) -> None:
        if options.verbosity is None or options.verbosity > 1:
            console.print(one_line(line))

    return show
