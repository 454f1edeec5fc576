"""hypoDD's weighting: a weight for each kind of data, times cubic tapers in separation and residual."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtdd.catalog.links import Links
from rtdd.inversion.forward import State
from rtdd.inversion.medians import MAD_PER_SIGMA, residual_spread_s, spread_sample
from rtdd.inversion.system import System
from rtdd.inversion.weights import Weights
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Mask, Singles, as_index
from rtdd.support.jit import kernel

LEAST_WEIGHT = 1e-5


@dataclass(frozen=True)
class KindWeights:
    """WTCTP, WTCTS, WRCT and WDCT for picks, or the same for correlations. 0 turns each of them off."""

    p: float
    s: float
    cutoff: float
    """In seconds below 1; else in robust standard deviations."""
    distance_km: float


@dataclass(frozen=True)
class WeightingSet:
    """One line of the control file's weighting: the weights and the damping for NITER iterations."""

    iterations: int
    picks: KindWeights
    correlations: KindWeights
    damping: float
    """Acts on columns of length √M, for M equations."""

    @property
    def reweights(self) -> bool:
        """Whether it has a cut-off or a distance. Only then does hypoDD drop the data whose weights vanish."""
        return any(kind.cutoff or kind.distance_km for kind in (self.picks, self.correlations))


class _Data(NamedTuple):
    lag_s: Singles
    quality: Singles
    kind: Array
    """0 to 3: picked P and S, correlated P and S."""
    alive: Mask


class _Tapers(NamedTuple):
    prior: Floats
    """For each of the four kinds."""
    per_cutoff: Floats
    by_distance: Floats
    """For each pair, the distance term of picks and of correlations."""
    drops: bool


class HypoddWeighting:
    """For a system of one cluster. It remembers which data have been dropped for good."""

    def __init__(self, system: System, fixed: Mask, turned: Mask) -> None:
        """`turned` are the equations whose events are in the other order in their file, which affects the MAD."""
        measures, count = system.measures, len(system.measures)
        self._system, self._fixed, self._weight = system, fixed if fixed.any() else None, np.empty(count, np.float32)
        self.kind = 2 * measures.correlated.astype(np.uint8) + system.arrivals.wave[system.links.arrival1]
        self.alive, self._turned = np.ones(count, bool), turned
        self.cutoffs_s = np.zeros(2)
        """The latest, for picks and for correlations."""

    def drop_events(self, events: Mask) -> None:
        """Leave out, for good, every equation of the marked events."""
        links = self._system.links
        self.alive &= ~np.repeat(events[links.event1] | events[links.event2], np.diff(links.start))

    def weigh(self, chosen: WeightingSet, state: State, separation_km: Floats) -> Weights:
        """The weights of one iteration of a set, for the present residuals and each pair's separation.

        The distance term is max(0, 1 − (separation / distance)ⁿ)ⁿ, with n = 3 for picks and 5 for correlations.
        """
        system, kinds = self._system, (chosen.picks, chosen.correlations)
        self.cutoffs_s = np.array(
            [self._cutoff_s(kind.cutoff, bool(number), state) for number, kind in enumerate(kinds)]
        )
        by_distance = [
            np.maximum(1 - (separation_km / (kind.distance_km or np.inf)) ** power, 0) ** power
            for kind, power in zip(kinds, (3, 5), strict=True)
        ]
        tapers = _Tapers(
            prior=np.array([weight for kind in kinds for weight in (kind.p, kind.s)], float),
            per_cutoff=np.divide(1, self.cutoffs_s, out=np.zeros(2), where=self.cutoffs_s > 0),
            by_distance=np.column_stack(by_distance),
            drops=chosen.reweights,
        )
        data = _Data(system.measures.lag_s, system.measures.quality, self.kind, self.alive)
        parallel.divide(_weigh, system.links.start, system.links, data, state.residual_s, tapers, self._weight)
        damping = chosen.damping / max(int(np.count_nonzero(self.alive)), 1) ** 0.5
        return Weights(self._weight, damping, fixed=self._fixed)

    def _cutoff_s(self, cutoff: float, correlated: bool, state: State) -> float:
        if cutoff < 1:
            return cutoff
        links, measures = self._system.links, self._system.measures
        rows = np.flatnonzero(self.alive & (measures.correlated == correlated))
        rows = rows[spread_sample(len(rows))]
        a, b, lag_s, turned = links.arrival1[rows], links.arrival2[rows], measures.lag_s[rows], self._turned[rows]
        sample = links._replace(arrival1=np.where(turned, b, a), arrival2=np.where(turned, a, b))
        _, mad_s = residual_spread_s(
            sample, np.where(turned, -lag_s, lag_s), state.residual_s, as_index([0, len(rows)])
        )
        return float(np.nan_to_num(cutoff * mad_s[0] / MAD_PER_SIGMA))


@kernel
def _weigh(
    low: int, high: int, links: Links, data: _Data, residual_s: Floats, tapers: _Tapers, weight: Singles
) -> None:
    """w = the kind's weight · the datum's · the distance term · max(0, 1 − (|r| / cutoff)³)³."""
    for pair in range(low, high):
        for equation in range(links.start[pair], links.start[pair + 1]):
            kind = data.kind[equation]
            difference_s = residual_s[links.arrival1[equation]] - residual_s[links.arrival2[equation]]
            taper = 1 - abs((difference_s - data.lag_s[equation]) * tapers.per_cutoff[kind // 2]) ** 3
            value = tapers.prior[kind] * data.quality[equation] * tapers.by_distance[pair, kind // 2] * taper**3
            counts = data.alive[equation] & (taper > 0) & (value >= LEAST_WEIGHT)
            weight[equation] = value if counts else 0.0
            if tapers.drops or np.isnan(difference_s):
                data.alive[equation] = counts
