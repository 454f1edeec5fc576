"""`rtdd convert`: read a catalog in any format, or a solved model, and hand it to the writer of another."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from rtdd.catalog.arrivals import usable_arrivals
from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.tables import Catalog, Events, Stations
from rtdd.formats import registry, results
from rtdd.formats.hypodd.phases import PhaseFile
from rtdd.formats.hypodd.stations import StationList
from rtdd.formats.models import layers, solved
from rtdd.formats.models.layers import LayerTable
from rtdd.formats.output import Output, check_output
from rtdd.formats.readers import InputFile
from rtdd.formats.scrtdd import pairs
from rtdd.formats.tables import layouts
from rtdd.formats.writers import EventWriter, Export, PickPairs
from rtdd.pairing.ph2dt import Limits
from rtdd.profile.loader import Settings
from rtdd.profile.model_names import MODEL_KINDS
from rtdd.support.arrays import Floats, Index
from rtdd.support.errors import InputError, counted
from rtdd.support.progress import Progress
from rtdd.support.resources import shipped
from rtdd.support.text import is_xml
from rtdd.traveltime.solved.model import SolvedModel
from rtdd.workflows.hypodd import ph2dt
from rtdd.workflows.inputs import models, sources
from rtdd.workflows.inputs.dt_cc import read_correlations
from rtdd.workflows.inputs.model_kinds.as_layers import layers_of
from rtdd.workflows.jobs import Job

log = logging.getLogger(__name__)


def convert(
    job: Job,
    target: str,
    times_file: Path | None,
    xcorr_files: list[Path],
    scml_version: str | None,
    progress: Progress,
) -> str:
    """Write the job's catalog in the format `target`, and return the summary to print.

    `times_file` (a dt.cc) and `xcorr_files` give correlation times to write with it. For a format that is one file,
    the job's folder may be that file's path.
    """
    job = replace(job, stores=replace(job.stores, picks_optional=True))
    writer, paths = registry.writer(target), sources.split_paths(job.source)
    for path in filter(_is_solved_model, paths):
        if writer.model is not None and len(paths) == 1:
            return _write_model(writer.model, path, job.folder)
        raise InputError(f"{path}: found a solved model, expected a catalog; give the model with --velocity-model")
    files, folder = sources.catalog_files(paths, job.stores), job.folder
    inputs = [*files, *job.stores.files, *models.model_files(job.settings), *filter(None, [times_file]), *xcorr_files]
    if writer.catalog is None:
        assert writer.events is not None
        return _write_events(writer.events, folder, inputs, *_events_with_figures(job, files, progress))
    if writer.events is not None and (events := _event_list(job, files)) is not None:
        return _write_events(writer.events, folder, inputs, events, {})
    name = ""
    if writer.file_name:
        folder, name = (folder, writer.file_name) if folder.is_dir() else (folder.parent, folder.name)
    check_output(folder, filter(None, [name]), inputs)
    catalog = sources.read_catalog(files, job.stores, progress)
    times = None if times_file is None else read_correlations(times_file, catalog)
    if xcorr_files:
        times = DifferentialTimes.concatenate(
            [times or DifferentialTimes.none(), _from_xcorr(xcorr_files, catalog, job.settings)]
        )
    rules = job.settings.profile.pick_rules
    loaders = partial(_layers, job.settings, catalog, files), partial(_solved_model, job.settings)
    progress("Writing", 0, 1)
    with Output(folder, [*inputs, *catalog.supplied.paths]) as output:
        writer.catalog(output, Export(catalog, times, name, scml_version, rules, *loaders, _ph2dt))
    progress("Writing", 1, 1)
    return _summary(counted(len(catalog.events), "event"), output)


def _summary(what: str, output: Output) -> str:
    return "\n".join([f"Converted {what}.", "", "Wrote", *(f"  {path}" for path in output.paths)])


def _is_solved_model(path: Path) -> bool:
    return MODEL_KINDS["solved"].is_at(path)


def _write_model(write: Callable[[Output, SolvedModel, Stations], None], path: Path, folder: Path) -> str:
    model, stations = solved.read(path), registry.read_stations(path / solved.TERMS)
    with Output(folder) as output:
        write(output, model, stations)
    return _summary(f"the velocity model and the terms of {counted(len(stations), 'station')}", output)


def _event_list(job: Job, files: list[Path]) -> Events | None:
    """The events, if the input has no stations."""
    if not files or job.stores.inventory or any(map(is_xml, files)) or not all(map(Path.is_file, files)):
        return None
    if len(files) == 1 and not job.stores.columns and registry.is_origin_list(files[0]):
        return None
    return registry.read_events(files, job.stores.columns)


def _events_with_figures(job: Job, files: list[Path], progress: Progress) -> tuple[Events, Mapping[str, Floats]]:
    """The events of any input. A run's event file brings its errors and its other figures along."""
    listed = [path for path in files if "event" in path.name and ".csv" in path.name.lower()]
    is_alone = len(listed) == 1 and len(files) in (1, 3) and not job.stores.columns
    if is_alone and layouts.program_of(InputFile(listed[0])) == "rtdd":
        return results.read_events(listed[0])
    return _event_list(job, files) or sources.read_catalog(files, job.stores, progress).events, {}


