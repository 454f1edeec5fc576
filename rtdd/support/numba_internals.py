"""All that rtdd takes from numba's private modules: a sturdier cache, and the options for bare subroutines.

Any release of numba may change these. `jit` does without this module if it cannot be imported or used.
"""

import logging
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import config
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile, InTreeCacheLocator
from numba.core.cpu import CPUTargetOptions
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_BARE = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
SUBROUTINE_OPTIONS = {name: value for name, value in _BARE.items() if hasattr(CPUTargetOptions, name)}
"""Of the options that leave out a function's wrappers and its reference counting, those that this numba knows."""
KERNEL_OPTIONS = {name: value for name, value in SUBROUTINE_OPTIONS.items() if name == "no_cfunc_wrapper"}


class _SharedFolder(InTreeCacheLocator):  # type: ignore[misc]
    """The cache beside the source, where it cannot be written but someone has filled it."""

    @classmethod
    def from_function(cls, function: Any, path: str) -> Any:
        own = cls(function, path)
        return own if any(Path(own.get_cache_path()).glob(f"{Path(path).stem}.{function.__name__}-*.nbi")) else None


class _WithSharedFolder(CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (*CompileResultCacheImpl._locator_classes, _SharedFolder)


class _LabelledFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each file of code says what it is for.

    numba writes the index before the code, and numbers the files by what the index holds. After a kill, or when two
    processes write at once, the index can therefore name the code of an older source or of another signature.
    """

    def save(self, key: Hashable, data: Any) -> None:
        super().save(key, (self._source_stamp, self._version, key, data))

    def load(self, key: Hashable) -> Any:
        *label, data = super().load(key) or [None]
        return data if label == [self._source_stamp, self._version, key] else None


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache whose damaged entries are made again, and whose full disk does not stop the run.

    It also reads the folder beside the source, which numba passes over if that cannot be written.
    """

    _impl_class = _WithSharedFolder

    def __init__(self, function: Any, extra_key: Callable[[], Hashable], on_miss: Callable[[], None]) -> None:
        super().__init__(function)
        self._extra_key, self._on_miss = extra_key, on_miss
        self._cache_file = self._files_in(self.cache_path)

    def _files_in(self, folder: str) -> _LabelledFiles:
        return _LabelledFiles(folder, self._impl.filename_base, self._impl.locator.get_source_stamp())

    def load_overload(self, *arguments: Any) -> Any:
        if (loaded := self._load_own(*arguments) or self._load_shared(*arguments)) is None:
            self._on_miss()
        return loaded or self._load_own(*arguments)

    def _load_own(self, *arguments: Any) -> Any:
        try:
            return self._load(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            _attempt(lambda: self.flush())
            return None

    def _load_shared(self, *arguments: Any) -> Any:
        with suppress(Exception):
            signature, target_context = arguments
            folder = str(Path(self._py_func.__code__.co_filename).parent / "__pycache__")
            if folder != self.cache_path and not config.CACHE_DIR:
                data = self._files_in(folder).load(self._index_key(signature, target_context.codegen()))
                return data and self._impl.rebuild(target_context, data)
        return None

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
