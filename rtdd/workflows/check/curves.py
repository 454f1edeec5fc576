"""Each station's times against the travel-time curve that the other stations give. No velocity model is needed."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from rtdd.inversion.medians import MAD_PER_SIGMA, group_medians
from rtdd.support.arrays import Array, Floats, Ints, Mask, starts_of
from rtdd.workflows.check.sample import Paths

FEWEST_PICKS = 5
"""Of one wave, for a station to be judged: their median then survives two blunders."""
FEWEST_STATIONS = 5
MEDIAN_ERROR = np.sqrt(np.pi / 2)
"""The standard error of a median, in units of that of a mean."""

_FALSE_ALARMS = 0.002
"""The chance that any station of a sound network fails one test, if station delays were Gaussian."""
_LEAST_SIGMAS = 5.0
"""They have longer tails than that, so no limit is lower than this."""
_LEAST_SCATTER = 0.005
"""No rock is more uniform than this share of the travel time."""
_SECTORS = 8
_RIDGE = np.diag([1e-9, 1e-9, 0.01, 0.1, 0.1, 0.1, 0.1])
"""For the terms of `_basis`. The line is free; the rest may be a few times the stations' scatter."""
_FREE_TERMS = 2


def limit_sigmas(freedom: Array | float, tests: int) -> Floats:
    """How many sigmas are too many in any of some tests, if sigma is known with so many degrees of freedom."""
    return np.maximum(stdtrit(np.maximum(freedom, 1), 1 - _FALSE_ALARMS / (2 * tests)), _LEAST_SIGMAS)


def growth(distance_km: Floats | float, range_km: float) -> Floats:
    """How delays grow with distance, from 1 at `range_km`: one part arises under the station, and one on the way."""
    return np.sqrt((1 + np.square(distance_km / range_km)) / 2)


def _basis(offset_km: Floats, range_km: float) -> Floats:
    """A line in distance, its bend, and what errors common to all listed places do to it: east, north, down, near."""
    offset = offset_km / range_km
    distance = np.linalg.norm(offset, axis=1).clip(1e-9)
    direction = offset / distance[:, None]
    return np.column_stack([np.ones(len(offset)), distance, np.log1p(distance), direction, 1 / (1 + 3 * distance)])


