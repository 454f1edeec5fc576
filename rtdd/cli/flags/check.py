"""The flags of `rtdd check`."""

from rtdd.cli.flags.parser import WAVEFORMS_HELP, Parser


def check_parser() -> Parser:
    """The catalog, and the flags that decide how a relocation would read it."""
    parser = Parser(
        "rtdd check",
        "Say what a catalog holds and what is wrong with it, without relocating: counts, Vp/Vs, doubtful events, and\n"
        "stations whose picks disagree with their position or clock. No velocity model is needed.\n"
        "With -I it also says which picks have waveforms.\n"
        "The report includes the log, so --verbosity is 1 by default.",
    )
    parser.add_argument("catalog", nargs="+", metavar="CATALOG", help="whatever --reloc-catalog takes")
    parser.add_settings_flags().add_argument(
        "-I", "--record-url", dest="waveforms", metavar="SOURCE", help=WAVEFORMS_HELP
    )
    parser.add_store_flags()
    parser.add_run_flags()
    parser.set_defaults(verbosity=1)
    return parser
