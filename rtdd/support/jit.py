"""The decorators that turn plain loops into cached machine code.

A cached kernel is renewed when its file changes, or one that it imports compiled functions from.
Constants from other files are not watched, so a kernel takes them as arguments.
"""

import functools
import logging
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with floating point: NaN marks missing values.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}

# Casts for kernels. numba compiles a subroutine anew for each mix of integer types, and turns
# the sum of a signed and an unsigned 64-bit number into a float.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)


@functools.cache
def _say_once(message: str) -> None:
    log.info(message)


@functools.cache
def _borrowed_code(module: str) -> tuple[int, ...]:
    """A checksum for each other file whose compiled functions the module has imported."""
    values = vars(sys.modules[module]).values()
    functions = (value.__wrapped__ for value in values if isinstance(value, Dispatcher | _Intrinsic))
    files = sorted({function.__code__.co_filename for function in functions if function.__module__ != module})
    return tuple(zlib.crc32(Path(file).read_bytes()) for file in files)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache whose damaged entries are made again, and whose full disk does not stop the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            loaded = self._load(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            loaded = None
            self._attempt(self.flush)
        if loaded is None:
            _say_once("Compiling for this machine. This happens once; later runs start at once.")
        return loaded

    def _load(self, sig: Any, target_context: Any) -> Any:
        """numba would first load its compiler and SciPy, for a third of a second. Kernels need only its allocator."""
        if not hasattr(self, "_load_overload"):
            return super().load_overload(sig, target_context)
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _borrowed_code(self._py_func.__module__))

    def save_overload(self, sig: Any, data: Any) -> None:
        self._attempt(super().save_overload, sig, data)

    @staticmethod
    def _attempt(write: Callable[..., None], *arguments: Any) -> None:
        try:
            write(*arguments)
        except Exception as error:
            log.debug("Compiled code was not cached: %s", error)


def kernel(function: Function) -> Function:
    """Compile on first use and cache: beside the source, or in the user's cache folder if that is read-only."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        try:
            dispatcher._cache = _ForgivingCache(function)
        except RuntimeError:
            _say_once("No folder can cache compiled code, so every run compiles. Set NUMBA_CACHE_DIR to one.")
    return dispatcher


def inlined(function: Function) -> Function:
    """A piece of a kernel in the same file, compiled into it."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """A piece of a kernel in the same file, compiled once and called. It cannot allocate, and counts no references."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **_OPTIONS)(function)
