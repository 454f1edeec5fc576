"""An FDSN event service on loopback, with the faults of real ones. The tests use it too."""

import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

_HEAD = (
    '<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2">'
    '<eventParameters publicID="smi:local/all">'
)


class Listed(NamedTuple):
    time: datetime
    updated: datetime
    quakeml: str


@dataclass
class EventService:
    events: dict[str, Listed] = field(default_factory=dict)
    most: int = 10**9
    """A query for more events gets status 413."""
    capped: int = 10**9
    """An answer is cut to this many without a word."""
    failing: float = 0.0
    """The share of requests that fail, each in one of four ways."""
    refused: tuple[str, ...] = ()
    """Parameters that get status 400."""
    ignored: tuple[str, ...] = ()
    broken: set[str] = field(default_factory=set)
    """The events whose arrivals give status 500."""
    ahead: timedelta = timedelta(0)
    before_each: Callable[[], object] = dict
    asked: list[dict[str, str]] = field(default_factory=list)
    chance: random.Random = field(default_factory=lambda: random.Random(1))

    def now(self) -> datetime:
        return datetime.now(UTC).replace(tzinfo=None) + self.ahead

    def put(self, name: str, time: datetime, quakeml: str) -> None:
        self.events[name] = Listed(time, self.now(), quakeml)

    def answer(self, query: dict[str, str]) -> tuple[int, str]:
        self.asked.append(query)
        self.before_each()
        if any(name in query for name in self.refused):
            return 400, "not supported"
        query = {name: value for name, value in query.items() if name not in self.ignored}
        start, after, end = (
            datetime.fromisoformat(query.get(name, usual))
            for name, usual in (("starttime", "0001-01-01"), ("updatedafter", "0001-01-01"), ("endtime", "9999-01-01"))
        )
        matching = sorted(
            (one.time, name)
            for name, one in list(self.events.items())
            if start <= one.time <= end and one.updated > after and query.get("eventid", name) == name
        )
        names = [name for _, name in (matching if query.get("orderby") == "time-asc" else matching[::-1])]
        names = names[int(query.get("offset", 1)) - 1 :][: min(int(query.get("limit", 10**9)), self.capped)]
        if len(names) > self.most:
            return 413, "too many"
        if query.get("includearrivals") == "true" and self.broken.intersection(names):
            return 500, "cannot be exported"
        body = "".join(self.events[name].quakeml for name in names)
        return (200, f"{_HEAD}{body}</eventParameters></q:quakeml>") if names else (204, "")

    @contextmanager
    def running(self) -> Iterator[str]:
        """Gives the site's address."""
        service = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                url = urlsplit(self.path)
                fault = service.chance.randrange(4) if service.chance.random() < service.failing else None
                status, text = service.answer(dict(parse_qsl(url.query)))
                if fault == 0:
                    return
                status = 404 if url.path != "/fdsnws/event/1/query" else {1: 500, 2: 503}.get(fault or 0, status)
                self.send_response(status)
                self.send_header("Content-Length", str(len(body := text.encode())))
                self.end_headers()
                self.wfile.write(body[: len(body) // 2] if fault == 3 else body)

            def date_time_string(self, timestamp: Any = None) -> str:
                return format_datetime(service.now().replace(tzinfo=UTC), usegmt=True)

            def log_message(self, *_: Any, **__: Any) -> None:
                pass

        with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
            threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
            try:
                yield f"http://127.0.0.1:{server.server_port}"
            finally:
                server.shutdown()
