"""From a catalog to its system of equations: starts, pairs, correlation times and clusters."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rtdd.catalog.arrivals import Arrivals, station_ranks
from rtdd.catalog.differential_times import DifferentialTimes, add_correlations
from rtdd.catalog.links import Links, Measures
from rtdd.catalog.tables import Catalog
from rtdd.formats.scrtdd import pairs
from rtdd.inversion.system import System, arrange
from rtdd.inversion.weighting.adaptive.locate import centred
from rtdd.inversion.weighting.adaptive.origin_offsets import origin_offsets_s
from rtdd.inversion.weighting.adaptive.starts import Scales, Starts
from rtdd.pairing import neighbours
from rtdd.pairing.clusters import cluster_numbers
from rtdd.profile.settings import Profile
from rtdd.support import memory
from rtdd.support.arrays import Ints, Mask, as_index
from rtdd.support.errors import counted
from rtdd.support.progress import Progress, silent
from rtdd.workflows.checkpoint import Checkpoint
from rtdd.workflows.inputs.dt_cc import read_correlations, with_checked_sign
from rtdd.workflows.inputs.models import CatalogModel
from rtdd.workflows.steps import starts as starting
from rtdd.workflows.steps.invert import Resampling

if TYPE_CHECKING:
    from rtdd.workflows.xcorr.correlator import Correlator
    from rtdd.workflows.xcorr.measurements import MeasuredCorrelations

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    """What a run takes beyond its catalog, model and settings."""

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
        """Those that the run reads."""
        return [
            *self.pair_files,
            *filter(None, [self.differential_times]),
            *(self.correlator.files if self.correlator else ()),
        ]


@dataclass(frozen=True)
class Clusters:
    """The events that pair, ready to be solved."""

    system: System
    starts: Starts
    """In the system's order."""
    scales: Scales
    correlated: "MeasuredCorrelations | None"


def form_clusters(
    catalog: Catalog, chosen: CatalogModel, profile: Profile, options: Options
) -> tuple[Clusters | None, dict[str, Mask]]:
    """None if no two events pair; and the events that are left out, under the reason why.

    Adaptive weights draw samples, and ties decide some pairs. So that the order of the input's rows changes neither,
    events are taken in order of time.
    """
    events = catalog.events
    order = np.lexsort((*events.place.T, events.time.since(events.time[:1])))
    if not profile.adaptive or (np.diff(order) > 0).all():
        return _form(catalog, chosen, profile, options)
    in_order = replace(chosen, arrivals=chosen.arrivals.of_events(order))
    clusters, reasons = _form(catalog.with_events(order), in_order, profile, options)
    if clusters:
        clusters = replace(clusters, system=replace(clusters.system, events=order[clusters.system.events]))
    return clusters, {reason: applies[np.argsort(order)] for reason, applies in reasons.items()}


def _form(
    catalog: Catalog, chosen: CatalogModel, profile: Profile, options: Options
) -> tuple[Clusters | None, dict[str, Mask]]:
    arrivals = chosen.arrivals
    times = None if options.differential_times is None else read_correlations(options.differential_times, catalog)
    starts = starting.first_places(catalog, chosen, profile, options.progress)
    if options.pair_files:
        links = pairs.read(options.pair_files, catalog, arrivals)
        reasons = {"in no usable row of the pair files (--clusters)": np.ones(len(catalog.events), bool)}
    else:
        begun = replace(catalog, events=replace(catalog.events, place=starts.place))
        links, reasons = _paired(begun, arrivals, profile, options)
    memory.release()
    correlated = options.correlator.run(catalog, arrivals, links, options.progress) if options.correlator else None
    measures = correlated.lags.as_measures() if correlated else Measures.neutral(0)
    if times is not None:
        times = with_checked_sign(times, catalog, chosen, starts, profile.adaptive)
        rank = station_ranks(catalog.stations, True) if profile.adaptive else np.arange(len(catalog.stations))
        arrivals, links, measures = _with_times((arrivals, links, measures), times, rank, profile)
        measures = _from_same_origins(arrivals, links, measures, starts) if profile.adaptive else measures
    cluster = cluster_numbers(links, len(catalog.events))
    reasons = {reason: events & (cluster < 0) for reason, events in reasons.items()}
    if not len(links.event1):
        return None, reasons
    scales = starting.scales_of(catalog, arrivals, profile)
    starts = centred(starts, cluster, scales)
    system = arrange(starts.place, arrivals, links, measures, cluster)
    sizes = ((len(system.events), "event"), (system.cluster_count, "cluster"), (len(links.event1), "pair"))
    log.info("%s in %s: %s, %s", *(counted(*size) for size in sizes), counted(len(links.arrival1), "equation"))
    return Clusters(system, starts[system.events], scales, correlated), reasons


def _with_times(
    equations: tuple[Arrivals, Links, Measures], times: DifferentialTimes, rank: Ints, profile: Profile
) -> tuple[Arrivals, Links, Measures]:
    """The arrivals that the times add follow each other in the order of their stations' `rank`."""
    (arrivals, links, measures), number = equations, as_index(rank)
    arrivals, times = replace(arrivals, station=number[arrivals.station]), replace(times, station=number[times.station])
    arrivals, links, measures = add_correlations(arrivals, links, measures, times, profile.pairing.events.min_phases)
    return replace(arrivals, station=as_index(np.argsort(rank))[arrivals.station]), links, measures


def _from_same_origins(arrivals: Arrivals, links: Links, measures: Measures, starts: Starts) -> Measures:
    event, own = arrivals.event, arrivals.picked & ~starts.copied[arrivals.event]
    telling = measures.correlated & own[links.arrival1] & own[links.arrival2]
    if (offset_s := origin_offsets_s(links, measures.lag_s, telling, len(starts))) is None:
        return measures
    log.warning(
        "The correlation times are counted from other origin times than the picks, by a median of %.3g s. That is"
        " taken off, and the origin times follow the picks",
        np.median(np.abs(offset_s[offset_s != 0])),
    )
    common_s = (offset_s[event[links.arrival1]] - offset_s[event[links.arrival2]]) * measures.correlated
    return replace(measures, lag_s=(measures.lag_s - common_s).astype(np.float32))


def _paired(catalog: Catalog, arrivals: Arrivals, profile: Profile, options: Options) -> tuple[Links, dict[str, Mask]]:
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
        paired = neighbours.pair_events(catalog, arrivals, profile.pairing, options.progress)
    finally:
        neighbours.log.removeFilter(listen)
    if saves and (saves.due or options.correlator):
        saves.save("pairs", (paired, said))
    return paired
