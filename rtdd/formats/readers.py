"""What a text format provides so that `registry` can recognise and read its files.

There is one reader for each kind of file, of the class that says what the file holds:

| The file holds | Reader | Example |
|---|---|---|
| Stations | `StationReader` | station.dat |
| Events | `EventReader` | event.dat, hypoDD.reloc |
| Picks of the events in another file | `PickReader` | an associator's table of picks |
| Events with their picks | `PickReader(has_events=True)` | phase.dat |
| All three | `PickReader(has_events=True, has_stations=True)` | |

`recognises` sees every file that no earlier reader took, so it must be quick and must not raise. A reader that
needs a heavy library imports it in `read`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rtdd.formats.text.fortran_records import as_number

if TYPE_CHECKING:
    from rtdd.catalog.tables import Catalog, Events, Stations

_HEAD_BYTES = 10_000


@dataclass(frozen=True)
class InputFile:
    """A user's text file, with the views of its beginning that recognition needs."""

    path: Path
    data: bytes
    """The whole text, unzipped, in UTF-8 and with `\\n` between lines."""

    @cached_property
    def lines(self) -> list[str]:
        """The lines of the first 10 kB, but for blank ones and those that begin with `*` or `$`.

        A reader is asked only about files that have at least one.
        """
        lines = self.data[:_HEAD_BYTES].decode(errors="ignore").split("\n")
        return [line for line in lines if line.strip()[:1] not in ("", "*", "$")]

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


class Companions(NamedTuple):
    """What the catalog's other files hold, for the reader of its picks. A table that none of them holds is empty."""

    stations: "Stations"
    events: "Events"
    bare_labels: bool = False
    """Whether the station file has only labels, so that the reader may give the stations fuller codes."""


@dataclass(frozen=True)
class StationReader:
    """Reads a file of stations."""

    name: str
    """What messages call such a file."""
    recognises: Callable[[InputFile], bool]
    read: "Callable[[InputFile], Stations]"
    bare_labels: bool = False
    """Whether the format has no place for network and location codes."""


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
    """Reads a file of picks, after the catalog's other files, and returns the whole catalog."""

    name: str
    recognises: Callable[[InputFile], bool]
    read: "Callable[[InputFile, Companions], Catalog]"
    has_events: bool = False
    """Whether the file holds its events too. If not, a file of events must come with it."""
    has_stations: bool = False
    """Whether the file holds its stations too. If not, a file of stations must come with it."""


Reader = StationReader | EventReader | PickReader


class Recognised(NamedTuple):
    """A file, and the reader that knows it."""

    file: InputFile
    reader: Reader
