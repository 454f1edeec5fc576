"""The arguments of the programs of the hypoDD package."""

from pathlib import Path

from rtdd.cli.flags.parser import Parser


def _with_control_file(name: str, description: str) -> Parser:
    parser = Parser(f"rtdd {name}", description)
    parser.add_argument(
        "file", nargs="?", type=Path, metavar="FILE", help="the control file; without it, the program asks"
    )
    parser.add_run_flags()
    return parser


def ph2dt_parser() -> Parser:
    """`rtdd ph2dt` takes a control file, which may be left out."""
    return _with_control_file("ph2dt", "Form dt.ct, event.dat, event.sel and station.sel from picks, as ph2dt does.")


def hypodd_parser() -> Parser:
    """`rtdd hypodd` takes a control file, which may be left out."""
    return _with_control_file("hypodd", "Relocate as hypoDD does, from a control file of version 1 or 2.")


def ncsn2pha_parser() -> Parser:
    """`rtdd ncsn2pha` takes an archive, the phase file to write, and perhaps `h` for Hawaii."""
    parser = Parser("rtdd ncsn2pha", "Turn a Hypoinverse archive into a phase file for ph2dt.")
    parser.add_argument("archive", type=Path, metavar="IN")
    parser.add_argument("phases", type=Path, metavar="OUT")
    parser.add_argument("network", nargs="?", choices=("h",), help="h: Hawaii's names of components")
    parser.add_run_flags()
    return parser


def hista2ddsta_parser() -> Parser:
    """`rtdd hista2ddsta` takes a station file, or reads standard input."""
    parser = Parser("rtdd hista2ddsta", "Turn a Hypoinverse station file into station.dat, on standard output.")
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE", help="default: standard input")
    parser.add_run_flags()
    return parser
