"""The settings as a flat list of dotted keys, and back to typed sections."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import ValidationError

from rtdd.profile.cfg import Assignment
from rtdd.profile.settings import Section
from rtdd.support.errors import InputError, shown

Model = TypeVar("Model", bound=Section)

_EXPECTED = {
    "int_parsing": "expected a whole number",
    "float_parsing": "expected a number",
    "bool_parsing": "expected true or false",
}


@dataclass(frozen=True)
class Key:
    """One setting, as files and the manual show it."""

    name: str
    """As users write it, such as `solver.algoIterations`."""
    attributes: tuple[str, ...]
    """The way to its value in Python, such as `("solver", "iterations")`."""
    heading: str
    """The title of its group in a printed profile and in the manual."""
    description: str
    is_list: bool
    default: Any
    words: tuple[str, ...] = ()
    """The fixed words that it takes, such as `auto`."""

    def spelt(self, text: str) -> str:
        """One of `words` in its own letter case; any other text as it is."""
        return next((word for word in self.words if word.lower() == text.lower()), text)

    def value_in(self, settings: Section) -> Any:
        """This key's value in an instance of the section that `keys_of` was given."""
        return functools.reduce(getattr, self.attributes, settings)


@functools.cache
def keys_of(model: type[Section]) -> dict[str, Key]:
    """All keys of a section and of those nested in it, by their dotted names, in the order of their definition."""
    return {key.name: key for key in _walk(model, "", (), "General")}


def _walk(model: type[Section], prefix: str, attributes: tuple[str, ...], heading: str) -> Iterator[Key]:
    for attribute, field in model.model_fields.items():
        name, path, text, kind = f"{prefix}{field.alias}", (*attributes, attribute), field.description, field.annotation
        if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, Section):
            yield from _walk(kind, f"{name}.", path, text or heading)
        else:
            yield Key(name, path, heading, text or "", get_origin(kind) is tuple, field.default, _words(kind))


def _words(kind: Any) -> tuple[str, ...]:
    parts = get_args(kind)
    return parts if get_origin(kind) is Literal else tuple(word for part in parts for word in _words(part))


def build(model: type[Model], assignments: Mapping[str, Assignment]) -> Model:
    """Make a typed section from assignments by key. An InputError names the place where a wrong value was set."""
    tree: dict[str, Any] = {}
    for key in keys_of(model).values():
        *sections, leaf = key.name.split(".")
        branch = functools.reduce(lambda parent, name: parent.setdefault(name, {}), sections, tree)
        if assignment := assignments.get(key.name):
            items = tuple(map(key.spelt, assignment.items))
            branch[leaf] = items if key.is_list else key.spelt(assignment.text)
    try:
        return model.model_validate(tree)
    except ValidationError as invalid:
        error = invalid.errors()[0]
    # After a key's name may come the place in a list, or the member of a union.
    names = accumulate((str(part) for part in error["loc"]), "{}.{}".format)
    name = next((name for name in names if name in keys_of(model)), ".".join(map(str, error["loc"])))
    expected = _EXPECTED.get(error["type"], error["msg"])
    expected = expected.removeprefix("Value error, ").replace("Input should be", "expected")
    if assignment := assignments.get(name):
        raise InputError(f"{assignment.where}: {name}: found {shown(assignment.text)}, {expected}")
    # Several keys disagree: name the places of those that the message mentions.
    places = {a.where: None for k, a in assignments.items() if k.startswith(name) and k.split(".")[-1] in expected}
    raise InputError(": ".join(filter(None, [" and ".join(places), name, expected])))
