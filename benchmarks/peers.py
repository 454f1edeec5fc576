"""Finding hypoDD and pyrtdd, and giving them the same work as rtdd: 40 neighbours within 5 km, 20 iterations."""

import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import harness
from harness import Cost, FailedError, last_words, timed

import rtdd

Launcher = Callable[[str], list[str | Path]]
"""From the name of one of hypoDD's programs to the command that starts it."""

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
model, archive, *files = sys.argv[1:]
settings, parts, correlation = hdd.Config(), [hdd.Homogeneous(*map(float, model.split(",")))], []
if archive:
    from obspy import Inventory
    from obspy.clients.filesystem.sds import Client
    from pyrtdd.obspy.waveform import ObspyClientProxy
    parts.append(ObspyClientProxy(Client(archive), Inventory(), guess_zne=True))
    settings.wfFilter.filterStr = "bandpass;freqmin=2;freqmax=16;corners=2"
    chosen = hdd.XcorrOptions()
    chosen.enable, chosen.maxEvStaDist, chosen.maxInterEvDist = True, 60, 2
    chosen.phase[hdd.Catalog.Phase.Type.S].components = ["N"]
    correlation = [hdd.XCorrCache(), chosen]
relocator = hdd.DD(hdd.Catalog(*files), settings, *parts)
pairing = hdd.ClusteringOptions()
pairing.minNumNeigh, pairing.numEllipsoids = 4, 0
result = relocator.relocateMultiEvents(relocator.findClusters(pairing), *correlation, hdd.SolverOptions())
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


def pyrtdd_command(python: Path, catalog: Path, model: str, archive: Path | str = "") -> list[str | Path]:
    return [python, "-c", _PYRTDD, model, archive, *(catalog / f"{kind}.csv" for kind in ("station", "event", "phase"))]


def originals(programs: Path) -> Launcher:
    return lambda name: [programs / name]


def ours(name: str) -> list[str | Path]:
    return harness.rtdd(name)


def run_hypodd(launch: Launcher, catalog: Path, velocities: tuple[float, float], folder: Path) -> Cost:
    """Times ph2dt and hypoDD, and leaves their result as `reloc-event.csv`."""
    tables, (vp, vs) = rtdd.read_catalog(catalog), velocities
    unweighted = tables.picks.drop(columns=["lowerUncertainty", "upperUncertainty"])
    rtdd.read_catalog([tables.stations, tables.events, unweighted]).write(folder / "csv")
    timed(harness.rtdd("convert", "csv", "--to", "hypodd", "--output", "."), folder)
    (folder / "ph2dt.inp").write_text(_PH2DT)
    (folder / "hypoDD.inp").write_text(_HYPODD.format(ratio=vp / vs, vp=vp, below=vp + 0.01))
    cost = timed([*launch("ph2dt"), "ph2dt.inp"], folder) + timed([*launch("hypoDD"), "hypoDD.inp"], folder)
    keep_result(folder, "hypoDD.reloc")
    return cost


def keep_result(folder: Path, name: str) -> Path:
    if not (folder / name).exists() or not (folder / name).stat().st_size:  # hypoDD exits with 0 when it gives up
        raise FailedError(f"hypoDD wrote no result: {last_words(folder)}")
    timed(harness.rtdd("convert", name, "--to", "csv", "--output", "reloc-event.csv"), folder)
    return folder / "reloc-event.csv"
