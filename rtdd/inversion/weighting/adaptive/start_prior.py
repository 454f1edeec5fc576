"""What the input's locations are worth. Each counts as a measurement, whose scatter is estimated from the moves."""

import numpy as np

from rtdd import geometry
from rtdd.catalog.links import PackedLinks
from rtdd.inversion.medians import MAD_PER_SIGMA
from rtdd.inversion.start_ties import Ties
from rtdd.inversion.system import Graph, System
from rtdd.inversion.team import ALONE, Team
from rtdd.inversion.weighting.adaptive import constants
from rtdd.inversion.weighting.adaptive.event_fit import EventFits, Prior, Readings, fit_events
from rtdd.inversion.weighting.adaptive.noise import revised
from rtdd.inversion.weighting.adaptive.starts import Scales, Starts
from rtdd.support import parallel
from rtdd.support.arrays import Array, Floats, Index, Mask, Singles
from rtdd.support.jit import kernel
from rtdd.support.quads import fused, load, root, store

_FITTING_STEPS = 3
_EVENTS_AT_A_TIME = 1 << 14
_MEDIAN_OF_FOUR = 3.357
"""The median of χ² with four degrees of freedom."""
_EPICENTRE, _DEPTH, _PLACEHOLDER, _TIME = range(4)


class StartPrior:
    """Starts scatter about the true places by Student's t, apart from a shift that a whole group shares.

    Placeholder depths have a shift and a scatter of their own: they say only that an event is as deep as the others.
    Arrays over events have columns east, north, down (km) and origin time (s).
    """

    def __init__(
        self, starts: Starts, group: Index, scales: Scales, given_km: Floats | None, team: Team = ALONE
    ) -> None:
        self._team, self._group, self._group_count = team, group, int(group.max()) + 1
        self._listed, self._given_km, self._range_km = starts.listed, given_km, scales.range_km
        self._kind = np.tile(np.array([_EPICENTRE, _EPICENTRE, _DEPTH, _TIME], np.uint8), (len(group), 1))
        self._kind[starts.placeholder, 2] = _PLACEHOLDER
        self._has_depths = bool(team.total((self._kind == _DEPTH).any()))
        self._shape = np.array([1, constants.DEPTH_TO_EPICENTRE, constants.DEPTH_TO_EPICENTRE, scales.slowness]) ** 2
        self._variance = self._as_given((scales.range_km / 2) ** 2 * self._shape)
        """Of each kind of unknown, like the next two."""
        self._least, self._from_data = np.zeros((2, 4))
        self._trust, self._rounding_s = np.ones((len(group), 1)), scales.time_step_s

    def _as_given(self, variance: Floats) -> Floats:
        if self._given_km is not None:
            variance[[_EPICENTRE, _DEPTH]] = self._given_km**2
        return variance

    @property
    def scatter_km(self) -> tuple[float, float]:
        """The estimated scatter of the listed epicentres on each axis, and that of the listed depths."""
        depth = _DEPTH if self._has_depths else _PLACEHOLDER
        return tuple(np.sqrt(np.maximum(self._variance, self._least)[[_EPICENTRE, depth]]))

    def shifts(self, place: Floats, time_shift_s: Floats) -> Floats:
        """How far each event is from its listed place and time."""
        return np.column_stack([geometry.offsets_km(self._listed, place), time_shift_s])

    def _group_sums(self, weight: Floats, values: Floats) -> tuple[Floats, Floats]:
        """For each event and unknown, Σ weight and Σ weight·value over those that share their shift with it."""
        own, sums = self._team.events, np.zeros((self._group_count, 5, 2))
        _sum_by_group(self._group[own], self._kind[own], weight[own], values[own], sums)
        weights, totals = np.empty((2, *values.shape))
        parallel.divide(_deal_out, len(values), self._group, self._kind, self._team.by_cluster(sums), weights, totals)
        return weights, totals

    def _less_shared(self, shift: Floats, weight: Floats) -> Floats:
        weights, totals = self._group_sums(weight, shift)
        return shift - totals / (weights + 1e-300)

    def _of_events(self, by_kind: Floats) -> Floats:
        kinds = [[_EPICENTRE, _EPICENTRE, depth, _TIME] for depth in (_DEPTH, _PLACEHOLDER)]
        return by_kind[kinds].take(self._kind[:, 2] - _DEPTH, axis=0)

    def rows(self, shift: Floats, share: float = 1.0) -> Prior:
        """The rows that draw events back towards their starts, each worth this `share` of a measurement."""
        stiffness = share * self._trust / self._of_events(np.maximum(self._variance, self._least))
        return Prior(stiffness, -self._less_shared(shift, stiffness))

    def cautious(self, shift: Floats) -> Prior:
        """The rows to use for errors, which take no credit for starts that seem better than the data.

        Starts that were made from the same picks would seem so, and yet share the picks' errors.
        """
        least = np.minimum(constants.CAUTION * self._from_data, self._range_km**2 * self._shape)
        least = np.maximum(least, self._least)
        trust = np.minimum(self._trust, 1) * (1 - 2 / constants.START_FREEDOM)  # Student's t has more than its scale²
        return Prior(trust / self._of_events(np.maximum(self._variance, least)), self.rows(shift).target)

    def vague(self) -> Prior:
        """Rows that say only that each event is somewhere in the network."""
        return Prior(np.tile(1 / (self._range_km**2 * self._shape), (len(self._kind), 1)), np.zeros(self._kind.shape))

    def learn(self, shift: Floats, prior: Prior, fits: EventFits, used: Mask) -> None:
        """Revise the scatter from where each unknown would go without its own row of the `prior`."""
        offset, doubt = np.empty((2, *shift.shape))
        parallel.divide(_without_own_rows, len(shift), shift, prior, fits.step, fits.covariance, offset, doubt)
        team, everywhere = self._team, used[:, None] * np.ones(4)
        # A group's shift takes one degree of freedom.
        counted = everywhere * (1 - 1 / np.maximum(self._group_sums(everywhere, everywhere)[0], 1))
        offset = self._less_shared(offset, everywhere / (self._of_events(self._variance) / self._trust + doubt))
        team.without_rim(counted)
        for _ in range(_FITTING_STEPS):
            freedom = constants.START_FREEDOM if self._given_km is None else np.inf
            data, trust = (self._kind, offset, doubt, counted), self._trust.reshape(-1)
            pieces = parallel.pieces(np.arange(len(trust) + 1, dtype=np.uint32), _EVENTS_AT_A_TIME)
            sums = parallel.each(lambda own: _judge_starts(*own, data, self._variance, freedom, trust), pieces)  # noqa: B023
            seen, share = team.total(np.sum(sums, axis=0))
            guess = self._variance[_EPICENTRE] * self._shape
            self._variance = revised(self._variance, seen, share, guess)
            self._variance = self._as_given(np.minimum(self._variance, self._range_km**2 * self._shape))
        rows = team.sample(used, team.events, constants.SAMPLE_SIZE)
        doubt, kinds = team.joined(doubt[rows], self._kind[rows])
        for kind in np.flatnonzero(np.bincount(kinds.ravel())):
            self._from_data[kind] = np.median(doubt[kinds == kind])
        self._from_data = np.minimum(self._from_data, self._range_km**2 * self._shape)
        least = 1e-4 * np.minimum(self._from_data, self._from_data[_EPICENTRE] * self._shape)
        self._variance = self._as_given(np.maximum(self._variance, least))

    def check_independence(self, picks: Readings, prior: Prior, used: Mask) -> None:
        """Loosen the hold of starts that were located from these same picks, for they are no second measurement.

        Such a start fits the picks. It is off along the directions that they leave open, and hardly along the others,
        so that in units of the picks' errors it is about as far off in every direction. Other starts are not.
        """
        if self._given_km is not None:
            return
        rows = self._team.sample(used & (self._kind[:, 2] == _DEPTH), self._team.events, 2000)
        fits = fit_events(picks.of_events(rows), Prior(self.vague().stiffness[rows], prior.target[rows]))
        offset, covariance = self._team.joined(fits.step - prior.target[rows], fits.covariance)
        if not len(offset):
            return
        covariance[:, 3, 3] += self._rounding_s**2 / 12
        variance = covariance.diagonal(axis1=1, axis2=2)
        by_axis = np.median(offset**2 / variance, axis=0) / MAD_PER_SIGMA**2
        whole = (
            np.median((offset * np.linalg.solve(covariance, offset[..., None])[..., 0]).sum(axis=1)) / _MEDIAN_OF_FOUR
        )
        evenness = max(by_axis[:3].min(), 1) / max(whole, 1)
        least = constants.DEPENDENT_START * min(evenness, 1) ** 2 * np.maximum(by_axis, 1) * np.median(variance, axis=0)
        self._least = np.minimum([least[:2].mean(), least[2], 0, least[3]], self._range_km**2 * self._shape)


