"""Where a catalog's origins and stations are looked up when its own files do not hold them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtdd.formats.column_names import ColumnNames

if TYPE_CHECKING:
    from rtdd.catalog.inventory import Inventory
    from rtdd.catalog.observatory.origin_selection import Criteria


@dataclass(frozen=True)
class ExtraSources:
    """The values of `--ep`, `--inventory-db` and `-d`, and what else decides whether a catalog is complete."""

    events: Sequence[Any] = ()
    """Paths or ObsPy objects."""
    inventory: Sequence[Any] = field(default=(), repr=False)
    """Paths, ObsPy objects, or database URLs as text."""
    database: str = field(default="", repr=False)
    usual_stations: "Callable[[], Inventory] | None" = None
    """Gives the stations for events that bring none of their own, before the database is asked."""
    picks_optional: bool = False
    """Whether events and stations alone will do, because there are correlation times."""
    columns: ColumnNames = field(default_factory=ColumnNames)
    """The value of `--columns`."""
    selection: "Criteria | None" = None
    """Which of the database's events are the catalog, if the database itself was named as that."""
    consulted: set[str] = field(default_factory=set, compare=False)
    """Which of `events`, `inventory` and `database` have been asked for. The copies that `replace` makes share it."""

    def consult_events(self) -> Sequence[Any]:
        """`events`, for one who will read them or say why not."""
        self.consulted.add("events")
        return self.events

    def consult_inventory(self) -> Sequence[Any]:
        """`inventory`, for one who will read it."""
        self.consulted.add("inventory")
        return self.inventory

    def consult_database(self) -> str:
        """`database`, for one who will open it."""
        self.consulted.add("database")
        return self.database

    @property
    def files(self) -> list[Path]:
        """The paths among the sources, which no output may overwrite."""
        return [source for source in (*self.events, *self.inventory) if isinstance(source, Path)]
