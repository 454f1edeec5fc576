"""A spherical model by the τ-p method, with both ends of a ray at their true depths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from rtdd import geometry
from rtdd.catalog.tables import Stations
from rtdd.support import parallel
from rtdd.support.arrays import Floats, Ints, Mask
from rtdd.support.jit import kernel, signed
from rtdd.traveltime.bearing import bearing
from rtdd.traveltime.interface import FIRST_ARRIVALS, Rays, TravelTimes
from rtdd.traveltime.taup.earth_models import EarthModel
from rtdd.traveltime.taup.first_arrival import Branch, first_arrival, leg
from rtdd.traveltime.taup.ray_tables import DEEPEST_KM, TauTable, tables_of

_FARTHEST_RAD = math.radians(120)


class _Ends(NamedTuple):
    frames: Floats
    radius_km: Floats
    shell: Ints
    """−1 outside the table."""
    slowness: Floats


@dataclass(frozen=True)
class TauP:
    """A velocity model made of the ray tables for P and for S. It also knows Pg, Sg, Pn and Sn."""

    tables: tuple[TauTable, TauTable]
    moho_km: float
    phases: Sequence[str] = FIRST_ARRIVALS
    continued: EarthModel | None = None
    """A shallow model with a half-space under it. It is tabulated only once a source lies beneath the tables."""

    @classmethod
    def of(cls, model: EarthModel) -> Self:
        """Tabulate the rays of an Earth model, or take them from the cache."""
        if model.depth_km[-1] >= DEEPEST_KM:
            return cls(tables_of(model), model.moho_km)
        vp, vs = (np.append(speed, speed[-1]) for speed in (model.vp_km_s, model.vs_km_s))
        continued = EarthModel(np.append(model.depth_km, DEEPEST_KM), vp, vs, model.moho_km)
        if model.depth_km[-1] == model.depth_km[-2]:  # The last row is the top of a half-space, with its head wave.
            return cls(tables_of(continued), model.moho_km)
        return cls(tables_of(model), model.moho_km, continued=continued)

    def __str__(self) -> str:
        return f"TauP tables for sources down to {DEEPEST_KM:g} km"

    def select(self, stations: Stations, phases: Sequence[str]) -> tuple[Self, Mask]:
        """The model for these phases, and for each [station, phase] whether it knows the phase."""
        known = [self._branch(0, phase) is not None for phase in phases]
        return replace(self, phases=phases), np.tile(known, (len(stations), 1))

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """The earliest arrival of each ray's phase, out to 120° and for ends from 10 km high to 800 km deep."""
        bottom_km = geometry.EARTH_RADIUS_KM - self.tables[0].radius_km[-1]
        result = self._tabulated_times(sources, receivers, rays)
        if self.continued is not None and (beneath := sources[:, 2] > bottom_km).any():
            rows = np.flatnonzero(beneath[rays.source])
            found = self._deeper.times(sources, receivers, Rays(*(column[rows] for column in rays)))
            for column, values in zip(result, found, strict=True):
                column[rows] = values
        return result

    @cached_property
    def _deeper(self) -> "TauP":
        assert self.continued is not None
        return TauP(tables_of(self.continued), self.moho_km, self.phases)

    def _tabulated_times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        result = TravelTimes.empty(len(rays.source))
        result.valid[:] = False
        frames = geometry.local_frames(sources), geometry.local_frames(receivers)
        used, level = np.flatnonzero(np.bincount(rays.receiver)), np.zeros(len(receivers), np.int64)
        _, first, level[used] = np.unique(receivers[used, 2], return_index=True, return_inverse=True)
        for number, phase in enumerate(self.phases):
            if (branch := self._branch(number, phase)) is not None:
                table = self.tables[phase[0] == "S"]
                ends = _ends(table, frames[0], sources), _ends(table, frames[1], receivers)
                legs = np.empty((len(first), len(table.parameter), 2))
                parallel.divide(_fill_legs, len(first), table, ends[1], used[first], legs, cost=len(table.parameter))
                parallel.divide(_look_up, len(rays.source), table, branch, ends, (legs, level), rays, result, cost=30)
        return result

    def _branch(self, number: int, phase: str) -> Branch | None:
        """Pg and Sg stay above the Moho; Pn and Sn reach below it."""
        if phase in FIRST_ARRIVALS:
            return Branch(number, 0.0, math.inf)
        table = self.tables[phase[:1] == "S"]
        crust = int((table.radius_km[:-1] > geometry.EARTH_RADIUS_KM - self.moho_km + 1e-6).sum())
        if phase not in ("Pg", "Sg", "Pn", "Sn") or not 0 < crust < len(table.power):
            return None
        least = float(table.slowness[:crust].min())
        return Branch(number, least, math.inf) if phase[1] == "g" else Branch(number, 0.0, least * (1 - 1e-12))


