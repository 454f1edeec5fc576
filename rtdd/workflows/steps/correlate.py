"""Refining the equations' differential times, by correlating waveforms or from a dt.cc file."""

import logging
from dataclasses import replace

import numpy as np

from rtdd.catalog.arrivals import station_ranks
from rtdd.catalog.differential_times import DifferentialTimes, add_correlations
from rtdd.inversion.preparation.origin_offsets import origin_offsets_s
from rtdd.pairing.shared_phases import as_links
from rtdd.support import memory
from rtdd.support.arrays import as_index
from rtdd.workflows.inputs.dt_cc import with_checked_sign
from rtdd.workflows.steps.records import Equations

log = logging.getLogger(__name__)


def correlate(equations: Equations) -> Equations:
    """Give each equation that has a correlation time its lag. A dt.cc may also add equations and arrivals."""
    observed = equations.observations
    options, adaptive = observed.inputs.options, observed.inputs.profile.adaptive
    memory.release()
    if options.correlator:
        links = as_links(equations.links, equations.arrivals)
        measured = options.correlator.run(observed.catalog, equations.arrivals, links, options.progress)
        equations = replace(equations, links=links, measures=measured.lags.as_measures(), correlations=measured)
    if observed.correlation_times is None:
        return equations
    times = with_checked_sign(observed.correlation_times, observed.catalog, observed.model, equations.starts, adaptive)
    equations = _with_times(equations, times)
    return _from_same_origins(equations) if adaptive else equations


def _with_times(equations: Equations, times: DifferentialTimes) -> Equations:
    """With adaptive weights, the added arrivals follow their stations' coordinates, so that names do not matter."""
    stations, profile = equations.observations.catalog.stations, equations.observations.inputs.profile
    rank = as_index(station_ranks(stations, True) if profile.adaptive else np.arange(len(stations)))
    arrivals, links, measures = add_correlations(
        replace(equations.arrivals, station=rank[equations.arrivals.station]),
        as_links(equations.links, equations.arrivals),
        equations.measures,
        replace(times, station=rank[times.station]),
        profile.pairing.events.min_phases,
    )
    arrivals = replace(arrivals, station=as_index(np.argsort(rank))[arrivals.station])
    return replace(equations, arrivals=arrivals, links=links, measures=measures)


def _from_same_origins(equations: Equations) -> Equations:
    """Take off what each event's lags have in common, if the dt.cc was made for other origin times than the picks."""
    arrivals, measures, starts = equations.arrivals, equations.measures, equations.starts
    links = as_links(equations.links, arrivals)
    event, own = arrivals.event, arrivals.picked & ~starts.copied[arrivals.event]
    with_picks = measures.correlated & own[links.arrival1] & own[links.arrival2]
    if (offset_s := origin_offsets_s(links, measures.lag_s, with_picks, len(starts))) is None:
        return equations
    log.warning(
        "The correlation times are counted from other origin times than the picks, by a median of %.3g s. That is"
        " taken off, and the origin times follow the picks",
        np.median(np.abs(offset_s[offset_s != 0])),
    )
    common_s = (offset_s[event[links.arrival1]] - offset_s[event[links.arrival2]]) * measures.correlated
    return replace(equations, measures=replace(measures, lag_s=(measures.lag_s - common_s).astype(np.float32)))
