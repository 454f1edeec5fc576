"""`rtdd demo`."""

import argparse
import logging
import shlex

from rtdd.cli import tasks, unused
from rtdd.cli.console import Console
from rtdd.cli.flags.commands import serve_parser
from rtdd.cli.flags.relocation import main_parser
from rtdd.support.parallel import threads
from rtdd.workflows.demo import files

log = logging.getLogger(__name__)

_TITLES = {files.RESULTS: "picks", files.CORRELATED: "waveforms", files.SOLVED: "no model"}
_ROWS = {
    "relative to neighbours": "relative_m",
    "absolute": "absolute_m",
    "  horizontal": "horizontal_m",
    "  depth": "depth_m",
}


def execute(options: argparse.Namespace, console: Console) -> None:
    """Make the synthetic files, relocate them by the commands that a user would type, and print the errors."""
    folder = options.output_dir
    if options.serve:
        from rtdd.cli import serve

        serve.require_extra()
    elif "port" in options.given:
        unused.warn("--port", "it acts only with --serve")
    log.info("Making %s synthetic events in %s", f"{options.events:,}", folder)
    with threads(options.threads):
        files.write_inputs(folder, options.events, options.seed, not options.no_waveforms, console.progress)
    given: list[object] = ["--velocity-model", folder / files.MODEL]
    runs = {files.RESULTS: given}
    if not options.no_waveforms:
        runs[files.CORRELATED] = [*given, "-I", folder / files.WAVEFORMS]
    best = list(runs)[-1]
    if options.solve_model:
        runs[files.SOLVED] = ["--solve-model"]
    commands = []
    for name, flags in runs.items():
        words = ["--reloc-catalog", folder, *flags, "--report", "--output-dir", folder / name]
        command = [str(word) for word in words + ["--threads", options.threads] * bool(options.threads)]
        commands.append(f"rtdd {shlex.join(command)}")
        log.info("Running %s", commands[-1])
        tasks.execute(main_parser().parse(command), console)

    scores = files.scores(folder, list(runs))
    titles = ["before", *(_TITLES[name] for name in runs)]
    console.print(f"\n{'Median location error (m)':28}" + "".join(f"{title:>12}" for title in titles))
    for title, name in _ROWS.items():
        console.print(f"  {title:26}" + "".join(f"{getattr(score, name):>12.0f}" for score in scores))
    console.print(f"\nTo see the result, open {folder / best / 'report.html'} in a browser.")
    if options.solve_model:
        console.print(
            f"The run with no model had only the picks. Its report is {folder / files.SOLVED / 'report.html'}."
        )
    console.print(
        "\n  ".join([f"The files in {folder} are a template for your own. To relocate them again:", *commands])
    )
    if options.serve:
        words = ["--port", options.port, *runs[best]]
        with files.replaying(folder, best) as (reference, incoming, state):
            words += ["--reference", reference, "--watch", incoming, "--state", state, "--interval", 0.5]
            serve.execute(serve_parser().parse(list(map(str, words))), console)