def _write_events(
    writer: EventWriter, named: Path, inputs: list[Path], events: Events, figures: Mapping[str, Floats]
) -> str:
    path = writer.path(named)
    with Output(path.parent, inputs) as output:
        writer.write(output, path.name, events, figures)
    return f"Wrote {counted(len(events), 'event')} to {path}"


def _ph2dt(phase_file: PhaseFile, station_list: StationList, limits: Limits) -> PickPairs:
    linked = ph2dt.link(phase_file, station_list, 0, limits)
    if not linked.linking.written.any():
        log.warning("No pair of events was linked: %s", ph2dt.main_cause(linked))

    def write(output: Output, other_stations: Index) -> None:
        linked.linking.stations_linked[other_stations] = True
        ph2dt.write(output, linked)

    return PickPairs(linked.selected, linked.linking.links, write)


def _from_xcorr(files: list[Path], catalog: Catalog, settings: Settings) -> DifferentialTimes:
    """Every pair of the files that the catalog has picks for, and that the profile accepts."""
    from rtdd.workflows.xcorr.correlator import Correlator

    profile, limits = (
        settings.profile,
        {"max_separation_km": -1, "min_station_distance_km": 0, "max_station_distance_km": -1},
    )
    arrivals = usable_arrivals(catalog, profile.pick_rules)
    correlator = Correlator(profile.correlation.model_copy(update=limits), None, files)
    return correlator.run(catalog, arrivals, pairs.read(files, catalog, arrivals)).differences()


def _solved_model(settings: Settings) -> SolvedModel | None:
    return solved.read(Path(settings.profile.table_model)) if settings.profile.table_type == "solved" else None


def _layers(settings: Settings, catalog: Catalog, files: list[Path]) -> LayerTable:
    """The model that was given; else the catalog's own, or `model.csv` beside it; else a crust, with a warning."""
    settings = models.with_supplied_model(settings, catalog)
    if models.names_a_model(settings):
        model = models.load_model(settings)
    elif files and (beside := files[0].parent / "model.csv").is_file():
        log.info("Velocity model %s", beside)
        model = layers.read(beside)
    else:
        log.warning(
            "No --velocity-model was given, so the control file holds a generic crust; put your own model there"
        )
        model = layers.read(shipped("share") / "models/demo.csv")
    if isinstance(model, SolvedModel):
        model = layers.read(Path(settings.profile.table_model) / solved.LAYERS)
    if (table := layers_of(model)) is None:
        raise InputError(
            f"{settings.profile.table_model}: found tables of travel times, expected velocities; give --velocity-model"
            " with VP,VS, layers or OUT/model"
        )
    return table
