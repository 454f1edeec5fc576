"""The Python face of rtdd."""

import io
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from rtdd.catalog import tables
from rtdd.formats import dataframes
from rtdd.formats.models import layers
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.profile import loader
from rtdd.profile.cfg import Assignment
from rtdd.profile.printing import as_profile
from rtdd.support import dask_cluster, parallel
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError, RtddError, counted
from rtdd.support.progress import silent
from rtdd.traveltime.interface import Model
from rtdd.workflows import relocate as multievent
from rtdd.workflows.inputs import models, sources
from rtdd.workflows.inputs.catalogs import ExtraSources
from rtdd.workflows.results import reporting, writing
from rtdd.workflows.results.relocation import Relocation
from rtdd.workflows.steps.records import Inputs, Options, Resampling

if TYPE_CHECKING:
    import obspy
    from matplotlib.figure import Figure

    from rtdd.report.findings import Findings
    from rtdd.workflows.detection.run import Detected

FilePath = str | os.PathLike[str]
CatalogSource: TypeAlias = "FilePath | Sequence[FilePath] | Sequence[pd.DataFrame] | obspy.Catalog"


class Catalog:
    """Events, stations and picks, as `read_catalog` returns them.

    The tables have the columns of the CSV files. Each access gives a new DataFrame: to change a
    catalog, change its three tables and pass them to `read_catalog`.
    """

    def __init__(self, _tables: tables.Catalog, _files: Sequence[Path] = ()) -> None:
        self._tables, self._files = _tables, [file.absolute() for file in _files]

    @property
    def events(self) -> pd.DataFrame:
        return dataframes.to_frame(triplet.event_columns(self._tables.events) | triplet.origin_column(self._tables))

    @property
    def stations(self) -> pd.DataFrame:
        return dataframes.to_frame(triplet.station_columns(self._tables.stations))

    @property
    def picks(self) -> pd.DataFrame:
        return dataframes.to_frame(triplet.pick_columns(self._tables))

    def write(self, folder: FilePath) -> list[Path]:
        """Write `station.csv`, `event.csv` and `phase.csv`, and return their paths."""
        with Output(Path(folder), self._files) as output:
            triplet.write(output, self._tables)
        return output.paths

    def to_obspy(self) -> "obspy.Catalog":
        """Whole events. Those read from SCML, QuakeML, ObsPy or a database keep all that QuakeML can hold."""
        return _to_obspy(self._tables, None)

    def __len__(self) -> int:
        return len(self._tables.events)

    def __repr__(self) -> str:
        sizes = ((self._tables.events, "event"), (self._tables.picks, "pick"), (self._tables.stations, "station"))
        return f"<rtdd.Catalog: {', '.join(counted(len(table), noun) for table, noun in sizes)}>"


