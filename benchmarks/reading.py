"""Reading other programs' catalogs: beside the triplet, against size, and beside ObsPy."""

import argparse
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import Cost, FailedError, rtdd, timed

from rtdd.catalog.tables import Catalog
from rtdd.formats.models import layers
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.support.arrays import rows_by_group
from rtdd.workflows.demo.sequence import make_sequence

# Each process fails unless it has read all the events and picks, and leaves the time that the reading alone took.
_RTDD = """
import sys, time
from pathlib import Path
from rtdd.formats import registry
from rtdd.support import parallel
from rtdd.workflows.inputs import sources
begin = time.perf_counter()
with parallel.threads(None):
    catalog = sources.read_catalog(registry.find_in(Path(sys.argv[1])))
print(time.perf_counter() - begin, file=open("reading.txt", "a"))
assert (found := [len(catalog.events), len(catalog.picks)]) == list(map(int, sys.argv[2:])), f"read {found}"
"""
_OBSPY = """
import sys, time, obspy
begin = time.perf_counter()
catalog = obspy.read_events(sys.argv[1], sys.argv[2])
print(time.perf_counter() - begin, file=open("reading.txt", "a"))
found = [len(catalog), sum(len(event.picks) for event in catalog)]
assert found == list(map(int, sys.argv[3:])), f"read {found}"
"""
_HYP_EVENT = """\
NLLOC "./loc/{id}" "LOCATED" "Location completed."
SIGNATURE "rtdd   NLLoc:v7.00.16(17Apr2023)   run:01Jan2024 00h00m00"
COMMENT "Synthetic"
GRID  201 201 106  -100 -100 -5  1 1 1 PROB_DENSITY
HYPOCENTER  x 0 y 0 z {depth:.4f}  OT {second}  ix -1 iy -1 iz -1
GEOGRAPHIC  OT {date}  {clock}  Lat {latitude:.6f} Long {longitude:.6f} Depth {depth:.6f}
QUALITY  Pmax 1 MFmin 1 MFmax 2 RMS 0.05 Nphs {count} Gap 90 Dist 5 Mamp -9.90 0 Mdur -9.90 0
STATISTICS  ExpectX 0 Y 0 Z {depth:.4f}  CovXX 1 XY 0 XZ 0 YY 1 YZ 0 ZZ 1 EllAz1  0 Dip1  0 Len1  1 Az2  90 Dip2  0\
 Len2  1 Len3  1
STAT_GEOG  ExpectLat {latitude:.6f} Long {longitude:.6f} Depth {depth:.6f}
TRANSFORM  SIMPLE LatOrig {latitude:.6f}  LongOrig {longitude:.6f}  RotCW 0.000000
QML_OriginQuality  assocPhCt {count}  usedPhCt {count}  assocStaCt -1  usedStaCt {count}  depthPhCt -1  stdErr 0.05\
  azGap 90  secAzGap 120  gtLevel -  minDist 5 maxDist 50 medDist 20
QML_OriginUncertainty  horUnc -1  minHorUnc 1  maxHorUnc 1  azMaxHorUnc 0
PHASE ID Ins Cmp On Pha  FM Date     HrMn   Sec     Err  ErrMag    Coda      Amp       Per  >   TTpred    Res\
       Weight    StaLoc(X  Y         Z)        SDist    SAzim  RAz  RDip RQual    Tcorr
"""
_HYP_REST = (
    "GAU  2.00e-02 -1.00e+00 -1.00e+00 -1.00e+00 >    3.0000    0.0100    1.0000   10.0000   10.0000   -0.1000"
    "   14.1421  45.00  45.0 120.0  9     0.0000"
)

Pick = tuple[str, str, str, str, float]
"""Network, station, phase, time in ISO 8601, and travel time in s."""
Event = tuple[int, str, float, float, float, float, list[Pick]]
"""Number, time, latitude, longitude, depth in km, magnitude and picks."""


def events_of(catalog: Catalog) -> Iterator[Event]:
    events, picks, travel_s = catalog.events, catalog.picks, catalog.travel_times_s()
    codes = catalog.stations.codes[picks.station]
    columns = [column.to_array() for column in (codes.network, codes.station, picks.phase)]
    origins, arrivals = (table.time.to_datetime64().astype("M8[us]") for table in (events, picks))
    for row, own in enumerate(rows_by_group(picks.event, len(events))):
        values = (*(column[own] for column in columns), arrivals[own].astype(str), travel_s[own])
        latitude, longitude, depth_km = events.place[row].tolist()
        listed = list(zip(*(column.tolist() for column in values), strict=True))
        yield row + 1, str(origins[row]), latitude, longitude, depth_km, float(events.magnitude[row]), listed


