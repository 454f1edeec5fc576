"""The command `rtdd convert`, which writes a catalog or a solved model in another format."""

import argparse
import logging

from rtdd.cli.console import SUMMARY, Console
from rtdd.cli.options import chosen_job, chosen_settings, warn_of_unread
from rtdd.support.parallel import threads
from rtdd.workflows.convert import convert
from rtdd.workflows.inputs.sources import split_paths

log = logging.getLogger(__name__)


def execute(options: argparse.Namespace, console: Console) -> None:
    """Convert the catalog that the flags name, and log which files were written."""
    job = chosen_job(options, options.input, options.output, chosen_settings(options))
    with threads(options.threads):
        text = convert(
            job,
            options.to,
            options.differential_times,
            split_paths(options.xcorr or []),
            options.scml_version,
            console.progress,
        )
    warn_of_unread(options, job.stores)
    log.log(SUMMARY, "\n%s", text)
