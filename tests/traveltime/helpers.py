"""What the tests of travel-time tables share."""

import functools

import numpy as np
import pandas as pd

from rtdd import geometry
from rtdd.support.arrays import as_index
from rtdd.traveltime.interface import Rays
from tests.scenes import PLACE, RADIUS_KM, cartesian, iso

FIRST = {"P": ["p", "P", "Pn", "Pdiff"], "S": ["s", "S", "Sn", "Sdiff"]}


def between(model, sources, receivers, wave=0):
    rows = as_index(np.arange(len(sources)))
    return model.times(
        np.array(sources, float), np.array(receivers, float), Rays(rows, rows, np.full(len(rows), wave, np.uint8))
    )


def ends(depth_km, distance_deg, receiver_km=0.0):
    """Sources south of their receivers."""
    depth_km, distance_deg, receiver_km = np.broadcast_arrays(np.atleast_1d(depth_km), distance_deg, receiver_km)
    zero = np.zeros(len(depth_km))
    return np.c_[-distance_deg / 2, zero, depth_km], np.c_[distance_deg / 2, zero, receiver_km]


def at(model, depth_km, distance_deg, receiver_km=0.0, wave=0):
    return between(model, *ends(depth_km, distance_deg, receiver_km), wave)


def chord_km(sources, receivers):
    return np.linalg.norm(cartesian(sources) - cartesian(receivers), axis=1)


def gradient_errors(model, sources, receivers, wave=0, step_km=0.001):
    """Each ray's largest difference from central differences, in s/km."""
    steps = [[geometry.moved(sources, sign * step[None]) for sign in (1, -1)] for step in np.eye(3) * step_km]
    times = np.array([[between(model, moved, receivers, wave).time_s for moved in pair] for pair in steps])
    result = between(model, sources, receivers, wave)
    assert result.valid.all()
    return np.abs((times[:, 0] - times[:, 1]).T / (2 * step_km) - result.gradient).max(axis=1)


def scattered(count, source_km, receiver_km, width_deg=1.0, centre=(-33, 180)):
    random = np.random.default_rng(5)
    return (
        np.c_[centre + random.uniform(-0.5, 0.5, (count, 2)) * width_deg, random.uniform(*depths, count)]
        for depths in (source_km, receiver_km)
    )


@functools.cache
def obspy_model(name):
    from obspy.taup import TauPyModel

    return TauPyModel(name)


def obspy_s(name, phases, depth_km, distance_deg, receiver_km=0.0):
    """The earliest of the phases, or NaN."""
    found = (
        obspy_model(name).get_travel_times(z, distance, phases, r)
        for z, distance, r in np.broadcast(depth_km, distance_deg, receiver_km)
    )
    return np.array([arrivals[0].time if arrivals else np.nan for arrivals in found])


@functools.cache
def local_truth(wave):
    """Random depths to 30 km and distances to 2°, and ObsPy's times there in iasp91."""
    random = np.random.default_rng(11)
    depth_km, distance_deg = np.repeat(random.uniform(0, 30, 50), 4), random.uniform(0, 2, 200)
    return depth_km, distance_deg, obspy_s("iasp91", FIRST[wave], depth_km, distance_deg)


def retimed(scene, travel_s):
    """Give a scene's picks the times `travel_s(sources, receivers, labels)` from the true places."""
    sources = scene.truth.set_index("id").loc[scene.picks.eventId]
    stations = scene.stations.set_index("stationCode").loc[scene.picks.stationCode]
    receivers = np.c_[stations.latitude, stations.longitude, -stations.elevation / 1000]
    origin_s = (pd.to_datetime(sources.isotime) - pd.Timestamp("2020-03-14T00:00:00Z")).dt.total_seconds().to_numpy()
    times_s = origin_s + travel_s(sources[PLACE].to_numpy(), receivers, scene.picks.type.to_numpy())
    scene.picks["isotime"] = iso("2020-03-14T00:00:00", times_s, "us")
    return scene


def upper_crust_s(sources, receivers, labels):
    """Straight rays at the velocities of iasp91's top layer."""
    return chord_km(sources, receivers) / np.where([label[0] == "P" for label in labels], 5.8, 3.36)


def write_locsat(path, speed_km_s, depth_km=(0, 5, 10, 20), distance_deg=(0.05, 0.1, 0.2, 0.4, 0.8), delay_s=0.0):
    """A table of uniform rock."""
    lines = [f"n # {path.name} times", f"{len(depth_km)} # depths", " ".join(map(str, depth_km))]
    lines += [f"{len(distance_deg)} # distances", " ".join(map(str, distance_deg))]
    for km in depth_km:
        times_s = chord_km(*ends(km, np.array(distance_deg))) / speed_km_s + delay_s
        lines += [f"# z = {km}", *(f"{time_s:12.6f}  P" for time_s in times_s)]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")


def results(folder="out"):
    return pd.read_csv(f"{folder}/reloc-event.csv")


def reasons(folder="out"):
    return pd.read_csv(f"{folder}/not-relocated.csv").set_index("id").reason


def degrees(km):
    return np.degrees(km / RADIUS_KM)
