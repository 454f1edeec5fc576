"""Where SeisComP's messaging is, and the commands that talk to it only once."""

import argparse
import importlib.util
import logging
import queue
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from rtdd.cli.console import SUMMARY
from rtdd.messaging.address import USUAL_SERVER, Address
from rtdd.profile.site import Site
from rtdd.support.errors import InputError, RtddError

if TYPE_CHECKING:
    from rtdd.messaging.connection import Connection
    from rtdd.messaging.frames import Frame
    from rtdd.workflows.results.relocation import Relocation

log = logging.getLogger(__name__)

_RESPONSE_S = 30.0


def uses_messaging(options: argparse.Namespace, site: Site) -> bool:
    """Whether `-H` is given; or the key `connection.server`, and no flag names another way in or out.

    SeisComP's global.cfg often has that key, and a command that was set up without the messaging must stay so.
    """
    flag = vars(options).get
    if flag("messaging") is not None or flag("reload"):
        return True
    others = ("watch", "poll_database", "fdsn", "write_database") if options.program else ("database",)
    is_aqms = (flag("database") or site.database).lower().startswith("aqms")
    return bool(site.connection.server) and not any(map(flag, others)) and not is_aqms


def chosen_address(options: argparse.Namespace, site: Site) -> Address:
    """The broker of `-H`, or else that of the key `connection.server`, or else SeisComP's usual one."""
    if not importlib.util.find_spec("websockets"):
        raise InputError('the messaging needs websockets; install rtdd with its extra: pip install ".[serve]"')
    return Address.parse(options.messaging or site.connection.server or USUAL_SERVER)


def connected(address: Address, site: Site) -> "Connection":
    """A session under a name of the broker's choosing, so that it may run beside the service."""
    from rtdd.messaging.connection import Connection

    return Connection(address, ca_file=site.connection.ca_file)


def database_of(address: Address, site: Site) -> str:
    """The URL of the broker's database. It is empty if there is none, or if the broker is not there just now."""
    from rtdd.messaging.connection import BrokerError

    with suppress(BrokerError), connected(address, site) as connection:
        return connection.database_url
    return ""


def send_origins(relocation: "Relocation", address: Address, site: Site) -> None:
    """Send each new origin to the primary group."""
    from rtdd.messaging import bodies
    from rtdd.workflows.results.origins import NewOrigins

    assert relocation.catalog.provenance is not None
    origins = NewOrigins(relocation, relocation.catalog.provenance)
    with connected(address, site) as connection:
        for origin in (origins[number] for number in range(len(origins))):
            connection.send(site.connection.primary_group, bodies.notifying([origin.text], connection.version))
            log.log(SUMMARY, "Sent %s to %s", origin.id, site.connection.primary_group)


def request_reload(options: argparse.Namespace, site: Site) -> None:
    """`--send-reload-profile-msg`: ask the running service, or scrtdd, to read a profile's reference again."""
    address = chosen_address(options, site)
    from rtdd.messaging import bodies
    from rtdd.messaging.connection import Connection

    heard: queue.SimpleQueue[Frame] = queue.SimpleQueue()
    with Connection(address, "", heard.put, site.connection.ca_file) as connection:
        connection.subscribe([bodies.RESPONSES])
        connection.send(
            bodies.REQUESTS, bodies.plain(bodies.RELOAD_REQUEST, connection.version, profile=options.reload)
        )
        deadline = time.monotonic() + _RESPONSE_S
        with suppress(queue.Empty):
            while (
                reply := bodies.read(heard.get(timeout=max(deadline - time.monotonic(), 0)))
            ).kind != bodies.RELOAD_RESPONSE:
                pass
            if complaint := reply.values.get("error"):
                raise RtddError(f"the profile was not reloaded: {complaint}")
            return log.log(SUMMARY, "Profile %s is reloaded", options.reload)
    log.warning("The request was sent, but nothing has answered within %g s", _RESPONSE_S)
