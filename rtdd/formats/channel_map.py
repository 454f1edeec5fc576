"""The channel map: a table in which the user says which recorded channels belong to a station of the catalog."""

import re
from pathlib import Path

from rtdd.formats.text.sheet import Layout, Sheet

LAYOUT = Layout("channel map", ("station", "channels"), (), {"channels": ("channel", "stream", "streams", "sensor")})

_CHANNELS = re.compile(r"([\w*-]*)\.([\w-]+)\.([\w*-]*)\.([\w*?]{0,3})")


def read(path: Path) -> dict[str, list[tuple[str, str, str, str]]]:
    """For each station's name, the network, station, location and band of its sensors, in order of preference.

    The list is empty for a station that is not to be correlated.
    """
    cells, sensors = Sheet.open(path, LAYOUT).read(), dict[str, list[tuple[str, str, str, str]]]()
    for row, (station, text) in enumerate(zip(*(cells.labels[name].tolist() for name in LAYOUT.required), strict=True)):
        if not station:
            raise cells.error(row, "station", "a station of the catalog, such as CH.SIMPL")
        listed = sensors.setdefault(station.strip("."), [])
        if match := _CHANNELS.fullmatch(text):
            band = match[4].replace("*", "???")[:2] if len(match[4]) > 1 or "*" in match[4] else ""
            listed.append((match[1], match[2], match[3].replace("--", ""), band))
        elif text.lower() != "none":
            raise cells.error(row, "channels", "NET.STA.LOC.CHA, such as CH.SIMPL..HH? or CH.SIMPL.*.HH?, or none")
    return sensors
