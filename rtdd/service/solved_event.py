"""A stored event together with its solution, as deliveries and the event service hand it out."""

from dataclasses import dataclass
from typing import Any, Self

from lxml import etree

from rtdd.formats.xml import scml
from rtdd.formats.xml.documents import USUAL_VERSION
from rtdd.formats.xml.markup import now
from rtdd.formats.xml.scml import NewOrigin, ScmlFile
from rtdd.formats.xml.stream import XmlFile, parse, serialized
from rtdd.formats.xml.translation import put_in_order
from rtdd.formats.xml.whole_events import public_id
from rtdd.service.event_version import NOT_EXISTING
from rtdd.service.store import Row, Store


@dataclass(frozen=True)
class SolvedEvent:
    """The event as it came, with rtdd's solution as its preferred origin.

    A withdrawn event has the type `not existing`, and its last solution has the status `rejected`.
    """

    objects: list[tuple[str, bytes]]
    """The section and the SCML text of each pick, origin and other object. The event itself is the last."""
    version: int
    """The version of SCML that they are written in."""
    origin_id: str
    origin: bytes
    """The SCML text of the solution alone."""
    source_origin_id: str
    """The origin that the solution was made from."""
    source: str | None
    """Where the event came from, as `revisions.Source` names it."""
    withdrawn: bool = False
    solutions: tuple[bytes, ...] = ()
    """For the delivery of a withdrawn event, all the solutions that it ever had, each with the status `rejected`."""

    @staticmethod
    def query(store: Store, *columns: Any) -> Any:
        """Select what `from_row` needs of each solved or withdrawn event, and these further columns."""
        event, solution = store.event.c, store.solution.c
        own = (event.scml, event.source, event.withdrawn, solution.origin_id, solution.source_id, solution.origin)
        return store.current_or_withdrawn(*own, *columns)

    @classmethod
    def from_row(cls, row: Row) -> Self:
        """Join the event and the solution in a row of `query`."""
        file, origin = ScmlFile(XmlFile("a stored event", row["scml"])), row["origin"]
        *members, (_, event) = file.objects(version := file.version or USUAL_VERSION)
        # The solution may have come back from the observatory, which has given it magnitudes.
        returned = [one for one in members if one[1].startswith(b"<origin") and public_id(one[1]) == row["origin_id"]]
        members, text = [one for one in members if one not in returned], returned[0][1] if returned else origin
        if row["withdrawn"]:
            origin, text, event = rejected(origin), rejected(text), _with(event, "Event", "type", NOT_EXISTING)
        new = [NewOrigin(row["origin_id"], row["source_id"], text)]
        joined = scml.with_origins([*members, (scml.EVENTS, event)], {public_id(event): [0]}, new, now())
        return cls(
            list(joined), version, row["origin_id"], origin, row["source_id"], row["source"], bool(row["withdrawn"])
        )

    @property
    def event_id(self) -> str:
        """The event's public id."""
        return public_id(self.objects[-1][1])

    @property
    def picks(self) -> list[bytes]:
        """The SCML text of each of the event's picks."""
        return [data for _, data in self.objects if data.startswith(b"<pick")]

    def document(self) -> bytes:
        """A whole SCML file of this one event."""
        return b"".join(scml.text(self.objects, self.version))


def rejected(origin: bytes) -> bytes:
    """An origin's SCML text with the status `rejected`."""
    return _with(origin, "Origin", "evaluationStatus", "rejected")


def _with(data: bytes, kind: str, tag: str, text: str) -> bytes:
    element = parse(data)
    for earlier in element.findall(tag):
        element.remove(earlier)
    etree.SubElement(element, tag).text = text
    put_in_order(element, kind)
    return serialized(element)
