"""A crust whose velocity grows linearly with depth, so that its travel times have a closed form."""

import numpy as np
import pandas as pd

from tests.scenes import PLACE, cartesian, geographic, iso, make_scene

VP_KM_S, GRADIENT, VP_VS = 4.8, 0.1, 1.78


def vp_at(depth_km):
    return VP_KM_S + GRADIENT * depth_km


def arc_times_s(chord_km, first_depth_km, second_depth_km):
    return (
        2 * np.arcsinh(GRADIENT * chord_km / (2 * np.sqrt(vp_at(first_depth_km) * vp_at(second_depth_km)))) / GRADIENT
    )


def crust(count=250, delays_s=None, faster_east=0.0):
    """Events through a volume 20 km wide under 16 stations, with starts that are 1 km off.

    `faster_east` is by what share times are shorter along the part of a straight ray that is east of the centre.
    """
    scene, random = make_scene(count, stations=16, share_picked=0.9), np.random.default_rng(3)
    true_km = random.uniform([-10, -10, 2], [10, 10, 12], (count, 3))
    scene.truth[PLACE] = geographic((46, 7), true_km)
    scene.events[PLACE] = geographic((46, 7), true_km + random.normal(0.3, 0.7, (count, 3)))
    sites = (
        scene.stations.assign(depth=-scene.stations.elevation / 1000)
        .set_index("stationCode")
        .loc[scene.picks.stationCode]
    )
    sources = scene.truth.set_index("id").loc[scene.picks.eventId]
    chord_km = np.linalg.norm(cartesian(sources[PLACE]) - cartesian(sites[PLACE]), axis=1)
    time_s = arc_times_s(chord_km, sources.depth.to_numpy(), sites.depth.to_numpy())
    east = np.linspace(sources.longitude.to_numpy(), sites.longitude.to_numpy(), 50) - 7
    time_s *= (1 - faster_east * np.tanh(east * 77 / 3).mean(axis=0)) * np.where(scene.picks.type == "S", VP_VS, 1)
    time_s += (
        random.normal(0, 0.01, len(time_s))
        + pd.Series(delays_s, dtype=float).reindex(sites.index, fill_value=0).to_numpy()
    )
    scene.picks["isotime"] = iso("2020-03-14T00:00:00", 100 * (scene.picks.eventId.to_numpy() - 1) + time_s, "us")
    return scene
