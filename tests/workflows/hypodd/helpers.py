from pathlib import Path

import numpy as np
import pandas as pd

from tests.scenes import PLACE, SPEED

CONTROL = {
    "version": "hypoDD_2",
    "cc": "",
    "ct": "dt.ct",
    "events": "event.sel",
    "stations": "station.sel",
    "outputs": "\n\nhypoDD.sta\nhypoDD.res\nhypoDD.src",
    "data": "2 3 -999",
    "clustering": "0 8 -999 -999 -999",
    "solution": "2 2 1 2",
    "sets": "3 -9 -9 -9 -9 1 0.5 -9 -9 2\n3 -9 -9 -9 -9 1 0.5 6 5 2",
    "model": f"5\n0\n{SPEED['P']}\n{SPEED['P'] / SPEED['S']}",
    "cid": "0",
}


def write_control(**changes):
    Path("hypoDD.inp").write_text("\n".join((CONTROL | changes).values()) + "\n")
    return "hypoDD.inp"


def write_inputs(scene):
    """station.dat, phase.dat and ph2dt.inp, with no help from rtdd."""
    scene.stations[["stationCode", "latitude", "longitude", "elevation"]].to_csv(
        "station.dat", sep=" ", header=False, index=False
    )
    lines = []
    for event in scene.events.itertuples():
        origin, picks = pd.Timestamp(event.isotime).round("10ms"), scene.picks[scene.picks.eventId == event.id]
        lines.append(
            f"# {origin:%Y %m %d %H %M %S.%f} {event.latitude} {event.longitude} {event.depth} 1.5 0 0 0 {event.id}"
        )
        times_s = (pd.to_datetime(picks.isotime) - origin).dt.total_seconds()
        lines += [
            f"{station} {time_s:.6f} 1 {phase}"
            for station, time_s, phase in zip(picks.stationCode, times_s, picks.type, strict=True)
        ]
    Path("phase.dat").write_text("\n".join(lines) + "\n")
    Path("ph2dt.inp").write_text("station.dat\nphase.dat\n0 500 5 10 8 8 50\n")


def table(path):
    return pd.read_csv(path, sep=r"\s+", header=None)


def located(path="hypoDD.reloc"):
    return table(path).rename(columns=dict(enumerate(["id", *PLACE])))


def links(path):
    """Each line of a dt.ct with its pair's ids."""
    found = []
    for words in map(str.split, Path(path).read_text().splitlines()):
        if words[0] == "#":
            pair = tuple(words[1:3])
        else:
            found.append((*pair, words[0], *map(float, words[1:-1]), words[-1]))
    return found


def iterations(screen):
    """The rows of the table whose step was taken."""
    rows = [line.split() for line in screen.splitlines() if line[:2].strip().isdigit() and line[2:5].strip().isdigit()]
    return np.array(rows, float)
