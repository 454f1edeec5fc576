"""A synthetic earthquake sequence with known locations, for the demo and the benchmarks."""

from dataclasses import dataclass, replace

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels, Times
from rtdd.catalog.tables import Catalog, Events, Picks, StationCodes, Stations
from rtdd.support.arrays import Floats, as_index
from rtdd.traveltime.interface import Model, Rays

_CENTRE = np.array([[38.4, 22.1, 0.0]])
_START = np.datetime64("2024-03-01T00:00:00", "us")
_EVENTS_PER_FAULT = 500
_FAULT_SPACING_KM = 3.5
_STATION_SPACING_KM = 10.0
_STATIONS_PER_EVENT = 22
_SHARE_PICKED = np.array([0.85, 0.6])
_PICK_SIGMA_S = np.array([0.015, 0.03])
_SHARE_MISPICKED = 0.02
_CATALOG_SIGMA = np.array([0.3, 0.3, 0.6, 0.06])


@dataclass(frozen=True)
class Sequence:
    """A synthetic catalog, and the truth that it was made from."""

    catalog: Catalog
    """With the locations that a routine locator might give."""
    truth: Events
    arrival_time: Times
    """For each pick, when the wave truly came."""


def make_sequence(count: int, model: Model, seed: int, swarm_size: int | None = None) -> Sequence:
    """Make `count` events on a field of faults that grows with their number, so that their density does not.

    With `swarm_size`, they lie in separate swarms of that many instead. Picks carry noise, mistakes, and a delay for
    each station that the model does not know of.
    """
    random = np.random.default_rng(seed)
    local_km = _swarms(count, swarm_size, random) if swarm_size else _faults(count, random)
    time = Times.from_datetime64(_START + (np.cumsum(random.exponential(600, count)) * 1e3).astype("timedelta64[ms]"))
    ids, magnitude = Labels.of(map(str, range(1, count + 1))), random.exponential(0.43, count).round(1) + 0.5
    truth = Events(ids, time, _geographic(local_km), magnitude)
    stations, station_km = _network(local_km, random)

    error = random.normal(0, _CATALOG_SIGMA, (count, 4))
    place = geometry.moved(truth.place, error).round(4)
    events = replace(truth, time=time.shifted(error[:, 3], 2), place=place)
    picks, arrival_time = _picks(truth, stations, _rays(local_km, station_km, random), model, random)
    return Sequence(Catalog(stations, events, picks), truth, arrival_time)


def _geographic(local_km: Floats) -> Floats:
    flat = geometry.moved(np.repeat(_CENTRE, len(local_km), axis=0), local_km * [1, 1, 0])
    return np.column_stack([flat[:, :2], local_km[:, 2]])


def _on_grid(number: Floats, count: int, spacing_km: float) -> Floats:
    side = np.ceil(np.sqrt(count))
    return np.column_stack([number % side * spacing_km, number // side * spacing_km, np.full(len(number), 8.0)])


def _faults(count: int, random: np.random.Generator) -> Floats:
    faults = max(round(count / _EVENTS_PER_FAULT), 1)
    fault = random.integers(faults, size=count)
    strike = np.radians(random.normal(80, 8, faults) + 55 * (np.arange(faults) % 2))[fault]
    dip = np.radians(random.uniform(55, 90, faults))[fault]
    along = np.column_stack([np.sin(strike), np.cos(strike), np.zeros(count)])
    down = np.column_stack([np.cos(strike) * np.cos(dip), -np.sin(strike) * np.cos(dip), np.sin(dip)])
    on_plane = along * random.uniform(-2.5, 2.5, (count, 1)) + down * random.uniform(-2, 2, (count, 1))
    return _on_grid(fault.astype(float), faults, _FAULT_SPACING_KM) + on_plane + random.normal(0, 0.015, (count, 3))


def _swarms(count: int, size: int, random: np.random.Generator) -> Floats:
    swarm = np.arange(count) // size
    return _on_grid(swarm.astype(float), int(swarm[-1]) + 1, 10.0) + random.normal(0, 0.2, (count, 3))


def _network(local_km: Floats, random: np.random.Generator) -> tuple[Stations, Floats]:
    east, north = (np.arange(axis.min() - 25, axis.max() + 30, _STATION_SPACING_KM) for axis in local_km.T[:2])
    grid_km = np.column_stack([axis.ravel() for axis in np.meshgrid(east, north)])
    grid_km += random.uniform(-3, 3, grid_km.shape)
    count = len(grid_km)
    place = _geographic(np.column_stack([grid_km, np.zeros(count)])).round(5)
    codes = StationCodes(
        Labels.filled("XX", count), Labels.of(f"S{n + 1:03}" for n in range(count)), Labels.filled("", count)
    )
    return Stations(codes, place[:, 0], place[:, 1], random.uniform(0, 1500, count).round()), grid_km


def _rays(local_km: Floats, station_km: Floats, random: np.random.Generator) -> Rays:
    from scipy.spatial import KDTree

    nearest = KDTree(station_km).query(local_km[:, :2], _STATIONS_PER_EVENT)[1]
    event, rank, wave = np.nonzero(random.random((*nearest.shape, 2)) < _SHARE_PICKED)
    return Rays(as_index(event), as_index(nearest[event, rank]), wave.astype(np.uint8))


def _picks(
    truth: Events, stations: Stations, rays: Rays, model: Model, random: np.random.Generator
) -> tuple[Picks, Times]:
    count, sigma_s = len(rays.source), _PICK_SIGMA_S[rays.wave]
    time_s = model.times(truth.place, stations.place, rays).time_s
    time_s += random.normal(0, 0.05, len(stations))[rays.receiver] * (1 + 0.73 * rays.wave)
    arrival_time = truth.time[rays.source].shifted(time_s)
    time_s += random.normal(0, sigma_s) + (random.random(count) < _SHARE_MISPICKED) * random.normal(0, 0.4, count)
    time, wave = truth.time[rays.source].shifted(time_s, 3), as_index(rays.wave)
    return Picks(
        rays.source, rays.receiver, Labels(wave, ("P", "S")), time, sigma_s, sigma_s, Labels(wave, ("HHZ", "HHN"))
    ), arrival_time
