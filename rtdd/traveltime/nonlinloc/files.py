"""Finding a model's grid files, and reading their headers."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdd import geometry
from rtdd.support.arrays import Array, Floats, Ints
from rtdd.support.errors import InputError, shown
from rtdd.traveltime.nonlinloc.projections import KM_PER_DEGREE, Projection
from rtdd.traveltime.table_text import Line, read_lines

_PLACEHOLDER = re.compile(r"@?(?<![A-Za-z])(PHASE|NETWORK|STATION|LOCATION)(?![A-Za-z])@?")
_ONE_FILE = re.compile(r"(.+?)\.[PS][A-Za-z0-9]*\..+\.time")
_SAMPLE_SIZE = 2000


class GridName(NamedTuple):
    """What a header's file name says. The network and the location are None if it does not name them."""

    path: Path
    phase: str
    station: str
    network: str | None
    location: str | None


class Layout(NamedTuple):
    """How a buffer is laid out, along x, y and depth. A 2-D grid has one x, and y is the distance from the station."""

    shape: tuple[int, int, int]
    origin: tuple[float, float, float]
    step: tuple[float, float, float]
    station: tuple[float, float, float]
    """On the grid's own axes."""
    km_per_unit: tuple[float, float, float]
    double: bool
    swapped: bool


@dataclass(frozen=True)
class GridFile:
    """One station's grid for one phase. The times stay on disk until they are needed."""

    buffer: Path
    layout: Layout
    projection: Projection
    site: Floats
    """The station's x, y and depth on the map."""

    @property
    def is_flat(self) -> bool:
        """Whether this is a 2-D grid, over distance and depth."""
        return self.layout.shape[0] == 1

    def words(self) -> Array:
        """The buffer as 32-bit words, mapped into memory. It holds a file descriptor until it is dropped."""
        count = int(np.prod(self.layout.shape)) * (1 + self.layout.double)
        try:
            return np.asarray(np.memmap(self.buffer, np.uint32, "r", shape=count))
        except (OSError, ValueError) as error:
            raise InputError(f"{self.buffer}: cannot be read ({getattr(error, 'strerror', error)})") from None

    def from_station_km(self, points: Floats) -> Floats:
        """Rows of how far points on the map are from the station, horizontally and vertically."""
        if self.projection.kind == "GLOBAL":
            level_km = geometry.distance_km(points[:, [1, 0, 2]] * [1, 1, 0], self.site[None, [1, 0, 2]] * [1, 1, 0])
        else:
            level_km = np.hypot(*(points[:, :2] - self.site[:2]).T)
        return np.column_stack([np.nan_to_num(level_km, nan=np.inf), np.abs(points[:, 2] - self.site[2])])


def find(pattern: Path) -> list[GridName]:
    """The headers of a base path, of a pattern with PHASE and STATION, or of the set that one file belongs to.

    The folder is listed, so that a station's code never becomes part of a path.
    """
    text = re.sub(r"\.(hdr|buf|\*)$", "", pattern.name)
    if not _PLACEHOLDER.search(text):
        whole = _ONE_FILE.fullmatch(text)
        text = (whole[1] if whole else re.sub(r"\.?\*.*", "", text)) + ".PHASE.STATION.time"
    pieces, seen = [], set()
    for position, piece in enumerate(_PLACEHOLDER.split(text.removesuffix(".time"))):
        if position % 2 == 0:
            pieces.append(re.escape(piece))
        else:
            value = {"PHASE": "[A-Za-z][A-Za-z0-9]*", "STATION": ".+"}.get(piece, "[^._]*")
            pieces.append(f"(?P={piece})" if piece in seen else f"(?P<{piece}>{value})")
            seen.add(piece)
    if not {"PHASE", "STATION"} <= seen:
        raise InputError(f"found the grid pattern {shown(pattern.name)}, expected both PHASE and STATION in it")
    wanted = re.compile("".join(pieces) + r"\.time\.hdr")
    try:
        matches = [
            (path, match.groupdict()) for path in pattern.parent.iterdir() if (match := wanted.fullmatch(path.name))
        ]
    except OSError:
        matches = []
    names = [GridName(path, m["PHASE"], m["STATION"], m.get("NETWORK"), m.get("LOCATION")) for path, m in matches]
    if not names:
        raise InputError(f"{pattern.parent}: found no NonLinLoc grid, expected files named {text}.hdr and .buf")
    return sorted(names, key=lambda name: name.path)


