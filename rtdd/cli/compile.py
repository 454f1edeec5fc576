"""`rtdd compile`, which fills the cache of machine code."""

import argparse
import logging

from rtdd.cli.console import SUMMARY, Console
from rtdd.support import compiling, jit
from rtdd.support.errors import RtddError
from rtdd.support.parallel import threads

log = logging.getLogger(__name__)


def execute(options: argparse.Namespace, console: Console) -> None:
    """Compile all kernels, and say where their code is kept."""
    if (folder := jit.cache_folder()) is None:
        raise RtddError("no folder can cache compiled code; set NUMBA_CACHE_DIR to one that can be written")
    with threads(options.threads):
        count = compiling.fill_cache(console.progress)
    log.log(SUMMARY, "%d kernels are compiled for this processor, in %s", count, folder)
