"""Reading what a report shows from a folder of results: rtdd's, scrtdd's or hypoDD's."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rtdd import geometry
from rtdd.catalog.tables import Events, StationCodes
from rtdd.formats import results
from rtdd.formats.hypodd import results as hypodd
from rtdd.formats.hypodd.maps import Maps
from rtdd.formats.registry import read_stations
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.sheet import Layout, Sheet
from rtdd.inversion.medians import group_medians
from rtdd.report import correlation_data, model_data
from rtdd.report.projection import LocalProjection
from rtdd.support.arrays import Floats, Ints, Mask
from rtdd.support.errors import InputError
from rtdd.support.text import read_utf8
from rtdd.workflows.results.run_record import residual_record
from rtdd.workflows.results.writing import NOT_RELOCATED

ABSOLUTE_ERRORS = ("absoluteErrorHorizontal", "absoluteErrorDepth")

_IDS = Layout("event", ("id",), (), {})
_REASONS = Layout("reasons", ("id", "reason"), (), {})
_RESIDUALS = Layout("phase", ("networkCode", "stationCode", "type"), ("locationCode",), {})


@dataclass(frozen=True)
class ReportData:
    """The relocated events, and whatever else their folder tells. What it does not tell is None or empty."""

    name: str
    events: Events
    """The relocated ones."""
    figures: dict[str, Floats]
    """Their further columns, under the names of `reloc-event.csv`."""
    start: Floats | None = None
    """Their starting latitudes, longitudes and depths in km."""
    station_names: list[str] = field(default_factory=list)
    station_places: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    reasons: dict[str, int] = field(default_factory=dict)
    """How many events were not relocated, for each reason."""
    record: dict[str, Any] = field(default_factory=dict)
    """The run's record, as `workflows.results.run_record` makes it, or a part of that."""
    by_station: dict[str, Any] | None = None
    """A `title`, the stations' `names`, and `series` of residuals in s."""
    solved_model: model_data.ModelData | None = None
    correlations: list[tuple[str, ...]] = field(default_factory=list)
    """For each station and wave, a row of `correlation_data.station_rows`."""
    waveforms: list[dict[str, Any]] = field(default_factory=list)
    """The panels of `workflows.xcorr.gallery`."""

    @cached_property
    def projection(self) -> LocalProjection:
        """The projection for maps and sections, centred on the relocated events."""
        return LocalProjection.about(self.events.place)

    @cached_property
    def network_projection(self) -> LocalProjection:
        """The projection for a solved model, whose unit suits its stations too."""
        assert self.solved_model is not None
        return LocalProjection.about(np.vstack([self.events.place, self.solved_model.station_places]))

    @cached_property
    def cluster(self) -> Ints:
        """Each event's cluster number; 1 where the files give none."""
        return np.nan_to_num(self.figures.get("cluster", np.ones(len(self.events))), nan=1).astype(np.int64)

    @cached_property
    def errors_km(self) -> Floats | None:
        """Each event's errors east, north and in depth, or None if the files give none."""
        return (
            np.column_stack([self.figures[name] for name in results.ERRORS])
            if set(results.ERRORS) <= self.figures.keys()
            else None
        )

    @cached_property
    def shifts_km(self) -> Floats | None:
        """How far each event moved east, north and down from its start, or None if the starts are unknown."""
        return None if self.start is None else geometry.offsets_km(self.start, self.events.place)

    @cached_property
    def in_largest_cluster(self) -> Mask:
        """Which events belong to the cluster that has the most."""
        return self.cluster == np.bincount(self.cluster).argmax()

    @cached_property
    def strike(self) -> float:
        """The azimuth of the largest cluster's long axis, in degrees from north."""
        return self.projection.trend(self.events.place[self.in_largest_cluster])


