"""The table of the kinds of velocity model: how each is recognised, where its files are, and which module loads it.

To add a kind, write one module in `rtdd.workflows.inputs.model_kinds` and add one line to `MODEL_KINDS`. The table
only names that module, so that settings can be checked before NumPy is imported.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from rtdd.profile import model_content as content
from rtdd.profile.cfg import Assignment
from rtdd.support.errors import InputError, shown

_WITH_ORIGIN = r"(.+?)((?:,\s*[-+]?[\d.]+){2,3})"
_OPTION = r"(?i)\w+\s*=[^/\\]*|layers|gradients|degrees|km"
_GRID_NAME = r".*(\.time(\.hdr|\.buf|\.\*)?|\*)|.*PHASE.*STATION.*|.*STATION.*PHASE.*"
_LOCSAT_NAME = rf"(?!(?:{_GRID_NAME})$).+\.[PS]"
_OPENING_BYTES = 4096


def _is_file(path: Path) -> bool:
    return _exists(path) and not path.is_dir()


def _has_locsat_tables(path: Path) -> bool:
    return _is_file(path) or _exists(Path(f"{path}.P"))


def _has_grids(path: Path) -> bool:
    start = re.split(r"@|\*|PHASE|NETWORK|STATION|LOCATION|\.(?:hdr|buf)$", path.name)[0]
    start += "" if re.fullmatch(_GRID_NAME, path.name) else "."
    try:
        return any(file.name.startswith(start) and file.name.endswith(".time.hdr") for file in path.parent.iterdir())
    except (OSError, ValueError):
        return False


@dataclass(frozen=True)
class ModelArgument:
    """A model as it is typed: one or two files, then numbers and options, as in `P.crh,S.crh,datum=1.5`."""

    paths: list[Path]
    numbers: list[str]
    options: dict[str, str]
    """The text after each option's `=`, or none."""

    @classmethod
    def parse(cls, text: str, folder: Path = Path()) -> Self:
        """Split at the commas, except those within the path of a file that exists. Paths count from `folder`."""
        parts, argument = text.split(","), cls([], [], {})
        while parts:
            joined = (",".join(parts[:count]).strip() for count in range(len(parts), 1, -1))
            part = next((name for name in joined if _is_file(folder / _expanded(name))), parts[0].strip())
            del parts[: part.count(",") + 1]
            if argument.paths and re.fullmatch(r"[-+]?[\d.]+", part):
                argument.numbers.append(part)
            elif argument.paths and re.fullmatch(_OPTION, part):
                name, _, value = part.partition("=")
                argument.options[name.strip().lower()] = value.strip()
            else:
                argument.paths.append(folder / _expanded(part))
        return argument

    def __str__(self) -> str:
        options = (f"{name}={value}" if value else name for name, value in self.options.items())
        return ",".join([*map(str, self.paths), *self.numbers, *options])

    def allow(self, files: int, options: Sequence[str], with_origin: bool = False) -> None:
        """Raise InputError for anything but so many files and these options, which are spelt like `datum=KM`."""
        names = [option.partition("=")[0] for option in options]
        others = [*map(str, self.paths[files:]), *self.numbers[3 if with_origin else 0 :]]
        if others := others + [name for name in self.options if name not in names]:
            expected = " or ".join(options) or "nothing"
            raise InputError(f"{self.paths[0]}: found {shown(others[0])} after the model's file, expected {expected}")


@dataclass(frozen=True)
class ModelKind:
    """One value of `tableType`. The three patterns are regular expressions, and a kind may have none of them."""

    module: str
    """The module of `rtdd.workflows.inputs.model_kinds` that loads it."""
    argument: str = ""
    """Matches the whole of an argument that is not the path of a file, such as `5.8,3.36`."""
    file_name: str = ""
    """Matches the whole name of its file, without the folder."""
    opening: bytes = b""
    """Is found in the first 4,096 bytes of its file, for a format that has no suffix of its own."""
    holds: Callable[[content.Lines], bool] = lambda lines: False
    """Whether the first pages of a file's text are of this kind, whatever the file's name."""
    is_at: Callable[[Path], bool] = _is_file
    """Whether a path leads to its files."""
    lists_grids: bool = False
    """Whether `tableModel` may list several patterns of grids, as `grid_pattern` describes."""


