"""ncsn2pha and hista2ddsta, which turn Hypoinverse's files into hypoDD's."""

from pathlib import Path

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.formats.hypodd import phases
from rtdd.formats.hypodd.stations import LABEL_WIDTH
from rtdd.formats.locators import hypoinverse
from rtdd.formats.output import Output
from rtdd.formats.text.render import Numbers, aligned, padded
from rtdd.support.errors import counted
from rtdd.support.text import read_utf8


def archive_to_phases(archive: Path, target: Path, hawaii: bool) -> str:
    """Write a Hypoinverse archive as a phase file, and return a line that says how much was written."""
    phase_file, _ = hypoinverse.read_archive(read_utf8(archive), str(archive), hawaii)
    with Output(target.parent, [archive]) as output:
        output.pieces(target.name, phases.text(phase_file))
    return (
        f"Wrote {counted(len(phase_file.listed), 'event')} and {counted(len(phase_file.readings), 'pick')} to {target}"
    )


def station_lines(data: bytes, source: str) -> str:
    """The text of `station.dat` for a Hypoinverse station file. Like the original's, it has no elevations."""
    stations = hypoinverse.read_stations(data, source)
    labels = padded(
        Labels.of(map(str.__add__, stations.codes.network.tolist(), stations.codes.station.tolist())), LABEL_WIDTH
    )
    # The original's single precision, so that the last digits are its own too; that is within a metre.
    latitude, longitude = stations.place[:, :2].astype(np.float32).T
    return b"".join(map(bytes, aligned([labels, Numbers(latitude, 6, 10), Numbers(longitude, 6, 11)]))).decode()
