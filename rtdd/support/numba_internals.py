"""All that rtdd takes from numba's private modules: a sturdier cache, and the options for bare subroutines.

Any release of numba may change these. `jit` does without this module if it cannot be imported or used.
"""

import logging
from collections.abc import Callable, Hashable
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.cpu import CPUTargetOptions
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_BARE = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
SUBROUTINE_OPTIONS = {name: value for name, value in _BARE.items() if hasattr(CPUTargetOptions, name)}
"""Of the options that leave out a function's wrappers and its reference counting, those that this numba knows."""


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache whose damaged entries are made again, and whose full disk does not stop the run."""

    def __init__(self, function: Any, extra_key: Callable[[], Hashable], on_miss: Callable[[], None]) -> None:
        super().__init__(function)
        self._extra_key, self._on_miss = extra_key, on_miss

    def load_overload(self, *arguments: Any) -> Any:
        try:
            loaded = self._load(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            loaded = None
            _attempt(lambda: self.flush())
        if loaded is None:
            self._on_miss()
        return loaded

    def _load(self, *arguments: Any) -> Any:
        """numba would first load its compiler and SciPy, for a third of a second. Kernels need only its allocator."""
        try:
            signature, target_context = arguments
            rtsys.initialize(target_context)
            return self._load_overload(signature, target_context)
        except Exception:
            return super().load_overload(*arguments)

    def _index_key(self, *arguments: Any) -> Any:
        return (*super()._index_key(*arguments), self._extra_key())

    def save_overload(self, *arguments: Any) -> None:
        _attempt(lambda: FunctionCache.save_overload(self, *arguments))


def _attempt(write: Callable[[], None]) -> None:
    try:
        write()
    except Exception as error:
        log.debug("Compiled code was not cached: %s", error)


def attach_cache(dispatcher: Any, extra_key: Callable[[], Hashable], on_miss: Callable[[], None]) -> None:
    """Cache a numba function's machine code under `extra_key()` too, and call `on_miss` before it is compiled.

    Raises RuntimeError if no folder can be written, and anything else if numba's classes are not as expected.
    """
    if not hasattr(dispatcher, "_cache") or not hasattr(FunctionCache, "_index_key"):
        raise AttributeError("numba keeps its cache in another way")
    dispatcher._cache = _ForgivingCache(dispatcher.py_func, extra_key, on_miss)
