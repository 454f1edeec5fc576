"""What a relocation returns."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rtdd.api.arguments import FilePath
from rtdd.api.catalog import Catalog, as_obspy
from rtdd.api.earlier_tables import NOTE
from rtdd.api.velocity_model import VelocityModel
from rtdd.formats import dataframes
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.profile.printing import as_profile
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError, RtddError, counted
from rtdd.workflows.results import reporting, run_record, tables, writing
from rtdd.workflows.results.relocation import Relocation

if TYPE_CHECKING:
    import obspy
    from matplotlib.figure import Figure

    from rtdd.report.report_data import ReportData


_FULL_KEYS = {"maxNeighbourDistance": "doubleDifferenceSystem.eventPairSelection.multiEvent.maxNeighbourDistance"}
"""For the keys that the log shortens."""


class Result:
    """The relocated events and how well they fit, as `relocate` returns them.

    Printing it gives the summary that the command prints, and a notebook shows one too. Each access to a table gives a
    new DataFrame.

    Example:
        ```python
        result = rtdd.relocate("rtdd-demo", "rtdd-demo/model.csv")
        print(result.events[["id", "latitude", "longitude", "depth", "errorDepth"]])
        result.write("out")
        result.write_report("report.html")
        ```
    """

    def __init__(self, _relocation: Relocation, _files: Sequence[Path], _log: list[str], _diagnostics: bool) -> None:
        self._diagnostics = _diagnostics
        self._relocation, self._files, self._log = _relocation, [file.absolute() for file in _files], _log

    @property
    def events(self) -> pd.DataFrame:
        """A row for each relocated event, as in `reloc-event.csv`.

        Beside the columns of `Catalog.events` there are `startRms` and `finalRms` (s), `cluster` (1 is the largest),
        and the counts `pickEquations` and `correlationEquations`. `errorEast`, `errorNorth`, `errorDepth` (km) and
        `errorTime` (s) are one standard deviation, relative to the event's neighbours.

        In a solved velocity model, whether this run's or an earlier one's, there are four more.
        `absoluteErrorHorizontal` (on each horizontal axis) and `absoluteErrorDepth` are one standard deviation in km,
        and count the model's uncertainty. `vp` and `vs` are the velocities at the hypocentre in km/s.
        """
        return dataframes.to_frame(self._relocation.event_columns())

    @property
    def shifts(self) -> pd.DataFrame:
        """For each row of `events`: where the event started, how far it moved, and its azimuthal gap.

        The columns are `id`; the input's origin as `startTime`, `startLatitude`, `startLongitude` and `startDepth`;
        the move from there as `shiftEast`, `shiftNorth`, `shiftDepth` (km, positive down) and `shiftTime` (s); and
        `azimuthalGap`, the widest angle in degrees between the stations that were used, seen from the new epicentre.
        `result.events.merge(result.shifts)` joins the two.
        """
        return dataframes.to_frame(tables.shift_columns(self._relocation))

    @property
    def picks(self) -> pd.DataFrame:
        """The picks of the relocated events, as in `reloc-phase.csv`.

        Beside the columns of `Catalog.picks` there are `usedInReloc`, `weight`, and `startResidual` and `finalResidual`
        (s, observed less computed).
        """
        return dataframes.to_frame(self._relocation.pick_columns())

    @property
    def stations(self) -> pd.DataFrame:
        """The stations, with the columns of `Catalog.stations`."""
        return dataframes.to_frame(triplet.station_columns(self._relocation.catalog.stations))

    @property
    def not_relocated(self) -> pd.DataFrame:
        """A row for each event that was not relocated, with its `id` and the `reason`."""
        return dataframes.to_frame(self._relocation.reason_columns())

    @property
    def clusters(self) -> pd.DataFrame:
        """A row for each cluster of linked events.

        The columns are its number `cluster`, the count of its `events`, and how far they moved on average: `shiftEast`,
        `shiftNorth`, `shiftDepth` (km) and `shiftTime` (s).
        """
        numbers, sizes, shifts = self._relocation.cluster_shifts
        return pd.DataFrame({"cluster": numbers, "events": sizes, **dict(zip(tables.SHIFTS, shifts.T, strict=True))})

    @property
    def pairs(self) -> pd.DataFrame | None:
        """A row for each equation, as in the pair files, which `relocate` takes as `clusters`.

        The columns are `eventId1`, `eventId2`, the station's three codes, `phaseType` and `cluster`. It is None for a
        `Relocator`'s result.
        """
        return dataframes.to_frame(tables.pair_columns(self._relocation)) if self._has_equations else None

    @property
    def residuals(self) -> pd.DataFrame | None:
        """The double differences, with the rows and columns of `pairs`. It is None for a `Relocator`'s result.

        `startResidual` and `finalResidual` (s) are the observed differential time, the first event's less the
        second's, less the computed one. `correlated` says whether it came from a correlation, `weight` is that of the
        last iteration, and `separation` is the final distance between the events in km.
        """
        return dataframes.to_frame(tables.residual_columns(self._relocation)) if self._has_equations else None

    @property
    def _has_equations(self) -> bool:
        return type(self._relocation) is Relocation

    @property
    def differential_times(self) -> pd.DataFrame | None:
        """The correlation times that were used, measured or given, which `relocate` takes as `differential_times`.

        Beside the first six columns of `pairs` there are `dt` and `weight`, as in `dt.cc`. `dt` is the first event's
        travel time less the second's, in s and counted from the input's origin times. It is None if there are none.
        """
        columns = tables.correlation_time_columns(self._relocation)
        return None if columns is None else dataframes.to_frame(columns)

    @property
    def iterations(self) -> pd.DataFrame:
        """A row for each `iteration`, where 0 is the start.

        `equations` counts the double differences. `residualMedian` and `residualMad` are the median of their residuals
        and its median absolute deviation, and `medianRms` is the median of the events' RMS, all in s.
        """
        history = self._relocation.inversion.history if self._relocation.inversion else []
        rows = [(f.iteration, f.equations, f.median_s, f.mad_s, f.rms_quartiles_s[1]) for f in history]
        return pd.DataFrame(rows, columns=["iteration", "equations", "residualMedian", "residualMad", "medianRms"])

    @property
    def correlations(self) -> pd.DataFrame | None:
        """A row for each pair of picks that was tried, as in `xcorr.csv`, or None for a run without correlation.

        `relocate` takes it as `xcorr`. Its `attrs` record the picks that the lags belong to, as `xcorr.json` does.
        """
        if (done := self._relocation.correlated) is None:
            return None
        table = dataframes.to_frame(done.columns(np.flatnonzero(done.tried)))
        table.attrs[NOTE] = done.note.text()
        return table

    @property
    def correlation_summary(self) -> pd.DataFrame | None:
        """A row for each station and wave, as in `xcorr-summary.csv`, or None for a run without correlation."""
        done = self._relocation.correlated
        return None if done is None else dataframes.to_frame(done.by_sensor)

    @property
    def covariances(self) -> Floats | None:
        """A 4×4 covariance matrix for each row of `events`, or None if the run estimated none.

        The axes are east, north, down (km) and origin time (s).
        """
        covariances = self._relocation.covariances
        return None if covariances is None else covariances.copy()

    @cached_property
    def velocity_model(self) -> VelocityModel | None:
        """The velocity model that this run solved for, or None if it solved for none or kept the given one."""
        result = self._relocation.solved_model
        return None if result is None else VelocityModel(result)

    @property
    def catalog(self) -> Catalog:
        """The relocated events and their picks, as the input for another pass."""
        return Catalog(self._relocation.moved, self._files)

    @property
    def profile(self) -> str:
        """The settings that were in force, as `--print-profile` writes them."""
        return as_profile(self._relocation.settings)

    @property
    def warnings(self) -> list[str]:
        """The run's own warnings, in their order, whatever the log level."""
        return run_record.warnings_in(self._log)

    @property
    def choices(self) -> dict[str, float | tuple[float, ...] | str]:
        """The values that rtdd chose from the data, under their keys, so that `settings` can take them."""
        lines = (line.split(" = ") for line in run_record.choices_in(self._log))
        return {_FULL_KEYS.get(key, key): _value_of(text) for key, text in lines}

    def write(self, folder: FilePath = ".") -> list[Path]:
        """Write the files that the command writes, such as `reloc-event.csv`.

        Args:
            folder: Where to write them. It is made if it does not exist.

        Returns:
            The paths of the files, and last that of the diagnostics folder if one was asked for.

        Raises:
            InputError: If that would overwrite one of the run's inputs.
            RtddError: If a file cannot be written. Earlier results then stay as they were.
        """
        with Output(Path(folder), self._files) as output:
            writing.write_results(output, self._relocation, self._log)
            written = output.paths
            if self._diagnostics:
                written.append(output.folder / writing.write_diagnostics(output, self._relocation, self._log))
        return written

    def to_obspy(self) -> "obspy.Catalog":
        """Convert to ObsPy's objects.

        Returns:
            An ObsPy `Catalog` of all the input's events. Each relocated one has a new origin, which is preferred.
        """
        return as_obspy(self._relocation.catalog, self._relocation)

    def write_xml(self, path: FilePath, format: str = "scml", *, scml_version: str | None = None) -> None:
        """Write all the input's events as XML, each relocated one with a new preferred origin, as `--xmlout` does.

        Args:
            path: The file to write. It is zipped if its name ends in `.gz`.
            format: `"scml"` or `"quakeml"`.
            scml_version: From `"0.10"` to `"0.14"`. The default is the input's own version, or else 0.12.
        """
        from rtdd.workflows.results import xmlout

        run, version = self._relocation, xmlout.chosen_version(scml_version)
        if format.lower() not in ("scml", "quakeml"):
            raise InputError(f"format: found {format!r}, expected scml or quakeml")
        as_scml = format.lower() == "scml"
        with Output(Path(path).parent, self._files) as output:
            text = xmlout.scml_text(run.catalog, run, version) if as_scml else xmlout.quakeml_text(run.catalog, run)
            output.stream(Path(path).name, text)

    def write_report(self, path: FilePath = "report.html") -> None:
        """Write an interactive page with a map, sections and residuals.

        Args:
            path: The HTML file to write.

        Raises:
            RtddError: If no event was relocated.
        """
        from rtdd.report import page

        page.write(self._findings(), Path(path))

    def figures(self) -> "dict[str, Figure]":
        """Draw the report's figures with matplotlib.

        Returns:
            The figures under the keys `map`, `sections` and `residuals`. A solved model adds `model-stages`,
            `model-profile` and `station-terms`, and its grid `model-slices`, `model-sections` and `checkerboard`.

        Raises:
            RtddError: If no event was relocated.
        """
        from rtdd.report import figures

        return figures.make(self._findings())

    def plot(self, path: FilePath | None = None, *, show: bool | None = None) -> "Figure":
        """Draw the map and two sections, before and after.

        Args:
            path: A file to save the figure in, such as `map.png` or `map.pdf`.
            show: Whether to show it, in the notebook or in a window. By default it is shown unless it is saved.

        Returns:
            The matplotlib figure.

        Raises:
            RtddError: If no event was relocated.
        """
        from rtdd.report import drawing, figures

        if shown := path is None if show is None else show:
            from rtdd.report import showing

            figure = figures.draw_overview(self._findings(), showing.new_figure)
        else:
            figure = figures.draw_overview(self._findings())
        if path is not None:
            kind = Path(path).suffix[1:].lower()
            if kind not in figure.canvas.get_supported_filetypes():
                raise InputError(f"{path}: expected a name that ends in .png, .pdf, .svg or another kind of picture")
            with Output(Path(path).parent, self._files) as output:
                output.stream(Path(path).name, [drawing.encoded(figure, kind, 300)])
        if shown:
            showing.show()
        return figure

    def _findings(self) -> "ReportData":
        """By way of the files, so that a report shows the same whichever way it is made."""
        from rtdd.report import report_data

        if not len(self._relocation.rows):
            raise RtddError(f"no event was relocated; {reporting.main_reason(self._relocation)}")
        with tempfile.TemporaryDirectory() as folder:
            with Output(Path(folder)) as output:
                writing.write_locations(output, self._relocation, self._log)
            return replace(report_data.read(Path(folder)), name="Relocation")

    def _repr_html_(self) -> str:
        from rtdd.report import notebook

        return notebook.relocation_html(self._relocation, self._log)

    def __str__(self) -> str:
        return reporting.summary(self._relocation)

    def __repr__(self) -> str:
        done, total = len(self._relocation.rows), self._relocation.total
        return f"<rtdd.Result: {done:,} of {counted(total, 'event')} relocated>"


def _value_of(text: str) -> float | tuple[float, ...] | str:
    try:
        numbers = tuple(map(float, text.split(",")))
    except ValueError:
        return text
    return numbers if len(numbers) > 1 else numbers[0]
