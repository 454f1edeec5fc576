"""Compiling kernels in other processes, since numba compiles on one core in each. They meet in the cache."""

import gc
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import numba

from rtdd.support import jit, parallel, signatures
from rtdd.support.errors import RtddError
from rtdd.support.progress import Progress, silent
from rtdd.support.signatures import Written

_MOST_COMPILERS = 8
"""Each takes 200 MB and a second to start, which is as long as the longest kernel takes."""


class Compilers:
    """Processes that take kernels from the end of a list, while the caller may take any for itself."""

    def __init__(self, kernels: Mapping[str, list[Written]], count: int) -> None:
        self._waiting, self._count = dict(kernels), min(count, _MOST_COMPILERS)
        self._busy: set[str] = set()
        self._processes: list[subprocess.Popen[str]] = []
        self._change, self._running = threading.Condition(), 0
        self.faults: dict[str, str] = {}
        """Why a kernel was not compiled, under its name."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with self._change:
            self._waiting.clear()
        for process in self._processes:
            process.terminate()  # numba renames each file into place once it is whole
        with self._change:
            self._change.wait_for(lambda: not self._running)

    def start(self) -> None:
        """Start the processes, unless that has been done."""
        package = str(Path(__file__).resolve().parents[2])
        code = f"import sys; sys.path[:] = {[package, *map(str, sys.path)]!r}; import {__name__} as own; own.serve()"
        environment = os.environ | {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR, "OPENBLAS_NUM_THREADS": "1"}
        with self._change:
            count, self._count = self._count, 0
            for _ in range(count):
                pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
                process = subprocess.Popen([sys.executable, "-c", code], env=environment, text=True, **pipes)  # type: ignore[call-overload]
                self._processes.append(process)
                self._running += 1
                threading.Thread(target=self._feed, args=(process,), daemon=True).start()

    def claim(self, name: str) -> None:
        """Called before this process compiles a kernel. If another is at it, waits until that has done."""
        with self._change:
            self._waiting.pop(name, None)
            with suppress(OSError):  # with no other process, this one compiles all
                self.start()
            self._change.wait_for(lambda: name not in self._busy)

    def finish(self, progress: Progress = silent) -> None:
        """Compile the whole list."""
        total = len(self._waiting)
        self.start()
        with self._change:
            while self._running:
                progress("Compiling", total - len(self._waiting) - len(self._busy), total)
                self._change.wait()
        self.faults |= dict.fromkeys(self._waiting, "no process was left to compile it")
        progress("Compiling", total, total)

    def _feed(self, process: "subprocess.Popen[str]") -> None:
        assert process.stdin is not None and process.stdout is not None
        name = ""
        try:
            with suppress(OSError), process:
                while answer := process.stdout.readline():  # the first says that it is ready
                    with self._change:
                        if fault := json.loads(answer):
                            self.faults[name] = fault
                        self._busy.discard(name)
                        self._change.notify_all()
                        if not self._waiting:
                            break
                        name, wanted = self._waiting.popitem()
                        self._busy.add(name)
                    print(json.dumps([name, wanted]), file=process.stdin, flush=True)
        finally:
            with self._change:
                if name in self._busy:
                    self._busy.discard(name)
                    self.faults[name] = "the process that compiled it was ended"
                self._running -= 1
                self._change.notify_all()


def serve() -> None:
    """The other process: answers each line of a kernel and its signatures with what went wrong, if anything."""
    gc.set_threshold(500_000)
    answers, sys.stdout = sys.stdout, sys.stderr
    print('""', file=answers, flush=True)
    for line in sys.stdin:
        try:
            signatures.compile_kernel(*json.loads(line))
            fault = ""
        except Exception as error:
            fault = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        print(json.dumps(fault), file=answers, flush=True)


@contextmanager
def relocation_kernels() -> Iterator[None]:
    """If the block has to compile, the other threads' cores meanwhile compile what a relocation needs last."""
    if not parallel.is_on() or not sys.executable or getattr(sys, "frozen", False):
        yield
        return
    with Compilers(signatures.listed().relocation, parallel.thread_count() - 1) as others, jit.asking(others.claim):
        yield


def fill_cache(progress: Progress = silent) -> int:
    """Compile every listed kernel, on as many cores as there are threads. Returns their number."""
    kernels = signatures.listed().every
    with Compilers(kernels, parallel.thread_count()) as compilers:
        compilers.finish(progress)
    for name, fault in compilers.faults.items():
        raise RtddError(f"{len(compilers.faults)} of {len(kernels)} kernels were not compiled, such as {name}: {fault}")
    return len(kernels)
