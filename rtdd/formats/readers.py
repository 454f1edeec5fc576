"""What a format provides so that `registry` can recognise and read its files.

There is one reader for each kind of file, of the class that says what the file holds:

| The file holds | Reader | Example |
|---|---|---|
| Stations | `StationReader` | station.dat |
| Events | `EventReader` | event.dat, hypoDD.reloc |
| Picks of the events in another format's file | `PickReader` | dt.ct |
| A program's events and picks, in any number of files | `PickReader(has_events=True)` | phase.dat, GaMMA's tables |
| All three | `PickReader(has_events=True, has_stations=True)` | SAC headers |

`recognises` sees every file that no earlier reader took, also the strangers in a user's folder. So it looks only at
the file's beginning, is quick, and does not raise. A reader that needs a heavy library imports it in `read`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rtdd.formats.column_names import ColumnNames
from rtdd.formats.text.fortran_records import as_number
from rtdd.support import text

if TYPE_CHECKING:
    from rtdd.catalog.inventory import Inventory
    from rtdd.catalog.tables import Catalog, Events, Stations


@dataclass(frozen=True, eq=False)
class InputFile:
    """A user's file, with the views of its beginning that recognition needs. The rest is read when it is asked for."""

    path: Path
    content: bytes | None = field(default=None, repr=False)
    """The text, if it is in memory already, as that of a pipe or a DataFrame is. `path` is then only its name."""
    columns: ColumnNames = field(default_factory=ColumnNames)
    """The user's own names for the columns, in case it is a table."""

    @property
    def data(self) -> bytes:
        """The whole text, unzipped, in UTF-8 and with `\\n` between lines. Each access reads the file anew."""
        return text.read_utf8(self.path) if self.content is None else self.content

    @cached_property
    def opening(self) -> bytes:
        """The first 10 kB, unzipped but not decoded, for a format that is not text."""
        return text.read_opening(self.path) if self.content is None else self.content[: text.OPENING_BYTES]

    @cached_property
    def found(self) -> dict[str, Any]:
        """Where a format keeps what it has worked out about the file, under its module's name."""
        return {}

    @cached_property
    def head(self) -> str:
        """The same as text, whose last line may be cut off. It is empty for a file that is not text."""
        return text.opening_as_text(self.opening)

    @cached_property
    def lines(self) -> list[str]:
        """The lines of `head`, but for blank ones and those that begin with `*` or `$`.

        A reader of text is asked only about files that have at least one.
        """
        return [line for line in self.head.split("\n") if line.strip()[:1] not in ("", "*", "$")]

    @cached_property
    def uncommented(self) -> list[str]:
        """Those of `lines` that do not begin with `#`."""
        return [line for line in self.lines if not line.lstrip().startswith("#")]

    @cached_property
    def words(self) -> list[str]:
        """The first of `lines`, split at blanks and commas. A `#` at its start is a word of its own."""
        return self.lines[0].replace("#", "# ").replace(",", " ").split()

    @cached_property
    def numeric(self) -> list[bool]:
        """For each of `words`, whether it is a number, or begins with one and a colon as `12:30` does."""
        return [not math.isnan(as_number(word.partition(":")[0])) for word in self.words]


@dataclass(frozen=True)
class Companions:
    """What the catalog's other files hold, for the reader of its picks. A table that none of them holds is empty."""

    stations: "Stations"
    events: "Events"
    bare_labels: bool = False
    """Whether the station files have only labels, so that the reader may give the stations fuller codes."""
    inventory: "Inventory | None" = None
    """Stations with their epochs, from the files that have those."""
    station_files: Sequence[InputFile] = ()
    """For a reader that needs more of them than the stations, such as a projection or a datum."""
    picks_optional: bool = True
    """Whether a file of picks may have none, because there are correlation times."""
    events_suffice: bool = False
    """Whether the caller wants only the events, so that stations may lack."""

    @property
    def has_stations(self) -> bool:
        """Whether any file gave stations."""
        return bool(len(self.stations) or (self.inventory is not None and len(self.inventory)))


@dataclass(frozen=True)
class StationReader:
    """Reads a file of stations. A format with epochs gives an `Inventory`."""

    name: str
    """What messages call such a file."""
    recognises: Callable[[InputFile], bool]
    read: "Callable[[InputFile], Stations | Inventory]"
    bare_labels: bool = False
    """Whether the format has no place for network and location codes."""
    vague: bool = False
    """Whether files of other kinds look the same, so that in a folder such a file must also be named for stations."""


@dataclass(frozen=True)
class EventReader:
    """Reads a file of events without picks.

    Beside a file that has events of its own, it chooses among those and replaces their hypocentres and origin times.
    """

    name: str
    recognises: Callable[[InputFile], bool]
    read: "Callable[[InputFile], Events]"


@dataclass(frozen=True)
class PickReader:
    """Reads all the files that it recognised together, after the catalog's others, and returns the whole catalog.

    It gets them in the order of their paths. If they hold only events, the catalog has no picks.
    """

    name: str
    recognises: Callable[[InputFile], bool]
    read: "Callable[[Sequence[InputFile], Companions], Catalog]"
    has_events: bool = False
    """Whether the files hold their events too. If not, a file of events must come with them."""
    has_stations: bool = False
    """Whether the files can hold or name their stations, so that a folder needs no station file."""
    in_folder: Callable[[Sequence[InputFile]], Sequence[InputFile]] = list
    """Chooses among its files in a folder, which may also hold summaries, copies and earlier stages of the work.

    It returns none if they make no catalog, and may raise InputError if they make several.
    """
    kind_of: Callable[[InputFile], str] = lambda file: ""
    """What one file holds, if the format has several kinds: `events` (and no picks), `picks` (and no events), or any
    other words for messages.
    """


Reader = StationReader | EventReader | PickReader


class Recognised(NamedTuple):
    """A file, and the reader that knows it."""

    file: InputFile
    reader: Reader