class Result:
    """What `relocate` returns. Printing it gives the summary; each access to a table gives a new DataFrame."""

    def __init__(self, _relocation: Relocation, _files: Sequence[Path], _log: list[str], _diagnostics: bool) -> None:
        self._diagnostics = _diagnostics
        self._relocation, self._files, self._log = _relocation, [file.absolute() for file in _files], _log

    @property
    def events(self) -> pd.DataFrame:
        """The relocated events, as in `reloc-event.csv`."""
        return dataframes.to_frame(self._relocation.event_columns())

    @property
    def picks(self) -> pd.DataFrame:
        """Their picks with weights and residuals, as in `reloc-phase.csv`."""
        return dataframes.to_frame(self._relocation.pick_columns())

    @property
    def stations(self) -> pd.DataFrame:
        return dataframes.to_frame(triplet.station_columns(self._relocation.catalog.stations))

    @property
    def not_relocated(self) -> pd.DataFrame:
        """The `id` and `reason` of every other event."""
        return dataframes.to_frame(self._relocation.reason_columns())

    @property
    def clusters(self) -> pd.DataFrame:
        """Each `cluster`, its `events`, and their mean `shiftEast`, `shiftNorth`, `shiftDepth` and `shiftTime`."""
        numbers, sizes, shifts = self._relocation.cluster_shifts
        names = ("shiftEast", "shiftNorth", "shiftDepth", "shiftTime")
        return pd.DataFrame({"cluster": numbers, "events": sizes, **dict(zip(names, shifts.T, strict=True))})

    @property
    def iterations(self) -> pd.DataFrame:
        """For each `iteration`, from 0: `equations`, `residualMedian`, `residualMad` and the events' `medianRms`."""
        history = self._relocation.inversion.history if self._relocation.inversion else []
        rows = [(f.iteration, f.equations, f.median_s, f.mad_s, f.rms_quartiles_s[1]) for f in history]
        return pd.DataFrame(rows, columns=["iteration", "equations", "residualMedian", "residualMad", "medianRms"])

    @property
    def correlations(self) -> pd.DataFrame | None:
        """Each pair that was tried, as in `xcorr.csv`; None without correlation."""
        done = self._relocation.correlated
        return None if done is None else dataframes.to_frame(done.columns(np.flatnonzero(done.tried)))

    @property
    def covariances(self) -> Floats | None:
        """A 4×4 covariance for each row of `events`, if it has any: east, north, down (km) and origin time (s)."""
        covariances = self._relocation.covariances
        return None if covariances is None else covariances.copy()

    @property
    def catalog(self) -> Catalog:
        """The relocated events and their picks, as the input for another pass."""
        return Catalog(self._relocation.moved, self._files)

    @property
    def profile(self) -> str:
        """The settings that were in force, as `--print-profile` writes them."""
        return as_profile(self._relocation.settings)

    def write(self, folder: FilePath = ".") -> list[Path]:
        """Write the files that the command writes, and return their paths."""
        with Output(Path(folder), self._files) as output:
            writing.write_results(output, self._relocation, self._log)
            written = output.paths
            if self._diagnostics:
                written.append(output.folder / writing.write_diagnostics(output, self._relocation, self._log))
        return written

    def to_obspy(self) -> "obspy.Catalog":
        """All of the input's events, whole. Each relocated one has a new origin, which is its preferred one."""
        return _to_obspy(self._relocation.catalog, self._relocation)

    def write_xml(self, path: FilePath, format: str = "scml", *, scml_version: str | None = None) -> None:
        """Write what `--xmlout` prints. `format` is `"scml"` or `"quakeml"`."""
        from rtdd.workflows.results import xmlout

        run, version = self._relocation, xmlout.chosen_version(scml_version)
        if format.lower() not in ("scml", "quakeml"):
            raise InputError(f"format: found {format!r}, expected scml or quakeml")
        as_scml = format.lower() == "scml"
        with Output(Path(path).parent, self._files) as output:
            text = xmlout.scml_text(run.catalog, run, version) if as_scml else xmlout.quakeml_text(run.catalog, run)
            output.stream(Path(path).name, text)

    def write_report(self, path: FilePath = "report.html") -> None:
        """Write the interactive page."""
        from rtdd.report import page

        page.write(self._findings(), Path(path))

    def figures(self) -> "dict[str, Figure]":
        """matplotlib's figures `map`, `sections` and `residuals`."""
        from rtdd.report import figures

        return figures.make(self._findings())

    def _findings(self) -> "Findings":
        """By way of the files, so that a report shows the same whichever way it is made."""
        from rtdd.report import findings

        if not len(self._relocation.rows):
            raise RtddError(f"no event was relocated; {reporting.main_reason(self._relocation)}")
        with tempfile.TemporaryDirectory() as folder:
            with Output(Path(folder)) as output:
                writing.write_locations(output, self._relocation, self._log)
            return replace(findings.read(Path(folder)), name="Relocation")

    def __str__(self) -> str:
        return reporting.summary(self._relocation)

    def __repr__(self) -> str:
        done, total = len(self._relocation.rows), self._relocation.total
        return f"<rtdd.Result: {done:,} of {counted(total, 'event')} relocated>"


def _to_obspy(catalog: tables.Catalog, relocation: Relocation | None) -> "obspy.Catalog":
    import obspy

    from rtdd.workflows.results import xmlout

    return obspy.read_events(io.BytesIO(b"".join(xmlout.quakeml_text(catalog, relocation))), "QUAKEML")


def read_catalog(
    source: CatalogSource,
    inventory: "FilePath | Sequence[FilePath] | obspy.Inventory | None" = None,
    *,
    events: "FilePath | obspy.Catalog | None" = None,
    database: str | None = None,
) -> Catalog:
    """Read a catalog.

    Args:
        source: `"station.csv,event.csv,phase.csv"`, hypoDD's `"station.dat,phase.dat"`, SCML, QuakeML, a folder,
            a list of origin ids, a list of the paths, a list of three DataFrames, or an ObsPy `Catalog`.
        inventory: the stations, for a source that has none: SCML, StationXML, `station.csv` or an ObsPy `Inventory`.
        events: the SCML or QuakeML in which a list's origins are looked up.
        database: the URL of the SeisComP database in which they are looked up otherwise, and missing stations too.

    Raises:
        InputError: with the file, the line, what was found and what was expected.
    """
    return _read(source, sources.stores_of(events, inventory, database))