def among_neighbours(prior: Prior, system: System, taper: Singles, in_model: Mask) -> tuple[Prior, Ties]:
    """Count each start against the mean of its neighbours', as a pick is counted.

    Returns the rows for fitting one event alone, and the same information as rows between pairs.
    """
    stiffness, target, tie_root = (np.empty(prior.target.shape) for _ in range(3))
    given, found = (prior.stiffness, prior.target, in_model), (stiffness, target, tie_root)
    parallel.divide(_against_neighbours, system.work, system.graph, system.links, taper, given, found)
    system.team.share(*found)
    return Prior(stiffness, target), Ties(taper, tie_root, -prior.target)


@kernel
def _against_neighbours(
    low: int,
    high: int,
    graph: Graph,
    links: PackedLinks,
    taper: Singles,
    given: tuple[Floats, Floats, Mask],
    found: tuple[Floats, Floats, Floats],
) -> None:
    """With s an event's stiffness and S = Σ taper·s over its neighbours, its own row has 1/(1/s + 1/S).

    Its factor in the ties is √(s/√(s + S)). An event that is not in the model counts for no other.
    """
    (stiffness, target, in_model), (local_stiffness, local_target, tie_root) = given, found
    for event in range(low, high):
        own = load(stiffness, event)
        others, pull = own * 1e-9, own * 0.0
        for entry in range(graph.follow_start[event], graph.follow_start[event + 1]):
            pair = graph.follow_pair[entry]
            theirs = load(stiffness, links.event1[pair]) * (taper[pair] * in_model[links.event1[pair]])
            others, pull = others + theirs, fused(theirs, load(target, links.event1[pair]), pull)
        for pair in range(graph.lead_start[event], graph.lead_start[event + 1]):
            theirs = load(stiffness, links.event2[pair]) * (taper[pair] * in_model[links.event2[pair]])
            others, pull = others + theirs, fused(theirs, load(target, links.event2[pair]), pull)
        store(local_stiffness, event, 1.0 / (1.0 / own + 1.0 / others))
        store(local_target, event, load(target, event) - pull / others)
        store(tie_root, event, root(own / root(own + others)) * (1.0 if in_model[event] else 0.0))