def read_header(path: Path, swap_bytes: bool) -> GridFile:
    """Read a `.hdr` file, and check that the buffer beside it has the size that it describes."""
    lines = read_lines(path)
    transform = next((line for line in lines if line.words[0] in ("TRANSFORM", "TRANS")), None)
    if transform is None and len(lines) > 1 and lines[1].words[0] == "DEFAULT" and _is_two_dimensional(lines[0]):
        transform = Line(path, 2, ["TRANSFORM", "GLOBAL"])  # as NonLinLoc's tables of the Earth
    if len(lines) < 2 or transform is None:
        end = lines[-1] if lines else Line(path, 1, [])
        raise end.error(
            "the end of the file", "a line for the grid, one for the station, and one that begins TRANSFORM"
        )
    grid, station = lines[:2]
    for line in lines:
        if line.words[0] == "CASCADING_GRID":
            raise line.error("a cascading grid", "one with even steps")
    if grid.words[9:10] not in (["TIME"], ["TIME2D"]) or grid.words[10:] not in ([], ["FLOAT"], ["DOUBLE"]):
        raise grid.error(
            shown(" ".join(grid.words[9:] or grid.words)), "9 numbers, TIME or TIME2D, and FLOAT or DOUBLE"
        )
    nx, ny, nz = (grid.whole_number(axis, "a number of nodes", 2 if axis else 1) for axis in range(3))
    flat, double = grid.words[9] == "TIME2D" or nx == 1, grid.words[10:] == ["DOUBLE"]
    x0, y0, z0 = (grid.number(3 + axis, "the grid's origin") for axis in range(3))
    dx, dy, dz = (1.0 if flat and not axis else grid.number(6 + axis, "a step above 0", 1e-9) for axis in range(3))
    x, y, z = (station.number(1 + axis, "the station's label, x, y and depth") for axis in range(3))
    projection = Projection.parse(transform)
    unit_km = float(KM_PER_DEGREE) if projection.kind == "GLOBAL" else 1.0
    scale = (unit_km * float(np.cos(np.radians(y))) if projection.kind == "GLOBAL" else 1.0, unit_km, 1.0)
    if projection.kind == "GLOBAL":  # the longitudes of a grid across the date line run past 180°
        x += 360 * round((x0 + dx * (nx - 1) / 2 - x) / 360)
    at = (x0, 0.0, z) if flat else (x, y, z)
    layout = Layout((1 if flat else nx, ny, nz), (x0, y0, z0), (dx, dy, dz), at, scale, double, swap_bytes)
    file = GridFile(path.with_suffix(".buf"), layout, projection, np.array([x, y, z]))
    _check_size(file, nx * ny * nz * (8 if double else 4))
    return file


def _is_two_dimensional(grid: Line) -> bool:
    return grid.words[0] == "1" or grid.words[9:10] == ["TIME2D"]


def _check_size(file: GridFile, wanted: int) -> None:
    try:
        size = file.buffer.stat().st_size
    except OSError as error:
        raise InputError(f"{file.buffer}: cannot be read ({error.strerror}), expected the grid of its header") from None
    if size != wanted and not (file.is_flat and size == 2 * wanted):
        cause = "it is cut off" if size < wanted else "it belongs to another header"
        raise InputError(f"{file.buffer}: found {size:,} bytes, expected {wanted:,}; {cause}")


def check_values(file: GridFile) -> None:
    """Refuse a buffer of the wrong byte order or width, whose times over their distances give no rock's velocity."""
    layout = file.layout
    values = file.words().view(np.float64 if layout.double else np.float32)

    def plausible_share(rows: Ints, swap: bool) -> float:
        nodes = np.column_stack(np.unravel_index(rows, layout.shape)) * layout.step + layout.origin
        distance_km = np.linalg.norm((nodes - layout.station) * layout.km_per_unit, axis=1)
        with np.errstate(all="ignore"):
            time_s = (values[rows].byteswap() if swap else values[rows]).astype(float)
            return float(((time_s > distance_km / 50) & (time_s < distance_km / 0.05)).mean())

    # One stretch of the file settles nearly every case, and spares a large set of grids thousands of seeks.
    if plausible_share(np.arange(len(values) // 2, min(len(values) // 2 + 100, len(values))), layout.swapped) > 0.9:
        return
    rows = np.random.default_rng(0).integers(len(values), size=_SAMPLE_SIZE)
    as_set, otherwise = (plausible_share(rows, swap) for swap in (layout.swapped, not layout.swapped))
    if otherwise > as_set:
        raise InputError(
            f"{file.buffer}: found numbers in the other byte order, expected times in s;"
            f" {'turn off' if layout.swapped else 'set'} swapBytes"
        )
    if not as_set:
        raise InputError(f"{file.buffer}: found no travel times, expected {'DOUBLE' if layout.double else 'FLOAT'} s")
