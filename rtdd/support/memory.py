"""Refusing work that cannot fit before it starts, and handing memory back."""

import ctypes
import mmap
import weakref
from contextlib import suppress
from pathlib import Path

from rtdd.support.errors import InputError

_ALWAYS_FITS_BYTES = 200e6
_WORTH_RELEASING_BYTES = 450e6
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

shelved: "weakref.WeakSet[mmap.mmap]" = weakref.WeakSet()


def available_bytes() -> int:
    """What the machine has free, or the container's limit if that is less."""
    import psutil

    limits = [int(psutil.virtual_memory().available)]
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    return min(limits)


def put_back() -> None:
    """Give up the memory of all that has been read from the `shelf`."""
    for mapping in list(shelved):
        with suppress(AttributeError, OSError):  # Windows has no such call
            mapping.madvise(mmap.MADV_DONTNEED)


def release(always: bool = False) -> None:
    """Hand freed memory back. glibc keeps it in case it is wanted again, which adds a fifth to a large run's peak."""
    put_back()
    with suppress(OSError, AttributeError, TypeError, ImportError):
        import resource

        if always or 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > _WORTH_RELEASING_BYTES:
            ctypes.CDLL(None).malloc_trim(0)


def require(needed_bytes: float, what: str, advice: str) -> None:
    """Raise InputError if so much memory is not free. The message begins with `what` and ends with `advice`."""
    if needed_bytes > _ALWAYS_FITS_BYTES and needed_bytes > (available := available_bytes()):
        raise InputError(
            f"{what} needs about {needed_bytes / 1e9:,.1f} GB of memory and {available / 1e9:,.1f} GB is free; {advice}"
        )