@dataclass(frozen=True)
class Curves:
    """For one kind of time, such as P or S − P, a row for each station with what all the sound others say of it."""

    range_km: float
    terms: Floats
    sigma_s: Floats
    """How far off the curve a sound station would be here; NaN if the station cannot be judged."""
    limit_s: Floats
    misfit_s: Floats
    """The root mean square of its median residuals in sectors of azimuth."""

    def times_s(self, station: Array | int, offset_km: Floats) -> Floats:
        """The expected times, for rows of offsets from hypocentres to these stations."""
        return (_basis(offset_km, self.range_km) * self.terms[station]).sum(axis=1)

    @property
    def fails(self) -> Mask:
        """Whether each station is further off than structure and station delays explain."""
        return self.misfit_s > self.limit_s

    @classmethod
    def fit(cls, paths: Paths, time_s: Floats, count: int, range_km: float) -> Self:
        """Fit a time for each path, or NaN, at `count` stations. Every station has the same say.

        The worst stations are set aside one by one, and those up to the last that fails stay out, so that several bad
        ones cannot hide each other (Rosner's test).
        """
        picks = np.bincount(paths.station[np.isfinite(time_s)], minlength=count)
        rows = np.isfinite(time_s) & (picks[paths.station] >= FEWEST_PICKS)
        terms, (sigma_s, limit_s, misfit_s) = np.zeros((count, len(_RIDGE))), np.full((3, count), np.nan)
        if len(judged := np.flatnonzero(picks >= FEWEST_PICKS)) >= FEWEST_STATIONS:
            sums = _Sums.of(paths[rows], np.searchsorted(judged, paths.station[rows]), time_s[rows], range_km)
            sound, trial = sums.plausible.copy(), sums.plausible.copy()
            for _ in range(min(len(judged) // 4, trial.sum() - FEWEST_STATIONS + 1)):
                _, sigma, limit, misfit = sums.against(trial)
                worst = np.argmax(np.where(trial, misfit / sigma, -1))
                trial[worst] = False
                sound = trial.copy() if misfit[worst] > limit[worst] else sound
            terms[judged], sigma_s[judged], limit_s[judged], misfit_s[judged] = sums.against(sound)
            terms[picks < FEWEST_PICKS] = terms[judged[sound]].mean(axis=0)
        return cls(range_km, terms, sigma_s, limit_s, misfit_s)


def sectors(offset_km: Floats, station: Ints) -> Ints:
    """Number groups of each station's paths by azimuth, each with at least FEWEST_PICKS if the station has so many."""
    count, azimuth = np.bincount(station), np.arctan2(offset_km[:, 0], offset_km[:, 1])
    middle = np.arctan2(np.bincount(station, np.sin(azimuth)), np.bincount(station, np.cos(azimuth)))
    order = np.argsort(7 * station + (azimuth - middle[station] + np.pi) % (2 * np.pi), kind="stable")
    rank, parts = np.empty(len(order), np.int64), (count // FEWEST_PICKS).clip(1, _SECTORS)
    rank[order] = np.arange(len(order)) - starts_of(count)[station[order]]
    return starts_of(parts)[station] + rank * parts[station] // count[station]


class _Sums(NamedTuple):
    """Each station's share of the normal equations, so that a fit without it costs one subtraction."""

    moments: Floats
    """The mean over its sectors of the outer product of (basis, time), both divided by `growth`."""
    growth: Floats
    noise: Floats
    """The variance of a sector's median, in the same units."""
    plausible: Mask
    """Whether its times are near enough to the usual speed for a least-squares fit to begin with it."""
    usual_s: float

    @classmethod
    def of(cls, paths: Paths, station: Ints, time_s: Floats, range_km: float) -> Self:
        basis, cell, count = _basis(paths.offset_km, range_km), sectors(paths.offset_km, station), station.max() + 1
        size, owner = np.bincount(cell), np.zeros(cell.max() + 1, np.int64)
        owner[cell] = station
        distance = group_medians(station, basis[:, 1], count)
        pace_s = group_medians(station, time_s, count) / distance
        usual_s = float(np.median(pace_s))
        # Medians are taken about a rough line, since the distances within a sector differ.
        off_s = time_s - usual_s * basis[:, 1]
        median_s = group_medians(cell, off_s, len(size))
        mean = np.column_stack([np.bincount(cell, column) / size for column in basis.T])
        grown, parts = growth(distance, 1), np.bincount(owner)
        row = np.column_stack([mean, median_s + usual_s * mean[:, 1]]) / grown[owner, None]
        moments = np.add.reduceat(row[:, :, None] * row[:, None], starts_of(parts)[:-1]) / parts[:, None, None]
        scatter_s = group_medians(station, np.abs(off_s - median_s[cell]), count) / MAD_PER_SIGMA / grown
        noise = (MEDIAN_ERROR * np.maximum(scatter_s, np.median(scatter_s))) ** 2 * parts / np.bincount(station)
        plausible = (pace_s > usual_s / 3) & (pace_s < usual_s * 3)
        return cls(moments, grown, noise, plausible | (plausible.sum() < FEWEST_STATIONS - 1), abs(usual_s))

    def against(self, sound: Mask) -> tuple[Floats, Floats, Floats, Floats]:
        """The columns of `Curves`, with each station held against the `sound` ones other than itself."""
        others = self.moments[sound].sum(axis=0) - self.moments * sound[:, None, None]
        inverse = np.linalg.inv(others[:, :-1, :-1] + _RIDGE)
        terms = np.einsum("sij,sj->si", inverse, others[:, :-1, -1])
        freedom = np.maximum(sound.sum() - sound - _FREE_TERMS, 1)
        variance = (others[:, -1, -1] - (terms * others[:, :-1, -1]).sum(axis=1)) / freedom
        variance = np.maximum(variance, (_LEAST_SCATTER * self.usual_s) ** 2 + 1e-30)
        leverage = np.einsum("sij,sji->s", inverse, self.moments[:, :-1, :-1])
        # The others' scatter already holds the usual noise of a median.
        sigma_s = self.growth * np.sqrt(variance * (1 + leverage) + (self.noise - np.median(self.noise)).clip(0))
        signed = np.column_stack([terms, -np.ones(len(terms))])
        misfit_s = self.growth * np.sqrt(np.einsum("si,sij,sj->s", signed, self.moments, signed).clip(0))
        return terms, sigma_s, sigma_s * limit_sigmas(freedom, len(sound)), misfit_s


@dataclass(frozen=True)
class Residuals:
    """The paths, with their times counted from the origin times that the picks themselves give."""

    paths: Paths
    time_s: Floats
    """Rows of P, S and S − P."""
    residual_s: Floats
    """The same, less the curves; NaN where there is no time or no curve."""
    curves: list[Curves]
    """Of P, S and S − P."""

    @classmethod
    def of(cls, paths: Paths, count: int) -> Self:
        """Fit curves and origin times in turn, for `count` stations."""
        range_km, origin_s = max(float(np.median(paths.distance_km)), 1e-9), np.zeros(len(paths))
        lag = Curves.fit(paths, paths.time_s[:, 1] - paths.time_s[:, 0], count, range_km)
        for last in (False, False, True):
            time_s = np.column_stack([paths.time_s - origin_s[:, None], np.diff(paths.time_s)])
            curves = [*(Curves.fit(paths, column, count, range_km) for column in time_s.T[:2]), lag]
            residual_s = time_s - np.column_stack([each.times_s(paths.station, paths.offset_km) for each in curves])
            residual_s[np.isnan([each.sigma_s for each in curves]).T[paths.station]] = np.nan
            if not last:
                origin_s += _origin_shifts_s(paths, residual_s, count)
        return cls(paths, time_s, residual_s, curves)


def _origin_shifts_s(paths: Paths, residual_s: Floats, count: int) -> Floats:
    """For each path, its event's median residual, once each station's own usual delay is taken off."""
    row, wave = np.nonzero(np.isfinite(residual_s[:, :2]))
    ray, off_s, events = 2 * paths.station[row] + wave, residual_s[row, wave], int(paths.event.max()) + 1
    off_s -= group_medians(ray, off_s, 2 * count)[ray]
    return np.nan_to_num(group_medians(paths.event[row], off_s, events))[paths.event]
