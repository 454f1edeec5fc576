"""The noise of each pick, and its weight."""

from typing import NamedTuple

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.inversion.system import System
from rtdd.inversion.team import ALONE, Team
from rtdd.inversion.weighting.adaptive import constants, noise
from rtdd.inversion.weighting.adaptive.noise import Misfits, Mixture, four_from, verdicts
from rtdd.inversion.weighting.adaptive.starts import P_AND_S, Starts
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Mask, Singles, as_index
from rtdd.support.jit import kernel, signed, unsigned
from rtdd.support.parallel import rowwise
from rtdd.support.quads import lane, load_two, quad, root

_FITTING_STEPS = 8
_CLASSES = 122
"""Half-octaves of stated uncertainty from 10⁻¹² to 10⁶ s."""


class _Picks(NamedTuple):
    start: Index
    wave: Array
    telling: Mask
    """The picks that are an event's own, and not copies."""
    variance: Singles
    precision: Singles


class _Evidence(NamedTuple):
    """The `seen` and `freedom` of `noise.Verdicts`: for each pick, and summed for each event."""

    pick: Singles
    event: Floats


class PickNoise:
    """A pick's variance is its wave's, times factors for its cluster, stated uncertainty, station and event."""

    def __init__(
        self, arrivals: Arrivals, starts: Starts, travel_s: float, outlier_scale: float, team: Team = ALONE
    ) -> None:
        """`travel_s` is the usual travel time."""
        self.mixture, self._team, sizes = Mixture.usual(outlier_scale), team, np.diff(arrivals.start)
        self._factors: dict[str, Floats] = {}
        self._guess_s = constants.GUESSED_NOISE * travel_s * P_AND_S
        self.least_s = np.full(2, constants.FINEST_SHARE * travel_s)
        """The noise of P and of S is not estimated below this."""
        self.given_s: Floats | None = None
        """If set, that noise is not estimated at all."""
        self.level_s = np.full(2, self.mixture.width)
        """The noise of a median P pick and S pick."""
        variance = np.where(starts.copied, constants.COPY_NOISE**2, 1).astype(np.float32)
        self.variance = variance.repeat(sizes)
        """Of each pick, in s²: the unit of the mixture."""
        self.precision = np.reciprocal(self.variance)
        """Each pick's squared weight, in s⁻²."""
        telling = np.repeat(~starts.copied & ~starts.template, sizes)
        self._picks = _Picks(arrivals.start, arrivals.wave, telling, self.variance, self.precision)

    def tell_apart(self, system: System, uncertainty_s: Floats) -> None:
        """Give a factor of its own to each cluster, station, event, and half-octave of stated uncertainty."""

        def kind_of(stated_s: Floats, station: Index, wave: Array) -> Index:
            stated = np.rint(2 * np.log2(np.where(stated_s > 0, stated_s, 1e-30).clip(1e-12, 1e6))) + 80
            return as_index(2 * (_CLASSES * station + stated) + wave)

        team, kind = self._team, rowwise(kind_of, uncertainty_s, system.arrivals.station, system.arrivals.wave)
        present = np.zeros(int(kind.max()) + 1, bool)
        present[kind] = True
        kinds = np.unique(team.joined(np.flatnonzero(present))[0])
        numbers = kinds.searchsorted(np.arange(len(present))).astype(np.uint16 if len(kinds) < 2**16 else np.uint32)
        self._kind = parallel.take(numbers, kind)
        """For each pick, the number of its class, station and wave among those that occur."""
        self._cluster = system.graph.cluster
        self._of_kind = {"class": kinds % (2 * _CLASSES), "station": 2 * (kinds // (2 * _CLASSES)) + kinds % 2}
        several = system.whole.cluster_sizes[0] < system.whole.event_count
        sizes = {"cluster": system.cluster_count * int(several)}
        sizes |= {name: (of.max() + 1) * (np.ptp(of) > (name == "class")) for name, of in self._of_kind.items()}
        self._factors = {name: np.ones(size) for name, size in (sizes | {"event": len(self._cluster)}).items() if size}

    def begin(self, offset_s: Singles, used: Mask) -> None:
        """Start from the scatter of the picks before any fit. That is too much noise, so no good pick is lost."""
        team = self._team
        rows = team.sample(used & self._picks.telling, team.arrivals, constants.SAMPLE_SIZE)
        sigma_s = noise.robust_sigma(*team.joined(offset_s[rows].astype(float)))
        level_s = self._guess_s if np.isnan(sigma_s) else np.maximum(sigma_s, self.least_s)
        scales = ((level_s / self.level_s) ** 2, self.mixture.width**2, constants.SIGNIFICANT)
        parallel.divide(_begin, len(used), self._picks, offset_s, used, scales)
        self.level_s = level_s
        team.share_arrivals(self.variance, self.precision)

    def learn(self, data: Misfits, factors: bool) -> float:
        """Revise the noise and the weights. Returns by what share the noise changed.

        While the misfits are mostly the events' own errors they say nothing of stations: `factors` is then false.
        """
        team, picks, earlier_s, earlier_width = self._team, self._picks, self.level_s, self.mixture.width
        telling = rowwise(lambda own, doubt: own & (doubt < np.inf), picks.telling, data.doubt)
        rows = team.sample(telling, team.arrivals, constants.SAMPLE_SIZE)
        *sample, variance, wave = team.joined(
            *(one[rows].astype(float) for one in (*data, self.variance)), picks.wave[rows]
        )
        count = int(team.total(np.count_nonzero(telling[team.arrivals])))
        ratio, by_wave = self._fit_levels(Misfits(*sample), variance, wave, count)
        evidence = _Evidence(np.empty((len(telling), 2), np.float32), np.empty((len(picks.start) - 1, 2)))
        changes = (ratio, by_wave, earlier_width**2, self.mixture.width**2)
        parallel.in_pieces(_reweigh, picks.start, picks, data, changes, self.mixture, evidence)
        if "cluster" in self._factors or (factors and self._factors):
            self._fit_factors(evidence, factors)
        team.share_arrivals(self.variance, self.precision)
        return float(np.abs(np.log(self.level_s / earlier_s)).max())

    def _fit_levels(self, sample: Misfits, variance: Floats, wave: Array, count: int) -> tuple[float, Floats]:
        """From a sample of `count` picks. Returns by what factor the variances change: as a whole, and of each wave."""
        usual = (self.level_s / self.mixture.width) ** 2
        for present in np.unique(wave):
            usual[present] = np.median(variance[wave == present])
        level_s = first_s = np.sqrt(usual) * self.mixture.width
        wave = wave.astype(np.intp)
        ratio, share = 1.0, np.bincount(wave, minlength=2) / max(len(wave), 1)
        for _ in range(_FITTING_STEPS):
            unit = (level_s / self.mixture.width) ** 2
            found, self.mixture = noise.refit(sample.rescaled(ratio), variance * (unit / usual)[wave], self.mixture)
            seen, freedom = (np.bincount(wave, part, 2) * count / max(len(wave), 1) for part in found[1:])
            unit = noise.revised(unit, seen, freedom, (self._guess_s / self.mixture.width) ** 2)
            level_s = np.maximum(np.sqrt(unit) * self.mixture.width, self.least_s)
            level_s = level_s if self.given_s is None else self.given_s
            ratio = float(np.prod((level_s / first_s) ** (2 * share)))
        self.level_s = level_s
        return ratio, (level_s / self.mixture.width) ** 2 / usual

    def _fit_factors(self, evidence: _Evidence, finer: bool) -> None:
        """Each kind of group in turn explains what those before it have left: clusters, and with `finer` the others."""
        team, picks, own = self._team, self._picks, self._team.events
        by_event, by_kind = np.ones(len(self._cluster)), np.ones(len(self._of_kind["class"]))

        def tallied() -> Floats:
            """Also renews the events' own sums."""
            arguments = (picks.start, self._kind, (by_event, by_kind), own.indices(len(by_event))[:2], evidence)
            return np.sum(parallel.in_pieces(_tally, picks.start, *arguments, size=1 << 19), axis=0)

        if "cluster" in self._factors:
            sums = team.by_cluster(self._grouped("cluster", self._cluster[own], evidence.event[own]))
            by_event = self._change("cluster", sums)[self._cluster]
        if finer:
            of_kinds = team.total(tallied())
            for name, group in self._of_kind.items():
                if name in self._factors:
                    change = self._change(name, self._grouped(name, group, of_kinds))[group]
                    by_kind, of_kinds[:, 0] = by_kind * change, of_kinds[:, 0] / change
            tallied()
            by_event = by_event * self._change("event", evidence.event)
        parallel.divide(_rescale, picks.start, picks, self._kind, by_event, by_kind)

    def _grouped(self, name: str, group: Array, sums: Floats) -> Floats:
        return np.column_stack([np.bincount(group, column, len(self._factors[name])) for column in sums.T])

    def _change(self, name: str, sums: Floats) -> Floats:
        """factor ← (factor·Σ seen + prior)/(Σ freedom + prior), which draws it towards 1 as by `prior` picks."""
        prior, factor = constants.PRIOR_PICKS[name], self._factors[name]
        change = (sums[:, 0] + prior / factor) / (sums[:, 1] + prior)
        factor *= change
        return change


@kernel
def _begin(
    low: int, high: int, picks: _Picks, offset_s: Singles, used: Mask, scales: tuple[Floats, float, float]
) -> None:
    by_wave, unit, significant = scales
    for pick in range(low, high):
        picks.variance[pick] *= by_wave[picks.wave[pick]]
        excess_s = offset_s[pick] / significant if used[pick] else 0.0
        picks.precision[pick] = 1 / (picks.variance[pick] * unit + excess_s * excess_s)


@kernel
def _reweigh(
    low: int,
    high: int,
    picks: _Picks,
    data: Misfits,
    changes: tuple[float, Floats, float, float],
    mixture: Mixture,
    evidence: _Evidence,
) -> None:
    """Bring each pick's variance to the new levels, and its precision half-way to what its misfit implies.

    With whole steps, two picks that contradict each other would be dropped and taken back in turn.
    """
    ratio, by_wave, earlier_unit, unit = changes
    begin, end = signed(picks.start[low]), signed(picks.start[high])
    for pick in range(picks.start[low], picks.start[high]):
        picks.precision[pick] *= earlier_unit * picks.variance[pick]  # for now, as a share of the usual
        picks.variance[pick] *= by_wave[picks.wave[pick]]
    for first in range(begin, end, 4):
        misfit_s, doubt = four_from(data.misfit_s, first, end), four_from(data.doubt, first, end) * ratio
        variance = four_from(picks.variance, first, end)
        new, seen, freedom, _ = verdicts(misfit_s, doubt, variance, mixture)
        usual = 1.0 / (variance * unit)
        halfway = root(new * four_from(picks.precision, first, end) * usual)
        for i in range(4):
            if first + i < end:
                pick, judged = unsigned(first + i), lane(doubt, i) < np.inf
                picks.precision[pick] = lane(halfway, i) if judged and lane(new, i) > 0 else lane(usual, i)
                evidence.pick[pick, 0] = lane(seen, i) if judged and picks.telling[pick] else 0.0
                evidence.pick[pick, 1] = lane(freedom, i) if judged and picks.telling[pick] else 0.0
    for event in range(low, high):
        sums = quad(0.0, 0.0, 0.0, 0.0)
        for pick in range(picks.start[event], picks.start[event + 1]):
            sums = sums + load_two(evidence.pick, pick)
        evidence.event[event, 0], evidence.event[event, 1] = lane(sums, 0), lane(sums, 1)


@kernel
def _tally(
    low: int,
    high: int,
    start: Index,
    kind: Array,
    changes: tuple[Floats, Floats],
    own: tuple[int, int],
    evidence: _Evidence,
) -> Floats:
    """Sum what the picks show beyond these changes of their variances: by event, and for the `own` events by kind."""
    (by_event, by_kind), sums = changes, np.zeros((len(changes[1]), 2))
    for event in range(max(low, own[0]), min(high, own[1])):
        all_seen = 0.0
        for pick in range(start[event], start[event + 1]):
            seen = evidence.pick[pick, 0] / (by_event[event] * by_kind[kind[pick]])
            all_seen += seen
            sums[kind[pick], 0] += seen
            sums[kind[pick], 1] += evidence.pick[pick, 1]
        evidence.event[event, 0] = all_seen
    return sums


@kernel
def _rescale(low: int, high: int, picks: _Picks, kind: Array, by_event: Floats, by_kind: Floats) -> None:
    for event in range(low, high):
        for pick in range(picks.start[event], picks.start[event + 1]):
            change = by_event[event] * by_kind[kind[pick]]
            picks.variance[pick] *= change
            picks.precision[pick] /= change
