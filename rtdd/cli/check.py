"""The command `rtdd check`, which prints what a catalog holds and what is wrong with it."""

import argparse

from rtdd.cli.console import Console, one_line
from rtdd.cli.options import chosen_settings, chosen_sources
from rtdd.support.errors import InputError
from rtdd.support.parallel import threads
from rtdd.workflows.check.run import check


def execute(options: argparse.Namespace, console: Console) -> None:
    """Print the report on the catalog that the flags name."""
    if options.xcorr:
        raise InputError("--xcorr: rtdd check reads correlation times only from a dt.cc, with --differential-times")
    settings = chosen_settings(options)
    with threads(options.threads):
        stores = chosen_sources(options, settings)
        sections = check(
            options.catalog, stores, settings, options.differential_times, console.progress, options.waveforms
        )
    blocks = ("\n".join([title, *(f"  {one_line(line)}" for line in lines)]) for title, lines in sections)
    console.print("\n\n".join(blocks))
