"""The decorators that turn plain loops into cached machine code.

A cached kernel is renewed when its file changes, or one that it imports compiled functions from.
Constants from other files are not watched, so a kernel takes them as arguments.

The cache rests on private parts of numba, which `numba_internals` holds. Without them the same kernels are compiled by
numba's public interface, and give the same numbers after a slower start.
"""

import functools
import logging
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from inspect import isfunction
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

try:
    from rtdd.support import numba_internals
except Exception:  # a numba whose private modules have changed can raise anything
    numba_internals = None  # type: ignore[assignment]

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken with floating point: NaN marks missing values.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}

# Casts for kernels. numba compiles a subroutine anew for each mix of integer types, and turns
# the sum of a signed and an unsigned 64-bit number into a float.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)

_asked: list[Callable[[str], None]] = []


@contextmanager
def asking(claim: Callable[[str], None]) -> Iterator[None]:
    """Within the block, `claim("module:kernel")` is called for a kernel that the cache lacks. It may put it there."""
    _asked.append(claim)
    try:
        yield
    finally:
        _asked.remove(claim)


def cache_folder() -> Path | None:
    """The folder under which compiled code is written, or None if there is none."""

    def example() -> None:
        """Any kernel of the package would do."""

    if (path := getattr(getattr(kernel(example), "stats", None), "cache_path", None)) is None:
        return None
    return Path(path).parents[1] if Path(path).name == "__pycache__" else Path(path).parent


def _before_compiling(function: Callable[..., Any]) -> None:
    _say_once("Compiling for this machine. This happens once; later runs start at once.")
    for claim in _asked[:1]:
        claim(f"{function.__module__}:{function.__name__}")


@functools.cache
def _say_once(message: str) -> None:
    log.info(message)


@functools.cache
def _imported_kernel_checksums(module: str) -> tuple[int, ...]:
    """A checksum for each other file whose compiled functions the module has imported."""
    values = vars(sys.modules[module]).values()
    compiled = (value for value in values if type(value).__module__.startswith("numba."))
    functions = [value.__wrapped__ for value in compiled if hasattr(value, "__wrapped__")]
    functions += [value for value in values if isfunction(value) and value.__module__ == "rtdd.support.quads"]
    files = sorted({function.__code__.co_filename for function in functions if function.__module__ != module})
    return tuple(zlib.crc32(Path(file).read_bytes()) for file in files)


def kernel(function: Function) -> Function:
    """Compile on first use and cache: beside the source, or in the user's cache folder if that is read-only."""
    if numba.config.DISABLE_JIT:
        return function
    try:
        return _with_own_cache(function) or _with_plain_cache(function)
    except RuntimeError:
        _say_once("No folder can cache compiled code, so every run compiles. Set NUMBA_CACHE_DIR to one.")
        return numba.njit(**_OPTIONS)(function)


def _with_own_cache(function: Function) -> Function | None:
    """The kernel with the cache of `numba_internals`, or None if that cannot be had."""
    if numba_internals is None:
        return None
    dispatcher = numba.njit(**numba_internals.KERNEL_OPTIONS, **_OPTIONS)(function)
    try:
        numba_internals.attach_cache(
            dispatcher,
            lambda: _imported_kernel_checksums(function.__module__),
            lambda: _before_compiling(function),
        )
    except RuntimeError:  # no folder can be written, which the plain cache would not cure
        raise
    except Exception as error:
        log.debug("%s gets numba's plain cache: %r", function.__name__, error)
        return None
    return dispatcher


def _with_plain_cache(function: Function) -> Function:
    """The kernel by numba's public interface alone.

    numba's cache watches only the kernel's own file. So a kernel that may call code from other files is not cached,
    since it could otherwise go on running an old version of that code.
    """
    dispatcher = numba.njit(cache=not _imported_kernel_checksums(function.__module__), **_OPTIONS)(function)
    if _imported_kernel_checksums(function.__module__):
        _say_once(f"Some compiled code cannot be cached with numba {numba.__version__}, so every run compiles it.")
    return dispatcher


def inlined(function: Function) -> Function:
    """A piece of a kernel, which is compiled into each kernel that calls it."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def piece(function: Function) -> Function:
    """Like `inlined`, but LLVM copies it in. That compiles faster where it is long or often called."""
    bare = {} if numba_internals is None else numba_internals.SUBROUTINE_OPTIONS
    return numba.njit(forceinline=True, **bare, **_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """A piece of a kernel that is compiled once and called. It must not allocate, for it counts no references."""
    bare = {} if numba_internals is None else numba_internals.SUBROUTINE_OPTIONS
    return numba.njit(**bare, **_OPTIONS)(function)
