"""Jobs from files to files. Each returns its closing summary."""

import logging
from pathlib import Path

from rtdd.catalog import assembly
from rtdd.formats import triplet
from rtdd.formats.output import Output, check_output
from rtdd.profile.loader import Settings
from rtdd.support.errors import InputError, RtddError, counted
from rtdd.workflows import models, multievent, review, sources, writing
from rtdd.workflows.multievent import Options
from rtdd.workflows.relocation import Relocation
from rtdd.workflows.sources import Paths

log = logging.getLogger(__name__)


def relocate_catalog(source: Paths, folder: Path, settings: Settings, options: Options) -> str:
    with writing.recorded_log() as log_lines:
        files = sources.catalog_files(source)
        inputs = [*files, *options.files, *models.model_files(settings)]
        check_output(folder, writing.RESULT_FILES, inputs)
        model = models.load_model(settings)
        options.progress("Reading", 0, 1)
        catalog = sources.read_catalog(files)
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
    return review.summary(relocation, written)


def dump_clusters(source: Paths, folder: Path, settings: Settings, options: Options) -> str:
    files = sources.catalog_files(source)
    check_output(folder, [], [])
    catalog = sources.read_catalog(files)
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


def merge_catalogs(source: Paths, folder: Path, keep_ids: bool) -> str:
    paths, size = sources.split_paths(source), len(triplet.LAYOUTS)
    groups, files = [], sources.catalog_files(paths)
    while paths:
        taken = 1 if paths[0].is_dir() else size
        groups.append(sources.catalog_files(paths[:taken]))
        del paths[:taken]
    if not groups:
        raise InputError("found no file, expected three for each catalog, or folders")
    check_output(folder, triplet.file_names("merged-"), files)
    catalogs = [sources.read_catalog(group) for group in groups]
    merged = assembly.merge(catalogs, keep_ids)
    with Output(folder, files) as output:
        triplet.write(output, merged, "merged-")
    sizes = f"{counted(len(merged.events), 'event')} and {counted(len(merged.picks), 'pick')}"
    return "\n".join([f"Merged {sizes}.", "", "Wrote", *(f"  {path}" for path in output.paths)])