def _read(source: CatalogSource, stores: ExtraSources) -> Catalog:
    if isinstance(source, list | tuple) and source and all(isinstance(item, pd.DataFrame) for item in source):
        sheets = [dataframes.to_sheet(frame, f"DataFrame {n}", *triplet.LAYOUTS) for n, frame in enumerate(source, 1)]
        return Catalog(sources.announced(triplet.from_sheets(sheets, stores.picks_optional)))
    items = source if isinstance(source, list | tuple) else [source]
    files = sources.catalog_files([item for item in items if isinstance(item, str | os.PathLike)])
    objects = [item for item in items if not isinstance(item, str | os.PathLike)]
    return Catalog(sources.read_catalog([*files, *objects], stores), [*files, *stores.files])


def relocate(
    catalog: "Catalog | CatalogSource",
    velocity_model: FilePath | tuple[float, float] | pd.DataFrame | None = None,
    *,
    inventory: "FilePath | Sequence[FilePath] | obspy.Inventory | None" = None,
    profile: FilePath | None = None,
    config_file: FilePath | None = None,
    settings: Mapping[str, object] | None = None,
    clusters: FilePath | Sequence[FilePath] | None = None,
    differential_times: FilePath | None = None,
    waveforms: "FilePath | obspy.Stream | None" = None,
    xcorr: FilePath | Sequence[FilePath] | None = None,
    bootstrap: int = 0,
    jackknife: bool = False,
    seed: int = 1,
    diagnostics: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Result:
    """Relocate a catalog by the double-difference method.

    Args:
        catalog: a `Catalog`, or anything that `read_catalog` takes.
        velocity_model: `(vp, vs)` in km/s, a DataFrame of `depth,vp,vs`, or what `--velocity-model` takes.
        inventory: the stations, as for `read_catalog`.
        profile: `"default"`, `"scrtdd"`, a `.cfg` file, or the name of a profile in the configuration.
        config_file: the configuration. Default: SeisComP's own, if there is one.
        settings: keys to override, such as `{"solver.algoIterations": 10}`.
        clusters: pair files to take the equations from, instead of choosing neighbours.
        differential_times: correlation times in hypoDD's `dt.cc` format.
        waveforms: what `-I` takes, or an ObsPy `Stream`, to correlate.
        xcorr: an earlier run's `xcorr.csv`, so that only what it lacks is measured.
        bootstrap: add errors from this many resampled runs, drawn with `seed`.
        jackknife: add errors from leaving out each station in turn.
        diagnostics: make `Result.write` add the diagnostics folder.
        threads: default: all cores. The result does not depend on it.
        scheduler: the address of a Dask cluster, for the work that divides.
        progress: called with the name of a stage, the steps done and the steps in all.

    Returns:
        The result, also when no event could be relocated: `not_relocated` then says why, and so does a warning.

    Raises:
        InputError: for a wrong file or setting, or work that cannot fit in memory.
    """
    chosen = _settings(velocity_model, profile, config_file, settings)
    times_file = None if differential_times is None else Path(differential_times)
    options = Options(sources.split_paths(clusters or []), times_file, diagnostics, progress or silent)
    options = replace(options, resampling=Resampling(bootstrap, jackknife, seed))
    with parallel.threads(threads), dask_cluster.connected(scheduler), writing.recorded_log() as log_lines:
        model: Model
        if isinstance(velocity_model, pd.DataFrame):
            model = layers.from_sheet(dataframes.to_sheet(velocity_model, "velocity_model", layers.LAYOUT))
        else:
            model = models.load_model(chosen)
        if not isinstance(catalog, Catalog):
            stores = sources.stores_of(None, inventory, chosen.site.database)
            catalog = _read(catalog, replace(stores, picks_optional=times_file is not None))
        if waveforms is not None or xcorr is not None or chosen.profile.correlation.enable is True:
            from rtdd.workflows.xcorr import correlator as correlating

            correlator = correlating.prepare(chosen, waveforms, sources.split_paths(xcorr or []), options.progress)
            stores = sources.stores_of(None, inventory, chosen.site.database)
            options = replace(options, correlator=correlator and replace(correlator, stores=stores))
        relocation = multievent.relocate(Inputs(catalog._tables, model, chosen, options))
        if not len(relocation.rows):
            reporting.log.warning("No event was relocated; %s", reporting.main_reason(relocation))
    files = [*catalog._files, *options.files, *models.model_files(chosen)]
    return Result(relocation, files, log_lines, diagnostics)


class Relocator:
    """Loads a reference catalog once, and relocates new events against it, each alone.

    The arguments are those of `relocate`, but the model cannot be a DataFrame. With no reference, the profile's is
    taken.
    """

    def __init__(
        self,
        reference: "Catalog | CatalogSource | None" = None,
        velocity_model: FilePath | tuple[float, float] | None = None,
        *,
        profile: FilePath | None = None,
        config_file: FilePath | None = None,
        settings: Mapping[str, object] | None = None,
        waveforms: "FilePath | obspy.Stream | None" = None,
    ) -> None:
        from rtdd.workflows.single_event import routing

        chosen = _settings(velocity_model, profile, config_file, settings)
        chosen = replace(chosen, profile=chosen.profile.model_copy(update={"region": ()}))
        if reference is not None and not isinstance(reference, Catalog):
            reference = read_catalog(reference, database=chosen.site.database)
        stores = sources.stores_of(None, None, chosen.site.database)
        self._route = routing.Route(chosen, None if reference is None else reference._tables, stores, waveforms)
        self._files = reference._files if reference is not None else self._route.files
        self._stores = routing.with_reference_stations(stores, [self._route])
        self._size = len(self._route.reference.catalog.events)

    def relocate(self, events: "Catalog | CatalogSource") -> Result:
        """`events` is a `Catalog`, or anything that `read_catalog` takes; it need not bring stations."""
        from rtdd.workflows.single_event import routing

        with writing.recorded_log() as log_lines:
            new = events if isinstance(events, Catalog) else _read(events, self._stores)
            return Result(routing.relocate(new._tables, [self._route]), [*self._files, *new._files], log_lines, False)

    def __repr__(self) -> str:
        return f"<rtdd.Relocator: a reference of {counted(self._size, 'event')}>"


class Detections:
    """What `detect` returns. Printing it gives the summary; each access to a table gives a new DataFrame."""

    def __init__(self, _detected: "Detected", _files: Sequence[Path]) -> None:
        self._detected, self._files = _detected, _files

    @property
    def events(self) -> pd.DataFrame:
        """As in `detections.csv`."""
        return dataframes.to_frame(self._detected.found.columns)

    @property
    def unused_templates(self) -> pd.DataFrame:
        """The `id` and `reason` of each event that made no template."""
        return dataframes.to_frame(self._detected.unused)

    @property
    def catalog(self) -> Catalog:
        """The templates' catalog with the new events and their picks."""
        return Catalog(self._detected.found.catalog, self._files)

    def write(self, folder: FilePath) -> list[Path]:
        """Write the files of `rtdd detect`, and return their paths."""
        with Output(Path(folder), self._files) as output:
            self._detected.write(output)
        return output.paths

    def relocate(
        self, velocity_model: FilePath | tuple[float, float] | pd.DataFrame | None = None, **options: Any
    ) -> Result:
        """`rtdd.relocate` for `catalog`, with the lags that were measured."""
        with tempfile.TemporaryDirectory() as name:
            self.write(name)
            times = Path(name, "dt.cc") if len(self._detected.found.times) else None
            return relocate(self.catalog, velocity_model, differential_times=times, **options)

    def __repr__(self) -> str:
        return self._detected.summary()


def detect(
    templates: "Catalog | CatalogSource",
    waveforms: "FilePath | obspy.Stream",
    begin: "str | datetime | obspy.UTCDateTime",
    end: "str | datetime | obspy.UTCDateTime",
    *,
    template_waveforms: "FilePath | obspy.Stream | None" = None,
    profile: FilePath | None = None,
    config_file: FilePath | None = None,
    settings: Mapping[str, object] | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Detections:
    """Find events like the templates whose origin times lie from `begin` to `end`, by matched filtering.

    Templates are cut from `template_waveforms`, or else from `waveforms`. The other arguments are those of `relocate`.
    """
    from rtdd.workflows.detection import run

    chosen, search = (
        _settings(None, profile, config_file, settings),
        run.Search.of(waveforms, template_waveforms, begin, end),
    )
    with parallel.threads(threads), dask_cluster.connected(scheduler):
        catalog = (
            templates if isinstance(templates, Catalog) else read_catalog(templates, database=chosen.site.database)
        )
        return Detections(run.detect(catalog._tables, search, chosen, progress or silent), catalog._files)


def _settings(
    model: object, profile: FilePath | None, config_file: FilePath | None, settings: Mapping[str, object] | None
) -> loader.Settings:
    overrides = _model_overrides(model)
    overrides += [loader.override(key, value, "settings") for key, value in (settings or {}).items()]
    name = profile if profile is None or isinstance(profile, str) else Path(profile)
    return loader.load(name, None if config_file is None else Path(config_file), overrides)


def _model_overrides(model: object) -> list[Assignment]:
    if model is None:
        return []
    if isinstance(model, pd.DataFrame):
        return loader.model_overrides(Path("<DataFrame>"), "velocity_model")
    if isinstance(model, str | os.PathLike):
        return loader.model_overrides(model if isinstance(model, str) else Path(model), "velocity_model")
    if isinstance(model, tuple | list | np.ndarray) and np.shape(model) == (2,):
        return loader.model_overrides(f"{model[0]},{model[1]}", "velocity_model")
    raise InputError(f"velocity_model: found {type(model).__name__}, expected (vp, vs), a path or a DataFrame")
