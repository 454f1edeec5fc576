"""The tasks that flags choose. The engine is imported only once the settings have been checked."""

import argparse
import logging
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from rtdd.cli.console import SUMMARY, Console
from rtdd.profile import loader
from rtdd.profile.cfg import Assignment
from rtdd.profile.printing import as_profile
from rtdd.support.errors import InputError, shown

if TYPE_CHECKING:
    from rtdd.workflows.jobs import Job
    from rtdd.workflows.results.relocation import Relocation

log = logging.getLogger(__name__)


def execute(options: argparse.Namespace, console: Console) -> None:
    merged = options.merge_catalogs or options.merge_catalogs_keepid
    if options.print_profile:
        sys.stdout.write(as_profile(chosen_settings(options)))
        return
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
    source = reference_files(settings) if options.load_profile_wf == "" else source
    job = replace(
        chosen_job(options, source, options.output_dir, settings), parquet=options.parquet, resume=options.resume
    )

    from rtdd.support.dask_cluster import connected
    from rtdd.support.parallel import threads
    from rtdd.workflows import jobs
    from rtdd.workflows.dump_clusters import dump_clusters
    from rtdd.workflows.inputs import sources
    from rtdd.workflows.relocate import relocate_files
    from rtdd.workflows.steps.records import Options, Resampling

    pair_files = sources.split_paths(options.clusters or [])
    run = Options(pair_files, options.differential_times, options.dump_diagnostics, console.progress)
    run = replace(run, resampling=Resampling(options.bootstrap, options.jackknife, options.seed))
    with threads(options.threads), connected(options.scheduler):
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
            text = relocate_files(job, run, afterwards(options, console))
    log.log(SUMMARY, "\n%s", text)


def afterwards(options: argparse.Namespace, console: Console) -> list[Callable[["Relocation"], list[Path]]]:
    steps = [_xml_printer(options, console)] if options.xmlout else []
    if options.report or options.figures:
        from rtdd.cli import report
        from rtdd.report.page import NAME

        path = options.output_dir / NAME if options.report else None
        steps.append(lambda _: report.show(options.output_dir, path, options.figures, console))
    return steps


def _xml_printer(options: argparse.Namespace, console: Console) -> Callable[["Relocation"], list[Path]]:
    from rtdd.workflows.results import xmlout

    version = xmlout.chosen_version(options.scml_version)

    def show(relocation: "Relocation") -> list[Path]:
        console.progress("Writing XML", 0, 1)
        if options.xmlout == "quakeml":
            sys.stdout.buffer.writelines(xmlout.quakeml_text(relocation.catalog, relocation))
        else:
            sys.stdout.buffer.writelines(xmlout.scml_text(relocation.catalog, relocation, version))
        sys.stdout.flush()
        console.progress("Writing XML", 1, 1)
        return []

    return show


def reference_files(settings: loader.Settings) -> list[str]:
    reference = settings.profile.reference
    if not reference.event_file:
        raise InputError(f"no catalog was named, and the profile {settings.name} has no catalog.eventFile")
    return list(filter(None, (reference.station_file, reference.event_file, reference.phase_file)))


def chosen_job(options: argparse.Namespace, source: str | list[str], folder: Path, settings: loader.Settings) -> "Job":
    from rtdd.workflows.inputs.sources import stores_of
    from rtdd.workflows.jobs import Job

    stores = stores_of(options.ep, options.inventory_db, options.database or settings.site.database)
    return Job(source, stores, folder, settings)


def chosen_settings(options: argparse.Namespace, profile: str | None = None) -> loader.Settings:
    overrides = []
    if options.velocity_model is not None:
        overrides += loader.model_overrides(options.velocity_model, "--velocity-model")
    for text in options.set:
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--set: found {shown(key)}, expected KEY=VALUE")
        overrides.append(loader.override(key, value, "--set"))
    for key, value in (("agencyID", options.agency_id), ("author", options.author)):
        overrides += [Assignment(key, (value,), f"--{key}")] if value else []
    return loader.load(profile or options.profile, options.config_file, overrides)
