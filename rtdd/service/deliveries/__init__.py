"""Where the service's solutions go. Start at `interface.Delivery`; `outbox` tries each one until it succeeds.

A new kind is a file with a subclass of `Delivery`, and a line in `DELIVERIES` under the name of its flag.
"""

from collections.abc import Mapping
from typing import Any

from rtdd.service.deliveries.aqms import AqmsDelivery
from rtdd.service.deliveries.command import CommandDelivery
from rtdd.service.deliveries.database import DatabaseDelivery
from rtdd.service.deliveries.interface import Delivery
from rtdd.service.deliveries.messaging import MessagingDelivery

__all__ = ["DELIVERIES", "CommandDelivery", "DatabaseDelivery", "Delivery", "from_flags"]

DELIVERIES: dict[str, type[Delivery]] = {
    "write_database": DatabaseDelivery,
    "write_aqms": AqmsDelivery,
    "send_messages": MessagingDelivery,
    "command": CommandDelivery,
}
"""Each kind, by the flag of `rtdd serve` that turns it on, as `cli.serve` hands those on."""


def from_flags(flags: Mapping[str, Any], database_url: str) -> dict[str, Delivery]:
    """A delivery for each flag of the table that was given, by its name."""
    given = {flag: kind for flag, kind in DELIVERIES.items() if flags.get(flag) not in (None, False)}
    return {kind.name: kind.from_flag(flags[flag], database_url) for flag, kind in given.items()}
