"""`rtdd convert`."""

import argparse
import logging

from rtdd.cli.console import SUMMARY, Console
from rtdd.cli.tasks import chosen_settings
from rtdd.support.parallel import threads
from rtdd.workflows.convert import convert

log = logging.getLogger(__name__)


def execute(options: argparse.Namespace, console: Console) -> None:
    settings = chosen_settings(options)
    with threads(options.threads):
        text = convert(options.input, options.to, options.output, settings, options.differential_times)
    log.log(SUMMARY, "\n%s", text)
