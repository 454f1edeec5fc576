"""`rtdd convert`: a catalog into the files of another program."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtdd.catalog.arrivals import usable_arrivals
from rtdd.catalog.columns import Labels
from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.tables import Catalog
from rtdd.formats.hypodd import control, dtimes, maps, phases, stations
from rtdd.formats.hypodd.events import EventList
from rtdd.formats.hypodd.maps import Names
from rtdd.formats.hypodd.phases import PhaseFile, Readings
from rtdd.formats.hypodd.stations import StationList
from rtdd.formats.locators import growclust
from rtdd.formats.models import layers
from rtdd.formats.models.layers import LayerTable
from rtdd.formats.output import Output, check_output
from rtdd.formats.scrtdd import pairs, triplet
from rtdd.pairing.ph2dt import Limits
from rtdd.profile.loader import Settings
from rtdd.support.arrays import Array, Mask, as_index
from rtdd.support.errors import InputError, counted
from rtdd.support.progress import Progress
from rtdd.support.resources import shipped
from rtdd.traveltime.homogeneous import Homogeneous
from rtdd.traveltime.layered import Layered
from rtdd.workflows.hypodd import ph2dt
from rtdd.workflows.inputs import catalogs, models, sources
from rtdd.workflows.inputs.dt_cc import read_correlations
from rtdd.workflows.jobs import Job

log = logging.getLogger(__name__)

_LIMITS = Limits(station_distance_km=500, separation_km=10, neighbours=20, strong_links=8, least_links=8, most_links=50)
_SINGLE_FILES = {"scml": "catalog.scml", "quakeml": "catalog.quakeml"}
"""The formats that are one file, and its name where only a folder is given."""


@dataclass(frozen=True)
class _Source:
    catalog: Catalog
    times: DifferentialTimes | None
    settings: Settings
    files: list[Path]
    name: str
    """Of the output, for a format that is one file."""
    scml_version: str | None


def convert(
    job: Job,
    target: str,
    times_file: Path | None,
    xcorr_files: list[Path],
    scml_version: str | None,
    progress: Progress,
) -> str:
    """The job's folder is a file's path for the XML formats."""
    files, folder = sources.catalog_files(job.source), job.folder
    inputs = [*files, *job.stores.files, *models.model_files(job.settings), *filter(None, [times_file]), *xcorr_files]
    if target == "csv" and (events := catalogs.read_events_alone(files)) is not None:
        path = folder if folder.suffix.lower() == ".csv" else folder / "event.csv"
        with Output(path.parent, inputs) as output:
            output.csv(path.name, triplet.event_columns(events))
        return f"Wrote {counted(len(events), 'event')} to {path}"
    if target == "geojson":
        return _to_geojson(job, files, inputs, progress)
    name = ""
    if target in _SINGLE_FILES:
        folder, name = (folder, _SINGLE_FILES[target]) if folder.is_dir() else (folder.parent, folder.name)
        if times_file:
            log.warning("%s is not converted: %s has no place for differential times", times_file, target)
    check_output(folder, filter(None, [name]), inputs)
    catalog = sources.read_catalog(files, job.stores, progress)
    times = None if times_file is None else read_correlations(times_file, catalog)
    if xcorr_files:
        times = DifferentialTimes.concatenate(
            [times or DifferentialTimes.none(), _from_xcorr(xcorr_files, catalog, job.settings)]
        )
    progress("Writing", 0, 1)
    with Output(folder, inputs, target == "parquet") as output:
        _WRITERS[target](output, _Source(catalog, times, job.settings, files, name, scml_version))
    progress("Writing", 1, 1)
    return "\n".join(
        [f"Converted {counted(len(catalog.events), 'event')}.", "", "Wrote", *(f"  {path}" for path in output.paths)]
    )


def _to_geojson(job: Job, files: list[Path], inputs: list[Path], progress: Progress) -> str:
    """A run's event file brings its errors and its other figures along."""
    from rtdd.formats import geojson, results

    listed = [path for path in files if "event" in path.name and ".csv" in path.name.lower()]
    if len(listed) == 1 and len(files) in (1, 3):
        events, figures = results.read_events(listed[0])
    else:
        events, figures = (
            catalogs.read_events_alone(files) or sources.read_catalog(files, job.stores, progress).events,
            {},
        )
    path = job.folder / "events.geojson" if job.folder.is_dir() else job.folder
    with Output(path.parent, inputs) as output:
        output.stream(path.name, geojson.text(events, figures))
    return f"Wrote {counted(len(events), 'event')} to {path}"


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


def _to_scml(output: Output, source: _Source) -> None:
    from rtdd.workflows.results import xmlout

    version = xmlout.chosen_version(source.scml_version)
    output.stream(source.name, xmlout.scml_text(source.catalog, None, version, with_stations=True))


def _to_quakeml(output: Output, source: _Source) -> None:
    from rtdd.formats.xml.stations import station_xml
    from rtdd.workflows.inputs import bulletins
    from rtdd.workflows.results import xmlout

    output.stream(source.name, xmlout.quakeml_text(source.catalog, None))
    output.text(bulletins.stations_beside(Path(source.name)).name, station_xml(source.catalog))


