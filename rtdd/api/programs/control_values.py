"""Arguments that stand for the values of a control file."""

import os
import re
from pathlib import Path

from rtdd.support.errors import InputError


def existing_file(given: object, name: str) -> Path:
    """The argument `name`, which must be the path of a file."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{name}: found {type(given).__name__}, expected the path of a file")
    if not (path := Path(given).expanduser()).is_file():
        raise InputError(f"{path}: no such file")
    return path


def beside(folder: Path, path: Path) -> Path:
    """The file that a control file in `folder` means by `path`: the one in its own folder, if that has one."""
    return folder / path if (folder / path).is_file() else path


def single_word(value: object) -> str:
    """A value for a line of a control file. One that is no number stays one word, and so is refused by its name."""
    return re.sub(r"[\s,*]", "_", str(value)) or "_"
