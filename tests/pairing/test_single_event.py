"""A single event chooses its neighbours and phases by the rules that a catalog's events follow."""

import numpy as np
import pytest

import rtdd
from rtdd.catalog.arrivals import usable_arrivals
from rtdd.pairing.single_event import EventPicks, ReferenceNeighbours
from rtdd.profile import loader
from tests.scenes import EVENTS, PHASES, PLACE, cartesian, make_scene

SINGLE = "doubleDifferenceSystem.eventPairSelection.singleEvent."


def neighbours_of_the_first(scene, keys):
    """The first event stays in the reference, where it must be known as itself."""
    profile = loader.load(None, None, [loader.override(*item, "the test") for item in keys.items()]).profile
    catalog = rtdd.read_catalog(scene.tables)._tables
    arrivals = usable_arrivals(catalog, profile.pick_rules)
    own = slice(0, arrivals.start[1])
    time_ns = catalog.picks.time[arrivals.pick[own]].epoch_ns()
    picks = EventPicks(arrivals.key[own].astype(int), arrivals.station[own].astype(int), time_ns)
    shared = ReferenceNeighbours(catalog, arrivals, profile.pairing).shared_phases(catalog.events.place[:1], picks)
    assert np.array_equal(arrivals.key[shared.arrival], picks.key[shared.own])
    assert np.array_equal(arrivals.event[shared.arrival], shared.event)
    return shared


@pytest.mark.parametrize("most", [4, 12, 0])
def test_the_nearest_events_that_share_enough_usable_phases_are_taken(most):
    scene = make_scene(80, share_picked=0.7)
    keys = {SINGLE + "maxNumNeighbours": most, SINGLE + "maxNeighbourDistance": 1.2, EVENTS + "minNumPhases": 9}
    shared = neighbours_of_the_first(scene, keys | {PHASES + "minStationToEventPairDistRatio": 12})

    points = cartesian(scene.events[PLACE])
    sites = cartesian(scene.stations.assign(depth=-scene.stations.elevation / 1000)[PLACE])
    separation_km, station_km = (
        np.linalg.norm(points - points[0], axis=1),
        np.linalg.norm(points[:, None] - sites, axis=2),
    )
    picked = np.zeros((*station_km.shape, 2), bool)
    picked[scene.picks.eventId - 1, scene.picks.stationCode.str[2:].astype(int), 1 * (scene.picks.type == "S")] = True
    far_enough = np.minimum(station_km, station_km[0]) >= 12 * separation_km[:, None]
    counts = (picked & picked[0] & far_enough[..., None]).sum(axis=(1, 2))
    expected = [row for row in np.argsort(separation_km)[1:] if counts[row] >= 9 and separation_km[row] <= 1.2]
    expected = expected[: most or None]
    assert shared.event.tolist() == np.repeat(expected, counts[expected]).tolist()
    assert shared.separation_km == pytest.approx(separation_km[shared.event])


def test_one_ellipsoid_gives_a_neighbour_in_each_octant():
    scene = make_scene(300)
    scene.events.loc[0, PLACE] = scene.events[PLACE].median()
    shared = neighbours_of_the_first(scene, {SINGLE + "maxNumNeighbours": 8, SINGLE + "numEllipsoids": 1})
    places = scene.events[PLACE].to_numpy()
    assert len({tuple(signs) for signs in places[np.unique(shared.event)] > places[0]}) == 8
