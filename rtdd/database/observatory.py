"""What the rest of rtdd asks of an observatory's database, whichever system keeps it."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Protocol

from rtdd.catalog.observatory.provenance import Document
from rtdd.formats.xml.bulletin_columns import Fields
from rtdd.formats.xml.scml import NewOrigin
from rtdd.support.progress import Progress


class Observatory(Protocol):
    """A database of events, origins, picks and stations, which are named by public ids as in SCML."""

    @property
    def name(self) -> str:
        """Its address without the password."""

    def origins_with_picks(self, ids: Sequence[str], progress: Progress) -> Iterator[Fields]:
        """These origins, and their arrivals, picks, events and magnitudes."""

    def events_between(self, begin: datetime | None, end: datetime | None, all_origins: bool) -> Iterator[Fields]:
        """At least the events of this span, each with its preferred origin or with all of its origins."""

    def routine_origins(self, event_ids: Sequence[str]) -> dict[str, str]:
        """For each of these events that is there, its preferred origin, or the one that rtdd's own was made from."""

    def inventory(self) -> Iterator[Fields]:
        """The epochs of all stations and channels."""

    def document(self, event_ids: Sequence[str], origin_ids: Sequence[str]) -> Document:
        """The whole of these events and origins, to be read when XML is written."""

    def store(self, origin: NewOrigin, event_id: str) -> None:
        """Add a solution to its event, or with an empty id to none. The preferred origin stays."""


def is_aqms(url: str) -> bool:
    """Whether an address is that of an AQMS database."""
    return url.strip().lower().startswith("aqms://")


def open_observatory(url: str) -> Observatory:
    """The database at an address. Nothing is asked of it yet."""
    if is_aqms(url):
        from rtdd.database.aqms.observatory import Aqms

        return Aqms(url)
    from rtdd.database.seiscomp.observatory import Seiscomp

    return Seiscomp(url)
