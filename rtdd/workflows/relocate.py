"""The double-difference method, step by step. Each step is a module of `steps`, and returns the next one's record."""

from collections.abc import Callable, Sequence
from pathlib import Path

from rtdd.support import compiling
from rtdd.support.errors import RtddError
from rtdd.workflows.inputs import models
from rtdd.workflows.jobs import Job
from rtdd.workflows.results import reporting, writing
from rtdd.workflows.results.relocation import Relocation
from rtdd.workflows.steps.cluster import form_clusters
from rtdd.workflows.steps.correlate import correlate
from rtdd.workflows.steps.files import read, with_checkpoint, write
from rtdd.workflows.steps.invert import invert
from rtdd.workflows.steps.judge import judge
from rtdd.workflows.steps.pair import pair
from rtdd.workflows.steps.records import Equations, Inputs, Options
from rtdd.workflows.steps.select import select_picks
from rtdd.workflows.steps.starts import check_starts


def relocate(inputs: Inputs) -> Relocation:
    """From a catalog in memory to its new hypocentres, their errors, and the warnings about them."""
    picks = select_picks(inputs)  # the picks that can be used, as observed travel times
    starts = check_starts(picks)  # where each event begins
    equations = pair(starts)  # one for each ray that two neighbouring events share
    equations = correlate(equations)  # their differential times, refined by waveforms or from dt.cc
    equations = solve_model(equations)  # a velocity model that fits them better, if that is wanted
    clusters = form_clusters(equations)  # the groups that pairs connect, laid out for the solver
    del picks, starts, equations  # the clusters have their own copy, and memory limits a catalog's size
    solution = invert(clusters)  # weigh, linearise, solve and move, until the events settle
    return judge(solution)  # which events were relocated, and what a reviewer would question


def solve_model(equations: Equations) -> Equations:
    """A run that solves for no model does not pay for importing the tomography."""
    inputs = equations.observations.inputs
    if not models.solves_model(inputs.profile, inputs.model_is_given):
        return equations
    from rtdd.workflows.steps.model import in_solved_model

    return in_solved_model(equations)


def relocate_files(job: Job, options: Options, also: Sequence[Callable[[Relocation], list[Path]]] = ()) -> str:
    """Read, relocate and write, with the log recorded and a checkpoint kept. Returns the closing summary.

    Each of `also` gets the result once its files are written, and returns the files that it adds.
    """
    with compiling.relocation_kernels(), writing.recorded_log() as log_lines:
        inputs = read(job, options)
        with with_checkpoint(job, inputs) as resumable:
            relocation = relocate(resumable)
            written = write(job, inputs, relocation, log_lines)
    if not len(relocation.rows):
        stale = "; the reloc-*.csv there are from an earlier run" if (job.folder / "reloc-event.csv").exists() else ""
        raise RtddError(f"no event was relocated; {reporting.main_reason(relocation)}; see {written[0]}{stale}")
    written += [path for step in also for path in step(relocation)]
    return reporting.summary(relocation, written)
