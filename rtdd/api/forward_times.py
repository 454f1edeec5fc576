"""Travel times in any of rtdd's velocity models."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rtdd import geometry
from rtdd.api.arguments import ModelSource, load_model
from rtdd.api.velocity_model import VelocityModel
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import StationCodes, Stations
from rtdd.formats import dataframes
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.numbers import Quantity, read_numbers
from rtdd.formats.text.sheet import Cells, Layout
from rtdd.profile.model_names import MODEL_KINDS
from rtdd.support import memory, parallel
from rtdd.support.arrays import Floats, as_index
from rtdd.support.errors import InputError, counted
from rtdd.traveltime.interface import FIRST_ARRIVALS, Model, Rays, Tabulated

log = logging.getLogger(__name__)

_EVENTS = Layout("event", ("latitude", "longitude", "depth"), ("id",), triplet.EVENT.aliases)
_STATIONS = Layout(
    "station", ("latitude", "longitude", "elevation"), tuple(triplet.CODE_ALIASES), triplet.STATION.aliases
)
_DISTANCE = Quantity("km, from 0 to 20015", 0, np.pi * geometry.EARTH_RADIUS_KM)
_CURVES = Layout("curve", ("distance", "depth", "elevation"), (), {})
_KINDS_WITH_A_PLACE = ("solved", "simul2000", "nonlinloc")
_BYTES_PER_RAY = 200


def travel_times(
    model: "ModelSource | VelocityModel",
    events: "pd.DataFrame | ArrayLike | None" = None,
    stations: "pd.DataFrame | ArrayLike | None" = None,
    *,
    distance: ArrayLike | None = None,
    depth: ArrayLike | None = None,
    elevation: ArrayLike | None = None,
    phases: str | Sequence[str] = FIRST_ARRIVALS,
) -> pd.DataFrame:
    """Compute first arrivals as `relocate` does: from each event to each station, or for distances and depths.

    Args:
        model: Anything that `relocate` takes as its `velocity_model`, or a `Result.velocity_model`. A solved model's
            times include the terms of the stations that it knows by their codes.
        events: A DataFrame with `latitude`, `longitude` and `depth` (km below sea level), and perhaps `id`, such as
            `Result.events`. Or else those three numbers, or rows of them.
        stations: A DataFrame with `latitude`, `longitude` and `elevation` (m above sea level), and perhaps codes, such
            as `Catalog.stations`. Or else those three numbers, or rows of them.
        distance: In place of events and stations, for a 1-D model: epicentral distances in km.
        depth: With `distance`, the sources' depths in km below sea level. The two are broadcast together.
        elevation: With `distance`, the receivers' elevations in m. The default is sea level.
        phases: `"P"`, `"S"` or both.

    Returns:
        A row for each ray and `phase`, with `distance` (km at sea level), `travelTime` (s) and `takeoffAngle` (degrees
        from straight down). Rays between places also have `eventId`, the station's codes and `azimuth` (degrees from
        north, at the event); events and stations without names are numbered from 0. The others have `depth` and
        `elevation`. Where the model has no answer the time is NaN, and a warning is logged.

    Raises:
        InputError: If the model or an argument is wrong.

    Example:
        ```python
        times = rtdd.travel_times("model.csv", result.events, result.stations)
        curve = rtdd.travel_times("iasp91", distance=[10, 50, 100], depth=8, phases="P")
        ```
    """
    wanted = [phases] if isinstance(phases, str) else list(phases)
    if not wanted or not set(wanted) <= set(FIRST_ARRIVALS):
        raise InputError(f"phases: found {phases!r}, expected 'P', 'S' or both")
    given = tuple(value is not None for value in (events, stations, distance, depth))
    if given != (False, False, True, True) and (given != (True, True, False, False) or elevation is not None):
        raise InputError("travel_times: expected either events and stations, or distance= and depth=")
    with parallel.threads(None):
        loaded, kind = (model._model, "solved") if isinstance(model, VelocityModel) else load_model(model)
        if distance is None:
            return _between_places(loaded, events, stations, wanted)
        if MODEL_KINDS[kind].module in _KINDS_WITH_A_PLACE:
            raise InputError(f"distance: times in a {kind} model depend on the place; expected events and stations")
        return _along_a_line(loaded, (distance, depth, 0 if elevation is None else elevation), wanted)


def _between_places(model: Model, events: Any, stations: Any, phases: list[str]) -> pd.DataFrame:
    of_events, of_stations = _cells(events, "events", _EVENTS), _cells(stations, "stations", _STATIONS)
    sources = np.column_stack([*read_numbers(of_events, triplet.COORDINATES | {"depth": triplet.DEPTH}).values()])
    latitude, longitude, elevation_m = read_numbers(
        of_stations, triplet.COORDINATES | {"elevation": triplet.ELEVATION}
    ).values()
    sources[:, 1] = geometry.wrap_longitude(sources[:, 1])
    labels = of_stations.labels
    codes = StationCodes(labels["networkCode"], _names(of_stations, "stationCode"), labels["locationCode"])
    sites = Stations(codes, latitude, geometry.wrap_longitude(longitude), elevation_m)
    count = len(sources) * len(sites) * len(phases)
    memory.require(count * _BYTES_PER_RAY, f"{count:,} travel times", "give fewer events at a time")
    source, receiver, phase = np.indices((len(sources), len(sites), len(phases)), np.uint32).reshape(3, -1)
    east, north, _ = geometry.offsets_km(sources[source] * [1, 1, 0], sites.place[receiver]).T
    names = {"eventId": _names(of_events, "id")[source], **triplet.code_columns(codes[receiver])}
    table = dataframes.to_frame(names).assign(
        distance=np.hypot(east, north), azimuth=np.degrees(np.arctan2(east, north)) % 360
    )
    return table.assign(**_traced(model, sources, sites, Rays(source, receiver, phase), phases))


def _along_a_line(model: Model, values: tuple[Any, Any, Any], phases: list[str]) -> pd.DataFrame:
    """The sources are at 0°N 0°E, and the receivers on the equator."""
    try:
        rows = np.stack(np.broadcast_arrays(*(np.asarray(value, float) for value in values)), -1).reshape(-1, 3)
    except (TypeError, ValueError) as error:
        raise InputError(f"distance, depth and elevation: expected numbers of matching shapes ({error})") from None
    quantities = {"distance": _DISTANCE, "depth": triplet.DEPTH, "elevation": triplet.ELEVATION}
    table = pd.DataFrame(read_numbers(_cells(rows, "travel_times", _CURVES), quantities))
    zero, blank = np.zeros(len(rows)), Labels.filled("", len(rows))
    longitude = np.degrees(rows[:, 0] / geometry.EARTH_RADIUS_KM)
    sites = Stations(StationCodes(blank, blank, blank), zero, longitude, rows[:, 2].copy())
    row, phase = np.indices((len(rows), len(phases)), np.uint32).reshape(2, -1)
    traced = _traced(model, np.column_stack([zero, zero, rows[:, 1]]), sites, Rays(row, row, phase), phases)
    return table.iloc[row].reset_index(drop=True).assign(**traced)


def _cells(given: Any, name: str, layout: Layout) -> Cells:
    if not isinstance(given, pd.DataFrame):
        try:
            given = pd.DataFrame(np.atleast_2d(np.asarray(given, float)), columns=layout.required)
        except (TypeError, ValueError):
            raise InputError(f"{name}: expected a DataFrame, or rows of {', '.join(layout.required)}") from None
    return triplet.with_rows(dataframes.to_sheet(given, name, layout))


def _names(cells: Cells, column: str) -> Labels:
    return cells.labels[column] if any(cells.labels[column].names) else Labels.of(map(str, range(len(cells))))


def _traced(model: Model, sources: Floats, sites: Stations, rays: Rays, phases: list[str]) -> dict[str, Any]:
    """The last three columns. The rays' `wave` is a position among the `phases`."""
    wave = np.array([FIRST_ARRIVALS.index(phase) for phase in phases], np.uint8)[rays.wave]
    known = np.ones(len(wave), bool)
    if isinstance(model, Tabulated):
        model, has_table = model.select(sites, FIRST_ARRIVALS)
        known = has_table[rays.receiver, wave]
    asked = Rays(as_index(rays.source[known]), as_index(rays.receiver[known]), wave[known])
    traced, (time_s, angle_deg) = model.times(sources, sites.place, asked), np.full((2, len(wave)), np.nan)
    known[known] = traced.valid
    east, north, down = -traced.gradient[traced.valid].T
    time_s[known], angle_deg[known] = traced.time_s[traced.valid], np.degrees(np.arctan2(np.hypot(east, north), down))
    if not known.all():
        log.warning("%s with no travel time: beyond the velocity model's tables", counted(int((~known).sum()), "ray"))
    return {"phase": np.array(phases)[rays.wave], "travelTime": time_s, "takeoffAngle": angle_deg}
