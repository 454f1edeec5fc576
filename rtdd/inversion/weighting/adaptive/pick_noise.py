"""The noise of each pick, and its weight."""

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.inversion.weighting.adaptive import constants, noise
from rtdd.inversion.weighting.adaptive.noise import Misfits, Mixture, Verdicts
from rtdd.inversion.weighting.adaptive.starts import P_AND_S, Starts
from rtdd.support.arrays import Floats, Index, Ints, Mask, as_index
from rtdd.support.jit import kernel
from rtdd.support.parallel import rowwise

_FITTING_STEPS = 8


class PickNoise:
    """A pick's variance is its wave's, times factors for its cluster, stated uncertainty, station and event."""

    def __init__(self, arrivals: Arrivals, starts: Starts, travel_s: float, outlier_scale: float) -> None:
        """`travel_s` is the usual travel time."""
        self.mixture, self._wave, sizes = Mixture.usual(outlier_scale), arrivals.wave, np.diff(arrivals.start)
        self._telling = np.repeat(~starts.copied & ~starts.template, sizes)
        self._groups: dict[str, tuple[Index, Floats]] = {}
        self._guess_s = constants.GUESSED_NOISE * travel_s * P_AND_S
        self.least_s = np.full(2, constants.FINEST_SHARE * travel_s)
        """The noise of P and of S is not estimated below this."""
        self.given_s: Floats | None = None
        """If set, that noise is not estimated at all."""
        self.level_s = np.full(2, self.mixture.width)
        """The noise of a median P pick and S pick."""
        self.variance = np.repeat(np.where(starts.copied, constants.COPY_NOISE**2, 1.0), sizes)
        """Of each pick, in s²: the unit of the mixture."""
        self.precision = 1 / self.variance
        """Each pick's squared weight, in s⁻²."""

    def tell_apart(self, arrivals: Arrivals, cluster: Index, uncertainty_s: Floats) -> None:
        """Give a factor of its own to each cluster, station, event, and half-octave of stated uncertainty."""
        stated = np.rint(2 * np.log2(np.where(uncertainty_s > 0, uncertainty_s, 1e-30).clip(1e-12, 1e6))) + 80
        groups = {
            "cluster": cluster[arrivals.event],
            "class": 2 * stated + arrivals.wave,
            "station": 2 * arrivals.station + arrivals.wave,
            "event": arrivals.event,
        }
        self._groups = {
            name: (as_index(group), np.ones(int(group.max()) + 1))
            for name, group in groups.items()
            if np.ptp(group) > (name == "class")
        }

    def begin(self, offset_s: Floats, used: Mask) -> None:
        """Start from the scatter of the picks before any fit. That is too much noise, so no good pick is lost."""
        sigma_s = noise.robust_sigma(offset_s[noise.even_sample(used & self._telling)])
        level_s = self._guess_s if np.isnan(sigma_s) else np.maximum(sigma_s, self.least_s)
        self.variance *= ((level_s / self.level_s) ** 2)[self._wave]
        self.level_s, square = level_s, self.mixture.width**2
        self.precision = rowwise(
            lambda variance, off_s, use: 1 / (variance * square + np.where(use, off_s / constants.SIGNIFICANT, 0) ** 2),
            *(self.variance, offset_s, used),
        )

    def learn(self, data: Misfits, factors: bool) -> float:
        """Revise the noise and the weights. Returns by what share the noise changed.

        While the misfits are mostly the events' own errors they say nothing of stations: `factors` is then false.
        """
        telling, earlier_s = self._telling & (data.doubt < np.inf), self.level_s
        before = self.precision * self.variance * self.mixture.width**2
        data = data.rescaled(self._fit_levels(data, noise.even_sample(telling), int(telling.sum())))
        verdicts, square = noise.judge(data, self.variance, self.mixture), self.mixture.width**2
        # Half steps, or two picks that contradict each other would be dropped and taken back in turn.
        self.precision = rowwise(
            lambda new, old, variance: np.sqrt(
                np.where(new > 0, new * old, 1 / (variance * square)) / (variance * square)
            ),
            *(verdicts.precision, before, self.variance),
        )
        for name, (group, factor) in self._groups.items():
            if factors or name == "cluster":
                _rescale(group, telling, verdicts, constants.PRIOR_PICKS[name], factor, (self.variance, self.precision))
        return float(np.abs(np.log(self.level_s / earlier_s)).max())

    def _fit_levels(self, data: Misfits, rows: Ints, count: int) -> float:
        """Returns by what factor the variances changed as a whole."""
        sample, wave, variance = data.of(rows), self._wave[rows], self.variance[rows]
        usual = (self.level_s / self.mixture.width) ** 2
        for present in np.unique(wave):
            usual[present] = np.median(variance[wave == present])
        level_s = first_s = np.sqrt(usual) * self.mixture.width
        ratio, share = 1.0, np.bincount(wave, minlength=2) / max(len(wave), 1)
        for _ in range(_FITTING_STEPS):
            unit = (level_s / self.mixture.width) ** 2
            verdicts, self.mixture = noise.refit(sample.rescaled(ratio), variance * (unit / usual)[wave], self.mixture)
            seen, freedom = (np.bincount(wave, part, 2) * count / max(len(rows), 1) for part in verdicts[1:])
            unit = noise.revised(unit, seen, freedom, (self._guess_s / self.mixture.width) ** 2)
            level_s = np.maximum(np.sqrt(unit) * self.mixture.width, self.least_s)
            level_s = level_s if self.given_s is None else self.given_s
            ratio = float(np.prod((level_s / first_s) ** (2 * share)))
        self.variance *= ((level_s / self.mixture.width) ** 2 / usual)[self._wave]
        self.level_s = level_s
        return ratio


@kernel
def _rescale(
    group: Index, used: Mask, verdicts: Verdicts, prior: float, factor: Floats, picks: tuple[Floats, Floats]
) -> None:
    """factor ← (factor·Σ seen + prior)/(Σ freedom + prior), which draws it towards 1 as by `prior` picks."""
    sums, (variance, precision) = np.zeros((len(factor), 2)), picks
    for pick in range(len(group)):
        if used[pick]:
            sums[group[pick], 0] += verdicts.seen[pick]
            sums[group[pick], 1] += verdicts.freedom[pick]
    for member in range(len(factor)):
        sums[member, 0] = (sums[member, 0] + prior / factor[member]) / (sums[member, 1] + prior)
        sums[member, 1] = 1 / sums[member, 0]
        factor[member] *= sums[member, 0]
    for pick in range(len(group)):
        variance[pick] *= sums[group[pick], 0]
        precision[pick] *= sums[group[pick], 1]
        verdicts.seen[pick] *= sums[group[pick], 1]
