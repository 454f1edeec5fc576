"""The `rtdd` command: choose the task, and turn what goes wrong into one line and an exit status."""

import gc
import importlib
import logging
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from rtdd.cli import arguments, console
from rtdd.support.errors import InputError, RtddError

log = logging.getLogger(__name__)

# Each command's parser, and the module whose `execute` does it.
_COMMANDS = {"demo": (arguments.demo_parser, "demo")}


def main(argv: Sequence[str]) -> int:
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

            traceback.print_exc()
        print(f"rtdd: error: {_describe(error)}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


def run() -> NoReturn:
    """The entry point of the installed program."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # a batch system's stop cleans up like Ctrl-C
    # Imports make many objects and no garbage; collecting meanwhile, and again at exit, costs a fifth of a short run.
    gc.set_threshold(500_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = main(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def _execute(argv: list[str]) -> None:
    make_parser, module = _COMMANDS[argv.pop(0)] if argv and argv[0] in _COMMANDS else (arguments.main_parser, "tasks")
    options = make_parser().parse_args(argv)
    with console.opened(options) as screen:
        try:
            importlib.import_module(f"rtdd.cli.{module}").execute(options, screen)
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
    else:
        text = f"unexpected {type(error).__name__}: {error}; please report this, with the output of --debug"
    return console.one_line(text)
