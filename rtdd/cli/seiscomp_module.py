"""`rtdd seiscomp-module`, which makes the service one of SeisComP's modules."""

import argparse
import logging
import shlex
import sys

from rtdd.cli.console import SUMMARY, Console
from rtdd.cli.flags.commands import serve_parser
from rtdd.formats.output import Output
from rtdd.profile import cfg, description
from rtdd.support.errors import InputError
from rtdd.support.resources import shipped

log = logging.getLogger(__name__)

_PORT = 18190
"""Not the service's usual 8080, which SeisComP's own fdsnws takes."""


def execute(options: argparse.Namespace, console: Console) -> None:
    """Write the init script and the description into a SeisComP installation."""
    root = (options.root or cfg.seiscomp_root()).absolute()
    if not (root / "etc" / "init").is_dir():
        raise InputError(f"{root}: found no etc/init, expected a SeisComP installation; give --root or SEISCOMP_ROOT")
    try:
        further = shlex.split(options.serve_flags)
    except ValueError as error:
        raise InputError(f"--serve-flags: {error}") from None
    files = ["--state", str(root / "var/lib/rtdd-service"), "--log-file", str(root / "var/log/rtdd-service.log")]
    flags = ["-H", *files, "--console=0", "--port", str(_PORT), *further]
    serve_parser().parse(flags)  # a wrong one would otherwise show only in the module's log
    script = (shipped("share") / "seiscomp-init.py.txt").read_text("utf-8")
    with Output(root / "etc") as output:
        output.text(
            "init/rtdd.py",
            script.replace("COMMAND = []", f"COMMAND = {[sys.executable, '-m', 'rtdd', 'serve', *flags]!r}"),
        )
        output.text("descriptions/rtdd.xml", description.module_description())
    lines = ["Wrote", *(f"  {path}" for path in output.paths), "", "Set a profile in scconfig, and then run:"]
    log.log(SUMMARY, "%s", "\n".join([*lines, "  seiscomp enable rtdd", "  seiscomp start rtdd"]))
