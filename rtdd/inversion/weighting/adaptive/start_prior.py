"""What the input's locations are worth. Each counts as a measurement, whose scatter is estimated from the moves."""

import numpy as np

from rtdd import geometry
from rtdd.catalog.links import Links
from rtdd.inversion.medians import MAD_PER_SIGMA
from rtdd.inversion.start_ties import Ties, neighbour_sums
from rtdd.inversion.weighting.adaptive import constants
from rtdd.inversion.weighting.adaptive.event_fit import EventFits, Prior, Readings, fit_events
from rtdd.inversion.weighting.adaptive.noise import even_sample, revised
from rtdd.inversion.weighting.adaptive.starts import Scales, Starts
from rtdd.support.arrays import Array, Floats, Index, Mask, Singles

_FITTING_STEPS = 3
_MEDIAN_OF_FOUR = 3.357
"""The median of χ² with four degrees of freedom."""
_EPICENTRE, _DEPTH, _PLACEHOLDER, _TIME = range(4)


class StartPrior:
    """Starts scatter about the true places by Student's t, apart from a shift that a whole group shares.

    Placeholder depths have a shift and a scatter of their own: they say only that an event is as deep as the others.
    Arrays over events have columns east, north, down (km) and origin time (s).
    """

    def __init__(self, starts: Starts, group: Index, scales: Scales, given_km: Floats | None) -> None:
        self._listed, self._given_km, self._range_km = starts.listed, given_km, scales.range_km
        self._kind = np.tile(np.array([_EPICENTRE, _EPICENTRE, _DEPTH, _TIME]), (len(group), 1))
        self._kind[starts.placeholder, 2] = _PLACEHOLDER
        self._group = 8 * group[:, None].astype(np.int64) + 4 * (self._kind == _PLACEHOLDER) + np.arange(4)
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
        depth = _DEPTH if (self._kind == _DEPTH).any() else _PLACEHOLDER
        return tuple(np.sqrt(np.maximum(self._variance, self._least)[[_EPICENTRE, depth]]))

    def shifts(self, place: Floats, time_shift_s: Floats) -> Floats:
        """How far each event is from its listed place and time."""
        return np.column_stack([geometry.offsets_km(self._listed, place), time_shift_s])

    def _less_shared(self, shift: Floats, weight: Floats) -> Floats:
        group = self._group.ravel()
        mean = np.bincount(group, (weight * shift).ravel()) / (np.bincount(group, weight.ravel()) + 1e-300)
        return shift - mean[self._group]

    def rows(self, shift: Floats, share: float = 1.0) -> Prior:
        """The rows that draw events back towards their starts, each worth this `share` of a measurement."""
        stiffness = share * self._trust / np.maximum(self._variance, self._least)[self._kind]
        return Prior(stiffness, -self._less_shared(shift, stiffness))

    def cautious(self, shift: Floats) -> Prior:
        """The rows to use for errors, which take no credit for starts that seem better than the data.

        Starts that were made from the same picks would seem so, and yet share the picks' errors.
        """
        least = np.minimum(constants.CAUTION * self._from_data, self._range_km**2 * self._shape)
        least = np.maximum(least, self._least)
        trust = np.minimum(self._trust, 1) * (1 - 2 / constants.START_FREEDOM)  # Student's t has more than its scale²
        return Prior(trust / np.maximum(self._variance, least)[self._kind], self.rows(shift).target)

    def vague(self) -> Prior:
        """Rows that say only that each event is somewhere in the network."""
        return Prior(np.tile(1 / (self._range_km**2 * self._shape), (len(self._kind), 1)), np.zeros(self._kind.shape))

    def learn(self, shift: Floats, prior: Prior, fits: EventFits, used: Mask) -> None:
        """Revise the scatter from where each unknown would go without its own row of the `prior`."""
        fitted = fits.covariance.diagonal(axis1=1, axis2=2)
        left = np.maximum(1 - prior.stiffness * fitted, 1e-9)
        offset, doubt = shift + prior.target + (fits.step - prior.target) / left, fitted / left + 1e-300
        sizes = np.bincount(self._group.ravel(), np.repeat(used, 4))[self._group]
        counted = used[:, None] * (1 - 1 / np.maximum(sizes, 1))  # a group's shift takes one degree of freedom

        def total(values: Floats | float) -> Array:
            return np.bincount(self._kind.ravel(), (counted * values).ravel(), 4)

        offset = self._less_shared(offset, used[:, None] / (self._variance[self._kind] / self._trust + doubt))
        for _ in range(_FITTING_STEPS):
            own = self._variance[self._kind] / self._trust
            share = own / (own + doubt)
            seen = share * offset**2 / (own + doubt)
            if self._given_km is None:
                self._trust = (constants.START_FREEDOM + share.sum(axis=1, keepdims=True)) / (
                    constants.START_FREEDOM + seen.sum(axis=1, keepdims=True) / self._trust
                )
            guess = self._variance[_EPICENTRE] * self._shape
            self._variance = revised(self._variance, total(seen), total(share), guess)
            self._variance = self._as_given(np.minimum(self._variance, self._range_km**2 * self._shape))
        rows = even_sample(used)
        for kind in np.unique(self._kind[rows]):
            self._from_data[kind] = np.median(doubt[rows][self._kind[rows] == kind])
        self._from_data = np.minimum(self._from_data, self._range_km**2 * self._shape)
        least = 1e-4 * np.minimum(self._from_data, self._from_data[_EPICENTRE] * self._shape)
        self._variance = self._as_given(np.maximum(self._variance, least))

    def check_independence(self, picks: Readings, prior: Prior, used: Mask) -> None:
        """Loosen the hold of starts that were located from these same picks, for they are no second measurement.

        Such a start fits the picks. It is off along the directions that they leave open, and hardly along the others,
        so that in units of the picks' errors it is about as far off in every direction. Other starts are not.
        """
        if self._given_km is not None or not len(rows := even_sample(used & (self._kind[:, 2] == _DEPTH), 2000)):
            return
        fits = fit_events(picks, self.vague()._replace(target=prior.target))
        offset, covariance = (fits.step - prior.target)[rows], fits.covariance[rows]
        covariance[:, 3, 3] += self._rounding_s**2 / 12
        variance = covariance.diagonal(axis1=1, axis2=2)
        by_axis = np.median(offset**2 / variance, axis=0) / MAD_PER_SIGMA**2
        whole = (
            np.median((offset * np.linalg.solve(covariance, offset[..., None])[..., 0]).sum(axis=1)) / _MEDIAN_OF_FOUR
        )
        evenness = max(by_axis[:3].min(), 1) / max(whole, 1)
        least = constants.DEPENDENT_START * min(evenness, 1) ** 2 * np.maximum(by_axis, 1) * np.median(variance, axis=0)
        self._least = np.minimum([least[:2].mean(), least[2], 0, least[3]], self._range_km**2 * self._shape)


def among_neighbours(prior: Prior, links: Links, taper: Singles, in_model: Mask) -> tuple[Prior, Ties]:
    """Count each start against the mean of its neighbours', as a pick is counted.

    Returns the rows for fitting one event alone, and the same information as rows between pairs.
    """
    own = prior.stiffness * in_model[:, None]
    others, pull = np.hsplit(neighbour_sums(links, taper, np.hstack([own, own * prior.target])), 2)
    others += 1e-9 * prior.stiffness
    local = Prior(1 / (1 / prior.stiffness + 1 / others), prior.target - pull / others)
    return local, Ties(taper, np.sqrt(own / np.sqrt(own + others)), -prior.target)
