"""What a long run has finished, kept so that `--resume` can go on from it.

These are scratch files, of one run and one version of rtdd. They are pickles, opened by a reader that knows
arrays and the engine's own records and nothing else.
"""

import json
import logging
import pickle
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtdd.formats.output import Output
from rtdd.support.errors import InputError, RtddError
from rtdd.version import __version__

log = logging.getLogger(__name__)

FOLDER = "resume.partial"
_NOTE = "run.json"
_LAYOUT_KEY, _LAYOUT = "layout", 5
"""Rises whenever what is saved changes its meaning."""
_FIRST_AFTER_S = 20.0
"""A shorter run is simply repeated."""
_WORK_PER_SAVE = 50
"""Between two saves comes this many times as much work as one takes."""
_READABLE = {
    "numpy": "dtype ndarray",
    "numpy._core.multiarray": "_reconstruct scalar",
    "numpy._core.numeric": "_frombuffer",
    "rtdd.pairing.shared_phases": "Pairs Sharing",
    "rtdd.correlation.template_scan": "Peak",
    "rtdd.inversion.weighting.adaptive.correlation_noise": "CorrelationNoise _Times",
    "rtdd.inversion.weighting.adaptive.noise": "Mixture",
    "rtdd.inversion.weighting.adaptive.pick_noise": "PickNoise _Picks",
    "rtdd.inversion.weighting.adaptive.policy": "AdaptivePolicy",
    "rtdd.inversion.weighting.adaptive.constraints": "Constraints OscillationDamping",
    "rtdd.inversion.weighting.adaptive.start_prior": "StartPrior",
    "rtdd.inversion.weighting.adaptive.starts": "Scales",
    "rtdd.inversion.solvers.iterative": "Solution",
    "rtdd.inversion.sample": "Sample",
    "rtdd.inversion.forward": "State",
    "rtdd.inversion.statistics": "Statistics",
    "rtdd.workflows.steps.resuming": "Course SavedIteration",
}


def checksum(value: Any, so_far: int = 0) -> int:
    """The CRC-32 of an array, of a file's bytes, of a plain value, or of a tuple or dataclass of those."""
    if isinstance(value, np.ndarray):
        return zlib.crc32(np.ascontiguousarray(value).data, so_far)
    if isinstance(value, Path) and value.is_file():
        with value.open("rb") as file:
            while block := file.read(1 << 24):
                so_far = zlib.crc32(block, so_far)
        return so_far
    if is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in fields(value) if field.compare)
    if not isinstance(value, tuple):
        return zlib.crc32(repr(value).encode(), so_far)
    for part in value:
        so_far = checksum(part, so_far)
    return so_far


class Checkpoint:
    """A folder of saved values, which only a run with the same inputs and version may load."""

    def __init__(self, folder: Path, run: Mapping[str, Any]) -> None:
        self.folder, self._run = folder, {name: checksum(value) for name, value in run.items()}
        self._run["version of rtdd"] = checksum(__version__)
        self._run[_LAYOUT_KEY] = _LAYOUT
        self._made = [path for path in (folder, *folder.parents) if not path.exists()] or [folder]
        self._due = time.monotonic() + _FIRST_AFTER_S

    @classmethod
    @contextmanager
    def kept(cls, folder: Path, resume: bool, run: Mapping[str, Any]) -> Iterator["Checkpoint"]:
        """`run` names all that the result depends on. The files are removed once the block has succeeded."""
        own, note = cls(folder, run), folder / _NOTE
        earlier = None
        if resume and note.is_file():
            with own._reading(note):
                earlier = dict(json.loads(note.read_bytes()))
        if earlier is not None and earlier.get(_LAYOUT_KEY) == _LAYOUT:
            own._require_same(earlier)
        else:
            if earlier is not None:
                log.warning("%s is from another version of rtdd, so the run starts at the beginning", folder)
            elif resume:
                log.info("%s holds no interrupted run, so this one starts at the beginning", folder.parent)
            own._clear()
            with Output(folder) as output:
                output.text(_NOTE, json.dumps(own._run))
        try:
            yield own
        except BaseException:
            if not any(folder.glob("*.saved")):
                own._clear()
            raise
        own._clear()

    def _require_same(self, earlier: Mapping[str, int]) -> None:
        if changed := [name for name, value in self._run.items() if earlier.get(name) != value]:
            raise InputError(
                f"cannot resume: since the run in {self.folder} began, its {' and '.join(changed)} changed;"
                " leave out --resume to start again"
            )

    def _clear(self) -> None:
        with suppress(OSError):
            for pattern in ("*.saved", ".*.part", _NOTE):
                for file in self.folder.glob(pattern):
                    file.unlink()
            for folder in self._made:
                folder.rmdir()

    @property
    def due(self) -> bool:
        """Whether enough work has been done since the last save to be worth another."""
        return time.monotonic() >= self._due

    def save(self, name: str, value: Any, known: tuple[Any, ...] = ()) -> None:
        """`known` objects are not saved: the loader has them. A full disk does not stop the run."""
        began, numbers = time.monotonic(), {id(part): number for number, part in enumerate(known)}

        class Writer(pickle.Pickler):
            def persistent_id(self, part: Any) -> int | None:
                return numbers.get(id(part))

        try:
            with Output(self.folder) as output, output.open(f"{name}.saved") as file:
                Writer(file, 5).dump((self._run, value))
        except RtddError as error:
            log.warning("The run goes on, but nothing more is saved for --resume: %s", error)
            self._due = np.inf
        else:
            self._due = began + _WORK_PER_SAVE * (time.monotonic() - began)

    def load(self, name: str, known: tuple[Any, ...] = ()) -> Any:
        """What was saved under this name, or None. `known` are the objects that `save` left out."""

        class Reader(pickle.Unpickler):
            def persistent_load(self, number: int) -> Any:
                return known[number]

            def find_class(self, module: str, kind: str) -> Any:
                if kind not in _READABLE.get(module, "").split():
                    raise pickle.UnpicklingError(kind)
                return super().find_class(module, kind)

        if not (path := self.folder / f"{name}.saved").is_file():
            return None
        with self._reading(path), path.open("rb") as file:
            run, value = Reader(file).load()
        self._require_same(run)
        return value

    @contextmanager
    def _reading(self, path: Path) -> Iterator[None]:
        try:
            yield
        except Exception:  # damaged bytes can raise anything
            raise InputError(f"cannot resume: {path} is damaged; leave out --resume to start again") from None
