"""Events from an FDSN event service."""

import urllib.request
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self
from urllib.parse import urlencode, urlsplit

from rtdd.formats.xml.quakeml import QuakemlFile
from rtdd.formats.xml.stream import XmlFile
from rtdd.service.feeds.interface import LARGEST_INPUT_BYTES, OVERLAP, Feed, FeedContext, TimeMark
from rtdd.service.intake import Intake
from rtdd.support.errors import InputError, RtddError, shown
from rtdd.workflows.results.xmlout import USUAL_VERSION

_TIMEOUT_S = 60


@dataclass
class FdsnFeed(Feed):
    """Events are found by `updatedafter`. The mark is on this machine's clock, so the overlap is a wide one."""

    name = "fdsn"

    intake: Intake
    url: str
    """The address of the service, or of its query with further parameters."""
    since: datetime | None

    def __post_init__(self) -> None:
        parts = urlsplit(self.url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.password:
            raise InputError(f"--fdsn: found {shown(self.url)}, expected http://HOST or https://HOST, with no login")
        path = parts.path if parts.path.endswith("/query") else f"{parts.path.rstrip('/')}/fdsnws/event/1/query"
        self.url = f"{parts.scheme}://{parts.netloc}{path}?{parts.query + '&' * bool(parts.query)}"

    @classmethod
    def from_flag(cls, value: str, context: FeedContext) -> Self:
        """The value is the service's address."""
        return cls(context.intake, value, context.since)

    def poll(self) -> None:
        """Take the events, with their arrivals, that were updated since the mark."""
        mark, now = TimeMark(self.intake.store, f"fdsn {self.url}"), datetime.now(UTC).replace(tzinfo=None)
        if (marked := mark.read()) is None:  # so that an outage at the start loses nothing
            mark.move_to(marked := self.since or now)
        after = marked - 10 * OVERLAP
        query = urlencode({"updatedafter": after.isoformat(timespec="seconds"), "includearrivals": "true"})
        with urllib.request.urlopen(self.url + query, timeout=_TIMEOUT_S) as reply:
            data = reply.read(LARGEST_INPUT_BYTES + 1)
        if len(data) > LARGEST_INPUT_BYTES:
            raise RtddError(f"the reply is over {LARGEST_INPUT_BYTES:,} bytes; narrow the query")
        if data:
            objects = QuakemlFile(XmlFile("the event service's reply", data)).objects(USUAL_VERSION)
            self.intake.take(objects, USUAL_VERSION, self.url, in_order=True)
        mark.move_to(now)
