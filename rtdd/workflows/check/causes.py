"""Why a station is off the curves: its clock, its position, or its phase labels."""

from typing import Literal, NamedTuple

import numpy as np

from rtdd.inversion.medians import group_medians
from rtdd.inversion.weighting.adaptive.starts import P_AND_S
from rtdd.support.arrays import Floats, Ints
from rtdd.workflows.check.curves import FEWEST_PICKS, Residuals, sectors

DECISIVE = 6.0
"""A difference in χ² that makes one cause 20 times as likely as another."""
_FITS = 25.0
"""The χ² above which a cause does not explain the times."""
_ALSO_FITS = 0.02
"""Nor need it explain the last of a gross error: this share of its χ² may be left."""
_MOST_PATHS = 400
_TRIALS = 4

Cause = Literal["clock", "position", "either", "labels", "unknown"]


class Diagnosis(NamedTuple):
    """The likely cause, and the size of each possible one."""

    cause: Cause
    late_s: Floats
    """The median residuals of P, S and S − P, or NaN."""
    clock_s: float
    """Positive if the picks are late."""
    further_km: float
    """How much further from the events the picks put the station."""
    move_km: Floats | None
    """East and north from the listed place to the one that fits, if the events surround it enough to tell."""
    error_km: float
    """One sigma of that place, in the direction in which it is least sure."""


def diagnose(residuals: Residuals, rows: Ints) -> Diagnosis:
    """Fit a clock error and a new position to the rows of one station, and compare them.

    A clock moves P and S alike. A position changes S − P too, and differently for events in different directions.
    """
    from scipy.optimize import least_squares

    rows = rows[:: len(rows) // _MOST_PATHS + 1]
    station, offset_km = int(residuals.paths.station[rows[0]]), residuals.paths.offset_km[rows]
    time_s, off_s, curves = residuals.time_s[rows], residuals.residual_s[rows], residuals.curves
    known = np.isfinite(off_s).sum(axis=0) >= FEWEST_PICKS
    late_s = np.array([np.nanmedian(off_s[:, kind]) if known[kind] else np.nan for kind in range(3)])
    wave = 0 if known[0] else 1
    # S repeats most of P's delay, so S − P is the better second witness.
    kinds = [wave, 2] if known[2] else [kind for kind in range(2) if known[kind]]
    has = [np.isfinite(off_s[:, kind]) for kind in kinds]
    cells = [sectors(offset_km[own], np.zeros(own.sum(), np.int64)) for own in has]
    sigma_s = np.array([each.sigma_s[station] for each in curves])

    def misfits(left_s: Floats) -> Floats:
        """The sectors' medians in sigmas, scaled so that their squares add up to about 1 for each kind of time."""
        parts = [
            group_medians(c, left_s[own, k], c.max() + 1) / sigma_s[k]
            for k, own, c in zip(kinds, has, cells, strict=True)
        ]
        return np.concatenate([part / np.sqrt(len(part)) for part in parts])

    def expected_s(move_km: Floats) -> Floats:
        return np.column_stack([each.times_s(station, offset_km + np.append(move_km, 0)) for each in curves])

    # Besides the listed place, try a ring about the events: it may be far off, or have a mirror image.
    middle_km, turn = -np.median(offset_km[:, :2], axis=0), 2 * np.pi * np.arange(_TRIALS) / _TRIALS + 0.5
    starts = [np.zeros(2), *(middle_km + curves[wave].range_km * np.column_stack([np.sin(turn), np.cos(turn)]))]
    fits = [least_squares(lambda km: misfits(time_s - expected_s(km)), start, max_nfev=25) for start in starts]
    least = min(2 * fit.cost for fit in fits)
    rivals = [fit for fit in fits if 2 * fit.cost < least + DECISIVE]
    best = min(rivals, key=lambda fit: (2 * fit.cost > least + 1, np.linalg.norm(fit.x)))
    reach_km = np.linalg.norm(best.x) / 3
    error_km = float(max(np.linalg.eigvalsh(best.jac.T @ best.jac)[0], 1e-30) ** -0.5)
    resolved = error_km < reach_km and all(np.linalg.norm(fit.x - best.x) < reach_km for fit in rivals)
    further_km = np.linalg.norm(offset_km + np.append(best.x, 0), axis=1) - np.linalg.norm(offset_km, axis=1)

    clock = (misfits(off_s - late_s[wave] * np.array([1, 1, 0])) ** 2).sum()
    allowed = _FITS + _ALSO_FITS * (misfits(off_s) ** 2).sum()
    cause: Cause = "either" if abs(clock - least) < DECISIVE else "clock" if clock < least else "position"
    if min(clock, least) > allowed:
        cause = "unknown"
    if cause != "clock" and known[:2].sum() == 1 and curves[1 - wave].terms[station].any():
        as_other = (misfits(time_s - expected_s(np.zeros(2))[:, [1, 0, 2]]) ** 2).sum()
        as_other *= (P_AND_S[wave] / P_AND_S[1 - wave]) ** 2  # delays are those of the other wave too
        cause = "labels" if as_other < min(clock, least) + DECISIVE else cause
    move_km = best.x if resolved else None
    return Diagnosis(cause, late_s, late_s[wave], float(np.median(further_km)), move_km, error_km)
