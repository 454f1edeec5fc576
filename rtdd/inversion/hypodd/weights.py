"""hypoDD's weighting: a weight for each kind of data, times cubic tapers in separation and residual."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtdd.catalog.links import PackedLinks
from rtdd.inversion.forward import State
from rtdd.inversion.medians import MAD_PER_SIGMA, median_and_mad, spread_sample
from rtdd.inversion.system import System
from rtdd.inversion.team import true_rows
from rtdd.inversion.weights import EquationWeights, Weights
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Ints, Mask, Singles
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
    separation_km: Floats
    """For each pair."""
    per_distance: Floats
    drops: bool


class HypoddWeighting:
    """For a system of one cluster. It remembers which data have been dropped for good."""

    def __init__(self, system: System, fixed: Mask, turned: Mask) -> None:
        """`turned` are the equations whose events are in the other order in their file, which affects the MAD."""
        measures, count = system.measures, len(system.measures)
        self._system, self._fixed, self._weight = system, fixed if fixed.any() else None, np.empty(count, np.float32)
        self.kind = 2 * measures.correlated.astype(np.uint8) + parallel.take(system.arrivals.wave, system.ends()[0])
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
        tapers = _Tapers(
            prior=np.array([weight for kind in kinds for weight in (kind.p, kind.s)], float),
            per_cutoff=np.divide(1, self.cutoffs_s, out=np.zeros(2), where=self.cutoffs_s > 0),
            separation_km=separation_km,
            per_distance=np.array([1 / (kind.distance_km or np.inf) for kind in kinds]),
            drops=chosen.reweights,
        )
        data = _Data(system.measures.lag_s, system.measures.quality, self.kind, self.alive)
        parallel.divide(_weigh, system.links.start, system.links, data, state.residual_s, tapers, self._weight)
        damping = chosen.damping / max(int(np.count_nonzero(self.alive)), 1) ** 0.5
        return Weights(EquationWeights.of(self._weight), damping, fixed=self._fixed)

    def _cutoff_s(self, cutoff: float, correlated: bool, state: State) -> float:
        if cutoff < 1:
            return cutoff
        among = self.alive & (self._system.measures.correlated == correlated)
        rows = true_rows(among, spread_sample(int(np.count_nonzero(among))))
        residual_s, given = np.empty(len(rows)), (self._system.measures.lag_s, self._turned, state.residual_s)
        parallel.divide(_as_in_file, len(rows), self._system.links, rows, given, residual_s)
        _, mad_s = median_and_mad(residual_s)
        return float(np.nan_to_num(cutoff * mad_s / MAD_PER_SIGMA))


@kernel
def _as_in_file(
    low: int, high: int, links: PackedLinks, rows: Ints, given: tuple[Singles, Mask, Floats], values_s: Floats
) -> None:
    """The double differences of these rising equations, each with the sign that it has in its file."""
    (lag_s, turned, residual_s), pair = given, 0
    for at in range(low, high):
        equation = rows[at]
        while links.start[pair + 1] <= equation:
            pair += 1
        a = links.arrival_start[links.event1[pair]] + links.slot1[equation]
        b = links.arrival_start[links.event2[pair]] + links.slot2[equation]
        values_s[at] = (residual_s[a] - residual_s[b] - lag_s[equation]) * (-1 if turned[equation] else 1)


@kernel
def _weigh(
    low: int, high: int, links: PackedLinks, data: _Data, residual_s: Floats, tapers: _Tapers, weight: Singles
) -> None:
    """w = the kind's weight · the datum's · the distance term · max(0, 1 − (|r| / cutoff)³)³."""
    for pair in range(low, high):
        first, second = links.arrival_start[links.event1[pair]], links.arrival_start[links.event2[pair]]
        of_picks = max(1 - (tapers.separation_km[pair] * tapers.per_distance[0]) ** 3, 0.0) ** 3
        of_correlations = max(1 - (tapers.separation_km[pair] * tapers.per_distance[1]) ** 5, 0.0) ** 5
        for equation in range(links.start[pair], links.start[pair + 1]):
            kind = data.kind[equation]
            difference_s = residual_s[first + links.slot1[equation]] - residual_s[second + links.slot2[equation]]
            taper = 1 - abs((difference_s - data.lag_s[equation]) * tapers.per_cutoff[kind // 2]) ** 3
            value = tapers.prior[kind] * data.quality[equation] * (of_correlations if kind > 1 else of_picks) * taper**3
            counts = data.alive[equation] & (taper > 0) & (value >= LEAST_WEIGHT)
            weight[equation] = value if counts else 0.0
            if tapers.drops or np.isnan(difference_s):
                data.alive[equation] = counts
