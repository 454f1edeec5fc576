"""The scan of `detection.py` by EQcorrscan, with rtdd's filter, rate and windows. It runs in EQcorrscan's Python."""

import csv
import os
import sys
from pathlib import Path

import obspy
from eqcorrscan.core.match_filter import Template, Tribe
from eqcorrscan.utils.pre_processing import multi_process


def main() -> None:
    folder, cores = Path(sys.argv[1]), os.cpu_count()
    stream = multi_process(obspy.read(str(folder / "waves/*")), 2, 16, 4, 50, parallel=True, num_cores=cores)
    windows: dict[str, obspy.Stream] = {}
    with (folder / "phase.csv").open() as file:
        for pick in csv.DictReader(file):
            start = obspy.UTCDateTime(pick["isotime"]) - 0.2
            for trace in stream.select(station=pick["stationCode"], component="Z" if pick["type"] == "P" else "[NE]"):
                window = trace.slice(start, start + 3).copy()
                window.data = window.data[:125]
                windows.setdefault(pick["eventId"], obspy.Stream()).append(window)
    length_s = stream[0].stats.npts / 50
    tribe = Tribe([Template(f"t{name}", own, 2, 16, 50, 4, length_s, 0.2) for name, own in windows.items()])
    party = tribe.detect(stream, 10, "MAD", 2, pre_processed=True, cores=cores, overlap=None)
    print(len(party.decluster(2)), "events")


if __name__ == "__main__":
    main()