MODEL_KINDS = {
    "homogeneous": ModelKind("homogeneous", argument=r"[-+\d.,;eE\s]+", is_at=lambda path: False),
    "layered": ModelKind("layered"),
    "solved": ModelKind("solved", is_at=lambda path: _is_file(path / "model.json")),
    "simul2000": ModelKind("simul2000", argument=_WITH_ORIGIN, holds=content.is_grid),
    "tomoDD": ModelKind("simul2000", holds=content.is_tomodd_control),
    "hypoDD": ModelKind("hypodd", holds=content.is_hypodd_control),
    "NLLLayers": ModelKind("other_programs", holds=content.is_nonlinloc),
    "SEISAN": ModelKind("other_programs", holds=content.is_seisan),
    "GrowClust": ModelKind("other_programs", holds=content.is_growclust_control),
    "VELEST": ModelKind("other_programs", holds=content.is_velest),
    "Hypoinverse": ModelKind("other_programs", holds=content.is_hypoinverse),
    "LOCSAT": ModelKind("locsat", file_name=_LOCSAT_NAME, is_at=_has_locsat_tables),
    "libtau": ModelKind("taup"),
    "TauP": ModelKind("taup", file_name=r"(?i).+\.(nd|tvel)(\.gz)?", holds=content.is_taup),
    "NLLGrid": ModelKind("nonlinloc", file_name=_GRID_NAME, is_at=_has_grids, lists_grids=True),
    "NonLinLoc": ModelKind("nonlinloc", is_at=_has_grids, lists_grids=True),
}
"""Under the names that `tableType` takes. Where two kinds pass the same test, the earlier one is chosen."""


def kind_of(model: str | Path) -> str:
    """The `tableType` for the argument of `--velocity-model`.

    The tests are tried in turn on all kinds: the argument's form, the file's text, its name, its first bytes, and
    whether the path leads to files of the kind. A file that no kind claims is GrowClust's if it has bare rows of
    numbers, and is otherwise read as CSV layers. A bare word that is none of these, such as `iasp91`, names LOCSAT
    tables, as it does in SeisComP.
    """
    text, argument = str(model), ModelArgument.parse(str(model))
    path, is_path = _expanded(grid_pattern(text)), _exists(Path(text))
    lines = content.opening_lines(argument.paths[0])
    if {"layers", "gradients"} & argument.options.keys() and content.begins_at_the_top(lines):
        return "GrowClust"
    if content.is_table(lines) and not content.is_nonlinloc(lines):
        lines = []  # rtdd's own table goes by its name, whatever its rows resemble
    tests: list[Callable[[ModelKind], object]] = [
        lambda kind: kind.argument and not is_path and re.fullmatch(kind.argument, text),
        lambda kind: kind.holds(lines),
        lambda kind: kind.file_name and re.fullmatch(kind.file_name, path.name),
        lambda kind: kind.opening and re.search(kind.opening, _opening(path)),
        lambda kind: kind is MODEL_KINDS["GrowClust"] and content.is_bare_rows(lines),
        lambda kind: kind.is_at(path),
    ]
    unknown = "LOCSAT" if isinstance(model, str) and is_bare_name(text) else "layered"
    return next((name for test in tests for name, kind in MODEL_KINDS.items() if test(kind)), unknown)


def is_bare_name(text: str) -> bool:
    """Whether a `tableModel` is a name such as `iasp91`. The loader has made every path that it found absolute."""
    return bool(re.fullmatch(r"[\w-]+", text))


def grid_pattern(text: str) -> str:
    """The pattern of the time grids. Older profiles list those of velocity, time and angle, with semicolons between."""
    return next((part.strip() for part in text.split(";") if part.strip().endswith(".time")), text.split(";")[0])


def with_full_path(entry: Assignment, kind: str = "layered") -> Assignment:
    """The entry with its path made absolute, for a model of this `tableType` or else for any single file.

    The path is looked for beside the profile, then in the working folder. One that is in neither stays as typed.
    """
    model_kind = MODEL_KINDS[kind]
    name = grid_pattern(entry.text) if model_kind.lists_grids else entry.text
    parts = entry.text.split(";") if model_kind.lists_grids else [entry.text]
    for folder in (entry.folder, Path()):
        if not (folder and name):
            continue
        if model_kind.is_at(path := folder / _expanded(name)):
            full = (part.strip().replace(name, str(path.absolute()), 1) for part in parts)
            return replace(entry, items=(";".join(full),))
        if "," in name and model_kind.is_at((argument := ModelArgument.parse(name, folder.absolute())).paths[0]):
            return replace(entry, items=(str(argument),))
    return entry


def _opening(path: Path) -> bytes:
    """Empty unless the path is a regular file: reading a pipe would take its bytes away from the model's loader."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_OPENING_BYTES)
    except OSError:
        pass
    return b""


def _expanded(name: str) -> Path:
    try:
        return Path(name).expanduser()
    except RuntimeError:  # `~name` of no known user
        return Path(name)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False
