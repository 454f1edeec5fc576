"""Jobs from files to files. Each returns its closing summary."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from rtdd.catalog import assembly
from rtdd.formats import triplet
from rtdd.formats.output import Output, check_output
from rtdd.profile.loader import Settings
from rtdd.support.errors import InputError, RtddError, counted
from rtdd.support.progress import Progress
from rtdd.support.text import is_xml
from rtdd.workflows import models, multievent, review, sources, writing
from rtdd.workflows.catalogs import Stores
from rtdd.workflows.multievent import Options
from rtdd.workflows.relocation import Relocation
from rtdd.workflows.sources import Paths

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    source: Paths
    stores: Stores
    folder: Path
    settings: Settings


def relocate_catalog(job: Job, options: Options, also: Callable[[Relocation], None] | None = None) -> str:
    """`also` gets the result once its files are written."""
    source, folder, settings = job.source, job.folder, job.settings
    with writing.recorded_log() as log_lines:
        files = sources.catalog_files(source)
        inputs = [*files, *job.stores.files, *options.files, *models.model_files(settings)]
        check_output(folder, writing.RESULT_FILES, inputs)
        model = models.load_model(settings)
        options.progress("Reading", 0, 1)
        catalog = sources.read_catalog(files, job.stores, options.progress)
        relocation = multievent.relocate(catalog, model, settings, options)
    options.progress("Writing", 0, 1)
    with Output(folder, inputs) as output:
        writing.write_results(output, relocation)
        written = output.paths
        if options.diagnostics:
            written.append(folder / writing.write_diagnostics(output, relocation, log_lines, options.progress))
    options.progress("Writing", 1, 1)
    if not len(relocation.rows):
        stale = "; the reloc-*.csv there are from an earlier run" if (folder / "reloc-event.csv").exists() else ""
        raise RtddError(f"no event was relocated; {review.main_reason(relocation)}; see {written[0]}{stale}")
    if also:
        also(relocation)
    return review.summary(relocation, written)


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
    system, reasons = multievent.form_clusters(catalog, settings, options)
    unsolved = Relocation(catalog, settings, reasons, None)
    if system is None:
        raise RtddError(f"no two events could be paired; {review.main_reason(unsolved)}")
    with Output(folder, [*files, *options.files]) as output:
        writing.write_pairs(output, catalog, system, progress=options.progress)
    if stale := sorted(set(folder.glob("cluster-*-pair.csv")) - set(output.paths)):
        log.warning("%s in %s from an earlier run, such as %s", counted(len(stale), "pair file"), folder, stale[0].name)
    lines = [f"Paired {len(system.events):,} of {counted(len(catalog.events), 'event')}."]
    lines += [f"  {count:,} not paired: {reason}" for reason, count in unsolved.reason_counts()]
    more = f" to {output.paths[-1].name}" if system.cluster_count > 1 else ""
    return "\n".join([*lines, "", "Wrote", f"  {output.paths[0]}{more}"])


def merge_catalogs(source: Paths, folder: Path, keep_ids: bool, stores: Stores) -> str:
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
