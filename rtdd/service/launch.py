"""Starting the service: a thread for each part, and the web server."""

import gc
import ipaddress
import logging
import secrets
import socket
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import uvicorn

from rtdd.service.deliveries import Delivery
from rtdd.service.deliveries.outbox import Outbox
from rtdd.service.feeds import Feed
from rtdd.service.intake import Intake
from rtdd.service.ownership import Ownership
from rtdd.service.parts import Part, let_finish
from rtdd.service.store import PICKS, WAVEFORMS
from rtdd.service.web import routes
from rtdd.service.worker import Worker
from rtdd.support.errors import InputError, counted
from rtdd.support.signals import LEFT_RUNNING

log = logging.getLogger(__name__)

_IDLE_S = 0.2
"""A part that waits for the store is woken by any change, so this only bounds how late work that was put off is."""
_PATIENCE_S = {PICKS: 120.0, WAVEFORMS: 300.0, "editions": 600.0}
"""The first relocation may compile, and the others wait for outside sources or read a whole catalog."""
_LAST_STEP_S = 2.0
_YOUNG_OBJECTS = 2000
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


def parts_of(
    worker: Worker, feeds: Sequence[Feed], deliveries: Mapping[str, Delivery], poll_s: float, owner: Ownership
) -> list[Part]:
    """The service's loops. Feeds are polled, and a newer reference is looked for, every `poll_s` seconds."""
    store, poll = worker.store, partial(time.sleep, poll_s)
    woken = partial(store.pause_until_changed, _IDLE_S)
    outboxes = {name: Outbox(store, delivery) for name, delivery in deliveries.items()}
    return [
        Part(PICKS, partial(worker.step, PICKS), woken(), _PATIENCE_S[PICKS]),
        Part(WAVEFORMS, partial(worker.step, WAVEFORMS), woken(), _PATIENCE_S[WAVEFORMS], worker.waveform_complaint),
        *(Part(f"feed {feed.name}", feed.poll, poll) for feed in feeds),
        *(
            Part(f"delivery {name}", box.deliver_next, woken(), complaint=box.complaint)
            for name, box in outboxes.items()
        ),
        Part("editions", worker.load_newest_references, poll, _PATIENCE_S["editions"]),
        Part("retries", Intake(store, worker.routes).take_again, poll),
        Part("store", owner.renew, poll),
    ]


def serve(worker: Worker, parts: Sequence[Part], listening: Listening) -> None:
    """Run the parts and the web server until a signal ends them."""
    try:
        family = socket.AF_INET6 if ":" in listening.host else socket.AF_INET
        listener = socket.create_server((listening.host, listening.port), family=family, backlog=1024)
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen on {listening.host}, port {listening.port}: {error}") from None
    store, stop = worker.store, threading.Event()
    if orphans := store.count(store.delivery, store.delivery.c.target.not_in(list(store.targets))):
        log.warning("Waiting for a receiver that this start was not given: %s", counted(orphans, "solution"))
    # The command collects garbage seldom, which suits a short run. Each event leaves some, and here it would pile up.
    gc.set_threshold(_YOUNG_OBJECTS)
    for part in parts:
        threading.Thread(target=part.repeat, args=(stop,), name=f"{LEFT_RUNNING} {part.name}", daemon=True).start()
    token = listening.token or _own_token(store.folder / "token")
    app = routes.make_app(worker, Intake(store, worker.routes), token, parts)
    try:
        log.log(logging.WARNING - 1, "Serving on http://%s:%d", listening.host, listener.getsockname()[1])
        uvicorn.Server(
            uvicorn.Config(app, log_level="warning", access_log=False, ws="none", timeout_graceful_shutdown=5)
        ).run([listener])
    except KeyboardInterrupt:
        log.info("Stopped")
    finally:
        stop.set()
    let_finish(parts, _LAST_STEP_S)
