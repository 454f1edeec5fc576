"""What kind of velocity model a name or path stands for, and where its files are."""

import re
from dataclasses import replace
from pathlib import Path

from rtdd.profile.cfg import Assignment

WITH_ORIGIN = re.compile(r"(.+?)((?:,\s*[-+]?[\d.]+){2,3})")
GRID_TYPES = ("NLLGrid", "NonLinLoc")

_EARTH_MODEL = re.compile(r".+\.(nd|tvel)(\.gz)?", re.IGNORECASE)
_GRID_NAME = re.compile(r".*(\.time(\.hdr|\.buf|\.\*)?|\*)|.*PHASE.*STATION.*|.*STATION.*PHASE.*")


def kind_of(model: str | Path) -> str:
    """The `tableType` for the argument of `--velocity-model`."""
    text = str(model)
    path = _expanded(grid_pattern(text))
    if not _exists(Path(text)):
        if re.fullmatch(r"[-+\d.,;eE\s]+", text):
            return "homogeneous"
        if WITH_ORIGIN.fullmatch(text):
            return "simul2000"
    if _EARTH_MODEL.fullmatch(path.name):
        return "TauP"
    if _GRID_NAME.fullmatch(path.name):
        return "NLLGrid"
    if path.suffix in (".P", ".S"):
        return "LOCSAT"
    if _exists(path) and not path.is_dir():
        return "layered"
    if _exists(Path(f"{path}.P")):
        return "LOCSAT"
    if _has_grids(path):
        return "NLLGrid"
    return "LOCSAT" if isinstance(model, str) and re.fullmatch(r"[\w-]+", text) else "layered"


def grid_pattern(text: str) -> str:
    """Older profiles list the patterns of the velocity, time and angle grids, with semicolons between."""
    return next((part.strip() for part in text.split(";") if part.strip().endswith(".time")), text.split(";")[0])


def with_full_path(entry: Assignment, kind: str = "layered") -> Assignment:
    """Look beside the profile, then in the working folder. A model that is in neither stays as typed."""
    name = entry.text
    if kind in GRID_TYPES:
        name = grid_pattern(name)
    elif match := WITH_ORIGIN.fullmatch(name):
        name = match[1]
    for folder in (entry.folder, Path()):
        if folder and name and _is_there(path := folder / _expanded(name), kind):
            parts = entry.text.split(";") if kind in GRID_TYPES else [entry.text]
            full = (part.strip().replace(name, str(path.absolute()), 1) for part in parts)
            return replace(entry, items=(";".join(full),))
    return entry


def _is_there(path: Path, kind: str) -> bool:
    if kind in GRID_TYPES:
        return _has_grids(path)
    return (_exists(path) and not path.is_dir()) or (kind == "LOCSAT" and _exists(Path(f"{path}.P")))


def _has_grids(path: Path) -> bool:
    start = re.split(r"@|\*|PHASE|NETWORK|STATION|LOCATION|\.(?:hdr|buf)$", path.name)[0]
    start += "" if _GRID_NAME.fullmatch(path.name) else "."
    try:
        return any(file.name.startswith(start) and file.name.endswith(".time.hdr") for file in path.parent.iterdir())
    except (OSError, ValueError):
        return False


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
