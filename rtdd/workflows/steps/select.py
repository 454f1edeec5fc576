"""The first step: choosing the data that can be used."""

from dataclasses import replace

import numpy as np

from rtdd.catalog.arrivals import usable_arrivals
from rtdd.workflows.inputs import models
from rtdd.workflows.inputs.dt_cc import times_for
from rtdd.workflows.steps.records import Inputs, Observations


def select_picks(inputs: Inputs) -> Observations:
    """Keep the picks that have a known label and a travel time in the model, and match a dt.cc to the catalog.

    Adaptive weights draw samples, and ties decide some pairs. So that the order of the input's rows changes neither,
    events are then taken in order of time.
    """
    catalog, profile, events = inputs.catalog, inputs.profile, inputs.catalog.events
    model = models.for_catalog(inputs.model, catalog, usable_arrivals(catalog, profile.pick_rules), profile)
    after_s = events.time.since(events.time[:1])
    order = np.arange(len(events)) if (np.diff(after_s) > 0).all() else np.lexsort((*events.place.T, after_s))
    if reordered := profile.adaptive and not (np.diff(order) > 0).all():
        catalog, model = catalog.with_events(order), replace(model, arrivals=model.arrivals.of_events(order))
    times = times_for(catalog, inputs.options.differential_times)
    return Observations(inputs, catalog, order if reordered else None, model, times)
