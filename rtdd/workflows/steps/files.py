"""The two ends of a run from files to files, and the checkpoint that lasts from one to the other."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from rtdd.formats.models import solved
from rtdd.formats.output import Output, check_output
from rtdd.profile.printing import as_profile
from rtdd.support import memory, shelf
from rtdd.workflows.checkpoint import FOLDER, Checkpoint
from rtdd.workflows.inputs import models, sources
from rtdd.workflows.jobs import Job
from rtdd.workflows.results import writing
from rtdd.workflows.results.relocation import Relocation
from rtdd.workflows.steps.records import Inputs, Options


def read(job: Job, options: Options) -> Inputs:
    """Read the velocity model and the catalog, once it is sure that the results can be written."""
    catalog_files = sources.catalog_files(job.source, job.stores)
    files = [*catalog_files, *job.stores.files, *options.files, *models.model_files(job.settings)]
    given = models.names_a_model(job.settings)
    model_files = writing.MODEL_FILES if models.solves_model(job.settings.profile, given) else ()
    check_output(job.folder, (*writing.RESULT_FILES, *model_files), files)
    model = models.load_model(job.settings, may_solve=True) if given else None  # a fault in it shows at once
    options.progress("Reading", 0, 1)
    stores = replace(job.stores, picks_optional=options.differential_times is not None)
    catalog = sources.read_catalog(catalog_files, stores, options.progress)
    # A run needs the picks only at its two ends. The folder for temporary files may itself be in memory.
    catalog = replace(
        catalog,
        picks=shelf.shelved(catalog.picks, next(filter(Path.is_dir, [job.folder, *job.folder.absolute().parents]))),
    )
    settings = models.with_supplied_model(job.settings, catalog)
    model = model or models.load_model(settings, may_solve=True)
    return Inputs(catalog, model, settings, options, [*files, *catalog.supplied.paths], models.names_a_model(settings))


@contextmanager
def with_checkpoint(job: Job, inputs: Inputs) -> Iterator[Inputs]:
    """The same inputs, with a checkpoint in the job's folder. It is removed once the block has succeeded."""
    catalog, options = inputs.catalog, inputs.options
    waveforms = options.correlator.source if options.correlator else None
    depends_on = {
        "catalog": (catalog.stations, catalog.events, catalog.picks),
        "settings": as_profile(inputs.settings),
        "velocity model": tuple(models.model_files(inputs.settings)),
        "pair or correlation files": (*options.files, *catalog.supplied.paths),
        "flags": (options.diagnostics, waveforms.name if waveforms else ""),
    }
    with Checkpoint.kept(job.folder / FOLDER, job.resume, depends_on) as checkpoint:
        yield replace(inputs, options=replace(options, checkpoint=checkpoint))


def write(job: Job, inputs: Inputs, relocation: Relocation, log_lines: list[str]) -> list[Path]:
    """Write the results, and the diagnostics if they are wanted. They appear all at once. Returns their paths."""
    options = inputs.options
    options.progress("Writing", 0, 1)
    memory.release()
    with Output(job.folder, inputs.files, job.parquet) as output:
        writing.write_results(output, relocation, log_lines)
        written = output.paths
        if options.diagnostics:
            written.append(job.folder / writing.write_diagnostics(output, relocation, log_lines, options.progress))
        if relocation.solved_model and not relocation.solved_model.model.has_grid:
            output.remove(f"{solved.FOLDER}/{solved.GRID}")
        for name in job.made_later if len(relocation.rows) else ():
            output.remove(name)
    options.progress("Writing", 1, 1)
    if options.correlator and relocation.correlated:
        options.correlator.forget_partial()
    return written
