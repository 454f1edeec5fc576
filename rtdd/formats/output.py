"""Writing a set of files so that a crash, Ctrl-C or a full disk leaves the earlier ones whole."""

import gzip
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from types import TracebackType
from typing import BinaryIO, Self

from rtdd.formats.text.render import Columns, CsvWriter
from rtdd.support.arrays import Array
from rtdd.support.errors import InputError, RtddError
from rtdd.support.signals import uninterrupted


def check_output(folder: Path, names: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse, before any long work, a folder that cannot be written or a result that would replace an input."""
    existing = next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
    if not existing.is_dir():
        raise InputError(f"{existing}: found a file, expected a folder for the results")
    names = list(names)
    if not os.access(existing, os.W_OK | os.X_OK) and not (names and all(_is_device(folder / name) for name in names)):
        raise InputError(f"{existing}: the results cannot be written here; choose another output folder")
    inputs = [path for path in inputs if path.exists()]
    for target in (folder / name for name in names):
        if target.is_dir():
            raise InputError(f"{target}: found a folder where a result is to be written; choose another output folder")
        if target.exists() and any(target.samefile(path) for path in inputs):
            raise InputError(
                f"{target} is an input, and would be overwritten; choose another output folder (--output-dir)"
            )


def _is_device(path: Path) -> bool:
    """Or a pipe."""
    return path.exists() and not path.is_file() and not path.is_dir()


class Output:
    """A set of files in one folder, as a context manager.

    They are written under temporary names, and renamed together when the block ends without an error. Writing over one
    of `inputs` is refused. With `parquet`, the tables that are named through `large` are Parquet.
    """

    def __init__(self, folder: Path, inputs: Iterable[Path] = (), parquet: bool = False) -> None:
        self.parquet = parquet
        self.folder, self._inputs, self._csv = folder, list(inputs), CsvWriter()
        self._drafts: dict[Path, Path] = {}
        self._outdated: list[Path] = []

    @property
    def paths(self) -> list[Path]:
        """The final paths of the files so far, in the order in which they were begun."""
        return list(self._drafts)

    def reads(self, path: Path) -> bool:
        """Whether this path is one of the inputs."""
        return path.exists() and any(given.exists() and path.samefile(given) for given in self._inputs)

    def allow(self, name: str) -> None:
        """Let this file replace an input, because it holds all that the input does."""
        path = self.folder / name
        self._inputs = [
            given for given in self._inputs if not (path.exists() and given.exists() and path.samefile(given))
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        with uninterrupted():  # or the folder would hold a mix of two runs
            try:
                if error is None:
                    for path, draft in self._drafts.items():
                        draft.replace(path)
                    for path in self._outdated:
                        path.unlink(missing_ok=True)
            finally:
                for draft in self._drafts.values():
                    with suppress(OSError):
                        draft.unlink()

    def remove(self, name: str) -> None:
        """Remove an earlier run's file at the moment when this run's files appear."""
        self._outdated.append(self.folder / name)

    @contextmanager
    def open(self, name: str) -> Iterator[BinaryIO]:
        """A new binary file in the folder. A failure to write it becomes an RtddError."""
        check_output(self.folder, [name], self._inputs)
        path = self.folder / name
        if path in self._drafts:
            raise InputError(f"{path} is named for two outputs; expected a file for each")
        try:
            if _is_device(path):  # such as /dev/null, which a renaming would replace
                with path.open("wb") as file:
                    yield file
                return
            self._drafts[path] = draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("xb") as file:
                yield file
                if path.exists():  # a power cut must not replace an earlier result with an empty file
                    file.flush()
                    os.fsync(file.fileno())
        except OSError as error:
            raise RtddError(f"{path}: cannot be written ({error.strerror}); earlier results are unchanged") from error

    def large(self, name: str) -> str:
        """The name for a table that may be long: this CSV name, or its Parquet twin if Parquet was asked for."""
        return name.removesuffix("csv") + "parquet" if self.parquet else name

    def csv(self, name: str, columns: Columns) -> None:
        """Write a table as CSV, or as Parquet if the name ends in `.parquet`."""
        self.csv_in_parts(name, [columns])

    def csv_in_parts(self, name: str, parts: Iterable[Columns]) -> None:
        """Like `csv`, for a table that is too long to hold at once. There must be at least one part."""
        with self.open(name) as file:
            if name.endswith(".parquet"):
                from rtdd.formats.text import parquet

                return parquet.write(file, parts)
            for number, columns in enumerate(parts):
                self._csv.write(file, columns, header=number == 0)

    def pieces(self, name: str, pieces: Iterable[Array]) -> int:
        """Write the arrays of bytes that `text.render` makes, and return the file's size in bytes."""
        with self.open(name) as file:
            return sum(file.write(piece.data) for piece in pieces)

    def stream(self, name: str, pieces: Iterable[bytes]) -> None:
        """Write pieces of bytes, zipped if the name ends in `.gz`."""
        with self.open(name) as file, gzip.open(file, "wb", 3) if name.endswith(".gz") else nullcontext(file) as target:
            target.writelines(pieces)

    def text(self, name: str, text: str) -> None:
        """Write a string in UTF-8."""
        with self.open(name) as file:
            file.write(text.encode(errors="replace"))
