"""Warnings for catalogs that are well formed but probably not what was meant."""

import logging

import numpy as np

from rtdd import geometry
from rtdd.catalog.tables import Catalog

log = logging.getLogger(__name__)

_DEEPEST_EARTHQUAKE_KM = 800
_FASTER_THAN_ANY_ROCK_KM_S = 15
_SAMPLE_SIZE = 2000


def warn_if_implausible(catalog: Catalog) -> None:
    """Warn of depths in metres, pick times without decimals, and coordinates that are swapped or of the wrong sign.

    The test is whether a sample of the picks would need waves faster than 15 km/s.
    """
    depth_km = catalog.events.place[:, 2]
    picks = catalog.picks[:: max(1, len(catalog.picks) // _SAMPLE_SIZE)]
    if not len(picks):
        return
    sources, receivers = catalog.events.place[picks.event], catalog.stations.place[picks.station]
    reach_km = np.abs(picks.time.since(catalog.events.time[picks.event])) * _FASTER_THAN_ANY_ROCK_KM_S
    too_deep = np.abs(sources[:, 2] - receivers[:, 2]) > reach_km
    if depth_km.max() > _DEEPEST_EARTHQUAKE_KM or too_deep.mean() > 0.5:
        log.warning(
            "The depths look like metres (median %g, deepest %g); rtdd reads them as km",
            *(np.median(depth_km), depth_km.max()),
        )
    if len(picks) > 1 and not catalog.picks.time.nanos.any():
        log.warning("All pick times are whole seconds; a spreadsheet may have dropped their decimals")
    sources[:, 2] = receivers[:, 2] = 0
    distance_km = geometry.distance_km(sources, receivers)
    if (distance_km > reach_km).mean() > 0.5:
        mistakes = {
            "latitude and longitude look swapped in the events or in the stations": sources[:, [1, 0, 2]],
            "the sign of the longitude looks wrong in the events or in the stations": sources * [1, -1, 1],
            "the sign of the latitude looks wrong in the events or in the stations": sources * [-1, 1, 1],
        }
        likely = [
            mistake
            for mistake, places in mistakes.items()
            if np.median(geometry.distance_km(places, receivers) - reach_km) < 0
        ]
        log.warning(
            "The stations are too far from the events for the picked times (median %s km): %s",
            *(f"{np.median(distance_km):,.0f}", likely[0] if likely else "check the coordinates and the origin times"),
        )
