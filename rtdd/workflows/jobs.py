"""Jobs from files to files. Each returns its closing summary."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtdd.catalog import assembly
from rtdd.catalog.arrivals import usable_arrivals
from rtdd.formats.output import Output, check_output
from rtdd.formats.scrtdd import triplet
from rtdd.profile.loader import Settings
from rtdd.profile.printing import as_profile
from rtdd.support.errors import InputError, RtddError, counted
from rtdd.support.progress import Progress
from rtdd.support.text import is_xml
from rtdd.traveltime.homogeneous import Homogeneous
from rtdd.workflows import relocate
from rtdd.workflows.checkpoint import FOLDER, Checkpoint
from rtdd.workflows.inputs import models, sources
from rtdd.workflows.inputs.catalogs import ExtraSources
from rtdd.workflows.inputs.sources import Paths
from rtdd.workflows.results import reporting, writing
from rtdd.workflows.results.relocation import Relocation
from rtdd.workflows.steps.pair import Options, form_clusters

if TYPE_CHECKING:
    from rtdd.workflows.xcorr.correlator import Correlator

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    source: Paths
    stores: ExtraSources
    folder: Path
    settings: Settings
    parquet: bool = False
    resume: bool = False


def correlator_for(job: Job, waveforms: Any, files: list[Path], progress: Progress) -> "Correlator | None":
    """A plain run does not pay for importing correlation."""
    if waveforms is None and not files and job.settings.profile.correlation.enable is not True:
        return None
    from rtdd.formats.scrtdd import xcorr
    from rtdd.workflows.xcorr import correlator as correlating

    # The run's own output may be named before there is one, so that one command serves for every run.
    own = (job.folder / xcorr.NAME).with_suffix(".parquet" if job.parquet else ".csv").absolute()
    files = [path for path in files if path.exists() or path.absolute() != own or waveforms is None]
    correlator = correlating.prepare(job.settings, waveforms, files, progress)
    return correlator and replace(correlator, stores=job.stores, partial=job.folder / correlating.PARTIAL)


def relocate_catalog(job: Job, options: Options, also: Sequence[Callable[[Relocation], list[Path]]] = ()) -> str:
    """Each of `also` gets the result once its files are written, and returns the files that it adds."""
    source, folder, settings = job.source, job.folder, job.settings
    with writing.recorded_log() as log_lines, ExitStack() as stack:
        files = sources.catalog_files(source)
        inputs = [*files, *job.stores.files, *options.files, *models.model_files(settings)]
        check_output(folder, writing.RESULT_FILES, inputs)
        model = models.load_model(settings)
        options.progress("Reading", 0, 1)
        stores = replace(job.stores, picks_optional=options.differential_times is not None)
        catalog = sources.read_catalog(files, stores, options.progress)
        waveforms = options.correlator.source if options.correlator else None
        run = {
            "catalog": (catalog.stations, catalog.events, catalog.picks),
            "settings": as_profile(settings),
            "velocity model": tuple(models.model_files(settings)),
            "pair or correlation files": tuple(options.files),
            "flags": (options.diagnostics, waveforms.name if waveforms else ""),
        }
        checkpoint = stack.enter_context(Checkpoint.kept(folder / FOLDER, job.resume, run))
        relocation = relocate.relocate(catalog, model, settings, replace(options, checkpoint=checkpoint))
        options.progress("Writing", 0, 1)
        with Output(folder, inputs, job.parquet) as output:
            writing.write_results(output, relocation, log_lines)
            written = output.paths
            if options.diagnostics:
                written.append(folder / writing.write_diagnostics(output, relocation, log_lines, options.progress))
    options.progress("Writing", 1, 1)
    if options.correlator and relocation.correlated:
        options.correlator.forget_partial()
    if not len(relocation.rows):
        stale = "; the reloc-*.csv there are from an earlier run" if (folder / "reloc-event.csv").exists() else ""
        raise RtddError(f"no event was relocated; {reporting.main_reason(relocation)}; see {written[0]}{stale}")
    written += [path for step in also for path in step(relocation)]
    return reporting.summary(relocation, written)


def dump_catalog(job: Job, progress: Progress) -> str:
    files = sources.catalog_files(job.source)
    inputs = [*files, *job.stores.files]
    check_output(job.folder, triplet.file_names(), inputs)
    catalog = sources.read_catalog(files, job.stores, progress)
    with Output(job.folder, inputs) as output:
        triplet.write(output, catalog)
    return "\n".join(
        [f"Dumped {counted(len(catalog.events), 'event')}.", "", "Wrote", *(f"  {path}" for path in output.paths)]
    )


def dump_clusters(job: Job, options: Options) -> str:
    files, folder, settings = sources.catalog_files(job.source), job.folder, job.settings
    check_output(folder, [], [])
    catalog = sources.read_catalog(files, job.stores, options.progress)
    arrivals, profile = usable_arrivals(catalog, settings.profile.pick_rules), settings.profile
    # Which events pair depends on the model only where they may be located first, or the times' sign is judged by it.
    needs_model = (profile.adaptive and profile.solver.locate_first is not False) or options.differential_times
    chosen = models.CatalogModel(Homogeneous(1, 1), arrivals)
    if needs_model:
        chosen = models.for_catalog(models.load_model(settings), catalog, arrivals, profile)
    clusters, reasons = form_clusters(catalog, chosen, profile, options)
    unsolved = Relocation(catalog, settings, reasons, None)
    if clusters is None:
        raise RtddError(f"no two events could be paired; {reporting.main_reason(unsolved)}")
    system = clusters.system
    with Output(folder, [*files, *options.files], job.parquet) as output:
        writing.write_pairs(output, catalog, system, progress=options.progress)
    if stale := sorted(set(folder.glob("cluster-*-pair.*")) - set(output.paths)):
        log.warning("%s in %s from an earlier run, such as %s", counted(len(stale), "pair file"), folder, stale[0].name)
    lines = [f"Paired {len(system.events):,} of {counted(len(catalog.events), 'event')}."]
    lines += [f"  {count:,} not paired: {reason}" for reason, count in unsolved.reason_counts()]
    more = f" to {output.paths[-1].name}" if system.cluster_count > 1 else ""
    return "\n".join([*lines, "", "Wrote", f"  {output.paths[0]}{more}"])


def merge_catalogs(source: Paths, folder: Path, keep_ids: bool, stores: ExtraSources) -> str:
    paths, size = sources.split_paths(source), len(triplet.LAYOUTS)
    groups, files = [], sources.catalog_files(paths)
    while paths:
        taken = 1 if paths[0].is_dir() or is_xml(paths[0]) else size
        groups.append(sources.catalog_files(paths[:taken]))
        del paths[:taken]
    if not groups:
        raise InputError("found no file, expected three for each catalog, or folders")
    check_output(folder, triplet.file_names("merged-"), files)
    catalogs = [sources.read_catalog(group, stores) for group in groups]
    merged = assembly.merge(catalogs, keep_ids)
    with Output(folder, files) as output:
        triplet.write(output, merged, "merged-")
    sizes = f"{counted(len(merged.events), 'event')} and {counted(len(merged.picks), 'pick')}"
    return "\n".join([f"Merged {sizes}.", "", "Wrote", *(f"  {path}" for path in output.paths)])
