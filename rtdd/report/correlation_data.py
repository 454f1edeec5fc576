"""Reading what a run has left of its correlations: the table of stations."""

from pathlib import Path

from rtdd.formats import results
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.sheet import Layout, Sheet

_COLUMNS = ("phaseType", "picks", "windows", "pairs", "measured", "accepted", "channels", "reason")
_SUMMARY = Layout("summary", ("networkCode", "stationCode"), ("locationCode", *_COLUMNS), {})


def station_rows(folder: Path) -> list[tuple[str, ...]]:
    """The station's name and then `_COLUMNS`, as text, for each row of `xcorr-summary.csv`."""
    if not (path := folder / results.CORRELATION_SUMMARY).is_file():
        return []
    cells = Sheet.open(path, _SUMMARY).read()
    names = map(triplet.read_station_codes(cells).name, range(len(cells)))
    return sorted(zip(names, *(cells.labels[name].tolist() for name in _COLUMNS), strict=True))
