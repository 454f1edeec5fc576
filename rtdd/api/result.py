"""What a relocation returns."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rtdd.api.arguments import FilePath
from rtdd.api.catalog import Catalog, as_obspy
from rtdd.formats import dataframes
from rtdd.formats.models import solved
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.profile.printing import as_profile
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError, RtddError, counted
from rtdd.workflows.results import reporting, writing
from rtdd.workflows.results.relocation import Relocation

if TYPE_CHECKING:
    import obspy
    from matplotlib.figure import Figure

    from rtdd.report.report_data import ReportData
    from rtdd.tomography.result import ModelResult


class VelocityModel:
    """A velocity model that was solved for, as `Result.velocity_model` gives it.

    Each access to a table gives a new DataFrame. `Result.write` saves the model in the folder `model`, whose path can
    be the `velocity_model` of later runs.

    Example:
        ```python
        model = rtdd.relocate("rtdd-demo", solve_model=True).velocity_model
        print(model.layers[["depth", "vp", "vs"]])
        vp, vs = model.speeds_at(38.4, 22.1, [2, 5, 8])
        ```
    """

    def __init__(self, _result: "ModelResult") -> None:
        self._model = _result.model
        with tempfile.TemporaryDirectory() as name:  # by way of the files, so that the tables are the same as they are
            with Output(Path(name)) as output:
                solved.write(output, _result)
            self._layers, terms, self._stages = (
                pd.read_csv(Path(name, solved.FOLDER, file)) for file in (solved.LAYERS, solved.TERMS, solved.STAGES)
            )
        # pandas would take a code such as `00` for a number, and `NA` for a missing value.
        self._terms = terms.assign(**dataframes.to_frame(triplet.station_columns(_result.stations)).to_dict("series"))

    @property
    def layers(self) -> pd.DataFrame:
        """The 1-D part of the model, as in `layers.csv`.

        A row has the velocities `vp` and `vs` at `nodeDepth`, their errors `vpError` and `vsError` (one standard
        deviation), and the starting model's `startVp` and `startVs`, all in km/s. `depth` is the top of the layer
        that the node stands for. Depths are in km below sea level.
        """
        return self._layers.copy()

    @property
    def station_terms(self) -> pd.DataFrame:
        """A row for each station that the model was solved with, as in `station-terms.csv`.

        Beside the columns of `Catalog.stations` there are `termP` and `termS` (s, added to the computed times), their
        errors `errorP` and `errorS`, the counts `picksP` and `picksS`, and `suspect`, which is true for a term so far
        from the others that the station's clock or position may be wrong.
        """
        return self._terms.copy()

    @property
    def stages(self) -> pd.DataFrame:
        """A row for each model that was tried, as in `stages.csv`.

        `stage` is `start`, `layers`, `terms` or `grid`, and a grid has a `gridSpacing` (km) and an `anomalySize` (a
        share of Vp). `absoluteResidual` and `differenceResidual` are the median sizes of the
        held-out residuals in s. `better` says whether the model beat the best before it; the last such was kept.
        """
        return self._stages.copy()

    def speeds_at(self, latitude: ArrayLike, longitude: ArrayLike, depth: ArrayLike) -> tuple[Floats, Floats]:
        """Look up the velocities, with any 3-D structure. Beyond the model's edge they stay as they are there.

        Args:
            latitude: In degrees. Each argument is a number or an array, and they are broadcast together.
            longitude: In degrees.
            depth: In km below sea level.

        Returns:
            Vp and Vs in km/s, each in the shape of the arguments. They are NaN where an argument is.

        Raises:
            InputError: If the arguments are not numbers of matching shapes, or a latitude is beyond 90°.
        """
        try:
            places = np.stack(np.broadcast_arrays(*(np.asarray(v, float) for v in (latitude, longitude, depth))), -1)
        except (TypeError, ValueError) as error:
            raise InputError(f"latitude, longitude and depth: expected numbers of matching shapes ({error})") from None
        for wrong in places[..., 0][np.abs(places[..., 0]) > 90][:1]:
            raise InputError(f"latitude: found {wrong:g}, expected degrees from -90 to 90")
        known, speeds = np.isfinite(places).all(axis=-1), np.full((*places.shape[:-1], 2), np.nan)
        speeds[known] = self._model.speeds_at(places[known])
        return speeds[..., 0][()], speeds[..., 1][()]

    def __repr__(self) -> str:
        return f"<VelocityModel: {self._model}>"


class Result:
    """The relocated events and how well they fit, as `relocate` returns them.

    Printing it gives the summary that the command prints. Each access to a table gives a new DataFrame.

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
        names = ("shiftEast", "shiftNorth", "shiftDepth", "shiftTime")
        return pd.DataFrame({"cluster": numbers, "events": sizes, **dict(zip(names, shifts.T, strict=True))})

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
        """A row for each pair of picks that was tried, as in `xcorr.csv`, or None for a run without correlation."""
        done = self._relocation.correlated
        return None if done is None else dataframes.to_frame(done.columns(np.flatnonzero(done.tried)))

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

    def _findings(self) -> "ReportData":
        """By way of the files, so that a report shows the same whichever way it is made."""
        from rtdd.report import report_data

        if not len(self._relocation.rows):
            raise RtddError(f"no event was relocated; {reporting.main_reason(self._relocation)}")
        with tempfile.TemporaryDirectory() as folder:
            with Output(Path(folder)) as output:
                writing.write_locations(output, self._relocation, self._log)
            return replace(report_data.read(Path(folder)), name="Relocation")

    def __str__(self) -> str:
        return reporting.summary(self._relocation)

    def __repr__(self) -> str:
        done, total = len(self._relocation.rows), self._relocation.total
        return f"<rtdd.Result: {done:,} of {counted(total, 'event')} relocated>"
