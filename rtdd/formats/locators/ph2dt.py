"""A catalog as ph2dt takes it, and the pairs that ph2dt finds in it, for the writers of hypoDD and GrowClust."""

from dataclasses import replace

import numpy as np

from rtdd.catalog.arrivals import usable_arrivals
from rtdd.catalog.columns import Labels
from rtdd.formats.hypodd import maps, phases, stations
from rtdd.formats.hypodd.events import EventList
from rtdd.formats.hypodd.maps import ShortNames
from rtdd.formats.hypodd.phases import PhaseFile, Readings
from rtdd.formats.hypodd.stations import StationList
from rtdd.formats.output import Output
from rtdd.formats.readings import UNCERTAINTY_AT_FULL_WEIGHT_S
from rtdd.formats.writers import Export, PickPairs
from rtdd.pairing.ph2dt import Limits
from rtdd.support.arrays import Array, Mask

LIMITS = Limits(station_distance_km=500, separation_km=10, neighbours=20, strong_links=8, least_links=8, most_links=50)


def pair(output: Output, export: Export, names: ShortNames) -> tuple[PhaseFile, StationList, PickPairs]:
    """The usable picks and the stations under their short names, and their pairs. Also writes the maps of the names.

    A pick's weight is 0.02 s over its uncertainty, from 0.0001 to 1, and 1 if the uncertainty is unknown.
    """
    catalog = export.catalog
    arrivals = usable_arrivals(catalog, export.pick_rules)
    order = np.lexsort((arrivals.pick, arrivals.event))
    picks, wave = catalog.picks[arrivals.pick[order]], arrivals.wave[order]
    # hypoDD goes by a label's first letter.
    phase = Labels.concatenate([picks.phase, Labels.of("PS")])
    phase = phase[np.where(_fits(picks.phase, wave), np.arange(len(picks)), len(picks) + wave.astype(int))]
    maps.write(output, replace(catalog, picks=replace(picks, phase=phase)), names)

    weight = UNCERTAINTY_AT_FULL_WEIGHT_S / np.maximum(picks.uncertainty_s, UNCERTAINTY_AT_FULL_WEIGHT_S)
    readings = Readings(
        picks.event,
        names.labels[picks.station],
        arrivals.travel_time_s[order],
        np.maximum(np.nan_to_num(weight, nan=1), 1e-4),
        phase,
        arrivals.pick[order],
    )
    events = replace(catalog.events, id=names.numbers, magnitude=np.nan_to_num(catalog.events.magnitude))
    phase_file = PhaseFile("the catalog", EventList.of(events), readings)
    station_list = StationList(
        replace(catalog.stations, codes=stations.codes_of_labels(names.labels)), np.full(len(names.labels), np.nan)
    )
    return phase_file, station_list, export.ph2dt(phase_file, station_list, LIMITS)


def _fits(phase: Labels, wave: Array) -> Mask:
    """Whether hypoDD would read each label as the wave that it is."""
    return (phases.waves_of(phase) == wave) & phase.isin(name for name in phase.names if name.isalnum())