@kernel
def _without_own_rows(
    low: int, high: int, shift: Floats, prior: Prior, step: Floats, covariance: Floats, offset: Floats, doubt: Floats
) -> None:
    """How far from its start each unknown would end without its row of the prior, and the variance of that."""
    for event in range(low, high):
        for i in range(4):
            growth, target = (
                1 / max(1 - prior.stiffness[event, i] * covariance[event, i, i], 1e-9),
                prior.target[event, i],
            )
            offset[event, i] = shift[event, i] + target + (step[event, i] - target) * growth
            doubt[event, i] = covariance[event, i, i] * growth + 1e-300


@kernel
def _sum_by_group(group: Index, kind: Array, weight: Floats, values: Floats, sums: Floats) -> None:
    """A group has a shift for each of the four unknowns, and a fifth for placeholder depths."""
    for event in range(len(group)):
        for i in range(4):
            shift = 4 if kind[event, i] == _PLACEHOLDER else i
            sums[group[event], shift, 0] += weight[event, i]
            sums[group[event], shift, 1] += weight[event, i] * values[event, i]


@kernel
def _deal_out(low: int, high: int, group: Index, kind: Array, sums: Floats, weights: Floats, totals: Floats) -> None:
    for event in range(low, high):
        for i in range(4):
            shift = 4 if kind[event, i] == _PLACEHOLDER else i
            weights[event, i], totals[event, i] = sums[group[event], shift, 0], sums[group[event], shift, 1]


@kernel
def _judge_starts(
    low: int, high: int, data: tuple[Array, Floats, Floats, Floats], variance: Floats, freedom: float, trust: Floats
) -> Floats:
    """Revise each start's trust, by Student's t of this `freedom`. Returns the `seen` and `freedom` of each kind."""
    (kind, offset, doubt, counted), sums = data, np.zeros((2, 4))
    for event in range(low, high):
        all_seen = all_share = 0.0
        for i in range(4):
            own = variance[kind[event, i]] / trust[event]
            inverse = 1 / (own + doubt[event, i])
            share = own * inverse
            seen = share * offset[event, i] ** 2 * inverse
            sums[0, kind[event, i]] += counted[event, i] * seen
            sums[1, kind[event, i]] += counted[event, i] * share
            all_seen, all_share = all_seen + seen, all_share + share
        if freedom < np.inf:
            trust[event] = (freedom + all_share) / (freedom + all_seen / trust[event])
    return sums
