"""`rtdd detect`."""

import argparse
import logging
from dataclasses import replace

from rtdd.cli.console import SUMMARY, Console
from rtdd.cli.options import chosen_job, chosen_settings, warn_of_unread
from rtdd.formats.output import Output, check_output
from rtdd.formats.scrtdd import triplet
from rtdd.support.dask_cluster import connected
from rtdd.support.errors import InputError
from rtdd.support.parallel import threads
from rtdd.workflows.checkpoint import Checkpoint
from rtdd.workflows.detection import run
from rtdd.workflows.inputs import models, sources
from rtdd.workflows.inputs.extra_sources import ExtraSources
from rtdd.workflows.relocate import relocate_files
from rtdd.workflows.steps.records import Options

log = logging.getLogger(__name__)


def execute(options: argparse.Namespace, console: Console) -> None:
    """Scan continuous data with the templates and write the detections; with `--relocate`, then relocate them."""
    if options.differential_times or options.xcorr:
        raise InputError("detect measures its own times; give --differential-times or --xcorr to --reloc-catalog")
    settings, folder = chosen_settings(options), options.output_dir
    search = run.Search.of(options.waveforms, options.template_waveforms, options.begin, options.end)
    job = chosen_job(options, options.templates, folder, settings)
    files = sources.catalog_files(job.source, job.stores)
    check_output(folder, run.FILES, inputs := [*files, *job.stores.files])
    if not (folder / run.DETECTIONS).exists() and (others := [name for name in run.FILES if (folder / name).exists()]):
        raise InputError(
            f"{folder / others[0]} is no earlier scan's, and would be overwritten; choose another --output-dir"
        )
    with threads(options.threads), connected(options.scheduler):
        if options.relocate:
            models.load_model(settings)  # a wrong one is refused before the long scan
        catalog = sources.read_catalog(files, job.stores, console.progress)
        basis = {
            "templates": (catalog.stations, catalog.events, catalog.picks),
            "settings": (settings.profile.detection, settings.profile.p_labels, settings.profile.s_labels),
            "span or waveforms": search,
        }
        with Checkpoint.kept(folder / "detect.partial", options.resume, basis) as saves:
            detected = run.detect(catalog, search, settings, console.progress, saves)
            with Output(folder, inputs) as output:
                detected.write(output)
        warn_of_unread(options, job.stores)
        log.log(SUMMARY, "\n%s", detected.summary(output.paths))
        if options.relocate:
            job = replace(job, source=[folder / name for name in triplet.file_names()], stores=ExtraSources())
            times = folder / run.TIMES if len(detected.found.times) else None
            log.log(SUMMARY, "\n%s", relocate_files(job, Options((), times, progress=console.progress)))
