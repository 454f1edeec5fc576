"""Grouping the paired events into clusters, and laying their equations out as one system."""

import logging
from dataclasses import replace

import numpy as np

from rtdd.inversion.forward import Forward
from rtdd.inversion.preparation.locate_first import centred
from rtdd.inversion.system import arrange
from rtdd.pairing.clusters import cluster_numbers
from rtdd.support import shelf
from rtdd.support.errors import counted
from rtdd.workflows.steps.records import Clusters, Equations, Problem
from rtdd.workflows.steps.starts import scales_of

log = logging.getLogger(__name__)


def form_clusters(equations: Equations) -> Clusters:
    """Find the groups of events that pairs connect. From here on, events' rows are again those of the input."""
    observed, links = equations.observations, equations.links
    catalog, inputs, input_rows = observed.catalog, observed.inputs, observed.input_rows
    cluster = cluster_numbers(links, len(catalog.events))
    as_in_input = slice(None) if input_rows is None else np.argsort(input_rows)
    reasons = {reason: (events & (cluster < 0))[as_in_input] for reason, events in equations.reasons.items()}
    if not len(links.event1):
        return Clusters(inputs, None, reasons)

    scales = scales_of(catalog, equations.arrivals, inputs.profile)
    starts = centred(equations.starts, cluster, scales)
    system = arrange(starts.place, equations.arrivals, links, equations.measures, cluster)
    starts = starts[system.events]
    if checkpoint := inputs.options.checkpoint:  # which pick each arrival is matters only at the two ends of a run
        pick = shelf.shelved(system.arrivals.pick, checkpoint.folder.parent)
        system = replace(system, arrivals=replace(system.arrivals, pick=pick))
    if input_rows is not None:
        system = replace(system, events=input_rows[system.events])
    sizes = ((len(system.events), "event"), (system.cluster_count, "cluster"), (len(links.event1), "pair"))
    log.info("%s in %s: %s, %s", *(counted(*size) for size in sizes), counted(system.links.equation_count, "equation"))

    phase, least_times = observed.model.phase_of(system.arrivals), inputs.profile.pairing.events.min_phases
    forward = Forward(system, observed.model.model, catalog.stations.place, phase=phase, least_times=least_times)
    problem = Problem(forward, starts, scales)
    if not inputs.may_be_tiled:
        problem = problem.listed()
    return Clusters(inputs, problem, reasons, equations.correlations, equations.solved_model)
