"""The list of the types that each kernel is called with, by which it can be compiled before anything calls it.

The list is `share/kernels.json`, which `scripts/update-kernels` writes. It only saves time: a kernel that it lacks, or
has wrong, is compiled at its first call.
"""

import json
import pkgutil
from typing import Any, NamedTuple

import numba
from numba import types

from rtdd.support.resources import shipped

Written = Any
"""A type as JSON: `"int64"`, an array as `"float64 2C"`, a list for a tuple, and `{class: list}` for a named one."""


class KernelList(NamedTuple):
    """A kernel's name is `module:function`."""

    relocation: dict[str, list[Written]]
    """The signatures that a relocation from picks needs, under their kernels' names, in the order of first use."""
    every: dict[str, list[Written]]


def listed() -> KernelList:
    """What the shipped list holds."""
    return KernelList(**json.loads((shipped("share") / "kernels.json").read_text("utf-8")))


def written(kind: Any) -> Written:
    """A numba type, or a tuple of them, as JSON. Raises ValueError for one that Python cannot hand to a kernel."""
    if isinstance(kind, types.BaseNamedTuple):
        return {f"{kind.instance_class.__module__}:{kind.instance_class.__name__}": written(tuple(kind))}
    if isinstance(kind, tuple | types.BaseTuple):
        return [written(item) for item in kind]
    if isinstance(kind, types.Array):
        return f"{written(kind.dtype)} {kind.ndim}{kind.layout}" + " readonly" * (not kind.mutable)
    if getattr(numba, name := str(kind).replace("bool", "boolean"), None) != kind:
        raise ValueError(f"{kind} cannot be written")
    return name


def read(text: Written) -> Any:
    """The numba type that `written` made this from."""
    if isinstance(text, dict):
        ((name, items),) = text.items()
        return types.BaseTuple.from_types([read(item) for item in items], pkgutil.resolve_name(name))
    if isinstance(text, list):
        return types.BaseTuple.from_types([read(item) for item in text])
    name, *shape = text.split()
    kind = getattr(numba, name)
    return types.Array(kind, int(shape[0][:-1]), shape[0][-1], readonly="readonly" in shape) if shape else kind


def compile_kernel(name: str, signatures: list[Written]) -> None:
    """Put the kernel's machine code for each signature into the cache, unless it is there."""
    dispatcher = pkgutil.resolve_name(name)
    for signature in signatures:
        dispatcher.compile(tuple(read(item) for item in signature))
