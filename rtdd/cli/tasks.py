"""The tasks that flags choose. The engine is imported only once the settings have been checked."""

import argparse
import logging
from dataclasses import replace

from rtdd.cli.console import SUMMARY, Console
from rtdd.cli.options import chosen_job, chosen_settings, final_steps, warn_of_unread
from rtdd.profile import loader
from rtdd.profile.printing import as_profile
from rtdd.support.errors import InputError

log = logging.getLogger(__name__)


def execute(options: argparse.Namespace, console: Console) -> None:
    """Do the one task that the flags name, such as `--reloc-catalog`, and log its summary."""
    merged = options.merge_catalogs or options.merge_catalogs_keepid
    if options.print_profile:
        console.write([as_profile(chosen_settings(options)).encode(errors="replace")])
        return
    if options.reload is not None:
        from rtdd.cli import messaging

        return messaging.request_reload(options, chosen_settings(options).site)
    sources_given = (
        options.reloc_catalog,
        options.dump_clusters,
        options.dump_catalog,
        options.dump_wf,
        options.load_profile_wf,
        merged,
    )
    if (
        options.reloc_events is not None
        or options.origin_id
        or options.event_id
        or (options.ep and all(task is None for task in sources_given))
    ):
        from rtdd.cli import single_event

        return single_event.execute(options, console)
    if all(source is None for source in sources_given):
        raise InputError("nothing to do: give --reloc-catalog CATALOG, or try `rtdd demo` (see rtdd --help)")
    if options.xmlout and options.reloc_catalog is None:
        raise InputError("--xmlout needs --reloc-catalog; `rtdd convert --to scml` writes a catalog as it is")
    source = next(source for source in sources_given if source is not None)
    settings = chosen_settings(options)
    source = _reference_files(settings) if options.load_profile_wf == "" else source
    job = replace(
        chosen_job(options, source, options.output_dir, settings), parquet=options.parquet, resume=options.resume
    )
    job = replace(job, made_later=("report.html",) * options.report)

    from rtdd.support.dask_cluster import connected
    from rtdd.support.parallel import threads
    from rtdd.workflows import jobs
    from rtdd.workflows.dump_clusters import dump_clusters
    from rtdd.workflows.inputs import sources
    from rtdd.workflows.relocate import relocate_files
    from rtdd.workflows.steps.records import Options, Resampling

    on_dask = options.scheduler if options.reloc_catalog is not None else None
    pair_files = sources.split_paths(options.clusters or [])
    run = Options(pair_files, options.differential_times, options.dump_diagnostics, console.progress)
    run = replace(run, resampling=Resampling(options.bootstrap, options.jackknife, options.seed))
    with threads(options.threads), connected(on_dask):
        if merged:
            text = jobs.merge_catalogs(merged, job.folder, bool(options.merge_catalogs_keepid), job.stores)
        elif options.dump_catalog is not None:
            text = jobs.dump_catalog(job, console.progress)
        elif options.dump_clusters is not None:
            text = dump_clusters(job, run)
        elif options.reloc_catalog is None:
            from rtdd.workflows.xcorr.windows import load_windows

            text = load_windows(job, options.waveforms, options.dump_wf is not None, console.progress)
        else:
            earlier = sources.split_paths(options.xcorr or [])
            run = replace(run, correlator=jobs.correlator_for(job, options.waveforms, earlier, console.progress))
            text = relocate_files(job, run, final_steps(options, console))
    warn_of_unread(options, job.stores)
    log.log(SUMMARY, "\n%s", text)


def _reference_files(settings: loader.Settings) -> list[str]:
    reference = settings.profile.reference
    if not reference.event_file:
        raise InputError(f"no catalog was named, and the profile {settings.name} has no catalog.eventFile")
    return list(filter(None, (reference.station_file, reference.event_file, reference.phase_file)))