def _to_csv(output: Output, source: _Source) -> None:
    triplet.write(output, source.catalog)
    if source.times is not None:
        ids, codes = source.catalog.events.id, source.catalog.stations.codes
        labels = Labels.of(codes.name(row) for row in range(len(codes)))
        if any(" " in name or "," in name for name in (*ids.names, *labels.names)):
            raise InputError(
                "dt.cc cannot hold ids or codes with blanks or commas; keep the one that you have, with its maps"
            )
        output.pieces("dt.cc", dtimes.correlation_text(ids, labels, source.times, 9))


def _to_hypodd(output: Output, source: _Source) -> None:
    names, table = Names.of(source.catalog, maps.HYPODD_ID_DIGITS, stations.LABEL_WIDTH), _layers(source)
    linked = _link(output, source, names)
    times = source.times or DifferentialTimes.none()
    if source.times:  # ph2dt would list only the stations that its own links use
        linked.linking.stations_linked[times.station] = True
    output.pieces("phase.dat", phases.text(linked.given, source.catalog.time_decimals()))
    output.pieces("station.dat", stations.text(linked.station_list, source.catalog.time_decimals() + 2))
    ph2dt.write(output, linked)
    output.pieces("dt.cc", dtimes.correlation_text(names.numbers, names.labels, times))
    output.text(
        "ph2dt.inp", control.ph2dt_text(control.Ph2dtControl(Path("station.dat"), Path("phase.dat"), 0, _LIMITS))
    )
    output.text("hypoDD.inp", control.hypodd_text(table, bool(times), linked.linking.links.shape[1] + len(times)))


def _to_growclust(output: Output, source: _Source) -> None:
    names, table, times = (
        Names.of(source.catalog, growclust.ID_DIGITS, growclust.LABEL_LETTERS),
        _layers(source),
        source.times,
    )
    linked = _link(output, source, names)
    if times is None:
        log.warning("With no --differential-times, xcordata.txt holds differences of picks, with coefficients of 1")
        readings, (first, second) = linked.selected.readings, linked.linking.links
        event = as_index(linked.selected.listed.events.id.rows_in(names.numbers))[readings.event]
        ray = as_index(readings.station.rows_in(names.labels))[first], phases.waves_of(readings.phase)[first]
        time_s = readings.travel_time_s[first] - readings.travel_time_s[second]
        times = DifferentialTimes(
            event[first], event[second], *ray, time_s, np.ones(len(first), np.float32), np.ones(len(first), bool)
        )
    growclust.write(output, source.catalog, names, times, table)


_WRITERS: dict[str, Callable[[Output, _Source], None]] = {
    "csv": _to_csv,
    "parquet": _to_csv,
    "hypodd": _to_hypodd,
    "growclust": _to_growclust,
    "scml": _to_scml,
    "quakeml": _to_quakeml,
}


def _link(output: Output, source: _Source, names: Names) -> ph2dt.Linked:
    """The catalog as ph2dt sees it; also writes the maps."""
    catalog, profile = source.catalog, source.settings.profile
    arrivals = usable_arrivals(catalog, profile.pick_rules)
    order = np.lexsort((arrivals.pick, arrivals.event))
    picks, wave = catalog.picks[arrivals.pick[order]], arrivals.wave[order]
    # hypoDD goes by a label's first letter.
    phase = Labels.concatenate([picks.phase, Labels.of("PS")])
    phase = phase[np.where(_fits(picks.phase, wave), np.arange(len(picks)), len(picks) + wave.astype(int))]
    maps.write(output, replace(catalog, picks=replace(picks, phase=phase)), names)

    weight = np.nan_to_num(
        phases.UNCERTAINTY_AT_FULL_WEIGHT_S / np.maximum(picks.uncertainty_s, phases.UNCERTAINTY_AT_FULL_WEIGHT_S),
        nan=1,
    )
    readings = Readings(
        picks.event,
        names.labels[picks.station],
        arrivals.travel_time_s[order],
        np.maximum(weight, 1e-4),
        phase,
        arrivals.pick[order],
    )
    events = replace(catalog.events, id=names.numbers, magnitude=np.nan_to_num(catalog.events.magnitude))
    listed = StationList(
        replace(catalog.stations, codes=stations.labelled(names.labels)), np.full(len(names.labels), np.nan)
    )
    linked = ph2dt.link(PhaseFile("the catalog", EventList.of(events), readings), listed, 0, _LIMITS)
    if not linked.linking.written.any():
        log.warning("No pair of events was linked: %s", ph2dt.main_cause(linked))
    return linked


def _fits(phase: Labels, wave: Array) -> Mask:
    return (phases.waves_of(phase) == wave) & phase.isin(name for name in phase.names if name.isalnum())


def _layers(source: _Source) -> LayerTable:
    """The model that was given; else `model.csv` beside the catalog; else an ordinary crust, with a warning."""
    if models.names_a_model(source.settings):
        model = models.load_model(source.settings)
    elif (beside := source.files[0].parent / "model.csv").is_file():
        log.info("Velocity model %s", beside)
        model = layers.read(beside)
    else:
        log.warning(
            "No --velocity-model was given, so the control file holds a generic crust; put your own model there"
        )
        model = layers.read(shipped("share") / "models/demo.csv")
    if isinstance(model, Homogeneous):
        return LayerTable(np.zeros(1), np.array([model.vp_km_s]), np.array([model.vs_km_s]))
    if isinstance(model, Layered):
        return LayerTable(model.top_km, model.vp_km_s, model.vs_km_s)
    raise InputError("convert writes layers only; give --velocity-model with VP,VS or a CSV file of layers")
