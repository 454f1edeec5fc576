"""`rtdd report`."""

import argparse
import logging
from pathlib import Path

from rtdd.cli.console import SUMMARY, Console
from rtdd.report import page, report_data
from rtdd.support.parallel import threads

log = logging.getLogger(__name__)


def execute(options: argparse.Namespace, console: Console) -> None:
    """Write the page, and the figures if they were asked for, and log their paths."""
    with threads(options.threads):
        written = show(options.folder, options.output or options.folder / page.NAME, options.figures, console)
    log.log(SUMMARY, "\n".join(["Wrote", *["  %s"] * len(written)]), *written)


def show(folder: Path, path: Path | None, figure_folder: Path | None, console: Console) -> list[Path]:
    """Draw a folder of results as a page at `path` and as figures, each if it has a place. Returns what was written."""
    console.progress("Drawing", 0, 1)
    found, written = report_data.read(folder), []
    if path:
        page.write(found, path)
        written.append(path)
    if figure_folder:
        from rtdd.report import figures

        written += figures.write(found, figure_folder)
    console.progress("Drawing", 1, 1)
    return written
