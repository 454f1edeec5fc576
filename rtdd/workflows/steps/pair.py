"""Choosing each event's neighbours, and the rays that each pair shares."""

from dataclasses import replace
from functools import partial

import numpy as np

from rtdd.catalog.links import Links
from rtdd.formats.scrtdd import pairs
from rtdd.pairing.neighbours import pair_events
from rtdd.pairing.shared_phases import FROM_PICKS, PAIRS_ALONE, WITH_TIMES, Footprint, Pairs
from rtdd.workflows.steps.records import Equations, Observations, StartingPoints
from rtdd.workflows.steps.resuming import saved_pairs


def pair(starting: StartingPoints) -> Equations:
    """Make an equation for each phase that two neighbouring events both have, or take those of the pair files."""
    observed, starts = starting.observations, starting.starts
    catalog, arrivals, inputs = observed.catalog, observed.model.arrivals, observed.inputs
    links: Links | Pairs
    if inputs.options.pair_files or inputs.options.pair_tables:
        links = pairs.read([*inputs.options.pair_files, *inputs.options.pair_tables], catalog, arrivals)
        reasons = {"in no usable row of the pair files (--clusters)": np.ones(len(catalog.events), bool)}
    else:
        at_starts = replace(catalog, events=replace(catalog.events, place=starts.place))
        search = partial(
            pair_events, at_starts, arrivals, inputs.profile.pairing, inputs.options.progress, _footprint(observed)
        )
        links, reasons = saved_pairs(inputs.options, search)
    return Equations(observed, starts, arrivals, links, reasons)


def _footprint(observed: Observations) -> Footprint:
    if observed.correlation_times is not None or observed.inputs.options.correlator:
        return WITH_TIMES
    return PAIRS_ALONE if observed.inputs.may_be_tiled else FROM_PICKS
