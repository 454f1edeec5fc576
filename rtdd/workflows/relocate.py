"""Relocating a catalog: pairs, clusters, iterations."""

import logging
from dataclasses import replace

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import usable_arrivals
from rtdd.catalog.tables import Catalog
from rtdd.inversion.forward import Forward
from rtdd.profile.loader import Settings
from rtdd.support.arrays import Mask
from rtdd.support.errors import counted
from rtdd.traveltime.interface import Model
from rtdd.workflows.inputs import models
from rtdd.workflows.results import quality_warnings
from rtdd.workflows.results.relocation import Inversion, Relocation
from rtdd.workflows.steps.invert import Problem, Run, invert, resample
from rtdd.workflows.steps.pair import Options, form_clusters

log = logging.getLogger(__name__)

_UNMOVED_KM = 1e-6


def relocate(catalog: Catalog, model: Model, settings: Settings, options: Options) -> Relocation:
    """The whole run, from a catalog in memory to its result and the warnings about it."""
    chosen = models.for_catalog(model, catalog, usable_arrivals(catalog, settings.profile.pick_rules), settings.profile)
    clusters, reasons = form_clusters(catalog, chosen, settings.profile, options)
    if clusters is None:
        return Relocation(catalog, settings, reasons, None)
    system = clusters.system
    forward = Forward(
        system,
        chosen.model,
        catalog.stations.place,
        phase=chosen.phase_of(system.arrivals),
        least_times=settings.profile.pairing.events.min_phases,
    )
    del chosen
    run = Run(options.diagnostics, options.progress, options.checkpoint)
    solved = invert(catalog, Problem(forward, clusters.starts, clusters.scales), settings.profile, run)
    inversion, held = solved.inversion, solved.engine.held
    stuck = held & (geometry.distance_km(clusters.starts.place, inversion.final.place) < _UNMOVED_KM)
    resampled = resample(solved, forward, options.resampling, options.progress)
    del solved
    inversion = replace(inversion, used=inversion.used & ~stuck[system.arrivals.event], resampled=resampled)
    reasons |= _reasons_for_unsolved(catalog, inversion, stuck, settings)
    relocation = Relocation(catalog, settings, reasons, inversion, clusters.correlated)
    _warn_of_edges(catalog, inversion, held)
    quality_warnings.warn_of_poor_quality(relocation)
    return relocation


def _warn_of_edges(catalog: Catalog, inversion: Inversion, held: Mask) -> None:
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
    if len(events := system.events[held & inversion.solved]):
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
