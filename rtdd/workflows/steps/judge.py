"""The last step: which events count as relocated, and what their user should be warned of."""

import logging
from dataclasses import replace

import numpy as np

from rtdd import geometry
from rtdd.catalog.tables import Catalog
from rtdd.profile.loader import Settings
from rtdd.support import memory
from rtdd.support.arrays import Mask
from rtdd.support.errors import counted
from rtdd.workflows.results.quality_warnings import warn_of_poor_quality
from rtdd.workflows.results.relocation import Inversion, Relocation
from rtdd.workflows.steps.records import Solved

log = logging.getLogger(__name__)

_UNMOVED_KM = 1e-6


def judge(solved: Solved) -> Relocation:
    """Give each event that was not relocated its reason, and log the quality warnings about the others."""
    clusters, inversion = solved.clusters, solved.inversion
    catalog, settings = clusters.inputs.catalog, clusters.inputs.settings
    if inversion is None or clusters.problem is None:
        return Relocation(catalog, settings, clusters.reasons, None)
    memory.release()
    stuck = solved.at_edge & (geometry.distance_km(clusters.problem.starts.place, inversion.final.place) < _UNMOVED_KM)
    inversion = replace(inversion, used=inversion.used & ~stuck[inversion.system.arrivals.event])
    reasons = clusters.reasons | _reasons_for_unsolved(catalog, inversion, stuck, settings)
    model = clusters.solved_model.model if clusters.solved_model else clusters.inputs.model
    relocation = Relocation(catalog, settings, reasons, inversion, clusters.correlations, clusters.solved_model, model)
    _warn_of_edges(catalog, inversion, solved.at_edge)
    warn_of_poor_quality(relocation)
    return relocation


def _warn_of_edges(catalog: Catalog, inversion: Inversion, at_edge: Mask) -> None:
    system, arrivals = inversion.system, inversion.system.arrivals
    wanted = (system.linked | ~system.graph.picked) & inversion.solved[arrivals.event]
    if (untimed := wanted & ~inversion.final.timed).any():
        first = untimed.argmax()
        log.warning(
            "%s left out: beyond the velocity model's tables; for example %s at %s for event %s",
            counted(int(untimed.sum()), "arrival"),
            "PS"[arrivals.wave[first]],
            catalog.stations.codes.name(arrivals.station[first]),
            catalog.events.id.text(system.events[arrivals.event[first]]),
        )
    if len(events := system.events[at_edge & inversion.solved]):
        log.warning(
            "%s stopped short at the edge of the velocity model, so the location is doubtful; for example event %s",
            *(counted(len(events), "event"), catalog.events.id.text(events.min())),
        )


def _reasons_for_unsolved(catalog: Catalog, inversion: Inversion, stuck: Mask, settings: Settings) -> dict[str, Mask]:
    cutoff = ",".join(f"{value:g}" for value in settings.profile.solver.residual_cutoff)
    causes = {
        "outside the velocity model (tableModel)": ~inversion.start.in_model,
        "at the edge of the velocity model, and every step led out of it (tableModel)": stuck,
        f"all its equations were outliers (downWeightingByResidual = {cutoff})": inversion.start.in_model & ~stuck,
    }
    reasons = {reason: np.zeros(len(catalog.events), bool) for reason in causes}
    for reason, applies in causes.items():
        reasons[reason][inversion.system.events] = applies & ~inversion.solved
    return reasons
