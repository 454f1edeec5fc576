"""Finding hypoDD and pyrtdd, and giving them the same work as rtdd: 40 neighbours within 5 km, 20 iterations."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Cost, FailedError, last_words, timed

import rtdd

_PH2DT = "station.dat\nphase.dat\n0 200 5 40 8 8 60\n"
_HYPODD = """hypoDD_2

dt.ct
event.sel
station.sel
hypoDD.loc
hypoDD.reloc



2 3 500
0 8 -999 -999 -999
2 2 0 3
6 -999 -999 -999 -999 1.0 0.5 -999 -999 100
7 -999 -999 -999 -999 1.0 0.5 8 -999 100
7 -999 -999 -999 -999 1.0 0.5 5 -999 100
0
2 {ratio:.5f}
0.0 100.0
{vp} {below}
0
"""
_PYRTDD = """
import sys
from pyrtdd import hdd
vp, vs, *files = sys.argv[1:]
relocator = hdd.DD(hdd.Catalog(*files), hdd.Config(), hdd.Homogeneous(float(vp), float(vs)))
pairing = hdd.ClusteringOptions()
pairing.minNumNeigh, pairing.numEllipsoids = 4, 0
result = relocator.relocateMultiEvents(relocator.findClusters(pairing), hdd.SolverOptions())
result.writeToFile("reloc-station.csv", "reloc-event.csv", "reloc-phase.csv")
"""


def find_hypodd(folder: Path | None) -> Path | None:
    """The folder of the compiled `ph2dt` and `hypoDD`. A script of that name is not the original."""
    programs = [shutil.which(name, path=folder) for name in ("ph2dt", "hypoDD")]
    if all(program and not Path(program).read_bytes().startswith(b"#!") for program in programs):
        return Path(str(programs[0])).absolute().parent
    return None


def has_pyrtdd(python: Path) -> bool:
    return subprocess.run([python, "-c", "import pyrtdd.hdd"], capture_output=True).returncode == 0


def run_pyrtdd(python: Path, catalog: Path, velocities: tuple[float, float], folder: Path) -> Cost:
    files = [catalog / f"{kind}.csv" for kind in ("station", "event", "phase")]
    return timed([python, "-c", _PYRTDD, *map(str, velocities), *files], folder)


def run_hypodd(programs: Path, catalog: Path, velocities: tuple[float, float], folder: Path) -> Cost:
    """Times ph2dt and hypoDD, and leaves their result as `reloc-event.csv`."""
    folder.mkdir(parents=True)
    tables, (vp, vs) = rtdd.read_catalog(catalog), velocities
    _write_phases(tables, folder)
    (folder / "ph2dt.inp").write_text(_PH2DT)
    (folder / "hypoDD.inp").write_text(_HYPODD.format(ratio=vp / vs, vp=vp, below=vp + 0.01))
    cost = timed([programs / "ph2dt", "ph2dt.inp"], folder) + timed([programs / "hypoDD", "hypoDD.inp"], folder)
    result = folder / "hypoDD.reloc"
    if not result.exists() or not result.stat().st_size:  # it exits with 0 when its arrays are too small
        raise FailedError(f"hypoDD wrote no result: {last_words(folder)}")
    located = pd.read_csv(result, sep=r"\s+", header=None)
    events = tables.events.iloc[located[0] - 1].copy()
    events[["latitude", "longitude", "depth"]] = located[[1, 2, 3]].to_numpy()
    events.to_csv(folder / "reloc-event.csv", index=False)
    return cost


def _write_phases(catalog: rtdd.Catalog, folder: Path) -> None:
    codes = ["networkCode", "stationCode", "locationCode"]
    stations, events = catalog.stations, catalog.events.fillna({"magnitude": 0})
    stations["label"] = [f"S{number}" for number in range(len(stations))]
    stations[["label", "latitude", "longitude", "elevation"]].to_csv(
        folder / "station.dat", sep=" ", header=False, index=False
    )
    events["origin"], events["number"] = events.isotime.dt.round("10ms"), np.arange(len(events)) + 1
    picks = catalog.picks.merge(stations, on=codes).merge(events[["id", "origin"]], left_on="eventId", right_on="id")
    times = (picks.isotime - picks.origin).dt.total_seconds().map("{:.3f}".format)
    lines = (picks.label + " " + times + " 1.0 " + picks.type.str[0] + "\n").groupby(picks.id).agg("".join)
    with (folder / "phase.dat").open("w") as file:
        for event in events.itertuples():
            place = f"{event.latitude} {event.longitude} {event.depth}"
            file.write(f"# {event.origin:%Y %m %d %H %M %S.%f} {place} {event.magnitude} 0 0 0 {event.number}\n")
            file.write(lines.get(event.id, ""))
