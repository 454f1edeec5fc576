"""A stored event together with its solution, as deliveries and the event service hand it out."""

from dataclasses import dataclass
from typing import Any, Self

from rtdd.formats.xml import scml
from rtdd.formats.xml.markup import now
from rtdd.formats.xml.scml import NewOrigin, ScmlFile
from rtdd.formats.xml.stream import XmlFile
from rtdd.formats.xml.whole_events import public_id
from rtdd.service.store import Row, Store
from rtdd.workflows.results.xmlout import USUAL_VERSION


@dataclass(frozen=True)
class SolvedEvent:
    """The event as it came, with rtdd's solution as its preferred origin."""

    objects: list[tuple[str, bytes]]
    """The section and the SCML text of each pick, origin and other object. The event itself is the last."""
    version: int
    """The version of SCML that they are written in."""
    origin_id: str
    origin: bytes
    """The SCML text of the solution alone."""

    @staticmethod
    def query(store: Store, *columns: Any) -> Any:
        """Select what `from_row` needs of each solved event, and these further columns."""
        solution = store.solution.c
        return store.current(store.event.c.scml, solution.origin_id, solution.source_id, solution.origin, *columns)

    @classmethod
    def from_row(cls, row: Row) -> Self:
        """Join the event and the solution in a row of `query`."""
        file = ScmlFile(XmlFile("a stored event", row["scml"]))
        objects = list(file.objects(version := file.version or USUAL_VERSION))
        origins = [NewOrigin(row["origin_id"], row["source_id"], row["origin"])]
        joined = scml.with_origins(objects, {public_id(objects[-1][1]): [0]}, origins, now())
        return cls(list(joined), version, row["origin_id"], row["origin"])

    def document(self) -> bytes:
        """A whole SCML file of this one event."""
        return b"".join(scml.text(self.objects, self.version))
