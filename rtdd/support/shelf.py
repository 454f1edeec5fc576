"""Keeping large arrays on disk while they are not needed. They stay arrays, and come back as they are read."""

import mmap
import tempfile
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from rtdd.support import memory, parallel
from rtdd.support.arrays import Array

Record = TypeVar("Record")

_LEAST_BYTES = 1 << 22


def shelved(record: Record, folder: Path) -> Record:
    """An array or a dataclass, with its large arrays in nameless files in the folder unless that is full."""
    large = {id(array): array for array in _arrays_in(record) if array.nbytes >= _LEAST_BYTES}
    on_disk = parallel.each(lambda array: _on_disk(array, folder), list(large.values()))
    return _with_arrays(record, dict(zip(large, on_disk, strict=True))) if large else record


def _arrays_in(value: Any) -> list[Array]:
    if isinstance(value, np.ndarray):
        return [] if value.dtype.hasobject else [value]
    return (
        [array for field in fields(value) for array in _arrays_in(getattr(value, field.name))]
        if is_dataclass(value)
        else []
    )


def _with_arrays(value: Any, new: dict[int, Array]) -> Any:
    if not (is_dataclass(value) and _arrays_in(value)):
        return new.get(id(value), value)
    return replace(value, **{field.name: _with_arrays(getattr(value, field.name), new) for field in fields(value)})  # type: ignore[type-var]


def _on_disk(array: Array, folder: Path) -> Array:
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(np.ascontiguousarray(array).data)
            file.flush()
            memory.shelved.add(mapping := mmap.mmap(file.fileno(), 0))
    except OSError:
        return array
    return np.frombuffer(mapping, array.dtype).reshape(array.shape)
