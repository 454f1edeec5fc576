"""What ties a catalog to the bulletin that it was taken from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.inventory import Inventory
from rtdd.catalog.observatory.public_ids import Ids
from rtdd.catalog.tables import Table
from rtdd.support.arrays import Array, Ints, Mask, positions_in


class Document(Protocol):
    """A file or a database that can be read again, whole, for what the tables do not hold."""

    @property
    def version(self) -> int | None:
        """N of SCML 0.N, if it has one."""
        ...

    def objects(self, version: int) -> Iterator[tuple[str, bytes]]:
        """Each object as an SCML element with no namespace, after the name of its section."""
        ...


@dataclass(frozen=True)
class Associations(Table):
    """Every arrival of the catalog's origins, also those that gave it no pick."""

    event: Ints
    pick_id: Ids
    phase: Labels
    pick: Ints
    """The row in the catalog's picks, or -1."""


@dataclass(frozen=True)
class Provenance:
    documents: Sequence[Document]
    origin_id: Ids
    """For each of the catalog's events."""
    event_id: Ids
    """Empty for an origin of no event."""
    automatic: Mask
    """Whether the origin says that it is."""
    associations: Associations
    inventory: Inventory | None
    left_out: Mapping[str, Sequence[str]]
    """Ids that could not become events of the catalog, under the reason."""

    def with_events(self, rows: Array, kept_picks: Mask) -> Self:
        event = positions_in(rows, len(self.origin_id))[self.associations.event]
        pick = np.append(np.cumsum(kept_picks) - 1, -1)[self.associations.pick]
        associations = replace(self.associations, event=event, pick=pick)[event >= 0]
        return type(self)(
            self.documents,
            self.origin_id[rows],
            self.event_id[rows],
            self.automatic[rows],
            associations,
            self.inventory,
            {},
        )
