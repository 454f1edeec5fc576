"""hypoDD's outputs, in its columns. Each table has the rows of one cluster."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.tables import Events, Table
from rtdd.formats.hypodd import events
from rtdd.formats.hypodd.maps import Maps
from rtdd.formats.hypodd.stations import LABEL_WIDTH, StationList
from rtdd.formats.readers import EventReader, InputFile
from rtdd.formats.text import fortran_rows
from rtdd.formats.text.render import Column, Numbers, aligned, padded
from rtdd.support.arrays import Array, Floats

_LOCATED = (
    events.ID,
    *events.PLACE,
    *map(fortran_rows.skipped, ("X", "Y", "Z", "EX", "EY", "EZ")),
    *events.CALENDAR,
    fortran_rows.maybe_nan("MAG"),
)


@dataclass(frozen=True)
class Located(Table):
    """Events as a .loc or .reloc file lists them, with errors along x, y and z in m."""

    events: Events
    local_m: Floats
    """Rows of x, y and z from the cluster's origin."""
    error_m: Floats


@dataclass(frozen=True)
class DataUsage(Table):
    """How many differential times each event or station has, and how well they fit."""

    counts: Floats
    """Rows of correlated P and S, and picked P and S."""
    rms_s: Floats
    """Rows of correlations and picks; NaN for none."""


@dataclass(frozen=True)
class RayTable(Table):
    """The rays of a .src file, with a row for each event and station. Columns with two entries are for P and S."""

    events: Events
    stations: StationList
    range_km: Floats
    azimuth_deg: Floats
    time_s: Floats
    slowness: Floats
    """Over [ray, wave, axis]: east, north and down as the ray leaves the source, in s/km."""


def read_events(path: Path, data: bytes) -> Events:
    """The events of a .loc or .reloc file whose text is `data`."""
    return events.events_of(fortran_rows.scan(data, str(path), (), _LOCATED).rows)


def _fixed(table: Floats, decimals: int, width: int) -> list[Column]:
    return [Numbers(column, decimals, width) for column in table.T]


def _cluster(count: int, number: int) -> Column:
    return Numbers(np.full(count, number), 0, 3)


def located_text(located: Located, cluster: int, decimals: int, usage: DataUsage | None = None) -> Iterator[Array]:
    """The lines of a .loc or .reloc file. The first has 2 `decimals` of a second, and the second has 3 and `usage`."""
    listed = located.events
    year, *clock, second = listed.time.calendar(decimals)
    columns = [
        padded(listed.id, -9),
        *(Numbers(*column) for column in zip(listed.place.T, (6, 6, 3), (10, 11, 9), strict=True)),
        *_fixed(located.local_m, 1, 10),
        *_fixed(located.error_m, 1, 8),
        Numbers(year, 0, 4),
        *_fixed(np.transpose(clock), 0, 2),
        Numbers(second, decimals, decimals + 3),
        Numbers(listed.magnitude, 2, 5),
    ]
    if usage is not None:
        columns += [*_fixed(usage.counts, 0, 5), *_fixed(np.nan_to_num(usage.rms_s, nan=-9), 3, 6)]
    return aligned([*columns, _cluster(len(located), cluster)])


def station_text(listed: StationList, usage: DataUsage, cluster: int) -> Iterator[Array]:
    """The lines of a .sta file. DIST and AZ are zero, as in hypoDD."""
    place = np.column_stack([listed.stations.place[:, :2], np.zeros((len(listed), 2))])
    numbers = [*_fixed(place, 4, 9), *_fixed(usage.counts, 0, 7), *_fixed(np.nan_to_num(usage.rms_s), 4, 9)]
    return aligned([padded(listed.labels, LABEL_WIDTH), *numbers, _cluster(len(listed), cluster)])


def residual_text(times: DifferentialTimes, ids: Labels, labels: Labels, fitted: Floats) -> Iterator[Array]:
    """The lines of a .res file. The rows of `fitted` are the residual in s, the weight, and the separation in km."""
    ids = padded(ids, -9)
    return aligned(
        [
            padded(labels, LABEL_WIDTH)[times.station],
            Numbers(times.time_s, 7, 12),
            ids[times.event1],
            ids[times.event2],
            Numbers(3 - 2 * times.correlated + times.wave, 0, 1),
            Numbers(times.weight, 4, 9),
            Numbers(fitted[0] * 1000, 6, 12),
            Numbers(fitted[1], 6, 11),
            Numbers(fitted[2] * 1000, 1, 8),
        ]
    )


def source_text(rays: RayTable, model_kind: int) -> Iterator[Array]:
    """The lines of a .src file, whose columns depend on IMOD. Take-off angles count from straight down."""
    east, north, down = rays.slowness.transpose(2, 0, 1)
    take_off = np.degrees(np.arctan2(np.hypot(east, north), down))
    elevation_km, wide = rays.stations.stations.elevation_m / 1000, model_kind in (4, 9)
    labels = padded(rays.stations.labels, LABEL_WIDTH)
    columns = [padded(rays.events.id, -9), *_fixed(rays.events.place[:, :2], 4, 9 + wide)]
    columns.append(labels.renamed(" " * wide + name for name in labels.names))
    geometry = np.column_stack([rays.range_km, rays.azimuth_deg, take_off[:, 0]])
    if model_kind == 9:
        azimuth = np.degrees(np.arctan2(east, north)) % 360
        angles = np.column_stack([azimuth[:, 0], take_off[:, 0], azimuth[:, 1], take_off[:, 1], rays.time_s[:, 0]])
        columns += [*_fixed(angles, 4, 10), Numbers(rays.time_s[:, 1], 3, 7)]
    elif model_kind == 4:
        columns += [Numbers(elevation_km, 3, 5), *_fixed(geometry, 4, 10), Numbers(take_off[:, 1], 4, 8)]
        columns += _fixed(rays.time_s, 3, 8)
    else:
        rest = np.column_stack([take_off[:, 1], rays.time_s, rays.slowness.reshape(-1, 6)])
        columns += [Numbers(elevation_km, 3, 7), *_fixed(geometry, 4, 9), *_fixed(rest, 4, 8)]
    return aligned(columns)


def synthetic_text(times: DifferentialTimes, ids: Labels, labels: Labels) -> Iterator[Array]:
    """The lines of dtime.P.syn or dtime.S.syn."""
    ids, both = padded(ids, -3), np.column_stack([times.time_s, -times.time_s])
    rest: list[Column] = [Numbers(times.weight, 1, 8), Labels.filled("0", len(times))]
    return aligned(
        [padded(labels, LABEL_WIDTH)[times.station], *_fixed(both, 7, 14), ids[times.event1], ids[times.event2], *rest]
    )


def _recognises(file: InputFile) -> bool:
    return len(file.words) in (18, 24) and all(file.numeric[1:4] + file.numeric[10:16])


def _read_with_maps(file: InputFile) -> Events:
    return Maps(file.path.parent).events(read_events(file.path, file.data))


READERS = [EventReader("hypoDD locations", _recognises, _read_with_maps)]
