"""Starting the service: a thread for each part, and the web server."""

import ipaddress
import logging
import secrets
import socket
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import uvicorn

from rtdd.service.deliveries import Delivery, outbox
from rtdd.service.feeds import Feed
from rtdd.service.intake import Intake
from rtdd.service.store import PICKS, WAVEFORMS
from rtdd.service.web import routes
from rtdd.service.worker import Worker
from rtdd.support.errors import InputError

log = logging.getLogger(__name__)

_IDLE_S = 0.03
_SHORTEST_TOKEN = 16


@dataclass(frozen=True)
class Listening:
    """Where the web server listens, and the token that posting events needs. Only loopback may go without one."""

    host: str
    port: int
    token: str | None

    def __post_init__(self) -> None:
        if self.token is not None and len(self.token) < _SHORTEST_TOKEN:
            raise InputError(f"the token is too short; expected at least {_SHORTEST_TOKEN} characters")
        if self.token is None and not _is_loopback(self.host):
            raise InputError(
                f"--host {self.host} is open to other machines, so it needs a token: RTDD_TOKEN or --token-file"
            )


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _own_token(path: Path) -> str:
    """The token in the state folder, which is made at the first start and is readable by its owner alone."""
    path.touch(0o600)
    if len(path.read_text()) < _SHORTEST_TOKEN:
        path.write_text(secrets.token_urlsafe(32))
    return path.read_text().strip()


def serve(
    worker: Worker, feeds: Sequence[Feed], deliveries: Mapping[str, Delivery], listening: Listening, poll_s: float
) -> None:
    """Run the worker, the feeds, the deliveries and the web server until a signal ends them.

    Feeds are polled, and a newer reference is looked for, every `poll_s` seconds.
    """
    try:
        family = socket.AF_INET6 if ":" in listening.host else socket.AF_INET
        listener = socket.create_server((listening.host, listening.port), family=family, backlog=1024)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on {listening.host}, port {listening.port}: {error}") from None
    parts: dict[str, tuple[Callable[[], bool | None], float]] = {
        **{stage: (partial(worker.step, stage), _IDLE_S) for stage in (PICKS, WAVEFORMS)},
        **{f"feed {feed.name}": (feed.poll, poll_s) for feed in feeds},
        **{
            f"delivery {name}": (partial(outbox.deliver_next, worker.store, delivery), 0.2)
            for name, delivery in deliveries.items()
        },
        "editions": (worker.load_newest_references, poll_s),
    }
    failures, stop = dict.fromkeys(parts, ""), threading.Event()
    for name, (step, pause_s) in parts.items():
        threading.Thread(target=_repeat, args=(name, step, pause_s, failures, stop), name=name, daemon=True).start()
    token = listening.token or _own_token(worker.store.folder / "token")
    app = routes.make_app(worker, Intake(worker.store, worker.routes), token, failures.copy)
    log.log(logging.WARNING - 1, "Serving on http://%s:%d", listening.host, listener.getsockname()[1])
    try:
        uvicorn.Server(uvicorn.Config(app, log_level="warning", access_log=False, timeout_graceful_shutdown=5)).run(
            [listener]
        )
    except KeyboardInterrupt:
        log.info("Stopped")
    finally:
        stop.set()


def _repeat(
    name: str, step: Callable[[], bool | None], pause_s: float, failures: dict[str, str], stop: threading.Event
) -> None:
    """Call `step` until told to stop, pausing unless it returns True. A failure is logged as it begins and ends."""
    while not stop.is_set():
        try:
            busy, failure = step(), ""
        except Exception as error:
            busy, failure = False, str(error) or type(error).__name__
        if failure != failures[name]:
            log.warning("%s: %s", name, failure or "working again")
        failures[name] = failure
        if not busy:
            stop.wait(max(pause_s, 1.0 * bool(failure)))