def _ends(table: TauTable, frames: Floats, places: Floats) -> _Ends:
    """A place on an interface belongs to the shell above."""
    radius_km = geometry.EARTH_RADIUS_KM - places[:, 2]
    shell = np.searchsorted(-table.radius_km[1:], -radius_km)
    inside = (radius_km <= table.radius_km[0]) & (shell < len(table.to_top)) & (places[:, 2] <= DEEPEST_KM)
    shell = np.where(inside, shell, 0)
    slowness = table.slowness[shell, 0] * np.where(inside, radius_km / table.radius_km[shell], 1) ** table.power[shell]
    slowness = slowness.clip(table.slowness[shell].min(axis=1), table.slowness[shell].max(axis=1))
    return _Ends(frames, radius_km, np.where(inside, shell, -1), slowness)


@kernel
def _fill_legs(low: int, high: int, table: TauTable, ends: _Ends, chosen: Ints, legs: Floats) -> None:
    """Fill `legs[level, ray]` with the angle (rad) and time (s) from the model's top down to each receiver depth.

    Receivers at one depth share their legs, so `chosen` has one receiver for each depth.
    """
    for level in range(low, high):
        end = chosen[level]
        if ends.shell[end] >= 0:
            for ray in range(len(table.parameter)):
                legs[level, ray, 0], legs[level, ray, 1] = leg(table, (ends.shell[end], ends.slowness[end]), ray)


@kernel
def _look_up(
    low: int,
    high: int,
    table: TauTable,
    branch: Branch,
    ends: tuple[_Ends, _Ends],
    receiver_legs: tuple[Floats, Ints],
    rays: Rays,
    result: TravelTimes,
) -> None:
    """Fill in those of rays `low` to `high` that are of this branch, with their `first_arrival`.

    At a source of radius r in km, ∂T/∂range = p/r and ∂T/∂depth = ±√(η² − p²)/r, positive where the ray leaves upward.
    The ray parameter p and the slowness η = r/v are in s/rad.
    """
    (sources, receivers), (legs, level) = ends, receiver_legs
    known, known_source = np.empty((len(table.parameter), 2)), -1
    for ray in range(low, high):
        source, receiver = signed(rays.source[ray]), signed(rays.receiver[ray])
        if rays.wave[ray] != branch.number or sources.shell[source] < 0 or receivers.shell[receiver] < 0:
            continue
        if source != known_source:
            known_source = source
            for row in range(len(known)):
                known[row, 0] = np.nan
        angle, east, north = bearing(sources.frames, source, receivers.frames, receiver)
        own = (sources.shell[source], sources.slowness[source])
        other = (receivers.shell[receiver], receivers.slowness[receiver])
        radius_km = sources.radius_km[source]
        beneath = radius_km <= receivers.radius_km[receiver]
        three = (own, other, own) if beneath else (own, own, other)
        time_s, p, rises = first_arrival(table, branch, three, known, legs[level[receiver]], angle)
        vertical = math.sqrt(max(own[1] ** 2 - p * p, 0.0)) / radius_km
        result.time_s[ray] = time_s
        result.gradient[ray, 0], result.gradient[ray, 1] = -east * p / radius_km, -north * p / radius_km
        result.gradient[ray, 2] = vertical if rises[0 if beneath else 1] else -vertical
        result.valid[ray] = time_s < math.inf and angle <= _FARTHEST_RAD
