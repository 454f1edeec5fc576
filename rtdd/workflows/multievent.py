"""Relocating a catalog: pairs, clusters, iterations."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals, usable_arrivals
from rtdd.catalog.differences import add_correlations
from rtdd.catalog.links import Links, Measures
from rtdd.catalog.tables import Catalog
from rtdd.formats import pairs
from rtdd.inversion.state import Forward
from rtdd.inversion.system import System, arrange
from rtdd.pairing import neighbours
from rtdd.pairing.clusters import cluster_numbers
from rtdd.profile.loader import Settings
from rtdd.support import memory
from rtdd.support.arrays import Mask
from rtdd.support.errors import counted
from rtdd.support.progress import Progress, silent
from rtdd.traveltime.interface import Model
from rtdd.workflows import doubts, models
from rtdd.workflows.checkpoint import Checkpoint
from rtdd.workflows.correlations import read_correlations
from rtdd.workflows.inverting import Resampling, Run, invert, resample
from rtdd.workflows.relocation import Inversion, Relocation

if TYPE_CHECKING:
    from rtdd.workflows.correlated import Correlated
    from rtdd.workflows.correlating import Correlator

log = logging.getLogger(__name__)

_UNMOVED_KM = 1e-6


@dataclass(frozen=True)
class Options:
    pair_files: Sequence[Path] = ()
    """Take the equations from these instead of choosing neighbours."""
    differential_times: Path | None = None
    """Correlation times, in hypoDD's dt.cc format."""
    diagnostics: bool = False
    """Keep what only the diagnostics folder needs."""
    progress: Progress = silent
    correlator: "Correlator | None" = None
    resampling: Resampling = field(default_factory=Resampling)
    checkpoint: Checkpoint | None = None

    @property
    def files(self) -> list[Path]:
        return [
            *self.pair_files,
            *filter(None, [self.differential_times]),
            *(self.correlator.files if self.correlator else ()),
        ]


def form_clusters(
    catalog: Catalog, settings: Settings, options: Options, arrivals: Arrivals | None = None
) -> tuple[System | None, dict[str, Mask], "Correlated | None"]:
    """The system, or None if no two events pair; the events outside it, under the reason why; and the correlations."""
    profile = settings.profile
    if arrivals is None:
        arrivals = usable_arrivals(catalog, profile.p_labels, profile.s_labels)
    times = None if options.differential_times is None else read_correlations(options.differential_times, catalog)
    if options.pair_files:
        links = pairs.read(options.pair_files, catalog, arrivals)
        reasons = {"in no usable row of the pair files (--clusters)": np.ones(len(catalog.events), bool)}
    else:
        links, reasons = _paired(catalog, arrivals, settings, options)
    memory.release()
    correlated = options.correlator.run(catalog, arrivals, links, options.progress) if options.correlator else None
    measures = correlated.lags.as_measures() if correlated else Measures.neutral(0)
    if times is not None:
        arrivals, links, measures = add_correlations(
            arrivals, links, measures, times, profile.pairing.events.min_phases
        )
    cluster = cluster_numbers(links, len(catalog.events))
    reasons = {reason: events & (cluster < 0) for reason, events in reasons.items()}
    if not len(links.event1):
        return None, reasons, None
    system = arrange(catalog.events.place, arrivals, links, measures, cluster)
    sizes = ((len(system.events), "event"), (system.cluster_count, "cluster"), (len(links.event1), "pair"))
    log.info("%s in %s: %s, %s", *(counted(*size) for size in sizes), counted(len(links.arrival1), "equation"))
    return system, reasons, correlated


def _paired(
    catalog: Catalog, arrivals: Arrivals, settings: Settings, options: Options
) -> tuple[Links, dict[str, Mask]]:
    """What pairing logs is saved with the pairs, because a run's record holds it."""
    if (saves := options.checkpoint) and (saved := saves.load("pairs")):
        log.info("Going on from the saved pairs")
        for level, message in saved[1]:
            log.log(level, message)
        return saved[0]
    said: list[tuple[int, str]] = []

    def listen(record: logging.LogRecord) -> bool:
        said.append((record.levelno, record.getMessage()))
        return True

    neighbours.log.addFilter(listen)
    try:
        paired = neighbours.pair_events(catalog, arrivals, settings.profile.pairing, options.progress)
    finally:
        neighbours.log.removeFilter(listen)
    if saves and (saves.due or options.correlator):
        saves.save("pairs", (paired, said))
    return paired


def relocate(catalog: Catalog, model: Model, settings: Settings, options: Options) -> Relocation:
    arrivals = usable_arrivals(catalog, settings.profile.p_labels, settings.profile.s_labels)
    chosen = models.for_catalog(model, catalog, arrivals, settings.profile)
    system, reasons, correlated = form_clusters(catalog, settings, options, chosen.arrivals)
    if system is None:
        return Relocation(catalog, settings, reasons, None)
    forward = Forward(
        system,
        chosen.model,
        catalog.stations.place,
        phase=chosen.phase_of(system.arrivals),
        least_times=settings.profile.pairing.events.min_phases,
    )
    del arrivals, chosen
    run = Run(options.diagnostics, options.progress, options.checkpoint)
    solved = invert(catalog, system, forward, settings.profile, run)
    inversion, held = solved.inversion, solved.engine.held
    stuck = held & (geometry.distance_km(inversion.start.place, inversion.final.place) < _UNMOVED_KM)
    resampled = resample(solved, forward, options.resampling, options.progress)
    del solved
    inversion = replace(inversion, used=inversion.used & ~stuck[system.arrivals.event], resampled=resampled)
    reasons |= _reasons_for_unsolved(catalog, inversion, stuck, settings)
    relocation = Relocation(catalog, settings, reasons, inversion, correlated)
    _warn_of_edges(catalog, inversion, held)
    doubts.warn_of_doubts(relocation)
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
