"""What ties a catalog to the bulletin that it was taken from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self, runtime_checkable

import numpy as np

from rtdd.catalog.columns import Labels, Table
from rtdd.catalog.inventory import Inventory
from rtdd.catalog.observatory.public_ids import Ids
from rtdd.support.arrays import Array, Ints, Mask, positions_in


@runtime_checkable
class Document(Protocol):
    """A file or a database that can be read again, whole, for what the tables do not hold."""

    @property
    def version(self) -> int | None:
        """The N of SCML 0.N, if the source has a version."""
        ...

    def objects(self, version: int) -> Iterator[tuple[str, bytes]]:
        """Each object as the name of its section and an element of SCML 0.`version` with no namespace."""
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
    """The public ids and the sources of a catalog's events, which new origins need in order to refer to them."""

    documents: Sequence[Document]
    origin_id: Ids
    """For each of the catalog's events."""
    event_id: Ids
    """Empty for an origin of no event."""
    automatic: Mask
    """For each event, whether its origin's evaluation mode is automatic."""
    associations: Associations
    inventory: Inventory | None
    left_out: Mapping[str, Sequence[str]]
    """Ids that could not become events of the catalog, under the reason."""

    def with_events(self, rows: Array, kept_picks: Mask) -> Self:
        """The provenance of these events alone. `kept_picks` marks the picks of the catalog that stay with them."""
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
