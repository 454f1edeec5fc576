"""Events from files that another program puts into a folder."""

import os
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from rtdd.service import set_aside
from rtdd.service.feeds.interface import Feed, FeedContext
from rtdd.service.intake import Intake
from rtdd.service.revisions import Source
from rtdd.service.store import StoreError
from rtdd.support.errors import described

Stamp = tuple[int, int]
"""A file's time of change in nanoseconds, and its size."""


@dataclass
class FolderFeed(Feed):
    """A file is read once it has stopped changing, and again if it changes. It is never moved or removed."""

    name = "folder"

    intake: Intake
    folder: Path
    _seen: dict[str, Stamp] = field(default_factory=dict)
    """Each file's stamp at the previous look."""
    _done: dict[str, Stamp] = field(default_factory=dict)
    """The same when it was read, which spares asking the store at every poll."""
    _ready: deque[tuple[str, bool]] = field(default_factory=deque)
    """The files to read, and for each whether it is to be read although it has not changed."""

    @classmethod
    def from_flag(cls, value: Path, context: FeedContext) -> Self:
        """The value is the folder to watch."""
        return cls(context.intake, value)

    def poll(self) -> bool:
        """Read the oldest file that is as it was at the previous look. One that cannot be read is set aside."""
        if not self._ready:
            self._look()
        if self._ready:
            self._read(*self._ready[0])
            self._ready.popleft()
        return bool(self._ready)

    def _look(self) -> None:
        before, self._seen = self._seen, {}
        with os.scandir(self.folder) as entries:
            for entry in entries:
                with suppress(OSError):  # it was removed just now
                    if entry.name[0] != "." and not entry.name.endswith((".part", ".tmp")) and entry.is_file():
                        self._seen[entry.name] = (entry.stat().st_mtime_ns, entry.stat().st_size)
        again = set(set_aside.wanted_again(self.intake.store, str(self.folder)))
        self._done = {name: stamp for name, stamp in self._done.items() if name in self._seen}
        # The oldest first, so that of two files with one event the later has the last word.
        for stamp, name in sorted((stamp, name) for name, stamp in self._seen.items()):
            if (forced := set_aside.storable(name) in again) or before.get(name) == stamp != self._done.get(name):
                self._ready.append((name, forced))
        for name in again.difference(map(set_aside.storable, self._seen)):
            set_aside.forget(self.intake.store, str(self.folder), name)

    def _read(self, name: str, forced: bool) -> None:
        store, path, (changed_ns, size) = self.intake.store, self.folder / name, self._seen[name]
        mark, stamp = "file " + str(path.absolute()).encode(errors="backslashreplace").decode(), f"{size} {changed_ns}"
        if forced or store.marked(mark) != stamp:
            try:
                self.intake.take_file(path, Source(set_aside.storable(name)))
            except StoreError:
                raise
            except Exception as error:
                set_aside.refuse(store, str(self.folder), name, described(error))
            else:
                set_aside.forget(store, str(self.folder), name)
            store.set_mark(mark, stamp)
        self._done[name] = self._seen[name]