def save(path: Path, lines: Iterable[str], header: str = "") -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w") as file:
        file.write(header)
        file.writelines(lines)


def save_stations(path: Path, catalog: Catalog, line: str, header: str = "") -> None:
    stations = catalog.stations
    rows = zip(stations.codes.network.tolist(), stations.codes.station.tolist(), stations.place.tolist(), strict=True)
    lines = (
        line.format(net=net, sta=sta, lat=lat, lon=lon, km=-depth_km, m=-1000 * depth_km)
        for net, sta, (lat, lon, depth_km) in rows
    )
    save(path, lines, header)


def write_triplet(folder: Path, catalog: Catalog) -> None:
    with Output(folder) as output:
        triplet.write(output, catalog)


def write_gamma(folder: Path, catalog: Catalog) -> None:
    header = "station_id,longitude,latitude,elevation_m\n"
    save_stations(folder / "stations.csv", catalog, "{net}.{sta}..HH,{lon:.5f},{lat:.5f},{m:.1f}\n", header)
    events = (",".join(map(str, event[:-1])) + ",25.0\n" for event in events_of(catalog))
    save(folder / "gamma_events.csv", events, "event_index,time,latitude,longitude,depth_km,magnitude,gamma_score\n")
    picks = (
        f"{net}.{sta}..HH,{time[:-3]},{1 / (1 + travel_s / 20):.3f},{phase},{number},{travel_s / 40:.6f}\n"
        for number, *_, own in events_of(catalog)
        for net, sta, phase, time, travel_s in own
    )
    save(folder / "gamma_picks.csv", picks, "station_id,phase_time,phase_score,phase_type,event_index,gamma_score\n")


def write_real(folder: Path, catalog: Catalog) -> None:
    """As the days of many runs in one file, each with its numbers from 1."""

    def lines() -> Iterator[str]:
        day, number = "", 0
        for _, time, latitude, longitude, depth_km, magnitude, picks in events_of(catalog):
            day, number = time[:10], number * (day == time[:10]) + 1
            seconds = 3600 * int(time[11:13]) + 60 * int(time[14:16]) + float(time[17:])
            yield (
                f"{number:5d}   {day.replace('-', ' ')} {time[11:23]} {seconds:12.3f}  0.1000 {latitude:7.4f}"
                f" {longitude:8.4f} {depth_km:6.2f} {magnitude:6.3f} 0.100   0   0 {len(picks):3d}   0  90.00\n"
            )
            for net, sta, phase, _, travel_s in picks:
                yield (
                    f"{net:>5} {sta:>8} {phase:>5} {seconds + travel_s:12.4f} {travel_s:9.4f} 1.00e-02  0.0100"
                    f" {1 / (1 + travel_s / 20):8.4f}  45.0000\n"
                )

    save_stations(folder / "station.dat", catalog, "{lon:.4f} {lat:.4f} {net} {sta} HHZ {km:.3f}\n")
    save(folder / "phase_sel.txt", lines())


def write_pal(folder: Path, catalog: Catalog) -> None:
    def lines() -> Iterator[str]:
        for number, time, latitude, longitude, depth_km, magnitude, picks in events_of(catalog):
            compact = time[:22].translate(dict.fromkeys(b"-T:"))
            yield f"{compact},{latitude:.4f},{longitude:.4f},{depth_km:.1f},{magnitude:.2f},{number}\n"
            times = {(f"{net}.{sta}", phase): f"{time}Z" for net, sta, phase, time, _ in picks}
            for code in dict.fromkeys(code for code, _ in times):
                yield f"{code},{times.get((code, 'P'), -1)},{times.get((code, 'S'), -1)},1.2345678901234567e-07,12.5\n"

    save_stations(folder / "stations.sta", catalog, "{net}.{sta},{lat:.4f},{lon:.4f},{m:.1f},1.0\n")
    save(folder / "located_full.pha", lines())


def write_hyp(folder: Path, catalog: Catalog) -> Path:
    def lines() -> Iterator[str]:
        for number, time, latitude, longitude, depth_km, _, picks in events_of(catalog):
            moment = {"date": time[:10].replace("-", " "), "clock": time[11:].replace(":", " "), "second": time[17:]}
            yield _HYP_EVENT.format(
                id=number, latitude=latitude, longitude=longitude, depth=depth_km, count=len(picks), **moment
            )
            for _, sta, phase, time, _ in picks:
                minute = time[:16].translate(dict.fromkeys(b"-:")).replace("T", " ")
                yield f"{sta:<6} ?    HHZ  ? {phase:<6} ? {minute} {float(time[17:]):9.4f} {_HYP_REST}\n"
            yield "END_PHASE\nEND_NLLOC\n\n"

    save_stations(folder / "stations.in", catalog, "GTSRCE {sta} LATLON {lat:.5f} {lon:.5f} 0 {km:.3f}\n")
    save(path := folder / "located.hyp", lines())
    return path


