"""Events from files that another program puts into a folder."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from rtdd.service.feeds.interface import Feed, FeedContext
from rtdd.service.intake import Intake
from rtdd.support.errors import InputError


@dataclass
class FolderFeed(Feed):
    """A file is read once it has stopped changing, and again if it changes. It is never moved or removed."""

    name = "folder"

    intake: Intake
    folder: Path
    _seen: dict[Path, str] = field(default_factory=dict)
    """Each file's size and time of change at the previous poll."""
    _done: dict[Path, str] = field(default_factory=dict)
    """The same when it was read, which spares asking the store at every poll."""

    @classmethod
    def from_flag(cls, value: Path, context: FeedContext) -> Self:
        """The value is the folder to watch."""
        return cls(context.intake, value)

    def poll(self) -> None:
        """Read the files that are as they were at the previous poll. One that cannot be read is set aside."""
        before, store = self._seen, self.intake.store
        files = (
            path
            for path in sorted(self.folder.iterdir())
            if path.name[0] != "." and path.suffix not in (".part", ".tmp") and path.is_file()
        )
        self._seen = {path: f"{state.st_size} {state.st_mtime_ns}" for path in files for state in [path.stat()]}
        for path, stamp in self._seen.items():
            if before.get(path) == stamp != self._done.get(path):
                if store.marked(mark := f"file {path.absolute()}") != stamp:
                    try:
                        self.intake.take_file(path, path.name)
                    except InputError as error:
                        store.refuse(path.name, str(error))
                    store.set_mark(mark, stamp)
                self._done[path] = stamp
