"""`rtdd serve` and `rtdd update-reference`."""

import argparse
import importlib.util
import logging
import os
from typing import Any

from rtdd.cli.console import SUMMARY, Console
from rtdd.cli.options import warn_of_unread
from rtdd.cli.selection import time_of_flag
from rtdd.cli.single_event import broker_of, routes_of
from rtdd.database.observatory import is_aqms
from rtdd.profile.loader import Settings
from rtdd.support.errors import InputError
from rtdd.support.parallel import threads
from rtdd.support.text import read_utf8
from rtdd.workflows.inputs.extra_sources import ExtraSources

log = logging.getLogger(__name__)


def require_extra() -> None:
    """Raise `InputError`, with the command that installs them, if the service's optional packages are missing."""
    if missing := [
        name for name in ("alembic", "fastapi", "prometheus_client", "uvicorn") if not importlib.util.find_spec(name)
    ]:
        raise InputError(f'the service needs {", ".join(missing)}; install rtdd with its extra: pip install ".[serve]"')


def execute(options: argparse.Namespace, console: Console) -> None:
    """`rtdd serve`: check the flags, join the feeds, the worker and the deliveries, and serve until stopped."""
    require_extra()
    from rtdd.service import deliveries, feeds, launch
    from rtdd.service.intake import Intake
    from rtdd.service.ownership import Ownership
    from rtdd.service.store import Store
    from rtdd.service.worker import Worker

    token = read_utf8(options.token_file).decode().strip() if options.token_file else os.environ.get("RTDD_TOKEN")
    listening, since = launch.Listening(options.host, options.port, token), time_of_flag(options.since, "since")
    routes, stores = routes_of(options, console)
    if (options.poll_database or options.write_database) and not stores.consult_database():
        raise InputError("--poll-database and --write-database need -d URL, or the key database")
    if options.watch and not options.watch.is_dir():
        raise InputError(f"--watch: {options.watch}: no such folder")
    flags = _ways_in_and_out(options, routes[0].settings, stores)
    receivers = deliveries.from_flags(flags, stores.database)
    owner = Ownership(options.state, options.store)
    store = Store(options.state, options.store, {name: kind.takes_whole_event for name, kind in receivers.items()})
    with threads(options.threads):
        worker, intake = Worker(store, routes), Intake(store, routes)
    warn_of_unread(options, stores)
    chosen = feeds.from_flags(flags, feeds.FeedContext(intake, stores.database, since, worker.reload))
    parts = launch.parts_of(worker, chosen, receivers, max(options.interval, 0.05), owner)
    launch.serve(worker, parts, listening)


def _ways_in_and_out(options: argparse.Namespace, settings: Settings, stores: ExtraSources) -> dict[str, Any]:
    """The flags under the names that the tables of feeds and deliveries have, which tell the systems apart."""
    flags, system = (
        vars(options) | {"poll_database": False, "write_database": False},
        "aqms" if is_aqms(stores.database) else "database",
    )
    flags |= {f"poll_{system}": options.poll_database, f"write_{system}": options.write_database and not options.test}
    if (address := broker_of(options, settings)) is None:
        return flags
    if system == "aqms" or (options.write_database and not options.test):
        raise InputError("-H cannot go with --write-database or AQMS: scmaster stores each solution that it is sent")
    from rtdd.service.broker import Broker

    stores.consult_database()
    broker = Broker(address, settings.site, options.database or settings.site.database)
    return flags | {"hear_messages": broker, "send_messages": not options.test and broker}


def update(options: argparse.Namespace, console: Console) -> None:
    """`rtdd update-reference`: relocate each profile's reference together with the service's new events."""
    require_extra()
    from rtdd.service import reference_update
    from rtdd.service.store import Store
    from rtdd.service.worker import Worker

    if not options.state.is_dir():
        raise InputError(f"--state: {options.state}: no such folder")
    with threads(options.threads):
        routes, stores = routes_of(options, console)
        worker = Worker(Store(options.state, options.store), routes)
        for route in worker.routes:
            log.log(SUMMARY, "\n%s", reference_update.update(worker, route, console.progress))
    warn_of_unread(options, stores)
