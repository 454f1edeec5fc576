"""Catalogs with known locations. Their times come from a closed form, with no help from rtdd."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

RADIUS_KM = 6371.00877
SPEED = {"P": 6.0, "S": 3.5}
MODEL = "6,3.5"
PLACE = ["latitude", "longitude", "depth"]
ERRORS = ["errorEast", "errorNorth", "errorDepth"]
PAIRS = "doubleDifferenceSystem.eventPairSelection.multiEvent."
EVENTS = "doubleDifferenceSystem.eventFiltering."
KEEP_STARTS = "--set=solver.locateFirst=false"
"""So that an event which is listed far from the others stays there, and is not paired."""
PHASES = "doubleDifferenceSystem.phaseFiltering."


def cartesian(places):
    latitude, longitude, depth = np.asarray(places, float).T
    latitude, longitude = np.radians(latitude), np.radians(longitude)
    unit = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
    return np.stack(unit, axis=-1) * (RADIUS_KM - depth)[..., None]


def geographic(centre, local_km):
    """Rows of east, north and depth about a centre, as latitude, longitude and depth."""
    up = cartesian([[*centre, 0]])[0] / RADIUS_KM
    east = np.array([-np.sin(np.radians(centre[1])), np.cos(np.radians(centre[1])), 0])
    x, y, z = (up * RADIUS_KM + local_km[:, :1] * east + local_km[:, 1:2] * np.cross(up, east)).T
    return np.c_[np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x)), local_km[:, 2]]


def iso(start, seconds, unit):
    nanos = np.rint(np.asarray(seconds) * 1e9).astype("timedelta64[ns]").astype(f"timedelta64[{unit}]")
    return np.char.add(np.datetime_as_string(np.datetime64(start, unit) + nanos), "Z")


@dataclass
class Scene:
    stations: pd.DataFrame
    events: pd.DataFrame
    picks: pd.DataFrame
    truth: pd.DataFrame

    @property
    def tables(self):
        return [self.stations, self.events, self.picks]

    def write(self, folder, **options):
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in zip(("station", "event", "phase"), self.tables, strict=True):
            table.to_csv(folder / f"{name}.csv", index=False, **options)
        return folder

    def write_dt_cc(self, pairs, *, noise_s=0.001, share=1.0, sign=1, path="dt.cc"):
        """Correlation times for pairs of ids, counted from the listed origin times."""
        random, truth = np.random.default_rng(5), self.truth.set_index("id")
        sites = cartesian(np.c_[self.stations[["latitude", "longitude"]], -self.stations.elevation / 1000])
        late_s = (
            pd.to_datetime(self.events.set_index("id").isotime) - pd.to_datetime(truth.isotime)
        ).dt.total_seconds()
        lines = []
        for a, b in pairs:
            first_km, second_km = np.linalg.norm(cartesian(truth.loc[[a, b], PLACE])[:, None] - sites, axis=2)
            lines.append(f"# {a} {b} 0")
            for wave, speed in SPEED.items():
                times_s = (first_km - second_km) / speed - late_s[a] + late_s[b] + random.normal(0, noise_s, len(sites))
                rows = zip(self.stations.stationCode, sign * times_s, strict=True)
                lines += [f"{code} {time_s:.6f} 0.9 {wave}" for code, time_s in rows if random.random() < share]
        Path(path).write_text("\n".join(lines) + "\n")
        return path

    def local_errors_km(self, events):
        """East, north and down, less the median of all."""
        true = self.truth.set_index("id").loc[events.id]
        off = events[PLACE].to_numpy() - true[PLACE].to_numpy()
        km = np.c_[off[:, 1] * 111.2 * np.cos(np.radians(true.latitude)), off[:, 0] * 111.2, off[:, 2]]
        return km - np.median(km, axis=0)

    def errors_m(self, events):
        """Each event's error as an Earth-centred vector, with the mean error taken off."""
        errors = cartesian(events[PLACE]) - cartesian(self.truth.set_index("id").loc[events.id, PLACE])
        return 1000 * (errors - errors.mean(axis=0))

    def error_m(self, events):
        return np.median(np.linalg.norm(self.errors_m(events), axis=1))


def make_scene(
    count=30,
    *,
    seed=1,
    stations=10,
    centre=(46.0, 7.0),
    depth_km=8.0,
    station_depth_km=-0.5,
    scale=1.0,
    noise_s=0.002,
    share_picked=1.0,
    clusters=1,
    start="2020-03-14T00:00:00",
    unit="us",
):
    """Clusters about 1 km wide and 12 km apart inside a ring of stations. `scale` multiplies lengths and times."""
    random = np.random.default_rng(seed)
    true_km = random.normal(0, 0.4, (count, 3)) + np.outer(np.arange(count) % clusters, [12, 0, 0]) + [0, 0, depth_km]
    error_km = random.normal(0, 0.2, (count, 3))
    angle = 2 * np.pi * (np.arange(stations) + random.uniform(0, 0.5, stations)) / stations
    ring_km = np.c_[np.sin(angle), np.cos(angle)] * random.permutation(np.linspace(4, 30, stations))[:, None]
    station_km = np.c_[
        ring_km + np.array([6 * (clusters - 1), 0]), station_depth_km + random.uniform(-0.4, 0.4, stations)
    ]
    true, begin, site = (
        geographic(centre, km * scale) for km in (true_km, true_km + error_km - error_km.mean(0), station_km)
    )
    origin_s, ids = 100.0 * np.arange(count), np.arange(1, count + 1)

    def events(places, times_s):
        return pd.DataFrame(
            {"id": ids, "isotime": iso(start, times_s, unit), **dict(zip(PLACE, places.T, strict=True))}
        )

    event, station, wave = np.nonzero(random.random((count, stations, 2)) < share_picked)
    travel_s = np.linalg.norm(cartesian(true)[event] - cartesian(site)[station], axis=1) / np.where(
        wave, SPEED["S"], SPEED["P"]
    )
    travel_s += random.normal(0, noise_s * scale, len(event))
    codes = np.array([f"ST{n:02}" for n in range(stations)])
    return Scene(
        pd.DataFrame(
            {
                "latitude": site[:, 0],
                "longitude": site[:, 1],
                "elevation": -1000 * site[:, 2],
                "networkCode": "XX",
                "stationCode": codes,
                "locationCode": "",
            }
        ),
        events(begin, origin_s + random.normal(0, 0.03 * scale, count)).assign(magnitude=1.5),
        pd.DataFrame(
            {
                "eventId": ids[event],
                "isotime": iso(start, origin_s[event] + travel_s, unit),
                "lowerUncertainty": 0.02,
                "upperUncertainty": 0.04,
                "type": np.where(wave, "S", "P"),
                "networkCode": "XX",
                "stationCode": codes[station],
                "locationCode": "",
                "channelCode": np.where(wave, "HHN", "HHZ"),
            }
        ),
        events(true, origin_s),
    )


def later(times, seconds):
    """ISO times moved by some seconds."""
    return (pd.to_datetime(times) + pd.to_timedelta(seconds, "s")).dt.strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def apart_m(first, second):
    """The distance between the same events in two tables."""
    first, second = first.set_index("id"), second.set_index("id")
    both = first.index.intersection(second.index)
    return 1000 * np.linalg.norm(cartesian(first.loc[both, PLACE]) - cartesian(second.loc[both, PLACE]), axis=1)
