"""Where the service's events come from. Start at `interface.Feed`; `folder` is the simplest kind.

A new kind is a file with a subclass of `Feed`, and a line in `FEEDS` under the name of its flag.
"""

from collections.abc import Mapping
from typing import Any

from rtdd.service.feeds.aqms import AqmsFeed
from rtdd.service.feeds.database import DatabaseFeed
from rtdd.service.feeds.fdsn import FdsnFeed
from rtdd.service.feeds.folder import FolderFeed
from rtdd.service.feeds.interface import Feed, FeedContext
from rtdd.service.feeds.messaging import MessagingFeed

__all__ = ["FEEDS", "DatabaseFeed", "FdsnFeed", "Feed", "FeedContext", "FolderFeed", "from_flags"]

FEEDS: dict[str, type[Feed]] = {
    "watch": FolderFeed,
    "poll_database": DatabaseFeed,
    "poll_aqms": AqmsFeed,
    "fdsn": FdsnFeed,
    "hear_messages": MessagingFeed,
}
"""Each kind, by the flag of `rtdd serve` that turns it on, as `cli.serve` hands those on."""


def from_flags(flags: Mapping[str, Any], context: FeedContext) -> list[Feed]:
    """A feed for each flag of the table that has a value."""
    return [kind.from_flag(flags[flag], context) for flag, kind in FEEDS.items() if flags.get(flag)]
