"""The decorators that turn plain loops into cached machine code.

numba renews a cached kernel only when the kernel's own file changes, so a kernel calls no
compiled function and reads no changeable constant from another file.
"""

import functools
import logging
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with floating point: NaN marks missing values.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


@functools.cache
def _say_once(message: str) -> None:
    log.info(message)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache whose damaged entries are made again, and whose full disk does not stop the run."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            loaded = super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            loaded = None
            self._attempt(self.flush)
        if loaded is None:
            _say_once("Compiling for this machine. This happens once; later runs start at once.")
        return loaded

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
    """A piece of a kernel in the same file, compiled once and called."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
