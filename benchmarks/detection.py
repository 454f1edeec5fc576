"""Time a scan of 30 channels at 100 Hz with 30 templates beside EQcorrscan, and count what a day of noise gives."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
from harness import last_words, rtdd, timed

from rtdd.formats.models import layers
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.workflows.demo.sequence import make_sequence

START, TEMPLATES, STATIONS = obspy.UTCDateTime("2024-03-01"), 30, 10


def make_day(folder: Path, hours: int) -> None:
    """White noise, and a burst of its own at each pick: every detection but the templates' is false."""
    catalog = make_sequence(TEMPLATES, layers.parse_homogeneous("5.8,3.36", "model"), 1).catalog
    with Output(folder) as output:
        triplet.write(output, replace(catalog, stations=catalog.stations[:STATIONS], picks=catalog.picks[:0]))
    events, stations = (pd.read_csv(folder / f"{name}.csv") for name in ("event", "station"))
    random, origin_s, picks = np.random.default_rng(1), (np.arange(TEMPLATES) + 0.5) * hours * 3600 / TEMPLATES, []
    events.assign(isotime=[str(START + at) for at in origin_s]).to_csv(folder / "event.csv", index=False)
    (folder / "waves").mkdir()
    for site in stations.itertuples():
        travel_s = random.uniform(2, 5, TEMPLATES)
        for letter in "ZNE":
            data = 100 * random.standard_normal(hours * 360_000, np.float32)
            for event, at_s in zip(events.id, origin_s + travel_s * (1 if letter == "Z" else 1.73), strict=True):
                data[int(100 * at_s) :][:300] += random.normal(0, 3000, 300) * np.exp(-np.arange(300) / 100)
                row = (event, str(START + at_s), "SP"[letter == "Z"], site.networkCode, site.stationCode, f"HH{letter}")
                picks += [row] * (letter != "E")
            header = {"network": site.networkCode, "station": site.stationCode, "channel": f"HH{letter}"}
            trace = obspy.Trace(data.astype(np.int32), header | {"sampling_rate": 100, "starttime": START})
            trace.write(folder / "waves" / trace.id, "MSEED")
    columns = ["eventId", "isotime", "type", "networkCode", "stationCode", "channelCode"]
    pd.DataFrame(picks, columns=columns).to_csv(folder / "phase.csv", index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--eqcorrscan", type=Path, metavar="PYTHON", help="a Python that has EQcorrscan")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        make_day(folder := Path(name), options.hours)
        span = ("--begin", str(START), "--end", str(START + 3600 * options.hours))
        ours = timed(rtdd("detect", "--templates", ".", "-I", "waves", *span, "--output-dir", "out"), folder)
        found = pd.read_csv(folder / "out/detections.csv")
        print(
            f"rtdd: {ours.seconds:.1f} s, {ours.megabytes:.0f} MB; {found.catalogEvent.count()} templates find", end=" "
        )
        print(f"themselves, and {found.catalogEvent.isna().sum()} detections are false", flush=True)
        if options.eqcorrscan:
            script = Path(__file__).absolute().with_name("eqcorrscan_run.py")
            peer = timed([options.eqcorrscan.absolute(), script, folder], folder / "peer")
            print(f"EQcorrscan: {peer.seconds:.1f} s, {peer.megabytes:.0f} MB; {last_words(folder / 'peer')}")
            print(f"rtdd is {peer.seconds / ours.seconds:.1f} times as fast")


if __name__ == "__main__":
    main()