def write_nordic(folder: Path, catalog: Catalog) -> Path:
    write_triplet(source := folder.with_name("source"), catalog)
    timed(rtdd("convert", source, "--to", "nordic", "--output", folder), source.with_name("converting"))
    return max(folder.iterdir(), key=lambda path: path.stat().st_size)


def reading(script: str, path: Path, catalog: Catalog, repeats: int, *arguments: str) -> tuple[Cost, float]:
    """The whole process, and the seconds of its reading alone. Both are medians."""
    command = [sys.executable, "-c", script, str(path), *arguments, str(len(catalog.events)), str(len(catalog.picks))]
    with tempfile.TemporaryDirectory() as name:
        cost = timed(command, Path(name), repeats)
        return cost, float(np.median(np.loadtxt(Path(name) / "reading.txt")))


def made(count: int) -> Catalog:
    """Without the outliers that come before their origin time, which a conversion would leave out."""
    catalog = make_sequence(count, layers.parse_homogeneous("5.8,3.36", "model"), 1).catalog
    return replace(catalog, picks=catalog.picks[catalog.travel_times_s() > 0])


def beside_triplet(work: Path, count: int, repeats: int) -> None:
    catalogs, first = (made(count // 10), made(count)), None
    print(f"{count:,} events and {len(catalogs[1].picks):,} picks; the growth is from a tenth of the events")
    print(f"{'':16}{'whole process':>26}{'reading alone':>36}")
    print(f"{'':10}{'MB':>6}" + f"{'seconds':>12}{'/ triplet':>10}{'growth':>9}" * 2)
    for name, write in {"triplet": write_triplet, "GaMMA": write_gamma, "REAL": write_real, "PAL": write_pal}.items():
        seconds: list[tuple[float, float]] = []
        for catalog in catalogs:
            write(folder := work / name / str(len(catalog.events)), catalog)
            if not seconds:
                reading(_RTDD, folder, catalog, 1)  # compiles the kernels
            cost, alone_s = reading(_RTDD, folder, catalog, repeats)
            seconds.append((cost.seconds, alone_s))
        first = first or seconds[1]
        figures = (
            f"{full:>12.2f}{full / base:>10.2f}{full / tenth:>9.1f}"
            for tenth, full, base in zip(*seconds, first, strict=True)
        )
        print(f"{name:10}{cost.megabytes:>6.0f}{''.join(figures)}", flush=True)


def beside_obspy(work: Path, count: int, repeats: int) -> bool:
    """Returns whether all the programs did their work."""
    catalog, complete = made(count), True
    print(f"\n{count:,} events and {len(catalog.picks):,} picks")
    print(f"{'':10}{'whole process':>26}{'reading alone':>30}")
    print(f"{'':10}" + f"{'rtdd s':>12}{'ObsPy s':>9}{'ratio':>9}" * 2)
    for name, obspy_name, write in (("Nordic", "NORDIC", write_nordic), (".hyp", "NLLOC_HYP", write_hyp)):
        try:
            path = write(folder := work / obspy_name / "catalog", catalog)
            theirs, their_s = reading(_OBSPY, path, catalog, 1, obspy_name)
            reading(_RTDD, folder, catalog, 1)  # compiles the kernels
            ours, our_s = reading(_RTDD, folder, catalog, repeats)
        except FailedError as error:
            complete = False
            print(f"{name:10}{error}")
            continue
        pairs = (ours.seconds, theirs.seconds), (our_s, their_s)
        print(f"{name:10}" + "".join(f"{a:>12.2f}{b:>9.2f}{b / a:>9.1f}" for a, b in pairs), flush=True)
    return complete


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100_000, help="beside the triplet; 0 leaves that part out")
    parser.add_argument("--obspy-events", type=int, default=5_000, help="beside ObsPy; 0 leaves that part out")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if options.events:
            beside_triplet(Path(name), options.events, options.repeats)
        if options.obspy_events and not beside_obspy(Path(name), options.obspy_events, options.repeats):
            sys.exit(1)


if __name__ == "__main__":
    main()
