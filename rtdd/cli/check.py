"""The command `rtdd check`, which prints what a catalog holds and what is wrong with it."""

import argparse
import logging

from rtdd.cli.console import Console, one_line
from rtdd.cli.options import chosen_settings, chosen_sources, warn_of_unread
from rtdd.support.errors import InputError
from rtdd.support.logs import listening
from rtdd.support.parallel import threads
from rtdd.workflows.check.run import check
from rtdd.workflows.check.section import Section


def execute(options: argparse.Namespace, console: Console) -> None:
    """Print the report on the catalog that the flags name."""
    if options.xcorr:
        raise InputError("--xcorr: rtdd check reads correlation times only from a dt.cc, with --differential-times")
    unused: list[logging.LogRecord] = []  # the screen's log is off by default, and the report takes its place
    with listening(unused.append, logging.WARNING):
        settings = chosen_settings(options)
    with threads(options.threads):
        stores = chosen_sources(options, settings)
        sections = check(
            options.catalog, stores, settings, options.differential_times, console.progress, options.waveforms
        )
    with listening(unused.append, logging.WARNING):
        warn_of_unread(options, stores)
    sections += [Section("Options and settings", [record.getMessage() for record in unused])] * bool(unused)
    blocks = ("\n".join([title, *(f"  {one_line(line)}" for line in lines)]) for title, lines in sections)
    console.print("\n\n".join(blocks))
