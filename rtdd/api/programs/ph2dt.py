"""ph2dt as a function."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from rtdd.api.arguments import FilePath
from rtdd.api.programs.control_values import beside, existing_file, single_word
from rtdd.catalog.columns import Labels
from rtdd.formats import dataframes
from rtdd.formats.hypodd import phases as phase_files
from rtdd.formats.hypodd.control import Ph2dtControl, read_ph2dt
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.fortran_records import Records
from rtdd.formats.text.render import Numbers
from rtdd.support import parallel
from rtdd.support.arrays import as_index
from rtdd.support.errors import InputError, counted
from rtdd.workflows.hypodd import ph2dt as program
from rtdd.workflows.hypodd.transcript import Transcript
from rtdd.workflows.results.run_record import warnings_in

_USUAL_LIMITS = (0, 200, 10, 10, 8, 8, 50)


class Ph2dtResult:
    """The pairs that `ph2dt` chose, which `hypodd` takes. Each access to a table gives a new DataFrame."""

    def __init__(self, _linked: program.Linked, _transcript: Transcript, _files: list[Path]) -> None:
        self._linked, self._transcript, self._files = _linked, _transcript, [file.absolute() for file in _files]

    @property
    def differential_times(self) -> pd.DataFrame:
        """A row for each line of `dt.ct`.

        The columns are `eventId1`, `eventId2`, `stationCode`, `travelTime1` and `travelTime2` (s), `weight` and
        `phaseType`.
        """
        (first, second), selected = self._linked.linking.links, self._linked.selected
        ids, readings = selected.listed.events.id, selected.readings
        return dataframes.to_frame(
            {
                "eventId1": ids[readings.event[first]],
                "eventId2": ids[readings.event[second]],
                "stationCode": readings.station[first],
                "travelTime1": Numbers(readings.travel_time_s[first]),
                "travelTime2": Numbers(readings.travel_time_s[second]),
                "weight": Numbers((np.abs(readings.weight[first]) + np.abs(readings.weight[second])) / 2),
                "phaseType": Labels(as_index(phase_files.waves_of(readings.phase))[first], ("P", "S")),
            }
        )

    @property
    def events(self) -> pd.DataFrame:
        """The events of `event.sel`, with the columns of `Catalog.events`."""
        return dataframes.to_frame(triplet.event_columns(self._linked.selected.listed.events))

    @property
    def stations(self) -> pd.DataFrame:
        """The stations of `station.sel`, with the columns of `Catalog.stations`."""
        linked = self._linked.station_list[self._linked.linking.stations_linked]
        return dataframes.to_frame(triplet.station_columns(linked.stations))

    @property
    def log(self) -> str:
        """The text of `ph2dt.log`, without its list of outliers."""
        return self._transcript.text

    @property
    def warnings(self) -> list[str]:
        """The run's warnings, whatever the log level."""
        return warnings_in(self._transcript.lines)

    def write(self, folder: FilePath = ".") -> list[Path]:
        """Write `dt.ct`, `event.dat`, `event.sel`, `station.sel` and `ph2dt.log`.

        Args:
            folder: Where to write them. It is made if it does not exist.

        Returns:
            The paths of the files.
        """
        with Output(Path(folder), self._files) as output:
            program.write_with_log(output, self._linked, self._transcript)
        return output.paths

    def __repr__(self) -> str:
        linking = self._linked.linking
        sizes = counted(len(linking.links[0]), "differential time"), counted(int(linking.written.sum()), "pair")
        return f"<rtdd.Ph2dtResult: {' in '.join(sizes)}>"


def ph2dt(
    control: FilePath | None = None,
    *,
    stations: FilePath | None = None,
    phases: FilePath | None = None,
    minwght: float | None = None,
    maxdist: float | None = None,
    maxsep: float | None = None,
    maxngh: int | None = None,
    minlnk: int | None = None,
    minobs: int | None = None,
    maxobs: int | None = None,
    threads: int | None = None,
) -> Ph2dtResult:
    """Pair events and their picks as ph2dt does. Nothing is printed, and no file is written until `write` is called.

    Args:
        control: A `ph2dt.inp`, whose values the other arguments override. Its files, and an `events.select`, are looked
            for beside it.
        stations: The path of `station.dat`.
        phases: The path of `phase.dat`.
        minwght: The least weight of a pick. Without a control file it is 0.
        maxdist: The greatest distance from a pair to a station, in km; or else 200.
        maxsep: The greatest separation of a pair, in km; or else 10.
        maxngh: The most neighbours of an event; or else 10.
        minlnk: The least links of a strong neighbour; or else 8.
        minobs: The least links of a pair; or else 8.
        maxobs: The most links of a pair; or else 50.
        threads: As for `relocate`.

    Returns:
        The pairs.

    Raises:
        InputError: If a file or an argument is wrong.
        RtddError: If no pair is linked. The message names the limit that removed the most.

    Example:
        ```python
        pairs = rtdd.ph2dt(stations="station.dat", phases="phase.dat", maxsep=5)
        print(pairs.differential_times)
        ```
    """
    usual: tuple[float, ...] = _USUAL_LIMITS
    selection = None
    if control is not None:
        folder = Path(control).parent
        read = read_ph2dt(Records(Path(control)), folder)
        stations, phases = stations or beside(folder, read.stations), phases or beside(folder, read.phases)
        usual, selection = (read.min_weight, *read.limits), folder / program.SELECTION_FILE
    if stations is None or phases is None:
        raise InputError("ph2dt: expected a control file, or stations= and phases=")
    files = existing_file(stations, "stations"), existing_file(phases, "phases")
    given = (minwght, maxdist, maxsep, maxngh, minlnk, minobs, maxobs)
    chosen = _checked(files, [default if value is None else value for value, default in zip(given, usual, strict=True)])
    with parallel.threads(threads):
        return Ph2dtResult(*program.read_and_link(chosen, lambda line: None, selection), list(files))


def _checked(files: tuple[Path, Path], limits: list[float]) -> Ph2dtControl:
    """By way of a control file's text, so that the same rules hold."""
    text = "\n".join([*(str(file.absolute()) for file in files), " ".join(map(single_word, limits))])
    try:
        return replace(read_ph2dt(Records("ph2dt", text.encode()), Path()), stations=files[0], phases=files[1])
    except InputError as error:
        raise InputError(str(error).replace(", line 3", "", 1)) from None
