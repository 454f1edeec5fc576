"""What a format provides so that `rtdd convert` can write it, and what it is given to write."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rtdd.catalog.pick_rules import PickRules
from rtdd.catalog.tables import Catalog, Events, Stations
from rtdd.formats.output import Output
from rtdd.support.arrays import Array, Floats, Index

if TYPE_CHECKING:
    from rtdd.catalog.differential_times import DifferentialTimes
    from rtdd.formats.hypodd.phases import PhaseFile
    from rtdd.formats.hypodd.stations import StationList
    from rtdd.formats.models.layers import LayerTable
    from rtdd.pairing.ph2dt import Limits
    from rtdd.traveltime.solved.model import SolvedModel


class PickPairs(NamedTuple):
    """The pairs of picks that ph2dt chose."""

    selected: "PhaseFile"
    """The events and readings that it kept."""
    links: Array
    """Two rows of numbers of those readings, with a column for each differential time."""
    write: Callable[[Output, Index], None]
    """Writes dt.ct, event.dat, event.sel and station.sel. The last also lists the stations in the rows given."""


@dataclass(frozen=True)
class Export:
    """A catalog to be written, with what else a format may need. What is costly is a function."""

    catalog: Catalog
    times: "DifferentialTimes | None"
    """The correlation times, if the user gave any."""
    file_name: str
    """The name to write, for a format that is one file."""
    scml_version: str | None
    """As the user typed it, such as `0.12`."""
    pick_rules: PickRules
    layers: "Callable[[], LayerTable]"
    """Loads the velocity model, for a format that has a control file. Of a solved model, these are its 1-D part."""
    solved_model: "Callable[[], SolvedModel | None]"
    """Loads the whole of a solved model, for a format that can hold a grid. None for any other kind."""
    ph2dt: "Callable[[PhaseFile, StationList, Limits], PickPairs]"
    """Chooses pairs of events and picks, for a format that holds differences of picks."""


class EventWriter(NamedTuple):
    """Writes events without their picks and stations, to one file."""

    path: Callable[[Path], Path]
    """Gives the file's path from the output that the user named, which may be a folder."""
    write: Callable[[Output, str, Events, Mapping[str, Floats]], None]
    """Takes the file's name, the events, and further columns of a relocation such as their errors."""


@dataclass(frozen=True)
class Writer:
    """Writes a whole catalog, or events alone, or either; and perhaps a solved velocity model.

    With the first two, `events` is used when the input is only a list of events. `model` is used when it is a
    solved model.
    """

    catalog: Callable[[Output, Export], None] | None = None
    events: EventWriter | None = None
    file_name: str = ""
    """For a catalog that is one file, its name if the user names only a folder. Empty for a folder of files."""
    model: "Callable[[Output, SolvedModel, Stations], None] | None" = None
    """Takes the model, and the stations that it has terms for."""
