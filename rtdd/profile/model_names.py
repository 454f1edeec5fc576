"""The table of the kinds of velocity model: how each is recognised, where its files are, and which module loads it.

To add a kind, write one module in `rtdd.workflows.inputs.model_kinds` and add one line to `MODEL_KINDS`. The table
only names that module, so that settings can be checked before NumPy is imported.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from rtdd.profile.cfg import Assignment

_WITH_ORIGIN = r"(.+?)((?:,\s*[-+]?[\d.]+){2,3})"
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
    is_at: Callable[[Path], bool] = _is_file
    """Whether a path leads to its files."""
    lists_grids: bool = False
    """Whether `tableModel` may list several patterns of grids, as `grid_pattern` describes."""


MODEL_KINDS = {
    "homogeneous": ModelKind("homogeneous", argument=r"[-+\d.,;eE\s]+", is_at=lambda path: False),
    "layered": ModelKind("layered"),
    "solved": ModelKind("solved", is_at=lambda path: _is_file(path / "model.json")),
    "simul2000": ModelKind("simul2000", argument=_WITH_ORIGIN),
    "LOCSAT": ModelKind("locsat", file_name=_LOCSAT_NAME, is_at=_has_locsat_tables),
    "libtau": ModelKind("taup"),
    "TauP": ModelKind("taup", file_name=r"(?i).+\.(nd|tvel)(\.gz)?"),
    "NLLGrid": ModelKind("nonlinloc", file_name=_GRID_NAME, is_at=_has_grids, lists_grids=True),
    "NonLinLoc": ModelKind("nonlinloc", is_at=_has_grids, lists_grids=True),
}
"""Under the names that `tableType` takes. Where two kinds pass the same test, the earlier one is chosen."""


def kind_of(model: str | Path) -> str:
    """The `tableType` for the argument of `--velocity-model`.

    The tests are tried in turn on all kinds: the argument's form, the file's name, its first bytes, and whether the
    path leads to files of the kind. So a file that no kind claims is read as CSV layers. A bare word that is none of
    these, such as `iasp91`, names LOCSAT tables, as it does in SeisComP.
    """
    text = str(model)
    path, is_path = _expanded(grid_pattern(text)), _exists(Path(text))
    tests: list[Callable[[ModelKind], object]] = [
        lambda kind: kind.argument and not is_path and re.fullmatch(kind.argument, text),
        lambda kind: kind.file_name and re.fullmatch(kind.file_name, path.name),
        lambda kind: kind.opening and re.search(kind.opening, _opening(path)),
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
    name, parts, model_kind = entry.text, [entry.text], MODEL_KINDS[kind]
    if model_kind.lists_grids:
        name, parts = grid_pattern(name), name.split(";")
    elif match := re.fullmatch(_WITH_ORIGIN, name):
        name = match[1]
    for folder in (entry.folder, Path()):
        if folder and name and model_kind.is_at(path := folder / _expanded(name)):
            full = (part.strip().replace(name, str(path.absolute()), 1) for part in parts)
            return replace(entry, items=(";".join(full),))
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
