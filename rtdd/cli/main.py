"""The `rtdd` command: choose the task, and turn what goes wrong into one line and an exit status."""

import errno
import gc
import logging
import os
import pkgutil
import signal
import sys
import threading
from collections.abc import Sequence
from functools import partial
from typing import NoReturn

from rtdd.cli import console
from rtdd.cli.flags import check, commands, hypodd
from rtdd.cli.flags.relocation import main_parser
from rtdd.support.errors import InputError, RtddError, without_passwords
from rtdd.support.signals import LEFT_RUNNING, STOPPING_SIGNALS

log = logging.getLogger(__name__)

# Each command's parser, and the function that does it, which is imported only then.
_COMMANDS = {
    "demo": (commands.demo_parser, "demo:execute"),
    "check": (check.check_parser, "check:execute"),
    "convert": (commands.convert_parser, "convert:execute"),
    "serve": (commands.serve_parser, "serve:execute"),
    "update-reference": (commands.update_parser, "serve:update"),
    "seiscomp-module": (commands.module_parser, "seiscomp_module:execute"),
    "compile": (commands.compile_parser, "compile:execute"),
    "detect": (commands.detect_parser, "detect:execute"),
    "report": (commands.report_parser, "report:execute"),
    "listorg": (commands.listorg_parser, "listorg:execute"),
    "ph2dt": (hypodd.ph2dt_parser, "hypodd:pair"),
    "hypodd": (hypodd.hypodd_parser, "hypodd:hypodd"),
    "ncsn2pha": (hypodd.ncsn2pha_parser, "hypodd:ncsn2pha"),
    "hista2ddsta": (hypodd.hista2ddsta_parser, "hypodd:hista2ddsta"),
}


def main(argv: Sequence[str]) -> int:
    """Run a command line, without the program's name, and return the exit status.

    That is 0 if it was done, 1 if it failed, 2 for bad usage or input, and 130 if it was interrupted.
    """
    try:
        _execute(list(argv))
    except KeyboardInterrupt:
        print("rtdd: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        return 1
    except Exception as error:
        if "--debug" in argv:
            import traceback

            print(without_passwords(traceback.format_exc()), end="", file=sys.stderr)
        print(f"rtdd: error: {_describe(error)}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def run(*command: str) -> NoReturn:
    """The entry point of the installed program."""
    for number in STOPPING_SIGNALS:  # a batch system's stop, or a closed terminal, cleans up like Ctrl-C
        if signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
            signal.signal(number, signal.default_int_handler)
    # Imports make many objects and no garbage; collecting meanwhile, and again at exit, costs a fifth of a short run.
    gc.set_threshold(500_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = main([*command, *sys.argv[1:]])
    try:
        sys.stdout.flush()
    except OSError:  # it has been reported, and Python would do so again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except AttributeError:  # the program was started with it closed
        pass
    if any(thread.name.startswith(LEFT_RUNNING) for thread in threading.enumerate()):
        os._exit(status)  # Python's own exit aborts the process if such a thread is in compiled code
    gc.freeze()
    sys.exit(status)


# The entry points of the programs that are installed under their own names.
run_sclistorg = partial(run, "listorg")
run_ph2dt, run_hypodd = partial(run, "ph2dt"), partial(run, "hypodd")
run_ncsn2pha, run_hista2ddsta = partial(run, "ncsn2pha"), partial(run, "hista2ddsta")


def _execute(argv: list[str]) -> None:
    named = argv and argv[0].lower() in _COMMANDS
    make_parser, target = _COMMANDS[argv.pop(0).lower()] if named else (main_parser, "tasks:execute")
    options = make_parser().parse(argv)
    with console.opened(options) as screen:
        if "verbosity" in options.given and (options.verbose or options.debug):
            log.warning("--verbosity is not used: %s sets it", "--debug" if options.debug else "-v")
        try:
            pkgutil.resolve_name(f"rtdd.cli.{target}")(options, screen)
        except Exception as error:
            log.error(_describe(error))
            raise


def _describe(error: Exception) -> str:
    if isinstance(error, RtddError):
        text = str(error)
    elif isinstance(error, MemoryError):
        text = "out of memory; lower maxNumNeighbours, or split the catalog"
    elif isinstance(error, OSError) and error.filename:
        text = f"{error.filename}: {error.strerror}"
    elif isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        text = f"a file cannot be written ({error.strerror}); temporary files go to the folder that TMPDIR names"
    else:
        text = f"unexpected {type(error).__name__}: {error}; please report this, with the output of --debug"
    return console.one_line(text)
