"""Tables of a run that are made only when they are asked for: its shifts, and those with a row for each equation."""

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels
from rtdd.catalog.links import Measures
from rtdd.formats.scrtdd.pairs import PairRows
from rtdd.formats.text.render import Column, Flags, Numbers
from rtdd.support.arrays import Floats, as_index, positions_in, run_numbers
from rtdd.workflows.results.relocation import Inversion, Relocation

SHIFTS = ("shiftEast", "shiftNorth", "shiftDepth", "shiftTime")

_DT_CC_WEIGHT_DECIMALS = 4


def shift_columns(relocation: Relocation) -> dict[str, Column]:
    """For each relocated event: its origin in the input, how far it moved (km and s), and its azimuthal gap."""
    start = relocation.catalog.events[relocation.rows]
    return {
        "id": start.id,
        "startTime": start.time,
        **dict(zip(("startLatitude", "startLongitude", "startDepth"), map(Numbers, start.place.T), strict=True)),
        **dict(zip(SHIFTS, map(Numbers, relocation.shifts.T), strict=True)),
        "azimuthalGap": Numbers(_azimuthal_gaps_deg(relocation)),
    }


def _azimuthal_gaps_deg(relocation: Relocation) -> Floats:
    """The widest angle at each new epicentre between the stations that were used, by picks or by correlations."""
    catalog, run = relocation.catalog, relocation.inversion
    if run is None:
        used = np.isfinite(relocation.pick_fit[0])
        row, station = catalog.picks.event[used], catalog.picks.station[used]
    else:
        arrivals, used = run.system.arrivals, run.used & run.final.timed
        row, station = as_index(run.system.events[arrivals.event[used]]), arrivals.station[used]
    event = positions_in(relocation.rows, len(catalog.events))[row]
    east, north, _ = geometry.offsets_km(relocation.moved_events.place[event], catalog.stations.place[station]).T
    return geometry.widest_gaps_deg(event, np.degrees(np.arctan2(east, north)), len(relocation.rows))


def _rows(relocation: Relocation, run: Inversion) -> PairRows:
    return PairRows(relocation.catalog, run.system.events, run.system.arrivals, run.system.listed().links)


def _no_rows(*further: str) -> dict[str, Column]:
    names = ("eventId1", "eventId2", "networkCode", "stationCode", "locationCode", "phaseType")
    return {**dict.fromkeys(names, Labels.of([])), **dict.fromkeys(further, Numbers(np.zeros(0)))}


def pair_columns(relocation: Relocation) -> dict[str, Column]:
    """The rows of all the pair files, with each one's `cluster`."""
    if (run := relocation.inversion) is None:
        return _no_rows("cluster")
    cluster = run_numbers(run.system.cluster_equation_start).astype(np.int64) + 1
    return _rows(relocation, run).columns(slice(None)) | {"cluster": Numbers(cluster)}


def residual_columns(relocation: Relocation) -> dict[str, Column]:
    """The pairs, with each equation's double difference (s), last weight and separation (km).

    The run must have kept its weights.
    """
    if (run := relocation.inversion) is None:
        return _no_rows("cluster", "correlated", "startResidual", "finalResidual", "weight", "separation")
    assert run.final_weight is not None
    system = run.system.listed()
    links = system.links
    separation_km = geometry.distance_km(run.final.place[links.event1], run.final.place[links.event2])
    return pair_columns(relocation) | {
        "correlated": Flags.where((system.measures or Measures.neutral(links.equation_count)).correlated),
        "startResidual": Numbers(system.residuals_s(run.start.residual_s)),
        "finalResidual": Numbers(system.residuals_s(run.final.residual_s)),
        "weight": Numbers(run.final_weight.each(links)),
        "separation": Numbers(separation_km[run_numbers(links.start)]),
    }


def correlation_time_columns(relocation: Relocation) -> dict[str, Column] | None:
    """The equations that have a correlation time, rounded as in dt.cc, or None if there are none.

    `dt` is the first event's travel time less the second's, in s and from the input's origin times.
    """
    if (run := relocation.inversion) is None or not run.system.measures.correlated.any():
        return None
    system = run.system
    rows = np.flatnonzero(system.measures.correlated)
    dt_s = system.residuals_s(system.arrivals.travel_time_s, rows)
    return _rows(relocation, run).columns(rows) | {
        "phaseType": Labels(as_index(system.arrivals.wave[system.ends(rows)[0]]), ("P", "S")),
        "dt": Numbers(dt_s.round(relocation.decimals)),
        "weight": Numbers(system.measures.quality[rows].astype(float).round(_DT_CC_WEIGHT_DECIMALS)),
    }
