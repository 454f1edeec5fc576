"""How well the data would fit after a step, by the linearised system: what hypoDD reports."""

from dataclasses import dataclass

import numpy as np

from rtdd.catalog.links import Links
from rtdd.inversion.normal_equations import NormalEquations, Rows
from rtdd.inversion.system import System
from rtdd.support.arrays import Array, Floats, Mask
from rtdd.support.jit import kernel


@dataclass(frozen=True)
class Fit:
    """The residuals that a step is expected to leave, and their sums. The two kinds are picks and correlations."""

    residual_s: Floats
    """For each arrival; `System.residuals_s` gives those of the equations."""
    count: Floats
    """For each arrival and kind, its equations."""
    squares: Floats
    """The sum of their squared residuals."""
    score: Floats
    """For each arrival, Σ w²·r, with r counted from its side."""
    sums: Floats
    """For each kind: the count, Σw, Σw·r and Σ(w·r)²."""

    @property
    def rms_s(self) -> Floats:
        """The weighted RMS residual of each kind, with its weights scaled to a mean of 1; 0 if it has none."""
        count, weights, _, squares = self.sums.T
        return np.sqrt(squares / np.maximum(count - 1, 1)) * count / np.where(weights > 0, weights, np.inf)

    def variance(self, unknowns: int) -> float:
        """The variance of the weighted residuals in s², with a degree of freedom taken off for each unknown."""
        count, _, total, squares = self.sums.sum(axis=0)
        return float((squares - total**2 / count) / max(count - unknowns, 1))


def fit_after(system: System, rows: Rows, step: Floats, kind: Array, alive: Mask) -> Fit:
    """Predict each arrival's residual after the step as r − g·step, and sum over the equations that are `alive`.

    `kind` is that of `HypoddWeighting`.
    """
    of_arrival = step.take(system.arrivals.event, axis=0)
    residual_s = rows.residual_s - np.einsum("ij,ij->i", rows.gradient, of_arrival[:, :3]) - of_arrival[:, 3]
    tallies, sums = np.zeros((len(residual_s), 5)), np.zeros((2, 4))
    _tally(system.links, rows._replace(residual_s=residual_s), kind, alive, tallies, sums)
    return Fit(residual_s, tallies[:, 0:2], tallies[:, 2:4], tallies[:, 4], sums)


def local_variances(system: System, rows: Rows, normal: NormalEquations, fit: Fit) -> Floats:
    """For each event, the variances of its four unknowns relative to its neighbours: diag(D⁻¹·Σ score²·g·gᵀ·D⁻¹).

    D is the event's own undamped block. An arrival's equations share its error, so their pulls are summed
    before they are squared. An event with no more arrivals than unknowns gets NaN.
    """
    used, start = normal.mean_weight > 0, system.arrivals.start[:-1]
    undamping = np.where(np.eye(4), (1 + 1e-9) / (1 + rows.damping**2), 1)
    inverse = np.linalg.inv(normal.diagonal * undamping + np.eye(4) * (normal.column_norm == 0)[:, None])
    inverse *= (normal.column_norm > 0)[:, None] & (normal.column_norm > 0)[:, :, None]
    pull = np.where(used[:, None], np.column_stack([rows.gradient, np.ones(len(used))]), 0) * fit.score[:, None]
    shift = np.einsum("aij,aj->ai", inverse.take(system.arrivals.event, axis=0), pull)
    arrivals = np.add.reduceat(used.astype(float), start)
    freedom = arrivals - (normal.column_norm > 0).sum(axis=1)
    return np.add.reduceat(shift**2, start) * (arrivals / np.where(freedom > 0, freedom, np.nan))[:, None]


@kernel
def _tally(links: Links, rows: Rows, kind: Array, alive: Mask, tallies: Floats, sums: Floats) -> None:
    """Add each live equation's residual r = r₁ − r₂ − lag, in s, and its weight w to the sums of `Fit`.

    An arrival's columns are the count for each kind, Σr² for each kind, and Σw²·r as counted from its side.
    """
    for equation in range(len(alive)):
        if alive[equation]:
            a, b, k = links.arrival1[equation], links.arrival2[equation], kind[equation] // 2
            residual_s, weight = rows.residual_s[a] - rows.residual_s[b] - rows.lag_s[equation], rows.weight[equation]
            tallies[a, k] += 1
            tallies[b, k] += 1
            tallies[a, 2 + k] += residual_s**2
            tallies[b, 2 + k] += residual_s**2
            tallies[a, 4] += weight * (weight * residual_s)
            tallies[b, 4] -= weight * (weight * residual_s)
            sums[k, 0] += 1
            sums[k, 1] += weight
            sums[k, 2] += weight * residual_s
            sums[k, 3] += (weight * residual_s) ** 2
