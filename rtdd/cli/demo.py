"""`rtdd demo`."""

import argparse
import logging
import shlex

from rtdd.cli import arguments, tasks
from rtdd.cli.console import Console
from rtdd.support.parallel import threads
from rtdd.workflows import demo

log = logging.getLogger(__name__)

_ROWS = {
    "relative to neighbours": "relative_m",
    "absolute": "absolute_m",
    "  horizontal": "horizontal_m",
    "  depth": "depth_m",
}


def execute(options: argparse.Namespace, console: Console) -> None:
    folder = options.output_dir
    log.info("Making %s synthetic events in %s", f"{options.events:,}", folder)
    with threads(options.threads):
        demo.write_inputs(folder, options.events, options.seed)
    command = [
        "--reloc-catalog",
        folder,
        "--velocity-model",
        folder / demo.MODEL,
        "--output-dir",
        folder / demo.RESULTS,
    ]
    command = [str(word) for word in command + ["--threads", options.threads] * bool(options.threads)]
    log.info("Running rtdd %s", shlex.join(command))
    tasks.execute(arguments.main_parser().parse_args(command), console)

    before, after = demo.scores(folder)
    print(f"\n{'Median location error (m)':28}{'before':>10}{'after':>10}")
    for title, name in _ROWS.items():
        print(f"  {title:26}{getattr(before, name):>10.0f}{getattr(after, name):>10.0f}")
    print(f"\nThe files in {folder} are a template for your own. To relocate them again:\n  rtdd {shlex.join(command)}")