def read(folder: Path) -> ReportData:
    """Read a folder that holds `reloc-event.csv` or a hypoDD `.reloc` file. Raises InputError for any other."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    if (folder / "reloc-event.csv").is_file():
        return _from_csv(folder)
    if relocated := sorted(folder.glob("*.reloc"), key=lambda path: path.name != "hypoDD.reloc"):
        return _from_hypodd(relocated[0])
    raise InputError(f"{folder}: found no result, expected reloc-event.csv or hypoDD.reloc")


def _first(folder: Path, *patterns: str) -> Path | None:
    return next((path for pattern in patterns for path in sorted(folder.glob(pattern)) if path.stat().st_size), None)


def _with_start(found: ReportData, start: Events) -> ReportData:
    """Add the starting places, unless they lack one of the events: then they are those of another run."""
    row = found.events.id.rows_in(start.id)
    if (row < 0).any():
        return found
    lost = len(start) - len(row) - sum(found.reasons.values())
    return replace(
        found, start=start.place[row], reasons=found.reasons | ({"the files do not say why": lost} if lost > 0 else {})
    )


def _from_csv(folder: Path) -> ReportData:
    found = ReportData(
        folder.resolve().name,
        *results.read_events(folder / "reloc-event.csv"),
        record=results.read_record(folder / results.RECORD),
    )
    found = replace(found, solved_model=model_data.read(folder, found.record))
    if found.record.get("correlation"):  # otherwise such files are an earlier run's
        found = replace(found, correlations=correlation_data.station_rows(folder))
    if found.record.get("waveforms"):
        found = replace(found, waveforms=results.read_panels(folder))
    found.figures.update(results.read_figures(folder / "reloc-event.csv", _IDS, ABSOLUTE_ERRORS)[1])
    if path := _first(folder, NOT_RELOCATED):
        found = replace(
            found, reasons=dict(Counter(Sheet.open(path, _REASONS).read().labels["reason"].tolist()).most_common())
        )
    if path := _first(folder, results.START, "input-event.csv", "event.csv"):
        found = _with_start(found, triplet.read_events(path))
    used: StationCodes | None = None
    if path := _first(folder, "reloc-phase.csv"):
        used, by_station = _station_residuals(path)
        found = replace(found, by_station=by_station)
    if path := _first(folder, "reloc-station.csv", "reloc-stations.csv", "input-station.csv", "station.csv"):
        stations = read_stations(path)
        stations = stations if used is None else stations[stations.codes.rows_in(used) >= 0]
        found = replace(
            found,
            station_names=[stations.codes.name(row) for row in range(len(stations))],
            station_places=stations.place,
        )
    return found


def _station_residuals(path: Path) -> tuple[StationCodes, dict[str, Any] | None]:
    """The stations that have picks, and the median of each one's final residuals for P and for S."""
    cells, figures = results.read_figures(path, _RESIDUALS, ("finalResidual",))
    codes = triplet.read_station_codes(cells)
    _, first, station = np.unique(codes.keys(), return_index=True, return_inverse=True)
    if "finalResidual" not in figures:
        return codes[first], None
    phase, used = cells.labels["type"], np.isfinite(figures["finalResidual"])
    is_s = phase.isin(name for name in phase.names if name[:1] in "Ss")
    medians = group_medians((2 * station + is_s)[used], figures["finalResidual"][used], 2 * len(first)).reshape(-1, 2)
    shown = np.isfinite(medians).any(axis=1)
    series = {"P": medians[shown, 0], "S": medians[shown, 1]}
    return codes[first], {
        "title": "Median travel-time residual",
        "names": [codes.name(row) for row in first[shown]],
        "series": series,
    }


def _from_hypodd(path: Path) -> ReportData:
    folder, maps = path.parent, Maps(path.parent)
    found = ReportData(
        folder.resolve().name,
        maps.events(hypodd.read_events(path, data := read_utf8(path))),
        {},
        record={"program": "hypoDD's files"},
    )
    table = _numbers(data, (7, 8, 9, -1))
    errors = {name: table[:, axis] / 1000 for axis, name in enumerate(results.ERRORS)} if table[:, :3].any() else {}
    found = replace(found, figures={"cluster": table[:, 3], **errors})
    if start := _first(folder, f"{path.stem}.loc", "*.loc"):
        found = _with_start(found, maps.events(hypodd.read_events(start, read_utf8(start))))
    if listed := _first(folder, f"{path.stem}.sta"):
        found = _with_hypodd_stations(found, read_utf8(listed))
    if residuals := _first(folder, f"{path.stem}.res"):
        lines = read_utf8(residuals).splitlines()
        table = (
            _numbers(b"\n".join(line for line in lines[:: len(lines) // 50_000 + 1] if b"RES" not in line), (6, 8))
            / 1000
        )
        if np.isfinite(table).all(axis=1).any():
            found.record.update(results.json_ready(residual_record([None, table[:, 1]], [None, table[:, 0]])))
    return found


def _with_hypodd_stations(found: ReportData, data: bytes) -> ReportData:
    """A station has a line for each cluster; that with most data is taken."""
    names, table = (
        [line.split()[0].decode() for line in data.splitlines() if line.strip()],
        _numbers(data, (1, 2, 5, 6, 7, 8, 9, 10)),
    )
    counts = np.column_stack([table[:, 2:4].sum(axis=1), table[:, 4:6].sum(axis=1)])
    rows = sorted({names[row]: row for row in np.argsort(counts.sum(axis=1)).tolist() if counts[row].any()}.values())
    rms_s = np.where(counts > 0, table[:, 6:], np.nan)[rows]
    shown = [names[row] for row in rows]
    by_station = {
        "title": "RMS of double differences",
        "names": shown,
        "series": {"picks": rms_s[:, 1], "correlations": rms_s[:, 0]},
    }
    return replace(
        found,
        station_names=shown,
        station_places=np.column_stack([table[rows, :2], np.zeros(len(rows))]),
        by_station=by_station,
    )


def _numbers(data: bytes, columns: tuple[int, ...]) -> Floats:
    """NaN where Fortran has written asterisks, or run two numbers together."""

    def number(words: list[bytes], at: int) -> float:
        try:
            return float(words[at])
        except (ValueError, IndexError):
            return np.nan

    return np.array(
        [[number(words, at) for at in columns] for words in map(bytes.split, data.splitlines()) if words]
    ).reshape(-1, len(columns))
