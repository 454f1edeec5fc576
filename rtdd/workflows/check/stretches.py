"""Stretches of time in which a station's picks are shifted against its own picks at other times."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from rtdd.inversion.medians import MAD_PER_SIGMA, group_medians
from rtdd.support.arrays import Floats, Ints, Mask
from rtdd.workflows.check.curves import FEWEST_PICKS, FEWEST_STATIONS, MEDIAN_ERROR, Residuals, growth, limit_sigmas

_MOST_STRETCHES = 4
_LEAST_SIGMAS = 6.0
"""Of the noise. The best of all the stretches in pure noise reaches about 4."""
_CLIP_SIGMAS = 3.0
_BY_CHANCE = 0.01
"""How often the order of the picks may make a stretch by chance, anywhere in a network."""


class Stretch(NamedTuple):
    """Some consecutive paths of one station, and by how much their picks are late."""

    rows: Ints
    shift_s: float
    lag_s: float
    """The change in S − P, or NaN if there are too few."""
    lag_error_s: float


def find_stretches(residuals: Residuals, rows: Ints, wave: int) -> list[Stretch]:
    """The stretches among a station's rows, in order of time, judged by the times of one wave.

    Activity that moves to another place also shifts residuals, but at all stations. So a shift must stand out from the
    station's own noise, and from the shifts of the other stations between the same two sets of events.
    """
    found: list[Stretch] = []
    off_s = residuals.residual_s[:, wave]
    rows, sigma_s = rows[np.isfinite(off_s[rows])], residuals.curves[wave].sigma_s[residuals.paths.station[rows[0]]]
    stations = np.isfinite(residuals.curves[wave].sigma_s).sum()
    while len(rows) >= 3 * FEWEST_PICKS and len(found) < _MOST_STRETCHES:
        inside = _best_run(off_s[rows])
        shift_s, error_s = _shift_s(off_s[rows[inside]], off_s[rows[~inside]])
        if not (
            abs(shift_s) > _LEAST_SIGMAS * error_s
            and _chance(off_s[rows], inside) * len(rows) * stations < _BY_CHANCE
            and abs(shift_s) > _limit_s(residuals, rows, inside, wave)
        ):
            break
        # The longer part counts as right, unless it is plainly off the curve and the shorter part is nearer to it.
        wrong = inside if 2 * inside.sum() <= len(rows) else ~inside
        short_s, long_s = (abs(np.median(off_s[rows[part]])) for part in (wrong, ~wrong))
        wrong = ~wrong if long_s > max(short_s, _CLIP_SIGMAS * sigma_s) else wrong
        right = rows[~wrong]
        for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(wrong)) + 1):
            if wrong[part[0]] and len(own := rows[part]) >= FEWEST_PICKS:
                lag = _shift_s(residuals.residual_s[own, 2], residuals.residual_s[right, 2])
                found.append(Stretch(own, _shift_s(off_s[own], off_s[right])[0], *lag))
        rows = right
    return sorted(found, key=lambda stretch: stretch.rows[0])


def _best_run(values: Floats) -> Mask:
    """The run whose mean differs most significantly from that of the rest, with blunders clipped."""
    count, noise = len(values), np.median(np.abs(np.diff(values))) / MAD_PER_SIGMA / np.sqrt(2)
    score = (values - np.median(values)).clip(-_CLIP_SIGMAS * noise - 1e-12, _CLIP_SIGMAS * noise + 1e-12)
    total = np.append(0, np.cumsum(score - score.mean()))

    def strength(begin: Ints | int, end: Ints | int) -> Floats:
        length = np.subtract(end, begin)
        allowed = (length >= FEWEST_PICKS) & (length <= count - FEWEST_PICKS)
        return np.where(allowed, np.abs(total[end] - total[begin]) / np.sqrt((length * (count - length)).clip(1)), -1)

    edges, best = np.arange(count + 1), (-1.0, 0, 0)
    for length in np.unique(np.geomspace(FEWEST_PICKS, count - FEWEST_PICKS, 24).round().astype(int)):
        strengths = strength(edges[:-length], edges[length:])
        best = max(best, (strengths.max(), int(strengths.argmax()), int(strengths.argmax() + length)))
    _, begin, end = best
    for _ in range(2):
        end = int(strength(begin, edges).argmax())
        begin = int(strength(edges, end).argmax())
    return (edges[:-1] >= begin) & (edges[:-1] < end)


def _chance(values: Floats, inside: Mask) -> float:
    """How likely a random order is to gather so many of the shifted values in this run (Fisher's exact test).

    Where pickers choose between two onsets, the times have two levels throughout, and short runs of one mean nothing.
    """
    shifted = np.abs(values - np.median(values[inside])) < np.abs(values - np.median(values[~inside]))
    count, length, total = len(values), inside.sum(), shifted.sum()
    hits = np.arange(shifted[inside].sum(), min(length, total) + 1)

    def log_ways(of: Ints | int, chosen: Ints | int) -> Floats:
        return gammaln(of + 1) - gammaln(chosen + 1) - gammaln(of - chosen + 1)

    return float(np.exp(log_ways(length, hits) + log_ways(count - length, total - hits) - log_ways(count, total)).sum())


def _shift_s(first_s: Floats, second_s: Floats) -> tuple[float, float]:
    """The difference of two medians, with its standard error. NaN among the values is passed over."""
    parts = [part[np.isfinite(part)] for part in (first_s, second_s)]
    if min(map(len, parts)) < FEWEST_PICKS:
        return np.nan, np.nan
    spreads = [np.abs(part - np.median(part)) for part in parts]
    pooled = np.median(np.concatenate(spreads))
    variance = sum(max(np.median(spread), pooled) ** 2 / len(spread) for spread in spreads)
    return float(np.median(parts[0]) - np.median(parts[1])), float(MEDIAN_ERROR * np.sqrt(variance) / MAD_PER_SIGMA)


def _limit_s(residuals: Residuals, rows: Ints, inside: Mask, wave: int) -> float:
    """The largest shift that the other stations make believable, between the events of these rows and of the rest."""
    paths, curves = residuals.paths, residuals.curves[wave]
    side, count = np.full(int(paths.event.max()) + 1, -1), len(curves.sigma_s)
    side[paths.event[rows]] = inside
    off_s = residuals.residual_s[:, wave]
    others = np.flatnonzero((side[paths.event] >= 0) & (paths.station != paths.station[rows[0]]) & np.isfinite(off_s))
    group = 2 * paths.station[others] + side[paths.event[others]]
    enough = (np.bincount(group, minlength=2 * count).reshape(-1, 2) > FEWEST_PICKS // 2).all(axis=1)
    if enough.sum() < FEWEST_STATIONS - 1:
        return np.inf
    shifts_s = np.abs(np.diff(group_medians(group, off_s[others], 2 * count).reshape(-1, 2)[enough])[:, 0])
    shifts_s = shifts_s[shifts_s <= _LEAST_SIGMAS * np.median(shifts_s) / MAD_PER_SIGMA]  # other clocks may be off too
    distance_km = float(np.median(paths[rows].distance_km))
    sigma_s = np.sqrt(np.mean(shifts_s**2)) * max(float(growth(distance_km, curves.range_km)), 1)
    return float(sigma_s * limit_sigmas(len(shifts_s) - 1, count))
