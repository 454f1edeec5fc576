"""`--dump-clusters`: the steps of a relocation up to its clusters, and their pair files."""

import logging
from dataclasses import replace

from rtdd.formats.output import Output, check_output
from rtdd.support.errors import RtddError, counted
from rtdd.traveltime.homogeneous import Homogeneous
from rtdd.workflows.inputs import models, sources
from rtdd.workflows.jobs import Job
from rtdd.workflows.results import reporting, writing
from rtdd.workflows.results.relocation import Relocation
from rtdd.workflows.steps.cluster import form_clusters
from rtdd.workflows.steps.correlate import correlate
from rtdd.workflows.steps.pair import pair
from rtdd.workflows.steps.records import Inputs, Options
from rtdd.workflows.steps.select import select_picks
from rtdd.workflows.steps.starts import check_starts

log = logging.getLogger(__name__)


def dump_clusters(job: Job, options: Options) -> str:
    """Write a pair file for each cluster, which `--clusters` takes back. Returns the closing summary."""
    folder, settings, profile = job.folder, job.settings, job.settings.profile
    files = sources.catalog_files(job.source, job.stores)
    check_output(folder, [], [])
    stores = replace(job.stores, picks_optional=options.differential_times is not None)
    catalog = sources.read_catalog(files, stores, options.progress)
    settings, supplied = models.with_supplied_model(settings, catalog), catalog.supplied
    has_times = options.differential_times or supplied.correlations or supplied.differences
    # Which events pair depends on the model only where they may be located first, or the times' sign is judged by it.
    needs_model = (profile.adaptive and profile.solver.locate_first is not False) or has_times
    inputs = Inputs(catalog, models.load_model(settings) if needs_model else Homogeneous(1, 1), settings, options)
    clusters = form_clusters(correlate(pair(check_starts(select_picks(inputs)))))
    unsolved = Relocation(catalog, settings, clusters.reasons, None)
    if clusters.problem is None:
        raise RtddError(f"no two events could be paired; {reporting.main_reason(unsolved)}")
    system = clusters.problem.forward.system.listed()
    with Output(folder, [*files, *options.files, *supplied.paths], job.parquet) as output:
        writing.write_pairs(output, catalog, system, progress=options.progress)
    if stale := sorted(set(folder.glob("cluster-*-pair.*")) - set(output.paths)):
        log.warning("%s in %s from an earlier run, such as %s", counted(len(stale), "pair file"), folder, stale[0].name)
    lines = [f"Paired {len(system.events):,} of {counted(len(catalog.events), 'event')}."]
    lines += [f"  {count:,} not paired: {reason}" for reason, count in unsolved.reason_counts()]
    more = f" to {output.paths[-1].name}" if system.cluster_count > 1 else ""
    return "\n".join([*lines, "", "Wrote", f"  {output.paths[0]}{more}"])
