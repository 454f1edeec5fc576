"""The folder for what can be made again, and entries in it that survive a kill."""

import hashlib
import logging
import os
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtdd.support.arrays import Array

log = logging.getLogger(__name__)


def folder() -> Path:
    """The cache folder, which may not exist yet.

    It is `RTDD_CACHE_DIR` if that is set, else a cache that exists at the customary place, else the folder that
    platformdirs names. Raises RuntimeError for an account with no home folder.
    """
    if chosen := os.environ.get("RTDD_CACHE_DIR"):
        return Path(chosen).expanduser()
    if os.path.isdir(customary := _customary_folder()):  # noqa: PTH112 (Path.is_dir raises where it may not look)
        return customary
    import platformdirs

    return platformdirs.user_cache_path("rtdd", appauthor=False)


def _customary_folder() -> Path:
    """Where earlier releases keep their caches. platformdirs may differ, as on macOS with XDG_CACHE_HOME set."""
    platform: str = sys.platform
    if platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local") / "rtdd" / "Cache"
    if platform == "darwin":
        return Path.home() / "Library" / "Caches" / "rtdd"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rtdd"


def key(*parts: object) -> str:
    """A file name for all that shapes an entry, its format's version included: arrays, or values with a full repr."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        else:
            digest.update(f"{part!r}\0".encode())
    return digest.hexdigest()[:32]


def arrays(kind: str, name: str, make: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """The entry `kind/name`, made and stored if it is missing or damaged. A failure to store it stops nothing."""
    try:
        path = folder() / kind / f"{name}.npz"
    except RuntimeError:  # an account with no home folder
        return make()
    # Damaged bytes can raise anything. The archive's checksums cover the values, and the list covers their names.
    with suppress(Exception), path.open("rb") as file, np.load(file) as stored:
        return {item: stored[item] for item in stored["contents"].tolist()}
    made = make()
    try:
        _store(path, {"contents": np.array(list(made)), **made})
    except OSError as error:
        log.info("Nothing is cached in %s (%s); RTDD_CACHE_DIR names another folder", path.parent, error.strerror)
    return made


def _store(path: Path, entry: dict[str, Array]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with temporary.open("xb") as file:
            np.savez(file, **entry)  # type: ignore[arg-type]
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
