"""Where events come from. A feed moves its mark only after the store has what it brought."""

import urllib.request
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlencode, urlsplit

from rtdd.database.seiscomp import reading
from rtdd.database.seiscomp.connection import Database
from rtdd.database.seiscomp.objects import StoredEvents
from rtdd.formats.xml.quakeml import QuakemlFile
from rtdd.formats.xml.stream import XmlFile
from rtdd.service.intake import Intake
from rtdd.support.errors import InputError, RtddError, shown
from rtdd.workflows.results.xmlout import USUAL_VERSION

LARGEST_INPUT_BYTES = 64_000_000
# A change may show up a while after its timestamp. Asking for it twice costs nothing, for the store knows it again.
_OVERLAP = timedelta(seconds=30)
_TIMEOUT_S = 60


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


@dataclass
class FolderFeed:
    """A file is read once it has stopped changing, and again if it changes. It is never moved or removed."""

    intake: Intake
    folder: Path
    name: str = "folder"
    _seen: dict[Path, str] = field(default_factory=dict)
    _done: dict[Path, str] = field(default_factory=dict)

    def poll(self) -> None:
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


@dataclass
class DatabaseFeed:
    """Rows are found by the time of their last change, on the database's own clock."""

    intake: Intake
    database: Database
    since: datetime | None
    name: str = "database"

    def poll(self) -> None:
        store, mark = self.intake.store, f"database {self.database.name}"
        loose = not self.intake.routes[0].settings.site.only_preferred_origins
        with self.database.session() as session:
            now, marked = reading.clock(session), store.marked(mark)
            since = datetime.fromisoformat(marked) - _OVERLAP if marked else self.since or now - _OVERLAP
            events, origins = reading.changed_since(session, since, loose)
        version = self.database.version or USUAL_VERSION
        for changed in (StoredEvents(self.database, events, []), StoredEvents(self.database, [], origins)):
            if changed.event_ids or changed.origin_ids:
                self.intake.take(changed.objects(version), version, self.database.name, in_order=True)
        store.set_mark(mark, now.isoformat())


@dataclass
class FdsnFeed:
    intake: Intake
    url: str
    """Of the service, or of its query with further parameters."""
    since: datetime | None
    name: str = "fdsn"

    def __post_init__(self) -> None:
        parts = urlsplit(self.url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.password:
            raise InputError(f"--fdsn: found {shown(self.url)}, expected http://HOST or https://HOST, with no login")
        path = parts.path if parts.path.endswith("/query") else f"{parts.path.rstrip('/')}/fdsnws/event/1/query"
        self.url = f"{parts.scheme}://{parts.netloc}{path}?{parts.query + '&' * bool(parts.query)}"

    def poll(self) -> None:
        store, mark, now = self.intake.store, f"fdsn {self.url}", _now()
        if (marked := store.marked(mark)) is None:  # so that an outage at the start loses nothing
            store.set_mark(mark, marked := (self.since or now).isoformat())
        after = datetime.fromisoformat(marked) - 10 * _OVERLAP
        query = urlencode({"updatedafter": after.isoformat(timespec="seconds"), "includearrivals": "true"})
        with urllib.request.urlopen(self.url + query, timeout=_TIMEOUT_S) as reply:
            data = reply.read(LARGEST_INPUT_BYTES + 1)
        if len(data) > LARGEST_INPUT_BYTES:
            raise RtddError(f"the reply is over {LARGEST_INPUT_BYTES:,} bytes; narrow the query")
        if data:
            objects = QuakemlFile(XmlFile("the event service's reply", data)).objects(USUAL_VERSION)
            self.intake.take(objects, USUAL_VERSION, self.url, in_order=True)
        store.set_mark(mark, now.isoformat())
